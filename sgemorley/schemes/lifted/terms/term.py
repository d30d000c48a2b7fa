"""What a term of the energy offers. The equations and the results are sums over the terms."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra.operators import ZERO, Operator
from sgemorley.arrays import Floats, Ints
from sgemorley.model.loads import Work
from sgemorley.model.moduli import Bulk
from sgemorley.model.spread import Spread
from sgemorley.schemes.interface import ElectricFields
from sgemorley.schemes.lifted.kinematics.maps import Kinematics, State
from sgemorley.schemes.lifted.kinematics.prescribed import Prescribed

CLASSICAL, GRADIENT, ELECTRIC, SURFACE = range(4)  # the parts of the energy


@dataclass
class Forces:
    """A derivative with respect to the nodes, and one with respect to the traces."""

    on_nodes: PETSc.Vec
    on_traces: PETSc.Vec


@dataclass(frozen=True)
class Case:
    """The data of one solve, from which each term takes what concerns it.

    Attributes:
        loads: The forces of the loads.
        is_static: Whether voltages and the like act too. They do not in a mode.
        work: The loads in detail.
        eigenstrain: ε* - E as facet means, (cells, d + 1, 3, 3).
        mean_strain: E of a periodic cell. The nodes hold u - E x, so E acts like an eigenstrain.
        spreads: The loads with where they act, which a section needs.
        pressures: See `Work.pressures`.
        share: At finite strain, the factor on the loads that terms hold in themselves.
        on_plates: The loads on the rigid plates, as forces on their nodes.
        mean_field: Ē of a periodic cell. The potential's nodes hold φ + Ē·x.
    """

    loads: Forces
    prescribed: Prescribed
    work: Work | None = None
    eigenstrain: Floats | None = None
    mean_strain: Floats | None = None
    is_static: bool = False
    spreads: Sequence[Spread] = ()
    pressures: Floats | None = None
    share: float = 1.0
    on_plates: PETSc.Vec | float = 0.0
    mean_field: Floats | None = None

    @property
    def is_gradient_elastic(self) -> bool:
        """Whether the gradient energy counts from the eigenstrain."""
        own = self.prescribed.kinematics.model.eigenstrain
        return own is not None and own.is_in_gradient


class Results:
    """The sums that the terms add to.

    Attributes:
        strain, stress, double_stress, electric: See Fields.
        forces: The derivative of the potential energy.
        energies: Each part of the energy in each owned cell.
        work: What is done through a term's own data, such as a voltage.
        on_facets, couples: The force and the moment that a term exerts on each boundary facet as
            a support.
        spreads: Whatever else a term exerts from outside: all that does work in a rigid motion.
        double_forces: The double force in each spring, (springs, d).
        hidden_error: The square of the stress's error in each owned cell that it does not show.
        layers: The part of `hidden_error` that lies in unresolved layers.
        penalties: The energy of each part of the penalty in each owned cell.
        misfits: The error of the energy in each owned cell that comes of interpolated data.
        is_deformed: Whether the supports' forces act where the body has moved to.
        is_prestressed: Whether the state is a small motion about a stressed one.
    """

    def __init__(self, state: State, strain: Floats, stress: Floats, forces: Forces):
        model = state.kinematics.model
        self.strain = strain
        self.stress = stress
        self.forces = forces
        self.double_stress = np.zeros((len(stress), 3, 3, model.dim))
        self.electric: ElectricFields | None = None
        self.energies = np.zeros((4, model.geometry.num_owned))
        self.work = 0.0
        self.on_facets = np.zeros((len(model.boundary), model.dim))
        self.couples = np.zeros((len(model.boundary), 3))
        self.spreads: list[Spread] = []
        self.double_forces: Floats = np.zeros(())
        self.hidden_error = np.zeros(model.geometry.num_owned)
        self.layers = np.zeros(model.geometry.num_owned)
        self.penalties = np.zeros((2, model.geometry.num_owned))
        self.misfits = np.zeros(model.geometry.num_owned)
        self.is_deformed = False
        self.is_prestressed = False


class Term(ABC):
    """A term of the energy. Without a load case, its forces are its tangent times the state.

    Attributes:
        is_fused: Whether `fused` applies the term too, so that iterations need not.
        is_factored: Whether the direct solver can put `tangent` in its matrix as it is.
        on_nodes: The tangent of a fused term that the kernel lacks, as a matrix on the nodes.
    """

    is_fused = False
    is_factored = False
    on_nodes: Operator = ZERO

    def __init__(self, kinematics: Kinematics):
        self.kinematics = kinematics
        self.model = kinematics.model

    @classmethod
    def like(cls, term: "Term") -> Self:
        """A term of this class that shares the matrices and data of one of a related class."""
        result = cls.__new__(cls)
        vars(result).update(vars(term))
        return result

    @property
    def may_soften(self) -> bool:
        """Whether the tangent may have a negative part."""
        return False

    def symmetrised(self) -> "Term":
        """The term whose products are those of the symmetric `tangent`."""
        return self

    def under(self, case: Case) -> Self:
        """A copy with the data of a load case."""
        loaded = copy.copy(self)
        loaded.take(case)
        return loaded

    def take(self, case: Case) -> None:  # noqa: B027
        """Keep what the term needs of a load case."""

    @abstractmethod
    def add_forces(self, state: State, forces: Forces) -> None:
        """Add the derivative of the energy."""

    def add_products(self, state: State, forces: Forces) -> None:
        """Add the tangent times the state, as fast as can be."""
        self.add_forces(state, forces)

    def tangent(self) -> Operator:
        """The second derivative of the energy, on the nodes."""
        raise NotImplementedError

    def dead_loads(self) -> PETSc.Vec | float:
        """The forces on the nodes of the undeformed body that need not balance by themselves."""
        return 0.0

    def gross_load(self) -> float:
        """The sum of the forces that `dead_loads` is made of, before they cancel on the nodes."""
        return 0.0

    def widened(self, matrix: PETSc.Mat, basis: Operator) -> PETSc.Mat:
        """The matrix to factor, with any unknowns that the term eliminates put back after it."""
        return matrix

    def stress(self, state: State) -> Floats | float:
        """The term's part of the stress, as facet means, (cells, d + 1, 3, 3)."""
        return 0.0

    def double_stress(self, state: State) -> Floats | float:
        """The term's part of the double stress, (cells, 3, 3, d), if it is asked for alone."""
        return 0.0

    def least_stress(self) -> float:
        """A size below which the stress of this load case need not be accurate."""
        return 0.0

    def stress_integral(self, state: State) -> Floats | float:
        """The derivative of this rank's energy with respect to a uniform strain, (3, 3)."""
        return 0.0

    @abstractmethod
    def add_results(self, state: State, results: Results) -> None:
        """Add the energy, and what else the term has of the results."""

    def complete(self, state: State, results: Results) -> None:  # noqa: B027
        """Add the results that depend on those of other terms."""


class Square(Term):
    """The energy (R t - r)·W (R t - r)/2 + s·(R t - r) + c, with t the traces.

    The data are subtracted first, since W can be stiff.

    Attributes:
        rows, weights: R and W.
        rest, prestress: r and s.
        least: c, for each block of rows.
        cells: The owned cell that each block of rows belongs to.
        parts: The shares of the classical and of the gradient energy.
    """

    is_fused = True
    is_factored = True
    rows: Operator
    weights: Operator
    cells: Ints
    parts: tuple[float, float]
    rest: PETSc.Vec | float = 0.0
    prestress: PETSc.Vec | float = 0.0
    least: Floats | float = 0.0

    def add_forces(self, state: State, forces: Forces) -> None:
        forces.on_traces += self.rows.T(self.weights(self.strains(state)) + self.prestress)

    def strains(self, state: State) -> PETSc.Vec:
        """The strains R t - r of a state."""
        if self not in state.notes:
            state.notes[self] = self.rows(state.traces) - self.rest
        return state.notes[self]

    def stiffness(self, excess: Bulk | None = None) -> Operator:
        """The matrix Rᵀ W R. The springs can count an excess of λ in it."""
        return self.rows.T @ (self.weights @ self.rows)

    def tangent(self) -> Operator:
        return self.kinematics.traces.T @ (self.stiffness() @ self.kinematics.traces)

    def add_results(self, state: State, results: Results) -> None:
        strains = self.strains(state)
        products = strains.array_r * (self.weights(strains) / 2 + self.prestress).array_r
        by_block = products
        if len(self.cells):
            by_block = products.reshape(len(self.cells), -1).sum(axis=1)
        by_cell = np.bincount(self.cells, by_block + self.least, self.model.geometry.num_owned)
        results.energies[[CLASSICAL, GRADIENT]] += np.outer(self.parts, by_cell)


def split_by_plane(tensors: Floats, dim: int, order: int = 2) -> tuple[Floats, Floats]:
    """The entries of some tensors that lie in the mesh's plane, and the tensors without those."""
    plane: Any = (..., *[slice(dim)] * order)
    outside = tensors.copy()
    outside[plane] = 0
    return tensors[plane], outside

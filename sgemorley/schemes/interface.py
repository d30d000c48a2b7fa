"""The static solve that every scheme offers, and the plain arrays that come of a solve."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra.cost import Cost
from sgemorley.algebra.system import System
from sgemorley.arrays import Floats, Ints
from sgemorley.mesh.sampling import Value
from sgemorley.model.applied import Applied
from sgemorley.model.conditions import Load
from sgemorley.model.model import Model
from sgemorley.model.spread import Spread
from sgemorley.schemes.effort import vertex_cost


@dataclass(frozen=True)
class ElectricFields:
    """The electric part of a solution. It is zero in cells that carry no field.

    Attributes:
        potential: Values at the quadratic Lagrange points, (cells, points).
        field, displacement: E and D as facet means, (cells, d + 1, d).
        rough_field: -∇φ itself at the vertices. E is smoothed in a flexoelectric material.
        energy: (E, κE)/2 over all ranks.
        voltages, charges: The values on each of the model's conductors.
        hidden_error: The square of the error of √κ E in each owned cell that E does not show.
        scale: The square of the size of √κ E, or of the polarization in its place, over all ranks.
        stresses: The square of the size of the field's own stress in each owned cell.
    """

    potential: Floats
    field: Floats
    displacement: Floats
    rough_field: Floats
    energy: float
    voltages: Floats
    charges: Floats
    hidden_error: Floats
    scale: float
    stresses: Floats


@dataclass(frozen=True)
class EnergyDoubts:
    """The errors of the energy that the scheme knows of and the fields do not show.

    Attributes:
        classical, gradient: The errors in each owned cell, by the energy whose rate they share.
        point_cells: The owned cells at point forces, line forces and pins.
        point_energies: P²/(μ hᵈ⁻²) for the force P at each of those cells. A load has infinity.
        point_factors: What each one's error is multiplied by, for the energy between h and ι.
    """

    classical: Floats
    gradient: Floats
    point_cells: Ints
    point_energies: Floats
    point_factors: Floats


@dataclass(frozen=True)
class Rest:
    """A static state, in the detail that small motions about it need. See `Case` for the data.

    Of a linear problem only the pressures are kept, since its stresses tell the rest.

    Attributes:
        nodes: The displacement of the owned nodes.
        unknowns: Rubber's dilatations, if they were unknowns.
        values, wall: The supports' data.
        term_data: The `fingerprint` of each term in UFL.
    """

    nodes: Floats | None
    unknowns: Floats | None
    values: Floats | None
    wall: Floats | None
    eigenstrain: Floats | None
    mean_strain: Floats | None
    pressures: Floats | None
    share: float
    term_data: list[Floats]


@dataclass(frozen=True)
class Fields:
    """A solution on the cells of a rank, ghosts included. Tensors are 3 × 3 in 2D too.

    Attributes:
        displacement: Values at the quadratic Lagrange points, (cells, points, d).
        strain, stress: Facet means, (cells, d + 1, 3, 3).
        double_stress: Constants, (cells, 3, 3, d).
        energies: The classical and the gradient part of the stored energy, over all ranks.
        external_work: What the loads and the supports' forces do on the displacement.
        hidden_error: The square of the L² error of the stress in each owned cell that the scheme
            knows of and the stress does not show. None if it cannot tell.
        applied: The loads, or None if they include inertia.
        hidden_peaks: By how much an unresolved layer may raise the stress in each owned cell.
        surface_energy: The energy of the terms on the boundary, over all ranks.
        cell_energies: All other energy by owned cell. None if it is that of the fields above.
        energy_doubts: None if the scheme cannot tell them.
        is_finite: Whether the strain is Green's and the stress Cauchy's, in a deformed body.
        is_prestressed: Whether this is a small motion about a stressed state.
        rest: None unless this is a static solution of the lifted scheme.
        plate_motions: The translation and then the rotation of each rigid plate, as its row.
    """

    displacement: Floats
    strain: Floats
    stress: Floats
    double_stress: Floats
    energies: tuple[float, float]
    external_work: float
    hidden_error: Floats | None
    applied: Applied | None
    hidden_peaks: Floats | float = 0.0
    electric: ElectricFields | None = None
    surface_energy: float = 0.0
    cell_energies: Floats | None = None
    energy_doubts: EnergyDoubts | None = None
    is_finite: bool = False
    is_prestressed: bool = False
    rest: Rest | None = None
    plate_motions: Floats | None = None


@dataclass(frozen=True)
class SupportForces:
    """The forces of the supports on the body, which together balance the loads.

    Attributes:
        on_nodes: The residual at the owned nodes, (nodes, d). Only that at held ridges counts.
        on_facets: What the scheme's facet terms add on each boundary facet, (facets, d).
        couples: The moment that each boundary facet's support exerts beyond that of those forces at
            the centres of the ridges and the facet, (facets, 3).
        loads: All other forces from outside the body, inertia included, with where they act.
        is_lumped: Whether, in 2D, a traction's variation along a facet acts on the facet's ends.
        moves: At finite strain, the displacement of the local nodes, by which their forces move.
    """

    on_nodes: Floats
    on_facets: Floats
    couples: Floats
    loads: Sequence[Spread]
    is_lumped: bool = False
    moves: Floats | None = None

    @classmethod
    def none(cls, model: Model) -> "SupportForces":
        """The forces of a body without supports."""
        nodes = model.nodes.index_map.size_local
        facets = len(model.boundary)
        on_nodes = np.zeros((nodes, model.dim))
        return cls(on_nodes, np.zeros((facets, model.dim)), np.zeros((facets, 3)), ())


@dataclass(frozen=True)
class LinearSystem:
    """The system `matrix` y = `rhs`, in scaled unknowns.

    The degrees of freedom of the displacement are `basis` y + `lift`, numbered as in
    `MorleySpace(mesh, (d,))`. An interface with a material that has ι = 0 adds further ones.
    """

    matrix: PETSc.Mat
    rhs: PETSc.Vec
    basis: PETSc.Mat
    lift: PETSc.Vec


class SchemeSystem(System):
    """A system that can say what its solution means.

    Attributes:
        is_linear: Whether one linear solve gives the solution.
    """

    is_linear = True

    @abstractmethod
    def results(self, loading: Any, y: PETSc.Vec) -> tuple[Fields, SupportForces]:
        """The fields and forces for the solution y."""


class Discretization(ABC):
    """A scheme applied to a model. It assembles nothing until it is asked to.

    Attributes:
        size: The number of degrees of freedom, the held ones included.
    """

    def __init__(self, model: Model):
        self.model = model
        self.comm = model.comm
        self.dim = model.dim
        self.size = model.dim * model.nodes.index_map.size_global

    @abstractmethod
    def loading(self, body_force: Value, loads: Sequence[Load]) -> Any:
        """The loads and the supports' data as they stand now, in the form that systems take."""

    @abstractmethod
    def system(self, method: str) -> SchemeSystem:
        """The system for "direct", "iterative" or "custom"."""

    @abstractmethod
    def factoring_cost(self) -> Cost:
        """Roughly what the direct solver takes."""

    @abstractmethod
    def iterating_flops(self) -> float:
        """The work that a factorisation does in the time that iterating is expected to take."""

    def have_laws_changed(self) -> bool:
        """Whether a law's data now have other values than this discretization was made of."""
        return self.model.materials.have_changed()

    def least_memory(self) -> float:
        """The bytes that any solver still needs. It is zero if that cannot be foreseen."""
        return 0.0

    @abstractmethod
    def assemble(self, loading: Any) -> LinearSystem:
        """The system multiplied out."""

    @cached_property
    def _vertex_cost(self) -> Cost:
        return vertex_cost(self.model.geometry)

    @property
    def _unknowns_per_vertex(self) -> float:
        return float(self.size / self.model.geometry.vertex_map.size_global)

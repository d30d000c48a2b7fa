"""The lifted scheme's linear system: the derivative of the potential energy is zero.

The unknowns y are the nodes of u, scaled to have an energy of about one, so that the system does
not depend on the units. A held direction keeps its place in y, with the equation y = 0.
"""

import copy
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Self

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import ZERO, Pointwise
from sgemorley.algebra.system import Inverse
from sgemorley.arrays import Floats, diagonal_sums
from sgemorley.model.energy.terms import tangent_moduli
from sgemorley.model.model import Model
from sgemorley.model.moduli import Bulk
from sgemorley.parallel import sum_into
from sgemorley.schemes.lifted.energy import Energy
from sgemorley.schemes.lifted.fused.outline import Outline, Shapes
from sgemorley.schemes.lifted.fused.stiffness import Stiffness
from sgemorley.schemes.lifted.fused.traces import Basis, LocalTraces
from sgemorley.schemes.lifted.kinematics.maps import State
from sgemorley.schemes.lifted.loading import Loading
from sgemorley.schemes.lifted.terms.form import FormTerm
from sgemorley.schemes.lifted.terms.term import Forces, Square, Term


class Equations:
    """The system A y = b. A term with unknowns of its own extends it: see `rubber.equations`.

    Args:
        terms: All terms, the squares of `energy` among them.
        is_pinned: False leaves out the pins against rigid motion, and the matrix singular.

    Attributes:
        basis: From the nodal part of y to the nodes.
        held: The projector on the held directions of that part.
        num_nodal, size: The local lengths of that part, and of y.
        scales: The displacement that a unit of each owned node's unknowns stands for.
    """

    def __init__(self, energy: Energy, terms: Sequence[Term], is_pinned: bool = True):
        self.energy = energy
        self.terms = terms
        self.model = model = energy.model
        self._unfused = [term for term in terms if not term.is_fused]
        owned = model.nodes.index_map.size_local
        # A prescribed ∂ₙu acts through a spring, so only ridges are held.
        is_ridge = ~model.nodes.is_slot[:owned, None, None]
        held = model.supports.held_nodes if is_pinned else model.supports.held_without_pins()
        self.held_nodes = held[:owned] * is_ridge
        self.scales = _node_scales(model)[:owned]
        count = np.rint(diagonal_sums(self.held_nodes))
        self.partly_held = (count > 0) & (count < model.dim)
        self.free_scales = self.scales * (count < model.dim)
        places = np.flatnonzero(self.partly_held)
        blocks = self.held_nodes[places]
        self.basis = Pointwise(model.comm, self.free_scales, places, np.eye(model.dim) - blocks)
        self.held = Pointwise(model.comm, 1.0 * (count > 0), places, blocks)
        self.num_nodal = self.size = owned * model.dim

    def apply(self, y: PETSc.Vec) -> PETSc.Vec:
        """A y."""
        return self.apply_nodal(y)

    def apply_nodal(self, nodal: PETSc.Vec) -> PETSc.Vec:
        """The stiffness of all terms times the nodal part of y."""
        return self._forces(nodal, self._local.of(nodal))

    def matrix(self) -> PETSc.Mat:
        """A, multiplied out."""
        matrix = self._fused.matrix().convert("aij")
        matrix.setBlockSizes(1, 1)
        for term in self._unfused:
            sparse.add_to(matrix, sparse.reduce(term.tangent().assemble(), self.basis.assemble()))
        return matrix

    def stiffness(self, excess: Bulk | None = None) -> Stiffness:
        """The stiffness that preconditioners work with, with an excess of λ if one is given."""
        if excess is None and self.outline is self._exact:
            return self._fused
        return Stiffness(self.energy, self._local, self.outline, excess)

    def to_factor(self, excess: Bulk | None) -> PETSc.Mat:
        """The direct solver's matrix. With a term in UFL it is exact, so as to show its signs."""
        if not self.forms:
            matrix = self.stiffness(excess).matrix()
        else:
            in_ufl = [term for term in self._unfused if isinstance(term, Square | FormTerm)]
            nodal = sum((term.tangent() for term in in_ufl), ZERO).assemble()
            outline = self._exact._replace(nodal=nodal)
            matrix = Stiffness(self.energy, self._local, outline, excess).matrix()
        for term in self.terms:
            matrix = term.widened(matrix, self.basis)
        return matrix

    @cached_property
    def outline(self) -> Outline:
        """The stiffness as the kernel can apply it, which is exact for uniform laws alone."""
        model = self.model
        moduli = model.materials.moduli
        if not (self.forms or moduli.elastic.is_graded):
            return self._exact
        if not self.is_linear:
            pairs = ([term.energy for term in self.forms], [term.point for term in self.forms])
            moduli = tangent_moduli(model.materials.of_laws, *pairs)[0]
        tables = (moduli.elastic, moduli.gradient)
        elastic, gradient = (Shapes.of(own, model.dim, model.geometry.num_owned) for own in tables)
        nodal = sum((term.stiffening[0] for term in self.forms), ZERO)
        return Outline(
            elastic, gradient, None if nodal is ZERO else sparse.detach(nodal.assemble().copy())
        )

    @property
    def forms(self) -> list[FormTerm]:
        """The terms that are written in UFL."""
        return [term for term in self.terms if isinstance(term, FormTerm)]

    @property
    def is_linear(self) -> bool:
        """Whether all terms are quadratic."""
        return all(term.energy.is_quadratic for term in self.forms)

    def with_terms(self, terms: Sequence[Term]) -> Self:
        """A copy with other terms, which differ only in the points of their tangents."""
        result = copy.copy(self)
        replacements = dict(zip(self.terms, terms, strict=True))
        result.terms = terms
        result._unfused = [replacements[term] for term in self._unfused]
        vars(result).pop("outline", None)
        return result

    def with_excess(self, excess: Bulk | None) -> Inverse:
        """`apply_nodal`, with that excess of λ in place of any term with unknowns of its own."""
        result = copy.copy(self)
        result._fused = Stiffness(self.energy, self._local, self._exact, excess)
        return partial(Equations.apply_nodal, result)

    def nodal_part(self, y: PETSc.Vec) -> PETSc.Vec:
        """A copy of the part of y that stands for the nodes."""
        return sparse.vector(self.model.comm, y.array_r[: self.num_nodal])

    def completed(self, nodal: PETSc.Vec) -> PETSc.Vec:
        """The y with this nodal part that meets all further equations."""
        return nodal

    def state(self, y: PETSc.Vec, loading: Loading) -> State:
        """What y stands for under a loading."""
        return loading.case.prescribed.state(self.basis(y))

    def residual(self, y: PETSc.Vec, loading: Loading) -> PETSc.Vec:
        """b - A y, with the data subtracted before anything large multiplies them."""
        return self._nodal_residual(y, self.state(y, loading), loading)

    def rhs(self, loading: Loading) -> PETSc.Vec:
        """b."""
        return self.residual(sparse.vector(self.model.comm, np.zeros(self.size)), loading)

    def _nodal_residual(self, nodal: PETSc.Vec, state: State, loading: Loading) -> PETSc.Vec:
        forces = loading.forces(state)
        on_nodes = forces.on_nodes + state.kinematics.traces.T(forces.on_traces)
        return -self.basis.T(on_nodes) - self.held(nodal)

    def _forces(self, nodal: PETSc.Vec, traces: Floats) -> PETSc.Vec:
        """The terms' forces, together with any that are already on the local traces."""
        self._fused.add_forces(traces)
        if not self._unfused:
            return self._fused.completed(nodal)
        kinematics = self.energy.kinematics
        state = State(kinematics, self.basis(nodal), self._local.owned(traces))
        forces = Forces(*kinematics.zeros())
        for term in self._unfused:
            term.add_products(state, forces)
        self._local.add_owned(forces.on_traces)
        return self._fused.completed(nodal) + self.basis.T(forces.on_nodes)

    @cached_property
    def _local(self) -> LocalTraces:
        scalar = sparse.diagonal(self.model.comm, self.free_scales)
        basis = Basis(self.basis, scalar, self.partly_held, self.held_nodes)
        return LocalTraces(self.energy, basis)

    @cached_property
    def _fused(self) -> Stiffness:
        return Stiffness(self.energy, self._local, self._exact, None)

    @cached_property
    def _exact(self) -> Outline:
        """The part of the cells' stiffness that the kernel applies exactly."""
        model = self.model
        tables = (model.materials.of_laws.elastic, model.materials.of_laws.gradient)
        elastic, gradient = (
            Shapes.exact(own, model.dim, model.geometry.num_owned) for own in tables
        )
        return Outline(elastic, gradient)


def _node_scales(model: Model) -> Floats:
    """1/√(Σ μ|K| (1 + ι²/h²)) over the cells of each local node, times h for a ridge."""
    nodes = model.nodes
    geometry = model.geometry
    inverse_square = np.sum(geometry.heights**-2.0, axis=1, keepdims=True)
    of_slope = (model.materials.mu * geometry.volumes)[:, None]
    of_slope = of_slope * (1 + model.materials.iota[:, None] ** 2 * inverse_square)
    energies = of_slope * np.where(nodes.is_slot[nodes.of_cells], 1, inverse_square)
    owned = slice(geometry.num_owned)
    return sum_into(nodes.index_map, nodes.of_cells[owned], energies[owned]) ** -0.5

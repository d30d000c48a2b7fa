"""The lifted scheme's linear system: the derivative of the potential energy is zero.

The unknowns y are the nodes of u, scaled to have an energy of about one, so that the system does
not depend on the units. A held direction keeps its place in y, with the equation y = 0. A few
such places on a rigid plate hold the plate's own unknowns instead.
"""

import copy
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Self

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import ZERO, Factor, Operator, Pointwise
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
from sgemorley.schemes.lifted.loading import Loading, unloaded
from sgemorley.schemes.lifted.terms.form import FormTerm
from sgemorley.schemes.lifted.terms.term import Forces, Term


class Equations:
    """The system A y = b. A term with unknowns of its own extends it: see `rubber.equations`.

    Args:
        terms: All terms, the squares of `energy` among them.
        is_pinned: False leaves out the pins against rigid motion, and the matrix singular.

    Attributes:
        basis: From the nodal part of y to the nodes, with the rigid plates at rest.
        motion: From the nodal part of y to the nodes, the plates' motion included.
        held: The projector on the held directions of that part.
        num_nodal, size: The local lengths of that part, and of y.
        scales: The displacement that a unit of each owned node's unknowns stands for.
        turned: For the tangent of a deformed body, its outline. The laws are then among the terms.
    """

    turned: Outline | None = None

    def __init__(self, energy: Energy, terms: Sequence[Term], is_pinned: bool = True):
        self.energy = energy
        self.terms = terms
        self.model = model = energy.model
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
        self.held: Operator = Pointwise(model.comm, 1.0 * (count > 0), places, blocks)
        self.motion: Operator = self.basis
        self.plates = energy.kinematics.plates
        if self.plates is not None:
            self.motion += self.plates.to_ridges(self.scales) @ self.plates.places.T
            self.held -= self.plates.places @ self.plates.places.T
        self.num_nodal = self.size = owned * model.dim

    def apply(self, y: PETSc.Vec) -> PETSc.Vec:
        """A y."""
        return self.apply_nodal(y)

    def apply_nodal(self, nodal: PETSc.Vec) -> PETSc.Vec:
        """The stiffness of all terms times the nodal part of y."""
        if self.plates is not None:
            return self._term_by_term(self.completed(nodal), self.num_nodal)
        return self._forces(nodal, self._local.of(nodal))

    def matrix(self) -> PETSc.Mat:
        """A, multiplied out."""
        matrix = self._fused.matrix().convert("aij")
        matrix.setBlockSizes(1, 1)
        for term in self._unfused:
            sparse.add_to(matrix, sparse.reduce(term.tangent().assemble(), self.basis.assemble()))
        return matrix

    def stiffness(self, excess: Bulk | None = None, traces: LocalTraces | None = None) -> Stiffness:
        """The stiffness that preconditioners work with, with an excess of λ if one is given.

        Args:
            traces: Those of a coarse level's unknowns, in place of the nodes'.
        """
        if excess is None and traces is None and self.outline is self._exact:
            return self._fused
        return self._kernel(self.outline, excess, traces or self._local)

    def to_factor(self, excess: Bulk | None) -> PETSc.Mat:
        """The direct solver's matrix. If `needs_signs`, it is exact."""
        if not self.needs_signs:
            matrix = self.stiffness(excess).matrix()
        else:
            tangents = (term.tangent() for term in self._unfused if term.is_factored)
            outline = self._exact._replace(nodal=sum(tangents, ZERO).assemble())
            outline = self._with_nodal_terms(outline)
            matrix = self._kernel(outline, excess, self._local).matrix()
        for term in self.terms:
            matrix = term.widened(matrix, self.basis)
        return matrix

    @cached_property
    def outline(self) -> Outline:
        """The stiffness as the kernel can apply it, which is exact for uniform laws alone."""
        if self.turned is not None:
            return self._with_nodal_terms(self.turned)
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
        matrix = None if nodal is ZERO else sparse.detach(nodal.assemble().copy())
        return self._with_nodal_terms(Outline(elastic, gradient, matrix))

    @property
    def forms(self) -> list[FormTerm]:
        """The terms that are written in UFL."""
        return [term for term in self.terms if isinstance(term, FormTerm)]

    @property
    def needs_signs(self) -> bool:
        """Whether the factors may be asked how many negative eigenvalues the stiffness has."""
        return bool(self.forms) or any(term.may_soften for term in self.terms)

    @property
    def is_linear(self) -> bool:
        """Whether all terms are quadratic."""
        return all(term.energy.is_quadratic for term in self.forms)

    def with_terms(self, terms: Sequence[Term]) -> Self:
        """A copy with other terms, among which those of the kernel are the same."""
        result = copy.copy(self)
        result.terms = terms
        result._forget_tangents()
        return result

    def deformed(self, energy: Energy, terms: Sequence[Term], outline: Outline) -> Self:
        """A copy for the tangent of a deformed body. Of its `energy`, only the penalty is fused."""
        result = copy.copy(self)
        result.energy = energy
        result.turned = outline
        result._local = self._local
        for name in ("_fused", "_exact"):
            vars(result).pop(name, None)
        return result.with_terms(terms)

    def with_excess(self, excess: Bulk | None) -> Inverse:
        """The symmetric part of `apply_nodal`, with that excess of λ in place of rubber's term."""
        result = self.with_terms([term.symmetrised() for term in self.terms])
        result._fused = self._kernel(self._exact, excess, self._local)
        return partial(Equations.apply_nodal, result)

    def plate_units(self) -> list[PETSc.Vec]:
        """For each unknown of the rigid plates, the y in which it alone is one."""
        if self.plates is None:
            return []
        units = [self.plates.places(self.plates.unit(k)) for k in range(self.plates.count)]
        padding = (0, self.size - self.num_nodal)
        return [sparse.vector(self.model.comm, np.pad(own.array, padding)) for own in units]

    def nodal_part(self, y: PETSc.Vec) -> PETSc.Vec:
        """A copy of the part of y that stands for the nodes."""
        return sparse.vector(self.model.comm, y.array_r[: self.num_nodal])

    def completed(self, nodal: PETSc.Vec) -> PETSc.Vec:
        """The y with this nodal part that meets all further equations."""
        return nodal

    def state(self, y: PETSc.Vec, loading: Loading) -> State:
        """What y stands for under a loading."""
        return loading.case.prescribed.state(self.motion(y))

    def unknowns_of(self, state: State) -> PETSc.Vec:
        """The y that stands for a state's free directions."""
        y = self.basis(state.u)
        y.array /= self.scales.repeat(self.model.dim) ** 2
        return y

    def residual(self, y: PETSc.Vec, loading: Loading) -> PETSc.Vec:
        """b - A y, with the data subtracted before anything large multiplies them."""
        return self._nodal_residual(y, self.state(y, loading), loading)

    def rhs(self, loading: Loading) -> PETSc.Vec:
        """b."""
        return self.residual(sparse.vector(self.model.comm, np.zeros(self.size)), loading)

    def _nodal_residual(self, nodal: PETSc.Vec, state: State, loading: Loading) -> PETSc.Vec:
        forces = loading.forces(state)
        on_nodes = forces.on_nodes + state.kinematics.relative_traces.T(forces.on_traces)
        return -self.motion.T(on_nodes - loading.case.on_plates) - self.held(nodal)

    def _term_by_term(self, y: PETSc.Vec, size: int) -> PETSc.Vec:
        """The first rows of A y without the kernel, which knows only plates that are at rest."""
        residual = self.residual(y, self._unloaded)
        return sparse.vector(self.model.comm, -residual.array_r[:size])

    @cached_property
    def _unloaded(self) -> Loading:
        return Loading(self.terms, unloaded(self.energy.kinematics))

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

    def _is_applied_apart(self, term: Term) -> bool:
        return term.is_fused

    def _kernel(self, outline: Outline, excess: Bulk | None, traces: LocalTraces) -> Stiffness:
        return Stiffness(self.energy, traces, outline, excess)

    def _with_nodal_terms(self, outline: Outline) -> Outline:
        """An outline with the matrices of the fused terms that the kernel lacks."""
        added = sum((term.on_nodes for term in self.terms), ZERO)
        if added is ZERO:
            return outline
        if outline.nodal is not None:
            added += Factor(outline.nodal)
        return outline._replace(nodal=added.assemble())

    def _forget_tangents(self) -> None:
        if any(term.on_nodes is not ZERO for term in self.terms):
            vars(self).pop("_exact", None)
            vars(self).pop("_fused", None)
        for name in ("outline", "_unfused", "_unloaded"):
            vars(self).pop(name, None)

    @cached_property
    def _unfused(self) -> list[Term]:
        return [term for term in self.terms if not self._is_applied_apart(term)]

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
        sizes = (model.dim, model.geometry.num_owned)
        if self.turned is not None:
            return self._with_nodal_terms(Outline(Shapes.none(4, *sizes), Shapes.none(6, *sizes)))
        elastic, gradient = (Shapes.exact(own, *sizes) for own in tables)
        return self._with_nodal_terms(Outline(elastic, gradient))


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

"""The lifted gradients of a Morley field. Their symmetric parts are the scheme's strains.

Everything here acts on one component. A field is first reduced to its *traces*: in each slot, the
mean gradient g and the moments of the jump [u] = u⁺ - u⁻, where the slot's normal n leaves side +.
The jump is a quadratic whose mean on each ridge is zero, so one moment fixes it in 2D and three in
3D. They are its means against the facet's barycentric coordinates, and add up to its mean.
"""

import copy
from functools import cache

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.arrays import Floats, Ints, diagonal_sums
from sgemorley.mesh.fields import linear_mass
from sgemorley.mesh.geometry import SIMPLEX
from sgemorley.mesh.quadrature import simplex_rule
from sgemorley.model.model import Model
from sgemorley.model.true_facets import sliver_remainders
from sgemorley.morley.cells import form_matrix
from sgemorley.morley.element import morley_element
from sgemorley.parallel import count_before, global_indices, sum_into
from sgemorley.schemes.lifted import forms


def jump_gram(dim: int) -> Floats:
    """G, for which the facet mean of [u]² is mᵀ G m, with m the jump's moments."""
    points, weights = simplex_rule(dim - 1, 4)
    # These span the quadratics that have zero mean on each ridge.
    jumps = points.prod(axis=1, keepdims=True) if dim == 2 else points * (3 * points - 2)
    tests = np.ones_like(jumps) if dim == 2 else points
    dual = jumps @ np.linalg.inv((tests.T * weights) @ jumps)
    return (dual.T * weights) @ dual


@cache
def _reference_moments(dim: int) -> Floats:
    """The means of λᵥ times each basis function on each facet f, with rows (f, v).

    They are the same on every cell, so the form is assembled on one.
    """
    cell = basix.ufl.element("Lagrange", SIMPLEX[dim], 1, shape=(dim,))
    one = mesh.create_mesh(
        MPI.COMM_SELF, np.arange(dim + 1)[None], cell, basix.geometry(SIMPLEX[dim])
    )
    trials = fem.functionspace(one, morley_element(SIMPLEX[dim], discontinuous=True))
    tests = fem.functionspace(one, ("DG", 1, (dim + 1,)))
    sides = [(i, np.array([0, i], dtype=np.int32)) for i in range(dim + 1)]
    ds = ufl.Measure("ds", domain=one, subdomain_data=sides)
    form = forms.trace_moments(ufl.TrialFunction(trials), ufl.TestFunction(tests), ds)
    matrix = sparse.local_rows(form_matrix(form, MPI.COMM_SELF)).toarray()[:, trials.dofmap.list[0]]
    by_vertex = matrix.reshape(dim + 1, dim + 1, -1)[tests.dofmap.list[0]]
    by_facet = by_vertex.transpose(1, 0, 2) * (1 - np.eye(dim + 1))[..., None]
    return np.where(np.abs(by_facet) > 1e-14, by_facet, 0).reshape((dim + 1) ** 2, -1)


def _places(numbers: Ints) -> Ints:
    """The place of each vertex on each facet in rising global order, (cells, facet, vertex).

    Both cells of a facet agree on it, so it numbers the moments.
    """
    order = np.argsort(np.argsort(numbers, axis=1), axis=1)
    return order[:, None, :] - (order[:, None, :] > order[:, :, None])


class Lifting:
    """The matrices from the nodes to the traces, and from those to the lifted gradients.

    Attributes:
        width: The number of traces in a slot: d of the gradient, then the moments.
        slots: The global numbers of the slots of each owned cell.
        boundary_slots: The local slot of each boundary facet. This rank owns them all.
        shares: ω, the share of each facet's jump that each cell takes.
        sharing: The number of cells of each local slot.
        masses: mₛ = Σ |K|/(d + 1) over the cells of each local slot.
        reach: ωₛ |F| / mₛ, which turns the mean jump into a gradient, in each local slot.
        easing: The factor on each owned cell's ∇Γ: see `_easing`.
        moment_numbers: Which moment of each owned cell's facet belongs to each of its vertices.
    """

    def __init__(self, model: Model):
        self._model = model
        geometry = model.geometry
        nodes = model.nodes
        dim = model.dim
        self._owned = owned = slice(geometry.num_owned)
        self.num_moments = 1 if dim == 2 else 3
        self.width = dim + self.num_moments
        self.num_slots = nodes.slot_map.size_local
        self.slots = global_indices(nodes.slot_map)[nodes.slots_of_cells[owned]]
        self.boundary_slots = nodes.slots_of_cells[model.boundary.cells, model.boundary.sides]
        # The softer side takes more of a jump: ω± = k∓/(k⁺ + k⁻), with k = μ/H.
        compliance = geometry.heights / model.materials.mu[:, None]
        self.shares = compliance / geometry.sum_over_sides(compliance)
        self.sharing = self.slot_sums(np.ones_like(self.shares))
        self.masses = self.slot_sums(geometry.volumes[:, None] / (dim + 1))
        self.reach = self.slot_sums(self.shares * geometry.areas) / self.masses
        self.easing = self._easing()
        self._on_facet = 1 - np.eye(dim + 1)  # whether facet f has vertex v
        self.moment_numbers = np.minimum(
            _places(geometry.vertex_order[owned]), self.num_moments - 1
        )

    def _easing(self) -> Floats:
        """|K|/(|K| + Σ share × w) over the curved facets on which ∂ₙu may not kink.

        That condition holds on the true surface, so Γ changes over the cell and its sliver. At an
        interface the side with the softer gradient has the larger share of that change.
        """
        model = self._model
        geometry = model.geometry
        boundary = model.boundary
        if not model.body.is_curved:
            return np.broadcast_to(1.0, geometry.num_owned)
        moduli = (model.materials.mu * model.materials.iota**2)[:, None]
        own = moduli[self._owned]
        other = geometry.across(moduli)[self._owned]
        shares = other / np.maximum(own + other, np.finfo(float).tiny)
        held = diagonal_sums(model.supports.held_derivatives) / model.dim
        shares[boundary.cells, boundary.sides] = held
        return 1 / (1 + np.sum(shares * model.body.slivers, axis=1) / geometry.volumes[self._owned])

    def moments(self, traces: Floats) -> Floats:
        """The jumps' moments in the traces of all components, as a view (slots, moments, d)."""
        dim = self._model.dim
        return traces.reshape(-1, self.width, dim)[:, dim:]

    def gradients(self, traces: Floats) -> Floats:
        """g in the traces of all components, as a view (slots, direction, component)."""
        dim = self._model.dim
        return traces.reshape(-1, self.width, dim)[:, :dim]

    def jump_squares(self, traces: PETSc.Vec) -> Floats:
        """The facet mean of |[u]|² in each owned slot."""
        moments = self.moments(traces.array_r)
        return np.sum(moments * (jump_gram(self._model.dim) @ moments), axis=(1, 2))

    def slot_sums(self, by_side: Floats) -> Floats:
        """Add up values, (cells, d + 1, ...), over the cells of each local slot."""
        nodes = self._model.nodes
        slots = nodes.slots_of_cells[self._owned]
        values = np.broadcast_to(by_side[self._owned], (*slots.shape, *by_side.shape[2:]))
        return sum_into(nodes.slot_map, slots, values)

    def shared_out(self, by_slot: Floats) -> Floats:
        """From a number in each owned slot to each owned cell's share of its slots' numbers."""
        shares = by_slot / self.sharing[: self.num_slots]
        return self._model.nodes.slot_values_by_cell(shares)[self._owned].sum(axis=1)

    def boundary_moments(self, values: Floats) -> Floats:
        """From values at the boundary's quadrature points to moments, (facets, moments, d)."""
        boundary = self._model.boundary
        by_vertex = (boundary.points.transpose(0, 2, 1) * boundary.weights)[boundary.sides] @ values
        moment = self.moment_numbers[boundary.cells, boundary.sides]
        return np.eye(self.num_moments)[moment].transpose(0, 2, 1) @ by_vertex

    def by_moment(self, by_vertex: Floats) -> Floats:
        """From values for each owned cell, facet and vertex, to their sums for each moment."""
        selection = np.eye(self.num_moments)[self.moment_numbers]
        # c: cell, f: facet, v: vertex, k: moment.
        return np.einsum("cfv,fv,cfvk->cfk", by_vertex, self._on_facet, selection)

    def traces(self) -> PETSc.Mat:
        """From the nodes to the traces. On the boundary the jump is all of u."""
        nodes = self._model.nodes
        dim = self._model.dim
        rows = self.width * np.arange(self.num_slots)[:, None, None] + np.arange(dim)
        columns = nodes.global_nodes[nodes.stencils][..., None]
        shape = (self.width * self.num_slots, nodes.index_map.size_local)
        gradients = sparse.from_entries(nodes.comm, shape, rows, columns, nodes.slopes)
        traces = sparse.add_to(self._jumps(), gradients)
        if self._model.body.is_curved and dim == 3:
            cells, changes = self._gradient_changes()
            rows = self.width * self.slots[cells, :, None, None] + np.arange(dim)[:, None]
            to_slots = sparse.from_stencils(nodes.comm, shape[0], rows, 1.0).transpose(PETSc.Mat())
            columns = nodes.global_nodes[nodes.of_cells[cells, None, None]]
            by_side = sparse.from_stencils(nodes.comm, shape[1], columns, changes)
            sparse.add_to(traces, sparse.multiply(to_slots, by_side))
        return traces

    def side_traces(self) -> Floats:
        """What each owned cell's nodes add to the traces in its slots, (cells, d + 1, width, n).

        `side_sums` adds these up to `traces`. Only Bloch waves need the two steps apart.
        """
        nodes = self._model.nodes
        dim = self._model.dim
        owned = self._owned
        cells = np.arange(len(self.slots))
        table = _reference_moments(dim).reshape(dim + 1, dim + 1, -1)
        by_vertex = table @ nodes.cell_transformations(cells)[:, None]
        moments = np.eye(self.num_moments)[self.moment_numbers].transpose(0, 1, 3, 2) @ by_vertex
        sharing = self.sharing[nodes.slots_of_cells[owned]]
        gradients = nodes.flat_gradients(cells) / sharing[..., None, None]
        if self._model.body.is_curved and dim == 3:
            changed, changes = self._gradient_changes()
            gradients[changed] += changes
        return np.concatenate([gradients, nodes.signs[owned, :, None, None] * moments], axis=2)

    def side_sums(self) -> PETSc.Mat:
        """From the rows of `side_traces` to the traces. Paired slots have opposite jumps."""
        model = self._model
        places = np.arange(self.width)
        own = self.width * self.slots[..., None] + places
        other = model.nodes.partners[self._owned, :, None]
        rows = np.arange(own.size).reshape(own.shape)
        shape = (own.size, self.width * self.num_slots)
        signs = np.array([np.ones(own.shape), -1.0 * np.abs(other) * (places >= model.dim)])
        columns = np.array([own, own + self.width * other])
        return sparse.from_entries(model.comm, shape, rows, columns, signs).transpose(PETSc.Mat())

    def renumbered(self, slots: Ints, count: int) -> "Lifting":
        """A copy whose maps from the slots act on other numbers, of which this rank has `count`."""
        result = copy.copy(self)
        result.slots = slots
        result.num_slots = count
        return result

    def slot_gradient(self) -> PETSc.Mat:
        """From the traces to Γ = g - (ωₛ/mₛ) ∫ [u] n, a Crouzeix-Raviart field.

        e = sym Γ solves the first two lines of `slot_strain` in forms/lifted.py.
        """
        nodes = self._model.nodes
        dim = self._model.dim
        count = self.num_slots
        lifted = -self.reach[:count, None, None] * nodes.slopes[:, 0, :, None]
        values = np.concatenate(
            [np.broadcast_to(np.eye(dim), (count, dim, dim)), lifted.repeat(self.num_moments, 2)], 2
        )
        return sparse.block_diagonal(nodes.comm, values)

    def cell_gradient(self) -> PETSc.Mat:
        """From the traces to the cell means of √|K| λᵥ (∇u - R)ⱼ, in rows (cell, v, j).

        R is linear on each cell, and (R, τ) = Σ (ω⁺τ⁺ + ω⁻τ⁻, [u] n)_F for every such τ.
        ê = sym(∇u - R) solves the first two lines of `cell_strain` in forms/lifted.py. A cell
        with slivers has its true volume for |K|, and the constant of `_centring` added.
        """
        geometry = self._model.geometry
        dim = self._model.dim
        owned = self._owned
        # These arrays broadcast to (cell, v, j, facet).
        root = np.sqrt(self._model.body.volumes[owned])[:, None, None, None]
        first = self.width * self.slots[:, None, None, :]
        # ∇u = Σ g_f (1 - d λ_f) over the facets.
        basis_means = (1 / (dim + 1) - dim * linear_mass(dim))[:, None, :]
        of_gradients = (first + np.arange(dim)[:, None], root * basis_means)
        # |F| n / |K| = -d ∇λ_f. In 2D each end of a facet has half of its one moment.
        weights = (self.shares * self._model.nodes.signs)[..., None] * geometry.gradients
        lifted = self.num_moments * weights[owned].transpose(0, 2, 1)[:, None]
        moments = first + dim + self.moment_numbers.transpose(0, 2, 1)[:, :, None]
        of_jumps = (moments, root * lifted * self._on_facet[:, None])
        flat = self._cell_rows((dim + 1, dim), self.width, of_gradients, of_jumps)
        return sparse.add_to(flat, self._centring()) if self._model.body.is_curved else flat

    def hessian(self) -> PETSc.Mat:
        """From Γ to √|K| ∂ₖΓⱼ = -d √|K| Σ Γ_fj ∂ₖλ_f, in rows (cell, j, k)."""
        geometry = self._model.geometry
        dim = self._model.dim
        roots = np.sqrt(self._model.body.volumes[self._owned]) * self.easing
        slopes = -dim * roots[:, None, None] * geometry.gradients[self._owned]
        columns = dim * self.slots[:, None, None, :] + np.arange(dim)[:, None, None]
        return self._cell_rows((dim, dim), dim, (columns, slopes.transpose(0, 2, 1)[:, None]))

    def at_vertices(self, cells: Ints | slice = slice(None)) -> PETSc.Mat:
        """From Γ in the slots to its values at some cells' vertices, in rows (cell, v, j)."""
        dim = self._model.dim
        columns = dim * self.slots[cells][:, None, None, :] + np.arange(dim)[:, None]
        basis = (1 - dim * np.eye(dim + 1))[:, None, :]
        return sparse.from_stencils(self._model.comm, dim * self.num_slots, columns, basis)

    def slot_means(self, by_side: Floats) -> Floats:
        """The mean by volume in each local slot of its cells' values, (cells, d + 1, ...)."""
        weights = self._model.geometry.volumes / (self._model.dim + 1)
        return (self.slot_sums((weights * by_side.T).T).T / self.masses).T

    def _centring(self) -> PETSc.Mat:
        """The rows of `cell_gradient` for the constant Σ w (Γ_F - mean(∇u - R))/|K|."""
        model = self._model
        dim = model.dim
        cells = model.body.cells
        shares = model.body.shares
        whole = shares.sum(axis=1, keepdims=True)
        reach = self.reach[model.nodes.slots_of_cells[cells]]
        of_gradients = shares - whole / (dim + 1)
        of_jumps = whole * dim * (self.shares / model.geometry.heights)[cells] - shares * reach
        normals = model.nodes.signs[cells, :, None] * model.geometry.normals[cells]
        on_moments = (of_jumps[..., None] * normals)[..., None].repeat(self.num_moments, axis=3)
        # These arrays broadcast to (cell, v, facet, j, trace).
        values = np.concatenate([of_gradients[..., None, None] * np.eye(dim), on_moments], axis=3)
        values *= np.sqrt(model.body.volumes[cells, None, None, None]) / (dim + 1)
        rows = np.arange(self.slots.size * dim).reshape(-1, dim + 1, 1, dim, 1)
        columns = self.width * self.slots[cells, None, :, None, None] + np.arange(self.width)
        shape = (rows.size, self.width * self.num_slots)
        return sparse.from_entries(model.comm, shape, rows[cells], columns, values[:, None])

    def _gradient_changes(self) -> tuple[Ints, Floats]:
        """Some cells, and what their nodes add to g in their slots on a true shape in 3D.

        The cells beside a bent ridge differ in g, so a slot takes their mean by volume. A free
        sliver's remainder is spread over the cell's plain inner slots, so that Σ mₛ g gains it.
        """
        model = self._model
        nodes = model.nodes
        geometry = model.geometry
        boundary = model.boundary
        has_sliver = model.body.has_sliver[boundary.cells, boundary.sides]
        is_free = has_sliver & ~model.supports.held_values.any(axis=(1, 2))
        free = (boundary.cells[is_free], boundary.sides[is_free])
        cells = np.union1d(nodes.bent_cells, free[0])
        integrals = nodes.cell_gradients(cells) - nodes.flat_gradients(cells)
        integrals *= geometry.volumes[cells, None, None, None] / 4
        remainders = sliver_remainders(geometry, model.body, *free)
        remainders = remainders @ nodes.cell_transformations(free[0])
        is_plain = ~geometry.is_exterior[free[0]] & (nodes.partners[free[0]] == 0)
        parts = is_plain / np.maximum(is_plain.sum(axis=1, keepdims=True), 1)
        spread = parts[..., None, None] * remainders[:, None]
        np.add.at(integrals, np.searchsorted(cells, free[0]), spread)
        return cells, integrals / self.masses[nodes.slots_of_cells[cells], None, None]

    def _cell_rows(
        self, shape: tuple[int, int], width: int, *parts: tuple[Ints, Floats]
    ) -> PETSc.Mat:
        """A matrix on `width` values a slot, from columns and values, (cells, *shape, f)."""
        model = self._model
        full = (len(self.slots), *shape, model.dim + 1)
        columns, values = (
            np.concatenate([np.broadcast_to(array, full) for array in arrays], axis=-1)
            for arrays in zip(*parts, strict=True)
        )
        return sparse.from_stencils(model.comm, width * self.num_slots, columns, values)

    def _jumps(self) -> PETSc.Mat:
        """From the nodes to the rows of the traces that hold moments."""
        model = self._model
        owned = self._owned
        nodes = model.nodes
        dim = model.dim
        table = _reference_moments(dim)
        first = count_before(model.comm, nodes.of_cells[owned].size)
        dofs = first + nodes.broken.dofmap.list[owned][:, None]
        by_cell = sparse.from_stencils(model.comm, dofs.size, dofs, table)
        one_sided = sparse.multiply(by_cell, nodes.transformation)

        # A facet between materials has two slots. They are consecutive, and their normals opposite.
        rows = np.arange(model.geometry.num_owned * len(table)).reshape(-1, dim + 1, dim + 1)
        other = nodes.partners[owned, :, None]
        own = self.width * self.slots[..., None] + dim + self.moment_numbers
        signs = nodes.signs[owned, :, None] * self._on_facet
        sides_to_slots = sparse.from_entries(
            model.comm,
            (rows.size, self.width * self.num_slots),
            rows,
            np.array([own, own + self.width * other]),
            np.array([signs, -signs * np.abs(other)]),
        )
        return sparse.detach(sparse.multiply(sides_to_slots.transpose(PETSc.Mat()), one_sided))

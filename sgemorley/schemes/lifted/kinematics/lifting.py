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
from sgemorley.arrays import Floats, Ints
from sgemorley.mesh.fields import linear_mass
from sgemorley.mesh.geometry import SIMPLEX
from sgemorley.mesh.quadrature import simplex_rule
from sgemorley.model.model import Model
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
        self._on_facet = 1 - np.eye(dim + 1)  # whether facet f has vertex v
        self.moment_numbers = np.minimum(
            _places(geometry.vertex_order[owned]), self.num_moments - 1
        )

    def moments(self, traces: Floats) -> Floats:
        """The jumps' moments in the traces of all components, as a view (slots, moments, d)."""
        dim = self._model.dim
        return traces.reshape(-1, self.width, dim)[:, dim:]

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
        return sparse.add_to(self._jumps(), gradients)

    def side_traces(self) -> Floats:
        """What each owned cell's nodes add to the traces in its slots, (cells, d + 1, width, n).

        `side_sums` adds these up to `traces`. Only Bloch waves need the two steps apart.
        """
        nodes = self._model.nodes
        dim = self._model.dim
        owned = self._owned
        table = _reference_moments(dim).reshape(dim + 1, dim + 1, -1)
        by_vertex = table @ nodes.cell_transformations()[:, None]
        moments = np.eye(self.num_moments)[self.moment_numbers].transpose(0, 1, 3, 2) @ by_vertex
        sharing = self.sharing[nodes.slots_of_cells[owned]]
        gradients = nodes.cell_gradients() / sharing[..., None, None]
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

    def by_side(self) -> "Lifting":
        """A copy whose `cell_gradient` and `hessian` act on each cell's own copy of its slots."""
        count = self.slots.size
        numbers = count_before(self._model.comm, count) + np.arange(count)
        result = copy.copy(self)
        result.slots = numbers.reshape(self.slots.shape)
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
        ê = sym(∇u - R) solves the first two lines of `cell_strain` in forms/lifted.py.
        """
        geometry = self._model.geometry
        dim = self._model.dim
        owned = self._owned
        # These arrays broadcast to (cell, v, j, facet).
        root = np.sqrt(geometry.volumes[owned])[:, None, None, None]
        first = self.width * self.slots[:, None, None, :]
        # ∇u = Σ g_f (1 - d λ_f) over the facets.
        basis_means = (1 / (dim + 1) - dim * linear_mass(dim))[:, None, :]
        of_gradients = (first + np.arange(dim)[:, None], root * basis_means)
        # |F| n / |K| = -d ∇λ_f. In 2D each end of a facet has half of its one moment.
        weights = (self.shares * self._model.nodes.signs)[..., None] * geometry.gradients
        lifted = self.num_moments * weights[owned].transpose(0, 2, 1)[:, None]
        moments = first + dim + self.moment_numbers.transpose(0, 2, 1)[:, :, None]
        of_jumps = (moments, root * lifted * self._on_facet[:, None])
        return self._cell_rows((dim + 1, dim), self.width, of_gradients, of_jumps)

    def hessian(self) -> PETSc.Mat:
        """From Γ to √|K| ∂ₖΓⱼ = -d √|K| Σ Γ_fj ∂ₖλ_f, in rows (cell, j, k)."""
        geometry = self._model.geometry
        dim = self._model.dim
        owned = self._owned
        slopes = -dim * np.sqrt(geometry.volumes)[:, None, None] * geometry.gradients
        columns = dim * self.slots[:, None, None, :] + np.arange(dim)[:, None, None]
        return self._cell_rows(
            (dim, dim), dim, (columns, slopes[owned].transpose(0, 2, 1)[:, None])
        )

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

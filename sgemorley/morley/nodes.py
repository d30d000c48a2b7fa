"""The distributed degrees of freedom of a scalar Morley field, and their map to physical cells.

A *node* is one degree of freedom: a ridge's mean value or a facet's mean normal derivative. The
facet nodes are also numbered by themselves, as *slots*. The gradient of a Morley field is a
Crouzeix-Raviart field, with one value in each slot.

In 3D a ridge may be *bent*. Its node is then the mean along the true curve, where a support acts or
two materials join.
"""

from functools import cached_property

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.arrays import Floats, Ints, Mask
from sgemorley.mesh.geometry import Geometry, entity_vertices
from sgemorley.morley.element import facet_ridges, morley_element, reference_normals, ridge_rises
from sgemorley.parallel import (
    global_indices,
    largest,
    local_size,
    on_any_rank,
    repeat_entries,
    sum_into,
    with_ghosts,
)


class Nodes:
    """Numbering and mapping of the scalar Morley space.

    Args:
        geometry: The mesh.
        detached: For each facet of each cell, whether the cell has a normal derivative of its own
            there. It may hold on one side of a facet at most.

    Attributes:
        mesh: The mesh to write forms on.
        of_cells: The local nodes of each cell, ridges first.
        shifts: In a periodic cell, from their homes to those nodes, (cells, nodes, m).
        slots_of_cells: The local slots of each cell.
        partners: Where a facet has two slots, the number of the other less the cell's own, else 0.
        stencils: For each owned slot, its node and then its facet's d ridge nodes.
        slopes: The facet mean of the gradient is Σₖ slopes[slot, k] × value[stencils[slot, k]].
            That holds where no ridge is bent.
        steps: From the middle of each local node's ridge to that of its curve, if it is bent.
        is_bent, bent_cells: Whether any rank has a bent ridge, and the owned cells that have one.
    """

    def __init__(self, geometry: Geometry, detached: Mask | None = None):
        self.geometry = geometry
        self._source = geometry.mesh  # keeps the mesh alive
        self.mesh = geometry.mesh_for_forms()
        self.comm = geometry.comm
        dim = geometry.dim
        self.dim = dim
        self.num_ridges = len(entity_vertices(dim, dim - 2))
        self._number(np.zeros(geometry.facets.shape, bool) if detached is None else detached)

        # Mean of ∇v on a facet = (∂ₙv) n - (d - 1) Σₖ ∇ₜλₖ (mean of v on the ridge opposite
        # vertex k), by the divergence theorem on the facet. λₖ is a barycentric coordinate.
        normals = geometry.normals[:, :, None]
        gradients = geometry.gradients[:, entity_vertices(dim, dim - 1)]
        # Axes: cell c, facet f, the facet's vertex k, coordinate i.
        along_normal = np.einsum("cfki,cfi->cfk", gradients, geometry.normals)
        tangential = gradients - along_normal[..., None] * normals
        # A slot's normal leaves the facet's first cell, or the slot's only one.
        self.signs = np.where(geometry.is_first | (self.partners != 0), 1.0, -1.0)
        oriented = self.signs[..., None, None] * normals
        self._cell_slopes = np.concatenate([oriented, (1 - dim) * tangential], axis=2)
        own = self.num_ridges + np.arange(dim + 1)
        self._facet_stencils = np.column_stack([own, facet_ridges(dim)])
        self._cell_stencils = self.of_cells[:, self._facet_stencils]

        self.stencils, self.slopes = self._owned_stencils()
        self.steps = np.broadcast_to(0.0, (len(self.is_slot), dim))
        self.is_bent = False
        self.bent_cells = np.zeros(0, dtype=np.int64)

    def bend(self, chosen: Mask, steps: Floats) -> None:
        """Bend the chosen local nodes' ridges by the cells' steps, before any map is made."""
        ridges = self.of_cells[:, : self.num_ridges]
        self.steps = np.zeros(self.steps.shape)
        self.steps[ridges] = steps * chosen[ridges, None]
        self.is_bent = on_any_rank(self.comm, self.steps)
        self.bent_cells = np.flatnonzero(self.steps[ridges[: self.geometry.num_owned]].any((1, 2)))

    def flattening(self, cells: Ints) -> Floats:
        """The maps from some cells' nodes to the nodes of their flat ridges, (cells, n, n)."""
        identity = np.eye(self.of_cells.shape[1])
        if not self.is_bent:
            return np.broadcast_to(identity, (len(cells), *identity.shape))
        steps = self.steps[self.of_cells[cells, : self.num_ridges]]
        rises = ridge_rises(self.geometry.gradients[cells], steps) @ self._flat_maps(cells)
        return np.linalg.inv(identity + identity[:, : self.num_ridges] @ rises)

    def _number(self, detached: Mask) -> None:
        mesh = self.mesh
        dim = self.dim
        dofmap = fem.functionspace(mesh, morley_element(mesh.basix_cell())).dofmap
        facets = self.num_ridges + np.arange(dim + 1)[:, None].repeat(dim, axis=1)
        index_map, dofs, self.shifts = self.geometry.glued(
            dofmap.index_map, dofmap.list, np.dstack([facet_ridges(dim), facets])
        )
        facet_dofs = dofs[:, self.num_ridges :]
        doubled = sum_into(index_map, facet_dofs[detached], np.ones(detached.sum())) > 0
        self.index_map, first = repeat_entries(index_map, 1 + doubled)
        self.global_nodes = global_indices(self.index_map)
        self.of_cells = first[dofs]
        self.of_cells[:, self.num_ridges :] += detached
        self.partners = doubled[facet_dofs] * (1 - 2 * detached)
        self.is_slot = np.ones(local_size(self.index_map), dtype=bool)
        self.is_slot[self.of_cells[:, : self.num_ridges]] = False
        self.slot_map, slot = repeat_entries(self.index_map, self.is_slot.astype(np.int64))
        self.slots_of_cells = slot[self.of_cells[:, self.num_ridges :]]

    def _owned_stencils(self) -> tuple[Ints, Floats]:
        """Each owned slot's stencil and slopes, from a cell that has the slot or its partner.

        Across a seam, the slot's own cell may be unknown on this rank.
        """
        slots = self.slots_of_cells.ravel()
        partners = self.partners.ravel()
        sides = np.empty(local_size(self.slot_map), dtype=np.int64)
        sides[slots + partners] = np.arange(len(slots))
        sides[slots] = np.arange(len(slots))  # a slot's own cell takes precedence
        sides = sides[: self.slot_map.size_local]
        to_partner = np.arange(len(sides)) - slots[sides]
        stencils = self._cell_stencils.reshape(-1, self.dim + 1)[sides]
        slopes = self._cell_slopes.reshape(-1, self.dim + 1, self.dim)[sides]
        stencils[:, 0] += to_partner
        slopes[to_partner != 0, 0] *= -1
        return stencils, slopes

    @cached_property
    def broken(self) -> fem.FunctionSpace:
        """The scalar space of the discontinuous Morley element."""
        mesh = self.mesh
        return fem.functionspace(mesh, morley_element(mesh.basix_cell(), discontinuous=True))

    @cached_property
    def transformation(self) -> PETSc.Mat:
        """The matrix T from node values to coefficients in `broken`.

        Ridge means survive an affine map. The reference normal derivative is the physical
        derivative along J n̂, with J the cell's Jacobian, so it follows from the mean gradient.
        """
        owned = slice(self.geometry.num_owned)
        # Axes: cell c, facet f, place k in the stencil, coordinate i.
        facet_values = np.einsum("cfki,cfi->cfk", self._cell_slopes[owned], self._directions(owned))
        dofs = self.broken.dofmap.list[owned]
        ridges = slice(self.num_ridges)
        facets = slice(self.num_ridges, None)
        rows = np.hstack([dofs[:, ridges].ravel(), np.repeat(dofs[:, facets], self.dim + 1)])
        columns = np.hstack(
            [self.of_cells[owned, ridges].ravel(), self._cell_stencils[owned].ravel()]
        )
        values = np.hstack([np.ones(dofs[:, ridges].size), facet_values.ravel()])
        shape = (dofs.size, self.index_map.size_local)
        matrix = sparse.from_entries(self.comm, shape, rows, self.global_nodes[columns], values)
        if self.is_bent:
            cells = self.bent_cells
            changes = self.cell_transformations(cells) - self._flat_maps(cells)
            places = (dofs[cells, :, None], self.global_nodes[self.of_cells[cells, None]])
            sparse.add_to(matrix, sparse.from_entries(self.comm, shape, *places, changes))
        return matrix

    def cell_gradients(self, cells: Ints) -> Floats:
        """The maps from some cells' nodes to their facets' mean gradients, (cells, d + 1, d, n)."""
        flat = self.flat_gradients(cells)
        return flat @ self.flattening(cells)[:, None] if self.is_bent else flat

    def flat_gradients(self, cells: Ints) -> Floats:
        """The maps of `cell_gradients`, if no ridge were bent."""
        places = np.eye(self.of_cells.shape[1])[self._facet_stencils]
        return self._cell_slopes[cells].transpose(0, 1, 3, 2) @ places

    def cell_transformations(self, cells: Ints) -> Floats:
        """The maps from some cells' nodes to their coefficients in `broken`, (cells, n, n)."""
        flat = self._flat_maps(cells)
        return flat @ self.flattening(cells) if self.is_bent else flat

    def _flat_maps(self, cells: Ints) -> Floats:
        # Axes: cell c, facet f, coordinate i, node n.
        of_facets = np.einsum("cfin,cfi->cfn", self.flat_gradients(cells), self._directions(cells))
        of_ridges = np.eye(self.num_ridges, of_facets.shape[2])
        return np.hstack([np.tile(of_ridges, (len(of_facets), 1, 1)), of_facets])

    def _directions(self, cells: Ints | slice) -> Floats:
        """The mapped reference normal J n̂ on each facet of some cells."""
        corners = self.geometry.corners[cells]
        return reference_normals(self.dim) @ (corners[:, 1:] - corners[:, :1])

    @cached_property
    def gradient(self) -> PETSc.Mat:
        """The matrix from node values to the d components of the mean gradient in each slot."""
        rows = np.arange(len(self.slopes) * self.dim).reshape(-1, 1, self.dim)
        columns = self.global_nodes[self.stencils][..., None]
        shape = (rows.size, self.index_map.size_local)
        return sparse.from_entries(self.comm, shape, rows, columns, self.slopes)

    def ridges_of(self, cells: Ints, sides: Ints) -> Ints:
        """The ridge nodes of the given facets, (facets, d)."""
        return self._cell_stencils[cells, sides, 1:]

    def ridge_slopes(self, cells: Ints, sides: Ints) -> Floats:
        """What each ridge of the given facets adds to the facet's mean gradient, (facets, d, d)."""
        return self._cell_slopes[cells, sides, 1:]

    def ridge_centres(self) -> Floats:
        """The centre of each local node's ridge, and zero for facet nodes."""
        geometry = self.geometry
        ridges = slice(self.num_ridges)
        centres = np.zeros((len(self.is_slot), self.dim))
        own = geometry.corners[:, entity_vertices(self.dim, self.dim - 2)].mean(axis=2)
        centres[self.of_cells[:, ridges]] = own - self.shifts[:, ridges] @ geometry.lattice
        return centres + 2 / 3 * self.steps

    def positions(self) -> Floats:
        """The field u = x on each local node: a ridge's centre, and a slot's normal."""
        values = self.ridge_centres()
        values[self.is_slot] = with_ghosts(self.slot_map, self.slopes[:, 0])
        return values

    def slot_means(self, by_side: np.ndarray) -> Floats:
        """Each local slot's mean of its cells' numbers, given as (cells, d + 1) or (cells, 1)."""
        slots = self.slots_of_cells[: self.geometry.num_owned]
        pairs = np.stack(np.broadcast_arrays(by_side[: len(slots)], np.ones(slots.shape)), axis=-1)
        sums, counts = sum_into(self.slot_map, slots, pairs).T
        return sums / counts

    def largest_ridge_value(self, field: PETSc.Vec) -> float:
        """The largest magnitude of any component of a vector field's ridge means, on any rank."""
        ridges = ~self.is_slot[: self.index_map.size_local]
        return largest(self.comm, np.abs(field.array_r.reshape(-1, self.dim)[ridges]))

    def slot_values_by_cell(self, values: Floats | Mask) -> Floats:
        """Arrange the owned slots' values by cell, (cells, d + 1, ...), ghost cells included."""
        return with_ghosts(self.slot_map, values)[self.slots_of_cells]

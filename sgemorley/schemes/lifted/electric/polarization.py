"""The polarization P = p : ê + f ⋮ ∇e of a dielectric, and with it the coupling

    b(ψ, u) = (∇ψ, P) = (∂ₗψ p_lij, ê_ij) + Σ_K (G_ijk, ∂ₖe_ij) - Σ_F ({G_ijk} nₖ, [e_ij])_F,

where G_ijk = f_lijk ∂ₗψ. This is `coupling` in forms/dielectric.py. The facet sum lifts the
strain's jumps into its gradient. Without it a smooth field would push on each cell by itself, and
the stress would not converge where ι is far below the cells' size.

Each tensor acts on the strain that its elastic twin acts on. With ê for e, the double stresses at a
free face would not cancel, and voltages in 3D would be 2% off.

P is held as its moments ∫ λᵥ Pₗ over each owned cell, in rows (cell, v, l).
"""

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.componentwise import CompiledComponentwise
from sgemorley.algebra.operators import IDENTITY, ZERO, Blocks, Factor, Operator
from sgemorley.arrays import Floats
from sgemorley.model.model import Model
from sgemorley.parallel import count_before, on_any_rank
from sgemorley.schemes.lifted.electric.strain_jumps import (
    WallJumps,
    corners_across,
    facet_masses,
    interface_jumps,
)
from sgemorley.schemes.lifted.energy import Energy
from sgemorley.schemes.lifted.kinematics.maps import Kinematics


class Polarization:
    """The map from the traces to P.

    Attributes:
        walls: The facet sum's part on the boundary, if there is flexoelectricity.
    """

    def __init__(self, energy: Energy):
        self._kinematics = kinematics = energy.kinematics
        model = energy.model
        dim = model.dim
        assert model.materials.electric is not None
        _, self._piezo, flexo = (table.in_dimension(dim) for table in model.materials.electric)
        owned = slice(model.geometry.num_owned)
        self._of_cells = self._of_slots = self._cell_moments = ZERO
        self.walls: WallJumps | None = None
        if on_any_rank(model.comm, self._piezo.rows):
            self._cell_moments = CompiledComponentwise(_cell_moments(kinematics), dim)
            tables = self._piezo.rows.reshape(-1, dim, dim * dim)
            self._of_cells = Blocks(model.comm, tables, self._piezo.kinds[owned].repeat(dim + 1))
            if kinematics.slivers.exist:
                self._of_slots += Factor(self._of_slivers())
        if on_any_rank(model.comm, flexo.rows):
            # f ⋮ ∇e is the divergence of f_lijk e_ij, which has far fewer components than ∇e.
            tables = np.moveaxis(flexo.rows, -1, 1).reshape(-1, dim * dim, dim * dim)
            products = Blocks(model.comm, tables, flexo.kinds[owned].repeat(dim + 1))
            divergence = CompiledComponentwise(_lifted_divergence(model), dim) @ products
            self.walls = WallJumps(kinematics)
            jumps = Factor(sparse.add_to(interface_jumps(energy.springs), self.walls.of_vertices))
            at_vertices = CompiledComponentwise(_at_vertices(kinematics), dim)
            self._of_slots += (divergence + jumps) @ at_vertices + Factor(self.walls.of_slots)
        self._gamma = CompiledComponentwise(kinematics.slot_gradient.matrix, dim)

    def times(self, left: Operator) -> Operator:
        """left × the map, grouped so that the products stay small if `left` has few rows."""
        return (left @ self._of_cells) @ self._cell_moments + (left @ self._of_slots) @ self._gamma

    def __call__(self, traces: PETSc.Vec) -> PETSc.Vec:
        whole = self.times(IDENTITY)
        if whole is ZERO:
            model = self._kinematics.model
            size = self._kinematics.lifting.slots.size * model.dim
            return sparse.vector(model.comm, np.zeros(size))
        return whole(traces)

    def of_data(self, mean_strain: Floats | None) -> Floats:
        """The moments that the supports' values and a mean strain add, (cells, d + 1, d)."""
        geometry = self._kinematics.model.geometry
        dim = geometry.dim
        owned = slice(geometry.num_owned)
        moments = np.zeros((geometry.num_owned, dim + 1, dim))
        if self.walls is not None:
            moments += self.walls.of_data()
        if mean_strain is not None:
            slivers = self._kinematics.slivers.by_side * geometry.areas[owned]
            of_slivers = slivers @ (1 - np.eye(dim + 1)) / dim
            volumes = geometry.volumes[owned, None] / (dim + 1) + of_slivers
            uniform = np.broadcast_to(mean_strain, (*volumes.shape, dim, dim))
            moments += volumes[..., None] * self._piezo.times(uniform)
        return moments

    def _of_slivers(self) -> PETSc.Mat:
        """From Γ, w p : e in each sliver. It keeps a uniform piezoelectric stress exact."""
        model = self._kinematics.model
        lifting = self._kinematics.lifting
        by_side = self._kinematics.slivers.by_side
        cells, sides = np.nonzero(by_side)
        dim = model.dim
        shares = (by_side[cells, sides] * model.geometry.areas[cells, sides])[:, None] / dim
        shares = shares * (1 - np.eye(dim + 1))[sides]
        values = shares[..., None, None] * self._piezo.of(cells).reshape(-1, 1, dim, dim**2)
        rows = np.arange(lifting.slots.size * dim).reshape(-1, dim + 1, dim, 1)[cells]
        columns = dim**2 * lifting.slots[cells, sides, None, None, None] + np.arange(dim**2)
        shape = (lifting.slots.size * dim, lifting.num_slots * dim**2)
        return sparse.from_entries(model.comm, shape, rows, columns, values)


def _cell_moments(kinematics: Kinematics) -> PETSc.Mat:
    """From the traces to ∫ λᵥ times the lifted gradient of ê, in rows (cell, v, j)."""
    geometry, dim = kinematics.model.geometry, kinematics.model.dim
    roots = np.sqrt(geometry.volumes[: geometry.num_owned]).repeat((dim + 1) * dim)
    return sparse.scale_rows(kinematics.cell_gradient.matrix, roots)


def _at_vertices(kinematics: Kinematics) -> PETSc.Mat:
    """From Γ in the slots to its values at each cell's vertices, in rows (cell, v, j)."""
    lifting, dim = kinematics.lifting, kinematics.model.dim
    columns = dim * lifting.slots[:, None, None, :] + np.arange(dim)[:, None]
    basis = (1 - dim * np.eye(dim + 1))[:, None, :]
    return sparse.from_stencils(kinematics.model.comm, dim * lifting.num_slots, columns, basis)


def _lifted_divergence(model: Model) -> PETSc.Mat:
    """From y at the vertices to ∫ λᵥ div y - Σ ∫_F λᵥ [y]·n/2 over the facets with one slot."""
    geometry, dim, count = model.geometry, model.dim, model.geometry.num_owned
    is_plain = ~geometry.is_exterior & (model.nodes.partners[:count] == 0)
    normals = (is_plain * geometry.areas[:count] / 2)[..., None] * geometry.normals[:count]
    of_others = np.einsum("fvw,cfk->cvfwk", facet_masses(dim), normals)
    of_own = (geometry.volumes[:, None, None] / (dim + 1) * geometry.gradients)[:count, None]
    values = np.concatenate([(of_own - of_others.sum(axis=2))[:, :, None], of_others], axis=2)
    own = count_before(model.comm, count * (dim + 1)) + np.arange(count * (dim + 1))
    corners = np.hstack([own.reshape(count, 1, dim + 1), corners_across(geometry)])
    columns = dim * corners[..., None] + np.arange(dim)
    width = (dim + 2) * (dim + 1) * dim
    stencils = columns.reshape(count, 1, width), values.reshape(count, dim + 1, width)
    return sparse.from_stencils(model.comm, dim * len(own), *stencils)

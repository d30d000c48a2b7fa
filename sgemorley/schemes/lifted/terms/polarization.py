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
from sgemorley.algebra.operators import ZERO, Blocks, Factor, Operator
from sgemorley.arrays import Floats
from sgemorley.model.model import Model
from sgemorley.parallel import count_before
from sgemorley.schemes.lifted.terms.energy import Energy
from sgemorley.schemes.lifted.terms.strain_jumps import (
    WallJumps,
    corners_across,
    facet_masses,
    interface_jumps,
)


class Polarization:
    """The map from the traces to P.

    Attributes:
        walls: The facet sum's part on the boundary, if there is flexoelectricity.
    """

    def __init__(self, energy: Energy):
        self._energy, model, dim = energy, energy.model, energy.model.dim
        assert energy.laws.electric is not None
        _, self._piezo, flexo = energy.laws.electric
        kinds = model.materials.index[: model.geometry.num_owned].repeat(dim + 1)
        self._of_cells, self._of_slots, self._cell_moments = ZERO, ZERO, ZERO
        self.walls: WallJumps | None = None
        if self._piezo.any():
            self._cell_moments = CompiledComponentwise(_cell_moments(energy), dim)
            self._of_cells = Blocks(model.comm, self._piezo.reshape(-1, dim, dim * dim), kinds)
            if energy.slivers.exist:
                self._of_slots += Factor(self._of_slivers())
        if flexo.any():
            # f ⋮ ∇e is the divergence of f_lijk e_ij, which has far fewer components than ∇e.
            tables = flexo.transpose(0, 4, 1, 2, 3).reshape(-1, dim * dim, dim * dim)
            divergence = CompiledComponentwise(_lifted_divergence(model), dim)
            self.walls = WallJumps(energy)
            jumps = Factor(sparse.add_to(interface_jumps(energy), self.walls.of_vertices))
            of_vertices = divergence @ Blocks(model.comm, tables, kinds) + jumps
            self._of_slots += of_vertices @ CompiledComponentwise(_at_vertices(energy), dim)
            self._of_slots += Factor(self.walls.of_slots)
        self._gamma = CompiledComponentwise(energy.slot_gradient.matrix, dim)

    def times(self, left: Operator) -> Operator:
        """left × the map, grouped so that the products stay small if `left` has few rows."""
        return (left @ self._of_cells) @ self._cell_moments + (left @ self._of_slots) @ self._gamma

    def __call__(self, traces: PETSc.Vec) -> PETSc.Vec:
        whole, model = (
            self._of_cells @ self._cell_moments + self._of_slots @ self._gamma,
            self._energy.model,
        )
        if whole is ZERO:
            return sparse.vector(model.comm, np.zeros(self._energy.lifting.slots.size * model.dim))
        return whole(traces)

    def of_uniform(self, strain: Floats) -> Floats:
        """The moments that a uniform strain adds, (cells, d + 1, d)."""
        model, slivers = self._energy.model, self._energy.slivers
        geometry, dim, owned = model.geometry, model.dim, slice(model.geometry.num_owned)
        of_slivers = (slivers.by_side * geometry.areas[owned]) @ (1 - np.eye(dim + 1)) / dim
        volumes = geometry.volumes[owned, None] / (dim + 1) + of_slivers
        return (
            volumes[..., None]
            * np.tensordot(self._piezo, strain, 2)[model.materials.index[owned], None]
        )

    def _of_slivers(self) -> PETSc.Mat:
        """From Γ, w p : e in each sliver. It keeps a uniform piezoelectric stress exact."""
        model, lifting, by_side = (
            self._energy.model,
            self._energy.lifting,
            self._energy.slivers.by_side,
        )
        (cells, sides), dim = np.nonzero(by_side), model.dim
        shares = (by_side[cells, sides] * model.geometry.areas[cells, sides])[:, None] / dim
        shares = shares * (1 - np.eye(dim + 1))[sides]
        values = shares[..., None, None] * self._piezo[model.materials.index[cells]].reshape(
            -1, 1, dim, dim**2
        )
        rows = np.arange(lifting.slots.size * dim).reshape(-1, dim + 1, dim, 1)[cells]
        columns = dim**2 * lifting.slots[cells, sides, None, None, None] + np.arange(dim**2)
        shape = (lifting.slots.size * dim, lifting.num_slots * dim**2)
        return sparse.from_entries(model.comm, shape, rows, columns, values)


def _cell_moments(energy: Energy) -> PETSc.Mat:
    """From the traces to ∫ λᵥ times the lifted gradient of ê, in rows (cell, v, j)."""
    geometry, dim = energy.model.geometry, energy.model.dim
    roots = np.sqrt(geometry.volumes[: geometry.num_owned]).repeat((dim + 1) * dim)
    return sparse.scale_rows(energy.cell_gradient.matrix, roots)


def _at_vertices(energy: Energy) -> PETSc.Mat:
    """From Γ in the slots to its values at each cell's vertices, in rows (cell, v, j)."""
    lifting, dim = energy.lifting, energy.model.dim
    columns = dim * lifting.slots[:, None, None, :] + np.arange(dim)[:, None]
    basis = (1 - dim * np.eye(dim + 1))[:, None, :]
    return sparse.from_stencils(energy.model.comm, dim * lifting.num_slots, columns, basis)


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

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
from sgemorley.arrays import Floats, Ints
from sgemorley.mesh.fields import at_vertices, linear_mass
from sgemorley.model.model import Model
from sgemorley.model.tables import Table
from sgemorley.parallel import on_any_rank
from sgemorley.schemes.lifted.electric.corners import Corners
from sgemorley.schemes.lifted.electric.strain_jumps import (
    WallJumps,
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
        _, piezo, flexo = (table.in_dimension(dim) for table in model.materials.electric)
        self._of_cells = self._of_slots = self._cell_moments = ZERO
        self.walls: WallJumps | None = None
        if on_any_rank(model.comm, piezo.rows):
            self._cell_moments = CompiledComponentwise(_cell_moments(kinematics), dim)
            self._of_cells = _on_moments(model, piezo, dim**2)
        if on_any_rank(model.comm, flexo.rows):
            corners = Corners(kinematics)
            self.walls = WallJumps(kinematics, corners)
            jumps = sparse.add_to(interface_jumps(energy.springs, corners), self.walls.of_vertices)
            of_corners = _flexoelectric_cells(kinematics, corners, flexo) + Factor(jumps)
            self._of_slots += of_corners @ CompiledComponentwise(corners.gradients(), dim)
            self._of_slots += Factor(self.walls.of_slots)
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

    def of_walls(self) -> Floats:
        """The moments that the supports' values add, (cells, d + 1, d)."""
        if self.walls is not None:
            return self.walls.of_data()
        geometry = self._kinematics.model.geometry
        return np.zeros((geometry.num_owned, geometry.dim + 1, geometry.dim))

    def of_mean_strain(self, strain: Floats) -> Floats:
        """The moments that a mean strain adds, (cells, d + 1, d). The strain may have ε_zz."""
        model = self._kinematics.model
        dim = model.dim
        assert model.materials.electric is not None
        volumes = model.body.volumes[: model.geometry.num_owned]
        whole = np.pad(strain, (0, 3 - len(strain)))
        P = model.materials.electric.piezo.times(np.tile(whole, (len(volumes), dim + 1, 1, 1)))
        return volumes[:, None, None] * (linear_mass(dim) @ at_vertices(P[..., :dim]))


def _cell_moments(kinematics: Kinematics) -> PETSc.Mat:
    """From the traces to ∫ λᵥ times the lifted gradient of ê, in rows (cell, v, j)."""
    geometry = kinematics.model.geometry
    dim = kinematics.model.dim
    roots = np.sqrt(kinematics.model.body.volumes[: geometry.num_owned]).repeat((dim + 1) * dim)
    return sparse.scale_rows(kinematics.cell_gradient.matrix, roots)


def _on_moments(model: Model, tensors: Table, size: int) -> Operator:
    """From the moments of a linear field with `size` components to those of a tensor times it."""
    dim = model.dim
    matrices = tensors.mapped(lambda rows: rows.reshape(-1, dim, size))
    kinds = tensors.kinds[: model.geometry.num_owned]
    if tensors.at_points is None:
        return Blocks(model.comm, matrices.rows, kinds.repeat(dim + 1))
    # For the row r, the tensor takes the entry b at the vertex w to the entry a at v.
    inverse_mass = np.linalg.inv(linear_mass(dim))
    tables = np.einsum("rvaub,uw->rvawb", matrices.weighted_masses(dim), inverse_mass)
    return Blocks(model.comm, tables.reshape(-1, (dim + 1) * dim, (dim + 1) * size), kinds)


def _flexoelectric_cells(kinematics: Kinematics, corners: Corners, flexo: Table) -> Operator:
    """From Γ at the vertices to the moments of f ⋮ ∇e, with the jumps inside regions lifted."""
    model = kinematics.model
    dim = model.dim
    columns, values = _lifted_derivatives(kinematics, corners)
    count = len(corners.cells)
    if flexo.at_points is not None:
        stencils = (columns[:, None, None], np.moveaxis(values, 3, 2))
        slopes = CompiledComponentwise(sparse.from_stencils(model.comm, count, *stencils), dim**2)
        return _on_moments(model, flexo.mapped(lambda f: np.moveaxis(f, 4, 2)), dim**3) @ slopes
    # For a uniform f that is the divergence of f_lijk e_ij, which has far fewer components than ∇e.
    tables = np.moveaxis(flexo.rows, 4, 1).reshape(-1, dim**2, dim**2)
    products = Blocks(model.comm, tables, flexo.kinds[corners.cells])
    width = columns.shape[1] * dim
    spread = (dim * columns[..., None] + np.arange(dim)).reshape(-1, 1, width)
    matrix = sparse.from_stencils(
        model.comm, dim * count, spread, values.reshape(-1, dim + 1, width)
    )
    return CompiledComponentwise(matrix, dim) @ products


def _lifted_derivatives(kinematics: Kinematics, corners: Corners) -> tuple[Ints, Floats]:
    """The stencils of ∫ λᵥ ∂ₖy - Σ ∫_F λᵥ [y] nₖ/2 over the facets with one slot.

    Returns:
        The corners that each owned cell needs y at, and their weights, as [cell, v, corner, k].
    """
    model = kinematics.model
    geometry = model.geometry
    dim = model.dim
    count = model.geometry.num_owned
    is_plain = ~geometry.is_exterior & (model.nodes.partners[:count] == 0)
    normals = (is_plain * geometry.areas[:count] / 2)[..., None] * geometry.normals[:count]
    # c: cell, f: facet, v and w: vertices, k: direction.
    of_others = np.einsum("fvw,cfk->cvfwk", facet_masses(dim), normals)
    volumes = model.body.volumes[:count] * kinematics.lifting.easing
    of_own = (volumes[:, None, None] / (dim + 1) * geometry.gradients[:count])[:, None]
    values = np.concatenate([(of_own - of_others.sum(axis=2))[:, :, None], of_others], axis=2)
    columns = np.hstack([corners.own[:, None], corners.across])
    width = (dim + 2) * (dim + 1)
    return columns.reshape(count, width), values.reshape(count, dim + 1, width, dim)

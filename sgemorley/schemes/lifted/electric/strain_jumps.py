"""The flexoelectric facet term -(G n, [e])_F on interfaces and walls: see `polarization`.

On an interface each side takes the part of the jump that lies in its own layer. On a wall the jump
is the gradient less its prescribed value, in the prescribed parts only. A free face has no term.

In the products here, f and s number facets, v and w vertices, and the other letters directions. The
direction l is that of the polarization.
"""

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.arrays import Floats, Ints, diagonal_sums, outer
from sgemorley.mesh.fields import lagrange_basis, quadratic_gradients
from sgemorley.mesh.geometry import Geometry
from sgemorley.mesh.shape.shape import facet_edges
from sgemorley.model.model import Model
from sgemorley.schemes.lifted.electric.corners import Corners
from sgemorley.schemes.lifted.kinematics.maps import Kinematics
from sgemorley.schemes.lifted.terms.springs import Springs


def facet_masses(dim: int) -> Floats:
    """The mean of λᵥ λ_w on each facet f, as [f, v, w]."""
    on_facet = 1 - np.eye(dim + 1)
    return outer(on_facet) * (1 + np.eye(dim + 1)) / (dim * (dim + 1))


def interface_jumps(springs: Springs, corners: Corners) -> PETSc.Mat:
    """From Γ at the corners to the moments of the polarization."""
    model = springs.model
    dim = model.dim
    geometry = model.geometry
    inner = ~springs.on_wall
    shares = springs.shares()[:, inner]
    sprung = springs.cells[inner], springs.sides[inner]
    # Where there is no spring, the other side is classical and takes all of the jump.
    by_side = np.zeros((*geometry.facets.shape, dim, dim))
    by_side[sprung] = shares[1]
    by_side = geometry.across(by_side)
    by_side[sprung] = shares[0]
    cells, sides = facets = np.nonzero(by_side[: geometry.num_owned].any(axis=(2, 3)))
    n = geometry.normals[facets]
    share = by_side[facets]
    flux = _normal_flexo(model, cells, sides)

    # A jump of the strain is sym(a ⊗ n), with the kink a = 2εn - (n·εn) n, and a tangential part.
    on_kink = np.einsum("slab,sb,sap->slp", flux, n, share)
    tables = 2 * on_kink[..., None] * n[:, None, None]
    tables -= (on_kink @ n[..., None])[..., None] * outer(n)[:, None]
    flat = (np.eye(dim) - outer(n))[:, None]
    tables += (
        diagonal_sums(flat @ share[:, None])[..., None, None] / (dim - 1) * (flat @ flux @ flat)
    )
    values = _facet_integrals(geometry, cells, sides, (tables + tables.swapaxes(2, 3)) / 2)
    both = np.array([corners.own[cells], corners.across[facets]])
    return _on_gradients(geometry, len(corners.cells), cells, both, np.array([-values, values]))


class WallJumps:
    """The boundary's facet term, with the projectors U and N on the held parts of u and of ∂ₙu.

    With Γ the lifted gradient, Γ̄ its mean on the facet and T = I - n ⊗ n, the jump is

        (N Γn - g′) ⊗ n + U (Γ - Γ̄) T + (Γ̄n) ⊗ ∇ₜδ - ∇ₜg.

    The ridges already hold the mean of ΓT, so the last two terms count less their means. δ is the
    distance of the true wall.

    Attributes:
        of_vertices, of_slots: From Γ at the vertices and in the slots, to the moments of P.
    """

    def __init__(self, kinematics: Kinematics, corners: Corners):
        self._model = model = kinematics.model
        geometry = model.geometry
        boundary = model.boundary
        supports = model.supports
        dim = model.dim
        cells = boundary.cells
        sides = boundary.sides
        n = boundary.normals
        self._flux = _normal_flexo(model, cells, sides)
        self._flat = np.eye(dim) - outer(n)
        # The tables act on Γ_ij, and are indexed [facet, l, j, i].
        across = outer(n)[:, None] @ self._flux @ supports.held_derivatives[:, None]
        along = self._flat[:, None] @ self._flux @ supports.held_values[:, None]
        on_gradients = -_facet_integrals(geometry, cells, sides, across + along)
        on_slots = _facet_integrals(geometry, cells, sides, along).sum(axis=3)
        bends = self._varying_gradients(self._distances())[..., 0]
        on_slots -= np.einsum(
            "fvw,fwb,flib,fj->fvlji", self._masses(), bends, self._flux, n, optimize=True
        )
        self._on_uniform = on_gradients.sum(axis=3) + on_slots

        self.of_vertices = _on_gradients(
            geometry, len(corners.cells), cells, corners.own[cells], on_gradients
        )
        lifting = kinematics.lifting
        components = np.arange(dim * dim).reshape(dim, dim)
        columns = dim * dim * lifting.slots[cells, sides].reshape(-1, 1, 1, 1, 1) + components
        shape = (lifting.slots.size * dim, lifting.num_slots * dim * dim)
        rows = _rows(dim, cells)[..., None, None]
        self.of_slots = sparse.from_entries(model.comm, shape, rows, columns, on_slots)

    def of_data(self) -> Floats:
        """The moments that the prescribed values add, (cells, d + 1, d)."""
        model = self._model
        boundary = self._model.boundary
        dim = self._model.dim
        offsets = self._distances() * boundary.normals[:, None]
        fits = np.array([np.linalg.pinv(lagrange_basis(2, own), 1e-10) for own in boundary.points])
        slopes = self._varying_gradients(
            fits[boundary.sides] @ model.supports.facet_values(offsets)
        )
        moments = np.einsum("fvw,fwji,flij->fvl", self._masses(), slopes, self._flux, optimize=True)
        tests = (boundary.points.transpose(0, 2, 1) * boundary.weights)[boundary.sides]
        derivatives = boundary.areas[:, None, None] * (tests @ model.supports.facet_derivatives())
        moments += np.einsum(
            "fvi,flij,fj->fvl", derivatives, self._flux, boundary.normals, optimize=True
        )
        result = np.zeros((model.geometry.num_owned, dim + 1, dim))
        np.add.at(result, boundary.cells, moments)
        return result

    def double_forces(self, slopes: Floats) -> Floats:
        """What the term does on a uniform Γ_ij, as [facet, j, i], from ∇φ at the vertices."""
        return np.einsum("fvl,fvlji->fji", slopes[self._model.boundary.cells], self._on_uniform)

    def _masses(self) -> Floats:
        boundary = self._model.boundary
        return boundary.areas[:, None, None] * facet_masses(self._model.dim)[boundary.sides]

    def _distances(self) -> Floats:
        """δ at the Lagrange points, (facets, points, 1). It is zero unless all of u is held."""
        model = self._model
        boundary = self._model.boundary
        dim = self._model.dim
        heights = model.shape.heights(boundary.cells, boundary.sides, boundary.normals)
        heights *= diagonal_sums(model.supports.held_values)[:, None] > dim - 0.5
        values = np.zeros((len(boundary), (dim + 1) * (dim + 2) // 2))
        np.put_along_axis(values, dim + 1 + facet_edges(dim)[boundary.sides], heights, axis=1)
        return values[..., None]

    def _varying_gradients(self, values: Floats) -> Floats:
        """∇ₜ of a quadratic less its facet mean, as [facet, vertex, j, component]."""
        boundary = self._model.boundary
        dim = self._model.dim
        slopes = (
            quadratic_gradients(self._model.geometry.gradients[boundary.cells]) @ values[:, None]
        )
        means = np.einsum("fv,fv...->f...", (1 - np.eye(dim + 1))[boundary.sides] / dim, slopes)
        return self._flat[:, None] @ (slopes - means[:, None])


def _normal_flexo(model: Model, cells: Ints, sides: Ints) -> Floats:
    """f_lijk nₖ on some facets, as [facet, l, i, j]."""
    assert model.materials.electric is not None
    flexo = model.materials.electric.flexo.in_dimension(model.dim).of(cells)
    return np.einsum("slijk,sk->slij", flexo, model.geometry.normals[cells, sides])


def _facet_integrals(geometry: Geometry, cells: Ints, sides: Ints, tables: Floats) -> Floats:
    """∫_F λᵥ λ_w times the tables, as [facet, v, l, w, j, i]."""
    masses = geometry.areas[cells, sides, None, None] * facet_masses(geometry.dim)[sides]
    return np.einsum("svw,slji->svlwji", masses, tables)


def _rows(dim: int, cells: Ints) -> Ints:
    return (dim + 1) * dim * cells[:, None, None] + np.arange((dim + 1) * dim).reshape(-1, dim)


def _on_gradients(
    geometry: Geometry, count: int, cells: Ints, corners: Ints, values: Floats
) -> PETSc.Mat:
    """The matrix with facet integrals in the cells' rows, and on some of `count` owned corners."""
    dim = geometry.dim
    height = geometry.num_owned * (dim + 1) * dim
    components = np.arange(dim * dim).reshape(dim, dim)
    columns = dim * dim * corners[..., None, None, :, None, None] + components
    rows = _rows(dim, cells)[..., None, None, None]
    return sparse.from_entries(geometry.comm, (height, count * dim * dim), rows, columns, values)

"""The load cases of a unit cell, and the effective tensors that follow from them.

⟨·⟩ integrates over the solid and divides by the whole cell's volume, and c is the local stiffness.
For each unit mean strain E, the periodic displacement χ makes the energy least. It gives

    L = E + ε(χ),    σ = c : L,    C : E = ⟨σ⟩.

For each unit gradient K = E ⊗ eₖ, with p = sym(χ ⊗ eₖ), a periodic ψ with q = ε(ψ) solves

    ⟨(p + q) : c : ε(v)⟩ = ⟨(σ eₖ - w ⟨σ⟩ eₖ)·v⟩,    w = 1/(solid fraction).

So -p is an eigenstrain, and σ eₖ a body force whose resultant is taken away. With y counted
from the cell's centre and M = yₖ L + p + q,

    G = ⟨L : c : M⟩,    D = ⟨M : c : M⟩ - C ⊗ Σ aᵢ ⊗ aᵢ/12,    D∞ = ⟨p : c : p⟩ - ⟨q : c : q⟩.

Strains are counted in the orthonormal basis of `laws.tensors.strain_basis`. Its deviators have no
trace, so a nearly incompressible cell loses none of its shear stiffness to round-off.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.laws.tensors import strain_basis
from sgemorley.mesh.fields import at_vertices, lagrange_basis
from sgemorley.mesh.quadrature import simplex_rule
from sgemorley.model.model import Model
from sgemorley.parallel import total
from sgemorley.schemes.lifted.recovery.fields import Response

Solve = Callable[[Floats, Floats | None], Response]  # see loading.inner_loading
_CHUNK = 4096  # cells at a time, since all 18 cases at all points would take much memory


class SecondOrder(NamedTuple):
    """Matrices on the basis of strains, and on that basis times the directions k."""

    G: Floats
    D: Floats
    D_long_wave: Floats


class CellProblems:
    """Solves the first-order cases at once, and the second-order ones on request.

    Attributes:
        stresses: ⟨σ⟩ for each strain of the basis, with three rows and columns.
        C: As a matrix on that basis.
    """

    def __init__(self, model: Model, solve: Solve):
        self._model, self._solve, self._basis = model, solve, strain_basis(model.dim)
        self._volume = abs(np.linalg.det(model.geometry.lattice))
        self._first = [self._under(strain) for strain in self._basis]
        self.stresses = np.array([case.stress_integral for case in self._first]) / self._volume
        self.C = _symmetric(np.tensordot(self._basis, self.stresses, ((1, 2), (1, 2))))

    def normal_stiffness(self) -> float:
        """C_zzzz of a plane cell."""
        return float(self._under(np.diag([0.0, 0, 1])).stress_integral[2, 2] / self._volume)

    def second_order(self, centre: Floats) -> SecondOrder:
        """G, D and D∞."""
        geometry, dim, count = self._model.geometry, self._model.dim, len(self._basis)
        shifted, second = self._shifted_strains(), []
        for case, own in zip(self._first, shifted, strict=True):
            for k in range(dim):
                force = at_vertices(case.stress[..., :dim, k])
                found = self._solve(-np.tensordot(own[:, :, k], self._basis, 1), force)
                second.append(self._on_basis(found))
        p = shifted.transpose(1, 2, 4, 0, 3).reshape(*shifted.shape[1:3], count, count * dim)
        q, stresses = np.stack(second, axis=-1)
        L, sigma = np.stack([self._on_basis(case) for case in self._first], axis=-1)
        L += np.eye(count)

        # The fields are linear on each cell, but for their products with y.
        points, weights = simplex_rule(dim, 4)
        whole = np.zeros((count * (1 + dim),) * 2)
        long_wave = np.zeros((count * dim,) * 2)
        for start in range(0, geometry.num_owned, _CHUNK):
            cells = slice(start, min(start + _CHUNK, geometry.num_owned))
            y = points @ geometry.corners[cells] - centre
            shares = geometry.volumes[cells, None] * weights / self._volume
            strains = _with_gradients(points, y, L[cells], p[cells] + q[cells])
            whole += _products(
                shares, strains, _with_gradients(points, y, sigma[cells], stresses[cells])
            )
            # p : c : p - q : c : q = (p - q) : c : (p + q)
            factors = (_at(points, field) for field in (p[cells] - q[cells], stresses[cells]))
            long_wave += _products(shares, *factors)
        whole, long_wave = (_symmetric(total(geometry.comm, a)) for a in (whole, long_wave))
        # This C comes of the same fields as the first term, so their errors cancel in part.
        spread = np.kron(whole[:count, :count], geometry.lattice.T @ geometry.lattice / 12)
        return SecondOrder(whole[:count, count:], whole[count:, count:] - spread, long_wave)

    def _under(self, strain: Floats) -> Response:
        shape = (*self._model.geometry.facets.shape, 3, 3)
        return self._solve(np.broadcast_to(-strain, shape), None)

    def _on_basis(self, case: Response) -> Floats:
        """The strain and the stress at the cells' vertices, (2, cells, d + 1, basis)."""
        fields = (case.strain, case.stress)
        return np.array(
            [at_vertices(np.tensordot(f, self._basis, ((2, 3), (1, 2)))) for f in fields]
        )

    def _shifted_strains(self) -> Floats:
        """p, projected on the linear fields, (cases, cells, d + 1, k, basis)."""
        dim = self._model.dim
        points, weights = simplex_rule(dim, 3)
        tests = points.T * weights
        projection = np.linalg.solve(tests @ points, tests @ lagrange_basis(2, points))
        chi = projection @ np.array([case.displacement for case in self._first])
        return np.tensordot(chi, self._basis[:, :dim, :dim].transpose(1, 2, 0), 1)


def _at(points: Floats, values: Floats) -> Floats:
    """A linear field at barycentric points, from its values at the vertices."""
    flat = points @ values.reshape(*values.shape[:2], -1)
    return flat.reshape(*flat.shape[:2], *values.shape[2:])


def _with_gradients(points: Floats, y: Floats, first: Floats, second: Floats) -> Floats:
    """The first-order cases, followed by yₖ × first + second, (cells, points, basis, cases)."""
    first, second = _at(points, first), _at(points, second)
    moved = first[..., None] * y[:, :, None, None]
    return np.concatenate([first, moved.reshape(second.shape) + second], axis=-1)


def _products(shares: Floats, strains: Floats, stresses: Floats) -> Floats:
    """Σ share × strain : stress, for each pair of cases."""
    return np.tensordot(shares[..., None, None] * strains, stresses, ((0, 1, 2), (0, 1, 2)))


def _symmetric(matrix: Floats) -> Floats:
    return (matrix + matrix.T) / 2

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

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sgemorley.arrays import Floats, Mask
from sgemorley.laws.tensors import strain_basis
from sgemorley.mesh.fields import at_vertices, lagrange_basis
from sgemorley.mesh.quadrature import simplex_rule
from sgemorley.model.model import Model
from sgemorley.parallel import largest, total
from sgemorley.schemes.lifted.recovery.fields import Response

Solve = Callable[[Floats, Floats | None], Response]  # see loading.inner_loading
_CHUNK = 4096  # cells at a time, since all 18 cases at all points would take much memory
_SOFT = 0.05  # a filler's shear modulus is below this fraction of the largest
_IDLE = 0.2  # and its stress is below this fraction of the mean
_NOTICEABLE = 0.1  # of C ⊗ Σ aᵢ ⊗ aᵢ/12, which is the natural size of D


class SecondOrder(NamedTuple):
    """G, D and D∞ as matrices on the basis of strains, and on its products with directions."""

    G: Floats
    D: Floats
    D_long_wave: Floats


class CellProblems:
    """A cell's load cases. The first-order ones are solved at once, and the rest on request.

    Attributes:
        stresses: ⟨σ⟩ for each strain of the basis, with three rows and columns.
        C: The stiffness, as a matrix on the basis of strains.
    """

    def __init__(self, model: Model, solve: Solve):
        self._model = model
        self._solve = solve
        self._basis = strain_basis(model.dim)
        self._volume = abs(np.linalg.det(model.geometry.lattice))
        self._first = [self._under(strain) for strain in self._basis]
        self.stresses = np.array([case.stress_integral for case in self._first]) / self._volume
        self.C = _symmetric(np.tensordot(self._basis, self.stresses, ((1, 2), (1, 2))))

    def normal_stiffness(self) -> float:
        """C_zzzz of a plane cell."""
        return float(self._under(np.diag([0.0, 0, 1])).stress_integral[2, 2] / self._volume)

    def second_order(self, centre: Floats) -> SecondOrder:
        """G, D and D∞."""
        geometry = self._model.geometry
        dim = self._model.dim
        count = len(self._basis)
        shifted = self._shifted_strains()
        second = []
        for case, own in zip(self._first, shifted, strict=True):
            for k in range(dim):
                force = at_vertices(case.stress[..., :dim, k])
                found = self._solve(-np.tensordot(own[:, :, k], self._basis, 1), force)
                second.append(self._on_basis(found))
        # From here on, the axes are the cell, its vertex, the basis of strains and the case.
        p = shifted.transpose(1, 2, 4, 0, 3).reshape(*shifted.shape[1:3], count, count * dim)
        q, stresses = np.stack(second, axis=-1)
        L, sigma = np.stack([self._on_basis(case) for case in self._first], axis=-1)
        L += np.eye(count)
        is_filler = self._fillers(sigma).repeat(dim, axis=1)

        body = self._model.body
        fields = (p, q, stresses, L, sigma, geometry.corners)
        p, q, stresses, L, sigma, corners = map(body.at_true_vertices, fields)

        # The fields are linear on each cell, but for their products with y.
        points, weights = simplex_rule(dim, 4)
        whole = np.zeros((count * (1 + dim),) * 2)
        long_wave = np.zeros((count * dim,) * 2)
        in_fillers = np.zeros(count * dim)
        for start in range(0, geometry.num_owned, _CHUNK):
            cells = slice(start, min(start + _CHUNK, geometry.num_owned))
            y = points @ corners[cells] - centre
            shares = body.volumes[cells, None] * weights / self._volume
            strains = _with_gradients(points, y, L[cells], p[cells] + q[cells])
            all_stresses = _with_gradients(points, y, sigma[cells], stresses[cells])
            whole += _products(shares, strains, all_stresses)
            # p : c : p - q : c : q = (p - q) : c : (p + q)
            second_stresses = _at(points, stresses[cells])
            long_wave += _products(shares, _at(points, p[cells] - q[cells]), second_stresses)
            densities = np.sum(_at(points, p[cells] + q[cells]) * second_stresses, axis=2)
            in_fillers += np.sum(shares[..., None] * densities * is_filler[cells, None], (0, 1))
        whole = _symmetric(total(geometry.comm, whole))
        long_wave = _symmetric(total(geometry.comm, long_wave))
        # This C comes of the same fields as the first term, so their errors cancel in part.
        spread = np.kron(whole[:count, :count], geometry.lattice.T @ geometry.lattice / 12)
        _warn_of_fillers(total(geometry.comm, in_fillers) / np.diag(spread))
        return SecondOrder(whole[:count, count:], whole[count:, count:] - spread, long_wave)

    def _fillers(self, sigma: Floats) -> Mask:
        """Which cells are soft and carry little of each first-order case, (cells, cases)."""
        mu = self._model.materials.mu
        is_soft = mu < _SOFT * largest(self._model.comm, mu)
        own = np.linalg.norm(sigma.mean(axis=1), axis=1)
        return is_soft[: len(own), None] & (own < _IDLE * np.linalg.norm(self.C, axis=0))

    def _under(self, strain: Floats) -> Response:
        """The periodic response to a mean strain."""
        shape = (*self._model.geometry.facets.shape, 3, 3)
        return self._solve(np.broadcast_to(-strain, shape), None)

    def _on_basis(self, case: Response) -> Floats:
        """The strain and the stress at the cells' vertices, (2, cells, d + 1, basis)."""
        fields = (case.strain, case.stress)
        return np.array(
            [at_vertices(np.tensordot(f, self._basis, ((2, 3), (1, 2)))) for f in fields]
        )

    def _shifted_strains(self) -> Floats:
        """The strains p, projected on the linear fields, (cases, cells, d + 1, k, basis)."""
        dim = self._model.dim
        points, weights = simplex_rule(dim, 3)
        tests = points.T * weights
        projection = np.linalg.solve(tests @ points, tests @ lagrange_basis(2, points))
        chi = projection @ np.array([case.displacement for case in self._first])
        return np.tensordot(chi, self._basis[:, :dim, :dim].transpose(1, 2, 0), 1)


def _warn_of_fillers(shares: Floats) -> None:
    """Warn if D rests on the choice that the load w ⟨σ⟩ eₖ acts on all phases alike."""
    if shares.max() > _NOTICEABLE:
        warnings.warn(
            "A very soft phase carries almost no stress, but takes its share of the body force "
            f"that balances a strain gradient. That adds {shares.max():.3g} times C a²/12 to D, "
            "for a cell of size a. If the phase stands for a void, leave it unmeshed. Otherwise "
            "trust D only for loads that act on all phases alike.",
            stacklevel=2,
        )


def _at(points: Floats, values: Floats) -> Floats:
    """A linear field at barycentric points, from its values at the vertices."""
    flat = points @ values.reshape(*values.shape[:2], -1)
    return flat.reshape(*flat.shape[:2], *values.shape[2:])


def _with_gradients(points: Floats, y: Floats, first: Floats, second: Floats) -> Floats:
    """The first-order cases, followed by yₖ × first + second, (cells, points, basis, cases)."""
    first = _at(points, first)
    second = _at(points, second)
    moved = first[..., None] * y[:, :, None, None]
    return np.concatenate([first, moved.reshape(second.shape) + second], axis=-1)


def _products(shares: Floats, strains: Floats, stresses: Floats) -> Floats:
    """Σ share × strain : stress, for each pair of cases."""
    return np.tensordot(shares[..., None, None] * strains, stresses, ((0, 1, 2), (0, 1, 2)))


def _symmetric(matrix: Floats) -> Floats:
    return (matrix + matrix.T) / 2

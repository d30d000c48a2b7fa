"""Bonded rings in plane strain under one Fourier mode, solved along the radius by Ritz's method.

The displacement is (u_r, u_t) = Re((U(r), V(r)) exp(i m t)), with polynomials of high degree in
each ring. Nothing here uses the package's elements.
"""

import numpy as np
import scipy.linalg
from numpy.polynomial import legendre

DEGREE = 28


class Rings:
    """`inner` and `outer` give U, V, dU or dV on those faces, or the tractions tr and tt."""

    def __init__(self, radii, materials, m, inner, outer):
        self.radii, self.materials, self.m = np.array(radii, float), materials, m
        x, weights = legendre.leggauss(2 * DEGREE)
        blocks = []
        for ring, material in enumerate(materials):
            a, b = self.radii[ring : ring + 2]
            r = a + (b - a) * (x + 1) / 2
            strain, *slopes = self._strains(ring, r)
            parts = [strain, *(material.iota * slope for slope in slopes)]
            blocks.append(
                sum(
                    np.einsum(
                        "q,iqa,ij,jqb->ab",
                        weights * r * (b - a) / 2,
                        e.conj(),
                        law(material),
                        e,
                        optimize=True,
                    )
                    for e in parts
                )
            )
        matrix = scipy.linalg.block_diag(*blocks)
        rows, values, force = [], [], np.zeros(len(matrix), complex)
        for ring, radius, given in ((0, radii[0], inner), (len(materials) - 1, radii[-1], outer)):
            for name, value in given.items():
                row = self._row(ring, radius, name.replace("tr", "U").replace("tt", "V"))
                if name[0] == "t":
                    force += radius * value * row
                else:
                    rows.append(row), values.append(value)
        for ring in range(1, len(materials)):
            bonded = materials[ring - 1].iota > 0 and materials[ring].iota > 0
            for name in ("U", "V", "dU", "dV")[: 4 if bonded else 2]:
                rows.append(
                    self._row(ring, radii[ring], name) - self._row(ring - 1, radii[ring], name)
                )
                values.append(0)
        scales = np.diag(matrix).real.clip(1e-12 * np.abs(matrix).max()) ** -0.5
        rows = np.reshape(rows, (-1, len(scales))) * scales
        sizes = np.linalg.norm(rows, axis=1)
        free = scipy.linalg.null_space(rows / sizes[:, None]) * scales[:, None]
        lift = scales * np.linalg.lstsq(rows / sizes[:, None], np.array(values, complex) / sizes)[0]
        solution = lift + free @ np.linalg.solve(
            free.T @ matrix @ free, free.T @ (force - matrix @ lift)
        )
        self.energy = (solution.conj() @ matrix @ solution).real * (np.pi if m == 0 else np.pi / 2)
        self._free, self._matrix = free, matrix
        self._coefficients = solution.reshape(len(materials), -1)

    def stress(self, points, rings=None):
        """σ, (n, 2, 2). Each ring's solution goes on smoothly beyond its faces."""
        r, t = np.hypot(*points.T), np.arctan2(*points.T[::-1])
        rings = np.searchsorted(self.radii[1:-1], r) if rings is None else rings
        polar = np.zeros((3, len(r)))
        for ring, material in enumerate(self.materials):
            own = rings == ring
            strain = self._strains(ring, r[own])[0] @ self._coefficients[ring]
            polar[:, own] = (law(material) @ strain * np.exp(1j * self.m * t[own])).real
        frame = np.array([[np.cos(t), np.sin(t)], [-np.sin(t), np.cos(t)]])
        tensor = np.array([[polar[0], polar[2] / 2], [polar[2] / 2, polar[1]]])
        return np.einsum("ain,abn,bjn->nij", frame, tensor, frame)

    def lowest_frequency(self):
        """Of a single ring with unit density."""
        (a, b), (x, weights) = self.radii, legendre.leggauss(2 * DEGREE)
        r = a + (b - a) * (x + 1) / 2
        basis = self._basis(0, r, 0) @ self._free
        mass = np.einsum("q,iqa,iqb->ab", weights * r * (b - a) / 2, basis, basis)
        stiffness = self._free.T @ self._matrix @ self._free
        return scipy.linalg.eigvalsh(mass, stiffness)[-1] ** -0.5 / (2 * np.pi)

    def _basis(self, ring, r, order):
        """That derivative of U and of V for each coefficient, (2, points, coefficients)."""
        a, b = self.radii[ring : ring + 2]
        derived = legendre.legder(np.eye(DEGREE + 1), order, 2 / (b - a))
        values = (
            legendre.legvander(2 * (np.atleast_1d(r) - a) / (b - a) - 1, DEGREE - order) @ derived
        )
        return np.array([np.hstack([values, 0 * values]), np.hstack([0 * values, values])])

    def _row(self, ring, radius, name):
        own = self._basis(ring, radius, len(name) - 1)["UV".index(name[-1]), 0]
        return np.kron(np.eye(len(self.materials))[ring], own)

    def _strains(self, ring, radii):
        """(ε_rr, ε_tt, ε_rt), and its derivatives along e_r and e_t."""
        (U, V), (dU, dV), (ddU, ddV) = (self._basis(ring, radii, order) for order in range(3))
        r, k = radii[:, None], 1j * self.m
        rr, tt, rt = dU, (U + k * V) / r, (dV + (k * U - V) / r) / 2
        along = [ddU, (dU + k * dV - tt) / r, (ddV + (k * dU - dV) / r - (k * U - V) / r**2) / 2]
        around = [k * rr - 2 * rt, k * tt + 2 * rt, k * rt + rr - tt]
        return np.array([rr, tt, rt]), np.array(along), np.array(around) / r


def law(material):
    """The energy's matrix on (ε_rr, ε_tt, ε_rt)."""
    return material.mu * np.diag([2, 2, 4]) + material.lmbda * np.outer([1, 1, 0], [1, 1, 0])

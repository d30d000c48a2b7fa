"""Closed-form solutions for the tests. docs/verification.md derives them."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ive, kve

import sgemorley as sge


@dataclass
class Radial:
    """The displacement u(r) e_r of concentric layers in d = 2 (plane strain) or 3 dimensions.

    In each layer u = A r + B r¹⁻ᵈ + r^(1 - d/2) [C I_{d/2}(r/ι) + D K_{d/2}(r/ι)], without B and D
    if the layer holds the centre. The constants follow from the conditions on its faces.

    Args:
        dim: 2 for a tube or fibre, 3 for a sphere.
        radii: The radii that bound the layers, from the inside out. The first may be 0.
        materials: One material for each layer.
        inner_pressure, outer_pressure: The loads. There is no double traction.
    """

    dim: int
    radii: list[float]
    materials: list[sge.Material]
    inner_pressure: float = 0.0
    outer_pressure: float = 0.0

    def __post_init__(self) -> None:
        last = len(self.materials) - 1
        rows = []
        values = []

        def require(
            value: float, name: str, r: float, layer: int, minus: int | None = None
        ) -> None:
            row = np.zeros((last + 1, 4))
            row[layer] = self._modes(layer, r)[name]
            if minus is not None:
                row[minus] = -self._modes(minus, r)[name]
            rows.append(row.ravel())
            values.append(value)

        for layer, r, pressure in (
            (0, self.radii[0], self.inner_pressure),
            (last, self.radii[-1], self.outer_pressure),
        ):
            if r > 0:
                require(-pressure, "traction", r, layer)
                require(0, "double traction", r, layer)
        for layer, r in enumerate(self.radii[1:-1]):
            require(0, "u", r, layer, layer + 1)
            require(0, "traction", r, layer, layer + 1)
            require(0, "double traction", r, layer, layer + 1)
            if self.materials[layer].iota > 0 and self.materials[layer + 1].iota > 0:
                require(0, "slope", r, layer, layer + 1)
        active = np.ones((last + 1, 4), dtype=bool)
        active[[material.iota == 0 for material in self.materials], 2:] = False
        active[0, 1::2] &= self.radii[0] > 0
        matrix = np.array(rows)[:, active.ravel()]
        kept = matrix.any(axis=1)  # classical layers have no double traction
        self._constants = np.zeros(active.shape)
        self._constants[active] = np.linalg.solve(matrix[kept], np.array(values)[kept])

    def displacement(self, r: np.ndarray) -> np.ndarray:
        """u(r)."""
        return self._evaluate("u", r)

    def hoop_stress(self, r: np.ndarray) -> np.ndarray:
        """σ_θθ = 2μ u/r + λ div u."""
        return self._evaluate("hoop", r)

    def radial_stress(self, r: np.ndarray) -> np.ndarray:
        """σ_rr = 2μ u' + λ div u."""
        return self._evaluate("radial", r)

    def _evaluate(self, name: str, radii: np.ndarray) -> np.ndarray:
        layers = np.searchsorted(self.radii[1:-1], radii)
        pairs = zip(layers, radii, strict=True)
        return np.array([self._modes(k, r)[name] @ self._constants[k] for k, r in pairs])

    def _modes(self, layer: int, r: float) -> dict[str, np.ndarray]:
        """Each quantity at r, for the four functions."""
        d = self.dim
        mu = self.materials[layer].mu
        lmbda = self.materials[layer].lmbda
        iota = self.materials[layer].iota
        u = np.array([r, r ** (1 - d), 0, 0])
        theta = np.array([d, 0.0, 0, 0])
        if iota > 0:
            # Scaled to be of order one at the face where each is largest.
            grow = np.exp((r - self.radii[layer + 1]) / iota) * r ** (1 - d / 2)
            decay = np.exp((self.radii[layer] - r) / iota) * r ** (1 - d / 2)
            u[2:] = grow * ive(d / 2, r / iota), decay * kve(d / 2, r / iota)
            theta[2:] = grow * ive(d / 2 - 1, r / iota), -decay * kve(d / 2 - 1, r / iota)
            theta[2:] /= iota
        # θ = div u has ι² θ' = u for the Bessel functions, and is constant for the others.
        layered = u * [0, 0, 1, 1]
        slope = theta - (d - 1) * u / r
        shear = (slope - u / r) / r
        radial = 2 * mu * slope + lmbda * theta
        double = (lmbda + 2 * mu) * layered - 2 * mu * iota**2 * (d - 1) * shear  # ι² σ_rr'
        hoop_double = lmbda * layered + 2 * mu * iota**2 * shear  # ι² σ_θθ'
        # σ_rr - ι² (Δσ)_rr is that of the classical functions: the Bessel ones have σ = ι² Δσ.
        total = radial * [1, 1, 0, 0]
        # On a curved face the double stress adds to the traction.
        traction = total + (d - 1) * hoop_double / r
        return {
            "u": u,
            "slope": slope,
            "radial": radial,
            "hoop": 2 * mu * u / r + lmbda * theta,
            "double traction": double,
            "traction": traction,
        }


def shear_layers(
    y: np.ndarray, heights: tuple[float, float], materials: list[sge.Material], traction: float
) -> np.ndarray:
    """u_x(y) in two bonded layers under shear, with u = 0 at y = 0 and no double traction.

    In each layer μ (u' - ι² u''') = τ, so u' = τ/μ + C cosh(s/ι), with s the distance from its
    free face. u' and μ ι² u'' are continuous at the interface.
    """
    mu, iota = np.array([(m.mu, m.iota) for m in materials]).T
    t = np.array(heights) / iota
    matching = [np.cosh(t) * [1, -1], mu * iota * np.sinh(t)]
    c = np.linalg.solve(matching, [traction / mu[1] - traction / mu[0], 0])
    low = np.minimum(y, heights[0])
    high = np.maximum(y - heights[0], 0)
    lower = traction * low / mu[0] + c[0] * iota[0] * np.sinh(low / iota[0])
    upper = traction * high / mu[1] + c[1] * iota[1] * (
        np.sinh(t[1]) - np.sinh(t[1] - high / iota[1])
    )
    return lower + upper

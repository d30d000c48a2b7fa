"""Exact solutions on the unit square and cube, for a clamped boundary.

`smooth` and `layer` are those of Li, Tian and Wang. Each is u = curl ψ with ψ = ∏ᵢ q(xᵢ), which
means (∂₂ψ, -∂₁ψ) in 2D and curl(ψ, ψ, ψ) in 3D. All derivatives are written out from those of q,
which keeps compilation short.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl.core.expr import Expr

from sgemorley.laws.graded import varying_constants
from sgemorley.laws.material import Material, check_material
from sgemorley.parallel import errors_on_every_rank

__all__ = ["Example", "layer", "pressure", "smooth"]

_Profile = Callable[[Expr, int], Expr]  # q(t, k) is the k-th derivative of q at t


@dataclass(frozen=True)
class Example:
    """A displacement u and the body force f = ι² div Δσ(u) - div σ(u), as UFL expressions."""

    u: Expr
    f: Expr


def smooth(mesh: Mesh, material: Material) -> Example:
    """The divergence-free field with q(t) = sin³(πt)."""
    _check(mesh, material)
    mu, iota = _constants(mesh, material.mu, material.iota)
    return _curl(_Product(mesh, _sine_cubed, iota), mu)


def layer(mesh: Mesh, material: Material) -> Example:
    """The divergence-free field with a boundary layer of thickness ι, for 0 < ι ≤ 1.

    q(t) = sin²(πt) - c [ι² (exp(-t/ι) + exp(-(1-t)/ι) - 1 - η) + ι (1 - η) t (1 - t)],
    with η = exp(-1/ι) and c = 2π² / (1 + η - 2ι (1 - η)).
    """
    _check(mesh, material, needs_length=True)
    decay = math.exp(-1 / material.iota)
    amplitude = 2 * math.pi**2 / (1 + decay - 2 * material.iota * (1 - decay))
    mu, iota, eta, c = _constants(mesh, material.mu, material.iota, decay, amplitude)

    def q(t: Expr, k: int) -> Expr:
        walls = (-1) ** k * ufl.exp(-t / iota) + ufl.exp(-(1 - t) / iota)
        parabola = (t * (1 - t), 1 - 2 * t, -2, 0)[min(k, 3)]
        offset = iota**2 * (1 + eta) if k == 0 else 0
        bracket = iota ** (2 - k) * walls - offset + iota * (1 - eta) * parabola
        return _sine_squared(t, k) - c * bracket

    return _curl(_Product(mesh, q, iota), mu)


def pressure(mesh: Mesh, material: Material) -> Example:
    """The field of `smooth` plus wᵢ = 10 i ∏ⱼ sin²(πxⱼ) / (1 + λ/μ), whose λ div u is near μ."""
    _check(mesh, material)
    size = 10 / (1 + material.lmbda / material.mu)
    mu, iota, size, bulk = _constants(
        mesh, material.mu, material.iota, size, material.lmbda + material.mu
    )
    curl = _curl(_Product(mesh, _sine_cubed, iota), mu)
    phi = _Product(mesh, _sine_squared, iota)
    axes = range(mesh.topology.dim)
    w = ufl.as_vector([(i + 1) * phi() for i in axes])
    # div σ(w) = μ Δw + (λ + μ) ∇ div w. Leaving the curl out keeps λ from multiplying round-off.
    f = [
        sum(mu * (i + 1) * phi.load(j, j) + bulk * (j + 1) * phi.load(i, j) for j in axes)
        for i in axes
    ]
    return Example(curl.u + size * w, curl.f + size * ufl.as_vector(f))


class _Product:
    """ψ = ∏ᵢ q(xᵢ). The arguments of its methods list the axes to differentiate along."""

    def __init__(self, mesh: Mesh, q: _Profile, iota: Expr):
        self._x = ufl.SpatialCoordinate(mesh)
        self._q = q
        self._iota = iota
        self.axes = range(mesh.topology.dim)

    def __call__(self, *along: int) -> Expr:
        return math.prod(self._q(self._x[i], along.count(i)) for i in self.axes)

    def load(self, *along: int) -> Expr:
        """(ι² Δ - 1) applied to a derivative of ψ."""
        return self._iota**2 * sum(self(*along, i, i) for i in self.axes) - self(*along)


def _curl(psi: _Product, mu: Expr) -> Example:
    def curl(derivative: Callable[[int], Expr]) -> Expr:
        if len(psi.axes) == 2:
            return ufl.as_vector([derivative(1), -derivative(0)])
        return ufl.as_vector([derivative((i + 1) % 3) - derivative((i + 2) % 3) for i in range(3)])

    # Without divergence, div σ(u) = μ Δu.
    return Example(curl(psi), mu * curl(lambda i: sum(psi.load(i, j, j) for j in psi.axes)))


def _cosine(frequency: int, t: Expr, k: int) -> Expr:
    """The k-th derivative of cos(frequency π t). The order k = -1 gives the antiderivative."""
    omega = frequency * math.pi
    sign = (1, -1, -1, 1)[k % 4]
    return sign * omega**k * (ufl.sin if k % 2 else ufl.cos)(omega * t)


def _sine_squared(t: Expr, k: int) -> Expr:
    """The k-th derivative of sin²(πt) = (1 - cos 2πt) / 2."""
    constant = 1 if k == 0 else 0
    return (constant - _cosine(2, t, k)) / 2


def _sine_cubed(t: Expr, k: int) -> Expr:
    """The k-th derivative of sin³(πt) = (3 sin πt - sin 3πt) / 4."""
    return 3 * math.pi / 4 * (_cosine(1, t, k - 1) - _cosine(3, t, k - 1))


def _constants(mesh: Mesh, *values: float) -> list[Expr]:
    """The values in one Constant. UFL orders several by name, which can force a recompile."""
    constant = fem.Constant(mesh, np.array(values, dtype=np.float64))
    return [constant[i] for i in range(len(values))]


def _check(mesh: Mesh, material: Material, needs_length: bool = False) -> None:
    if not isinstance(mesh, Mesh):
        raise ValueError(f"The examples take a DOLFINx Mesh, not {type(mesh).__name__}.")
    with errors_on_every_rank(mesh.comm):
        check_material(material)
        if varying_constants(material):
            raise ValueError("The examples need a Material whose constants are plain numbers.")
        if not isinstance(material, Material):
            raise ValueError(
                f"The examples are for Material, not {type(material).__name__}: their body forces "
                "hold for that law alone. Pass a Material."
            )
        if needs_length and not 0 < material.iota <= 1:
            raise ValueError(f"The layer example needs 0 < iota <= 1, not {material.iota:g}.")

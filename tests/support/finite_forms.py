"""Closed forms and beam theories for large deformation, buckling and pull-in."""

import numpy as np
from scipy.integrate import quad, solve_bvp
from scipy.optimize import brentq, minimize_scalar


def bending_stiffness(modulus, thickness, iota):
    """Of a beam per unit width, if its Poisson's ratio is zero."""
    return modulus * thickness * (thickness**2 / 12 + iota**2)


def elastica(force):
    """The tip's displacement and angle, for a cantilever with L = B = 1 under a dead force."""

    def slopes(_, y):  # of the angle θ, θ', and the position
        across = force[1] * np.cos(y[0]) - force[0] * np.sin(y[0])
        return np.array([y[1], -across, np.cos(y[0]), np.sin(y[0])])

    s = np.linspace(0, 1, 200)
    guess = np.array([1.8 * s * (2 - s), 3.6 * (1 - s), s / 2, s / 2])
    ends = lambda a, b: np.array([a[0], b[1], a[2], a[3]])  # noqa: E731
    found = solve_bvp(slopes, ends, s, guess, tol=1e-9, max_nodes=100_000)
    assert found.success
    angle, _, x, y = found.y[:, -1]
    return np.array([x - 1, y]), angle


def bridge_sag(load, length, bending, stretching):
    """The middle's deflection of a clamped von Kármán beam under a load per length."""

    def shape(tension):
        k = np.sqrt(tension / bending)
        half = length / 2
        slope = lambda x: load / tension * (half * np.sinh(k * x) / np.sinh(k * half) - x)  # noqa: E731
        return slope, load / tension * (half**2 / 2 - half / k * np.tanh(k * half / 2))

    def misfit(tension):
        lengthening = quad(lambda x: shape(tension)[0](x) ** 2, 0, length / 2)[0]
        return stretching * lengthening / length - tension

    return shape(brentq(misfit, 1e-2 * bending / length**2, 1e5 * bending / length**2))[1]


def clamped_frequency(tension):
    """ω of a clamped beam with L = B = ρA = 1 under an axial force."""

    def determinant(omega):  # of the symmetric mode cosh(a x), cos(b x)
        root = np.sqrt(tension**2 / 4 + omega**2)
        a = np.sqrt(root + tension / 2)
        b = np.sqrt(root - tension / 2)
        return a * np.tanh(a / 2) * np.cos(b / 2) + b * np.sin(b / 2)

    rayleigh = 22.3733 * np.sqrt(1 + tension / (4 * np.pi**2))
    return brentq(determinant, 0.85 * rayleigh, 1.05 * rayleigh)


def inflating_pressure(dim, stretch, outer, iota=0.0):
    """The pressure that stretches the unit bore of an incompressible tube or ball, for μ = 1."""

    def energy(bore):
        def density(R):
            hoop = (1 + (bore**dim - 1) / R**dim) ** (1 / dim)
            radial = hoop ** (1 - dim)
            slope = (radial - hoop) / R  # of the hoop stretch
            # The gradient of Green's strain has the radial derivatives, and the turning of the axes.
            of_radial = (radial**2 * (1 - dim) * slope / hoop) ** 2
            of_hoop = (dim - 1) * (hoop * slope) ** 2
            of_turning = 2 * (dim - 1) * ((radial**2 - hoop**2) / (2 * R)) ** 2
            classical = (radial**2 + (dim - 1) * hoop**2 - dim) / 2
            return (classical + iota**2 * (of_radial + of_hoop + of_turning)) * R ** (dim - 1)

        return quad(density, 1, outer, epsabs=1e-13)[0]

    return (energy(stretch + 1e-5) - energy(stretch - 1e-5)) / 2e-5 / stretch ** (dim - 1)


def pull_in():
    """The largest β for which w'''' = β/(1 - w)² has a solution on a cantilever with L = 1."""

    def load(tip):
        s = np.linspace(0, 1, 50)
        found = solve_bvp(
            lambda _, y, p: np.array([y[1], y[2], y[3], p[0] / (1 - y[0]) ** 2]),
            lambda a, b, _: np.array([a[0], a[1], b[2], b[3], b[0] - tip]),
            s,
            tip * np.array([s**2, 2 * s, 2 + 0 * s, 0 * s]),
            p=[1.0],
            tol=1e-9,
            max_nodes=100_000,
        )
        return found.p[0]

    return -minimize_scalar(lambda tip: -load(tip), bounds=(0.3, 0.6), method="bounded").fun


def arch_limits(rise, length, bending, stretching):
    """The limit loads q of a clamped arch with the shape (1 - cos kx) rise/2, under q cos kx.

    Here k = 2π/L, so the arch keeps its shape, and only its rise a changes.
    """
    k = 2 * np.pi / length
    a = np.linspace(rise, -rise, 200_001)
    compression = stretching * k**2 * (rise**2 - a**2) / 16
    loads = (bending * k**4 * (rise - a) + compression * k**2 * a) / 2
    turns = np.flatnonzero(np.diff(np.sign(np.diff(loads))))
    return loads[turns + 1]

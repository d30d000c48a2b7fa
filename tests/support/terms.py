"""Energies as a user would write them, and a small part to try them on."""

import numpy as np
import ufl
from meshing import distorted_box, plane

import sgemorley as sge


def one_length(mu, lmbda, iota, where=None):
    """The energy of sge.Material."""

    def term(f):
        def density(strain, trace):
            return mu * ufl.inner(strain, strain) + lmbda / 2 * ufl.inner(trace, trace)

        classical = density(f.strain, ufl.tr(f.strain))
        gradient = density(f.strain_gradient, ufl.grad(ufl.tr(f.strain)))
        return (classical + iota**2 * gradient) * f.dx(where)

    return term


def box(dim):
    return distorted_box(dim, 6 if dim == 2 else 2)


def bracket(dim):
    """Supports of three kinds, one of which moves, and a load."""
    wall = sge.Clamped(plane(0, 0), lambda x: 0.1 * x[:dim] * x[1])
    return [wall, sge.Symmetry(plane(1, 0)), sge.Traction(plane(0, 1), np.arange(1.0, dim + 1))]


def results(solution, dim):
    """All that a solution tells, as arrays."""
    points = np.random.default_rng(0).uniform(size=(12, dim))
    energy = solution.strain_energy
    return {
        "u": solution.displacement_at(points),
        "stress": solution.stress_at(points),
        "double stress": solution.double_stress_at(points),
        "energies": [energy.classical, energy.gradient, energy.total],
        "density": solution.maximum("energy_density").value,
        "work": solution.external_work,
        "reaction": solution.reaction(plane(0, 0)),
        "moment": solution.reaction_moment(plane(0, 0)),
        "estimate": solution.estimate().stress,
    }


def assert_alike(first, second, dim, tolerance=1e-10):
    for (name, found), expected in zip(
        results(first, dim).items(), results(second, dim).values(), strict=True
    ):
        assert np.abs(np.subtract(found, expected)).max() <= tolerance * np.abs(expected).max(), (
            name
        )

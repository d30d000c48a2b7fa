"""Curved parts as bare meshes, and the true error of a solution on them."""

import itertools

import numpy as np
from meshing import from_arrays
from rings import Rings

import sgemorley as sge
from sgemorley.mesh.fields import at_vertices
from sgemorley.mesh.quadrature import simplex_rule

EPOXY = (3e9, 0.3)


def ring_mesh(radii, around, layers, unit=1.0, twist=0.2):
    """Rings of `around` facets, with as many layers in each. The inner vertices are shaken."""
    steps = [np.geomspace(a, b, layers + 1)[:-1] for a, b in itertools.pairwise(radii)]
    r, count = np.append(steps, radii[-1]), layers * (len(radii) - 1)
    rng = np.random.default_rng(0)
    t = 2 * np.pi / around * (np.arange(around) + twist * rng.uniform(-1, 1, (count + 1, around)))
    points = unit * np.column_stack([(r[:, None] * f(t)).ravel() for f in (np.cos, np.sin)])
    i, j = np.indices((count, around)).reshape(2, -1)
    a, b = i * around + j, i * around + (j + 1) % around
    flip = ((i + j) % 2 == 0)[:, None]
    first = np.where(flip, np.c_[a, b, b + around], np.c_[a, b, a + around])
    second = np.where(flip, np.c_[a, b + around, a + around], np.c_[b, b + around, a + around])
    return from_arrays(points, np.vstack([first, second]))


def circle(radius):
    return lambda x: np.isclose(np.hypot(x[0], x[1]), radius, atol=0)


def polar(m, radial, tangential):
    """The field Re((radial e_r + tangential e_t) exp(i m t)), as a callable."""

    def field(x):
        t = np.arctan2(x[1], x[0])
        u, v = ((value * np.exp(1j * m * t)).real for value in (radial, tangential))
        return np.array([u * np.cos(t) - v * np.sin(t), u * np.sin(t) + v * np.cos(t), 0 * t])[:2]

    return field


def stress_error(solution, exact):
    """The relative L² error against `exact(points, regions)`."""
    geometry, owned = solution._domain.geometry, slice(solution._domain.geometry.num_owned)
    (points, weights), dim = simplex_rule(geometry.dim, 4), geometry.dim
    x = (points @ geometry.corners[owned]).reshape(-1, dim)
    right = exact(x, solution._body.regions[owned].repeat(len(points)))
    found = np.einsum("qv,cvij->cqij", points, at_vertices(solution._fields.stress[owned]))
    wrong = found[..., :dim, :dim].reshape(right.shape) - right
    weights = np.outer(geometry.volumes[owned], weights).ravel()
    sums = geometry.comm.allreduce(
        np.array([weights @ np.sum(s**2, (1, 2)) for s in (wrong, right)])
    )
    return np.sqrt(sums[0] / sums[1])


def twisted_ring(iota, unit=1e-6, wall=0.0, **options):
    """Held inside, where it may be moved as cos 2t, and sheared outside."""
    material = sge.Material.from_young(*EPOXY, iota * unit)
    m, U, V = (2, wall * unit, 0.5j * wall * unit) if wall else (0, 0, 0)
    inner = sge.Displacement(circle(unit), polar(m, U, V))
    bcs = [inner, sge.Traction(circle(2 * unit), polar(m, 0, 1e6j if m else 1e6))]
    exact = Rings([unit, 2 * unit], [material], m, {"U": U, "V": V}, {"tt": 1e6j if m else 1e6})
    return lambda mesh: sge.Problem(mesh, material, bcs=bcs, **options), exact


def glass_in_rubber(unit=1e-6, **options):
    """A free ring of glass in rubber, whose rim is moved as cos 2t."""
    laws = [sge.Material.from_young(E, nu, 0.4 * unit) for E, nu in ((70e9, 0.22), (3e6, 0.4999))]
    rim = {"U": 1e-3 * unit, "V": 0.5e-3j * unit}
    exact = Rings(unit * np.array([1, 1.5, 2.5]), laws, 2, {}, rim)
    regions = {
        lambda x: np.hypot(x[0], x[1]) < 1.5 * unit: laws[0],
        lambda x: np.hypot(x[0], x[1]) >= 1.5 * unit: laws[1],
    }
    bcs = [sge.Displacement(circle(2.5 * unit), polar(2, *rim.values()))]
    return lambda mesh: sge.Problem(mesh, regions, bcs=bcs, **options), exact

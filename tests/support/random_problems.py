"""Seeded problems on small distorted meshes, on which the two solvers must agree."""

import numpy as np
from meshing import distorted_box, plane

import sgemorley as sge


def random_law(rng, modulus):
    """An elastic law of any kind, from compressible to rubber, with or without a length."""
    lmbda = modulus * rng.choice([0.5, 1.5, 50, 5e3, 1e7])
    length = rng.choice([0, 0.01, 0.1, 0.5, 3])
    kind = rng.integers(6)
    if kind == 0:
        return sge.ModifiedCoupleStress(modulus, lmbda, length)
    if kind == 1:
        return sge.ModifiedStrainGradient(modulus, lmbda, length * rng.uniform(0.3, 1, 3))
    if kind == 2:
        root = rng.normal(size=(6, 9))
        return sge.Anisotropic(modulus * root @ root.T / 4, iota=length)
    return sge.Material(modulus, lmbda, length)


def random_dielectric(rng, modulus):
    """A piezoelectric law, which is also flexoelectric if it has a length."""
    length = rng.choice([0, 0.1, 0.5])
    law = sge.Material(modulus, modulus * rng.choice([1.5, 50, 5e3]), length)
    piezo = 0.3 * np.sqrt(modulus) * rng.normal(size=(3, 6))
    flexo = length * np.sqrt(modulus) * rng.uniform(-1, 1, 3) if length else None
    return sge.Dielectric(law, 1.0, piezo, flexo)


def random_region(rng, dim):
    """The marker of a ball, of a layer or of specks, which takes some cells and leaves some.

    Specks leave cells of one material that touch only at a vertex, as in a mesh of voxels.
    """
    kind = rng.random()
    if kind < 0.3:
        waves = 8 * rng.normal(size=(4, 3))
        return lambda x: np.sin(waves @ x).sum(axis=0) > 0
    if kind < 0.75:
        centre = np.pad(rng.uniform(0.3, 0.7, dim), (0, 3 - dim))
        radius = rng.uniform(0.3, 0.42)
        return lambda x: np.linalg.norm(x.T - centre, axis=1) < radius
    axis = rng.integers(dim)
    return lambda x: x[axis] < 0.5


def random_supports(rng, dim):
    """Supports that hold every rigid motion."""
    left = plane(0, 0)
    choices = [
        [sge.Clamped(left)],
        [sge.Displacement(left)],
        [sge.Displacement(left), sge.Displacement(plane(0, 1), 0.1 * rng.normal(size=dim))],
        [sge.Symmetry(plane(axis, 0)) for axis in range(dim)],
        [sge.Displacement(left), sge.Sliding(plane(1, 0))],
        [sge.Clamped()],
    ]
    return choices[rng.integers(len(choices))]


def random_problem(seed):
    """One material or two, with a contrast of up to 1e6. A fifth of the problems have a field."""
    rng = np.random.default_rng(seed)
    dim = rng.choice([2, 3])
    mesh = distorted_box(dim, rng.choice([8, 12, 16] if dim == 2 else [3, 4]), seed=seed)
    has_field = rng.random() < 0.2
    make_law = random_dielectric if has_field else random_law
    material = make_law(rng, 1.0)
    if rng.random() < 0.8:
        inside = random_region(rng, dim)
        contrast = 10.0 ** rng.choice([-6, -6, -4, -2, 0, 2, 4, 6, 6])
        material = {inside: make_law(rng, contrast), (lambda x: ~inside(x)): material}
    bcs = random_supports(rng, dim)
    if len(bcs) > 1 and rng.random() < 0.5:
        bcs.append(sge.Traction(plane(1, 1), rng.normal(size=dim)))
    if has_field:
        bcs += [sge.Electrode(plane(1, 0)), sge.Electrode(plane(1, 1), rng.normal())]
    uniform = rng.normal(size=(dim, 1))
    slopes = rng.normal(size=(dim, 3)) * rng.integers(2)
    return sge.Problem(mesh, material, lambda x: uniform + slopes @ x, bcs, curved=False)


def disagreement(direct, iterative):
    """The largest differences of u and of the stress, in multiples of the promised accuracy."""
    comm = direct.u.function_space.mesh.comm
    errors = []
    for field, promised in (("u", 1e-6), ("stress", 1e-4)):
        exact, values = (getattr(solution, field).x.array for solution in (direct, iterative))
        sizes = [np.abs(array).max(initial=0) for array in (values - exact, exact)]
        error, size = np.max(comm.allgather(sizes), axis=0)
        errors.append(error / (promised * size))
    return max(errors)

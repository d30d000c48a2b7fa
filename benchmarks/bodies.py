"""The problems that are timed, each for a number n of cells along an edge."""

import tempfile
from pathlib import Path

import numpy as np
from meshing import distorted_box, plane, with_regions

import sgemorley as sge


def box(n, dim=3, iota=0.1, lmbda=1.5, scheme="lifted"):
    """The example `pressure` on a distorted box."""
    msh = distorted_box(dim, n)
    material = sge.Material(1, lmbda, iota)
    force = sge.examples.pressure(msh, material).f
    return sge.Problem(msh, material, force, [sge.Clamped()], scheme)


def _held_at_one_end(counts, lengths, iota, lmbda=1.5):
    msh = distorted_box(len(counts), counts, transform=lambda p: p * lengths)
    material = sge.Material(1, lmbda, iota)
    weight = -np.eye(len(counts))[-1]
    return sge.Problem(msh, material, weight, [sge.Displacement(plane(0, 0))])


def plate(n, stretch, lmbda=1.5):
    """A plate three cells thick, whose cells are `stretch` times as wide as they are high."""
    return _held_at_one_end((n, n, 3), (n * stretch, n * stretch, 3), 0.3, lmbda)


def unstructured_plate(n, stretch):
    """Gmsh's tetrahedra in a plate of 3 × n × n, pressed flat."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "plate.geo")
        box = f"Box(1) = {{0, 0, 0, {n}, {n}, 3}}; Mesh.MeshSizeMin = 1; Mesh.MeshSizeMax = 1;"
        path.write_text(f'SetFactory("OpenCASCADE"); {box}')
        msh = sge.read_mesh(path).mesh
    msh.geometry.x[:, :2] *= stretch
    return sge.Problem(msh, sge.Material(1, 1.5, 0.3), (0, 0, -1), [sge.Displacement(plane(0, 0))])


def cube(n):
    return _held_at_one_end((n, n, n), (n, n, n), iota=0.3)


def graded_cube(n, contrast, lmbda=1.5):
    """A cube whose moduli rise by a factor from its bottom to its top. One gives a uniform law."""

    def graded(value):
        return value if contrast == 1 else lambda x: value * contrast ** x[2]

    material = sge.Material(graded(1.0), graded(lmbda), 0.05)
    return sge.Problem(distorted_box(3, n), material, (0, 0, -1), [sge.Displacement(plane(0, 0))])


def strip(n, iota):
    return _held_at_one_end((n, n), (20, 1), iota)


def composite(n, iota, lmbda):
    """A stiff eighth, with 1e4 times the modulus, in a cube."""
    data = with_regions(
        distorted_box(3, n), stiff=lambda x: x.min(0) > 0.5, soft=lambda x: x.min(0) < 0.5
    )
    materials = {"stiff": sge.Material(1e4, 1.5e4, iota), "soft": sge.Material(1, lmbda, iota)}
    return sge.Problem(
        data, materials, bcs=[sge.Displacement(plane(0, 0)), sge.Pressure(plane(1, 1), 1.0)]
    )


def block(n, lmbda, modes, law="Material"):
    """The problem of a block under its weight, or the last of its lowest modes if any are asked."""
    msh = distorted_box(3, n, transform=lambda p: p * (1.5, 1, 0.8))
    material = getattr(sge, law)(1, lmbda, 0.02, density=1)
    bcs = [sge.Displacement(plane(0, 0))]
    if modes:
        return sge.natural_modes(msh, material, bcs, modes, solver="iterative")[-1]
    return sge.Problem(msh, material, (0, 0, -1), bcs)

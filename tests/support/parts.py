"""Ordinary parts on ordinary meshes, against handbook formulas.

Each function solves one, and returns computed / right for the displacement and, where there is a
formula for it, the stress. The tests bound these ratios, and benchmarks/schemes.py tabulates them.
2D is plane strain, and a built-in end is `Displacement`.
"""

import itertools
import tempfile
from functools import partial
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import mesh
from meshing import MESHES, box_arrays, distorted_box, from_arrays, plane, with_regions

import sgemorley as sge

COMM = MPI.COMM_WORLD
young = sge.Material.from_young


def layered(lengths, counts, levels, layers, cells="box"):
    """A box with the given lengths and counts of cells, and layers along its last axis.

    `cells` is "box" for DOLFINx's own, "mirrored" for their mirror image, or "unstructured".
    """
    if cells == "unstructured":
        return _unstructured(lengths, counts, levels, layers)
    create = mesh.create_unit_cube if len(lengths) == 2 else mesh.create_unit_square
    msh = create(COMM, *counts, sum(layers))
    x = msh.geometry.x
    if cells == "mirrored":
        x[:, 0] = 1 - x[:, 0]
    x[:, : len(lengths)] *= lengths
    x[:, len(lengths)] = np.interp(
        x[:, len(lengths)] * sum(layers), np.cumsum([0, *layers]), levels
    )
    return msh


def _unstructured(lengths, counts, levels, layers):
    """Gmsh meshes a box of unit cells, which is then stretched to the same sizes."""
    ends, axis = np.cumsum([0, *layers]), len(lengths)
    shapes = [
        f"Box({k + 1}) = {{0, 0, {low}, {counts[0]}, {counts[-1]}, {high - low}}};"
        if axis == 2
        else f"Rectangle({k + 1}) = {{0, {low}, 0, {counts[0]}, {high - low}}};"
        for k, (low, high) in enumerate(itertools.pairwise(ends))
    ]
    lines = ['SetFactory("OpenCASCADE");', *shapes, "Coherence;", "MeshSize{:} = 1;", ""]
    with tempfile.TemporaryDirectory() as folder:
        script = Path(COMM.bcast(folder)) / "box.geo"
        if COMM.rank == 0:
            script.write_text("\n".join(lines))
        msh = sge.read_mesh(script).mesh
    x = msh.geometry.x
    x[:, :axis] *= np.divide(lengths, counts)
    x[:, axis] = np.interp(x[:, axis], ends, levels)
    return msh


def solve(*arguments, solver="auto", **options):
    return sge.Problem(*arguments, **options).solve(solver)


def beam(nu, iota, along, length=30, cells="box", refine=1, **options):
    """A cantilever of unit thickness under a unit end load, with I = 1/12 + ι²."""
    msh = layered([length], [along * refine], [0, 1], [4 * refine], cells)
    bcs = [sge.Displacement(plane(0, 0)), sge.Traction(plane(0, length), (0, -1))]
    solution = solve(msh, young(1, nu, iota), bcs=bcs, **options)
    inertia, x = 1 / 12 + iota**2, length / 2 + 0.01
    return (
        -solution.displacement_at([length, 0.5])[0, 1] * 3 * inertia / (length**3 * (1 - nu**2)),
        solution.stress_at([x, 1])[0, 0, 0] * 2 * inertia / (length - x),
    )


def film(contrast, nu, along, iota=0.0, cells="box", refine=1, **options):
    """A film 0.02 thick on a cantilever 20 × 1 under unit pressure, by composite beam theory."""
    msh = layered([20], [along * refine], [0, 1, 1.02], [6 * refine, 2 * refine], cells)
    data = with_regions(msh, substrate=lambda x: x[1] < 1, film=lambda x: x[1] > 1)
    materials = {"substrate": young(1, nu, iota), "film": young(contrast, 0.3, iota)}
    bcs = [sge.Displacement(plane(0, 0)), sge.Pressure(plane(1, 1.02), 1.0)]
    solution = solve(data, materials, bcs=bcs, **options)
    moduli = np.array([1 / (1 - nu**2), contrast / 0.91])
    t, middles = np.array([1, 0.02]), np.array([0.5, 1.01])
    neutral = moduli * t @ middles / (moduli @ t)
    rigidity = moduli @ (t**3 / 12 + iota**2 * t + t * (middles - neutral) ** 2)
    stress = moduli[1] * (1.015 - neutral) * 9.9**2 / 2 / rigidity
    stress -= 0.3 / 0.7  # from the pressure itself, which shows in a soft film
    return (
        -solution.displacement_at([20, 0.5])[0, 1] * 8 * rigidity / 20**4,
        solution.stress_at([10.1, 1.015])[0, 0, 0] / stress,
    )


def glue(iota, dim=2, cells="box", refine=1, **options):
    """A soft layer 0.1 thick between two stiff ones, in shear."""
    counts, layers = ([20], [10, 4, 10]) if dim == 2 else ([3, 2], [3, 4, 3])
    counts, layers = (refine * np.array(numbers) for numbers in (counts, layers))
    msh, up = layered([2] * (dim - 1), counts, [0, 1, 1.1, 2.1], layers, cells), dim - 1
    data = with_regions(
        msh, glue=lambda x: abs(x[up] - 1.05) < 0.05, parts=lambda x: abs(x[up] - 1.05) > 0.05
    )
    materials = {"glue": sge.Material(1, 1.5, iota), "parts": sge.Material(1000, 1500, iota)}
    bcs = [sge.Displacement(plane(up, 0)), sge.Traction(plane(up, 2.1), np.eye(dim)[0])]
    bcs += [sge.Displacement(plane(0, side), components=range(1, dim)) for side in (0, 2)]
    bcs += [sge.Symmetry(plane(1, side)) for side in (0, 2) if dim == 3]
    solution = solve(data, materials, bcs=bcs, **options)
    exact = 0.102 - 2 * iota * 0.999**2 / (1 / np.tanh(0.05 / iota) + 1e-3)
    return (solution.displacement_at([1] * up + [2.1])[0, 0] / exact,)


def rubber_strip(nu=0.4999, dim=2, cells="box", refine=1, **options):
    """The force that squeezes a strip 20 × 1 between two bonded plates by 0.01."""
    counts, up, material = [16 * refine, 2 * refine][: dim - 1], dim - 1, young(1, nu, 0)
    msh = layered([20, 2.5][:up], counts, [0, 1], [4 * refine], cells)
    bcs = [sge.Displacement(plane(up, 0)), sge.Displacement(plane(up, 1), -0.01 * np.eye(dim)[up])]
    bcs += [sge.Displacement(plane(1, side), components=1) for side in (0, 2.5) if dim == 3]
    force = solve(msh, material, bcs=bcs, **options).reaction(plane(up, 0))[up] / 2.5 ** (dim - 2)
    b = 10 * np.sqrt(12 * material.mu / material.lmbda)
    bulge = 1 - np.tanh(b) / b if b > 1e-3 else b**2 / 3
    return (force / (0.2 * (material.lmbda * bulge + 4 * material.mu)),)


def plate(cells="box", refine=1, **options):
    """A quarter of a built-in square plate 100 × 100 × 1 under unit pressure, by Kirchhoff."""
    msh = layered([50, 50], [10 * refine] * 2, [0, 1], [2 * refine], cells)
    bcs = [sge.Pressure(plane(2, 1), 1.0)]
    for axis in (0, 1):
        bcs += [sge.Displacement(plane(axis, 0)), sge.Symmetry(plane(axis, 50))]
    solution = solve(msh, young(1, 0.3, 0), bcs=bcs, **options)
    return (
        -solution.displacement_at([50, 50, 0.5])[0, 2] / 1.3817e6,
        solution.stress_at([50, 50, 0])[0, 0, 0] / 1373,
    )


def slab(iota, lmbda=1e5, dim=2, cells="box", refine=1, **options):
    """The unit box between rollers, clamped below and pressed from above."""
    n, up = (12 if dim == 2 else 4) * refine, dim - 1
    if cells == "unstructured":
        msh = layered([1] * up, [n] * up, [0, 1], [n], cells)
    else:
        flip = np.eye(dim)[0] * (cells == "mirrored")
        msh = distorted_box(dim, n, transform=lambda p: np.abs(p - flip))
    bcs = [sge.Clamped(plane(up, 0)), sge.Pressure(plane(up, 1), 1.0)]
    bcs += [sge.Symmetry(plane(axis, side)) for axis in range(up) for side in (0, 1)]
    solution = solve(msh, sge.Material(1, lmbda, iota), bcs=bcs, **options)
    exact = -(1 - iota * np.tanh(1 / iota)) / (lmbda + 2)
    return (solution.displacement_at([0.4] * up + [1])[0, up] / exact,)


def rubber_ring(pushed, cells="box", refine=1, **options):
    """Radii 1 and 2. The clamped bore is pushed out, or the rim has a double traction."""
    data = sge.read_mesh(MESHES / "tube.geo", parameters={"h": 0.1 / refine})
    if cells == "mirrored":
        data.mesh.geometry.x[:, :2] = data.mesh.geometry.x[:, 1::-1].copy()
    x = ufl.SpatialCoordinate(data.mesh)
    radial = x / ufl.sqrt(ufl.dot(x, x))
    bcs = [sge.Symmetry("left"), sge.Symmetry("bottom")]
    if pushed:
        bcs.append(sge.Clamped("inner", radial))
    else:
        bcs += [sge.Displacement("inner"), sge.DoubleTraction("outer", radial)]
    solution = solve(data, sge.Material(1, 5000, 0.3), bcs=bcs, **options)
    radius, exact = (1.5, 0.84493) if pushed else (1.99, 1.1945e-4)
    ray = np.array([0.8, 0.6])
    return (solution.displacement_at(radius * ray)[0] @ ray / exact,)


def twisted_wire(material, n):
    """A wire of radius 1 and length 1/2 with a unit twist, which is prescribed at both ends."""

    def disc(p):
        square = 2 * p[:, :2] - 1
        angle = np.pi / 4 * square[:, ::-1] / np.abs(square).max(axis=1, keepdims=True).clip(1e-9)
        ring = np.abs(square).max(axis=1, keepdims=True)
        on_side = np.abs(square) == ring
        xy = np.where(on_side, square * np.cos(angle), ring * np.sin(angle[:, ::-1]))
        return np.column_stack([xy, p[:, 2] / 2])

    points, cells = box_arrays(3, (2 * n, 2 * n, 2), distortion=0)
    msh = from_arrays(disc(points), cells)
    x = ufl.SpatialCoordinate(msh)
    turn = ufl.as_vector([-x[1], x[0], 0])
    bcs = [sge.Clamped(plane(2, 0), 0, -turn), sge.Clamped(plane(2, 0.5), turn / 2, turn)]
    return sge.Problem(msh, material, bcs=bcs).solve()


# Each name has its problem, and the bound on its errors with the default scheme.
REFERENCE = {
    "beam, ν = 0.4999, ι = 0.01, 120 × 4": (partial(beam, 0.4999, 0.01, 120), 0.01),
    "beam, ν = 0.3, ι = 0.1, 12 × 4": (partial(beam, 0.3, 0.1, 12), 0.02),
    "beam, ν = 0.4999, ι = 0.01, 12 × 4": (partial(beam, 0.4999, 0.01, 12), 0.11),
    "film, contrast 1e3, ν = 0.3": (partial(film, 1e3, 0.3, 40), 0.02),
    "film, contrast 1e6, ν = 0.499": (partial(film, 1e6, 0.499, 160), 0.02),
    "glue, ι = 1e-6": (partial(glue, 1e-6), 0.001),
    "glue, ι = 0.01": (partial(glue, 0.01), 0.03),
    "glue, ι = 0.03": (partial(glue, 0.03), 0.03),
    "rubber strip": (rubber_strip, 0.03),
    "plate": (plate, 0.07),
    "confined slab, ι = 0.003": (partial(slab, 0.003), 0.01),
    "confined slab, ι = 0.03": (partial(slab, 0.03), 0.01),
    "confined slab, ι = 0.3": (partial(slab, 0.3), 0.01),
    "rubber ring, pushed": (partial(rubber_ring, True), 0.01),
    "rubber ring, double traction": (partial(rubber_ring, False), 0.01),
}

"""Solve a set of problems on however many ranks there are, and save the results in a folder."""

import itertools
import sys
import warnings
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from cases import SCHEMES
from cells import A, B, block, cell, phases
from meshing import distorted_box, plane, with_regions

import sgemorley as sge

COMM = MPI.COMM_WORLD
warnings.simplefilter("ignore")
folder, idle_rank = Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else None
results = {}


def record(name, solution, dim):
    points = np.vstack([np.random.default_rng(0).uniform(size=(20, dim)), np.full(dim, 0.5)])
    results[f"{name}: u"] = solution.displacement_at(points)
    results[f"{name}: stress"] = solution.stress_at(points)
    results[f"{name}: energy"] = solution.strain_energy.total
    results[f"{name}: reaction"] = solution.reaction(plane(0, 0))


for dim in (2, 3):
    # The numbering differs from one count of ranks to the next.
    msh = distorted_box(dim, 10 - 2 * dim - 2 * (dim == 3), seed=COMM.size, idle_rank=idle_rank)
    assert idle_rank != COMM.rank or msh.topology.index_map(dim).size_local == 0
    for scheme in SCHEMES:
        material = sge.Material(1, 1e5, 0.1)
        example = sge.examples.pressure(msh, material)
        solution = sge.Problem(msh, material, example.f, [sge.Clamped()], scheme).solve()
        record(f"{dim}D {scheme}", solution, dim)

    # A flux scheme gets multigrid for this pressure, and a factorisation for the composites'.
    for scheme in SCHEMES[:2]:
        wall = sge.Clamped(plane(0, 0))
        problem = sge.Problem(msh, sge.Material(1, 50, 1), np.ones(dim), [wall], scheme)
        record(f"{dim}D rubber {scheme}", problem.solve(), dim)
        record(f"{dim}D rubber {scheme} iterative", problem.solve("iterative"), dim)

    data = with_regions(msh, a=lambda x: x[0] < 0.5, b=lambda x: x[0] > 0.5)
    x, ones = ufl.SpatialCoordinate(msh), np.ones(dim)
    bcs = [
        sge.Clamped(plane(0, 0), 0.1 * x * x[1]),
        sge.Symmetry(plane(1, 0)),
        sge.NormalDerivative(lambda x: plane(1, 1)(x) & (x[0] < 0.51)),
        sge.Pressure(plane(1, 1), x[0]),
        sge.Traction(plane(0, 1), ufl.FacetNormal(msh)),
        sge.PointForce(ones / 2, ones),
        sge.LineForce(lambda x: plane(0, 1)(x) & plane(1, 1)(x), ones),
    ]
    for iota, scheme in itertools.product((0, 0.1), SCHEMES[:2]):
        materials = {"a": sge.Material(1, 100, 0.2), "b": sge.Material(5, 5, iota)}
        problem = sge.Problem(data, materials, ones, bcs, scheme)
        record(f"{dim}D composite {iota} {scheme}", problem.solve(), dim)
        record(f"{dim}D composite {iota} {scheme} iterative", problem.solve("iterative"), dim)

    u = ufl.as_vector([x[1] ** 2, x[0] * x[1], 0][:dim])
    wall = sge.Clamped(None, u, ufl.grad(u) * ufl.FacetNormal(msh))
    force = (-9, 0, 0)[:dim]
    solution = sge.Problem(msh, sge.Material(2, 3, 0.5), force, [wall], "consistent").solve()
    results[f"{dim}D errors"] = list(vars(solution.errors(2 * u)).values())
    for suffix in ("bp", "pvd"):
        solution.write(folder / f"R&D <{dim}>.{suffix}")

# Stretched tetrahedra get a coarse level of their own.
msh = distorted_box(3, (2, 2, 10), seed=COMM.size, idle_rank=idle_rank)
data = with_regions(msh, a=lambda x: x[2] < 0.5, b=lambda x: x[2] > 0.5)
materials = {"a": sge.Material(1, 100, 0.2), "b": sge.Material(5, 5, 0.01)}
problem = sge.Problem(data, materials, ones, [sge.Clamped(plane(0, 0)), sge.Symmetry(plane(1, 0))])
record("stretched", problem.solve(), 3)
record("stretched iterative", problem.solve("iterative"), 3)

# The seam of a periodic cell joins ranks that share no facet.
for dim in (2, 3):
    msh = cell(dim, (4, 4, 2)[:dim], seed=COMM.size, idle_rank=idle_rank)
    materials = phases(block, replace(B, iota=0.1), replace(A, lmbda=20, iota=0.2))
    results[f"{dim}D cell"] = sge.homogenize(msh, materials).C
    results[f"{dim}D cell iterative"] = sge.homogenize(msh, materials, solver="iterative").C
    results[f"{dim}D cell D"] = sge.homogenize(msh, phases(block), order=2).D
    results[f"{dim}D bands"] = sge.bloch_bands(msh, materials, [(2, 1, 0.5)[:dim]], 2).frequencies

for dim in (2, 3):
    msh = cell(dim, (4, 4, 2)[:dim], seed=COMM.size, idle_rank=idle_rank)
    coupled = sge.Dielectric(replace(A, iota=0.2), 1, np.ones((3, 6)) / 5, (0.3, 0.2, 0.1))
    bcs = [sge.Periodic(np.eye(dim)[0]), sge.Clamped(plane(1, 0)), sge.Electrode(plane(1, 0))]
    bcs += [sge.FloatingElectrode(plane(1, 0.5), 0.3), sge.SurfaceCharge(plane(1, 1), 1)]
    problem = sge.Problem(msh, phases(block, replace(coupled, permittivity=3), coupled), bcs=bcs)
    for solver, name in (("direct", f"{dim}D field"), ("iterative", f"{dim}D field iterative")):
        solution, points = problem.solve(solver), np.random.default_rng(0).uniform(size=(9, dim))
        results[f"{name}: u"] = solution.displacement_at(points)
        results[f"{name}: E"] = solution.electric_field_at(points)
        results[f"{name}: estimate"] = solution.estimate().stress

# A graded rubber beside a uniform law, with terms in cells and on the boundary.
msh = distorted_box(3, 2, seed=COMM.size, idle_rank=idle_rank)
data = with_regions(msh, a=lambda x: x[0] < 0.5, b=lambda x: x[0] > 0.5)
materials = {"a": sge.Material(lambda x: 1 + x[1], lambda x: 100 * x[0], 0.2), "b": A}
bcs = [sge.Foundation(plane(0, 0), 3, 2), sge.SurfaceElasticity(plane(0, 1), 0.1, 0.2, 0.1)]
heat = {"eigenstrain": {"b": lambda x: x[2] / 10}, "gradient_of": "elastic"}
problem = sge.Problem(
    data, materials, ones, bcs, energy=lambda f: f.strain[0, 0] ** 4 * f.dx("b"), **heat
)
record("terms", problem.solve(), 3)
record("terms iterative", problem.solve("iterative"), 3)

if COMM.rank == 0:
    np.savez(folder / "results.npz", **results)

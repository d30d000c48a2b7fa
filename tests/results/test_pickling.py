"""Copies of results, for sweeps in several processes. Also run on two ranks."""

import copy
import pickle
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from launch import python
from meshing import MESHES, distorted_box, plane

import sgemorley as sge

MATERIAL = sge.Material(1, 1, 0.2, density=1)


def plate(comm):
    bcs = [sge.Symmetry("left"), sge.Symmetry("bottom"), sge.Traction("right", (1, 0))]
    return sge.Problem(sge.read_mesh(MESHES / "plate.msh", comm), MATERIAL, bcs=bcs).solve()


def figures(solution):
    figure = solution.plot()
    return [
        *solution.stress_at([(2, 2)]).ravel(),
        *solution.reaction("left"),
        solution.maximum().value,
        solution.estimate().stress,
        solution.stress.x.array.sum(),
        figure.axes[0].collections[0].get_array().sum(),
        solution.info.unknowns,
    ]


def test_twins_give_the_same_values():
    solution = plate(MPI.COMM_SELF)
    for twin in (copy.deepcopy(solution), pickle.loads(pickle.dumps(solution))):
        assert figures(twin) == figures(solution)
    estimate = pickle.loads(pickle.dumps(solution.estimate()))
    assert np.array_equal(estimate.cells.x.array, solution.estimate().cells.x.array)
    x = ufl.SpatialCoordinate(solution.u.function_space.mesh)
    assert copy.deepcopy(solution).errors(x) == solution.errors(x)


def test_modes_in_3d():
    modes = sge.natural_modes(distorted_box(3, 2, MPI.COMM_SELF), MATERIAL, count=7)
    twins = pickle.loads(pickle.dumps(modes))
    assert np.array_equal(twins.frequencies, modes.frequencies)
    assert np.array_equal(twins[6].u.x.array, modes[6].u.x.array)


@pytest.mark.serial
def test_a_sweep_in_other_processes(tmp_path):
    (tmp_path / "sweep.py").write_text(f"""
import multiprocessing, sys
sys.path.append({str(Path(__file__).parent)!r})
from mpi4py import MPI
from test_pickling import figures, plate

def solve(_):
    return plate(MPI.COMM_WORLD)

if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        (theirs,), ours = pool.map(solve, [0]), solve(0)
        print(figures(theirs) == figures(ours) == pool.apply(figures, [ours]))
    theirs.write("twin.pvd")
""")
    assert python("sweep.py", cwd=tmp_path).startswith("True")
    assert (tmp_path / "twin.pvd").exists()


@pytest.mark.skipif(MPI.COMM_WORLD.size == 1, reason="needs two ranks")
def test_several_ranks_refuse():
    solution = sge.Problem(distorted_box(2, 4), MATERIAL, bcs=[sge.Clamped(plane(0, 0))]).solve()
    for action in (pickle.dumps, copy.deepcopy):
        for result in (solution, solution.estimate()):
            with pytest.raises(TypeError, match="several ranks cannot be pickled"):
                action(result)

"""Tiny and scattered meshes with each of DOLFINx's partitioners. Also run on two ranks."""

import numpy as np
import pytest
from dolfinx import graph
from meshing import box_arrays
from samples import COMM, measures, write

import sgemorley as sge
from sgemorley.mesh import partition
from sgemorley.mesh.domain import Domain
from sgemorley.mesh.partition import partitioned_mesh
from sgemorley.mesh.refinement import refined

LIBRARIES = [name for name in dir(graph) if name.startswith("partitioner_")]


@pytest.fixture(params=LIBRARIES if COMM.size > 1 else LIBRARIES[:1], autouse=True)
def library(request, monkeypatch):
    monkeypatch.setattr(partition, "_library", getattr(graph, request.param))


@pytest.mark.filterwarnings("ignore:Separate pieces")
@pytest.mark.parametrize("dim", [2, 3])
def test_a_few_cells_that_may_share_no_facet(dim):
    points, cells = box_arrays(dim, 3)
    for count in (1, 2, 3, 4, 7):
        for chosen in (cells[:count], cells[np.argsort(points[cells].sum(axis=(1, 2)))[:count]]):
            used, numbers = np.unique(chosen, return_inverse=True)
            own = slice(None if COMM.rank == 0 else 0)
            msh = partitioned_mesh(COMM, numbers.reshape(chosen.shape)[own], points[used][own])
            domain = Domain(msh)
            finer = refined(
                domain, 0.2 + domain.geometry.corners[: domain.geometry.num_owned, :, 0]
            )
            volume = np.abs(np.linalg.det(np.diff(points[chosen], axis=1))).sum() / (4 * dim - 6)
            assert measures(finer)["all"] == pytest.approx(volume)


def test_a_deck_of_one_triangle_is_solved_and_refined(folder):
    deck = "*Node\n1,0,0\n2,1,0\n3,0,1\n*Element,type=CPE3\n1,1,2,3\n*Nset,nset=floor\n1,2\n"

    def problem(data):
        return sge.Problem(data, sge.Material(1, 1, 0.1), (0, 1), [sge.Displacement("floor")])

    solution = sge.solve_adaptively(problem, write(folder / "one.inp", deck), 0.05)
    assert len(solution.history) > 1
    assert solution.reaction() == pytest.approx((0, -0.5), abs=1e-9)

"""Finding points in graded meshes. test_parallel.py runs this file on two ranks as well."""

import numpy as np
import pytest
from meshing import box_arrays, from_arrays
from samples import COMM

from sgemorley.mesh import nearby, points
from sgemorley.mesh.geometry import Geometry, entity_vertices
from sgemorley.mesh.shape.shape import FREEFORM, INSIDE, Shape, facet_edges

SAG = 0.05


def graded_box_with_a_bulge(dim):
    """Cells of 1e-4 at the origin. Each edge on the face x = 1 bulges by SAG."""
    x, cells = box_arrays(dim, 6, distortion=0)
    msh = from_arrays(x**5, cells)
    geometry = Geometry(msh)
    on_face = (geometry.corners[:, entity_vertices(dim, dim - 1), 0] == 1).all(axis=2)
    cells, sides = np.nonzero(on_face)
    steps = np.zeros((len(on_face), 3 * dim - 3, dim))
    steps[cells[:, None], facet_edges(dim)[sides], 0] = SAG
    shape = Shape(steps, np.where(on_face, FREEFORM, INSIDE), source="the test")
    return msh, geometry, shape


@pytest.mark.parametrize("dim", [2, 3])
def test_a_sag_elsewhere_adds_no_work_in_a_fine_spot(dim, monkeypatch):
    _msh, geometry, shape = graded_box_with_a_bulge(dim)
    x = np.random.default_rng(0).uniform(0, 1e-4, (100, dim))
    search = nearby.compute_collisions_points
    tried = []

    def counted(*arguments):
        found = search(*arguments)
        tried.append(len(found.array))
        return found

    monkeypatch.setattr(nearby, "compute_collisions_points", counted)
    located = points.LocatedPoints(geometry, x, shape)
    # A box is cut into 2 triangles or 6 tetrahedra.
    assert COMM.allreduce(sum(tried)) <= 1.1 * len(x) * (2 if dim == 2 else 6)
    found = (located.barycentric[:, None] @ geometry.corners[located.cells])[:, 0]
    assert np.allclose(located.average(found), x, rtol=1e-9, atol=0)


@pytest.mark.parametrize("dim", [2, 3])
def test_points_are_found_up_to_the_bulge_and_not_beyond(dim):
    _msh, geometry, shape = graded_box_with_a_bulge(dim)
    middle = np.full(dim - 1, (1 + (5 / 6) ** 5) / 2)  # of the largest edge on that face
    located = points.LocatedPoints(geometry, [1 + 0.99 * SAG, *middle], shape)
    assert COMM.allreduce(located.shares.sum()) == pytest.approx(1)
    with pytest.raises(ValueError, match="outside the mesh"):
        points.LocatedPoints(geometry, [1 + 1.2 * SAG, *middle], shape)

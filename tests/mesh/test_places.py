"""The ways to name a place. Also run on two ranks."""

import copy

import numpy as np
import pytest
import ufl
from cases import relative
from dolfinx import mesh
from dolfinx.io.gmsh import MeshData
from meshing import box_arrays, distorted_box, from_arrays, plane
from samples import BODY, GEOMETRY, SIDES, measures, write

import sgemorley as sge

MATERIAL = sge.Material(1, 2, 0.3)
MORE = """Physical Curve("rim", 9) = {1, 3, 4, 5, 6, 7};
Physical Point("A", 21) = {1};
Physical Point("B", 22) = {5};
"""


@pytest.fixture
def data(folder):
    return sge.read_mesh(write(folder / "groups.geo", GEOMETRY + SIDES + BODY + MORE))


def test_overlapping_groups_survive_handling(data):
    rebuilt = MeshData(data.mesh, *data[1:5], dict(data.physical_groups))
    for handled in (data._replace(cell_tags=data.cell_tags), copy.copy(data), rebuilt):
        assert measures(handled)["rim"] == pytest.approx(4)
    right = mesh.locate_entities_boundary(data.mesh, 1, plane(0, 1))
    own = mesh.meshtags(data.mesh, 1, right, 9)
    changed = data._replace(facet_tags=own, physical_groups={"rim": (1, 9)})
    assert measures(changed)["rim"] == pytest.approx(1)


def test_a_point_by_name_tag_marker_and_coordinates(data):
    results = []
    for place in ("B", 22, lambda x: plane(0, 1)(x) & plane(1, 0)(x), (1, 0)):
        bcs = [sge.Displacement("A"), sge.Displacement(place, components=1)]
        bcs += [sge.PointForce(place, (1, 0)), sge.LineForce(place, (2, 0))]
        solution = sge.Problem(data, MATERIAL, (0, -2), bcs).solve()
        assert np.allclose([solution.reaction(place), solution.reaction(21)], [(0, 1), (-3, 1)])
        results.append(solution.displacement_at(place))
    assert relative(np.array(results), results[0]) < 1e-12
    with pytest.raises(ValueError, match=r"no vertex at \(1, 0.01\). The nearest is at \(1, 0\)"):
        sge.Problem(data, MATERIAL, bcs=[sge.Displacement((1, 0.01))])


def test_regions_by_marker(data):
    def tip(materials):
        bcs = [sge.Clamped("left"), sge.Traction("right", (0, 1))]
        return sge.Problem(data, materials, bcs=bcs).solve().displacement_at((1, 1))

    stiff = sge.Material(9, 9, 0.1)
    marked = {lambda x: x[0] < 0.5: MATERIAL, lambda x: x[0] > 0.5: stiff}
    assert relative(tip(marked), tip({"a": MATERIAL, "b": stiff})) < 1e-12


def test_three_points_hold_a_solid_without_stressing_it():
    points = {(0, 0, 0): None, (1, 0, 0): (1, 2), (0, 1, 0): 2}
    bcs = [sge.Displacement(point, components=held) for point, held in points.items()]
    with pytest.warns(UserWarning, match="shortest edge"):
        problem = sge.Problem(distorted_box(3, 3), MATERIAL, bcs=[*bcs, sge.Pressure(None, 1.0)])
    assert relative(problem.solve().stress_at([(0, 0, 0), (0.3, 0.9, 0.5)]), -np.eye(3)) < 1e-9


@pytest.mark.parametrize("dim", [2, 3])
def test_pieces_that_touch_give_a_warning(dim, recwarn):
    (lower, cells), (upper, more) = box_arrays(dim, 2), box_arrays(dim, 3)
    for gap in (0.1, 0):
        points = np.vstack([lower, upper + (1 + gap) * np.eye(dim)[1]])
        msh = from_arrays(points, np.vstack([cells, more + len(lower)]))
        sge.Problem(msh, MATERIAL, bcs=[sge.Displacement(plane(0, 0))])
        assert sum("pieces of the mesh touch" in str(w.message) for w in recwarn) == (gap == 0)


@pytest.mark.parametrize("scheme", ["lifted", "stabilized"])
def test_a_plane_mesh_with_three_coordinates(scheme, folder):
    points, cells = box_arrays(2, 4)
    results = []
    for array in (points, np.column_stack([points, np.full(len(points), 2.0)])):
        msh = from_arrays(array, cells)
        example = sge.examples.pressure(msh, MATERIAL)
        bcs = [sge.Clamped(plane(0, 0)), sge.Traction(plane(0, 1), ufl.FacetNormal(msh))]
        solution = sge.Problem(msh, MATERIAL, example.f, bcs, scheme).solve()
        solution.write(folder / "plane.pvd")
        assert solution.u.function_space.mesh is msh
        results.append([*solution.stress_at((0.3, 0.4)).ravel(), solution.errors(example.u).energy])
    assert relative(np.array(results[1]), results[0]) < 1e-10

"""Principal stresses, extremes, means and lines. Also run on two ranks."""

import csv
import pickle

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from cases import relative
from curved import circle
from dielectrics import P
from dolfinx import mesh
from dolfinx.io.gmsh import MeshData
from meshing import distorted_box, plane, rotation, with_regions

import sgemorley as sge

COMM = MPI.COMM_WORLD
both_dimensions = pytest.mark.parametrize("dim", [2, 3])


def quadratic(dim, **options):
    """u = -(y², x y), μ = 2, λ = 3: σxx = σzz = -3x, σyy = -7x and σxy = -6y, exactly."""
    msh = distorted_box(dim, 4 if dim == 2 else 2, **options)
    data = with_regions(msh, left=lambda x: x[0] < 0.5, right=lambda x: x[0] > 0.5)
    x = ufl.SpatialCoordinate(msh)
    u = -ufl.as_vector([x[1] ** 2, x[0] * x[1], 0][:dim])
    wall = sge.Clamped(None, u, ufl.grad(u) * ufl.FacetNormal(msh))
    return sge.Problem(
        data, sge.Material(2, 3, 0.5), 9 * np.eye(dim)[0], [wall], "consistent"
    ).solve()


def principal(x, y):
    radius = np.hypot(2 * x, 6 * y)
    return np.stack([radius - 5 * x, -3 * x, -radius - 5 * x], axis=-1)


@both_dimensions
def test_principal_stresses(dim):
    solution = quadratic(dim)
    points = np.random.default_rng(0).uniform(size=(9, dim))
    assert relative(solution.principal_stresses_at(points), principal(*points.T[:2])) < 1e-9
    function = solution.principal_stresses
    x, y, _ = function.function_space.tabulate_dof_coordinates().T
    assert relative(function.x.array, principal(x, y).ravel()) < 1e-9
    assert solution.maximum("principal_stresses").value == pytest.approx(6)
    assert solution.maximum("principal_stresses", 1).value == pytest.approx(0, abs=1e-9)
    least = solution.minimum("principal_stresses")
    assert [least.value, *least.point[:2]] == pytest.approx([-5 - 40**0.5, 1, 1])


@pytest.mark.parametrize(("is_thin", "middle"), [(False, -0.9), (True, 0)])
def test_a_compressed_plate(is_thin, middle):
    bcs = [sge.Symmetry(plane(0, 0)), sge.Symmetry(plane(1, 0)), sge.Pressure(plane(0, 1), 3e6)]
    material = sge.Material.from_young(70e9, 0.3, 0.1)
    solution = sge.Problem(distorted_box(2, 3), material, bcs=bcs, plane_stress=is_thin).solve()
    assert solution.principal_stresses_at([0.3, 0.3])[0] / 1e6 == pytest.approx([0, middle, -3])
    assert solution.minimum("stress", (0, 0)).value == pytest.approx(-3e6)
    assert solution.minimum("stress", (2, 2)).value / 1e6 == pytest.approx(middle)


@both_dimensions
def test_extremes_in_a_place(dim):
    solution = quadratic(dim)
    for where, low, high in [
        (None, -7, 0),
        ("left", -3.5, 0),
        (2, -7, -3.5),
        (lambda x: x[0] > 0.5, -7, -3.5),
        (plane(0, 1), -7, -7),
    ]:
        for method, value in ((solution.minimum, low), (solution.maximum, high)):
            found = method("stress", (1, 1), where)
            assert [found.value, found.point[0]] == pytest.approx([value, -value / 7], abs=1e-9)
    assert solution.maximum(where=plane(1, 0)).value == pytest.approx(4)
    assert solution.maximum("displacement", 0, plane(1, 1)).value == pytest.approx(-1)
    assert solution.minimum("double_stress", (1, 1, 0), plane(1, 1)).point[1] == pytest.approx(1)


def test_each_side_of_an_interface_has_its_own_extreme():
    data = with_regions(distorted_box(2, 4), a=lambda x: x[1] < 0.5, b=lambda x: x[1] > 0.5)
    materials = {"a": sge.Material(1, 0, 0.1), "b": sge.Material(5, 0, 0.1)}
    bcs = [sge.Symmetry(plane(0, 0)), sge.Symmetry(plane(1, 0))]
    bcs.append(sge.Displacement(plane(0, 1), -1, components=0))
    solution = sge.Problem(data, materials, bcs=bcs).solve()
    for where, value in (("a", -2), ("b", -10)):
        for method in (solution.minimum, solution.maximum):
            assert method("stress", (0, 0), where).value == pytest.approx(value)
    assert solution.mean("stress", plane(0, 1))[0, 0] == pytest.approx(-6)


@both_dimensions
def test_means(dim):
    solution = quadratic(dim, idle_rank=0 if COMM.size > 1 else None)

    def stress(x, y):
        return -np.array([[3 * x, 6 * y, 0], [6 * y, 7 * x, 0], [0, 0, 3 * x]])

    assert relative(solution.mean("stress"), stress(0.5, 0.5)[:dim, :dim]) < 1e-9
    assert relative(solution.mean("stress", "right", full=True), stress(0.75, 0.5)) < 1e-9
    assert relative(solution.mean("total_stress", plane(1, 1), full=True), stress(0.5, 1)) < 1e-7
    assert solution.mean("displacement", plane(0, 1))[:2] == pytest.approx([-1 / 3, -1 / 2])
    assert solution.mean("von_mises", plane(0, 0)) == pytest.approx(108**0.5 / 2)
    assert solution.mean("energy_density") == pytest.approx(25 / 6 + 25 / 8)


@both_dimensions
def test_means_on_the_true_shape(dim):
    """A quarter ring that is held in the linear field u = x, whose mean is the centroid."""

    def polar(p):
        angle = p[:, 1:2] * np.pi / 2
        return np.hstack([(1 + p[:, :1]) * np.hstack([np.cos(angle), np.sin(angle)]), p[:, 2:]])

    msh = distorted_box(dim, [2, 8, 2][:dim], transform=polar)
    wall = sge.Displacement(None, lambda x: 1e-3 * x[:dim])
    solution = sge.Problem(msh, sge.Material(1, 1, 0), bcs=[wall]).solve()
    centroid = 4 / (3 * np.pi) * 7 / 3
    assert 1e3 * solution.mean("displacement")[:2] == pytest.approx([centroid] * 2, rel=2e-4)
    rim = 1e3 * solution.mean("displacement", circle(2))[:2]
    assert rim == pytest.approx([4 / np.pi] * 2, rel=2e-4)


def test_the_potential_counts_only_where_there_is_one():
    data = with_regions(distorted_box(2, 4), low=lambda x: x[1] < 0.5, high=lambda x: x[1] > 0.5)
    bcs = [sge.Displacement(plane(1, 0)), sge.Electrode(plane(1, 0), -1)]
    bcs.append(sge.Electrode(plane(1, 0.5), -3))
    law = sge.Material.from_young(1e11, 0.3, 0)
    solution = sge.Problem(data, {"low": sge.Dielectric(law, 1e-8), "high": law}, bcs=bcs).solve(
        check_resolution=False
    )
    assert solution.maximum("potential").value == pytest.approx(-1)
    assert solution.mean("potential") == pytest.approx(-2)
    with pytest.raises(ValueError, match="no potential"):
        solution.mean("potential", "high")
    line = solution.line((0.3, 0), (0.3, 1), 5)
    assert line["potential"] == pytest.approx([-1, -2, -3, np.nan, np.nan], nan_ok=True)
    assert line["electric_field_y"][:3] == pytest.approx([4] * 3)


def test_bad_places_and_fields():
    solution = quadratic(2)
    for where in ("top", 7, (0, 0), 1.5):
        with pytest.raises(ValueError, match=r"no region or boundary .* 'left'"):
            solution.mean("stress", where)
    with pytest.raises(ValueError, match="selects no"):
        solution.minimum(where=lambda x: x[0] > 2)
    with pytest.raises(ValueError, match="Unknown field 'pressure'"):
        solution.mean("pressure")
    with pytest.raises(ValueError, match="no material is a Dielectric"):
        solution.minimum("potential")
    with pytest.raises(ValueError, match="from 0 to 2, not 3"):
        solution.maximum("principal_stresses", 3)


def test_a_tag_that_means_two_things_is_refused():
    data = with_regions(distorted_box(2, 2), all=lambda x: x[0] > -1)
    facets = mesh.locate_entities_boundary(data.mesh, 1, plane(0, 0))
    tags = mesh.meshtags(data.mesh, 1, facets, 1)
    data = MeshData(data.mesh, data.cell_tags, tags, None, None, data.physical_groups)
    solution = sge.Problem(data, sge.Material(1, 1, 0.1), bcs=[sge.Displacement(1)]).solve()
    assert solution.mean("von_mises", "all") == 0
    with pytest.raises(ValueError, match="both a region and a part of the boundary"):
        solution.mean("von_mises", 1)


@both_dimensions
def test_a_line_and_its_file(dim, folder):
    solution = quadratic(dim)
    line = solution.line([-0.3, 0.1, 0.4][:dim], [0.9, 0.6, 0.4][:dim], 7)
    x, y = np.linspace([-0.3, 0.1], [0.9, 0.6], 7).T
    assert [*line["x"], *line["y"]] == pytest.approx([*x, *y])
    assert line["distance"] == pytest.approx(np.linspace(0, 1.3, 7))
    expected = {
        "displacement_y": -x * y,
        "strain_xy": -1.5 * y,
        "stress_zz": -3 * x,
        "total_stress_xy": -6 * y,
        "von_mises": np.sqrt(16 * x**2 + 108 * y**2),
        "principal_stress_3": principal(x, y)[:, 2],
        "double_stress_yyx": -1.75 + 0 * x,
    }
    for name, values in expected.items():
        assert line[name] == pytest.approx(np.where(x < 0, np.nan, values), nan_ok=True), name
    assert line["stress"].shape == (7, dim, dim)
    assert ("stress_yz" in line) == (dim == 3)
    with pytest.raises(KeyError, match="stress_xx"):
        line["sigma"]

    text = str(line)
    assert set(line) <= set(text.split()) and max(map(len, text.splitlines())) <= 100
    path = folder / "new" / '=R&D, "é" $1.csv'
    line.write(path)
    with path.open(newline="") as file:
        names, *rows = csv.reader(file)
    assert names == list(line)
    assert np.array_equal(np.array(rows, float).T, list(line.values()), equal_nan=True)
    if COMM.size == 1:
        assert str(pickle.loads(pickle.dumps(line))) == text


def test_a_failed_write_spares_the_earlier_table(folder, monkeypatch):
    solution = quadratic(2)
    solution.line((0, 0), (1, 1), 3).write(folder / "line.csv")
    before = (folder / "line.csv").read_bytes()

    def fill_the_disk(file, **_):
        file.write("half")
        raise OSError("No space left on device")

    monkeypatch.setattr(csv, "writer", fill_the_disk)
    with pytest.raises(OSError, match="No space left"):
        solution.line((0, 0), (1, 1), 5).write(folder / "line.csv")
    COMM.barrier()  # rank 0 removes the scratch folder
    assert [path.read_bytes() for path in folder.iterdir()] == [before]


def test_bad_lines(folder):
    solution = quadratic(2)
    for count in (1, 2.5, "3", True):
        with pytest.raises(ValueError, match="count must be an integer"):
            solution.line((0, 0), (1, 1), count)
    with pytest.raises(ValueError, match="starts and ends"):
        solution.line((1, 1), (1, 1), 5)
    with pytest.warns(UserWarning, match="No point of the line"):
        line = solution.line((2, 2), (3, 3), 50)
    assert np.isnan(line["von_mises"]).all() and "..." in str(line)
    with pytest.raises(ValueError, match=r"must end in \.csv"):
        line.write(folder / "line.txt")


def test_points_outside_give_nan_on_request():
    turn = rotation(2)
    msh = distorted_box(2, 3, transform=lambda p: p @ turn.T)
    bcs = [sge.Displacement(None), sge.Electrode(None, lambda x: x[0])]
    solution = sge.Problem(msh, P, (1, 0), bcs).solve(check_resolution=False)
    points = [turn @ (0.5, 0.5), turn @ (1.01, 0.5)]
    methods = [getattr(solution, name) for name in dir(solution) if name.endswith("_at")]
    methods = [method for method in methods if not method.__name__.startswith("_")]
    assert len(methods) == 10
    for method in methods:
        inside, outside = method(points, outside="nan")
        assert np.array_equal(inside, method(points[:1])[0]) and np.isnan(outside).all()
        with pytest.raises(ValueError, match="outside the mesh"):
            method(points)
    with pytest.raises(ValueError, match='outside must be "error" or "nan"'):
        solution.stress_at(points, outside=np.nan)


@pytest.mark.parametrize(
    ("field", "component", "label"),
    [
        ("principal_stresses", None, "principal stress 1"),
        ("total_stress", (0, 1), "total stress xy"),
    ],
)
def test_pictures_of_the_new_fields(field, component, label):
    figure = quadratic(2).plot(field, component=component)
    if COMM.rank == 0:
        colours = figure.axes[0].collections[0]
        assert np.abs(colours.get_array()).max() == pytest.approx(6)
        assert label in (colours.colorbar.ax.get_ylabel(), colours.colorbar.ax.get_xlabel())

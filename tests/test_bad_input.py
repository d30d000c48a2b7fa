"""Bad input raises on every rank. test_parallel.py runs this file on two ranks as well.

`faulty(bad, good)` is bad on the last rank alone.
"""

import warnings

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, graph, mesh
from meshing import MESHES, box_arrays, distorted_box, from_arrays, plane, unit_box, with_regions

import sgemorley as sge

COMM = MPI.COMM_WORLD
STEEL = sge.Material(1.0, 1.5, 0.3)
WALL = sge.Clamped(plane(0, 0))


def faulty(bad, good):
    return bad if COMM.rank == COMM.size - 1 else good


def solve(msh=None, material=STEEL, bcs=(WALL,), **options):
    return sge.Problem(msh or unit_box(2, 4), material, bcs=bcs, **options).solve()


def raises(pattern):
    return pytest.raises(ValueError, match=pattern)


@pytest.mark.parametrize(
    ("constants", "pattern"),
    [
        ((np.nan, 1, 1), "mu must be a finite"),
        ((1, np.inf, 1), "lmbda must be a finite"),
        ((1, 1, "1"), "iota must be a finite"),
        ((0, 1, 1), "positive definite"),
        ((1, -0.7, 1), "positive definite"),
        ((1, 1, -1e-9), "iota must be zero or positive"),
    ],
)
def test_material(constants, pattern):
    with raises(pattern):
        solve(material=sge.Material(*faulty(constants, (1, 1, 1))))


@pytest.mark.parametrize(
    ("young", "nu", "pattern"), [(1, 0.5, "Poisson"), (1, -1, "Poisson"), (-1, 0.3, "Young")]
)
def test_engineering_constants(young, nu, pattern):
    with raises(pattern):
        solve(material=sge.Material.from_young(faulty(young, 1), faulty(nu, 0.3), 0.1))


@pytest.mark.parametrize(
    ("name", "bad", "good", "pattern"),
    [
        ("scheme", "stable", "stabilized", "Choose from stabilized, stabilized-div"),
        ("penalty_exponent", 0, 1, r"\(0, 1\]"),
        ("penalty_exponent", 1.5, 1, r"\(0, 1\]"),
        ("penalty_length", -1, None, "penalty_length"),
        ("material", (1, 1, 1), STEEL, "Expected a sgemorley.Material"),
        ("bcs", [sge.Clamped], [WALL], "bcs must list"),
    ],
)
def test_arguments(name, bad, good, pattern):
    with raises(pattern):
        solve(**{name: faulty(bad, good)})


def test_arguments_that_do_not_apply():
    with raises("2D meshes only"):
        solve(unit_box(3, 2), plane_stress=True)
    with raises("other than the superpenalty"):
        solve(scheme="superpenalty", conserve_volume=True)
    with raises("Unknown solver"):
        sge.Problem(unit_box(2, 2), STEEL, bcs=[WALL]).solve(faulty("lu", "auto"))
    with raises("0 < iota <= 1"):
        sge.examples.layer(unit_box(2, 2), sge.Material(1, 1, faulty(0, 1)))


@pytest.mark.skipif(COMM.size == 1, reason="needs two ranks")
def test_ranks_that_disagree():
    with raises("materials differ between ranks"):
        solve(material=sge.Material(1 + COMM.rank, 1, 1))
    with raises("bcs differ between ranks"):
        solve(bcs=[WALL] * (1 + COMM.rank))
    with raises("points differ between ranks"):
        solve().displacement_at([0.1 * COMM.rank, 0])
    with raises("no ghost cells.*shared_facet"):
        solve(distorted_box(2, 4, ghosts=False))


def custom_mesh(degree, points, cells):
    shape = (len(points[0]),)
    element = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", degree, shape=shape))
    keep = slice(None if COMM.rank == 0 else 0)
    cells, points = np.array(cells)[keep], np.array(points, float)[keep]
    on_rank_0 = graph.adjacencylist(np.zeros((len(cells), 1), np.int32))  # ParMETIS would hang
    return mesh.create_mesh(COMM, cells, element, points, lambda *_: on_rank_0._cpp_object)


def test_unsuitable_cells():
    with raises("quadrilateral cells"):
        solve(mesh.create_unit_square(COMM, 2, 2, mesh.CellType.quadrilateral))
    with raises("hexahedron cells"):
        solve(mesh.create_unit_cube(COMM, 2, 2, 2, mesh.CellType.hexahedron))
    with raises("interval cells"):
        solve(mesh.create_unit_interval(COMM, 4))
    with raises("surface mesh"):
        solve(custom_mesh(1, np.eye(3), [[0, 1, 2]]))
    with raises("curved"):
        solve(custom_mesh(2, [(0, 0), (1, 0), (0, 1), (0.6, 0.6), (0, 0.5), (0.5, 0)], [range(6)]))


@pytest.mark.parametrize(
    ("corner", "pattern"), [((0, 0.25), "degenerate"), ((0.4, 0.3), "overlap")]
)
def test_degenerate_and_folded_cells(corner, pattern):
    points, cells = box_arrays(2, 4, distortion=0)
    points[0] = corner
    with raises(pattern):
        solve(from_arrays(points, cells))


def test_missing_names_list_those_that_exist():
    data = sge.read_mesh(MESHES / "plate.msh")
    with raises(r"no boundary 'rigth'.*'right' \(tag 2\).*'hole'"):
        solve(data, bcs=[sge.Clamped(faulty("rigth", "right"))])
    with raises("no boundary 'plate'"):
        solve(data, bcs=[sge.Clamped("plate")])
    with raises("no boundary 9"):
        solve(data, bcs=[sge.Clamped(faulty(9, 2))])
    with raises("no region 'steel'.*'plate'"):
        solve(data, {faulty("steel", "plate"): STEEL}, [sge.Clamped("left")])
    with raises("no boundary 'left'.*pass the MeshData"):
        solve(data.mesh, bcs=[sge.Clamped("left")])


def test_regions_without_material():
    data = with_regions(unit_box(2, 4), a=lambda x: x[0] < 0.8, b=lambda x: x[0] > 0.8)
    with raises("region 'b'.* has no material"):
        solve(data, {"a": STEEL})
    with raises("overlaps"):
        solve(data, {"a": STEEL, "b": STEEL, 2: sge.Material(2, 2, 2)})


@pytest.mark.parametrize(
    ("marker", "pattern"),
    [
        (lambda x: x[0] > 2, "selects no boundary facet"),
        (plane(0, 0.5), "selects no boundary facet"),
        (faulty(lambda x: x[0] - 1, plane(0, 0)), "True or False"),
        (faulty(lambda x: x[5] > 0, plane(0, 0)), "marker failed"),
    ],
)
def test_markers(marker, pattern):
    with raises(pattern):
        solve(bcs=[sge.Clamped(marker)])


@pytest.mark.parametrize(
    "other",
    [
        sge.Displacement(plane(0, 0), (1e-9, 0)),
        sge.Displacement(plane(1, 0), 0.1, components=1),  # only at the shared corner
        sge.NormalDerivative(plane(0, 0), (0, 1)),
        sge.Traction(plane(0, 0), (1, 0)),
        sge.DoubleTraction(plane(0, 0), (1, 0)),
    ],
)
def test_contradictions(other):
    with raises("contradicts"):
        solve(bcs=[WALL, other])


def test_conditions_that_do_not_fit_the_body():
    with raises("needs a flat boundary"):
        solve(sge.read_mesh(MESHES / "plate.msh"), bcs=[sge.Symmetry("hole")])
    with raises("classical material cannot carry"):
        bcs = [sge.Displacement(plane(0, 0)), sge.DoubleTraction(plane(0, 1), (1, 0))]
        solve(material=sge.Material(1, 1, 0), bcs=bcs)
    with raises("components .* from 0 to 1"):
        solve(bcs=[sge.Displacement(None, components=faulty([2], [0, 1]))])


@pytest.mark.parametrize(
    ("value", "pattern"),
    [
        ((1, 2, 3), r"shape \(3,\), but needs 2"),
        (1.0, "needs 2 component"),
        ("up", "must be real numbers"),
        ((np.nan, 0), "NaN"),
        (lambda x: x, "needs 2 component"),
        (lambda x: x[:2].T, "returned shape"),
        (lambda x: (np.where(x[0] > 0, np.inf, 0), 0), "NaN or infinite"),
        (lambda x: x.no_such_thing, "failed on x"),
    ],
)
def test_data(value, pattern):
    value = faulty(value, (0, 0))
    with raises("body force.*" + pattern):
        solve(body_force=value)
    with raises("Traction.*" + pattern):
        solve(bcs=[WALL, sge.Traction(None, value)])
    with raises("Displacement.*" + pattern):
        solve(bcs=[sge.Displacement(None, value)])


def test_expressions():
    msh = unit_box(2, 4)
    force = fem.Function(fem.functionspace(msh, ("DG", 0, (2,))))
    force.x.array[0] = faulty(np.nan, 0)
    with raises("NaN"):
        solve(msh, body_force=force)
    with raises("needs 2 component"):
        solve(msh, body_force=ufl.SpatialCoordinate(msh)[0])
    with raises("another mesh"):
        solve(body_force=force)
    with raises("must be a UFL expression"):
        solve().errors((1, 0))


def test_a_mesh_that_moved():
    msh = unit_box(2, 4)
    problem = sge.Problem(msh, STEEL, bcs=[WALL])
    msh.geometry.x[:] *= faulty(2, 1)
    with raises("has moved"):
        problem.solve()


def test_points():
    with raises(r"\(1.01, 0.5\) is outside"):
        solve().stress_at([(0.5, 0.5), (1.01, 0.5)])
    with raises("outside"):
        solve(bcs=[WALL, sge.PointForce((2, 0), (1, 0))])
    with raises("NaN"):
        solve().displacement_at([faulty(np.nan, 0), 0])
    with raises(r"shape \(n, 2\)"):
        solve().displacement_at(faulty([1, 1, 1], [1, 1]))
    tiny = solve(distorted_box(2, 4, transform=lambda p: 1e-9 * p), bcs=[sge.Clamped()])
    with raises("outside"):
        tiny.displacement_at([1.1e-9, 0])


@pytest.mark.parametrize(
    ("dim", "bcs", "motions"),
    [
        (2, [], "translation along x; translation along y; rotation about"),
        (2, [sge.Symmetry(plane(0, 0))], r"rigidly: translation along y\. "),
        (2, [sge.NormalDerivative(None)], r"translation along x; translation along y\. "),
        (
            2,
            [sge.Displacement(plane(1, 1), 0, 0), sge.Displacement(plane(0, 0), 0, 1)],
            r"rigidly: rotation about \(0, 1\)\. ",
        ),
        (
            3,
            [sge.Displacement(plane(2, 0), components=2)],
            "along x; translation along y; rotation about the axis along z",
        ),
    ],
)
def test_free_rigid_motions_are_named(dim, bcs, motions):
    with raises(motions):
        solve(distorted_box(dim, 2), bcs=bcs)


def test_a_loose_piece_is_found():
    points, cells = box_arrays(2, 3)
    msh = from_arrays(np.vstack([points, points + 5]), np.vstack([cells, cells + len(points)]))
    with raises(r"disconnected piece of the mesh at \(5\..*translation along x"):
        solve(msh)
    both = solve(msh, bcs=[WALL, sge.Clamped(plane(0, 5))], body_force=(0, 1))
    assert np.allclose(*both.displacement_at([(1, 1), (6, 6)]), rtol=1e-9)


def test_warning_for_an_unresolved_layer():
    thin = sge.Material(1, 1, 1e-3)
    with pytest.warns(UserWarning, match="drops to 1/2.*Displacement"):
        solve(material=thin)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        solve(material=thin, bcs=[sge.Displacement(plane(0, 0))])
        solve()


def test_warning_for_isclose_on_a_nanometre_mesh():
    msh = distorted_box(2, 4, transform=lambda p: 1e-8 * p)
    with pytest.warns(UserWarning, match="isclose without atol"):
        solve(msh, bcs=[sge.Clamped(lambda x: np.isclose(x[0], 0))])


@pytest.mark.parametrize("size", [1e-170, 1e170])
def test_numbers_beyond_double_precision(size):
    word = "small" if size < 1 else "large"
    with raises(f"loads .* too {word}"):
        solve(body_force=(0, size))
    with raises(f"mu: .* too {word}"):
        solve(material=sge.Material(size, 0, 0.1))
    with raises(f"cells: .* too {word}"):
        solve(distorted_box(2, 4, transform=lambda p: size * p), bcs=[sge.Clamped()])
    for law in (sge.Material, sge.ModifiedCoupleStress):
        with raises(r"length \w+: 1e\+200 is too large"):
            solve(material=law(1, 1, 1e200))


@pytest.mark.parametrize(
    ("force", "mu", "scale"), [(1e-90, 1, 1), (1e90, 1e55, 1), (1, 1e-50, 1e-25)]
)
def test_numbers_just_within_it(force, mu, scale):
    msh = distorted_box(2, 4, transform=lambda p: scale * p)
    bcs = [sge.Clamped(lambda x: x[0] == 0)]
    usual = solve(distorted_box(2, 4), body_force=(0, 1))
    scaled = solve(msh, sge.Material(mu, 1.5 * mu, 0.3 * scale), bcs, body_force=(0, force))
    assert scaled.maximum().value / (force * scale) == pytest.approx(usual.maximum().value)
    assert scaled.estimate().stress == pytest.approx(usual.estimate().stress)


def test_a_length_in_the_wrong_unit():
    material = sge.Material(1, 1, 1e6)
    with raises("times the body's size.*same unit"):
        solve(material=material, bcs=[sge.Displacement(plane(0, 0))])
    with pytest.warns(UserWarning, match="same unit"):
        solve(material=material, bcs=[sge.Clamped()])


@pytest.mark.parametrize("dim", [2, 3])
def test_a_line_force_on_a_whole_side(dim):
    bcs = [sge.Clamped(plane(0, 0)), sge.LineForce(plane(0, 1), np.ones(dim))]
    with raises("selects whole .*use Traction"):
        sge.Problem(distorted_box(dim, 2), sge.Material(1, 1, 1), bcs=bcs)
    with raises("'right' selects whole edges"):
        solve(
            sge.read_mesh(MESHES / "plate.msh"),
            bcs=[sge.Clamped("left"), sge.LineForce("right", (1, 0))],
        )


def test_a_mirror_that_the_crystal_lacks(recwarn):
    cubic = sge.Anisotropic(np.diag([1.0] * 3 + [2] * 3) + np.pad(np.ones((3, 3)), (0, 3)))
    bcs = [sge.Symmetry(plane(0, 0)), sge.Symmetry(plane(1, 0))]
    solve(material=cubic.rotated(np.array([[1, -1], [1, 1]]) / np.sqrt(2)), bcs=bcs)
    assert not [w for w in recwarn if "mirror" in str(w.message)]
    with pytest.warns(UserWarning, match="no mirror plane of the crystal"):
        solve(material=cubic.rotated(np.array([[0.8, -0.6], [0.6, 0.8]])), bcs=bcs)

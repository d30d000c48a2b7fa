"""Cells from scripts, CAD files and meshes of bricks. Also run on two ranks."""

import itertools

import numpy as np
import pytest
from cases import relative
from cells import A, B, laminate, listed_C, stiffness, with_hole
from meshing import MESHES, ROOT
from samples import measures, write

import sgemorley as sge
from sgemorley.mesh.domain import Domain

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
LAW = sge.Material.from_young(1, 0.3, 0, density=1)
HOLED_CELL = ROOT / "tests" / "data" / "inputs" / "holed_cell.step"
OCC = 'SetFactory("OpenCASCADE");\n'
BOX = OCC + "Box(1) = {0, 0, 0, 1, 1, 1}; Mesh.MeshSizeMax = 0.4;\n"
CUT = "BooleanDifference{Volume{1}; Delete;}{Volume{2:%d}; Delete;}\n"
HOLE = (
    OCC
    + """Rectangle(1) = {0, 0, 0, 1, 1}; Disk(2) = {0.5, 0.5, 0, 0.35};
BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}
MeshSize{:} = 0.25; MeshSize{Point In BoundingBox{0.9, 0.9, -1, 2, 2, 1}} = 0.05;
"""
)


def polygon(*corners):
    """A script for Gmsh's own kernel, whose sizes differ from corner to corner."""
    count = len(corners)
    points = (
        f"Point({k + 1}) = {{{x}, {y}, 0, {0.3 + k / 10}}};" for k, (x, y) in enumerate(corners)
    )
    lines = (f"Line({k + 1}) = {{{k + 1}, {(k + 1) % count + 1}}};" for k in range(count))
    return "\n".join(
        [*points, *lines, f"Curve Loop(1) = {{1:{count}}}; Plane Surface(1) = {{1}};\n"]
    )


SQUARE = polygon((0, 0), (1, 0), (1, 1), (0, 1))
HEXAGON = polygon(
    *((np.cos(t) / 3**0.5, np.sin(t) / 3**0.5) for t in np.pi / 6 * np.arange(1, 12, 2))
)


def read(folder, script, periodic=True, **options):
    return sge.read_mesh(write(folder / "cell.geo", script), periodic=periodic, **options)


def test_a_script_without_periodic_statements(folder):
    cell = sge.homogenize(read(folder, HOLE + "Mesh.MeshSizeMax = 0.05; Mesh 2;\n"), LAW)
    assert cell.C[0, 0, 0, 0] == pytest.approx(0.47683, rel=2e-3)


def test_a_cad_cell_with_a_hole():
    """Along the hole, the solid's share counts. Across it, the cell is a plane one."""
    mesh = sge.read_mesh(HOLED_CELL, size=0.7, scale=1e-3, periodic=True)
    cell = sge.homogenize(mesh, LAW)
    plane = sge.read_mesh(MESHES / "cell.geo", parameters={"radius": 0.25})
    assert relative(listed_C(cell.C), listed_C(sge.homogenize(plane, LAW).C)) < 0.005
    assert np.linalg.inv(cell.voigt)[2, 2] == pytest.approx(1 / (1 - np.pi / 16), rel=1e-3)


def test_a_box_less_a_sphere_that_cuts_all_faces(folder):
    """The same pore is cut at its middle and off it, where OpenCASCADE splits the faces unlike."""
    centred = BOX + "Sphere(2) = {0.5, 0.5, 0.5, 0.4};\n" + CUT % 2
    corners = itertools.product((0.1, 1.1), (0.05, 1.05), (0, 1))
    spheres = (f"Sphere({k}) = {{{x}, {y}, {z}, 0.4}};\n" for k, (x, y, z) in enumerate(corners, 2))
    one, other = (
        sge.homogenize(read(folder, script + "Mesh.MeshSizeMax = 0.22;\n"), LAW)
        for script in (centred, BOX + "".join(spheres) + CUT % 9)
    )
    assert other.density == pytest.approx(1 - 4 / 3 * np.pi * 0.4**3, rel=2e-3)
    assert relative(other.C, one.C) < 0.01


def test_an_octet_truss_of_round_struts(folder):
    """Struts that only stretch give C₁₁ = 2 C₁₂ = 2 C₄₄ = ρE/6. Stout joints add to that."""
    nodes = [np.array(p) / 2 for p in itertools.product(range(3), repeat=3) if sum(p) % 2 == 0]
    struts = [
        (*p, *(q - p)) for p, q in itertools.combinations(nodes, 2) if (q - p) @ (q - p) < 0.6
    ]
    script = BOX + "".join(
        f"Cylinder({k}) = {{{', '.join(map(str, strut))}, 0.05}};\n"
        for k, strut in enumerate(struts, 2)
    )
    script += """truss() = BooleanUnion{Volume{2}; Delete;}{Volume{3:37}; Delete;};
    BooleanIntersection{Volume{truss()}; Delete;}{Volume{1}; Delete;}
    Mesh.MeshSizeMax = 0.1;
    """
    cell = sge.homogenize(read(folder, script), LAW)
    of_struts = 6 * 2**0.5 * np.pi * 2 * 0.05**2 / 6 * np.array([1, 0.5, 0.5])
    ratios = cell.voigt[[0, 0, 3], [0, 1, 3]] / of_struts
    assert 1 < ratios[0] < 1.3
    assert ratios == pytest.approx(ratios[0], rel=0.1)
    assert np.diag(cell.voigt)[:3] == pytest.approx(cell.voigt[0, 0], rel=0.01)


@pytest.mark.parametrize("kernel", ["", OCC])
def test_a_skew_laminate_keeps_its_lattice(folder, kernel):
    script = kernel + polygon((0, 0), (1, 0), (1.4, 0.9), (0.4, 0.9))
    script += """a() = Extrude{0.1, 0.05, 0.4}{Surface{1};};
    b() = Extrude{0.1, 0.05, 0.4}{Surface{a(0)};};
    Physical Volume("a") = {a(1)}; Physical Volume("b") = {b(1)};
    """
    lattice = 1e-6 * np.array([(1, 0, 0), (0.4, 0.9, 0), (0.2, 0.1, 0.8)])
    cell = sge.homogenize(read(folder, script, lattice, scale=1e-6), {"a": A, "b": B})
    assert relative(cell.C, laminate([stiffness(A), stiffness(B)], np.array([0.0, 0, 1]))) < 1e-6


@pytest.mark.parametrize("turn", ["0", "Pi"])
def test_circles_that_start_elsewhere_or_run_the_other_way(folder, turn):
    script = BOX + "Cylinder(2) = {0, 0.5, 0.5, 0.3, 0, 0, 0.2};\n"
    script += "Cylinder(3) = {1, 0.5, 0.5, -0.3, 0, 0, 0.2};\n"
    script += f"Rotate{{{{1, 0, 0}}, {{0, 0.5, 0.5}}, {turn}}}{{Volume{{3}};}}\n" + CUT % 3
    script += """Physical Volume("solid") = {1};
    Physical Surface("top") = Surface In BoundingBox{-1, -1, 0.99, 2, 2, 2};
    Physical Surface("bottoms") = Surface In BoundingBox{0.29, 0.2, 0.2, 0.71, 0.8, 0.8};
    Physical Point("corners") = Point In BoundingBox{-1, -0.1, -0.1, 2, 0.1, 0.1};
    Mesh.MeshSizeFromCurvature = 12;
    """
    mesh = read(folder, script)
    assert sge.homogenize(mesh, LAW).density == pytest.approx(1 - 0.6 * np.pi * 0.04, rel=1e-4)
    found = measures(mesh)
    assert found["top"] == pytest.approx(1)
    assert np.ptp(Domain(mesh).points("corners"), axis=0) == pytest.approx((1, 0, 0))
    assert found["bottoms"] == pytest.approx(2 * 3 * 0.2**2, rel=0.02)  # two dodecagons


def test_a_size_field_follows_its_curve_when_the_faces_are_split(folder):
    script = OCC + polygon((0, 0), (1, 0), (1, 1), (0, 1), (0, 0.3))
    script += """Field[1] = Distance; Field[1].CurvesList = {3};
    Field[2] = MathEval; Field[2].F = "0.02 + F1"; Background Field = 2;
    """
    geometry = Domain(read(folder, script)).geometry
    x, y = np.vstack(geometry.comm.allgather(geometry.points)).T
    assert len(np.unique(x[y > 1 - 1e-9])) > 40
    assert len(np.unique(y[x > 1 - 1e-9])) < 15


def test_a_flat_step_is_a_free_surface(folder):
    script = OCC + "Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {%s, %s, 0, 0.5, 0.5};\n"
    script += "BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;} MeshSize{:} = 0.04;\n"
    inside = sge.homogenize(read(folder, script % (0.25, 0.25)), LAW)
    with pytest.warns(UserWarning, match=r"curve \d+ at \(0, 0.75\) .* free surface \(2 in all"):
        mesh = read(folder, script % (0.5, 0.5))
    assert relative(sge.homogenize(mesh, LAW).C, inside.C) < 0.003


@pytest.mark.parametrize(
    "script",
    [
        SQUARE + "Extrude{0, 0, 1}{Surface{1}; Layers{2};}",
        SQUARE + "Periodic Curve{3} = {-1}; Mesh.ElementOrder = 2; Mesh 2; Save 'a.msh';",
        BOX + "Transfinite Curve{:} = 3; Transfinite Surface{:}; Transfinite Volume{1};",
    ],
    ids=["layers", "half paired", "transfinite"],
)
def test_scripts_that_shape_their_own_mesh(folder, script):
    C = sge.homogenize(read(folder, script), A).C
    assert relative(C, stiffness(A, len(C))) < 1e-8


def test_one_vector_makes_an_endless_strip(folder):
    mesh = read(folder, polygon((0, 0), (1, 0), (1, 1), (0.5, 1.3), (0, 1)), [(1, 0)])
    assert sge.bloch_bands(mesh, A, [(0, 0)], count=3).frequencies[0, 2] > 0.1
    with pytest.raises(ValueError, match="needs 2 lattice vectors"):
        sge.homogenize(mesh, A)


@pytest.mark.parametrize("source", ["path", "mesh"])
def test_adaptivity_keeps_the_pairing(folder, source):
    path = write(folder / "cell.geo", HOLE)
    meshes = []

    def homogenized(mesh):
        meshes.append(mesh)
        return sge.homogenize(mesh, LAW)

    if source == "path":
        cell = sge.solve_adaptively(homogenized, path, 1e-3, goal="energy", periodic=True)
    else:
        cell = sge.solve_adaptively(homogenized, read(folder, HOLE), 1e-3, goal="energy")
    assert cell.C[0, 0, 0, 0] == pytest.approx(0.47683, rel=1e-3)
    first, last = (
        np.vstack(m.mesh.comm.allgather(m.mesh.geometry.x)) for m in (meshes[0], meshes[-1])
    )
    assert len(last) > 2 * len(first)
    assert np.isin(first[:, 0], last[:, 0]).all() == (source == "mesh")


def test_a_cad_cell_is_meshed_anew_with_its_faces_paired():
    def stretched(mesh):
        bcs = [sge.Periodic(*2 * np.eye(3), strain=np.diag([1e-3, 0, 0]))]
        return sge.Problem(mesh, LAW, bcs=bcs)

    with pytest.warns(UserWarning, match="stopped at its limit"):
        solution = sge.solve_adaptively(
            stretched, HOLED_CELL, size=1, periodic=True, max_unknowns=50_000
        )
    first, *_, last = solution.history
    assert last.estimate < 0.9 * first.estimate


@pytest.mark.parametrize(
    ("script", "periodic", "message"),
    [
        (
            BOX + "Sphere(2) = {0, 0.5, 0.5, 0.3};" + CUT % 2,
            True,
            r"surface 1 at \(0, 0.5, 0.5\) meets",
        ),
        (polygon((0, 0), (1, 0), (1, 0.5), (0, 1)), True, r"curve 2 at \(1, 0.25\) has no exact"),
        (polygon((0, 0), (1, 0), (1.5, 1), (0.5, 1)), [(1, 0), (0.4, 1)], "no exact copy"),
        (polygon((0, 0), (1, 0), (2.5, 1), (1.5, 1)), True, "Give any other cell its lattice"),
        (BOX, 1e-3 * np.eye(3), r"vector 1: the surface 2 at \(1, 0.5, 0.5\).*spans 1000 times"),
        (SQUARE + "Mesh 2; RefineMesh;", True, "edits its mesh with RefineMesh"),
        (f'Merge "{MESHES / "plate.msh"}";', True, "loads a mesh"),
        ("Point(1) = {0, 0, 0};", True, "no surfaces or volumes"),
        (SQUARE, np.eye(3), "must be 2 finite numbers"),
        (SQUARE, [(1, 0), (2, 0)], "must be independent"),
        (SQUARE, "False", "periodic must be True, False or lattice vectors"),
        (SQUARE, [True, False], "periodic must be True, False or lattice vectors"),
        (HEXAGON, [(1, 0), (0.5, 0.866)], r"If you mean \(0.5, 0.8660254\).*six digits"),
        (HOLE.replace("{0.5, 0.5, 0,", "{0.35, 0.5, 0,"), True, "is tangent to a side"),
        (
            BOX + "Cylinder(2) = {0.3, 0.5, 0, 0, 0, 1, 0.3};" + CUT % 2,
            True,
            "is tangent to a side",
        ),
    ],
    ids=range(15),
)
def test_what_does_not_repeat_is_refused_before_meshing(folder, script, periodic, message):
    with pytest.raises(ValueError, match=message):
        read(folder, script + "\nMesh.MeshSizeMax = 1e-9;\n", periodic)


def test_a_finished_mesh_cannot_be_made_periodic():
    with pytest.raises(ValueError, match="scripts and CAD files only"):
        sge.read_mesh(MESHES / "plate.msh", periodic=True)
    with pytest.raises(ValueError, match="apply to a file"):
        sge.solve_adaptively(lambda _: None, with_hole(0.25), periodic=True)


def deck_of_bricks(kind, lattice, seed):
    """A distorted laminate of 3 × 3 × 2 bricks or their halves, in shuffled numbers and turns."""
    rng = np.random.default_rng(seed)
    shape = np.array([3, 3, 2])
    places = np.indices(shape + 1).reshape(3, -1).T
    moves = rng.uniform(-0.2, 0.2, (*shape, 3))[tuple((places % shape).T)] * (1, 1, 0)
    points = (places + moves * (places % shape != 0)) / shape @ lattice
    labels = 1 + rng.permutation(len(points))
    lines = ["*NODE"]
    lines += [f"{labels[k]}, {', '.join(map(str, points[k]))}" for k in np.argsort(labels)]
    numbers = itertools.count(1)
    square = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
    bases = [square] if kind == "C3D8" else [square[[0, 1, 3]], square[[1, 2, 3]]]
    for layer, name in enumerate("ab"):
        lines.append(f"*ELEMENT, TYPE={kind}, ELSET={name}")
        for origin, base in itertools.product(np.ndindex(3, 3), bases):
            base = origin + np.roll(base, rng.integers(3), axis=0)
            nodes = [
                labels.reshape(shape + 1)[x, y, z] for z in (layer, layer + 1) for x, y in base
            ]
            lines.append(", ".join(map(str, [next(numbers), *nodes])))
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize("kind", ["C3D8", "C3D6"])
@pytest.mark.parametrize("skew", [0, 0.5, -0.5])
def test_bricks_and_prisms_pair_whatever_their_numbers(folder, kind, skew):
    lattice = np.eye(3) + skew * np.eye(3, k=-1)
    mesh = sge.read_mesh(write(folder / "cell.inp", deck_of_bricks(kind, lattice, seed=0)))
    cell = sge.homogenize(mesh, {"a": A, "b": B}, lattice)
    assert relative(cell.C, laminate([stiffness(A), stiffness(B)], np.array([0.0, 0, 1]))) < 1e-8

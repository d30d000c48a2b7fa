"""Which facets are taken as curved, and refinement on them. Also run on two ranks."""

import warnings

import meshio
import numpy as np
import pytest
from curved import GROOVED_BAR, OCC, circle, cut, discs, meshed, outline, ring_mesh
from meshing import from_arrays, rotation
from samples import COMM, on_first_rank, saved_by_gmsh

import sgemorley as sge
from sgemorley.mesh.domain import Domain
from sgemorley.mesh.heritage import Heritage
from sgemorley.mesh.refinement import refined
from sgemorley.mesh.shape.finding import true_shape

FILLET = outline([(0, 0), (3, 0), (3, 1), (2.2, 1), (2, 1.2), (2, 2), (0, 2)], [(3, 2.2, 1.2)])
FILLET += "MeshSize{:} = 3;\nMeshSize{4, 5} = 0.11;\nTransfinite Curve{3, 5} = 2;\n"
ROOF = outline([(0, 0), (4, 0), (4, 1), (3.7, 1.2), (2, 1.22), (0, 1.2)])
SPLINE = OCC + outline([(0, 0), (3, 0), (3, 1), (0, 1.2)]).replace(
    "Line(3) = {3, 4};", "Point(5) = {2, 1.4, 0}; Point(6) = {1, 0.9, 0}; Spline(3) = {3, 5, 6, 4};"
)
CONE = outline([(0, 0), (1, 0), (1, 1), (0.7, 2), (0, 2)])
PULLED = "Extrude {0, 0, 0.5} { Surface{1}; %s}\n"


def shape_of(data, heritage=None):
    domain = Domain(data)
    regions = np.zeros(len(domain.geometry.volumes), dtype=np.int64)
    return domain, true_shape(domain.geometry, heritage or domain.heritage, regions)


def finer(data, factor=3):
    domain, shape = shape_of(data)
    sizes = domain.geometry.diameters[: domain.geometry.num_owned, None] / factor
    return refined(domain, sizes.repeat(domain.dim + 1, axis=1), shape)


def rim(data):
    return np.vstack(
        COMM.allgather(
            np.vstack([np.zeros((0, data.mesh.geometry.dim)), *Domain(data).boundary.corners])
        )
    )


@pytest.mark.parametrize(
    ("script", "h", "tolerance"),
    [
        (cut("Rectangle(1) = {-5, -5, 0, 10, 10}", "Disk(2) = {0, 0, 0, 3, 1}"), 0.4, 2e-3),
        (FILLET, None, 1e-5),
        (SPLINE, 0.2, 0.08),
        (cut("Sphere(1) = {0, 0, 0, 2}", "Sphere(2) = {0, 0, 0, 1}", "Volume"), 0.5, 1e-6),
        (discs(1, 2) + PULLED.replace("{1}", "{2}") % "Layers{1}; ", 0.4, 1e-6),
        (FILLET + PULLED % "Layers{2}; Recombine; ", None, 5e-3),
        (OCC + CONE + "Extrude {{0, 1, 0}, {0, 0, 0}, Pi} { Surface{1}; }\n", 0.3, 2e-3),
        (SPLINE + PULLED % "", 0.2, 0.08),
        (GROOVED_BAR, None, 2e-3),
    ],
    ids=["ellipse", "fillet", "spline", "ball", "one layer", "prisms", "cone", "wave", "groove"],
)
def test_the_fit_finds_gmshs_geometry(folder, script, h, tolerance):
    data = meshed(folder, script, h, bare=False)
    (domain, given), (_, fitted) = shape_of(data), shape_of(data, Heritage())
    facets = domain.boundary.cells, domain.boundary.sides, domain.boundary.normals
    right, found = (np.vstack(COMM.allgather(shape.heights(*facets))) for shape in (given, fitted))
    assert np.abs(found - right).max() < tolerance * np.abs(right).max()


@pytest.mark.parametrize(
    ("script", "h"),
    [
        (outline([(np.cos(t), np.sin(t)) for t in np.pi / 3 * np.arange(6)]), 2),
        (ROOF, 0.45),
        (ROOF + PULLED % "", 0.45),
        (ROOF + PULLED % "Layers{1}; ", 0.45),
    ],
    ids=["hexagon", "chamfer and kink", "creases", "creases in one layer"],
)
def test_corners_stay(folder, script, h):
    shape = shape_of(meshed(folder, script, h))[1]
    assert not (shape.is_curved or shape.doubts)


def test_a_script_keeps_its_polygon_and_its_coarse_circle(folder):
    corners = [(np.cos(t), np.sin(t)) for t in np.pi / 12 * np.arange(24)]
    assert not shape_of(meshed(folder, outline(corners), 1, bare=False))[1].is_curved
    assert shape_of(meshed(folder, outline(corners), 1))[1].is_curved
    disc = meshed(folder, OCC + "Disk(1) = {0, 0, 0, 1};\n", 1.2, bare=False)
    assert np.linalg.norm(rim(finer(disc)), axis=1) == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("suffix", ["msh", "inp", "vtu", "xdmf"])
@pytest.mark.parametrize("kind", ["triangles", "quadrilaterals", "tetrahedra", "hexahedra"])
@pytest.mark.serial
def test_nodes_on_the_edges_give_the_shape(folder, kind, suffix):
    """Six facets make a hexagon, unless the file says otherwise."""
    script = OCC + "Disk(1) = {0, 0, 0, 1};\nTransfinite Curve{1} = 7;\nMesh.ElementOrder = 2;\n"
    script += "Mesh.SecondOrderIncomplete = 1;\n" + "Recombine Surface{1};\n" * (kind[0] != "t")
    script += {
        "tetrahedra": PULLED % "Layers{2}; ",
        "hexahedra": PULLED % "Layers{2}; Recombine; ",
    }.get(kind, "")
    script += 'Physical %s("all") = {1};\n' % ("Volume" if "hedra" in kind else "Surface")
    path = saved_by_gmsh(folder, script, name="disc.inp" if suffix == "inp" else "disc.msh")
    if suffix in ("vtu", "xdmf"):
        source = meshio.read(path)
        on_first_rank(
            meshio.Mesh(source.points, source.cells).write, path := folder / f"disc.{suffix}"
        )
    data = finer(sge.read_mesh(path, scale=2), 5)
    volume = Domain(data).geometry.volumes.sum()
    assert np.hypot(*rim(data).T[:2]).max() == pytest.approx(2, abs=1e-6)
    assert volume == pytest.approx(4 * np.pi, rel=0.03)  # the hexagon has 17% less


def test_rounded_and_turned_coordinates(folder):
    msh = meshed(
        folder,
        cut("Box(1) = {-2, -2, 0, 4, 4, 1}", "Cylinder(2) = {0, 0, -1, 0, 0, 3, 1}", "Volume"),
        0.45,
    ).mesh
    msh.geometry.x[:] = (1e-6 * (msh.geometry.x + 3) @ rotation(3).T).astype(np.float32)
    x = rim(finer(msh, 2)) @ rotation(3) * 1e6 - 3
    radii = np.hypot(*x.T[:2])
    assert radii[np.abs(x[:, 2] - 0.5) < 0.49].min() == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("dim", [2, 3])
def test_thin_cells_that_line_a_hole_are_not_turned_over(folder, dim):
    data = ring_mesh([1, 1.1], 12, 25, twist=0)  # the arcs bulge through eight layers
    if dim == 3:
        script = (
            outline([(1, 0), (1.1, 0), (1.1, 0.5), (1, 0.5)]) + "Transfinite Curve{1, 3} = 6;\n"
        )
        script += "Transfinite Curve{2, 4} = 2;\nTransfinite Surface{1};\n"
        data = meshed(
            folder, script + "Extrude {{0, 1, 0}, {0, 0, 0}, 2} { Surface{1}; Layers{5}; }\n"
        )
    domain, shape = shape_of(data)
    radii = np.linalg.norm(
        domain.geometry.corners[: domain.geometry.num_owned, :, [0, dim - 1]], axis=2
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = refined(domain, np.where(radii < 1.001, 0.1, 9), shape)
    radii = np.linalg.norm(rim(result)[:, [0, dim - 1]], axis=1)  # Domain rejects folded cells
    assert radii.min() == pytest.approx(1, abs=1e-7) and np.sum(radii < 1.0001) > 40


@pytest.mark.parametrize(("facets", "reading"), [(8, "as corners"), (10, "as a curve")])
def test_a_coarse_ring_is_doubtful(facets, reading):
    bcs = [sge.Sliding(circle(1)), sge.Displacement(circle(2))]
    with pytest.warns(UserWarning, match=f"curve or for a polygon.*taken {reading}"):
        problem = sge.Problem(ring_mesh([1, 2], facets, 2, twist=0), sge.Material(1, 1, 0), bcs=bcs)
    assert reading in problem.describe_shape()


def test_the_report_names_the_curved_groups(folder):
    script = (
        FILLET
        + 'Physical Curve("arc") = {4};\nPhysical Curve("base") = {1};\n'
        + "Physical Surface(9) = {1};\n"
    )
    arguments = (meshed(folder, script), sge.Material(1, 1, 0), None, [sge.Displacement("base")])
    report = sge.Problem(*arguments).describe_shape()
    assert "'arc' (tag 1): 3 of 3 facets are curved" in report and "'base' (tag 2): flat" in report
    assert sge.Problem(*arguments, curved=False).describe_shape() == "All facets are taken as flat."


def test_a_staircase_between_materials_is_no_curve():
    rng, grid = np.random.default_rng(0), np.indices((13, 13)).reshape(2, -1).T
    a = np.ravel_multi_index(np.indices((12, 12)).reshape(2, -1), (13, 13))
    inner = (grid % 12 != 0).all(axis=1, keepdims=True)
    cells = np.vstack([np.c_[a, a + 1, a + 14], np.c_[a, a + 13, a + 14]])
    msh = from_arrays(grid + inner * rng.uniform(-0.2, 0.2, grid.shape), cells)
    domain = Domain(msh)
    regions = 1 * (np.linalg.norm(domain.geometry.centres - 6, axis=1) < 4)
    assert not true_shape(domain.geometry, Heritage(), regions).is_curved

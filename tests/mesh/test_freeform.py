"""Splines and other freeform shapes: their fit, and refinement on them. Also run on two ranks."""

import shutil
import warnings

import gmsh
import numpy as np
import pytest
from curved import OCC, meshed
from dolfinx.mesh import create_rectangle
from meshing import plane
from samples import COMM, on_first_rank, saved_by_gmsh, write

import sgemorley as sge
from sgemorley.mesh.domain import Domain
from sgemorley.mesh.geometry import entity_vertices
from sgemorley.mesh.refinement import refined
from sgemorley.mesh.shape.finding import true_shape
from sgemorley.mesh.shape.shape import FREEFORM, facet_edges
from sgemorley.mesh.shape.skin import Skin
from sgemorley.readers.raw import row_numbers

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
LAW = sge.Material(1, 1.5, 0)
PULLED = "Extrude {0, 0, 0.6} { Surface{1}; }\n"
TURNED = "Extrude {{1, 0, 0}, {0, 0, 0}, 1} { Surface{1}; }\n"
EGG = OCC + "Sphere(1) = {0, 0, 0, 1, 0, Pi / 2, Pi / 2};\n"
EGG += "Dilate {{0, 0, 0}, {1.5, 1, 0.8}} { Volume{1}; }\n"


def roof(heights=(1, 2, 0.4, 1.2), h=0.4, tail=None):
    """The script of a block under a cubic, on 0 < x < 3. A line to the point `tail` may follow."""
    points = [*enumerate(heights), *([tail] if tail else [])]
    points += [(points[-1][0], 0), (0, 0)]
    text = "".join(f"Point({k + 1}) = {{{x}, {y}, 0}};\n" for k, (x, y) in enumerate(points))
    text += "Bezier(1) = {1:4};\n"
    for k in range(4, len(points) + 1):
        text += f"Line({k - 2}) = {{{k}, {k % len(points) + 1}}};\n"
    text += f"Curve Loop(1) = {{1:{len(points) - 2}}};\nPlane Surface(1) = {{1}};\n"
    return text + f"Mesh.MeshSizeMax = {h};\nMesh.MinimumCurvePoints = 3;\n"


def cubic(x, heights=(1, 2, 0.4, 1.2)):
    t = x / 3
    return np.dot(heights, [(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3])


def off_roof(x):
    return x[:, 1] - cubic(x[:, 0])


def off_vase(x):
    return np.hypot(x[:, 1], x[:, 2]) - cubic(x[:, 0])


def off_egg(x):
    return np.linalg.norm(x / (1.5, 1, 0.8), axis=1) - 1


def shape_of(data):
    domain = Domain(data)
    regions = np.zeros(len(domain.geometry.volumes), dtype=np.int64)
    if "core" in dict(domain.names):
        regions[domain.region("core")] = 1
    return domain, true_shape(domain.geometry, domain.heritage, regions)


def finer(data, factor=2.0, near=None):
    """The mesh with shorter edges: all over, or only towards a point."""
    domain, shape = shape_of(data)
    geometry, owned = domain.geometry, slice(domain.geometry.num_owned)
    sizes = (geometry.diameters[owned, None] / factor).repeat(domain.dim + 1, axis=1)
    if near is not None:
        sizes = np.maximum(sizes, 0.7 * np.linalg.norm(geometry.corners[owned] - near, axis=2))
    return refined(domain, sizes, shape)


def gathered(rows):
    return np.concatenate(COMM.allgather(rows))


def curved_nodes(data):
    """The vertices of the curved facets, and the true middles of their edges."""
    domain, shape = shape_of(data)
    cells, sides = np.nonzero(shape.surfaces[: domain.geometry.num_owned] >= FREEFORM)
    edges = facet_edges(domain.dim)[sides]
    ends = domain.geometry.corners[cells[:, None, None], entity_vertices(domain.dim, 1)[edges]]
    middles = ends.mean(axis=2) + shape.steps[cells[:, None], edges]
    return gathered(np.vstack([ends.reshape(-1, domain.dim), middles.reshape(-1, domain.dim)]))


def bends_near(data, point, radius):
    """The angles between the boundary's facets near a point, in degrees."""
    boundary = Domain(data).boundary
    corners, normals = gathered(boundary.corners), gathered(boundary.normals)
    numbers = row_numbers(corners.reshape(-1, len(point))).reshape(len(corners), -1)
    skin = Skin(numbers, corners, normals, np.zeros(len(corners), dtype=np.int64))
    is_near = np.linalg.norm(skin.centres - point, axis=1) < radius
    return np.degrees(skin.angles[is_near[skin.links].all(axis=1)])


def nearest_vertex(data, point):
    x = gathered(Domain(data).boundary.corners).reshape(-1, len(point))
    return x[np.linalg.norm(x - point, axis=1).argmin()]


def from_file(folder, script, order):
    return sge.read_mesh(saved_by_gmsh(folder, script + f"Mesh.ElementOrder = {order};\n"))


@pytest.mark.parametrize(
    ("script", "gap"),
    [
        (OCC + roof(h=0.8), off_roof),
        (roof(h=0.8), off_roof),
        (roof() + "Recombine Surface{1};\nMesh 2;\n", off_roof),
        (OCC + roof(h=0.6) + PULLED, off_roof),
        (roof(h=0.6) + PULLED, off_roof),
        (OCC + roof(h=0.6) + TURNED, off_vase),
        (EGG + "Mesh.MeshSizeMax = 0.6;\n", off_egg),
    ],
    ids=["plane", "built in", "meshed", "pulled", "pulled, built in", "turned", "egg"],
)
def test_new_vertices_and_steps_lie_on_the_script(folder, script, gap):
    data = sge.read_mesh(write(folder / "part.geo", script), scale=1e-6)
    coarse = len(curved_nodes(data))
    data = finer(data)
    x = 1e6 * curved_nodes(data)
    assert len(x) > 1.5 * coarse and np.abs(gap(x)).max() < 1e-6

    domain, shape = shape_of(data)
    middles = domain.geometry.corners[:, entity_vertices(domain.dim, 1)].sum(axis=2)
    middles, steps = (gathered(rows.reshape(-1, domain.dim)) for rows in (middles, shape.steps))
    edges = row_numbers(middles)
    assert np.abs(steps - steps[np.unique(edges, return_index=True)[1]][edges]).max() < 1e-18


@pytest.mark.parametrize("suffix", ["step", "brep"])
def test_new_vertices_lie_on_a_cad_file_that_is_gone(folder, suffix):
    def export():
        gmsh.initialize(interruptible=False)
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.merge(str(script))
        gmsh.write(str(path))
        gmsh.finalize()

    script, path = write(folder / "part.geo", OCC + roof() + TURNED), folder / f"part.{suffix}"
    on_first_rank(export)
    data = sge.read_mesh(path, size=0.7)
    on_first_rank(path.unlink)
    assert np.abs(off_vase(curved_nodes(finer(data)))).max() < 1e-6


@pytest.mark.parametrize("fate", ["changed", "gone"])
def test_a_mesh_keeps_the_script_that_it_was_read_from(folder, fate):
    on_first_rank((folder / "own").mkdir)
    path = write(folder / "own" / "part.geo", roof(h=0.8))
    data = sge.read_mesh(path)
    write(path, roof((1, 2.001, 0.4, 1.2)))
    if fate == "gone":
        on_first_rank(shutil.rmtree, path.parent)
    assert np.abs(off_roof(curved_nodes(finer(data)))).max() < 1e-6


@pytest.mark.parametrize("other", [roof((1, 1.5, 0.4, 1.2)), "nonsense"], ids=["moved", "broken"])
def test_a_changed_include_is_not_followed(folder, other):
    write(folder / "roof.geo", roof())
    path = write(folder / "part.geo", 'Include "roof.geo";\n')
    data, started = sge.read_mesh(path), finer(sge.read_mesh(path))
    write(folder / "roof.geo", other)
    with pytest.warns(UserWarning, match="cannot be put on the geometry of .*part.geo"):
        assert np.abs(off_roof(curved_nodes(finer(data)))).max() < 1e-4
    with pytest.raises(ValueError, match="Cannot put new vertices on the geometry"):
        finer(started)


@pytest.mark.parametrize(("source", "tolerance"), [("script", 1e-6), ("second order", 2e-4)])
@pytest.mark.parametrize("dim", [2, 3])
def test_an_interface_is_followed_from_both_sides(folder, dim, source, tolerance):
    script = OCC + roof(h=0.5) + "Rectangle(2) = {0, 0, 0, 3, 2};\n"
    script += "BooleanFragments{ Surface{:}; Delete; }{}\n" + PULLED.replace("{1}", "{:}") * (
        dim == 3
    )
    kind = "Surface" if dim == 2 else "Volume"
    script += f'Physical {kind}("core") = {{1}};\nPhysical {kind}("rest") = {{2}};\n'
    data = (
        meshed(folder, script, bare=False) if source == "script" else from_file(folder, script, 2)
    )
    x = curved_nodes(finer(data))
    assert len(x) > 1.5 * len(curved_nodes(data)) and np.abs(off_roof(x)).max() < tolerance


def test_a_system_call_runs_only_once(folder):
    log = folder / "log"
    finer(meshed(folder, roof() + f'SystemCall "echo once >> {log}";\n', bare=False))
    assert log.read_text() == "once\n"


def test_a_periodic_cell_follows_its_script(folder):
    script = roof((1, 1.8, 0.2, 1)) + "Periodic Curve{2} = {-4} Translate {3, 0, 0};\n"
    bcs = [sge.Periodic((3, 0)), sge.Displacement(plane(1, 0))]
    meshes = []

    def make(data):
        meshes.append(data)
        return sge.Problem(data, LAW, (0, 1), bcs)

    sge.solve_adaptively(make, write(folder / "part.geo", script), 0.004)
    x = curved_nodes(meshes[-1])
    assert len(x) > 1.5 * len(curved_nodes(meshes[0]))
    assert np.abs(x[:, 1] - cubic(x[:, 0], (1, 1.8, 0.2, 1))).max() < 1e-6


@pytest.mark.parametrize(
    ("order", "script", "gap", "tolerance"),
    [
        (2, roof(h=0.6), off_roof, 2e-4),
        (1, roof(h=0.2), off_roof, 2e-4),
        (2, OCC + roof(h=0.5) + TURNED, off_vase, 5e-4),
        (1, OCC + roof(h=0.25) + TURNED, off_vase, 1e-3),
    ],
    ids=["second order", "bare", "second order, 3D", "bare, 3D"],
)
def test_a_mesh_file_is_refined_without_kinks(folder, order, script, gap, tolerance):
    """Facets of a size h meet at an angle of about κh, and the curvature κ is below 1.2."""
    data = from_file(folder, script, order)
    dim = data.mesh.topology.dim
    vertex = nearest_vertex(data, np.array([0.7, 1.15, 0.63] if dim == 3 else [0.7, 1.3]))
    # In 3D, the point lies on an edge of the first mesh, between two patches.
    if dim == 3:
        nodes = curved_nodes(data)
        distances = np.linalg.norm(nodes - vertex, axis=1)
        vertex = nodes[np.where(distances > 0, distances, 9).argmin()]
    for _ in range(6):
        data = finer(data, 4, near=vertex)
    bends = bends_near(data, vertex, 2e-3)
    assert len(bends) >= 3 and bends.max() < np.degrees(1.2 * 2e-3)
    assert np.abs(gap(curved_nodes(data))).max() < tolerance


@pytest.mark.parametrize("order", [2, 1])
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("angle", [0, 15])
def test_a_tangent_joint_is_smooth_and_a_shallow_crease_stays(folder, order, dim, angle):
    heights = (1, 2, 1.2, 1.2)
    script = OCC + roof(heights, 0.3, (4, 1.2 + np.tan(np.radians(angle)))) + PULLED * (dim == 3)
    data = from_file(folder, script, order)
    joint = nearest_vertex(data, np.array([3, 1.2, 0.3])[:dim])
    for _ in range(4):
        data = finer(data, 4, near=joint)
    assert bends_near(data, joint, 4e-3).max() == pytest.approx(angle, abs=0.3)


def strip(count, length, top):
    """A strip whose upper side has `count` facets, with the vertices that `top` makes of x."""
    msh = create_rectangle(COMM, [(0, 0), (length, 1)], (count, 3))
    x = msh.geometry.x
    x[:, 0], heights = top(x[:, 0].copy())
    x[:, 1] *= heights
    return msh


def test_scallops_are_arcs():
    """Their vertices also lie on two parallel lines, which are a conic."""
    radius = 1.6025

    def top(x):
        number = np.minimum(np.floor(x + 1e-9), 3)
        angle = np.arcsin(0.5 / radius) * (2 * (x - number) - 1)
        return number + 0.5 + radius * np.sin(angle), 2 + radius * (1 - np.cos(angle))

    x = curved_nodes(finer(strip(12, 4, top), 8))
    centres = np.column_stack([np.floor(x[:, 0]).clip(0, 3) + 0.5, np.full(len(x), 2 + radius)])
    assert len(x) > 100 and np.linalg.norm(x - centres, axis=1) == pytest.approx(radius, abs=1e-8)


@pytest.mark.parametrize(
    ("count", "waves", "height", "phase"),
    [
        (36, 3, 0.01, 0),
        (12, 1, 0.05, 0.3),
        (39, 3, 0.05, np.pi / 2),
        (20, 0.5, 0.3, 0),
        (20, 1, 0.1, -np.pi / 2),
    ],
    ids=["shallow", "one wave", "symmetric crests", "arch", "arch with feet"],
)
def test_a_wave_is_curved(count, waves, height, phase):
    def top(x):
        return x, 1 + height * np.sin(2 * np.pi * x + phase)

    x = curved_nodes(strip(count, waves, top))
    sag = height * (2 * np.pi * waves / count) ** 2 / 8
    assert len(x) == 3 * count and np.abs(x[:, 1] - top(x[:, 0])[1]).max() < 0.05 * sag


def test_a_fine_spline_is_no_chain_of_arcs():
    """Any few of its facets lie on a conic, as far as rounded coordinates could tell."""
    x = curved_nodes(strip(150, 3, lambda x: (x, cubic(x))))
    assert len(x) == 450 and np.abs(off_roof(x)).max() < 1e-7


def test_a_zigzag_is_no_wave():
    msh = strip(24, 3, lambda x: (x, 1 + 0.2 * np.abs(x % 0.5 - 0.25)))
    assert not shape_of(msh)[1].is_curved


def test_refinement_ends_whatever_the_steps(folder):
    domain, shape = shape_of(data := meshed(folder, OCC + "Disk(1) = {0, 0, 0, 1};\n", 0.6))
    wild = type(shape)(100 * shape.steps, np.minimum(shape.surfaces, FREEFORM), source="the test")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = refined(domain, np.full((domain.geometry.num_owned, 3), 0.2), wild)
    assert np.abs(gathered(result.mesh.geometry.x)).max() < 1.4
    assert result.mesh is not data.mesh

"""Mesh files as people save them. test_parallel.py runs this file on two ranks as well."""

import codecs
import unicodedata

from mpi4py import MPI

import gmsh
import numpy as np
import pytest
from cases import relative
from dolfinx import io, mesh
from meshing import box_arrays, plane
from samples import BODY, GEOMETRY, SIDES, measures, saved_by_gmsh, write

import sgemorley as sge

COMM = MPI.COMM_WORLD
MATERIAL = sge.Material(1, 2, 0.3)


def deflection(data, left="left", right="right", material=MATERIAL):
    bcs = [sge.Clamped(left), sge.Traction(right, (0, 1))]
    return sge.Problem(data, material, bcs=bcs).solve().displacement_at([(1, 1), (0.3, 0.4)])


@pytest.fixture
def expected(folder):
    return deflection(sge.read_mesh(write(folder / "clean.geo", GEOMETRY + SIDES + BODY)))


def assert_same(found, expected):
    assert relative(found, expected) < 1e-9


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_formats_with_overlapping_and_accented_groups(folder, expected, version, binary):
    more = 'Physical Curve("côté gauche") = {4};\nPhysical Surface("right") = {1, 2};\n'
    data = sge.read_mesh(
        saved_by_gmsh(folder, GEOMETRY + SIDES + BODY + more, version, Binary=binary)
    )
    assert_same(deflection(data, material={"a": MATERIAL, "b": MATERIAL}), expected)
    assert_same(
        deflection(data, unicodedata.normalize("NFD", "côté gauche"), 2, {"right": MATERIAL}),
        expected,
    )
    assert data.physical_groups["left"] == (1, 1)
    assert COMM.allreduce(len(data.facet_tags.find(2))) >= 4


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(b"\n", b"\r\n"),
        lambda text: text.replace(b"\n", b"\r"),
        lambda text: codecs.BOM_UTF8 + text,
        lambda text: text.decode().encode("utf-16"),
        lambda text: text.rstrip(),
    ],
    ids=["Windows line ends", "bare CR", "byte-order mark", "UTF-16", "no last line end"],
)
@pytest.mark.parametrize("version", [2.2, 4.1, "geo"])
def test_text_variants(folder, expected, version, change):
    script = GEOMETRY + BODY + SIDES
    if version == "geo":
        path = write(folder / "é variant.geo", change(script.encode()))
    else:
        path = write(
            folder / "é variant.msh", change(saved_by_gmsh(folder, script, version).read_bytes())
        )
    assert_same(deflection(sge.read_mesh(path)), expected)


def test_few_or_unnamed_groups(folder, expected):
    bare = sge.read_mesh(saved_by_gmsh(folder, GEOMETRY))
    assert_same(deflection(bare, plane(0, 0), plane(0, 1)), expected)
    assert_same(deflection(sge.read_mesh(write(folder / "sides.geo", GEOMETRY + SIDES))), expected)
    assert_same(
        deflection(sge.read_mesh(saved_by_gmsh(folder, GEOMETRY + SIDES, SaveAll=1))), expected
    )
    unnamed = "Physical Curve(7) = {4};\nPhysical Curve(8) = {6};\nPhysical Surface(7) = {1, 2};\n"
    data = sge.read_mesh(saved_by_gmsh(folder, GEOMETRY + unnamed))
    assert_same(deflection(data, 7, 8, {7: MATERIAL}), expected)
    half = write(folder / "half.geo", GEOMETRY + SIDES + 'Physical Surface("a") = {1};\n')
    with pytest.warns(UserWarning, match="in no physical group"):
        assert_same(deflection(sge.read_mesh(half)), expected)


def exported(points, cells, numbers, z=0.0):
    """Format 2.2 as converters write it, with every element in one elementary entity."""
    lines = [(1, edge) for edge in ([0, 1], [1, 2], [2, 3])]
    lines += [(2, edge) for edge in ([12, 13], [13, 14], [14, 15])]
    elements = [f"1 2 {tag} 1 {numbers[a]} {numbers[b]}" for tag, (a, b) in lines]
    elements += [f"2 2 1 1 {numbers[a]} {numbers[b]} {numbers[c]}" for a, b, c in cells]
    nodes = [f"{k} {x:.17g} {y:.17g} {z}" for k, (x, y) in zip(numbers, points, strict=True)]
    return "\n".join(
        [
            "$MeshFormat\n2.2 0 8\n$EndMeshFormat",
            '$PhysicalNames\n2\n1 1 "left"\n1 2 "right"\n$EndPhysicalNames',
            *("$Nodes", str(len(nodes)), *nodes, "$EndNodes"),
            *("$Elements", str(len(elements))),
            *(f"{k + 1} {element}" for k, element in enumerate(elements)),
            "$EndElements\n",
        ]
    )


def test_unused_nodes_gaps_orientation_and_height(folder):
    points, cells = box_arrays(2, 3)
    clean = sge.read_mesh(write(folder / "clean.msh", exported(points, cells, range(1, 17))))
    expected = deflection(clean, plane(0, 0), plane(0, 1))
    numbers = 3 + 7 * np.random.default_rng(0).permutation(17)
    messy = exported(np.vstack([points, (9, 9)]), cells[:, ::-1], numbers, z=2.5)
    assert_same(deflection(sge.read_mesh(write(folder / "messy.msh", messy))), expected)


@pytest.mark.parametrize("encoding", [io.XDMFFile.Encoding.HDF5, io.XDMFFile.Encoding.ASCII])
def test_xdmf(folder, expected, encoding):
    if COMM.rank == 0:
        data = sge.read_mesh(folder / "clean.geo", MPI.COMM_SELF)
        right = data.facet_tags.find(2)
        named_by_grid = mesh.meshtags(data.mesh, 1, right, np.full(len(right), 5, np.int32))
        named_by_grid.name = "loaded end"
        with io.XDMFFile(MPI.COMM_SELF, folder / "mesh.xdmf", "w", encoding) as file:
            file.write_mesh(data.mesh)
            for tags in (data.cell_tags, data.facet_tags, named_by_grid):
                file.write_meshtags(tags, data.mesh.geometry)
            for name, (dim, tag) in data.physical_groups.items():
                file.write_information(name, f"{dim} {tag}")
    COMM.barrier()
    data = sge.read_mesh(folder / "mesh.xdmf")
    assert_same(deflection(data, "left", "loaded end", {"a": MATERIAL, 4: MATERIAL}), expected)
    if encoding == io.XDMFFile.Encoding.HDF5:
        write(folder / "mesh.h5", (folder / "mesh.h5").read_bytes()[:900])
        with pytest.raises(ValueError, match="damaged"):
            sge.read_mesh(folder / "mesh.xdmf")
        moved = (folder / "mesh.xdmf").read_text().replace("mesh.h5", "gone.h5")
        with pytest.raises(FileNotFoundError, match=r"gone\.h5"):
            sge.read_mesh(write(folder / "moved.xdmf", moved))


def test_xdmf_with_three_coordinates_and_tags_in_the_mesh_grid(folder):
    text = """<Xdmf Version="3.0"><Domain><Grid Name="Grid">
<Geometry GeometryType="XYZ"><DataItem Dimensions="5 3" Format="XML">
9 9 9  0 0 2  1 0 2  1 1 2  0 1 2</DataItem></Geometry>
<Topology TopologyType="Triangle" NumberOfElements="2" NodesPerElement="3">
<DataItem DataType="Int" Dimensions="2 3" Format="XML">1 2 3 1 3 4</DataItem></Topology>
<Attribute Name="gmsh:physical" Center="Cell">
<DataItem DataType="Int" Dimensions="2" Format="XML">7 8</DataItem></Attribute>
</Grid></Domain></Xdmf>"""
    data = sge.read_mesh(write(folder / "converted.xdmf", text))
    lower = data.mesh.geometry.x[data.mesh.geometry.dofmaps[0][data.cell_tags.find(7)]]
    assert data.mesh.geometry.dim == 2
    assert np.allclose(lower.mean(axis=1), [2 / 3, 1 / 3, 0])
    assert COMM.allreduce(len(lower)) >= 1


def test_named_edges_and_points_take_loads_and_supports(folder):
    script = """SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 2, 1, 1};
MeshSize{:} = 0.7;
Physical Surface("wall") = {1};
Physical Curve("tip") = {5};
Physical Volume("body") = {1};
"""
    data = sge.read_mesh(saved_by_gmsh(folder, script), scale=0.5)
    bcs = [sge.Clamped("wall"), sge.LineForce("tip", (0, 6, 0))]
    assert np.allclose(sge.Problem(data, MATERIAL, bcs=bcs).solve().reaction("wall"), (0, -3, 0))
    pins = 'Physical Point("pin") = {1};\nPhysical Point("roller") = {5};\n'
    data = sge.read_mesh(write(folder / "pins.geo", GEOMETRY + pins))
    bcs = [sge.Displacement("pin"), sge.Displacement("roller", components=1)]
    solution = sge.Problem(data, MATERIAL, (0, -2), bcs, "consistent").solve()
    assert np.allclose([solution.reaction("pin"), solution.reaction("roller")], (0, 1), atol=0.01)
    assert np.allclose(solution.reaction(), (0, 2), atol=1e-10)


def test_parameters_and_an_open_gmsh_session(folder):
    path = write(folder / "plate.geo", GEOMETRY)
    gmsh.initialize(interruptible=False)
    try:
        gmsh.model.add("mine")
        gmsh.model.geo.addPoint(0, 0, 0)
        gmsh.model.geo.synchronize()
        fine, usual = (sge.read_mesh(path, parameters=p).mesh for p in ({"h": 0.1}, None))
        assert (gmsh.model.getCurrent(), gmsh.model.getEntities()) == ("mine", [(0, 1)])
    finally:
        gmsh.finalize()
    assert fine.topology.index_map(2).size_global > 4 * usual.topology.index_map(2).size_global
    with pytest.raises(ValueError, match="no parameter 'size'"):
        sge.read_mesh(path, parameters={"size": 0.1})


@pytest.mark.parametrize(
    ("script", "version", "pattern"),
    [
        (GEOMETRY + SIDES, 4.1, "no triangles or tetrahedra.*physical group"),
        (GEOMETRY + 'Physical Surface("a") = {1};\n', 4.1, "lacks part of the domain.*surface 2"),
        (GEOMETRY + SIDES + 'Physical Surface("a") = {1};\n', 2.2, "lacks part.*'right'"),
        (GEOMETRY + "Rotate {{1, 0, 0}, {0, 0, 0}, 1} { Surface{:}; }\n", 4.1, "surface mesh"),
    ],
)
def test_unsuitable_or_partial_meshes(folder, script, version, pattern):
    with pytest.raises(ValueError, match=pattern):
        sge.read_mesh(saved_by_gmsh(folder, script, version))


def test_an_inner_curve_is_no_boundary(folder):
    data = sge.read_mesh(write(folder / "seam.geo", GEOMETRY + 'Physical Curve("seam") = {2};\n'))
    with pytest.raises(ValueError, match="inside the body"):
        sge.Problem(data, MATERIAL, bcs=[sge.Clamped("seam")])


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_truncated_files(folder, version, binary):
    content = saved_by_gmsh(folder, GEOMETRY + SIDES + BODY, version, Binary=binary).read_bytes()
    for length in (len(content) // 3, content.index(b"$Elements"), len(content) - 20):
        with pytest.raises(ValueError, match="truncated"):
            sge.read_mesh(write(folder / "cut.msh", content[:length]))


@pytest.mark.parametrize(
    ("name", "content", "pattern"),
    [
        ("a.msh", "", "empty"),
        ("a.xdmf", " \n", "empty"),
        ("a.msh", "Point(1) = {0, 0, 0};\n", r"does not start with \$MeshFormat"),
        ("a.geo", "Point(1) = {0, 0;\n", "Gmsh reports"),
        ("a.geo", (GEOMETRY + 'Physical Curve("é") = {4};\n').encode("latin-1"), "not UTF-8"),
        ("a.xdmf", "<Xdmf><Domain><Grid", "truncated"),
        ("a.stl", "solid", "must end in"),
    ],
)
def test_damaged_files(folder, name, content, pattern):
    with pytest.raises(ValueError, match=pattern):
        sge.read_mesh(write(folder / name, content))


def test_missing_file(folder):
    with pytest.raises(FileNotFoundError, match=r"nothing\.msh"):
        sge.read_mesh(folder / "nothing.msh")


WHOLE = {"all": 1, "boundary": 4, "left": 1, "right": 1, "a": 0.5, "b": 0.5}


@pytest.mark.parametrize("ghosts", [0, 1])
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_a_partitioned_file_reads_like_a_whole_one(folder, expected, version, ghosts):
    script = GEOMETRY + SIDES + BODY + f"Mesh.PartitionCreateGhostCells = {ghosts};\n"
    data = sge.read_mesh(saved_by_gmsh(folder, script, version, parts=3))
    assert measures(data) == pytest.approx(WHOLE)
    assert_same(deflection(data), expected)


def test_one_file_for_each_part(folder):
    saved_by_gmsh(folder, GEOMETRY + SIDES + BODY, parts=2, PartitionSplitMeshFiles=1)
    assert measures(sge.read_mesh(folder / "saved_2.msh")) == pytest.approx(WHOLE)
    with pytest.raises(ValueError, match="lacks part 1"):
        sge.read_mesh(write(folder / "alone.msh", (folder / "saved_2.msh").read_bytes()))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("order", [2, 3])
def test_straight_cells_of_higher_order_are_taken_by_their_corners(folder, expected, order):
    script = GEOMETRY + SIDES + BODY + f"Mesh.ElementOrder = {order};\n"
    assert_same(deflection(sge.read_mesh(saved_by_gmsh(folder, script))), expected)


def test_quadrilaterals_beside_triangles(folder):
    data = sge.read_mesh(saved_by_gmsh(folder, GEOMETRY + SIDES + BODY + "Recombine Surface{1};\n"))
    assert measures(data) == pytest.approx(WHOLE)


@pytest.mark.parametrize("order", [1, 2])
def test_hexahedra_prisms_and_pyramids_split_conformingly(folder, order):
    """A face that two cells cut differently would add to the boundary."""
    layers = """Recombine Surface{1};
low[] = Extrude {0, 0, 1} { Surface{1, 2}; Layers{2}; Recombine; };
high[] = Extrude {0, 0, 1} { Surface{low[0]}; };
Physical Surface("floor") = {1, 2};
Physical Volume("low") = {1, 2};
Physical Volume("high") = {3};
"""
    path = saved_by_gmsh(folder, GEOMETRY + layers + f"Mesh.ElementOrder = {order};\n", 2.2)
    kinds = {
        int(line.split()[1]) for line in path.read_text().split("$Elements")[1].split("\n")[2:-2]
    }
    assert kinds >= ({4, 5, 6, 7} if order == 1 else {11, 12, 13, 14})
    sizes = {"all": 1.5, "boundary": 9, "floor": 1, "low": 1, "high": 0.5}
    assert measures(sge.read_mesh(path)) == pytest.approx(sizes)

"""No reader loses a cell, a group or a tag without a word. Also run on two ranks."""

import re
import warnings

import meshio
import numpy as np
import pytest
from meshing import ROOT, box_arrays
from samples import BODY, GEOMETRY, SIDES, measures, on_first_rank, saved_by_gmsh, write

import sgemorley as sge

INPUTS = ROOT / "tests" / "data" / "inputs"
# Most inputs are a strip of three rectangles of size 6, of which the first has a tag of its own.
STRIP = {"all": 18, (2, 1): 6, (2, 2): 12}


def sample(name):
    return (INPUTS / name).read_text()


STRIP_VTK = sample("stage.vtk").partition("CELL_DATA")[0]
STRIP_BDF = sample("strip.dat")


def assert_reads(path, sizes, warning=None, **options):
    """Check the sizes of groups, by name or by (dimension, tag), and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data = sge.read_mesh(path, **options)
    messages = "\n".join(str(w.message) for w in caught)
    assert re.search(warning, messages) if warning else not messages, messages
    numbered = {str(key): key for key in sizes if isinstance(key, tuple)}
    with warnings.catch_warnings(action="ignore"):
        found = measures(data._replace(physical_groups=data.physical_groups | numbered))
    assert {key: found.get(str(key)) for key in sizes} == pytest.approx(sizes)
    return data


READINGS = [
    ("beam_surface.inp", {"all": 6, "BLOCK": 6, "LID": 3}, "names the side S2 of beams"),
    ("bit.vtk", {"all": 18, (2, 0): 6, (2, 1): 12}, None),
    ("blank_pid.bdf", {(2, 11): 6, (2, 12): 6, (2, 13): 6}, None),
    ("blanked.vtk", {"all": 12}, None),
    ("cell_point_cell.vtk", STRIP, None),
    ("cohesive_layer.msh", {"all": 5, "poly1": 1, "poly2": 4}, "cohesive layer"),
    ("color_scalars.vtk", STRIP, None),
    ("cord2r.bdf", {"all": 18, (2, 1): 18}, None),
    ("data_section.xml", STRIP, None),
    ("empty_group.unv", {"all": 18, "film": 6}, None),
    ("freefem_label.vtk", STRIP, None),
    ("global_ids.vtk", STRIP, None),
    ("lost_pyramid.unv", {"all": 11}, "'block' lists elements .* such as element 2"),
    ("mixed_order.msh", {"all": 6, (2, 1): 6}, None),
    ("mixed_order.unv", {"all": 6}, None),
    ("nx_names.bdf", {"film": 6, "base": 12}, None),
    ("p2.meshb", {"all": 3, (2, 1): 3, (1, 5): 2}, None),
    ("p2_and_p1.meshb", {"all": 6, (2, 1): 3, (2, 2): 3}, None),
    ("props_and_group.unv", {**STRIP, "held": 3}, None),
    ("quadratic_edges.unv", {"all": 12, "plate": 12, "held": 3, "pulled": 3}, None),
    ("repeated_sections.mesh", {**STRIP, (1, 7): 3, (1, 8): 3}, None),
    ("rigid_bar.unv", {"all": 12}, "types 121, 136 are rigid"),
    ("stage.vtk", STRIP, "'mat_id' is taken for the tags, and not 'stage'"),
    ("string_field.vtk", STRIP, None),
    ("strip.dat", STRIP, None),
    ("tcoords.vtk", {"all": 18}, None),
    ("tensors6.vtk", STRIP, None),
    ("voxels_no_origin.vtk", {"all": 36, (3, 1): 6, (3, 2): 30}, None),
]


@pytest.mark.parametrize(("name", "sizes", "warning"), READINGS, ids=[r[0] for r in READINGS])
def test_files_with_their_right_readings(name, sizes, warning):
    assert_reads(INPUTS / name, sizes, warning)


@pytest.mark.parametrize(
    ("name", "pattern"),
    [
        ("replication.bdf", "CQUAD4 cards by replication"),
        ("stale.xml", "stale_physical_region.xml belong to another mesh"),
        ("xz_plane.bdf", "plane mesh in the xz-plane.*exchange its y and z"),
    ],
)
def test_files_that_are_refused_with_the_cause(name, pattern):
    with pytest.raises(ValueError, match=pattern):
        sge.read_mesh(INPUTS / name)


@pytest.mark.parametrize(
    ("name", "before"),
    [
        ("strip.dat", b"CQUAD4,3"),
        ("quadratic_edges.unv", b"pulled"),
        ("data_section.xml", b'<entity index="3"'),
        ("data_section.xml", b"<data>"),
        ("repeated_sections.mesh", b"Triangles\n4"),
        ("p2_and_p1.meshb", b"\x18\0\0\0"),
        ("tensors6.vtk", b"2 2\nTENSORS6"),
        ("tensors6.vtk", b"CELL_TYPES"),
        ("../bracket.inp", b"*Elset, elset=Both"),
    ],
)
def test_a_file_that_is_cut_short_is_refused(folder, name, before):
    content = (INPUTS / name).read_bytes()
    path = write(folder / (INPUTS / name).name, content[: content.index(before)])
    with pytest.raises(ValueError, match="truncated"):
        sge.read_mesh(path)


EDITS = {
    "real tags": ("a.vtk", STRIP_VTK + "CELL_DATA 3\nSCALARS material float\n1 2 2.0\n", None),
    "real data": (
        "a.vtk",
        sample("tensors6.vtk") + "SCALARS material_density float\nLOOKUP_TABLE default\n1 2.5 2\n",
        None,
    ),
    "tags on points": (
        "a.vtk",
        sample("tensors6.vtk") + "POINT_DATA 8\nFIELD f 1\nwall_tags 1 8 int\n1 0 0 0 1 0 0 0\n",
        "'wall_tags' are not read",
    ),
    "short array": (
        "a.vtk",
        sample("tensors6.vtk") + "FIELD f 1\nphase 1 2 int\n1 2\n",
        "'phase' is not read: it has 2 values for 3 cells",
    ),
    "unknown keyword": ("a.vtk", sample("tensors6.vtk") + "GRAINS 3\n1 2 3\n", "up to 'GRAINS'"),
    "unknown section": (
        "a.mesh",
        sample("repeated_sections.mesh").replace("End", "Grains\n1\n1\nEnd"),
        "'grains' is not read",
    ),
    "references of vertices": (
        "a.mesh",
        re.sub(r"Edges\n1\n.*\n", "", sample("repeated_sections.mesh")).replace("0 3 0", "0 3 7"),
        "references of the vertices are not read",
    ),
    "set": ("a.bdf", STRIP_BDF.replace("ENDDATA", "SET1,7,1,5\nENDDATA"), "SET1 are not read"),
    "mass": ("a.bdf", STRIP_BDF.replace("ENDDATA", "CONM2,7,1,,2.\nENDDATA"), "their inertia"),
    "replicated load": (
        "a.bdf",
        STRIP_BDF.replace("ENDDATA", "SPC,1,1,123\n=,=,*4,=\nENDDATA"),
        None,
    ),
    "old facet markers": (
        "a.xml",
        sample("data_section.xml").replace(
            "</data>", '<array name="boundary_indicators" type="uint" size="0"/></data>'
        ),
        "'boundary_indicators' are not read",
    ),
}


@pytest.mark.parametrize("edit", EDITS)
def test_what_is_skipped_is_named_if_it_may_matter(folder, edit):
    name, text, warning = EDITS[edit]
    assert_reads(write(folder / name, text), STRIP, warning)


def test_properties_beside_groups_of_cells_get_names(folder):
    text = sample("props_and_group.unv").partition("  2477")[0]
    text += "  2477\n1 0 0 0 0 0 0 2\nends\n8 1 0 0 8 3 0 0\n    -1\n"
    sizes = {"ends": 12, (2, 1): 12, "property 1": 6, "property 2": 12}
    assert_reads(write(folder / "a.unv", text), sizes)


def test_blank_properties_without_their_cards_give_no_tag_to_each_cell(folder):
    text = re.sub(r"PSHELL.*\n", "", sample("blank_pid.bdf"))
    assert_reads(write(folder / "a.bdf", text), {(2, 0): 18})


def test_either_order_may_come_first_in_an_entity(folder):
    linear, quadratic = re.findall(r"(?m)^\d \d 2 1 1 .*\n", sample("mixed_order.msh"))
    text = sample("mixed_order.msh").replace(linear + quadratic, quadratic + linear)
    assert_reads(write(folder / "a.msh", text), {"all": 6, (2, 1): 6})


def test_a_misplaced_mid_side_node_does_not_stop_the_read(folder):
    text = sample("strip.dat").replace("CQUAD4,1,1,1,2,6,5", "CQUAD8,1,1,1,2,6,5,8,8\n,8,8")
    assert_reads(write(folder / "a.bdf", text), STRIP, "only the corners of the elements are used")


def test_groups_that_a_gmsh_file_has_lost_or_keeps_elsewhere(folder):
    path = saved_by_gmsh(folder, GEOMETRY + SIDES + BODY, 2.2, SaveAll=1)
    assert_reads(path, {"all": 1}, "'left', 'right', 'a', 'b' have no elements")
    text = sample("mixed_order.msh") + "$Groups\nelset\n1\n1 2\n$EndGroups\n"
    assert_reads(write(path, text), {"all": 6}, r"\$Groups are not read")


def xdmf(*grids):
    return f'<Xdmf Version="3.0"><Domain>{"".join(grids)}</Domain></Xdmf>'


def grid(name, cell, shift=0, more=""):
    return f"""<Grid Name="{name}">
<Geometry GeometryType="XY"><DataItem Dimensions="4 2">{shift} 0 2 0 2 3 0 3</DataItem></Geometry>
<Topology TopologyType="Triangle"><DataItem Dimensions="1 3">{cell}</DataItem></Topology>
{more}</Grid>"""


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (xdmf(grid("a", "0 1 2"), grid("b", "2 0 1")), None),
        (xdmf(grid("a", "0 1 2"), grid("b", "0 2 3")), "grid 'b' has points or cells of its own"),
        (xdmf(grid("a", "0 1 2"), grid("b", "0 1 2", 1)), "grid 'b' has points or cells of its"),
        (xdmf(grid("a", "0 1 2", more='<Set Name="wall"/>')), "sets 'wall' are not read"),
    ],
    ids=["same cells", "other cells", "other points", "set"],
)
def test_further_contents_of_xdmf(folder, text, warning):
    assert_reads(write(folder / "a.xdmf", text), {"all": 3}, warning)


@pytest.mark.parametrize("kind", ["Tree", "Collection"])
def test_xdmf_grids_side_by_side_are_no_time_series(folder, kind):
    text = xdmf(f'<Grid GridType="{kind}">', grid("a", "0 1 2"), grid("b", "0 2 3"), "</Grid>")
    with pytest.raises(ValueError, match="collection of separate grids"):
        sge.read_mesh(write(folder / "a.xdmf", text))


@pytest.mark.parametrize("name", ["a.vtu", "a.xdmf"])
def test_whole_numbers_in_a_real_array_named_for_tags(folder, name):
    points, cells = box_arrays(2, 2)
    sides = 1.0 + (points[cells, 0].mean(axis=1) > 0.5)
    arrays = {"energy": [np.arange(len(cells), dtype=float)], "material": [sides]}
    mesh = meshio.Mesh(points, [("triangle", cells)], cell_data=arrays)
    on_first_rank(mesh.write, folder / name)
    assert_reads(folder / name, {(2, 1): 0.5, (2, 2): 0.5})


@pytest.mark.serial
@pytest.mark.parametrize("kind", ["ImageData", "RectilinearGrid", "StructuredGrid", "Unstructured"])
@pytest.mark.parametrize("is_binary", [False, True])
def test_every_attribute_that_vtk_writes_before_the_tags(folder, kind, is_binary):
    from vtkmodules import vtkCommonCore, vtkCommonDataModel, vtkFiltersCore, vtkIOLegacy
    from vtkmodules.util.numpy_support import numpy_to_vtk

    def array(name, values):
        result = numpy_to_vtk(np.asarray(values), deep=True)
        result.SetName(name)
        return result

    axes = ([1.0, 2, 3, 4], [0.0, 2], [0.0, 3])
    if kind == "RectilinearGrid":
        body = vtkCommonDataModel.vtkRectilinearGrid()
        for letter, values in zip("XYZ", axes, strict=True):
            getattr(body, f"Set{letter}Coordinates")(array(letter, values))
    elif kind == "StructuredGrid":
        body = vtkCommonDataModel.vtkStructuredGrid()
        body.SetPoints(vtkCommonCore.vtkPoints())
        places = [(x, y, z) for z in axes[2] for y in axes[1] for x in axes[0]]
        body.GetPoints().SetData(array("places", places))
    else:
        body = vtkCommonDataModel.vtkImageData(origin=(1, 0, 0), spacing=(1, 2, 3))
    body.SetDimensions(4, 2, 2)
    if kind == "Unstructured":
        append = vtkFiltersCore.vtkAppendFilter()
        append.AddInputData(body)
        append.Update()
        body = append.GetOutput()
    notes = vtkCommonCore.vtkStringArray(name="my notes")
    for text in ("", "POINTS 3", 100 * "long "):
        notes.InsertNextValue(text)
    flags = vtkCommonCore.vtkBitArray(name="flags", number_of_components=3)
    for _ in range(9):
        flags.InsertNextValue(1)
    flow = array("flow", np.full((3, 3), np.nan))
    flow.SetComponentName(1, "across")
    flow.GetRange(-1)  # which VTK then writes as metadata
    data = body.GetCellData()
    data.SetScalars(array("paint", np.full((3, 3), 10, np.uint8)))
    data.SetVectors(flow)
    data.SetTensors(array("stress", np.ones((3, 6), np.float32)))
    data.SetTCoords(array("uv", np.ones((3, 2))))
    data.SetGlobalIds(array("ids", np.arange(3)))
    for other in (notes, flags, array("vtkGhostType", np.array([0, 0, 32], np.uint8))):
        data.AddArray(other)
    data.AddArray(array("phase", np.array([1, 2, 2], np.int16)))
    body.GetFieldData().AddArray(notes)
    writer = vtkIOLegacy.vtkDataSetWriter(file_name=str(folder / "a.vtk"))
    writer.SetFileType(2 if is_binary else 1)
    writer.SetInputData(body)
    writer.Write()
    found = assert_reads(folder / "a.vtk", {"all": 12, (3, 1): 6, (3, 2): 6})
    assert np.allclose(found.mesh.geometry.x.min(axis=0), (1, 0, 0))
    assert np.allclose(found.mesh.geometry.x.max(axis=0), (3, 2, 3))


# System 1 is the basic one, moved to x = 10 and turned by 90° about z. The others lie in it.
SYSTEMS = """CORD2R,1,,10.,0.,0.,10.,0.,1.\n,10.,1.,0.
CORD2C,2,1,0.,0.,1.,0.,0.,2.\n,1.,0.,1.
CORD2S,3,1,0.,0.,0.,0.,0.,1.\n,1.,0.,0.
GRID,11,0,0.,0.,0.\nGRID,12,0,1.,0.,0.\nGRID,13,1,1.,10.,0.
CORD1R,5,11,13,12,4,11,12,13
"""


@pytest.mark.serial
def test_nastrans_coordinate_systems(folder):
    nodes = (
        "GRDSET,,1\nGRID,1,,1.,2.,3.\nGRID,2,2,2.,90.,4.\nGRID,3,3,2.,60.,180.\nGRID,4,4,1.,2.,3."
    )
    path = write(folder / "a.bdf", f"{SYSTEMS}{nodes}\nCTETRA,1,1,1,2,3,4\nENDDATA\n")
    expected = [(8, 1, 3), (8, 0, 5), (10, -(3**0.5), 1), (3, 1, 2)]
    found = sge.read_mesh(path).mesh.geometry.x
    assert np.allclose(sorted(found.round(9).tolist()), sorted(expected))
    moved = write(folder / "b.bdf", sample("cord2r.bdf"))
    assert np.allclose(np.unique(sge.read_mesh(moved).mesh.geometry.x[:, 0]), (10, 12, 14, 16))

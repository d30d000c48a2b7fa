"""CAD files, and the views of what was read. Also run on two ranks."""

import re
import warnings

import gmsh
import pytest
from meshing import MESHES
from samples import BODY, COMM, GEOMETRY, SIDES, count_cells, measures, on_first_rank, write

import sgemorley as sge
from sgemorley.mesh.domain import Domain

BLOCKS = "Box(1) = {0, 0, 0, 2, 1, 1};\nBox(2) = {2, 0, 0, 1, 0.5, 1};\n"
BOX = "Box(1) = {0, 0, 0, 4, 3, 2};\n"
LAYER = "#900 = PRESENTATION_LAYER_ASSIGNMENT('7','',({solid}));\n"
DATUM_CURVE = """#901 = CARTESIAN_POINT('',(0.,0.,0.));
#902 = CARTESIAN_POINT('',(0.,0.,9.));
#903 = POLYLINE('',(#901,#902));
#904 = GEOMETRIC_CURVE_SET('',(#903));
#905 = GEOMETRICALLY_BOUNDED_WIREFRAME_SHAPE_REPRESENTATION('',(#904),{context});
#906 = SHAPE_REPRESENTATION_RELATIONSHIP('','',{shape},#905);
"""


def exported(path, shapes):
    def export():
        gmsh.initialize(interruptible=False)
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.merge(str(script))
        gmsh.write(str(path))
        gmsh.finalize()

    script = write(path.with_suffix(".geo"), 'SetFactory("OpenCASCADE");\n' + shapes)
    on_first_rank(export)
    return path


@pytest.mark.parametrize("name", ["a.step", "a.brep"])
def test_solids_that_touch_are_glued(folder, name):
    data = sge.read_mesh(exported(folder / name, BLOCKS), size=0.5)
    domain = Domain(data)
    volumes = domain.geometry.volumes[: domain.geometry.num_owned]
    assert COMM.allreduce(volumes @ domain.region("solid 2")[: len(volumes)]) == pytest.approx(0.5)
    assert COMM.allreduce(domain.boundary.areas.sum()) == pytest.approx(13)
    assert "in 1 body" in sge.describe(data)
    assert 500 < count_cells(sge.read_mesh(folder / name)) < 5000
    assert count_cells(sge.read_mesh(folder / name, size=0.15)) > 4 * count_cells(data)


@pytest.mark.parametrize(
    ("entity", "unit"),
    [
        ("SI_UNIT(.MILLI.,.METRE.)", "millimetre"),
        ("SI_UNIT($,.METRE.)", "metre"),
        ("SI_UNIT(.NANO.,.METRE.)", "nanometre"),
    ],
)
def test_coordinates_keep_the_files_unit(folder, entity, unit):
    path = exported(folder / "a.step", "Box(1) = {0, 0, 0, 2, 1, 1};\n")
    text = path.read_text().replace("SI_UNIT(.MILLI.,.METRE.)", entity).replace("\n", "\r\n")
    data = sge.read_mesh(write(folder / "B.STP", text), size=0.7, scale=10)
    assert measures(data)["all"] == pytest.approx(2000)
    assert f"the {unit}, multiplied by 10." in sge.describe(data)


@pytest.mark.parametrize(
    ("name", "millimetres", "words"),
    [
        ("INCH", "25.4", "the inch"),
        ("INCHES", "2.54E1", "the inch"),
        ("MICRON", "1.E-03", "the micrometre"),
        ("HAND", "101.6", "the length of 101.6 mm"),
    ],
)
def test_a_converted_unit_is_known_by_its_factor(folder, name, millimetres, words):
    path = exported(folder / "a.step", BOX)
    text = path.read_text()
    number = re.search(r"(#\d+) = \( LENGTH_UNIT", text)[1]
    units = f"""#900 = DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.);
#901 = LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE({millimetres}),#902);
{number} = ( CONVERSION_BASED_UNIT('{name}',#901) LENGTH_UNIT() NAMED_UNIT(#900) );
#902 = ( LENGTH_UNIT"""
    data = sge.read_mesh(write(path, text.replace(f"{number} = ( LENGTH_UNIT", units)), size=2)
    assert measures(data)["all"] == pytest.approx(24)
    assert f"the file's unit, {words}." in sge.describe(data)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["anvil", "nuts & bolts"])
@pytest.mark.parametrize("addition", [LAYER, DATUM_CURVE], ids=["layer", "datum curve"])
def test_a_part_keeps_its_name(folder, name, addition):
    path = exported(folder / "a.step", BOX)
    text = re.sub(r"'Open CASCADE STEP translator[^']*'", f"'{name}'", path.read_text())
    shape, context = re.search(r"(#\d+) = ADVANCED_BREP.*,(#\d+)\);", text).groups()
    solid = re.search(r"(#\d+) = MANIFOLD_SOLID", text)[1]
    head, ending, tail = text.rpartition("ENDSEC;")
    addition = addition.format(shape=shape, context=context, solid=solid)
    data = sge.read_mesh(write(path, head + addition + ending + tail), size=2)
    assert measures(data)[name] == pytest.approx(24)
    assert len(data.physical_groups) == 6 + 2


@pytest.mark.parametrize("name", ["a.step", "a.brep"])
def test_solids_that_nearly_touch_get_a_warning(folder, name):
    path = exported(folder / name, BLOCKS.replace("{2, 0", "{2.00001, 0"))
    with pytest.warns(UserWarning, match="solids 1 and 2 nearly touch, but a gap of 1e-05"):
        sge.read_mesh(path, size=1)
    with warnings.catch_warnings(action="error"):
        sge.read_mesh(exported(path, BLOCKS.replace("{2, 0", "{2.01, 0")), size=1)


@pytest.mark.parametrize("name", ["a.step", "a.brep"])
def test_a_face_beside_the_solids_is_named_and_changes_no_number(folder, name):
    table = sge.describe(sge.read_mesh(exported(folder / name, BLOCKS), size=1))
    path = exported(folder / name, BLOCKS + "Disk(99) = {9, 0, 0, 1};\n")
    with pytest.warns(UserWarning, match=r"faces belong to no solid \(1 in all\)"):
        assert sge.describe(sge.read_mesh(path, size=1)) == table


@pytest.mark.parametrize("size", [1e-3, 1e-9, 1e-200])
def test_an_absurd_size_is_refused_for_a_flat_part(size):
    with pytest.raises(ValueError, match="asks for over"):
        sge.read_mesh(MESHES / "bracket.step", size=size)


def test_a_brep_file_that_is_cut_short_is_refused(folder):
    content = exported(folder / "a.brep", BLOCKS).read_bytes()
    for length in (len(content) // 4, len(content) - 200, content.rindex(b"*") + 1):
        with pytest.raises(ValueError, match="truncated"):
            sge.read_mesh(write(folder / "cut.brep", content[:length]))


def test_a_plane_part_is_adapted_on_its_own_geometry(folder):
    """A quarter of a thick ring under inner pressure has the hoop stress 5/3."""
    ring = """Disk(1) = {0, 0, 0, 2}; Disk(2) = {0, 0, 0, 1}; Rectangle(3) = {0, 0, 0, 3, 3};
    BooleanIntersection(4) = { Surface{1}; Delete; }{ Surface{3}; Delete; };
    BooleanDifference(5) = { Surface{4}; Delete; }{ Surface{2}; Delete; };\n"""
    path = exported(folder / "ring.step", ring)
    table = sge.describe(sge.read_mesh(path, size=0.5))
    boxes = (r"0 to 1 +0 to 1$", r"1 to 2 +0$", r" 0 +1 to 2$")
    inner, *planes = (re.search(rf"(?m)^(edge \d).*{box}", table)[1] for box in boxes)
    bcs = [sge.Pressure(inner, 1), *map(sge.Symmetry, planes)]
    solution = sge.solve_adaptively(
        lambda data: sge.Problem(data, sge.Material(1, 1, 0), bcs=bcs), path, 0.003, size=0.5
    )
    assert len(solution.history) > 1
    assert solution.stress_at([(1, 0)])[0, 1, 1] == pytest.approx(5 / 3, rel=0.01)


def test_bad_cad_input(folder):
    path = exported(folder / "a.step", BLOCKS.replace("{2, 0", "{1.5, 0"))
    with pytest.warns(UserWarning, match="solids 1 and 2 overlap"):
        sge.read_mesh(path, size=1)
    for size, pattern in ((-1, "size must be positive"), (1e-6, "asks for over")):
        with pytest.raises(ValueError, match=pattern):
            sge.read_mesh(path, size=size)
    with pytest.raises(ValueError, match="truncated"):
        sge.read_mesh(write(path, path.read_bytes()[:2000]))
    with pytest.raises(ValueError, match="size applies to STEP"):
        sge.read_mesh(MESHES / "fillet.msh", size=1)


def test_the_table_of_groups(folder):
    more = 'Physical Point("pin") = {1};\nDisk(3) = {3, 0, 0, 0.5};\nPhysical Surface(9) = {3};\n'
    table = sge.describe(sge.read_mesh(write(folder / "a.geo", GEOMETRY + SIDES + BODY + more)))
    rows = {row[0]: row[1:] for row in (re.split("  +", line) for line in table.splitlines())}
    assert "in 2 separate bodies" in table
    assert rows["right"] == ["2", "1", "4", "1", "1", "0 to 1"]
    assert rows["b"][3:] == ["0.5", "0.5 to 1", "0 to 1"]
    assert rows["pin"][1:] == ["0", "1", "1", "0", "0"]


@pytest.mark.parametrize("dim", [2, 3])
def test_the_picture_labels_every_group(folder, dim):
    if dim == 2:
        script = GEOMETRY + SIDES + BODY + 'Physical Point("$x^$") = {1};\n'
        data = sge.read_mesh(write(folder / "a.geo", script))
    else:
        data = sge.read_mesh(exported(folder / "a.brep", BLOCKS), size=0.5)
    figure = sge.plot_mesh(data, folder / "groups.png")
    assert (folder / "groups.png").stat().st_size > 10_000
    if COMM.rank == 0:
        labels = {text.get_text() for ax in figure.axes for text in ax.texts} - set("xyz")
        hidden = set(re.findall(r"face \d+", figure.get_supxlabel()))
        assert len(hidden) == (dim == 3)  # the face between the solids
        assert labels == set(data.physical_groups) - hidden

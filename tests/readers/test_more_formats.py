"""Cell types and formats beyond the usual ones. Also run on two ranks."""

import codecs
import gzip
import itertools
import re

import meshio
import numpy as np
import pytest
from meshing import ROOT, box_arrays
from samples import BODY, GEOMETRY, SIDES, measures, on_first_rank, saved_by_gmsh, write

import sgemorley as sge
from sgemorley.mesh.domain import Domain

DATA = ROOT / "tests" / "data"
WHOLE = {"all": 1, "boundary": 4, "left": 1, "right": 1, "a": 0.5, "b": 0.5}
TAGS = {"left": (1, 1), "right": (1, 2), "a": (2, 3), "b": (2, 4)}
PIPE = """SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 1};
MeshSize{:} = 1.3;
Mesh.ElementOrder = 2;
Mesh.SecondOrderIncomplete = 1;
"""


def measures_with(data, **groups):
    return measures(data._replace(physical_groups=groups or TAGS))


@pytest.mark.parametrize(
    ("name", "size", "boundary"),
    [
        ("quad9.med", 2, 6),
        ("voxels.vtu", 2, 10),
        ("lz4.vtu", 2, 10),
        ("string_field.vtu", 2, 10),
        ("flat_points.xdmf", 1 / 6, 1.5 + 3**0.5 / 2),
        ("empty_collection_topology.xdmf", 1 / 6, 1.5 + 3**0.5 / 2),
        ("crack_1_ranks/crack000000.pvtu", 8, 18),
        ("crack_2_ranks/crack000000.pvtu", 8, 18),
    ],
)
def test_files_with_their_right_values(name, size, boundary):
    found = measures(sge.read_mesh(DATA / "inputs" / name))
    assert (found["all"], found["boundary"]) == pytest.approx((size, boundary))


def test_polygons_and_polyhedra_from_salome():
    found = measures(sge.read_mesh(DATA / "polyhedra.rmed"))
    assert found == pytest.approx({"all": 6, "boundary": 14 + 4 * 2**0.5, "house": 3, "front": 3})


@pytest.mark.serial
@pytest.mark.parametrize("name", ["a.vtu", "lzma.vtu", "4.vtk", "5.vtk", "binary.vtk"])
@pytest.mark.parametrize("dim", [2, 3])
def test_every_cell_type_that_vtk_makes(folder, name, dim):
    from vtkmodules import (
        vtkCommonTransforms,
        vtkFiltersCore,
        vtkFiltersGeneral,
        vtkFiltersSources,
        vtkIOLegacy,
        vtkIOXML,
    )
    from vtkmodules.util.numpy_support import numpy_to_vtk

    kinds = [5, 7, 8, 9, 22, 23, 28, 69, 70, 76, 77]
    if dim == 3:
        kinds = [10, 11, 12, 13, 14, 15, 16, 24, 25, 26, 27, 29, 32, 37, 42, 71, 72, 73, 78, 79]
    together = vtkFiltersCore.vtkAppendFilter()
    for place, kind in enumerate(kinds):
        source = vtkFiltersSources.vtkCellTypeSource(cell_type=kind, output_precision=1)
        source.SetBlocksDimensions(2, 1, 1)
        shift = vtkCommonTransforms.vtkTransform()
        shift.Translate(0, 2 * place, 0)
        moved = vtkFiltersGeneral.vtkTransformFilter(transform=shift)
        moved.SetInputConnection(source.GetOutputPort())
        moved.Update()
        tags = numpy_to_vtk(np.full(moved.GetOutput().GetNumberOfCells(), kind), deep=True)
        tags.SetName("MaterialIds")
        moved.GetOutput().GetCellData().AddArray(tags)
        together.AddInputData(moved.GetOutput())
    if name.endswith("vtu"):
        writer = vtkIOXML.vtkXMLUnstructuredGridWriter(compressor_type=3 if "lzma" in name else 2)
    else:
        writer = vtkIOLegacy.vtkUnstructuredGridWriter(file_version=42 if "4" in name else 51)
        writer.SetFileType(2 if "binary" in name else 1)
    writer.SetInputConnection(together.GetOutputPort())
    writer.SetFileName(str(folder / name))
    writer.Write()
    found = measures_with(sge.read_mesh(folder / name), **{str(k): (dim, k) for k in kinds})
    assert {kind: found[str(kind)] for kind in kinds} == pytest.approx(
        dict.fromkeys(kinds, 2), 1e-5
    )


def test_legacy_polygonal_and_structured_data(folder):
    head = "# vtk DataFile Version 3.0\nany title\nASCII\nDATASET "
    points = "POLYDATA\nPOINTS 6 float\n0 0 0 1 0 0 2 0 0 0 1 0 1 1 0 2 1 0\n"
    cells = "TRIANGLE_STRIPS 1 5\n4 1 2 4 5\nLINES 1 4\n3 0 1 2\nPOLYGONS 1 5\n4 0 1 4 3\n"
    tags = "CELL_DATA 3\nSCALARS tags int\nLOOKUP_TABLE default\n7 8 9\nNORMALS n float\n"
    path = write(folder / "a.vtk", head + points + cells + tags + "0 0 1\n" * 3)
    found = measures_with(sge.read_mesh(path), floor=(1, 7), strip=(2, 9))
    assert found == pytest.approx({"all": 2, "boundary": 6, "floor": 2, "strip": 1})
    grid = "STRUCTURED_POINTS\nDIMENSIONS 3 2 2\nORIGIN 0 0 0\nSPACING 1 2 3\n"
    assert measures(sge.read_mesh(write(folder / "a.vtk", head + grid)))["all"] == pytest.approx(12)


@pytest.mark.parametrize(
    "change",
    [
        bytes,
        lambda text: codecs.BOM_UTF8 + text.replace(b"\n", b"\r\n").rstrip(),
        lambda text: text.lower().decode().encode("utf-16"),
    ],
    ids=["plain", "Windows", "lower case in UTF-16"],
)
@pytest.mark.parametrize("suffix", ["mesh", "unv", "vtk", "bdf"])
def test_text_formats_that_gmsh_exports(folder, suffix, change):
    script = GEOMETRY + SIDES + BODY + "Recombine Surface{2};\n"
    options = {"SaveElementTagType": 2, "SaveGroupsOfNodes": 1, "BdfFieldFormat": 2}
    path = saved_by_gmsh(folder, script, name=f"a.{suffix}", **options)
    data = sge.read_mesh(write(folder / f"B.{suffix.upper()}", change(path.read_bytes())))
    assert (measures(data) if suffix == "unv" else measures_with(data)) == pytest.approx(WHOLE)


@pytest.mark.filterwarnings("ignore:.*references of the vertices")
@pytest.mark.parametrize("suffix", ["mesh", "unv", "vtk", "bdf", "inp"])
@pytest.mark.parametrize("cells", ["plane", "tetrahedra", "prisms and hexahedra"])
def test_mid_side_nodes_give_the_true_shape(folder, suffix, cells):
    """Five facets on a circle would be taken for a pentagon."""
    script = PIPE
    if cells == "prisms and hexahedra" and suffix != "mesh":
        script += "Extrude {0, 0, 1} { Surface{1}; Layers{1}; Recombine; }\n"
        script += "Recombine Surface{1};\nMesh.RecombinationAlgorithm = 0;\n"
    elif cells != "plane":
        script += "Extrude {0, 0, 1} { Surface{1}; }\n"
    kind = "Surface" if cells == "plane" else "Volume"
    script += f"MeshSize{{:}} = 1.3;\nMesh.MinimumCirclePoints = 5;\nPhysical {kind}(1) = {{1}};\n"
    domain = Domain(sge.read_mesh(saved_by_gmsh(folder, script, name=f"a.{suffix}")))
    corners = domain.geometry.corners
    steps = domain.heritage.steps
    pairs = np.array([*itertools.combinations(range(domain.dim + 1), 2)][::-1])
    is_curved = np.linalg.norm(steps, axis=2) > 0.05
    radii = np.linalg.norm((corners[:, pairs].mean(axis=2) + steps)[is_curved, :2], axis=1)
    assert domain.comm.allreduce(len(radii)) >= 5
    assert radii == pytest.approx(1, abs=0.01)


def test_salomes_groups_in_a_universal_file(folder):
    path = saved_by_gmsh(folder, GEOMETRY + SIDES + BODY, name="a.unv")
    text = path.read_text().replace("  2477\n", "  2467\n").replace("\nleft\n", "\nleft side\n")
    pin = "".join(f"{n:10d}" for n in (9, 0, 0, 0, 0, 0, 0, 1)) + "\npin\n"
    pin += "".join(f"{n:10d}" for n in (7, 1, 0, 0)) + "\n"
    data = sge.read_mesh(write(path, text.replace("  2467\n", "  2467\n" + pin)))
    assert measures(data)["left side"] == pytest.approx(1)
    assert np.array_equal(Domain(data).points("pin"), [(0, 0)])
    with pytest.raises(ValueError, match="type 43 with 3 nodes, which are not read"):
        sge.read_mesh(
            write(path, re.sub(r"        91( +\d+ +\d+ +\d+ +3\n)", r"        43\1", text, count=1))
        )


def test_medit_as_other_programs_write_it(folder):
    text = """MeshVersionFormatted 1\n# a remark\nDimension\n2\nVertices 4
    0 0 1\n0.1 0 1\n0.1 1 1\n0 1 1
    Corners\n1\n1\nRequiredEdges\n0\nEdges\n1\n\n1 2 7\nTriangles\n2\n1 2 3 0\n1 3 4 5\nEnd"""
    found = measures_with(sge.read_mesh(write(folder / "a.mesh", text)), floor=(1, 7), top=(2, 5))
    assert found == pytest.approx({"all": 0.1, "boundary": 2.2, "floor": 0.1, "top": 0.05}, 1e-12)
    points, cells = box_arrays(3, 2)
    on_first_rank(meshio.Mesh(points, [("tetra", cells)]).write, folder / "a.meshb")
    assert measures(sge.read_mesh(folder / "a.meshb"))["all"] == pytest.approx(1)
    with pytest.raises(ValueError, match="MFEM"):
        sge.read_mesh(write(folder / "a.mesh", "MFEM mesh v1.0\n"))


def test_nastran_in_all_field_formats(folder):
    deck = """SOL 101\nCEND\nBEGIN BULK\ninclude 'nodes.bdf'
$HMNAME PROP                   4"steel block" 4
CHEXA          1       4       1       2       3       4       5       6+A
+A             7       8
cquad4,2,9,1,2,3,4,30.,0.5 $ an angle and an offset
RBE2,3,1,123,2\nENDDATA\nGRID,1,,9.,9.,9.\n"""
    nodes = """GRID,1\nGRID\t2\t\t2.\nGRID           3       0   20.-1   .1+1
GRID*                  4                             0.0         1.0D+00\n*                    0.0
GRID*,5,,0.,0.\n*,1.\nGRID,6,,2.,,1.\nGRID,7,,2.,1.,1.\nGRID,8,,0.,1.,1."""
    write(folder / "nodes.bdf", nodes)
    with pytest.warns(UserWarning, match="RBE2 are not read"):
        data = sge.read_mesh(write(folder / "a.bdf", deck))
    assert measures(data) == pytest.approx({"all": 2, "boundary": 10, "steel block": 2})
    assert measures_with(data, floor=(2, 9))["floor"] == pytest.approx(2)
    write(folder / "nodes.bdf", nodes.replace("GRID,8,,", "GRID,8,3,"))
    with pytest.raises(ValueError, match="coordinate system 3, which no CORD1 or CORD2"):
        sge.read_mesh(folder / "a.bdf")


def dolfin_file(tag, dim, entries):
    items = (" ".join(f'{key}="{value}"' for key, value in entry.items()) for entry in entries)
    word = "entity" if tag == "mesh_function" else "value"
    body = "".join(f"<{word} {item}/>\n" for item in items)
    return f'<{tag} type="uint" dim="{dim}" size="{len(entries)}">\n{body}</{tag}>'


@pytest.mark.parametrize("way", ["as the cells come", "by vertices", "collection", "domains"])
@pytest.mark.parametrize("dim", [2, 3])
def test_legacy_dolfin_with_its_markers(folder, dim, way):
    points, cells = box_arrays(dim, 4)
    cells = np.random.default_rng(0).permuted(cells, axis=1)
    on_first_rank(
        meshio.Mesh(points, [("triangle" if dim == 2 else "tetra", cells)]).write, folder / "a.xml"
    )
    regions = [
        {"index": k, "value": 3 + int(points[c, 0].mean() > 0.5)} for k, c in enumerate(cells)
    ]
    write(
        folder / "a_physical_region.xml",
        f"<dolfin>{dolfin_file('mesh_function', dim, regions)}</dolfin>",
    )
    sides = {
        (k, i): tuple(np.delete(np.sort(c), i)) for k, c in enumerate(cells) for i in range(dim + 1)
    }
    facets = list(dict.fromkeys(sides.values()))
    tag = {facet: int((points[list(facet), 0] == 0).all()) for facet in facets}
    if way in ("collection", "domains"):
        entries = [
            {"cell_index": k, "local_entity": i, "value": 1}
            for (k, i), f in sides.items()
            if tag[f]
        ]
        markers = dolfin_file("mesh_value_collection", dim - 1, entries)
    else:
        ordered = sorted(facets) if way == "by vertices" else facets
        entries = [{"index": k, "value": tag[facet]} for k, facet in enumerate(ordered)]
        markers = dolfin_file("mesh_function", dim - 1, entries)
    further = None
    if way == "domains":
        text = (
            (folder / "a.xml")
            .read_text()
            .replace("</mesh>", f"<domains>{markers}</domains></mesh>")
        )
        write(folder / "a.xml", text)
    else:
        further = write(
            folder / "sides.xml.gz", gzip.compress(f"<dolfin>{markers}</dolfin>".encode())
        )
    data = sge.read_mesh(folder / "a.xml", facets=further)
    found = measures_with(data, left=(dim - 1, 1), b=(dim, 4))
    assert found == pytest.approx({"all": 1, "boundary": 2 * dim, "left": 1, "b": 0.5})


def test_nepers_sets_of_faces_and_nodes(folder):
    nodes = [
        "0 0 0",
        "1 0 0",
        "0 1 0",
        "0 0 1",
        ".5 0 0",
        ".5 .5 0",
        "0 .5 0",
        "0 0 .5",
        "0 .5 .5",
        ".5 0 .5",
    ]
    text = (
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$MeshVersion\n2.2.1\n$EndMeshVersion\n$Nodes\n10\n"
    )
    text += "".join(f"{k} {x}\n" for k, x in enumerate(nodes, start=1))
    text += """$EndNodes\n$Elements\n1\n1 11 3 1 1 0 1 2 3 4 5 6 7 8 9 10\n$EndElements
$NSets\n3\nz0\n6\n1\n2\n3\n5\n6\n7\nx0\n6\n1\n3\n4\n7\n8\n9\nx0y0z1\n1\n4\n$EndNSets
$Fasets\n2\nz1\n0\nz0\n1\n1 7 6 5 3 2 1\n$EndFasets
$PhysicalNames\n1\n3 1 poly1\n$EndPhysicalNames\n"""
    data = sge.read_mesh(write(folder / "n1.msh", text))
    assert {k: measures(data)[k] for k in ("z0", "x0", "poly1")} == pytest.approx(
        {"z0": 0.5, "x0": 0.5, "poly1": 1 / 6}
    )
    assert np.array_equal(Domain(data).points("x0y0z1"), [(0, 0, 1)])


@pytest.mark.parametrize(("name", "advice"), [("a.mphtxt", "COMSOL"), ("a.igs", "as STEP")])
def test_other_formats_get_advice(folder, name, advice):
    with pytest.raises(ValueError, match=advice):
        sge.read_mesh(write(folder / name, "anything"))

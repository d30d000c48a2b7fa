"""Files from meshio, Abaqus, VTK and Salome. Also run on two ranks."""

import codecs
import itertools
import shutil

import h5py
import meshio
import numpy as np
import pytest
from meshing import ROOT, box_arrays
from samples import (
    BODY,
    GEOMETRY,
    SIDES,
    measures,
    on_first_rank,
    saved_by_gmsh,
    upper_corner,
    write,
)

import sgemorley as sge
from sgemorley.mesh.domain import Domain

WHOLE = {"all": 1, "boundary": 4, "left": 1, "right": 1, "a": 0.5, "b": 0.5}
BRACKET = ROOT / "tests" / "data" / "bracket.inp"
EXPORTED_MED = ROOT / "tests" / "data" / "halves.med"  # not every build of Gmsh can write it


def converted(folder, more=""):
    return meshio.gmsh.read(saved_by_gmsh(folder, GEOMETRY + SIDES + BODY + more))


def part_of(mesh, *kinds):
    tags = [mesh.get_cell_data("gmsh:physical", kind) for kind in kinds]
    cells = [(kind, mesh.get_cells_type(kind)) for kind in kinds]
    return meshio.Mesh(mesh.points, cells, cell_data={"name_to_read": tags})


def named(data):
    """The mesh with the names that its file has lost."""
    groups = {"left": (1, 1), "right": (1, 2), "a": (2, 3), "b": (2, 4)}
    return data._replace(physical_groups=groups)


@pytest.mark.parametrize("options", [{}, {"compression": None}, {"data_format": "XML"}])
def test_meshios_pair_of_xdmf_files(folder, options):
    mesh = converted(folder)
    on_first_rank(part_of(mesh, "triangle").write, folder / "mesh.xdmf", **options)
    lines = part_of(mesh, "line")
    if options:  # the points of the second file need not be the same list
        used, numbers = np.unique(lines.cells[0].data, return_inverse=True)
        lines.points = lines.points[used]
        lines.cells[0].data = numbers.reshape(-1, 2)
    on_first_rank(lines.write, folder / "facets.xdmf", **options)
    data = sge.read_mesh(folder / "mesh.xdmf", facets=folder / "facets.xdmf")
    assert measures(named(data)) == pytest.approx(WHOLE)
    lines.points = lines.points + 1
    on_first_rank(lines.write, folder / "facets.xdmf")
    with pytest.raises(ValueError, match="not those of the mesh"):
        sge.read_mesh(folder / "mesh.xdmf", facets=folder / "facets.xdmf")


@pytest.mark.parametrize("name", ["mixed.xdmf", "mixed.vtu"])
@pytest.mark.parametrize("more", ["Recombine Surface{1};\n", "Mesh.ElementOrder = 2;\n"])
def test_one_file_with_all_kinds_of_elements(folder, name, more):
    mesh = converted(folder, more + 'Physical Point("pin") = {1};\n')
    mesh.cell_sets = {}
    on_first_rank(mesh.write, folder / name)
    data = named(sge.read_mesh(folder / name))
    assert measures(data) == pytest.approx(WHOLE)
    assert np.array_equal(Domain(data).points(5), [[0, 0]])


@pytest.mark.parametrize(
    ("mode", "encoded", "compressed"),
    [
        ("Ascii", 0, 0),
        ("Binary", 0, 0),
        ("Binary", 0, 1),
        *itertools.product(["Appended"], (0, 1), (0, 1)),
    ],
)
@pytest.mark.serial
def test_pieces_that_vtk_writes(folder, mode, encoded, compressed):
    def write_pieces():
        from vtkmodules import vtkFiltersParallel, vtkIOParallelXML, vtkIOXML

        points, cells = box_arrays(3, 2)
        tags = {"CellEntityIds": [1 + (points[cells, 0].mean(axis=1) > 0.5)]}
        meshio.write_points_cells(folder / "a.vtu", points, [("tetra", cells)], cell_data=tags)
        reader = vtkIOXML.vtkXMLUnstructuredGridReader(file_name=str(folder / "a.vtu"))
        pieces = vtkFiltersParallel.vtkExtractUnstructuredGridPiece()
        pieces.SetInputConnection(reader.GetOutputPort())
        several = vtkIOParallelXML.vtkXMLPUnstructuredGridWriter(end_piece=2, ghost_level=1)
        for writer, name in (
            (vtkIOXML.vtkXMLUnstructuredGridWriter(), "b.vtu"),
            (several, "b.pvtu"),
        ):
            writer.SetInputConnection(pieces.GetOutputPort())
            writer.SetFileName(str(folder / name))
            writer.SetNumberOfPieces(3)
            writer.SetEncodeAppendedData(bool(encoded))
            writer.SetCompressorType(compressed)
            getattr(writer, f"SetDataModeTo{mode}")()
            writer.Write()

    on_first_rank(write_pieces)
    for name in ("b.vtu", "b.pvtu"):
        data = sge.read_mesh(folder / name)._replace(physical_groups={"half": (3, 2)})
        assert measures(data) == pytest.approx({"all": 1, "boundary": 6, "half": 0.5})


@pytest.mark.parametrize("name", ["saved.med", "saved.inp"])
def test_names_in_files_that_gmsh_exports(folder, name):
    more = 'Physical Surface("côté") = {1, 2};\nRecombine Surface{2};\n'
    path = EXPORTED_MED
    if name.endswith(".inp"):
        path = saved_by_gmsh(folder, GEOMETRY + SIDES + BODY + more, name=name, SaveGroupsOfNodes=1)
    found = measures(sge.read_mesh(path))
    assert {key: found[key] for key in [*WHOLE, "côté"]} == pytest.approx({**WHOLE, "côté": 1})


def test_groups_of_nodes_in_a_med_file(folder):
    points, cells = box_arrays(3, 2)
    families = {"point_tags": 1 * (points[:, 0] == 0) + 2 * (points[:, 1] == 0)}
    mesh = meshio.Mesh(points, [("tetra", cells)], families)
    mesh.point_tags = {1: ["x"], 2: ["y"], 3: ["x", "y", "edge"]}
    on_first_rank(mesh.write, folder / "a.med")
    data = sge.read_mesh(folder / "a.med")
    assert measures(data) == pytest.approx({"all": 1, "boundary": 6, "x": 1, "y": 1})
    assert data.physical_groups["edge"].dim == 1


@pytest.mark.parametrize(
    "change",
    [bytes, lambda text: codecs.BOM_UTF8 + text.replace(b"\n", b"\r\n").rstrip()],
    ids=["plain", "Windows"],
)
def test_abaqus_parts_instances_sets_and_surfaces(folder, change):
    head, tail = change(BRACKET.read_bytes()).split(b"*Assembly")
    write(folder / "part.inp", head)
    data = sge.read_mesh(write(folder / "job.inp", b"*INCLUDE, INPUT=part.inp\n*Assembly" + tail))
    found = measures(data)
    sizes = {"all": 3, "boundary": 14 + 2 * np.sqrt(2), "Both": 3, "Wedge": 1, "Block-2.Wedge": 0.5}
    sizes |= {"Fixed end": 1, "Slope": np.sqrt(2), "Lid": 1.5}
    assert {key: found[key] for key in sizes} == pytest.approx(sizes)
    assert np.allclose(upper_corner(data), (5, 2, 1))
    assert np.allclose(Domain(data).points("Tip"), [(5, 2, 1)])
    assert data.physical_groups["Ridge"].dim == 1


def test_abaqus_user_elements_under_an_overlay_and_a_collapsed_cell(folder):
    cells = "{}, 1, 2, 3, 4\n{}, 2, 5, 5, 3\n"
    deck = (
        "*Node\n1, 0, 0\n2, 1, 0\n3, 1, 1\n4, 0, 1\n5, 2, 0\n"
        "*User element, nodes=4, type=U1, coordinates=2\n1, 2\n"
        f"*Element, type=U1, elset=solid\n{cells.format(1, 2)}"
        f"*Element, type=CPE4, elset=shown\n{cells.format(3, 4)}"
        "*Nset, nset=floor\n1, 2, 5\n*Surface, name=slope\n4, S3\n"
    )
    sizes = {"all": 1.5, "solid": 1.5, "shown": 1.5, "floor": 2, "slope": np.sqrt(2)}
    found = measures(sge.read_mesh(write(folder / "uel.inp", deck)))
    assert found == pytest.approx({**sizes, "boundary": 4 + np.sqrt(2)})


@pytest.mark.parametrize(
    ("old", "new", "pattern"),
    [
        ("9, 12, 21", "9, 12, 23", "node 23 does not exist"),
        (
            "_Slope_S4, S4",
            "_Other, S4",
            "line 39 uses the element set '_Other', which is not defined",
        ),
        ("S2\n*End", "S6\n*End", "a face that its elements do not have"),
        ("*Elset, elset=Both", "*Ngen\n11, 21\n*Elset, elset=Both", "computes nodes"),
        (" 7, 9, 2", " 7, 90000000000, 2", "beyond the limit"),
        ("*Heading", "*Include, input=a.inp", "includes itself"),
    ],
)
@pytest.mark.serial
def test_abaqus_files_that_cannot_be_used(folder, old, new, pattern):
    with pytest.raises(ValueError, match=pattern):
        sge.read_mesh(write(folder / "a.inp", BRACKET.read_text().replace(old, new)))


def test_claims_beyond_the_limit_are_refused(folder):
    mesh = part_of(converted(folder), "triangle")

    def write_files():
        for name in ("a.xdmf", "a.vtu", "a.med"):
            mesh.write(folder / name)
        for name, key in (("a.h5", "data0"), ("a.med", "ENS_MAA/more")):
            with h5py.File(folder / name, "a") as file:
                file.pop(key, None)
                file.create_dataset(key.replace("/", "/mesh/"), (10**9, 3), float, chunks=(99, 3))

    on_first_rank(write_files)
    for name, old in (("a.vtu", b'NumberOfPoints="'), ("saved.msh", b"$Nodes\n")):
        write(folder / name, (folder / name).read_bytes().replace(old, old + b"99999999"))
    for name in ("a.xdmf", "a.vtu", "a.med", "saved.msh"):
        with pytest.raises(ValueError, match=r"claims .* beyond the limit"):
            sge.read_mesh(folder / name)


@pytest.mark.serial
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["a.msh", "b.msh", "a.xdmf", "a.h5", "a.vtu", "a.med", "a.inp"])
def test_damage_gives_a_mesh_or_a_clear_error(folder, name):
    for path, binary in (("a.msh", 0), ("b.msh", 1), ("a.inp", 0)):
        saved_by_gmsh(folder, GEOMETRY + SIDES + BODY, name=path, Binary=binary)
    shutil.copy(EXPORTED_MED, folder / "a.med")
    for path in ("a.xdmf", "a.vtu"):
        part_of(converted(folder), "line", "triangle").write(folder / path)
    content = np.fromfile(folder / name, np.uint8)
    rng = np.random.default_rng(len(name))
    refused = 0
    for trial in range(5):
        damaged = content[: rng.integers(len(content)) if trial < 2 else None].copy()
        damaged[rng.integers(len(damaged), size=trial**2)] = rng.choice(content, trial**2)
        damaged.tofile(folder / name)
        try:
            assert measures(sge.read_mesh(folder / name.replace("h5", "xdmf")))["all"] > 0
        except (ValueError, FileNotFoundError) as error:
            assert len(str(error).split()) > 4
            refused += 1
    assert refused

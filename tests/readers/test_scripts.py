"""Gmsh scripts that do more than describe a geometry. Also run on two ranks."""

import os
import signal

import gmsh
import numpy as np
import pytest
from samples import BODY, GEOMETRY, SIDES, count_cells, measures, on_first_rank, upper_corner, write

import sgemorley as sge

SQUARE = GEOMETRY + SIDES + BODY


@pytest.fixture
def cells(folder):
    return count_cells(sge.read_mesh(write(folder / "plain.geo", SQUARE)))


@pytest.mark.parametrize(
    ("ending", "factor"),
    [
        ('Mesh 2;\nSave "saved.msh";\nExit;\nRefineMesh;\n', 1),
        ("Mesh 2;\nPartitionMesh 3;\n", 1),
        ("Mesh 2; RefineMesh; If (h > 0) Exit; EndIf RefineMesh;", 4),
        ('// Exit;\nPrintf("Exit;");\nMesh 2;\nRefineMesh;\n', 4),
        ('Include "parts/ending.geo";\nRefineMesh;\n', 4),
        ('Mesh 2;\nSave StrCat("plain", ".msh");\nNewModel;\n', 1),
        ('Mesh 2;\nSave "plain.msh";\nDelete Model;\nMerge "plain.msh";\nRefineMesh;\n', 4),
    ],
)
@pytest.mark.serial
def test_meshing_saving_and_exiting(folder, cells, ending, factor):
    on_first_rank((folder / "parts").mkdir)
    write(folder / "parts" / "ending.geo", 'Include "../more.geo";\r\nSave "a.msh";\r\nExit;')
    write(folder / "more.geo", "Mesh 2;\nRefineMesh;\n")
    write(folder / "plain.msh", "the user's own")
    path = write(folder / "script.geo", SQUARE + ending)
    before = sorted(folder.rglob("*"))
    data = sge.read_mesh(path)
    assert (count_cells(data), measures(data)["left"]) == (factor * cells, pytest.approx(1))
    assert sorted(folder.rglob("*")) == before
    assert (folder / "plain.msh").read_text() == "the user's own"


@pytest.mark.filterwarnings("error")
def test_a_mesh_that_the_script_glues_is_read_without_its_true_shape(folder):
    script = """SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1, 2, 1}; Box(2) = {1, 0, 0, 1, 2, 1};
Transfinite Curve{:} = 4; Transfinite Surface{:}; Transfinite Volume{:};
Mesh 3;
Coherence Mesh;
"""
    data = sge.read_mesh(write(folder / "glued.geo", script))
    assert data.mesh.topology.index_map(0).size_global == 7 * 4 * 4
    assert measures(data) == pytest.approx({"all": 4, "boundary": 16})


def test_the_scaling_factor_applies(folder):
    path = write(folder / "scaled.geo", SQUARE + "Mesh.ScalingFactor = 0.001;\n")
    assert np.allclose(upper_corner(sge.read_mesh(path, scale=2)), (0.002, 0.002, 0))


@pytest.mark.filterwarnings("error")
def test_a_plugin_opens_a_crack_and_that_gives_no_warning(folder):
    script = """SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 1};
Point(5) = {0.25, 0.5, 0}; Point(6) = {0.75, 0.5, 0}; Line(5) = {5, 6};
Curve{5} In Surface{1};
MeshSize{:} = 0.2;
Physical Surface("body") = {1};
Physical Curve(7) = {5};
Mesh 2;
Plugin(Crack).Dimension = 1;
Plugin(Crack).PhysicalGroup = 7;
Plugin(Crack).Run;
"""
    assert measures(sge.read_mesh(write(folder / "crack.geo", script)))[
        "boundary"
    ] == pytest.approx(5)


def test_a_parameter_takes_effect_or_is_refused(folder):
    box = 'SetFactory("OpenCASCADE");\nRectangle(1) = {0, 0, 0, width, 1};\n'
    for head in ("DefineConstant[ h = 1 ];\nwidth = 1;\n", "DefineConstant[ width = 2 ];width=1;"):
        with pytest.raises(ValueError, match="assigns 'width' itself"):
            sge.read_mesh(write(folder / "a.geo", head + box), parameters={"width": 3})
    write(folder / "sizes.geo", "DefineConstant[ width = 1 ];\nwidth = 2 * width;\n")
    path = write(folder / "a.geo", 'Include "sizes.geo";\n' + box)
    assert upper_corner(sge.read_mesh(path, parameters={"width": 3}))[0] == pytest.approx(6)


def test_the_process_stays_as_it_was(folder, cells):
    coarse = write(folder / "coarse.geo", SQUARE + "Mesh.MeshSizeFactor = 4;\n")
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("Mesh.MeshSizeFactor", 0.5)
        gmsh.parser.setNumber("h", [7.0])

        def state():
            handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGPIPE)]
            factor = gmsh.option.getNumber("Mesh.MeshSizeFactor")
            return handlers, factor, list(gmsh.parser.getNumber("h")), os.getcwd(), dict(os.environ)

        before = state()
        assert count_cells(sge.read_mesh(coarse)) < cells
        assert count_cells(sge.read_mesh(folder / "plain.geo")) == cells
        assert state() == before
    finally:
        gmsh.finalize()


def test_a_crash_of_gmsh_is_an_error(folder):
    with pytest.raises(ValueError, match="crashed"):
        sge.read_mesh(write(folder / "crash.geo", 'SystemCall "kill -SEGV $PPID";\n'))


@pytest.mark.parametrize(
    "sizes",
    [
        "Mesh.MeshSizeMax = 1e-6;",
        "MeshSize{:} = 1e-6;\nMesh 3;",
        'Field[1] = MathEval; Field[1].F = "1e-6 * (1 + x)"; Background Field = 1;'
        "Mesh.MeshSizeExtendFromBoundary = 0;",
    ],
)
@pytest.mark.serial
def test_a_size_in_the_wrong_unit_is_refused_at_once(folder, sizes):
    script = f'SetFactory("OpenCASCADE");\nBox(1) = {{0, 0, 0, 1, 1, 1}};\n{sizes}\n'
    with pytest.raises(ValueError, match=r"size of at most \S+e-06 .* The limit is [\d,]+ cells"):
        sge.read_mesh(write(folder / "cube.geo", script))


@pytest.mark.parametrize(
    "shape",
    [
        "Box(1) = {0, 0, 0, 1, 1, 0.01};",
        "Rectangle(1) = {0, 0, 0, 1, 0.01};",
        "Rectangle(1) = {0, 0, 0, 1, 1}; Extrude {0, 0, 1} { Surface{1}; Layers{1}; }",
    ],
)
@pytest.mark.serial
def test_a_flat_part_with_absurd_sizes_is_refused_too(folder, shape):
    script = f'SetFactory("OpenCASCADE");\n{shape}\nMesh.MeshSizeMax = 1e-7;\n'
    with pytest.raises(ValueError, match="size of at most 1e-07 asks for over"):
        sge.read_mesh(write(folder / "flat.geo", script))


@pytest.mark.serial
def test_tiny_cells_in_one_place_are_no_reason_to_refuse(folder):
    local = SQUARE + "MeshSize{1} = 1e-7;\n"
    structured = (
        SQUARE + "MeshSize{:} = 1e-7;\nTransfinite Curve{:} = 3;\nTransfinite Surface{:};\n"
    )
    for script in (local, structured):
        assert measures(sge.read_mesh(write(folder / "a.geo", script)))["all"] == pytest.approx(1)

"""Failed writes, and pictures. test_parallel.py runs this file on two ranks as well."""

import io
import resource
from xml.etree import ElementTree

from mpi4py import MPI

import numpy as np
import pytest
from launch import python, small_disk
from meshing import distorted_box, plane
from samples import on_first_rank

import sgemorley as sge
from sgemorley.writers import paraview

COMM = MPI.COMM_WORLD


def stretched(dim=2, load=1.0):
    bcs = [*(sge.Symmetry(plane(i, 0)) for i in range(dim)), sge.Pressure(plane(0, 1), -load)]
    return sge.Problem(distorted_box(dim, 2), sge.Material(1, 1, 0.3), bcs=bcs).solve()


def contents(folder):
    COMM.barrier()
    files = {path: path.read_bytes() if path.is_file() else None for path in folder.rglob("*")}
    COMM.barrier()
    return files


@pytest.mark.parametrize("name", ["result.bp", "result.pvd"])
def test_a_failed_write_spares_the_earlier_result(folder, name, monkeypatch):
    stretched().write(folder / name)
    before, write = contents(folder), paraview._write

    def fill_the_disk(*arguments):
        write(*arguments)
        if COMM.rank == COMM.size - 1:
            raise RuntimeError("No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(paraview, "_write", fill_the_disk)
        with pytest.raises(OSError, match="No space left"):
            stretched(load=2.0).write(folder / name)
    assert contents(folder) == before
    stretched(load=2.0).write(folder / name)
    after = contents(folder)
    assert after.keys() == before.keys() and after != before


@pytest.mark.parametrize("name", ["result.bp", "result.pvd"])
def test_a_limit_on_the_size_of_files(folder, name):
    solution, limits = stretched(), resource.getrlimit(resource.RLIMIT_FSIZE)
    solution.write(folder / name)
    before = contents(folder)
    if COMM.rank == COMM.size - 1:
        resource.setrlimit(resource.RLIMIT_FSIZE, (3000, limits[1]))
    try:
        with pytest.raises(OSError, match="Cannot write"):
            solution.write(folder / name)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(folder) == before


@pytest.mark.serial
def test_a_full_disk_is_named_and_spares_the_earlier_result(tmp_path):
    program = """
import gc, shutil, sys
from pathlib import Path
import sgemorley as sge
from meshing import unit_box

folder = Path(sys.argv[1])
problem = sge.Problem(unit_box(2, 4), sge.Material(1, 1, 0), (0, 1), [sge.Displacement(None)])
solution = problem.solve(check_resolution=False)
writers = {"a.bp": solution.write, "a.pvd": solution.write}
for name in ("a.jpg", "a.pdf"):
    writers[name] = lambda path: solution.plot(path=path)

def contents():
    gc.collect()
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}

for name, write in writers.items():
    write(folder / name)
for room in (8192, 0):
    (folder / f"filler{room}").write_bytes(bytes(shutil.disk_usage(folder).free - room))
    before = contents()
    for name, write in writers.items():
        try:
            write(folder / name)
        except OSError as error:
            print(error)
        assert contents() == before, name
"""
    output = python("-c", program, tmp_path, prefix=small_disk(tmp_path, "size=2m"))
    assert output.count(": the disk is full") == 2 * 4


def test_any_names_give_separate_whole_results(folder):
    names = ["iota_0.1", "iota_0.5", "iota_0", ".a", "a:b\\c\n", "a%3Ab\\c\n", "é 'x'"]
    for load, name in enumerate(names, 1):
        stretched(load=load).write(folder / f"{name}.pvd")
    for load, name in enumerate(names, 1):
        index = folder / ElementTree.parse(folder / f"{name}.pvd").find(".//DataSet").get("file")
        files = {piece.get("Source") for piece in ElementTree.parse(index).iter("Piece")}
        arrays = (ElementTree.parse(folder / f).find(".//*[@Name='displacement']") for f in files)
        assert len(files) == COMM.size
        assert max(max(map(float, a.text.split())) for a in arrays) == pytest.approx(3 * load / 8)


def test_paths_that_cannot_be_written(folder):
    solution = stretched()
    if COMM.rank == 0:
        (folder / "file").write_text("mine")
        (folder / "notes.bp").mkdir()
        (folder / "notes.bp" / "thesis.tex").write_text("mine")
    before = contents(folder)
    for path in ("file/result.bp", "file/result.pvd", "notes.bp"):
        with pytest.raises(OSError, match="Cannot write"):
            solution.write(folder / path)
    with pytest.raises(OSError, match="Cannot write"):
        solution.plot("stress", folder / "file" / "picture.png")
    with pytest.raises(ValueError, match=r"\.bp or \.pvd"):
        solution.write(folder / "result.xdmf")
    assert contents(folder) == before


def test_picture_shows_the_field_and_keeps_the_title_as_text(folder):
    title = r"$5 \undefined$"
    figure = stretched().plot("displacement", folder / "new" / "u.png", component=0, title=title)
    assert (folder / "new" / "u.png").read_bytes().startswith(b"\x89PNG")
    if COMM.rank == 0:
        values = figure.axes[0].collections[0].get_array()
        assert len(values) == 3 * 8 * 64  # each cell once, in small triangles
        assert np.allclose([values.min(), values.max()], [0, 3 / 8])
        assert figure.axes[0].get_title() == title
    with pytest.raises(ValueError, match="2 indices"):
        stretched().plot("stress", component=0)
    with pytest.raises(ValueError, match="Unknown field"):
        stretched().plot("pressure")
    with pytest.raises(ValueError, match="must be a name"):
        stretched().plot(stretched().u[0])


def test_a_picture_without_a_suffix_gets_that_of_its_format(folder):
    stretched().plot(path=folder / "u")
    assert (folder / "u.png").read_bytes().startswith(b"\x89PNG")


def test_a_solid_shows_its_deformed_surface(folder):
    figure = stretched(3).plot("displacement", folder / "u.png", component=0, deformation=5)
    if COMM.rank == 0:
        (surface,), (bar,) = figure.axes[0].collections, figure.axes[0].child_axes
        x = np.concatenate([path.vertices[:3, 0] for path in surface.get_paths()])
        # The strains are 0.4 and -0.1, and the eye is 31 degrees from the y axis.
        assert np.ptp(x) == pytest.approx(3 * np.cos(0.5404) + 0.5 * np.sin(0.5404), rel=1e-3)
        assert np.allclose(bar.get_xlim() if bar.get_xlabel() else bar.get_ylim(), (0, 0.4))


def test_a_slender_body_stays_readable():
    msh = distorted_box(2, (20, 2), transform=lambda p: p * [100, 1])
    solution = sge.Problem(
        msh, sge.Material(1, 1, 0), (1, 0), [sge.Displacement(plane(0, 0))]
    ).solve()
    if (figure := solution.estimate().plot()) is not None:
        figure.savefig(io.BytesIO())
        picture, bar = figure.axes[0].bbox, figure.axes[0].child_axes[0].bbox
        assert picture.width == pytest.approx(8 * picture.height)
        assert 0 < bar.y0 < bar.y1 < picture.y0 and picture.x0 < bar.x0 < bar.x1 < picture.x1


@pytest.mark.parametrize("name", ["a.png", "a.pvd", "a.bp"])
def test_a_symbolic_link_stays_and_its_target_is_written(folder, name):
    link, target = folder / name, folder / "runs" / name.replace("a", "b", 1)
    on_first_rank(link.symlink_to, target.relative_to(folder))
    solution = stretched()
    for _ in range(2):  # the target is missing at first
        solution.plot(path=link) if name == "a.png" else solution.write(link)
        assert link.is_symlink() and target.exists()
    assert sorted(folder.iterdir()) == [link, target.parent]
    if name == "a.pvd":
        assert (target.parent / ElementTree.parse(target).find(".//DataSet").get("file")).exists()


def test_control_characters_in_a_title_leave_the_picture_readable(folder):
    figure = stretched().plot(path=folder / "a.svg", title="bell\a --> <b>\nnul\0 \udc80")
    assert ElementTree.parse(folder / "a.svg").getroot().tag.endswith("svg")
    assert figure is None or figure.axes[0].get_title() == "bell\\x07 --> <b>\nnul\\x00 \\udc80"

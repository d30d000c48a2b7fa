"""The demos and the manual's programs, run as users run them."""

import csv
import re
import shutil

import pytest
from launch import python
from meshing import MESHES, ROOT

DEMOS = ROOT / "demos"


@pytest.mark.parametrize(
    "name",
    [
        "tube",
        "plate_with_hole",
        "crack",
        "cantilever",
        "fibre",
        "micro_beam",
        "heated_film",
        "resonator",
        "cracked_part",
        "fillet",
        "step_part",
        "lattice_beam",
        "phononic_crystal",
        "flexoelectric_beam",
        "pyramid",
    ],
)
@pytest.mark.mpi
def test_demo_checks_itself_and_draws(name, tmp_path):
    output = python(DEMOS / f"{name}.py", "--quick", "--output", tmp_path, ranks=2)
    assert "allowed" in output
    assert output.count("Wrote") == 1
    assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("dim", "sizes"), [(2, (8, 16)), (3, (2, 3))])
@pytest.mark.mpi
def test_convergence_prints_once_and_gives_the_serial_numbers(dim, sizes, tmp_path):
    flags = ("--dim", dim, "--sizes", *sizes, "--example", "layer", "--iota", 1, "--lambda", 1e5)
    tables = []
    for ranks in (1, 2):
        output = python(DEMOS / "convergence.py", *flags, ranks=ranks, cwd=tmp_path)
        assert output.count("energy") == 1
        stem = tmp_path / "results" / f"convergence_layer_{dim}d_stabilized"
        assert stem.with_suffix(".png").stat().st_size > 10_000
        with stem.with_suffix(".csv").open() as file:
            tables.append([float(row["energy"]) for row in csv.DictReader(file)])
    assert tables[1] == pytest.approx(tables[0], rel=1e-9)
    assert tables[0][0] == pytest.approx(13.5366 if dim == 2 else 21.6327, rel=1e-2)


def test_paper_flag_makes_four_figures(tmp_path):
    python(
        DEMOS / "convergence.py", "--paper", "--sizes", 1, 2, "--iota", 1, 0.5, "--output", tmp_path
    )
    assert len(list(tmp_path.glob("*.png"))) == 4


@pytest.mark.mpi
def test_convergence_reports_bad_input_once(tmp_path):
    output = python(DEMOS / "convergence.py", "--iota", -1, ranks=2, cwd=tmp_path, succeeds=False)
    assert output.count("iota must be zero or positive") == 1
    assert "Traceback" not in output


@pytest.mark.parametrize(
    "page",
    ["README.md", "docs/tutorial.md", "docs/cells.md", "docs/dielectrics.md", "CONTRIBUTING.md"],
)
def test_manual_programs_print_what_the_page_says(page, tmp_path):
    text = (ROOT / page).read_text()
    shutil.copytree(MESHES, tmp_path / "meshes")
    for script in re.findall(r"```geo\n(.*?)```", text, re.DOTALL):
        (tmp_path / "notch.geo").write_text(script)
    program = "".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))
    promised = "".join(re.findall(r"```text\n(.*?)```", text, re.DOTALL))
    output = python("-c", program, cwd=tmp_path)
    number = r"-?\d+\.\d+(?:e[-+]\d+)?"
    assert re.sub(number, "", output) == re.sub(number, "", promised)
    # Versions of Gmsh mesh a script a little differently.
    printed, stated = ([float(x) for x in re.findall(number, s)] for s in (output, promised))
    assert printed == pytest.approx(stated, rel=0.01)

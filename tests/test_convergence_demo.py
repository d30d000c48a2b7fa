"""The command line of demos/convergence.py."""

import csv

import pytest
from launch import python
from meshing import ROOT

DEMOS = ROOT / "demos"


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

"""Print the tables of docs/verification.md that compare the schemes."""

import argparse
import sys
import warnings
from functools import partial
from pathlib import Path

ROOT = Path(__file__).parent.parent
sys.path[:0] = [str(ROOT / "tests"), str(ROOT / "demos")]

import sgemorley as sge  # noqa: E402  # isort: skip  (loads MPI before DOLFINx)

import cases  # noqa: E402
import numpy as np  # noqa: E402
import parts  # noqa: E402
from run import header, row  # noqa: E402


def percent(errors) -> str:
    return " / ".join(f"{100 * error:.3g}" for error in np.atleast_1d(errors))


def stress(dim: int, sizes: tuple[int, int]) -> None:
    """The relative L² error of the stress on the finer mesh, with the rate from the coarser."""
    header("ι", "λ", *cases.SCHEMES)
    for iota in (1, 0.1, 1e-3):
        for lmbda in (1, 1e5, 1e10):
            pairs = (
                [cases.pressure_example(dim, n, iota, lmbda, s) for n in sizes]
                for s in cases.SCHEMES
            )
            row(
                f"{iota:g}",
                f"{lmbda:g}",
                *(f"{percent(pair[1])} ({cases.rates(pair)[0]:.1f})" for pair in pairs),
            )


def problems() -> None:
    """Largest errors in per cent, of the displacement and where given of the hoop stress."""
    glass, rubber = sge.Material(3e4, 2e4, 0.1), sge.Material(1, 2500, 0.2)
    gel, solid = sge.Material(1, 1e8, 0.2), sge.Material(10, 10, 0.1)
    embedded = partial(cases.inclusion, fibre=glass, matrix=rubber)
    studies = [
        ("tube, ι = 0.1, λ = 1.5", "n", (32, 64), partial(cases.tube, iota=0.1, lmbda=1.5)),
        ("tube, ι = 0.1, λ = 1e4", "n", (32, 64), partial(cases.tube, iota=0.1, lmbda=1e4)),
        ("shell, ι = 0.3, λ = 1.5", "h", (0.3, 0.15), partial(cases.shell, iota=0.3, lmbda=1.5)),
        ("shell, ι = 0.3, λ = 1e4", "h", (0.3, 0.15), partial(cases.shell, iota=0.3, lmbda=1e4)),
        (
            "two shear layers",
            "n",
            (16, 32),
            partial(cases.bonded_layers, 2, lower=gel, upper=solid),
        ),
        ("soft inclusion", "h", (0.1, 0.05), partial(cases.inclusion, fibre=gel, matrix=solid)),
        ("glass in rubber", "h", (0.1, 0.05), embedded),
        ("the same, leaking", "h", (0.1, 0.05), partial(embedded, conserve_volume=False)),
        (
            "hole, ι = 0",
            "h",
            (0.08, 0.04),
            lambda h, scheme: abs(cases.hole(h, 0, 1.5, scheme) / 3 - 1),
        ),
    ]
    header("problem", "mesh", *cases.SCHEMES)
    for name, symbol, sizes, errors in studies:
        for size in sizes:
            cells = (percent(errors(size, scheme=scheme)) for scheme in cases.SCHEMES)
            row(name if size == sizes[0] else "", f"{symbol} = {size}", *cells)


def ordinary(columns: dict[str, dict]) -> None:
    """Computed / right for the parts of tests/parts.py, with each column's options."""
    header("problem", *columns)
    for name, (part, _) in parts.REFERENCE.items():
        results = (part(**options) for options in columns.values())
        row(name, *(" / ".join(f"{ratio:.3f}" for ratio in ratios) for ratios in results))


if __name__ == "__main__":
    tables = {
        "stress2d": partial(stress, 2, (32, 64)),
        "stress3d": partial(stress, 3, (4, 8)),
        "problems": problems,
        "parts": partial(
            ordinary, {s: {"scheme": s} for s in ("lifted", "stabilized", "consistent")}
        ),
        "meshes": partial(
            ordinary,
            {
                f"{cells}, × {refine}": {"cells": cells, "refine": refine}
                for cells in ("mirrored", "unstructured")
                for refine in (1, 2)
            },
        ),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    warnings.simplefilter("ignore")
    tables[parser.parse_args().table]()

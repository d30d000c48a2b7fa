"""Print the tables of docs/verification.md that compare the schemes."""

from functools import partial

from tables import header, main, row  # isort: skip  (finds the tests' modules)

import sgemorley as sge  # isort: skip  (loads MPI before DOLFINx)

import cases
import numpy as np
import parts as ordinary_parts


def percent(errors) -> str:
    return " / ".join(f"{100 * error:.3g}" for error in np.atleast_1d(errors))


def stress(dim: int, sizes: tuple[int, int]) -> None:
    """The relative L² error of the stress on the finer mesh, with the rate from the coarser."""
    header("ι", "λ", *cases.SCHEMES)
    for iota in (1, 1e-3):
        for lmbda in (1, 1e10):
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
    glass = sge.Material(3e4, 2e4, 0.1)
    rubber = sge.Material(1, 2500, 0.2)
    gel = sge.Material(1, 1e8, 0.2)
    solid = sge.Material(10, 10, 0.1)
    embedded = partial(cases.inclusion, fibre=glass, matrix=rubber)
    studies = [
        ("tube, ι = 0.1, λ = 1.5", "n", 64, partial(cases.tube, iota=0.1, lmbda=1.5)),
        ("tube, ι = 0.1, λ = 1e4", "n", 64, partial(cases.tube, iota=0.1, lmbda=1e4)),
        ("shell, ι = 0.3, λ = 1.5", "h", 0.15, partial(cases.shell, iota=0.3, lmbda=1.5)),
        ("shell, ι = 0.3, λ = 1e4", "h", 0.15, partial(cases.shell, iota=0.3, lmbda=1e4)),
        (
            "two shear layers",
            "n",
            32,
            partial(cases.bonded_layers, 2, lower=gel, upper=solid),
        ),
        ("soft inclusion", "h", 0.05, partial(cases.inclusion, fibre=gel, matrix=solid)),
        ("glass in rubber", "h", 0.05, embedded),
        ("the same, leaking", "h", 0.05, partial(embedded, conserve_volume=False)),
        (
            "hole, ι = 0",
            "h",
            0.04,
            lambda h, scheme: abs(cases.hole(h, 0, 1.5, scheme) / 3 - 1),
        ),
    ]
    header("problem", *cases.SCHEMES)
    for name, symbol, size, errors in studies:
        row(f"{name}, {symbol} = {size}", *(percent(errors(size, scheme=s)) for s in cases.SCHEMES))


def ordinary(columns: dict[str, dict]) -> None:
    """Tabulate the computed over the right values of tests/support/parts.py, for each column."""
    header("problem", *columns)
    for name, (part, _) in ordinary_parts.REFERENCE.items():
        results = (part(**options) for options in columns.values())
        row(name, *(" / ".join(f"{ratio:.3f}" for ratio in ratios) for ratios in results))


def parts() -> None:
    ordinary({scheme: {"scheme": scheme} for scheme in ("lifted", "stabilized", "consistent")})


def meshes() -> None:
    kinds = (("mirrored", 1), ("unstructured", 1), ("unstructured", 2))
    ordinary({f"{cells} × {refine}": {"cells": cells, "refine": refine} for cells, refine in kinds})


def stress2d() -> None:
    stress(2, (32, 64))


def stress3d() -> None:
    stress(3, (4, 8))


if __name__ == "__main__":
    main(__doc__, parts, meshes, problems, stress2d, stress3d)

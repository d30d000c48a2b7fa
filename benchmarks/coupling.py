"""The cost and the rates of dielectrics, for docs/dielectrics.md. Run it on one rank."""

import statistics
import time

from tables import header, main, row  # isort: skip  (finds the tests' modules)

import sgemorley as sge  # isort: skip  (loads MPI before DOLFINx)

import numpy as np
from dielectrics import manufactured, poled_along_y
from meshing import distorted_box, plane


def cost() -> None:
    """Time a cube under its own weight and a voltage, against the same cube without a field."""
    root = np.sqrt(3.5)  # of κM, so that f = ι × root has ℓ_f = ι
    piezo = poled_along_y(0.47 * root, -0.12 * root, 0.29 * root)[0]  # as strong as PZT's
    cases = {"piezo, ι = 0": (0, {"piezo": piezo})}
    for iota in (0.003, 0.3):
        cases[f"flexo, ℓ_f = ι = {iota}"] = iota, {"flexo": iota * root * np.array([1, 0.5, 0.25])}
    electrodes = [sge.Electrode(plane(2, 0)), sge.Electrode(plane(2, 1), 1)]

    def solve(msh, law) -> tuple[float, int]:
        bcs = [sge.Displacement(plane(0, 0))]
        if isinstance(law, sge.Dielectric):
            bcs += electrodes
        start = time.perf_counter()
        iterations = sge.Problem(msh, law, (0, 0, -1), bcs).solve().info.iterations
        return time.perf_counter() - start, iterations

    header("material", "elastic", "coupled over elastic")
    msh = distorted_box(3, 14)
    for name, (iota, tensors) in cases.items():
        law = sge.Dielectric(sge.Material(1, 1.5, iota), 1.0, **tensors)
        solve(distorted_box(3, 4), law)
        rounds = [(solve(msh, law.law), solve(msh, law)) for _ in range(3)]
        elastic, coupled = map(statistics.median_low, zip(*rounds, strict=True))
        row(
            name,
            f"{elastic[0]:.1f} s ({elastic[1]})",
            f"{coupled[0] / elastic[0]:.1f} ({coupled[1]})",
        )


def rates() -> None:
    """The L² errors in %, where the field drives the solution and where the strain does."""
    header("cells along an edge", "ι", "driven by", "stress", "E", "estimate over error")
    for dim, sizes in ((2, (8, 16, 32)), (3, (4, 8, 16))):
        for iota in (0.1, 1e-4):
            for name, drive in (("field", 10), ("strain", 0)):
                runs = [manufactured(dim, n, iota, drive=drive, solver="auto") for n in sizes]
                errors = np.array([run_errors for run_errors, _ in runs])
                ratio = runs[-1][1].estimate().stress / np.linalg.norm(errors[-1])
                listed = (", ".join(f"{100 * e:.2g}" for e in column) for column in errors.T)
                row(f"{dim}D: {', '.join(map(str, sizes))}", iota, name, *listed, f"{ratio:.1f}")


if __name__ == "__main__":
    main(__doc__, cost, rates)

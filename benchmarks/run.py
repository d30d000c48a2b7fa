"""Print the solvers' tables in docs/performance.md. It starts mpirun by itself."""

import statistics

from measure import measure
from tables import header, main, row


def cost(figures: dict) -> str:
    steps = f"{figures['iterations']} iterations" if figures["solver"] == "iterative" else "direct"
    return f"{figures['seconds']:.0f} s, {figures['gigabytes']:.1f} GB, {steps}"


def ratio(new: dict, old: dict) -> str:
    return f"{new['seconds'] / old['seconds']:.2f}"


def medians(runs: list[dict], rounds: int) -> list[dict]:
    """Find the median times of runs, which take turns so that a busy machine slows all alike."""
    measured = [[measure(**run) for run in runs] for _ in range(rounds)]
    results = []
    for repeats in zip(*measured, strict=True):
        figures = dict(repeats[0])
        for key in ("seconds", "estimate"):
            figures[key] = statistics.median(repeat[key] for repeat in repeats)
        results.append(figures)
    return results


def square() -> None:
    header("λ", "ι = 0.001", "ι = 0.1", "ι = 1")
    for lmbda in (1.5, 1e8):
        row(
            f"{lmbda:g}",
            *(cost(measure("box", 256, dim=2, iota=i, lmbda=lmbda)) for i in (1e-3, 0.1, 1)),
        )


def _list(runs: dict[str, dict], rounds: int = 1) -> None:
    header("case", "unknowns", "cost", "time over the first")
    results = medians(list(runs.values()), rounds)
    for name, figures in zip(runs, results, strict=True):
        row(name, f"{figures['unknowns']:,}", cost(figures), ratio(figures, results[0]))


def growth() -> None:
    """Time a tenfold growth of the unknowns, up to half a million and up to three million."""
    _list({f"n = {n}": {"problem": "box", "n": n} for n in (10, 22)}, rounds=3)
    _list({f"n = {n}": {"problem": "box", "n": n} for n in (18, 39)})


def levels() -> None:
    """Count the iterations as the mesh is refined."""
    sizes = (10, 16, 26)
    header("λ", "ι", *(f"n = {n}" for n in sizes))
    for lmbda, iota in ((1.5, 0.003), (1.5, 1), (1e8, 1)):
        runs = (measure("box", n, iota=iota, lmbda=lmbda, solver="iterative") for n in sizes)
        row(f"{lmbda:g}", iota, *(cost(figures) for figures in runs))


def plates() -> None:
    thin = {f"plate, {s}:1": {"problem": "plate", "n": 30, "stretch": s} for s in (1, 10, 30)}
    thin["unstructured, 30:1"] = {"problem": "unstructured_plate", "n": 30, "stretch": 30}
    thin["rubber, 30:1"] = thin["plate, 30:1"] | {"lmbda": 1e7}
    runs = {"cube": {"problem": "cube", "n": 14}, **thin}
    _list({name: run | {"solver": "iterative"} for name, run in runs.items()})


def hard() -> None:
    """Count the iterations on stretched cells and at a high contrast."""
    strips = {f"strip, ι = {i}": {"problem": "strip", "n": 32, "iota": i} for i in (1e-3, 0.1, 1)}
    composites = {
        f"composite, ι = {i}, λ = {lmbda:g}": {
            "problem": "composite",
            "n": 10,
            "iota": i,
            "lmbda": lmbda,
        }
        for i, lmbda in ((1e-3, 1.5), (0.1, 1.5), (0.1, 1e8))
    }
    _list(
        {
            name: {**options, "solver": "iterative"}
            for name, options in (strips | composites).items()
        }
    )


def modes() -> None:
    for law, lmbda in (("Material", 1.5), ("Material", 1e8), ("ModifiedCoupleStress", 1.5)):
        block = {"problem": "block", "n": 12, "lmbda": lmbda, "law": law}
        _list({f"{law}, λ = {lmbda:g}, {k} modes": block | {"modes": k} for k in (0, 6)})


if __name__ == "__main__":
    main(__doc__, square, growth, levels, plates, hard, modes)

"""The cost of a graded law in 3D, over that of a uniform one. Run it on one rank."""

import statistics

from tables import header, main, row  # isort: skip  (finds the tests' modules)

from measure import measure

CONTRASTS = (10, 1000)


def ratios(n: int = 16, rounds: int = 3) -> None:
    """Time, peak memory and iterations. The rounds alternate the laws, and the median counts."""
    header("λ/μ", "contrast", "unknowns", "time over uniform", "memory over uniform", "iterations")
    for lmbda in (1.5, 1e5):
        runs = {contrast: [] for contrast in (1, *CONTRASTS)}
        for _ in range(rounds):
            for contrast, own in runs.items():
                options = {"contrast": contrast, "lmbda": lmbda, "solver": "iterative"}
                own.append(measure("graded_cube", n, **options))
        for contrast in CONTRASTS:
            pairs = list(zip(runs[contrast], runs[1], strict=True))
            graded, uniform = pairs[0]
            row(
                f"{lmbda:g}",
                contrast,
                f"{graded['unknowns']:,}",
                _median_ratio(pairs, "seconds"),
                _median_ratio(pairs, "gigabytes"),
                f"{graded['iterations']} against {uniform['iterations']}",
            )


def tiny() -> None:
    """The table on a mesh too small to time, which shows that the benchmark runs."""
    ratios(n=3, rounds=1)


def _median_ratio(pairs: list[tuple[dict, dict]], name: str) -> str:
    return f"{statistics.median(graded[name] / uniform[name] for graded, uniform in pairs):.2f}"


if __name__ == "__main__":
    main(__doc__, ratios, tiny)

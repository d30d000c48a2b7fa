"""Print the tables of docs/performance.md. Run it with python: it starts mpirun by itself."""

import argparse
import tempfile

from measure import measure

SCHEMES = ("stabilized", "consistent")


def row(*cells) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells) -> None:
    row(*cells)
    row(*["---"] * len(cells))


def cost(figures: dict) -> str:
    return f"{figures['seconds']:.1f} s, {figures['gigabytes']:.2f} GB"


def baseline(options: argparse.Namespace) -> None:
    """Time and memory against the literal form with LU."""
    header("mesh", "λ", "scheme", "baseline", "auto", "times faster", "share of memory")
    for dim, n in ((3, 12), (2, 256)):
        for lmbda in (1.5, 1e5):
            for scheme in options.schemes:
                if dim in options.dims:
                    case = {"lmbda": lmbda, "scheme": scheme, "ranks": options.ranks}
                    old, new = measure("baseline", dim, n, **case), measure("auto", dim, n, **case)
                    speed, memory = (
                        old["seconds"] / new["seconds"],
                        new["gigabytes"] / old["gigabytes"],
                    )
                    row(
                        f"{dim}D, n = {n}",
                        f"{lmbda:g}",
                        scheme,
                        cost(old),
                        cost(new),
                        f"{speed:.1f}",
                        f"{memory:.2f}",
                    )


def scaling(options: argparse.Namespace) -> None:
    """Growth with the size, and gain from a second rank, in 3D."""
    runs = [("stabilized", n, 1.5, 1) for n in (12, 26)]
    runs += [(scheme, 16, 1.5, ranks) for scheme in SCHEMES for ranks in (1, 2)]
    # Rounds spread a drift in the machine's speed over all the runs that are compared.
    _fastest([run for run in runs if run[0] in options.schemes], rounds=3)


def large(_: argparse.Namespace) -> None:
    """Over a million unknowns in 3D, on two ranks."""
    sizes = ((28, 1.5), (28, 1e5), (28, 1e8), (32, 1e5))
    _fastest([("stabilized", n, lmbda, 2) for n, lmbda in sizes], rounds=1)


def _fastest(runs: list[tuple[str, int, float, int]], rounds: int) -> None:
    header("n", "λ", "ranks", "scheme", "unknowns", "iterations", "cost", "second load")
    results = [
        [
            measure("auto", 3, n, lmbda, scheme=scheme, ranks=ranks)
            for scheme, n, lmbda, ranks in runs
        ]
        for _ in range(rounds)
    ]
    for (scheme, n, lmbda, ranks), *tries in zip(runs, *results, strict=True):
        new = min(tries, key=lambda figures: figures["seconds"])
        again = f"{new['again_seconds']:.1f} s" if "again_seconds" in new else ""
        unknowns = f"{new['unknowns']:,}"
        row(n, f"{lmbda:g}", ranks, scheme, unknowns, new["iterations"], cost(new), again)


def iterations(options: argparse.Namespace) -> None:
    """GMRES iterations, corrections included, over ι and λ."""
    iotas = (1e-4, 1e-3, 1e-2, 0.1, 1)
    header("mesh", "λ", "scheme", *(f"ι = {iota:g}" for iota in iotas))
    for dim, n in ((2, options.size or 256), (3, options.size or 16)):
        for scheme in options.schemes if dim in options.dims else ():
            for lmbda in options.lambdas:
                runs = (
                    measure("iterative", dim, n, lmbda, iota, scheme, options.ranks)
                    for iota in iotas
                )
                row(f"{dim}D, n = {n}", f"{lmbda:g}", scheme, *(run["iterations"] for run in runs))


def compilation(options: argparse.Namespace) -> None:
    """The first solve in 3D, from an empty form cache."""
    header("scheme", "first solve", "next, on another mesh")
    for scheme in options.schemes:
        with tempfile.TemporaryDirectory() as cache:
            new = measure("auto", 3, 3, scheme=scheme, cache=cache)
        row(scheme, f"{new['first_seconds']:.1f} s", f"{new['seconds']:.1f} s")


def rivals(options: argparse.Namespace) -> None:
    """Energy error and time against interior penalty methods."""
    sizes = {
        2: {"auto": (64, 128), "P2": (64, 128), "P3": (32, 64)},
        3: {"auto": (6, 12), "P2": (6, 12), "P3": (4, 8)},
    }
    header("dimension", "λ", "method", "n: error, time", "n: error, time")
    methods = [("auto", scheme) for scheme in options.schemes] + [("P2", ""), ("P3", "")]
    for dim in options.dims:
        for lmbda in (1.5, 1e5):
            for method, scheme in methods:
                runs = {
                    n: measure(method, dim, n, lmbda, scheme=scheme, ranks=options.ranks)
                    for n in sizes[dim][method]
                }
                cells = (
                    f"{n}: {run['error']:.3g}, {run['seconds']:.1f} s" for n, run in runs.items()
                )
                row(f"{dim}D", f"{lmbda:g}", scheme or f"{method} penalty", *cells)


if __name__ == "__main__":
    tables = {
        table.__name__: table
        for table in (baseline, scaling, large, iterations, compilation, rivals)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("--schemes", nargs="+", choices=SCHEMES, default=SCHEMES)
    parser.add_argument("--dims", nargs="+", type=int, choices=(2, 3), default=(2, 3))
    parser.add_argument(
        "--lambdas", nargs="+", type=float, default=(1.5, 50, 1e5, 1e8), help="for iterations"
    )
    parser.add_argument("--size", type=int, help="n, for iterations")
    parser.add_argument("--ranks", type=int, default=1, help="for baseline, iterations and rivals")
    arguments = parser.parse_args()
    tables[arguments.table](arguments)

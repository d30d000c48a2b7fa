"""Convergence on the unit square or cube: prints errors and rates, and writes a CSV and a plot."""

import argparse
import csv
import itertools
import math
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NoReturn

from mpi4py import MPI

from dolfinx import mesh
from matplotlib.figure import Figure

import sgemorley as sge

COMM = MPI.COMM_WORLD
SCHEMES = ("lifted", "stabilized", "stabilized-div", "consistent", "superpenalty")
SIZES = {2: [8, 16, 32, 64], 3: [2, 4, 8]}
PAPER_SIZES = {2: [8, 16, 32, 64, 128], 3: [2, 4, 8, 16]}
PAPER_IOTAS = [1.0, 0.1, 0.01, 0.001]
PAPER_LAMBDAS = [1.0, 1e5]


def solve(example: str, dim: int, n: int, material: sge.Material, **options) -> tuple:
    """Solve a manufactured problem with n cells along a side, and give its errors and its cost."""
    box = mesh.create_unit_square(COMM, n, n) if dim == 2 else mesh.create_unit_cube(COMM, n, n, n)
    exact = getattr(sge.examples, example)(box, material)
    problem = sge.Problem(box, material, body_force=exact.f, bcs=[sge.Clamped()], **options)
    solution = problem.solve(check_resolution=False)
    return solution.errors(exact.u), solution.info


def study(example: str, dim: int, arguments: argparse.Namespace) -> list[dict]:
    """Solve for every λ, ι and size, printing each row as it comes."""
    sizes = sorted(set(arguments.sizes or (PAPER_SIZES if arguments.paper else SIZES)[dim]))
    iotas = arguments.iota or (PAPER_IOTAS if arguments.paper else [1.0, 0.01])
    series = list(itertools.product(arguments.lmbda, iotas))
    options = {"scheme": arguments.scheme, "penalty_exponent": arguments.penalty_exponent}
    rows: list[dict] = []
    for number, (lmbda, iota) in enumerate(series, start=1):
        say(
            f"\n[{number}/{len(series)}] {example}, {dim}D, {arguments.scheme},",
            f"lambda = {lmbda:g}, iota = {iota:g}",
        )
        say("     n   unknowns      energy   rate          L2          H1          H2   seconds")
        for n in sizes:
            errors, info = solve(example, dim, n, sge.Material(1.0, lmbda, iota), **options)
            rate = None
            if n != sizes[0]:
                rate = math.log(rows[-1]["energy"] / errors.energy) / math.log(n / rows[-1]["n"])
            rows.append(
                {
                    "example": example,
                    "dim": dim,
                    "scheme": arguments.scheme,
                    "iota": iota,
                    "lambda": lmbda,
                    "n": n,
                    "unknowns": info.unknowns,
                    **vars(errors),
                    "rate": rate,
                }
            )
            say(
                f"{n:6d} {info.unknowns:10d} {errors.energy:11.4e}",
                " " * 6 if rate is None else f"{rate:6.2f}",
                f"{errors.l2:11.4e} {errors.h1:11.4e} {errors.h2:11.4e} {info.seconds:9.1f}",
            )
    return rows


def write_table(rows: list[dict], path: Path) -> None:
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def draw(rows: list[dict], path: Path) -> None:
    """Draw one panel for each λ and one curve for each ι, with lines of slope 1 and 1/2."""
    lambdas = list(dict.fromkeys(row["lambda"] for row in rows))
    iotas = list(dict.fromkeys(row["iota"] for row in rows))
    sizes = sorted({row["n"] for row in rows})
    widths = [1 / n for n in sizes]
    figure = Figure(figsize=(5.2 * len(lambdas), 4.2), dpi=110, layout="constrained")
    axes = figure.subplots(1, len(lambdas), squeeze=False)[0]
    for ax, lmbda in zip(axes, lambdas, strict=True):
        panel = [row for row in rows if row["lambda"] == lmbda]
        for iota, marker in zip(iotas, itertools.cycle("os^dv")):
            curve = [row for row in panel if row["iota"] == iota]
            label = f"ι = {iota:g}"
            if curve[-1]["rate"] is not None:
                label += f", last rate {curve[-1]['rate']:.2f}"
            errors = [row["energy"] for row in curve]
            ax.loglog([1 / row["n"] for row in curve], errors, marker=marker, label=label)
        lowest = 0.6 * min(row["energy"] * row["n"] / sizes[-1] for row in panel)
        for slope, style in ((1, "--"), (0.5, ":")):
            guide = [lowest * (h / widths[-1]) ** slope for h in widths]
            ax.loglog(widths, guide, style, color="grey", label=f"slope {slope:g}")
        ax.set(xlabel="h = 1/n", ylabel="energy error", title=f"λ = {lmbda:g}")
        ax.set_xticks(widths, [f"1/{n}" for n in sizes])
        ax.set_xticks([], minor=True)
        ax.legend(fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=2)
    figure.suptitle("{example}, {dim}D, {scheme}".format(**rows[0]))
    figure.savefig(path)


def say(*words: object) -> None:
    """Print on rank 0."""
    if COMM.rank == 0:
        print(*words, flush=True)


def stop(message: str) -> NoReturn:
    """End the run on all ranks, and say why once."""
    raise SystemExit(message if COMM.rank == 0 else 1)


def on_first_rank(action: Callable[[], object]) -> None:
    """Do file work on rank 0, and stop all ranks if it fails."""
    failure = None
    if COMM.rank == 0:
        try:
            action()
        except OSError as error:
            failure = f"Cannot write the results: {error}. Choose another --output."
    if failure := COMM.bcast(failure):
        stop(failure)


def save(write: Callable[[list[dict], Path], None], rows: list[dict], path: Path) -> None:
    """Write a file under another name first, so that a failure spares an earlier one."""
    target = path.resolve()  # a symbolic link stays one
    draft = target.with_name(f".partial-{path.name}")
    try:
        write(rows, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
    print("Wrote", path, flush=True)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--scheme", choices=SCHEMES, default="stabilized", help="default: stabilized"
    )
    parser.add_argument("--output", type=Path, default="results", help="default: results")
    parser.add_argument(
        "--example", choices=("smooth", "layer", "pressure"), help="default: smooth"
    )
    parser.add_argument("--dim", type=int, choices=(2, 3), help="default: 2")
    parser.add_argument("--iota", type=float, nargs="+", help="lengths (default: 1 0.01)")
    parser.add_argument(
        "--lambda", "--lmbda", dest="lmbda", type=float, nargs="+", default=PAPER_LAMBDAS
    )
    parser.add_argument("--sizes", type=int, nargs="+", metavar="N", help="cells along each side")
    parser.add_argument("--penalty-exponent", type=float, default=1.0, help="of the superpenalty")
    parser.add_argument(
        "--paper",
        action="store_true",
        help="the paper's four figures; --example, --dim and --sizes narrow them",
    )
    arguments = parser.parse_args()
    if arguments.sizes and min(arguments.sizes) < 1:
        stop("--sizes must be positive.")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    on_first_rank(partial(arguments.output.mkdir, parents=True, exist_ok=True))
    # Unresolved layers are what this study is about.
    warnings.filterwarnings("ignore", "Clamped meets|The cells slip")
    examples = ["smooth", "layer"] if arguments.paper else ["smooth"]
    if arguments.example:
        examples = [arguments.example]
    dims = [2, 3] if arguments.paper else [2]
    if arguments.dim:
        dims = [arguments.dim]
    for example, dim in itertools.product(examples, dims):
        try:
            rows = study(example, dim, arguments)
        except (ValueError, sge.SolverError) as error:
            stop(str(error))
        stem = arguments.output / f"convergence_{example}_{dim}d_{arguments.scheme}"
        on_first_rank(partial(save, write_table, rows, stem.with_suffix(".csv")))
        on_first_rank(partial(save, draw, rows, stem.with_suffix(".png")))


if __name__ == "__main__":
    main()

"""Convergence on the unit square or cube: prints errors and rates, and writes a CSV and a plot."""

import argparse
import csv
import itertools
import math
import warnings
from functools import partial
from pathlib import Path

from mpi4py import MPI

from common import make_folder, new_figure, new_parser, save, say, stop
from dolfinx import mesh

import sgemorley as sge

SIZES = {2: [8, 16, 32, 64], 3: [2, 4, 8]}
PAPER_SIZES = {2: [8, 16, 32, 64, 128], 3: [2, 4, 8, 16]}
PAPER_IOTAS, PAPER_LAMBDAS = [1.0, 0.1, 0.01, 0.001], [1.0, 1e5]


def parse() -> argparse.Namespace:
    parser = new_parser(__doc__, "stabilized")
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


def study(example: str, dim: int, arguments: argparse.Namespace) -> list[dict]:
    """Solve for every λ, ι and size, printing each row as it comes."""
    sizes = sorted(set(arguments.sizes or (PAPER_SIZES if arguments.paper else SIZES)[dim]))
    iotas = arguments.iota or (PAPER_IOTAS if arguments.paper else [1.0, 0.01])
    series = list(itertools.product(arguments.lmbda, iotas))
    create = mesh.create_unit_square if dim == 2 else mesh.create_unit_cube
    rows: list[dict] = []
    for number, (lmbda, iota) in enumerate(series, start=1):
        say(
            f"\n[{number}/{len(series)}] {example}, {dim}D, {arguments.scheme},",
            f"lambda = {lmbda:g}, iota = {iota:g}",
        )
        say("     n   unknowns      energy   rate          L2          H1          H2   seconds")
        for n in sizes:
            msh, material = create(MPI.COMM_WORLD, *[n] * dim), sge.Material(1.0, lmbda, iota)
            exact = getattr(sge.examples, example)(msh, material)
            solution = sge.Problem(
                msh,
                material,
                body_force=exact.f,
                bcs=[sge.Clamped()],
                scheme=arguments.scheme,
                penalty_exponent=arguments.penalty_exponent,
            ).solve(
                check_resolution=False,
            )
            errors, info = solution.errors(exact.u), solution.info
            rate = None
            if n != sizes[0]:
                rate = math.log(rows[-1]["energy"] / errors.energy) / math.log(n / rows[-1]["n"])
            case = {"example": example, "dim": dim, "scheme": arguments.scheme, "iota": iota}
            rows.append(
                {
                    **case,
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
    """One panel for each λ and one curve for each ι, with lines of slope 1 and 1/2."""
    lambdas, iotas = (list(dict.fromkeys(row[key] for row in rows)) for key in ("lambda", "iota"))
    figure, axes = new_figure(len(lambdas))
    sizes = sorted({row["n"] for row in rows})
    h = [1 / n for n in sizes]
    for ax, lmbda in zip(axes, lambdas, strict=True):
        panel = [row for row in rows if row["lambda"] == lmbda]
        for iota, marker in zip(iotas, itertools.cycle("os^dv")):
            curve = [row for row in panel if row["iota"] == iota]
            rate = "" if curve[-1]["rate"] is None else f", last rate {curve[-1]['rate']:.2f}"
            points = zip(*((1 / row["n"], row["energy"]) for row in curve), strict=True)
            ax.loglog(*points, marker=marker, label=f"ι = {iota:g}{rate}")
        lowest = 0.6 * min(row["energy"] * row["n"] / sizes[-1] for row in panel)
        for slope, style in ((1, "--"), (0.5, ":")):
            guide = [lowest * (size / h[-1]) ** slope for size in h]
            ax.loglog(h, guide, style, color="grey", label=f"slope {slope:g}")
        ax.set(xlabel="h = 1/n", ylabel="energy error", title=f"λ = {lmbda:g}")
        ax.set_xticks(h, [f"1/{n}" for n in sizes])
        ax.set_xticks([], minor=True)
        ax.legend(fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=2)
    figure.suptitle("{example}, {dim}D, {scheme}".format(**rows[0]))
    figure.savefig(path)


def main() -> None:
    arguments = parse()
    make_folder(arguments.output)
    # Unresolved layers are what this study is about.
    warnings.filterwarnings("ignore", "Clamped meets|The cells slip")
    examples = ["smooth", "layer"] if arguments.paper else ["smooth"]
    dims = [2, 3] if arguments.paper else [2]
    for example in [arguments.example] if arguments.example else examples:
        for dim in [arguments.dim] if arguments.dim else dims:
            try:
                rows = study(example, dim, arguments)
            except (ValueError, sge.SolverError) as error:
                stop(str(error))
            stem = arguments.output / f"convergence_{example}_{dim}d_{arguments.scheme}"
            save(stem.with_suffix(".csv"), partial(write_table, rows))
            save(stem.with_suffix(".png"), partial(draw, rows))


if __name__ == "__main__":
    main()

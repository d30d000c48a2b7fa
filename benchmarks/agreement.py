"""Solve random problems with both solvers, and count the iterative answers that are off."""

import argparse
import sys

from tables import header, row  # isort: skip  (finds the tests' modules)

import sgemorley as sge  # isort: skip  (loads MPI before DOLFINx)

from random_problems import disagreement, random_problem

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("count", type=int, help="the number of problems")
parser.add_argument("--first", type=int, default=0, help="the seed of the first problem")
arguments = parser.parse_args()

errors = []
for seed in range(arguments.first, arguments.first + arguments.count):
    problem = random_problem(seed)
    try:
        direct = problem.solve("direct", check_resolution=False)
        errors.append(disagreement(direct, problem.solve("iterative", check_resolution=False)))
    except sge.SolverError as error:
        print(f"seed {seed}: {error}", file=sys.stderr)
    else:
        if not errors[-1] < 1:
            print(f"seed {seed}: {errors[-1]:.1f} times the promised error", file=sys.stderr)

misses = sum(not error < 1 for error in errors)
header("problems", "SolverError", "missed in silence", "largest error over the promised one")
row(arguments.count, arguments.count - len(errors), misses, f"{max(errors, default=0):.2f}")
sys.exit(misses > 0)

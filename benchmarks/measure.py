"""One timed solve of the `smooth` example, from mesh to displacement, in a process of its own."""

import json
import os
import resource
import shutil
import subprocess
import sys
import time
import warnings
from pathlib import Path


def measure(method, dim, n, lmbda=1.5, iota=0.1, scheme="stabilized", ranks=1, cache=None) -> dict:
    """Run `method` ("auto", "iterative", "baseline", "P2" or "P3") and return its figures.

    A first solve on a tiny mesh compiles the forms, into the folder `cache` if one is given.
    """
    mpirun = shutil.which("mpirun", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    arguments = json.dumps([method, dim, n, lmbda, iota, scheme])
    environment = {**os.environ, "OMP_NUM_THREADS": "1"}
    if cache is not None:
        environment["XDG_CACHE_HOME"] = cache
    command = [mpirun, "-n", str(ranks), sys.executable, __file__, arguments]
    output = subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE).stdout
    return json.loads(output.splitlines()[-1])


def _run(method, dim, n, lmbda, iota, scheme) -> None:
    from mpi4py import MPI

    import ufl
    from baseline import solve_literally
    from dolfinx import fem, mesh
    from interior_penalty import solve_with_penalty

    import sgemorley as sge

    warnings.simplefilter("ignore")  # unresolved layers, and the tiny first mesh
    comm, material, figures = MPI.COMM_WORLD, sge.Material(1.0, lmbda, iota), {}
    for size, label in ((2, "first_seconds"), (n, "seconds")):
        comm.barrier()
        start = time.perf_counter()
        msh = (mesh.create_unit_square if dim == 2 else mesh.create_unit_cube)(comm, *[size] * dim)
        example = sge.examples.smooth(msh, material)
        if method == "baseline":
            u = solve_literally(msh, material, example.f, scheme)
        elif method in ("P2", "P3"):
            u = solve_with_penalty(msh, material, example.f, int(method[1]))
        else:
            problem = sge.Problem(msh, material, example.f, [sge.Clamped()], scheme)
            solution = problem.solve(method)
            u = solution.u
            figures |= {"unknowns": solution.info.unknowns, "iterations": solution.info.iterations}
        figures[label] = comm.allreduce(time.perf_counter() - start, op=MPI.MAX)
    figures["gigabytes"] = comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss) / 1e6
    if method == "auto" and figures["unknowns"] < 300_000:
        figures["again_seconds"] = problem.solve(body_force=[1.0] * dim).info.seconds
    slope = ufl.grad(u - example.u)
    length = fem.Constant(msh, float(iota))
    density = ufl.inner(slope, slope) + length**2 * ufl.inner(ufl.grad(slope), ufl.grad(slope))
    figures["error"] = (
        comm.allreduce(fem.assemble_scalar(fem.form(density * ufl.dx(degree=6)))) ** 0.5
    )
    if comm.rank == 0:
        print(json.dumps(figures))


if __name__ == "__main__":
    _run(*json.loads(sys.argv[1]))

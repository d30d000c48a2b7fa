"""Small tools for setting up PETSc solvers: options, shell objects, log stages and errors."""

import weakref
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc

from sgemorley.algebra import sparse

Options = Mapping[str, Any]
# Coercive forms need no pivoting, and with it MUMPS runs out of workspace when λ is large.
MUMPS = {"pc_factor_mat_solver_type": "mumps", "mat_mumps_cntl_1": 0.0}
COUNTING_SIGNS = {"mat_mumps_icntl_13": 1}  # in parallel, MUMPS otherwise misses some pivots
GMRES = {
    "ksp_type": "gmres",
    "ksp_rtol": 1e-8,
    "ksp_max_it": 1000,
    "ksp_gmres_restart": 200,
    "ksp_gmres_cgs_refinement_type": "refine_always",  # without it, slender bodies stall
    # A restart may find that round-off has left a larger residual. Corrections deal with that.
    "ksp_gmres_breakdown_tolerance": 1e30,
}


class SolverError(RuntimeError):
    """A linear solve failed, or its result could not be shown to be accurate."""


class Indefinite(SolverError):
    """Conjugate gradients met a direction whose energy is negative."""


def prefixed(prefix: str, options: Options) -> dict[str, Any]:
    """The options with a prefix before each name."""
    return {prefix + name: value for name, value in options.items()}


def options_with_prefix(prefix: str) -> dict[str, Any]:
    """What PETSc's database holds under a prefix, from the command line for instance."""
    # getAll cuts values at blanks, and takes the pieces for further options.
    database = PETSc.Options()
    prefix = prefix.lower()
    names = (name.lower() for name in database.getAll() if name.lower().startswith(prefix))
    return {
        name.removeprefix(prefix): database.getString(name, "") or None
        for name in names
        if database.hasName(name)
    }


def require_mumps() -> None:
    """Raise SolverError if PETSc was built without MUMPS."""
    if not PETSc.Sys.hasExternalPackage("mumps"):
        raise SolverError(
            "sgemorley's solvers need a PETSc with MUMPS, and this one was built without it. "
            "Install one that has it (petsc+mumps in Spack), or choose another pc_type and "
            "pc_factor_mat_solver_type in petsc_options."
        )


@contextmanager
def options_set(prefix: str, options: Options, used: set[str] | None = None) -> Iterator[None]:
    """Put options in PETSc's database for the length of a block, and then restore it.

    Args:
        prefix: Goes before each name.
        options: The values by their names.
        used: Receives the names of the options that PETSc has read meanwhile.
    """
    database = PETSc.Options(prefix)
    before = options_with_prefix(prefix)
    for name, value in options.items():
        del database[name]  # which also forgets that it has been read
        database[name] = value
    try:
        yield
    finally:
        for name in options:
            if used is not None and PETSc.Options().used(prefix + name):
                used.add(name)
            if name not in before:
                del database[name]
            elif before[name] != options[name]:
                database[name] = before[name]


@contextmanager
def stage(name: str) -> Iterator[None]:
    """A stage in -log_view, in which PETSc's errors become SolverError."""
    with PETSc.Log.Stage(f"sgemorley {name}"):
        try:
            yield
        except PETSc.Error as error:
            raise SolverError(f"PETSc failed in the {name} stage: {error}") from error
        except SystemError as error:  # slepc4py wraps PETSc's error in this one
            if not isinstance(cause := error.__cause__, PETSc.Error):
                raise
            raise SolverError(f"SLEPc failed in the {name} stage: {cause}") from error


def cholesky_options(dim: int) -> dict[str, Any]:
    """The options of a sparse Cholesky factorisation."""
    # In 2D, nested dissection takes longer to find than it saves, so order by minimum fill.
    ordering = {"mat_mumps_icntl_7": 2} if dim == 2 else {}
    # In parallel MUMPS schedules as it goes, and can outgrow its usual margin of workspace.
    return {"pc_type": "cholesky", **MUMPS, **ordering, "mat_mumps_icntl_14": 100}


def blocked_cholesky_options(dim: int) -> dict[str, Any]:
    """The options of a Cholesky factorisation with large dense fronts, as a wide stencil gives."""
    if not any(map(PETSc.Sys.hasExternalPackage, ("metis", "ptscotch"))):  # they find the blocks
        return cholesky_options(dim)
    # Block low-rank mode that drops nothing. It avoids OpenBLAS's slow gemmt, and halves the time.
    return {**cholesky_options(dim), "mat_mumps_icntl_35": 2, "mat_mumps_cntl_7": 0.0}


def factoring_options(options: Options, kind: str, pivoting: bool) -> dict[str, Any]:
    """The defaults for an assembled matrix, which is factored unless the user's options differ."""
    if options.get("pc_type", kind) not in ("lu", "cholesky"):
        return dict(GMRES)
    defaults = {**GMRES, "ksp_type": "preonly", "pc_type": kind, **MUMPS}
    if pivoting:
        defaults |= {"mat_mumps_cntl_1": 0.01, "mat_mumps_icntl_14": 200}
    return defaults


def smoother_options(steps: int) -> dict[str, Any]:
    """Chebyshev-Jacobi smoothing on the levels of a multigrid cycle."""
    options = {"ksp_type": "chebyshev", "ksp_max_it": steps, "pc_type": "jacobi"}
    return prefixed("mg_levels_", options)


def new_solver(matrix: PETSc.Mat, prefix: str) -> PETSc.KSP:
    """A KSP for the matrix, set up from the options in the database."""
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOptionsPrefix(prefix)
    ksp.setOperators(matrix)
    ksp.setFromOptions()
    return ksp


def require_converged(ksp: PETSc.KSP, subject: str) -> None:
    """Raise SolverError if the last solve diverged, which PETSc by itself keeps quiet about."""
    reason = ksp.getConvergedReason()
    if reason <= 0:
        names = {
            code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()
        }
        is_indefinite = reason == PETSc.KSP.ConvergedReason.DIVERGED_INDEFINITE_MAT
        raise (Indefinite if is_indefinite else SolverError)(
            f"{subject} did not converge: {names.get(reason, reason)} after "
            f"{ksp.getIterationNumber()} iterations."
        )


class Shell:
    """A function for PETSc to call, for as long as this object lives.

    PETSc itself gets only a weak reference. In parallel it destroys objects in batches, and loses
    for good those that Python drops meanwhile, with their memory and communicators.
    """

    def __init__(self, function: Callable[[PETSc.Vec], PETSc.Vec]):
        self._function = function

    def mult(self, _: PETSc.Object, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Put the function's value at x in y."""
        self._function(x).copy(y)
        sparse.release(y.comm)

    def as_preconditioner(self, pc: PETSc.PC) -> None:
        """Make a preconditioner apply the function."""
        pc.setType("python")
        pc.setPythonContext(_Context(self))


class _Context:
    """What PETSc holds in place of a Shell."""

    def __init__(self, shell: Shell):
        self._shell = weakref.proxy(shell)

    def mult(self, *arguments: PETSc.Object) -> None:
        self._shell.mult(*arguments)

    apply = mult


class _ShellMatrix(PETSc.Mat):
    shell: Shell


def shell_matrix(operator: Callable[[PETSc.Vec], PETSc.Vec], size: int, comm: Any) -> PETSc.Mat:
    """A square matrix that applies the operator factor by factor. Keep it while it is in use."""
    matrix = _ShellMatrix()
    matrix.shell = Shell(operator)
    matrix.createPython(((size, None), (size, None)), _Context(matrix.shell), comm=comm)
    matrix.setUp()
    return matrix

"""The path of a problem's equilibria as its load rises, past any limit points."""

import numbers
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from os import PathLike
from typing import Any

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from sgemorley import interrupts
from sgemorley.algebra import sparse
from sgemorley.analyses.equilibrium import solved
from sgemorley.analyses.load_steps import LoadSteps
from sgemorley.analyses.static import Problem, statement_of
from sgemorley.laws.material import is_finite
from sgemorley.mesh.sampling import Value
from sgemorley.model.flags import require_flags
from sgemorley.parallel import errors_on_every_rank, largest, require_same
from sgemorley.results.linearity import warn_if_nonlinear
from sgemorley.results.solution import Solution, SolveInfo, contents_of, warn_if_unresolved
from sgemorley.schemes.choice import Statement, discretize_lifted
from sgemorley.schemes.lifted.blending import Loads, between
from sgemorley.schemes.lifted.discretization import LiftedDiscretization
from sgemorley.schemes.lifted.finite.homotopy import FiniteHomotopy
from sgemorley.schemes.lifted.finite.pressure import wherever_loaded
from sgemorley.schemes.lifted.homotopy import LoadHomotopy
from sgemorley.schemes.lifted.loading import Loading
from sgemorley.schemes.lifted.system import LiftedSystem
from sgemorley.solver.arc_length import ArcLength, PathPoint
from sgemorley.solver.corrector import Corrector, Point, StepFailed
from sgemorley.solver.driver import Driver
from sgemorley.solver.linear import LinearSolver
from sgemorley.solver.newton import NoEquilibrium
from sgemorley.solver.options import PREFIX, checked_options
from sgemorley.solver.progress import progress_report
from sgemorley.solver.stopping import Report
from sgemorley.solver.tuning import TANGENTS
from sgemorley.writers.diagram import draw_path


class LoadPath(Sequence[Solution]):
    """The equilibria along a path, each a Solution. The first has the load factor zero.

    Attributes:
        factors: The load factor of each.
        stable: Whether each is stable under a fixed load. A limit point counts as stable.
        limits: The factors at which the path turns back or forward, in its order.
        limit: The first of those, at which the body snaps. It is None if there is none.
    """

    def __init__(self, points: list[PathPoint], solutions: list[Solution]):
        self.factors = np.array([own.point.t for own in points])
        stable = np.array([own.point.is_stable for own in points])
        is_limit = np.array([own.is_limit for own in points])
        self.stable = np.where(is_limit, np.roll(stable, 1) | np.roll(stable, -1), stable)
        self.limits = self.factors[is_limit]
        self.limit = float(self.limits[0]) if len(self.limits) else None
        self._solutions = solutions

    def __getitem__(self, index: Any) -> Any:
        return self._solutions[index]

    def __len__(self) -> int:
        return len(self._solutions)

    def plot(
        self,
        path: str | PathLike[str] | None = None,
        *,
        point: Any = None,
        component: int | None = None,
        title: str | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw the load factor against a displacement. Unstable parts are dashed.

        Args:
            path: A picture file to write.
            point: Where the displacement is taken. Default: where it ends up largest.
            component: Which one is drawn. Default: its magnitude.
            title: Plain text above the picture.
            ax: Axes to draw in, on rank 0.

        Returns:
            The matplotlib Figure on rank 0, and None on the others.
        """
        domain = contents_of(self[0])[0].domain
        with errors_on_every_rank(domain.comm):
            if component is not None and component not in range(domain.dim):
                raise ValueError(
                    f"component must be from 0 to {domain.dim - 1}, not {component!r}."
                )
        if point is None:
            point = self[-1].maximum("displacement").point
        u = np.array([solution.displacement_at(point)[0] for solution in self])
        values = np.linalg.norm(u, axis=1) if component is None else u[:, component]
        label = "|displacement|" if component is None else f"displacement {'xyz'[component]}"
        curve = (values, self.factors, self.stable)
        return draw_path(domain.comm, curve, label, path, title, ax)


def load_path(
    problem: Problem,
    *,
    until: float = 1.0,
    parameter: fem.Constant | None = None,
    steps: int = 10,
    max_steps: int = 150,
    solver: str = "auto",
    petsc_options: Mapping[str, Any] | None = None,
    progress: bool = False,
    check_resolution: bool = True,
) -> LoadPath:
    """Follow the equilibria from the load factor zero, by arc length.

    Call it on all ranks together. The path ends at the factor `until`. Beyond a limit point it may
    never get there, as after pull-in, and then ends where no further equilibrium is found.

    Args:
        problem: One at finite strain, or with a term that is not quadratic. The factor multiplies
            its loads, prescribed displacements and eigenstrains, but no term.
        until: The last load factor.
        parameter: A Constant in a term, a load or a support, such as a voltage. The factor then
            multiplies its present value, and all else stays. It gets that value back in the end.
        steps: No step changes the factor by more than `until` over this number.
        max_steps: The most steps to take.
        solver, petsc_options, progress: As for Problem.solve.
        check_resolution: Warn if the estimated error of the stress exceeds 30%, at the first limit
            point or else at the end.

    Raises:
        SolverError: If the path cannot be followed before any limit point. Its `.factor` and
            `.solution` are those of the last equilibrium.
    """
    start = time.perf_counter()
    statement, body_force = statement_of(problem, "load_path")
    comm = statement.domain.comm
    _check_arguments(comm, until, parameter, steps, max_steps)
    until = float(until)
    steps = int(steps)
    require_flags(comm, progress=progress, check_resolution=check_resolution)
    options = checked_options(comm, solver, petsc_options, PREFIX)
    report = progress_report(comm, progress)

    def follow(system: LiftedSystem, linear: LinearSolver) -> _Followed:
        homotopy, first = source.start(system, linear, report)
        corrector = Corrector(homotopy, linear, report, until)
        points = [PathPoint(_first_point(corrector, first))]
        failure = None
        try:
            arc = ArcLength(corrector, points[0].point, until, until / steps)
            for found in islice(arc.points(), max_steps):
                if _repeats_a_limit(found, points):
                    failure = _LOOP
                    break
                points.append(found)
                report(f"point {len(points) - 1} has the load factor {found.point.t:.6g}")
                if found.point.t < -until:
                    break
        except StepFailed as error:
            failure = str(error)
        return homotopy, corrector, points, failure

    with interrupts.watching(comm), _restored(parameter):
        source = _Source(statement, body_force, parameter, until)
        model = source.discretization.model
        driver = Driver(source.discretization, matrices=TANGENTS)
        driver.require_room()
        _, followed, figures = driver.run(follow, solver, options, PREFIX, report)
        homotopy, corrector, points, failure = followed
        figures |= {"iterations": corrector.iterations, "newton_steps": corrector.steps}
        figures["seconds"] = largest(comm, time.perf_counter() - start)
        solutions = []
        for number, (point, *_) in enumerate(points):
            homotopy.frozen = point.frozen
            info = SolveInfo(residual=point.change, load_steps=number, **figures)
            solutions.append(Solution(model, *homotopy.results(point.y, point.t), info))
        sparse.release(comm)
    path = LoadPath(points, solutions)
    _check_end(path, points, until, failure)
    if check_resolution:
        checked = next((k for k, own in enumerate(points) if own.is_limit), -1)
        warn_if_unresolved([path[checked]], "The solution")
        warn_if_nonlinear(model, contents_of(path[checked])[1])
    return path


_LOOP = "it comes back to an earlier limit point"
_SAME_LIMIT = 1e-3  # of the path's height
_Followed = tuple[LoadHomotopy, Corrector, list[PathPoint], str | None]


class _Source:
    """The loads of a problem at each factor."""

    def __init__(
        self, statement: Statement, body_force: Value, parameter: fem.Constant | None, until: float
    ):
        self._statement = statement
        self._body_force = body_force
        self._parameter = parameter
        self._until = until
        if parameter is not None:
            self._value = parameter.value.copy()
            parameter.value = 0 * self._value
        self.discretization: LiftedDiscretization = discretize_lifted(statement)
        model = self.discretization.model
        model.refuse_dielectrics("load_path")
        model.refuse_mean_stress("load_path")
        if not model.is_nonlinear:
            raise ValueError(
                "The path of a linear problem is a straight line. Give load_path a Problem with "
                "finite_strain=True, or with a term that is not quadratic."
            )
        self._whole = self._loading(until)
        if parameter is not None and self.discretization.have_laws_changed():
            raise ValueError("The parameter of load_path cannot be a constant of a law.")

    def loads(self, t: float) -> Loads:
        """The loads at a factor. The terms then have their data for it too."""
        if self._parameter is not None:
            loading = self._loading(t)
            return Loads(loading.case, loading.applied)
        scaled = between(None, Loads(self._whole.case, self._whole.applied), t)
        return scaled._replace(case=replace(scaled.case, share=1.0))

    def start(
        self, system: LiftedSystem, linear: LinearSolver, report: Report
    ) -> tuple[LoadHomotopy, PETSc.Vec]:
        """The equations along the path, and their equilibrium at the factor zero."""
        reported = self._whole.reported
        homotopy = LoadHomotopy(system, self.loads, reported)
        if self.discretization.model.is_finite:
            pressures = wherever_loaded(
                [own.case.pressures for own in (self.loads(0.0), self._whole)]
            )
            energy = self.discretization.finite_energy
            homotopy = FiniteHomotopy(system, self.loads, reported, energy, pressures)
        if self._parameter is None:  # the terms alone may have no equilibrium
            self._require_load(homotopy, 0 * homotopy.weights)
        first = self.loads(0.0)  # which also sets any parameter back to zero
        loading = Loading(system.equations.terms, first.case, reported, first.applied)
        if not self.discretization.model.is_finite:
            y = solved(system, linear, loading, report).y
        else:
            reached = LoadSteps().run(system, linear, self.discretization, loading, report)
            if reached.failure is not None:
                raise NoEquilibrium(
                    f"No equilibrium was found at the load factor zero: {reached.failure}."
                )
            homotopy.frozen = reached.point.frozen
            y = reached.point.y
        if self._parameter is not None:
            self._require_load(homotopy, y)
        return homotopy, y

    def _require_load(self, homotopy: LoadHomotopy, y: PETSc.Vec) -> None:
        if (homotopy.residual(y, self._until) - homotopy.residual(y, 0.0)).norm() == 0:
            raise ValueError(
                "The load factor multiplies nothing. It acts on the loads, the supports' values "
                "and the eigenstrain. For a load within a term, such as a voltage, put a Constant "
                "that is not zero in the term, and pass it as parameter=."
            )

    def _loading(self, t: float) -> Loading:
        if self._parameter is not None:
            self._parameter.value = t * self._value
            self._statement.forms.have_changed()  # which evaluates their data
        return self.discretization.loading(self._body_force, self._statement.conditions.loads)


def _repeats_a_limit(found: PathPoint, earlier: list[PathPoint]) -> bool:
    """Whether the path has run round a loop, as it can on the two sides of a fork."""
    height = max(abs(own.point.t) for own in earlier)
    gaps = [abs(own.point.t - found.point.t) for own in earlier if own.is_limit]
    return found.is_limit and min(gaps, default=height) < _SAME_LIMIT * height


def _first_point(corrector: Corrector, y: PETSc.Vec) -> Point:
    try:
        return corrector.corrected(y, 0.0, corrector.homotopy.frozen)
    except StepFailed as error:
        raise NoEquilibrium(
            f"No equilibrium was found at the load factor zero: {error}."
        ) from error


@contextmanager
def _restored(parameter: fem.Constant | None) -> Iterator[None]:
    value = None if parameter is None else parameter.value.copy()
    try:
        yield
    finally:
        if parameter is not None:
            parameter.value = value


def _check_arguments(comm: Any, until: Any, parameter: Any, steps: Any, max_steps: Any) -> None:
    with errors_on_every_rank(comm):
        if not (is_finite(until) and until > 0):
            raise ValueError(f"until must be positive and finite, not {until!r}.")
        for name, value in (("steps", steps), ("max_steps", max_steps)):
            if not (isinstance(value, numbers.Integral) and int(value) > 0):
                raise ValueError(f"{name} must be a positive integer, not {value!r}.")
        if not (parameter is None or isinstance(parameter, fem.Constant)):
            raise ValueError(f"parameter must be a dolfinx.fem.Constant, not {parameter!r}.")
    require_same(comm, (until, steps, max_steps, parameter is None), "The arguments of load_path")


def _check_end(path: LoadPath, points: list[PathPoint], until: float, failure: str | None) -> None:
    """Say so if the path is cut short before any limit point, or forks before the first."""
    last = path.factors[-1]
    if path.limit is None and failure is not None:
        error = NoEquilibrium(
            f"No equilibrium was found beyond the load factor {last:.6g}: {failure}. This error's "
            ".solution is the last one."
        )
        error.factor = float(last)
        error.solution = path[-1]
        raise error
    if last != until and failure is None and last >= -until:
        warnings.warn(
            f"The path ends at the load factor {last:.6g}, after max_steps steps.", stacklevel=3
        )
    if failure == _LOOP:
        warnings.warn(
            f"The path ends early, since {_LOOP}. It has run round a fork, as a symmetric arch "
            "does. A small load or a flaw in the shape that breaks the symmetry opens that loop.",
            stacklevel=3,
        )
    first = next((own for own in points if own.is_limit or not own.point.is_stable), None)
    if first is not None and not first.is_limit:
        warnings.warn(
            f"The path is unstable from the load factor {first.point.t:.4g} on, where it forks. A "
            "real body would buckle there, below any limit point of this path. To follow it, add a "
            "small load or a flaw in the shape that breaks the symmetry.",
            stacklevel=3,
        )

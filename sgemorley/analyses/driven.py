"""What the harmonic and the transient response share: checks, equations and solvers."""

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

from mpi4py import MPI

import numpy as np

from sgemorley.algebra import ksp, sparse
from sgemorley.algebra.ksp import Options
from sgemorley.analyses.equilibrium import require_definite
from sgemorley.analyses.prestress import for_small_motions, require_stable
from sgemorley.analyses.static import Problem, current_discretization, statement_of
from sgemorley.arrays import Floats
from sgemorley.laws.material import require_densities
from sgemorley.model.model import Model
from sgemorley.parallel import errors_on_every_rank, on_any_rank, require_same, total
from sgemorley.results.solution import Solution
from sgemorley.schemes.lifted.discretization import LiftedDiscretization
from sgemorley.schemes.lifted.dynamics.driving import is_balanced
from sgemorley.schemes.lifted.dynamics.equations import LiftedMotion
from sgemorley.schemes.lifted.finite.pressure import LoadStiffness
from sgemorley.schemes.lifted.loading import Loading
from sgemorley.schemes.lifted.prestress import warn_unless_conservative
from sgemorley.schemes.lifted.system import LiftedSystem
from sgemorley.solver.driver import Driver
from sgemorley.solver.linear import LinearSolver
from sgemorley.solver.options import PREFIX, checked_options

_CELLS_PER_WAVE = 3  # by their longest edges. A wave's speed is then about 1% off.
_SKEW_WEIGHT = 5  # a skew stiffness changes a response in proportion, but a mode by its square
_NOTICEABLE = 0.1  # the share of the volume that may have larger cells
LEAST_DEFORMED = 1e-6  # of the supports' travel. The solvers' errors can swamp less deformation.


class DrivenProblem:
    """A problem that has been found fit for a response.

    Args:
        analysis: The name of the function, for messages.

    Attributes:
        options: PETSc's options.
    """

    def __init__(
        self,
        problem: Problem,
        prestress: Solution | None,
        analysis: str,
        solver: str,
        petsc_options: Mapping[str, Any] | None,
    ):
        statement, self._body_force = statement_of(problem, analysis)
        self._loads = statement.conditions.loads
        self._analysis = analysis
        self.is_prestressed = prestress is not None
        self.comm = statement.domain.comm
        self.solver = solver
        self.options = response_options(self.comm, analysis, solver, petsc_options)
        require_same(self.comm, prestress is None, "The prestresses")
        if prestress is None:
            discretization = current_discretization(problem)
            assert isinstance(discretization, LiftedDiscretization)
            if discretization.model.is_nonlinear:
                raise ValueError(
                    f"{analysis} is for small motions, so finite_strain or an energy that is not "
                    "quadratic needs the state to move about. Pass a static solution as prestress=."
                )
        else:
            discretization = for_small_motions(statement, prestress, analysis)
        self.discretization = discretization
        self.model = model = discretization.model
        require_densities(model.materials.laws, analysis)
        model.refuse_mean_stress(analysis)
        if model.mean_strain is not None and model.mean_strain.any():
            raise ValueError(
                f"{analysis} cannot drive the mean strain of Periodic, since cells far apart would "
                "have different accelerations. Leave out the strain."
            )
        require_one_solver(discretization, analysis)
        Driver(discretization).require_room()

    def require_stability(self) -> None:
        """Raise ValueError if a term or the prestress makes the stiffness indefinite."""
        settings = (self.is_prestressed, self.solver, self.options)
        require_stability(self.discretization, *settings, _SKEW_WEIGHT)

    def loading(self, is_static_too: bool = False) -> Loading:
        """The loads as they stand now. On a free body, only static ones must balance."""
        discretization = self.discretization
        may_accelerate = bool(self.model.free_motions) and not is_static_too
        with ksp.stage("assemble"):
            loading = discretization.loading(self._body_force, self._loads, may_accelerate)
            if may_accelerate and is_balanced(loading):
                loading = discretization.loading(self._body_force, self._loads)
        if self.model.is_finite:
            self._refuse_turned_loads(loading)
        return loading

    def _refuse_turned_loads(self, loading: Loading) -> None:
        """Raise ValueError for the loads whose action depends on how the body has deformed."""
        case = loading.case
        derivatives = case.prescribed.values[self.model.nodes.is_slot]
        found = {
            "a Pressure": case.pressures is not None,
            "an eigenstrain": case.eigenstrain is not None,
            "a normal derivative": on_any_rank(self.comm, derivatives),
        }
        if names := [name for name, is_given in found.items() if is_given]:
            raise ValueError(
                f"{self._analysis} cannot drive a body at finite strain by {names[0]}. Its Problem "
                "holds only the loads that vary, so leave out the static ones, and drive it by "
                "forces or displacements."
            )


def require_stability(
    discretization: LiftedDiscretization,
    is_prestressed: bool,
    solver: str,
    options: Options,
    weight: float = 1.0,
) -> None:
    """Raise ValueError if the stiffness is indefinite, which a matrix with the mass would hide.

    Warn if a pressure of the prestress has no energy. The response to a random load shows that,
    since the lowest modes dominate it. The part that lacks an energy counts `weight` times.
    """

    def check(system: LiftedSystem, linear: LinearSolver) -> None:
        (require_stable if is_prestressed else require_definite)(linear)
        equations = system.equations
        if any(isinstance(term, LoadStiffness) for term in equations.terms):
            inverse = partial(linear.solve_nodal, size=equations.size)
            noise = np.random.default_rng(system.comm.rank).normal(size=equations.num_nodal)
            force = sparse.vector(system.comm, noise)
            probe = inverse(force - equations.held(force))
            warn_unless_conservative(equations, equations.terms, inverse, [(weight, probe)])

    if is_prestressed or any(term.may_soften for term in discretization.terms):
        Driver(discretization).run(check, solver, options, PREFIX)


def response_options(comm: MPI.Comm, analysis: str, solver: str, given: Any) -> Options:
    """PETSc's options for a matrix with a multiple of the mass."""
    options = checked_options(comm, solver, given, PREFIX)
    if "pc_type" in options:
        raise ValueError(
            f"{analysis} cannot use a pc_type of your own, since its checks rely on the built-in "
            'solvers. Choose solver="direct" or "iterative".'
        )
    return options


def require_one_solver(discretization: LiftedDiscretization, analysis: str) -> None:
    """Raise ValueError for the one model that the built-in solvers cannot take."""
    if discretization.needs_pivoting:
        raise ValueError(
            f"{analysis} cannot be used with NormalDerivative on a wall of rubber that may "
            "stretch, if lmbda / mu exceeds 1e6. Lower lmbda, or hold the wall."
        )


def checked_numbers(comm: MPI.Comm, given: Any, name: str, expected: str) -> Floats:
    """One or more finite numbers that are not negative, and are the same on all ranks."""
    with errors_on_every_rank(comm):
        try:
            values = np.atleast_1d(np.asarray(given))
        except (TypeError, ValueError):
            values = np.zeros(0)
        if values.ndim != 1 or values.dtype.kind not in "iuf" or not len(values):
            raise ValueError(f"{name} must be {expected}, not {given!r}.")
        if len(wrong := values[~(np.isfinite(values) & (values >= 0))]):
            raise ValueError(f"{name} cannot be negative or infinite, but {wrong[0]} was given.")
    require_same(comm, values.tolist(), f"The values of {name}")
    return values.astype(np.float64)


def checked_rayleigh(comm: MPI.Comm, given: Any) -> tuple[float, float]:
    """The two factors of Rayleigh's damping."""
    expected = "the two numbers α and β in the damping αM + βK"
    values = checked_numbers(comm, given, "rayleigh", expected)
    if len(values) != 2:
        raise ValueError(f"rayleigh must be {expected}, not {given!r}.")
    return float(values[0]), float(values[1])


def warn_if_swamped(motion: LiftedMotion, x: Floats, least: float, moment: str) -> bool:
    """Warn if a state's deformation is below a share of its supports' travel, and tell whether."""
    share = motion.deformed_share(x)
    if share >= least:
        return False
    warnings.warn(
        f"At {moment} the body deforms by only {share:.1g} of its supports' travel, so its stress, "
        "reactions and voltages may be wrong. Give all supports exactly one rigid motion, or hold "
        "them still and apply their acceleration as a body force.",
        stacklevel=3,
    )
    return True


def wave_numbers(model: Model, omega: float) -> Floats:
    """The k of a shear wave in each owned cell, from μk² (1 + ι²k²) = ω² (ρ + ρg²k²)."""
    materials = model.materials
    owned = slice(model.geometry.num_owned)
    quartic = (materials.mu * materials.iota**2)[owned]
    quadratic = (materials.mu - omega**2 * materials.micro_inertia)[owned]
    constant = omega**2 * materials.density[owned]
    divisors = quadratic + np.sqrt(quadratic**2 + 4 * quartic * constant)
    # Above the cut-off of a law with micro-inertia and no length, no wave travels.
    return np.sqrt(2 * constant / np.where(divisors > 0, divisors, np.inf))


def warn_if_too_coarse(model: Model, omega: float, subject: str, is_wanted: bool) -> bool:
    """Warn if much of the mesh is too coarse for the shear waves, and tell whether it is."""
    if not on_any_rank(model.comm, is_wanted):
        return False
    geometry = model.geometry
    owned = slice(geometry.num_owned)
    waves = wave_numbers(model, omega) / (2 * np.pi)
    volumes = geometry.volumes[owned] * (_CELLS_PER_WAVE * waves * geometry.diameters[owned] > 1)
    coarse, whole, of_waves, of_cells = total(
        model.comm,
        [
            volumes.sum(),
            geometry.volumes[owned].sum(),
            volumes @ waves,
            volumes @ geometry.diameters[owned],
        ],
    )
    if coarse <= _NOTICEABLE * whole:
        return False
    warnings.warn(
        f"The mesh is too coarse for {subject} {omega / (2 * np.pi):.3g}: a shear wave's "
        f"wavelength is about {coarse / of_waves:.3g}, and {coarse / whole:.0%} of the body has "
        f"cells of about {of_cells / coarse:.3g}. Use at least five cells to a wavelength. Pass "
        "check_resolution=False to skip this check.",
        stacklevel=3,
    )
    return True

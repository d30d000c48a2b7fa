"""The boundary value problem that users set up and solve."""

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import ufl
from dolfinx.io.gmsh import MeshData
from dolfinx.mesh import Mesh

from sgemorley import interrupts
from sgemorley.algebra import ksp, sparse
from sgemorley.analyses.equilibrium import solved
from sgemorley.analyses.load_steps import LoadSteps, Reached
from sgemorley.analyses.mean_stress import solved_at_mean_stress
from sgemorley.laws.material import Law
from sgemorley.mesh.domain import Domain
from sgemorley.mesh.sampling import Value
from sgemorley.mesh.shape.report import shape_report
from sgemorley.model.conditions import Condition, Conditions, Load, checked_conditions
from sgemorley.model.energy.variables import Variables
from sgemorley.model.flags import require_flags
from sgemorley.model.loads import Work
from sgemorley.parallel import largest, on_any_rank
from sgemorley.results.linearity import warn_if_nonlinear
from sgemorley.results.solution import Solution, SolveInfo, warn_if_unresolved
from sgemorley.schemes.choice import DEFAULT_SCHEME, Choice, Statement, discretize
from sgemorley.schemes.interface import Discretization, LinearSystem
from sgemorley.solver.driver import Driver
from sgemorley.solver.options import checked_options
from sgemorley.solver.progress import progress_report
from sgemorley.solver.tuning import TANGENTS


class Problem:
    """Strain gradient elasticity on triangles or tetrahedra: -div(σ - div τ) = f.

    Make it and solve it on all ranks together. Bad input raises ValueError on every rank.

    Args:
        mesh: A DOLFINx Mesh, or MeshData to use physical groups.
        material: One material of any law, or a dictionary from regions to materials.
        body_force: The force f per unit volume.
        bcs: Supports and loads. What none of them names is free.
        scheme: "lifted", or one of the flux schemes: "stabilized", "stabilized-div", "consistent"
            and "superpenalty". Those can be far off on coarse, stretched or layered meshes.
        penalty_exponent: The superpenalty's exponent p, in (0, 1].
        penalty_length: The superpenalty's length L. Default: the d-th root of the volume.
        plane_stress: In 2D, assume σ_zz = 0 instead of ε_zz = 0. That suits a plate that is thin
            and free on its faces, if strain gradients through its thickness can be neglected.
        conserve_volume: For a flux scheme, make the pressure in the facet terms an unknown of its
            own where λ is large, so that no volume leaks at clamped walls and interfaces. Default:
            only if there are several materials. The lifted scheme always conserves volume.
        eigenstrain: The strain ε* at which the material has no stress, or a dictionary from regions
            to such values. A scalar is an equal strain in all three directions.
        curved: Solve on the curved boundaries and interfaces that the facets stand for: see
            `describe_shape`. False takes the polygon as the body, as a flux scheme always does.
        energy: A function of f that returns a UFL form, which is added to the potential energy.
            f has `u`, `grad_u`, `strain`, `hessian`, `strain_gradient`, `surface_strain`, `x`,
            `normal`, and the measures `dx(where)` and `ds(where)`.
        gradient_of: The strain whose gradient has energy: "total" is ε, and "elastic" is ε - ε*.
        finite_strain: Allow large rotations and strains. A linear law then takes Green's strain,
            and a Pressure follows the surface. NeoHookean and Hyperelastic imply it.
    """

    _follows_laws = True  # whether a law may imply finite strain

    def __init__(
        self,
        mesh: Mesh | MeshData | Domain,
        material: Law | Mapping[Any, Law],
        body_force: Value = None,
        bcs: Iterable[Condition] = (),
        scheme: str = DEFAULT_SCHEME,
        *,
        penalty_exponent: float = 1.0,
        penalty_length: float | None = None,
        plane_stress: bool = False,
        conserve_volume: bool | None = None,
        eigenstrain: Value | Mapping[Any, Value] = None,
        curved: bool = True,
        energy: Callable[[Variables], ufl.Form] | None = None,
        gradient_of: str = "total",
        finite_strain: bool = False,
    ):
        domain = mesh if isinstance(mesh, Domain) else Domain(mesh)  # a unit cell keeps only that
        conditions = Conditions(domain.comm, bcs)
        require_flags(domain.comm, plane_stress=plane_stress, curved=curved)
        require_flags(domain.comm, conserve_volume=conserve_volume, finite_strain=finite_strain)
        laws = material.values() if isinstance(material, Mapping) else [material]
        is_implied = any(isinstance(law, Law) and law.needs_finite_strain for law in laws)
        self._statement = Statement(
            domain,
            dict(material) if isinstance(material, Mapping) else material,
            conditions,
            bool(plane_stress),
            dict(eigenstrain) if isinstance(eigenstrain, Mapping) else eigenstrain,
            curved=bool(curved),
            energy=energy,
            gradient_of=gradient_of,
            finite_strain=bool(finite_strain) or (is_implied and self._follows_laws),
        )
        self._choice = Choice(scheme, penalty_exponent, penalty_length, conserve_volume)
        self._loads = conditions.loads
        self._body_force = 0 if body_force is None else body_force
        self._is_outdated = False
        self._load_steps = LoadSteps()
        self._discretize()
        # Boundary data are cheap to evaluate, so report their faults here and not in solve.
        model = self._model
        model.supports.node_values()
        if model.electrodes is not None:
            model.electrodes.voltages()
        Work(model).add_loads(self._loads)

    def solve(
        self,
        solver: str = "auto",
        petsc_options: Mapping[str, Any] | None = None,
        *,
        petsc_options_prefix: str = "sgemorley_",
        body_force: Value = None,
        loads: Iterable[Load] | None = None,
        progress: bool = False,
        check_resolution: bool = True,
    ) -> Solution:
        """Solve the problem. A further solve reuses the matrix and the preconditioner.

        Values are evaluated at each solve, so changes to a Constant or Function take effect. One in
        a law or in a term's stiffness makes a new matrix. An energy that is not quadratic is solved
        by Newton's method, which starts from the solution of the solve before. At finite strain the
        loads rise from that solution's in steps, and an unstable equilibrium gives a warning.

        Args:
            solver: "direct" (MUMPS), "iterative" (Krylov with multigrid), or "auto", which takes
                the faster one and falls back to the direct one.
            petsc_options: Options for the KSP, without prefix. With `pc_type` among them, that
                preconditioner is applied to the assembled matrix instead of the built-in one.
            petsc_options_prefix: The prefix of the KSP in PETSc's options database.
            body_force: Replaces the problem's body force, for this solve only.
            loads: Replace all the loads in `bcs`, for this solve only. The supports stay.
            progress: Print the stages and iterations to standard error, on rank 0.
            check_resolution: Warn if the estimated error exceeds 30%. A solve that reuses the
                matrix is not checked for that. Also warn of rotations too large for a linear solve.

        Raises:
            SolverError: If no accurate solution was found. At finite strain, its `.factor` is the
                share of the load that was reached, and its `.solution` the equilibrium there.
        """
        start = time.perf_counter()
        comm = self._model.comm
        options = checked_options(comm, solver, petsc_options, petsc_options_prefix)
        require_flags(comm, progress=progress, check_resolution=check_resolution)

        report = progress_report(comm, progress)
        with interrupts.watching(comm):
            self._update()
            self._driver.require_room()
            report("assembling")
            loading = self._loading(body_force, loads)
            task: Any = partial(solved, loading=loading, report=report)
            if has_stress := self._model.means.stresses is not None:
                load = partial(self._loading, body_force, loads)
                task = partial(solved_at_mean_stress, load=load, report=report)
            elif self._model.is_finite:
                own = {"discretization": self._discretization, "loading": loading, "report": report}
                task = partial(self._load_steps.run, **own)
            system, found, figures = self._driver.run(
                task, solver, options, petsc_options_prefix, report
            )
            reached = found if isinstance(found, Reached) else None
            if reached is None:
                fields, forces = system.results(load() if has_stress else loading, found.y)
            else:
                found = reached.equilibrium
                fields, forces = reached.ramp.results(found.y, reached.point.t)
            sparse.release(comm)
        report("done")
        seconds = largest(comm, time.perf_counter() - start)
        info = SolveInfo(
            iterations=found.iterations,
            residual=found.residual,
            seconds=seconds,
            newton_steps=found.steps,
            load_steps=0 if reached is None else reached.count,
            **figures,
        )
        solution = Solution(self._model, fields, forces, info)
        if reached is not None:
            reached.check(solution)
        if on_any_rank(comm, check_resolution):
            if not info.reused or self._model.is_nonlinear:
                warn_if_unresolved([solution], "The solution")
            warn_if_nonlinear(self._model, fields)
        return solution

    def describe_shape(self) -> str:
        """Which parts of the boundary and of the interfaces are taken as curved, and why."""
        return shape_report(self._model.domain.unglued, self._model.shape)

    def assemble(self) -> LinearSystem:
        """The problem as one PETSc matrix and right-hand side."""
        self._update()
        if self._model.is_nonlinear:
            raise ValueError(
                "assemble needs a quadratic energy and small strains, since it gives one linear "
                "system."
            )
        if self._model.free_motions or len(self._model.geometry.lattice):
            raise ValueError(
                "assemble is not for a problem with Periodic or Free, whose unknowns are not those "
                "of a MorleySpace. Use solve, with petsc_options for a solver of your own."
            )
        return self._discretization.assemble(self._loading(None, None))

    def _discretize(self) -> None:
        discretization = discretize(self._statement, self._choice)
        model = discretization.model
        is_held = not model.free_motions and not len(model.geometry.lattice)
        if is_held and self._statement.conditions.free:
            raise ValueError(
                "Free contradicts the supports, which leave no rigid motion. Remove it."
            )
        self._discretization = discretization
        self._model = model
        self._driver = Driver(discretization, matrices=TANGENTS if model.is_finite else 1)

    def _update(self) -> None:
        """Start anew if a stiffness has changed. The compiled forms are kept."""
        self._model.geometry.require_unmoved()
        self._is_outdated |= self._statement.forms.have_changed()
        if self._discretization.have_laws_changed() or self._is_outdated:
            self._is_outdated = True  # until the new values have passed their checks
            self._discretize()
            self._is_outdated = False

    def _loading(self, body_force: Value, loads: Iterable[Load] | None) -> Any:
        given = self._loads if loads is None else loads
        checked = checked_conditions(
            self._model.comm, given, Load, "loads", "loads such as Traction"
        )
        force = self._body_force if body_force is None else body_force
        with ksp.stage("assemble"):
            return self._discretization.loading(force, checked)


class LinearisedProblem(Problem):
    """A problem in which NeoHookean and Hyperelastic stand for their laws at small strain."""

    _follows_laws = False


def current_discretization(problem: Problem) -> Discretization:
    """A problem's scheme and model, for its stiffness as it stands now."""
    problem._update()
    return problem._discretization


def discretization_of(problem: Problem) -> Discretization:
    """A problem's scheme and model, for the analyses that are built on it."""
    return problem._discretization


def statement_of(problem: Problem, analysis: str) -> tuple[Statement, Value]:
    """What a problem of the lifted scheme was given, and its body force, for another analysis."""
    if not isinstance(problem, Problem):
        raise ValueError(f"{analysis} takes a Problem, not {type(problem).__name__}.")
    if problem._choice.name != DEFAULT_SCHEME:
        raise ValueError(
            f'{analysis} is not for the flux scheme {problem._choice.name!r}. Use scheme="lifted".'
        )
    problem._model.geometry.require_unmoved()
    # A copy compiles its terms anew from the cache, so the problem's own state stays as it is.
    return replace(problem._statement), problem._body_force

"""Solvers for whole states: for K + cC + mM, and for M alone."""

import numpy as np
from petsc4py import PETSc

from sgemorley import interrupts
from sgemorley.algebra import ksp, sparse
from sgemorley.algebra.motion import MotionEquations
from sgemorley.arrays import Floats
from sgemorley.solver import tuning
from sgemorley.solver.linear import LinearSolver


class BorderedSolver:
    """Solves (K + cC + mM) x = f for a state whose amplitude is zero.

    The rigid motions and the voltages border the system's matrix, and are eliminated with one solve
    for each. Make and use it within the linear solver's `solving` block.

    Args:
        linear: The solver for the block on y, divided by 1 + cβ.
    """

    def __init__(
        self,
        equations: MotionEquations,
        linear: LinearSolver,
        mass_factor: float,
        damping_factor: float = 0.0,
    ):
        self.linear = linear
        self._equations = equations
        self._mass_factor = mass_factor
        self._damping_factor = damping_factor
        units = [equations.unit(place) for place in range(equations.size, equations.length - 1)]
        responses = [unit - self._within(self.apply(unit), tuning.BORDER_RTOL) for unit in units]
        self._responses = np.array(responses)
        # A rigid motion nearly cancels against y. With its response as the test, the error of that
        # response counts by its square.
        num_rigid = equations.rigid.stop - equations.rigid.start
        self._tests = np.array([*map(equations.tested, responses[:num_rigid]), *units[num_rigid:]])
        self._border = np.array(
            [equations.products(self._tests, self.apply(x)) for x in responses]
        ).T

    def apply(self, x: Floats) -> Floats:
        """(K + cC + mM) x."""
        equations = self._equations
        forces = equations.stiffness(x) + self._mass_factor * equations.mass(x)
        if self._damping_factor and equations.has_damping:
            forces += self._damping_factor * equations.damping(x)
        return forces

    def solve(self, forces: Floats, rtol: float) -> Floats:
        """The state for some forces, to an error of about `rtol`."""
        x = self._within(forces, rtol)
        if len(self._responses):
            left = self._equations.products(self._tests, forces - self.apply(x))
            scales = np.abs(self._border.diagonal()) ** -0.5
            scaled = np.linalg.solve(self._border * np.outer(scales, scales), scales * left)
            x += (scales * scaled) @ self._responses
        return x

    def _within(self, forces: Floats, rtol: float) -> Floats:
        """The state whose y meets its equations while the shared numbers are zero."""
        equations = self._equations
        b = equations.first_part(forces)
        b.array[: equations.num_nodal] /= 1 + self._damping_factor * equations.viscosity
        return equations.padded(self.linear.solve_roughly(b, rtol))


class MassSolver:
    """Solves M x = f for the nodes and the rigid motions, which are orthonormal in M.

    Args:
        diagonal: About the diagonal of M on the nodal part of y.
    """

    def __init__(self, equations: MotionEquations, diagonal: Floats):
        self._equations = equations
        self._roots = np.sqrt(diagonal)
        places = range(equations.rigid.start, equations.rigid.stop)
        momenta = [equations.mass(equations.unit(place)) for place in places]
        self._momenta = np.reshape(momenta, (len(places), equations.length))

    def solve(self, forces: Floats) -> Floats:
        """The state that has no amplitude, no voltages and no further unknowns."""
        equations = self._equations
        matrix = ksp.shell_matrix(self._apply, equations.num_nodal, equations.comm)
        b = self._scaled_forces(forces)
        y = b.duplicate()
        y.zeroEntries()
        if (size := b.norm()) > 0:
            krylov = PETSc.KSP().create(equations.comm)
            krylov.setOperators(matrix)
            krylov.setType("cg")
            krylov.pc.setType("none")
            krylov.setTolerances(tuning.MASS_RTOL, max_it=tuning.MASS_STEPS)
            with interrupts.shielded(), ksp.stage("solve"):
                krylov.solve(b / size, y)
            ksp.require_converged(krylov, "The solver for the acceleration")
        x = self._state(y * size)
        x[equations.rigid] = forces[equations.rigid] - equations.products(self._momenta, x)
        return x

    def _apply(self, y: PETSc.Vec) -> PETSc.Vec:
        return self._scaled_forces(self._equations.mass(self._state(y)))

    def _state(self, y: PETSc.Vec) -> Floats:
        return np.pad(y.array_r / self._roots, (0, self._equations.length - y.local_size))

    def _scaled_forces(self, forces: Floats) -> PETSc.Vec:
        """The forces on the scaled nodes, less those that accelerate the body as a whole."""
        equations = self._equations
        balanced = forces - forces[equations.rigid] @ self._momenta
        return sparse.vector(equations.comm, balanced[: equations.num_nodal] / self._roots)

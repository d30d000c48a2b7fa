"""The step of the rigid plates' unknowns, beside a preconditioner P for plates at rest.

Let the columns of E be the body's responses to the plates' unit motions. The whole preconditioner
is P + E (EᵀA E)⁻¹ Eᵀ, which is A⁻¹ if P is exact. A slender body resists a plate far less than the
cells beside the plate do, so without E a small residual would hide a large error.
"""

from collections.abc import Mapping
from functools import partial

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import ksp
from sgemorley.algebra.system import Inverse
from sgemorley.arrays import Floats
from sgemorley.schemes.lifted.equations import Equations
from sgemorley.schemes.lifted.multigrid import tuning
from sgemorley.schemes.lifted.multigrid.preconditioner import Preconditioner


class PlatePreconditioner(Preconditioner):
    """Adds the plates' step to a preconditioner that takes them to be at rest."""

    def __init__(self, equations: Equations, at_rest: Preconditioner):
        self._equations = equations
        self._at_rest = at_rest
        self.options = at_rest.options
        self.blocks = at_rest.blocks
        self._units = equations.plate_units()
        self._responses: list[PETSc.Vec] = []

    def __call__(self, force: PETSc.Vec, inverses: Mapping[str, Inverse]) -> PETSc.Vec:
        if not self._responses:
            self._find_responses(inverses)
        step = self._at_rest(self._without_plates(force), inverses)
        step = self._without_plates(step)
        step.maxpy(self._compliance @ force.mDot(self._tests), self._responses)
        return step

    def _find_responses(self, inverses: Mapping[str, Inverse]) -> None:
        equations = self._equations
        comm = equations.model.comm
        matrix = ksp.shell_matrix(self._with_plates_at_rest, equations.size, comm)
        shell = ksp.Shell(partial(self._at_rest, inverses=inverses))
        krylov = PETSc.KSP().create(comm)
        krylov.setOperators(matrix)
        krylov.setType("gmres")
        krylov.setGMRESRestart(ksp.GMRES["ksp_gmres_restart"])
        krylov.setTolerances(tuning.PLATE_RTOL, max_it=ksp.GMRES["ksp_max_it"])
        shell.as_preconditioner(krylov.pc)
        for unit in self._units:
            response = unit.duplicate()
            krylov.solve(-self._without_plates(equations.apply(unit)), response)
            self._responses.append(self._without_plates(response) + unit)
        self._tests = [response.copy() for response in self._responses]
        for test in self._tests:
            test.array[equations.num_nodal :] = 0  # the further equations are no forces
        stiffness = np.array([equations.apply(own).mDot(self._tests) for own in self._responses])
        self._compliance: Floats = np.linalg.inv(stiffness + stiffness.T) * 2

    def _with_plates_at_rest(self, y: PETSc.Vec) -> PETSc.Vec:
        free = self._without_plates(y)
        return self._without_plates(self._equations.apply(free)) + (y - free)

    def _without_plates(self, y: PETSc.Vec) -> PETSc.Vec:
        result = y.copy()
        result.maxpy(-np.array(y.mDot(self._units)), self._units)
        return result

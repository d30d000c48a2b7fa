"""The lifted scheme's equations as a solver sees them."""

from collections.abc import Callable
from functools import partial

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import ksp, sparse
from sgemorley.algebra.system import Method
from sgemorley.model.rigid import rigid_motions
from sgemorley.parallel import largest, total
from sgemorley.schemes.accuracy import relative_changes, stiffness_contrast
from sgemorley.schemes.interface import (
    Fields,
    Response,
    SchemeSystem,
    SupportForces,
)
from sgemorley.schemes.lifted.equations import Equations
from sgemorley.schemes.lifted.loading import Loading, no_loading
from sgemorley.schemes.lifted.multigrid.preconditioner import (
    Preconditioner,
)
from sgemorley.schemes.lifted.recovery.fields import fields, response, strain_and_stress
from sgemorley.schemes.lifted.recovery.forces import Forces


class LiftedSystem(SchemeSystem):
    """The equations, with what makes their preconditioner. Without one they are multiplied out."""

    def __init__(
        self, equations: Equations, preconditioner: Callable[[ksp.Options], Preconditioner] | None
    ):
        self.equations, self._preconditioner = equations, preconditioner
        self.comm = equations.model.comm
        self.operator, self.balance = equations.apply, partial(_balancing_step, equations)
        held = round(float(np.einsum("nii", equations.held_nodes).sum()))
        self.count = self.comm.allreduce(equations.num_nodal - held)
        self.contrast = stiffness_contrast(equations.model)

    def method(self, options: ksp.Options) -> Method:
        equations = self.equations
        if self._preconditioner is None:
            defaults = ksp.factoring_options(options, "cholesky", pivoting=equations.is_mixed)
            # Incomplete factors of this matrix meet negative pivots.
            if defaults.get("pc_type") is None:
                for block in ("", "sub_"):
                    defaults[f"{block}pc_factor_shift_type"] = "positive_definite"
            matrix = equations.operator().assemble()
            matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
            return Method(matrix, defaults)
        matrix = ksp.shell_matrix(self.operator, equations.size, self.comm)
        preconditioner = self._preconditioner(options)
        return Method(matrix, preconditioner.options, preconditioner.blocks, preconditioner)

    def rhs(self, loading: Loading) -> PETSc.Vec:
        return self.equations.rhs(loading)

    def residual(self, loading: Loading, b: PETSc.Vec, y: PETSc.Vec) -> PETSc.Vec:
        return self.equations.residual(y, loading)

    def changes(self, loading: Loading, y: PETSc.Vec, step: PETSc.Vec) -> tuple[float, float]:
        equations, model = self.equations, self.equations.model

        def sizes(vector: PETSc.Vec, data: Loading) -> list[float]:
            state = equations.state(vector, data)
            strain, stress = strain_and_stress(equations, state, data)
            squeezed = model.materials.lmbda * np.abs(strain).max(axis=(1, 2, 3), initial=0)
            extremes = (largest(self.comm, np.abs(values)) for values in (stress, squeezed))
            return [model.nodes.largest_ridge_value(state.u), *extremes]

        motion, stress, squeezed = sizes(y, loading)
        stress = max(stress, self._flexoelectric_stress(loading))
        moved, stressed, _ = sizes(step, no_loading(equations.energy))
        # A pressure that the supports fix is no more certain than λ times the strain's round-off.
        stressed = max(stressed - 1e-15 * squeezed, 0)
        return relative_changes(model, (moved, stressed), motion, stress)

    def _flexoelectric_stress(self, loading: Loading) -> float:
        """A floor for the stress, since a uniform field in a clamped body causes none."""
        electric, sources = self.equations.energy.laws.electric, loading.sources
        if electric is None or sources is None:
            return 0.0
        voltage = sources.voltages.max()[1] - sources.voltages.min()[1]
        return float(
            np.abs(electric.flexo).max() * voltage / self.equations.model.geometry.length**2
        )

    def results(self, loading: Loading, y: PETSc.Vec) -> tuple[Fields, SupportForces]:
        equations, state = self.equations, self.equations.state(y, loading)
        forces = Forces(equations, state, loading)
        return fields(equations, state, loading, forces), forces.of_supports()

    def response(self, loading: Loading, y: PETSc.Vec) -> Response:
        return response(self.equations, self.equations.state(y, loading), loading)


def _balancing_step(equations: Equations, residual: PETSc.Vec) -> PETSc.Vec:
    """W (Wᵀ A W)⁻¹ Wᵀ r, with W the rigid motions of all nodes that are not held.

    Wᵀ r is the resultant force and moment of the residual, which the reactions would lack. The
    supports make these motions very stiff, so the step that takes it away is far below the error.
    """
    nodes, comm = equations.model.nodes, equations.model.comm
    is_slot = nodes.is_slot[: nodes.index_map.size_local]
    arms = nodes.positions()[: len(is_slot)]
    arms[~is_slot] -= total(comm, arms[~is_slot].sum(axis=0)) / total(comm, np.sum(~is_slot))
    fields = rigid_motions(arms, ~is_slot)
    fields = (fields - equations.held_nodes @ fields) / equations.scales[:, None, None]
    padding = (0, equations.size - equations.num_nodal)
    motions = [sparse.vector(comm, np.pad(f.ravel(), padding)) for f in fields.transpose(2, 0, 1)]
    matrix = np.array([equations.apply(motion).mDot(motions) for motion in motions])
    sizes = np.sqrt(np.abs(matrix.diagonal())).clip(np.finfo(float).tiny ** 0.5)
    inverse = np.linalg.pinv(matrix / np.outer(sizes, sizes), 1e-10) / np.outer(sizes, sizes)
    step = residual.duplicate()
    step.zeroEntries()
    step.maxpy(inverse @ residual.mDot(motions), motions)
    return step

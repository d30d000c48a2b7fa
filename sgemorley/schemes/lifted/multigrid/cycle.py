"""The multigrid cycle for the nodal block: which coarse level and smoother suit a mesh."""

from functools import partial
from typing import Any

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import ksp
from sgemorley.algebra.cost import Cost, available_memory
from sgemorley.algebra.system import Block
from sgemorley.parallel import total
from sgemorley.schemes.coarse import AGGREGATION
from sgemorley.schemes.effort import stretch
from sgemorley.schemes.lifted.equations import Equations
from sgemorley.schemes.lifted.multigrid.coarse import coarse_level
from sgemorley.schemes.lifted.multigrid.lines import line_subdomains
from sgemorley.schemes.lifted.multigrid.matrices import whole_matrix
from sgemorley.schemes.lifted.multigrid.patches import patch_smoother
from sgemorley.schemes.lifted.multigrid.quadratics import Quadratics
from sgemorley.schemes.lifted.terms.law import Bulk

_STRETCHED = 1.5  # see `effort.stretch`. From here on quadratics are worth their cost.
_COARSE_LAYERS = 2  # the thickness of the linear fields' separators, in vertices
_COARSE_FLOPS = 2e6  # for each fine unknown. Beyond that, factoring takes longer than iterating.
_ROUGH_SHARE = 0.015  # of that, from which rough factors are worth a try
# The largest λ/μ in K̃. On stretched cells the pressure has nearly singular modes without it.
_ON_SUBDOMAINS, _ON_QUADRATICS = 1e3, 8
_LOW_RANK: dict[str, Any] = {
    "mat_mumps_cntl_7": 1e-5,  # what a block may drop. With 1e-4 a cantilever turns indefinite.
    "mat_mumps_icntl_36": 1,  # compress the blocks before they are used
    "mat_mumps_icntl_49": 1,  # give the workspace back, which is twice the size of the factors
}
_ON_LINES = {
    "pc_type": "asm",
    "pc_asm_type": "basic",
    "pc_asm_overlap": 1,
    "sub_pc_type": "cholesky",
    "sub_pc_factor_mat_ordering_type": "nd",
}


def cycle(
    equations: Equations, vertex_cost: Cost, options: ksp.Options
) -> tuple[Block, Bulk | None]:
    """The block, and the excess of λ that its matrix includes.

    Args:
        vertex_cost: See `effort.vertex_cost`.
        options: The user's.
    """
    model, energy = equations.model, equations.energy
    budget = _COARSE_FLOPS * model.comm.allreduce(equations.num_nodal)
    quadratics = _affordable_quadratics(equations, budget)
    linear = vertex_cost.widened(_COARSE_LAYERS * model.dim)
    fits = linear.flops < budget and linear.memory < available_memory(model.comm)
    factored = fits or quadratics is not None
    coarse = ksp.blocked_cholesky_options(model.dim) if factored else AGGREGATION
    by_us = factored and not any(name.startswith("displacement_mg_coarse_") for name in options)
    smoothing, step = _steps(equations)
    level = partial(coarse_level, equations, quadratics, 1.0 if quadratics else step, by_us)
    defaults = {
        "pc_type": "mg",
        **ksp.smoother_options(smoothing),
        **ksp.prefixed("mg_coarse_", {"ksp_type": "preonly", **coarse}),
    }
    if any(f"displacement_{name}pc_type" in options for name in ("", "mg_levels_")):
        # The user's own smoother or preconditioner needs the entries.
        matrix = whole_matrix(equations, False).convert("aij")
        return Block(matrix, defaults, partial(level, None)), None
    if (lines := line_subdomains(model)) is not None:
        defaults |= ksp.prefixed("mg_levels_", _ON_LINES)
        excess = None if equations.compression is None else energy.laws.capped(_ON_SUBDOMAINS)
        matrix = whole_matrix(equations, False, excess).convert("aij")
        return Block(matrix, defaults, partial(level, excess), None, lines), excess
    excess, operator = None, equations.stiffness()
    if quadratics and equations.compression is not None:
        excess = energy.laws.capped(_ON_QUADRATICS)
        operator = equations.stiffness(equations.compression.matrix_for(excess))
    matrix = ksp.shell_matrix(operator, equations.num_nodal, model.comm)
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    defaults |= {"mg_levels_pc_type": "mat", "mg_levels_ksp_chebyshev_kind": "opt_fourth"}
    smoother = patch_smoother(equations, excess)
    # A coarse level that is costly to factor belongs to a bulky body, which has few soft modes.
    rough = None
    if by_us and not quadratics and model.dim == 3 and linear.flops > _ROUGH_SHARE * budget:
        # GMRES loses more iterations to a preconditioner's round-off than single precision saves.
        rough = _LOW_RANK | ({} if equations.is_mixed else {"pc_precision": "single"})
    return Block(matrix, defaults, partial(level, excess), smoother, None, rough), excess


def _affordable_quadratics(equations: Equations, flops: float) -> Quadratics | None:
    """The finest clusters whose matrix can be factored, or None where linear fields will do."""
    model = equations.model
    if model.dim == 2 or stretch(model.geometry) < _STRETCHED:
        return None
    memory = available_memory(model.comm) / 2
    for coarsening in 1.3 ** np.arange(30):
        quadratics = Quadratics(model, coarsening)
        cost = quadratics.cost()
        if cost.flops < flops and cost.memory < memory:
            break
    return quadratics


def _steps(equations: Equations) -> tuple[int, float]:
    """The number of smoothing steps, and the length of the linear fields' correction."""
    # Linear fields stand for smooth ones badly in the fourth-order term, most of all in 3D.
    # They are too stiff there, and the mixed form suffers most. So their step is lengthened.
    geometry = equations.model.geometry
    lengths = (equations.model.materials.iota / geometry.diameters)[: geometry.num_owned]
    counts = total(geometry.comm, [np.sum(lengths > 0.25), np.sum(lengths > 3)])
    hard, harder = 2 * counts > geometry.cell_map.size_global
    if not (hard and equations.is_mixed and geometry.dim == 3):
        return 2, 1.0
    return (5 if harder else 4), 1.5

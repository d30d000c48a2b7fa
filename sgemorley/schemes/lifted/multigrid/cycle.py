"""The multigrid cycle for the nodal block: which coarse level and smoother suit a mesh."""

from functools import partial

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import ksp
from sgemorley.algebra.cost import Cost, available_memory
from sgemorley.algebra.system import Block
from sgemorley.parallel import total
from sgemorley.schemes.coarse import AGGREGATION
from sgemorley.schemes.effort import stretch
from sgemorley.schemes.lifted.equations import Equations
from sgemorley.schemes.lifted.multigrid import tuning
from sgemorley.schemes.lifted.multigrid.coarse import coarse_level
from sgemorley.schemes.lifted.multigrid.lines import line_subdomains
from sgemorley.schemes.lifted.multigrid.patches import patch_smoother
from sgemorley.schemes.lifted.multigrid.quadratics import Quadratics
from sgemorley.schemes.lifted.terms.law import Bulk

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
    model, laws = equations.model, equations.energy.laws
    budget = tuning.COARSE_FLOPS * model.comm.allreduce(equations.num_nodal)
    quadratics = _affordable_quadratics(equations, budget)
    linear = vertex_cost.widened(tuning.COARSE_LAYERS * model.dim)
    fits = linear.flops < budget and linear.memory < available_memory(model.comm)
    is_factored = fits or quadratics is not None
    is_ours = is_factored and not any(n.startswith("displacement_mg_coarse_") for n in options)
    smoothing, step = _steps(equations)
    level = partial(coarse_level, equations, quadratics, 1.0 if quadratics else step, is_ours)
    coarse = ksp.blocked_cholesky_options(model.dim) if is_factored else AGGREGATION
    defaults = {"pc_type": "mg", **ksp.smoother_options(smoothing)}
    defaults |= ksp.prefixed("mg_coarse_", {"ksp_type": "preonly", **coarse})

    if any(f"displacement_{name}pc_type" in options for name in ("", "mg_levels_")):
        matrix = equations.stiffness().matrix().convert("aij")  # the user's choice needs entries
        return Block(matrix, defaults, partial(level, None)), None

    if (lines := line_subdomains(model)) is not None:
        defaults |= ksp.prefixed("mg_levels_", _ON_LINES)
        excess = laws.capped(tuning.ON_LINES) if equations.compression else None
        matrix = equations.stiffness(excess).matrix().convert("aij")
        return Block(matrix, defaults, partial(level, excess), subdomains=lines), excess

    defaults |= {"mg_levels_pc_type": "mat", "mg_levels_ksp_chebyshev_kind": "opt_fourth"}
    excess = laws.capped(tuning.ON_QUADRATICS) if quadratics and equations.compression else None
    stiffness = equations.stiffness(excess)
    matrix, smoother = (
        ksp.shell_matrix(operator, equations.num_nodal, model.comm)
        for operator in (stiffness, patch_smoother(model, stiffness))
    )
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    # A coarse level that is costly to factor belongs to a bulky body, which has few soft modes.
    is_bulky = model.dim == 3 and not quadratics and linear.flops > tuning.ROUGH_SHARE * budget
    rough = _rough_options(equations) if is_ours and is_bulky else None
    return Block(matrix, defaults, partial(level, excess), smoother, rough_coarse=rough), excess


def _rough_options(equations: Equations) -> ksp.Options:
    """MUMPS's block low-rank factors."""
    return {
        "mat_mumps_cntl_7": tuning.LOW_RANK,
        "mat_mumps_icntl_36": 1,  # compress the blocks before they are used
        "mat_mumps_icntl_49": 1,  # give the workspace back, which is twice the size of the factors
        # GMRES loses more iterations to a preconditioner's round-off than single precision saves.
        **({} if equations.is_mixed else {"pc_precision": "single"}),
    }


def _affordable_quadratics(equations: Equations, flops: float) -> Quadratics | None:
    """The finest clusters whose matrix can be factored, or None where linear fields will do."""
    model = equations.model
    if model.dim == 2 or stretch(model.geometry) < tuning.STRETCHED_MESH:
        return None
    memory = available_memory(model.comm) / 2
    for coarsening in tuning.CLUSTER_GROWTH ** np.arange(30):
        quadratics = Quadratics(model, coarsening)
        cost = quadratics.cost()
        if cost.flops < flops and cost.memory < memory:
            break
    return quadratics


def _steps(equations: Equations) -> tuple[int, float]:
    """The number of smoothing steps, and the length of the linear fields' correction."""
    geometry, steps = equations.model.geometry, tuning.USUAL_STEPS
    if equations.is_mixed and geometry.dim == 3:
        lengths = (equations.model.materials.iota / geometry.diameters)[: geometry.num_owned]
        for least, more in tuning.RUBBER_STEPS.items():
            if 2 * total(geometry.comm, np.sum(lengths > least)) > geometry.cell_map.size_global:
                steps = more
    return steps

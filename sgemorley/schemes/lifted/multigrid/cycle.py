"""The multigrid cycle for the nodal block: which coarse level and smoother suit a mesh."""

from functools import partial

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import ksp
from sgemorley.algebra.cost import Cost, available_memory
from sgemorley.algebra.system import Block
from sgemorley.model.moduli import Bulk
from sgemorley.parallel import total
from sgemorley.schemes.effort import stretch
from sgemorley.schemes.lifted.equations import Equations
from sgemorley.schemes.lifted.multigrid import tuning
from sgemorley.schemes.lifted.multigrid.coarse import coarse_level
from sgemorley.schemes.lifted.multigrid.lines import line_subdomains
from sgemorley.schemes.lifted.multigrid.patches import patch_smoother
from sgemorley.schemes.lifted.multigrid.quadratics import Quadratics

_ON_LINES = {
    "pc_type": "asm",
    "pc_asm_type": "basic",
    "pc_asm_overlap": 1,
    "sub_pc_type": "cholesky",
    "sub_pc_factor_mat_ordering_type": "nd",
}


def cycle(
    equations: Equations, vertex_cost: Cost, options: ksp.Options
) -> tuple[Block, Bulk | None, float]:
    """The block, the excess of λ that its matrix includes, and the damping of the pressure.

    Args:
        vertex_cost: See `effort.vertex_cost`.
        options: The user's PETSc options.
    """
    model = equations.model
    quadratics = _affordable_quadratics(equations)
    lines = line_subdomains(model)
    steps = tuning.STEPS_ON_QUADRATICS if quadratics else _steps(equations)
    if lines is not None:
        steps = tuning.STEPS_ON_LINES
    for_users = any(name.startswith("displacement_mg_coarse_") for name in options)
    level = partial(coarse_level, equations, quadratics, steps.coarse, for_users)
    coarse = {"ksp_type": "preonly", **ksp.blocked_cholesky_options(model.dim)}
    if not quadratics and not _is_cheap_to_factor(equations, vertex_cost):
        own = {"ksp_type": "preonly", "pc_type": "mg", **chebyshev_options(tuning.LINEAR_STEPS)}
        coarse = own | ksp.prefixed("mg_coarse_", coarse)
    defaults = {"pc_type": "mg", **ksp.smoother_options(steps.smoothing)}
    defaults |= ksp.prefixed("mg_coarse_", coarse)

    if any(f"displacement_{name}pc_type" in options for name in ("", "mg_levels_")):
        matrix = equations.stiffness().matrix().convert("aij")  # the user's choice needs entries
        return Block(matrix, defaults, partial(level, None)), None, steps.damping

    if lines is not None:
        defaults |= ksp.prefixed("mg_levels_", _ON_LINES)
        excess = model.materials.capped_excess(tuning.ON_LINES)
        matrix = equations.stiffness(excess).matrix().convert("aij")
        block = Block(matrix, defaults, partial(level, excess), subdomains=lines)
        return block, excess, steps.damping

    defaults |= {**chebyshev_options(steps.smoothing), "mg_levels_pc_type": "mat"}
    excess = model.materials.capped_excess(tuning.ON_QUADRATICS) if quadratics else None
    stiffness = equations.stiffness(excess)
    matrix, smoother = (
        ksp.shell_matrix(operator, equations.num_nodal, model.comm)
        for operator in (stiffness, patch_smoother(model, stiffness))
    )
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    return Block(matrix, defaults, partial(level, excess), smoother), excess, steps.damping


def chebyshev_options(steps: int) -> ksp.Options:
    """Chebyshev smoothing of the fourth kind, which needs only the largest eigenvalue."""
    return {**ksp.smoother_options(steps), "mg_levels_ksp_chebyshev_kind": "opt_fourth"}


def _is_cheap_to_factor(equations: Equations, vertex_cost: Cost) -> bool:
    """Whether the linear fields are cheap to factor, as in small and in slender bodies."""
    comm = equations.model.comm
    cost = vertex_cost.widened(tuning.COARSE_LAYERS * equations.model.dim)
    flops = tuning.LINEAR_FLOPS * comm.allreduce(equations.num_nodal)
    return cost.flops < flops and cost.memory < available_memory(comm) / 2


def _affordable_quadratics(equations: Equations) -> Quadratics | None:
    """The finest clusters whose matrix can be factored, or None where linear fields will do."""
    model = equations.model
    if model.dim == 2 or (aspect := stretch(model.geometry)) < tuning.STRETCHED_MESH:
        return None
    flops = tuning.QUADRATIC_FLOPS * aspect * model.comm.allreduce(equations.num_nodal)
    memory = available_memory(model.comm) / 2
    for coarsening in tuning.CLUSTER_GROWTH ** np.arange(30):
        quadratics = Quadratics(model, coarsening)
        cost = quadratics.cost()
        if cost.flops < flops and cost.memory < memory:
            break
    return quadratics


def _steps(equations: Equations) -> tuning.Steps:
    """The steps for cells of ordinary shape."""
    geometry = equations.model.geometry
    steps = tuning.USUAL_STEPS
    if equations.model.materials.nearly_incompressible:
        lengths = (equations.model.materials.iota / geometry.diameters)[: geometry.num_owned]
        for least, more in tuning.RUBBER_STEPS.items():
            count = total(geometry.comm, np.sum(lengths >= least))
            is_most = 2 * count > geometry.cell_map.size_global
            if is_most and (geometry.dim == 3 or least == 0):
                steps = more
    return steps

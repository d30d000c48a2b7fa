"""Approximate inverses of the nodal equations: a factorisation, or a multigrid cycle."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import ksp, sparse
from sgemorley.algebra.cost import Cost
from sgemorley.algebra.system import Block, Inverse
from sgemorley.model.moduli import Bulk
from sgemorley.schemes.lifted.equations import Equations
from sgemorley.schemes.lifted.multigrid import tuning
from sgemorley.schemes.lifted.multigrid.cycle import cycle


class Preconditioner:
    """An approximate inverse of the equations, which applies the inverse of its first block.

    Attributes:
        options: The default options of the Krylov method.
        blocks: The matrices that it inverts, the nodal one first.
        excess: The excess of λ that the nodal matrix includes.
        damping: See `tuning.Steps`. It is None for a factorisation.
    """

    options: dict[str, Any]
    blocks: dict[str, Block]
    excess: Bulk | None
    damping: float | None = None

    def __call__(self, force: PETSc.Vec, inverses: Mapping[str, Inverse]) -> PETSc.Vec:
        name, block = next(iter(self.blocks.items()))
        if block.matrix.getSize()[0] == force.size:
            return inverses[name](force)
        padding = block.matrix.getLocalSize()[0] - force.local_size  # see Term.widened
        step = inverses[name](sparse.vector(force.comm, np.pad(force.array_r, (0, padding))))
        return sparse.vector(force.comm, step.array_r[: force.local_size])


class FactoredPreconditioner(Preconditioner):
    """The direct solver's preconditioner."""

    def __init__(self, equations: Equations):
        self.options = ksp.GMRES
        self.excess = equations.model.materials.capped_excess(tuning.FACTORED)
        options = ksp.blocked_cholesky_options(equations.model.dim)
        if equations.needs_signs:
            options |= ksp.COUNTING_SIGNS
        self.blocks = {"": Block(equations.to_factor(self.excess), options)}


class CyclePreconditioner(Preconditioner):
    """The iterative solver's preconditioner.

    Args:
        vertex_cost: See `effort.vertex_cost`.
        options: The user's PETSc options.
    """

    def __init__(self, equations: Equations, vertex_cost: Cost, options: ksp.Options):
        self.options = {**ksp.GMRES, "ksp_rtol": tuning.RTOL, "ksp_type": "cg", "ksp_max_it": 5000}
        block, self.excess, self.damping = cycle(equations, vertex_cost, options)
        self.blocks = {"displacement_": block}

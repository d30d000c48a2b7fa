"""The choice of a solver for the scalar matrix of the block preconditioner.

That matrix is A + C. A, from the cell terms, is like a Laplacian. C, from the facet terms, holds λ²
and vanishes on a large space of oscillating fields, which a plain smoother misses. If C ≤ r A, then
about √r Chebyshev steps reach them, and algebraic multigrid works. Otherwise the sum is factored.
"""

import math
from typing import Any

from petsc4py import PETSc

from sgemorley.algebra.ksp import cholesky_options, prefixed
from sgemorley.parallel import on_any_rank
from sgemorley.schemes.flux.variants import FluxModel

_LAPLACIAN_RANGE = 8  # the ratio of eigenvalues that a smoother has to cover for A alone


def pressure_options(model: FluxModel, cell_part: PETSc.Mat, whole: PETSc.Mat) -> dict[str, Any]:
    """The default options for solving with `whole` = A + C, where `cell_part` = A."""
    options = {"ksp_type": "preonly", **cholesky_options(model.dim)}
    # Without the projection C has a smooth kernel too, and with a free pressure A is singular.
    simple = model.scheme.pressure_degree == 0 and not model.materials.is_composite
    if not simple or on_any_rank(model.comm, model.free_pressure):
        return options
    spread = _LAPLACIAN_RANGE + (whole.getDiagonal() / cell_part.getDiagonal()).max()[1]
    if spread > _largest_spread(model):
        return options
    smoother = {
        "ksp_type": "chebyshev",
        "ksp_max_it": math.ceil(math.sqrt(spread)),
        "pc_type": "jacobi",
        # Row sums bound the eigenvalues by one. With an estimate, a high degree could diverge.
        "pc_jacobi_type": "rowl1",
        "ksp_chebyshev_eigenvalues": f"{1 / spread},1",
    }
    options |= {"pc_type": "gamg", **prefixed("mg_fine_", smoother)}
    if model.dim == 2:
        options["pc_gamg_aggressive_coarsening"] = 0
    return options


def _largest_spread(model: FluxModel) -> float:
    """Where the smoother costs as much as the factors, which in 3D grow faster than the mesh."""
    cells = model.geometry.mesh.topology.index_map(model.dim).size_global
    return 64 if model.dim == 2 else cells ** (2 / 3)

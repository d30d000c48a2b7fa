"""The pressure that balances the load. For large λ, λ div u itself does not converge to it."""

from functools import cached_property

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import ksp, sparse
from sgemorley.arrays import Floats, Mask
from sgemorley.schemes.flux.equations import State
from sgemorley.schemes.flux.terms import Terms

_PREFIX = "sgemorley_recovery_"
_OPTIONS = {
    "ksp_type": "cg",
    "ksp_rtol": 1e-13,
    "ksp_atol": 0.0,
    "ksp_max_it": 1000,
    "pc_type": "gamg",
}


class Recovery:
    """Finds the Crouzeix-Raviart field δ that makes λθ + ρδ the pressure, with ρ = λ + 2μ.

    The multiplier m is the whole volumetric force, facet terms included. δ vanishes in pinned
    slots, and in the others (ρδ, z) + ι² (ρ∇δ, ∇z) = m·z - (λθ, z) - ι² (λ∇θ, ∇z).
    Scaling by ρ lets the pressure jump between materials as λ does.
    """

    def __init__(self, terms: Terms, pinned: Mask):
        model = terms.model
        self._model = model
        self._terms = terms
        self._free = ~pinned
        matrix = terms.assembler.slot_product(model.materials.modulus)
        self._scales = self._free / np.sqrt(matrix.getDiagonal().array)
        scales = sparse.vector(model.comm, self._scales)
        matrix.diagonalScale(scales, scales)
        sparse.add_to(matrix, sparse.diagonal(model.comm, 1.0 * pinned))
        constant = np.divide(1, self._scales, out=0 * self._scales, where=self._free)
        sparse.set_near_null_vector(matrix, constant)
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._options = {**_OPTIONS, **ksp.options_with_prefix(_PREFIX)}
        with ksp.options_set(_PREFIX, self._options):
            self._ksp = ksp.new_solver(matrix, _PREFIX)

    def correction(self, state: State) -> tuple[Floats, Floats]:
        """The field δ in each cell's slots, and the uniform pressure added to each cell."""
        model = self._model
        delta = self._solve(state.multiplier - self._terms.compression(state.theta).array_r)
        if not model.materials.nearly_incompressible or not model.sealed.any():
            return delta, np.zeros(len(delta))

        # If the supports fix a piece's volume, equilibrium leaves the level of its pressure to
        # terms of size 1/λ. The exact solution has ∫ (mean stress) / (bulk modulus) = ∮ g·n.
        materials = model.materials
        weight = materials.modulus / (materials.lmbda + 2 * materials.mu / model.dim)
        theta = model.nodes.slot_values_by_cell(state.theta.array_r)
        swept = model.swept_volumes(state.loading.boundary_values)
        missing = swept - self._integrals(theta + weight[:, None] * delta)
        response = self._integrals(weight[:, None] * self._uniform_mode)
        level = np.divide(missing, response, out=0 * missing, where=model.sealed & (response > 0))
        _, piece_of_cell = model.domain.pieces
        level = level[piece_of_cell]
        return delta + level[:, None] * self._uniform_mode, level

    @cached_property
    def _uniform_mode(self) -> Floats:
        """The δ of a unit total pressure: its right-hand side is ∫ z."""
        linear = self._terms.assembler.spaces[1]
        shares = linear.spread(self._model.geometry.volumes) / (self._model.dim + 1)
        integrals = linear.from_slots.createVecRight()
        linear.from_slots.multTranspose(sparse.vector(self._model.comm, shares), integrals)
        return self._solve(integrals.array_r)

    def _solve(self, force: Floats) -> Floats:
        b = sparse.vector(self._model.comm, self._scales * force)
        x = b.duplicate()
        x.zeroEntries()
        if b.norm() != 0:
            with ksp.options_set(_PREFIX, self._options), ksp.stage("recover"):
                self._ksp.solve(b, x)
            ksp.require_converged(self._ksp, "The recovery of the pressure")
        return self._model.nodes.slot_values_by_cell(self._scales * x.array_r)

    def _integrals(self, field: Floats) -> Floats:
        cells = np.arange(self._model.geometry.num_owned)
        return self._model.domain.sum_by_piece(
            cells, (self._model.geometry.volumes * field.mean(axis=1))[cells]
        )

"""The scheme's energies on the images of the nodes, where they are real and do not depend on k.

A node or a slot has its value at its home. A cell that has it at the shift s sees exp(i s·θ) times
that. So the phase enters twice: a slot's traces come from the nodes of the cells on both its sides,
and each cell's lifted gradients come from the traces in its slots.
"""

from collections import defaultdict

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import Blocks, Componentwise, Factor, Operator
from sgemorley.algebra.phases import ByShift, Images, Shift, distinct_shifts
from sgemorley.arrays import Floats, Ints
from sgemorley.schemes.lifted.terms.energy import Energy, elastic_table, gradient_table
from sgemorley.schemes.lifted.terms.inertia import micro_inertia, plain_mass
from sgemorley.schemes.lifted.terms.law import Bulk


class Unfolded:
    """Operators on the images of the nodes.

    Args:
        scales: Those of the owned nodes.

    Attributes:
        coefficients: To those in `Nodes.broken`.
        gammas: To Γ on each facet of each owned cell, in rows (cell, facet, j).
        mass: The matrix of twice the kinetic energy.
    """

    def __init__(self, energy: Energy, scales: Floats):
        self._energy, model, dim = energy, energy.model, energy.model.dim
        traces, sides = _traces(energy), energy.lifting.by_side()
        gammas = {s: sparse.multiply(energy.slot_gradient.matrix, X) for s, X in traces.items()}
        families = [
            _coefficients(energy),
            traces,
            _seen_by_cells(energy, traces, sides.width),
            _seen_by_cells(energy, gammas, dim),
        ]
        self.images = Images(model.comm, families, scales, dim)
        coefficients, self._traces, of_sides, self._gammas = map(self.images.unfolded, families)
        self.coefficients, self.gammas = (
            Componentwise(m, dim) for m in (coefficients, self._gammas)
        )
        self._cell_gradient = Componentwise(sparse.multiply(sides.cell_gradient(), of_sides), dim)
        self._hessian = Componentwise(sparse.multiply(sides.hessian(), self._gammas), dim)
        self.mass = plain_mass(model, coefficients) + micro_inertia(model, self._cell_gradient)

    def stiffness(self, excess: Bulk) -> Operator:
        """The matrix of twice the strain energy, with that excess of λ. See `Energy.stiffness`."""
        energy, model = self._energy, self._energy.model
        comm, dim, kinds = model.comm, model.dim, model.materials.index[: model.geometry.num_owned]
        terms: list[tuple[Operator, Operator]] = [
            (self._cell_gradient, Blocks(comm, elastic_table(energy.laws.elastic), kinds)),
            (Componentwise(self._traces, dim), energy.penalty),
        ]
        if (gradient := energy.laws.with_excess(excess)[1]).any():
            terms.append((self._hessian, Blocks(comm, gradient_table(gradient), kinds)))
        if excess.value.any():
            terms.append(self._compression(excess.value, kinds))
        for scalar, blocks in energy.slot_terms(excess):
            if scalar.getSize()[0]:
                rows = Componentwise(sparse.multiply(scalar, self._traces), dim)
                terms.append((rows, Factor(sparse.block_diagonal(comm, blocks))))
        first, *rest = (rows.T @ (weights @ rows) for rows, weights in terms)
        return sum(rest, first)

    def _compression(self, moduli: Floats, kinds: Ints) -> tuple[Operator, Operator]:
        """(λθ, θ), as the rows √|K| tr Γ and λ times Crouzeix and Raviart's mass matrix."""
        model, dim = self._energy.model, self._energy.model.dim
        roots = np.sqrt(model.geometry.volumes[: len(kinds)]).repeat(dim + 1)
        trace = sparse.block_diagonal(model.comm, roots[:, None, None] * np.eye(dim).ravel())
        mass = (dim**2 * np.eye(dim + 1) + 2 - dim) / ((dim + 1) * (dim + 2))
        return Factor(trace) @ self.gammas, Blocks(model.comm, moduli[:, None, None] * mass, kinds)


def _coefficients(energy: Energy) -> ByShift:
    nodes, owned = energy.model.nodes, slice(energy.model.geometry.num_owned)
    order = np.argsort(nodes.broken.dofmap.list[owned, 0])
    return _by_shift(energy, nodes.cell_transformations(), nodes.shifts[owned, None], order)


def _traces(energy: Energy) -> ByShift:
    """From the nodes to the traces at each slot's home."""
    lifting, nodes = energy.lifting, energy.model.nodes
    shifts = nodes.shifts[: len(lifting.slots)]
    from_slots = shifts[:, None] - shifts[:, nodes.num_ridges :, None]
    sums = energy.walls.cut_down(lifting.side_sums())
    by_side = _by_shift(energy, lifting.side_traces(), from_slots[:, :, None], slice(None))
    return {shift: sparse.multiply(sums, matrix) for shift, matrix in by_side.items()}


def _by_shift(energy: Energy, blocks: Floats, shifts: Ints, order: Ints | slice) -> ByShift:
    """Rows on the nodes, from each owned cell's rows on its own nodes, (cells, ..., n)."""
    nodes, comm = energy.model.nodes, energy.model.comm
    columns = nodes.global_nodes[nodes.of_cells[: len(blocks)]]
    columns = np.expand_dims(columns, tuple(range(1, blocks.ndim - 1)))[order]
    return {
        shift: sparse.from_stencils(
            comm, nodes.index_map.size_local, columns, (blocks * (shifts == shift).all(-1))[order]
        )
        for shift in distinct_shifts(comm, shifts)
    }


def _seen_by_cells(energy: Energy, in_slots: ByShift, width: int) -> ByShift:
    """From `width` rows for each slot, to those for each facet of each owned cell."""
    lifting, nodes, comm = energy.lifting, energy.model.nodes, energy.model.comm
    shifts = nodes.shifts[: len(lifting.slots), nodes.num_ridges :]
    columns = (width * lifting.slots[..., None] + np.arange(width))[..., None]
    terms: dict[Shift, list[PETSc.Mat]] = defaultdict(list)
    for step in distinct_shifts(comm, shifts):
        chosen = 1.0 * (shifts == step).all(axis=2)[..., None, None]
        picker = sparse.from_stencils(comm, width * lifting.num_slots, columns, chosen)
        for shift, matrix in in_slots.items():
            terms[tuple(np.add(shift, step).tolist())].append(sparse.multiply(picker, matrix))
    return {shift: sparse.summed(matrices) for shift, matrices in terms.items()}

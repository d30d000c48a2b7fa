"""The kinematics on the images of the nodes, where the energies are real and do not depend on k.

A node or a slot has its value at its home. A cell that has it at the shift s sees exp(i s·θ) times
that. So the phase enters twice: a slot's traces come from the nodes of the cells on both its sides,
and each cell's lifted gradients come from the traces in its slots.
"""

import functools
from collections import defaultdict

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import Componentwise
from sgemorley.algebra.phases import ByShift, Images, Shift, distinct_shifts
from sgemorley.arrays import Floats, Ints
from sgemorley.schemes.lifted.kinematics.maps import Kinematics


class Unfolded(Kinematics):
    """The kinematics of a Bloch wave. Its maps act on the nodes' images, and not on traces.

    Args:
        periodic: The kinematics of the periodic cell.
        scales: The sizes of the owned nodes' unknowns.

    Attributes:
        coefficients: To the coefficients in `Nodes.broken`.
        side_gradient: To Γ on each facet of each owned cell, in rows (cell, facet, j).
    """

    def __init__(self, periodic: Kinematics, scales: Floats):
        self.model = model = periodic.model
        self.lifting = periodic.lifting
        self.slivers = periodic.slivers
        sides = periodic.lifting.by_side()
        traces = _traces(periodic)
        gammas = {s: sparse.multiply(periodic.slot_gradient.matrix, X) for s, X in traces.items()}
        families = [
            _coefficients(periodic),
            traces,
            _seen_by_cells(periodic, traces, sides.width),
            _seen_by_cells(periodic, gammas, model.dim),
        ]
        self.images = Images(model.comm, families, scales, model.dim)
        coefficients, at_homes, of_sides, side_gammas = map(self.images.unfolded, families)

        def product(*factors: PETSc.Mat) -> Componentwise:
            return Componentwise(functools.reduce(sparse.multiply, factors), model.dim)

        self.coefficients = product(coefficients)
        self.jumps = product(at_homes)
        self.side_gradient = product(side_gammas)
        self.slot_gradient = product(periodic.slot_gradient.matrix, at_homes)
        self.cell_gradient = product(sides.cell_gradient(), of_sides)
        self.hessian = product(sides.hessian(), side_gammas)


def _coefficients(periodic: Kinematics) -> ByShift:
    nodes = periodic.model.nodes
    owned = slice(periodic.model.geometry.num_owned)
    order = np.argsort(nodes.broken.dofmap.list[owned, 0])
    maps = nodes.cell_transformations(np.arange(len(order)))
    return _by_shift(periodic, maps, nodes.shifts[owned, None], order)


def _traces(periodic: Kinematics) -> ByShift:
    """From the nodes to the traces at each slot's home."""
    lifting = periodic.lifting
    nodes = periodic.model.nodes
    shifts = nodes.shifts[: len(lifting.slots)]
    from_slots = shifts[:, None] - shifts[:, nodes.num_ridges :, None]
    sums = periodic.walls.cut_down(lifting.side_sums())
    by_side = _by_shift(periodic, lifting.side_traces(), from_slots[:, :, None], slice(None))
    return {shift: sparse.multiply(sums, matrix) for shift, matrix in by_side.items()}


def _by_shift(periodic: Kinematics, blocks: Floats, shifts: Ints, order: Ints | slice) -> ByShift:
    """Rows on the nodes, from each owned cell's rows on its own nodes, (cells, ..., n)."""
    nodes = periodic.model.nodes
    comm = periodic.model.comm
    columns = nodes.global_nodes[nodes.of_cells[: len(blocks)]]
    columns = np.expand_dims(columns, tuple(range(1, blocks.ndim - 1)))[order]
    return {
        shift: sparse.from_stencils(
            comm, nodes.index_map.size_local, columns, (blocks * (shifts == shift).all(-1))[order]
        )
        for shift in distinct_shifts(comm, shifts)
    }


def _seen_by_cells(periodic: Kinematics, in_slots: ByShift, width: int) -> ByShift:
    """From `width` rows for each slot, to those for each facet of each owned cell."""
    lifting = periodic.lifting
    nodes = periodic.model.nodes
    comm = periodic.model.comm
    shifts = nodes.shifts[: len(lifting.slots), nodes.num_ridges :]
    columns = (width * lifting.slots[..., None] + np.arange(width))[..., None]
    terms: dict[Shift, list[PETSc.Mat]] = defaultdict(list)
    for step in distinct_shifts(comm, shifts):
        chosen = 1.0 * (shifts == step).all(axis=2)[..., None, None]
        picker = sparse.from_stencils(comm, width * lifting.num_slots, columns, chosen)
        for shift, matrix in in_slots.items():
            terms[tuple(np.add(shift, step).tolist())].append(sparse.multiply(picker, matrix))
    return {shift: sparse.summed(matrices) for shift, matrices in terms.items()}

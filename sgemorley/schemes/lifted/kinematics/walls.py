"""The jump on the boundary: u - g in the held directions, and nothing in the others."""

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import ZERO, Componentwise, Factor, Operator, Pointwise
from sgemorley.arrays import diagonal_sums, outer
from sgemorley.model.model import Model
from sgemorley.morley.element import facet_ridges
from sgemorley.parallel import count_before, on_any_rank
from sgemorley.schemes.lifted.kinematics.lifting import Lifting
from sgemorley.schemes.lifted.kinematics.slivers import Slivers


class Walls:
    """The traces, with the boundary's jumps cut down in two steps.

    Attributes:
        scalar_traces: From one component on the nodes. Free facets have no jump here.
        shift: See Slivers. It is part of `scalar_traces`, and None if there are no slivers.
        partly_held: The slots of the facets that are held in some directions only.
    """

    def __init__(self, model: Model, lifting: Lifting, slivers: Slivers):
        count = np.rint(diagonal_sums(model.supports.held_values))
        firsts = lifting.width * lifting.boundary_slots[:, None]
        moments = firsts + np.arange(model.dim, lifting.width)
        kept = np.ones(lifting.width * lifting.num_slots)
        kept[moments[count == 0]] = 0
        self._kept = kept.copy()
        self.shift = Componentwise(slivers.shift(), model.dim) if slivers.exist else None
        self.scalar_traces = self.cut_down(lifting.traces())
        partly = (count > 0) & (count < model.dim)
        self.partly_held = lifting.boundary_slots[partly]
        self._hold: Operator = ZERO
        if model.dim == 3 and model.supports.sliding.exist:
            kept[moments[model.supports.sliding.facets]] = 0
            self.scalar_traces = _with_ridge_averages(model, lifting, self.scalar_traces)
            self._hold = Factor(_sliding_jumps(model, lifting, slivers))
        if slivers.exist and model.supports.sliding.exist:
            self._hold = Factor(_sliding_stretches(model, lifting, slivers)) + self._hold
        if on_any_rank(model.comm, partly):
            blocks = model.supports.held_values[partly].repeat(lifting.num_moments, axis=0)
            self._hold = Pointwise(model.comm, kept, moments[partly].ravel(), blocks) + self._hold

    def cut_down(self, traces: PETSc.Mat) -> PETSc.Mat:
        """Scalar traces without the free facets' jumps, and with the others on the true surface."""
        kept = sparse.scale_rows(traces, self._kept)
        if self.shift is None:
            return kept
        return sparse.detach(sparse.multiply(self.shift.matrix, kept))

    def hold(self, traces: Operator) -> Operator:
        """The traces, without the jumps in the free directions of partly held facets."""
        return traces if self._hold is ZERO else self._hold @ traces


def _with_ridge_averages(model: Model, lifting: Lifting, scalar: PETSc.Mat) -> PETSc.Mat:
    """The traces, with the facet's mean and its ridges' average as a sliding facet's moments.

    The wall's constraint needs the ridges' values, which the usual traces lack.
    """
    comm = model.comm
    nodes = model.nodes
    boundary = model.boundary
    facets = model.supports.sliding.facets
    size = lifting.width * lifting.num_slots
    moments = lifting.width * lifting.boundary_slots[facets, None] + np.arange(3, 6)
    others = sparse.diagonal(comm, ~np.isin(np.arange(size), moments))
    columns = count_before(comm, size) + moments
    means = sparse.from_entries(comm, (size, size), moments[:, :1], columns, 1.0)
    cells = boundary.cells[facets]
    of_flat = np.eye(10)[facet_ridges(3)[boundary.sides[facets]]].mean(axis=1, keepdims=True)
    values = (of_flat @ nodes.flattening(cells))[:, 0]
    columns = nodes.global_nodes[nodes.of_cells[cells]]
    shape = (size, nodes.index_map.size_local)
    averages = sparse.from_entries(comm, shape, moments[:, 1:2], columns, values)
    return sparse.add_to(averages, sparse.multiply(sparse.add_to(means, others), scalar))


def _sliding_jumps(model: Model, lifting: Lifting, slivers: Slivers) -> PETSc.Mat:
    """From a sliding facet's traces to three moments along n, each a third of its constraint."""
    comm = model.comm
    walls = model.supports.sliding
    size = 3 * lifting.width * lifting.num_slots
    first = 3 * lifting.width * lifting.boundary_slots[walls.facets, None, None]
    normals = model.boundary.normals[walls.facets]
    sides = walls.slivers / slivers.divisors[lifting.boundary_slots[walls.facets], None, None]
    # Each ridge's value is their average, plus the mean gradient times its arm.
    # f: facet, k: ridge, i and j: directions.
    on_gradient = np.einsum("fkj,fki->fji", walls.arms, sides)
    constraint = np.hstack([on_gradient, normals[:, None], sides.sum(axis=1)[:, None]])
    rows = first + np.arange(9, 18)[:, None]
    columns = count_before(comm, size) + first + np.arange(15)
    values = np.tile(normals, 3)[..., None] * constraint.reshape(-1, 1, 15) / 3
    return sparse.from_entries(comm, (size, size), rows, columns, values)


def _sliding_stretches(model: Model, lifting: Lifting, slivers: Slivers) -> PETSc.Mat:
    """The jump mean(δ) divₜ u along n, which is the volume that a sliding facet's sliver gains."""
    dim = model.dim
    facets = model.supports.sliding.facets
    slots = lifting.boundary_slots[facets]
    normals = model.boundary.normals[facets]
    factors = (slivers.depths / slivers.divisors)[slots, None] / lifting.num_moments
    along_facet = (np.eye(dim) - outer(normals)).reshape(-1, 1, dim**2)
    values = np.tile(factors * normals, lifting.num_moments)[..., None] * along_facet
    size = dim * lifting.width * lifting.num_slots
    first = dim * lifting.width * slots[:, None, None]
    rows = first + np.arange(dim**2, dim * lifting.width)[:, None]
    columns = count_before(model.comm, size) + first + np.arange(dim**2)
    return sparse.from_entries(model.comm, (size, size), rows, columns, values)

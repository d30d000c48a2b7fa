"""The jump on the boundary: u - g in the held directions, and nothing in the others."""

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import Factor, Operator, Pointwise
from sgemorley.model.model import Model
from sgemorley.parallel import count_before, on_any_rank
from sgemorley.schemes.lifted.terms.strain import Lifting


class Walls:
    """The traces, with the boundary's jumps cut down in two steps.

    Attributes:
        scalar_traces: From one component on the nodes. Free facets have no jump here.
        partly_held: The slots of the facets that are held in some directions only.
    """

    def __init__(self, model: Model, lifting: Lifting):
        self._model, self._lifting, dim = model, lifting, model.dim
        held = model.supports.held_values
        count = np.rint(np.einsum("fii->f", held))
        moments = lifting.width * lifting.boundary_slots[:, None] + np.arange(dim, lifting.width)
        kept = np.ones(lifting.width * lifting.num_slots)
        kept[moments[count == 0]] = 0
        self.scalar_traces = sparse.scale_rows(lifting.traces(), kept)
        partly = (count > 0) & (count < dim)
        self.partly_held = lifting.boundary_slots[partly]
        self._hold: Operator | None = None
        has_slivers = dim == 3 and model.supports.sliding.exist
        if has_slivers:
            kept[moments[model.supports.sliding.facets]] = 0
        if on_any_rank(model.comm, partly):
            blocks = held[partly].repeat(lifting.num_moments, axis=0)
            self._hold = Pointwise(model.comm, kept, moments[partly].ravel(), blocks)
            if has_slivers:
                self._hold += Factor(self._sliding_jumps())

    def hold(self, traces: Operator) -> Operator:
        """The traces, without the jumps in the free directions of partly held facets."""
        return traces if self._hold is None else self._hold @ traces

    def _sliding_jumps(self) -> PETSc.Mat:
        """In 3D, give all three moments of a sliding facet a third of its constraint, along n.

        That needs the ridges' values, which the traces lack. So there the scalar ones hold the
        facet's mean and the average of its ridges, in place of the moments.
        """
        model, lifting, comm = self._model, self._lifting, self._model.comm
        nodes, boundary, walls = model.nodes, model.boundary, model.supports.sliding
        size = lifting.width * lifting.num_slots
        first = lifting.width * lifting.boundary_slots[walls.facets, None]
        rows, start = first + np.arange(3, 6), count_before(comm, size)
        kept = np.ones(size)
        kept[rows] = 0
        summing = sparse.from_entries(comm, (size, size), first + 3, start + rows, 1.0)
        summing = sparse.add_to(summing, sparse.diagonal(comm, kept))
        ridges = nodes.ridges_of(boundary.cells[walls.facets], boundary.sides[walls.facets])
        shape = (size, nodes.index_map.size_local)
        averages = sparse.from_entries(comm, shape, first + 4, nodes.global_nodes[ridges], 1 / 3)
        self.scalar_traces = sparse.add_to(averages, sparse.multiply(summing, self.scalar_traces))

        # Each ridge's value is their average, plus the mean gradient times its arm.
        normals = boundary.normals[walls.facets]
        slopes = np.einsum("fkj,fki->fji", walls.arms, walls.slivers)
        constraint = np.hstack([slopes, normals[:, None], walls.slivers.sum(axis=1, keepdims=True)])
        return sparse.from_entries(
            comm,
            (3 * size, 3 * size),
            (3 * rows[..., None] + np.arange(3))[..., None],
            (3 * (start + first) + np.arange(15))[:, None, None],
            normals[:, None, :, None] * constraint.reshape(-1, 1, 1, 15) / 3,
        )

"""The kinematics on the images of the nodes, where the energies are real and do not depend on k.

A node or a slot has its value at its home. A cell that has it at the shift s sees exp(i s·θ) times
that. So the phase enters twice: a slot's traces come from the nodes of the cells on both its sides,
and each cell's lifted gradients come from the traces in its slots. Here every cell has its own
images of its slots, whose traces follow from images of the nodes.
"""

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.componentwise import CompiledComponentwise
from sgemorley.algebra.operators import IDENTITY, ZERO, Componentwise, Factor
from sgemorley.algebra.phases import ByShift, Images, family_of, family_product
from sgemorley.arrays import Floats, Ints
from sgemorley.model.model import Model
from sgemorley.parallel import count_before, global_indices, on_any_rank
from sgemorley.schemes.lifted.kinematics.maps import Kinematics
from sgemorley.schemes.lifted.kinematics.walls import Walls


class Unfolded(Kinematics):
    """The kinematics of a Bloch wave, with images in place of the nodes and the slots.

    Args:
        periodic: The kinematics of the periodic cell.

    Attributes:
        images: The images of the nodes.
        home_traces: The family from one component on the nodes to the traces at the slots' homes.
        coefficients: From the images to the coefficients in `Nodes.broken`.
        side_gradient: From the traces to Γ on each facet of each owned cell, as (cell, facet, j).
        beyond: The owned cells' facets whose neighbour lies in another copy of the periodic cell.
            Only flexoelectricity needs them, and without it there are none.
        slots_beyond: The global numbers of the images of those neighbours' slots, (facets, d + 1).
    """

    def __init__(self, periodic: Kinematics):
        self.model = model = periodic.model
        self.slivers = periodic.slivers
        dim = model.dim
        width = periodic.lifting.width
        self.beyond, families = _slot_families(periodic)
        slots = Images(model.comm, families)
        at_home, of_sides, _, of_neighbours = map(slots.unfolded, families)
        numbers = sparse.local_rows(of_sides).indices.reshape(-1, dim + 1)
        self.lifting = periodic.lifting.renumbered(numbers.astype(np.int64), len(slots.sources))
        self.slots_beyond = sparse.local_rows(of_neighbours).indices.reshape(-1, dim + 1)

        self.home_traces = _home_traces(periodic)
        pickers = {s: sparse.for_each_component(own, width) for s, own in slots.pickers.items()}
        traces = family_product(pickers, self.home_traces)
        coefficients = _coefficients(model)
        self.images = Images(model.comm, [coefficients, traces], dim)
        self.coefficients = Componentwise(self.images.unfolded(coefficients), dim)
        self.walls = _UnfoldedWalls(periodic, slots, self.images.unfolded(traces))

        def compiled(matrix: PETSc.Mat) -> Componentwise:
            return CompiledComponentwise(matrix, dim)

        self.traces = self.walls.hold(compiled(self.walls.scalar_traces))
        self.jumps = compiled(sparse.for_each_component(at_home, width))
        self.slot_gradient = compiled(slots.repeated(periodic.slot_gradient.matrix, dim, width))
        self.side_gradient = self.of_slot_gradient(sparse.for_each_component(of_sides, dim))
        self.cell_gradient = compiled(self.lifting.cell_gradient())
        self.hessian = compiled(self.lifting.hessian()) @ self.slot_gradient


class _UnfoldedWalls(Walls):
    """The periodic cell's walls, at each image of their slots."""

    def __init__(self, periodic: Kinematics, slots: Images, scalar_traces: PETSc.Mat):
        self.scalar_traces = scalar_traces
        self.partly_held = np.flatnonzero(np.isin(slots.sources, periodic.walls.partly_held))
        self._hold = ZERO
        if (hold := periodic.walls.hold(IDENTITY)) is not IDENTITY:
            size = periodic.model.dim * periodic.lifting.width
            self._hold = Factor(slots.repeated(hold.assemble(), size, size))


def _slot_families(periodic: Kinematics) -> tuple[tuple[Ints, Ints], list[ByShift]]:
    """The facets `Unfolded.beyond`, and four families that each pick slots.

    They pick each slot at its home, each owned cell's slots, the slots across its interfaces, and
    the slots of the neighbours beyond the seam.
    """
    model = periodic.model
    nodes = model.nodes
    geometry = model.geometry
    count = periodic.lifting.num_slots
    owned = slice(geometry.num_owned)
    numbers = global_indices(nodes.slot_map)[nodes.slots_of_cells]
    shifts = nodes.shifts[:, nodes.num_ridges :]
    steps = (shifts - geometry.across(shifts))[owned]
    electric = model.materials.electric
    is_flexo = electric is not None and on_any_rank(model.comm, electric.flexo.rows)
    cells, sides = beyond = np.nonzero(steps.any(axis=2) & is_flexo)
    homes = count_before(model.comm, count) + np.arange(count)
    picked = [
        (homes, np.zeros((count, shifts.shape[2]), dtype=np.int64)),
        (numbers[owned], shifts[owned]),
        ((numbers + nodes.partners)[owned], shifts[owned]),
        (
            geometry.across(numbers[:, None])[beyond],
            geometry.across(shifts[:, None])[beyond] + steps[cells, sides, None],
        ),
    ]
    families = [
        family_of(model.comm, count, slots[..., None], 1.0, own[..., None, :])
        for slots, own in picked
    ]
    return (cells, sides), families


def _coefficients(model: Model) -> ByShift:
    nodes = model.nodes
    order = np.argsort(nodes.broken.dofmap.list[: model.geometry.num_owned, 0])
    maps = nodes.cell_transformations(np.arange(len(order)))
    return _on_own_nodes(model, order, maps[order], nodes.shifts[order, None])


def _home_traces(periodic: Kinematics) -> ByShift:
    lifting = periodic.lifting
    nodes = periodic.model.nodes
    cells = np.arange(len(lifting.slots))
    shifts = nodes.shifts[cells]
    from_slots = shifts[:, None] - shifts[:, nodes.num_ridges :, None]
    sums = periodic.walls.cut_down(lifting.side_sums())
    by_side = _on_own_nodes(periodic.model, cells, lifting.side_traces(), from_slots[:, :, None])
    return {shift: sparse.multiply(sums, matrix) for shift, matrix in by_side.items()}


def _on_own_nodes(model: Model, cells: Ints, rows: Floats, shifts: Ints) -> ByShift:
    """The family with some cells' rows on their own nodes, (cells, ..., n)."""
    nodes = model.nodes
    columns = np.expand_dims(nodes.global_nodes[nodes.of_cells[cells]], (*range(1, rows.ndim - 1),))
    return family_of(model.comm, nodes.index_map.size_local, columns, rows, shifts)

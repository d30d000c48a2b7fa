"""The state from which a motion starts."""

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.arrays import Floats
from sgemorley.mesh.fields import lagrange_points
from sgemorley.morley.element import tabulate
from sgemorley.morley.nodes import Nodes
from sgemorley.parallel import largest, sum_into, total
from sgemorley.schemes.lifted.dynamics.equations import LiftedMotion

_FITS = 1e-6  # of the largest displacement


def state_of(motion: LiftedMotion, displacement: Floats) -> Floats:
    """The state with a displacement, which is given at the Lagrange points of each cell.

    Its amplitude is the one at which the supports are where the displacement has them, or zero if
    they do not move.

    Raises:
        ValueError: If no state has that displacement.
    """
    model = motion.model
    comm = motion.comm
    u = _on_nodes(model.nodes, displacement)
    x = np.zeros(motion.length)
    # What no y can move must come of the rigid motions and of the amplitude.
    places = [*range(motion.rigid.start, motion.rigid.stop), motion.length - 1]
    owned = slice(model.nodes.index_map.size_local)
    held = model.supports.grounded_nodes[owned] * ~model.nodes.is_slot[owned, None, None]
    fields = [*(motion.displacement(motion.unit(place)) for place in places), u]
    parts = np.array([(held @ own.array.reshape(-1, model.dim, 1)).ravel() for own in fields])
    products = total(comm, parts[:-1] @ parts.T)
    sizes = np.sqrt(np.where(products.diagonal() > 0, products.diagonal(), 1))
    scaled = products[:, :-1] / np.outer(sizes, sizes)
    x[places] = np.linalg.lstsq(scaled, products[:, -1] / sizes)[0] / sizes

    rest = u - motion.displacement(x)
    equations = motion.equations
    nodal = equations.basis(rest).array / equations.scales.repeat(model.dim) ** 2
    if (plates := motion.kinematics.plates) is not None:
        to_ridges = plates.to_ridges(equations.scales)
        for number in range(plates.count):
            unit = plates.unit(number)
            amount = plates.motions(rest).dot(unit) / plates.motions(to_ridges(unit)).dot(unit)
            nodal += amount * plates.places(unit).array
    x[: motion.num_nodal] = nodal
    misfit = model.nodes.largest_ridge_value(u - motion.displacement(x))
    if misfit > _FITS * model.nodes.largest_ridge_value(u):
        raise ValueError(
            "The initial solution does not meet this problem's supports. Where they hold the body, "
            "it must have their values, or one multiple of all those values."
        )
    return x


def _on_nodes(nodes: Nodes, displacement: Floats) -> PETSc.Vec:
    """The owned nodes' values of a Morley field, from its values at the Lagrange points."""
    cells = np.arange(nodes.geometry.num_owned)
    to_points = tabulate(lagrange_points(nodes.dim, 2)) @ nodes.cell_transformations(cells)
    by_cell = np.linalg.solve(to_points, displacement[cells])
    places = nodes.of_cells[cells]
    counts = sum_into(nodes.index_map, places, 1.0)
    values = sum_into(nodes.index_map, places, by_cell) / counts[:, None]
    misfit = largest(nodes.comm, np.abs(to_points @ values[places] - displacement[cells]))
    if misfit > _FITS * largest(nodes.comm, np.abs(displacement)):
        raise ValueError(
            "The initial solution has a kink or a gap where this problem's material has none. "
            "Solve for it with the same regions, and with the same Periodic."
        )
    return sparse.vector(nodes.comm, values[: nodes.index_map.size_local])

"""The maps to the fields that a term in UFL sees, as values at each cell's Lagrange points."""

from typing import NamedTuple

import numpy as np

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import Blocks, Factor, Operator, Pointwise
from sgemorley.arrays import Floats, Ints
from sgemorley.mesh.fields import lagrange_points, linear_mass
from sgemorley.model.model import Model
from sgemorley.morley.element import tabulate
from sgemorley.parallel import on_any_rank
from sgemorley.schemes.lifted.kinematics.maps import Kinematics
from sgemorley.schemes.lifted.kinematics.surface import on_nodes, on_surface


class FieldMap(NamedTuple):
    """The map to one field on some owned cells. It acts on the nodes, or else on the traces."""

    operator: Operator
    is_nodal: bool


def field_map(kinematics: Kinematics, name: str, cells: Ints) -> FieldMap:
    """The map to one of the fields of `integrals.new_field`."""
    model = kinematics.model
    if name == "u":
        rows = tabulate(lagrange_points(model.dim, 2)) @ model.nodes.cell_transformations(cells)
        return FieldMap(on_nodes(model, cells, rows), True)
    if name == "on_surface":
        return FieldMap(on_surface(model, cells), True)
    if name == "slot_gradient":
        at_vertices = kinematics.lifting.at_vertices(cells)
        return FieldMap(kinematics.of_slot_gradient(at_vertices), False)
    lifted = kinematics.cell_gradient if name == "cell_gradient" else kinematics.hessian
    return FieldMap(from_rows(model, name, cells, model.body.volumes) @ lifted, False)


def from_rows(model: Model, name: str, cells: Ints, volumes: Floats) -> Operator:
    """From the rows of the cell gradient or of the hessian to their values, over √volumes."""
    dim = model.dim
    owned = model.geometry.num_owned
    size = (dim + 1) * dim**2 if name == "cell_gradient" else dim**3
    factors = volumes[cells] ** -0.5
    result: Operator = Pointwise(model.comm, factors, cells[:0], np.zeros((0, size, size)))
    if name == "cell_gradient":  # its rows are moments
        table = np.kron(np.linalg.inv(linear_mass(dim)), np.eye(dim**2))
        result = result @ Blocks(model.comm, table[None], np.zeros_like(cells))
    if on_any_rank(model.comm, len(cells) < owned):
        result = (
            result
            @ Factor(
                sparse.selection(
                    model.comm, owned * size, (size * cells[:, None] + np.arange(size)).ravel()
                )
            ).T
        )
    return result

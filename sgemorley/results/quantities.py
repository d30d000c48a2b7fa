"""The fields that users name, their scalars, and where those are largest."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.mesh.fields import at_vertices, gradient, lagrange_points, linear_mass, vertex_means
from sgemorley.mesh.geometry import Geometry
from sgemorley.parallel import errors_on_every_rank, largest, with_ghosts
from sgemorley.results.body import Body
from sgemorley.schemes.interface import Fields

DEGREES = {
    "displacement": 2,
    "strain": 1,
    "stress": 1,
    "von_mises": 1,
    "double_stress": 0,
    "energy_density": 0,
    "error": 0,
    "potential": 2,
    "electric_field": 1,
    "electric_displacement": 1,
}
ELECTRIC = ("potential", "electric_field", "electric_displacement")


@dataclass(frozen=True)
class Maximum:
    """The largest value of a field, and the point, (d,), that has it."""

    value: float
    point: Floats


def lagrange_values(fields: Fields, name: str, rows: int, cells: Any = slice(None)) -> Floats:
    """A field at the Lagrange points of some cells, with that many rows in a tensor."""
    kept = slice(rows)
    if name in ELECTRIC:
        if fields.electric is None:
            raise ValueError(f"There is no {name.replace('_', ' ')}: no material is a Dielectric.")
        values = getattr(fields.electric, name.removeprefix("electric_"))[cells]
        return values if name == "potential" else at_vertices(values)
    if name == "displacement":
        return fields.displacement[cells]
    if name == "double_stress":
        return fields.double_stress[cells, None, kept, kept]
    if name == "von_mises":
        return von_mises(at_vertices(fields.stress[cells]))
    return at_vertices(getattr(fields, name)[cells][..., kept, kept])


def energy_densities(geometry: Geometry, fields: Fields) -> Floats:
    """The mean of the stored energy's density in each cell."""
    if fields.cell_energies is not None:
        return with_ghosts(geometry.cell_map, fields.cell_energies) / geometry.volumes
    mass = linear_mass(geometry.dim)
    # c: cell, v and w: vertices, i and j: directions.
    products = np.einsum("cvij,cwij->cvw", at_vertices(fields.stress), at_vertices(fields.strain))
    of_gradient = fields.double_stress * gradient(geometry, fields.strain)
    return (np.sum(products * mass, axis=(1, 2)) + of_gradient.sum(axis=(1, 2, 3))) / 2


def von_mises(stress: Floats) -> Floats:
    """√(3/2 s : s), with s the deviator of stresses of shape (..., 3, 3)."""
    deviator = stress - np.einsum("...ii,jk->...jk", stress, np.eye(3) / 3)  # less tr σ I/3
    return np.sqrt(1.5 * np.sum(deviator**2, axis=(-2, -1)))


def scalar(values: Floats, name: str, component: Any) -> tuple[Floats, str]:
    """One component of values at points of cells, or else their magnitude, and a label for it.

    For "von_mises" the values are the whole stress.
    """
    values = von_mises(values) if name == "von_mises" else values
    label = name.replace("_", " ").replace("mises", "Mises stress")
    order = values.ndim - 2
    if component is None:
        if order == 0:
            return values, label
        return np.sqrt(np.sum(values**2, axis=tuple(range(2, values.ndim)))), f"|{label}|"
    index = np.atleast_1d(component)
    is_index = index.shape == (order,) and index.dtype.kind in "iu"
    if not (is_index and np.all((index >= 0) & (index < values.shape[2:]))):
        most = min(values.shape[2:], default=1) - 1
        raise ValueError(
            f"A component of {name} is {order} indices, each from 0 to {most}, not {component}."
        )
    return values[:, :, *index], f"{label} {''.join('xyz'[i] for i in index)}"


def maximum(body: Body, values: Floats, name: str, component: Any) -> Maximum:
    """The largest value of a field's scalar, and its point, from values at the Lagrange points.

    A linear field is first averaged at the vertices within each material, since one cell's corner
    alone is its least accurate value.
    """
    geometry = body.domain.geometry
    degree = DEGREES[name]
    if degree == 1:
        values = vertex_means(geometry, values, body.zones)
    with errors_on_every_rank(geometry.comm):
        values = scalar(values, name, component)[0]
    points = lagrange_points(geometry.dim, degree) @ geometry.corners
    return Maximum(largest(geometry.comm, values), top_point(geometry, values, points))


def top_point(geometry: Geometry, values: Floats, points: Floats) -> Floats:
    """The point with the largest value. Of equal ones, every partition picks the same."""
    top = largest(geometry.comm, values)
    size = largest(geometry.comm, np.abs(values))
    own = _lowest(points[values >= top - 1e-9 * size], geometry.length)
    return _lowest(np.vstack(geometry.comm.allgather(own)), geometry.length)[0]


def _lowest(points: Floats, length: float) -> Floats:
    return points[np.lexsort(np.round(points / length, 12).T[::-1])[:1]]

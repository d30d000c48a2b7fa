"""The table of the fields that users name, and the scalars of those fields."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.mesh.fields import at_vertices, gradient, linear_mass
from sgemorley.mesh.geometry import Geometry
from sgemorley.parallel import largest, with_ghosts
from sgemorley.results.body import Body
from sgemorley.results.estimate import cell_errors
from sgemorley.results.total_stress import total_stress
from sgemorley.schemes.interface import Fields


@dataclass(frozen=True)
class Quantity:
    """How a field follows from a solution's arrays.

    Attributes:
        degree: Of the polynomials on each cell.
        read: Gives the values at the Lagrange points of some cells, from the `Fields`.
        compute: In place of `read`, for a field that takes work. It gives the values in all cells.
        finish: A function of those values that is not linear. It comes after any interpolation.
        is_tensor: Whether the first two axes are symmetric, and have three entries in 2D too.
        is_electric: Whether only a dielectric has the field.
    """

    degree: int
    read: Callable[[Any, Any], Floats] | None = None
    compute: Callable[[Body, Fields], Floats] | None = None
    finish: Callable[[Floats], Floats] = lambda values: values
    is_tensor: bool = False
    is_electric: bool = False


def von_mises(stress: Floats) -> Floats:
    """√(3/2 s : s), with s the deviator of stresses of shape (..., 3, 3)."""
    deviator = stress - np.einsum("...ii,jk->...jk", stress, np.eye(3) / 3)  # less tr σ I/3
    return np.sqrt(1.5 * np.sum(deviator**2, axis=(-2, -1)))


def principal_stresses(stress: Floats) -> Floats:
    """σ₁ ≥ σ₂ ≥ σ₃, from stresses of shape (..., 3, 3)."""
    return np.linalg.eigvalsh(stress)[..., ::-1]


def _stress(fields: Fields, cells: Any) -> Floats:
    return at_vertices(fields.stress[cells])


def _energy_densities(body: Body, fields: Fields) -> Floats:
    """The mean of the stored energy's density in each cell."""
    geometry = body.domain.geometry
    if fields.cell_energies is not None:
        return (with_ghosts(geometry.cell_map, fields.cell_energies) / body.true_volumes)[:, None]
    mass = linear_mass(geometry.dim)
    # c: cell, v and w: vertices, i and j: directions.
    products = np.einsum("cvij,cwij->cvw", at_vertices(fields.stress), at_vertices(fields.strain))
    of_gradient = fields.double_stress * gradient(geometry, fields.strain)
    return (np.sum(products * mass, axis=(1, 2)) + of_gradient.sum(axis=(1, 2, 3)))[:, None] / 2


def _errors(body: Body, fields: Fields) -> Floats:
    return with_ghosts(body.domain.geometry.cell_map, cell_errors(body, fields))[:, None]


QUANTITIES = {
    "displacement": Quantity(2, lambda f, cells: f.displacement[cells]),
    "strain": Quantity(1, lambda f, cells: at_vertices(f.strain[cells]), is_tensor=True),
    "stress": Quantity(1, _stress, is_tensor=True),
    "von_mises": Quantity(1, _stress, finish=von_mises),
    "principal_stresses": Quantity(1, _stress, finish=principal_stresses),
    "total_stress": Quantity(1, compute=total_stress, is_tensor=True),
    "double_stress": Quantity(0, lambda f, cells: f.double_stress[cells, None], is_tensor=True),
    "energy_density": Quantity(0, compute=_energy_densities),
    "error": Quantity(0, compute=_errors),
    "potential": Quantity(2, lambda f, cells: f.electric.potential[cells], is_electric=True),
    "electric_field": Quantity(
        1, lambda f, cells: at_vertices(f.electric.field[cells]), is_electric=True
    ),
    "electric_displacement": Quantity(
        1, lambda f, cells: at_vertices(f.electric.displacement[cells]), is_electric=True
    ),
}


def scalar(values: Floats, name: str, component: Any) -> tuple[Floats, str]:
    """One component of a field at points of cells, or else its magnitude, and a label for that."""
    label = name.replace("_", " ").replace("mises", "Mises stress")
    order = values.ndim - 2
    if component is None and name == "principal_stresses":
        component = 0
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
    if name == "principal_stresses":
        return values[:, :, *index], f"principal stress {index[0] + 1}"
    return values[:, :, *index], f"{label} {''.join('xyz'[i] for i in index)}"


def top_point(geometry: Geometry, values: Floats, points: Floats) -> Floats:
    """The point with the largest value. Of equal ones, every partition picks the same."""
    top = largest(geometry.comm, values)
    size = largest(geometry.comm, np.abs(values))
    own = _lowest(points[values >= top - 1e-9 * size], geometry.length)
    return _lowest(np.vstack(geometry.comm.allgather(own)), geometry.length)[0]


def _lowest(points: Floats, length: float) -> Floats:
    return points[np.lexsort(np.round(points / length, 12).T[::-1])[:1]]

"""What the Gauss points of the cells miss of a graded law, such as a thin coating.

The scheme sees each tensor as the linear field through its values at those points. This compares
that with the law at *probes*, which lie between them and the vertices. A surface that cuts a cell
parts some vertex from the rest, while one that follows the facets reaches no probe.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from sgemorley.arrays import Floats, Ints, Mask, chunks
from sgemorley.laws.graded import varying_constants
from sgemorley.laws.material import Law
from sgemorley.mesh.fields import at_vertices, lagrange_basis, linear_mass
from sgemorley.mesh.geometry import Geometry
from sgemorley.model.grading import on_cells
from sgemorley.model.tables import gauss_points

# How far the probes lie from a vertex towards the centre. Each stands for the skin of the cell down
# to the next one. The last number is about that of the Gauss points.
_DEPTHS = np.array([0.001, 0.03, 0.2, 0.5])
# The estimate sees a smooth constant in the stress's curvature. Such a one departs from a linear
# field by less than the first fraction of its range in the cell. Or else, as at its extremes, a
# quadratic leaves less than the second fraction of that departure.
_NEARLY_LINEAR = 0.5
_NEARLY_QUADRATIC = 0.1


class Misses(NamedTuple):
    """The mean square of the relative error of the law's tensors in each cell.

    Attributes:
        classical: Of C, and of a dielectric's tensors.
        gradient: Of D, against D + h² C in a cell of size h.
        inertia: Of the density.
    """

    classical: Floats
    gradient: Floats
    inertia: Floats

    def stress_errors(self, geometry: Geometry, stress: Floats, has_inertia: bool) -> Floats:
        """∫ |σ - σ_h|² of the misses in each owned cell, from the stress's facet means."""
        dim = geometry.dim
        owned = slice(geometry.num_owned)
        if not any(own.any() for own in self):
            return np.zeros(geometry.num_owned)
        values = at_vertices(stress[owned, :, :dim, :dim])
        # c: cell, v and w: vertices, i and j: directions.
        squares = np.einsum("cvij,vw,cwij->c", values, linear_mass(dim), values)
        variance = (squares - np.sum(values.mean(axis=1) ** 2, axis=(1, 2))).clip(0)
        of_values = self.classical + has_inertia * self.inertia
        return geometry.volumes[owned] * (
            of_values[owned] * squares + self.gradient[owned] * variance
        )


@cache
def probes(dim: int) -> Floats:
    """The probes in barycentric coordinates, depth after depth."""
    depths = _DEPTHS[:-1, None, None]
    return ((1 - depths) * np.eye(dim + 1) + depths / (dim + 1)).reshape(-1, dim + 1)


def misses_of(laws: list[Law], probed: dict[int, Law], index: Ints, geometry: Geometry) -> Misses:
    """The misses in all local cells.

    Args:
        laws: The law of each region, sampled at the Gauss points.
        probed: The laws that vary in space, sampled at the probes, by region.
        index: The region of each cell.
    """
    result = np.zeros((3, len(index)))
    for region, at_probes in probed.items():
        cells = np.flatnonzero(index == region)
        rough = np.flatnonzero(_is_rough(laws[region], at_probes, geometry.dim))
        for some in chunks(len(rough)) if len(rough) else []:
            rows = rough[some]
            pair = (on_cells(laws[region], rows), on_cells(at_probes, rows))
            result[:, cells[rows]] = _misses(*pair, geometry.diameters[cells[rows]], geometry.dim)
    return Misses(*result)


def _is_rough(law: Law, at_probes: Law, dim: int) -> Mask:
    """In which cells some constant is far from smooth."""
    found = []
    for seen, true in zip(varying_constants(law), varying_constants(at_probes), strict=True):
        axes = tuple(range(1, seen.values.ndim))
        spread = np.ptp(seen.values, axis=1, keepdims=True).max(axis=axes)
        round_off = 1e-9 * np.abs(seen.values).max(axis=axes)
        departures = _departures(seen.values, true.values, dim)
        largest = np.abs(departures).max(axis=axes)
        is_rough = largest > _NEARLY_LINEAR * spread + round_off
        # c: cell, p and q: probes.
        left = np.einsum("pq,cq...->cp...", _beyond_quadratics(dim), departures[is_rough])
        is_rough[is_rough] = np.abs(left).max(axis=axes) > _NEARLY_QUADRATIC * largest[is_rough]
        found.append(is_rough)
    return np.any(found, axis=0)


@cache
def _beyond_quadratics(dim: int) -> Floats:
    """The projector that takes the departures of any quadratic out of those at the probes."""
    seen = lagrange_basis(2, gauss_points(dim))
    true = lagrange_basis(2, probes(dim))
    departures = _departures(seen[None], true[None], dim)[0]
    return np.eye(len(true)) - departures @ np.linalg.pinv(departures, 1e-10)


def _departures(seen: Floats, true: Floats, dim: int) -> Floats:
    """The values at the probes, less those of the linear field through the Gauss points."""
    weights = probes(dim) @ np.linalg.inv(gauss_points(dim))
    return true - np.einsum("pq,cq...->cp...", weights, seen)  # c: cell, p: probe, q: Gauss point


def _misses(law: Law, at_probes: Law, sizes: Floats, dim: int) -> Floats:
    """The fields of `Misses` in some cells, (3, cells)."""
    seen = _entries(law, (len(sizes), dim + 1))
    true = _entries(at_probes, (len(sizes), len(probes(dim))))
    weights = np.diff(_DEPTHS).repeat(dim + 1) / (dim + 1)
    size = {name: np.sum(own**2, axis=2).mean(axis=1) for name, own in seen.items()}

    def missed(name: str, scale: Floats) -> Floats:
        squares = np.sum(_departures(seen[name], true[name], dim) ** 2, axis=2) @ weights
        return squares / np.maximum(scale, np.finfo(float).tiny ** 0.5)

    of_gradient = size["gradient"] + sizes**4 * size["elastic"]
    classical = missed("elastic", size["elastic"]) + missed("bulk", size["bulk"] + size["elastic"])
    gradient = missed("gradient", of_gradient)
    gradient += missed("bulk_gradient", size["bulk_gradient"] + of_gradient)
    if "permittivity" in size:
        classical += missed("permittivity", size["permittivity"])
        # A coupling may vanish at the Gauss points, so a weak one is the least to compare with.
        weak = 1e-2 * np.sqrt(size["permittivity"] * size["elastic"])
        classical += missed("piezo", size["piezo"] + weak)
        classical += missed("flexo", size["flexo"] + sizes**2 * weak)
    return np.array([classical, gradient, missed("density", size["density"])])


def _entries(law: Law, shape: tuple[int, int]) -> dict[str, Floats]:
    """The entries of each of a law's tensors, (cells, points, entries)."""
    given = vars(law.tensors()) | {"density": 0.0 if law.density is None else law.density}
    if (electric := law.electric()) is not None:
        given |= electric._asdict()
    orders = {"elastic": 4, "gradient": 6, "permittivity": 2, "piezo": 3, "flexo": 4}
    return {
        name: np.broadcast_to(value, shape + (3,) * orders.get(name, 0)).reshape(*shape, -1)
        for name, value in given.items()
    }

"""From the laws of the regions to one table for each property of the cells."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sgemorley.arrays import Floats, Ints, Mask, chunks
from sgemorley.laws.graded import varying_constants
from sgemorley.laws.material import Law
from sgemorley.laws.tensors import VOLUMETRIC, Electric, Tensors
from sgemorley.model.grading import on_cells
from sgemorley.model.moduli import Bulk, Moduli
from sgemorley.model.tables import Table

Properties = dict[str, Floats]  # each is (rows, points, ...), or has one point if it is a mean
_NO_FIELD = Electric(np.zeros((3, 3)), np.zeros((3,) * 3), np.zeros((3,) * 4))
_ORDERS = {"C": 4, "D": 6, "permittivity": 2, "piezo": 3, "flexo": 4}
_LEAST_EXCESS = 1e-3  # of the moderate bulk modulus
_POINTWISE = ("C", "excess", "thinning", *Electric._fields)


def tables_of(laws: Sequence[Law], index: Ints, dim: int, plane_stress: bool) -> dict[str, Table]:
    """The tables by name. A uniform law has one row, and a graded one a row for each of its cells.

    Args:
        laws: The sampled law of each region.
        index: The region of each cell.
    """
    has_field = any(law.electric() for law in laws)
    is_graded = np.array([bool(varying_constants(law)) for law in laws])
    kinds = (np.cumsum(~is_graded) - 1)[index]
    parts = []
    if uniform := [_given(laws[k], (1, 1), has_field) for k in np.flatnonzero(~is_graded).tolist()]:
        parts.append(_split(_joined(uniform), plane_stress))
    count = len(uniform)
    for region in np.flatnonzero(is_graded).tolist():
        cells = np.flatnonzero(index == region)
        kinds[cells] = count + np.arange(len(cells))
        count += len(cells)
        for rows in chunks(len(cells)):
            shape = (len(cells[rows]), dim + 1)
            parts.append(
                _split(_given(on_cells(laws[region], rows), shape, has_field), plane_stress)
            )
    tables = {}
    for name, values in _joined(parts).items():
        if values.shape[1] == 1:
            tables[name] = Table(values[:, 0], kinds, bool(is_graded.any()))
        else:
            tables[name] = Table(values.mean(axis=1), kinds, True, values)
    return tables


def moduli_of(tables: dict[str, Table], rubbery: Mask, dim: int) -> Moduli:
    """The stiffness from those tables, given the cells of the regions that have a large λ."""
    elastic = tables["C"]
    excess = tables["excess"]
    profile = None
    if excess.at_points is not None and elastic.at_points is not None:
        # The dilatations are unknowns all over such a region, so it needs some excess everywhere.
        floors = np.zeros((len(excess.rows), 1))
        floors[excess.kinds[rubbery]] = _LEAST_EXCESS
        bulk = np.einsum("rqiijj->rq", elastic.at_points) / 9  # r: row, q: Gauss point
        moved = np.maximum(floors * bulk - excess.at_points, 0)
        if moved.any():
            at_points = elastic.at_points - np.multiply.outer(moved, VOLUMETRIC)
            elastic = replace(elastic, rows=at_points.mean(axis=1), at_points=at_points)
        at_points = excess.at_points + moved
        excess = replace(excess, rows=at_points.mean(axis=1))
        profile = (at_points / np.where(excess.rows > 0, excess.rows, 1)[:, None])[excess.kinds]
    mu, lmbda, iota = (tables[name].of() for name in ("mu", "lmbda", "iota"))
    bulk_moduli = Bulk(excess.of(), tables["excess_gradient"].of(), profile)
    return Moduli(dim, mu, lmbda, iota, elastic, tables["D"], bulk_moduli)


def _given(law: Law, shape: tuple[int, int], has_field: bool) -> Properties:
    """What a law gives, for so many rows and points."""
    tensors = law.tensors()
    density = 0.0 if law.density is None else law.density
    given: dict[str, Any] = {
        "C": tensors.elastic,
        "D": tensors.gradient,
        "bulk": tensors.bulk,
        "bulk_gradient": tensors.bulk_gradient,
        "density": density,
        "micro_inertia": density * law.inertia_length**2,
    }
    if has_field:
        given |= (law.electric() or _NO_FIELD)._asdict()
    return {
        name: np.broadcast_to(np.asarray(value, np.float64), shape + (3,) * _ORDERS.get(name, 0))
        for name, value in given.items()
    }


def _split(given: Properties, plane_stress: bool) -> Properties:
    """The properties with their isotropic equivalents, and with a large λ set apart."""
    result = dict(given)
    parts = [result.pop(name) for name in ("C", "bulk", "D", "bulk_gradient")]
    tensors = Tensors(*parts)
    mean = Tensors(*(part.mean(axis=1, keepdims=True) for part in parts))
    mu, lmbda, iota = mean.isotropic_equivalents()
    if plane_stress:
        lengths = tensors.isotropic_equivalents()[2]
        reduced, result["thinning"] = tensors.in_plane_stress(lengths)
        lmbda = 2 * lmbda * mu / (lmbda + 2 * mu)
        result |= {"C": reduced.elastic, "D": reduced.gradient}
        result |= {"excess": 0 * lengths, "excess_gradient": 0 * mu}
    else:
        moderate = mean.split()
        result["C"], result["excess"] = tensors.split_elastic()
        result |= {"D": moderate.gradient, "excess_gradient": moderate.bulk_gradient}
    result |= {"mu": mu, "lmbda": lmbda, "iota": iota}
    return {
        name: values if name in _POINTWISE else values.mean(axis=1, keepdims=True)
        for name, values in result.items()
    }


def _joined(parts: list[Properties]) -> Properties:
    """The rows of all parts, which are emptied to save memory."""
    result = {}
    for name in list(parts[0]):
        arrays = [part.pop(name) for part in parts]
        points = max(array.shape[1] for array in arrays)
        result[name] = np.concatenate(
            [np.broadcast_to(array, (len(array), points, *array.shape[2:])) for array in arrays]
        )
    return result

"""All fields along a straight line, as a table."""

import warnings
from collections.abc import Iterator, Mapping
from os import PathLike
from typing import Any

from mpi4py import MPI

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.mesh.points import one_point
from sgemorley.parallel import errors_on_every_rank, format_point, require_same
from sgemorley.results.quantities import QUANTITIES
from sgemorley.results.values import FieldValues
from sgemorley.writers.tables import format_table, write_csv


class Line(Mapping[str, Floats]):
    """A table with one row for each point of a line. It is the same on every rank.

    It maps the columns' names to arrays, (count,): "distance" from the start, the coordinates "x"
    and so on, and each component of each field, such as "stress_xy". So `pandas.DataFrame(dict(
    line))` works. A field's own name gives the whole field, as its method `*_at` does.
    """

    def __init__(self, comm: MPI.Comm, columns: dict[str, Floats], fields: dict[str, Floats]):
        self._comm = comm
        self._columns = columns
        self._fields = fields

    def __getitem__(self, name: str) -> Floats:
        known = self._fields | self._columns
        if name not in known:
            raise KeyError(f"The line has no {name!r}. Choose from {', '.join(known)}.")
        return known[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __repr__(self) -> str:
        return format_table(self._columns)

    def write(self, path: str | PathLike[str]) -> None:
        """Write all columns to a .csv file, with all digits. A failure spares an earlier file."""
        write_csv(self._comm, self._columns, path)


def line(source: FieldValues, start: Any, end: Any, count: Any) -> Line:
    """The table at `count` evenly spaced points, the two ends among them."""
    domain = source.body.domain
    dim = domain.dim
    first, last = (one_point(domain.geometry, domain.points(point)) for point in (start, end))
    with errors_on_every_rank(domain.comm):
        if not (isinstance(count, int | np.integer) and count >= 2):
            raise ValueError(f"count must be an integer of at least 2, not {count!r}.")
    require_same(domain.comm, count, "The counts")
    if np.array_equal(first, last):
        raise ValueError(f"The line starts and ends at {format_point(first)}. Give two points.")
    points = np.linspace(first, last, count)
    located = source.located(points, "nan")
    if not located.is_found.any():
        warnings.warn(
            f"No point of the line from {format_point(first)} to {format_point(last)} lies in the "
            "body, so all its fields are NaN. Check the unit.",
            stacklevel=3,
        )
    columns: dict[str, Floats] = {"distance": np.linspace(0, np.linalg.norm(last - first), count)}
    columns |= dict(zip("xyz", points.T, strict=False))
    fields = {}
    for name in source.names:
        if name != "error":  # a cell's share of the error is no value at a point
            values = source.at(name, located, full=True)
            columns |= _components(name, values, dim)
            fields[name] = values[:, :dim, :dim] if QUANTITIES[name].is_tensor else values
    return Line(domain.comm, columns, fields)


def _components(name: str, values: Floats, dim: int) -> dict[str, Floats]:
    """A field's columns. A symmetric tensor has each entry once, and in 2D it has zz too."""
    if values.ndim == 1:
        return {name: values}
    if name == "principal_stresses":
        return {f"principal_stress_{k + 1}": values[:, k] for k in range(3)}
    indices = list(np.ndindex(values.shape[1:]))
    if QUANTITIES[name].is_tensor:
        pairs = [(0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)][: 2 * dim]
        indices = [(*pair, *rest) for pair in pairs for rest in np.ndindex(values.shape[3:])]
    return {f"{name}_{''.join('xyz'[i] for i in index)}": values[:, *index] for index in indices}

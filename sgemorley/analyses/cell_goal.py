"""The goal of an adaptive solve that is to get a cell's tensors right."""

from typing import Any, NamedTuple

import numpy as np

from sgemorley.analyses.cell import Cell
from sgemorley.analyses.cell_errors import CellErrors
from sgemorley.analyses.energy_goals import ConfirmedGoal
from sgemorley.arrays import Floats
from sgemorley.laws.tensors import as_matrix
from sgemorley.model.model import Model


class CellRecord(NamedTuple):
    """What `homogenize` tells an adaptive solve beside the cell.

    Attributes:
        size, unknowns: The number of unknowns, with and without the held ones.
    """

    model: Model
    size: int
    unknowns: int
    order: int
    errors: CellErrors

    @property
    def kind(self) -> str:
        """What tensors the cell has, in words."""
        phases = "an elastic" if self.model.electrodes is None else "a dielectric"
        return f"{phases} cell of order {self.order}"


class CellGoal(ConfirmedGoal):
    """The goal of a small relative error in each of a cell's tensors.

    G and D have no estimate of their own, but their changes from mesh to mesh count.
    """

    _axes: Floats | None = None  # the first mesh's principal strains, on which all are compared

    def estimate(self, cell: Cell, record: CellRecord) -> float:
        """The largest error of the latest tensors."""
        model = record.model
        errors = record.errors
        C = as_matrix(np.pad(cell.C, (0, 3 - model.dim)), 4, model.dim)
        if self._axes is None:
            self._axes = np.linalg.eigh(C)[1]
        C = self._axes.T @ C @ self._axes
        roots = np.sqrt(C.diagonal())
        parts: list[tuple[Floats, Any]] = [(C, np.outer(roots, roots))]
        if model.electrodes is not None:
            parts.append((cell.permittivity, np.abs(cell.permittivity).max() or 1.0))
            parts.append((cell.piezo, errors.piezo_size or 1.0))
        if record.order == 2:
            length = np.linalg.norm(model.geometry.lattice, axis=1).max() / np.sqrt(12)
            for tensor, power in ((cell.G, 1), (cell.D, 2)):
                parts.append(
                    (tensor, max(np.abs(cell.C).max() * length**power, np.abs(tensor).max()))
                )
        values = np.concatenate([tensor.ravel() for tensor, _ in parts])
        scales = np.concatenate([np.full(tensor.shape, size).ravel() for tensor, size in parts])
        return self._judge(model.geometry, values, scales, *errors.shares)

"""The values of one solution's fields by name: in cells, at points, and as Functions."""

from typing import Any

import numpy as np
from dolfinx import fem

from sgemorley.arrays import Floats, Ints, Mask
from sgemorley.mesh.fields import as_function, lagrange_basis, lagrange_points
from sgemorley.mesh.points import LocatedPoints
from sgemorley.parallel import errors_on_every_rank, require_same
from sgemorley.results.body import Body
from sgemorley.results.quantities import QUANTITIES
from sgemorley.results.total_stress import doubtful_cells, warn_if_doubtful
from sgemorley.schemes.interface import Fields


class FieldValues:
    """Looks fields up in `QUANTITIES`, and keeps those that take work.

    In all methods, `full` gives the tensors of a plane body three rows and columns.

    Attributes:
        names: The fields that this solution has.
    """

    def __init__(self, body: Body, fields: Fields):
        self.body = body
        self._fields = fields
        self._computed: dict[str, Floats] = {}
        self._is_doubtful: Mask | None = None
        self.names = [
            name for name, own in QUANTITIES.items() if fields.electric or not own.is_electric
        ]
        if fields.is_finite or fields.is_prestressed:
            self.names.remove("total_stress")

    def require_unturned(self, subject: str) -> None:
        """Raise ValueError if the equations of equilibrium count the body's rotations."""
        if self._fields.is_finite or self._fields.is_prestressed:
            kind = (
                "at finite strain" if self._fields.is_finite else "for a motion under a prestress"
            )
            raise ValueError(
                f"{subject} is not defined {kind}, since it takes the undeformed body to be in "
                "equilibrium. The reactions and the stress are."
            )

    def require_known(self, field: Any) -> None:
        """Raise ValueError unless all ranks name the same field."""
        comm = self.body.domain.comm
        choices = f"Choose from {', '.join(self.names)}."
        with errors_on_every_rank(comm):
            if not isinstance(field, str):
                raise ValueError(
                    f"The field must be a name, not {type(field).__name__}. {choices} To see a UFL "
                    "expression, interpolate it into a Function and write that with dolfinx.io."
                )
        require_same(comm, field, "The fields")
        if field not in QUANTITIES:
            raise ValueError(f"Unknown field {field!r}. {choices}")

    def in_cells(self, name: str, full: bool = False, cells: Any = slice(None)) -> Floats:
        """The values at some cells' Lagrange points, before the quantity's `finish`."""
        quantity = QUANTITIES[name]
        if name == "total_stress":
            self.require_unturned(name)
        if name not in self.names:
            raise ValueError(f"There is no {name.replace('_', ' ')}: no material is a Dielectric.")
        if quantity.read is not None:
            values = quantity.read(self._fields, cells)
        else:
            assert quantity.compute is not None
            if name not in self._computed:
                self._computed[name] = quantity.compute(self.body, self._fields)
            values = self._computed[name][cells]
        dim = self.body.domain.dim
        return values[:, :, :dim, :dim] if quantity.is_tensor and not full else values

    def warn_if_doubtful(self, name: str, cells: Ints | None = None) -> None:
        """Warn if a field is the total stress, and is doubtful in some owned cells or in all."""
        if name != "total_stress":
            return
        geometry = self.body.domain.geometry
        if self._is_doubtful is None:
            values = self.in_cells(name, full=True)
            self._is_doubtful = doubtful_cells(self.body, self._fields, values)
        cells = np.arange(geometry.num_owned) if cells is None else cells
        warn_if_doubtful(geometry, self._is_doubtful, cells)

    def on_solved_shape(self, values: Floats) -> Floats:
        """A quadratic field's values in all cells, with each edge's middle moved by its step."""
        geometry = self.body.domain.geometry
        shape = self.body.solved_shape
        if not shape.is_curved:
            return values
        bent = np.flatnonzero(shape.steps.any(axis=(1, 2)))
        points = lagrange_points(geometry.dim, 2)
        moved = points + shape.shifts(bent, points) @ geometry.gradients[bent].swapaxes(1, 2)
        basis = lagrange_basis(2, moved.reshape(-1, geometry.dim + 1))
        result = np.array(values)
        # c: cell, p: point, k: basis function.
        basis = basis.reshape(len(bent), len(points), len(points))
        result[bent] = np.einsum("cpk,ck...->cp...", basis, values[bent])
        return result

    def located(self, points: Any, outside: Any) -> LocatedPoints:
        """Find the user's points. `outside` is "error" or "nan"."""
        domain = self.body.domain
        with errors_on_every_rank(domain.comm):
            if not (isinstance(outside, str) and outside in ("error", "nan")):
                raise ValueError(f'outside must be "error" or "nan", not {outside!r}.')
        require_same(domain.comm, outside, "The values of outside")
        points = domain.points(points)
        shapes = (self.body.shape, self.body.solved_shape)
        return LocatedPoints(domain.geometry, points, *shapes, may_miss=outside == "nan")

    def at(self, name: str, located: LocatedPoints, full: bool = False) -> Floats:
        """The values at some points, with NaN where there is none."""
        quantity = QUANTITIES[name]
        if quantity.is_electric and self.body.dielectrics is not None:
            located = self.body.dielectrics.restricted(located, name == "potential")
        basis = lagrange_basis(quantity.degree, located.barycentric)
        values = self.in_cells(name, full, located.cells)
        self.warn_if_doubtful(name, located.cells)
        # n: point, k: basis function.
        result = quantity.finish(located.average(np.einsum("nk,nk...->n...", basis, values)))
        result[~located.is_found] = np.nan
        return result

    def function(self, name: str, full: bool = False) -> fem.Function:
        """A new DOLFINx Function with the values."""
        quantity = QUANTITIES[name]
        values = quantity.finish(self.in_cells(name, full))
        self.warn_if_doubtful(name)
        return as_function(self.body.domain.geometry, quantity.degree, values, name)

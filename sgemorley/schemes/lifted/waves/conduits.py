"""The directions in which each ungrounded dielectric of a cell is endless.

Such a *conduit*, as a ceramic strip in an elastic matrix, feels only the phase along itself. If
that is tiny, its potential is nearly a constant, however large the phase across it may be.
"""

from collections.abc import Callable
from itertools import product

import numpy as np

from sgemorley.arrays import Floats, Ints
from sgemorley.model.model import Model
from sgemorley.parallel import total

_INSULATING = 1e-6  # of a dielectric's own permittivity, below which it has none in a direction
_FURTHEST = 3  # lattice vectors, within which a conduit is taken to repeat
_ACROSS = 1e-10  # of the largest phase. A smaller one along a conduit is the round-off of zero.


class Conduits:
    """The lattice's shifts along each conduit.

    Args:
        flux: Takes the field at the owned cells' vertices, (cells, d + 1, d). Returns the moments
            of κE, once the periodic potential has relaxed that field.
        plain_flux: Returns the moments of κE for the field as it is given.
    """

    def __init__(
        self, model: Model, flux: Callable[[Floats], Floats], plain_flux: Callable[[Floats], Floats]
    ):
        electrodes = model.electrodes
        assert electrodes is not None
        lattice = model.geometry.lattice
        owned = slice(model.geometry.num_owned)
        has_field = model.materials.dielectric[owned]
        circuits = electrodes.circuits[electrodes.nodes.of_cells[owned, 0]]
        shape = (len(circuits), model.dim + 1, model.dim)

        def permittivities(moments: Callable[[Floats], Floats]) -> Floats:
            """∫ D over each circuit, for each unit field, (circuits, d, d)."""
            columns = [moments(np.broadcast_to(field, shape)) for field in np.eye(model.dim)]
            sums = np.zeros((len(electrodes.is_loose), model.dim, model.dim))
            np.add.at(sums, circuits[has_field], np.stack(columns, axis=-1).sum(axis=1)[has_field])
            return total(model.comm, sums)[electrodes.is_loose]

        steps = range(-_FURTHEST, _FURTHEST + 1)
        shifts = np.array(list(product(steps, repeat=len(lattice))))
        shifts = shifts[np.gcd.reduce(np.abs(shifts), axis=1) == 1]
        directions = shifts @ lattice
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        self._shifts: list[Ints] = []
        for effective, own in zip(permittivities(flux), permittivities(plain_flux), strict=True):
            values, axes = np.linalg.eigh(effective)
            blocked = axes[:, values < _INSULATING * np.trace(own)]
            is_along = np.linalg.norm(directions @ blocked, axis=1) < 1e-3
            if is_along.any():
                self._shifts.append(shifts[is_along])

    def least_phase(self, angles: Floats) -> float:
        """The least phase from cell to cell along any conduit, apart from zero, or else inf."""
        phases = []
        for shifts in self._shifts:
            turns = np.abs(np.angle(np.exp(1j * (shifts @ angles))))
            phases.append(float((turns / np.abs(shifts).sum(axis=1)).max()))
        zero = _ACROSS * np.abs(angles).max()
        return min((phase for phase in phases if phase > zero), default=np.inf)

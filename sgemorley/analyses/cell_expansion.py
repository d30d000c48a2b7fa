"""The mean strain of a free cell whose phases expand. The cell is held, and then released."""

import warnings
from typing import NamedTuple

import numpy as np

from sgemorley.analyses.cell_errors import mean_electric_sizes
from sgemorley.analyses.cell_problems import Case, solved_case
from sgemorley.analyses.unit_cell import UnitCell
from sgemorley.arrays import Floats
from sgemorley.model.model import Model
from sgemorley.parallel import format_point, largest
from sgemorley.schemes.lifted.system import LiftedSystem
from sgemorley.solver.driver import Driver
from sgemorley.solver.linear import LinearSolver

_ACROSS = np.array([[0, 0, 1], [0, 0, 1], [1, 1, 0]], dtype=bool)  # the entries xz and yz
_ROUND_OFF = 1e-9  # of the largest entry of the eigenstrain
_NOTICEABLE = 0.01
# An electric displacement below these shares of the phases' own p α and f α/a is the solve's error.
_OF_PIEZO = 1e-6
_OF_FLEXO = 1e-3


class _Range(NamedTuple):
    """The least and the largest value of each entry of the eigenstrain, (3, 3)."""

    low: Floats
    high: Floats

    @property
    def size(self) -> float:
        return float(np.abs(self).max())

    @property
    def varies(self) -> np.ndarray:
        return self.high - self.low > _ROUND_OFF * self.size


def free_strain(unit: UnitCell, alpha: object, compliance: Floats, piezo: Floats | None) -> Floats:
    """The mean strain without mean stress or field, (3, 3).

    Args:
        alpha: The phases' eigenstrain.
        compliance, piezo: The cell's effective tensors, (3,) * 4 and (d, 3, 3).
    """
    discretization = unit.discretization(eigenstrain=0 if alpha is None else alpha)
    model = discretization.model
    given = _range_of_eigenstrain(model)
    volume = abs(np.linalg.det(unit.lattice))
    is_prism = unit.dim == 2 and not unit.plane_stress
    if is_prism and given.varies[_ACROSS].any():
        raise ValueError(
            "A 2D cell has no expansion for an alpha whose xz or yz entry differs from place to "
            "place, because its section would warp. Set those entries to zero, or homogenize a 3D "
            "cell. One layer of tetrahedra is enough."
        )
    # A prism takes a uniform shear across its section without any stress.
    shear = np.where(_ACROSS & is_prism, given.high, 0)

    def hold(system: LiftedSystem, linear: LinearSolver) -> tuple[Case, Floats]:
        held = solved_case(system, linear, discretization.loading(0, []), volume)
        if not shear.any():
            return held, held.stress
        sheared = solved_case(system, linear, discretization.uniform_loading(shear), volume)
        return held, held.stress + sheared.stress

    held, stress = unit.run(Driver(discretization), hold)[0]
    if is_prism:
        stress = np.where(_ACROSS, 0, stress)  # the compliance has only stand-ins for these
    strain = shear - np.tensordot(compliance, stress, 2)
    if piezo is not None:
        _, own_piezo, own_flexo = mean_electric_sizes(model, volume)
        noise = _OF_PIEZO * own_piezo + _OF_FLEXO * own_flexo / volume ** (1 / unit.dim)
        _warn_of_pyroelectricity(held.flux, np.tensordot(piezo, strain, 2), noise * given.size)
    return strain


def _range_of_eigenstrain(model: Model) -> _Range:
    assert model.eigenstrain is not None
    entries = model.eigenstrain.at_vertices().reshape(-1, 9).T
    low = [-largest(model.comm, -entry) for entry in entries]
    high = [largest(model.comm, entry) for entry in entries]
    return _Range(np.reshape(low, (3, 3)), np.reshape(high, (3, 3)))


def _warn_of_pyroelectricity(held: Floats, of_strain: Floats, noise: float) -> None:
    """Warn if the held cell's mean D is noticeable beside the D that its free strain makes."""
    if np.linalg.norm(held) > _NOTICEABLE * np.linalg.norm(of_strain) + noise:
        warnings.warn(
            "The cell is pyroelectric: with no mean strain or field, this expansion gives it the "
            f"mean electric displacement {format_point(held)}. Its law() lacks that term, so with "
            "this eigenstrain it gets charges and open-circuit voltages wrong. Solve on the "
            "phases themselves for those.",
            stacklevel=4,
        )

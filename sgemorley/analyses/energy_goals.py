"""The goals of an adaptive solve that follow from the energy: a stiffness, or frequencies."""

import math
from typing import NamedTuple

import numpy as np

from sgemorley.analyses.goals import REDUCTION
from sgemorley.analyses.trials import Spectrum
from sgemorley.arrays import Floats
from sgemorley.mesh.fields import lagrange_basis, vertex_means
from sgemorley.mesh.geometry import Geometry
from sgemorley.mesh.quadrature import simplex_rule
from sgemorley.model.model import Model
from sgemorley.parallel import format_point, sum_into, total
from sgemorley.results.energy_error import EnergyError
from sgemorley.results.quantities import top_point
from sgemorley.results.sizing import size_ratios
from sgemorley.results.solution import Solution, contents_of

_AIM = 0.65  # times the tolerance. A near miss would cost a whole further solve.
_SAFETY = 1.25  # on the error that follows from the change between two meshes
_DISTINCT = 2.0  # two meshes say something of each other if their estimates differ by this factor
_UNCONFIRMED = 4.0  # the factor on an estimate that no such mesh has borne out
_LEAST_REDUCTION = 3.0  # what a step aims at, at least, in order to get such a mesh
_DENSITY = 2.0  # the weight of the mass's error. Means at the boundary show half of a slope.


class _Record(NamedTuple):
    values: Floats
    error: float


class ConfirmedGoal:
    """The goal of a small relative error in some numbers, judged by two witnesses.

    One is the sum η of the cells' errors. The other is the change Δ since a mesh whose η was r
    times as large. If the error falls with the square of the cells' size, and η with its power 2p,
    then the error that is left is Δ / (r^(1/p) - 1). The larger of the two counts. If it is the
    second, then η misses something, and is raised by the same factor on the next mesh too.

    Attributes:
        obstacle: Why refinement cannot meet the goal, once that is known.
        trusts_latest: Whether the latest solution is the best, whatever the earlier estimates.
    """

    obstacle: str | None = None
    trusts_latest = True

    def __init__(self, tolerance: float):
        self._tolerance = tolerance
        self._records: list[_Record] = []
        self._shortfall = 1.0

    def size_ratios(self, most_cells: float, coarsest: float) -> Floats:
        """New sizes over old ones at the vertices of the latest mesh's owned cells."""
        geometry = self._geometry
        # Equal steps from here, so that the last is a long one and all before it are cheap.
        needed = max(self._doubt / (_AIM * self._tolerance), self._least_reduction)
        longest = max(REDUCTION[geometry.dim] ** self._order, self._least_reduction)
        reduction = needed ** (1 / math.ceil(math.log(needed, longest)))
        target = math.sqrt(self._records[-1].error / reduction)
        errors = np.sqrt(self._errors)
        return size_ratios(geometry, errors, target, most_cells, coarsest, self._orders)

    def _judge(
        self, geometry: Geometry, values: Floats, scales: Floats, errors: Floats, orders: Floats
    ) -> float:
        """The error of the latest values, relative to their scales, given that of each cell."""
        self._geometry = geometry
        self._errors = errors
        self._orders = orders
        error, weighted = total(geometry.comm, [errors.sum(), errors @ orders])
        self._order = weighted / error
        earlier = [record for record in self._records if record.error > _DISTINCT * error]
        self._records.append(_Record(values, error))
        if not earlier:
            self._doubt = error * self._shortfall
            self._least_reduction = _LEAST_REDUCTION
            changes = [np.max(np.abs(values - record.values) / scales) for record in self._records]
            return float(max(_UNCONFIRMED * error, self._doubt, *changes))
        change = np.max(np.abs(values - earlier[-1].values) / scales)
        left = _SAFETY * change / ((earlier[-1].error / error) ** (1 / self._order) - 1)
        self._doubt = float(max(self._shortfall * error, left))
        self._shortfall = max(left / error, 1.0)
        self._least_reduction = 1 / _AIM
        return self._doubt


class EnergyGoal(ConfirmedGoal):
    """The goal of a small relative error of the stored energy, and so of the stiffness."""

    def estimate(self, model: Model, solution: Solution) -> float:
        """The error of the latest solution."""
        error = EnergyError(*contents_of(solution))
        if math.isinf(error.estimate):
            self.obstacle = (
                f"the energy is infinite near {_infinite_point(model.geometry, error)}: a point "
                "load, a line load or a pin acts where no length bounds the strain, so the "
                "stiffness depends on the mesh. Spread the force over a part of the boundary, or "
                "give the material a length iota."
            )
            return math.inf
        values = np.array([solution.strain_energy.total])
        scales = np.array([error.scale])
        return self._judge(model.geometry, values, scales, error.cells, error.orders)


class FrequencyGoal(ConfirmedGoal):
    """The goal of a small relative error in each of the lowest frequencies.

    ω² is a mode's stiffness over its mass, so ω has half of their errors. A spare mode counts too,
    as far as its error could bring it down among the wanted ones.
    """

    def estimate(self, spectrum: Spectrum) -> float:
        """The largest error of the latest frequencies."""
        if spectrum.wanted == 0:  # rigid modes are exact
            return 0.0
        model = spectrum.model
        geometry = model.geometry
        wanted = spectrum.frequencies[: spectrum.wanted]
        gaps = np.maximum(1 - wanted[-1] / spectrum.frequencies, 0)
        errors = np.zeros(geometry.num_owned)
        of_orders = np.zeros(geometry.num_owned)
        doubts = []
        for shape, gap in zip(spectrum.shapes, gaps, strict=True):
            error = EnergyError(*contents_of(shape))
            if math.isinf(error.estimate) and gap == 0:
                self.obstacle = (
                    f"the pin near {_infinite_point(geometry, error)} holds a material in which no "
                    "length bounds the strain, so the frequencies keep falling as the cells there "
                    "shrink. Hold a part of the boundary, or give the material a length iota."
                )
                return math.inf
            finite = np.where(np.isinf(error.cells), 0, error.cells)
            of_mass = _mass_errors(model, shape)
            whole = float(total(model.comm, np.sum(finite + of_mass)))
            doubts.append(max(whole / 2 - gap / _UNCONFIRMED, 0))
            # The worst modes decide where the mesh is refined.
            weight = doubts[-1] ** 2 / whole
            errors += weight * (finite + of_mass)
            of_orders += weight * (finite * error.orders + of_mass)
        orders = np.clip(of_orders / np.maximum(errors, np.finfo(float).tiny), 1, 2)
        errors *= max(doubts) / np.sum(np.square(doubts))
        return self._judge(geometry, wanted, wanted, errors, orders)


def _mass_errors(model: Model, mode: Solution) -> Floats:
    """|∫ (ρ - ρ̄) |u|²| over each owned cell, since a graded density counts by its mean ρ̄."""
    geometry = model.geometry
    owned = slice(geometry.num_owned)
    means = model.materials.density[:, None].repeat(model.dim + 1, axis=1)
    smooth = vertex_means(geometry, means, model.zones)[owned]
    points, weights = simplex_rule(model.dim, 3)
    variation = (smooth - smooth.mean(axis=1, keepdims=True)) @ points.T
    u = lagrange_basis(2, points) @ contents_of(mode)[1].displacement[owned]
    missed = (variation * np.sum(u**2, axis=2)) @ weights
    return _DENSITY * geometry.volumes[owned] * np.abs(missed)


def _infinite_point(geometry: Geometry, error: EnergyError) -> str:
    """The vertex that has the largest share of cells with an infinite error around it."""
    vertices = geometry.vertices[: geometry.num_owned]
    shares = sum_into(geometry.vertex_map, vertices[np.isinf(error.cells)], 1.0)
    shares /= np.maximum(sum_into(geometry.vertex_map, vertices, 1.0), 1)
    return format_point(top_point(geometry, shares[vertices], geometry.corners[: len(vertices)]))

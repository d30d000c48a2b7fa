"""What an adaptive solve is to get right: the stress field, or its peak."""

import math
from typing import NamedTuple

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.mesh.points import LocatedPoints
from sgemorley.model.model import Model
from sgemorley.parallel import format_point, largest
from sgemorley.results.peak import PeakError
from sgemorley.results.sizing import size_ratios
from sgemorley.results.solution import Solution, contents_of, errors_of

AIM = 0.8  # times the tolerance. A near miss would cost a whole further solve.
REDUCTION = {2: 4.0, 3: 2.2}  # the most that one step aims at. It takes 3 to 4 times the cells.
_CUTTING = 0.6  # a ratio of sizes that is sure to have a cell cut
# A peak is infinite if the cells at it shrink by this factor, twice, and it keeps growing.
_SHRINKING = 3.0
_AS_FAST = 0.7  # the second growth over the first, which shows that the peak does not settle


class FieldGoal:
    """The goal of a small relative L² error of the stress.

    Attributes:
        obstacle: Why refinement cannot meet the goal, once that is known.
        trusts_latest: Whether the latest solution is the best, whatever the earlier estimates.
    """

    obstacle: str | None = None
    trusts_latest = False

    def __init__(self, tolerance: float):
        self._tolerance = tolerance
        self._field_tolerance = tolerance

    def estimate(self, model: Model, solution: Solution) -> float:
        """The error of the latest solution."""
        self._error = solution.estimate().stress
        self._errors = errors_of(solution)
        self._geometry = model.geometry
        return self._error

    def size_ratios(self, most_cells: float, coarsest: float) -> Floats:
        """New sizes over old ones at the vertices of the latest mesh's owned cells."""
        geometry = self._geometry
        # Equal steps from here, so that the last is a long one and all before it are cheap.
        needed = max(self._error / (AIM * self._field_tolerance), 1 + 1e-9)
        reduction = needed ** (1 / math.ceil(math.log(needed, REDUCTION[geometry.dim])))
        errors = self._errors[: geometry.num_owned]
        return size_ratios(geometry, errors, self._error / reduction, most_cells, coarsest)


class _Peak(NamedTuple):
    value: float
    point: Floats
    size: float  # of the cells there


class PeakGoal(FieldGoal):
    """The goal of a small relative error of the largest von Mises stress.

    Errors far away shift the peak too, so the whole field has a tolerance as well.
    """

    def __init__(self, tolerance: float):
        super().__init__(tolerance)
        self._peaks: list[_Peak] = []

    def estimate(self, model: Model, solution: Solution) -> float:
        self._local = PeakError(*contents_of(solution))
        top = solution.maximum("von_mises")
        cells = LocatedPoints(model.geometry, top.point).cells
        size = largest(model.comm, model.geometry.diameters[cells])
        self._peaks.append(_Peak(top.value, top.point, size))
        if not model.materials.bounds_strain(cells) and self._keeps_growing():
            point = self._local.roughest_point()
            self.obstacle = (
                f"the peak stress is infinite at {format_point(point)}: it grows without bound "
                "as the cells there shrink. That happens at a sharp corner, a crack, a point load "
                "or the end of a support, where no length bounds the strain. Round the corner, "
                "give the material a length iota, or judge the stress at a distance. If the part "
                "is smooth there, the first mesh has too few facets to show it."
            )
        share = self._local.far_share
        self._field_tolerance = self._tolerance / share
        return max(share * super().estimate(model, solution), self._local.estimate)

    def size_ratios(self, most_cells: float, coarsest: float) -> Floats:
        reduction = REDUCTION[self._geometry.dim] ** 2
        target = max(AIM * self._tolerance, self._local.estimate / reduction)
        near_peak = self._local.size_ratios(target)
        far: Floats | float = 1.0
        if self._error > self._field_tolerance:
            far = super().size_ratios(most_cells, coarsest)
        ratios = np.minimum(near_peak, far)
        if self._local.far_share < 1 and coarsest == 1:
            # A subdivided mesh meets a weak wish by cutting all cells, so make the worst stand out.
            strongest = min(-largest(self._geometry.comm, -ratios.mean(axis=1)), 1 - 1e-9)
            ratios = ratios ** max(math.log(_CUTTING, strongest), 1)
        return ratios

    def _keeps_growing(self) -> bool:
        """Whether the peak has grown at one place, at least as the logarithm of the cell size."""
        chosen = [self._peaks[-1]]
        for peak in reversed(self._peaks):
            is_near = np.linalg.norm(peak.point - chosen[0].point) <= peak.size
            if is_near and peak.size > _SHRINKING * chosen[-1].size:
                chosen.append(peak)
        if len(chosen) < 3:
            return False
        values, sizes = np.array([(peak.value, peak.size) for peak in chosen[:3]]).T
        late, early = -np.diff(values) / np.diff(np.log(sizes))
        return bool(late > _AS_FAST * early > self._tolerance * values[0] / 4)

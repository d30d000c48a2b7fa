"""Band gaps, and where a path needs more wave vectors to be sure of them.

Two bands that cross between the wave vectors would otherwise seem to leave a gap.
"""

from typing import NamedTuple

import numpy as np

from sgemorley.arrays import Floats

_NARROWEST = 5e-3  # of its frequency. The mesh alone can part two bands that touch by less.
_EDGE = 2e-3  # of its frequency, to which a gap's edge is sought
_INTRUSION = 1e-2  # of its frequency, by which a band must enter a gap to count as inside it
_TRIED = np.array([0.1, 0.3, 0.5, 0.7, 0.9])[:, None]  # places within each step


class Gap(NamedTuple):
    """Frequencies between which no band lies."""

    low: float
    high: float


def gaps_above_bands(frequencies: Floats) -> dict[int, Gap]:
    """Each gap, by the number of the band below it."""
    tops = frequencies.max(axis=0)[:-1]
    bottoms = frequencies.min(axis=0)[1:]
    return {
        int(band): Gap(float(tops[band]), float(bottoms[band]))
        for band in np.flatnonzero(bottoms - tops > _NARROWEST * bottoms)
    }


def narrowed_gap(frequencies: Floats, further: Floats) -> Gap | None:
    """The first gap of the bands into which the frequencies at one further wave vector reach."""
    for band, gap in gaps_above_bands(frequencies).items():
        rises = further[band] > (1 + _INTRUSION) * gap.low
        falls = further[band + 1] < (1 - _INTRUSION) * gap.high
        if rises or falls:
            return gap
    return None


def doubtful_middles(places: Floats, frequencies: Floats, corners: Floats) -> Floats:
    """The middles of the steps within which a band may reach into a gap.

    Args:
        places: Where the wave vectors lie along the path, in rising order.
        frequencies: The bands at those places.
        corners: The places at which the path turns or ends.
    """
    is_doubtful = np.zeros(len(places) - 1, dtype=bool)
    for band, (low, high) in gaps_above_bands(frequencies).items():
        is_doubtful |= _peaks(places, frequencies[:, band], corners) > (1 + _EDGE) * low
        is_doubtful |= -_peaks(places, -frequencies[:, band + 1], corners) < (1 - _EDGE) * high
    return (places[:-1] + places[1:])[is_doubtful] / 2


def _peaks(places: Floats, values: Floats, corners: Floats) -> Floats:
    """How high a curve may rise in each step: a peak stays below the lines of the steps beside."""
    steps = np.diff(places)
    slopes = np.diff(values) / steps
    is_corner = np.isin(places, corners)
    before = np.where(is_corner[:-1], np.inf, np.roll(slopes, 1))
    after = np.where(is_corner[1:], -np.inf, np.roll(slopes, -1))
    from_start = values[:-1] + before * steps * _TRIED
    from_end = values[1:] - after * steps * (1 - _TRIED)
    return np.minimum(from_start, from_end).max(axis=0)

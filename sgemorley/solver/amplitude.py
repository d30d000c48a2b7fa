"""The user's function of time that multiplies the loads."""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.parallel import errors_on_every_rank, require_same
from sgemorley.solver import tuning


class Amplitude:
    """A checked function, with its values at many times up to an end. None is a step to one."""

    def __init__(self, comm: MPI.Comm, function: Callable[[float], float] | None, end: float):
        self._comm = comm
        self._function = (lambda _: 1.0) if function is None else function
        self._times = np.linspace(0, end, tuning.AMPLITUDE_SAMPLES)
        with errors_on_every_rank(comm):
            if not callable(self._function):
                raise ValueError(
                    f"amplitude must be a function of the time, such as np.sin, not {function!r}."
                )
            self._samples = np.array([self._checked(time) for time in self._times])
        require_same(comm, self._samples.tobytes(), "The amplitudes")
        self._peak = np.abs(self._samples).max()
        self._range = min(np.ptp(self._samples), self._peak)
        self.start_from(0.0, is_travel=False)

    def start_from(self, before: float, is_travel: bool) -> None:
        """Find what drives the body, for `is_straight` and `share_so_far`.

        Args:
            before: The amplitude before the time zero.
            is_travel: Whether the amplitude moves the body rigidly, so its acceleration drives it.
        """
        self._accelerations = None
        sizes = np.abs(self._samples)
        if is_travel:
            differences = np.diff(self._samples, 2, prepend=before)
            self._accelerations = np.append(differences, differences[-1])
            sizes = np.abs(self._accelerations)
        # A brief peak and a long, low tail each promise less of a response than they seem to.
        so_far = (np.maximum.accumulate(sizes), np.cumsum(sizes))
        self._shares = np.maximum(*(own / (own[-1] or 1) for own in so_far))

    def __call__(self, time: float) -> float:
        with errors_on_every_rank(self._comm):
            value = self._checked(time)
        return float(self._comm.bcast(value))

    def is_straight(self, start: float, end: float) -> bool:
        """Whether the samples between two times lie near the chord, so that a step misses none."""
        inside = slice(
            np.searchsorted(self._times, start, "right"), np.searchsorted(self._times, end)
        )
        if inside.stop - inside.start < 2:
            return True
        chord = np.interp(self._times[inside], (start, end), (self(start), self(end)))
        misfit = np.abs(self._samples[inside] - chord).max()
        noise = tuning.AMPLITUDE_NOISE * self._peak
        if misfit > tuning.AMPLITUDE_MISFIT * self._range + noise:
            return False
        if self._accelerations is None:
            return True
        own = self._accelerations[inside]
        misfit = np.abs(own - np.linspace(own[0], own[-1], len(own))).max()
        return bool(misfit <= tuning.AMPLITUDE_MISFIT * np.abs(self._accelerations).max() + noise)

    def share_so_far(self, time: float) -> float:
        """About the response up to a time, over the largest response that is still to come."""
        following = min(np.searchsorted(self._times, time), len(self._times) - 1)
        return float(self._shares[following]) or 1.0

    def bandwidth(self) -> float:
        """The angular frequency below which the function has most of its power."""
        if self._times[-1] == 0 or self._peak == 0:
            return 0.0
        # Its mirror image continues the function without a jump.
        mirrored: Floats = np.append(self._samples, self._samples[-2:0:-1]) / self._peak
        power = np.cumsum(np.abs(np.fft.rfft(mirrored)) ** 2)
        return float(
            np.pi * np.searchsorted(power, tuning.MOST_POWER * power[-1]) / self._times[-1]
        )

    def _checked(self, time: float) -> float:
        given: Any = self._function(float(time))
        value = np.asarray(given)
        if value.size != 1 or value.dtype.kind not in "biuf" or not np.isfinite(value).all():
            raise ValueError(
                f"amplitude must give one finite, real number, but at the time {time:.6g} it gives "
                f"{given!r}."
            )
        return float(value.item())

"""The limits of the reader's process: on what a file may claim or inflate to, and on its life."""

import ctypes
import math
import os
import resource
import signal
import sys
from contextlib import suppress
from pathlib import Path

# Real meshes compress by a factor of 3 to 20.
_FREE_BYTES = 100e6
_RATIO = 200
LIMIT = f"the limit of {_FREE_BYTES / 1e6:.0f} MB plus {_RATIO} times its size on disk"


class Budget:
    """Adds up the files that make a mesh, and the arrays that they announce.

    A damaged file can mislead a library in ways that no header shows. So the process is also held
    to memory and time in proportion to those two sums.
    """

    def __init__(self) -> None:
        self._sizes: dict[Path, int] = {}
        self._claimed = 0.0
        self._base = math.inf
        with suppress(OSError):
            pages = int(Path("/proc/self/statm").read_text().split()[0])
            self._base = pages * os.sysconf("SC_PAGE_SIZE")

    def count(self, path: Path) -> None:
        """Add a file's size."""
        if path.exists() and not path.is_file():
            raise ValueError(f"{path} is not a regular file")
        self._sizes[path.resolve()] = path.stat().st_size
        self.claim(0)

    def claim(self, numbers: float) -> None:
        """Announce so many more numbers, before they are allocated."""
        self._claimed += 8 * max(numbers, 0)
        size = sum(self._sizes.values())
        if self._claimed > _FREE_BYTES + _RATIO * size:
            raise ValueError(f"it claims {self._claimed / 1e6:,.0f} MB of data, beyond {LIMIT}")
        work = max(size, self._claimed)
        _limit(resource.RLIMIT_AS, self._base + 300e6 + 100 * work)
        _limit(resource.RLIMIT_CPU, 10 + 5e-6 * work)


def end_with_parent() -> None:
    """Have the system kill this process when its parent ends."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(1, signal.SIGKILL)  # PR_SET_PDEATHSIG


def _limit(kind: int, value: float) -> None:
    hard = resource.getrlimit(kind)[1]
    with suppress(ValueError, OverflowError, OSError):  # a lower limit stands, or there is none
        resource.setrlimit(kind, (int(value), hard))

"""The limit on what a file may claim or inflate to. Only the reader's own process may use it."""

import math
import os
import resource
from contextlib import suppress
from pathlib import Path

# Real meshes compress by a factor of 3 to 20.
_FREE_BYTES, _RATIO = 100e6, 200
LIMIT = f"the limit of {_FREE_BYTES / 1e6:.0f} MB plus {_RATIO} times its size on disk"


class Budget:
    """Adds up the files that make a mesh, and the arrays that they announce.

    A damaged file can mislead a library in ways that no header shows. So the process is also held
    to memory and time in proportion to those two sums.
    """

    def __init__(self) -> None:
        self._sizes: dict[Path, int] = {}
        self._claimed, self._base = 0.0, math.inf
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


def _limit(kind: int, value: float) -> None:
    hard = resource.getrlimit(kind)[1]
    with suppress(ValueError, OverflowError, OSError):  # a lower limit stands, or there is none
        resource.setrlimit(kind, (int(value), hard))

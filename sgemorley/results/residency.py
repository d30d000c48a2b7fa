"""Which results may hold DOLFINx objects, each of which takes MPI communicators.

Only the most recently used results do. An older result keeps its arrays, and makes the objects
again on demand. All ranks use results in the same order, so they agree on which are recent.
"""

import weakref
from collections import defaultdict, deque
from collections.abc import Callable
from typing import Any

from dolfinx import fem
from dolfinx.mesh import Mesh

from sgemorley.mesh.geometry import Geometry

_MOST = 32  # so many results, with all their fields, take a third of MPICH's communicators
_recent: dict[int, deque[weakref.ref["Resident"]]] = defaultdict(deque)


class Resident:
    """The mesh and the Functions of one result."""

    def __init__(self, geometry: Geometry):
        self._geometry = geometry
        self._mesh: Mesh | None = None
        self._functions: dict[str, fem.Function] = {}
        self.wake()

    def __getstate__(self) -> dict[str, Any]:
        return {"_geometry": self._geometry, "_mesh": None, "_functions": {}}

    def wake(self) -> None:
        """Make sure that the geometry has its mesh."""
        if self._mesh is not None:
            return
        self._mesh = self._geometry.handle.revive()
        recent = _recent[self._geometry.comm.py2f()]
        recent.append(weakref.ref(self))
        if len(recent) > _MOST and (oldest := recent.popleft()()) is not None:
            oldest._mesh = None
            oldest._functions = {}

    def function(self, name: str, make: Callable[[], fem.Function]) -> fem.Function:
        """The Function with a name, which `make` builds if the result does not hold it."""
        self.wake()
        if name not in self._functions:
            self._functions[name] = make()
        return self._functions[name]

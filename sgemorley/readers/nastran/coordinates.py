"""Where the nodes of bulk data lie, which may be given in chains of coordinate systems."""

import numpy as np

from sgemorley.arrays import Floats, Ints
from sgemorley.readers.nastran.cards import Card, real
from sgemorley.readers.raw import Labels, rows_by_value

_BASIC = 0


class Nodes:
    """The GRID cards of a deck.

    Attributes:
        labels: Finds a node by its number.
    """

    def __init__(self, grids: list[Card], others: list[Card]):
        """Take the GRID cards, and the GRDSET and CORD cards that say what their numbers mean."""
        default = next((card[2] for card in others if card[0] == "GRDSET"), "") or _BASIC
        self._numbers = np.array([int(card[1]) for card in grids])
        self.labels = Labels(self._numbers)
        self._systems = np.array([int(card[2] or default) for card in grids])
        self._given = np.array([[real(field) for field in card[3:6]] for card in grids])
        self._definitions: dict[int, Card] = {}
        for name, *fields in others:
            if name.startswith("CORD"):
                self._definitions[int(fields[0])] = [name, *fields[1:]]
            if name.startswith("CORD1") and fields[4]:  # such a card may define a second system
                self._definitions[int(fields[4])] = [name, *fields[5:]]
        self._frames: dict[int, tuple[Floats, Floats]] = {}
        self._open: set[int] = set()

    def points(self) -> Floats:
        """All nodes in the basic system."""
        points = self._placed(np.arange(len(self._given)))
        differs = (points != points[self.labels.find(self._numbers)]).any(axis=1)
        if differs.any():
            raise ValueError(f"it puts its GRID {self._numbers[differs][0]} in two places")
        return points

    def find(self, labels: Ints) -> Ints:
        """The position of each node in `points`."""
        found = self.labels.find(labels)
        if (found < 0).any():
            raise ValueError(f"its GRID {labels[found < 0][0]} does not exist")
        return found

    def _placed(self, nodes: Ints) -> Floats:
        points = np.zeros((len(nodes), 3))
        for system, rows in rows_by_value(self._systems[nodes]).items():
            points[rows] = self._in_basic(system, self._given[nodes[rows]])
        return points

    def _in_basic(self, system: int, given: Floats) -> Floats:
        if system == _BASIC:
            return given
        origin, axes = self._frame(system)
        return origin + _rectangular(self._definitions[system][0][-1], given) @ axes

    def _frame(self, system: int) -> tuple[Floats, Floats]:
        """The origin of a system, and its axes as rows.

        A card gives the origin, a point on the z-axis, and a point in the xz-plane.
        """
        if system in self._frames:
            return self._frames[system]
        name, *fields = self._definitions.get(system, [""])
        if name[:5] not in ("CORD1", "CORD2") or system in self._open:
            raise ValueError(
                f"it uses the coordinate system {system}, which no CORD1 or CORD2 card defines "
                "from others. Export the nodes in the basic system"
            )
        self._open.add(system)
        if name.startswith("CORD1"):
            defining = self._placed(self.find(np.array(fields[:3], dtype=np.int64)))
        else:
            given = np.reshape([real(field) for field in fields[1:10]], (3, 3))
            defining = self._in_basic(int(fields[0] or _BASIC), given)
        origin, on_axis, in_plane = defining
        z = on_axis - origin
        y = np.cross(z, in_plane - origin)
        if not y.any():
            raise ValueError(f"the points of its coordinate system {system} lie on one line")
        axes = np.array([np.cross(y, z), y, z])
        self._frames[system] = (origin, axes / np.linalg.norm(axes, axis=1, keepdims=True))
        return self._frames[system]


def _rectangular(kind: str, given: Floats) -> Floats:
    """From (x, y, z) for "R", (r, θ, z) for "C", or (r, θ, φ) for "S", with angles in degrees."""
    if kind == "R":
        return given
    radius = given[:, 0]
    theta, phi = np.radians(given[:, 1:]).T
    if kind == "C":
        return np.column_stack([radius * np.cos(theta), radius * np.sin(theta), given[:, 2]])
    across = radius * np.sin(theta)
    return np.column_stack([across * np.cos(phi), across * np.sin(phi), radius * np.cos(theta)])

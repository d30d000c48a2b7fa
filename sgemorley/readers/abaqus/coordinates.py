"""Where the nodes of a deck lie: local systems, and the places of instances."""

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.readers.abaqus.cards import Card


def node_points(card: Card, given: Floats, system: Card | None) -> Floats:
    """The points of a *NODE card in its part's coordinates, after the last *SYSTEM card."""
    kind = card.choice("SYSTEM", "R", "C")
    if kind is None:
        raise card.error("computes nodes from angles. Give rectangular or cylindrical coordinates")
    if kind == "C":
        radius = given[:, 0]
        angle = np.radians(given[:, 1])
        z = given[:, 2]
        given = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), z])
    if system is None or not system.data.strip():
        return given
    return system.table(6)[0, :3] + given @ _axes(system)


def _axes(system: Card) -> Floats:
    """The local axes as rows. The card has the origin, a point on x, and one in the xy-plane.

    Without the third, z stays as it is. Without the second, so do x and y.
    """
    rows = system.table(6)
    counts = system.numbers()[1]
    if counts[0] <= 3:
        return np.eye(3)
    x = rows[0, 3:] - rows[0, :3]
    z = np.cross(x, rows[1, :3] - rows[0, :3]) if len(rows) > 1 else np.array([0, 0, 1.0])
    y = np.cross(z, x)
    if not y.any():
        raise system.error("has points that do not span a plane")
    axes = np.array([np.cross(y, z), y, z])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)


def placed(points: Floats, instance: Card) -> Floats:
    """The points of a part where an instance puts them.

    The card's first line is a shift. Its second has two points of an axis, and an angle in degrees.
    """
    motion = instance.table(7)
    if len(motion) > 0:
        points = points + motion[0, :3]
        motion = motion[1:]
    if len(motion) > 0 and motion[0, 6] != 0:
        origin = motion[0, :3]
        angle = np.radians(motion[0, 6])
        axis = (motion[0, 3:6] - origin) / np.linalg.norm(motion[0, 3:6] - origin)
        along = np.outer((points - origin) @ axis, axis)
        across = points - origin - along
        points = origin + along + np.cos(angle) * across + np.sin(angle) * np.cross(axis, across)
    return points

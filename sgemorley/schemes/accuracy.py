"""How much a correction changes a solution, in the quantities that users read."""

from collections.abc import Sequence

import numpy as np

from sgemorley.model.model import Model
from sgemorley.parallel import largest

# A rigid motion has no stress, and an incompressible body under pressure barely moves. Each
# quantity is therefore measured against no less than this fraction of what the other implies.
_FLOOR = 1e-6


def relative_changes(
    model: Model, changes: Sequence[float], motion: float, stress: float
) -> tuple[float, float]:
    """The largest changes in u and in the stress, over the largest u and the largest stress."""
    stiffness = largest(model.comm, model.materials.mu) / model.geometry.length
    scales = np.maximum(
        [motion, stress], _FLOOR * np.array([stress / stiffness, motion * stiffness])
    )
    relative = changes / np.maximum(scales, np.finfo(float).tiny)
    return float(relative[0]), float(relative[1])

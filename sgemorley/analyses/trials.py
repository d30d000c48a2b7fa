"""What solve_adaptively and a natural_modes that it calls have to tell each other.

`make_problem` returns modes that are already solved. So the limit on their size has to reach
natural_modes past the user's function, and their model has to come back in the same way.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dolfinx.mesh import Mesh

from sgemorley.arrays import Floats
from sgemorley.model.model import Model
from sgemorley.results.solution import Solution


class OverLimit(Exception):
    """The mesh of a trial has more unknowns than may be solved."""


class Spectrum(NamedTuple):
    """The elastic modes that were asked for, and then a few spare ones.

    Attributes:
        size: The number of unknowns, the held ones included.
        wanted: How many of the modes were asked for.
    """

    model: Model
    size: int
    frequencies: Floats
    shapes: Sequence[Solution]
    wanted: int


@dataclass
class Trial:
    """One step of an adaptive solve.

    Attributes:
        solver: It takes the place of "auto".
        found: Each Modes or Cell that was made on the mesh, with its Spectrum or CellRecord.
    """

    mesh: Mesh
    most_unknowns: float
    solver: str
    found: list[tuple[object, Any]] = field(default_factory=list)


_current: ContextVar[Trial | None] = ContextVar("trial", default=None)


@contextmanager
def running(trial: Trial) -> Iterator[None]:
    """Let `trial_on` find the trial."""
    token = _current.set(trial)
    try:
        yield
    finally:
        _current.reset(token)


def trial_on(mesh: Mesh) -> Trial | None:
    """The trial that is running on this mesh, if there is one."""
    trial = _current.get()
    return trial if trial is not None and trial.mesh is mesh else None

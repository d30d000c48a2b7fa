"""Constants of a law that are no plain numbers, but callables of x or UFL expressions.

A model samples such constants at points, and makes a copy of the law that holds arrays in their
place. So each formula of a law is written once, for numbers and for arrays of them alike.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, TypeVar

import numpy as np

from sgemorley.arrays import Floats

L = TypeVar("L")


@dataclass(frozen=True, eq=False)
class Derived:
    """A constant that follows from others, some of which vary.

    Attributes:
        formula: Takes and gives arrays whose first axis numbers the points.
    """

    formula: Callable[..., Floats]
    arguments: tuple[Any, ...]


@dataclass(frozen=True, eq=False)
class Samples:
    """The values of a constant at some points of some cells, (cells, points, ...)."""

    values: Floats


def varies(value: Any) -> bool:
    """Whether a constant, or any of its entries, has to be sampled."""
    if isinstance(value, tuple | list):
        return any(map(varies, value))
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(map(varies, value.flat))
    return callable(value) or isinstance(value, Derived | Samples)  # UFL expressions are callable


def derived(formula: Callable[..., Floats], *arguments: Any) -> Any:
    """The formula's value: at once if no argument varies, and else when it is sampled."""
    if varies(arguments):
        return Derived(formula, arguments)
    result = formula(*([argument] for argument in arguments))[0]
    result.flags.writeable = False
    return result


def with_constants(law: L, change: Callable[[str, Any], Any]) -> L:
    """A copy of a law, with `change(name, value)` in place of each constant that varies."""
    result = copy.copy(law)
    for name, value in _constants(law).items():
        if varies(value):
            object.__setattr__(result, name, change(name, value))
        elif is_dataclass(value):  # a law within a law
            object.__setattr__(result, name, with_constants(value, change))
    return result


def varying_constants(law: Any) -> list[Any]:
    """The values of those constants of a law that vary."""
    found: list[Any] = []
    with_constants(law, lambda _, value: found.append(value))
    return found


def all_numbers(law: Any) -> list[Floats]:
    """All constants of a sampled law, as arrays."""
    arrays = []
    for value in _constants(law).values():
        if isinstance(value, Samples):
            arrays.append(value.values)
        elif is_dataclass(value):
            arrays += all_numbers(value)
        elif not isinstance(value, str | None):
            arrays.append(np.asarray(value, np.float64))
    return arrays


def identity(value: Any) -> Any:
    """What tells a constant from another, in a form that can be hashed."""
    return value.tobytes() if isinstance(value, np.ndarray) else value


def _constants(law: Any) -> dict[str, Any]:
    return {field.name: getattr(law, field.name) for field in fields(law)}

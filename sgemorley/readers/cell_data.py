"""Tags that a file holds as one integer for each element, as most formats do."""

import math
import re
import warnings
from collections.abc import Iterable, Mapping

import numpy as np

from sgemorley.arrays import Floats, Ints
from sgemorley.readers.raw import SHAPES, Elements, rows_by_value

# What the name of an array of tags may hold, the likeliest first. A "stage" is no tag.
_LIKELY = (
    "gmsh:physical",
    "name_to_read",
    "cellentityids",
    "material",
    "region",
    "domain",
    "tag(?!e)",
)
_CERTAIN = ("gmsh:physical", "name_to_read", "tags")
_NO_TAGS = re.compile(r"gmsh:(?!physical)|vtk|global|original", re.IGNORECASE)


def suggests_tags(name: str) -> bool:
    """Whether an array's name suggests that it holds tags."""
    return not _NO_TAGS.match(name) and _likelihood(name) < len(_LIKELY)


def may_hold_tags(name: str, is_integer: bool) -> bool:
    """Whether an array on the elements is a candidate for `chosen_tags`."""
    return suggests_tags(name) or (is_integer and not _NO_TAGS.match(name))


def chosen_tags(candidates: Mapping[str, np.ndarray]) -> Ints | None:
    """The tags among some arrays, with a warning if other arrays could have been meant.

    Integer arrays come first. A real array counts if all its values are whole.
    """
    whole = {
        name: values
        for name, values in candidates.items()
        if np.all((np.abs(values) < np.inf) & (values == np.rint(values)))
    }
    if not whole:
        return None
    name = min(whole, key=lambda name: (whole[name].dtype.kind == "f", _likelihood(name)))
    others = [
        other
        for other, values in whole.items()
        if np.any(values != values[:1]) and not np.array_equal(values, whole[name])
    ]
    if others and name not in _CERTAIN:
        warnings.warn(
            f"The cells have several integer arrays. {name!r} is taken for the tags, and not "
            f"{', '.join(map(repr, others))}. If that is wrong, save only the right array.",
            stacklevel=2,
        )
    return whole[name].astype(np.int64)


def warn_of_unread_arrays(names: Iterable[str]) -> None:
    """Name the arrays of text, or on the points, that seem to hold tags."""
    if suspects := sorted(set(filter(suggests_tags, names))):
        warnings.warn(
            f"The arrays {', '.join(map(repr, suspects))} are not read. Tags must be integers on "
            "the cells or on boundary elements.",
            stacklevel=2,
        )


def tagged(shape: str, nodes: Ints, tags: Ints | Floats | None) -> Elements:
    """Elements of one shape and any order, with a group for each tag."""
    if shape not in SHAPES or nodes.shape[1] < SHAPES[shape][1]:
        raise ValueError(f"it has cells of the type {shape}, which cannot be split into simplices")
    if tags is not None and (tags.size != len(nodes) or np.any(tags != np.rint(tags))):
        raise ValueError("its tags are not one integer for each element")
    groups = {} if tags is None else rows_by_value(tags.ravel().astype(np.int64))
    return Elements(shape, nodes, groups, _order(shape, nodes.shape[1]))


def _likelihood(name: str) -> int:
    """The place in `_LIKELY` of the first word that the name holds, or the length of that list."""
    places = (place for place, word in enumerate(_LIKELY) if re.search(word, name.lower()))
    return next(places, len(_LIKELY))


def _order(shape: str, count: int) -> int:
    """The degree of the edges of an element with that many nodes."""
    if shape in ("wedge", "pyramid"):
        return 2
    dim = SHAPES[shape][0]
    is_box = shape in ("quad", "hexahedron")
    for order in range(3, 11):
        if count == ((order + 1) ** dim if is_box else math.comb(order + dim, dim)):
            return order
    return 2

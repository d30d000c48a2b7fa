"""Tags that a file holds as one integer for each element, as most formats do."""

import math
import re
import warnings
from collections.abc import Collection

import numpy as np

from sgemorley.arrays import Floats, Ints
from sgemorley.readers.raw import SHAPES, Elements, rows_by_value

_LIKELY = ("gmsh:physical", "name_to_read", "cellentityids", "material", "region", "domain", "tag")
_NO_TAGS = re.compile(r"gmsh:(?!physical)|vtk|global|original", re.IGNORECASE)


def tag_array(names: Collection[str]) -> str | None:
    """Which of the integer arrays on the elements holds the tags."""
    names = [name for name in names if not _NO_TAGS.match(name)]
    likely = [name for word in _LIKELY for name in names if word in name.lower()]
    if not likely and len(names) > 1:
        warnings.warn(
            f"The cells have the integer arrays {', '.join(map(repr, names))}. The first is taken "
            "for the tags: name another one 'tags' if that is wrong.",
            stacklevel=2,
        )
    return next(iter(likely + names), None)


def tagged(kind: str, nodes: Ints, tags: Ints | Floats | None) -> Elements:
    """Elements of a kind as meshio names them, such as "tetra10"."""
    shape = kind.rstrip("0123456789")
    if shape not in SHAPES or nodes.shape[1] < SHAPES[shape][1]:
        raise ValueError(f"it has cells of the type {kind}, which cannot be split into simplices")
    if tags is not None and (tags.size != len(nodes) or np.any(tags != np.rint(tags))):
        raise ValueError("its tags are not one integer for each element")
    groups = {} if tags is None else rows_by_value(tags.ravel().astype(np.int64))
    return Elements(shape, nodes, groups, _order(shape, nodes.shape[1]))


def _order(shape: str, count: int) -> int:
    """The degree of the edges of an element with that many nodes."""
    dim = SHAPES[shape][0]
    for order in range(3, 11):
        whole = (
            (order + 1) ** dim if shape in ("quad", "hexahedron") else math.comb(order + dim, dim)
        )
        if count == whole and shape not in ("wedge", "pyramid"):
            return order
    return 2

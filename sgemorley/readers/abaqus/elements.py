"""The element types of Abaqus and CalculiX, and the labels of their faces."""

import re
from dataclasses import dataclass, replace

import numpy as np

from sgemorley.arrays import Floats, Ints
from sgemorley.readers.abaqus.cards import Card
from sgemorley.readers.raw import SHAPES, Elements, record_starts, row_numbers
from sgemorley.readers.shapes import FACES, part_of

# The shape for each dimension and number of nodes.
_SHAPES = {
    (SHAPES[shape][0], count): shape
    for shape, counts in {
        "line": (2, 3),
        "triangle": (3, 6),
        "quad": (4, 8, 9),
        "tetra": (4, 10),
        "pyramid": (5,),
        "wedge": (6, 15),
        "hexahedron": (8, 20),
    }.items()
    for count in counts
}
# Each pattern's group is the number of nodes. Gmsh writes the boundary as trusses and plane cells.
_FAMILIES = [
    (r"(?:[ADFQ]?C3D|Q3D|DCC3D|EMC3D|SC|CSS)(\d+)", 3, "continuum"),
    (r"(?:CPEG?|CPS|[AD]C2D|DCC2D|EMC2D|[AD]?CAX|DCCAX|CGAX)(\d)", 2, "continuum"),
    (r"(?:T[23]D|DC1D)(\d)", 1, "continuum"),
    (r"(?:M3D|SFM3D|STRI|D?S)(\d)", 2, "shell"),
    (r"R3D(\d)", 2, "rigid"),
    (r"(?:R2D|RAX|RB[23]D)(\d)", 1, "rigid"),
]
# What it does to the body that such elements are left out.
_LAYER = "They glue or seal, so the cells on their two sides are now apart"
_LEFT_OUT = {
    r"COH|COD|GK": _LAYER,
    r"CIN|ACIN": "They stand for an infinite medium, so the body now has a free side there",
    r"MASS|ROTARYI|HEATCAP": "The body lacks their inertia",
    r"SPRING|DASHPOT|CONN|DCOUP|JOINT|GAP": "What they join or support is now free",
    "": "They are no solid that we know. If they are part of the body, it has a hole there",
}
_CONSEQUENCES = {
    "rigid": "They are a rigid tool, and nothing presses on the body in its place",
    "shell": "They are shells, and the body lacks their stiffness",
    "beam": "They are beams, and the body lacks their stiffness",
}


@dataclass
class Block:
    """The elements of one card, first with the labels of their nodes and then with numbers.

    Attributes:
        family: "continuum", "shell", "beam", "rigid" or "user".
    """

    card: Card
    family: str
    elements: Elements

    @property
    def kind(self) -> str:
        """The element type, such as "C3D8"."""
        return self.card.name("TYPE").upper()


def read_block(card: Card, user_types: dict[str, Card]) -> Block | None:
    """The elements of a card. None, with a warning, if their type is of no use."""
    kind = card.name("TYPE").upper()
    if not kind:
        raise card.error("has no TYPE")
    dim, count, family = _form_of(kind, user_types)
    if kind.startswith(("C3D27", "C3D15V")):  # the nodes on their faces may be left out
        card = replace(card, data=re.sub(rb",[ \t]*\n", b",", card.data))
        count = min(count, 20)
    if (dim, count) not in _SHAPES or (dim == 1 and b"." in card.data):  # it joins two instances
        _leave_out(card, next(why for start, why in _LEFT_OUT.items() if re.match(start, kind)))
        return None
    if "AX" in kind and family == "continuum":
        card.warn(f"has the axisymmetric type {kind}, but the mesh is solved as plane")
    rows = _rows(card, count + 1)
    nodes = rows[:, [1, 3, 2]] if (dim, count) == (1, 3) else rows[:, 1:]  # end, middle, end
    return Block(card, family, Elements(_SHAPES[dim, count], nodes, labels=rows[:, 0]))


def _form_of(kind: str, user_types: dict[str, Card]) -> tuple[int, int, str]:
    """The dimension, the number of nodes and the family of a type. An unknown type has no nodes."""
    if kind in user_types:
        count = int(user_types[kind].name("NODES") or 0)
        if count == 2:
            return 1, count, "user"
        is_plane = user_types[kind].name("COORDINATES") == "2" or (3, count) not in _SHAPES
        return 2 if is_plane else 3, count, "user"
    if match := re.match(r"(?:B|PIPE)[23](\d)", kind):
        return 1, 3 if match[1] == "2" else 2, "beam"
    for pattern, dim, family in _FAMILIES:
        if match := re.match(pattern, kind):
            return dim, int(match[1]), family
    return 0, 0, ""


def _rows(card: Card, width: int) -> Ints:
    """The label and the nodes of each element, on as many lines as it needs.

    What else stands on an element's last line is ignored.
    """
    values, counts = card.numbers()
    ends = np.cumsum(counts)
    starts = (ends - counts)[record_starts(np.searchsorted(ends, ends - counts + width) + 1)]
    if len(starts) and starts[-1] + width > len(values):
        raise card.error("is truncated, or has an element that lacks a node")
    return values[starts[:, None] + np.arange(width)].astype(np.int64)


def body_blocks(blocks: list[Block], points: Floats) -> list[Block]:
    """The blocks that make the body or may name its faces. The others get a warning."""
    blocks = [block for block in blocks if block.family != "user" or _settle_user(block, points)]
    top = max((block.elements.dim for block in blocks if block.family != "rigid"), default=0)
    kept = []
    for block in blocks:
        is_lower = block.elements.dim < top
        if block.family == "rigid" or (is_lower and block.family in _CONSEQUENCES):
            _leave_out(block.card, _CONSEQUENCES[block.family])
        if block.family != "rigid" or is_lower:
            kept.append(block)
    return kept


def _settle_user(block: Block, points: Floats) -> bool:
    """Give user elements the shape that their nodes show, and say whether they have a size."""
    nodes = block.elements.nodes
    places = np.sort(row_numbers(points[nodes].reshape(-1, 3)).reshape(nodes.shape), axis=1)
    if np.all(2 * (1 + np.count_nonzero(np.diff(places, axis=1), axis=1)) <= nodes.shape[1]):
        _leave_out(block.card, _LAYER)
        return False
    extents = np.ptp(points[nodes], axis=(0, 1))
    if extents[2] <= 1e-9 * extents.max() and (2, nodes.shape[1]) in _SHAPES:
        block.elements.shape = _SHAPES[2, nodes.shape[1]]
    return True


def _leave_out(card: Card, consequence: str) -> None:
    kind = card.name("TYPE").upper()
    card.warn(f"has elements of the type {kind}, which are left out. {consequence}")


def side(block: Block, rows: Ints, label: str) -> Elements | None:
    """The face of some elements that a *SURFACE line names, or None if they have no such face.

    Abaqus calls a shell's edges E1 to E4, and CalculiX calls them S3 to S6. The two sides of a
    shell or of a plane element stand for the element itself.
    """
    chosen = block.elements.some(rows)
    whole = ["SPOS", "SNEG"] if chosen.dim < 3 else []
    if chosen.dim == 1:
        if label in ("END1", "END2"):
            return Elements("vertex", chosen.nodes[:, [0 if label == "END1" else 1]])
        return chosen if label in whole else None
    is_shell = block.family in ("shell", "rigid")
    if chosen.dim == 2:
        whole += ["S1", "S2"] if is_shell else ["SP", "SN", "S5", "S6"]
    faces = FACES[chosen.shape]
    named = {f"S{k + (3 if is_shell else 1)}": face for k, face in enumerate(faces)}
    named |= {f"E{k + 1}": face for k, face in enumerate(faces) if chosen.dim == 2}
    if label in whole:
        return chosen
    return part_of(chosen, named[label]) if label in named else None

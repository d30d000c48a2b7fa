"""The mesh in Nastran's bulk data. Property numbers are tags."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from sgemorley.readers.budget import Budget
from sgemorley.readers.cell_data import tagged
from sgemorley.readers.nastran.cards import Card, bulk_data, cards, with_includes
from sgemorley.readers.nastran.coordinates import Nodes
from sgemorley.readers.raw import Elements, FileMesh
from sgemorley.readers.request import Request
from sgemorley.readers.shapes import EDGES
from sgemorley.readers.text import decoded_name

# The shape of each element, and the numbers of nodes that it may have. What follows is no node.
_ELEMENTS = {
    name: form
    for names, form in {
        "CROD CBAR CBEAM CTUBE": ("line", [2]),
        "CTRIA3 CTRIAR CPLSTN3 CPLSTS3": ("triangle", [3]),
        "CQUAD4 CQUADR CPLSTN4 CPLSTS4": ("quad", [4]),
        "CTRIA6 CPLSTN6 CPLSTS6": ("triangle", [6, 3]),
        "CQUAD CQUAD8 CQUAD9 CPLSTN8 CPLSTS8": ("quad", [8, 4]),
        "CTETRA": ("tetra", [10, 4]),
        "CPYRAM CPYRA": ("pyramid", [13, 5]),
        "CPENTA": ("wedge", [15, 6]),
        "CHEXA": ("hexahedron", [20, 8]),
    }.items()
    for name in names.split()
}
# The nodes on the upright edges come before those of the top.
_EDGES = {
    "wedge": [EDGES["wedge"][k] for k in (0, 1, 2, 6, 7, 8, 3, 4, 5)],
    "hexahedron": [EDGES["hexahedron"][k] for k in (0, 1, 2, 3, 8, 9, 10, 11, 4, 5, 6, 7)],
}
_PLACING = re.compile(r"GRDSET|CORD[12][RCS]")
_PROPERTY = re.compile(r"P(SHELL|L?SOLID|L?PLANE|COMP|ROD|BAR|BEAM|TUBE)")
# The cards that are not read although they matter, with what follows from that.
_SKIPPED = {
    r"CMASS|CONM": "The body lacks their inertia",
    r"C(?!ORD|REEP)[A-Z]|RB[AE]|RROD|RSPLINE|RTRPLT|RJOINT|RSSCON|GENEL|MPC$|BGSET|BCTSET": (
        "The body lacks what they join, support or fill"
    ),
    r"SET[13]?$|BSURF|SURF$": "They give no groups: use property numbers or markers",
}
# How HyperMesh, ANSA, Femap, Patran and NX name a property in a comment.
_NAMES = [
    rb'HMNAME PROP\s*(?P<tag>\d+)"(?P<name>.*?)"',
    rb"ANSA_NAME_COMMENT;(?P<tag>\d+);P\w+;(?P<name>.*?);",
    rb" Femap.*Property (?P<tag>\d+) : (?P<name>.*?)\s*$",
    rb" Elements and Element Properties for region : (?P<name>.*?)\s*\nP\w+\W+(?P<tag>\d+)",
    rb"\* +Property: *(?P<name>.*?)\s*\n(?:\$\*\s*\n)*P\w+\W+(?P<tag>\d+)",
]


def read(request: Request, _: Path, budget: Budget) -> FileMesh:
    """The nodes in the basic system, and the elements with their properties."""
    content = with_includes([request.path], budget)
    by_name = _by_name(cards(bulk_data(content)))
    _warn_of_skipped(by_name)
    if not ("GRID" in by_name and by_name.keys() & _ELEMENTS.keys()):
        raise ValueError("it has no solid or plane elements, such as CTETRA, CHEXA or CQUAD4")
    placing = [card for name, own in by_name.items() if _PLACING.match(name) for card in own]
    nodes = Nodes(by_name["GRID"], placing)
    properties = {card[1] for name, own in by_name.items() if _PROPERTY.match(name) for card in own}
    mesh = FileMesh(nodes.points())
    for name, own in by_name.items():
        if name in _ELEMENTS:
            mesh.elements += _blocks(own, nodes, properties)
    for pattern in _NAMES:
        for match in re.finditer(rb"(?m)^\$" + pattern, content):
            for dim in (1, 2, 3):
                mesh.names[dim, int(match["tag"])] = decoded_name(match["name"])
    return mesh


def _by_name(all_cards: Iterable[Card]) -> dict[str, list[Card]]:
    """The cards of each name. Replication is refused where it would change the mesh."""
    by_name = defaultdict(list)
    name = ""
    for card in all_cards:
        if card[0] != "=":
            name = card[0]
            by_name[name].append(card)
        is_mesh = name == "GRID" or name in _ELEMENTS or _PLACING.match(name)
        if is_mesh and re.search("[=*]", "".join(card)):
            raise ValueError(
                f"it makes {name} cards by replication, with = or *, which is not read. Have "
                "Nastran write them out, with ECHO = PUNCH"
            )
    return by_name


def _warn_of_skipped(names: Iterable[str]) -> None:
    left = set(names) - set(_ELEMENTS)
    for pattern, consequence in _SKIPPED.items():
        if skipped := {name for name in left if re.match(pattern, name)}:
            listed = ", ".join(sorted(skipped))
            warnings.warn(f"The cards {listed} are not read. {consequence}.", stacklevel=2)
            left -= skipped


def _blocks(own: list[Card], nodes: Nodes, properties: set[str]) -> Iterator[Elements]:
    """The elements of one name. One that lacks some mid-side nodes counts as straight."""
    name = own[0][0]
    shape, counts = _ELEMENTS[name]
    by_count = defaultdict(list)
    for _, label, tag, *fields in own:
        whole = (count for count in counts if all(field.strip("0") for field in fields[:count]))
        if (count := next(whole, None)) is None:
            raise ValueError(f"its {name} {label} lacks a node")
        if not tag:  # a blank stands for the element's own number, if there is such a property
            tag = label if label in properties else "0"
        by_count[count].append([tag, *fields[:count]])
    for rows in by_count.values():
        table = np.array(rows, dtype=np.int64)
        block = tagged(shape, nodes.find(table[:, 1:]), table[:, 0])
        block.edges = _EDGES.get(shape)
        yield block

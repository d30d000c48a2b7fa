"""Nastran's bulk data, read by meshio. Property numbers are tags.

meshio knows only some spellings of a card, so it gets each card on one line with commas.
"""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path

import meshio

from sgemorley.readers.budget import Budget
from sgemorley.readers.cell_data import tagged
from sgemorley.readers.raw import FileMesh
from sgemorley.readers.request import Request
from sgemorley.readers.text import decoded_name, included_file, text_of

# For each element, meshio's cards for it by the number of nodes. What follows those is no node.
_ELEMENTS = {
    name: cards
    for names, cards in {
        "CROD CBAR CBEAM CTUBE": {2: "CROD"},
        "CTRIA3 CTRIAR CPLSTN3 CPLSTS3": {3: "CTRIA3"},
        "CQUAD4 CQUADR CPLSTN4 CPLSTS4": {4: "CQUAD4"},
        "CTRIA6 CPLSTN6 CPLSTS6": {3: "CTRIA3", 6: "CTRIA6"},
        "CQUAD CQUAD8 CQUAD9 CPLSTN8 CPLSTS8": {4: "CQUAD4", 8: "CQUAD8"},
        "CTETRA": {4: "CTETRA", 10: "CTETRA"},
        "CPYRAM CPYRA": {5: "CPYRA", 13: "CPYRA"},
        "CPENTA": {6: "CPENTA", 15: "CPENTA"},
        "CHEXA": {8: "CHEXA", 20: "CHEXA"},
    }.items()
    for name in names.split()
}
_JOINTS = re.compile(r"C(?!ORD|MASS|ONM)[A-Z]|RB[AE]|RROD|RSPLINE|MPC$|BGSET|BCTSET")
# How HyperMesh, ANSA, Femap and Patran name a property in a comment.
_NAMES = re.compile(
    rb'(?m)^\$(?:HMNAME PROP\s*(\d+)"(.*?)"|ANSA_NAME_COMMENT;(\d+);P\w+;(.*?);'
    rb"| Femap.*Property (\d+) : (.*?)\s*$)"
)
_PATRAN = re.compile(
    rb"(?m)^\$ Elements and Element Properties for region : (.*?)\s*\nP\w+\W+(\d+)"
)


def read(request: Request, scratch: Path, budget: Budget) -> FileMesh:
    """The nodes and the elements."""
    content, lines, skipped = _with_includes([request.path], budget), ["BEGIN BULK"], set()
    bulk = re.split(rb"(?im)^\s*BEGIN\s+BULK.*", content, maxsplit=1)[-1]
    bulk = re.split(rb"(?im)^\s*ENDDATA", bulk)[0]
    if re.search(rb"(?im)^\s*BEGIN\s", bulk):
        raise ValueError("it has superelements or modules. Export the mesh as one bulk section")
    for name, *fields in _cards(re.sub(rb"\$.*", b"", bulk).decode("latin-1").upper()):
        fields += [""] * (22 - len(fields))
        if name in ("GRID", "GRDSET") and int(fields[1] or 0):
            raise ValueError(
                f"it gives nodes in the coordinate system {fields[1]}. Export them in the basic one"
            )
        if name == "GRID":
            place = (number.replace("D", "E") or "0." for number in fields[2:5])
            lines.append(",".join([name, fields[0], "", *place]))
        elif name in _ELEMENTS:
            whole = (n for n in _ELEMENTS[name] if all(f.strip("0") for f in fields[2 : 2 + n]))
            if not (count := max(whole, default=0)):
                raise ValueError(f"its {name} {fields[0]} lacks a node")
            label, tag, nodes = fields[0], fields[1] or "0", fields[2 : 2 + count]
            lines.append(",".join([_ELEMENTS[name][count], label, tag, *nodes]))
        elif _JOINTS.match(name):
            skipped.add(name)
    if skipped:
        warnings.warn(
            f"The cards {', '.join(sorted(skipped))} are not read. The body lacks what they join, "
            "support or fill.",
            stacklevel=2,
        )
    if not any(line.startswith("C") for line in lines):
        raise ValueError("it has no solid or plane elements, such as CTETRA, CHEXA or CQUAD4")
    (copy := scratch / "mesh.bdf").write_text("\n".join([*lines, "ENDDATA\n"]))
    meshio._mesh.topological_dimension.update(wedge15=3, pyramid13=3)  # it has forgotten these
    try:
        source = meshio.nastran.read(copy)
    except KeyError as error:
        raise ValueError(f"its GRID {error.args[0]} does not exist") from error
    blocks = zip(source.cells, source.cell_data["nastran:ref"], strict=True)
    mesh = FileMesh(source.points, [tagged(b.type, b.data, tags) for b, tags in blocks])
    pairs = [tuple(filter(None, found)) for found in _NAMES.findall(content)]
    pairs = [pair for pair in pairs if len(pair) == 2] + [p[::-1] for p in _PATRAN.findall(content)]
    mesh.names = {(dim, int(tag)): decoded_name(name) for tag, name in pairs for dim in (1, 2, 3)}
    return mesh


def _with_includes(chain: list[Path], budget: Budget) -> bytes:
    def included(match: re.Match[bytes]) -> bytes:
        name = decoded_name(re.sub(rb"\s*\n\s*", b"", match[1]).strip(b"'\" \t"))
        return _with_includes([*chain, included_file(name, chain)], budget) + b"\n"

    return re.sub(rb"(?im)^ *INCLUDE\s*('[^']*'|.+)", included, text_of(chain[-1], budget))


def _cards(text: str) -> Iterator[list[str]]:
    """The fields of each card. A line has 8 of them, or 4 wide ones if it is marked with *."""
    card: list[str] = []
    for line in filter(str.strip, text.expandtabs(8).split("\n")):
        head = (line.partition(",")[0] if "," in line else line[:8]).strip()
        count = 4 if "*" in head else 8
        if "," in line:
            fields = [field.strip() for field in line.split(",")[1:]]
            if len(fields) > count and not fields[-1].isdigit():  # the mark of a continuation
                fields.pop()
        else:
            fields = [line[k : k + 64 // count].strip() for k in range(8, 72, 64 // count)]
        if head[:1].isalpha():
            yield from [card] * bool(card)
            card = [head.rstrip("* ")]
        card += fields + [""] * (-len(fields) % count)
    yield from [card] * bool(card)

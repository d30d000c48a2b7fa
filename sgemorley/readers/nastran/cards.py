"""The cards of Nastran's bulk data, in small, large or free fields.

meshio's reader knows only some spellings of a card, and no coordinate systems.
"""

import re
from collections.abc import Iterator
from pathlib import Path

from sgemorley.readers.budget import Budget
from sgemorley.readers.text import decoded_name, included_file, text_of

Card = list[str]  # the name, and then the fields
_LEAST_FIELDS = 23  # as many as a CHEXA has with its name
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-])")  # 1.5-3 is 0.0015


def with_includes(chain: list[Path], budget: Budget) -> bytes:
    """The text of the last file of a chain, with the files that it includes put in."""

    def included(match: re.Match[bytes]) -> bytes:
        name = decoded_name(re.sub(rb"\s*\n\s*", b"", match[1]).strip(b"'\" \t"))
        return with_includes([*chain, included_file(name, chain)], budget) + b"\n"

    return re.sub(rb"(?im)^ *INCLUDE\s*('[^']*'|.+)", included, text_of(chain[-1], budget))


def bulk_data(content: bytes) -> str:
    """The text between BEGIN BULK and ENDDATA, in capitals and without comments."""
    bulk = re.split(rb"(?im)^[ \t]*BEGIN\s+BULK.*", content, maxsplit=1)[-1]
    bulk, *rest = re.split(rb"(?im)^[ \t]*ENDDATA", bulk)
    if not re.search(rb"(?im)^[ \t]*GRID", bulk):
        raise ValueError("it has no GRID cards, so it is no mesh in Nastran's format")
    if not rest:
        raise ValueError(
            "it lacks the last line ENDDATA, so it may be truncated. If not, add that line"
        )
    if re.search(rb"(?im)^[ \t]*BEGIN\s", bulk):
        raise ValueError("it has superelements or modules. Export the mesh as one bulk section")
    return re.sub(rb"\$.*", b"", bulk).decode("latin-1").upper()


def cards(text: str) -> Iterator[Card]:
    """The cards, filled up with blank fields. A card that replicates another is named "="."""
    card: Card = []
    for line in filter(str.strip, text.expandtabs(8).split("\n")):
        head, fields = _fields(line)
        if head[:1].isalpha() or head.startswith("="):
            if card:
                yield card + [""] * (_LEAST_FIELDS - len(card))
            card = ["=" if head.startswith("=") else head.rstrip("* ")]
        card += fields
    if card:
        yield card + [""] * (_LEAST_FIELDS - len(card))


def _fields(line: str) -> tuple[str, list[str]]:
    """The first field, and the 8 that follow it, or the 4 wide ones if it is marked with *."""
    is_free = "," in line[:72]
    head = (line.partition(",")[0] if is_free else line[:8]).strip()
    count = 4 if "*" in head else 8
    if not is_free:
        width = 64 // count
        return head, [line[start : start + width].strip() for start in range(8, 72, width)]
    fields = [field.strip() for field in line.split(",")[1:]]
    if len(fields) > count and not re.fullmatch(r"\d+|-?\d*\.\S*", fields[-1]):
        fields.pop()  # the mark of a continuation
    return head, fields + [""] * (-len(fields) % count)


def real(field: str) -> float:
    """The number in a field. A blank one is zero."""
    try:
        return float(field or 0)
    except ValueError:
        return float(_BARE_EXPONENT.sub("E", field.replace(" ", "").replace("D", "E")))

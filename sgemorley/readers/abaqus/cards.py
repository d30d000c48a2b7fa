"""The keywords of an Abaqus input file, each with its options and data lines.

meshio's reader knows no surfaces, instances or plane strain elements, keeps only the last *NODE
block, and can give an element set to the wrong block.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.readers.budget import Budget
from sgemorley.readers.text import decoded_name, normalised

_KEYWORD = re.compile(rb"(?m)^[ \t]*\*((?:[^\n]*,[ \t]*\n(?=[ \t]*[A-Za-z][^\n]*=))*[^\n]*)\n?")
_INCLUDE = re.compile(rb"(?im)^[ \t]*\*include\s*,\s*input\s*=([^\n,]*).*")
_MOST_INCLUDES = 20  # nested in one another


@dataclass(frozen=True)
class Card:
    """A keyword and its options, in capitals and without blanks. Values keep their spelling."""

    keyword: str
    options: dict[str, bytes]
    data: bytes

    def name(self, option: str) -> str | None:
        """The value of an option."""
        return decoded_name(self.options[option]) if option in self.options else None

    def words(self) -> list[list[str]]:
        """The entries of each data line."""
        lines = ([w.strip(b' \t"') for w in line.split(b",")] for line in self.data.splitlines())
        return [[decoded_name(word) for word in line if word] for line in lines if any(line)]

    def numbers(self) -> Floats:
        """All entries of all lines."""
        try:
            return np.array(self.data.translate(_PLAIN).split(), dtype=np.float64)
        except ValueError as error:
            raise ValueError(f"a line of *{self.keyword} is damaged: {error}") from error

    def table(self, width: int) -> Floats:
        """A row for each line. An entry that is left out is zero."""
        data = re.sub(rb",(?=[ \t]*,)", b",0", self.data)
        lines = [line.translate(_PLAIN).split()[:width] for line in data.splitlines()]
        rows = b"\n".join(b" ".join(w + [b"0"] * (width - len(w))) for w in lines if w)
        return Card(self.keyword, {}, rows).numbers().reshape(-1, width)


_PLAIN = bytes.maketrans(b",Dd", b" ee")  # Fortran writes 1.5D-3


def cards(path: Path, budget: Budget) -> Iterator[Card]:
    """The cards of a file and of those that it includes."""
    parts = _KEYWORD.split(_text(path, path.parent, budget, 0))
    for line, data in zip(parts[1::2], parts[2::2], strict=True):
        keyword, *entries = re.findall(rb'(?:"[^"]*"|[^,])+', line) or [b""]
        pairs = (entry.partition(b"=") for entry in entries)
        options = {_capitals(key): value.strip().strip(b'"') for key, _, value in pairs}
        card = Card(_capitals(keyword), options, data)
        if card.keyword in ("NODE", "ELEMENT") and (name := card.name("INPUT")):
            card = Card(card.keyword, options, _text(path.parent / name, path.parent, budget, 1))
        yield card


def _capitals(word: bytes) -> str:
    return b"".join(word.split()).upper().decode("latin-1")


def _text(path: Path, root: Path, budget: Budget, depth: int) -> bytes:
    if depth > _MOST_INCLUDES:
        raise ValueError(f"{path.name} includes itself")
    if not path.exists():
        raise FileNotFoundError(f"the file {path}, which it includes, is missing")
    budget.count(path)
    budget.claim(path.stat().st_size / 8)
    content = re.sub(rb"(?m)^[ \t]*\*\*.*\n?", b"", normalised(path.read_bytes()))

    def included(match: re.Match[bytes]) -> bytes:
        name = decoded_name(match[1].strip().strip(b'"')).replace("\\", "/")
        other = root / name if (root / name).exists() else path.parent / name
        return _text(other, root, budget, depth + 1)

    return _INCLUDE.sub(included, content)

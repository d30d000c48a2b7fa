"""The keywords of an Abaqus input file, each with its options, its data lines and its place.

meshio's reader knows no surfaces, instances or plane strain elements, keeps only the last *NODE
block, and can give an element set to the wrong block.
"""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sgemorley.arrays import Floats, Ints
from sgemorley.readers.abaqus.keywords import READ, completed, keyword_for
from sgemorley.readers.abaqus.parameters import Parameters
from sgemorley.readers.budget import Budget
from sgemorley.readers.text import decoded_name, included_file, text_of

# After a comma at its end, a keyword line goes on if the next one has options.
_OPTIONS = rb"[ \t]*(?:[a-z][^\n]*=|(?:gen|intern|unsort)[a-z]*[ \t]*(?:,|$))"
_KEYWORD = re.compile(rb"(?im)^[ \t]*\*((?:[^\n]*,[ \t]*\n+(?=%s))*[^\n]*)" % _OPTIONS)
_PLAIN = bytes.maketrans(b",\tDd", b"  ee")  # Fortran writes 1.5D-3


@dataclass
class Card:
    """A keyword and its options, spelled out in capitals. Values keep their spelling."""

    keyword: str
    place: str
    options: dict[str, bytes] = field(default_factory=dict)
    data: bytes = b""

    def error(self, fault: str) -> ValueError:
        """An error that says where the card is."""
        return ValueError(f"*{self.keyword} in {self.place} {fault}")

    def warn(self, remark: str) -> None:
        """Warn, and say where the card is."""
        warnings.warn(f"*{self.keyword} in {self.place} {remark}.", stacklevel=2)

    def name(self, option: str) -> str:
        """The value of an option, or "" if it is not there."""
        return decoded_name(self.options.get(option, b""))

    def choice(self, option: str, *choices: str) -> str | None:
        """Which of the choices an option is, by default the first."""
        return completed(_capitals(self.options.get(option, b"")) or choices[0], choices)

    def words(self) -> list[list[str]]:
        """The entries of each data line."""
        lines = (_entries(line) for line in self.data.splitlines())
        words = ([_unquoted(entry) for entry in line if entry.strip()] for line in lines)
        return [[decoded_name(word) for word in line] for line in words if line]

    def numbers(self) -> tuple[Floats, Ints]:
        """All entries, and how many each line has. One that is left out between commas is zero."""
        text = re.sub(rb"(?m)^[ \t]*,(?=.*\d)", b"0,", self.data)
        text = re.sub(rb",(?=[ \t]*,[ \t,]*[^\s,])", b",0", text).translate(_PLAIN)
        try:
            values = np.array(text.split(), dtype=np.float64)
        except ValueError as error:
            raise self.error(f"has an entry that is no number: {error}") from error
        letters = np.frombuffer(b" " + text + b"\n", np.uint8)
        starts = np.flatnonzero((letters[1:] > 32) & (letters[:-1] <= 32))
        counts = np.diff(np.searchsorted(starts, np.flatnonzero(letters == 10) - 1), prepend=0)
        return values, counts[counts > 0]

    def table(self, width: int) -> Floats:
        """A row for each line, cut off or filled up with zeros."""
        values, counts = self.numbers()
        places = (np.cumsum(counts) - counts)[:, None] + np.arange(width)
        return np.append(values, 0)[np.where(np.arange(width) < counts[:, None], places, -1)]


def cards(path: Path, budget: Budget) -> Iterator[Card]:
    """The cards of a file and of those that it includes, with the values of parameters put in."""
    found: list[tuple[Card, list[bytes]]] = [(Card("HEADING", "line 1"), [])]
    for piece in _pieces([path], budget):
        if isinstance(piece, Card):
            found.append((piece, []))
        else:
            found[-1][1].append(piece)
    parameters = Parameters()
    for card, lines in found:
        card.data = b"\n".join(lines)
        if card.keyword == "PARAMETER":
            parameters.define(card.data)
    for card, _ in found:
        if card.keyword in READ and card.keyword not in ("PARAMETER", "STEP"):
            try:
                card.options = {key: parameters.put_in(text) for key, text in card.options.items()}
                if name := card.name("INPUT"):
                    card.data = _uncommented(included_file(name, [path]), budget)
                card.data = parameters.put_in(card.data)
            except KeyError as error:
                raise card.error(
                    f"needs the parameter {error}, which is not defined by plain arithmetic"
                ) from error
        yield card


def _pieces(chain: list[Path], budget: Budget) -> Iterator[Card | bytes]:
    """Cards without data, and the text between them. `chain` leads from the main file to this."""
    first, *parts = _KEYWORD.split(_uncommented(chain[-1], budget))
    line = 1 + first.count(b"\n")
    yield first
    for head, data in zip(parts[::2], parts[1::2], strict=True):
        card = _card(head, f"line {line} of {chain[-1].name}" if len(chain) > 1 else f"line {line}")
        if card.keyword == "INCLUDE":
            yield from _pieces([*chain, included_file(card.name("INPUT"), chain)], budget)
        else:
            yield card
        yield data
        line += head.count(b"\n") + data.count(b"\n")


def _card(head: bytes, place: str) -> Card:
    word, *entries = _entries(head) or [b""]
    card = Card(keyword_for(_capitals(word)), place)
    known = READ.get(card.keyword, "").split()
    for key, _, value in (entry.partition(b"=") for entry in entries if known and entry.strip()):
        if option := completed(_capitals(key), known):
            card.options[option] = _unquoted(value)
        else:
            card.warn(f"has the option {_capitals(key)}, which is not read")
    return card


def _uncommented(path: Path, budget: Budget) -> bytes:
    return re.sub(rb"(?m)^[ \t]*\*\*.*", b"", text_of(path, budget))


def _entries(line: bytes) -> list[bytes]:
    return re.findall(rb'(?:"[^"]*"|[^,])+', line)


def _unquoted(entry: bytes) -> bytes:
    return entry.strip().replace(b'"', b"")


def _capitals(word: bytes) -> str:
    return b"".join(word.split()).upper().decode("latin-1")

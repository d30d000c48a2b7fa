"""The words and arrays of a legacy .vtk file, as text or binary."""

import re

import numpy as np

_WORD = re.compile(rb"\s*(\S*)")
_LINE = re.compile(rb"([^\n]*)\n?")
# As VTK does, we know a type by how it starts. So FreeFEM's "int1" is an int.
_TYPES = {
    "unsigned_char": "u1",
    "signed_char": "i1",
    "char": "i1",
    "unsigned_short": "u2",
    "short": "i2",
    "unsigned_int": "u4",
    "int": "i4",
    "vtkidtype": "i4",
    "unsigned_long": "u8",
    "long": "i8",
    "float": "f4",
    "double": "f8",
    **{f"vtktypeint{8 * size}": f"i{size}" for size in (1, 2, 4, 8)},
    **{f"vtktypeuint{8 * size}": f"u{size}" for size in (1, 2, 4, 8)},
    **{f"vtktypefloat{8 * size}": f"f{size}" for size in (4, 8)},
}
_TRUNCATED = "it is truncated: it ends within a section"


class Stream:
    """Reads on from where it stopped."""

    def __init__(self, content: bytes, is_binary: bool):
        self._content = content
        self._place = 0
        self.is_binary = is_binary

    def peek(self) -> str:
        """The next word in capitals, or "" at the end of the file. The word is not consumed."""
        return self._match(_WORD)[1].decode("latin-1").upper()

    def word(self) -> str:
        """The next word."""
        match = self._match(_WORD)
        if not match[1]:
            raise ValueError(_TRUNCATED)
        self._place = match.end()
        return match[1].decode("latin-1")

    def count(self) -> int:
        """The next word, which says how many things follow."""
        if not (word := self.word()).isdecimal():
            raise ValueError(f"it is damaged: it has {word[:40]!r} in the place of a count")
        return int(word)

    def line_has_more(self) -> bool:
        """Whether another word stands on the current line."""
        return bool(self._match(_LINE)[1].strip())

    def array(self, kind: str, rows: int, width: int = 1) -> np.ndarray | None:
        """The numbers of an array as int64 or float64, in one list. Text is skipped, as None."""
        kind = kind.lower()
        count = rows * width
        values = None
        if kind in ("string", "utf8_string", "variant"):
            self._skip_texts(count, has_lengths=self.is_binary and kind != "variant")
        elif kind == "bit" and self.is_binary:
            self._line()
            bits = np.unpackbits(np.frombuffer(self._bytes((count + 7) // 8), np.uint8))
            values = bits[:count].astype(np.int64)
        else:
            values = self._numbers("char" if kind == "bit" else kind, count)
        if self.peek() == "METADATA":
            self._skip_metadata(width)
        return values

    def _numbers(self, kind: str, count: int) -> np.ndarray:
        code = next((code for start, code in _TYPES.items() if kind.startswith(start)), None)
        if code is None:
            raise ValueError(f"it has an array of the type {kind[:40]!r}, which VTK does not know")
        if self.is_binary:
            self._line()
            stored = np.dtype(f">{code}")
            values = np.frombuffer(self._bytes(count * stored.itemsize), stored)
        else:
            words = self._content[self._place :].split(None, count)
            if len(words) < count:
                raise ValueError(_TRUNCATED)
            self._place = len(self._content) - sum(map(len, words[count:]))
            try:
                values = np.array(words[:count], dtype=np.float64)
            except ValueError as error:
                raise ValueError(f"an array has fewer numbers than it says ({error})") from error
        return values.astype(np.float64 if code.startswith("f") else np.int64)

    def _skip_texts(self, count: int, has_lengths: bool) -> None:
        """Skip texts, which each have a line of their own, or else their length in front."""
        self._line()
        for _ in range(count):
            if has_lengths:
                first = self._bytes(1)[0]  # its two highest bits say how long the length is
                rest = self._bytes((7, 3, 1, 0)[first >> 6])
                self._bytes(int.from_bytes(bytes([first & 63]) + rest))
            elif self._place == len(self._content):
                raise ValueError(_TRUNCATED)
            else:
                self._line()

    def _skip_metadata(self, width: int) -> None:
        """A blank line ends the metadata, unless it stands for a component without a name."""
        self.word()
        self._line()
        while line := self._line().strip():
            if line.upper() == b"COMPONENT_NAMES":
                for _ in range(width):
                    self._line()

    def _line(self) -> bytes:
        match = self._match(_LINE)
        self._place = match.end()
        return match[1]

    def _bytes(self, count: int) -> bytes:
        if self._place + count > len(self._content):
            raise ValueError(_TRUNCATED)
        self._place += count
        return self._content[self._place - count : self._place]

    def _match(self, pattern: re.Pattern[bytes]) -> re.Match[bytes]:
        match = pattern.match(self._content, self._place)
        assert match is not None  # both patterns match an empty text too
        return match

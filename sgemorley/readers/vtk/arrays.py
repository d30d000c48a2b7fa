"""The arrays of a VTK XML file, decoded only when they are asked for.

meshio's reader fails on any array that it does not know, on LZ4 and on several kinds of appended
data, even where the mesh does not need them.
"""

import base64
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from xml.etree.ElementTree import Element

import lz4.block
import numpy as np

from sgemorley.readers.budget import Budget
from sgemorley.readers.text import xml_root

_APPENDED = re.compile(rb"<AppendedData\b([^>]*)>\s*_")
# Each takes a block, and the size that it may inflate to.
_INFLATERS: dict[str, Callable[[bytes, int], bytes]] = {
    "vtkZLibDataCompressor": lambda block, size: zlib.decompressobj().decompress(block, size),
    "vtkLZMADataCompressor": lambda block, size: lzma.LZMADecompressor().decompress(block, size),
    "vtkLZ4DataCompressor": lambda block, size: lz4.block.decompress(block, size),
}


class XmlFile:
    """A file's XML tree in `root`, and the values of its arrays."""

    def __init__(self, path: Path, budget: Budget):
        budget.count(path)
        content = path.read_bytes()
        self._budget = budget
        self._appended = b""
        self._is_raw = False
        if start := _APPENDED.search(content):
            if (end := content.rfind(b"</AppendedData>")) < start.end():
                raise ValueError("it is truncated")
            self._appended = content[start.end() : end]
            self._is_raw = b"raw" in start[1]
            content = content[: start.start()] + b"</VTKFile>"
        self.root = xml_root(content)
        if not self._appended and (text := self.root.findtext("AppendedData")):  # as in UTF-16
            self._appended = text.strip()[1:].encode()
        offsets = sorted({int(e.attrib["offset"]) for e in self.root.iterfind(".//*[@offset]")})
        self._ends = dict(zip(offsets, [*offsets[1:], len(self._appended)], strict=False))

    def values(self, array: Element) -> np.ndarray:
        """The numbers of a DataArray, as one list. Packed bits are filled up to whole bytes."""
        is_bits = array.attrib["type"] == "Bit"
        kind = self._type("UInt8" if is_bits else array.attrib["type"])
        storage = array.get("format", "ascii")
        text = "".join([array.text or "", *(child.tail or "" for child in array)])
        if storage == "ascii":
            return np.array(text.split(), dtype=np.float64 if kind.kind == "f" else np.int64)
        if storage == "binary":
            data = _decoded(text.encode())
        else:
            offset = int(array.attrib["offset"])
            data = self._appended[offset : self._ends[offset]]
            data = data if self._is_raw else _decoded(data)
        values = np.frombuffer(self._unpacked(data), kind)
        if is_bits:
            values = np.unpackbits(values)
        return values.astype(np.float64 if kind.kind == "f" else np.int64)

    def _type(self, name: str) -> np.dtype:
        order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        return np.dtype(name.lower()).newbyteorder(order)  # type: ignore[arg-type]

    def _unpacked(self, data: bytes) -> bytes:
        """The bytes of an array, without their header and inflated.

        Plain data start with their length. Compressed data start with the number of blocks, the
        sizes of a whole block and of the last, and the compressed size of each.
        """
        integer = self._type(self.root.get("header_type", "UInt32"))
        count = int(np.frombuffer(data, integer, 1)[0])
        compressor = self.root.get("compressor")
        if not compressor:
            return data[integer.itemsize : integer.itemsize + count]
        if compressor not in _INFLATERS:
            raise ValueError(
                f"it uses {compressor}. Save it with zlib, LZ4, LZMA or no compression"
            )
        _, whole, last, *sizes = map(int, np.frombuffer(data, integer, 3 + count))
        inflated = [whole] * count
        if count and last:
            inflated[-1] = last
        self._budget.claim(sum(inflated) / 8)
        ends = np.cumsum([(3 + count) * integer.itemsize, *sizes])
        blocks = zip(ends[:-1], ends[1:], inflated, strict=True)
        return b"".join(_INFLATERS[compressor](data[a:b], max(size, 1)) for a, b, size in blocks)


def _decoded(text: bytes) -> bytes:
    """Decode base64 that may consist of several runs, each with its own padding."""
    return b"".join(map(base64.b64decode, re.findall(rb"[^=]+=*", b"".join(text.split()))))

"""The binary arrays of a VTK XML file, put in the one form that meshio decodes reliably.

meshio confuses the offsets of raw appended arrays, and relies on base64 decoding to stop at the
first padding, which newer versions of Python no longer do.
"""

import base64
import re

import numpy as np

_APPENDED = re.compile(rb"<AppendedData\b([^>]*)>\s*_")
_ARRAY = re.compile(rb"(?s)<DataArray\b([^>]*?)(?:/>|>(.*?)</DataArray>)")
_FORMAT = re.compile(rb"format\s*=\s*[\"'](appended|binary)[\"']")
_OFFSET = re.compile(rb"offset\s*=\s*[\"']\s*(\d+)")


def has_raw_data(content: bytes) -> bool:
    """Whether the file ends in bytes that are no text."""
    return re.search(rb"<AppendedData[^>]*raw", content) is not None


def with_inline_arrays(content: bytes) -> bytes:
    """The file with each binary array as base64 in its own element, and no appended data."""
    is_raw, appended = has_raw_data(content), b""
    if start := _APPENDED.search(content):
        end = content.rfind(b"</AppendedData>")
        if end < start.end():
            raise ValueError("it is truncated")
        appended, content = content[start.end() : end], content[: start.start()] + b"</VTKFile>"
    offsets = sorted({int(offset) for offset in _OFFSET.findall(content)})
    ends = dict(zip(offsets, [*offsets[1:], len(appended)], strict=False))
    root = content[: content.find(b"<UnstructuredGrid")]

    def inline(array: re.Match[bytes]) -> bytes:
        if (storage := _FORMAT.search(array[1])) is None:
            return array[0]
        if storage[1] == b"binary":
            data = _decoded(re.sub(rb"(?s)<.*>", b"", array[2] or b""))
        else:
            offset = int(_OFFSET.findall(array[1])[0])
            data = appended[offset : ends[offset]]
            data = data if is_raw else _decoded(data)
        attributes = _FORMAT.sub(b'format="binary"', array[1])
        return b"<DataArray%s>%s</DataArray>" % (attributes, _encoded(data, root))

    return _ARRAY.sub(inline, content)


def _decoded(text: bytes) -> bytes:
    """From base64 that may have been encoded in several runs, each with its own padding."""
    return b"".join(map(base64.b64decode, re.findall(rb"[^=]+=*", b"".join(text.split()))))


def _encoded(data: bytes, root: bytes) -> bytes:
    """Compressed data have a run for their header: three counts, and the size of each block."""
    if not re.search(rb"compressor\s*=\s*[\"']vtk", root):
        return base64.b64encode(data)
    integer = np.dtype(
        (">" if b"BigEndian" in root else "<") + ("u8" if b"UInt64" in root else "u4")
    )
    header = integer.itemsize * (3 + int(np.frombuffer(data, integer, count=1)[0]))
    return base64.b64encode(data[:header]) + base64.b64encode(data[header:])

"""Text files as editors save them."""

import codecs
import re
from pathlib import Path
from xml.etree import ElementTree

from sgemorley.readers.budget import Budget

_MOST_INCLUDES = 20  # nested in one another


def normalised(content: bytes) -> bytes:
    """The content without a byte-order mark and, unless it is binary, with Unix line ends."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16").encode()
    content = content.removeprefix(codecs.BOM_UTF8)
    return content if b"\0" in content else content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def decoded_name(name: bytes) -> str:
    """A group's name as text, which must be UTF-8."""
    try:
        return name.decode()
    except UnicodeDecodeError as error:
        raise ValueError(
            f"the name {name!r} is not UTF-8, and its encoding is unknown. Save the file as UTF-8"
        ) from error


def text_of(path: Path, budget: Budget) -> bytes:
    """The normalised content of a file, counted against the limits."""
    budget.count(path)
    budget.claim(path.stat().st_size / 8)
    return normalised(path.read_bytes())


def included_file(name: str, chain: list[Path]) -> Path:
    """The file that the last of a chain includes. It lies beside the first, or beside the last."""
    if len(chain) > _MOST_INCLUDES:
        raise ValueError(f"{chain[-1].name} includes itself")
    paths = [file.parent / name.replace("\\", "/") for file in (chain[0], chain[-1])]
    for path in paths:
        if path.exists():
            return path
    for path in paths:  # Windows does not mind the letter case
        siblings = path.parent.iterdir() if path.parent.is_dir() else ()
        alike = [other for other in siblings if other.name.lower() == path.name.lower()]
        if len(alike) == 1:
            return alike[0]
    raise FileNotFoundError(f"the file {paths[-1]}, which it includes, is missing")


def xml_root(content: bytes) -> ElementTree.Element:
    """The tree of an XML file. One that an editor saved as UTF-16 may declare anything."""
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    content = normalised(content).strip()
    try:
        return ElementTree.fromstring(
            re.sub(rb"^<\?xml.*?\?>", b"", content) if is_wide else content
        )
    except ElementTree.ParseError as error:
        raise ValueError(f"it is truncated, or not well-formed XML in UTF-8 ({error})") from error

"""Text files as editors save them."""

import codecs


def normalised(content: bytes) -> bytes:
    """The content without a byte-order mark and, unless it is binary, with Unix line ends."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16").encode()
    content = content.removeprefix(codecs.BOM_UTF8)
    return content if b"\0" in content else content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def decoded_name(name: bytes) -> str:
    """A group's name."""
    try:
        return name.decode()
    except UnicodeDecodeError as error:
        raise ValueError(
            f"the name {name!r} is not UTF-8, and its encoding is unknown. Save the file as UTF-8"
        ) from error

"""What the text of a STEP file says, and Gmsh does not pass on: its unit and its own names."""

import math
import re
from typing import NamedTuple

_PREFIXES = {
    "kilo": 1e6,
    "": 1e3,
    "deci": 100,
    "centi": 10,
    "milli": 1,
    "micro": 1e-3,
    "nano": 1e-6,
}
_MILLIMETRES = {f"{prefix}metre": size for prefix, size in _PREFIXES.items()} | {
    "inch": 25.4,
    "foot": 304.8,
    "yard": 914.4,
    "mil": 0.0254,
    "microinch": 2.54e-5,
}
_MOST_CONVERSIONS = 10  # of one unit from another
_NO_NAME = re.compile(r"(?i)open ?cascade|(solid|compound|shell|face|none|shapes)?\d*$|=>")


class Unit(NamedTuple):
    """A unit of length, with the words that `describe` has for it."""

    millimetres: float
    words: str


def length_unit(content: bytes) -> Unit:
    """The unit that the shapes are given in, or the millimetre if there is not just one."""
    text = re.sub(rb"\s", b"", content).decode("latin-1").lower()
    entities = dict(re.findall(r"(#\d+)=([^;#]*(?:length_unit|measure_with_unit)[^;]*);", text))
    entities |= dict(re.findall(r"(#\d+)=(\([^;]*length_unit\(\)[^;]*);", text))
    used = ",".join(re.findall(r"global_unit_assigned_context\(\(([^)]*)", text)).split(",")
    lengths = {number for number in used if "length_unit()" in entities.get(number, "")}
    sizes = {_millimetres(number, entities) for number in lengths}
    if len(sizes) != 1 or (size := sizes.pop()) is None:
        return Unit(1, "millimetres, since the file states no single unit")
    names = (name for name, own in _MILLIMETRES.items() if math.isclose(own, size))
    return Unit(size, f"the file's unit, the {next(names, f'length of {size:g} mm')}")


def _millimetres(number: str, entities: dict[str, str]) -> float | None:
    """The size of a unit. Programs name a converted unit freely, so only its factor counts."""
    factor = 1.0
    for _ in range(_MOST_CONVERSIONS):
        entity = entities.get(number, "")
        if prefix := re.search(r"si_unit\(\W*(\w*)\W*,\.metre", entity):
            size = factor * _PREFIXES.get(prefix[1], 0)
            return float(f"{size:.12g}") if size > 0 else None
        converted = re.search(r"conversion_based_unit\('[^']*',(#\d+)", entity)
        definition = entities.get(converted[1], "") if converted else ""
        if not (measure := re.search(r"([\d.]+(?:e[+-]?\d+)?)\)?,(#\d+)\)", definition)):
            break
        factor *= float(measure[1])
        number = measure[2]
    return None


def part_name(label: str, content: bytes) -> str | None:
    """The name of a part, if it has one, from Gmsh's label such as "Shapes/frame/bolt"."""
    # A part with datum curves becomes an assembly of its solids and those curves.
    path = re.sub(r"(/=>\[[\d:]*\]/(SOLID|COMPOUND))+$", "", label.partition(" & & ")[0])
    # Gmsh appends the material and the layers after an "&", which a name may hold too.
    name, *additions = path.rstrip("/").rpartition("/")[2].split(" & ")
    for addition in additions:
        if f"{name} & {addition}".encode() not in content:
            break
        name += f" & {addition}"
    return None if _NO_NAME.match(name) else name

"""STEP and BREP files, meshed by Gmsh."""

import math
import re
import warnings
from pathlib import Path

import gmsh

from sgemorley.readers.budget import Budget
from sgemorley.readers.gmsh.meshing import add_outline, set_sizes
from sgemorley.readers.gmsh.model import current_mesh, reporting, start, unmeshed
from sgemorley.readers.gmsh.size import limit_memory, require_room_for_mesh
from sgemorley.readers.raw import FileMesh, Group
from sgemorley.readers.request import Request
from sgemorley.readers.text import normalised

_WORDS = {1: "edge", 2: "face", 3: "solid"}
_MILLIMETRES = {"metre": 1e3, "kilometre": 1e6, "decimetre": 100, "centimetre": 10, "millimetre": 1}
_MILLIMETRES |= {"micrometre": 1e-3, "nanometre": 1e-6, "inch": 25.4, "foot": 304.8, "mil": 0.0254}
_CELLS_PER_TURN = 16  # on a circle, whatever the size
_NO_NAME = re.compile(r"(?i)open ?cascade|(solid|compound|shell|face|none|shapes)?\d*$|=>")


def read(request: Request, scratch: Path, _: Budget) -> FileMesh:
    """The solids glued, or else the faces in a plane, with coordinates in the file's own unit."""
    is_step = request.path.suffix.lower() != ".brep"
    content = normalised(request.path.read_bytes())
    if is_step and b"END-ISO-10303-21" not in content:
        raise ValueError("it is truncated, or no STEP file")
    unit = _unit(content) if is_step else None
    # OpenCASCADE takes points within 1e-7 for one, so a tiny part must not come in a large unit.
    target = "UM" if unit in ("micrometre", "nanometre") else "MM"
    scale = (1e-3 if target == "UM" else 1) / _MILLIMETRES[unit] if unit else 1
    (copy := scratch / ("part.step" if is_step else "part.brep")).write_bytes(content)
    start()
    limit_memory()
    gmsh.option.setString("Geometry.OCCTargetUnit", target)
    with reporting():
        shapes = gmsh.model.occ.importShapes(str(copy))
        gmsh.model.occ.synchronize()
    dim = gmsh.model.getDimension()
    if dim < 2:
        raise ValueError("it has no solids or faces")
    with reporting():
        tags, names = _glued([shape for shape in shapes if shape[0] == dim], dim)
        size = request.size / scale if request.size else _default_size(dim)
        options = {"Max": size, "Min": size / 50, "FromCurvature": _CELLS_PER_TURN}
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.MeshSize{name}", value)
        if request.sizes is not None:
            set_sizes(request.sizes / scale)
    if request.sizes is None:
        require_room_for_mesh()
    with reporting():
        gmsh.model.mesh.generate(dim)
    if bare := unmeshed(dim):
        raise ValueError(f"Gmsh cannot mesh its {_WORDS[dim]} {bare[0][1]}. Try a smaller size")
    mesh = current_mesh({entity: tags.get(entity, []) for entity in gmsh.model.getEntities()})
    add_outline(mesh)
    mesh.points, mesh.names, mesh.unit, mesh.can_remesh = scale * mesh.points, names, unit, True
    return mesh


def _unit(content: bytes) -> str:
    """The unit of length that the shapes are given in, or millimetres if they have several."""
    text = re.sub(rb"\s", b"", content).decode("latin-1").lower()
    used = set(",".join(re.findall(r"global_unit_assigned_context\(\(([^)]*)", text)).split(","))
    units = set()
    for number, entity in re.findall(r"(#\d+)=(\([^;]*length_unit\(\)[^;]*);", text):
        if number in used and (name := re.search(r"conversion_based_unit\('(\w*)", entity)):
            units.add(name[1].replace("meter", "metre"))
        elif number in used and (prefix := re.search(r"si_unit\(\W*(\w*)\W*,\.metre", entity)):
            units.add(f"{prefix[1]}metre")
    return units.pop() if len(units) == 1 and units <= set(_MILLIMETRES) else "millimetre"


def _glued(shapes: list[Group], dim: int) -> tuple[dict[Group, list[int]], dict[Group, str]]:
    """Make the shapes share what they touch in. Returns the tags of each entity, and their names.

    A shape is "solid 1", and has the name that it has in the file too. Its sides are "face 1".
    """
    model = gmsh.model
    labels = [model.getEntityName(*shape).rstrip("/").rpartition("/")[2] for shape in shapes]
    pieces = model.occ.fragment(shapes, [])[1] if len(shapes) > 1 else [shapes]
    model.occ.synchronize()
    tags: dict[Group, list[int]] = {side: [side[1]] for side in model.getEntities(dim - 1)}
    names = {side: f"{_WORDS[dim - 1]} {side[1]}" for side in tags}
    given = list(dict.fromkeys(label for label in labels if not _NO_NAME.match(label)))
    for number, (label, own) in enumerate(zip(labels, pieces, strict=True), start=1):
        numbers = {number: f"{_WORDS[dim]} {number}"}
        if label in given:
            numbers[len(shapes) + 1 + given.index(label)] = label
        names |= {(dim, tag): name for tag, name in numbers.items()}
        for piece in own:
            if piece in tags:
                warnings.warn(
                    f"The {_WORDS[dim]}s {tags[piece][0]} and {number} overlap. What they share "
                    "is meshed once, and belongs to both.",
                    stacklevel=2,
                )
            tags.setdefault(piece, []).extend(numbers)
    return tags, names


def _default_size(dim: int) -> float:
    """A twelfth of the diagonal, and on a thin part down to twice its thickness, within reason."""
    box = gmsh.model.getBoundingBox(-1, -1)
    diagonal = math.dist(box[:3], box[3:])
    inside, outside = (
        sum(gmsh.model.occ.getMass(*entity) for entity in gmsh.model.getEntities(own))
        for own in (dim, dim - 1)
    )
    return min(diagonal / 12, max(4 * inside / outside, diagonal / 60))

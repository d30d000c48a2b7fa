"""STEP and BREP files, meshed by Gmsh."""

import math
import re
import warnings
from pathlib import Path
from typing import NamedTuple

import gmsh
import numpy as np

from sgemorley.readers.budget import Budget
from sgemorley.readers.gmsh.meshing import add_outline, set_sizes, source_of
from sgemorley.readers.gmsh.model import current_mesh, reporting, start, unmeshed
from sgemorley.readers.gmsh.periodic.copying import generate_alike
from sgemorley.readers.gmsh.periodic.pairing import pair_faces
from sgemorley.readers.gmsh.size import limit_memory, require_room_for_cad
from sgemorley.readers.gmsh.step import length_unit, part_name
from sgemorley.readers.raw import FileMesh, Group
from sgemorley.readers.request import Request
from sgemorley.readers.text import normalised

_WORDS = {1: "edge", 2: "face", 3: "solid"}
_CELLS_PER_TURN = 16  # on a circle, whatever the size
_NEARLY_TOUCHING = 1e-4  # a narrower gap, relative to the diagonal, is hardly meant


class _Part(NamedTuple):
    """What is known of the shapes in Gmsh's model.

    Attributes:
        scale: Turns the model's lengths into those of the file.
        unit: The file's unit in words, if it has one.
    """

    dim: int
    scale: float
    unit: str | None
    tags: dict[Group, list[int]]
    names: dict[Group, str]


def read(request: Request, scratch: Path, _: Budget) -> FileMesh:
    """The solids glued, or else the faces in a plane, with coordinates in the file's own unit."""
    content = request.read_bytes()
    dim, scale, unit, tags, names = _opened(request.path, content, scratch)
    with reporting():
        size = request.size / scale if request.size else _default_size(dim)
        options = {"Max": size, "Min": size / 50, "FromCurvature": _CELLS_PER_TURN}
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.MeshSize{name}", value)
        if request.sizes is not None:
            set_sizes(request.sizes / scale)
    if request.sizes is None:
        require_room_for_cad(size, scale)
        _warn_of_gaps(dim, tags, scale)
    lattice = None
    if request.periodic:
        pairing = pair_faces(request.periodic, scale, _WORDS)
        tags = {piece: own for entity, own in tags.items() for piece in pairing.pieces[entity]}
        lattice = scale * pairing.lattice
        with reporting():
            generate_alike(pairing)
    else:
        with reporting():
            gmsh.model.mesh.generate(dim)
    if bare := unmeshed(dim):
        raise ValueError(f"Gmsh cannot mesh its {_WORDS[dim]} {bare[0][1]}. Try a smaller size")
    mesh = current_mesh({entity: tags.get(entity, []) for entity in gmsh.model.getEntities()})
    add_outline(mesh)
    mesh.points = scale * mesh.points
    mesh.names = names
    mesh.unit = unit
    mesh.lattice = lattice
    mesh.can_remesh = True
    mesh.source = source_of(request, content)
    return mesh


def open_geometry(request: Request, scratch: Path) -> float:
    """Import and glue the shapes, and return the factor from their lengths to the mesh's."""
    return _opened(request.path, request.read_bytes(), scratch).scale


def _opened(path: Path, content: bytes, scratch: Path) -> _Part:
    is_step = path.suffix.lower() != ".brep"
    content = normalised(content)
    if is_step and b"END-ISO-10303-21" not in content:
        raise ValueError("it is truncated, or no STEP file")
    if not (is_step or _is_whole_brep(content)):  # OpenCASCADE would never finish reading it
        raise ValueError("it is truncated, or no BREP file in text form")
    unit = length_unit(content) if is_step else None
    # OpenCASCADE takes points within 1e-7 for one, so a tiny part must not come in a large unit.
    is_tiny = unit is not None and unit.millimetres <= 1e-3
    scale = (1e-3 if is_tiny else 1) / unit.millimetres if unit else 1
    copy = scratch / ("part.step" if is_step else "part.brep")
    copy.write_bytes(content)
    start()
    limit_memory()
    gmsh.option.setString("Geometry.OCCTargetUnit", "UM" if is_tiny else "MM")
    shapes = _imported(copy)
    dim = shapes[0][0]
    with reporting():
        labels = [part_name(gmsh.model.getEntityName(*shape), content) for shape in shapes]
        tags, names = _glued(shapes, labels)
    return _Part(dim, scale, unit.words if unit else None, tags, names)


def _is_whole_brep(content: bytes) -> bool:
    """Whether all the shapes that it announces end in their *, and the outermost one is named."""
    announced = re.search(rb"\nTShapes +(\d+)", content)
    if announced is None or content.count(b"*", announced.end()) < int(announced[1]):
        return False
    return bool(re.match(rb"\s*[-+ie]\d+\s+\d+", content.rpartition(b"*")[2]))


def _imported(path: Path) -> list[Group]:
    """Import the shapes of the highest dimension. Faces beside solids get a warning."""
    model = gmsh.model
    with reporting():
        shapes = model.occ.importShapes(str(path), highestDimOnly=False)
        model.occ.synchronize()
    dim = model.getDimension()
    if dim < 2:
        raise ValueError("it has no solids or faces")
    with reporting():
        for lower in reversed(range(dim)):
            listed = set(shapes) & set(model.getEntities(lower))
            loose = sorted(shape for shape in listed if not len(model.getAdjacencies(*shape)[0]))
            if loose and lower == 2:
                warnings.warn(
                    f"Some faces belong to no solid ({len(loose)} in all), and are left out. If "
                    "they enclose a part of the body, make a solid of them in the CAD program.",
                    stacklevel=2,
                )
            if loose:
                model.occ.remove(loose, recursive=True)
                model.occ.synchronize()
    return [shape for shape in shapes if shape[0] == dim]


def _glued(
    shapes: list[Group], labels: list[str | None]
) -> tuple[dict[Group, list[int]], dict[Group, str]]:
    """Make the shapes share what they touch in. Returns the tags of each entity, and their names.

    A shape is "solid 1", and has its label from the file as a name too. Its sides are "face 1".
    """
    model = gmsh.model
    dim = shapes[0][0]
    pieces = model.occ.fragment(shapes, [])[1] if len(shapes) > 1 else [shapes]
    model.occ.synchronize()
    tags: dict[Group, list[int]] = {side: [side[1]] for side in model.getEntities(dim - 1)}
    names = {side: f"{_WORDS[dim - 1]} {side[1]}" for side in tags}
    given = list(dict.fromkeys(filter(None, labels)))
    for number, (label, own) in enumerate(zip(labels, pieces, strict=True), start=1):
        numbers = {number: f"{_WORDS[dim]} {number}"}
        if label:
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


def _warn_of_gaps(dim: int, tags: dict[Group, list[int]], scale: float) -> None:
    """Warn of the first two shapes that share no corner, although they all but touch."""
    model = gmsh.model
    shapes = model.getEntities(dim)
    reach = _NEARLY_TOUCHING * _diagonal()
    boxes = np.array([model.getBoundingBox(*shape) for shape in shapes])
    corners = [set(model.getBoundary([shape], recursive=True)) for shape in shapes]
    for first, box in enumerate(boxes):
        apart = np.maximum(boxes[:first, :3] - box[3:], box[:3] - boxes[:first, 3:]).max(axis=1)
        for second in np.flatnonzero(apart < reach):
            if corners[first] & corners[second]:
                continue
            gap = model.occ.getDistance(*shapes[first], *shapes[second])[0]
            if 0 < gap < reach:
                warnings.warn(
                    f"The {_WORDS[dim]}s {tags[shapes[second]][0]} and {tags[shapes[first]][0]} "
                    f"nearly touch, but a gap of {scale * gap:.2g} keeps them apart, so they are "
                    "not bonded. To bond them, close the gap in the CAD program.",
                    stacklevel=2,
                )
                return


def _diagonal() -> float:
    box = gmsh.model.getBoundingBox(-1, -1)
    return math.dist(box[:3], box[3:])


def _default_size(dim: int) -> float:
    """A twelfth of the diagonal, and on a thin part down to twice its thickness, within reason."""
    inside, outside = (
        sum(gmsh.model.occ.getMass(*entity) for entity in gmsh.model.getEntities(own))
        for own in (dim, dim - 1)
    )
    return min(_diagonal() / 12, max(4 * inside / outside, _diagonal() / 60))

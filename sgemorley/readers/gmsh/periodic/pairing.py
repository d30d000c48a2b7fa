"""Pairing the faces of a geometry, or finding that it does not repeat."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import gmsh
import numpy as np

from sgemorley.arrays import Floats
from sgemorley.readers.gmsh.model import reporting
from sgemorley.readers.gmsh.periodic.imprint import Pieces, can_imprint, imprint
from sgemorley.readers.gmsh.periodic.outline import FEW_DIGITS, ROUNDING, Outline
from sgemorley.readers.gmsh.periodic.sides import Sides
from sgemorley.readers.lattices import as_lattice
from sgemorley.readers.raw import Group


class Pairing(NamedTuple):
    """The entities that must have the same mesh.

    Attributes:
        lattice: The lattice vectors as rows, in the model's unit, (m, d).
        links: Rows of an entity, its twin, and the translation from the first to the second.
        pieces: What each entity of the file has become, since some faces may have been split.
    """

    lattice: Floats
    outline: Outline
    links: list[tuple[Group, Group, Floats]]
    pieces: Pieces


def pair_faces(vectors: Any, scale: float, words: Mapping[int, str]) -> Pairing:
    """Pair the model's faces, and split them first if they are split unlike.

    Args:
        vectors: The lattice vectors in the file's unit, or True for the edges of the bounding box.
        scale: Turns the model's lengths into those of the file.
        words: What the file's users call an entity of each dimension.

    Raises:
        ValueError: If the geometry does not repeat.
    """
    dim = gmsh.model.getDimension()
    if dim < 2:
        raise ValueError("it has no surfaces or volumes whose faces could be paired")
    with reporting():
        outline = Outline()
    if vectors is True:
        lattice = np.diag(np.ptp(outline.points, axis=0)[:dim])
    else:
        lattice = as_lattice(vectors, dim) / scale
    pieces = {entity: [entity] for entity in gmsh.model.getEntities()}
    with reporting():
        sides = Sides(outline, lattice)
    # A split may reach a further side along their common edge, and so takes up to d rounds.
    for _ in range(dim if can_imprint(dim) else 0):
        if stamps := sides.unlike():
            new = imprint(sides.outline, stamps)
            pieces = {e: [p for own in old for p in new[own]] for e, old in pieces.items()}
            with reporting():
                sides = Sides(Outline(), lattice)

    def named(face: Group) -> str:
        origin = next((entity for entity, own in pieces.items() if face in own), face)
        points = sides.outline.samples(face)
        centre = scale * (points.min(axis=0) + points.max(axis=0))[:dim] / 2
        centre[np.abs(centre) < scale * outline.tolerance] = 0
        return f"{words[dim - 1]} {origin[1]} at ({', '.join(f'{x:.6g}' for x in centre)})"

    if not can_imprint(dim) and (unlike := sides.unlike()):
        _refuse_rounded_vectors(outline, lattice, scale)
        raise ValueError(
            f"its {named(unlike[0][0])} has no exact copy on the opposite side, so the geometry "
            "does not repeat. If the sides differ only in how they are split, split them alike, "
            'or use SetFactory("OpenCASCADE")'
        )
    for k, dual in enumerate(np.linalg.pinv(lattice).T):
        if not any(abs(dual @ translation[:dim]) > 0.5 for _, _, translation in sides.pairs):
            _refuse_rounded_vectors(outline, lattice, scale)
            heights = [sides.outline.samples(f)[:, :dim] @ dual for f in sides.outline.faces]
            outermost = sides.outline.faces[np.argmax([own.mean() for own in heights])]
            raise ValueError(
                f"its geometry does not repeat by lattice vector {k + 1}: the {named(outermost)} "
                "has no partner, nor has any other. " + _advice(vectors, np.ptp(np.hstack(heights)))
            )
    if broken := sides.broken_walls():
        face, wall = broken[0]
        with reporting():
            is_tangent = sides.outline.is_tangent(wall, face)
        if is_tangent:
            raise ValueError(
                f"its {named(wall)} is tangent to a side of the cell, the {named(face)}. That "
                "leaves a sliver of no thickness, which cannot be paired or meshed well. Cut the "
                "cell elsewhere, so that the hole or inclusion clears that side or crosses it"
            )
        raise ValueError(
            f"its geometry does not repeat: the {named(face)} meets the {named(wall)}, which is "
            "curved and does not go on from the opposite side. A hole, strut or inclusion that "
            "crosses one side of the cell must cross the other alike"
        )
    if sides.alone:
        warnings.warn(
            f"The {named(sides.alone[0])} lies on a side of the cell and faces a void, so it is a "
            f"free surface ({len(sides.alone)} in all). Check that the geometry is meant so.",
            stacklevel=2,
        )
    return Pairing(lattice, sides.outline, sides.links(), pieces)


def _refuse_rounded_vectors(outline: Outline, lattice: Floats, scale: float) -> None:
    """Raise ValueError if a vector narrowly misses a translation between the model's vertices."""
    for k, vector in enumerate(lattice):
        if (meant := outline.near_miss(np.pad(vector, (0, 3 - outline.dim)))) is not None:
            digits = ", ".join(f"{x:.8g}" for x in scale * meant[: outline.dim])
            raise ValueError(
                f"its geometry does not repeat by lattice vector {k + 1}, but comes close. If you "
                f"mean ({digits}), give the vector with at least six digits"
            )


def _advice(vectors: Any, span: float) -> str:
    if vectors is True:
        return (
            "periodic=True suits a box along the axes that repeats along them all. Give any other "
            "cell its lattice vectors"
        )
    if ROUNDING < abs(span - 1) < FEW_DIGITS:
        return f"The geometry spans {span:.6g} times that vector. Give it with at least six digits"
    return (
        f"The geometry spans {span:.6g} times that vector. The vectors have the unit of the mesh, "
        "after `scale` is applied"
    )

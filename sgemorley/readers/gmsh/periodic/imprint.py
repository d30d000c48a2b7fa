"""Splitting the faces of OpenCASCADE's shapes wherever their opposite faces are split."""

import itertools

import gmsh
import numpy as np
from scipy.spatial import KDTree

from sgemorley.arrays import Floats
from sgemorley.readers.gmsh.model import reporting
from sgemorley.readers.gmsh.periodic.outline import Outline, rim_of
from sgemorley.readers.raw import Group

Pieces = dict[Group, list[Group]]  # what each entity has become
_LISTS = ("PointsList", "CurvesList", "SurfacesList", "VolumesList")


def can_imprint(dim: int) -> bool:
    """Whether the model is made of OpenCASCADE's shapes. Gmsh's own kernel cannot split a face."""
    return set(gmsh.model.getEntities(dim)) <= set(gmsh.model.occ.getEntities(dim))


def imprint(outline: Outline, stamps: list[tuple[Group, Floats]]) -> Pieces:
    """Split the body's faces by moved copies of some faces. Groups and mesh sizes are kept."""
    model = gmsh.model
    with reporting():
        groups = {
            group: (model.getPhysicalName(*group), model.getEntitiesForPhysicalGroup(*group))
            for group in model.getPhysicalGroups()
        }
        vertices = model.getEntities(0)
        tree = KDTree([model.getValue(*vertex, []) for vertex in vertices])
        sizes = model.mesh.getSizes(vertices)

        pieces = _fragments(stamps, outline.tolerance)

        model.removePhysicalGroups()
        for (dim, tag), (name, members) in groups.items():
            tags = [piece[1] for member in members for piece in pieces[dim, abs(member)]]
            model.addPhysicalGroup(dim, tags, tag, name)
        for vertex in model.getEntities(0):
            if (size := sizes[tree.query(model.getValue(*vertex, []))[1]]) > 0:
                model.mesh.setSize([vertex], size)
        _renumber_in_fields(pieces)
        faces = set(Outline().faces)
    if faces != {piece for face in outline.faces for piece in pieces[face]}:
        raise ValueError(
            "its opposite sides are split unlike, and splitting them alike would change the body. "
            "Check that the geometry repeats, and that parts which touch share their faces"
        )
    return pieces


def _fragments(stamps: list[tuple[Group, Floats]], tolerance: float) -> Pieces:
    """Split the model, which numbers all its entities anew."""
    model = gmsh.model
    occ = model.occ
    old = occ.getEntities()
    others = set(model.getEntities()) - set(old)
    marks = [_mark(entity) for entity in old]
    copies = []
    for face, translation in stamps:
        copies += occ.copy([face])
        occ.translate(copies[-1:], *translation)
    gmsh.option.setNumber("Geometry.ToleranceBoolean", tolerance)
    # A face that kept its number would keep its old rim as well.
    gmsh.option.setNumber("Geometry.OCCBooleanPreserveNumbering", 0)
    listed = occ.fragment(old, copies)[1]
    occ.synchronize()
    new = [occ.getEntities(dim) for dim in range(4)]
    trees = [KDTree(np.reshape([_mark(entity) for entity in own], (-1, 4))) for own in new]
    pieces = {entity: [entity] for entity in others}
    for entity, mark, own in zip(old, marks, listed, strict=False):
        # Gmsh lists an entity that stays whole under its old number, so that is found by its place.
        dim = entity[0]
        pieces[entity] = own if len(own) > 1 else [new[dim][trees[dim].query(mark)[1]]]
    _remove_all_but({piece for own in pieces.values() for piece in own})
    return pieces


def _mark(entity: Group) -> list[float]:
    """The centre and the size of an entity, which tell it from all others."""
    model = gmsh.model
    if entity[0] == 0:
        return [*model.getValue(*entity, []), 0]
    size = abs(model.occ.getMass(*entity)) ** (1 / entity[0])
    return [*model.occ.getCenterOfMass(*entity), size]


def _remove_all_but(kept: set[Group]) -> None:
    """Remove the parts of the copies that lie on no face."""
    for dim in (3, 2, 1):
        kept = kept | {part for entity in kept if entity[0] == dim for part in rim_of(entity)}
    occ = gmsh.model.occ
    occ.remove(sorted(set(occ.getEntities()) - kept, reverse=True))
    occ.synchronize()


def _renumber_in_fields(pieces: Pieces) -> None:
    """Let the script's size fields name the new entities."""
    fields = gmsh.model.mesh.field
    for field, (dim, option) in itertools.product(fields.list(), enumerate(_LISTS)):
        try:
            old = fields.getNumbers(field, option)
        except Exception:  # Gmsh cannot be asked which options a field has
            continue
        new = [piece[1] for tag in old for piece in pieces.get((dim, int(tag)), [])]
        fields.setNumbers(field, option, new)

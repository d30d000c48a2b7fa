"""Meshing a geometry: the sizes that are wanted, and the true shape of the result."""

from dataclasses import replace

import gmsh
import numpy as np

from sgemorley.arrays import Floats
from sgemorley.readers.gmsh.model import current_mesh, reporting
from sgemorley.readers.raw import FileMesh
from sgemorley.readers.request import Request, Source

_REGULAR = ("Point", "Line", "Circle", "Plane", "Cylinder", "Cone", "Sphere", "Torus", "Volume")


def source_of(request: Request, content: bytes) -> Source | None:
    """What opens the model's geometry again, unless a mesh is all the geometry."""
    if _is_discrete():
        return None
    kinds = {gmsh.model.getType(*entity) for entity in gmsh.model.getEntities()}
    again = replace(request, path=request.path.absolute(), sizes=None, content=content)
    return Source(again, is_freeform=not kinds.issubset(_REGULAR))


def _is_discrete() -> bool:
    model = gmsh.model
    kinds = [model.getType(*entity) for entity in model.getEntities(model.getDimension() - 1)]
    return any(kind.startswith(("Discrete", "Partition")) for kind in kinds)


def add_outline(mesh: FileMesh) -> None:
    """Ask the geometry for the middle of each edge on it, unless a mesh is all the geometry.

    Gmsh cannot tell after some edits of a mesh. The shape is then fitted, as for any straight mesh.
    """
    model = gmsh.model
    dim = model.getDimension()
    if _is_discrete() or any(elements.order > 1 for elements in mesh.elements):
        return
    try:
        with reporting():
            for name in ("SecondOrderLinear", "HighOrderOptimize"):
                gmsh.option.setNumber(f"Mesh.{name}", 0)
            model.mesh.clear(model.getEntities(dim))  # the cells' own edges would only take time
            model.mesh.setOrder(2)
            outline = current_mesh({entity: [] for entity in model.getEntities()})
    except ValueError:
        return
    mesh.outline = [replace(e, nodes=e.nodes + len(mesh.points)) for e in outline.elements]
    mesh.points = np.vstack([mesh.points, outline.points])


def set_sizes(simplices: Floats) -> None:
    """Replace all that the model says of sizes and structure by a field on these simplices."""
    count = len(simplices)
    dim = simplices.shape[1] - 1
    if dim == 2:
        simplices = np.insert(simplices, 2, gmsh.model.getBoundingBox(-1, -1)[2], axis=2)
    view = gmsh.view.add("sizes")
    fields = gmsh.model.mesh.field
    gmsh.view.addListData(view, "ST" if dim == 2 else "SS", count, simplices.swapaxes(1, 2).ravel())
    field = fields.add("PostView")
    fields.setNumber(field, "ViewTag", view)
    fields.setAsBackgroundMesh(field)
    gmsh.model.mesh.removeConstraints()
    options = {"MeshSizeFromPoints": 0, "MeshSizeExtendFromBoundary": 0, "MeshSizeFactor": 1}
    options |= {"MeshSizeMin": 0, "RecombineAll": 0, "SubdivisionAlgorithm": 0, "ElementOrder": 1}
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    # The default takes long along each curve.
    gmsh.option.setNumber("Mesh.LcIntegrationPrecision", 1e-4)

"""Refusing a Gmsh model whose mesh cannot fit in memory, before any time is spent on it."""

import math
import os
import resource
from collections.abc import Callable, Container
from contextlib import suppress

import gmsh

from sgemorley.readers.budget import end_with_parent

_BYTES_PER_CELL = 1000  # reading takes about 1,300 for a tetrahedron
_CELLS_PER_BOX = {1: 1, 2: 2, 3: 4}  # the fewest in a line, square or cube of the mesh size
_PROBE_CELLS = 8  # along the diagonal of the coarse mesh that measures the model


def memory() -> int:
    """The bytes that this machine has."""
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def limit_memory() -> None:
    """Make Gmsh fail by itself before the system kills some process for it."""
    with suppress(ValueError, OSError):
        soft, hard = resource.getrlimit(resource.RLIMIT_DATA)
        if soft == resource.RLIM_INFINITY:
            resource.setrlimit(resource.RLIMIT_DATA, (int(0.8 * memory()), hard))


def require_room_for_cad(size: float, scale: float) -> None:
    """Raise ValueError if cells of that size are too many for a model of OpenCASCADE's shapes.

    Args:
        scale: Turns the model's lengths into those of the file, for the message.
    """
    model = gmsh.model
    counts = []
    for dim in (2, 3):  # a sheet that is thinner than its cells needs more than its volume says
        measure = sum(abs(model.occ.getMass(*entity)) for entity in model.getEntities(dim))
        counts.append(_cells_in(measure, dim, size))
    _require_room(max(counts), scale * size)


def require_room_for_script(prepare: Callable[[], object] = lambda: None) -> None:
    """Raise ValueError if the mesh sizes of a script's model ask for too many cells.

    The count is made in a copy of this process, after `prepare`, so the model stays as it is.
    """
    reader, writer = os.pipe()
    if (child := os.fork()) == 0:
        try:
            end_with_parent()
            prepare()
            os.write(writer, b"%r %r" % _least_cells(_most_cells()))
        finally:
            os._exit(0)  # a model that cannot be probed is left to the real run, and its errors
    os.close(writer)
    with os.fdopen(reader) as answer:
        cells, size = map(float, answer.read().split() or (0, 0))
    os.waitpid(child, 0)
    _require_room(cells, size)


def _most_cells() -> int:
    return memory() // _BYTES_PER_CELL


def _cells_in(measure: float, dim: int, size: float) -> float:
    return float(_CELLS_PER_BOX[dim] * measure / max(size, 1e-100) ** dim)


def _require_room(cells: float, size: float) -> None:
    if cells > _most_cells():
        raise ValueError(
            f"its mesh size of at most {size:.3g} asks for over {cells:.1g} cells. The limit is "
            f"{_most_cells():,} cells, one for each kB of this machine's memory. Check that the "
            "size has the unit of the file's coordinates, before `scale` is applied"
        )


def _least_cells(limit: int) -> tuple[float, float]:
    """A low estimate of the number of cells, if that may exceed the limit, and the largest size."""
    model = gmsh.model
    option = gmsh.option.getNumber
    dim = gmsh.model.getDimension()
    box = model.getBoundingBox(-1, -1)
    diagonal = math.dist(box[:3], box[3:])
    factor, least, most = (option(f"Mesh.MeshSize{name}") for name in ("Factor", "Min", "Max"))
    # Inside, the cells are no larger than on the curves, unless the script says otherwise.
    sampled = 1 if option("Mesh.MeshSizeExtendFromBoundary") else dim
    sizes: dict[tuple[int, int], float] = {}

    def record(entity_dim: int, tag: int, x: float, y: float, z: float, size: float) -> float:
        sizes[entity_dim, tag] = max(sizes.get((entity_dim, tag), 0), size)
        return diagonal / _PROBE_CELLS

    for name, value in {"Factor": 1, "Min": diagonal / _PROBE_CELLS, "Max": diagonal}.items():
        gmsh.option.setNumber(f"Mesh.MeshSize{name}", value)
    model.mesh.setSizeCallback(record)
    model.mesh.generate(sampled)
    # Gmsh asks for no size where the mesh is transfinite or extruded.
    asked = [size for (entity_dim, _), size in sizes.items() if 0 < entity_dim <= sampled]
    size = factor * min(max(*asked, least), most)
    if _cells_in(diagonal**dim, dim, size) < limit:
        return 0.0, size
    cells = 0.0
    for own_dim in range(1, dim + 1):  # a flat part may have too many cells on its faces alone
        model.mesh.generate(own_dim)
        free = (entity for entity in model.getEntities(own_dim) if _follows_sizes(entity, sizes))
        elements = (tags for entity in free for tags in model.mesh.getElements(*entity)[1])
        measure = sum(abs(model.mesh.getElementQualities(t, "volume")).sum() for t in elements)
        cells = max(cells, _cells_in(measure, own_dim, size))
        if cells > limit:
            break
    return cells, size


def _follows_sizes(entity: tuple[int, int], asked: Container[tuple[int, int]]) -> bool:
    """Whether Gmsh has asked for a size in an entity, or all around it.

    A thin entity has no inner point in the coarse mesh, so Gmsh asks for no size in it.
    """
    if entity in asked or entity[0] == 1:
        return entity in asked
    sides = gmsh.model.getBoundary([entity], oriented=False)
    return all(_follows_sizes(side, asked) for side in sides)

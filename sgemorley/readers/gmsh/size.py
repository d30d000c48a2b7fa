"""Refusing a Gmsh model whose mesh cannot fit in memory, before any time is spent on it."""

import math
import os
import resource
from collections.abc import Callable
from contextlib import suppress

import gmsh

_BYTES_PER_CELL = 1000  # reading takes about 1,300 for a tetrahedron
_CELLS_PER_BOX = {2: 2, 3: 4}  # the fewest that Gmsh makes in a square or cube of the mesh size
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


def require_room_for_mesh(prepare: Callable[[], object] = lambda: None) -> None:
    """Raise ValueError if the model's mesh sizes ask for too many cells.

    The count is made in a copy of this process, after `prepare`, so the model stays as it is.
    """
    limit = memory() // _BYTES_PER_CELL
    reader, writer = os.pipe()
    if (child := os.fork()) == 0:
        try:
            prepare()
            os.write(writer, b"%r %r" % _least_cells(limit))
        finally:
            os._exit(0)  # a model that cannot be probed is left to the real run, and its errors
    os.close(writer)
    with os.fdopen(reader) as answer:
        cells, size = map(float, answer.read().split() or (0, 0))
    os.waitpid(child, 0)
    if cells > limit:
        raise ValueError(
            f"its mesh size of at most {size:.3g} asks for over {cells:.1g} cells. The limit is "
            f"{limit:,} cells, one for each kB of this machine's memory. Check that the size has "
            "the unit of the file's coordinates, before `scale` is applied"
        )


def _least_cells(limit: int) -> tuple[float, float]:
    """A low estimate of the number of cells, if that may exceed the limit, and the largest size."""
    model, option, dim = gmsh.model, gmsh.option.getNumber, gmsh.model.getDimension()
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
    if _CELLS_PER_BOX[dim] * (diagonal / size) ** dim < limit:
        return 0.0, size
    model.mesh.generate(dim)
    free = [tag for entity_dim, tag in sizes if entity_dim == dim]
    cells = (tags for tag in free for tags in model.mesh.getElements(dim, tag)[1])
    measure = sum(abs(model.mesh.getElementQualities(tags, "volume")).sum() for tags in cells)
    return float(_CELLS_PER_BOX[dim] * measure / size**dim), size

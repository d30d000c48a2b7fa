"""Legacy DOLFIN's .xml meshes, read by meshio, and their markers, which meshio does not place."""

import gzip
import itertools
import re
from pathlib import Path
from xml.etree.ElementTree import Element

import meshio
import numpy as np

from sgemorley.arrays import Ints
from sgemorley.readers.budget import Budget
from sgemorley.readers.cell_data import tagged
from sgemorley.readers.raw import Elements, FileMesh, row_numbers
from sgemorley.readers.request import Request
from sgemorley.readers.text import normalised, text_of, xml_root

_SHAPES = ("vertex", "line", "triangle", "tetra")
_COMPANIONS = ("_physical_region", "_facet_region")  # as dolfin-convert names them
_UNMARKED = 2**31 - 1  # larger values are -1 as an unsigned number
_CLEARLY_MORE = 0.3  # of the marked facets that lie on the boundary or an interface


def read(request: Request, scratch: Path, budget: Budget) -> FileMesh:
    """The mesh with the markers in it, in the files beside it and in those that `facets` names."""
    content = _content(request.path, budget)
    if not (found := re.search(rb"(?s)<mesh\s.*</cells>", content)):
        raise ValueError(
            "it is truncated, or no mesh of legacy DOLFIN. Give a file of markers as `facets`"
        )
    if not re.search(rb"celltype=.(triangle|tetrahedron)", found[0]):
        raise ValueError("it has no triangles or tetrahedra. Save it from DOLFIN as .xdmf")
    for size, tag in re.findall(rb"<(?=vertices|cells)\w+\s+size=.(\d+).\s*>\s*(<\w+\s)", found[0]):
        if int(size) != found[0].count(tag):
            raise ValueError("it is damaged: it has more or fewer vertices or cells than it says")
    (copy := scratch / "mesh.xml").write_bytes(found[0] + b"</mesh>")
    source = meshio.dolfin.read(copy)
    cells = np.sort(source.cells[0].data, axis=1)  # DOLFIN numbers a cell's entities in this order
    mesh = FileMesh(source.points, [Elements(_SHAPES[cells.shape[1] - 1], cells)])
    roots = [xml_root(text) for text in re.findall(rb"(?s)<domains>.*</domains>", content)]
    stem, dot, ending = request.path.name.rpartition(".xml")
    beside = [request.path.with_name(stem + name + dot + ending) for name in _COMPANIONS]
    paths = {path.resolve(): path for path in (*filter(Path.is_file, beside), *request.facets)}
    roots += [xml_root(_content(path, budget)) for path in paths.values()]
    markers = [m for root in roots for m in root.iter() if "dim" in m.attrib and "type" in m.attrib]
    regions = np.zeros(len(cells), dtype=np.int64)
    for marker in sorted(markers, key=lambda marker: -int(marker.attrib["dim"])):
        if "int" not in marker.attrib["type"] and marker.attrib["type"] != "size_t":
            raise ValueError(f"it has markers of the type {marker.attrib['type']}, not integers")
        rows, tags = _marked(marker, cells, regions)
        mesh.elements.append(tagged(_SHAPES[rows.shape[1] - 1], rows, tags))
    return mesh


def _content(path: Path, budget: Budget) -> bytes:
    if path.suffix.lower() != ".gz":
        return text_of(path, budget)
    budget.count(path)
    parts = []
    with gzip.open(path) as file:
        while part := file.read(2**24):
            budget.claim(len(part) / 8)
            parts.append(part)
    return normalised(b"".join(parts))


def _marked(marker: Element, cells: Ints, regions: Ints) -> tuple[Ints, Ints]:
    """The vertices and the tag of each entity. Markers of cells also fill in `regions`."""
    dim, top = int(marker.attrib["dim"]), cells.shape[1] - 1
    local = list(itertools.combinations(range(top + 1), dim + 1))[:: -1 if dim else 1]
    keys = ("cell_index", "local_entity") if marker.tag == "mesh_value_collection" else ("index",)
    table = np.array([[item.attrib[key] for key in (*keys, "value")] for item in marker], float)
    table = table.reshape(-1, len(keys) + 1)
    *places, tags = table[np.abs(table[:, -1]) <= _UNMARKED].astype(np.int64).T
    if dim == top:
        regions[places[0]] = tags
        return cells[places[0]], tags
    if len(places) == 2:
        return cells[:, local][places[0], places[1]], tags
    if dim == 0:
        return places[0][:, None], tags
    if dim < top - 1:
        raise ValueError("it marks edges by DOLFIN's numbers. Save them as a MeshValueCollection")
    facets = cells[:, local].reshape(-1, top)
    return _numbered_facets(facets, regions.repeat(top + 1), places[0], tags), tags


def _numbered_facets(facets: Ints, regions: Ints, wanted: Ints, tags: Ints) -> Ints:
    """Facets by DOLFIN's own numbers, which the file does not explain.

    Older versions number them as the cells come to them, and newer ones by their vertices. The
    right way is that which puts the marked facets on the boundary and the interfaces.
    """
    numbers = row_numbers(facets[:, ::-1])
    first = np.unique(numbers, return_index=True)[1]
    if wanted.max(initial=0) >= len(first):
        raise ValueError("its markers belong to a mesh with more facets")
    is_border = (np.bincount(numbers) == 1) | (
        np.bincount(numbers, regions != regions[first][numbers]) > 0
    )
    values, counts = np.unique(tags, return_counts=True)
    is_marked = tags != (0 if 0 in values else values[counts.argmax()])
    ways = [first[wanted], np.sort(first)[wanted]]
    shares = [is_border[numbers[way[is_marked]]].sum() / max(is_marked.sum(), 1) for way in ways]
    best, other = max(shares), min(shares)
    is_clear = other < best == 1 or best > other + _CLEARLY_MORE
    groups = [np.unique(np.column_stack([tags, numbers[way]]), axis=0) for way in ways]
    if not (is_clear or np.array_equal(groups[0], groups[1])):
        raise ValueError(
            "its facet markers depend on the version of DOLFIN that numbered the facets, and that "
            "cannot be told. Read the .msh file that they came from, or save them from DOLFIN again"
        )
    return facets[ways[int(np.argmax(shares))]]

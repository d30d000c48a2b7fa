"""Legacy DOLFIN's .xml meshes, read by meshio, and their markers, which meshio does not place."""

import gzip
import itertools
import re
import warnings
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
_NUMBERINGS = re.compile("indices|parent|colou?r")  # DOLFIN's own data, which mark nothing
_UNMARKED = 2**31 - 1  # larger values are -1 as an unsigned number
_CLEARLY_MORE = 0.3  # of the marked facets that lie on the boundary or an interface


def read(request: Request, scratch: Path, budget: Budget) -> FileMesh:
    """The mesh with the markers in it, in the files beside it and in those that `facets` names."""
    content = _content(request.path, budget)
    mesh = _bare_mesh(content, scratch)
    cells = mesh.elements[0].nodes
    top = cells.shape[1] - 1
    roots = [(request.path, root) for root in _sections(content, b"domains")]
    roots += [(path, xml_root(_content(path, budget))) for path in _marker_files(request)]
    markers = [(path, marker) for path, root in roots for marker in _markers_in(root)]
    has_regions = any(_dim(marker) == top for _, marker in markers)
    markers += [(request.path, marker) for marker in _regions_in_data(content, top, has_regions)]
    regions = np.zeros(len(cells), dtype=np.int64)
    for path, marker in sorted(markers, key=lambda pair: -_dim(pair[1])):
        if not _is_integer(marker):
            raise ValueError(f"it has markers of the type {marker.attrib['type']}, not integers")
        if not _fits(marker, cells, len(mesh.points)):
            raise ValueError(
                f"the markers in {path.name} belong to another mesh, of another size. Convert "
                "the mesh again, or remove them"
            )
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


def _bare_mesh(content: bytes, scratch: Path) -> FileMesh:
    """The mesh without markers. Each cell's vertices are sorted, as DOLFIN has them."""
    if not (found := re.search(rb"(?s)<mesh\s.*</cells>", content)):
        if re.search(rb"<mesh\s", content):
            raise ValueError("it is truncated: it lacks the closing </cells>")
        raise ValueError("it holds no mesh of legacy DOLFIN. Give a file of markers as `facets`")
    ending = "</dolfin>" if b"<dolfin" in content else "</mesh>"
    if ending.encode() not in content[found.end() :]:
        raise ValueError(f"it is truncated: it lacks the closing {ending}")
    if found[0].count(b"</cells>") > 1:
        raise ValueError("it holds several meshes. Save each in a file of its own")
    if not re.search(rb"celltype=.(triangle|tetrahedron)", found[0]):
        raise ValueError("it has no triangles or tetrahedra. Save it from DOLFIN as .xdmf")
    for size, tag in re.findall(rb"<(?=vertices|cells)\w+\s+size=.(\d+).\s*>\s*(<\w+\s)", found[0]):
        if int(size) != found[0].count(tag):
            raise ValueError("it is damaged: it has more or fewer vertices or cells than it says")
    copy = scratch / "mesh.xml"
    copy.write_bytes(found[0] + b"</mesh>")
    source = meshio.dolfin.read(copy)
    cells = np.sort(source.cells[0].data, axis=1)
    return FileMesh(source.points, [Elements(_SHAPES[cells.shape[1] - 1], cells)])


def _marker_files(request: Request) -> list[Path]:
    """The files beside the mesh, compressed or not, and those that the user names."""
    stem, _, ending = request.path.name.rpartition(".xml")
    paths = []
    for companion in _COMPANIONS:
        names = (f"{stem}{companion}.xml{own}" for own in (ending, "", ".gz"))
        paths += [path for path in map(request.path.with_name, names) if path.is_file()][:1]
    return list({path.resolve(): path for path in (*paths, *request.facets)}.values())


def _sections(content: bytes, tag: bytes) -> list[Element]:
    return [xml_root(text) for text in re.findall(rb"(?s)<%s>.*</%s>" % (tag, tag), content)]


def _markers_in(root: Element) -> list[Element]:
    """The innermost elements that state a dimension and a type."""
    markers = (item for item in root.iter() if "dim" in item.attrib and "type" in item.attrib)
    return [marker for marker in markers if marker.find("mesh_value_collection") is None]


def _regions_in_data(content: bytes, top: int, has_regions: bool) -> list[Element]:
    """The first cell markers under <data>, unless the cells have markers from elsewhere.

    The oldest versions kept markers there, among any other data. Other integers get a warning.
    """
    taken: list[Element] = []
    unread = []
    for entry in (entry for root in _sections(content, b"data") for entry in root):
        name = entry.get("name", entry.tag)
        if _NUMBERINGS.search(name):
            continue
        for item in filter(_is_integer, (entry, *entry[:1])):
            if item.get("dim") == str(top) and not (has_regions or taken):
                taken.append(item)
            else:
                unread.append(repr(name))
    if unread:
        warnings.warn(
            f"The data {', '.join(unread)} are not read. If they are markers, save them from "
            "DOLFIN as a MeshValueCollection, and give that file as `facets`.",
            stacklevel=2,
        )
    return taken


def _dim(marker: Element) -> int:
    return int(marker.attrib["dim"])


def _is_integer(item: Element) -> bool:
    return "int" in item.get("type", "") or item.get("type") == "size_t"


def _local_entities(top: int, dim: int) -> list[tuple[int, ...]]:
    """The corners of a cell's entities of one dimension, in DOLFIN's order."""
    entities = list(itertools.combinations(range(top + 1), dim + 1))
    return entities[::-1] if dim else entities


def _fits(marker: Element, cells: Ints, num_points: int) -> bool:
    """Whether the size of a marker, and the cells that it names, are those of this mesh."""
    top = cells.shape[1] - 1
    dim = _dim(marker)
    if dim > top:
        return False
    if marker.tag == "mesh_value_collection":
        return all(int(item.attrib["cell_index"]) < len(cells) for item in marker)
    count = num_points
    if dim > 0:
        count = row_numbers(cells[:, _local_entities(top, dim)].reshape(-1, dim + 1)).max() + 1
    return bool(int(marker.get("size", len(marker))) == count)


def _marked(marker: Element, cells: Ints, regions: Ints) -> tuple[Ints, Ints]:
    """The vertices and the tag of each entity. Markers of cells also fill in `regions`."""
    dim = _dim(marker)
    top = cells.shape[1] - 1
    local = _local_entities(top, dim)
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
    is_border = (np.bincount(numbers) == 1) | (
        np.bincount(numbers, regions != regions[first][numbers]) > 0
    )
    values, counts = np.unique(tags, return_counts=True)
    is_marked = tags != (0 if 0 in values else values[counts.argmax()])
    ways = [first[wanted], np.sort(first)[wanted]]
    shares = [is_border[numbers[way[is_marked]]].sum() / max(is_marked.sum(), 1) for way in ways]
    best = max(shares)
    other = min(shares)
    is_clear = other < best == 1 or best > other + _CLEARLY_MORE
    groups = [np.unique(np.column_stack([tags, numbers[way]]), axis=0) for way in ways]
    if not (is_clear or np.array_equal(groups[0], groups[1])):
        raise ValueError(
            "its facet markers depend on the version of DOLFIN that numbered the facets, and that "
            "cannot be told. Read the .msh file that they came from, or save them from DOLFIN again"
        )
    return facets[ways[int(np.argmax(shares))]]

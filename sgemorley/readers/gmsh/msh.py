"""Gmsh's .msh files, read by Gmsh itself.

DOLFINx's own reader drops cells that are in no physical group and keeps one group for each facet.
"""

import re
import struct
import warnings
from dataclasses import replace
from pathlib import Path

import gmsh

from sgemorley.readers.budget import Budget
from sgemorley.readers.cell_data import suggests_tags
from sgemorley.readers.gmsh.model import current_mesh, entities_as_tags, merge, start
from sgemorley.readers.gmsh.neper import add_neper_sets, with_quoted_names
from sgemorley.readers.raw import FileMesh
from sgemorley.readers.request import Request
from sgemorley.readers.text import normalised

# The sections that Gmsh reads or that hold no cells or groups, and then Neper's of those kinds.
_KNOWN_SECTIONS = re.compile(
    rb"MeshFormat|PhysicalNames|(Partitioned)?Entities|(Parametric)?Nodes|(Ghost)?Elements|Periodic"
    rb"|Parametrizations|(Node|Element|ElementNode)Data|InterpolationScheme|Comments?"
    rb"|MeshVersion|Domain|Topology|Periodicity|NodePartitions|\w+Orientations|ElsetCrySym"
)


def read(request: Request, scratch: Path, budget: Budget) -> FileMesh:
    """A mesh in format 2 or 4, as text or binary."""
    start()
    copy = scratch / "mesh.msh"
    path = request.path
    is_old_format = _load(path, copy, budget)
    if _absent_partitions():
        for other in _other_parts(path):
            _load(other, copy, budget)
        if absent := _absent_partitions():
            raise ValueError(f"it is one part of a partitioned mesh, and lacks part {min(absent)}")
    mesh = current_mesh()
    content = copy.read_bytes()
    if is_old_format:
        # Each element has its own group here, but Gmsh gives it those of its whole entity.
        gmsh.clear()
        gmsh.option.setNumber("Mesh.SwitchElementTags", 1)
        _load(path, copy, budget)
        mesh = replace(current_mesh(entities_as_tags()), names=mesh.names)
        add_neper_sets(mesh, content)
    _warn_of_empty_groups(mesh, content)
    return mesh


def _warn_of_empty_groups(mesh: FileMesh, content: bytes) -> None:
    """Warn of the names in the file that no element bears. Gmsh forgets those."""
    filled = {(block.dim, tag) for block in mesh.elements for tag in block.groups}
    section = re.search(rb"(?s)\$PhysicalNames.*?\$EndPhysicalNames", content)
    named = re.findall(rb'(?m)^ *(\d) +(\d+) +"(.+)"', section[0]) if section else []
    empty = [
        repr(name.decode(errors="replace"))
        for dim, tag, name in named
        if (int(dim), int(tag)) not in filled
    ]
    if empty:
        warnings.warn(
            f"The groups {', '.join(empty)} have no elements, and are left out. Format 2.2 loses "
            "its groups with Mesh.SaveAll, and format 4.1 does not.",
            stacklevel=2,
        )


def _warn_of_unread_sections(content: bytes, is_old_format: bool) -> None:
    sections = set(re.findall(rb"\n\$End(\w+)", content))
    if is_old_format:
        sections -= {b"NSets", b"Fasets"}
    unread = [f"${name.decode()}" for name in sections if not _KNOWN_SECTIONS.fullmatch(name)]
    for name in set(re.findall(rb'\n\$ElementData\s+\d+\s+"(.*)"', content)):
        if suggests_tags(text := name.decode(errors="replace")):
            unread.append(f"$ElementData {text!r}")
    if unread:
        warnings.warn(
            f"The sections {', '.join(sorted(unread))} are not read. If they hold groups, make "
            "physical groups of those.",
            stacklevel=2,
        )


def _load(path: Path, copy: Path, budget: Budget) -> bool:
    """Merge a file into the model, and say whether it has format 2."""
    budget.count(path)
    content = normalised(path.read_bytes()).lstrip()
    # Gmsh runs whatever lacks this header as a script.
    pattern = rb"(?s)(?:\$Comments.*?\$EndComments\s*)?(\$MeshFormat\s+(\d)\S*\s+(\d))"
    if (header := re.match(pattern, content)) is None:
        raise ValueError("it does not start with $MeshFormat. Save it in Gmsh's format 4.1 or 2.2")
    last = re.search(rb"\$End(\w+)\s*$", content[-4096:])
    is_closed = last is not None and re.search(rb"\$%s\s" % last[1], content)
    if b"$EndElements" not in content or not is_closed:
        raise ValueError("it is truncated or holds no elements. Save the mesh again")
    for section in re.finditer(rb"\n\$(?:Nodes|Elements) *\n", content):
        counts = content[section.end() : section.end() + 80]
        if header[2] == b"4" and header[3] == b"1":
            budget.claim(4 * max(struct.unpack("2Q", counts[:16])))
        else:
            budget.claim(4 * max(map(int, counts.partition(b"\n")[0].split()[:2])))
    copy.write_bytes(with_quoted_names(content[header.start(1) :]) + b"\n")
    merge(copy)
    is_old_format = header[2] == b"2"
    _warn_of_unread_sections(content, is_old_format)
    return is_old_format


def _other_parts(path: Path) -> list[Path]:
    """The files that Mesh.PartitionSplitMeshFiles writes beside this one."""
    stem = re.sub(r"_\d+$", "", path.stem)
    numbers = range(1, gmsh.model.getNumberOfPartitions() + 1)
    parts = (path.with_name(f"{stem}_{number}{path.suffix}") for number in numbers)
    return [part for part in parts if part != path and part.is_file()]


def _absent_partitions() -> set[int]:
    model = gmsh.model
    if model.getNumberOfPartitions() < 2:
        return set()
    entities = model.getEntities(model.getDimension())
    empty = (entity for entity in entities if not len(model.mesh.getElementTypes(*entity)))
    parts = (entity for entity in empty if model.getType(*entity).startswith("Partition"))
    return {int(number) for entity in parts for number in model.getPartitions(*entity)}

"""Gmsh's .msh and .geo files, read by Gmsh itself on one rank.

DOLFINx's own reader drops cells that are in no physical group and keeps one group for each facet.
"""

import codecs
import os
import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from sgemorley.arrays import Ints
from sgemorley.files.raw import MISSING_PART, Group, RawMesh

_SIMPLEX_TYPES = {0: 15, 1: 1, 2: 2, 3: 4}  # Gmsh's numbers for straight simplices


def read_msh(path: Path) -> RawMesh:
    """A mesh in format 2 or 4, as text or binary."""
    content = _normalised(path.read_bytes()).lstrip()
    # Gmsh runs whatever lacks this header as a script, and can crash on a file that is cut short.
    header = re.match(rb"(?s)(?:\$Comments.*?\$EndComments\s*)?(\$MeshFormat\s+(\d))", content)
    if header is None:
        raise ValueError("it does not start with $MeshFormat. Save it in Gmsh's format 4.1 or 2.2")
    if b"$EndElements" not in content or not re.search(rb"\$End\w+\s*$", content[-4096:]):
        raise ValueError("it is truncated or holds no elements. Save the mesh again")
    with _copy(content[header.start(1) :] + b"\n", ".msh", None) as copy:
        with _model(copy, {}) as gmsh:
            raw = _extract(gmsh)
        if header[2] == b"2":
            # Each element has its own group here, but Gmsh gives it those of its whole entity.
            with _model(copy, {"Mesh.SwitchElementTags": 1}) as gmsh:
                groups = {entity: [entity[1]] for entity in gmsh.model.getEntities() if entity[1]}
                raw.groups = _extract(gmsh, groups).groups
    return raw


def read_geo(path: Path, parameters: Mapping[str, float]) -> RawMesh:
    """Mesh a Gmsh script, with some of its DefineConstant values replaced."""
    original = path.read_bytes()
    content = _normalised(original)
    for name in parameters:
        if not re.search(
            rb"(?s)(DefineConstant|Exists).*\b%s\b" % re.escape(name.encode()), content
        ):
            raise ValueError(f"it has no parameter {name!r}. Declare it with DefineConstant")
    # Gmsh silently skips a last line that lacks its line end. A mended copy stays beside the
    # original, where it finds the files that it includes.
    intact = content == original and content.endswith(b"\n")
    with (
        nullcontext(path) if intact else _copy(content + b"\n", ".geo", path.parent) as script,
        _model(script, {}, parameters) as gmsh,
    ):
        return _extract(gmsh)


def _normalised(content: bytes) -> bytes:
    """The content without a byte-order mark and, unless it is binary, with Unix line ends."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16").encode()
    content = content.removeprefix(codecs.BOM_UTF8)
    return content if b"\0" in content else content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


@contextmanager
def _copy(content: bytes, suffix: str, folder: Path | None) -> Iterator[Path]:
    folder = folder if folder is not None and os.access(folder, os.W_OK) else None
    with tempfile.NamedTemporaryFile(prefix=".sgemorley-", suffix=suffix, dir=folder) as file:
        file.write(content)
        file.flush()
        yield Path(file.name)


@contextmanager
def _model(
    path: Path, options: Mapping[str, float], parameters: Mapping[str, float] | None = None
) -> Iterator[Any]:
    """Gmsh with the file loaded and meshed. A session that the user has open is left as it was."""
    gmsh = _import_gmsh()
    running = gmsh.isInitialized()
    if not running:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
    options = {"General.Terminal": 0, "General.AbortOnError": 2, **options}
    before = {name: gmsh.option.getNumber(name) for name in options}
    current = gmsh.model.getCurrent()
    gmsh.model.add("sgemorley")
    try:
        for name, value in options.items():
            gmsh.option.setNumber(name, value)
        try:
            for name, value in (parameters or {}).items():
                gmsh.parser.setNumber(name, [value])
            gmsh.merge(str(path))
            if parameters is not None:
                gmsh.model.mesh.generate(3)
        except Exception as error:  # Gmsh raises nothing more specific
            raise ValueError(f"Gmsh reports: {error}") from error
        yield gmsh
    finally:
        if running:
            gmsh.model.remove()
            gmsh.model.setCurrent(current)
            for name, value in before.items():
                gmsh.option.setNumber(name, value)
            for name in parameters or {}:
                gmsh.parser.clear(name)
        else:
            gmsh.finalize()


def _import_gmsh() -> Any:
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise ImportError(
            f"Reading Gmsh files needs the gmsh module, which failed to load: {error}. Install it "
            "with `pip install gmsh`. On Debian or Ubuntu it also needs `apt-get install "
            "libglu1-mesa libgl1 libxft2 libxinerama1 libxcursor1 libxrender1 libgomp1`."
        ) from error
    return gmsh


def _extract(gmsh: Any, entities_of_groups: dict[Group, Any] | None = None) -> RawMesh:
    model = gmsh.model
    dim = _cell_dimension(model)
    tags, coordinates, _ = model.mesh.getNodes()
    order = np.argsort(tags)
    sorted_tags = tags[order]

    def elements(entity_dim: int, entity: int) -> Ints:
        _, nodes = model.mesh.getElementsByType(_SIMPLEX_TYPES[entity_dim], entity)
        return np.searchsorted(sorted_tags, nodes).reshape(-1, entity_dim + 1)

    names = {}
    if entities_of_groups is None:
        groups = [group for group in model.getPhysicalGroups() if group[0] <= dim]
        entities_of_groups = {g: model.getEntitiesForPhysicalGroup(*g) for g in groups}
        try:
            names = {group: name for group in groups if (name := model.getPhysicalName(*group))}
        except UnicodeDecodeError as error:
            raise ValueError(
                f"the name {error.object!r} is not UTF-8, and its encoding is unknown. Save the "
                "file as UTF-8"
            ) from error
    members = {
        group: np.vstack([elements(group[0], entity) for entity in entities])
        for group, entities in entities_of_groups.items()
        if len(entities)
    }
    return RawMesh(coordinates.reshape(-1, 3)[order], elements(dim, -1), members, names)


def _cell_dimension(model: Any) -> int:
    """2 or 3, if the cells are straight simplices and cover the whole geometry."""
    meshed = {entity for entity in model.getEntities() if len(model.mesh.getElementTypes(*entity))}
    dim = max((entity[0] for entity in meshed), default=0)
    if dim < 2:
        raise ValueError(f"it has no triangles or tetrahedra. {MISSING_PART}")
    for entity in model.getEntities():
        if entity[0] >= dim and entity not in meshed and not _is_partitioned(model):
            kind = "surface" if entity[0] == 2 else "volume"
            raise ValueError(
                f"it lacks part of the domain, since {kind} {entity[1]} has no cells. "
                + MISSING_PART
            )
    kinds = [model.mesh.getElementProperties(kind) for kind in model.mesh.getElementTypes(dim)]
    listed = " and ".join(kind[0].lower() for kind in kinds)
    if any(kind[2] > 1 for kind in kinds):
        raise ValueError(f"it has curved (higher-order) cells: {listed}. Set Mesh.ElementOrder = 1")
    if any(kind[3] != dim + 1 for kind in kinds):
        raise ValueError(
            f"it has {'mixed ' if len(kinds) > 1 else ''}cells of type {listed}. The Morley "
            "element needs triangles alone or tetrahedra alone: remesh without recombination"
        )
    return dim


def _is_partitioned(model: Any) -> bool:
    # The cells of a partitioned mesh have moved to entities of their own.
    return model.getNumberOfPartitions() > 0

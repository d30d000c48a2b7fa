"""Gmsh's scripts. Gmsh runs them as they are, except that they neither exit nor save."""

import os
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path

import gmsh

from sgemorley.readers.budget import Budget
from sgemorley.readers.gmsh.meshing import add_outline, set_sizes, source_of
from sgemorley.readers.gmsh.model import current_mesh, reporting, start, unmeshed
from sgemorley.readers.gmsh.periodic.copying import generate_alike
from sgemorley.readers.gmsh.periodic.pairing import pair_faces
from sgemorley.readers.gmsh.size import limit_memory, require_room_for_script
from sgemorley.readers.raw import FileMesh
from sgemorley.readers.request import Request
from sgemorley.readers.text import normalised

_STRING = rb'"(?:\\.|[^"\\])*"|\'[^\']*\''
_COMMENT = rb"//[^\n]*|/\*.*?\*/"
_STATEMENT = re.compile(
    rb"%s|%s|\b(Exit|Save|Merge|Include|Periodic)\b((?:%s|[^;\"'])*);"
    % (_STRING, _COMMENT, _STRING),
    re.S,
)
_MESHING = rb"\bMesh\s+[123]\s*;"
_EDITING = rb"\b(RefineMesh|RecombineMesh|AdaptMesh|TransformMesh|Plugin)\b"
_BY_HAND = "Leave out `periodic`, and use Gmsh's Periodic in the script"
_WORDS = {1: "curve", 2: "surface"}
_MOST_INCLUDES = 50  # nested in one another


def read(request: Request, scratch: Path, _: Budget) -> FileMesh:
    """The mesh that the script leaves, or else the one that Gmsh makes of its geometry."""
    script = _Script(scratch, is_geometry_only=bool(request.periodic))
    content = request.read_bytes()
    path = script.tamed(request.path.absolute(), content=content)
    _start_with(request.parameters)
    if request.periodic:
        _require_no_edits(script.code)
    elif re.search(_MESHING, script.code) and b"SystemCall" not in script.code:
        geometry = _Script(Path(tempfile.mkdtemp(dir=scratch)), stops_at_meshing=True)
        require_room_for_script(lambda: gmsh.merge(str(geometry.tamed(request.path.absolute()))))
    with reporting():
        gmsh.merge(str(path))
    _require_effect(request.parameters, script.code)
    saved = sorted(script.saved.iterdir(), key=os.path.getmtime)
    with reporting():
        if saved and not (request.periodic or gmsh.model.getEntities()):  # it has cleared its model
            gmsh.merge(str(saved[-1]))
            return current_mesh()
        scale = gmsh.option.getNumber("Mesh.ScalingFactor")  # Gmsh applies it when it saves
        is_bare = len(gmsh.model.mesh.getElementTypes()) == 0
        if request.sizes is not None:
            set_sizes(request.sizes / scale)
    lattice = None
    if request.periodic:
        if not is_bare:
            raise ValueError(
                f"it loads a mesh, whose faces cannot be paired afterwards. {_BY_HAND}"
            )
        pairing = pair_faces(request.periodic, scale, _WORDS)
        lattice = scale * pairing.lattice
        if request.sizes is None:
            require_room_for_script()
        with reporting():
            generate_alike(pairing)
    elif unmeshed(gmsh.model.getDimension()):
        if request.sizes is None:
            require_room_for_script()
        with reporting():
            gmsh.model.mesh.generate(3)
    mesh = current_mesh()
    add_outline(mesh)
    # A script that fixes the number of its cells would ignore other sizes.
    is_structured = re.search(rb"\b(Transfinite|Layers)\b", script.code)
    mesh.points = scale * mesh.points
    mesh.lattice = lattice
    mesh.can_remesh = is_bare and not is_structured
    if b"SystemCall" not in script.code:  # such a command must not run behind the user's back
        mesh.source = source_of(request, content)
    return mesh


def open_geometry(request: Request, scratch: Path) -> float:
    """Run the script until it meshes, and return the factor from its lengths to the mesh's."""
    is_periodic = bool(request.periodic)
    script = _Script(scratch, stops_at_meshing=not is_periodic, is_geometry_only=is_periodic)
    path = script.tamed(request.path.absolute(), content=request.read_bytes())
    if b"SystemCall" in script.code:
        raise ValueError("a script that it includes has changed since it was read")
    _start_with(request.parameters)
    with reporting():
        gmsh.merge(str(path))
        return float(gmsh.option.getNumber("Mesh.ScalingFactor"))


def _start_with(parameters: Mapping[str, float]) -> None:
    start()
    with reporting():
        for name, value in parameters.items():
            gmsh.parser.setNumber(name, [value])
    limit_memory()


def _require_no_edits(code: bytes) -> None:
    if edit := re.search(_EDITING, code):
        raise ValueError(
            f"it edits its mesh with {edit[0].decode()}, but `periodic` has to make the mesh after "
            f"the script has run. {_BY_HAND}"
        )


def _require_effect(parameters: Mapping[str, float], code: bytes) -> None:
    for name, value in parameters.items():
        word = rb"\b%s\b" % re.escape(name.encode())
        if not re.search(word, code):
            raise ValueError(f"it has no parameter {name!r}. Declare it with DefineConstant")
        statements = re.sub(rb"DefineConstant\s*\[[^;]*;", b"", code)
        assigned = re.findall(word + rb"\s*=(?!=)([^;]*)", statements)
        overwritten = any(not re.search(word, right) for right in assigned)
        if overwritten and list(gmsh.parser.getNumber(name)) != [value]:
            raise ValueError(
                f"it assigns {name!r} itself, so that is no parameter. Declare it with "
                f"DefineConstant[ {name} = ... ] instead"
            )


class _Script:
    """Rewrites a script and those that it includes.

    Args:
        is_geometry_only: Leave out the statements that make a mesh or pair its faces.

    Attributes:
        code: The text of all these scripts, without comments and strings.
        saved: The folder that takes what the scripts save.
    """

    def __init__(
        self, scratch: Path, stops_at_meshing: bool = False, is_geometry_only: bool = False
    ):
        self._is_geometry_only = is_geometry_only
        self._stops_at_meshing = stops_at_meshing
        self._scratch = scratch
        self.code = b""
        self.saved = scratch / "saved"
        self._saves = False
        self.saved.mkdir()

    def tamed(self, path: Path, depth: int = 0, content: bytes | None = None) -> Path:
        """The script itself if it can run as it is, and otherwise a copy.

        Args:
            content: Takes the place of the file's, which may have changed or gone.
        """
        if depth > _MOST_INCLUDES:
            raise ValueError(f"{path.name} includes itself")
        original = path.read_bytes() if content is None or path.is_file() else b""
        content = normalised(original if content is None else content)
        self.code += re.sub(rb"(?s)%s|%s" % (_STRING, _COMMENT), b" ", content) + b"\n"
        if self._stops_at_meshing:
            content = re.sub(_MESHING, b"Exit;", content)
        if self._is_geometry_only:
            content = re.sub(_MESHING, b"", content)
            # Gmsh would cut the prisms of an extrusion unlike on opposite faces, and we cut alike.
            content = re.sub(rb"\bLayers\s*\{[^;]*;", rb"\g<0> Recombine;", content)
        content = _STATEMENT.sub(lambda match: self._rewritten(match, path, depth), content)
        if content == original and content.endswith(b"\n"):  # Gmsh skips a line without its end
            return path
        copy = self._mirror(path, levels=content.count(b".."))
        copy.write_bytes(content + b"\n")
        return copy

    def _rewritten(self, match: re.Match[bytes], path: Path, depth: int) -> bytes:
        command = match[1]
        argument = (match[2] or b"").strip()
        in_scratch = b'StrCat("%s/", StrRelative(%s))' % (os.fsencode(self.saved), argument)
        if command == b"Periodic" and self._is_geometry_only:
            return b"\n" * match[0].count(b"\n")  # Gmsh's errors name lines
        if command == b"Exit":
            return b"sgemorley_exits = 1; Abort;"
        if command == b"Save" and not argument.startswith(b"View"):
            self._saves = True
            return b"Save %s;" % in_scratch
        if command not in (b"Include", b"Merge"):
            return match[0]
        statement = match[0]
        if re.fullmatch(_STRING, argument):
            other = path.parent / os.fsdecode(argument[1:-1])
            if other.is_file() and (command == b"Include" or other.suffix.lower() == ".geo"):
                tamed = self.tamed(other, depth + 1)
                if tamed == other:
                    return statement
                statement = b'%s "%s";' % (command, os.fsencode(tamed))
                # Gmsh runs the rest of a line before the file that the line includes.
                return statement + b"\nIf (Exists(sgemorley_exits)) Abort; EndIf"
        if not self._saves:
            return statement
        parts = (in_scratch, command, in_scratch, statement)
        return b"If (FileExists(%s)) %s %s;\nElse %s\nEndIf" % parts

    def _mirror(self, path: Path, levels: int) -> Path:
        """A place for a copy from which relative paths lead where they do from the original."""
        path = path.parent.resolve() / path.name
        place = Path(tempfile.mkdtemp(dir=self._scratch))
        for step in reversed([path, *path.parents][:-1][: levels + 1]):
            place.mkdir(exist_ok=True)
            for entry in step.parent.iterdir() if step.parent.is_dir() else ():
                if entry.name != step.name:
                    (place / entry.name).symlink_to(entry)
            place /= step.name
        return place

"""Abaqus's .inp files: nodes, elements, sets and surfaces, in parts and instances or without."""

import re
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from sgemorley.arrays import Floats, Ints
from sgemorley.readers.abaqus.cards import Card, cards
from sgemorley.readers.budget import Budget
from sgemorley.readers.child import Request
from sgemorley.readers.raw import Elements, FileMesh
from sgemorley.readers.shapes import FACES, face_of

# By dimension and number of nodes.
_SHAPES = {(1, 2): "line", (1, 3): "line", (2, 3): "triangle", (2, 6): "triangle", (2, 4): "quad"}
_SHAPES |= {(2, 8): "quad", (2, 9): "quad", (3, 4): "tetra", (3, 10): "tetra", (3, 5): "pyramid"}
_SHAPES |= {(3, 6): "wedge", (3, 15): "wedge", (3, 8): "hexahedron", (3, 20): "hexahedron"}
_SHAPES |= {(3, 27): "hexahedron"}
# Each pattern's group is the number of nodes.
_FAMILIES = {
    1: r"(?:T[23]D|R2D|DC1D)(\d)",
    2: r"(?:CPEG?|CPS|[AD]C2D|[DA]?CAX|M3D|R3D|SFM3D|STRI|D?S)(\d)",
    3: r"[DA]?C3D(\d+)",
}
_NOT_OF_THE_BODY = r"MASS|ROTARYI|SPRING|DASHPOT|CONN|DCOUP"
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM", "PARAMETER")


@dataclass
class _Scope:
    """A part, an instance or the top level.

    Labels are only unique within one. So they are raised by a multiple of 2³², which makes them
    unique in the file.

    Attributes:
        sets: By kind and name in capitals: the name as spelled, and the labels. The kind is "NSET",
            "ELSET", or the number of a face for the elements of a surface.
    """

    offset: int
    nodes: list[tuple[Ints, Floats]] = field(default_factory=list)
    elements: list[tuple[str, Ints]] = field(default_factory=list)
    sets: dict[tuple[str | int, str], tuple[str, Ints]] = field(default_factory=dict)

    def add(self, kind: str | int, name: str | None, labels: Ints) -> None:
        if name is not None:
            spelled, known = self.sets.get((kind, name.upper()), (name, labels[:0]))
            self.sets[kind, name.upper()] = spelled, np.union1d(known, labels)


def read(request: Request, _: Path, budget: Budget) -> FileMesh:
    """The mesh. An instance's sets have their own names, and also "instance.name"."""
    deck = _Deck(budget)
    for card in cards(request.path, budget):
        deck.take(card)
    return deck.mesh()


class _Deck:
    def __init__(self, budget: Budget):
        self._budget = budget
        self._top = self._scope = _Scope(0)
        self._parts: dict[str, _Scope] = {}
        self._instances: dict[str, tuple[str, _Scope, Floats]] = {}
        self._user_types: dict[str, tuple[int, int]] = {}

    def take(self, card: Card) -> None:
        """Apply one card. Those that say nothing of the mesh are skipped."""
        keyword, scope, name = card.keyword, self._scope, ""
        if keyword in ("PART", "INSTANCE", "SURFACE"):
            name = card.name("NAME") or ""
        system = card.options.get("SYSTEM", b"R").upper() if keyword == "NODE" else b"R"
        if (keyword in _GENERATORS and card.data.strip()) or system != b"R":
            raise ValueError(
                f"it computes nodes or elements (*{keyword}). Import it in Abaqus/CAE, and write "
                "the input file from there"
            )
        if keyword == "PART":
            self._scope = self._parts[name.upper()] = _Scope(0)
        elif keyword == "INSTANCE":
            self._scope = self._instance(self._parts[(card.name("PART") or "").upper()])
            self._instances[name.upper()] = name, self._scope, card.table(7)
        elif keyword in ("ENDPART", "ENDINSTANCE"):
            self._scope = self._top
        elif keyword == "NODE":
            table = card.table(4)
            scope.nodes.append((table[:, 0].astype(np.int64) + scope.offset, table[:, 1:]))
            scope.add("NSET", card.name("NSET"), scope.nodes[-1][0])
        elif keyword == "USERELEMENT":
            size = int(card.options.get("COORDINATES", 3)), int(card.options["NODES"])
            self._user_types[card.options["TYPE"].upper().decode()] = size
        elif keyword == "ELEMENT":
            self._add_elements(card)
        elif keyword in ("NSET", "ELSET"):
            self._add_set(card)
        elif keyword == "SURFACE":
            self._add_surface(card, name)

    def _instance(self, part: _Scope) -> _Scope:
        shift = (len(self._instances) + 1) << 32
        self._budget.claim(sum(rows.size for _, rows in (*part.nodes, *part.elements)))
        return _Scope(
            shift,
            [(labels + shift, points) for labels, points in part.nodes],
            [(shape, rows + shift) for shape, rows in part.elements],
            {key: (name, labels + shift) for key, (name, labels) in part.sets.items()},
        )

    def _add_elements(self, card: Card) -> None:
        kind, size = card.options["TYPE"].upper().decode(), None
        for dim, pattern in _FAMILIES.items():
            if match := re.match(pattern, kind):
                size = dim, int(match[1])
        if match := re.match(r"B[23](\d)", kind):
            size = 1, 3 if match[1] == "2" else 2
        if (size := self._user_types.get(kind, size)) not in _SHAPES:
            if re.match(_NOT_OF_THE_BODY, kind):
                warnings.warn(f"The elements of type {kind} are left out.", stacklevel=2)
                self._scope.add("ELSET", card.name("ELSET"), np.zeros(0, dtype=np.int64))
                return
            raise ValueError(f"it has elements of the type {kind}, which is not a solid one")
        if "CAX" in kind:
            warnings.warn(f"{kind} is axisymmetric, but the mesh is solved as plane.", stacklevel=2)
        numbers = card.numbers().astype(np.int64) + self._scope.offset
        if len(numbers) % (size[1] + 1):
            raise ValueError(f"it is truncated, or an element of type {kind} lacks a node")
        self._scope.elements.append((_SHAPES[size], numbers.reshape(-1, size[1] + 1)))
        self._scope.add("ELSET", card.name("ELSET"), numbers[:: size[1] + 1])

    def _add_set(self, card: Card) -> None:
        kind, instance = card.keyword, card.name("INSTANCE")
        source = self._instances[instance.upper()][1] if instance else self._scope
        parts: list[Ints]
        if "GENERATE" in card.options:
            ranges = [range(a, b + 1, step or 1) for a, b, step in card.table(3).astype(np.int64)]
            self._budget.claim(sum(map(len, ranges)))
            parts = [np.arange(r.start, r.stop, r.step) + source.offset for r in ranges]
        elif kind == "NSET" and (elements := card.name("ELSET")):
            chosen = self._labels("ELSET", elements, source)
            scopes = [source, *(scope for _, scope, _ in self._instances.values())]
            blocks = (rows for scope in scopes for _, rows in scope.elements)
            parts = [rows[np.isin(rows[:, 0], chosen), 1:].ravel() for rows in blocks]
        elif re.fullmatch(rb"[\d\s,]*", card.data):
            parts = [card.numbers().astype(np.int64) + source.offset]
        else:
            parts = [self._labels(kind, word, source) for line in card.words() for word in line]
        self._scope.add(kind, card.name(kind), np.concatenate([np.zeros(0, np.int64), *parts]))

    def _add_surface(self, card: Card, name: str) -> None:
        kind = card.options.get("TYPE", b"ELEMENT").upper()
        found: dict[str | int, list[Ints]] = {}
        if kind not in (b"ELEMENT", b"NODE") or "COMBINE" in card.options:
            return
        for first, *rest in card.words():
            labels = self._labels("NSET" if kind == b"NODE" else "ELSET", first, self._scope)
            side = re.fullmatch(r"S([1-6])|SPOS|SNEG", rest[0].upper()) if rest else None
            key: str | int = "NSET" if kind == b"NODE" else "FREE"
            if kind == b"ELEMENT" and side:
                key = int(side[1]) - 1 if side[1] else "ELSET"
            found.setdefault(key, []).append(labels)
        for key, parts in found.items():
            self._scope.add(key, name, np.concatenate(parts))

    def _labels(self, kind: str, word: str, scope: _Scope) -> Ints:
        instance, _, rest = word.upper().partition(".")
        if (kind, word.upper()) not in scope.sets and instance in self._instances:
            scope, word = self._instances[instance][1], rest
        if word.isdigit():
            return np.array([int(word) + scope.offset])
        if (kind, word.upper()) not in scope.sets:
            raise ValueError(f"it uses the set {word!r} before it defines it")
        labels = scope.sets[kind, word.upper()][1]
        self._budget.claim(len(labels))
        return labels

    def mesh(self) -> FileMesh:
        """All instances in their places."""
        placed = [("", self._top, np.zeros((0, 7))), *self._instances.values()]
        if not self._instances:
            placed += [("", self._instance(part), placed[0][2]) for part in self._parts.values()][
                :1
            ]
            if len(self._parts) > 1:
                raise ValueError("it has several parts, but no instances that place them")
        nodes = [(k, _moved(x, motion)) for _, scope, motion in placed for k, x in scope.nodes]
        blocks = [block for _, scope, _ in placed for block in scope.elements]
        if not (nodes and blocks):
            raise ValueError("it has no *NODE or no *ELEMENT lines")
        labels = np.concatenate([k for k, _ in nodes])
        order = np.argsort(labels, kind="stable")
        mesh = FileMesh(np.vstack([x for _, x in nodes])[order])

        def numbers(wanted: Ints) -> Ints:
            found = np.searchsorted(labels[order], wanted, side="right") - 1
            if np.any(missing := labels[order[found]] != wanted):
                raise ValueError(f"its node {wanted[missing][0] % 2**32} does not exist")
            return found

        own = [Elements(shape, numbers(rows[:, 1:])) for shape, rows in blocks]
        mesh.elements += own
        for instance, scope, _ in placed:
            for (kind, _), (name, chosen) in scope.sets.items():
                for alias in [name, f"{instance}.{name}"] if instance else [name]:
                    if kind == "NSET":
                        present = numbers(np.intersect1d(chosen, labels))
                        mesh.node_sets[alias] = np.append(
                            mesh.node_sets.get(alias, present), present
                        )
                        continue
                    for (_, rows), elements in zip(blocks, own, strict=True):
                        some = np.flatnonzero(np.isin(rows[:, 0], chosen))
                        _add_group(mesh, alias, kind, elements, some)
        return mesh


def _add_group(mesh: FileMesh, name: str, kind: str | int, elements: Elements, rows: Ints) -> None:
    """Add some elements to a group, or one of their faces, or those on the boundary."""
    if len(rows) == 0:
        return
    if kind == "FREE":
        nodes = elements.nodes[rows].ravel()
        mesh.node_sets[name] = np.append(mesh.node_sets.get(name, nodes[:0]), nodes)
        return
    if isinstance(kind, int):
        if kind >= len(FACES.get(elements.shape, ())):
            raise ValueError(f"the surface {name!r} names a face that its elements do not have")
        elements = face_of(replace(elements, nodes=elements.nodes[rows]), kind)
        rows = np.arange(len(rows))
        mesh.elements.append(elements)
    tag = mesh.tag_named(elements.dim, name)
    elements.groups[tag] = np.append(elements.groups.get(tag, rows[:0]), rows)


def _moved(points: Floats, motion: Floats) -> Floats:
    """An instance's first line is a shift. Its second has two points of an axis, and degrees."""
    if len(motion) > 0:
        points = points + motion[0, :3]
    if len(motion) > 1 and motion[1, 6] != 0:
        origin, angle = motion[1, :3], np.radians(motion[1, 6])
        axis = (motion[1, 3:6] - origin) / np.linalg.norm(motion[1, 3:6] - origin)
        along = np.outer((points - origin) @ axis, axis)
        across = points - origin - along
        points = origin + along + np.cos(angle) * across + np.sin(angle) * np.cross(axis, across)
    return points

"""The node sets, element sets and surfaces of a deck. Each kind has its own names in each scope."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sgemorley.arrays import Ints, Mask
from sgemorley.readers.abaqus.cards import Card
from sgemorley.readers.abaqus.elements import Block, side
from sgemorley.readers.abaqus.scopes import Scope
from sgemorley.readers.budget import Budget
from sgemorley.readers.raw import Elements, NamedSet, pick, row_numbers
from sgemorley.readers.shapes import exposed_faces, faces_where

# CalculiX lets a surface of nodes and one of faces have the same name.
_KINDS = {"NSET": "node set", "ELSET": "element set", "NODE": "node surface", "ELEMENT": "surface"}
_NONE = np.zeros(0, dtype=np.int64)


class _Key(NamedTuple):
    scope: Scope
    kind: str
    name: str  # in capitals


class Sets:
    """Evaluates the cards that define sets, in any order."""

    def __init__(self, scopes: list[Scope], blocks: list[Block], budget: Budget):
        self._blocks = blocks
        self._elements = [block.elements for block in blocks]
        self._instances = {scope.name.upper(): scope for scope in scopes[1:]}
        self._budget = budget
        self._top = max(elements.dim for elements in self._elements)
        self._cards: dict[_Key, list[tuple[int, Card]]] = defaultdict(list)
        self._spellings: dict[_Key, str] = {}
        self._known: dict[tuple[Scope, int], Ints] = {}
        self._open: set[tuple[Scope, int]] = set()
        assemblies = (card for card in scopes[0].cards if card.keyword == "ASSEMBLY")
        self._prefixes = [f"{card.name('NAME').upper()}." for card in assemblies]
        for scope in [*scopes[1:], scopes[0]]:
            for position, card in enumerate(scope.cards):
                kind, name = _defined_by(card)
                if "COMBINE" in card.options and card.words():  # it has the kind of its parts
                    inner, first = self._reached(card.words()[0][0], scope, "NODE")
                    has = {k for k in ("NODE", "ELEMENT") if (inner, k, first) in self._cards}
                    kind = "NODE" if has == {"NODE"} else kind
                if name:
                    key = _Key(scope, kind, name.upper())
                    self._spellings.setdefault(key, name)
                    self._cards[key].append((position, card))

    def named_sets(self) -> Iterator[NamedSet]:
        """All sets. An instance's set comes under its own name, and as "instance.name"."""
        for key, name in sorted(self._spellings.items(), key=lambda pair: bool(pair[0].scope.name)):
            scope = key.scope
            elements = []
            nodes = None
            if key.kind == "ELEMENT":
                elements = self._faces(key)
            elif key.kind == "ELSET":
                chosen = pick(self._elements, self._members(key))
                elements = [self._elements[number].some(rows) for number, rows in chosen]
            elif len(nodes := self._members(key)) == 0:
                continue
            path = f"{scope.name}.{name}" if scope.name else name
            owner = (scope.part, key.kind)
            if scope.name:
                yield NamedSet(name, elements, nodes, owner=owner)
            yield NamedSet(path, elements, nodes, f"{path} ({_KINDS[key.kind]})", owner, 1)

    def _members(self, key: _Key, before: float = np.inf) -> Ints:
        """The members that a set has before a position, or all if it is defined only later."""
        cards = [pair for pair in self._cards[key] if pair[0] < before] or self._cards[key]
        members = np.unique(np.concatenate([self._added(key, *pair) for pair in cards]))
        if before < np.inf:
            self._budget.claim(len(members))
        return members

    def _added(self, key: _Key, position: int, card: Card) -> Ints:
        if (place := (key.scope, position)) not in self._known:
            if place in self._open:
                raise card.error("defines a set by itself")
            self._open.add(place)
            self._known[place] = np.concatenate([_NONE, *self._listed(key, position, card)])
        return self._known[place]

    def _listed(self, key: _Key, position: int, card: Card) -> list[Ints]:
        scope = key.scope
        kind = key.kind
        if card.keyword in ("NODE", "ELEMENT"):
            return [scope.members.get(id(card), _NONE)]
        if card.keyword == "SURFACE":
            if "COMBINE" not in card.options:
                return [self._meant(line[0], scope, "NSET", card) for line in card.words()]
            parts = [self._members(self._key(w, scope, kind, card)) for w in _all_words(card)]
            return [_combined(card, [part[:, None] for part in parts])[:, 0]]
        # Within a part the option means nothing, but Neper writes it there.
        if (instance := card.name("INSTANCE")) and self._instances and not scope.name:
            if instance.upper() not in self._instances:
                raise card.error(f"names the instance {instance!r}, which does not exist")
            scope = self._instances[instance.upper()]
        before = position if scope is key.scope else np.inf
        if kind == "NSET" and (elements := card.name("ELSET")):
            chosen = pick(self._elements, self._meant(elements, scope, "ELSET", card, before))
            return [self._elements[number].nodes[rows].ravel() for number, rows in chosen]
        if "GENERATE" in card.options:
            ranges = [range(a, b + 1, step or 1) for a, b, step in card.table(3).astype(np.int64)]
            self._budget.claim(sum(map(len, ranges)))
            labels = np.concatenate([_NONE, *(np.arange(r.start, r.stop, r.step) for r in ranges)])
            return [_numbers(labels, scope, kind, card, has_gaps=True)]
        if re.fullmatch(rb"[\d\s,]*", card.data):
            return [_numbers(card.numbers()[0].astype(np.int64), scope, kind, card)]
        return [self._meant(word, scope, kind, card, before) for word in _all_words(card)]

    def _meant(
        self, word: str, scope: Scope, kind: str, card: Card, before: float = np.inf
    ) -> Ints:
        """The nodes or elements that a label or a set's name means."""
        inner, rest = self._reached(word, scope, kind)
        if rest.isdigit():
            return _numbers(np.array([int(rest)]), inner, kind, card)
        return self._members(
            self._key(word, scope, kind, card), before if inner is scope else np.inf
        )

    def _reached(self, word: str, scope: Scope, kind: str) -> tuple[Scope, str]:
        """The scope that a word leads into, and the rest of the word."""
        name = word.upper()
        for prefix in ("", *self._prefixes):
            name = name.removeprefix(prefix)
            if (scope, kind, name) in self._cards:
                break
            instance, dot, rest = name.partition(".")
            if dot and instance in self._instances:
                return self._instances[instance], rest
        return scope, name

    def _key(self, word: str, scope: Scope, kind: str, card: Card) -> _Key:
        scope, name = self._reached(word, scope, kind)
        if (key := _Key(scope, kind, name)) not in self._cards:
            raise card.error(f"uses the {_KINDS[kind]} {word!r}, which is not defined")
        return key

    def _faces(self, key: _Key, depth: int = 0) -> list[Elements]:
        """The faces of a surface. As in CalculiX, it sees all sets in their final state."""
        faces: list[Elements] = []
        for _, card in self._cards[key]:
            if "COMBINE" not in card.options:
                faces += self._listed_faces(key, card)
            elif depth > 20:
                raise card.error("defines a surface by itself")
            else:
                others = (self._key(word, key.scope, key.kind, card) for word in _all_words(card))
                faces += _combined_faces(card, [self._faces(other, depth + 1) for other in others])
            self._budget.claim(sum(face.nodes.size for face in faces) + 1000 * depth)
        return faces

    def _listed_faces(self, key: _Key, card: Card) -> Iterator[Elements]:
        by_label = defaultdict(list)
        for word, *rest in card.words():
            by_label[rest[0].upper() if rest else ""].append(word)
        for label, words in by_label.items():
            labels = np.array([int(word) for word in words if word.isdigit()], dtype=np.int64)
            named = (self._meant(w, key.scope, "ELSET", card) for w in words if not w.isdigit())
            chosen = np.concatenate([_numbers(labels, key.scope, "ELSET", card), *named])
            for number, rows in pick(self._elements, chosen):
                block = self._blocks[number]
                if label in ("", "EDGE") and block.elements.dim == self._top:
                    yield from faces_where(block.elements.some(rows), self._exposed[number][rows])
                elif face := side(block, rows, label or "SPOS"):
                    yield face
                elif block.family == "beam":
                    card.warn(f"names the side {label} of beams, which is left out of it")
                elif label in ("INTERIOR", "EDGE"):
                    card.warn(f"has {label} faces, which are left out of it")
                else:
                    raise card.error(f"names {label}, a face that its elements do not have")

    @cached_property
    def _exposed(self) -> dict[int, Mask]:
        cells = {k: block for k, block in enumerate(self._elements) if block.dim == self._top}
        return dict(zip(cells, exposed_faces(list(cells.values())), strict=True))


def _defined_by(card: Card) -> tuple[str, str]:
    """The kind and the name of the set that a card adds to, if any."""
    if card.keyword == "SURFACE":
        if (kind := card.choice("TYPE", "ELEMENT", "NODE")) is None or "CROP" in card.options:
            card.warn("is not read, since it does not list faces or nodes. It gives no group")
            return "", ""
        return kind, card.name("NAME")
    kind = {"NODE": "NSET", "ELEMENT": "ELSET"}.get(card.keyword, card.keyword)
    return kind, card.name(kind) if kind in _KINDS else ""


def _numbers(wanted: Ints, scope: Scope, kind: str, card: Card, has_gaps: bool = False) -> Ints:
    """The deck's numbers for labels. Only a range, which may have gaps, loses some in silence."""
    labels, numbers = scope.labels[kind]
    if kind == "ELSET" and len(twice := np.intersect1d(wanted, labels.repeated)):
        raise card.error(f"names the element {twice[0]}, but several elements have that number")
    absent = wanted[(labels.find(wanted) < 0) & (wanted > 0)]
    has_warned = kind == "ELSET" and scope.lacks_elements
    if len(absent) and not (has_gaps or has_warned):
        members = "nodes" if kind == "NSET" else "elements"
        card.warn(f"lists {members} that the deck lacks, such as {absent[0]}")
    return numbers[labels.present(wanted)]


def _all_words(card: Card) -> list[str]:
    return [word for line in card.words() for word in line]


def _combined_faces(card: Card, surfaces: list[list[Elements]]) -> Iterator[Elements]:
    for shape in sorted({face.shape for faces in surfaces for face in faces}):
        parts = [[face.corners for face in faces if face.shape == shape] for faces in surfaces]
        none = next(corners for part in parts for corners in part)[:0]
        if len(corners := _combined(card, [np.vstack([none, *part]) for part in parts])):
            yield Elements(shape, corners)


def _combined(card: Card, parts: list[Ints]) -> Ints:
    """The union, intersection or difference of lists of rows, whose entries may be in any order."""
    way = card.choice("COMBINE", "UNION", "INTERSECTION", "DIFFERENCE")
    rows = np.vstack(parts)
    if way == "UNION":
        return rows
    if way is None or len(parts) != 2:
        raise card.error("must combine by UNION, or two surfaces by INTERSECTION or DIFFERENCE")
    first, second = np.split(row_numbers(np.sort(rows, axis=1)), [len(parts[0])])
    return parts[0][np.isin(first, second) == (way == "INTERSECTION")]

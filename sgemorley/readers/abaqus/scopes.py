"""The scopes of a deck, and the nodes and elements that they hold.

Each instance is a scope, with the cards of its part and its own. The rest of the deck is one more.
Labels and names count within their scope, and the outer one reaches in by "instance.name".
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from sgemorley.arrays import Floats, Ints
from sgemorley.readers.abaqus.cards import Card
from sgemorley.readers.abaqus.coordinates import node_points, placed
from sgemorley.readers.abaqus.elements import Block, body_blocks, read_block
from sgemorley.readers.abaqus.keywords import CONSEQUENCES, GENERATORS, READ, is_harmless
from sgemorley.readers.budget import Budget
from sgemorley.readers.raw import Labels


@dataclass(eq=False)
class Scope:
    """An instance, or the outer scope, which has no name.

    Attributes:
        members: The deck's numbers for the nodes or elements that each card defines, by its id.
        labels: For "NSET" and "ELSET", the labels and the deck's numbers that go with them.
        lacks_elements: Whether some of its elements are left out, with a warning.
    """

    name: str = ""
    part: str = ""
    cards: list[Card] = field(default_factory=list)
    instance: Card | None = None
    members: dict[int, Ints] = field(default_factory=dict)
    labels: dict[str, tuple[Labels, Ints]] = field(default_factory=dict)
    lacks_elements: bool = False


def scopes_of(cards: Iterable[Card], budget: Budget) -> list[Scope]:
    """The outer scope and then the instances, with the cards that matter. Warns of the rest."""
    scopes = [Scope()]
    parts = {}
    current = scopes[0]
    is_in_step = False
    skipped = []
    unclosed: dict[str, Card] = {}
    for card in cards:
        if card.keyword in ("PART", "ASSEMBLY", "INSTANCE"):
            unclosed[card.keyword] = card
        elif card.keyword.startswith("END"):
            unclosed.pop(card.keyword.removeprefix("END"), None)
        elif card.keyword == "STEP":  # the mesh comes before the first step, so it is whole
            unclosed.clear()
        if card.keyword == "PART":
            current = parts[card.name("NAME").upper()] = Scope()
        elif card.keyword == "INSTANCE":
            part = card.name("PART").upper()
            if part not in parts:
                raise card.error("names a part that is not defined before it in this deck")
            budget.claim(sum(len(own.data) for own in parts[part].cards) / 8)
            current = Scope(card.name("NAME"), part, [*parts[part].cards], card)
            scopes.append(current)
        elif card.keyword in ("ENDPART", "ENDINSTANCE"):
            current = scopes[0]
        elif card.keyword in ("STEP", "ENDSTEP"):
            is_in_step = card.keyword == "STEP"
        elif card.keyword in READ:
            current.cards.append(card)
        elif card.keyword in GENERATORS and card.data.strip():
            raise card.error(
                "computes nodes or elements. Import the deck in Abaqus/CAE, and write the input "
                "file from there"
            )
        elif card.keyword in CONSEQUENCES or not (is_in_step or is_harmless(card.keyword)):
            skipped.append(card)
    if unclosed:
        _, card = unclosed.popitem()
        raise card.error(
            f"lacks its *END {card.keyword}, so the deck may be truncated. If not, add that line"
        )
    _warn_of(skipped)
    if len(scopes) == 1:
        if len(parts) > 1:
            raise ValueError("it has several parts, but no instances that place them")
        scopes[0].cards[:0] = [card for part in parts.values() for card in part.cards]
    return scopes


def _warn_of(skipped: list[Card]) -> None:
    """Warn once for each keyword, since a periodic cell has thousands of equations."""
    counts = Counter(card.keyword for card in skipped)
    for card in skipped:
        if count := counts.pop(card.keyword, 0):
            others = f", nor are {count - 1} more" if count > 1 else ""
            unknown = "Check whether it changes the mesh or its groups"
            card.warn(f"is not read{others}. {CONSEQUENCES.get(card.keyword, unknown)}")


def nodes_and_elements(scopes: list[Scope]) -> tuple[Floats, list[Block]]:
    """The nodes and elements of all scopes in their places, numbered through the whole deck.

    Each scope's `members` and `labels` are filled in on the way.
    """
    definitions = (card for scope in scopes for card in scope.cards)
    user_types = {c.name("TYPE").upper(): c for c in definitions if c.keyword == "USERELEMENT"}
    all_points = np.zeros((0, 3))
    owners = {}
    blocks = []
    for scope in scopes:
        all_points = np.vstack([all_points, _points(scope, len(all_points))])
        for card in scope.cards:
            if card.keyword == "ELEMENT" and (block := read_block(card, user_types)):
                block.card = card
                owners[id(block)] = scope
                block.elements.nodes = _node_numbers(block, scope)
                if len(block.elements.nodes):
                    blocks.append(block)
    blocks = body_blocks(blocks, all_points)
    count = 0
    if not (len(all_points) and blocks):
        raise ValueError("it has no *NODE lines, or no *ELEMENT lines of a solid type")
    defined: dict[Scope, list[tuple[Card, Ints]]] = {scope: [] for scope in scopes}
    for block in blocks:
        scope = owners[id(block)]
        labels = block.elements.labels
        assert labels is not None
        scope.members[id(block.card)] = count + np.arange(len(labels))
        defined[scope].append((block.card, labels))
        count += len(labels)
    for scope in scopes:
        _index(scope, "ELSET", defined[scope])
        own = (card for card in scope.cards if card.keyword == "ELEMENT" and card.data.strip())
        scope.lacks_elements = any(id(card) not in scope.members for card in own)
    return all_points, blocks


def _points(scope: Scope, first: int) -> Floats:
    system = None
    points: list[Floats] = [np.zeros((0, 3))]
    defined: list[tuple[Card, Ints]] = []
    for card in scope.cards:
        if card.keyword == "SYSTEM":
            system = card
        elif card.keyword == "NODE":
            table = card.table(4)
            points.append(node_points(card, table[:, 1:], system))
            scope.members[id(card)] = first + np.arange(len(table))
            defined.append((card, table[:, 0].astype(np.int64)))
            first += len(table)
    _index(scope, "NSET", defined)
    return placed(np.vstack(points), scope.instance) if scope.instance else np.vstack(points)


def _index(scope: Scope, kind: str, defined: list[tuple[Card, Ints]]) -> None:
    none = np.zeros(0, dtype=np.int64)
    labels = Labels(np.concatenate([none, *(own for _, own in defined)]))
    numbers = np.concatenate([none, *(scope.members[id(card)] for card, _ in defined)])
    scope.labels[kind] = labels, numbers
    if kind == "NSET":  # a node that is defined again has moved
        for card, own in defined:
            scope.members[id(card)] = numbers[labels.find(own)]


def _node_numbers(block: Block, scope: Scope) -> Ints:
    labels, numbers = scope.labels["NSET"]
    found = labels.find(block.elements.nodes)
    if (found < 0).any():
        label = block.elements.nodes[found < 0][0]
        raise block.card.error(f"has an element whose node {label} does not exist")
    return numbers[found]

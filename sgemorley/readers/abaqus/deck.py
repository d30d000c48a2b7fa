"""The .inp files of Abaqus and CalculiX."""

from pathlib import Path

from sgemorley.readers.abaqus.cards import cards
from sgemorley.readers.abaqus.scopes import nodes_and_elements, scopes_of
from sgemorley.readers.abaqus.sets import Sets
from sgemorley.readers.budget import Budget
from sgemorley.readers.raw import FileMesh
from sgemorley.readers.request import Request


def read(request: Request, _: Path, budget: Budget) -> FileMesh:
    """All instances in their places, with their sets and surfaces."""
    scopes = scopes_of(cards(request.path, budget), budget)
    points, blocks = nodes_and_elements(scopes)
    sets = list(Sets(scopes, blocks, budget).named_sets())
    sets.sort(key=lambda named: named.nodes is not None)  # sets of nodes get the last tags
    return FileMesh(points, [block.elements for block in blocks], sets=sets)

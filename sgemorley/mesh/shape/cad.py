"""The curves and surfaces of a script or a CAD file, for which Gmsh is asked in a child process."""

import warnings
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np

from sgemorley import interrupts
from sgemorley.arrays import Floats, Ints, Mask
from sgemorley.mesh.shape.patches import Patches
from sgemorley.mesh.shape.shape import SkinEdges
from sgemorley.mesh.shape.skin import Skin
from sgemorley.parallel import count_before, errors_on_every_rank, on_any_rank
from sgemorley.readers.isolation import read_in_child
from sgemorley.readers.request import Location, Projection, Source


class CadSurface:
    """The geometry of a file, behind the skin of the mesh that was made from it.

    Args:
        steps: The steps of the facets' edges, (facets, edges, d).
        is_curved: Which facets have a step out of their plane.
        stand_in: Takes over if the geometry cannot be had as it was.
    """

    def __init__(
        self, source: Source, skin: Skin, steps: Floats, is_curved: Mask, stand_in: Patches
    ):
        self._source = source
        self._skin = skin
        self._steps = steps
        self._is_curved = is_curved
        self._stand_in = stand_in
        self._entities: Ints | None = None
        self.is_whole = True

    def doubts(self) -> Floats:
        """The angle by which the normals of each facet may be wrong."""
        return np.zeros(self._skin.count) if self.is_whole else self._stand_in.doubts()

    def steps(self, comm: MPI.Comm, edges: SkinEdges) -> tuple[Floats, Mask]:
        """The steps of some edges of a finer mesh, and which of them are known. Collective."""
        if self._entities is None and self.is_whole:
            self._locate(comm)
        if self._entities is None:
            return self._stand_in.steps(comm, edges)
        # The facet comes first in a row of entities, and then the edge opposite each corner.
        on_rim = (edges.places == 0).all(axis=1)
        columns = np.where(on_rim.any(axis=1), 1 + on_rim.argmax(axis=1), 0)
        entities = self._entities[edges.facets, columns]
        is_known = entities[:, 0] > 0
        steps = edges.steps.copy()
        if on_any_rank(comm, is_known):
            middles = edges.ends[is_known].mean(axis=1)
            guesses = middles + steps[is_known]
            found = self._project(comm, entities[is_known], edges.ends[is_known], guesses)
            steps[is_known] = found - middles
        return steps, is_known

    def _locate(self, comm: MPI.Comm) -> None:
        """Find the entities that the first facets lie on, or else hand over to the stand-in."""
        scale = self._source.scale
        ends = self._skin.ends / scale
        try:
            entities = self._ask(comm, Location(ends, ends.mean(axis=2) + self._steps / scale))
            if (entities[self._is_curved, 0, 0] == 0).any():
                raise ValueError("the mesh does not lie on its geometry")
        except ValueError as error:
            self.is_whole = False
            warnings.warn(
                f"New vertices cannot be put on the geometry of {self._source.request.path}: "
                f"{str(error).rstrip('.')}. They go on a smooth surface through the first mesh. If "
                "a file that it includes has changed, read the mesh again.",
                stacklevel=2,
            )
        else:
            self._entities = entities

    def _project(self, comm: MPI.Comm, entities: Ints, ends: Floats, guesses: Floats) -> Floats:
        """The points of the entities that are nearest to this rank's guesses."""
        scale = self._source.scale
        parts = comm.gather((entities, ends / scale, guesses / scale))
        question = Projection(*map(np.concatenate, zip(*parts, strict=True))) if parts else None
        try:
            found = self._ask(comm, question)
        except ValueError as error:
            raise ValueError(
                f"Cannot put new vertices on the geometry of {self._source.request.path}: "
                f"{str(error).rstrip('.')}."
            ) from None
        first = count_before(comm, len(guesses))
        return scale * found[first : first + len(guesses)]

    def _ask(self, comm: MPI.Comm, question: Location | Projection | None) -> Any:
        """Gmsh's answer to the question of rank 0. It reaches all ranks, as any error does."""
        answer = None
        with interrupts.watching(comm):
            try:
                with errors_on_every_rank(comm):
                    if comm.rank == 0:
                        answer, _ = read_in_child(replace(self._source.request, question=question))
            finally:
                interrupts.raise_if_held(comm)
        return comm.bcast(answer)

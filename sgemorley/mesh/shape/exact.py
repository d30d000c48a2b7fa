"""Finding the circles, cylinders, cones, spheres and tori that the vertices lie on exactly.

Most parts consist of these. A surface is fitted around a seed, and takes all facets that lie on it.
The surface with the most facets wins, and the search goes on among the rest.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from sgemorley.arrays import Floats, Ints, Mask
from sgemorley.mesh.shape import implicit, rules
from sgemorley.mesh.shape.skin import Skin, components
from sgemorley.readers.raw import row_numbers, rows_by_value


class _Needs(NamedTuple):
    """What it takes to find a surface of one family. Any five points lie on some conic."""

    seed_facets: int  # the facets around a seed that the first fit goes through
    planes_of_whole: int  # the fewest planes that prove a whole smooth stretch to be such a surface
    planes_of_part: int  # the fewest planes that prove a part of a stretch to be one


# By dimension, with the simplest family first.
_FAMILIES = {
    2: {"circle": _Needs(3, 3, 3), "quadric": _Needs(5, 5, 6)},
    3: {"quadric": _Needs(24, 3, 5), "cyclide": _Needs(48, 3, 6)},
}
_SAMPLE = 200  # facets, which fix a surface as well as all would


class ExactSurfaces:
    """The exact surfaces that the facets of a skin lie on.

    Args:
        links: The pairs of facets that may lie on one surface.
        middles: The points that a file gives on the facets' edges, if it does.

    Attributes:
        rows: The surfaces, as in `implicit`.
        numbers: The row of each facet, or -1.
    """

    def __init__(self, skin: Skin, links: Ints, middles: Floats | None = None):
        self._skin = skin
        self._has_middles = middles is not None
        self._points = skin.corners if middles is None else np.hstack([skin.corners, middles])
        self._links = links
        self._graph = csr_array((np.ones(len(links)), tuple(links.T)), (skin.count,) * 2)
        self._turns = np.zeros(skin.count)
        angles = np.linalg.norm(np.diff(skin.normals[links], axis=1), axis=2)
        np.maximum.at(self._turns, links, angles)
        self.rows: list[Floats] = []
        self.numbers = np.full(skin.count, -1)
        is_open = np.isin(np.arange(skin.count), links)
        for _ in range(rules.ROUNDS):
            links = links[is_open[links].all(axis=1)]
            labels = components(skin.count, links)
            facets = np.unique(links)
            for members in rows_by_value(labels[facets]).values():
                if not self._search(facets[members]):
                    is_open[facets[members]] = False
            is_open &= self.numbers < 0

    def by_chance(self) -> Mask:
        """The facets whose surface may only be a short piece of a freeform one.

        Either the next facets all but lie on that surface too, or it has so few planes that
        symmetry explains it: any four points of a symmetric curve lie on a circle.
        """
        skin = self._skin
        labels = components(skin.count, self._links)
        is_left = self.numbers[self._links] < 0
        in_doubt = np.isin(labels, labels[self._links[is_left]]) & (self.numbers >= 0)
        own, other = np.vstack([self._links, self._links[:, ::-1]]).T
        at_border = in_doubt[own] & (self.numbers[own] != self.numbers[other])
        own = own[at_border]
        other = other[at_border]
        if len(own) == 0:
            return np.zeros(skin.count, dtype=bool)
        numbers = self.numbers[own]
        gaps, _ = implicit.distances(np.array(self.rows)[numbers, None], skin.corners[other])
        sags = skin.sizes[other] * self._turns[other] / 8
        is_seamless = np.abs(gaps).max(axis=1) < rules.SEAMLESS * sags
        count = len(self.rows)
        borders = np.bincount(numbers, minlength=count)
        fades = 2 * np.bincount(numbers, is_seamless, count) >= np.maximum(borders, 1)
        firsts = np.unique(row_numbers(np.column_stack([self.numbers, skin.planes])), True)[1]
        planes = np.bincount(self.numbers[firsts] + 1, minlength=count + 1)[1:]
        fewest = min(needs.planes_of_part for needs in _FAMILIES[skin.dim].values())
        is_short = (planes <= fewest) & (np.bincount(numbers, self.numbers[other] < 0, count) > 1)
        return in_doubt & (fades | is_short)[self.numbers]

    def _search(self, facets: Ints) -> bool:
        """Look among connected facets, and say whether any surface was found."""
        skin = self._skin
        if not self._is_proof(facets, rules.FEWEST_PLANES):
            return False
        sag = np.median(skin.sizes[facets] * self._turns[facets]) / 8
        tolerance = max(min(rules.EXACT * sag, skin.rounding), 1e-6 * skin.rounding)
        families = _FAMILIES[skin.dim]
        for name, needs in families.items():
            row = self._fit(name, facets, tolerance)
            fits_all = self._lie_on(row, facets, tolerance).all()
            if fits_all and self._is_proof(facets, needs.planes_of_whole):
                self._accept(row, facets)
                return True
        found = sorted(self._candidates(facets, tolerance), key=lambda c: -len(c[2]))
        known = len(self.rows)
        for name, row, members in found:
            members = members[self.numbers[members] < 0]
            if self._is_proof(members, families[name].planes_of_part):
                self._accept(row, members)
        return len(self.rows) > known

    def _candidates(self, facets: Ints, tolerance: float) -> Iterator[tuple[str, Floats, Ints]]:
        """A family, a surface and its facets, for seeds spread over the given facets."""
        seeds = np.unique(np.linspace(0, len(facets) - 1, rules.SEEDS).astype(np.int64))
        hops = dijkstra(self._graph[facets][:, facets], False, seeds, unweighted=True)
        for name, needs in _FAMILIES[self._skin.dim].items():
            covered = np.zeros(len(facets), dtype=bool)
            for seed, nearest in zip(seeds, np.argsort(hops, axis=1, kind="stable"), strict=True):
                members = facets[nearest[: needs.seed_facets]]
                row = self._fit(name, members, tolerance)
                if covered[seed] or not self._lie_on(row, members, tolerance).all():
                    continue
                # Rounded coordinates fix only the nearby part of a surface, so it grows in steps.
                while (inside := self._lie_on(row, facets, tolerance)).sum() > len(members):
                    members = facets[inside]
                    row = self._fit(name, members, tolerance)
                covered |= np.isin(facets, members)
                yield name, row, members

    def _fit(self, name: str, facets: Ints, tolerance: float) -> Floats:
        sample = facets[:: 1 + len(facets) // _SAMPLE]
        columns = implicit.family(name, self._skin.dim)
        return implicit.fit(columns, self._points[sample], self._skin.normals[sample], tolerance)

    def _lie_on(self, row: Floats, facets: Ints, tolerance: float) -> Mask:
        """Which facets lie on a surface."""
        values, slopes = implicit.evaluate(row, self._points[facets])
        sizes = np.linalg.norm(slopes, axis=2)
        mean = slopes.mean(axis=1)
        cosines = np.sum(mean * self._skin.normals[facets], axis=1)
        is_aligned = cosines > rules.ALIGNED * np.linalg.norm(mean, axis=1)
        # Two parallel planes are a quadric, but a facet that joins them lies on neither.
        at_nodes = np.sum(slopes * self._skin.normals[facets, None], axis=2)
        is_aligned &= (at_nodes > rules.ALIGNED_AT_NODES * sizes).all(axis=1)
        # Two planes that meet at a kink are a quadric too, but ∇φ vanishes at the kink.
        is_regular = sizes.min(axis=1) > 0.3 * sizes.max(axis=1)
        return (np.abs(values) < tolerance * sizes).all(axis=1) & is_aligned & is_regular

    def _is_proof(self, facets: Ints, fewest: int) -> bool:
        """Whether the facets lie in enough planes to prove a surface."""
        worth = 2 if self._has_middles else 1  # a facet with its middle is worth two
        return worth * self._skin.count_planes(facets) >= fewest

    def _accept(self, row: Floats, facets: Ints) -> None:
        self.numbers[facets] = len(self.rows)
        self.rows.append(row)

"""Finding the circles, cylinders, cones, spheres and tori that the vertices lie on exactly.

Most parts consist of these. A surface is fitted around a seed, and takes all facets that lie on it.
The surface with the most facets wins, and the search goes on among the rest.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from sgemorley.arrays import Floats, Ints, Mask
from sgemorley.mesh.shape import implicit, rules
from sgemorley.mesh.shape.skin import Skin, components
from sgemorley.readers.raw import rows_by_value

# The families, simplest first. For each: the facets around a seed, and the fewest planes that prove
# a whole smooth stretch, or a part of one, to be such a surface. Any five points lie on some conic.
_FAMILIES = {
    2: {"circle": (3, 3, 3), "quadric": (5, 5, 6)},
    3: {"quadric": (24, 3, 5), "cyclide": (48, 3, 6)},
}
_SAMPLE = 200  # facets, which fix a surface as well as all would


class ExactSurfaces:
    """The search.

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

    def _search(self, facets: Ints) -> bool:
        """Look among connected facets, and say whether any surface was found."""
        skin = self._skin
        if not self._is_proof(facets, rules.FEWEST_PLANES):
            return False
        sag = np.median(skin.sizes[facets] * self._turns[facets]) / 8
        tolerance = max(min(rules.EXACT * sag, skin.rounding), 1e-6 * skin.rounding)
        families = _FAMILIES[skin.dim]
        for name, (_, fewest, _) in families.items():
            row = self._fit(name, facets, tolerance)
            if self._lie_on(row, facets, tolerance).all() and self._is_proof(facets, fewest):
                self._accept(row, facets)
                return True
        found = sorted(self._candidates(facets, tolerance), key=lambda c: -len(c[2]))
        known = len(self.rows)
        for name, row, members in found:
            members = members[self.numbers[members] < 0]
            if self._is_proof(members, families[name][2]):
                self._accept(row, members)
        return len(self.rows) > known

    def _candidates(self, facets: Ints, tolerance: float) -> Iterator[tuple[str, Floats, Ints]]:
        """A family, a surface and its facets, for seeds spread over the given facets."""
        seeds = np.unique(np.linspace(0, len(facets) - 1, rules.SEEDS).astype(np.int64))
        hops = dijkstra(self._graph[facets][:, facets], False, seeds, unweighted=True)
        for name, (count, _, _) in _FAMILIES[self._skin.dim].items():
            covered = np.zeros(len(facets), dtype=bool)
            for seed, nearest in zip(seeds, np.argsort(hops, axis=1, kind="stable"), strict=True):
                members = facets[nearest[:count]]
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
        """Which facets do. Two planes at a kink are a quadric too, but ∇φ vanishes at the kink."""
        values, slopes = implicit.evaluate(row, self._points[facets])
        sizes = np.linalg.norm(slopes, axis=2)
        mean = slopes.mean(axis=1)
        cosines = np.sum(mean * self._skin.normals[facets], axis=1)
        is_aligned = cosines > rules.ALIGNED * np.linalg.norm(mean, axis=1)
        is_regular = sizes.min(axis=1) > 0.3 * sizes.max(axis=1)
        return (np.abs(values) < tolerance * sizes).all(axis=1) & is_aligned & is_regular

    def _is_proof(self, facets: Ints, fewest: int) -> bool:
        # A facet with its middle is worth two.
        return (1 + self._has_middles) * self._skin.count_planes(facets) >= fewest

    def _accept(self, row: Floats, facets: Ints) -> None:
        self.numbers[facets] = len(self.rows)
        self.rows.append(row)

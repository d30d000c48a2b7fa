"""What results need to know of the dielectrics and their electrodes."""

import numpy as np

from sgemorley.arrays import Ints, outer
from sgemorley.mesh.domain import Domain, Where
from sgemorley.mesh.points import LocatedPoints
from sgemorley.model.model import Model
from sgemorley.parallel import format_point, on_any_rank, sum_into, with_ghosts


class Dielectrics:
    """Plain arrays.

    Attributes:
        permittivity: Its Cholesky factor in each material, (materials, d, d).
        has_field, has_potential: Which cells do. A metal that is an electrode has only the second.
    """

    def __init__(self, model: Model):
        electrodes, tensors, dim = model.electrodes, model.materials.electric, model.dim
        assert electrodes is not None
        assert tensors is not None
        self._facets, self.has_field = electrodes.facets, model.materials.dielectric
        is_used = tensors.permittivity.any(axis=(1, 2))
        self.permittivity = np.zeros((len(is_used), dim, dim))
        self.permittivity[is_used] = np.linalg.cholesky(tensors.permittivity[is_used, :dim, :dim])
        is_metal = sum(
            (own.all(axis=1) for own in self._facets), np.zeros(model.geometry.num_owned)
        )
        self.has_potential = self.has_field | (with_ghosts(model.geometry.cell_map, is_metal) > 0)

    def restrict(self, located: LocatedPoints, is_potential: bool) -> None:
        """Let a point on a dielectric's surface take its value from the dielectric alone."""
        is_known = (self.has_potential if is_potential else self.has_field)[located.cells]
        shares = located.average(1.0 * is_known)
        if is_potential and not shares.all():
            raise ValueError(
                f"The point {format_point(located.points[shares == 0][0])} has no potential: it "
                "lies in no Dielectric, and in no region that is an electrode."
            )
        located.shares = located.shares * is_known / np.maximum(shares, 1e-9)[located.indices]

    def conductor(self, domain: Domain, where: Where) -> int:
        """The number of the one that has just those facets."""
        chosen = domain.any_facets(where, of_regions=True)
        for number, facets in enumerate(self._facets):
            if not on_any_rank(domain.comm, facets != chosen):
                return number
        raise ValueError(
            "No electrode has just these facets. Give `where` as the Electrode or the "
            "FloatingElectrode got it."
        )


def smooth_zones(model: Model) -> Ints:
    """A number for each vertex of each cell. Fields are continuous among those with an equal one.

    That is the material's, but it also tells the two sides of a charged sheet apart.
    """
    geometry, regions = model.geometry, model.materials.index[:, None]
    if model.electrodes is None or not on_any_rank(model.comm, model.electrodes.sheets):
        return regions.repeat(model.dim + 1, axis=1)
    owned, on_facet = slice(geometry.num_owned), 1 - np.eye(model.dim + 1)
    squares = model.electrodes.sheets[owned, :, None, None] * outer(geometry.normals[owned])
    by_vertex = np.einsum("vf,cfij->cvij", on_facet, squares)
    sums = sum_into(geometry.vertex_map, geometry.vertices[owned], by_vertex)
    on_sheet, normals = sums.any(axis=(1, 2)), np.zeros((len(sums), model.dim))
    normals[on_sheet] = np.linalg.eigh(sums[on_sheet])[1][..., -1]
    arms = geometry.centres[:, None] - geometry.corners
    return 2 * regions + (np.sum(arms * normals[geometry.vertices], axis=2) > 0)

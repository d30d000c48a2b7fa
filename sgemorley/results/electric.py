"""What results need to know of the dielectrics and their electrodes."""

import copy

import numpy as np

from sgemorley.mesh.domain import Domain, Where
from sgemorley.mesh.points import LocatedPoints
from sgemorley.model.model import Model
from sgemorley.parallel import format_point, on_any_rank, with_ghosts


class Dielectrics:
    """The dielectrics and the electrodes of a model, as plain arrays.

    Attributes:
        permittivity: The Cholesky factor of κ in each cell, (cells, d, d).
        has_field, has_potential: Which cells have E, and which φ. An electrode's metal has only φ.
    """

    def __init__(self, model: Model):
        electrodes = model.electrodes
        tensors = model.materials.electric
        assert electrodes is not None
        assert tensors is not None
        self._facets = electrodes.facets
        self.has_field = model.materials.dielectric
        self.is_flexoelectric = tensors.flexo.largest() > 0
        self.permittivity = tensors.permittivity.in_dimension(model.dim).of()
        self.permittivity[self.has_field] = np.linalg.cholesky(self.permittivity[self.has_field])
        is_metal = np.zeros(model.geometry.num_owned)
        for facets in self._facets:
            is_metal += facets.all(axis=1)
        self.has_potential = self.has_field | (with_ghosts(model.geometry.cell_map, is_metal) > 0)

    def restricted(self, located: LocatedPoints, is_potential: bool) -> LocatedPoints:
        """A copy in which a point on a dielectric's surface has only the dielectric's cells."""
        is_known = (self.has_potential if is_potential else self.has_field)[located.cells]
        shares = located.average(1.0 * is_known)
        if is_potential and not shares.all() and not located.may_miss:
            raise ValueError(
                f"The point {format_point(located.points[shares == 0][0])} has no potential: it "
                "lies in no Dielectric, and in no region that is an electrode."
            )
        result = copy.copy(located)
        result.shares = located.shares * is_known / np.maximum(shares, 1e-9)[located.indices]
        if is_potential:
            result.is_found = shares > 0
        return result

    def conductor(self, domain: Domain, where: Where) -> int:
        """The number of the conductor that has just the facets which `where` selects."""
        chosen = domain.any_facets(where, of_regions=True)
        for number, facets in enumerate(self._facets):
            if not on_any_rank(domain.comm, facets != chosen):
                return number
        raise ValueError(
            "No electrode has just these facets. Give `where` as the Electrode or the "
            "FloatingElectrode got it."
        )

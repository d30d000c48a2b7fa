"""The material of every cell."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sgemorley.arrays import Mask
from sgemorley.mesh.domain import Domain
from sgemorley.model.material import Material, check_material
from sgemorley.parallel import errors_on_every_rank, reject_at, require_same, sum_into

_MODERATE = 2.5  # the largest λ/μ that is treated like one


class CellMaterials:
    """Material constants on the cells of a rank, ghosts included.

    Attributes:
        index: Which of the distinct materials each cell has.
        lmbda: λ, or in plane stress 2λμ / (λ + 2μ), which follows from σ_zz = 0.
        modulus: λ + 2μ, which stands in where a positive λ is needed.
        rubbery: Which cells have a large λ/μ.
        nearly_incompressible: Whether any material has.
        is_composite: Whether there are several materials.
    """

    def __init__(
        self, domain: Domain, materials: Material | Mapping[Any, Material], plane_stress: bool
    ):
        self._geometry = domain.geometry
        regions = dict(materials) if isinstance(materials, Mapping) else {None: materials}
        with errors_on_every_rank(domain.comm):
            for material in regions.values():
                check_material(material)
            if plane_stress and domain.dim != 2:
                raise ValueError("plane_stress applies to 2D meshes only.")
        require_same(domain.comm, ([key is None for key in regions], plane_stress), "The materials")
        distinct = list(dict.fromkeys(regions.values()))
        self.index = np.full(len(domain.geometry.volumes), -1)
        for key, material in regions.items():
            inside = np.ones(len(self.index), bool) if key is None else domain.region(key)
            number = distinct.index(material)
            reject_at(
                domain.comm,
                domain.geometry.centres[inside & (self.index >= 0) & (self.index != number)],
                f"The region {key!r} overlaps one with another material, at {{where}}. Give each "
                "cell one material.",
            )
            self.index[inside] = number
        require_same(domain.comm, list(regions.values()), "The materials")
        self._require_all_covered(domain)
        constants = np.array([(m.mu, m.lmbda, m.iota) for m in distinct], dtype=np.float64)
        mu, lmbda, self._iotas = constants.T
        if plane_stress:
            lmbda = 2 * lmbda * mu / (lmbda + 2 * mu)
        self.plane_stress = plane_stress
        self.nearly_incompressible = bool(np.any(lmbda > _MODERATE * mu))
        self.mu, self.lmbda, self.iota = mu[self.index], lmbda[self.index], self._iotas[self.index]
        self.modulus = self.lmbda + 2 * self.mu
        self.rubbery = self.lmbda > _MODERATE * self.mu
        self.is_composite = len(distinct) > 1

    def kinks(self) -> Mask:
        """One side of each interface across which the strain may jump, (cells, d + 1).

        It may where a material is classical, because no energy then depends on ∇ε there.
        """
        geometry = self._geometry
        facet_map = geometry.mesh.topology.index_map(geometry.dim - 1)
        owned = slice(geometry.num_owned)
        own = np.broadcast_to(self.index[:, None], geometry.facets.shape)
        both = sum_into(facet_map, geometry.facets[owned], own[owned] + 1)[geometry.facets]
        other = both.astype(np.int64) - own - 2  # -1 on the boundary
        return (other > own) & (np.minimum(self._iotas[own], self._iotas[other]) == 0)

    def _require_all_covered(self, domain: Domain) -> None:
        bare = self.index < 0
        if domain.comm.allreduce(int(bare.sum())):
            names = domain.regions_holding(bare)
            subject = f"The region {' and '.join(names)}" if names else "A cell in no region"
            reject_at(
                domain.comm,
                domain.geometry.centres[bare],
                f"{subject} has no material, at {{where}}. Give a material for every region, or "
                "one Material for the whole mesh.",
            )

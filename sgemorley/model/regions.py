"""The material of every cell."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from sgemorley.arrays import Ints, Mask
from sgemorley.mesh.domain import Domain
from sgemorley.model.material import Material, check_material
from sgemorley.parallel import errors_on_every_rank, reject_at, require_same

MODERATE = 2.5  # the largest λ/μ that is treated like one


class CellMaterials:
    """Material constants on the cells of a rank, ghosts included.

    Attributes:
        index: Which of the distinct materials each cell has.
        constants: μ, λ and ι of the distinct materials.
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
        require_same(
            domain.comm,
            ([(key is None, callable(key)) for key in regions], plane_stress),
            "The materials",
        )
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
        self.plane_stress, self.constants = plane_stress, (mu, lmbda, self._iotas)
        self.nearly_incompressible = bool(np.any(lmbda > MODERATE * mu))
        self.mu, self.lmbda, self.iota = mu[self.index], lmbda[self.index], self._iotas[self.index]
        self.modulus = self.lmbda + 2 * self.mu
        self.rubbery = self.lmbda > MODERATE * self.mu
        self.is_composite = len(distinct) > 1

    def interfaces(self) -> Mask:
        """One side of each facet between two materials, (cells, d + 1)."""
        return self._across > self.index[:, None]

    def kinks(self) -> Mask:
        """Those of the interfaces across which the strain may jump.

        It may where a material is classical, because no energy then depends on ∇ε there.
        """
        return self.interfaces() & (np.minimum(self.iota[:, None], self._iotas[self._across]) == 0)

    @cached_property
    def _across(self) -> Ints:
        """The material on the other side of each facet, and -1 on the boundary."""
        own = np.broadcast_to(self.index[:, None], self._geometry.facets.shape)
        return (self._geometry.sum_over_sides(own + 1) - own - 2).astype(np.int64)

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

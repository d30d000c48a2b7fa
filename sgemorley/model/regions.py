"""The material of every cell."""

import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from sgemorley.arrays import Floats, Ints, Mask, from_eigenpairs
from sgemorley.laws.dielectric import Dielectric
from sgemorley.laws.material import IsotropicLaw, Law, Material, check_material
from sgemorley.laws.tensors import Electric, Tensors, as_matrix
from sgemorley.magnitudes import LENGTHS, require_computable
from sgemorley.mesh.domain import Domain
from sgemorley.parallel import errors_on_every_rank, on_any_rank, reject_at, require_same


class CellMaterials:
    """Material constants on the cells of a rank, ghosts included.

    Args:
        parts: A number for each cell. Where it changes, so does the material, even to an equal one.

    Attributes:
        laws: The distinct materials.
        index: Which of them each cell has.
        tensors: Their tensors, split into a moderate part and an excess of λ.
        thinning: In plane stress, their maps from the strain in the plane to the whole strain.
        constants: Their μ, λ and ι. A law that lacks these has its isotropic equivalents.
        lmbda: λ, or in plane stress 2λμ / (λ + 2μ), which follows from σ_zz = 0.
        modulus: λ + 2μ, which stands in where a positive λ is needed.
        rubbery: Which cells have a large λ/μ.
        nearly_incompressible: Whether any material has.
        is_composite: Whether there are several materials.
        dielectric: Which cells carry an electric field.
        electric: The materials' κ, p and f, each stacked, and zero for those without a field. It is
            None if there is no dielectric.
    """

    def __init__(
        self,
        domain: Domain,
        materials: Law | Mapping[Any, Law],
        plane_stress: bool,
        parts: Ints | None = None,
    ):
        self._geometry, self.plane_stress = domain.geometry, plane_stress
        regions = dict(materials) if isinstance(materials, Mapping) else {None: materials}
        with errors_on_every_rank(domain.comm):
            for material in regions.values():
                check_material(material)
            if plane_stress and domain.dim != 2:
                raise ValueError("plane_stress applies to 2D meshes only.")
        self.laws = list(dict.fromkeys(regions.values()))
        numbers = {key: self.laws.index(material) for key, material in regions.items()}
        self.index = number_regions(domain, numbers, "material")
        require_same(domain.comm, (list(regions.values()), plane_stress), "The materials")
        self._require_all_covered(domain)
        if parts is not None:
            pairs = parts * len(self.laws) + self.index
            present = np.unique(np.concatenate(domain.comm.allgather(np.unique(pairs))))
            self.laws = [self.laws[pair % len(self.laws)] for pair in present]
            self.index = np.searchsorted(present, pairs)

        tensors = [law._tensors() for law in self.laws]
        mu, lmbda, self._iotas = np.array(list(map(_constants, self.laws, tensors)), np.float64).T
        require_computable(max(self._iotas.max(), 1), "The material's length", LENGTHS)
        if plane_stress:
            reduced = [t.in_plane_stress(i) for t, i in zip(tensors, self._iotas, strict=True)]
            self.tensors, self.thinning = [t for t, _ in reduced], np.array([t for _, t in reduced])
            lmbda = 2 * lmbda * mu / (lmbda + 2 * mu)
        else:
            self.tensors = [t.split() for t in tensors]
        self.constants = mu, lmbda, self._iotas
        large = np.array([t.bulk > 0 for t in self.tensors])
        self.nearly_incompressible, self.rubbery = bool(large.any()), large[self.index]
        self.mu, self.lmbda, self.iota = mu[self.index], lmbda[self.index], self._iotas[self.index]
        self.modulus = self.lmbda + 2 * self.mu
        self.is_composite = len(self.laws) > 1
        self.electric = _electric_tensors(self.laws, domain.dim, plane_stress)
        self.dielectric = np.array([isinstance(law, Dielectric) for law in self.laws])[self.index]

    def unresisted(self, cells: Ints, normals: Floats) -> Floats:
        """The projectors on the directions of ∂ₙu whose change along n costs no energy."""
        dim, square = normals.shape[1], np.einsum("sj,sk->sjk", normals, normals)
        acoustic = np.zeros((len(cells), dim, dim))
        for kind in np.unique(self.index[cells]):
            own, tensors = self.index[cells] == kind, self.tensors[kind]
            gradient = tensors.gradient[(slice(dim),) * 6]
            acoustic[own] = np.einsum("ijklmn,sjk,smn->sil", gradient, square[own], square[own])
            size = np.abs(gradient).max() or 1.0
            acoustic[own] += size * (tensors.bulk_gradient > 0) * square[own]
        values, vectors = np.linalg.eigh(acoustic)
        return from_eigenpairs(values <= 1e-12 * values[:, -1:], vectors)

    def bounds_strain(self, cells: Ints) -> bool:
        """Whether every strain gradient has energy in these cells, which keeps strains finite."""
        gradients = [as_matrix(tensors.whole()[1]) for tensors in self.tensors]
        ranks = np.array(
            [np.linalg.matrix_rank(matrix, 1e-14 * np.abs(matrix).max()) for matrix in gradients]
        )
        is_whole = ranks >= (9 if self.plane_stress else 18)
        return not on_any_rank(self._geometry.comm, ~is_whole[self.index[cells]])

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


def number_regions(domain: Domain, numbers: Mapping[Any, int], subject: str) -> Ints:
    """Each cell's number, from those of the regions, or else -1. None is the whole mesh."""
    keys = [(key is None, callable(key)) for key in numbers]
    require_same(domain.comm, keys, f"The {subject}s")
    index = np.full(len(domain.geometry.volumes), -1)
    for key, number in numbers.items():
        inside = np.ones(len(index), bool) if key is None else domain.region(key)
        reject_at(
            domain.comm,
            domain.geometry.centres[inside & (index >= 0) & (index != number)],
            f"The region {key!r} overlaps one with another {subject}, at {{where}}. Give each "
            f"cell one {subject}.",
        )
        index[inside] = number
    return index


def _constants(law: Law, tensors: Tensors) -> tuple[float, float, float]:
    law = law.law if isinstance(law, Dielectric) else law
    if isinstance(law, Material):
        return law.mu, law.lmbda, law.iota
    mu, lmbda, iota = tensors.isotropic_equivalents()
    return (law.mu, law.lmbda, iota) if isinstance(law, IsotropicLaw) else (mu, lmbda, iota)


def _electric_tensors(laws: list[Law], dim: int, plane_stress: bool) -> Electric | None:
    dielectrics = [law for law in laws if isinstance(law, Dielectric)]
    if not dielectrics:
        return None
    if plane_stress:
        raise ValueError(
            "plane_stress is not defined for a Dielectric. Use plane strain, or a mesh in 3D."
        )
    for law in dielectrics:
        piezo, flexo = (tensor[(slice(dim),) * tensor.ndim] for tensor in (law.piezo, law.flexo))
        if not law._tensors().resists(flexo, dim):
            raise ValueError(
                "Flexoelectricity needs a gradient stiffness against the strain gradients that "
                f"polarise, and this {type(law.law).__name__} lacks it. Give the Dielectric a law "
                "with a length iota > 0."
            )
        if np.abs(piezo).max() < 1e-9 * np.abs(law.piezo).max():
            warnings.warn(
                "The piezo tensor couples no strain in the plane to a field in the plane, as if it "
                "were poled along z. Turn its axis into the plane with .rotated.",
                stacklevel=2,
            )
    none = Electric(np.zeros((3, 3)), np.zeros((3,) * 3), np.zeros((3,) * 4))
    return Electric(*map(np.array, zip(*(law._electric() or none for law in laws), strict=True)))

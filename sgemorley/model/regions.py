"""The material of every cell."""

import hashlib
import warnings
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from sgemorley.arrays import Floats, Ints, Mask, from_eigenpairs, outer
from sgemorley.laws.dielectric import Dielectric
from sgemorley.laws.graded import all_numbers, varying_constants, with_constants
from sgemorley.laws.material import Law, check_material
from sgemorley.laws.tensors import Tensors, as_matrix
from sgemorley.magnitudes import LENGTHS, require_computable
from sgemorley.mesh.domain import Domain
from sgemorley.model.grading import check_everywhere, sampled
from sgemorley.model.missed_grading import misses_of, probes
from sgemorley.model.moduli import Bulk
from sgemorley.model.properties import moduli_of, tables_of
from sgemorley.model.tables import Table
from sgemorley.parallel import errors_on_every_rank, largest, on_any_rank, reject_at, require_same

_ALIKE = 0.3  # moduli this near to those of one length need none of the other laws' extra work


class ElectricTables(NamedTuple):
    """κ, p and f in each cell. They are zero where there is no field."""

    permittivity: Table
    piezo: Table
    flexo: Table


class CellMaterials:
    """The materials of a rank's cells, ghosts included.

    Args:
        parts: A number for each cell. Where it changes, so does the region, even within a material.

    Attributes:
        laws: The law of each region. Interfaces lie between the regions.
        index: The region of each cell.
        of_laws: The stiffness that the laws give each cell.
        moduli: The stiffness with that of any further terms. The jumps are weighed by it.
        is_graded: Which cells have a law that varies in space.
        misses: What the Gauss points miss of the graded laws.
        digest: A fingerprint of the values that the laws' varying constants had.
        thinning: In plane stress, the map from the strain in the plane to the whole strain.
        density, micro_inertia: ρ and ρg² in each cell, or zero.
        rubbery: Which cells lie in a region that has a large λ/μ.
        nearly_incompressible: Whether any rank has such a cell.
        dielectric: Which cells carry an electric field.
        electric: None if there is no dielectric.
    """

    def __init__(
        self,
        domain: Domain,
        materials: Law | Mapping[Any, Law],
        plane_stress: bool,
        parts: Ints | None = None,
    ):
        self._geometry = geometry = domain.geometry
        self.comm = domain.comm
        self.plane_stress = plane_stress
        self.laws, self.index = _regions(domain, materials, parts)
        self.is_composite = len(self.laws) > 1
        if on_any_rank(self.comm, plane_stress and domain.dim != 2):
            raise ValueError("plane_stress applies to 2D meshes only.")
        require_same(self.comm, plane_stress, "The materials")
        check = partial(_check, dim=domain.dim, plane_stress=plane_stress)
        for region, law in enumerate(self.laws):
            if varying_constants(law):
                check_everywhere(law, geometry, np.flatnonzero(self.index == region), check)
            elif isinstance(law, Dielectric):
                check(law)
        now = self._sampled_laws()
        probed = self._probed_laws(now)
        self.digest = _digest(self.laws, now, probed)
        with errors_on_every_rank(self.comm):
            tables = tables_of(now, self.index, domain.dim, plane_stress)
            self.misses = misses_of(now, probed, self.index, geometry)

        self.is_graded = np.array([bool(varying_constants(law)) for law in now])[self.index]
        self.rubbery = (self.largest_in_region(tables["excess"].of()) > 0)[self.index]
        self.nearly_incompressible = on_any_rank(self.comm, self.rubbery)
        self.of_laws = self.moduli = moduli_of(tables, self.rubbery, domain.dim)
        require_computable(max(largest(self.comm, self.iota), 1), "The material's length", LENGTHS)
        self.thinning = tables.get("thinning")
        self.density = tables["density"].of()
        self.micro_inertia = tables["micro_inertia"].of()
        self.dielectric = np.array([isinstance(law, Dielectric) for law in self.laws])[self.index]
        self.electric = None
        if "permittivity" in tables:
            self.electric = ElectricTables(*(tables[name] for name in ElectricTables._fields))

    @property
    def mu(self) -> Floats:
        """μ in each cell."""
        return self.moduli.mu

    @property
    def lmbda(self) -> Floats:
        """λ in each cell."""
        return self.moduli.lmbda

    @property
    def iota(self) -> Floats:
        """ι in each cell."""
        return self.moduli.iota

    @property
    def modulus(self) -> Floats:
        """λ + 2μ in each cell, which stands in where a positive λ is needed."""
        return self.lmbda + 2 * self.mu

    def have_changed(self) -> bool:
        """Whether a law's constants now have other values than these arrays were made of."""
        now = self._sampled_laws()
        return on_any_rank(
            self.comm, _digest(self.laws, now, self._probed_laws(now)) != self.digest
        )

    def largest_in_region(self, values: Floats) -> Floats:
        """For each region, the largest of its cells' values on any rank."""
        result = np.full(len(self.laws), -np.inf)
        np.maximum.at(result, self.index, values)
        self.comm.Allreduce(MPI.IN_PLACE, result, MPI.MAX)
        return result

    def capped_excess(self, ratio: float) -> Bulk | None:
        """The excess of λ, but no more than that multiple of μ. None if no cell is rubbery."""
        if not self.nearly_incompressible:
            return None
        excess = self.moduli.excess
        cap = ratio * self.mu
        gradient = np.minimum(excess.gradient, cap * self.iota**2)
        return Bulk(np.minimum(excess.value, cap), gradient, excess.profile)

    @cached_property
    def excess_ratio(self) -> float:
        """The largest excess of λ over μ on any rank."""
        return largest(self.comm, self.moduli.excess.value / self.mu)

    @cached_property
    def resists_compression(self) -> bool:
        """Whether each gradient energy resists compression about as much as shear."""
        is_less = self.moduli.longitudinal.gradient < _ALIKE * self.mu * self.iota**2
        return not on_any_rank(self.comm, is_less)

    @cached_property
    def has_one_length(self) -> bool:
        """Whether the excess of ι²λ over that of λ is about the moderate moduli's ratio."""
        excess = self.moduli.excess
        own = self.moduli.longitudinal
        products = (excess.gradient * own.value, own.gradient * excess.value)
        differs = on_any_rank(self.comm, ~np.isclose(*products, rtol=_ALIKE, atol=0))
        return not differs and self.resists_compression

    @cached_property
    def couplings(self) -> tuple[Floats, Floats]:
        """The largest p²/κM, and ℓ_f² = f²/κM, in each cell, with M = λ + 2μ."""
        if self.electric is None:
            return 0 * self.mu, 0 * self.mu
        kappa, piezo, flexo = (table.in_dimension(self.moduli.dim) for table in self.electric)
        least = np.where(self.dielectric, np.linalg.eigvalsh(kappa.of())[:, 0], np.inf)
        products = least * (self.moduli.longitudinal.value + self.moduli.excess.value)
        return piezo.largest() ** 2 / products, flexo.largest() ** 2 / products

    def unresisted(self, cells: Ints, normals: Floats) -> Floats:
        """The projectors on the directions of ∂ₙu whose change along n costs no energy."""
        gradient = self.moduli.gradient.in_dimension(normals.shape[1])
        sizes = gradient.largest()[cells]
        of_excess = np.where(sizes > 0, sizes, 1) * (self.moduli.excess.gradient[cells] > 0)
        acoustic = gradient.acoustic(cells, normals) + of_excess[:, None, None] * outer(normals)
        values, vectors = np.linalg.eigh(acoustic)
        return from_eigenpairs(values <= 1e-12 * values[:, -1:], vectors)

    def bounds_strain(self, cells: Ints) -> bool:
        """Whether every strain gradient has energy in these cells, which keeps strains finite."""
        moduli = self.moduli
        own = Tensors(np.zeros(()), 0, moduli.gradient.of(cells), moduli.excess.gradient[cells])
        values = np.linalg.eigvalsh(as_matrix(own.whole()[1], 6))
        ranks = np.sum(values > 1e-14 * values[:, -1:], axis=1)
        return not on_any_rank(self.comm, ranks < (9 if self.plane_stress else 18))

    def interfaces(self) -> Mask:
        """One side of each facet between two materials, (cells, d + 1)."""
        return self._across > self.index[:, None]

    def kinks(self) -> Mask:
        """One side of each interface across which the strain may jump.

        It may where a material is classical, because no energy then depends on ∇ε there.
        """
        is_classical = self.largest_in_region(self.iota) == 0
        return self.interfaces() & (is_classical[self.index, None] | is_classical[self._across])

    def _sampled_laws(self) -> list[Law]:
        return [
            sampled(law, self._geometry, np.flatnonzero(self.index == region))
            if varying_constants(law)
            else law
            for region, law in enumerate(self.laws)
        ]

    def _probed_laws(self, now: list[Law]) -> dict[int, Law]:
        """The laws that vary in space, at the probes, by region."""
        geometry = self._geometry
        points = probes(geometry.dim)
        return {
            region: sampled(law, geometry, np.flatnonzero(self.index == region), points)
            for region, law in enumerate(self.laws)
            if varying_constants(now[region])
        }

    @cached_property
    def _across(self) -> Ints:
        """The region on the other side of each facet, and -1 on the boundary."""
        own = np.broadcast_to(self.index[:, None], self._geometry.facets.shape)
        return (self._geometry.sum_over_sides(own + 1) - own - 2).astype(np.int64)


def _regions(
    domain: Domain, materials: Law | Mapping[Any, Law], parts: Ints | None
) -> tuple[list[Law], Ints]:
    """The law of each region, and the region of each cell."""
    given = dict(materials) if isinstance(materials, Mapping) else {None: materials}
    with errors_on_every_rank(domain.comm):
        for material in given.values():
            check_material(material)
    # A callable can be neither compared nor sent to another rank.
    outlines = [with_constants(law, lambda *_: "varies") for law in given.values()]
    require_same(domain.comm, outlines, "The materials")
    identities = [with_constants(law, lambda _, value: id(value)) for law in given.values()]
    distinct = dict(zip(identities, given.values(), strict=True))
    laws = list(distinct.values())
    numbers = {identity: number for number, identity in enumerate(distinct)}
    by_key = {key: numbers[identity] for key, identity in zip(given, identities, strict=True)}
    require_same(domain.comm, list(by_key.values()), "The materials")
    index = number_regions(domain, by_key, "material")
    if on_any_rank(domain.comm, index < 0):
        names = domain.regions_holding(index < 0)
        subject = f"The region {' and '.join(names)}" if names else "A cell in no region"
        reject_at(
            domain.comm,
            domain.geometry.centres[index < 0],
            f"{subject} has no material, at {{where}}. Give a material for every region, or one "
            "Material for the whole mesh.",
        )
    if parts is None:
        return laws, index
    pairs = parts * len(laws) + index
    present = np.unique(np.concatenate(domain.comm.allgather(np.unique(pairs))))
    return [laws[pair % len(laws)] for pair in present], np.searchsorted(present, pairs)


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


def _digest(laws: list[Law], now: list[Law], probed: dict[int, Law]) -> bytes:
    """A fingerprint of the values that the laws' varying constants have."""
    digest = hashlib.sha256()
    varying = [own for law, own in zip(laws, now, strict=True) if own is not law]
    for own in [*varying, *probed.values()]:
        digest.update(b"".join(map(np.ndarray.tobytes, all_numbers(own))))
    return digest.digest()


def _check(law: Law, dim: int, plane_stress: bool) -> None:
    """Check a law whose constants are numbers, for use in this model."""
    check_material(law)
    if not isinstance(law, Dielectric):
        return
    if plane_stress:
        raise ValueError(
            "plane_stress is not defined for a Dielectric. Use plane strain, or a mesh in 3D."
        )
    piezo, flexo = (tensor[(slice(dim),) * tensor.ndim] for tensor in (law.piezo, law.flexo))
    if not law.tensors().resists(flexo, dim):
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

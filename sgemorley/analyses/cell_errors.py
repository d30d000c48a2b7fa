"""The estimated errors of a cell's first-order tensors.

Each entry of a tensor is an energy product of two load cases, so its error is that product of the
two cases' errors. On the diagonal, that is the error of a stored energy. The cases are the
eigenvectors of C and κ, since a lattice's softest strain would hide behind its stiff ones.

An entry of the piezoelectric tensor pairs a strain's case with a field's. In each cell its error is
bounded by the Cauchy-Schwarz inequality, in which the law's own coupling joins the error of one
case's strain to that of the other's field.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sgemorley.analyses.cell_problems import CellProblems
from sgemorley.arrays import Floats
from sgemorley.model.model import Model
from sgemorley.parallel import largest, total
from sgemorley.results.blind_spots import contact_factors
from sgemorley.results.body import Body
from sgemorley.results.energy_error import EnergyError
from sgemorley.results.roughness import roughness
from sgemorley.schemes.interface import Fields

_FIELD = 1.0  # the error of the field's energy over its roughness, also at a checkerboard's corners
_NO_PERMITTIVITY = 1e-9  # of the phases' mean. No dielectric is continuous in such a direction.
_LEAST_PIEZO = 0.01  # of the phases' own |p| + |f|/a. Symmetry can make the tensor itself vanish.
# The products cancel between the cells, so the piezoelectric tensor's error is far below its bound.
# These shares of the bound exceeded the error on cells with holes and inclusions.
_OF_PIEZO_BOUND = 0.25
_OF_FLEXO_BOUND = 0.1


@dataclass(frozen=True)
class CellEstimate:
    """The estimated relative errors of a cell's tensors. They are usually a few times too large.

    Attributes:
        C, permittivity: The error of the energy in the least accurate principal direction.
        piezo: The error's norm over the tensor's. A tensor that nearly vanishes is compared with
            1% of the phases' own |p| + |f|/a instead, for a cell of size a.
    """

    C: float
    piezo: float = 0.0
    permittivity: float = 0.0

    @property
    def largest(self) -> float:
        """The largest of the three errors."""
        return max(self.C, self.piezo, self.permittivity)


class Shares(NamedTuple):
    """Each owned cell's share of an error, and the orders of EnergyError."""

    cells: Floats
    orders: Floats


class _Errors(NamedTuple):
    """The errors of one case's energies in each owned cell."""

    classical: Floats
    gradient: Floats
    electric: Floats

    def shares(self, energy: float) -> Shares:
        return _shares(self.classical + self.electric, self.gradient, energy)


class CellErrors:
    """The errors of a cell's tensors.

    Attributes:
        estimate: The relative errors.
        shares: Where the errors arise. The cells' shares add up to the largest error.
        piezo_size: The norm that the piezoelectric tensor's error is relative to.
    """

    def __init__(self, problems: CellProblems):
        model = problems.model
        self._comm = model.comm
        self._body = Body.of(model)
        moduli, strains = np.linalg.eigh(problems.C)
        of_strains = [self._errors(problems.under_strain(strain)) for strain in strains.T]
        found = {"C": _relative(of_strains, problems.volume * moduli / 2)}
        self.piezo_size = 0.0
        if problems.permittivity is not None and problems.piezo is not None:
            kappa, piezo, flexo = mean_electric_sizes(model, problems.volume)
            values, fields = np.linalg.eigh(problems.permittivity)
            of_fields = [self._errors(problems.under_field(field)) for field in fields.T]
            energies = problems.volume * np.maximum(values, _NO_PERMITTIVITY * kappa) / 2
            found["permittivity"] = _relative(of_fields, energies)
            least = _LEAST_PIEZO * (piezo + flexo / problems.volume ** (1 / model.dim))
            in_plane = problems.piezo[:, : model.dim, : model.dim]
            self.piezo_size = max(float(np.linalg.norm(in_plane)), least)
            if self.piezo_size > 0:
                share = _OF_FLEXO_BOUND if flexo > 0 else _OF_PIEZO_BOUND
                size = problems.volume * self.piezo_size / share
                entries = [_product(model, a, b, size) for a in of_strains for b in of_fields]
                norm = np.linalg.norm([self._sum(entry) for entry in entries])
                found["piezo"] = [self._blended(entries, float(norm))]
        self.estimate = CellEstimate(**{name: max(map(self._sum, found[name])) for name in found})
        everything = [shares for own in found.values() for shares in own]
        self.shares = self._blended(everything, self.estimate.largest)

    def _errors(self, fields: Fields) -> _Errors:
        body = self._body
        error = EnergyError(body, replace(fields, electric=None))
        elastic = error.cells * error.scale
        electric = 0 * elastic
        if fields.electric is not None and body.dielectrics is not None:
            scaled = fields.electric.rough_field @ body.dielectrics.permittivity
            electric = _FIELD * roughness(body, scaled) * _contacts(body)
        return _Errors((error.orders - 1) * elastic, (2 - error.orders) * elastic, electric)

    def _sum(self, shares: Shares) -> float:
        return float(total(self._comm, shares.cells.sum()))

    def _blended(self, parts: list[Shares], whole: float) -> Shares:
        """Shares with a given sum, in which the worst parts count most."""
        sums = np.array([self._sum(part) for part in parts])
        weights = sums / sums.max()
        cells = weights @ [part.cells for part in parts]
        orders = weights @ [part.cells * part.orders for part in parts] / cells
        return Shares(cells * (whole / (weights @ sums)), orders)


def _contacts(body: Body) -> Floats:
    """The factor on each owned cell at a ridge where regions of high permittivity touch."""
    assert body.dielectrics is not None
    sizes = np.sum(body.dielectrics.permittivity**2, axis=(1, 2))
    least = -largest(body.domain.comm, -sizes[body.dielectrics.has_field])
    return contact_factors(replace(body, mu=np.maximum(sizes, least)))


def _relative(cases: list[_Errors], energies: Floats) -> list[Shares]:
    return [case.shares(abs(energy)) for case, energy in zip(cases, energies, strict=True)]


def _shares(second_order: Floats, first_order: Floats, size: float) -> Shares:
    cells = np.maximum((second_order + first_order) / size, 1e-100)
    return Shares(cells, 2 - first_order / size / cells)


def _product(model: Model, one: _Errors, other: _Errors, size: float) -> Shares:
    """The bound on the energy product of two cases' errors, relative to a size."""
    owned = slice(model.geometry.num_owned)
    materials = model.materials
    piezo, flexo = (squares[owned] for squares in materials.couplings)
    # The field resists the strain gradients that polarise, also where ι is small.
    flexo = flexo / np.maximum(materials.iota[owned] ** 2 + flexo, np.finfo(float).tiny)

    def product(first: Floats, second: Floats) -> Floats:
        return 2 * np.sqrt(first) * np.sqrt(second)

    smooth = product(one.classical, other.classical) + product(one.electric, other.electric)
    rough = product(one.gradient, other.gradient)
    for strained, charged in ((one, other), (other, one)):
        smooth += product(piezo * strained.classical, charged.electric)
        rough += product(flexo * strained.gradient, charged.electric)
    return _shares(smooth, rough, size)


def mean_electric_sizes(model: Model, volume: float) -> Floats:
    """The means over the whole cell of the largest entries of κ, p and f."""
    assert model.materials.electric is not None
    owned = slice(model.geometry.num_owned)
    sizes = [table.in_dimension(model.dim).largest()[owned] for table in model.materials.electric]
    return total(model.comm, sizes @ model.body.volumes[owned]) / volume

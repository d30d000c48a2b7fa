"""The electrodes and surface charges of a problem, and the potential's unknowns that they leave."""

import warnings
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import Factor
from sgemorley.arrays import Floats, Ints, Mask
from sgemorley.laws.material import is_finite
from sgemorley.mesh.domain import Domain
from sgemorley.mesh.fields import lagrange_basis, lagrange_points
from sgemorley.mesh.sampling import sample
from sgemorley.model.conditions import (
    Conditions,
    Conductor,
    FloatingElectrode,
    Grounded,
    Resistor,
    SurfaceCharge,
    describe,
)
from sgemorley.model.electric.potential import PotentialNodes
from sgemorley.model.electric.true_potential import TruePotential
from sgemorley.model.regions import CellMaterials
from sgemorley.model.true_body import TrueBody
from sgemorley.model.true_facets import TrueFacets
from sgemorley.parallel import (
    count_before,
    errors_on_every_rank,
    largest,
    on_any_rank,
    reject_at,
    require_same,
    sum_into,
    total,
    with_ghosts,
)

_AGREEMENT = 1e-6  # of the largest voltage
_NEUTRAL = 1e-6  # of the sum of all charges' sizes


def electrodes_of(
    domain: Domain, materials: CellMaterials, conditions: Conditions
) -> "Electrodes | None":
    """The electrodes, or None if no material is a dielectric."""
    if materials.electric is not None:
        return Electrodes(domain, materials.dielectric, conditions)
    if conditions.conductors:
        raise ValueError(
            f"{describe(conditions.conductors[0])} needs a material that is a Dielectric."
        )
    return None


class Electrodes:
    """The places of the electrodes. Their voltages and charges are evaluated anew for each solve.

    A *circuit* is a set of dielectrics that floating electrodes join. If no Electrode touches it,
    its potential has no level of its own. One node then holds it at zero, and takes no charge.

    Attributes:
        facets, on_nodes: For each conductor, its facets of the owned cells, and its local nodes.
        covered: The facets of the owned cells that belong to any conductor, (cells, d + 1).
        sheets: The inner facets that carry a charge, (cells, d + 1). The field jumps there.
        circuits: The circuit of each local node, or else -1.
        is_loose: Which circuits no Electrode touches.
        resistances: The resistance of each Resistor that is no short circuit, by its number.
    """

    def __init__(self, domain: Domain, dielectric: Mask, conditions: Conditions):
        geometry = domain.geometry
        self._domain = domain
        self._comm = domain.comm
        self._dielectric = dielectric
        self.nodes = PotentialNodes(geometry, dielectric)
        self.conductors = conditions.conductors
        self.resistances = self._resistances()
        self.facets = [self._facets(conductor) for conductor in self.conductors]
        self.on_nodes = [self.nodes.of_facets(facets) for facets in self.facets]
        self._sharing = sum(self.on_nodes, np.zeros(len(self.nodes.is_used)))
        self._require_apart()
        no_facets = np.zeros_like(geometry.is_exterior)
        self.covered = np.any([no_facets, *self.facets], axis=0)
        charged = np.any([self.covered, *map(self._facets, conditions.charges)], axis=0)
        inner = charged & ~geometry.is_exterior & dielectric[: geometry.num_owned, None]
        self.sheets = geometry.sum_over_sides(inner) > 0
        touches = self._touched_pieces()
        self.circuits, self.is_loose = self._circuits(touches)
        self._warn_if_unconnected(touches)

    def take_body(self, body: TrueBody, regions: Ints) -> None:
        """Let the electrodes and the charges act on a true shape."""
        self._body = body
        own = np.where(self._dielectric, regions, -1)
        self.potential = TruePotential(self._domain.geometry, body, self.nodes, self.covered, own)

    def unknowns(self, is_pinned: bool = True) -> PETSc.Mat:
        """The matrix from the unknowns to the owned nodes.

        Each floating electrode has one unknown, which rank 0 owns. Pins ground loose circuits.
        """
        comm = self._comm
        owned = self.nodes.index_map.size_local
        is_free = (self.nodes.is_used & (self._sharing == 0))[:owned]
        floating = [nodes[:owned] for _, nodes in self._each(FloatingElectrode)]
        for circuit in np.flatnonzero(self.is_loose & is_pinned):
            is_own = self.circuits[:owned] == circuit
            touching = [k for k, nodes in enumerate(floating) if on_any_rank(comm, nodes & is_own)]
            if touching:
                del floating[touching[0]]
            elif count_before(comm, int(is_own.sum())) == 0:
                is_free[np.flatnonzero(is_own)[:1]] = False
        if not on_any_rank(comm, is_free):
            raise ValueError(
                "The electrodes cover all of the dielectric, and leave it no field. Refine the "
                "mesh between them, or make them smaller."
            )
        extra = len(floating) if comm.rank == 0 else 0
        columns = np.full(owned, -1)
        count = extra + int(is_free.sum())
        columns[is_free] = count_before(comm, count) + np.arange(extra, count)
        for number, nodes in enumerate(floating):
            columns[nodes] = number
        rows = np.flatnonzero(columns >= 0)
        return sparse.from_entries(comm, (owned, count), rows, columns[rows], 1.0)

    def voltages(self) -> Floats:
        """The prescribed potential at the local nodes."""
        given = [(c, nodes, self._at_nodes(c, nodes)) for c, nodes in self._each(Grounded)]
        means = sum((values[0] for *_, values in given), 0) / np.maximum(self._sharing, 1)
        allowed = _AGREEMENT * largest(self._comm, np.abs(means))
        for electrode, nodes, (own, spread) in given:
            reject_at(
                self._comm,
                self.nodes.positions()[nodes & (np.abs(own - means) + spread > allowed)],
                f"{describe(electrode)} touches an electrode at a different voltage, at {{where}}. "
                "That is a short circuit: leave a gap between them.",
            )
        return means

    def floating_charges(self) -> Floats:
        """Each floating electrode's charge, spread over its local nodes."""
        charges = np.zeros(len(self._sharing))
        owned = self.nodes.index_map.size_local
        for electrode, nodes in self._each(FloatingElectrode):
            values = self._at_nodes(electrode, nodes)[0][nodes]
            top = largest(self._comm, values)
            bottom = -largest(self._comm, -values)
            if top - bottom > _AGREEMENT * abs(top):
                raise ValueError(f"The charge of {describe(electrode)} must be a single number.")
            charges[nodes] = top / total(self._comm, nodes[:owned].sum())
        return charges

    def surface_charge(self, load: SurfaceCharge) -> Floats:
        """∫ σ ψ for the basis function ψ of each local node."""
        geometry = self._domain.geometry
        chosen = self._facets(load)
        if on_any_rank(self._comm, chosen & self.covered):
            raise ValueError(
                f"{describe(load)} lies on an electrode, where it would have no effect. Keep them "
                "apart, or give a FloatingElectrode the charge."
            )
        if callable(load.where) and on_any_rank(self._comm, chosen.all(axis=1)):
            warnings.warn(
                f"The marker of {describe(load)} holds all around some cells, and every facet of "
                "those takes the charge. Select the surface by a physical group instead.",
                stacklevel=2,
            )
        chosen = chosen & self._dielectric[: len(chosen), None]
        cells, sides = np.nonzero(chosen)
        rule = TrueFacets(geometry, self._body, cells, sides)
        charges = rule.areas * rule.sample(load.value, f"The value of {describe(load)}", 1)[..., 0]
        charges /= geometry.sum_over_sides(chosen)[cells, sides, None]
        points = rule.true_points()
        tests = lagrange_basis(2, points.reshape(-1, geometry.dim + 1))
        moments = np.zeros(self.nodes.of_cells[: geometry.num_owned].shape)
        tests = tests.reshape(*points.shape[:2], moments.shape[1])
        np.add.at(moments, cells, (charges[:, None] @ tests)[:, 0])
        on_nodes = Factor(self.potential.values).T(sparse.vector(self._comm, moments))
        return with_ghosts(self.nodes.index_map, on_nodes.array_r)

    def require_neutral(self, charges: Floats) -> None:
        """Raise ValueError if the charges on the local nodes leave a loose circuit charged."""
        owned = slice(self.nodes.index_map.size_local)
        net = self.sum_by_circuit(charges[owned])
        most = self.sum_by_circuit(np.abs(charges[owned]))
        for circuit in np.flatnonzero(self.is_loose & (np.abs(net) > _NEUTRAL * most)):
            reject_at(
                self._comm,
                self.nodes.positions()[self.circuits == circuit],
                f"The dielectric at {{where}} has the net charge {net[circuit]:.6g}, and nothing "
                "is grounded that could take the opposite one. Add an Electrode, or balance the "
                "charges.",
            )

    def sum_by_circuit(self, values: Floats) -> Floats:
        """The sum over each circuit of values at the owned nodes."""
        labels = self.circuits[: len(values)] + 1
        return total(self._comm, np.bincount(labels, values, len(self.is_loose) + 1)[1:])

    def sum_by_conductor(self, values: Floats) -> Floats:
        """The sum over each conductor of values at the owned nodes.

        Conductors that touch share the values of their common nodes.
        """
        shares = values / np.maximum(self._sharing[: len(values)], 1)
        return total(self._comm, [shares @ nodes[: len(values)] for nodes in self.on_nodes])

    def _each(self, kind: Any) -> list[tuple[Conductor, Mask]]:
        pairs = zip(self.conductors, self.on_nodes, strict=True)
        return [pair for pair in pairs if isinstance(pair[0], kind)]

    def _facets(self, condition: Conductor | SurfaceCharge) -> Mask:
        chosen = self._domain.any_facets(condition.where, isinstance(condition, Conductor))
        if not on_any_rank(self._comm, chosen[self._dielectric[: len(chosen)]]):
            raise ValueError(
                f"{describe(condition)} has no facet in common with a Dielectric, so it would have "
                "no effect. Put it on the dielectric's own surface, or name the metal's region."
            )
        return chosen

    def _at_nodes(self, conductor: Conductor, nodes: Mask) -> tuple[Floats, Floats]:
        """A conductor's voltage or charge at its local nodes, and its spread between cells."""
        geometry = self._domain.geometry
        index_map = self.nodes.index_map
        cells = np.flatnonzero(nodes[self.nodes.of_cells[: geometry.num_owned]].any(axis=1))
        places = self.nodes.of_cells[cells]
        points = lagrange_points(geometry.dim, 2)[None]
        name = "voltage" if isinstance(conductor, Grounded) else "charge"
        subject = f"The {name} of {describe(conductor)}"
        offsets = self.potential.steps[places] if self._body.is_curved else None
        value = getattr(conductor, name)
        values = sample(value, geometry, subject, (1,), cells, points, offsets=offsets)[..., 0]
        counts = np.maximum(sum_into(index_map, places, 1.0), 1)
        means = sum_into(index_map, places, values) / counts
        return nodes * means, sum_into(index_map, places, np.abs(values - means[places])) / counts

    def _resistances(self) -> dict[int, float]:
        resistors = {k: own for k, own in enumerate(self.conductors) if isinstance(own, Resistor)}
        with errors_on_every_rank(self._comm):
            for own in resistors.values():
                if not (is_finite(own.resistance) and own.resistance >= 0):
                    raise ValueError(
                        f"The resistance of {describe(own)} must be a finite number that is not "
                        f"negative, not {own.resistance!r}. An open circuit is a FloatingElectrode."
                    )
        result = {k: float(own.resistance) for k, own in resistors.items() if own.resistance > 0}
        require_same(self._comm, result, "The resistances")
        return result

    def _require_apart(self) -> None:
        for electrode, nodes in self._each(FloatingElectrode | Resistor):
            reject_at(
                self._comm,
                self.nodes.positions()[nodes & (self._sharing > 1)],
                f"{describe(electrode)} touches another electrode at {{where}}, so it cannot have "
                "a voltage of its own. Leave a gap between them, or make them one.",
            )

    def _touched_pieces(self) -> Mask:
        """Which connected dielectrics each conductor touches, (conductors, pieces)."""
        count, pieces = self.nodes.pieces
        touches = np.zeros((len(self.conductors), count))
        for row, nodes in zip(touches, self.on_nodes, strict=True):
            row[pieces[nodes]] = 1
        return total(self._comm, touches) > 0

    def _circuits(self, touches: Mask) -> tuple[Ints, Mask]:
        """The circuit of each local node, and which circuits are loose."""
        pieces = self.nodes.pieces[1]
        is_driven = np.array([isinstance(c, Grounded) for c in self.conductors], dtype=bool)
        circuits = _joined_columns(touches[~is_driven])
        is_loose = np.bincount(circuits, touches[is_driven].sum(axis=0)) == 0
        return np.where(pieces >= 0, circuits[pieces], -1), is_loose

    def _warn_if_unconnected(self, touches: Mask) -> None:
        """Warn of a conductor that no field joins to the others, as behind an unnamed metal."""
        if not self.conductors:
            return
        groups = _joined_columns(touches.T)
        is_driven = np.array([isinstance(c, Grounded) for c in self.conductors])
        is_grounded = np.bincount(groups, is_driven)[groups] > 0
        is_alone = np.bincount(groups)[groups] == 1
        has_strangers = groups.max() > 0
        # The voltages of several floating electrodes on one dielectric have true differences.
        arbitrary = np.flatnonzero(~is_grounded & (is_alone | has_strangers))
        cut_off = np.flatnonzero(is_alone & has_strangers)
        advice = (
            "A region with a purely elastic law carries no field. If it is a metal, give it to an "
            "Electrode or a FloatingElectrode."
        )
        if len(arbitrary):
            warnings.warn(
                f"The voltage of {describe(self.conductors[arbitrary[0]])} has an arbitrary zero, "
                f"because no dielectric joins it to an Electrode. Add a ground. {advice}",
                stacklevel=2,
            )
        elif len(cut_off):
            warnings.warn(
                f"No dielectric joins {describe(self.conductors[cut_off[0]])} to another "
                f"electrode, so no voltage drives a field from it, and no charge flows. {advice}",
                stacklevel=2,
            )


def _joined_columns(links: Mask) -> Ints:
    """A label for each column, which is equal for columns that a chain of rows links."""
    matrix = csr_array(links.astype(np.float64))
    return connected_components(matrix.T @ matrix, directed=False)[1]

"""Everything that fixes a problem's matrix, checked."""

import warnings
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from sgemorley.arrays import Floats, Ints, Mask
from sgemorley.mesh.domain import Domain
from sgemorley.mesh.shape.finding import true_shape
from sgemorley.mesh.shape.report import warn_of_doubts
from sgemorley.mesh.shape.shape import Shape
from sgemorley.model.conditions import Clamped, RigidPlate, Sliding, Support, describe
from sgemorley.model.curved_supports import warn_of_leaking_walls, warn_of_stiff_springs
from sgemorley.model.eigenstrain import Eigenstrain
from sgemorley.model.electric.electrodes import Electrodes
from sgemorley.model.electric.zones import sides_of_sheets
from sgemorley.model.energy.form_energy import FormEnergy
from sgemorley.model.periodicity import Means
from sgemorley.model.plates import Plates
from sgemorley.model.reductions import check_reductions
from sgemorley.model.regions import CellMaterials
from sgemorley.model.rigid import Holds, pin_rigid_motions, require_no_rigid_motion
from sgemorley.model.supports import Supports
from sgemorley.model.true_body import TrueBody
from sgemorley.morley.nodes import Nodes
from sgemorley.parallel import largest, on_any_rank, sum_into

_LONGEST = 1e5  # ι over the body's size. Beyond it the gradient term's round-off hides the other.


class Model:
    """The mesh, materials, Morley nodes and supports of a problem.

    Args:
        detached: Where a cell has a normal derivative of its own: see Nodes.
        may_move: Allow rigid motions. Pins then stop them, and take no force from a balanced load.
        curved: Take the true shape for the body, and not the polygon.
        means: What is given of the means in a periodic cell.
        electrodes: None unless a material is a dielectric.
        energies: The terms that are written in UFL.
        is_finite: Whether the static solve is at finite strain.

    Attributes:
        mean_strain: E, for a periodic cell. The nodes then hold only the periodic part u - E x.
        shape, body: The shape that is taken for the body, and what it adds to the cells.
        plates: None unless a support is a RigidPlate.
        free_motions: The rigid motions that the pins stop, at the owned nodes, (nodes, d) each.
    """

    def __init__(
        self,
        domain: Domain,
        materials: CellMaterials,
        supports: Sequence[Support],
        detached: Mask,
        eigenstrain: Eigenstrain | None = None,
        may_move: bool = False,
        curved: bool = False,
        means: Means | None = None,
        electrodes: Electrodes | None = None,
        energies: Sequence[FormEnergy] = (),
        is_finite: bool = False,
    ):
        if np.dtype(PETSc.ScalarType) != np.float64:
            raise ValueError("sgemorley needs DOLFINx built on real, double-precision PETSc.")
        _check_length(materials, domain.geometry.length, supports)
        self.domain = domain
        self.materials = materials
        self.electrodes = electrodes
        self.eigenstrain = eigenstrain
        self.means = means or Means()
        if self.means.field is not None and electrodes is None:
            raise ValueError("The field of Periodic needs a material that is a Dielectric.")
        self.comm = domain.comm
        self.dim = domain.dim
        self.curved = curved
        self.is_finite = is_finite
        self.geometry = domain.geometry
        self.boundary = domain.boundary
        self.nodes = Nodes(domain.geometry, detached)
        self._slides = any(isinstance(s, Sliding) for s in supports)
        polygon = Shape.polygon(len(materials.index), self.dim)
        self.shape = self.smooth_shape if curved else polygon
        slid_on = self.smooth_shape if self._slides and self.dim == 3 else polygon
        self.supports = Supports(supports, domain, self.nodes, materials, slid_on, curved)
        self.take_mean_strain(self.means.strain)
        self.body = self._true_body()
        if electrodes is not None:
            electrodes.take_body(self.body, materials.index)
        check_reductions(domain, materials, supports, electrodes)
        for condition in [*supports, *(electrodes.conductors if electrodes else [])]:
            domain.warn_of_misfit(condition.where, describe(condition), self.shape)
        if self._slides and curved:
            warn_of_doubts(self.shape)
        self.energies = energies
        for energy in energies:
            energy.take_shape(self.shape, self.body.growth)
        if self.body.is_curved:
            warn_of_leaking_walls(domain, self.body, materials, self.supports)
            warn_of_stiff_springs(domain, self.body, materials, energies)
        self.plates = None
        if any(isinstance(support, RigidPlate) for support in supports):
            self.plates = Plates(domain, self.nodes, self.body, supports, energies)
        holds = Holds(domain, self.nodes, self.supports, energies, self.shape.is_curved)
        self.free_motions = pin_rigid_motions(holds) if may_move else []
        require_no_rigid_motion(holds)
        if self.plates is not None and self.free_motions:
            self.plates.require_one_piece_each()

    def take_mean_strain(self, strain: Floats | None) -> None:
        """Set the mean strain of all loadings from now on. None stands for zero."""
        self.mean_strain = strain
        self.supports.take_mean_strain(strain)

    @cached_property
    def smooth_shape(self) -> Shape:
        """The true shape. Sliding and a double traction need it even if the body is the polygon."""
        return true_shape(self.geometry, self.domain.heritage, self.materials.index, self._slides)

    def _true_body(self) -> TrueBody:
        """The slivers. In 3D this also bends the ridges of curved supports and interfaces."""
        nodes = self.nodes
        boundary = self.boundary
        is_interface = nodes.partners[: self.geometry.num_owned] != 0
        is_held = np.zeros(is_interface.shape, dtype=bool)
        is_held[boundary.cells, boundary.sides] = self.supports.held_values.any(axis=(1, 2))
        body = TrueBody(self.geometry, self.shape, is_interface, is_held, self.materials.mu)
        if body.is_curved and self.dim == 3:
            sliding = self.supports.sliding.facets  # they hold no ridge
            is_held[boundary.cells[sliding], boundary.sides[sliding]] = False
            ridges = nodes.ridges_of(*np.nonzero(body.has_sliver & (is_interface | is_held)))
            pinned = [held.nodes[held.facets < 0] for held in self.supports.prescriptions]
            chosen = sum_into(nodes.index_map, np.concatenate([ridges.ravel(), *pinned]), 1.0) > 0
            nodes.bend(chosen, body.shape.steps)
        return body

    @cached_property
    def zones(self) -> Ints:
        """A number for each vertex of each cell. Fields are continuous where it is equal.

        The number is the region's, but it also tells the two sides of a charged sheet apart.
        """
        regions = np.broadcast_to(self.materials.index[:, None], self.geometry.vertices.shape)
        if self.electrodes is None or not on_any_rank(self.comm, self.electrodes.sheets):
            return regions
        return 2 * regions + sides_of_sheets(self.geometry, self.electrodes.sheets)

    @property
    def is_nonlinear(self) -> bool:
        """Whether the static solve needs Newton's method."""
        return self.is_finite or not all(energy.is_quadratic for energy in self.energies)

    def is_homogeneous(self) -> Mask:
        """Which owned cells have one uniform law as their whole energy."""
        result = ~self.materials.is_graded[: self.geometry.num_owned]
        for energy in self.energies:
            result[energy.cells] = False
        return result

    @cached_property
    def sealed(self) -> Mask:
        """Which pieces of the mesh have u·n prescribed all over their boundary."""
        normals = self.boundary.normals
        # f: boundary facet, i and j: directions.
        open_part = 1 - np.einsum("fi,fij,fj->f", normals, self.supports.held_values, normals)
        if self.plates is not None:
            open_part[np.concatenate(self.plates.facets)] = 1
        return self.domain.sum_by_piece(self.boundary.cells, open_part > 1e-8) == 0

    def refuse_dielectrics(self, subject: str) -> None:
        """Raise ValueError if a material is a Dielectric, whose field `subject` cannot count."""
        if self.electrodes is not None:
            raise ValueError(
                f"{subject} cannot count the electric field of a Dielectric. For the elastic part "
                "alone, pass the Dielectric's .law."
            )

    def refuse_mean_stress(self, subject: str) -> None:
        """Raise ValueError if Periodic has a stress, whose mean strain `subject` would hold."""
        if self.means.stresses is not None:
            raise ValueError(
                f"{subject} cannot meet the stress of Periodic. Give Periodic the mean strain, "
                "which a linear static solve with that stress finds."
            )

    def swept_volumes(self, g: Floats) -> Floats:
        """∮ g·n for each piece, with g at the boundary's quadrature points."""
        boundary = self.boundary
        # f: boundary facet, q: quadrature point, i: direction.
        normal_values = np.einsum("q,fqi,fi->f", boundary.weights, g, boundary.normals)
        return self.domain.sum_by_piece(boundary.cells, boundary.areas * normal_values)


def _check_length(materials: CellMaterials, size: float, supports: Sequence[Support]) -> None:
    """Refuse an ι that hides the classical energy, or only warn if a clamp holds the strain."""
    iota = largest(materials.comm, materials.iota)
    if iota > _LONGEST * size:
        message = (
            f"The material length, {iota:.3g}, is over {_LONGEST:g} times the body's size, "
            f"{size:.3g}. Round-off then spoils the classical stresses. Are both in the same unit?"
        )
        if not any(isinstance(support, Clamped) for support in supports):
            raise ValueError(message)
        warnings.warn(message, stacklevel=2)

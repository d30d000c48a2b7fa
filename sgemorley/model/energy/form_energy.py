"""One term's integrals on the lifted fields, and the stiffness that they have."""

from collections.abc import Iterator
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import extract_coefficients

from sgemorley.arrays import Floats, Ints
from sgemorley.mesh.domain import Domain
from sgemorley.mesh.fields import lagrange_points
from sgemorley.mesh.shape.shape import Shape
from sgemorley.model.energy.forms import Lifter, place_of
from sgemorley.model.energy.integrals import Integrals, Values
from sgemorley.model.energy.variables import Variables
from sgemorley.parallel import total, with_ghosts


class FormEnergy(Integrals):
    """A term's integrals over cells, or its integrals over the boundary.

    Attributes:
        name: What messages call the term.
        places: For each integral, its cells, or its positions in the boundary.
        covers_boundary: Whether an integral was given no part of the boundary, and so has all.
        equilibrium: The fields of the last solve, from which a nonlinear one starts.
    """

    def __init__(self, domain: Domain, f: Variables, integrals: list[ufl.Integral], name: str):
        self.name = name
        self._domain = domain
        self.geometry = domain.geometry
        self._f = f
        self._integrals = integrals
        self.is_on_boundary = integrals[0].integral_type() != "cell"
        self.places = [self._place(place_of(integral, f)) for integral in integrals]
        is_everywhere = any(place_of(integral, f) is None for integral in integrals)
        self.covers_boundary = self.is_on_boundary and is_everywhere
        self._lifter = Lifter(f)
        form = self._on(self.places)
        used = set(extract_coefficients(form))
        fields = {key: own for key, own in self._lifter.fields.items() if own in used}
        entities = np.concatenate(self.places)
        cells = domain.boundary.cells[entities] if self.is_on_boundary else entities
        super().__init__(form, fields, np.unique(cells))
        self.equilibrium = self.zeros()
        self._shape = Shape.polygon(len(domain.geometry.volumes), domain.dim)

    @property
    def misfits(self) -> Floats:
        """The relative error of the data in each of `cells`, from being linear on each facet."""
        return self._f._misfits[self.cells]

    def fingerprint(self) -> Floats:
        """The size of each Constant and Function that the stiffness depends on, over all ranks."""
        sizes = [np.abs(array).sum() for array in self.data_of_stiffness()]
        return total(self.geometry.comm, np.array(sizes))

    def on_side(self, side: int) -> Integrals:
        """The boundary integrals over each cell's facet of that number alone."""
        sides = self._domain.boundary.sides
        form = self._on([facets[sides[facets] == side] for facets in self.places])
        return Integrals(form, self.fields, self.cells)

    def take_shape(self, shape: Shape, growth: Floats) -> None:
        """Let the integrals act on a true shape, whose cells have grown by these factors."""
        self._shape = shape
        if self.is_on_boundary:
            dim = self._domain.dim
            steps = self._f._steps
            rows = steps.function_space.dofmap.list[self.cells]
            steps.x.array.reshape(-1, dim)[rows] = shape.shifts(self.cells, lagrange_points(dim, 2))
        else:
            self.weights = growth[self.cells]

    @property
    def volumes(self) -> Floats:
        """The true volumes of the term's cells."""
        return self.weights * self.geometry.volumes[self.cells]

    def affine(self, gradient: Floats, shift: Any = 0.0, origins: Floats | None = None) -> Values:
        """The fields of u = shift + gradient (x - origin), where each cell may have its origin."""
        dim = self._domain.dim
        corners = self.geometry.corners[self.cells]
        if origins is not None:
            corners = corners - origins[:, None]
        values = self.zeros()
        for name, own in values.items():
            if name == "u":
                own += shift + lagrange_points(dim, 2) @ corners @ gradient.T
            elif name == "on_surface":
                points = lagrange_points(dim, dim)
                own += (
                    shift + (points @ corners + self._shape.shifts(self.cells, points)) @ gradient.T
                )
            elif name != "hessian":
                own += gradient.T
        return values

    def rigid_motions(self, origins: Floats) -> Iterator[Values]:
        """The fields of the unit translations, and then of the rotations about some origins."""
        dim = self._domain.dim
        for shift in np.eye(dim):
            yield self.affine(np.zeros((dim, dim)), shift)
        for axis in np.eye(3)[2:] if dim == 2 else np.eye(3):
            yield self.affine(np.cross(axis, np.eye(3)).T[:dim, :dim], 0.0, origins)

    def gross_force(self, forces: Values) -> float:
        """The sum of the forces that the cells exert on their nodes, before any of them cancel."""
        sizes = self.geometry.diameters[self.cells]
        result = 0.0
        for own in forces.values():
            derivatives = own.ndim - 3  # beside the axes of the cell, the point and the component
            result += np.abs(own).sum(axis=tuple(range(1, own.ndim))) @ sizes**-derivatives
        return float(total(self.geometry.comm, result))

    def rigid_stiffness(self, point: Values) -> Floats:
        """The stiffness against each cell's rigid motions about its centre, without round-off."""
        geometry = self.geometry
        motions = list(self.rigid_motions(geometry.centres[self.cells]))
        products = [self.products(point, motion) for motion in motions]
        blocks = np.array([[work(a, b) for a in motions] for b in products]).transpose(2, 0, 1)
        # A stretch tells how large the entries are whose sum a rigid motion would leave at zero.
        stretch = self.affine(
            np.diag(np.arange(1.0, geometry.dim + 1)), 0.0, geometry.centres[self.cells]
        )
        size = np.abs(work(stretch, self.products(point, stretch)))
        lengths = np.ones(blocks.shape[:2])
        lengths[:, : geometry.dim] = geometry.diameters[self.cells, None]
        scaled = blocks * lengths[:, None] * lengths[..., None]
        return np.where(np.abs(scaled) > 1e-11 * size[:, None, None], blocks, 0)

    def moduli(self, point: Values) -> tuple[Floats | None, Floats | None]:
        """The mean C and D that the term adds at a point, in all local cells. Each may be None."""
        return self._tangent(point, "cell_gradient"), self._tangent(point, "hessian")

    def stresses(self, forces: Values) -> tuple[Floats | None, Floats | None]:
        """From the energy's derivative to the moments ∫ λᵥ σ, and to ∫ τ, in each cell.

        Since ∂ⱼ∂ₖuᵢ = ∂ₖε_ij + ∂ⱼε_ik - ∂ᵢε_jk, the part that works on ∇∇u gives τ as below.
        """
        first = forces.get("cell_gradient")
        second = forces.get("hessian")
        if first is not None:
            first = (first + first.swapaxes(2, 3)) / 2
        if second is not None:
            # c: cell, i: component, j and k: derivatives.
            h = np.einsum("cjki->cijk", second[:, 0])
            tau = h + np.einsum("cikj->cijk", h) - np.einsum("ckij->cijk", h)
            second = (tau + tau.swapaxes(1, 2)) / 2
        return first, second

    def _tangent(self, point: Values, name: str) -> Floats | None:
        if name not in self.fields or not self.has_stiffness:
            return None
        geometry = self.geometry
        dim = geometry.dim
        order = len(self.fields[name].ufl_shape)
        result = np.zeros((geometry.num_owned, *(dim,) * (2 * order)))
        probe = self.zeros()
        for i, j in combinations_with_replacement(range(dim), 2):
            for k in np.ndindex((dim,) * (order - 2)):
                unit = np.zeros((dim,) * order)
                unit[i, j, *k] += 0.5
                unit[j, i, *k] += 0.5
                if order == 3:
                    # From ∂ₖε_ij to ∂ⱼ∂ₖuᵢ. i: component, j and k: derivatives.
                    unit = np.einsum("ijk->jki", unit) + np.einsum("ikj->jki", unit) - unit
                probe[name][:] = unit
                stress = self.stresses(self.products(point, probe))[order - 2]
                assert stress is not None
                for pair in ((i, j), (j, i)):
                    place: Any = (self.cells, *pair, *k)
                    result[place] = stress.sum(axis=1) if order == 2 else stress
        result[self.cells] /= self.volumes.reshape(-1, *[1] * (2 * order))
        return with_ghosts(geometry.cell_map, result)

    def _place(self, where: Any) -> Ints:
        if self.is_on_boundary:
            return self._domain.boundary_facets(where)
        owned = np.arange(self.geometry.num_owned)
        return owned if where is None else owned[self._domain.region(where)[owned]]

    def _on(self, places: list[Ints]) -> ufl.Form:
        boundary = self._domain.boundary
        entities = []
        for number, own in enumerate(places):
            if self.is_on_boundary:
                own = np.column_stack([boundary.cells[own], boundary.sides[own]]).ravel()
            entities.append((number, own.astype(np.int32)))
        lifted = [self._lifter.lifted(own, k, entities) for k, own in enumerate(self._integrals)]
        return ufl.Form(lifted)


def work(first: Values, second: Values) -> Floats:
    """The sum of the products of two sets of fields, in each cell."""
    products = (first[name] * second[name] for name in first)
    return np.sum([own.sum(axis=tuple(range(1, own.ndim))) for own in products], axis=0)

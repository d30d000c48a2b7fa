"""The work that body forces and boundary loads do on each degree of freedom."""

import warnings
from collections.abc import Sequence

import numpy as np

from sgemorley.algebra import sparse
from sgemorley.arrays import Floats, Ints
from sgemorley.mesh.fields import lagrange_points
from sgemorley.mesh.geometry import cross, entity_vertices
from sgemorley.mesh.points import LocatedPoints
from sgemorley.mesh.quadrature import simplex_rule
from sgemorley.mesh.sampling import Value, sample
from sgemorley.mesh.shape.shape import FREEFORM
from sgemorley.model.applied import Applied
from sgemorley.model.conditions import (
    DoubleTraction,
    LineForce,
    Load,
    PointForce,
    Pressure,
    SurfaceCharge,
    Traction,
    describe,
)
from sgemorley.model.model import Model
from sgemorley.model.spread import Spread
from sgemorley.model.true_facets import TrueFacets, TrueRidges
from sgemorley.morley.element import facet_ridges, tabulate, tabulate_gradients
from sgemorley.parallel import largest, on_any_rank, sum_into

_BODY_DEGREE = 8


class Work:
    """The load functional, gathered as work on the reference basis of each owned cell.

    Args:
        model: The problem.
        smooth: Let double tractions act on the smooth surface that the facets stand for.

    Attributes:
        body_forces: The mean body force in each owned cell.
        absorbed: The force applied to each boundary facet in held directions. The support takes
            it directly: Morley fields do not vanish on held facets, so it would otherwise do work.
        absorbed_couples: The moment of `absorbed` about the facet's centre, double tractions
            included.
        forces, double_forces: The integrals over each boundary facet of the free directions' loads.
        concentrated: Points where forces act.
        line_cells, point_cells: The owned cells at each line force, and at each point force.
        pressures: The pressure at each boundary facet's quadrature points, if there is any.
        charges: What surface charges put on the potential's local nodes.
    """

    def __init__(self, model: Model, smooth: bool = False):
        domain = model.domain
        nodes = model.nodes
        self._model = model
        self._domain = domain
        self._nodes = nodes
        self._materials = model.materials
        self._supports = model.supports
        self._geometry = domain.geometry
        self._smooth = smooth
        self.body_forces = np.zeros((domain.geometry.num_owned, domain.dim))
        self._by_cell = np.zeros((domain.geometry.num_owned, nodes.of_cells.shape[1], domain.dim))
        self.absorbed = np.zeros((len(domain.boundary), domain.dim))
        self.forces = np.zeros_like(self.absorbed)
        self.double_forces = np.zeros_like(self.absorbed)
        self.absorbed_couples = np.zeros((len(domain.boundary), 3))
        self.concentrated = [np.zeros((0, domain.dim))]
        self.line_cells: list[Ints] = []
        self.point_cells: list[Ints] = []
        self.pressures: Floats | None = None
        self.charges: Floats | float = 0.0
        self._spreads: list[Spread] = []

    def spreads(self) -> list[Spread]:
        """The loads with the places where they act, those in held directions included."""
        corners = self._domain.boundary.corners
        return [*self._spreads, Spread.even(corners, self.absorbed, self.absorbed_couples)]

    def applied(self, prescribed: Floats, eigenstrain: Floats | None = None) -> Applied:
        """What results need to know of the loads, and of the values that the nodes are given."""
        supports = self._supports
        boundary = self._domain.boundary
        nodes = self._nodes
        pins = [p for p in supports.prescriptions if p.takes_force and not p.derivative]
        centres = nodes.ridge_centres()
        points = np.vstack([*self.concentrated, *(centres[p.nodes[p.facets < 0]] for p in pins)])
        at_ridges = prescribed[nodes.ridges_of(boundary.cells, boundary.sides)]
        displacements = at_ridges.mean(axis=1, keepdims=True) @ supports.held_values
        slots = nodes.of_cells[boundary.cells, nodes.num_ridges + boundary.sides]
        return Applied(
            body_forces=self.body_forces,
            tractions=self.forces / boundary.areas[:, None],
            double_tractions=self.double_forces / boundary.areas[:, None],
            held_values=supports.held_values,
            held_derivatives=supports.held_derivatives,
            displacements=displacements[:, 0],
            derivatives=prescribed[slots],
            concentrated=points,
            eigenstrain=eigenstrain,
        )

    def on_nodes(self) -> Floats:
        """The work on each owned node, (nodes, d)."""
        nodes = self._nodes
        broken = np.empty((self._by_cell[..., 0].size, nodes.dim))
        broken[nodes.broken.dofmap.list[: len(self._by_cell)]] = self._by_cell
        result = nodes.transformation.createVecRight()
        columns = []
        for component in broken.T:
            nodes.transformation.multTranspose(sparse.vector(nodes.comm, component), result)
            columns.append(result.array_r.copy())
        return np.column_stack(columns)

    def add_body_force(self, value: Value) -> None:
        """Add the work (f, v) of a body force."""
        geometry = self._geometry
        points, weights = simplex_rule(geometry.dim, _BODY_DEGREE)
        cells = np.arange(geometry.num_owned)
        f = sample(value, geometry, "The body force", (geometry.dim,), cells, points[None])
        work = self._add_in_cells(points, weights, f)
        if work.any():
            self._spreads.append(Spread.in_cells(geometry.corners[cells], self._on_lagrange(work)))

    def add_linear_force(self, at_vertices: Floats) -> None:
        """Add the work of a body force that is linear on each owned cell, (cells, d + 1, d)."""
        points, weights = simplex_rule(self._geometry.dim, 3)
        self._add_in_cells(points, weights, points @ at_vertices)

    def add_loads(self, loads: Sequence[Load]) -> None:
        """Add the work of boundary, line and point loads."""
        for load in loads:
            if isinstance(load, PointForce):
                self._add_point_force(load)
            elif isinstance(load, LineForce):
                self._add_line_force(load)
            else:
                self._add_spread_load(load)
        if self._smooth and any(isinstance(load, DoubleTraction) for load in loads):
            self._smooth_corners()

    def add_traction(self, facets: Ints, traction: Floats) -> None:
        """Add the work (t, v) of a traction at the quadrature points of some boundary facets."""
        boundary = self._domain.boundary
        self._add_on_facets(facets, tabulate(boundary.points)[boundary.sides[facets]], traction)

    def _add_spread_load(self, load: Traction | Pressure | DoubleTraction | SurfaceCharge) -> None:
        if isinstance(load, SurfaceCharge):
            if self._model.electrodes is None:
                raise ValueError(f"{describe(load)} needs a material that is a Dielectric.")
            self.charges = self.charges + self._model.electrodes.surface_charge(load)
        elif isinstance(load, DoubleTraction):
            self._add_double_traction(load)
        else:
            self._add_surface_force(load)
        self._domain.warn_of_misfit(load.where, describe(load), self._model.shape)

    def _smooth_corners(self) -> None:
        """Spread the pressure in a double traction over the facets.

        On a surface of curvature κ, R·∂ₙv holds a pressure κ R·n. A polygon has it at its corners
        only, which dents rubber far more than the load compresses it. The change does no
        work on a linear field.
        """
        boundary = self._domain.boundary
        dim = self._domain.dim
        normal_forces = np.sum(self.double_forces * boundary.normals, axis=1)
        force = -(normal_forces * self._curvatures())[:, None] * boundary.normals
        # Axes: facet f, components i and j.
        force -= np.einsum("fij,fj->fi", self._supports.held_values, force)
        traction = (force / boundary.areas[:, None])[:, None].repeat(len(boundary.weights), axis=1)
        self.add_traction(np.arange(len(force)), traction)
        ridges = (boundary.cells[:, None], facet_ridges(dim)[boundary.sides])
        np.add.at(self._by_cell, ridges, -force[:, None] / dim)

    def _curvatures(self) -> Floats:
        """κ on each boundary facet: the divergence of the true normal, from that at the ridges."""
        boundary = self._domain.boundary
        geometry = self._geometry
        dim = self._domain.dim
        cells = boundary.cells
        sides = boundary.sides
        shape = self._model.smooth_shape
        middles = np.eye(dim + 1)[entity_vertices(dim, dim - 2)].mean(axis=1)[facet_ridges(dim)]
        normals = shape.normals(geometry.corners[cells], cells, sides, middles[sides])
        # Axes: facet f, its ridge k, coordinate i.
        divergences = np.einsum("fki,fki->f", self._nodes.ridge_slopes(cells, sides), normals)
        return divergences * (shape.surfaces[cells, sides] >= FREEFORM)

    def _add_on_facets(self, facets: Ints, basis: Floats, values: Floats) -> Floats:
        boundary = self._domain.boundary
        work = (basis.transpose(0, 2, 1) * boundary.weights) @ values
        work *= boundary.areas[facets, None, None]
        np.add.at(self._by_cell, boundary.cells[facets], work)
        return work

    def _note_on_facets(self, facets: Ints, work: Floats) -> None:
        """Keep a load's work on some boundary facets for `spreads`."""
        boundary = self._domain.boundary
        places = (boundary.cells[facets], boundary.sides[facets])
        self._spreads.append(Spread.on_facets(self._geometry, *places, self._on_lagrange(work)))

    def _on_lagrange(self, work: Floats) -> Floats:
        """From work on the reference basis to work on the quadratic Lagrange basis."""
        return np.linalg.inv(tabulate(lagrange_points(self._domain.dim, 2))).T @ work

    def _add_in_cells(self, points: Floats, weights: Floats, f: Floats) -> Floats:
        """Add the work of a force at a rule's points. Both f and v move to the true centroid."""
        body = self._model.body
        self.body_forces += weights @ f
        moments = (tabulate(points).T * weights) @ f
        if body.is_curved:
            linear_fit = np.linalg.solve((points.T * weights) @ points, points.T * weights)
            raised = f[body.cells] + (body.shifts @ linear_fit)[:, None] @ f[body.cells]
            moved = body.moving().swapaxes(1, 2) @ (tabulate(points).T * weights)
            moments[body.cells] = moved @ raised
        work = body.volumes[: len(f), None, None] * moments
        self._by_cell += work
        return work

    def _add_surface_force(self, load: Traction | Pressure) -> None:
        """Add the work of t on v + δ ∂ₙv, which is v on the true surface."""
        facets, rule = self._rule(load)
        held = self._supports.held_values[facets]
        if isinstance(load, Pressure):
            pressure = rule.sample(load.value, _name(load), 1)
            if self.pressures is None:
                self.pressures = np.zeros((len(self._domain.boundary), pressure.shape[1]))
            self.pressures[facets] += pressure[..., 0]
            traction = -pressure * rule.normals[:, None]
            forces = -pressure * rule.area_vectors
            # A sliding wall takes all of a pressure, however it is tilted against its facets.
            held[np.isin(facets, self._supports.sliding.facets)] = np.eye(self._domain.dim)
        else:
            traction = rule.sample(load.value, _name(load), self._domain.dim)
            forces = traction * rule.areas[..., None]
        free_traction = self._free_part(load, traction, held)
        absorbed = forces @ held
        work = rule.basis(self._nodes).swapaxes(1, 2) @ (forces - absorbed)
        if self._model.body.is_curved:
            in_slivers = (rule.flat_areas * rule.depths)[..., None] * free_traction
            work += rule.normal_derivatives().swapaxes(1, 2) @ in_slivers
            if isinstance(load, Pressure) and self._domain.dim == 3:
                # A uniform pressure is exact if it works on the volume that the slivers count.
                lacking = rule.uncounted_volumes(self._nodes, ~held.any(axis=(1, 2)))
                work += pressure.mean(axis=1)[:, None] * lacking.swapaxes(1, 2) @ (np.eye(3) - held)
        np.add.at(self._by_cell, rule.cells, work)
        self._note_on_facets(facets, work)
        self.forces[facets] += (forces - absorbed).sum(axis=1)
        self.absorbed[facets] += absorbed.sum(axis=1)
        self.absorbed_couples[facets] += cross(rule.arms(), absorbed).sum(axis=1)

    def _rule(self, load: Traction | Pressure | DoubleTraction) -> tuple[Ints, TrueFacets]:
        """A load's positions in the boundary, and a rule on their true surface."""
        boundary = self._domain.boundary
        facets = self._domain.boundary_facets(load.where)
        place = (boundary.cells[facets], boundary.sides[facets])
        return facets, TrueFacets(self._geometry, self._model.body, *place)

    def _add_double_traction(self, load: DoubleTraction) -> None:
        """Add the work (R, ∂ₙv) of a double traction."""
        boundary = self._domain.boundary
        facets, rule = self._rule(load)
        cells = rule.cells
        place = (cells, boundary.points, rule.sides, rule.normals)
        values = sample(load.value, self._geometry, _name(load), (self._domain.dim,), *place)
        if self._model.body.is_curved:
            values = values * (rule.areas.sum(axis=1) / boundary.areas[facets])[:, None, None]
        if on_any_rank(self._domain.comm, values[self._materials.iota[cells] == 0]):
            raise ValueError(
                f"{describe(load)} acts where iota = 0, and a classical material cannot carry it. "
                "Remove it, or give the material a length."
            )
        free = self._free_part(load, values, self._supports.held_derivatives[facets])
        couples = cross(boundary.normals[facets], boundary.weights @ (values - free))
        self.absorbed_couples[facets] += boundary.areas[facets, None] * couples
        idle = free @ self._materials.unresisted(cells, boundary.normals[facets])
        comm = self._domain.comm
        # A polygon's normals differ a little from those that the load was written for.
        if largest(comm, np.abs(idle)) > 0.2 * largest(comm, np.abs(free)):
            raise ValueError(
                f"{describe(load)} acts in a direction in which the material has no gradient "
                "stiffness. Remove that component. A couple stress material, for example, carries "
                "only a tangential double traction."
            )
        free = free - idle
        if self._smooth:  # along a facet, the load turns with the true normal and ∂ₙv does not
            free = np.broadcast_to((boundary.weights @ free)[:, None], free.shape)
        self.double_forces[facets] += boundary.areas[facets, None] * (boundary.weights @ free)
        # Axes: facet f, point q, basis function n, reference coordinate k, coordinate i.
        along = np.einsum(
            "fki,fi->fk", self._geometry.gradients[cells, 1:], boundary.normals[facets]
        )
        gradients = tabulate_gradients(boundary.points)[boundary.sides[facets]]
        slopes = np.einsum("fqnk,fk->fqn", gradients, along)
        self._note_on_facets(facets, self._add_on_facets(facets, slopes, free))

    def _add_line_force(self, load: LineForce) -> None:
        """Add the work ∫ f·v along each ridge, in equal parts to the cells around it."""
        geometry = self._geometry
        dim = self._geometry.dim
        if self._domain.means_facets(load.where):
            raise ValueError(
                f"{describe(load)} selects whole {'edges' if dim == 2 else 'faces'}, but a "
                f"LineForce acts {'at points in 2D' if dim == 2 else 'along edges in 3D'}. For a "
                "force that is spread over the boundary, use Traction."
            )
        cells, ridges = self._domain.ridges(load.where)
        rule = TrueRidges(geometry, self._model.body, cells, ridges)
        node = self._nodes.of_cells[cells, ridges]
        sharing = sum_into(self._nodes.index_map, node, np.ones(len(node)))[node]
        forces = rule.sample(load.value, _name(load)) * (rule.lengths / sharing[:, None])[..., None]
        work = rule.basis().swapaxes(1, 2) @ forces
        np.add.at(self._by_cell, cells, work)
        ends = entity_vertices(dim, dim - 2)[ridges]
        self._spreads.append(Spread.on_part(geometry.corners[cells], ends, self._on_lagrange(work)))
        self.concentrated.append(self._nodes.ridge_centres()[node])
        self.line_cells.append(cells)
        self._warn_if_classical(load, cells)

    def _add_point_force(self, load: PointForce) -> None:
        geometry = self._geometry
        shapes = (self._model.shape, self._model.body.shape)
        located = LocatedPoints(geometry, self._domain.points(load.point), *shapes)
        if len(located.points) != 1:
            raise ValueError(
                f"A PointForce acts at one point, not at {len(located.points)}. Give each point a "
                "PointForce of its own."
            )
        # A value that varies in space is taken at the point itself, in one cell that holds it.
        back = geometry.gradients[located.cells[:1]] @ located.moves[0]
        found = geometry.comm.allgather(located.barycentric[:1] - back)
        root = next(rank for rank, some in enumerate(found) if len(some))
        cell = located.cells[:1] if geometry.comm.rank == root else located.cells[:0]
        force = sample(load.value, geometry, _name(load), (geometry.dim,), cell, found[root][None])
        force = geometry.comm.bcast(force, root)[0]
        basis = located.shares[:, None] * tabulate(located.barycentric)
        self._by_cell[located.cells] += basis[..., None] * force
        places = located.points[located.indices, None]
        forces = located.shares[:, None] * force
        self._spreads.append(Spread.even(places, forces, cross(located.moves, forces)))
        self.concentrated.append(located.points)
        self.point_cells.append(located.cells)
        self._warn_if_classical(load, located.cells)

    def _free_part(self, load: Load, values: Floats, held: Floats) -> Floats:
        """A load's values without their parts in the held directions."""
        comm = self._domain.comm
        free = values - values @ held
        size = largest(comm, np.abs(values))
        free_size = largest(comm, np.abs(free))
        if free_size < 1e-12 * size:
            raise ValueError(
                f"{describe(load)} contradicts a support: it acts only in directions that are "
                "prescribed there, so it can have no effect. Remove one of the two."
            )
        return free

    def _warn_if_classical(self, load: Load, cells: Ints) -> None:
        along_x = np.broadcast_to(np.eye(self._domain.dim)[0], (len(cells), self._domain.dim))
        if on_any_rank(self._domain.comm, self._materials.unresisted(cells, along_x)):
            warnings.warn(
                f"{describe(load)} acts where iota = 0, or where some strain gradients have no "
                "energy. The displacement is infinite there, so values near it depend on the mesh.",
                stacklevel=2,
            )


def _name(load: Load) -> str:
    return f"The value of {describe(load)}"

"""The forces of the supports: the derivatives of the potential energy with respect to their data.

The data enter at the held ridges, through the jumps u - g on held facets, and through terms such as
the springs.
"""

import numpy as np
from petsc4py import PETSc

from sgemorley.arrays import Floats, outer
from sgemorley.mesh.fields import lagrange_basis
from sgemorley.mesh.geometry import cross
from sgemorley.morley.space import quadratic_values
from sgemorley.parallel import with_ghosts
from sgemorley.schemes.interface import SupportForces
from sgemorley.schemes.lifted.kinematics.maps import State
from sgemorley.schemes.lifted.terms.term import Case, Results


def support_forces(
    case: Case, state: State, on_nodes: PETSc.Vec, results: Results
) -> SupportForces:
    """The forces by node and by facet, given the whole derivative with respect to the nodes."""
    kinematics = case.prescribed.kinematics
    model = kinematics.model
    lifting = kinematics.lifting
    boundary = model.boundary
    walls = model.supports.sliding
    on_data = results.forces.on_traces
    if kinematics.walls.shift is not None:
        on_data = on_data.copy()
        moments = lifting.moments(on_data.array)
        sliding = lifting.boundary_slots[walls.facets]  # each has one constraint for all moments
        moments[sliding] = moments[sliding].mean(axis=1, keepdims=True)
        on_data = kinematics.walls.shift.T(on_data)
    on_moments = -lifting.moments(on_data.array_r)[lifting.boundary_slots]
    on_moments = on_moments @ model.supports.held_values
    forces = on_moments.mean(axis=1)  # a unit translation has equal moments, which sum to one
    arms = boundary.arms() + model.body.offsets(boundary.cells, boundary.sides, boundary.points)
    couples = cross(lifting.boundary_moments(arms), on_moments).sum(axis=1)
    if model.nodes.is_bent:  # a rotation of the data also changes their gradient along the facet
        on_slopes = lifting.gradients(results.forces.on_traces.array_r)[lifting.boundary_slots]
        along_facet = np.eye(3) - outer(boundary.normals)
        taken = kinematics.slivers.data_factors()[:, None]
        couples += taken * cross(along_facet, on_slopes).sum(axis=1)
    pressures = np.sum(forces * boundary.normals, axis=1)[walls.facets, None]
    forces[walls.facets] += pressures * walls.slivers.sum(axis=1)
    couples[walls.facets] = pressures * cross(walls.arms, walls.slivers).sum(axis=1)
    if case.work is not None:
        forces -= case.work.absorbed
        couples -= case.work.absorbed_couples
    by_node = on_nodes.array_r.reshape(-1, model.dim).copy()
    loads = [*case.spreads, *results.spreads]
    forces += results.on_facets
    couples += results.couples
    moves = None
    if results.is_deformed:
        moves, at_points = _moves(case, state)
        means = boundary.weights @ at_points
        couples += cross(means, forces)
        # The wall's own displacement is that of the body, less the jump.
        within = lifting.boundary_moments(at_points - means[:, None])
        within -= lifting.moments(state.traces.array_r)[lifting.boundary_slots]
        couples += cross(within, on_moments).sum(axis=1)
    return SupportForces(by_node, forces, couples, loads, model.dim == 2, moves)


def _moves(case: Case, state: State) -> tuple[Floats, Floats]:
    """The displacement of the local nodes, and that at the boundary's quadrature points."""
    model = state.kinematics.model
    boundary = model.boundary
    dim = model.dim
    of_nodes = with_ghosts(model.nodes.index_map, state.u.array_r.reshape(-1, dim))
    in_cells = quadratic_values(model.nodes, state.u.array_r, (dim,))[boundary.cells]
    basis = np.array([lagrange_basis(2, points) for points in boundary.points])
    at_points = basis[boundary.sides] @ in_cells
    if case.mean_strain is not None:
        of_nodes += model.nodes.positions() @ case.mean_strain
        at_points += (boundary.centres[:, None] + boundary.arms()) @ case.mean_strain
    return of_nodes, at_points

"""The displacement w on the true surface, whose derivatives along it are the surface's strain.

A surface energy needs a w that is continuous, and that has the mean of u on each facet. Otherwise
the surface's stress would work on jumps, or push the body elsewhere than where it bends. So

    w = u + Σᵥ ψᵥ (ūᵥ - uᵥ) + Σₑ 4 λₐ λ_b (∇u)ₑ sₑ.

ūᵥ is the mean of the boundary facets' values at a vertex. In 2D those agree already. The cubic ψᵥ
is one at its vertex, and has the mean zero on every edge and facet. The last sum carries u along
the step sₑ of each edge to the true surface, with the mean gradient of the facets there. So a rigid
rotation strains no curved surface.

Where the surface ends on a support, it pulls with a force per length, which must do no work. So in
the held directions both means are those of the held facets, and follow from their ridges alone.
"""

from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import Componentwise, Factor, Operator
from sgemorley.arrays import Floats, Ints
from sgemorley.mesh.fields import lagrange_points
from sgemorley.mesh.geometry import entity_vertices
from sgemorley.mesh.shape.shape import bubbles, facet_edges
from sgemorley.model.model import Model
from sgemorley.morley.element import facet_ridges, tabulate
from sgemorley.parallel import global_indices

_FREE_WEIGHT = 1e-8  # of a facet's value in a direction that it does not hold


class _Entities(NamedTuple):
    """The vertices or the edges of the cells.

    Attributes:
        numbers: The global numbers of each cell's entities.
        num_owned: How many of all the entities this rank owns.
        on_facets: Which of its cell's entities each boundary facet has.
    """

    numbers: Ints
    num_owned: int
    on_facets: Ints


def on_surface(model: Model, cells: Ints) -> Operator:
    """From the nodes to w at some owned cells' Lagrange points of degree d."""
    nodes = model.nodes
    boundary = model.boundary
    dim = model.dim
    points = lagrange_points(dim, dim)
    corners = tabulate(np.eye(dim + 1))
    profiles = _vertex_profiles(points) if dim == 3 else 0 * points
    result = on_nodes(
        model, cells, (tabulate(points) - profiles @ corners) @ nodes.cell_transformations(cells)
    )
    if dim == 3:
        vertex_map = model.geometry.vertex_map
        numbers = global_indices(vertex_map)[model.geometry.vertices]
        vertices = _Entities(numbers, vertex_map.size_local, entity_vertices(3, 2)[boundary.sides])
        own = corners[vertices.on_facets] @ nodes.cell_transformations(boundary.cells)
        # The linear field with a facet's three ridge means has these values at its vertices.
        of_ridges = (1 - 2 * np.eye(3)) @ np.eye(10)[facet_ridges(3)[boundary.sides]]
        of_ridges = of_ridges @ nodes.flattening(boundary.cells)
        result += _spread(model, cells, vertices, profiles) @ _means(
            model, vertices, own, of_ridges
        )
    if model.shape.is_curved:
        numbers = nodes.global_nodes[nodes.of_cells[:, :6] if dim == 3 else nodes.of_cells[:, 3:]]
        edges = _Entities(numbers, nodes.index_map.size_local, facet_edges(dim)[boundary.sides])
        steps = model.shape.steps[boundary.cells[:, None], edges.on_facets]
        rises = (
            steps @ nodes.cell_gradients(boundary.cells)[np.arange(len(boundary)), boundary.sides]
        )
        result += _spread(model, cells, edges, bubbles(points)) @ _means(model, edges, rises, rises)
    return Factor(result.assemble().copy())


def on_nodes(model: Model, cells: Ints, rows: Floats) -> Operator:
    """The map with some rows, (cells, rows, n), on each component of some cells' own nodes."""
    nodes = model.nodes
    columns = nodes.global_nodes[nodes.of_cells[cells, None]]
    matrix = sparse.from_stencils(model.comm, nodes.index_map.size_local, columns, rows)
    return Componentwise(matrix, model.dim)


def _vertex_profiles(points: Floats) -> Floats:
    """ψᵥ = λᵥ (3λᵥ - 2) + 10 Σ λᵥ λₐ λ_b over the facets at v, at barycentric points."""
    facets = entity_vertices(3, 2)
    return points * (3 * points - 2) + 10 * points[:, facets].prod(axis=2) @ (1 - np.eye(4))


def _spread(model: Model, cells: Ints, entities: _Entities, profiles: Floats) -> Operator:
    """From a value on each entity to Σ profile × value at the points of some cells."""
    columns = entities.numbers[cells, None]
    matrix = sparse.from_stencils(model.comm, entities.num_owned, columns, profiles)
    return Componentwise(matrix, model.dim)


def _means(model: Model, entities: _Entities, if_free: Floats, if_held: Floats) -> Operator:
    """From the nodes to each entity's mean of what its boundary facets give it.

    Args:
        if_free, if_held: What a facet gives in its free and in its held directions, as a row on its
            cell's nodes for each of its entities.
    """
    comm = model.comm
    dim = model.dim
    cells = model.boundary.cells
    columns = entities.numbers[cells[:, None], entities.on_facets, None]
    adding = sparse.from_stencils(comm, entities.num_owned, columns, 1.0).transpose(PETSc.Mat())
    held = model.supports.held_values.repeat(entities.on_facets.shape[1], axis=0)
    free = _FREE_WEIGHT * (np.eye(dim) - held)
    weights = Componentwise(adding, dim**2)(sparse.vector(comm, held + free))
    inverses = weights.array.reshape(-1, dim, dim)
    is_used = inverses.any(axis=(1, 2))
    inverses[is_used] = np.linalg.inv(inverses[is_used])
    given = Factor(sparse.block_diagonal(comm, held)) @ on_nodes(model, cells, if_held)
    given += Factor(sparse.block_diagonal(comm, free)) @ on_nodes(model, cells, if_free)
    return Factor(sparse.block_diagonal(comm, inverses)) @ (Componentwise(adding, dim) @ given)

"""The displacement w on the true surface, whose derivatives along it are the surface's strain.

A surface energy needs a w that is continuous, and that has the mean of u on each facet. Otherwise
the surface's stress would work on jumps, or push the body elsewhere than where it bends. So

    w = u + Σᵥ ψᵥ (ūᵥ - uᵥ) + Σₑ 4 λₐ λ_b (∇u)ₑ sₑ.

ūᵥ is the mean of the boundary facets' values at a vertex. In 2D those agree already. The cubic ψᵥ
is one at its vertex, and has the mean zero on every edge and facet. The last sum carries u along the
step sₑ of each edge to the true surface, with the mean gradient of the facets there. So a rigid
rotation strains no curved surface.
"""

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.arrays import Floats, Ints
from sgemorley.mesh.fields import lagrange_points
from sgemorley.mesh.geometry import entity_vertices
from sgemorley.mesh.shape.shape import bubbles, facet_edges
from sgemorley.model.model import Model
from sgemorley.morley.element import tabulate
from sgemorley.parallel import global_indices


def on_surface(model: Model, cells: Ints) -> PETSc.Mat:
    """From the nodes to w at some owned cells' Lagrange points of degree d."""
    nodes = model.nodes
    boundary = model.boundary
    dim = model.dim
    points = lagrange_points(dim, dim)
    transformations = nodes.cell_transformations()
    own = tabulate(points)
    parts = []
    if dim == 3:
        profiles = _vertex_profiles(points)
        corners = tabulate(np.eye(4))
        own = own - profiles @ corners
        vertex_map = model.geometry.vertex_map
        vertices = global_indices(vertex_map)[model.geometry.vertices]
        on_facets = entity_vertices(3, 2)[boundary.sides]
        values = corners[on_facets] @ transformations[boundary.cells]
        parts.append(
            _of_means(model, cells, profiles, vertices, vertex_map.size_local, on_facets, values)
        )
    if model.shape.is_curved:
        edges = nodes.global_nodes[nodes.of_cells[:, :6] if dim == 3 else nodes.of_cells[:, 3:]]
        on_facets = facet_edges(dim)[boundary.sides]
        steps = model.shape.steps[boundary.cells[:, None], on_facets]
        values = steps @ nodes.cell_gradients()[boundary.cells, boundary.sides]
        count = nodes.index_map.size_local
        parts.append(_of_means(model, cells, bubbles(points), edges, count, on_facets, values))
    return sparse.summed([_on_nodes(model, cells, own @ transformations[cells]), *parts])


def _vertex_profiles(points: Floats) -> Floats:
    """ψᵥ = λᵥ (3λᵥ - 2) + 10 Σ λᵥ λₐ λ_b over the facets at v, at barycentric points."""
    facets = entity_vertices(3, 2)
    return points * (3 * points - 2) + 10 * points[:, facets].prod(axis=2) @ (1 - np.eye(4))


def _of_means(
    model: Model,
    cells: Ints,
    profiles: Floats,
    numbers: Ints,
    num_owned: int,
    on_facets: Ints,
    values: Floats,
) -> PETSc.Mat:
    """Σ profile × mean over a cell's vertices or edges, where the boundary facets give the values.

    Args:
        profiles: (points, entities of a cell).
        numbers: The global numbers of each cell's entities, of which this rank owns `num_owned`.
        on_facets: Which of its cell's entities each boundary facet has.
        values: What each facet gives each of those, as a row on its cell's nodes.
    """
    comm = model.comm
    owners = model.boundary.cells
    incidence = sparse.from_stencils(
        comm, num_owned, numbers[owners[:, None], on_facets, None], 1.0
    )
    adding = incidence.transpose(PETSc.Mat())
    counts = sparse.squared_row_norms(adding).clip(1)
    means = sparse.multiply(sparse.scale_rows(adding, 1 / counts), _on_nodes(model, owners, values))
    spread = sparse.from_stencils(comm, num_owned, numbers[cells, None], profiles)
    return sparse.multiply(spread, means)


def _on_nodes(model: Model, cells: Ints, rows: Floats) -> PETSc.Mat:
    """The matrix with some rows, (cells, rows, n), on each of some cells' own nodes."""
    nodes = model.nodes
    columns = nodes.global_nodes[nodes.of_cells[cells, None]]
    return sparse.from_stencils(model.comm, nodes.index_map.size_local, columns, rows)

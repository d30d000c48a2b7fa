"""The public Morley space and its canonical interpolant."""

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.arrays import Floats
from sgemorley.mesh.boundary import DATA_DEGREE
from sgemorley.mesh.fields import as_function, lagrange_points
from sgemorley.mesh.geometry import Geometry
from sgemorley.mesh.quadrature import entity_rule
from sgemorley.mesh.sampling import Value, as_expression, sample
from sgemorley.morley.element import tabulate
from sgemorley.morley.nodes import Nodes
from sgemorley.parallel import sum_into, with_ghosts


class MorleySpace:
    """Scalar or vector Morley fields on a distributed mesh of triangles or tetrahedra.

    A field is a PETSc vector of degrees of freedom, with the components of each side by side. To
    discretize a form, assemble it on `broken` and reduce it with `A.ptap(space.transformation)`.

    Args:
        mesh: The mesh. In parallel it needs ghost cells across facets.
        shape: () for scalar fields, (k,) for vectors.

    Attributes:
        broken: The DOLFINx space of the discontinuous Morley element.
        transformation: The matrix T from degrees of freedom to coefficients in `broken`.
    """

    def __init__(self, mesh: Mesh, shape: tuple[int, ...] = ()):
        if len(shape) > 1:
            raise ValueError(f"The shape must be () or (k,), not {shape}.")
        self._nodes = Nodes(Geometry(mesh))
        self._shape = shape
        self._size = int(np.prod(shape))
        self.broken = broken_space(self._nodes, shape)
        self.transformation = sparse.for_each_component(self._nodes.transformation, self._size)

    def interpolate(self, value: Value, gradient: Value = None) -> PETSc.Vec:
        """The degrees of freedom of the canonical interpolant Π, for which ∇Πv = Π_CR ∇v.

        Args:
            value: A UFL expression, or a callable of x.
            gradient: If the value is a callable, a callable that gives ∂ⱼvᵢ in row i·d + j.
        """
        nodes = self._nodes
        geometry = self._nodes.geometry
        dim = geometry.dim
        size = self._size
        if gradient is None:
            expression = as_expression(value, geometry, "The value")
            if expression is None and callable(value) and not isinstance(value, ufl.core.expr.Expr):
                raise ValueError("Interpolating a callable needs its gradient too.")
            gradient = 0 if expression is None else _flat_gradient(expression)
        cells = np.arange(len(geometry.volumes))

        def means(data: Value, name: str, components: int, entity_dim: int) -> Floats:
            points, weights = entity_rule(dim, entity_dim, DATA_DEGREE)
            flat = points.reshape(1, -1, dim + 1)
            values = sample(data, geometry, name, (components,), cells, flat)
            return weights @ values.reshape(len(cells), *points.shape[:2], components)

        on_ridges = means(value, "The value", size, dim - 2)
        gradients = means(gradient, "The gradient", size * dim, dim - 1)
        normals = nodes.signs[..., None] * geometry.normals
        # Axes: cell c, facet f, component k, coordinate i.
        on_facets = np.einsum("cfki,cfi->cfk", gradients.reshape(-1, dim + 1, size, dim), normals)
        dofs = np.empty((len(nodes.is_slot), size))
        dofs[nodes.of_cells] = np.concatenate([on_ridges, on_facets], axis=1)
        return sparse.vector(geometry.comm, dofs[: nodes.index_map.size_local])

    def function(self, dofs: PETSc.Vec) -> fem.Function:
        """The field with these degrees of freedom, as a discontinuous quadratic Function."""
        return as_function(
            self._nodes.geometry, 2, quadratic_values(self._nodes, dofs.array_r, self._shape)
        )

    def boundary_dofs(self) -> PETSc.IS:
        """The global numbers of this rank's degrees of freedom on the boundary."""
        nodes = self._nodes
        cells, sides = np.nonzero(nodes.geometry.is_exterior)
        touched = np.append(
            nodes.ridges_of(cells, sides), nodes.of_cells[cells, nodes.num_ridges + sides]
        )
        counts = sum_into(nodes.index_map, touched, np.ones(len(touched)))
        owned = nodes.global_nodes[np.flatnonzero(counts[: nodes.index_map.size_local])]
        return PETSc.IS().createBlock(self._size, owned.astype(PETSc.IntType), comm=nodes.comm)


def _flat_gradient(expression: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
    gradient = ufl.grad(expression)
    return ufl.as_vector([gradient[index] for index in np.ndindex(gradient.ufl_shape)])


def broken_space(nodes: Nodes, shape: tuple[int, ...]) -> fem.FunctionSpace:
    """The discontinuous Morley space for fields of a given shape."""
    if not shape:
        return nodes.broken
    element = basix.ufl.blocked_element(nodes.broken.ufl_element(), shape=shape)
    return fem.functionspace(nodes.mesh, element)


def quadratic_values(nodes: Nodes, dofs: Floats, shape: tuple[int, ...]) -> Floats:
    """A field's values at the Lagrange points of every cell, from its owned degrees of freedom."""
    geometry = nodes.geometry
    columns = dofs.reshape(-1, int(np.prod(shape))).T
    broken = [(nodes.transformation @ sparse.vector(nodes.comm, c)).array_r for c in columns]
    by_cell = np.column_stack(broken)[nodes.broken.dofmap.list[: geometry.num_owned]]
    values = tabulate(lagrange_points(nodes.dim, 2)) @ by_cell
    return with_ghosts(geometry.cell_map, values.reshape(*by_cell.shape[:2], *shape))

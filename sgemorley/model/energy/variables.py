"""The object f that a term of the energy is written in."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from sgemorley.arrays import Floats
from sgemorley.laws.energy import green_strain
from sgemorley.mesh.domain import Domain, Where
from sgemorley.mesh.geometry import entity_vertices
from sgemorley.mesh.quadrature import entity_rule, simplex_rule
from sgemorley.mesh.sampling import Value, positions, sample
from sgemorley.parallel import reject_at

STEPS = "sgemorley steps"  # the name of the Function that holds the true shape
_DEGREE = 8  # of the rule that takes a boundary condition's constants


class Variables:
    """The displacement and its derivatives in UFL, with the derivative's index last.

    All have the mesh's dimension d. The scheme puts its own fields in their place, so
    `ufl.grad(f.u)` is `f.grad_u`, and `ufl.grad(f.strain)` is `f.strain_gradient`. At finite strain
    all strains are Green's, and everything refers to the undeformed body.

    Attributes:
        u: The displacement, (d,).
        grad_u, strain: ∇u with the jumps between cells counted in, and its symmetric part, (d, d).
        hessian, strain_gradient: ∇∇u and ∇ε, (d, d, d). They are for cells only.
        x: The position, (d,).
        dx, ds: The measures of the cells and of the boundary. `f.dx(where)` takes a region, and
            `f.ds(where)` a part of the boundary, as the conditions do. `degree=` sets the rule.
    """

    def __init__(self, domain: Domain, is_finite: bool = False):
        self._domain = domain
        self._is_finite = is_finite
        self._mesh = mesh = domain.geometry.mesh
        self._dim = dim = domain.dim
        element = basix.ufl.element("DG", mesh.basix_cell(), 3, shape=(dim,))
        space = ufl.FunctionSpace(mesh.ufl_domain(), element)
        self.u = ufl.Coefficient(space)
        self._on_surface = ufl.Coefficient(space)  # u on the true surface
        self.grad_u = self._gradient(self.u)
        self.strain = green_strain(self.grad_u) if is_finite else ufl.sym(self.grad_u)
        self.hessian = self._gradient(self.grad_u)
        self.strain_gradient = self._gradient(self.strain)
        self.x = self._in_plane(ufl.SpatialCoordinate(mesh))
        self._places: list[Where] = []
        self.dx = _Measure(self, "dx")
        self.ds = _Measure(self, "ds")
        self._samplers: list[Callable[[], None]] = []
        self._misfits = np.zeros(domain.geometry.num_owned)  # see FormEnergy.misfits

    @property
    def normal(self) -> Expr:
        """The outward unit normal of the true surface, (d,)."""
        return self._area_vector / self._area_ratio

    @property
    def surface_strain(self) -> Expr:
        """The strain within the true surface, P ε P with P = I - n ⊗ n, (d, d)."""
        along = ufl.Identity(self._dim) - ufl.outer(self.normal, self.normal)
        gradient = self._surface_gradient
        linear = ufl.sym(along * gradient)
        return linear + gradient.T * gradient / 2 if self._is_finite else linear

    def on_boundary(self, value: Value, where: Where, name: str, is_signed: bool = True) -> Expr:
        """A scalar of any kind on a part of the boundary. It is evaluated anew for each solve.

        Each facet has the linear field that is nearest to the values inside it. So a jump between
        two facets stays one.
        """
        function = fem.Function(fem.functionspace(self._mesh, ("DG", 1)))
        domain = self._domain
        boundary = domain.boundary
        facets = domain.boundary_facets(where)
        cells = boundary.cells[facets]
        sides = boundary.sides[facets]
        vertices = entity_vertices(self._dim, self._dim - 1)
        dofs = function.function_space.dofmap.list[cells[:, None], vertices[sides]]
        points = entity_rule(self._dim, self._dim - 1, _DEGREE)[0]
        x = positions(domain.geometry, cells, points, sides, None)

        def evaluate() -> None:
            normals = boundary.normals[facets]
            values = sample(value, domain.geometry, name, (1,), cells, points, sides, normals)
            negative = x[(values[..., 0] < 0) & (not is_signed)]
            reject_at(domain.comm, negative, f"{name} is negative at {{where}}.")
            linear = _nearest_linear(values[..., 0], self._dim - 1, is_signed)
            function.x.array[dofs] = linear
            np.maximum.at(self._misfits, cells, _misfits(values[..., 0], linear))

        self._samplers.append(evaluate)
        return function

    def _evaluate(self) -> None:
        self._misfits[:] = 0
        for evaluate in self._samplers:
            evaluate()

    @cached_property
    def _steps(self) -> fem.Function:
        """The quadratic field that moves the facets onto the true surface."""
        return fem.Function(fem.functionspace(self._mesh, ("DG", 2, (self._dim,))), name=STEPS)

    @cached_property
    def _facet_normal(self) -> Expr:
        return self._in_plane(ufl.FacetNormal(self._mesh))

    @cached_property
    def _bending(self) -> Expr:
        """The gradient F of the map from a facet to the true surface."""
        return ufl.Identity(self._dim) + self._gradient(self._steps)

    @cached_property
    def _area_vector(self) -> Expr:
        """Nanson's cof(F) N."""
        return ufl.cofac(self._bending) * self._facet_normal

    @cached_property
    def _area_ratio(self) -> Expr:
        return ufl.sqrt(ufl.dot(self._area_vector, self._area_vector))

    @cached_property
    def _surface_gradient(self) -> Expr:
        """∇u P along the true surface, from the derivatives along the facet."""
        N = self._facet_normal
        along_facet = ufl.Identity(self._dim) - ufl.outer(N, N)
        tangents = self._bending * along_facet + ufl.outer(self.normal, N)
        return self._gradient(self._on_surface) * along_facet * ufl.inv(tangents)

    def _gradient(self, field: Expr) -> Expr:
        return self._in_plane(ufl.grad(field))

    def _in_plane(self, tensor: Expr) -> Expr:
        """A plane mesh may have three coordinates. This drops the third from the last index."""
        if tensor.ufl_shape[-1] == self._dim:
            return tensor
        return ufl.dot(tensor, ufl.as_matrix(np.eye(3, self._dim).tolist()))


def _nearest_linear(values: Floats, dim: int, is_signed: bool) -> Floats:
    """From values at the rule's points on some facets to their projection at the vertices."""
    points, weights = simplex_rule(dim, _DEGREE)
    tests = points.T * weights
    first = values[:, :1]  # with this taken out, a constant stays exact
    linear = first + (values - first) @ np.linalg.solve(tests @ points, tests).T
    if is_signed:
        return linear
    # A steep rise would undershoot. Its slope is cut, and its mean is kept.
    means = linear.mean(axis=1, keepdims=True)
    lack = (-linear.min(axis=1, keepdims=True)).clip(0)
    return linear + (means - linear) * lack / np.where(lack > 0, means + lack, 1)


def _misfits(values: Floats, linear: Floats) -> Floats:
    """On each facet, the mean distance of the values from a linear field, over their largest."""
    points, weights = simplex_rule(linear.shape[1] - 1, _DEGREE)
    sizes = np.abs(values).max(axis=1, initial=np.finfo(float).tiny)
    return np.abs(values - linear @ points.T) @ weights / sizes


class _Measure:
    """A UFL measure that takes `where` as the conditions do. It also serves without a call."""

    def __init__(self, variables: Variables, name: str):
        self._places = variables._places
        self._measure = ufl.Measure(name, domain=variables._mesh)

    def __call__(self, where: Where = None, degree: int | None = None) -> ufl.Measure:
        self._places.append(where)
        metadata = {"place": len(self._places) - 1}
        if degree is not None:
            metadata["quadrature_degree"] = degree
        return self._measure(metadata=metadata)

    def __rmul__(self, integrand: Any) -> ufl.Form:
        return integrand * self()

"""An energy density in UFL, as a function of its arguments' values at the points of a rule."""

from collections.abc import Callable

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl.core.expr import Expr

from sgemorley.arrays import Floats, Ints
from sgemorley.model.energy.integrals import Integrals

# The classical energy is taken at the d + 1 Gauss points, and the gradient energy at the centre.
# Rules of a higher degree would stiffen thin beams.
CLASSICAL_DEGREE = 2
GRADIENT_DEGREE = 1


def at_points(mesh: Mesh, degree: int, shape: tuple[int, ...]) -> fem.Function:
    """A Function that has values only at the points of a rule."""
    element = basix.ufl.quadrature_element(mesh.basix_cell(), shape, degree=degree)
    return fem.Function(fem.functionspace(mesh, element))


def fill(function: fem.Function, cells: Ints, values: Floats | float) -> None:
    """Give such a Function its values in some cells, (cells, points, ...)."""
    rows = function.function_space.dofmap.list[cells]
    function.x.array.reshape(-1, *function.ufl_shape)[rows] = values


class PointDensity:
    """The integral of a density over some owned cells.

    Its arguments z have the shape (cells, points, m, 3, 3). Entry (0, j, i) is ∂ⱼuᵢ. A gradient
    energy has m = 4, and entry (1 + k, j, i) is the derivative of that along k.

    Args:
        density: A function of ∇u, ∇∇u and `rest`, all in three dimensions.
        growth: A factor on each cell's integral.

    Attributes:
        rest: A tensor at each point that the density may take for its eigenstrain.
    """

    def __init__(
        self,
        mesh: Mesh,
        cells: Ints,
        degree: int,
        density: Callable[[Expr, Expr, Expr], Expr],
        growth: Floats | float = 1.0,
    ):
        self.cells = cells
        self._shape = (4 if degree == GRADIENT_DEGREE else 1, 3, 3)
        z = at_points(mesh, degree, self._shape)
        self.rest = at_points(mesh, degree, (3, 3))
        i, j, k = ufl.indices(3)
        hessian = ufl.zero(3, 3, 3)
        if degree == GRADIENT_DEGREE:
            slopes = ufl.as_tensor([z[along, :, :] for along in (1, 2, 3)])
            hessian = ufl.as_tensor(slopes[k, j, i], (i, j, k))
        dx = ufl.dx(mesh, degree=degree, subdomain_data=[(0, cells.astype(np.int32))])
        form = density(z[0, :, :].T, hessian, self.rest) * dx(0)
        self.integrals = Integrals(form, {"z": z}, cells)
        self.integrals.weights = self.integrals.weights * growth

    def zeros(self) -> Floats:
        """The arguments in a body that has not moved."""
        return self.integrals.zeros()["z"]

    def energies(self, z: Floats) -> Floats:
        """The energy of each cell."""
        return self.integrals.energies({"z": z})

    def forces(self, z: Floats) -> Floats:
        """The derivative of the energy by z."""
        return self.integrals.forces({"z": z})["z"]

    def blocks(self, z: Floats, dim: int) -> Floats:
        """The second derivative at each point, on the entries of z in `dim` dimensions."""
        own = (..., slice(dim + 1), slice(dim), slice(dim))
        probe = np.zeros(z.shape)
        shape = probe[own].shape[2:]
        size = int(np.prod(shape))
        result = np.empty((*z.shape[:2], size, size))
        for column, entry in enumerate(np.ndindex(shape)):
            probe[:, :, *entry] = 1  # no point depends on another
            products = self.integrals.products({"z": z}, {"z": probe})["z"]
            result[:, :, column] = products[own].reshape(result.shape[:3])
            probe[:, :, *entry] = 0
        return result

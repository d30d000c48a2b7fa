"""Each kind of law at finite strain, as a classical and a gradient density.

The densities have the moderate moduli only. The excess of a large λ acts on a dilatation of its
own, since it would lock here.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
import ufl
from ufl.core.expr import Expr

from sgemorley.arrays import Floats, Ints, from_eigenpairs
from sgemorley.laws import energy
from sgemorley.laws.hyperelastic import Hyperelastic, Linearised, NeoHookean
from sgemorley.laws.tensors import as_matrix
from sgemorley.model.finite.density import (
    CLASSICAL_DEGREE,
    GRADIENT_DEGREE,
    PointDensity,
    at_points,
    fill,
)
from sgemorley.model.model import Model
from sgemorley.model.tables import Table
from sgemorley.parallel import on_any_rank, reject_at

_LOCKING = 100  # the stiffness over μ from which a density locks
_PROBE = 0.05  # the change of volume at which that is checked


class FiniteLaw(ABC):
    """One kind of law on some owned cells.

    Attributes:
        keeps_volume: Whether a large λ acts on det F. Otherwise it acts on tr E.
        classical, gradient: The two parts of the energy. The second is None if ι = 0 throughout.
    """

    keeps_volume = True

    def __init__(self, model: Model, cells: Ints):
        self.cells = cells
        self._mesh = mesh = model.nodes.mesh
        self._moduli = model.materials.of_laws
        growth = model.body.growth[cells]
        self.classical = PointDensity(mesh, cells, CLASSICAL_DEGREE, self._classical, growth)
        self.gradient = None
        if on_any_rank(model.comm, self._moduli.iota[cells]):
            self.gradient = PointDensity(mesh, cells, GRADIENT_DEGREE, self._gradient, growth)

    def rest(self, eigenstrain: Floats) -> Floats:
        """The densities' `rest` for some values of ε*: F*⁻¹ - I, with F*ᵀF* = I + 2ε*."""
        values, vectors = np.linalg.eigh(eigenstrain.reshape(-1, 3, 3))
        with np.errstate(invalid="ignore", divide="ignore"):  # the energy is then undefined
            changes = np.expm1(-np.log1p(2 * values) / 2)
        return from_eigenpairs(changes, vectors).reshape(eigenstrain.shape)

    @abstractmethod
    def _classical(self, grad_u: Expr, hessian: Expr, rest: Expr) -> Expr: ...

    @abstractmethod
    def _gradient(self, grad_u: Expr, hessian: Expr, rest: Expr) -> Expr: ...

    def _data(self, degree: int, values: Floats) -> Expr:
        """A coefficient from its values in the cells, (cells, points or 1, ...)."""
        function = at_points(self._mesh, degree, values.shape[2:])
        fill(function, self.cells, values)
        return function

    def _sampled(self, table: Table) -> Floats:
        """A table's tensors in the cells, (cells, points or 1, ...)."""
        rows = table.rows[:, None] if table.at_points is None else table.at_points
        return rows[table.kinds[self.cells]]


class _WithGreensStrain(FiniteLaw):
    """A linear law that takes Green's strain: ((E - ε*) : C : (E - ε*) + ∇E ⋮ D ⋮ ∇E)/2."""

    keeps_volume = False

    def rest(self, eigenstrain: Floats) -> Floats:
        return eigenstrain

    def _classical(self, grad_u: Expr, hessian: Expr, rest: Expr) -> Expr:
        matrices = self._moduli.elastic.mapped(lambda C: as_matrix(C, 4))
        C = self._data(CLASSICAL_DEGREE, self._sampled(matrices))
        return energy.classical_density(C, energy.green_strain(grad_u) - rest)

    def _gradient(self, grad_u: Expr, hessian: Expr, rest: Expr) -> Expr:
        matrices = self._moduli.gradient.mapped(lambda D: as_matrix(D, 6))
        D = self._data(GRADIENT_DEGREE, self._sampled(matrices))
        F = ufl.Identity(3) + grad_u
        return energy.gradient_density(D, energy.green_strain_gradient(F, hessian))


class _NeoHookean(FiniteLaw):
    """NeoHookean, whose moderate constants are entries of its C and D."""

    def _classical(self, grad_u: Expr, hessian: Expr, rest: Expr) -> Expr:
        constants = self._moduli.elastic.mapped(lambda C: C[:, 0, [1, 0], [0, 1], 1])
        mu, lmbda = self._data(CLASSICAL_DEGREE, self._sampled(constants))
        return energy.neo_hookean_density(mu, lmbda, _elastic_parts(grad_u, hessian, rest)[0])

    def _gradient(self, grad_u: Expr, hessian: Expr, rest: Expr) -> Expr:
        constants = self._moduli.gradient.mapped(lambda D: D[:, 0, [1, 0], 0, [0, 1], 1, 0])
        of_shear, of_bulk = self._data(GRADIENT_DEGREE, self._sampled(constants))
        parts = _elastic_parts(grad_u, hessian, rest)
        return energy.neo_hookean_gradient_density(of_shear, of_bulk, *parts)


class _UsersLaw(FiniteLaw):
    """Hyperelastic, less the excess of its bulk modulus."""

    def __init__(self, model: Model, cells: Ints, law: Hyperelastic):
        assert law.energy is not None
        self._energy = law.energy
        super().__init__(model, cells)
        self._require_moderate(model)

    def _classical(self, grad_u: Expr, hessian: Expr, rest: Expr) -> Expr:
        F, none = _elastic_parts(grad_u, hessian, rest)
        excess = self._data(CLASSICAL_DEGREE, self._moduli.excess.value[self.cells, None])
        return self._energy(F, none) - excess / 2 * (ufl.det(F) - 1) ** 2

    def _gradient(self, grad_u: Expr, hessian: Expr, rest: Expr) -> Expr:
        F, grad_F = _elastic_parts(grad_u, hessian, rest)
        excess = self._data(GRADIENT_DEGREE, self._moduli.excess.gradient[self.cells, None])
        grad_J = energy.volume_gradient(F, grad_F)
        whole = self._energy(F, grad_F) - self._energy(F, ufl.zero(3, 3, 3))
        return whole - excess / 2 * ufl.dot(grad_J, grad_J)

    def _require_moderate(self, model: Model) -> None:
        """Raise ValueError if taking the excess away leaves a large stiffness at other volumes."""
        cells = self.cells
        moduli = self._moduli
        is_rubber = moduli.excess.value[cells] > _LOCKING * moduli.mu[cells]
        if not on_any_rank(model.comm, is_rubber):
            return
        for density, power in ((self.classical, 0), (self.gradient, 2)):
            if density is not None:
                z = density.zeros()
                z[:, :, 0, 0, 0] = _PROBE
                sizes = np.abs(density.blocks(z, 3).sum(axis=1)).max(axis=(1, 2), initial=0)
                moderate = (moduli.mu * moduli.iota**power)[cells] * model.body.volumes[cells]
                of_excess = 1e-12 * moduli.excess.value[cells] * model.body.volumes[cells]
                reject_at(
                    model.comm,
                    model.geometry.centres[cells[sizes > _LOCKING * moderate + of_excess]],
                    "Hyperelastic has a large bulk modulus at {where}, in a form that would lock. "
                    "Write it as κ (J - 1)²/2 with J = det(F), and any gradient of it as |∇J|².",
                )


def finite_laws(model: Model, hyperelastic: Sequence[Hyperelastic]) -> list[FiniteLaw]:
    """The laws of a model's cells. All ranks get the same list.

    Args:
        hyperelastic: The laws that the model's Linearised ones stand for.
    """
    materials = model.materials
    kinds = [
        law.number if isinstance(law, Linearised) else -1 if isinstance(law, NeoHookean) else -2
        for law in materials.laws
    ]
    of_cells = np.array(kinds)[materials.index[: model.geometry.num_owned]]
    laws: list[FiniteLaw] = []
    for kind in sorted(set(kinds)):
        cells = np.flatnonzero(of_cells == kind)
        if kind >= 0:
            laws.append(_UsersLaw(model, cells, hyperelastic[kind]))
        else:
            laws.append((_NeoHookean if kind == -1 else _WithGreensStrain)(model, cells))
    return laws


def _elastic_parts(grad_u: Expr, hessian: Expr, rest: Expr) -> tuple[Expr, Expr]:
    """F F*⁻¹ and (∇F) F*⁻¹, with F* the stretch of the eigenstrain."""
    inverse = ufl.Identity(3) + rest
    a, i, j, k = ufl.indices(4)
    slopes = ufl.as_tensor(hessian[i, a, k] * inverse[a, j], (i, j, k))
    return (ufl.Identity(3) + grad_u) * inverse, slopes

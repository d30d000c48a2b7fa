"""What a term at finite strain offers beyond a `Term`, and the deformation that it reports on."""

from abc import abstractmethod

import numpy as np

from sgemorley.algebra.operators import ZERO, Operator
from sgemorley.arrays import Floats, diagonal_sums
from sgemorley.model.model import Model
from sgemorley.model.tables import at_gauss_points, from_gauss_points
from sgemorley.schemes.lifted.kinematics.maps import State
from sgemorley.schemes.lifted.terms.term import Case, Term


class CellStiffness:
    """The tangent in brief, which the terms add to. The penalty and the cycle are made of it.

    Attributes:
        elastic: Each owned cell's stiffness against a uniform ∂ⱼuᵢ, in the order (j, i).
        gradient: Its stiffness against ∂ₖ∂ⱼuᵢ, in the order (k, j, i).
        nodal: The definite part of what neither stands for.
    """

    def __init__(self, model: Model):
        dim = model.dim
        self.elastic = np.zeros((model.geometry.num_owned, dim**2, dim**2))
        self.gradient = np.zeros((model.geometry.num_owned, dim**3, dim**3))
        self.nodal: Operator = ZERO


class FiniteTerm(Term):
    """A term whose forces are not linear in the state. Its stress is Cauchy's."""

    @abstractmethod
    def tangents(self, state: State, brief: CellStiffness) -> list[Term]:
        """The linear terms that make up the derivative of the forces. They are added to `brief`."""

    def fault(self, state: State) -> str | None:
        """What is wrong with a state in which the energy has no meaning, on all ranks alike."""
        return None


class Deformation:
    """F = I + Γ of the slot gradient, under a load case. Arrays are over all local cells.

    Attributes:
        mean_strain: What a periodic cell adds to ∇u, (d, d).
        eigenstrain: ε* as facet means, or None.
    """

    def __init__(self, case: Case):
        self._model = model = case.prescribed.kinematics.model
        dim = model.dim
        self.mean_strain = np.zeros((dim, dim)) if case.mean_strain is None else case.mean_strain
        self.eigenstrain = None
        if case.eigenstrain is not None:
            self.eigenstrain = case.eigenstrain + np.pad(self.mean_strain, (0, 3 - dim))

    def in_slots(self, state: State) -> Floats:
        """∂ⱼuᵢ in the owned slots, as (slots, j, i)."""
        dim = self._model.dim
        gamma = state.kinematics.slot_gradient(state.traces).array_r.reshape(-1, dim, dim)
        return gamma + self.mean_strain

    def gradients(self, state: State) -> Floats:
        """∇u at the Gauss points, (cells, points, 3, 3)."""
        if Deformation not in state.notes:
            means = self._model.nodes.slot_values_by_cell(self.in_slots(state)).swapaxes(2, 3)
            padding = [(0, 0)] * 2 + [(0, 3 - self._model.dim)] * 2
            state.notes[Deformation] = np.pad(at_gauss_points(means), padding)
        return state.notes[Deformation]

    def strain(self, state: State) -> Floats:
        """Green's strain as facet means. In plane stress it includes the change of thickness."""
        G = self.gradients(state)
        transposed = G.swapaxes(2, 3)
        strain = from_gauss_points((G + transposed + transposed @ G) / 2)
        if (thinning := self._model.materials.thinning) is None:
            return strain
        free = 0.0 if self.eigenstrain is None else self.eigenstrain
        return thinning.times(strain - free) + free

    def cauchy_stress(self, state: State, P: Floats) -> Floats:
        """sym(P Fᵀ)/J as facet means, from Piola's stress P at the Gauss points."""
        F = np.eye(3) + self.gradients(state)
        J = np.linalg.det(F)
        if self._model.materials.thinning is not None:
            J *= np.sqrt((1 + 2 * at_gauss_points(self.strain(state))[..., 2, 2]).clip(0))
        kirchhoff = P @ F.swapaxes(2, 3)
        return from_gauss_points((kirchhoff + kirchhoff.swapaxes(2, 3)) / (2 * J[..., None, None]))

    def double_stress(self, state: State, M: Floats) -> Floats:
        """The τ that works on ∇E, from the M_ijk that works on ∂ₖFᵢⱼ, (cells, 3, 3, 3).

        With h = F⁻¹M, it follows as at a small strain: see `FormEnergy.stresses`.
        """
        F = np.eye(3) + self.gradients(state).mean(axis=1)
        h = np.linalg.solve(F, M.reshape(-1, 3, 9)).reshape(M.shape)
        tau = h + h.swapaxes(2, 3) - np.einsum("ckij->cijk", h)  # c: cell
        return (tau + tau.swapaxes(1, 2))[..., : self._model.dim] / 2


def green_dilatations(G: Floats) -> Floats:
    """tr E, from ∇u."""
    return diagonal_sums(G) + np.sum(G**2, axis=(-2, -1)) / 2

"""The linear system A y = b for one choice of unknowns."""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from sgemorley import sparse
from sgemorley.arrays import Floats
from sgemorley.model.model import Model
from sgemorley.system.loading import Loading
from sgemorley.system.operators import ZERO
from sgemorley.system.terms import Terms
from sgemorley.system.unknowns import Unknowns


@dataclass(frozen=True)
class State:
    """A solved system.

    Attributes:
        u: The displacement on the owned nodes.
        theta: Its divergence in the owned slots, accurate enough to be multiplied by λ.
        multiplier: The force that holds θ = div u in each owned slot that is not pinned.
        pinned: The slots where the supports fix θ.
    """

    u: PETSc.Vec
    theta: PETSc.Vec
    multiplier: Floats
    pinned: np.ndarray


class System:
    """With u, θ and m given by y, and v, η and k by a test vector, the equations are

    shear(u, v) - coupling(v, θ) + m·div v = force(v)
    volumetric(θ, η) + coupling(u, η) - m·η = dilatation force(η)
    k·(θ - div u) = 0
    """

    def __init__(self, model: Model, terms: Terms, unknowns: Unknowns):
        self.model, self.terms, self.unknowns = model, terms, unknowns
        U, Theta, M = unknowns.displacement, unknowns.dilatation, unknowns.multiplier
        C, D = terms.coupling, terms.divergence
        self.operator = (
            U.T @ (terms.shear @ U - C.T @ Theta + D.T @ M)
            + Theta.T @ (terms.volumetric @ Theta + C @ U - M)
            + M.T @ (Theta - D @ U)
        )

    def rhs(self, loading: Loading) -> PETSc.Vec:
        """The right-hand side b."""
        unknowns = self.unknowns
        u, theta = self._lift(loading)
        b = unknowns.displacement.T(self._unbalanced_force(loading, u, theta))
        b -= unknowns.dilatation.T(self._volumetric_force(loading, u, theta))
        if unknowns.multiplier is not ZERO:
            b += unknowns.multiplier.T(self.terms.divergence(u))
        return b

    def fields(self, y: PETSc.Vec, loading: Loading) -> tuple[PETSc.Vec, PETSc.Vec]:
        """u and θ for any y."""
        u, theta = self._lift(loading)
        return u + self.unknowns.displacement(y), theta + self.unknowns.dilatation(y)

    def state(self, y: PETSc.Vec, loading: Loading) -> State:
        """u, θ and m for the solution y."""
        unknowns, nodes = self.unknowns, self.model.nodes
        u, theta = self.fields(y, loading)
        # The second equation gives m as λ times a small difference, so prefer the other two ways.
        m = self._volumetric_force(loading, u, theta).array_r.copy()
        m[unknowns.linked] = (
            unknowns.multiplier_scales[unknowns.linked] * y.array_r[unknowns.of_multiplier]
        )
        force = self._unbalanced_force(loading, u, theta).array_r.reshape(-1, nodes.dim)
        at_slots = force[nodes.stencils[unknowns.swapped, 0]]
        m[unknowns.swapped] = np.einsum("si,si->s", at_slots, unknowns.swap_directions)
        return State(u, theta, m, unknowns.pinned)

    def _lift(self, loading: Loading) -> tuple[PETSc.Vec, PETSc.Vec]:
        u, theta = self.unknowns.lift(loading.prescribed)
        return sparse.vector(self.model.comm, u), sparse.vector(self.model.comm, theta)

    def _unbalanced_force(self, loading: Loading, u: PETSc.Vec, theta: PETSc.Vec) -> PETSc.Vec:
        return unbalanced_force(self.terms, loading, u, self.terms.pressure(theta))

    def _volumetric_force(self, loading: Loading, u: PETSc.Vec, theta: PETSc.Vec) -> PETSc.Vec:
        force = self.terms.volumetric(theta) - loading.dilatation_force
        if self.terms.coupling is not ZERO:
            force += self.terms.coupling(u)
        return force


def unbalanced_force(terms: Terms, loading: Loading, u: PETSc.Vec, p: PETSc.Vec) -> PETSc.Vec:
    """force(v) - shear(u, v) + b(p, v), for the projected pressure p."""
    force = loading.force - terms.shear(u)
    if terms.pressure_flux is not ZERO:
        force += terms.pressure_flux.T(p)
    return force

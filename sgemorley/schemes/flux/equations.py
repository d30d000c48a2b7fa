"""The linear system A y = b for one choice of unknowns."""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import ZERO
from sgemorley.arrays import Floats
from sgemorley.schemes.flux.loading import Loading
from sgemorley.schemes.flux.terms import Terms
from sgemorley.schemes.flux.unknowns import Unknowns


@dataclass(frozen=True)
class State:
    """A solved system, with the loading that it carries.

    Attributes:
        u: The displacement on the owned nodes.
        theta: The divergence of u in the owned slots, accurate enough to be multiplied by λ.
        pressure: The pressure in the facet terms.
        multiplier: The force that holds θ = div u in each owned slot that is not pinned.
    """

    loading: Loading
    u: PETSc.Vec
    theta: PETSc.Vec
    pressure: PETSc.Vec
    multiplier: Floats


class Equations:
    """The equations of a flux scheme on the unknowns y.

    With u, θ, p and m given by y, and v, η, q and k by a test vector, they are

    shear(u, v) - b(p, v) + m·div v = force(v)
    compression(θ, η) - m·η + b(q, u) + s(p, q) = b(q, g)
    k·(θ - div u) = 0

    Args:
        terms: The bilinear form.
        swap: Whether to use the pressure basis.
    """

    def __init__(self, terms: Terms, swap: bool):
        model = terms.model
        self.model = model
        self.terms = terms
        unknowns = Unknowns(model, terms.pressure_space, swap)
        self.unknowns = unknowns
        U = unknowns.displacement
        Theta = unknowns.dilatation
        M = unknowns.multiplier
        B = terms.pressure_flux
        D = terms.divergence
        P = terms.tied_pressure @ Theta + unknowns.free_pressure
        self.pressure = P
        # A free pressure can have parts that no facet sees, in a corner cell for instance. A weak
        # tie to λθ fixes them, and lets a thousandth of the volume leak that a full tie does.
        self._slack = ZERO if unknowns.free_pressure is ZERO else P - terms.pressure @ Theta
        materials = model.materials
        self._tie = terms.pressure_mass(np.maximum(1e-3 / materials.modulus, 1e-13 / materials.mu))
        self.tie = self._slack.T @ (self._tie @ self._slack)
        self.operator = (
            U.T @ (terms.shear @ U - B.T @ P + D.T @ M)
            + Theta.T @ (terms.compression @ Theta - M)
            + P.T @ (terms.pressure_jumps @ P + B @ U)
            + M.T @ (Theta - D @ U)
            + self.tie
        )

    def rhs(self, loading: Loading) -> PETSc.Vec:
        """The right-hand side b: minus the residual of the equations at y = 0."""
        unknowns = self.unknowns
        terms = self.terms
        u, theta, p = self._offsets(loading)
        b = unknowns.displacement.T(unbalanced_force(terms, loading, u, p))
        b -= unknowns.dilatation.T(terms.compression(theta))
        b -= self.pressure.T(self._outflow(loading, u, p))
        if self._slack is not ZERO:
            b -= self._slack.T(self._tie(p - terms.pressure(theta)))
        if unknowns.multiplier is not ZERO:
            b += unknowns.multiplier.T(terms.divergence(u))
        return b

    def evaluate(self, y: PETSc.Vec, loading: Loading) -> tuple[PETSc.Vec, PETSc.Vec, PETSc.Vec]:
        """The displacement u, dilatation θ and pressure p that any vector y stands for."""
        u, theta, p = self._offsets(loading)
        unknowns = self.unknowns
        return u + unknowns.displacement(y), theta + unknowns.dilatation(y), p + self.pressure(y)

    def state(self, y: PETSc.Vec, loading: Loading) -> State:
        """The state that the solution y stands for, with its multiplier."""
        unknowns = self.unknowns
        terms = self.terms
        nodes = self.model.nodes
        u, theta, p = self.evaluate(y, loading)
        # The second equation gives m as λ times a small difference, so prefer the other two ways.
        direct = terms.compression(theta) + terms.tied_pressure.T(self._outflow(loading, u, p))
        m = direct.array_r.copy()
        linked = unknowns.linked
        m[linked] = unknowns.multiplier_scales[linked] * y.array_r[unknowns.of_multiplier]
        force = unbalanced_force(terms, loading, u, p).array_r.reshape(-1, nodes.dim)
        at_slots = force[nodes.stencils[unknowns.swapped, 0]]
        # Axes: slot s, component i.
        m[unknowns.swapped] = np.einsum("si,si->s", at_slots, unknowns.swap_directions)
        return State(loading, u, theta, p, m)

    def _offsets(self, loading: Loading) -> tuple[PETSc.Vec, PETSc.Vec, PETSc.Vec]:
        """The vectors u, θ and p at y = 0."""
        on_nodes, in_slots = self.unknowns.offsets(loading.prescribed)
        u = sparse.vector(self.model.comm, on_nodes)
        theta = sparse.vector(self.model.comm, in_slots)
        return u, theta, self.terms.tied_pressure(theta)

    def _outflow(self, loading: Loading, u: PETSc.Vec, p: PETSc.Vec) -> PETSc.Vec:
        """The volume that leaves through the facets, b(q, u - g) + s(p, q), for each pressure q."""
        if self.model.scheme.penalised:
            return 0 * p
        return self.terms.pressure_flux(u) - loading.inflow + self.terms.pressure_jumps(p)


def unbalanced_force(terms: Terms, loading: Loading, u: PETSc.Vec, p: PETSc.Vec) -> PETSc.Vec:
    """The force on the nodes that is left for the multiplier: force(v) - shear(u, v) + b(p, v)."""
    force = loading.force - terms.shear(u)
    if terms.pressure_flux is not ZERO:
        force += terms.pressure_flux.T(p)
    return force

"""The elastic and the kinetic energy of Bloch waves, as real operators on the unknowns' images."""

from functools import cached_property

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.componentwise import CompiledComponentwise
from sgemorley.algebra.operators import ZERO, Componentwise, Operator, Pointwise
from sgemorley.algebra.phases import Complex, as_complex
from sgemorley.model.moduli import Bulk
from sgemorley.parallel import on_any_rank
from sgemorley.schemes.lifted.energy import Energy
from sgemorley.schemes.lifted.equations import Equations
from sgemorley.schemes.lifted.fused.stiffness import Stiffness
from sgemorley.schemes.lifted.fused.traces import Basis, LocalTraces
from sgemorley.schemes.lifted.kinematics.unfolding import Unfolded
from sgemorley.schemes.lifted.multigrid import tuning
from sgemorley.schemes.lifted.rubber.matrices import wave_stiffness
from sgemorley.schemes.lifted.terms.inertia import micro_inertia, plain_mass


class WaveEnergy:
    """The periodic cell's terms on the unfolded kinematics. λ/μ is capped where it loses digits.

    Attributes:
        periodic: The periodic cell's equations, whose unknowns the waves share.
        energy: The terms.
        excess: The capped excess of λ.
        basis: From the unknowns' images to the nodes' images.
        traces: From the unknowns' images to the traces.
        held: The projector on the images' held directions.
        stiffness, mass: Twice the energies, which are applied factor by factor.
    """

    def __init__(self, periodic: Energy):
        self.model = model = periodic.model
        self.periodic = equations = Equations(periodic, periodic.squares, is_pinned=False)
        self.unfolded = Unfolded(periodic.kinematics)
        self.images = self.unfolded.images
        self.energy = Energy(self.unfolded)
        self.excess = model.materials.capped_excess(tuning.DEFINITE)
        sources = self.images.sources
        held = equations.held_nodes[sources]
        is_partly_held = equations.partly_held[sources]
        places = np.flatnonzero(is_partly_held)
        scales = equations.free_scales[sources]
        whole = Pointwise(model.comm, scales, places, np.eye(model.dim) - held[places])
        self.basis = Basis(whole, sparse.diagonal(model.comm, scales), is_partly_held, held)
        self.held = Pointwise(model.comm, 1.0 * held.any(axis=(1, 2)), places, held[places])
        self.traces = self.unfolded.traces @ whole
        self.stiffness = self._stiffness_with(self.excess)
        plain = plain_mass(model, self.unfolded.coefficients.matrix)
        assert isinstance(plain, Componentwise)
        self._plain_mass = CompiledComponentwise(plain.matrix, model.dim)
        self._micro_inertia = micro_inertia(self.unfolded)
        self.mass = self.mass_in(whole)

    def mass_in(self, basis: Operator) -> Operator:
        """The mass on the unknowns of a map to the nodes' images."""
        traces = self.unfolded.traces @ basis
        return basis.T @ (self._plain_mass @ basis) + traces.T @ (self._micro_inertia @ traces)

    def in_kernel(self, basis: Basis) -> Stiffness:
        """The compiled kernel's stiffness in a basis. For a graded law it is approximate."""
        traces = LocalTraces(self.energy, basis)
        return Stiffness(self.energy, traces, self.periodic.outline, self.excess)

    def values(self, y: PETSc.Vec) -> Complex:
        """The images of the unknowns y, at the angles that `images` was last turned to."""
        return self.images.values(as_complex(y))

    def form(self, matrix: Operator, u: Complex, conjugate: bool = True) -> complex:
        """The number uᴴ matrix u, or else uᵀ matrix u."""
        real, imaginary = (sparse.vector(self.model.comm, part) for part in (u.real, u.imag))
        of_real = matrix(real)
        square = imaginary.dot(matrix(imaginary))
        if conjugate:
            return complex(real.dot(of_real) + square)
        return complex(real.dot(of_real) - square, 2 * imaginary.dot(of_real))

    @cached_property
    def uncapped_part(self) -> Operator | None:
        """The stiffness without the excess of the capped materials, if there are any."""
        if self.excess is None:
            return None
        kept = self.excess.value == self.model.materials.moduli.excess.value
        is_capped = on_any_rank(self.model.comm, ~kept)
        return self._stiffness_with(self.excess * kept) if is_capped else None

    def _stiffness_with(self, excess: Bulk | None) -> Operator:
        of_excess = ZERO if excess is None else wave_stiffness(self.unfolded, excess)
        on_traces = sum((square.stiffness(excess) for square in self.energy.squares), of_excess)
        return self.traces.T @ (on_traces @ self.traces)

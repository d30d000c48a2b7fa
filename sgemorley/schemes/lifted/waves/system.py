"""The eigenproblem A(k) u = ω² M(k) u. A(0) is singular, so the solver gets A + σM."""

import math
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import ksp, sparse
from sgemorley.algebra.cost import Cost
from sgemorley.algebra.operators import ZERO, Factor, Operator
from sgemorley.algebra.phases import as_complex, as_real
from sgemorley.algebra.system import Method, Pencil, System
from sgemorley.arrays import Floats
from sgemorley.mesh.periodic.lattice import extents
from sgemorley.model.moduli import Bulk
from sgemorley.parallel import largest, on_any_rank
from sgemorley.schemes.accuracy import stiffness_contrast
from sgemorley.schemes.interface import Fields
from sgemorley.schemes.lifted.energy import Energy
from sgemorley.schemes.lifted.equations import Equations
from sgemorley.schemes.lifted.kinematics.unfolding import Unfolded
from sgemorley.schemes.lifted.multigrid import tuning
from sgemorley.schemes.lifted.rubber.matrices import wave_stiffness
from sgemorley.schemes.lifted.terms.inertia import micro_inertia, plain_mass
from sgemorley.schemes.lifted.waves.cycle import WaveCycle
from sgemorley.schemes.lifted.waves.fields import wave_fields

_UNFELT = 2e-3  # the largest share of a wave's energy that may lie in the λ of a capped material


class Waves:
    """Makes the systems of Bloch waves, and estimates their costs from the static system's."""

    def __init__(self, energy: Energy, size: int, static_cost: Cost):
        self._energy = energy
        self._static_cost = static_cost
        self.comm = energy.model.comm
        self.size = size

    def system(self, method: str) -> "WaveSystem":
        if method == "iterative" and not self._can_iterate:
            raise ValueError(
                f'bloch_bands with solver="iterative" needs lmbda / mu below {tuning.WAVE_CYCLE} '
                'in every material. Use solver="direct".'
            )
        return WaveSystem(self._energy, method == "iterative")

    def factoring_cost(self) -> Cost:
        return self._static_cost.widened(tuning.WAVE_WIDTH)

    def iterating_flops(self) -> float:
        is_worth = self._can_iterate and self._energy.model.dim == 3
        return tuning.WAVE_ITERATING * self.size if is_worth else math.inf

    def least_memory(self) -> float:
        return tuning.WAVE_BYTES[self._energy.model.dim] * self.size

    @property
    def _can_iterate(self) -> bool:
        return self._energy.model.materials.excess_ratio < tuning.WAVE_CYCLE


class WaveSystem(System):
    """The Bloch waves of a cell. The matrix follows the last wave vector that it was given.

    It holds all of the energy, so λ/μ is capped where that would lose digits.
    """

    def __init__(self, energy: Energy, iterates: bool):
        model = energy.model
        self._energy = energy
        self.comm = energy.model.comm
        periodic = Equations(energy, energy.squares, is_held=False)
        self._size = 2 * periodic.size
        self.count = self.comm.allreduce(periodic.size)
        self.contrast = stiffness_contrast(model)
        self._excess = model.materials.capped_excess(tuning.DEFINITE)
        self._unfolded = unfolded = Unfolded(energy.kinematics, periodic.scales)
        self._squares = Energy(unfolded).squares
        self._stiffness = self._stiffness_with(self._excess)
        self._inertia = plain_mass(model, unfolded.coefficients.matrix) + micro_inertia(unfolded)
        mass = self._inertia.assemble()
        shift = tuning.WAVE_SHIFT["iterative" if iterates else "direct"] * self._typical_square()
        self._shifted = unfolded.images.folded(
            sparse.add_to(self._stiffness.assemble(), mass, shift)
        )
        self._mass = unfolded.images.folded(mass)
        self.operator = Factor(self._shifted.matrix)
        self._cycle: WaveCycle | None = None
        self._turn_to(np.zeros(len(model.geometry.lattice)))
        if iterates:
            self._cycle = WaveCycle(periodic, self._excess, self._shifted.matrix)

    def method(self, options: ksp.Options) -> Method:
        matrix = self._shifted.matrix
        dim = self._energy.model.dim
        if self._cycle is None:
            defaults = ksp.factoring_options(options, "cholesky", pivoting=False)
            if "pc_type" not in options:
                defaults |= ksp.cholesky_options(3)  # a torus needs nested dissection in 2D too
            return Method(matrix, defaults)
        blocks = {"displacement_": self._cycle.block(dim)}
        return Method(matrix, ksp.GMRES, blocks, lambda r, inverses: inverses["displacement_"](r))

    def pencil(self, wave_vector: Floats) -> Pencil:
        """The shifted eigenproblem at a new wave vector."""
        self._turn_to(self._energy.model.geometry.lattice @ wave_vector)
        return Pencil(
            stiffness=self.operator,
            mass=Factor(self._mass.matrix),
            held=lambda x: 0 * x,
            size=self._size,
            whole_size=self._size,
            completed=lambda x: x,
            twin=lambda x: as_real(self.comm, 1j * as_complex(x)),
            is_assembled=True,
            unshifted=self._unshifted,
        )

    def _unshifted(self, y: PETSc.Vec) -> PETSc.Vec:
        """A(k) y, factor by factor."""
        images = self._unfolded.images
        u = images.values(y, self._angles)
        real = self._stiffness(sparse.vector(self.comm, u.real))
        imaginary = self._stiffness(sparse.vector(self.comm, u.imag))
        return images.forces(real.array_r + 1j * imaginary.array_r, self._angles)

    def square(self, y: PETSc.Vec) -> float:
        """ω² as Rayleigh's quotient, factor by factor, which beats the eigenvalue's accuracy."""
        u = self._unfolded.images.values(y, self._angles)
        stored, mass = (self._form(matrix, u).real for matrix in (self._stiffness, self._inertia))
        if self._uncapped_part is not None:
            felt = stored - self._form(self._uncapped_part, u).real
            if felt > _UNFELT * stored:
                raise ValueError(
                    f"bloch_bands takes lmbda / mu as at most {tuning.DEFINITE:g}, and one of "
                    "these waves compresses a material that has more. Give it its real bulk "
                    "modulus, or leave out the wave vectors next to zero."
                )
        return max(stored / mass, 0.0)

    def fields(self, y: PETSc.Vec) -> Fields:
        """A wave's real part when that is largest, with a modal mass of one."""
        u = self._unfolded.images.values(y, self._angles)
        mass = self._inertia
        # ∫ ρ u·u is real at the instant when the real part is largest.
        instant = np.exp(-0.5j * np.angle(self._form(mass, u, conjugate=False)))
        real = sparse.vector(self.comm, (instant * u).real)
        real /= np.sqrt(real.dot(mass(real)))
        return wave_fields(self._unfolded, self._excess, real)

    def rhs(self, loading: PETSc.Vec) -> PETSc.Vec:
        return loading

    def changes(self, loading: PETSc.Vec, y: PETSc.Vec, step: PETSc.Vec) -> tuple[float, float]:
        return step.norm() / y.norm(), self.operator(step).norm() / loading.norm()

    def _turn_to(self, angles: Floats) -> None:
        self._angles = angles
        for part in (self._shifted, self._mass, self._cycle):
            if part is not None:
                part.turn_to(angles)
        self._shifted.matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)

    def _form(self, matrix: Operator, u: np.ndarray, conjugate: bool = True) -> complex:
        """uᴴ matrix u, or else uᵀ matrix u."""
        real, imaginary = (sparse.vector(self.comm, part) for part in (u.real, u.imag))
        of_real = matrix(real)
        square = imaginary.dot(matrix(imaginary))
        if conjugate:
            return complex(real.dot(of_real) + square)
        return complex(real.dot(of_real) - square, 2 * imaginary.dot(of_real))

    @cached_property
    def _uncapped_part(self) -> Operator | None:
        """The stiffness without the excess of the capped materials, if there are any."""
        if self._excess is None:
            return None
        kept = self._excess.value == self._energy.model.materials.moduli.excess.value
        return self._stiffness_with(self._excess * kept) if on_any_rank(self.comm, ~kept) else None

    def _stiffness_with(self, excess: Bulk | None) -> Operator:
        """The matrix of twice the strain energy on the images, with a given excess of λ."""
        of_excess = ZERO if excess is None else wave_stiffness(self._unfolded, excess)
        return sum((square.stiffness(excess) for square in self._squares), of_excess)

    def _typical_square(self) -> float:
        """An ω² at the low end of the bands."""
        model = self._energy.model
        size = np.ptp(extents(model.geometry, np.eye(model.dim)), axis=0).max()
        least_mu = -largest(self.comm, -model.materials.mu)
        return float(least_mu / largest(self.comm, model.materials.density) / size**2)

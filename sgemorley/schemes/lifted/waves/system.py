"""The eigenproblem A(k) u = ω² M(k) u. A(0) is singular, so the solver gets A + σM."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import ksp, sparse
from sgemorley.algebra.cost import Cost
from sgemorley.algebra.phases import as_complex, as_real
from sgemorley.algebra.system import Block, Inverse, Method, Pencil, System
from sgemorley.arrays import Floats
from sgemorley.mesh.periodic.lattice import extents
from sgemorley.model.model import Model
from sgemorley.parallel import largest
from sgemorley.schemes.accuracy import stiffness_contrast
from sgemorley.schemes.effort import stretch
from sgemorley.schemes.interface import Fields
from sgemorley.schemes.lifted.energy import Energy
from sgemorley.schemes.lifted.multigrid import tuning
from sgemorley.schemes.lifted.waves.cycle import WaveCycle
from sgemorley.schemes.lifted.waves.envelopes import Envelopes
from sgemorley.schemes.lifted.waves.fields import wave_fields
from sgemorley.schemes.lifted.waves.potential import WavePotential
from sgemorley.schemes.lifted.waves.stiffness import WaveEnergy

_UNFELT = 2e-3  # the largest share of a wave's energy that may lie in the λ of a capped material


class Waves:
    """Makes the systems of Bloch waves, and estimates their costs from the static system's.

    Args:
        static_flops: What iterating on the static system is worth.
        count: The number of wave vectors.
    """

    def __init__(
        self, energy: Energy, size: int, static_cost: Cost, static_flops: float, count: int
    ):
        self._energy = energy
        self._static_cost = static_cost
        self._static_flops = static_flops
        self._count = count
        self.comm = energy.model.comm
        self.size = size

    def system(self, method: str) -> "WaveSystem":
        if method == "custom":
            self._energy.model.refuse_dielectrics("A pc_type of your own")
        if method != "iterative":
            return AssembledWaves(self._energy)
        if not self._can_iterate:
            raise ValueError(
                f'bloch_bands with solver="iterative" needs lmbda / mu below {tuning.WAVE_CYCLE} '
                'in every material. Use solver="direct".'
            )
        is_one_level = self._energy.model.geometry.vertex_map.size_global <= tuning.WAVE_VERTICES
        return (AssembledWaves if is_one_level else IteratedWaves)(self._energy)

    def factoring_cost(self) -> Cost:
        cost = self._static_cost.widened(tuning.WAVE_WIDTH)
        return replace(cost, flops=self._count * cost.flops)

    def iterating_flops(self) -> float:
        if not (self._can_iterate and self._energy.model.dim == 3):
            return math.inf
        # The waves' cycle lacks the quadratics that the static one has for stretched cells.
        solves = self._count * tuning.WAVE_ITERATING * stretch(self._energy.model.geometry)
        return solves * self._static_flops

    def least_memory(self) -> float:
        return tuning.WAVE_BYTES[self._energy.model.dim] * self.size

    @property
    def _can_iterate(self) -> bool:
        return self._energy.model.materials.excess_ratio < tuning.WAVE_CYCLE


class WaveSystem(System):
    """The Bloch waves of a cell. The operators follow the last wave vector that they were given.

    Attributes:
        shift: σ.
        least_phase: The least phase across the cell, apart from zero, that the system can resolve.
    """

    def __init__(self, energy: Energy):
        model = energy.model
        self._waves = WaveEnergy(energy)
        self._images = self._waves.images
        self._potential = None if model.electrodes is None else WavePotential(self._waves)
        self._is_coupled = self._potential is not None and self._potential.is_coupled
        self.least_phase = 0.0 if self._potential is None else self._potential.least_phase
        self.comm = model.comm
        held = round(float(np.einsum("nii", self._waves.periodic.held_nodes).sum()))
        self.count = self.comm.allreduce(self._images.size - held)
        self.contrast = stiffness_contrast(model)
        self.shift = tuning.WAVE_SHIFT * _typical_square(model)
        self._elastic: Inverse = partial(self._images.applied, self._waves.stiffness)
        self._mass: Inverse = partial(self._images.applied, self._waves.mass)
        self._turning: list[Any] = [self._images]  # all that depends on the phases
        if self._potential is not None:
            self._turning.append(self._potential)

    def turn_to(self, wave_vector: Floats) -> None:
        """Give all operators the phases of a wave vector."""
        for part in self._turning:
            part.turn_to(self._waves.model.geometry.lattice @ wave_vector)

    def is_shorted(self, wave_vector: Floats) -> bool:
        """Whether a wave vector's part along an endless dielectric is too small to be resolved."""
        angles = self._waves.model.geometry.lattice @ wave_vector
        return self._potential is not None and self._potential.is_shorted(angles)

    def pencil(self) -> Pencil:
        """The shifted eigenproblem at the last wave vector."""
        size = 2 * self._images.size
        return Pencil(
            stiffness=self.operator,
            mass=self._mass,
            held=self._held,
            size=size,
            whole_size=size,
            completed=lambda x: x,
            twin=lambda x: as_real(self.comm, 1j * as_complex(x)),
            is_assembled=True,
            unshifted=self._unshifted,
        )

    def square(self, y: PETSc.Vec) -> float:
        """ω² as Rayleigh's quotient, factor by factor, which beats the eigenvalue's accuracy."""
        waves = self._waves
        u = waves.values(y)
        stored = waves.form(waves.stiffness, u).real
        felt = 0.0
        if waves.uncapped_part is not None:
            felt = stored - waves.form(waves.uncapped_part, u).real
        if self._potential is not None:
            stored += self._potential.square(u)
        if felt > _UNFELT * stored:
            raise ValueError(
                f"bloch_bands takes lmbda / mu as at most {tuning.DEFINITE:g}, and one of "
                "these waves compresses a material that has more. Give it its real bulk "
                "modulus, or leave out the wave vectors next to zero."
            )
        return max(stored / waves.form(waves.mass, u).real, 0.0)

    def fields(self, y: PETSc.Vec) -> Fields:
        """A wave's real part when that is largest, with a modal mass of one."""
        waves = self._waves
        u = waves.values(y)
        # ∫ ρ u·u is real at the instant when the real part is largest.
        u = u * np.exp(-0.5j * np.angle(waves.form(waves.mass, u, conjugate=False)))
        u /= np.sqrt(waves.form(waves.mass, u.real).real)
        return wave_fields(waves, self._potential, u)

    def rhs(self, loading: PETSc.Vec) -> PETSc.Vec:
        return loading

    def changes(self, loading: PETSc.Vec, y: PETSc.Vec, step: PETSc.Vec) -> tuple[float, float]:
        return step.norm() / y.norm(), self.operator(step).norm() / loading.norm()

    def operator(self, y: PETSc.Vec) -> PETSc.Vec:  # type: ignore[override]
        """(A + σM) y."""
        return self._unshifted(y) + self.shift * self._mass(y)

    def _unshifted(self, y: PETSc.Vec) -> PETSc.Vec:
        """A y, factor by factor."""
        force = self._elastic(y)
        if self._potential is not None and self._is_coupled:
            force += self._potential.forces(y)
        return force

    def _held(self, y: PETSc.Vec) -> PETSc.Vec:
        equations = self._waves.periodic
        by_node = y.array_r.reshape(-1, equations.model.dim, 2)
        return sparse.vector(self.comm, equations.held_nodes @ by_node)


class AssembledWaves(WaveSystem):
    """The waves for a solver that needs the entries of A + σM."""

    def __init__(self, energy: Energy):
        super().__init__(energy)
        waves = self._waves
        mass = waves.mass.assemble()
        shifted = sparse.add_to(waves.stiffness.assemble(), mass, self.shift)
        sparse.add_to(shifted, waves.held.assemble())
        if self._potential is not None and self._is_coupled:
            self._matrix = self._potential.widened(shifted)
        else:
            self._matrix = self._images.folded(shifted)
        folded_mass = self._images.folded(mass)
        self._mass = lambda y: folded_mass.matrix @ y
        self._turning += [self._matrix, folded_mass]
        self.turn_to(np.zeros(waves.model.dim))

    def turn_to(self, wave_vector: Floats) -> None:
        super().turn_to(wave_vector)
        self._matrix.matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)

    def method(self, options: ksp.Options) -> Method:
        matrix = self._matrix.matrix
        factoring = ksp.cholesky_options(3)  # a torus needs nested dissection in 2D too
        if not self._is_coupled:
            defaults = ksp.factoring_options(options, "cholesky", pivoting=False)
            return Method(matrix, defaults if "pc_type" in options else defaults | factoring)
        shell = ksp.shell_matrix(self.operator, 2 * self._images.size, self.comm)
        blocks = {"": Block(matrix, factoring)}
        return Method(shell, {**ksp.GMRES, "ksp_type": "preonly"}, blocks, self._by_widened_matrix)

    def _by_widened_matrix(self, force: PETSc.Vec, inverses: Mapping[str, Inverse]) -> PETSc.Vec:
        padding = self._matrix.matrix.getLocalSize()[0] - force.local_size
        step = inverses[""](sparse.vector(self.comm, np.pad(force.array_r, (0, padding))))
        return sparse.vector(self.comm, step.array_r[: force.local_size])


class IteratedWaves(WaveSystem):
    """The waves for a solver that needs only products and a multigrid cycle.

    Attributes:
        envelopes: The maps that carry waves from one wave vector to another.
    """

    def __init__(self, energy: Energy):
        super().__init__(energy)
        self.envelopes = Envelopes(self._waves.periodic)
        self._cycle = WaveCycle(self._waves, self.envelopes, self.shift)
        if all(square.is_fused for square in energy.squares):
            self._elastic = self._cycle.stiffness
        self._turning.append(self._cycle)
        self.turn_to(np.zeros(energy.model.dim))

    def method(self, options: ksp.Options) -> Method:
        matrix = ksp.shell_matrix(self.operator, 2 * self._images.size, self.comm)
        blocks = {"displacement_": self._cycle.block()}
        return Method(matrix, ksp.GMRES, blocks, lambda r, inverses: inverses["displacement_"](r))


def _typical_square(model: Model) -> float:
    """An ω² at the low end of the bands."""
    size = np.ptp(extents(model.geometry, np.eye(model.dim)), axis=0).max()
    least_mu = -largest(model.comm, -model.materials.mu)
    return float(least_mu / largest(model.comm, model.materials.density) / size**2)

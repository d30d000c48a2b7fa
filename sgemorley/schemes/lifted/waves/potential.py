"""The electric field of Bloch waves. As in `electric.field`, it adds Bᴴ K⁻¹ B to the stiffness.

K is singular at k = 0 unless an Electrode touches the dielectric, and at every k for an island. So
K + δI is factored in place of a K with pins. B has no part along those null vectors.
"""

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import ksp, sparse
from sgemorley.algebra.operators import IDENTITY, ZERO, Factor
from sgemorley.algebra.phases import (
    Complex,
    Entries,
    Images,
    PhasedMatrix,
    as_complex,
    as_real,
    on_parts,
)
from sgemorley.arrays import Floats
from sgemorley.model.conditions import FloatingElectrode, describe
from sgemorley.model.model import Model
from sgemorley.parallel import count_before, reject_at, total
from sgemorley.schemes.lifted.electric.field import cell_masses, cell_slopes, potential_solver
from sgemorley.schemes.lifted.electric.polarization import Polarization
from sgemorley.schemes.lifted.waves.conduits import Conduits
from sgemorley.schemes.lifted.waves.stiffness import WaveEnergy

_SHIFT = 1e-12  # δ, beside a diagonal of about one
# The phase across one cell of the mesh. K's least eigenvalue is about its square.
_LEAST_PHASE = 2e-5  # below it, corrections cannot take δ out again
_LOST = 0.5  # of that phase, below which δ shorts a conduit enough to change a frequency
_CORRECTED_PHASE = 3e-3  # above it, δ does not matter
_CORRECTIONS = 3


class WavePotential:
    """The potential that goes with a wave.

    Attributes:
        values, gradient: From the potential's images to φ at the owned cells' Lagrange points, and
            to ∇φ at their vertices.
        polarization: From the displacement's images to the moments of P.
        masses: From ∇φ to the moments of κ∇φ.
        is_coupled: Whether any material has p or f.
        least_phase: The least phase across the periodic cell at which the field is resolved.
    """

    def __init__(self, waves: WaveEnergy):
        model = waves.model
        electrodes = model.electrodes
        assert electrodes is not None
        self._waves = waves
        self._comm = comm = model.comm
        _require_finite_floating_electrodes(model)
        self.masses = Factor(cell_masses(model))
        slopes = cell_slopes(model)
        unknowns = electrodes.unknowns(is_pinned=False)
        by_shift = electrodes.potential.values_by_shift()
        family = {shift: sparse.multiply(own, unknowns) for shift, own in by_shift.items()}
        self._images = images = Images(comm, [family])
        values = images.unfolded(family)
        matrix = sparse.reduce(self.masses.assemble(), sparse.multiply(slopes, values))
        diagonal = np.bincount(images.sources, matrix.getDiagonal().array, images.size)
        scales = sparse.vector(comm, diagonal[images.sources] ** -0.5)
        values.diagonalScale(R=scales)
        matrix.diagonalScale(scales, scales)
        self._on_images = sparse.add_to(matrix, sparse.diagonal(comm, 1 + 0 * scales.array), _SHIFT)
        self.values = Factor(values)
        self.gradient = Factor(sparse.multiply(slopes, values))
        polarization = Polarization(waves.energy)
        self.polarization = polarization.times(IDENTITY) @ waves.traces
        self._coupling = polarization.times(self.gradient.T) @ waves.traces
        self.is_coupled = self._coupling is not ZERO
        self._step = _step(model)
        self.least_phase = _LEAST_PHASE / self._step if self.is_coupled else 0.0
        self._matrix = images.folded(self._on_images)
        self._conduits: Conduits | None = None
        self.turn_to(np.zeros(len(model.geometry.lattice)))
        self._solver = potential_solver(self._matrix.matrix, model.dim)
        if self.is_coupled:
            self._conduits = Conduits(model, self._relaxed_flux, self._plain_flux)

    def is_shorted(self, angles: Floats) -> bool:
        """Whether δ lets charge leak that should build up along a conduit at these angles."""
        return self._phase_along_conduits(angles) < _LOST * self.least_phase

    def turn_to(self, angles: Floats) -> None:
        """Set the phase angles. K is factored anew when it is next needed."""
        self._images.turn_to(angles)
        self._matrix.turn_to(angles)
        self._matrix.matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        phases = np.append(np.abs(angles), self._phase_along_conduits(angles)) * self._step
        self._corrections = _CORRECTIONS * bool(np.any((phases > 0) & (phases < _CORRECTED_PHASE)))

    def solved(self, u: Complex) -> Complex:
        """The potential's images, from those of the displacement's unknowns."""
        if not self.is_coupled:
            return np.zeros((len(self._images.sources), 1), np.complex128)
        images = self._images
        charges = as_real(self._comm, images.forces(on_parts(self._coupling, self._comm, u)))
        potential = self._inverse(charges)
        exact = self.gradient.T @ (self.masses @ self.gradient)
        for _ in range(self._corrections):
            potential += self._inverse(charges - images.applied(exact, potential))
        return images.values(as_complex(potential))

    def forces(self, y: PETSc.Vec) -> PETSc.Vec:
        """Bᴴ K⁻¹ B y."""
        on_images = on_parts(self._coupling.T, self._comm, self.solved(self._waves.values(y)))
        return as_real(self._comm, self._waves.images.forces(on_images))

    def square(self, u: Complex) -> float:
        """Twice the field's energy, from the images of the displacement's unknowns."""
        return self._waves.form(
            self.gradient.T @ (self.masses @ self.gradient), self.solved(u)
        ).real

    def widened(self, stiffness: PETSc.Mat) -> PhasedMatrix:
        """[[A, Bᴴ], [B, -K]], whose inverse holds that of A + BᴴK⁻¹B, from A on the images."""
        moved = self._waves.images
        images = self._images
        size = moved.size + images.size
        first = count_before(self._comm, size)
        second = first + moved.size
        coupling = images.entries(self._coupling.assemble(), moved, (second, first))
        entries = Entries.joined(
            moved.entries(stiffness, moved, (first, first)),
            coupling,
            coupling.adjoint(),
            images.entries(-self._on_images, images, (second, second)),
        )
        return PhasedMatrix(self._comm, (size, size), entries)

    def _phase_along_conduits(self, angles: Floats) -> float:
        return np.inf if self._conduits is None else self._conduits.least_phase(angles)

    def _plain_flux(self, field: Floats) -> Floats:
        """The moments of κE, for a field at the owned cells' vertices."""
        return self.masses(sparse.vector(self._comm, field.flatten())).array.reshape(field.shape)

    def _relaxed_flux(self, field: Floats) -> Floats:
        """The moments of κ(E - ∇φ) for the φ that balances the charges. The angles must be zero."""
        moments = sparse.vector(self._comm, self._plain_flux(field))
        charges = self._images.forces(self.gradient.T(moments).array + 0j)
        potential = self._images.values(as_complex(self._inverse(as_real(self._comm, charges))))
        slopes = self.gradient(sparse.vector(self._comm, potential.real.flatten()))
        return self._plain_flux(field - slopes.array.reshape(field.shape))

    def _inverse(self, charges: PETSc.Vec) -> PETSc.Vec:
        result = charges.duplicate()
        self._solver.solve(charges, result)
        ksp.require_converged(self._solver, "The solver for the potential")
        return result


def _step(model: Model) -> float:
    """The typical size of the mesh's cells, over that of the periodic cell."""
    geometry = model.geometry
    sizes = geometry.heights[: geometry.num_owned].min(axis=1)
    whole, count = total(model.comm, [sizes.sum(), len(sizes)])
    return min(float(whole / count / np.linalg.norm(geometry.lattice, axis=1).max()), 1.0)


def _require_finite_floating_electrodes(model: Model) -> None:
    assert model.electrodes is not None
    nodes = model.electrodes.nodes
    on_seam = nodes.of_cells[nodes.shifts.any(axis=2)]
    for conductor, is_own in zip(
        model.electrodes.conductors, model.electrodes.on_nodes, strict=True
    ):
        if isinstance(conductor, FloatingElectrode):
            reject_at(
                model.comm,
                nodes.positions()[on_seam[is_own[on_seam]]],
                f"{describe(conductor)} reaches the cell's face at {{where}}. An endless conductor "
                "shorts every wave, so make it an Electrode, or leave the surface bare to have it "
                "open. If the electrode is finite, cut the cell elsewhere.",
            )

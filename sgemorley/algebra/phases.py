"""Matrices for Bloch waves, whose unknowns repeat with a phase: u(x + Σ sᵢaᵢ) = exp(i s·θ) u(x).

θᵢ = k·aᵢ. A complex vector is stored as a real one, with each entry's two parts side by side. So a
Hermitian matrix R + iS becomes the symmetric [[R, -S], [S, R]], and has each eigenvalue twice.
"""

from collections.abc import Mapping

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.halo import Halo
from sgemorley.arrays import Floats, Ints
from sgemorley.parallel import count_before

Shift = tuple[int, ...]
ByShift = Mapping[Shift, PETSc.Mat]  # stands for Σ exp(i s·θ) M[s]


def as_complex(vector: PETSc.Vec) -> np.ndarray:
    """The owned complex entries of a vector. The caller must not change them."""
    return vector.array_r.view(np.complex128)


def as_real(comm: MPI.Comm, values: np.ndarray) -> PETSc.Vec:
    """The real vector that stores this rank's complex values."""
    return sparse.vector(comm, np.ascontiguousarray(values, np.complex128).view(np.float64))


def distinct_shifts(comm: MPI.Comm, shifts: Ints) -> list[Shift]:
    """The distinct shifts that any rank has, in the same order on all ranks."""
    own = np.unique(shifts.reshape(-1, shifts.shape[-1]), axis=0)
    return sorted({tuple(row) for rows in comm.allgather(own.tolist()) for row in rows})


class PhasedMatrix:
    """A matrix whose entries are v exp(i s·θ). A new θ changes only the values in `matrix`.

    Args:
        shape: This rank's numbers of complex rows and columns.
        places, values, shifts: The entries, by global rows and columns. Repeated ones add up.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        shape: tuple[int, int],
        places: tuple[Ints, Ints],
        values: Floats,
        shifts: Ints,
    ):
        # Only the entries that cross the seam couple the real part to the imaginary one.
        crossing = np.flatnonzero(shifts.any(axis=1))
        self._crossing = crossing
        self._values = values
        self._shifts = shifts[crossing]
        rows = 2 * places[0].astype(PETSc.IntType)
        columns = 2 * places[1].astype(PETSc.IntType)
        self.matrix = PETSc.Mat().create(comm)
        self.matrix.setSizes([(2 * count, None) for count in shape])
        self.matrix.setType("aij")
        self.matrix.setPreallocationCOO(
            np.concatenate([rows, rows + 1, rows[crossing], rows[crossing] + 1]),
            np.concatenate([columns, columns + 1, columns[crossing] + 1, columns[crossing]]),
        )

    def turn_to(self, angles: Floats) -> None:
        """Set the values of `matrix` for the angles θ."""
        phases = self._shifts @ angles
        real = self._values.copy()
        imaginary = real[self._crossing] * np.sin(phases)
        real[self._crossing] *= np.cos(phases)
        self.matrix.setValuesCOO(np.concatenate([real, real, -imaginary, imaginary]))
        self.matrix.assemble()


class Images:
    """The copies of the unknowns in the cells around, as far as some matrices need them.

    On the images, a matrix with phases is a real one. Each image stays on its unknown's rank.

    Args:
        families: The matrices, all on the same scalar unknowns.
        scales: The value that a unit of each owned unknown stands for.
        dim: The number of components that the unknowns have in use.
    """

    def __init__(self, comm: MPI.Comm, families: list[ByShift], scales: Floats, dim: int):
        self._comm = comm
        self._scales = scales
        self._dim = dim
        self._used: dict[Shift, Ints] = {}
        for shift in sorted({shift for family in families for shift in family}):
            transposes = [f[shift].transpose(PETSc.Mat()) for f in families if shift in f]
            norms = np.sum([sparse.squared_row_norms(matrix) for matrix in transposes], axis=0)
            self._used[shift] = np.flatnonzero(norms)
        counts = [len(used) for used in self._used.values()]
        self._sources = np.concatenate(list(self._used.values()))
        self._shifts = np.repeat(list(self._used), counts, axis=0).astype(np.int8)
        starts = count_before(comm, sum(counts)) + np.cumsum([0, *counts[:-1]])
        self._starts = dict(zip(self._used, starts, strict=True))

    def unfolded(self, family: ByShift) -> PETSc.Mat:
        """The real scalar matrix on the images that stands for a family of matrices by shift."""
        terms = []
        for shift, matrix in family.items():
            used = self._used[shift]
            shape = (len(self._scales), len(self._sources))
            columns = self._starts[shift] + np.arange(len(used))
            picker = sparse.from_entries(self._comm, shape, used, columns, 1.0)
            terms.append(sparse.multiply(matrix, picker))
        return sparse.summed(terms)

    def values(self, unknowns: PETSc.Vec, angles: Floats) -> np.ndarray:
        """The complex values of this rank's images, (images, components)."""
        factors = self._scales[self._sources] * np.exp(1j * (self._shifts @ angles))
        return factors[:, None] * as_complex(unknowns).reshape(-1, self._dim)[self._sources]

    def forces(self, on_images: np.ndarray, angles: Floats) -> PETSc.Vec:
        """The forces on the unknowns, from complex forces on the images: `values` transposed."""
        factors = self._scales[self._sources] * np.exp(-1j * (self._shifts @ angles))
        result = np.zeros((len(self._scales), self._dim), np.complex128)
        np.add.at(result, self._sources, factors[:, None] * on_images.reshape(-1, self._dim))
        return as_real(self._comm, result.ravel())

    def folded(self, matrix: PETSc.Mat) -> PhasedMatrix:
        """Pᴴ matrix P, where P takes all components of the unknowns to those of the images."""
        comm = self._comm
        dim = self._dim
        entries = sparse.local_rows(matrix).tocoo()
        numbers = count_before(comm, len(self._scales)) + self._sources
        own = np.column_stack([numbers, self._scales[self._sources], self._shifts])
        rows = entries.row // dim
        wanted, columns = _distinct(entries.col // dim)
        others = Halo(comm, len(own), wanted, own.shape[1]).fetch(sparse.vector(comm, own))
        places = (
            dim * numbers[rows] + entries.row % dim,
            dim * others[columns, 0].astype(np.int64) + entries.col % dim,
        )
        values = entries.data * own[rows, 1] * others[columns, 1]
        shifts = others[:, 2:].astype(np.int8)[columns] - self._shifts[rows]
        return PhasedMatrix(comm, (dim * len(self._scales),) * 2, places, values, shifts)


def with_nearest_images(
    matrix: PETSc.Mat, row_places: Floats, column_places: Floats, dim: int
) -> PhasedMatrix:
    """A periodic matrix, in which each row takes the nearest copy of each column's unknown.

    Args:
        row_places, column_places: The homes of the owned rows and columns, in lattice units.
    """
    comm = matrix.comm.tompi4py()
    entries = sparse.local_rows(matrix).tocoo()
    wanted, columns = _distinct(entries.col // dim)
    halo = Halo(comm, len(column_places), wanted, column_places.shape[1])
    gaps = row_places[entries.row // dim] - halo.fetch(sparse.vector(comm, column_places))[columns]
    places = matrix.getOwnershipRange()[0] + entries.row, entries.col
    return PhasedMatrix(comm, matrix.getLocalSize(), places, entries.data, np.rint(gaps))


def _distinct(numbers: Ints) -> tuple[Ints, Ints]:
    """The distinct numbers and each number's place among them, found without sorting."""
    is_used = np.bincount(numbers) > 0
    return np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[numbers]

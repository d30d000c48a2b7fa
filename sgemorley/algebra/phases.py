"""Matrices for Bloch waves, whose unknowns repeat with a phase: u(x + Σ sᵢaᵢ) = exp(i s·θ) u(x).

θᵢ = k·aᵢ. A complex vector is stored as a real one, with each entry's two parts side by side. So a
Hermitian matrix R + iS becomes the symmetric [[R, -S], [S, R]], and has each eigenvalue twice.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from sgemorley.algebra import sparse
from sgemorley.algebra.halo import Halo
from sgemorley.arrays import Floats, Ints
from sgemorley.parallel import count_before

Complex = np.ndarray
Shift = tuple[int, ...]
ByShift = Mapping[Shift, PETSc.Mat]  # a *family*, which stands for Σ exp(i s·θ) M[s]


def as_complex(vector: PETSc.Vec) -> Complex:
    """The owned complex entries of a vector. The caller must not change them."""
    return vector.array_r.view(np.complex128)


def as_real(comm: MPI.Comm, values: Complex) -> PETSc.Vec:
    """The real vector that stores this rank's complex values."""
    return sparse.vector(comm, np.ascontiguousarray(values, np.complex128).view(np.float64))


def distinct_shifts(comm: MPI.Comm, shifts: Ints) -> list[Shift]:
    """Zero and the other shifts that any rank has, in the same order on all ranks."""
    rows = shifts.reshape(-1, shifts.shape[-1])
    own = [[0] * shifts.shape[-1], *np.unique(rows[rows.any(axis=1)], axis=0).tolist()]
    return sorted({tuple(row) for listed in comm.allgather(own) for row in listed})


def on_parts(operator: Callable[[PETSc.Vec], PETSc.Vec], comm: MPI.Comm, x: Complex) -> Complex:
    """A real operator's product with complex values, as a flat array."""
    real = operator(sparse.vector(comm, x.real))
    result = np.empty(real.local_size, np.complex128)
    result.real = real.array_r
    result.imag = operator(sparse.vector(comm, x.imag)).array_r
    return result


def family_of(
    comm: MPI.Comm, owned_columns: int, columns: Ints, values: Floats | float, shifts: Ints
) -> ByShift:
    """A family from stencils as for `sparse.from_stencils`, with a shift for each entry."""
    return {
        shift: sparse.from_stencils(
            comm, owned_columns, columns, values * (shifts == shift).all(-1)
        )
        for shift in distinct_shifts(comm, shifts)
    }


def family_product(left: ByShift, right: ByShift) -> ByShift:
    """The product of two families, without its members that are zero."""
    terms: dict[Shift, list[PETSc.Mat]] = defaultdict(list)
    for (first, one), (second, other) in itertools.product(left.items(), right.items()):
        product = sparse.multiply(one, other)
        shift = tuple(np.add(first, second).tolist())
        if product.norm() > 0 or not any(shift):
            terms[shift].append(product)
    return {shift: sparse.summed(matrices) for shift, matrices in terms.items()}


def family_sum(left: ByShift, right: ByShift, factor: float = 1.0) -> ByShift:
    """The family left + factor × right."""
    result = {shift: matrix.copy() for shift, matrix in left.items()}
    for shift, matrix in right.items():
        if shift in result:
            sparse.add_to(result[shift], matrix, factor)
        else:
            result[shift] = matrix * factor
    return result


class Entries(NamedTuple):
    """A matrix's entries v exp(i s·θ), by global rows and columns. Repeated ones add up."""

    rows: Ints
    columns: Ints
    values: Floats
    shifts: Ints

    @classmethod
    def joined(cls, *parts: "Entries") -> "Entries":
        """The entries of a sum of matrices."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def adjoint(self) -> "Entries":
        """The entries of the conjugate transpose."""
        return Entries(self.columns, self.rows, self.values, -self.shifts)


class PhasedMatrix:
    """A matrix whose entries are v exp(i s·θ). A new θ changes only the values in `matrix`.

    Args:
        shape: This rank's numbers of complex rows and columns.
    """

    def __init__(self, comm: MPI.Comm, shape: tuple[int, int], entries: Entries):
        # Only the entries that cross the seam couple the real part to the imaginary one.
        crossing = np.flatnonzero(entries.shifts.any(axis=1))
        self._crossing = crossing
        self._values = entries.values
        self._shifts = entries.shifts[crossing]
        rows = 2 * entries.rows.astype(PETSc.IntType)
        columns = 2 * entries.columns.astype(PETSc.IntType)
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
    """The copies of some unknowns in the cells around, as far as some families need them.

    On the images, a matrix with phases is a real one. Each image stays on its unknown's rank, and
    the images with one shift keep the order of their unknowns.

    Args:
        families: Families that all act on the same scalar unknowns.
        dim: The number of components that the unknowns have in use.

    Attributes:
        sources: The owned unknown that each of this rank's images copies.
        pickers: The family that takes the unknowns to their images.
        size: This rank's number of complex unknowns, with all components.
    """

    def __init__(self, comm: MPI.Comm, families: list[ByShift], dim: int = 1):
        self._comm = comm
        self._dim = dim
        used = {}
        for shift in sorted({shift for family in families for shift in family}):
            transposes = [f[shift].transpose(PETSc.Mat()) for f in families if shift in f]
            norms = np.sum([sparse.squared_row_norms(matrix) for matrix in transposes], axis=0)
            used[shift] = np.flatnonzero(norms)
        self._count = len(norms)
        self.size = dim * self._count
        self.sources = np.concatenate(list(used.values()))
        counts = [len(own) for own in used.values()]
        self._shifts = np.repeat(list(used), counts, axis=0).astype(np.int8)
        columns = count_before(comm, self._count) + self.sources[:, None]
        self.pickers = {
            shift: sparse.from_stencils(
                comm, self._count, columns, 1.0 * (self._shifts == shift).all(1, keepdims=True)
            )
            for shift in used
        }
        self.turn_to(np.zeros(self._shifts.shape[1]))

    def turn_to(self, angles: Floats) -> None:
        """Set the angles θ for `values` and `forces`."""
        phases = np.exp(1j * (self._shifts @ angles))
        shape = (len(phases), self._count)
        self._spreading = csr_array((phases, self.sources, np.arange(len(phases) + 1)), shape)
        self._collecting = self._spreading.conj().T.tocsr()

    def values(self, unknowns: Complex) -> Complex:
        """The values on this rank's images, (images, components)."""
        return self._spreading @ unknowns.reshape(-1, self._dim)

    def forces(self, on_images: Complex) -> Complex:
        """The forces on the unknowns from those on the images, by the adjoint of `values`."""
        return (self._collecting @ on_images.reshape(-1, self._dim)).ravel()

    def applied(self, operator: Callable[[PETSc.Vec], PETSc.Vec], y: PETSc.Vec) -> PETSc.Vec:
        """The product of the unknowns y with the matrix that is a real operator on the images."""
        on_images = on_parts(operator, self._comm, self.values(as_complex(y)))
        return sparse.wrapped(self._comm, self.forces(on_images).view(np.float64), y.size)

    def unfolded(self, family: ByShift) -> PETSc.Mat:
        """The real scalar matrix on the images that stands for a family."""
        return sparse.summed(
            [
                sparse.multiply(matrix, self.pickers[shift].transpose(PETSc.Mat()))
                for shift, matrix in family.items()
            ]
        )

    def repeated(self, matrix: PETSc.Mat, height: int, width: int) -> PETSc.Mat:
        """A block diagonal matrix with each unknown's block, of this shape, at all its images."""
        terms = []
        for picker in self.pickers.values():
            left, right = (sparse.for_each_component(picker, size) for size in (height, width))
            terms.append(sparse.multiply(sparse.multiply(left, matrix), right.transpose()))
        return sparse.summed(terms)

    def entries(
        self,
        matrix: PETSc.Mat,
        other: "Images | None" = None,
        firsts: tuple[int, int] | None = None,
    ) -> Entries:
        """The entries of Pᴴ matrix Q, where P and Q take unknowns to these images and to `other`.

        Args:
            firsts: The global numbers of this rank's first row and column, within a larger matrix.
        """
        other = other or self
        comm = self._comm
        first_row, first_column = firsts or (count_before(comm, own.size) for own in (self, other))
        entries = sparse.local_rows(matrix).tocoo()
        images = entries.row // self._dim
        rows = first_row + self._dim * self.sources[images] + entries.row % self._dim
        own = np.column_stack([first_column + other._dim * other.sources, other._shifts])
        wanted, places = _distinct(entries.col // other._dim)
        fetched = Halo(comm, len(own), wanted, own.shape[1]).fetch(sparse.vector(comm, own))
        columns = fetched[:, 0].astype(np.int64)[places] + entries.col % other._dim
        shifts = fetched[:, 1:].astype(np.int8)[places] - self._shifts[images]
        return Entries(rows, columns, entries.data, shifts)

    def folded(self, matrix: PETSc.Mat) -> PhasedMatrix:
        """The matrix on the unknowns that a real matrix on the images stands for."""
        return PhasedMatrix(self._comm, (self.size, self.size), self.entries(matrix))


def phased(family: ByShift, dim: int) -> PhasedMatrix:
    """A family of scalar matrices as one matrix, which acts on each of `dim` components."""
    parts = []
    for shift, scalar in family.items():
        matrix = sparse.for_each_component(scalar, dim)
        own = sparse.local_rows(matrix).tocoo()
        shifts = np.tile(np.array(shift, np.int8), (own.nnz, 1))
        parts.append(Entries(matrix.getOwnershipRange()[0] + own.row, own.col, own.data, shifts))
    return PhasedMatrix(matrix.comm.tompi4py(), matrix.getLocalSize(), Entries.joined(*parts))


def _distinct(numbers: Ints) -> tuple[Ints, Ints]:
    """The distinct numbers and each number's place among them, found without sorting."""
    is_used = np.bincount(numbers) > 0
    return np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[numbers]

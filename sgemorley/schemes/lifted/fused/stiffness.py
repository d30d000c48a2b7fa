"""The matrix basisᵀ A basis: its product with a vector, and any of its entries.

The cells are left to kernels.c. The springs are few, and are sparse matrices.
"""

import numpy as np
from petsc4py import PETSc
from scipy.sparse import bsr_array, csr_array

from sgemorley.algebra import sparse
from sgemorley.algebra.symmetric import SymmetricBlocks, Window
from sgemorley.arrays import Floats
from sgemorley.compiling import aligned_zeros
from sgemorley.model.moduli import Bulk
from sgemorley.parallel import with_ghosts
from sgemorley.schemes.lifted.energy import Energy
from sgemorley.schemes.lifted.fused.outline import Outline
from sgemorley.schemes.lifted.fused.traces import LocalTraces
from sgemorley.schemes.lifted.kinematics.lifting import jump_gram


class Stiffness:
    """The matrix A of the fused terms, on some traces.

    Args:
        outline: The cells' moduli.
        excess: A λ to add on θ, and in the springs.
    """

    def __init__(self, energy: Energy, traces: LocalTraces, outline: Outline, excess: Bulk | None):
        self._energy = energy
        self.traces = traces
        model = energy.model
        cells = _cell_records(energy, traces, outline, excess or model.materials.moduli.excess * 0)
        laws = (outline.elastic.rows, outline.gradient.rows)
        self._cells = (len(cells), cells, *laws, jump_gram(model.dim).copy())
        self._nodal = None
        if outline.nodal is not None:
            self._nodal = sparse.reduce(outline.nodal, traces.basis.whole.assemble())
        rows, self._weights = _springs(energy, traces, excess)
        self._places, self._rows = sparse.without_empty_columns(rows)
        self._unused = np.flatnonzero(traces.basis.unused.any(axis=(1, 2)))

    def __call__(self, x: PETSc.Vec) -> PETSc.Vec:
        self.add_forces(self.traces.of(x))
        return self.completed(x)

    def add_forces(self, traces: Floats) -> None:
        """Add the derivative of the energy to `traces.forces`."""
        forces = self.traces.forces
        self.traces.kernels("trace_forces", *self._cells, traces, forces)
        if len(self._places):
            strains = self._rows @ traces[self._places]
            forces[self._places] += self._rows.T @ (self._weights @ strains)

    def completed(self, x: PETSc.Vec) -> PETSc.Vec:
        """The forces on the unknowns, with the equations of the directions that do nothing."""
        dim = self._energy.model.dim
        y = self.traces.collected()
        blocks = self.traces.basis.unused[self._unused]
        values = x.array_r.reshape(-1, dim)[self._unused]
        # n: unknown, i and j: components.
        y.array.reshape(-1, dim)[self._unused] += np.einsum("nij,nj->ni", blocks, values)
        return y if self._nodal is None else y + self._nodal @ x

    def matrix(self) -> PETSc.Mat:
        """The assembled matrix. It may store only its upper triangle."""
        energy = self._energy
        traces = self.traces
        pattern = sparse.diagonal(energy.model.comm, np.ones(len(traces.basis.unused)))
        for groups in (
            energy.kinematics.lifting.slots,
            energy.springs.slots.T[~energy.springs.on_wall],
        ):
            sparse.add_to(pattern, sparse.gram(traces.unknowns_of(groups)))
        matrix = self._entries(pattern).matrix()
        return matrix if self._nodal is None else with_entries(matrix, self._nodal)

    def entries(self, pattern: PETSc.Mat) -> SymmetricBlocks:
        """The matrix's entries that lie in a sparsity pattern."""
        result = self._entries(pattern)
        if self._nodal is not None:
            result.add(self._nodal)
        return result

    def _entries(self, pattern: PETSc.Mat) -> SymmetricBlocks:
        traces = self.traces
        dim = self._energy.model.dim
        result = SymmetricBlocks(pattern, dim)
        window = result.window(traces.unknowns)
        blocks = np.zeros((len(window.columns), dim, dim))
        most = (dim + 1) * traces.most_in_a_slot
        places = np.full(len(traces.unknowns), -1, dtype=np.int32)
        arrays = (*traces.scalar, *traces.mixed, most, places, window.pointers, window.columns)
        traces.kernels("add_entries", *self._cells, *arrays, blocks)
        if len(self._places):
            rows = self._rows @ traces.rows(self._places)
            _add_within(blocks, window, rows.T @ (self._weights @ rows))
        result.values = window.halo.summed(blocks)
        result.add_diagonal(traces.basis.unused)
        return result


def with_entries(matrix: PETSc.Mat, added: PETSc.Mat) -> PETSc.Mat:
    """The sum of a symmetric matrix in any format and another, with both triangles stored."""
    comm = added.comm.tompi4py()
    rows = sparse.local_rows(matrix.convert("aij")) + sparse.local_rows(added)
    result = sparse.from_rows(comm, rows, rows.shape[0])
    result.setBlockSizes(*matrix.getBlockSizes())
    result.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    return result


def _add_within(blocks: Floats, window: Window, matrix: csr_array) -> None:
    """Add those blocks of a matrix that the window has."""
    own = csr_array(matrix).tobsr(blocks.shape[1:])
    count = len(window.pointers) - 1
    numbers = csr_array((1 + np.arange(len(blocks)), window.columns, window.pointers), (count,) * 2)
    if len(own.indices):
        found = numbers[np.repeat(np.arange(count), np.diff(own.indptr)), own.indices]
        blocks[found[found > 0] - 1] += own.data[found > 0]


def _cell_records(
    energy: Energy, traces: LocalTraces, outline: Outline, excess: Bulk
) -> np.ndarray:
    """The `Cell` of kernels.c, for each owned cell."""
    lifting = energy.kinematics.lifting
    geometry = energy.model.geometry
    nodes = energy.model.nodes
    owned = slice(geometry.num_owned)
    slots = nodes.slots_of_cells[owned]
    signs = nodes.signs[owned]
    penalties = with_ghosts(nodes.slot_map, energy.penalty.factors.sum(axis=0)) / lifting.sharing
    body = energy.model.body
    slivers = np.zeros(slots.shape)
    slivers[body.cells] = body.shares
    return _records(
        volume=body.volumes[owned],
        gradients=geometry.gradients[owned],
        shares=lifting.shares[owned] * signs,
        reaches=lifting.reach[slots] * signs * geometry.heights[owned],  # n = -H ∇λ
        penalties=penalties[slots],
        slivers=slivers,
        elastic_factor=outline.elastic.factors,
        gradient_factor=outline.gradient.factors * lifting.easing**2,
        excess=excess.value[owned],
        gradient_excess=excess.gradient[owned],
        slots=np.searchsorted(traces.slots, lifting.slots).astype(np.int32),
        elastic=outline.elastic.kinds.astype(np.int32),
        gradient=outline.gradient.kinds.astype(np.int32),
        moment=lifting.moment_numbers.astype(np.int8),
        is_turned=np.full(geometry.num_owned, outline.is_turned, dtype=np.int8),
    )


def _records(**fields: np.ndarray) -> np.ndarray:
    """An array of C structs with these members."""
    members = [(name, values.dtype, values.shape[1:]) for name, values in fields.items()]
    count = len(next(iter(fields.values())))
    kind = np.dtype(members, align=True)
    records = aligned_zeros(count * kind.itemsize // 8).view(kind)
    for name, values in fields.items():
        records[name] = values
    return records


def _springs(
    energy: Energy, traces: LocalTraces, excess: Bulk | None
) -> tuple[csr_array, csr_array]:
    """R and W of the springs, on the local traces."""
    if energy.springs not in energy.squares:
        return csr_array((0, len(traces.forces))), csr_array((0, 0))
    operator, blocks = energy.springs.factors(excess)
    rows = traces.on_own(operator.assemble())
    numbers = np.arange(len(blocks) + 1)
    return rows, csr_array(bsr_array((blocks, numbers[:-1], numbers), (rows.shape[0],) * 2))

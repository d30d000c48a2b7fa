"""The matrix basisᵀ A basis: its product with a vector, and any of its entries.

The cells are left to kernels.c. The springs and the slivers are few, and are sparse matrices.
"""

import numpy as np
from petsc4py import PETSc
from scipy.sparse import block_diag, bsr_array, csr_array, vstack

from sgemorley.algebra import sparse
from sgemorley.algebra.symmetric import SymmetricBlocks, Window
from sgemorley.arrays import Floats
from sgemorley.compiling import aligned_zeros
from sgemorley.parallel import with_ghosts
from sgemorley.schemes.lifted.fused.traces import LANES, LocalTraces
from sgemorley.schemes.lifted.terms.energy import Energy
from sgemorley.schemes.lifted.terms.law import Bulk
from sgemorley.schemes.lifted.terms.strain import jump_gram


class Stiffness:
    """A on some traces.

    Args:
        excess: For each material, a λ to add on θ and in the springs.
    """

    def __init__(self, energy: Energy, traces: LocalTraces, excess: Bulk | None = None):
        self._energy, self.traces = energy, traces
        excess = excess or Bulk(*np.zeros((2, len(energy.laws.mu))))
        cells = _cell_records(energy, traces)
        self._cells = len(cells), cells, _law_records(energy, excess)
        rows, self._weights = _other_terms(energy, traces, excess)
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
        """Those forces on the unknowns, with the equations of the directions that do nothing."""
        y, some, dim = self.traces.collected(), self._unused, self._energy.model.dim
        blocks, values = self.traces.basis.unused[some], x.array_r.reshape(-1, dim)[some]
        y.array.reshape(-1, dim)[some] += np.einsum("nij,nj->ni", blocks, values)
        return y

    def matrix(self) -> PETSc.Mat:
        """All entries of the upper triangle."""
        energy, traces = self._energy, self.traces
        pattern = sparse.diagonal(energy.model.comm, np.ones(len(traces.basis.unused)))
        for groups in (energy.lifting.slots, energy.springs.slots.T[~energy.springs.on_wall]):
            sparse.add_to(pattern, sparse.gram(traces.unknowns_of(groups)))
        return self.entries(pattern).matrix()

    def entries(self, pattern: PETSc.Mat) -> SymmetricBlocks:
        """Those in a pattern."""
        traces, dim = self.traces, self._energy.model.dim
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


def _add_within(blocks: Floats, window: Window, matrix: csr_array) -> None:
    """Add those blocks of a matrix that the window has."""
    own, count = csr_array(matrix).tobsr(blocks.shape[1:]), len(window.pointers) - 1
    numbers = csr_array((1 + np.arange(len(blocks)), window.columns, window.pointers), (count,) * 2)
    if len(own.indices):
        found = numbers[np.repeat(np.arange(count), np.diff(own.indptr)), own.indices]
        blocks[found[found > 0] - 1] += own.data[found > 0]


def _cell_records(energy: Energy, traces: LocalTraces) -> np.ndarray:
    """The `Cell` of kernels.c, for each owned cell."""
    model, lifting = energy.model, energy.lifting
    geometry, nodes, owned = model.geometry, model.nodes, slice(model.geometry.num_owned)
    slots, signs = nodes.slots_of_cells[owned], nodes.signs[owned]
    sharing = lifting.slot_sums(np.ones_like(lifting.shares))
    penalties = with_ghosts(nodes.slot_map, energy.penalties.sum(axis=0)) / sharing
    return _records(
        volume=geometry.volumes[owned],
        gradients=geometry.gradients[owned],
        shares=lifting.shares[owned] * signs,
        reaches=lifting.reach[slots] * signs * geometry.heights[owned],  # n = -H ∇λ
        penalties=penalties[slots],
        slots=np.searchsorted(traces.slots, lifting.slots).astype(np.int32),
        kind=model.materials.index[owned].astype(np.int32),
        moment=lifting.moment_numbers.astype(np.int8),
    )


def _law_records(energy: Energy, excess: Bulk) -> np.ndarray:
    """The `Law` of kernels.c, for each material."""
    laws, dim = energy.laws, energy.model.dim
    lanes, gradient = np.eye(dim, LANES), laws.with_excess(excess)[1]
    return _records(
        C=np.einsum("aijlm,iz->amljz", laws.elastic, lanes),
        D=np.einsum("aijklmn,iz->amnljkz", gradient, lanes),
        jump_gram=np.array([jump_gram(dim)] * len(laws.mu)),
        excess=excess.value.astype(np.float64),
        has_gradient=gradient.reshape(len(gradient), -1).any(axis=1).astype(np.int32),
    )


def _records(**fields: np.ndarray) -> np.ndarray:
    """An array of C structs with these members."""
    members = [(name, values.dtype, values.shape[1:]) for name, values in fields.items()]
    count, kind = len(next(iter(fields.values()))), np.dtype(members, align=True)
    records = aligned_zeros(count * kind.itemsize // 8).view(kind)
    for name, values in fields.items():
        records[name] = values
    return records


def _other_terms(energy: Energy, traces: LocalTraces, excess: Bulk) -> tuple[csr_array, csr_array]:
    """F and W, for which the springs' and the slivers' energy is Fᵀ W F / 2 on the local traces."""
    dim, rows, weights = energy.model.dim, [], []
    for scalar, tables in energy.slot_terms(excess):
        rows.append(traces.on_own(sparse.for_each_component(scalar, dim)))
        numbers, size = np.arange(len(tables) + 1), len(tables) * tables.shape[1]
        weights.append(bsr_array((tables, numbers[:-1], numbers), (size, size)))
    return vstack(rows, format="csr"), csr_array(block_diag(weights))

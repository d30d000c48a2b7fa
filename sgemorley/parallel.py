"""Agreement between MPI ranks: on errors, on sums and on shared entries of arrays."""

import ctypes
import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import la
from dolfinx.common import IndexMap
from petsc4py import PETSc

from sgemorley.arrays import Floats, Ints
from sgemorley.threads import require_safe_thread


@contextmanager
def errors_on_every_rank(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank what the block raises on any. The block must not communicate."""
    require_safe_thread(comm)
    try:
        yield
    except GeneratorExit:  # the block was abandoned, and is being collected as garbage
        raise
    except BaseException as error:  # an interrupt too, and those of UFL's that are no Exception
        comm.allgather(_portable(error))
        raise
    for error_elsewhere in comm.allgather(None):
        if error_elsewhere is not None:
            raise error_elsewhere


def _portable(error: BaseException) -> BaseException:
    """A built-in error of the same kind and with the same message, which any rank can unpickle."""
    if isinstance(error, SystemExit) and isinstance(error.code, int | None):
        return SystemExit(error.code)
    kind: Any = next(base for base in type(error).__mro__ if base.__module__ == "builtins")
    if issubclass(kind, UnicodeError):  # its constructor takes more than a message
        return ValueError(str(error))
    if issubclass(kind, BaseExceptionGroup):
        return RuntimeError(str(error))
    return kind(str(error))


def require_same(comm: MPI.Comm, value: Any, subject: str) -> None:
    """Raise ValueError on every rank unless all ranks have equal values."""
    if comm.size == 1:
        return
    with errors_on_every_rank(comm):
        try:
            own = pickle.dumps(value)
        except Exception as error:
            raise ValueError(
                f"{subject} cannot be compared between ranks: {error}. Pass plain values, such as "
                "numbers and names."
            ) from error
    first = comm.bcast(own)
    with errors_on_every_rank(comm):
        # NaN differs from itself, but its bytes do not.
        if first != own and pickle.loads(first) != value:
            raise ValueError(f"{subject} differ between ranks. Pass the same on every rank.")


def on_any_rank(comm: MPI.Comm, flags: Any) -> bool:
    """Whether any flag is set on any rank."""
    require_safe_thread(comm)
    return bool(comm.allreduce(bool(np.any(flags)), op=MPI.LOR))


def largest(comm: MPI.Comm, values: Any) -> float:
    """The maximum over all ranks, or -inf when no rank has a value."""
    require_safe_thread(comm)
    return float(comm.allreduce(np.max(values, initial=-np.inf), op=MPI.MAX))


def total(comm: MPI.Comm, values: Any) -> Floats:
    """The entrywise sum of an array over all ranks."""
    require_safe_thread(comm)
    result = np.array(values, dtype=np.float64, order="C")
    comm.Allreduce(MPI.IN_PLACE, result)
    return result


def count_before(comm: Any, count: int) -> int:
    """The sum of the lower ranks' counts, which is where this rank's global numbers start."""
    return int(comm.exscan(count) or 0)


def reject_at(comm: MPI.Comm, points: Floats, message: str) -> None:
    """Raise ValueError if any rank has a point, which takes the place of {where} in the message."""
    with errors_on_every_rank(comm):
        if len(points):
            raise ValueError(message.replace("{where}", format_point(points[0])))


def format_point(point: Floats) -> str:
    """A point or direction as it appears in messages."""
    return "(" + ", ".join(f"{value + 0.0:.6g}" for value in point) + ")"


def local_size(index_map: IndexMap) -> int:
    """The number of entries on this rank, ghosts included."""
    return int(index_map.size_local + index_map.num_ghosts)


def global_indices(index_map: IndexMap) -> Ints:
    """The global number of each entry on this rank, ghosts included."""
    return np.concatenate([np.arange(*index_map.local_range), index_map.ghosts])


def with_ghosts(index_map: IndexMap, values: Any) -> Floats:
    """Extend the owned rows of `values` by the ghost rows that their owners hold."""
    return _exchange(index_map, np.asarray(values)[: index_map.size_local], add=False)


def sum_into(index_map: IndexMap, rows: Ints, values: Any) -> Floats:
    """Add `values[k]` to row `rows[k]`, over all ranks. The result includes the ghost rows."""
    values = np.asarray(values, dtype=np.float64)
    sums = np.zeros((local_size(index_map), *values.shape[rows.ndim :]))
    np.add.at(sums, rows, values)
    return sum_shared(index_map, sums)


def largest_into(index_map: IndexMap, rows: Ints, values: Floats) -> Floats:
    """The largest of the values for each row, over all ranks. The result includes the ghosts."""
    ghosts = index_map.ghosts.astype(PETSc.IntType)
    size = (index_map.size_local, None)
    vector = PETSc.Vec().createGhost(ghosts, size, comm=lasting_comm(index_map.comm))
    with vector.localForm() as local:
        local.set(-np.finfo(float).max)
        np.maximum.at(local.array, rows, values)
    vector.ghostUpdate(PETSc.InsertMode.MAX, PETSc.ScatterMode.REVERSE)
    return with_ghosts(index_map, vector.array_r)


def sum_shared(index_map: IndexMap, values: Floats) -> Floats:
    """Add up the rows that several ranks hold, ghosts included."""
    return _exchange(index_map, values, add=True)


def _exchange(index_map: IndexMap, values: Floats, add: bool) -> Floats:
    vector = la.vector(index_map, int(np.prod(values.shape[1:])))
    vector.array[: values.size] = values.ravel()
    if add:
        vector.scatter_reverse(la.InsertMode.add)
    vector.scatter_forward()
    return vector.array.reshape(local_size(index_map), *values.shape[1:]).copy()


def repeat_entries(index_map: IndexMap, counts: Ints) -> tuple[IndexMap, Ints]:
    """Make a numbering with `counts[k]` consecutive entries in place of entry k.

    Returns:
        The new index map, and the local number of the first new entry of each old one.
    """
    counts = counts.astype(np.int64)
    owned = index_map.size_local
    first = np.cumsum(counts) - counts
    size = int(counts[:owned].sum())
    offset = count_before(index_map.comm, size)
    shift = with_ghosts(index_map, first + offset).astype(np.int64) - first
    ghosts = np.repeat(shift[owned:], counts[owned:]) + np.arange(size, counts.sum())
    owners = np.repeat(index_map.owners, counts[owned:]).astype(np.int32)
    return IndexMap(index_map.comm, size, ghosts, owners, 1), first


_lasting: list[MPI.Comm] = []


def lasting_comm(comm: MPI.Comm) -> MPI.Comm:
    """A communicator with the same ranks in the same order, which is shared and never freed.

    Each mesh has a communicator of its own, and PETSc's copy of that would be lost with the mesh.
    One rank always gets COMM_SELF, which means the same in a process that unpickles it.
    """
    if comm.size == 1:
        return MPI.COMM_SELF
    for known in _lasting:
        if _have_same_ranks(comm, known):
            return known
    _lasting.append(MPI.COMM_WORLD if _have_same_ranks(comm, MPI.COMM_WORLD) else comm.Dup())
    # PETSc frees its copy with the last object on it. Ranks collect garbage at different times, so
    # they may differ in that, and hang at the next object or at exit. So one reference is leaked.
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(PETSc.Comm(_lasting[-1]).duplicate()))
    return _lasting[-1]


def _have_same_ranks(first: MPI.Comm, second: MPI.Comm) -> bool:
    return MPI.Comm.Compare(first, second) in (MPI.IDENT, MPI.CONGRUENT)

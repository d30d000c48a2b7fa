"""What a sparse factorisation would cost, by MUMPS's analysis, and the memory that there is."""

import math
import os
import resource
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

from petsc4py import PETSc

# Where a container's limit, its use and the statistics stand, in versions 2 and 1 of cgroups.
_CGROUP_FILES = (
    ("", "memory.max", "memory.current", "inactive_file"),
    ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)


@dataclass(frozen=True)
class Cost:
    """Floating-point operations, entries of the factors and bytes of memory, over all ranks."""

    flops: float
    entries: float
    memory: float

    def widened(self, width: float, copies: int = 1) -> "Cost":
        """The cost with `width` unknowns in place of each one. LU makes two copies."""
        entries = copies * self.entries * width**2
        return Cost(copies * self.flops * width**3, entries, 14 * entries)  # with workspace


def factoring_cost(matrix: PETSc.Mat, kind: str = "cholesky") -> Cost:
    """MUMPS's estimate for a matrix, which is not factored."""
    pc = PETSc.PC().create(matrix.comm)
    pc.setOptionsPrefix("sgemorley_estimate_")
    pc.setOperators(matrix)
    pc.setType(kind)
    pc.setFactorSolverType("mumps")
    pc.setFactorSetUpSolverType()
    factor = pc.getFactorMatrix()
    # petsc4py cannot run the analysis alone. With one megabyte to work in, MUMPS stops after it.
    factor.setMumpsIcntl(23, 1)
    if PETSc.Sys.hasExternalPackage("metis"):
        factor.setMumpsIcntl(7, 5)
    pc.setUp()
    entries = factor.getMumpsInfog(20)  # negative numbers count millions
    cost = Cost(
        factor.getMumpsRinfog(1), max(entries, -1e6 * entries), 1e6 * factor.getMumpsInfog(17)
    )
    factor.destroy()
    pc.destroy()
    return cost


def available_memory(comm: MPI.Comm) -> float:
    """The bytes that the ranks may still take together, if each takes as much as the others."""
    names = comm.allgather(MPI.Get_processor_name())
    share = min(_free_on_this_host() / names.count(names[comm.rank]), _free_address_space())
    return float(comm.size * comm.allreduce(share, MPI.MIN))


def _free_on_this_host() -> float:
    free: float = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(OSError, KeyError):
        free = 1024 * _table(Path("/proc/meminfo"))["MemAvailable:"]
    groups = [Path("/")]
    with suppress(OSError):
        lines = Path("/proc/self/cgroup").read_text().splitlines()
        groups += [Path(line.split(":", 2)[2]) for line in lines]
    # A batch system sets its limit on a parent of the process's own group.
    for group in {*groups, *(parent for own in groups for parent in own.parents)}:
        for controller, limit, usage, cache in _CGROUP_FILES:
            folder = Path("/sys/fs/cgroup", controller, *group.parts[1:])
            with suppress(OSError, KeyError, ValueError):  # "max" is no limit
                used = int((folder / usage).read_text()) - _table(folder / "memory.stat")[cache]
                free = min(free, int((folder / limit).read_text()) - used)
    return free


def _free_address_space() -> float:
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit == resource.RLIM_INFINITY:
        return math.inf
    with suppress(OSError):
        limit -= int(Path("/proc/self/statm").read_text().split()[0]) * os.sysconf("SC_PAGE_SIZE")
    return limit


def _table(path: Path) -> dict[str, int]:
    rows = (line.split() for line in path.read_text().splitlines())
    return {row[0]: int(row[1]) for row in rows}

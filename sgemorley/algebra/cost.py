"""What a sparse factorisation would cost, by MUMPS's analysis, and the memory that there is."""

import math
import os
import resource
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

from petsc4py import PETSc

from sgemorley.algebra import ksp
from sgemorley.parallel import errors_on_every_rank

_OVERRIDE = "SGEMORLEY_FREE_GB"
_PREFIX = "sgemorley_estimate_"


class _Cgroups(NamedTuple):
    """The names under which one version of Linux's control groups reports on memory.

    Attributes:
        limits: Files with a limit. Above `memory.high`, the kernel slows a process to a crawl.
        reclaimable: The rows of `memory.stat` that count as used, but are given back on demand.
    """

    controller: str
    limits: tuple[str, ...]
    usage: str
    reclaimable: tuple[str, ...]


_CGROUP_VERSIONS = (
    _Cgroups(
        "",
        ("memory.max", "memory.high"),
        "memory.current",
        ("active_file", "inactive_file", "slab_reclaimable"),
    ),
    _Cgroups(
        "memory",
        ("memory.limit_in_bytes",),
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
)
# `ulimit -v` and `ulimit -d`, each with the row of /proc/self/status that it limits.
_PROCESS_LIMITS = {resource.RLIMIT_AS: "VmSize:", resource.RLIMIT_DATA: "VmData:"}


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


def factoring_cost(
    matrix: PETSc.Mat, kind: str = "cholesky", options: ksp.Options | None = None
) -> Cost:
    """MUMPS's estimate for a matrix, which is not factored.

    Args:
        matrix: What would be factored.
        kind: "cholesky" or "lu".
        options: The PETSc options of the factorisation. Those of MUMPS change its needs.
    """
    settings = {"mat_mumps_icntl_7": 5} if PETSc.Sys.hasExternalPackage("metis") else {}
    if options is not None:
        settings = {name: options[name] for name in options if name.startswith("mat_mumps_")}
    # petsc4py cannot run the analysis alone. With one megabyte to work in, MUMPS stops after it.
    settings["mat_mumps_icntl_23"] = 1
    pc = PETSc.PC().create(matrix.comm)
    pc.setOptionsPrefix(_PREFIX)
    pc.setOperators(matrix)
    pc.setType(kind)
    pc.setFactorSolverType("mumps")
    with ksp.options_set(_PREFIX, settings):
        pc.setUp()
    factor = pc.getFactorMatrix()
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
    with errors_on_every_rank(comm):
        stated = _stated_memory()
    sharers = names.count(names[comm.rank])
    if stated is None:
        share = min(free_on_host() / sharers, _free_in_process())
    else:
        share = stated / sharers
    return float(comm.size * comm.allreduce(share, MPI.MIN))


def free_on_host(root: Path = Path("/")) -> float:
    """The bytes that are free on this host and in this job, by Linux's files under `root`."""
    free: float = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(OSError, KeyError):
        free = 1024 * _table(root / "proc/meminfo")["MemAvailable:"]
    groups = [Path("/")]
    with suppress(OSError):
        lines = (root / "proc/self/cgroup").read_text().splitlines()
        groups += [Path(line.split(":", 2)[2]) for line in lines]
    # A batch system sets its limit on a parent of the process's own group.
    for group in {*groups, *(parent for own in groups for parent in own.parents)}:
        for version in _CGROUP_VERSIONS:
            folder = root.joinpath("sys/fs/cgroup", version.controller, *group.parts[1:])
            free = min(free, _free_in_group(folder, version))
    return max(free, 0)


def _stated_memory() -> float | None:
    """The free bytes on each host, if the user has stated them."""
    text = os.environ.get(_OVERRIDE, "")
    if not text:
        return None
    with suppress(ValueError):
        if float(text) > 0:
            return 1e9 * float(text)
    raise ValueError(f"{_OVERRIDE} must be a positive number of gigabytes, not {text!r}.")


def _free_in_group(folder: Path, version: _Cgroups) -> float:
    free = math.inf
    for name in version.limits:
        with suppress(OSError, ValueError):  # "max" is no limit
            limit = int((folder / name).read_text())
            statistics = _table(folder / "memory.stat")
            reclaimable = sum(statistics.get(row, 0) for row in version.reclaimable)
            free = min(free, limit - int((folder / version.usage).read_text()) + reclaimable)
    return free


def _free_in_process() -> float:
    free = math.inf
    for kind, row in _PROCESS_LIMITS.items():
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            with suppress(OSError, KeyError):
                limit -= 1024 * _table(Path("/proc/self/status"))[row]
            free = min(free, max(limit, 0))
    return free


def _table(path: Path) -> dict[str, int]:
    """The number on each line that has one, by the word before it."""
    rows = (line.split() for line in path.read_text(errors="replace").splitlines())
    return {row[0]: int(row[1]) for row in rows if len(row) > 1 and row[1].isdecimal()}

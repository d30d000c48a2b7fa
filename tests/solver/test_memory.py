"""The memory that is free, and the memory that a factorisation needs."""

import resource

from mpi4py import MPI

import pytest
from launch import python
from meshing import plane, unit_box

import sgemorley as sge
from sgemorley.algebra.cost import available_memory, free_on_host
from sgemorley.solver import driver

GB = 10**9
V2 = {
    "memory.current": 7 * GB,
    "memory.stat": f"anon {GB}\nactive_file {4 * GB}\ninactive_file {2 * GB}",
}
V1 = {
    "memory.limit_in_bytes": 8 * GB,
    "memory.usage_in_bytes": 7 * GB,
    "memory.stat": f"total_rss {GB}\ntotal_active_file {4 * GB}\ntotal_inactive_file {2 * GB}",
}


def cube():
    return sge.Problem(
        unit_box(3, 5), sge.Material(1, 1, 0.1), (0, 0, 1), [sge.Displacement(plane(0, 0))]
    )


@pytest.mark.parametrize(
    ("folder", "files", "free"),
    [
        ("job", {**V2, "memory.max": 8 * GB, "memory.high": "max"}, 7),
        ("job/step", {**V2, "memory.max": "max", "memory.high": 3 * GB}, 2),
        ("job", {**V2, "memory.max": "max", "memory.high": "max"}, 102.4),
        ("memory/job", V1, 7),
    ],
)
def test_a_job_may_take_its_limit_less_what_cannot_be_reclaimed(folder, files, free, tmp_path):
    texts = {f"sys/fs/cgroup/{folder}/{name}": text for name, text in files.items()}
    texts["proc/meminfo"] = "MemAvailable: 100000000 kB"
    texts["proc/self/cgroup"] = "0::/job/step"
    for name, text in texts.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert free_on_host(tmp_path) == pytest.approx(free * GB)


def test_the_limit_on_data_counts():
    program = f"""import resource, sgemorley
from mpi4py import MPI
from sgemorley.algebra.cost import available_memory
used = 1024 * int(open("/proc/self/status").read().split("VmData:")[1].split()[0])
resource.setrlimit({resource.RLIMIT_DATA}, (used + 10**8, used + 10**8))
print(round(available_memory(MPI.COMM_SELF) / 1e7))"""
    assert python("-c", program).split()[-1] == "10"


def test_the_user_can_state_the_free_memory(monkeypatch):
    monkeypatch.setenv("SGEMORLEY_FREE_GB", "5000")
    assert available_memory(MPI.COMM_SELF) == 5000 * GB
    monkeypatch.setenv("SGEMORLEY_FREE_GB", "0.001")
    with pytest.raises(sge.SolverError, match=r"0\.001 GB is free.*SGEMORLEY_FREE_GB"):
        cube().solve("direct")
    monkeypatch.setenv("SGEMORLEY_FREE_GB", "plenty")
    with pytest.raises(ValueError, match="must be a positive number of gigabytes"):
        cube().solve("direct")


@pytest.mark.parametrize("options", [{}, {"mat_mumps_icntl_14": 400}])
def test_the_estimate_is_that_of_the_factorisation_that_follows(options, monkeypatch):
    estimates = []
    monkeypatch.setattr(driver.Driver, "_memory_ratio", lambda _: 1)
    monkeypatch.setattr(driver, "_require_room", lambda _, cost: estimates.append(cost.memory))
    problem = cube()
    problem.solve("direct", options)
    factors = problem._driver._kept[2].inverses[""]._solver.getFactorMatrix()
    assert estimates == [pytest.approx(1e6 * factors.getMumpsInfog(17), rel=0.02)]

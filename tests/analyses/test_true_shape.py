"""Adaptive solves from bare meshes of curved parts, and peak stresses. Also run on two ranks."""

import numpy as np
import pytest
from curved import (
    EPOXY,
    GROOVED_BAR,
    circle,
    cut,
    discs,
    glass_in_rubber,
    grooved_bar,
    grooved_bar_peak,
    hollow_ball,
    hollow_ball_stress,
    meshed,
    outline,
    polar,
    twisted_ring,
    with_errors,
)
from marks import slow
from meshing import MESHES, plane
from parts import layered
from rings import Rings
from samples import write

import sgemorley as sge

BLOCK = outline([(0, 0), (10, 0), (10, 4), (0, 4)]) + "MeshSize{:} = 1;\n"
BLOCK += 'Physical Curve("base") = {1};\nPhysical Curve("top") = {3};\nPhysical Surface(9) = {1};\n'


def assert_honest(pairs):
    ratios = pairs[:, 0] / pairs[:, 1]
    assert len(ratios) > 1 and ((ratios > 0.7) & (ratios < 2.5)).all(), ratios


def test_a_held_ring(folder):
    make, exact = twisted_ring(1)
    solution, pairs = with_errors(
        make, exact.stress, meshed(folder, discs(1, 2), 0.3, scale=1e-6), 0.005
    )
    assert_honest(pairs)
    assert pairs[-1, 1] < 0.005
    assert solution.strain_energy.total == pytest.approx(exact.energy, rel=0.005)


def test_glass_in_rubber(folder):
    make, exact = glass_in_rubber()
    assert_honest(
        with_errors(make, exact.stress, meshed(folder, discs(1, 1.5, 2.5), 0.25, scale=1e-6), 0.02)[
            1
        ]
    )


def test_a_frictionless_pin(folder):
    a, law = 1e-6, sge.Material.from_young(*EPOXY, 0.3e-6)
    rim = sge.Displacement(circle(3 * a), lambda x: (1e-9 - 1e-3 * x[1], 1e-3 * x[0]))
    data = meshed(folder, discs(1, 3), 0.4, scale=a)

    def make(mesh, pin=sge.Sliding):
        return sge.Problem(mesh, law, bcs=[pin(circle(a)), rim])

    solution = sge.solve_adaptively(make, data, 0.005, goal="peak")
    exact = Rings([a, 3 * a], [law], 1, {"U": 0}, {"U": 1e-9, "V": 1e-9j})
    bonded = make(data, sge.Displacement).solve().reaction_moment(circle(a))
    assert abs(solution.reaction_moment(circle(a))) < 1e-6 * abs(bonded)
    assert -solution.reaction(circle(a))[0] == pytest.approx(2 * exact.energy / 1e-9, rel=0.002)
    assert solution.maximum().value == pytest.approx(2.42e6, rel=0.0075)


def shoulder(iota):
    bcs = [sge.Symmetry("axis"), sge.Symmetry("middle"), sge.Traction("end", (1, 0))]
    law = sge.Material.from_young(1, 0.3, iota)
    return lambda mesh: sge.Problem(mesh, law, bcs=bcs, plane_stress=True)


@pytest.mark.parametrize("iota", [slow(1e-3), slow(0.02), 0.2, 0])
def test_the_peak_at_a_fillet(iota):
    peak = sge.solve_adaptively(shoulder(iota), MESHES / "fillet.msh", 0.005, goal="peak").maximum()
    right = sge.solve_adaptively(
        shoulder(iota), MESHES / "fillet.geo", 0.002, goal="peak"
    ).maximum()
    assert peak.value == pytest.approx(right.value, rel=0.0075)
    if iota == 0:
        assert peak.value == pytest.approx(2.5, rel=0.01)
        assert np.hypot(*(peak.point - (6.2, 1.2))) == pytest.approx(0.2, abs=1e-7)


@pytest.mark.parametrize("iota", [1e-3, 0.05, 1])
def test_the_peak_at_a_hole(folder, iota):
    law, rim = sge.Material(1, 1.5, iota), {"U": 1, "V": 1j}
    bcs = [sge.Displacement(circle(4), polar(2, *rim.values()))]
    data = meshed(folder, discs(1, 4), 0.5)
    solution = sge.solve_adaptively(
        lambda mesh: sge.Problem(mesh, law, bcs=bcs), data, 0.02, goal="peak"
    )
    r, t = (
        grid.ravel() for grid in np.meshgrid(np.geomspace(1, 4, 60), np.linspace(0, np.pi / 2, 19))
    )
    (xx, xy), (_, yy) = (
        Rings([1, 4], [law], 2, {}, rim).stress(np.c_[r * np.cos(t), r * np.sin(t)]).T
    )
    mises = np.sqrt(0.75 * (xx - yy) ** 2 + 3 * xy**2 + (0.2 * (xx + yy)) ** 2)
    assert solution.maximum().value == pytest.approx(mises.max(), rel=0.03)


def test_an_elliptical_hole(folder):
    script = cut("Rectangle(1) = {0, 0, 0, 60, 60}", "Disk(2) = {0, 0, 0, 2, 1}")
    script += "MeshSize{:} = 10;\nMeshSize{ Point In BoundingBox{-1, -1, -1, 3, 3, 1} } = 0.25;\n"
    bcs = [sge.Symmetry(plane(0, 0)), sge.Symmetry(plane(1, 0)), sge.Traction(plane(1, 60), (0, 1))]

    def make(mesh):
        return sge.Problem(mesh, sge.Material(1, 1, 0), bcs=bcs, plane_stress=True)

    solution = sge.solve_adaptively(make, meshed(folder, script), 0.01, goal="peak")
    assert solution.maximum().value == pytest.approx(5, rel=0.015)  # Inglis


@pytest.mark.parametrize("tolerance", [0.07, slow(0.02)])
@pytest.mark.serial
def test_a_hollow_ball(tolerance):
    data = sge.read_mesh(MESHES / "shell.geo", parameters={"h": 0.5})
    del data.mesh._heritage
    solution, pairs = with_errors(hollow_ball, hollow_ball_stress, data, tolerance)
    assert_honest(pairs)
    rays = np.random.default_rng(0).uniform(size=(50, 3))
    mises = solution.von_mises_at(rays / np.linalg.norm(rays, axis=1, keepdims=True))
    assert mises.mean() == pytest.approx(12 / 7, rel=tolerance)


@pytest.mark.parametrize(("tolerance", "most"), [(0.02, 60_000), slow(0.01, 200_000)])
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.serial
def test_the_peak_in_a_hollow_ball(tolerance, most):
    data = sge.read_mesh(MESHES / "shell.geo", parameters={"h": 0.5})
    del data.mesh._heritage
    solution = sge.solve_adaptively(hollow_ball, data, tolerance, goal="peak", max_unknowns=most)
    assert solution.maximum().value == pytest.approx(12 / 7, rel=tolerance)


@pytest.mark.serial
def test_a_grooved_bar(folder):
    solution = sge.solve_adaptively(grooved_bar, meshed(folder, GROOVED_BAR), 0.02, goal="peak")
    assert solution.maximum().value == pytest.approx(grooved_bar_peak(folder), rel=0.02)


def test_an_infinite_peak_is_named(folder):
    data = meshed(folder, outline([(0, 0), (6, 0), (6, 1), (2, 1), (2, 2), (0, 2)]), 0.5)
    bcs = [sge.Symmetry(plane(0, 0)), sge.Symmetry(plane(1, 0)), sge.Traction(plane(0, 6), (1, 0))]

    def solve(law):
        return sge.solve_adaptively(
            lambda mesh: sge.Problem(mesh, law, bcs=bcs), data, 0.02, goal="peak"
        )

    for law in (sge.Material(1, 1, 0), sge.ModifiedCoupleStress(1, 1, 0.05)):
        with pytest.warns(UserWarning, match=r"peak stress is infinite at \(2, 1\)"):
            assert solve(law).info.unknowns < 20_000
    assert solve(sge.Material(1, 1, 0.003)).history[-1].estimate < 0.02
    with pytest.raises(ValueError, match="Unknown goal 'top'"):
        sge.solve_adaptively(print, data, goal="top")


def test_markers_keep_their_extent(folder):
    def patch(x):
        return (x[1] > 3.9) & (np.abs(x[0] - 1) < 1.001)  # it would creep down the side

    laws = {
        lambda x: x[0] + x[1] < 7: sge.Material(1, 1, 0),
        lambda x: x[0] + x[1] >= 7: sge.Material(2, 1, 0),
    }

    def make(data):
        return sge.Problem(data, laws, bcs=[sge.Displacement("base"), sge.Pressure(patch, 1)])

    def first_region(solution):
        geometry, owned = solution._domain.geometry, slice(solution._domain.geometry.num_owned)
        return geometry.comm.allreduce(geometry.volumes[owned] @ solution._body.regions[owned])

    path = write(folder / "block.geo", BLOCK)
    solution = sge.solve_adaptively(make, path, 0.015)
    assert len(solution.history) > 2
    assert solution.reaction() == pytest.approx([0, 2], abs=1e-8)
    assert first_region(solution) == pytest.approx(first_region(make(sge.read_mesh(path)).solve()))


def test_a_structured_script_is_refined(folder):
    path = write(
        folder / "grid.geo", BLOCK + "Transfinite Curve{:} = 4;\nTransfinite Surface{1};\n"
    )
    bcs = [sge.Displacement("base"), sge.Traction("top", (1, 0))]
    history = sge.solve_adaptively(
        lambda d: sge.Problem(d, sge.Material(1, 1, 0.3), bcs=bcs), path, 0.02
    ).history
    assert history[-1].estimate < 0.02 and len(history) < 6


def test_a_grossly_coarse_mesh_gives_a_warning(recwarn):
    msh, law = (
        layered([100e-6] * 2, [8, 8], [0, 1e-6], [1]),
        sge.Material.from_young(*EPOXY, 0, density=1200),
    )
    rim = [sge.Displacement(plane(k, at)) for k in (0, 1) for at in (0, 100e-6)]
    sge.Problem(msh, law, (0, 0, 1e6), rim).solve(check_resolution=False)
    assert not recwarn.list
    with pytest.warns(UserWarning, match="not resolved.*solve_adaptively"):
        sge.Problem(msh, law, (0, 0, 1e6), rim).solve()
    with pytest.warns(UserWarning, match="A mode is not resolved"):
        sge.natural_modes(msh, law, count=11)

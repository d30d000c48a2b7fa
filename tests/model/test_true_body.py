"""Stiffness, mass, loads and electrodes on the true shape. Also run on two ranks."""

import numpy as np
import pytest
import ufl
from cases import assert_solvers_agree, rates, relative
from closed_forms import Radial
from curved import (
    OCC,
    circle,
    core_and_coat,
    cut,
    cylinders,
    discs,
    meshed,
    polar,
    ring_mesh,
    stress_error,
)
from marks import slow
from meshing import MESHES, plane
from rings import Rings
from terms import one_length

import sgemorley as sge


def twisted(length, twist=1e-3):
    """Supports that twist a bar along z."""

    def turn(x):
        return twist * length * np.array([-x[1], x[0], 0 * x[2]])

    return [sge.Displacement(end(0, length)), sge.Displacement(end(length, length), turn)]


def end(z, length):
    return lambda x: np.abs(x[2] - z) < 1e-6 * length


def sphere(radius):
    return lambda x: np.isclose(np.linalg.norm(x, axis=0), radius)


def tube(folder, dim):
    """Two layers, between the radii 0.6, 1.1 and 1.6."""
    if dim == 2:
        return core_and_coat(meshed(folder, discs(0.6, 1.1, 1.6), 0.35, bare=False), 1.1)
    return core_and_coat(cylinders(folder, [0.6, 1.1, 1.6], 0.6, 0.5, hollow=True), 1.1)


@pytest.mark.parametrize("support", ["free", "held", "sliding", "mirrored"])
@pytest.mark.parametrize(("lmbda", "iota"), [(3, 0), (1e7, 0.3)])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_uniform_pressure_is_exact(folder, dim, lmbda, iota, support):
    """The two layers have one bulk modulus. The eigenstrain keeps a sliding wall in its place."""
    laws = {"core": sge.Material(1, lmbda, iota), "coat": sge.Material(4, lmbda - 6 / dim, iota)}
    strain = -1 / (dim * lmbda + 2)
    bcs = {
        "free": [sge.Free()],
        "held": [sge.Displacement(circle(1.6), lambda x: strain * x[:dim])],
        "sliding": [sge.Sliding(circle(1.6)), sge.Free()],
        "mirrored": [sge.Symmetry(plane(2, 0))] * (dim == 3) + [sge.Free()],
    }[support]
    swelling = -strain * np.diag([1, 1, dim - 2]) if support == "sliding" else None
    problem = sge.Problem(
        tube(folder, dim), laws, bcs=[*bcs, sge.Pressure(None, 1)], eigenstrain=swelling
    )
    stress = problem.solve("direct").stress.x.array.reshape(-1, dim, dim)
    assert np.abs(stress + np.eye(dim)).max() < 1e-9


@pytest.mark.parametrize("dim", [2, 3])
def test_a_rigid_turn_of_a_curved_wall_strains_nothing(folder, dim):
    laws = {"core": sge.Material(9, 1, 0.1), "coat": sge.Material(1, 1e4, 0.3)}
    data = tube(folder, dim)
    turn = 1e-3 * np.array([[0, -3, 2], [3, 0, -1], [-2, 1, 0]])[:dim, :dim]
    slope = ufl.as_matrix(turn) * ufl.FacetNormal(data.mesh)
    wall = sge.Clamped(circle(1.6), lambda x: turn @ x[:dim], slope)
    solution = sge.Problem(data, laws, bcs=[wall]).solve("direct", check_resolution=False)
    assert solution.maximum("stress").value < 1e-10


@pytest.mark.parametrize("dim", [2, 3])
def test_the_supports_carry_the_true_weight(folder, dim):
    laws = {"core": sge.Material(9, 1, 0.1), "coat": sge.Material(1, 300, 0.3)}
    problem = sge.Problem(tube(folder, dim), laws, np.ones(dim), [sge.Displacement(circle(1.6))])
    solution = problem.solve("direct")
    volume = np.pi * (1.6**2 - 0.6**2) * (0.6 if dim == 3 else 1)
    assert relative(solution.reaction(), -volume * np.ones(dim)) < 1e-3
    assert solution.external_work == pytest.approx(2 * solution.strain_energy.total, rel=1e-9)
    assert assert_solvers_agree(problem) < 150


@pytest.mark.parametrize("iota", [0.2, 0])
def test_a_loaded_ring_converges_at_second_order(folder, iota):
    law = sge.Material(1, 1.5, iota)
    exact = Rings([1, 2], [law], 2, {"tr": 1}, {"tt": 0.3j})
    bcs = [sge.Traction(circle(1), polar(2, 1, 0)), sge.Traction(circle(2), polar(2, 0, 0.3j))]
    solutions = [
        sge.Problem(ring_mesh([1, 2], 8 * n, n), law, bcs=[*bcs, sge.Free()]).solve()
        for n in (6, 12)
    ]
    errors = np.array([stress_error(solution, exact.stress) for solution in solutions])
    assert rates(errors)[0] > 1.8
    ratios = [solution.estimate().stress for solution in solutions] / errors
    assert ((ratios > 0.7) & (ratios < 3)).all(), ratios


@pytest.mark.parametrize("microns", [25, slow(10)])
def test_a_wire_from_a_step_file(microns):
    """Poisson's ratio is zero, so that the formulas for rods are exact."""
    wire = sge.read_mesh(MESHES / f"wire_{microns}.step", scale=1e-3)
    radius, length, mu, density = 1e-6 * microns, 100e-6, 46e9, 8960
    area = np.pi * radius**2
    foot, head = end(0, length), end(length, length)
    law = sge.Material(mu, 0, radius / 10, density=density)
    torque = sge.Problem(wire, law, bcs=twisted(length, 10)).solve().reaction_moment(head)[2]
    assert torque == pytest.approx(1.04 * mu * 10 * area * radius**2 / 2, rel=0.003)
    pulled = [sge.Displacement(foot), sge.Displacement(head, (0, 0, 1e-3 * length))]
    force = sge.Problem(wire, law, bcs=pulled).solve().reaction(head)[2]
    assert force == pytest.approx(2e-3 * mu * area, rel=0.003)
    loaded = sge.Problem(wire, law, bcs=[pulled[0], sge.Traction(head, (0, 0, 1e6))]).solve()
    assert loaded.reaction()[2] == pytest.approx(-1e6 * area, rel=0.003)
    assert loaded.displacement_at([0, 0, length])[0, 2] == pytest.approx(5e5 * length / mu, 0.003)
    classical = sge.Material(mu, 0, 0, density=density)
    frequencies = sge.natural_modes(wire, classical, pulled[:1], count=6).frequencies
    for modulus in (mu, 2 * mu):  # in torsion, and along the axis
        exact = np.sqrt(modulus / density) / (4 * length)
        assert np.abs(frequencies / exact - 1).min() < 0.003


@pytest.mark.parametrize("kind", ["term", "couple stress", "rubber", "dielectric"])
def test_each_kind_of_law_twists_the_true_wire(folder, kind):
    """The polygon of these wires is 6% too soft."""
    wire = cylinders(folder, [1], 1, 0.5)
    law, energy, factor = {
        "term": (sge.Material(1, 1, 0.1), one_length(1, 1, 0.1), 2 * 1.04),
        "couple stress": (sge.ModifiedCoupleStress(1, 1, 0.1), None, 1.06),
        "rubber": (sge.Material(1, 1e7, 0.1), None, 1.04),
        "dielectric": (sge.Dielectric(sge.Material(1, 1, 0.1), 1), None, 1.04),
    }[kind]
    solution = sge.Problem(wire, law, bcs=twisted(1), energy=energy).solve()
    torque = solution.reaction_moment(plane(2, 1))[2]
    assert torque == pytest.approx(1e-3 * factor * np.pi / 2, rel=0.004)


def test_a_graded_wire_converges_faster_than_its_polygon(folder):
    """A sliver has the moduli of its cell, which leaves an error of third order."""
    law = sge.Material(lambda x: 1 + x[0] ** 2 + x[1] ** 2, 1, 0)
    torques = [
        sge.Problem(cylinders(folder, [1], 0.5, h), law, bcs=twisted(0.5))
        .solve()
        .reaction_moment(plane(2, 0.5))[2]
        for h in (0.4, 0.2)
    ]
    errors = np.abs(np.array(torques) / (1e-3 * 5 / 3 * np.pi / 2) - 1)
    assert errors[0] < 0.005 and rates(errors)[0] > 2.3


def test_a_term_equals_the_law_on_a_curved_part(folder):
    data = meshed(folder, discs(1, 2), 0.4)
    bcs = [sge.Clamped(circle(1)), sge.Traction(circle(2), polar(2, 1, 0.5j))]
    whole = sge.Problem(data, sge.Material(2, 2, 0.3), bcs=bcs).solve()
    halves = sge.Problem(data, sge.Material(1, 1, 0.3), bcs=bcs, energy=one_length(1, 1, 0.3))
    assert relative(halves.solve().stress.x.array, whole.stress.x.array) < 1e-10


@pytest.mark.parametrize(("contrast", "iota"), [(10, 0), (0.1, 0.3)])
def test_a_coated_wire(folder, contrast, iota):
    data = core_and_coat(cylinders(folder, [0.6, 1], 0.6, 0.25), 0.6)
    laws = {"core": sge.Material(contrast, 1, iota), "coat": sge.Material(1, 1, iota)}
    exact = 1 + 4 * iota**2 + (contrast - 1) * (0.6**4 + 4 * (0.6 * iota) ** 2)
    torque = sge.Problem(data, laws, bcs=twisted(0.6)).solve().reaction_moment(plane(2, 0.6))[2]
    assert torque == pytest.approx(1e-3 * np.pi / 2 * exact, rel=0.002)


@pytest.mark.parametrize("contrast", [10, 0.1])
def test_the_stress_in_a_spherical_inclusion(folder, contrast):
    octant = "Sphere({}) = {{0, 0, 0, {}, 0, Pi/2, Pi/2}};\n"
    script = OCC + octant.format(1, 1) + octant.format(2, 1.6)
    script += "BooleanFragments{ Volume{:}; Delete; }{}\n"
    data = core_and_coat(meshed(folder, script, 0.25, bare=False), 1, dim=3)
    laws = {"core": sge.Material(contrast, contrast, 0), "coat": sge.Material(1, 1, 0)}
    exact = Radial(3, [0, 1, 1.6], list(laws.values()), outer_pressure=1e-3)
    bcs = [*(sge.Symmetry(plane(k, 0)) for k in range(3)), sge.Pressure(sphere(1.6), 1e-3)]
    solution = sge.Problem(data, laws, bcs=bcs).solve()
    work = -1e-3 * np.pi / 2 * 1.6**2 * exact.displacement(np.array([1.6]))[0]
    assert solution.external_work == pytest.approx(work, rel=0.001)
    inside = exact.hoop_stress(np.array([0.3]))[0] * np.eye(3)
    assert relative(solution.stress_at([0.2, 0.2, 0.2])[0], inside) < 0.002


@pytest.mark.parametrize(("lmbda", "iota"), [(1, 0), (1e6, 2)])
def test_a_bonded_bushing(folder, lmbda, iota):
    data = cylinders(folder, [1, 2], 0.5, 0.3, hollow=True)
    law = sge.Material(1, lmbda, iota)
    exact = Rings([1, 2], [sge.Material(1, 1, iota)], 0, {"U": 0, "V": 0}, {"tt": 1e-3})
    shear = sge.Traction(circle(2), lambda x: 5e-4 * np.array([-x[1], x[0], 0 * x[2]]))
    bcs = [sge.Displacement(circle(1)), sge.Symmetry(plane(2, 0)), sge.Symmetry(plane(2, 0.5))]
    solution = sge.Problem(data, law, bcs=[*bcs, shear]).solve()
    assert solution.strain_energy.total == pytest.approx(0.5 * exact.energy, rel=0.004)


def test_a_simply_supported_disc(folder):
    """Mindlin's plate. On the polygon this mesh deflects 12% too little."""
    bcs = [sge.Displacement(circle(1), components=2), sge.Pressure(plane(2, 0.1), 1e-7), sge.Free()]
    law = sge.Material.from_young(1, 0.3, 0)
    solution = sge.Problem(cylinders(folder, [1], 0.1, 0.3), law, bcs=bcs).solve()
    bending = 5.3 / 1.3 / 64 * 12 * 0.91 / 0.1**3
    shear = 2.6 / (4 * 5 / 6 * 0.1)
    deflection = -solution.displacement_at([0, 0, 0.05])[0, 2]
    assert deflection == pytest.approx(1e-7 * (bending + shear), rel=0.01)


def test_a_line_force_acts_on_the_true_rim(folder):
    script = OCC + "Cylinder(1) = {0, 0, 0, 0, 0, 1, 1};\nPhysical Volume(1) = {1};\n"
    script += 'Physical Curve("rim") = Curve In BoundingBox{-2, -2, 0.9, 2, 2, 1.1};\n'
    load = sge.LineForce("rim", lambda x: 1e-4 * np.array([-x[1], x[0], 1 + 0 * x[2]]))
    bcs = [sge.Displacement(plane(2, 0)), load]
    data = meshed(folder, script, 0.5, bare=False)
    solution = sge.Problem(data, sge.Material(1, 1, 0.5), bcs=bcs).solve()
    assert solution.reaction()[2] == pytest.approx(-2e-4 * np.pi, rel=5e-4)
    assert solution.reaction_moment()[2] == pytest.approx(-2e-4 * np.pi, rel=5e-4)


@pytest.mark.parametrize("layers", [1, 3])
def test_a_shell_thinner_than_its_sag_keeps_its_thickness(layers):
    law = sge.Material(1, 0, 0)
    bcs = [sge.Pressure(circle(1), 1e-6), sge.Free()]
    problem = sge.Problem(ring_mesh([1, 1.01], 24, layers, twist=0), law, bcs=bcs)
    exact = 2e-6 * np.pi * Radial(2, [1, 1.01], [law], 1e-6).displacement(np.ones(1))[0]
    assert problem.solve(check_resolution=False).external_work == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_capacitor_of_two_layers(folder, dim):
    elastic = sge.Material(1, 1, 0)
    laws = {"core": sge.Dielectric(elastic, 1), "coat": sge.Dielectric(elastic, 5)}
    inner = circle(0.6)
    data = tube(folder, dim)
    length = 0.6 if dim == 3 else 1
    exact = 2 * np.pi * length / (np.log(1.1 / 0.6) + np.log(1.6 / 1.1) / 5)
    ground = [sge.Electrode(circle(1.6), 0), sge.Free()]
    solution = sge.Problem(data, laws, bcs=[sge.Electrode(inner, 1), *ground]).solve()
    assert solution.charge(inner) == pytest.approx(exact, rel=0.01)
    charged = sge.Problem(data, laws, bcs=[sge.SurfaceCharge(inner, 1), *ground]).solve()
    charge = 2 * np.pi * 0.6 * length
    assert charged.charge(ground[0].where) == pytest.approx(-charge, rel=0.004)
    assert charged.strain_energy.electric == pytest.approx(charge**2 / (2 * exact), rel=0.01)


@pytest.mark.parametrize("analysis", ["homogenize", "bands"])
def test_a_cell_has_its_true_hole(folder, analysis):
    """The bulk modulus is Hashin's to within the porosity's fourth power."""
    script = cut("Rectangle(1) = {-0.5, -0.5, 0, 1, 1}", "Disk(2) = {0, 0, 0, 0.2}")
    script += "Transfinite Curve{:} = 13;\n"
    data = meshed(folder, script, 0.09, bare=False)
    law = sge.Material(1, 1, 0, density=1)
    porosity = np.pi * 0.04
    cell = sge.homogenize(data, law)
    assert cell.density == pytest.approx(1 - porosity, rel=1e-4)
    if analysis == "homogenize":
        bulk = (cell.C[0, 0, 0, 0] + cell.C[0, 0, 1, 1]) / 2
        assert bulk == pytest.approx(2 * (1 - porosity) / (1 + 2 * porosity), rel=0.002)
    else:
        bands = sge.bloch_bands(data, law, [[1e-3, 0]], count=2)
        speeds = 2 * np.pi * bands.frequencies[0] / 1e-3
        moduli = np.array([cell.C[0, 1, 0, 1], cell.C[0, 0, 0, 0]])
        assert relative(speeds, np.sqrt(moduli / cell.density)) < 1e-5


def test_describe_gives_the_sizes_that_loads_act_on():
    table = sge.describe(sge.read_mesh(MESHES / "wire_40.step", size=0.03))
    sizes = [
        float(line.split()[5]) for line in table.splitlines() if line.startswith(("solid", "face"))
    ]
    end_face = np.pi * 0.04**2
    assert sorted(sizes) == pytest.approx([0.1 * end_face, end_face, end_face, 0.008 * np.pi], 5e-4)


@pytest.mark.serial
def test_long_waves_in_a_cell_with_a_ball_have_its_moduli():
    """The waves have maps of their own, which must count the slivers and the bent ridges alike."""
    for filled in (0, 1):
        sizes = {"radius": 0.3, "h": 0.4, "filled": filled}
        data = sge.read_mesh(MESHES / "sphere_cell.geo", parameters=sizes)
        matrix, ball = (sge.Material(mu, 1, 0.05, density=mu) for mu in (1, 5))
        laws = {"matrix": matrix, "ball": ball} if filled else matrix
        cell = sge.homogenize(data, laws)
        bands = sge.bloch_bands(
            data, laws, [[1e-3, 0, 0]], count=3, solver="direct", check_resolution=False
        )
        speeds = np.sqrt(np.linalg.eigvalsh(cell.C[:, 0, :, 0]) / cell.density)
        assert relative(2 * np.pi * bands.frequencies[0] / 1e-3, speeds) < 1e-5


def test_the_estimate_sees_rubber_that_locks_in_a_thin_gap(folder):
    """The stress is smooth, but far too high. The closed form is that of a bonded bushing."""
    nu = 0.49999
    k = 3 - 4 * nu
    exact = 2 * np.pi * k * (k + 1) / (k**2 * np.log(1.03) - (1.03**2 - 1) / (1.03**2 + 1))
    law = sge.Material.from_young(2 * (1 + nu), nu, 0)
    bcs = [sge.Displacement(circle(1), (1e-9, 0)), sge.Displacement(circle(1.03))]
    problem = sge.Problem(meshed(folder, discs(1, 1.03), 0.15, bare=False), law, bcs=bcs)
    solution = problem.solve(check_resolution=False)
    error = abs(solution.reaction(circle(1))[0] / (1e-9 * exact) - 1)
    assert error > 0.05
    assert solution.estimate().stress > 0.5 * error / (1 + error)


@pytest.mark.filterwarnings("error::UserWarning")
def test_rubber_that_stands_under_its_weight_is_resolved(folder):
    law = sge.Material(1, 1e7, 0.05)
    problem = sge.Problem(meshed(folder, discs(1, 2), 0.25), law, (0, 1), [sge.Displacement(None)])
    solution = problem.solve()
    assert relative(solution.stress_at([0.3, 1.5])[0], -1.5 * np.eye(2)) < 0.01
    assert solution.estimate().stress < 0.02


@pytest.mark.filterwarnings("error::UserWarning")
def test_walls_that_leak_or_lock_get_a_warning(folder):
    data = cylinders(folder, [1], 1, 0.6)
    rubber, solid = sge.Material(1, 1e4, 0), sge.Material(1, 1, 0)
    held = sge.Displacement(circle(1), components=(0, 1))

    def make(law, wall):
        return sge.Problem(data, law, bcs=[sge.Displacement(plane(2, 0)), wall])

    make(solid, held)
    make(rubber, sge.Displacement(circle(1), components=2))
    make(rubber, sge.Foundation(circle(1), 1))
    make(solid, sge.Foundation(circle(1), 1e6, 1e6))
    with pytest.warns(UserWarning, match="volume then leaks"):
        make(rubber, held)
    for law, stiffness in ((rubber, 1e3), (solid, 1e6)):
        with pytest.warns(UserWarning, match="far stiffer than the body"):
            make(law, sge.Foundation(circle(1), stiffness))
    wall = [sge.Displacement(plane(2, 0)), sge.Sliding(circle(1)), sge.Pressure(plane(2, 1), 1)]
    settled = sge.Problem(data, rubber, bcs=wall).solve().displacement_at([0, 0, 1])
    assert settled[0, 2] == pytest.approx(-1 / (1e4 + 2), rel=0.01)

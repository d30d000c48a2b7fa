"""The force and moment across a plane, against statics and beam theory. Also run on two ranks."""

import pickle

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from cases import SCHEMES, quarter_tube, relative
from cells import cell
from closed_forms import Radial
from curved import OCC, circle, meshed, ring_mesh
from dielectrics import P
from meshing import box_arrays, distorted_box, from_arrays, plane, rotation, with_regions

import sgemorley as sge

COMM = MPI.COMM_WORLD
L, H, E = 40e-6, 1e-6, 1e9  # a beam in SI units. In 3D its section is H × H.
both_dimensions = pytest.mark.parametrize("dim", [2, 3])
young = sge.Material.from_young


def beam(dim, along=6, across=2, **options):
    counts, sizes = [along, across, 2][:dim], [L, H, H][:dim]
    return distorted_box(dim, counts, transform=lambda p: p * sizes, **options)


def vector(dim, *components):
    return np.array([*components, 0, 0][:dim], dtype=float)


def across(solution, x, sign=1):
    """The axial force, the shear force and the bending moment at x, per width."""
    dim = solution.u.ufl_shape[0]
    found = solution.section([x, H / 2, H / 2][:dim], vector(dim, sign))
    moment = found.moment if dim == 2 else found.moment[2]
    return np.array([*found.force[:2], moment / L]) / H ** (dim - 2)


def lower(x):
    return x[1] < H / 2


def graded(x):
    return E * (1 + 3 * x[1] / H)


LAWS = {
    "one length": {"material": young(E, 0.3, H / 2)},
    "classical": {"material": young(E, 0.3, 0)},
    "rubber": {"material": sge.Material(E, 1e7 * E, H / 10)},
    "couple stress": {"material": sge.ModifiedCoupleStress(E, E, H)},
    "layers": {"material": {lower: young(E, 0.49, H), lambda x: ~lower(x): young(50 * E, 0, 0)}},
    "graded": {"material": sge.Material(graded, E, H / 3)},
    "eigenstrain": {"material": young(E, 0.3, H), "eigenstrain": lambda x: 1e-4 * x[1] / H},
    "flexoelectric": {
        "material": sge.Dielectric(young(E, 0.3, H / 5), 1e-9, flexo=(5e-7, 2e-7, 1e-7)),
        "bcs": [sge.Electrode(plane(1, 0), 0), sge.Electrode(plane(1, H), 0.1)],
    },
    "surface": {
        "material": young(E, 0.3, H / 5),
        "bcs": [sge.SurfaceElasticity(plane(1, H), 100, 100, tension=0.1)],
    },
    "quartic": {
        "material": young(E, 0.3, H / 5),
        "energy": lambda f: 1e6 * E * ufl.inner(f.strain, f.strain) ** 2 * f.dx(),
    },
    **{name: {"material": young(E, 0.3, H / 2), "scheme": name} for name in SCHEMES[1:]},
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("law", LAWS)
@both_dimensions
def test_a_beam_on_two_supports(dim, law):
    """Both parts have a support, so the handbook's diagrams test the loads and the reactions."""
    q, weight, pull, force, a = 30.0, 20.0, 500.0, 7 * L, 0.6 * L
    bcs = [
        sge.Displacement(lambda x: plane(0, 0)(x) & plane(1, 0)(x)),
        sge.Displacement(lambda x: plane(0, L)(x) & plane(1, 0)(x), components=1),
        sge.Pressure(plane(1, H), lambda x: q * (x[0] / L) ** 2),
        sge.Traction(plane(0, L), vector(dim, pull)),
        sge.PointForce([a, H / 3, H / 2][:dim], vector(dim, 0, -force * H ** (dim - 2))),
    ]
    options = {**LAWS[law], "bcs": bcs + LAWS[law].get("bcs", [])}
    problem = sge.Problem(beam(dim), body_force=vector(dim, 0, -weight / H), **options)
    solution = problem.solve()
    right = q * L / 4 + weight * L / 2 + force * a / L + pull * H**2 / (2 * L)
    for x in L * np.array([0.03, 0.31, 0.5, 0.61, 0.97]):
        t = x / L
        shear = right - q * L * (1 - t**3) / 3 - weight * (L - x) - force * (x < a)
        moment = right * (L - x) - q * L**2 * (1 / 4 - t / 3 + t**4 / 12)
        moment -= weight * (L - x) ** 2 / 2 + force * max(a - x, 0)
        for sign in (1, -1):
            expected = sign * np.array([pull * H, shear, moment / L])
            assert across(solution, x, sign) == pytest.approx(expected, abs=1e-6 * right)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@both_dimensions
def test_the_end_faces_give_the_limit_from_inside(dim, solver):
    shear, couple = 100.0, 1e-3
    loads = [
        sge.Traction(plane(0, L), vector(dim, 0, shear)),
        sge.DoubleTraction(plane(0, L), vector(dim, 0, couple)),
    ]
    problem = sge.Problem(beam(dim), young(E, 0.3, H), bcs=[sge.Clamped(plane(0, 0)), *loads])
    solution = problem.solve(solver)
    for x in (0, -1e-7 * L, 1e-7 * L, L / 2, L - 1e-7 * L, L, L + 1e-7 * L):
        expected = H * np.array([0, shear, (shear * (L - x) + couple) / L])
        assert relative(across(solution, x), expected) < 1e-9
        assert relative(across(solution, x, -1), -expected) < 1e-9


def test_sigma_alone_carries_only_a_part_of_the_moment():
    """A beam has I = H³/12 + ι²H, so with ι² = H²/12 the double stress carries half."""
    bcs = [sge.Displacement(plane(0, 0)), sge.Traction(plane(0, L), (0, 100))]
    solution = sge.Problem(beam(2, 40, 4), young(E, 0, H / 12**0.5), bcs=bcs).solve()
    of_sigma = solution.stress_at([L / 2, 0])[0, 0, 0] * H**2 / 6
    assert solution.section((L / 2, H / 2), (1, 0)).moment == pytest.approx(2 * of_sigma, rel=0.01)


@both_dimensions
def test_a_slanted_plane_in_a_turned_body(dim):
    """The plane cuts the corner Σ xᵢ > d - s off a unit box. One face of that has a load."""
    turn, s, shift = rotation(dim), 0.83, 40.0

    def face(axis, value):
        return lambda x: np.isclose(turn[:, axis] @ (x[:dim] - shift), value, atol=1e-9)

    msh = distorted_box(dim, 3, transform=lambda p: p @ turn.T + shift)
    f, t = vector(dim, 1, -2, 3), vector(dim, 0.5, 0.2, -1)
    bcs = [sge.Clamped(face(0, 0)), sge.Traction(face(0, 1), turn @ t)]
    bcs.append(sge.LineForce(lambda x: face(0, 1)(x) & face(1, 1)(x), turn @ f))
    solution = sge.Problem(msh, sge.Material(1, 1, 0.2), turn @ f, bcs).solve()
    corner = np.ones(dim)
    point = corner - s * np.eye(dim)[0]
    parts = [
        (s**dim / (2 if dim == 2 else 6) * f, corner - s / (dim + 1)),
        (s ** (dim - 1) / (dim - 1) * t, corner - vector(dim, 0, s, s) / dim),
        (s ** (dim - 2) * f, corner - vector(dim, 0, 0, s / 2)),
    ]
    found = solution.section(turn @ point + shift, 1e-200 * turn @ corner)
    assert relative(found.force @ turn, sum(force for force, _ in parts)) < 1e-10
    padding = np.eye(dim, 3)
    moment = sum(np.cross((x - point) @ padding, force @ padding) for force, x in parts)
    assert relative(found.moment, moment[2] if dim == 2 else turn @ moment) < 1e-10


def test_a_load_in_the_plane_counts_to_the_front():
    bcs = [sge.Clamped(plane(0, 0)), sge.PointForce((L / 2, H / 2), (0, 1))]
    solution = sge.Problem(beam(2), young(E, 0.3, H), bcs=bcs).solve(check_resolution=False)
    assert across(solution, L / 2) == pytest.approx([0, 1, 0], abs=1e-9)
    assert across(solution, L / 2, -1) == pytest.approx([0, 0, 0], abs=1e-9)


def test_several_cuts_add_up_and_a_gap_is_a_miss():
    points, cells = box_arrays(2, 2)
    msh = from_arrays(
        np.vstack([points, np.add(points, (0, 2))]), np.vstack([cells, cells + len(points)])
    )
    bcs = [
        sge.Clamped(plane(0, 0)),
        sge.Traction(plane(0, 1), lambda x: (x[1] > 1.5, 1 + 0 * x[0])),
    ]
    solution = sge.Problem(msh, sge.Material(1, 1, 0.2), bcs=bcs).solve()
    found = solution.section((0.3, 0), (1, 0))
    assert [*found.force, found.moment] == pytest.approx([1, 2, 2 * 0.7 - 2.5])
    with pytest.raises(ValueError, match="misses the body"):
        solution.section((0, 1.5), (0, 1))


@pytest.mark.parametrize("cause", ["heat", "voltage", "surface"])
@both_dimensions
def test_a_bar_between_walls(dim, cause):
    """Only the stiffness fixes the force here. With ν = 0 the strain is uniform."""
    bcs = [sge.Symmetry(plane(0, 0)), *(sge.Symmetry(plane(i, 0)) for i in range(1, dim))]
    strain = 1e-3 * (cause == "surface")
    bcs.append(sge.Displacement(plane(0, L), strain * L, components=0))
    options = {"material": young(E, 0, H / 3)}
    if cause == "heat":
        options["eigenstrain"] = 1e-3
        force = -1e-3 * E * H
    elif cause == "voltage":
        options["material"] = sge.Dielectric(options["material"], 1e-8, piezo=P.piezo)
        bcs += [sge.Electrode(plane(1, 0), 0), sge.Electrode(plane(1, H), 0.01)]
        force = -4.4 * 0.01
    else:
        bcs += [sge.SurfaceElasticity(plane(1, y), 200, 0) for y in (0, H)]
        force = strain * (E * H + 2 * 400)
    solution = sge.Problem(beam(dim), bcs=bcs, **options).solve()
    for x in (0, 0.37 * L, L):
        assert across(solution, x) == pytest.approx([force, 0, 0], abs=1e-7 * abs(force))


@pytest.mark.parametrize("kind", ["Foundation", "springs in the cells"])
def test_a_beam_on_an_elastic_bed(kind):
    """Hetényi's long beam under an end force, which decays as exp(-βx)."""
    iota, beta = H / 4, 8 / L
    k = 4 * beta**4 * E * (H**3 / 12 + iota**2 * H)
    bcs = [sge.Traction(plane(0, 0), (0, 1 / H)), sge.Displacement(plane(0, L), components=0)]
    options = {"energy": lambda f: k / H * f.u[1] ** 2 / 2 * f.dx()}
    if kind == "Foundation":
        bcs, options = [*bcs, sge.Foundation(plane(1, 0), k)], {}
    solution = sge.Problem(beam(2, 60), young(E, 0, iota), bcs=bcs, **options).solve()
    t = np.linspace(0, 4, 14)
    _, shear, moment = np.array([across(solution, x) for x in t / beta]).T
    assert relative(shear, np.exp(-t) * (np.sin(t) - np.cos(t))) < 0.01
    assert relative(moment * L * beta, np.exp(-t) * np.sin(t)) < 0.01


@both_dimensions
def test_dead_loads_that_are_written_as_terms(dim):
    def work(f):
        rotation = (f.grad_u[1, 0] - f.grad_u[0, 1]) / 2
        in_cells = (2 / H * f.u[1] + 5 * L / H * rotation) * f.dx()
        return -in_cells - 3 * f.x[0] / L * f.u[1] * f.ds(plane(1, H))

    bcs = [sge.Clamped(plane(0, 0))]
    solution = sge.Problem(beam(dim), young(E, 0.3, H), bcs=bcs, energy=work).solve()
    for t in (0, 0.27, 0.9):
        shear = 2 * (1 - t) + 1.5 * (1 - t**2)
        moment = (1 - t) ** 2 + (1 - 1.5 * t + t**3 / 2) + 5 * (1 - t)
        assert relative(across(solution, t * L), L * np.array([0, shear, moment])) < 1e-9
    wall = solution.reaction_moment(about=[0, H / 2, H / 2][:dim])
    assert -np.ravel(wall)[-1] / H ** (dim - 2) == pytest.approx(7 * L**2)


def test_a_prestress_takes_its_part_of_the_moment():
    """Under a tension N, a cantilever has M = V sinh(k (L - x))/(k cosh kL), with k² = N/EI."""
    k, inertia = 2 / L, H**3 / 12 + H**3 / 4
    stress = k**2 * E * inertia / H
    bcs = [sge.Clamped(plane(0, 0)), sge.Traction(plane(0, L), (0, 1))]

    def tension(f):
        return stress / 2 * f.grad_u[1, 0] ** 2 * f.dx()

    solution = sge.Problem(beam(2, 40), young(E, 0, H / 2), bcs=bcs, energy=tension).solve()
    x = L * np.array([0, 0.21, 0.52, 0.83])
    moments = [across(solution, own)[2] * L for own in x]
    assert relative(moments, H * np.sinh(k * (L - x)) / (k * np.cosh(k * L))) < 0.01


@both_dimensions
def test_a_mode_has_the_moment_of_its_curvature(dim):
    iota, density, b = H / 2, 2000.0, 1.87510407
    material = young(E, 0, iota, density=density)
    mode = sge.natural_modes(beam(dim, 40), material, [sge.Displacement(plane(0, 0))], 2)[0]
    tip = mode.displacement_at([L, H / 2, H / 2][:dim])[0, 1]
    t = b * np.array([0, 0.13, 0.5, 0.77, 1])
    ratio = (np.cosh(b) + np.cos(b)) / (np.sinh(b) + np.sin(b))
    curvature = tip / 2 * (b / L) ** 2 * (np.cosh(t) + np.cos(t) - ratio * (np.sinh(t) + np.sin(t)))
    moments = [across(mode, x)[2] * L for x in t * L / b]
    assert relative(moments, E * (H**3 / 12 + iota**2 * H) * curvature) < 0.01


@pytest.mark.parametrize("bcs", [[sge.Clamped(plane(0, 0))], []], ids=["held", "free"])
@both_dimensions
def test_the_inertia_of_a_mode_balances_its_supports(dim, bcs):
    material = sge.Material(1, 1, 0.3, density=2, inertia_length=0.4)
    modes = sge.natural_modes(distorted_box(dim, 2), material, bcs, 8, check_resolution=False)
    for mode in modes:
        found = mode.section(np.zeros(dim), np.eye(dim)[0])
        assert found.force == pytest.approx(-mode.reaction(), abs=1e-5)
        assert found.moment == pytest.approx(-mode.reaction_moment(), abs=1e-5)
    assert np.abs(modes[7].section(np.full(dim, 0.3), np.eye(dim)[0] + 0.2).moment).max() > 0.01


def test_a_free_body_spreads_a_small_imbalance():
    bcs = [sge.Free(), sge.Traction(plane(0, 0), (-1000, 0)), sge.Traction(plane(0, L), (1001, 0))]
    solution = sge.Problem(beam(2), young(E, 0.3, H), bcs=bcs).solve()
    for sign in (1, -1):
        assert sign * across(solution, 0.3 * L, sign)[0] == pytest.approx(1000.3 * H, rel=1e-9)


@pytest.mark.parametrize("scheme", ["lifted", "consistent"])
@both_dimensions
def test_a_plane_through_a_support(dim, scheme):
    """A column between rollers under its own weight, whose walls push with λ/(λ + 2μ) of it."""
    bcs = [sge.Symmetry(plane(i, side)) for i in range(1, dim) for side in (0, 1)]
    bcs += [sge.Symmetry(plane(0, 0))]
    problem = sge.Problem(
        distorted_box(dim, 4), sge.Material(1, 2, 0), vector(dim, -1), bcs, scheme
    )
    solution = problem.solve()
    # The plane x + y = s cuts the floor and one wall. On it σ = (x - 1) diag(1, 1/2).
    for s in (0.37, 0.62, 0.9):
        found = solution.section(vector(dim, s), vector(dim, 1, 1))
        assert relative(found.force, (s**2 / 2 - s) * vector(dim, 1, 0.5)) < 0.005


def test_a_tube_has_the_boiler_formula_and_forces_at_the_ends_of_its_mirrors():
    material = sge.Material(1, 1.5, 0.3)
    solution = quarter_tube(32, material, "lifted").solve()
    assert relative(solution.section((0, 0), (-0.6, 0.8)).force, (-0.6, 0.8)) < 0.005
    # At the bore the mirror exerts the line force τ_θθr + τ_θrθ, so the section jumps by that.
    # It is a double stress at the surface, which converges at first order only.
    exact, radii = Radial(2, [1, 2], [material], 1), np.array([1, 1 + 1e-6])
    hoop, radial = exact.hoop_stress(radii), exact.radial_stress(radii)
    line_force = 0.3**2 * ((hoop[1] - hoop[0]) / 1e-6 + radial[0] - hoop[0])
    before, after = (solution.section((1 + x, 0), (1, -1)).force[1] for x in (-1e-3, 1e-3))
    assert before - after == pytest.approx(line_force, rel=0.1)


def wire():
    """A wire of radius H and length 2H, with 16 facets around it."""

    def disc(p):
        square = 2 * p[:, :2] - 1
        ring = np.abs(square).max(axis=1, keepdims=True)
        angle = np.pi / 4 * square[:, ::-1] / ring.clip(1e-9)
        on_side = np.abs(square) == ring
        xy = np.where(on_side, square * np.cos(angle), ring * np.sin(angle[:, ::-1]))
        return H * np.column_stack([xy, 2 * p[:, 2]])

    points, cells = box_arrays(3, (4, 4, 2), distortion=0)
    return from_arrays(disc(points), cells)


def test_a_round_wire_has_the_torque_and_the_force_of_its_true_shape():
    msh, area, axis, iota = wire(), np.pi * H**2, (0, 0, 1), H / 5
    x = ufl.SpatialCoordinate(msh)
    turn = 100 * ufl.as_vector([-x[1], x[0], 0])
    bcs = [sge.Clamped(plane(2, 0), 0, -turn), sge.Clamped(plane(2, 2 * H), 2 * H * turn, turn)]
    twisted = sge.Problem(msh, sge.Material(E, E, iota), bcs=bcs).solve()
    torque = 100 * E * area * (H**2 / 2 + 2 * iota**2)
    bcs = [sge.Displacement(plane(2, 0)), sge.Pressure(plane(2, 2 * H), -1e6)]
    pulled = sge.Problem(msh, sge.Material(E, E, iota), (0, 0, 1e6 / H), bcs).solve()
    for z in H * np.array([0, 0.63, 2]):
        assert twisted.section((0, 0, z), axis).moment[2] / torque == pytest.approx(1, rel=0.005)
        force = pulled.section((0, 0, z), axis).force[2]
        assert force / (1e6 * area) == pytest.approx(3 - z / H, rel=0.005)
    energy = 2 * H * area * twisted.mean("energy_density")
    assert energy / twisted.strain_energy.total == pytest.approx(1, rel=0.002)


@pytest.mark.parametrize(
    "support", [sge.Clamped, lambda where: sge.Foundation(where, E / H, E / H)]
)
def test_loads_and_inertia_on_a_curved_part_balance_its_supports(support):
    """With the supports on one side of each plane, the other side's loads make the section."""
    material = sge.Material(E, E, H / 5, density=1e3, inertia_length=H / 3)
    supports = [support(lambda x: circle(H)(x) & (x[2] < 1.1 * H))]
    loads = [
        sge.Traction(plane(2, 2 * H), lambda x: 1e6 / H * x[[1, 2, 0]]),
        sge.LineForce(
            lambda x: circle(H)(x) & plane(2, 2 * H)(x) & (x[0] > 0.75 * H),
            lambda x: x[[1, 1, 0]] / H,
        ),
        sge.DoubleTraction(plane(2, 2 * H), (1, 2, 3)),
    ]
    solution = sge.Problem(wire(), material, bcs=supports + loads).solve()
    found = solution.section((0, 0, 1.4 * H), (0, 0, 1))
    assert relative(found.force, -solution.reaction()) < 1e-8
    assert relative(found.moment, -solution.reaction_moment(about=(0, 0, 1.4 * H))) < 1e-8
    bcs = [support(plane(2, 0))]
    mode = sge.natural_modes(wire(), material, bcs, 1, check_resolution=False)[0]
    found = mode.section((0, 0, 0), (0, 0, 1))
    assert relative(found.force, -mode.reaction()) < 1e-6
    assert relative(found.moment, -mode.reaction_moment()) < 1e-6


@pytest.mark.filterwarnings("error:The section")
@pytest.mark.parametrize("sign", [1, -1])
def test_a_plane_that_grazes_a_ring_cuts_its_true_shape(sign):
    """The facets sag to 0.995 of the radius, and the planes are parallel to one of them."""
    msh = ring_mesh([1, 2], 32, 4, unit=H, twist=0)
    law = young(E, 0.3, 0)
    bcs = [sge.Free(), sge.Pressure(circle(H), 1e6)]
    inflated = sge.Problem(msh, law, bcs=bcs).solve(check_resolution=False)
    heavy = sge.Problem(msh, law, (0, 1e9), [sge.Displacement(circle(H))])
    heavy = heavy.solve(check_resolution=False)
    out = np.array([np.cos(np.pi / 32), np.sin(np.pi / 32)])
    for share in (0.85, 0.99, 0.997):
        half_chord = np.sqrt(1 - share**2)
        found = inflated.section(share * H * out, sign * out)
        assert relative(found.force, sign * 2e6 * H * half_chord * out) < 0.005
        found = heavy.section(2 * share * H * out, sign * out)
        area = 4 * H**2 * (np.arccos(share) - share * half_chord)
        assert relative(found.force, sign * vector(2, 0, 1e9 * area)) < 0.015
        arm = 2 / 3 * (2 * H * half_chord) ** 3 / area - 2 * share * H
        assert relative(found.moment, sign * 1e9 * area * arm * out[0]) < 0.02
    with pytest.raises(ValueError, match="misses the body"):
        heavy.section(2.002 * H * out, sign * out)


@pytest.mark.filterwarnings("error:The section")
def test_a_plane_cuts_a_true_cap_off_a_ball(folder):
    script = OCC + "Sphere(1) = {0, 0, 0, 1, 0, Pi / 2, Pi / 2};\n"
    data = meshed(folder, script, 0.25, bare=False)
    out = np.ones(3) / np.sqrt(3)
    law = sge.Material(1, 1, 0)
    base = sge.Displacement(plane(2, 0))
    heavy = sge.Problem(data, law, out, [base]).solve(check_resolution=False)
    suction = sge.Pressure(lambda x: np.isclose(np.linalg.norm(x, axis=0), 1), -1)
    pulled = sge.Problem(data, law, bcs=[base, suction]).solve(check_resolution=False)
    for depth in (0.15, 0.05, 0.015):
        point = (1 - depth) * out
        volume = np.pi * depth**2 * (1 - depth / 3)
        assert relative(heavy.section(point, out).force, volume * out) < 0.01
        area = np.pi * depth * (2 - depth)
        assert relative(pulled.section(point, out).force, area * out) < 0.01


def test_a_name_for_the_point_and_a_copy():
    data = with_regions(beam(2, comm=MPI.COMM_SELF), all=lambda x: x[0] > -1)
    solution = sge.Problem(data, young(E, 0.3, H), (0, 1e6), [sge.Clamped(plane(0, 0))]).solve()
    twin = pickle.loads(pickle.dumps(solution))
    found = twin.section(lambda x: plane(0, L / 2)(x) & plane(1, H)(x), (1, 0, 0))
    assert [*found.force, found.moment / L] == pytest.approx([0, L / 2, L / 8], abs=1e-15)


@pytest.mark.skipif(COMM.size == 1, reason="needs two ranks")
def test_a_rank_without_cells_or_with_another_plane():
    bcs = [sge.Clamped(plane(0, 0)), sge.Traction(plane(0, L), (0, 1))]
    solution = sge.Problem(beam(2, idle_rank=0), young(E, 0.3, H), (0, 1 / L), bcs).solve()
    assert relative(across(solution, 0.4 * L), H * np.array([0, 1.6, 0.78])) < 1e-9
    with pytest.raises(ValueError, match="normals differ"):
        solution.section((L / 2, 0), (1, COMM.rank))


def test_bad_planes():
    solution = sge.Problem(beam(2), young(E, 0.3, H), bcs=[sge.Clamped(plane(0, 0))]).solve()
    for point, normal in (((20, 0), (1, 0)), ((L, H), (1, 1)), ((1.001 * L, 0), (-1, 0))):
        with pytest.raises(ValueError, match="misses the body"):
            solution.section(point, normal)
    for normal in ((0, 0), (1, 0, 1), "x", None, (np.nan, 1), 1, [(1, 0), (0, 1)]):
        with pytest.raises(ValueError, match="normal must be 2 finite numbers"):
            solution.section((0, 0), normal)
    with pytest.raises(ValueError, match="one point"):
        solution.section([(0, 0), (L, 0)], (1, 0))


def test_a_periodic_cell_is_refused():
    bcs = [sge.Periodic((1, 0), (0, 1), strain=np.diag([0.01, 0]))]
    solution = sge.Problem(distorted_box(2, 2), sge.Material(1, 1, 0.2), bcs=bcs).solve()
    with pytest.raises(ValueError, match="section is not for a problem with Periodic"):
        solution.section((0.5, 0.5), (1, 0))


def test_the_mean_stress_of_a_porous_cell_is_that_of_its_solid_share():
    """The cell's stress does the work ½ σ : ε on the mean strain."""
    porous = cell(2, 8, keep=lambda x: np.abs(x - 0.5).max(axis=0) > 0.25)
    bcs = [sge.Periodic((1, 0), (0, 1), strain=np.diag([0.01, 0]))]
    solution = sge.Problem(porous, sge.Material(1, 1, 0.1), bcs=bcs).solve(check_resolution=False)
    of_cell = 0.75 * solution.mean("stress")[0, 0]
    assert 0.01 * of_cell / 2 == pytest.approx(solution.strain_energy.total, rel=0.02)

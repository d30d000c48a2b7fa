"""Models that drop a coupling or rest on an arbitrary choice. Also run on two ranks."""

import re
import warnings
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
from cells import cell
from dolfinx import mesh
from meshing import distorted_box, plane, rotation, with_regions
from samples import COMM

import sgemorley as sge

SOLID = sge.Material.from_young(1, 0.3, 0, density=1)
CUBIC = sge.Anisotropic(np.diag([1.0] * 3 + [2] * 3) + np.pad(np.ones((3, 3)), (0, 3)))
Z_TO_X = [[0, 0, 1], [0, 1, 0], [-1, 0, 0]]
Z_TO_Y = [[1, 0, 0], [0, 0, 1], [0, -1, 0]]
ABOUT_X = [[1, 0, 0], [0, 0.8, 0.6], [0, -0.6, 0.8]]
BOTTOM = plane(1, 0)
TOP = plane(1, 1)
HELD = sge.Displacement(BOTTOM)


@contextmanager
def no_warning(pattern):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    assert not [str(w.message) for w in caught if re.search(pattern, str(w.message))]


def ceramic(turn):
    """A piezoelectric whose other tensors are isotropic, with its poling turned from z."""
    e = np.zeros((3, 6))
    e[2, :3] = -0.2, -0.2, 0.7
    e[0, 4] = e[1, 3] = 0.5
    return sge.Dielectric(SOLID, 1, piezo=e).rotated(turn)


def with_one_odd_tensor(name, turn):
    """A material that is isotropic but for one tensor, which is turned."""
    gradient = sge.Material(1, 1, 0.1)
    if name == "C":
        return CUBIC.rotated(turn)
    if name == "D":
        D = replace(CUBIC, iota=0.1).rotated(turn).tensors().gradient
        return sge.Anisotropic(gradient.tensors().whole()[0], D)
    if name == "permittivity":
        return sge.Dielectric(gradient, np.diag([1, 2, 3])).rotated(turn)
    if name == "flexo":
        return sge.Dielectric(gradient, 1, flexo=(0.1, 0, 0)).rotated(turn)
    return ceramic(Z_TO_Y).rotated(turn)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("name", ["C", "D", "permittivity", "piezo", "flexo"])
def test_a_mirror_is_checked_against_every_tensor(name, dim):
    turn = np.eye(3)
    turn[:dim, :dim] = rotation(dim)
    upright = distorted_box(dim, 2)
    tilted = distorted_box(dim, 2, transform=lambda p: p @ rotation(dim).T)
    tilted_side = sge.Symmetry(lambda x: abs(turn[:, 0] @ x) < 1e-9)
    law = with_one_odd_tensor(name, turn)
    with no_warning("mirror"):
        sge.Problem(tilted, law, bcs=[tilted_side, sge.Free()])
    with pytest.warns(match=f"no mirror plane of the crystal: it changes the tensor {name}\\."):
        sge.Problem(upright, law, bcs=[sge.Symmetry(plane(0, 0)), sge.Free()])


def test_a_mirror_that_reverses_the_poling_needs_an_electrode():
    def problem(low, *bcs):
        corners = [(low, 0), (1, 1)]
        msh = mesh.create_rectangle(
            COMM, corners, (8 - 8 * low, 8), diagonal=mesh.DiagonalType.crossed
        )
        bcs = [HELD, sge.Electrode(plane(0, 1), 1), *bcs]
        return sge.Problem(msh, ceramic(Z_TO_X), bcs=bcs)

    mirror = sge.Symmetry(plane(0, 0))
    with pytest.warns(match="no mirror plane.*an Electrode there also serves"):
        problem(0, mirror)
    with no_warning("mirror"):
        half = problem(0, mirror, sge.Electrode(plane(0, 0))).solve()
    whole = problem(-1, sge.Electrode(plane(0, -1), -1)).solve()
    assert half.displacement_at([1, 1]) == pytest.approx(whole.displacement_at([1, 1]), rel=2e-3)


@pytest.mark.parametrize("name", ["C", "D", "piezo", "flexo"])
def test_a_plane_model_is_checked_against_every_tensor(name):
    with no_warning("along z"):
        sge.Problem(cell(2, 2), with_one_odd_tensor(name, rotation(2)), bcs=[HELD])
        sge.Problem(cell(3, 1), with_one_odd_tensor(name, ABOUT_X), bcs=[HELD])
    laws = {lambda x: x[0] < 0.5: SOLID, lambda x: x[0] > 0.5: with_one_odd_tensor(name, ABOUT_X)}
    with pytest.warns(match=f"displacement along z, through the tensor {name}\\."):
        sge.Problem(cell(2, 2), laws, bcs=[HELD])


def test_what_a_plane_model_gets_right_has_no_warning():
    """D_z and a plate's shear strains are free to follow, and move nothing in the plane."""
    with no_warning("along z"):
        sge.Problem(cell(2, 2), with_one_odd_tensor("permittivity", ABOUT_X), bcs=[HELD])
        sge.Problem(cell(2, 2), CUBIC.rotated(ABOUT_X), bcs=[HELD], plane_stress=True)


def stack(*electrodes):
    """Two ceramic layers with a metal between them."""
    data = with_regions(
        cell(2, 4), shim=lambda x: abs(x[1] - 0.5) < 0.25, rest=lambda x: abs(x[1] - 0.5) > 0.25
    )
    return sge.Problem(data, {"shim": SOLID, "rest": ceramic(Z_TO_Y)}, bcs=[HELD, *electrodes])


def test_electrodes_that_no_field_joins():
    ground = sge.Electrode(BOTTOM)
    with pytest.warns(match="FloatingElectrode has an arbitrary zero.*metal"):
        stack(ground, sge.FloatingElectrode(TOP))
    with pytest.warns(match="FloatingElectrode has an arbitrary zero"):
        stack(sge.FloatingElectrode(TOP))
    with pytest.warns(match="No dielectric joins Electrode to another electrode.*metal"):
        stack(ground, sge.Electrode(TOP, 1))
    with no_warning("joins"):
        stack()
        stack(ground)
        stack(ground, sge.FloatingElectrode(TOP), sge.FloatingElectrode("shim"))
        stack(sge.Electrode("shim"), sge.FloatingElectrode(TOP))
        stack(sge.FloatingElectrode(plane(1, 0.75)), sge.FloatingElectrode(TOP))
        stack(ground, *(sge.Electrode(plane(1, y), y) for y in (0.25, 0.75, 1)))


def charged(msh, where):
    bcs = [sge.Free(), sge.SurfaceCharge(where, 1), sge.Electrode(TOP)]
    return sge.Problem(msh, sge.Dielectric(SOLID, 1), bcs=bcs)


def corner(at, sign):
    """The marker of two half planes, which leave the line x = y = `at` towards +x and ±y."""

    def marker(x):
        a = x[0] - at[0]
        b = sign * (x[1] - at[1])
        return (abs(np.minimum(a, b)) < 1e-9) & (np.maximum(a, b) < 0.25 + 1e-9)

    return marker


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(("at", "sign"), [((0, 0), 1), ((0.25, 0.5), -1), ((0.5, 0.25), 1)])
def test_a_charge_around_a_corner_takes_no_shortcut(dim, at, sign):
    boxes = [cell(dim, 4)]
    if dim == 2:
        boxes.append(mesh.create_unit_square(COMM, 8, 8, diagonal=mesh.DiagonalType.left))
    for msh in boxes:
        solution = charged(msh, corner(at, sign)).solve(check_resolution=False)
        assert solution.charge(TOP) == pytest.approx(-0.5)


def test_a_marker_of_two_faces_that_spans_facets_of_a_third():
    slab = distorted_box(3, (3, 3, 1))
    faces = [plane(2, 0), plane(2, 1)]
    with pytest.warns(match="also selects facets of other faces.*adds 200% to its area"):
        sge.Problem(slab, SOLID, bcs=[sge.Symmetry(lambda x: faces[0](x) | faces[1](x))])
    with no_warning("other faces"):
        sge.Problem(slab, SOLID, bcs=[*map(sge.Symmetry, faces), sge.Free()])


@pytest.mark.filterwarnings("ignore:solve_adaptively stopped")
@pytest.mark.parametrize("at", [(0, 0), (0.5, 0.25)])
def test_refinement_brings_no_shortcut_back(at):
    msh = mesh.create_unit_square(COMM, 8, 8, diagonal=mesh.DiagonalType.left)
    solution = sge.solve_adaptively(lambda m: charged(m, corner(at, 1)), msh, max_unknowns=4000)
    assert len(solution.history) > 1
    assert solution.charge(TOP) == pytest.approx(-0.5)


def quarter_ring(p):
    turn = np.pi / 2 * p[:, 1]
    return (1 + p[:, :1]) * np.column_stack([np.cos(turn), np.sin(turn)])


def at_radius(radius, tolerance=1e-9):
    return lambda x: abs(np.hypot(x[0], x[1]) - radius) < tolerance


@pytest.mark.parametrize("tolerance", [1e-9, 2e-3])
def test_a_curved_sheet_keeps_all_its_facets(tolerance):
    """The wider tolerance takes in the centres of the shorter facets only."""
    msh = distorted_box(2, (4, 16), transform=quarter_ring)
    bcs = [sge.Free(), sge.SurfaceCharge(at_radius(1.5, tolerance), 1), sge.Electrode(at_radius(2))]
    solution = sge.Problem(msh, sge.Dielectric(SOLID, 1), bcs=bcs).solve()
    assert solution.charge(at_radius(2)) == pytest.approx(-1.5 * np.pi / 2, rel=1e-3)


def test_the_marker_of_a_hollow_metal_keeps_its_surface():
    def metal(x):
        return np.hypot(x[0], x[1]) > 1.5 - 1e-9

    msh = distorted_box(2, (4, 16), transform=quarter_ring)
    laws = {metal: SOLID, lambda x: ~metal(x): sge.Dielectric(SOLID, 1)}
    bcs = [sge.Free(), sge.Electrode(at_radius(1)), sge.Electrode(metal, 1)]
    solution = sge.Problem(msh, laws, bcs=bcs).solve()
    assert solution.charge(metal) == pytest.approx(np.pi / 2 / np.log(1.5), rel=2e-3)


def test_a_charge_all_around_cells_gets_a_warning():
    with pytest.warns(match="holds all around some cells"):
        charged(cell(2, 4), lambda x: x[1] < 0.25 + 1e-9)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    "make",
    [
        lambda where: sge.Pressure(where, 1),
        lambda where: sge.SurfaceCharge(where, 1),
        sge.Displacement,
        sge.Sliding,
        sge.Electrode,
    ],
)
def test_a_border_inside_facets(make, dim):
    def problem(width):
        patch = make(lambda x: TOP(x) & (x[0] < width))
        bcs = [HELD, sge.Electrode(BOTTOM), patch]
        return sge.Problem(cell(dim, 4), sge.Dielectric(SOLID, 1), bcs=bcs)

    with no_warning("border"):
        problem(0.26)
    with pytest.warns(match=r"border inside facets.*about 3[6-9]% of the marked boundary"):
        problem(0.4)


def test_a_border_inside_curved_facets():
    def problem(degrees):
        def arc(x):
            return at_radius(1, 1e-6)(x) & (np.degrees(np.arctan2(x[1], x[0])) < degrees)

        msh = mesh.create_unit_square(COMM, 2, 6)
        msh.geometry.x[:, :2] = quarter_ring(msh.geometry.x)
        return sge.Problem(msh, SOLID, bcs=[sge.Displacement(at_radius(2)), sge.Pressure(arc, 1)])

    with no_warning("border"):
        problem(31)
    with pytest.warns(match="border inside facets"):
        problem(44)


def bend(supports, sag, dim=2, slenderness=100):
    """Solve a steel beam of unit thickness under the weight that makes it sag so far."""
    size = np.array([slenderness, 1, 1][:dim])
    msh = distorted_box(dim, (30, 2, 1)[:dim], transform=lambda p: p * size)
    problem = sge.Problem(msh, sge.Material.from_young(2e11, 0.3, 0), bcs=supports)
    down = -np.eye(dim)[1]
    unit = problem.solve(body_force=down, check_resolution=False).maximum("displacement").value
    return problem.solve(body_force=down * sag / unit)


LEFT = sge.Displacement(plane(0, 0))
RIGHT = sge.Displacement(plane(0, 100))


@pytest.mark.parametrize("dim", [2, 3])
def test_a_bridge_that_would_be_stretched(dim):
    """Von Kármán's theory makes it stiffer by 0.72 times the square of its sag in thicknesses."""
    for sag in (0.5, 5):
        with pytest.warns(match="rotations are too large.*stretched between its supports"):
            bend([LEFT, RIGHT], sag, dim)
    with pytest.warns(match="stretched between its supports"):
        bend([LEFT, sge.Symmetry(plane(0, 100))], 5, dim)
    with no_warning("rotations"):
        bend([LEFT, RIGHT], 0.3, dim)
        bend([LEFT, sge.Displacement(plane(0, 100), components=1)], 5, dim)


def test_a_cantilever_may_turn_further_than_a_bridge():
    with no_warning("rotations"):
        bend([LEFT], 15)
    with pytest.warns(match="rotations are too large.*turns by 0.5"):
        bend([LEFT], 50)


def test_an_endless_strip_that_would_be_stretched():
    msh = cell(2, (32, 2), lattice=np.diag([100, 1]))
    problem = sge.Problem(msh, SOLID, bcs=[sge.Periodic((100, 0))])
    with pytest.warns(match="stretched"):
        problem.solve(body_force=lambda x: (0, 3e-6 * np.cos(2 * np.pi * x[0] / 100)))


def test_a_unit_load_and_a_rigid_motion_have_no_large_rotations():
    msh = distorted_box(2, (20, 2), transform=lambda p: p * (10, 1))
    ends = [LEFT, sge.Displacement(plane(0, 10))]
    turned = sge.Displacement(None, lambda x: (-0.01 * x[1], 0.01 * x[0]))
    with no_warning("rotations"):
        sge.Problem(msh, SOLID, (0, -1), ends).solve()
        sge.Problem(msh, SOLID, (0, -1), [LEFT]).solve()
        sge.Problem(msh, SOLID, bcs=[turned]).solve()


@pytest.mark.parametrize("flag", ["plane_stress", "curved"])
def test_a_text_is_no_flag(flag):
    msh = cell(2, 2)
    for task in (
        lambda **flags: sge.Problem(msh, SOLID, bcs=[HELD], **flags),
        lambda **flags: sge.natural_modes(msh, SOLID, [HELD], 1, **flags),
        lambda **flags: sge.homogenize(msh, SOLID, **flags),
        lambda **flags: sge.bloch_bands(msh, SOLID, [(1, 0)], 1, **flags),
    ):
        with pytest.raises(ValueError, match=f"{flag} cannot be the text 'False'"):
            task(**{flag: "False"})
    for value in (1, 0, None, np.True_, "True"):
        sge.Problem(msh, SOLID, bcs=[HELD], **{flag: value})


def test_a_text_is_no_flag_of_a_scheme_or_a_solve():
    with pytest.raises(ValueError, match="conserve_volume cannot be the text"):
        sge.Problem(cell(2, 2), SOLID, bcs=[HELD], scheme="stabilized", conserve_volume="no")
    with pytest.raises(ValueError, match="check_resolution cannot be the text"):
        sge.Problem(cell(2, 2), SOLID, bcs=[HELD]).solve(check_resolution="False")


def test_a_text_is_no_flag_of_the_bands_or_of_a_result():
    msh = cell(2, 2)
    with pytest.raises(ValueError, match="check_resolution cannot be the text"):
        sge.bloch_bands(msh, SOLID, [(1, 0)], 1, check_resolution="False")
    solution = sge.Problem(msh, SOLID, bcs=[HELD]).solve()
    for values_at in (solution.strain_at, solution.stress_at):
        with pytest.raises(ValueError, match="full cannot be the text"):
            values_at([(0.5, 0.5)], full="False")
    with pytest.raises(ValueError, match="edges cannot be the text"):
        solution.plot(edges="no")


@pytest.mark.parametrize("kind", [sge.Foundation, sge.SurfaceElasticity])
def test_a_boundary_energy_whose_marker_ends_inside_a_facet_is_warned_of(kind):
    def make(end):
        term = kind(lambda x: np.isclose(x[1], 1) & (x[0] < end), 1, 1)
        return sge.Problem(cell(2, 2), SOLID, bcs=[HELD, term])

    with pytest.warns(UserWarning, match=f"marker of {kind.__name__} has its border inside"):
        make(0.9)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        make(0.501)


@pytest.mark.filterwarnings("ignore:PointForce acts where")
def test_the_limit_of_an_adaptive_solve_names_point_loads_only_if_there_are_some():
    def solve(load):
        def make(msh):
            return sge.Problem(msh, SOLID, bcs=[HELD, load])

        sge.solve_adaptively(make, cell(2, 2), 1e-6, max_unknowns=100)

    with pytest.warns(match=r"Raise max_unknowns or the tolerance\.$"):
        solve(sge.Pressure(TOP, 1))
    with pytest.warns(match="A point load or a pin"):
        solve(sge.PointForce((0.5, 1), (0, 1)))

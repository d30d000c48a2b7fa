"""The conditions Periodic and Free. Also run on two ranks."""

import copy

import numpy as np
import pytest
from cases import relative
from cells import A, block, cell, phases, stiffness, with_hole
from dolfinx import mesh
from meshing import distorted_box, plane
from samples import COMM

import sgemorley as sge

pytestmark = pytest.mark.filterwarnings("ignore:.*(not resolved|much smaller than)")
SKEW = {
    2: np.array([[1, 0.2], [0.4, 0.8]]),
    3: np.array([[1, 0.2, 0], [0.4, 0.8, 0.1], [0, 0.3, 1]]),
}
STRAIN = np.array([[1, 0.3, 0.2], [0.3, -0.5, 0.1], [0.2, 0.1, 0.4]]) * 1e-3
PHASES = {
    "classical": (sge.Material(10, 5, 0), A),
    "gradient": (sge.Material(10, 5, 0.1), sge.Material(1, 1.5, 0.2)),
    "rubber": (sge.Material(10, 5, 0.1), sge.Material(1, 1e7, 0.2)),
    "all rubber": (sge.Material(10, 1e4, 0.1), sge.Material(1, 1e5, 0)),
    "other laws": (
        sge.ModifiedCoupleStress(3, 1, 0.3),
        sge.ModifiedStrainGradient(1, 1, [0.2] * 3),
    ),
}


@pytest.mark.parametrize("laws", PHASES)
@pytest.mark.parametrize(("dim", "n"), [(2, 8), (3, (2, 4, 2))])
def test_a_cell_and_its_repetition_agree(dim, n, laws):
    lattice, strain, copies = SKEW[dim], STRAIN[:dim, :dim], np.array([2, 2, 1][:dim])
    inverse = np.pad(np.linalg.inv(lattice), (0, 3 - dim))
    materials = phases(lambda x: block(inverse.T @ x), *PHASES[laws])
    one, many = (
        sge.Problem(
            cell(dim, n, count, lattice),
            materials,
            bcs=[sge.Periodic(*(lattice.T * count).T, strain=strain)],
        ).solve(solver)
        for count, solver in ((1, "direct"), (copies, "iterative"))
    )
    points = np.random.default_rng(0).uniform(size=(20, dim)) @ lattice
    step = lattice[0] + lattice[1]
    assert relative(many.stress_at(points + step), one.stress_at(points)) < 1e-4
    moved = one.displacement_at(points) + strain @ step
    assert relative(many.displacement_at(points + step), moved) < 1e-6
    assert many.strain_energy.total == pytest.approx(4 * one.strain_energy.total, rel=1e-6)
    assert many.estimate().stress == pytest.approx(one.estimate().stress, rel=1e-3)
    assert one.external_work == pytest.approx(2 * one.strain_energy.total, rel=1e-8)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("lmbda", [1.5, 1e7])
def test_an_endless_layer_between_clamped_walls(dim, solver, lmbda):
    """u' - ι² u''' is constant, and u' vanishes at both walls. The mesh is one cell wide."""
    lattice, iota, shear = np.diag([0.05, 1, 0.05][:dim]), 0.1, np.eye(dim)[0]
    bcs = [sge.Periodic(*lattice[::2]), sge.Clamped(plane(1, 0)), sge.Clamped(plane(1, 1), shear)]
    msh = cell(dim, (1, 40, 1)[:dim], lattice=lattice)
    solution = sge.Problem(msh, sge.Material(2, lmbda, iota), bcs=bcs).solve(solver)
    slope = 1 / (1 - 2 * iota * np.tanh(0.5 / iota))
    y = np.linspace(0, 1, 11)
    exact = slope * (y - 0.5 - iota * np.sinh((y - 0.5) / iota) / np.cosh(0.5 / iota)) + 0.5
    points = np.outer(y, np.eye(dim)[1]) + 0.02 * (1 - np.eye(dim)[1])
    assert relative(solution.displacement_at(points)[:, 0], exact) < 2e-3
    force = 2 * slope * np.linalg.det(lattice)
    assert solution.reaction(plane(1, 1))[0] == pytest.approx(force, rel=5e-3)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_stretched_strip_or_rod_contracts_freely(dim):
    law, strain = sge.Material.from_young(5, 0.3, 0.1), np.diag([1e-3, 0, 0][:dim])
    bcs = [sge.Periodic(np.eye(dim)[0], strain=strain)]
    solution = sge.Problem(cell(dim, 3), law, bcs=bcs, plane_stress=dim == 2).solve()
    points = np.array([[0.3, 0.9, 0.2], [1, 0, 0.6]])[:, :dim]
    assert np.allclose(solution.stress_at(points), 5 * strain, rtol=0, atol=1e-12)
    assert np.allclose(solution.strain_at(points, full=True), np.diag([1e-3, -3e-4, -3e-4]))
    exact = (points - [0, 0.5, 0.5][:dim]) * [1e-3, -3e-4, -3e-4][:dim]
    assert np.allclose(solution.displacement_at(points), exact, rtol=0, atol=1e-12)


@pytest.mark.parametrize("lmbda", [1.5, 1e6])
@pytest.mark.parametrize(
    "floor",
    [
        sge.Symmetry(plane(1, 0)),
        sge.Sliding(plane(1, 0)),
        sge.Displacement(plane(1, 0), lambda x: (1e-3 * x[0], 0 * x[0])),
        sge.Clamped(plane(1, 0), lambda x: (1e-3 * x[0], 0 * x[0]), (0, 2e-4)),
    ],
)
def test_supports_hold_the_whole_displacement(floor, lmbda):
    """A uniform strain, with the pressure that it needs, and heated."""
    law, strain = sge.Material(1, lmbda, 0.1), np.diag([1e-3, -2e-4])
    stress = np.tensordot(stiffness(law), np.pad(strain, (0, 1)) - 1e-4 * np.eye(3), 2)
    mean = np.diag([1e-3, 0 if isinstance(floor, sge.Sliding) else 5e-3])
    bcs = [sge.Periodic((1, 0), strain=mean), floor, sge.Pressure(plane(1, 1), -stress[1, 1])]
    solution = sge.Problem(cell(2, 4), law, bcs=bcs, eigenstrain=1e-4).solve()
    points = np.array([(0.1, 0.2), (1, 1)])
    assert relative(solution.displacement_at(points), points @ strain) < 1e-8
    assert relative(solution.stress_at(points, full=True), np.array([stress] * 2)) < 1e-8
    assert solution.reaction() == pytest.approx((0, -stress[1, 1]), abs=1e-8 * abs(stress[1, 1]))


def test_a_held_hole_stays_where_it_is_under_a_mean_strain():
    """The same as moving the hole's wall by -E x in a cell that has the eigenstrain -E."""
    data, law, strain = (
        with_hole(0.1),
        sge.Material(1, 1e5, 0.1),
        STRAIN[:2, :2] - 2.5e-4 * np.eye(2),
    )
    cells = sge.Periodic((1, 0), (0, 1)), sge.Periodic((1, 0), (0, 1), strain=strain)
    back = sge.Displacement("hole", lambda x: -strain @ x[:2])
    twin = sge.Problem(data, law, bcs=[cells[0], back], eigenstrain=-strain).solve()
    solution = sge.Problem(data, law, bcs=[cells[1], sge.Displacement("hole")]).solve()
    assert relative(solution.stress.x.array, twin.stress.x.array) < 1e-8
    assert np.abs(solution.displacement_at([(0.85, 0.5)])).max() < 1e-15


def test_a_periodic_load_gives_a_periodic_wave():
    law, wave = sge.Material(2, 1, 0.1), 2 * np.pi
    errors = []
    for n in (8, 16):
        problem = sge.Problem(
            cell(2, n),
            law,
            lambda x: (np.sin(wave * x[1]), 0 * x[0]),
            [sge.Periodic((1, 0), (0, 1))],
        )
        found = problem.solve().displacement_at([(0.3, 0.25)])[0, 0]
        errors.append(abs(found * 2 * wave**2 * (1 + (0.1 * wave) ** 2) - 1))
    assert errors[1] < min(0.01, errors[0] / 3)


@pytest.mark.parametrize(("dim", "rigid"), [(2, 2), (3, 4)])
def test_the_modes_of_an_endless_rod(dim, rigid):
    """It may turn about its own axis, and about no other."""
    bcs = [sge.Periodic(np.eye(dim)[0])]
    frequencies = sge.natural_modes(cell(dim, 3), A, bcs, rigid + 1).frequencies
    assert not frequencies[:rigid].any()
    assert frequencies[rigid] > 0.3


def test_j_beside_the_seam():
    def ligament(points):
        """Between the cracks of a row, each of which runs from 0.25 to 0.75."""
        return plane(1, 0)(points) & (abs(points[0] - 0.5) > 0.249)

    msh, law = cell(2, 32), sge.Material(1, 1, 0.1)
    loads = [sge.Symmetry(ligament), sge.Traction(plane(1, 1), (0, 1))]
    mirrored = [sge.Symmetry(plane(0, 0)), sge.Symmetry(plane(0, 1))]
    row, twin = (
        sge.Problem(msh, law, bcs=loads + own).solve() for own in ([sge.Periodic((1, 0))], mirrored)
    )
    arguments = (0.75, 0), (1, 0), 0.2
    assert row.j_integral(*arguments) == pytest.approx(twin.j_integral(*arguments), rel=0.01)
    with pytest.raises(ValueError, match="a face that Periodic glues"):
        row.j_integral((0.75, 0), (1, 0), 0.3)


@pytest.mark.parametrize("dim", [2, 3])
def test_results_of_a_cell_can_be_drawn_written_and_copied(dim, folder):
    strain = STRAIN[:dim, :dim]
    solution = sge.homogenize(cell(dim, 2), A).solution(strain)
    figure = solution.plot(path=folder / "cell.png")
    solution.write(folder / "cell.pvd")
    assert figure is None or len(figure.axes[0].collections[0].get_paths()) > 0
    if COMM.size == 1:
        assert copy.deepcopy(solution).maximum().value == solution.maximum().value


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("lmbda", [1.5, 1e7])
@pytest.mark.parametrize(("dim", "n"), [(2, 8), (3, 3)])
def test_a_free_body_has_the_stress_of_a_supported_twin(dim, n, lmbda, solver):
    """The twin's support takes just the traction that the free body gets there."""
    size, axis = 1e-6, np.eye(dim)[0]
    msh = distorted_box(dim, n, transform=lambda p: size * (p + 3))
    law = sge.Material(1e9, lmbda * 1e9, 0.1 * size)
    loads = [
        sge.Traction(plane(0, x * size), lambda p, s=s: s * 1e12 * np.outer(axis, p[1]))
        for x, s in ((3, -1), (4, 1))
    ]
    free = sge.Problem(msh, law, bcs=[sge.Free(), *loads]).solve(solver)
    corner = np.full(dim, 3 * size)
    pins = [sge.Displacement(corner), sge.Displacement(corner + size * axis, 0, range(1, dim))]
    if dim == 3:
        pins.append(sge.Displacement(corner + size * np.eye(3)[1], 0, 2))
    with pytest.warns(match="holds a point") if dim == 3 else np.errstate():
        twin = sge.Problem(msh, law, bcs=pins + loads).solve("direct")
    assert relative(free.stress.x.array, twin.stress.x.array) < 1e-4
    assert np.abs(free.reaction()).max() < 1e-8 * 1e6 * size ** (dim - 1)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_free_body_neither_drifts_nor_turns(dim):
    solution = sge.Problem(distorted_box(dim, 3), A, bcs=[sge.Free()], eigenstrain=0.01).solve()
    points = np.random.default_rng(0).uniform(size=(5, dim))
    stretch = 0.01 if dim == 3 else 0.01 * (1 + 0.3)  # ν = 0.3
    assert relative(solution.displacement_at(points), stretch * (points - 0.5)) < 1e-10


def test_free_beside_a_symmetry_removes_what_is_left():
    bcs = [sge.Symmetry(plane(0, 0)), sge.Free(), sge.Pressure(plane(0, 1), 1.0)]
    solution = sge.Problem(distorted_box(2, 4), A, bcs=bcs).solve()
    assert solution.reaction() == pytest.approx((1, 0), abs=1e-12)
    assert solution.displacement_at([(0, 0.5)]) == pytest.approx(np.zeros((1, 2)), abs=1e-12)


@pytest.mark.parametrize("goal", ["field", "peak"])
def test_a_free_body_adapts_and_has_the_j_of_a_pinned_one(goal):
    bcs = [
        sge.Symmetry(lambda x: plane(1, 0)(x) & (x[0] > 0.49)),
        sge.Traction(plane(1, 1), (0, 1)),
    ]

    def solved(last):
        return sge.solve_adaptively(
            lambda m: sge.Problem(m, sge.Material(1, 1, 0.1), bcs=[*bcs, last]),
            distorted_box(2, 8),
            0.02,
            goal=goal,
        )

    free, pinned = solved(sge.Free()), solved(sge.Displacement((1, 0), components=0))
    arguments = (0.5, 0), (1, 0), 0.45
    assert free.j_integral(*arguments) == pytest.approx(pinned.j_integral(*arguments), rel=1e-6)
    assert free.maximum().value == pytest.approx(pinned.maximum().value, rel=1e-6)


def test_a_line_force_on_the_seam_acts_once():
    law, floor = sge.Material(1, 1, 0.2), sge.Displacement(plane(1, 0))
    for where in ((1, 1), lambda x: plane(1, 1)(x) & (x[0] % 1 == 0)):
        bcs = [sge.Periodic((1, 0)), floor, sge.LineForce(where, (1, 2))]
        assert sge.Problem(cell(2, 4), law, bcs=bcs).solve().reaction() == pytest.approx((-1, -2))


def test_a_submesh_is_a_mesh_like_any_other():
    whole, keep = cell(2, 4), lambda x: (abs(x[:2] - 0.5) > 0.25).any(axis=0)
    centres = whole.geometry.x[whole.geometry.dofmaps[0]].mean(axis=1).T
    part = mesh.create_submesh(whole, 2, np.flatnonzero(keep(centres)).astype(np.int32))[0]
    assert relative(sge.homogenize(part, A).C, sge.homogenize(cell(2, 4, keep=keep), A).C) < 1e-10


PULLED = sge.Traction(plane(0, 1), (2, 0))
STRIP = sge.Periodic((1, 0))


@pytest.mark.parametrize(
    ("bcs", "message"),
    [
        ([sge.Free(), PULLED], r"not balanced.*force \(2, 0\), with the moment -1 about"),
        (
            [sge.Free(), sge.Traction(plane(0, 1), (0, 1)), sge.Traction(plane(0, 0), (0, -1))],
            r"force \(0, 0\), with the moment 1 about",
        ),
        ([sge.Free(), PULLED, sge.Traction(plane(0, 0), (-1.98, 0))], r"force \(0.02, 0\)"),
        ([STRIP, sge.Pressure(plane(1, 1), 3)], r"not balanced.*force \(0, -3\)"),
        ([sge.Free(), sge.Displacement(plane(0, 0))], "Free contradicts the supports"),
        ([STRIP, PULLED], "only facets that Periodic glues"),
        ([STRIP, sge.Periodic((0, 1))], "to one Periodic"),
        ([sge.Periodic((1, 0), strain=[[0, 1], [0, 0]])], "not symmetric"),
        ([sge.Periodic((1, 0), strain=0.1)], "2 × 2 array"),
        (
            [sge.Periodic((1, 0), strain=np.eye(2)), sge.Displacement(plane(1, 0))],
            "contradicts.*Periodic joins",
        ),
        (
            [sge.Periodic((1, 0), strain=np.eye(2)), sge.Sliding(plane(1, 1))],
            "Sliding cannot be used with a mean strain",
        ),
    ],
)
def test_what_cannot_hold_is_refused(bcs, message):
    with pytest.raises(ValueError, match=message):
        sge.Problem(cell(2, 4), A, bcs=bcs).solve()


@pytest.mark.parametrize("condition", [STRIP, sge.Free()])
def test_the_flux_schemes_and_assemble_refuse_them_by_name(condition):
    name = type(condition).__name__
    with pytest.raises(ValueError, match=f"flux scheme.*not {name}"):
        sge.Problem(cell(2, 2), A, bcs=[condition], scheme="stabilized")
    with pytest.raises(ValueError, match=f"assemble is not for.*{name}"):
        sge.Problem(cell(2, 2), A, bcs=[condition]).assemble()

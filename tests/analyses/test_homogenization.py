"""Effective tensors against closed forms and reference values. Also run on two ranks.

The reference values are from an independent 2D code on fine meshes.
"""

import gc
import pickle

import numpy as np
import pytest
from cases import relative
from cells import (
    A,
    B,
    block,
    cell,
    central,
    laminate,
    listed_C,
    listed_D,
    phases,
    stiffness,
    with_hole,
)
from meshing import MESHES, plane, rotation

import sgemorley as sge

SOLID, STIFF = (sge.Material.from_young(E, 0.3, 0, density=2) for E in (1, 10))


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize(("dim", "n"), [(2, (1, 4)), (2, 8), (3, (1, 4, 2))])
def test_a_laminate_is_exact(dim, n, solver):
    found = sge.homogenize(cell(dim, n), phases(central), order=2, solver=solver)
    assert relative(listed_C(found.C), [14.035088, 6.140351, 1.929825, 1.818182]) < 1e-6
    first = [1.227653, -0.083231, -0.411683, 0.005643, 0.027911, 0.092975]
    second = [0.289512, 0.090990, 0, -0.632118, -0.253247, 0.187279]
    assert relative([listed_D(found.D), listed_D(found.D, True)], [first, second]) < 1e-5
    assert np.abs(found.G).max() < 1e-6
    assert found.density == pytest.approx(2)


def test_an_unsymmetric_cell_has_g_and_its_law_says_so():
    found = sge.homogenize(cell(2, 4), phases(lambda x: x[1] > 0.5), order=2)
    assert found.G[0, 0, 0, 0, 1] == pytest.approx(2.528470, rel=1e-6)
    assert found.G[0, 1, 0, 1, 1] == pytest.approx(-0.371901, rel=1e-5)
    with pytest.warns(match="G is not negligible"), pytest.warns(match="indefinite"):
        found.law()


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("lmbda", [1.5, 1e7])
def test_a_laminate_in_any_direction(dim, lmbda):
    """A crystal and rubber, on a skew lattice, in SI units."""
    lattice = 1e-6 * (np.eye(dim) + np.triu(np.full((dim, dim), 0.3), 1)) @ rotation(dim)
    normal = np.linalg.inv(lattice)[:, 1]
    cubic = 1e9 * (np.diag([3.0] * 3 + [5] * 3) + np.pad(np.full((3, 3), 2), (0, 3)))
    crystal, soft = (
        sge.Anisotropic(cubic).rotated(rotation(dim, 2)),
        sge.Material(1e9, lmbda * 1e9, 0),
    )
    materials = phases(lambda x: normal @ x[:dim] < 0.5, crystal, soft)
    found = sge.homogenize(cell(dim, 2, lattice=lattice), materials, lattice)
    unit = np.pad(normal, (0, 3 - dim)) / np.linalg.norm(normal)
    right, plane_part = laminate([crystal.C, stiffness(soft)], unit), (slice(dim),) * 4
    assert relative(found.C, right[plane_part]) < 1e-6
    assert relative(found.law().C[2, 2], right[2, 2]) < 1e-6


@pytest.mark.parametrize("dim", [2, 3])
def test_gradient_phases_stiffen_a_laminate_at_second_order(dim):
    materials = phases(central, sge.Material(10, 5, 0.05), sge.Material(1, 1.5, 0.1))
    right, errors = np.array([14.075924, 7.681304, 2.180677, 2.400895]), []
    for n in (16, 32):
        lattice = np.diag([1 / n, 1, 1 / n][:dim])
        found = sge.homogenize(cell(dim, (1, n, 1)[:dim], lattice=lattice), materials)
        errors.append(np.abs(listed_C(found.C) / right - 1).max())
    assert errors[1] < 5e-3
    assert 3 < errors[0] / errors[1] < 6


def test_a_hole():
    coarse, found = (sge.homogenize(with_hole(h), SOLID, order=2) for h in (0.12, 0.06))
    right = np.array([0.47683, 0.47683, 0.11909, 0.07813])
    errors = [np.abs(listed_C(own.C) / right - 1).max() for own in (coarse, found)]
    assert errors[0] < 1e-3
    assert errors[1] < errors[0] / 4
    D = [-0.01501, -0.01093, -0.00439, 0.03536, 0.00835, 0.00301]
    assert relative([listed_D(found.D), listed_D(found.D, True)], [D, D]) < 5e-3
    long_wave = [-0.00979, 0.00017, 0.00245, -0.00139, -0.00095, 0.00294]
    assert relative(listed_D(found.D_long_wave), long_wave) < 5e-3
    assert found.squared_lengths[[0, -1]] == pytest.approx([-0.0382, 0.1245], rel=5e-3)
    assert found.density == pytest.approx(2 * (1 - np.pi * 0.35**2), rel=1e-5)


def test_a_disc():
    found = sge.homogenize(with_hole(0.08, 1), {"matrix": SOLID, "disc": STIFF}, order=2)
    assert listed_C(found.C) == pytest.approx([2.40573, 2.40573, 0.86691, 0.62298], rel=1e-4)
    assert (
        relative(listed_D(found.D), [0.12291, 0.02354, -0.01484, -0.03251, -0.00684, 0.0281]) < 5e-3
    )


def frame(x):
    return (abs(x[:2] % 1 - 0.5) > 0.25).any(axis=0)


@pytest.mark.filterwarnings("ignore:The cell's D is indefinite")
def test_an_extruded_cell_is_the_plane_one():
    materials = phases(frame, sge.Material(3, 2, 0), A)
    flat = sge.homogenize(cell(2, 12), materials, order=2)
    solid = sge.homogenize(cell(3, (12, 12, 1), lattice=np.diag([1, 1, 0.1])), materials, order=2)
    assert relative(solid.C[2, 2], flat.law().C[2, 2]) < 2e-3
    for name, tolerance in (("C", 2e-3), ("D", 0.01), ("D_long_wave", 0.01)):
        plane_one = getattr(flat, name)
        assert relative(getattr(solid, name)[(slice(2),) * plane_one.ndim], plane_one) < tolerance


@pytest.mark.parametrize("filled", [0, 1])
def test_dilute_spheres(filled):
    """Hashin's bulk modulus, which a cubic array of them has up to terms in the fraction⁴."""
    data = sge.read_mesh(
        MESHES / "sphere_cell.geo", parameters={"radius": 0.2, "h": 0.25, "filled": filled}
    )
    found = sge.homogenize(data, {"matrix": SOLID, "ball": STIFF} if filled else SOLID)
    share = 4 / 3 * np.pi * 0.2**3
    bulk = 1 / (3 * 0.4)
    step = bulk * (9 if filled else -1)
    change = share * step / (1 + (1 - share) * step / (bulk + 4 * SOLID.mu / 3))
    assert np.einsum("iijj", found.C) / 9 - bulk == pytest.approx(change, rel=0.02)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("law", [A, sge.Material(1, 1e8, 0)])
def test_d_vanishes_for_a_homogeneous_cell(dim, law):
    lattice = np.eye(dim) + np.triu(np.full((dim, dim), 0.3), 1)
    found = sge.homogenize(cell(dim, 2, lattice=lattice), law, lattice, order=2)
    assert np.abs(found.C - stiffness(law, dim)).max() < 1e-6
    assert max(np.abs(t).max() for t in (found.G, found.D, found.D_long_wave)) < 1e-13 * law.lmbda


@pytest.mark.parametrize(("dim", "n"), [(2, 4), (3, (2, 4, 2))])
@pytest.mark.parametrize("soft", [A, sge.Material(1, 1e6, 0)])
def test_d_scales_with_the_size_squared_and_survives_repetition(dim, n, soft):
    one = sge.homogenize(cell(dim, n), phases(block, B, soft), order=2)
    msh = cell(dim, n, (2, 2, 1)[:dim], 1e-6 * np.eye(dim))
    many = sge.homogenize(msh, phases(lambda x: block(1e6 * x), B, soft), order=2)
    for name, power in (("C", 0), ("G", 1), ("D", 2), ("D_long_wave", 2)):
        assert relative(getattr(many, name), 1e-6**power * getattr(one, name)) < 1e-5


def test_a_beam_of_cells_bends_like_its_law():
    def walls(x):
        return (abs(x % 1 - 0.5) > 0.375).any(axis=0)

    def energy(msh, law):
        """Of a beam whose far end is turned."""
        end = plane(0, 8)
        bcs = [sge.Symmetry(plane(0, 0)), sge.Free()]
        bcs.append(sge.Displacement(end, lambda x: 1 - x[1], components=0))
        return sge.Problem(msh, law, bcs=bcs).solve().strain_energy.total

    law = sge.homogenize(cell(2, 16, keep=walls), SOLID, order=2).law()
    resolved = energy(cell(2, 16, (8, 2), keep=walls), SOLID)
    assert energy(cell(2, 4, (8, 2)), law) == pytest.approx(resolved, rel=0.03)
    classical = sge.Anisotropic(law.C)
    assert energy(cell(2, 4, (8, 2)), classical) < 0.8 * resolved


@pytest.mark.parametrize("plane_stress", [False, True])
def test_the_solution_and_the_law_have_the_cells_energy(plane_stress):
    materials = {"matrix": sge.Material(1, 1e5, 0.1), "disc": sge.Material(10, 5, 0.05)}
    found = sge.homogenize(with_hole(0.15, 1), materials, plane_stress=plane_stress)
    gc.collect()  # the cell outlives its mesh
    strain = np.array([[1, 0.3], [0.3, -0.5]])
    energy = np.einsum("ij,ijkl,kl", strain, found.C, strain) / 2
    assert found.solution(strain).strain_energy.total == pytest.approx(energy, rel=1e-8)
    bcs = [sge.Displacement(None, lambda x: strain @ x[:2])]
    uniform = sge.Problem(cell(2, 2), found.law(), bcs=bcs, plane_stress=plane_stress).solve()
    assert uniform.strain_energy.total == pytest.approx(energy, rel=1e-8)


@pytest.mark.serial
def test_a_sweep_can_keep_and_pickle_its_cells():
    cells = [sge.homogenize(cell(2, 1), A) for _ in range(150)]
    assert pickle.loads(pickle.dumps(cells[0])).solution(
        np.eye(2)
    ).strain_energy.total == pytest.approx(5)


def test_a_soft_filler_gets_a_warning_where_it_spoils_d(recwarn):
    def bending_stiffness(E):
        laws = {"matrix": SOLID, "disc": sge.Material.from_young(E, 0.3, 0)}
        return sge.homogenize(with_hole(0.12, 1), laws, order=2).D[1, 1, 0, 1, 1, 0]

    bending_stiffness(0.1)
    sge.homogenize(with_hole(0.12, 1), {"matrix": A, "disc": sge.Material(1e6, 1e6, 0)}, order=2)
    sge.homogenize(with_hole(0.12, 1), {"matrix": A, "disc": sge.Material(1e-6, 1e-6, 0)})
    assert not [w for w in recwarn if "soft phase" in str(w.message)]
    for E in (1e-6, 3e-3):
        with pytest.warns(match="very soft phase.*leave it unmeshed"):
            assert bending_stiffness(E) > 1.3 * 0.03536


def test_the_law_of_a_plane_cell_stays_in_its_plane(recwarn):
    strained, stressed = (
        sge.homogenize(cell(2, 4), phases(central), plane_stress=flag).law()
        for flag in (False, True)
    )
    turned = strained.rotated(rotation(2))
    sge.homogenize(cell(2, 1), turned)
    sge.homogenize(cell(3, 1), sge.homogenize(cell(3, 1), A).law())
    assert not [w for w in recwarn if "2D cell" in str(w.message)]
    for law in (turned, sge.Dielectric(strained, 1)):
        with pytest.warns(match="2D cell.*right only in plane strain"):
            sge.Problem(cell(3, 1), law, bcs=[sge.Free()])
    with pytest.warns(match="2D cell.*about z only"):
        strained.rotated(rotation(3))
    with pytest.raises(ValueError, match="plane stress cannot be used on a 3D mesh"):
        sge.homogenize(cell(3, 1), stressed)


def test_the_law_of_a_plane_stress_cell_needs_no_flag():
    law = sge.homogenize(cell(2, 2), SOLID, plane_stress=True).law()
    bcs = [sge.Free(), sge.Traction(plane(0, 0), (-1, 0)), sge.Traction(plane(0, 1), (1, 0))]
    strain = sge.Problem(cell(2, 2), law, bcs=bcs).solve().strain_at([0.3, 0.6])[0]
    assert strain == pytest.approx(np.diag([1, -0.3]), abs=1e-9)


@pytest.mark.parametrize("second", [(0, 1e-5), (1, 1e-5), (2, 1e-5)])
def test_a_lattice_whose_copies_overlap_is_refused(second):
    with pytest.raises(ValueError, match=r"do not fit the mesh.*copies overlap"):
        sge.homogenize(cell(2, 3), A, [(1, 0), second])


@pytest.mark.parametrize("dim", [2, 3])
def test_a_rhombic_cell_is_asked_for_its_lattice(dim):
    lattice = np.eye(dim) + np.tril(np.full((dim, dim), 0.5), -1)
    with pytest.raises(
        ValueError, match="give a rhombic, hexagonal or turned cell its own vectors"
    ):
        sge.homogenize(cell(dim, 2, lattice=lattice), A)


def test_what_homogenize_cannot_do_is_refused():
    with pytest.raises(ValueError, match="order=2 needs classical phases"):
        sge.homogenize(cell(2, 2), sge.Material(1, 1, 0.1), order=2)
    with pytest.raises(ValueError, match="order must be 1 or 2"):
        sge.homogenize(cell(2, 2), A, order=3)
    with pytest.raises(ValueError, match="order=2"):
        _ = sge.homogenize(cell(2, 2), A).D

"""The effective tensors of dielectrics, and their errors. Also run on two ranks."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cases import relative
from cells import A, block, cell, central, phases, with_hole
from dielectrics import P
from meshing import MESHES, plane, rotation

import sgemorley as sge

TRIANGLE = Path(__file__).parents[1] / "data" / "triangular_hole.geo"
POLYMER = sge.Dielectric(sge.Material.from_young(3e9, 0.35, 0, density=1200), 4e-11)
FLEXO = sge.Dielectric(sge.Material.from_young(1, 0.3, 0.05), 1.0, flexo=(0.02, 0.024, 0))
UNIT = np.sqrt([1e11] * 3 + [1e-8])  # of the displacement's and the potential's rows


def extended(C, piezo, permittivity):
    """The tensor that takes the gradients of (u, φ) to (σ, D), without units."""
    dim = len(permittivity)
    whole = np.zeros((4, dim, 4, dim))
    size = len(C)
    whole[:size, :, :size] = C[:, :dim, :, :dim]
    whole[3, :, :size] = piezo[:, :, :dim]
    whole[:size, :, 3] = piezo[:, :, :dim].transpose(1, 2, 0)
    whole[3, :, 3] = -permittivity
    return whole / np.outer(UNIT, UNIT)[:, None, :, None]


def laminate(laws, normal):
    """The extended tensor of equal layers, which all have the same traction and normal D."""
    tensors = np.array([extended(law.tensors().whole()[0], *law.electric()[1::-1]) for law in laws])
    # The axes are the layer a, the rows I, K and M of (u, φ), and the directions j, l and n.
    inverses = np.linalg.inv(np.einsum("aIjKl,j,l->aIK", tensors, normal, normal))
    jumps = np.einsum("aIK,aKlMn,l->aIMn", inverses, tensors, normal)
    relaxed = tensors - np.einsum("aIjKl,l,aKMn->aIjMn", tensors, normal, jumps)
    mean = jumps.mean(axis=0)
    stiffness = np.linalg.inv(inverses.mean(axis=0))
    return relaxed.mean(axis=0) + np.einsum("IKl,IM,MNn->KlNn", mean, stiffness, mean)


@pytest.mark.parametrize(("dim", "solver"), [(2, "direct"), (3, "direct"), (3, "iterative")])
def test_a_piezoelectric_laminate_is_exact(dim, solver):
    lattice = 1e-4 * (np.eye(dim) + np.triu(np.full((dim, dim), 0.3), 1)) @ rotation(dim)
    normal = np.pad(np.linalg.inv(lattice)[:, 1], (0, 3 - dim))
    laws = [P.rotated(rotation(dim, 2)), POLYMER]
    layers = phases(lambda x: central(np.linalg.inv(lattice).T @ x[:dim]), *laws)
    found = sge.homogenize(
        cell(dim, (1, 4, 2)[:dim], lattice=lattice), layers, lattice, solver=solver
    )
    right = laminate(laws, normal / np.linalg.norm(normal))
    law = found.law()
    whole = extended(law.law.C, law.piezo, law.permittivity)
    assert relative(whole[:dim, :dim, :dim, :dim], right[:dim, :dim, :dim, :dim]) < 1e-6
    assert relative(whole[3, :dim, :3], right[3, :dim, :3]) < 1e-6  # in 2D with e_lzz
    assert relative(whole[3, :dim, 3, :dim], right[3, :dim, 3, :dim]) < 1e-6
    assert whole[2, 2, 2, 2] == pytest.approx(right[2, 2, 2, 2], rel=1e-6)
    assert np.array_equal(found.piezo, law.piezo[:dim, :dim, :dim])
    assert law.density == pytest.approx(4350)
    assert found.estimate().largest < 1e-6
    assert "Permittivity (x, y" in str(found)


def layered_piezo(moduli, lengths, permittivities, flexos, count=400):
    """e_yyy of equal layers, from a strain that is linear and a field that is constant by parts."""
    M, iota, kappa, f = np.repeat([moduli, lengths, permittivities, flexos], count // 4, axis=1)
    ahead = np.roll(np.eye(count), 1, axis=1)
    middle = (ahead + np.eye(count)) / 2
    slope = (ahead - np.eye(count)) * count
    # With the constant D, the energy is (M ε² + M ι² ε′² + (D - f ε′)²/κ)/2.
    stiffness = (middle.T * M) @ middle + (slope.T * (M * iota**2 + f**2 / kappa)) @ slope
    coupling = -(f / kappa) @ slope
    ones = np.ones(count)
    rows = np.array([coupling, ones])
    matrix = np.block([[stiffness, rows.T], [rows, np.diag([np.sum(1 / kappa), 0])]])
    return np.linalg.solve(matrix, np.append(0 * ones, [0, count]))[count]


def test_flexoelectric_layers_without_a_centre_are_piezoelectric():
    constants = [(1, 3, 9, 9), (0.1, 0.2, 0.05, 0.05), (1, 2, 0.5, 0.5), (0.05, -0.1, 0.2, 0.2)]
    laws = {
        lambda x, k=k: np.floor(4 * x[1]) == k: sge.Dielectric(
            sge.Material(M / 2, 0, iota), kappa, flexo=(f, 0, 0)
        )
        for k, (M, iota, kappa, f) in enumerate(np.transpose(constants))
    }
    found = sge.homogenize(cell(2, (1, 64), lattice=np.diag([1 / 64, 1])), laws)
    error = abs(found.piezo[1, 1, 1] / layered_piezo(*constants) - 1)
    assert error < 5e-3
    assert error / 2 < found.estimate().piezo < 0.1


def test_a_centre_of_symmetry_leaves_no_piezoelectricity():
    with warnings.catch_warnings(action="error"):
        found = sge.homogenize(with_hole(0.07), FLEXO)
    assert np.abs(found.piezo).max() < 1e-4 * 0.02


def test_a_sharp_hole_gets_a_warning_and_is_refined():
    """The reference is from 42,000 graded unknowns, where the last mesh changed it by 0.2%."""
    right = 0.02 * np.array([[[0, 0.0183], [0.0183, 0]], [[0.0237, 0], [0, 0.0523]]])
    with pytest.warns(UserWarning, match="piezo is not resolved"):
        uniform = sge.homogenize(sge.read_mesh(TRIANGLE), FLEXO)
    assert relative(uniform.piezo, right) > 0.5
    best = sge.solve_adaptively(lambda m: sge.homogenize(m, FLEXO), TRIANGLE, 0.1, goal="energy")
    assert relative(best.piezo, right) < best.history[-1].estimate <= 0.1


def test_a_checkerboard_is_refined_to_kellers_value():
    """κ = √(κ₁κ₂), with a singular field at the corners."""

    def make(mesh):
        board = phases(lambda x: (x[0] < 0.5) == (x[1] < 0.5), *laws)
        return sge.homogenize(mesh, board)

    laws = [sge.Dielectric(A, kappa) for kappa in (1.0, 4.0)]
    first = make(cell(2, 4))
    error = first.permittivity[0, 0] / 2 - 1
    assert 0.01 < error < first.estimate().permittivity < 10 * error
    best = sge.solve_adaptively(make, cell(2, 4), 0.002, goal="energy")
    assert best.permittivity == pytest.approx(2 * np.eye(2), abs=0.004)


def test_an_elastic_cell_is_refined_to_a_tolerance():
    def make(mesh):
        return sge.homogenize(mesh, sge.Material.from_young(1, 0.3, 0), order=2)

    with pytest.raises(ValueError, match='Pass goal="energy"'):
        sge.solve_adaptively(make, with_hole(0.3))
    best = sge.solve_adaptively(make, with_hole(0.3), 0.002, goal="energy")
    assert len(best.history) > 1
    assert best.C[0, 0, 0, 0] == pytest.approx(0.47683, rel=0.002)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_mean_field_strains_a_free_crystal(dim):
    field = np.array([2e5, 1e6, -3e5][:dim])
    bcs = [sge.Periodic(*1e-3 * np.eye(dim), stress=0, field=field)]
    solution = sge.Problem(cell(dim, 2, lattice=1e-3 * np.eye(dim)), P, bcs=bcs).solve()
    own = (slice(dim),)
    C = P.tensors().whole()[0][own * 4].reshape(dim**2, -1)
    strain = (np.linalg.pinv(C, 1e-10) @ (field @ P.piezo[own * 3].reshape(dim, -1))).reshape(
        dim, -1
    )
    assert relative(solution.mean("strain"), strain) < 1e-8
    D = P.permittivity[own * 2] @ field + np.tensordot(P.piezo[own * 3], strain, 2)
    assert relative(solution.mean("electric_displacement"), D) < 1e-8
    points = 1e-3 * np.array([[0.1, 0.2, 0.3], [0.9, 0.6, 0.5]])[:, :dim]
    assert np.diff(solution.potential_at(points)) == pytest.approx(-np.diff(points @ field))
    assert solution.external_work == pytest.approx(2 * solution.strain_energy.total)


def test_metal_discs_raise_the_permittivity_as_rayleigh_found():
    laws = {"matrix": sge.Dielectric(A, 2.0), "disc": A}
    bcs = [sge.Periodic(*np.eye(2), field=(3, 0)), sge.FloatingElectrode("disc")]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*has an arbitrary zero")
        solution = sge.Problem(with_hole(0.1, 1), laws, bcs=bcs).solve()
    share = np.pi * 0.35**2
    right = 1 + 2 * share / (1 - share - 0.305827 * share**4 - 0.013362 * share**8)
    assert solution.strain_energy.electric == pytest.approx(2 * right * 3**2 / 2, rel=2e-3)
    assert solution.potential_at([0.5, 0.02]) == pytest.approx(solution.voltage("disc"), abs=1e-3)


def test_an_endless_electrode_allows_no_field_along_it():
    bcs = [sge.Periodic((1, 0), field=(1, 0)), sge.Electrode(plane(1, 0))]
    with pytest.raises(ValueError, match="endless conductor allows no field"):
        sge.Problem(cell(2, 2), FLEXO, bcs=bcs).solve()


def test_cells_without_a_permittivity_say_so():
    with pytest.raises(ValueError, match="need a phase that is a Dielectric"):
        _ = sge.homogenize(cell(2, 2), A).piezo
    islands = sge.homogenize(cell(2, 4), phases(block, replace(FLEXO, flexo=None), A))
    assert np.abs(islands.permittivity).max() < 1e-12
    assert islands.estimate().permittivity < 1e-6
    with pytest.raises(ValueError, match="dielectrics are not continuous"):
        islands.law()


def test_the_pyroelectric_term_that_the_law_lacks_gets_a_warning():
    """With no mean strain, equal layers in series share σ_yy and D_y."""
    piezo = np.zeros((3, 3, 3))
    piezo[1, 1, 1] = 0.5
    solid = sge.Material.from_young(1, 0, 0)
    layers = phases(central, sge.Dielectric(solid, 1.0, piezo=piezo), sge.Dielectric(solid, 1.0))
    found = sge.homogenize(cell(2, 4), layers)
    # The strains are ±ε and the fields ±E, with ε - 1 - E/2 = -ε and ε/2 + E = -E = D.
    with pytest.warns(UserWarning, match=r"pyroelectric.*, 0\.11764"):
        found.expansion({central: 1.0})
    with warnings.catch_warnings(action="error"):
        sge.homogenize(cell(2, 2), P).expansion(1e-5)
        sge.homogenize(with_hole(0.15), FLEXO, check_resolution=False).expansion(1e-5)


def test_waves_along_piezoelectric_strips_are_open_or_get_a_warning():
    """With ν = 0 and e_yxx alone, a wave along x is stiffened by the strips' open circuit."""
    piezo = np.zeros((3, 3, 3))
    piezo[1, 0, 0] = 0.5
    solid = sge.Material.from_young(1, 0, 0, density=1)
    strips = phases(lambda x: x[0] % 1 < 0.75, sge.Dielectric(solid, 1.0, piezo=piezo), solid)
    mesh = cell(2, 4)

    def speed(k):
        bands = sge.bloch_bands(mesh, strips, [k], 2, check_resolution=False)
        return 2 * np.pi * bands.frequencies[0, 1] / np.linalg.norm(k)

    # The strips have D_y = 0, so their modulus is 1 + e²/κ. They are in series with the matrix.
    open_speed = (0.75 / 1.25 + 0.25) ** -0.5
    with warnings.catch_warnings(action="error"):
        assert speed((1e-2, 0)) == pytest.approx(1, rel=1e-4)
        assert speed((1e-2, 1e-4)) == pytest.approx(open_speed, rel=1e-4)
        assert speed((1e-6, 1e-8)) == pytest.approx(open_speed, rel=1e-4)
    with pytest.warns(UserWarning, match="may be too low"):
        speed((1e-2, 1e-6))
    with pytest.raises(sge.SolverError, match=r"field along it.*Dielectrics too\.$"):
        speed((1e-6, 1e-10))


def test_an_island_that_cancels_the_mean_field_is_resolved():
    mesh = sge.read_mesh(MESHES / "cell.geo", parameters={"h": 0.15, "filled": 1}, scale=1e-6)
    rubber = sge.Material.from_young(3e9, 0.45, 0)
    found = sge.homogenize(mesh, {"matrix": rubber, "disc": P})
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*not resolved")
        solution = found.solution(field=(0, 1e6))
    assert np.abs(solution.mean("electric_field", "disc")).max() < 1e-3
    assert solution.estimate().stress < 1e-4

"""A cell's stiffness as engineers state it. Also run on two ranks."""

import numpy as np
import pytest
from cells import block, cell, central, phases
from meshing import rotation

import sgemorley as sge

STEEL = sge.Material.from_young(200e9, 0.3, 0)
YOUNG = np.array([140e9, 10e9, 12e9])
SHEAR = {"G_yz": 3e9, "G_xz": 5e9, "G_xy": 6e9}
POISSON = {"nu_xy": 0.3, "nu_xz": 0.25, "nu_yz": 0.45}


def orthotropic():
    """Voigt's matrix of a ply, from the textbook's compliance."""
    S = np.diag(1 / np.array([*YOUNG, *SHEAR.values()]))
    for (i, j), nu in zip([(0, 1), (0, 2), (1, 2)], POISSON.values(), strict=True):
        S[i, j] = S[j, i] = -nu / YOUNG[i]
    return np.linalg.inv(S)


def test_a_ply_gives_its_constants_back(folder):
    found = sge.homogenize(cell(3, 1), sge.Anisotropic(orthotropic(), density=1600))
    assert found.voigt == pytest.approx(orthotropic(), abs=1e3)
    right = dict(zip(("E_x", "E_y", "E_z"), YOUNG, strict=True)) | SHEAR | POISSON
    right |= {"nu_yx": 0.3 / 14, "nu_zx": 0.25 * 12 / 140, "nu_zy": 0.45 * 1.2}
    right["K"] = 1 / np.linalg.inv(orthotropic())[:3, :3].sum()
    assert found.engineering_constants == pytest.approx(right, rel=1e-8)
    for part in ("density 1600", "E_x = 1.4e+11", "G_yz = 3e+09", "nu_yz = 0.45", "xz, xy"):
        assert part in str(found)
    if (figure := found.plot(folder / "moduli.png")) is not None:
        assert max(figure.axes[0].child_axes[0].axis()) == pytest.approx(140e9)


@pytest.mark.parametrize("plane_stress", [False, True])
def test_a_plane_cell_has_the_constants_of_its_material(plane_stress):
    found = sge.homogenize(cell(2, 2), STEEL, plane_stress=plane_stress)
    kinds = {"E": 200e9, "G": 200e9 / 2.6, "nu": 0.3, "K": 200e9 / 1.2}
    constants = found.engineering_constants
    assert constants == pytest.approx({name: kinds[name.split("_")[0]] for name in constants})
    assert len(constants) == (5 if plane_stress else 11)
    assert found.voigt[2] == pytest.approx([0, 0, 200e9 / 2.6], abs=1)


def test_layers_follow_the_rules_of_mixtures():
    layers = phases(central, *(sge.Material.from_young(E, 0, 0) for E in (9, 1)))
    constants = sge.homogenize(cell(2, 4), layers).engineering_constants
    found = [constants[name] for name in ("E_x", "E_y", "E_z", "G_xy")]
    assert found == pytest.approx([5, 1.8, 5, 0.9])


def test_the_curve_is_the_modulus_of_a_turned_ply():
    turn = rotation(2)
    found = sge.homogenize(cell(2, 1), sge.Anisotropic(orthotropic()).rotated(turn))
    if (figure := found.plot(title="ply")) is not None:
        points = figure.axes[0].lines[0].get_xydata()
        moduli = np.linalg.norm(points, axis=1)
        c, s = (points @ turn).T / moduli
        right = c**4 / 140e9 + s**4 / 10e9 + (1 / 6e9 - 0.6 / 140e9) * c**2 * s**2
        assert moduli == pytest.approx(1 / right)


TILT = np.array([[0.8, 0, -0.6], [0, 1, 0], [0.6, 0, 0.8]])


@pytest.mark.filterwarnings("ignore:The material couples the plane")
@pytest.mark.parametrize("turn", [np.eye(3), TILT])
def test_a_uniform_expansion_comes_back_with_its_shears_across_the_plane(turn):
    alpha = 1e-5 * np.array([[2, 0.5, 1], [0.5, 1, -3], [1, -3, 4]])
    laws = phases(block, sge.Anisotropic(orthotropic()).rotated(turn), STEEL)
    found = sge.homogenize(cell(2, 4), laws, check_resolution=False)
    assert found.expansion(alpha) == pytest.approx(alpha, rel=1e-7)


def test_an_expansion_that_would_warp_the_section_is_refused():
    with pytest.raises(ValueError, match="section would warp"):
        sge.homogenize(cell(2, 4), STEEL).expansion({central: 1e-5 * np.ones((3, 3))})


def test_the_solution_of_a_rubber_cell_belongs_to_its_stiffness():
    laws = phases(central, *(sge.NeoHookean.from_young(E, 0, 0) for E in (9, 1)))
    found = sge.homogenize(cell(2, 4), laws)
    assert found.solution(np.diag([-1, 0])).mean("stress")[0, 0] == pytest.approx(-5)
    assert found.solution(stress=np.diag([0, 1.8])).mean("strain")[1, 1] == pytest.approx(1)


def test_iterating_accepts_a_load_case_that_is_all_round_off():
    """A shear along layers strains them uniformly, so it leaves nothing to solve for."""
    image = np.ones((2, 2, 4), dtype=int)
    image[:, :, 0] = 2
    laws = {1: sge.Material.from_young(1e6, 0.49, 0), 2: sge.Material.from_young(70e9, 0.3, 0)}
    found = sge.homogenize(sge.voxel_mesh(image, (1e-6, 2e-6, 1e-6)), laws, solver="iterative")
    mu = np.array([laws[1].mu, laws[2].mu])
    right = [1 / ([0.75, 0.25] @ (1 / mu)), [0.75, 0.25] @ mu]
    assert np.diag(found.voigt)[4:] == pytest.approx(right, rel=1e-6)

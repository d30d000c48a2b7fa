"""An iterative solve has the promised accuracy, or else it raises an error."""

import numpy as np
import pytest
from cases import assert_solvers_agree
from meshing import plane, unit_box
from random_problems import disagreement, random_problem

import sgemorley as sge

pytestmark = pytest.mark.filterwarnings(
    "ignore:Clamped", "ignore:Symmetry lies on", "ignore:The permittivity"
)
# In these, a short correction is small although the error is not.
DECEPTIVE = [46, 127]


@pytest.mark.parametrize("seed", [*range(8), *DECEPTIVE])
def test_the_solvers_agree_on_a_random_problem(seed):
    problem = random_problem(seed)
    direct = problem.solve("direct", check_resolution=False)
    assert disagreement(direct, problem.solve("iterative", check_resolution=False)) < 1


def test_the_solvers_agree_where_stiff_cells_hang_in_a_soft_core():
    """The cycle ties those cells to the crystal, so their error leaves almost no residual."""

    def core(x):
        return np.linalg.norm(x.T - [0.53, 0.67, 0.69], axis=1) < 0.37

    crystal = [
        [4.4, 0.5, -1.6, 1.1, -0.6, -1.9],
        [0.5, 3.6, -0.7, 0, 0.9, -1.1],
        [-1.6, -0.7, 4.5, 0.8, 0.2, 1],
        [1.1, 0, 0.8, 4.2, -0.1, 0],
        [-0.6, 0.9, 0.2, -0.1, 3, 1.5],
        [-1.9, -1.1, 1, 0, 1.5, 5.2],
    ]
    laws = {
        core: sge.Material.from_young(1e-6, 0.4999, 0),
        (lambda x: ~core(x)): sge.Anisotropic(crystal, iota=3),
    }
    bcs = [sge.Clamped(plane(0, 0))]
    assert_solvers_agree(sge.Problem(unit_box(3, 5), laws, (0.1, -0.7, 0.1), bcs, curved=False))


def test_the_solvers_agree_on_specks_of_a_moderate_contrast():
    rng = np.random.default_rng(1034)
    root = rng.normal(size=(6, 9))
    rng.uniform(size=3)  # these draws lead to a case that a plain stopping rule misses
    waves = 8 * rng.normal(size=(4, 3))

    def specks(x):
        return np.sin(waves @ x).sum(axis=0) > 0

    laws = {
        specks: sge.Material.from_young(1e-3, 0.4999, 0),
        (lambda x: ~specks(x)): sge.Anisotropic(root @ root.T / 4),
    }
    bcs = [sge.Clamped(plane(0, 0))]
    assert_solvers_agree(sge.Problem(unit_box(3, 4), laws, rng.normal(size=3), bcs, curved=False))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("voltage", [1, -0.1])
def test_equal_voltages_move_nothing(voltage, solver):
    piezo = np.arange(18).reshape(3, 6)
    piezo[:2, 3:5] = 0  # these would shear the plane along z, which gets a warning
    law = sge.Dielectric(sge.Material(1e10, 1e10, 0), 1e-8, piezo)
    electrodes = [sge.Electrode(plane(1, y), voltage) for y in (0, 1)]
    problem = sge.Problem(unit_box(2, 4), law, bcs=[sge.Displacement(plane(0, 0)), *electrodes])
    solution = problem.solve(solver)
    assert not solution.u.x.array.any()
    assert solution.potential.x.array == pytest.approx(voltage)

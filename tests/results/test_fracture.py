"""J with each support of the ligament, against -dΠ/da. Also run on two ranks."""

import numpy as np
import pytest
from curved import meshed, outline
from meshing import plane
from samples import COMM

import sgemorley as sge

FILM = outline([(0, 0), (5, 0), (10, 0), (10, 1), (0, 1)])
FILM += "MeshSize{:} = 0.25;\nMeshSize{2} = 0.006;\n"
FILM += (
    'Physical Curve("face") = {1};\nPhysical Curve("ligament") = {2};\nPhysical Surface(9) = {1};\n'
)


@pytest.fixture(scope="module")
def film(tmp_path_factory):
    return meshed(COMM.bcast(tmp_path_factory.mktemp("film")), FILM)


@pytest.mark.parametrize("iota", [0, 0.2])
def test_a_film_that_peels(film, iota):
    law = sge.Material.from_young(70e9, 0.3, iota)
    bcs = [sge.Displacement("ligament"), sge.Symmetry(plane(0, 10))]
    solution = sge.Problem(film, law, bcs=bcs, eigenstrain=1e-3).solve()
    values = [solution.j_integral((5, 0), (1, 0), radius) for radius in (0.4, 0.9)]
    assert values == pytest.approx([70e3 * 1.3 / 1.4] * 2, rel=0.015)


@pytest.mark.parametrize(
    ("supports", "sides"),
    [
        ([sge.Clamped("ligament")], 1),
        ([sge.Displacement("ligament"), sge.NormalDerivative("ligament", components=0)], 1),
        ([sge.Sliding("ligament")], 2),
        ([sge.Displacement("ligament", components=1)], 2),
        (
            [
                sge.Displacement("ligament", components=0),
                sge.NormalDerivative("ligament", components=1),
            ],
            2,
        ),
    ],
    ids=["clamped", "mixed", "sliding", "rollers", "mode II"],
)
def test_j_is_the_rate_at_which_energy_is_released(film, supports, sides):
    held = np.eye(2)[getattr(supports[0], "components", 1)] if sides == 2 else np.ones(2)

    def solve():
        bcs = [*supports, sge.Displacement(plane(0, 10)), sge.Traction(plane(0, 0), (1, 0.1))]
        # A load in a direction in which the tip moves would do work by spreading, too.
        bcs.append(sge.Traction("face", 0.05 * held))
        return sge.Problem(film, sge.Material(1, 1.5, 0.15), (0.02, 0.01), bcs).solve()

    j, x = solve().j_integral((5, 0), (1, 0), 0.8), film.mesh.geometry.x
    original, potentials = x.copy(), []
    for step in (0.01, -0.01):
        x[:, 0] += step * np.clip(1.5 - 1.6 * np.hypot(original[:, 0] - 5, original[:, 1]), 0, 1)
        solution = solve()
        potentials.append(solution.strain_energy.total - solution.external_work)
        x[:] = original
    assert j == pytest.approx(-sides * (potentials[0] - potentials[1]) / 0.02, rel=0.015)


@pytest.mark.parametrize(
    ("supports", "eigenstrain", "name"),
    [
        ([sge.Displacement("ligament", lambda x: (0.1 * x[0], 0))], None, "a support that varies"),
        ([sge.Clamped("ligament", 0, lambda x: (x[0], 0))], None, "a support that varies"),
        (
            [
                sge.Displacement("ligament"),
                sge.NormalDerivative(lambda x: (x[1] == 0) & (x[0] > 5.3)),
            ],
            None,
            "a support that varies",
        ),
        ([sge.Displacement("ligament")], lambda x: 1.0 * (x[0] > 5.2), "a jump of the eigenstrain"),
        ([sge.Displacement("ligament")], {lambda x: x[0] > 5.2: 1}, "another material"),
        (
            [sge.Displacement("ligament"), sge.DoubleTraction("face", (1, 0))],
            None,
            "a double traction",
        ),
        ([sge.Displacement("ligament"), sge.PointForce((5, 0.3), (1, 0))], None, "a point force"),
    ],
)
def test_what_the_contour_may_not_meet(film, supports, eigenstrain, name):
    solution = sge.Problem(
        film, sge.Material(1, 1, 0.1), (0, 1), supports, eigenstrain=eigenstrain
    ).solve()
    with pytest.raises(ValueError, match=f"meets {name}"):
        solution.j_integral((5, 0), (1, 0), 0.8)

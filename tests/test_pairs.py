"""Each support, load, law and analysis with each other one. Also run on two ranks.

The part is a quarter of a ring in SI units. A pair either is refused by name, or gives a result
that is in equilibrium and agrees with a plain solve on a much finer mesh.
"""

import itertools
import pickle
from dataclasses import replace

import numpy as np
import pytest
from cases import relative
from curved import circle
from dielectrics import P
from meshing import distorted_box, plane
from samples import COMM

import sgemorley as sge

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
A, E = 1e-6, 1e9
INNER, OUTER, END, TIP = circle(A), circle(2 * A), plane(0, 0), (0, 2 * A)
MIDDLE = circle(1.5 * A)
SUPPORTS = {
    "Clamped": [sge.Clamped(INNER)],
    "Displacement": [sge.Displacement(INNER, lambda x: (1e-3 * x[1] ** 2 / A, 0))],
    "components": [
        sge.Displacement(INNER, components=1),
        sge.Displacement(plane(1, 0), components=0),
    ],
    "NormalDerivative": [sge.Displacement(INNER), sge.NormalDerivative(OUTER)],
    "Symmetry": [sge.Displacement(INNER), sge.Symmetry(plane(1, 0))],
    "Sliding": [sge.Sliding(INNER), sge.Symmetry(plane(1, 0))],
}
# Each with its resultant.
LOADS = {
    "Traction": ({"bcs": [sge.Traction(END, (1e6, 2e6))]}, (1, 2)),
    "Pressure": ({"bcs": [sge.Pressure(OUTER, 1e6)]}, (-2, -2)),
    "DoubleTraction": ({"bcs": [sge.DoubleTraction(END, (0, 0.5))]}, (0, 0)),
    "LineForce": ({"bcs": [sge.LineForce(TIP, (1, 1))]}, (1, 1)),
    "PointForce": ({"bcs": [sge.PointForce((1.3 * A, 1.1 * A), (1, -1))]}, (1, -1)),
    "body force": ({"body_force": (4e12 / (3 * np.pi), 0)}, (1, 0)),
    "eigenstrain": ({"eigenstrain": 1e-3}, (0, 0)),
}
ONE, RUBBER = (sge.Material(E, lmbda * E, 0.4 * A, density=1e3) for lmbda in (1.5, 1e5))
CUBIC = E * (np.diag([1.0] * 3 + [2] * 3) + np.pad(np.ones((3, 3)), (0, 3)))
COUPLED = sge.Dielectric(ONE, 1e-9, piezo=P.piezo / 30, flexo=(5e-7, 2e-7, 1e-7))


def is_core(x):
    return np.hypot(x[0], x[1]) < 1.47 * A


LAWS = {
    "one length": {"material": ONE},
    "classical": {"material": sge.Material(E, E, 0, density=1e3)},
    "rubber": {"material": RUBBER},
    "plane stress": {"material": RUBBER, "plane_stress": True},
    "layers": {
        "material": {
            is_core: RUBBER,
            lambda x: ~is_core(x): sge.Material(5 * E, E, 0.2 * A, density=2e3),
        }
    },
    "ModifiedCoupleStress": {"material": sge.ModifiedCoupleStress(E, E, 0.5 * A, density=1e3)},
    "ModifiedStrainGradient": {
        "material": sge.ModifiedStrainGradient(
            E, 9 * E, [0.4 * A] * 3, density=1e3, inertia_length=A / 4
        )
    },
    "Mindlin": {
        "material": sge.Mindlin(E, E, E * A**2 * np.array([0, 0.1, 0.02, 0.2, 0.03]), density=1e3)
    },
    "Anisotropic": {"material": sge.Anisotropic(CUBIC, iota=0.4 * A, density=1e3)},
    "Dielectric": {"material": COUPLED},
    "Dielectric on rubber": {
        "material": {is_core: RUBBER, lambda x: ~is_core(x): replace(COUPLED, law=RUBBER)}
    },
}
ANALYSES = ("direct", "iterative", "flux", "field", "peak", "modes", "polygon")


def refusal(support, load, law, analysis):
    """What the error must name, if there is to be one."""
    if analysis == "flux":
        names = [
            name
            for name in (law, support, load)
            if name[:3] in ("Mod", "Min", "Ani", "Sli", "eig", "Die")
        ]
        if names:
            return f"flux scheme.*not {names[0].split()[0]}"
    if (load, law) == ("DoubleTraction", "classical") and analysis != "modes":
        return "DoubleTraction acts where iota = 0"
    return None


def all_pairs():
    """Few combinations in which every pair occurs. A refused one counts for no other pair."""
    combinations = list(itertools.product(SUPPORTS, LOADS, LAWS, ANALYSES))
    np.random.default_rng(0).shuffle(combinations)
    pairs = {
        c: {(pair, bool(refusal(*c))) for pair in itertools.combinations(c, 2)}
        for c in combinations
    }
    left = {pair for own in pairs.values() for pair in own if not pair[1]}
    chosen = list({refusal(*c): c for c in combinations if refusal(*c)}.values())
    for gain in range(6, 0, -1):
        for combination in combinations:
            if len(pairs[combination] & left) >= gain:
                chosen.append(combination)
                left -= pairs[combination]
    return chosen


def quarter(n):
    def polar(p):
        return (
            A * (1 + p[:, :1]) * np.column_stack([f(np.pi / 2 * p[:, 1]) for f in (np.cos, np.sin)])
        )

    return distorted_box(2, (n, 2 * n), transform=polar)


@pytest.fixture(scope="module")
def meshes():
    return quarter(8), quarter(16)


@pytest.mark.parametrize(("support", "load", "law", "analysis"), all_pairs())
def test_a_pair_works_or_is_refused(meshes, support, load, law, analysis):
    (loading, resultant), (coarse, fine) = LOADS[load], meshes
    arguments = {**LAWS[law], **loading, "bcs": SUPPORTS[support] + loading.get("bcs", [])}
    if "Dielectric" in law:  # modes short it
        arguments["bcs"] = [
            *arguments["bcs"],
            sge.Electrode(OUTER, 0.1),
            sge.FloatingElectrode(MIDDLE),
        ]
    changes = {"flux": {"scheme": "consistent"}, "polygon": {"curved": False}}.get(analysis, {})

    def make(mesh):
        return sge.Problem(mesh, **arguments, **changes)

    if name := refusal(support, load, law, analysis):
        with pytest.raises(ValueError, match=name):
            make(coarse).solve()
        return
    if analysis == "modes":
        own = {**LAWS[law], "bcs": arguments["bcs"], "count": 1}
        found, right = (sge.natural_modes(mesh, **own) for mesh in meshes)
        assert found.frequencies == pytest.approx(right.frequencies, rel=0.03)
        assert 2 * found[0].strain_energy.total == pytest.approx(
            (2 * np.pi * found.frequencies[0]) ** 2
        )
        return
    if analysis in ("field", "peak"):
        solution = sge.solve_adaptively(make, coarse, 0.02, goal=analysis, max_unknowns=4000)
    else:
        solution = make(quarter(32) if analysis == "flux" else coarse).solve(
            "iterative" if analysis == "iterative" else "direct"
        )
    points = A * np.array([(1.5, 0.5), (0.4, 1.2), (0.9, 1.7)])
    right = sge.Problem(fine, **arguments).solve().displacement_at(points)
    assert relative(solution.displacement_at(points), right) < 0.06
    assert -solution.reaction() == pytest.approx(
        resultant, abs=0.004 if load == "body force" else 1e-5
    )
    if load != "eigenstrain" and analysis != "flux":
        assert solution.external_work == pytest.approx(2 * solution.strain_energy.total, rel=1e-5)
    if COMM.size == 1:
        assert pickle.loads(pickle.dumps(solution)).maximum().value == solution.maximum().value

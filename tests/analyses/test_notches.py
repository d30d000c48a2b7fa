"""Peak stresses at random smooth notches, and doubts of them. Also run on two ranks."""

import warnings

import numpy as np
import pytest
from curved import meshed, outline
from marks import slow
from meshing import plane
from notches import KINDS, ROUTES, adaptive_peak, notch, reference_peak

import sgemorley as sge


@pytest.mark.parametrize("route", ROUTES[::-1])
@pytest.mark.parametrize("kind", KINDS)
def test_the_peak_at_a_random_notch(folder, kind, route):
    script = notch(kind, seed=50)
    peak, _, messages = adaptive_peak(folder, script, route, 0.07, 0.02)
    assert not messages
    assert peak == pytest.approx(reference_peak(folder, script), rel=0.03)


@pytest.mark.parametrize("route", ["second order", "marker"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_coarse_notch_has_a_finite_peak_that_is_right_or_doubted(folder, kind, route):
    script = notch(kind, seed=51)
    peak, _, messages = adaptive_peak(folder, script, route, 0.25, 0.01)
    if messages:
        assert route != "marker" and all("too few to tell" in text for text in messages)
    else:
        assert peak == pytest.approx(reference_peak(folder, script), rel=0.015)


@pytest.mark.parametrize("route", [slow(route) for route in ROUTES])
@pytest.mark.serial
def test_the_peak_at_a_random_groove(folder, route):
    script = notch("spline", seed=50)
    peak, _, messages = adaptive_peak(folder, script, route, 0.15, 0.05, dim=3)
    assert not messages
    assert peak == pytest.approx(reference_peak(folder, script, dim=3), rel=0.03)


def warnings_of_a_blend(folder, iota, facets=1, bare=True, is_hollow=True, **options):
    """The warnings about a bar that widens or narrows by 25 degrees, through an arc of radius 1."""
    sign, turn = (1 if is_hollow else -1), np.radians(25)
    end = np.array([2 + np.sin(turn), 2 + sign * (1 - np.cos(turn))])
    top = end + 2 * np.array([1, sign * np.tan(turn)])
    points = [(0, 0), (top[0], 0), top, end, (2, 2), (0, 2)]
    script = outline(points, [(3, 2, 2 + sign)]) + f"Transfinite Curve{{4}} = {facets + 1};\n"
    bcs = [
        sge.Symmetry(plane(1, 0)),
        sge.Symmetry(plane(0, top[0])),
        sge.Traction(plane(0, 0), (-1, 0)),
    ]
    law = sge.Material(1, 1.5, iota)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        data = meshed(folder, script, 0.45, bare)
        sge.solve_adaptively(
            lambda mesh: sge.Problem(mesh, law, bcs=bcs, **options), data, 0.02, goal="peak"
        )
    return " ".join(str(w.message) for w in caught if w.category is UserWarning)


@pytest.mark.parametrize("iota", [0.3, 0.02, 0])
def test_a_blend_of_one_facet_is_doubted(folder, iota):
    assert "too few to tell the true shape" in warnings_of_a_blend(folder, iota)


@pytest.mark.parametrize(
    "options",
    [{"facets": 3}, {"bare": False}, {"curved": False}, {"is_hollow": False}],
    ids=["three facets", "script", "polygon", "far from the peak"],
)
def test_no_doubt_where_the_shape_is_known_or_does_not_matter(folder, options):
    assert "too few" not in warnings_of_a_blend(folder, 0.02, **options)

"""Ordinary parts on coarse, stretched and layered meshes. Also run on two ranks."""

from functools import partial

import numpy as np
import pytest
from parts import REFERENCE, beam, film, glue, rubber_ring, rubber_strip, slab

pytestmark = pytest.mark.filterwarnings("ignore:Clamped")
ALMOST_HALF = 0.5 - 5e-13  # λ = 1e12 μ


def error(ratios):
    return np.abs(np.subtract(ratios, 1)).max()


@pytest.mark.parametrize("name", REFERENCE)
def test_the_default_is_right(name):
    part, bound = REFERENCE[name]
    assert error(part()) < bound


@pytest.mark.serial
@pytest.mark.parametrize(
    ("part", "bound"),
    [
        (partial(beam, 0.3, 0.01, 100, length=1000), 0.005),
        (partial(beam, ALMOST_HALF, 0.01, 500, length=1000), 0.005),
        (partial(film, 1e-3, 0.3, 40), 0.02),
        (partial(film, 1e3, 0.3, 40, iota=0.001), 0.02),
        (partial(glue, 1e-3, dim=3), 0.01),
        (partial(rubber_strip, ALMOST_HALF), 0.01),
        (partial(rubber_strip, ALMOST_HALF, dim=3), 0.05),
        (partial(slab, 0.03, 1e12), 0.01),
        (partial(slab, 0.003, 1e12, dim=3), 0.01),
    ],
)
def test_more_of_each_kind(part, bound):
    assert error(part()) < bound


@pytest.mark.serial
@pytest.mark.parametrize("cells", ["mirrored", "unstructured"])
@pytest.mark.parametrize(
    "part",
    [partial(beam, 0.4999, 0.01, 12), partial(glue, 0.03), partial(slab, 0.3)],
    ids=["beam", "glue", "slab"],
)
def test_no_error_stalls_on_other_meshes(part, cells):
    coarse, fine = (error(part(cells=cells, refine=refine)) for refine in (1, 2))
    assert fine < min(0.6 * coarse, 0.07)


@pytest.mark.serial
@pytest.mark.parametrize(
    ("part", "scheme", "pattern"),
    [
        (partial(beam, 0.4999, 0.01, 120), "stabilized", "slip"),
        (partial(film, 1e3, 0.3, 40), "stabilized", "slip"),
        (partial(glue, 0.01), "consistent", "slip"),
        (rubber_strip, "stabilized-div", "slip"),
        (partial(slab, 0.003), "stabilized", "Volume leaks"),
        (partial(rubber_ring, False), "consistent", "Volume leaks"),
        (partial(beam, 0.4999, 0.01, 120), "superpenalty", "nearly incompressible"),
    ],
)
def test_a_flux_scheme_warns_where_it_is_wrong(part, scheme, pattern):
    with pytest.warns(UserWarning, match=f'{pattern}.*scheme="lifted"'):
        assert error(part(scheme=scheme)) > 0.1


@pytest.mark.serial
@pytest.mark.filterwarnings("error")
def test_a_flux_scheme_is_quiet_where_it_is_right():
    assert error(film(1e3, 0.3, 40, scheme="consistent")) < 0.02

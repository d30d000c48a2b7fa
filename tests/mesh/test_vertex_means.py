"""Means at the vertices within many regions. test_parallel.py runs this on two ranks as well."""

import numpy as np
from meshing import distorted_box
from samples import COMM

from sgemorley.mesh import fields
from sgemorley.mesh.geometry import Geometry


def test_many_regions_take_few_passes(monkeypatch):
    msh = distorted_box(2, 12)
    geometry = Geometry(msh)
    regions = (geometry.centres * 7).astype(int) @ [1, 7] - 1  # one is negative
    values = np.sin(40 * geometry.centres[:, None, 0] + geometry.corners[..., 1])
    add = fields.sum_shared
    passes = []
    monkeypatch.setattr(fields, "sum_shared", lambda *given: passes.append(1) or add(*given))
    found = fields.vertex_means(geometry, values, regions)
    assert len(passes) <= 4  # squares meet in fours

    labels = 100 * geometry.vertex_numbers + regions[:, None] + 1
    weights = geometry.volumes[:, None].repeat(3, axis=1)

    def sums(numbers):
        owned = slice(geometry.num_owned)
        return COMM.allreduce(np.bincount(labels[owned].ravel(), numbers[owned].ravel(), 20_000))

    means = sums(weights * values)[labels] / sums(weights)[labels]
    assert np.allclose(found, np.where(regions[:, None] < 0, values, means), rtol=0, atol=1e-13)

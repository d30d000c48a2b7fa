"""The compiled kernels against the sparse factors of terms/. Also run on two ranks."""

import numpy as np
import pytest
from meshing import MESHES, distorted_box, plane, rotation, with_regions

import sgemorley as sge
from sgemorley.algebra import sparse
from sgemorley.algebra.operators import ZERO
from sgemorley.algebra.patches import PatchSolver


def layered(dim, lmbda):
    data = with_regions(
        distorted_box(dim, 4 if dim == 2 else 2), a=lambda x: x[0] < 0.5, b=lambda x: x[0] > 0.5
    )
    crystal = np.diag([3.0, 4, 5, 1, 2, 1.5]) + np.pad(np.ones((3, 3)), (0, 3))
    laws = {"a": sge.ModifiedStrainGradient(1, lmbda, (0.1, 0.2, 0.3))}
    laws["b"] = sge.Anisotropic(crystal, iota=0.2).rotated(rotation(3))
    bcs = [sge.Clamped(plane(0, 0)), sge.Symmetry(plane(1, 0)), sge.Displacement(plane(0, 1), 0, 1)]
    return sge.Problem(data, laws, bcs=bcs)


def curved(dim, lmbda):
    name, held = ("tube", ["left", "bottom"]) if dim == 2 else ("shell", ["planes"])
    data = sge.read_mesh(MESHES / f"{name}.geo", parameters={"h": 0.6})
    outer = sge.Clamped(lambda x: np.linalg.norm(x, axis=0) > 1.99)
    bcs = [outer, sge.Sliding("inner"), *map(sge.Symmetry, held)]
    return sge.Problem(data, sge.Material(1, lmbda, 0.3), bcs=bcs)


def noise(equations, size):
    comm = equations.model.comm
    return sparse.vector(comm, np.random.default_rng(comm.rank).normal(size=size))


def assert_close(found, expected):
    assert (found - expected).norm() < 1e-13 * expected.norm()


@pytest.mark.parametrize("lmbda", [1.5, 100])
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("part", [layered, curved])
def test_products_and_entries(part, dim, lmbda):
    equations = part(dim, lmbda)._discretization.system("iterative").equations
    y = noise(equations, equations.size)
    assert_close(equations.apply(y), equations.matrix() @ y)
    x, basis = equations.nodal_part(y), equations.basis
    of_terms = sum((term.tangent() for term in equations.terms), ZERO)
    literal = (basis.T @ of_terms @ basis + equations.held)(x)
    assert_close(equations.apply_nodal(x), literal)
    whole = equations.stiffness(equations.model.materials.moduli.excess)
    assert_close(whole(x), literal)
    for stiffness in (equations.stiffness(), whole):
        assert_close(stiffness.matrix() @ x, stiffness(x))


def test_one_patch_of_everything_is_the_inverse():
    equations = layered(2, 1.5)._discretization.system("iterative").equations
    nodes, comm, stiffness = equations.model.nodes, equations.model.comm, equations.stiffness()
    members = np.arange(nodes.index_map.size_global)[None][: comm.rank == 0]
    patch = sparse.from_stencils(comm, nodes.index_map.size_local, members, 1.0)
    inverse = PatchSolver(stiffness.entries(sparse.gram(patch)), patch, 2)
    x = noise(equations, equations.size)
    assert (inverse(stiffness(x)) - x).norm() < 1e-3 * x.norm()  # it is kept in single precision

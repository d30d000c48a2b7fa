"""The coupling with the electric field: against forms/, its rates, and a hollow sphere."""

import runpy

import numpy as np
import pytest
from dielectrics import C, manufactured, radial
from dolfinx import fem
from marks import slow
from matrices import assembled, to_scipy
from meshing import ROOT, distorted_box, plane

import sgemorley as sge
from sgemorley.algebra import sparse

pytestmark = pytest.mark.filterwarnings("ignore:.*much smaller than")


@pytest.mark.parametrize("dim", [2, 3])
def test_the_operators_equal_the_literal_forms(dim):
    """For tensors without any symmetry of a crystal, and a field that vanishes on the ridges."""
    random, msh = np.random.default_rng(0), distorted_box(dim, 5 - dim)
    root, piezo, flexo = (random.normal(size=(3,) * order) for order in (2, 3, 4))
    tensors = root @ root.T, piezo + piezo.swapaxes(1, 2), flexo + flexo.swapaxes(1, 2)
    law = sge.Dielectric(sge.Material(1, 1, 0.3), *tensors)
    scheme = sge.Problem(msh, law, bcs=[sge.Clamped()])._discretization
    field, held = scheme.terms[-1], scheme.model.supports.held_nodes[:, 0, 0]
    u = random.normal(size=(len(held), dim)) * ((held == 0) | scheme.model.nodes.is_slot)[:, None]
    moments = field.polarization(scheme.energy.kinematics.traces(sparse.vector(msh.comm, u)))

    lifted, own = (
        runpy.run_path(str(ROOT / "forms" / f"{n}.py")) for n in ("lifted", "dielectric")
    )
    space, potentials = sge.MorleySpace(msh, (dim,)), fem.functionspace(msh, ("Lagrange", 2))
    strains = [fem.functionspace(msh, e) for e in lifted["strain_elements"](msh.basix_cell(), dim)]
    constants = fem.Constant(msh, np.ones(3))
    equations = lifted["statement"](space.broken, *strains, *constants)[:2]
    broken, literal = to_scipy(space.transformation) @ u.ravel(), 0
    kappa, p, f = (fem.Constant(msh, t[(slice(dim),) * t.ndim].copy()) for t in tensors)
    parts = own["coupling"](potentials, *strains, p, f)
    for (left, right, _), part in zip(equations, parts, strict=True):
        strain = np.linalg.solve(assembled(left).toarray(), assembled(right) @ broken)
        literal += assembled(part) @ strain
    assert np.abs(field.gradient.T(moments).array - literal).max() < 1e-11 * np.abs(literal).max()
    matrix = assembled(own["capacitance"](potentials, kappa))
    assert abs(to_scipy(field.matrix) - matrix).max() < 1e-12 * abs(matrix).max()


@pytest.mark.parametrize(
    ("dim", "sizes", "iota", "most", "least_rates"),
    [
        (2, (16, 32), 0.1, (6e-4, 1e-3), (1.8, 1.7)),
        (2, (16, 32), 1e-4, (6e-4, 6e-4), (1.4, 1.7)),
        (3, (3, 6), 0.1, (0.013, 0.025), (1.8, 1.7)),
        (3, (3, 6), 1e-4, (0.1, 0.025), (0.9, 1.7)),
        slow(3, (6, 12), 1e-4, (0.05, 0.007), (0.9, 1.7)),
    ],
)
def test_a_solution_that_the_field_drives_converges(dim, sizes, iota, most, least_rates):
    (coarse, _), (fine, solution) = (manufactured(dim, n, iota, solver="auto") for n in sizes)
    rates = np.log2(np.divide(coarse, fine))
    assert np.all(np.less(fine, most))
    assert np.all((rates > least_rates) & (rates < 2.3))
    assert 0.7 < solution.estimate().stress / np.linalg.norm(fine) < 3


@pytest.mark.parametrize("iota", [0.1, 1e-4])
def test_a_field_that_the_strain_drives_converges(iota):
    (_, coarse), (_, fine) = (manufactured(2, n, iota, drive=0)[0] for n in (16, 32))
    assert fine < 0.007
    assert 1.1 < np.log2(coarse / fine) < 2


def test_the_radial_solution_has_the_tubes_reference_values():
    assert radial(2, C, 10e-6, 20e-6, 1e6, voltage=1)[::2] == pytest.approx(
        (1.191158e-10, 9.171755e-9), rel=1e-6
    )
    assert radial(2, C, 10e-6, 20e-6, 1e6)[:2] == pytest.approx(
        (1.180977e-10, -6.974275e-3), rel=1e-6
    )


@pytest.mark.filterwarnings("ignore:.*not resolved")
def test_a_hollow_sphere():
    """A narrow sector of it between mirror planes, with thinner cells towards both faces."""
    a, half = 10e-6, 0.1

    def sector(p):
        radii = a * (1.5 - np.cos(np.pi * p[:, :1]) / 2)
        rays = np.column_stack([np.ones(len(p)), half * p[:, 1:]])
        return radii * rays / np.linalg.norm(rays, axis=1, keepdims=True)

    def sphere(radius):
        return lambda x: abs(np.linalg.norm(x, axis=0) / radius - 1) < 1e-9

    inner, outer = sphere(a), sphere(2 * a)
    walls = [
        plane(1, 0),
        plane(2, 0),
        *(lambda x, k=k: abs(x[k] / x[0] - half) < 1e-9 for k in (1, 2)),
    ]
    bcs = [*map(sge.Symmetry, walls), sge.Pressure(inner, 1e6), sge.Electrode(inner)]
    msh = distorted_box(3, (16, 3, 3), transform=sector)
    share = np.arcsin(half**2 / (1 + half**2)) / (4 * np.pi)
    for electrode, voltage in ((sge.Electrode(outer, 1), 1), (sge.FloatingElectrode(outer), None)):
        solution = sge.Problem(msh, C, bcs=[*bcs, electrode]).solve()
        found = solution.displacement_at([(a, 0, 0)])[0, 0], solution.voltage(outer)
        u, volts, charge = radial(3, C, a, 2 * a, 1e6, voltage)
        assert found == pytest.approx((u, volts), rel=0.02)
        assert solution.charge(outer) / share == pytest.approx(charge, rel=0.02, abs=1e-22)

"""Foundation and SurfaceElasticity. test_parallel.py runs this on two ranks as well."""

import warnings

import numpy as np
import pytest
import ufl
from dolfinx import fem
from meshing import MESHES, distorted_box, from_arrays, plane, unit_box

import sgemorley as sge

pytestmark = pytest.mark.filterwarnings("ignore:.*not resolved")


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("iota", [0, 0.5])
def test_a_beam_on_springs(iota, solver):
    """Hetényi's endless beam under a force P sinks by Pβ/2k, with β⁴ = k/4B."""
    stiffness = 3 / 12 * (1 + 12 * iota**2)  # B for E = 3 and t = 1
    beta = 0.025
    k, length = 4 * stiffness * beta**4, 8 / beta
    msh = distorted_box(2, (160, 2), transform=lambda p: p * (length, 1))
    bcs = [sge.Symmetry(plane(0, 0)), sge.Foundation(plane(1, 0), k)]
    bcs.append(sge.Traction(plane(0, 0), (0, -0.5)))
    law = sge.Material.from_young(3, 0, iota)
    solution = sge.Problem(msh, law, bcs=bcs).solve(solver)
    assert solution.displacement_at([(0, 0.5)])[0, 1] == pytest.approx(-beta / (2 * k), rel=5e-3)
    assert solution.reaction(plane(1, 0)) == pytest.approx((0, 0.5), abs=1e-6)
    moment = solution.reaction_moment(plane(1, 0))
    assert moment == pytest.approx(1 / (4 * beta), rel=5e-3)
    assert solution.reaction_moment() == pytest.approx(0, abs=1e-5)
    assert solution.external_work == pytest.approx(2 * solution.strain_energy.total, rel=1e-6)
    assert solution.strain_energy.surface / solution.strain_energy.total == pytest.approx(
        0.75, rel=5e-3
    )


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("dim", [2, 3])
def test_springs_alone_hold_a_block(dim, solver):
    """In SI units, with springs on two faces that meet."""
    msh = distorted_box(dim, 3, transform=lambda p: 1e-6 * p)
    law, k = sge.Material.from_young(1e11, 0, 1e-7, density=2000), fem.Constant(msh, 1e17)
    bcs = [sge.Foundation(plane(0, 0), k, 2e16), sge.Pressure(plane(0, 1e-6), 1e6)]
    problem = sge.Problem(msh, law, bcs=bcs)
    corner = np.full((1, dim), 1e-6)
    for k.value in (1e17, 1e15):
        solution = problem.solve(solver)
        expected = -1e6 / k.value - 1e-11
        assert solution.displacement_at(corner)[0, 0] == pytest.approx(expected, rel=1e-6)
        assert solution.reaction()[0] == pytest.approx(1e6 * 1e-6 ** (dim - 1), rel=1e-6)

    bcs += [sge.Foundation(plane(1, 0), 0, 3e16)]
    solution = sge.Problem(msh, law, bcs=bcs).solve(solver)
    parts = [solution.reaction(plane(axis, 0))[0] for axis in (0, 1)]
    assert sum(parts) == pytest.approx(1e6 * 1e-6 ** (dim - 1), rel=1e-6)
    assert min(parts) > 0.2 * sum(parts)

    soft = [sge.Foundation(plane(0, 0), 1e12)]
    modes = sge.natural_modes(msh, law, soft, 3 * dim - 3, solver=solver)
    assert np.count_nonzero(modes.frequencies == 0) == 2 * dim - 3
    assert modes.frequencies[-1] == pytest.approx(np.sqrt(1e12 / 2e-3) / (2 * np.pi), rel=1e-4)


def ring(n):
    """A whole ring between the radii 1 and 2."""
    i, j = np.indices((n, 8 * n)).reshape(2, -1)
    corners = [(i + a) * 8 * n + (j + b) % (8 * n) for a, b in ((0, 0), (1, 0), (1, 1), (0, 1))]
    cells = np.vstack([np.column_stack([corners[0], *corners[k : k + 2]]) for k in (1, 2)])
    r, angle = np.indices((n + 1, 8 * n)).reshape(2, -1) / [[n], [4 * n / np.pi]]
    angle = angle + np.random.default_rng(0).uniform(-0.15, 0.15, len(angle)) / n
    return from_arrays(np.column_stack([(1 + r) * np.cos(angle), (1 + r) * np.sin(angle)]), cells)


def radius(value):
    return lambda x: np.isclose(np.linalg.norm(x, axis=0), value)


def test_motions_that_springs_leave_are_named():
    law, msh = sge.Material(1, 1, 0.1), distorted_box(2, 3)
    with pytest.raises(ValueError, match="translation along x"):
        sge.Problem(msh, law, bcs=[sge.Foundation(plane(1, 0), 1)])
    with pytest.raises(ValueError, match="translation along x; translation along y; rotation"):
        sge.Problem(ring(3), law, bcs=[sge.SurfaceElasticity(None, 1, 1)])
    with pytest.raises(ValueError, match=r"free to move rigidly: rotation about"):
        sge.Problem(ring(3), law, bcs=[sge.Foundation(radius(2), 1)])
    with pytest.raises(ValueError, match=r"normal stiffness of Foundation is negative at \("):
        sge.Problem(msh, law, bcs=[sge.Foundation(None, lambda x: x[0] - 0.5)])
    bcs = [sge.Foundation(plane(1, 0), 2), sge.Pressure(plane(1, 1), 1), sge.Free()]
    solution = sge.Problem(msh, law, bcs=bcs).solve()
    assert solution.displacement_at([(0.5, 0)])[0] == pytest.approx((0, -0.5), abs=1e-10)


def cavity(dim, h, surface):
    """The errors of u and of the stress around a cavity of radius 1, for u = A r + B r^(1 - d)."""
    data = sge.read_mesh(MESHES / ("tube.geo" if dim == 2 else "shell.geo"), parameters={"h": h})
    mu, lmbda, tension = surface
    m, (A, bulk) = dim - 1, (0.01, dim + 2)  # the solid has μ = λ = 1
    stiffness = 2 * mu + m * lmbda
    # On the cavity, σ_rr = m (τ + stiffness × u).
    B = (bulk * A - m * (tension + stiffness * A)) / (2 * m + m * stiffness)
    x = ufl.SpatialCoordinate(data.mesh)
    A, B = fem.Constant(data.mesh, A), fem.Constant(data.mesh, B)
    u = (A + B / ufl.sqrt(ufl.dot(x, x)) ** dim) * x
    mirrors = map(sge.Symmetry, ["left", "bottom"] if dim == 2 else ["planes"])
    bcs = [*mirrors, sge.Displacement(radius(2), u), sge.SurfaceElasticity("inner", *surface)]
    return errors(sge.Problem(data, sge.Material(1, 1, 0), bcs=bcs).solve(), u)


def errors(solution, u):
    msh = solution.u.function_space.mesh
    stress = 2 * ufl.sym(ufl.grad(u)) + ufl.div(u) * ufl.Identity(len(u))

    def norm(field):
        form = fem.form(ufl.inner(field, field) * ufl.dx(degree=4))
        return np.sqrt(msh.comm.allreduce(fem.assemble_scalar(form)))

    size = msh.topology.index_map(len(u)).size_global ** (-1 / len(u))
    return np.array(
        [size, norm(solution.u - u) / norm(u), norm(solution.stress - stress) / norm(stress)]
    )


@pytest.mark.parametrize(("dim", "sizes"), [(2, (0.1, 0.05)), (3, (0.4, 0.2))])
def test_a_cavity_with_an_elastic_surface_converges_at_second_order(dim, sizes):
    coarse, fine = (cavity(dim, h, (0.5, 1, 0.1)) for h in sizes)
    assert np.all(np.log(coarse / fine)[1:] > 1.75 * np.log(coarse / fine)[0])


def test_a_hole_under_shear_converges_at_second_order():
    """Michell's solution with cos 2θ. The surface carries σₛ = k ε_θθ, and bends as it slides."""
    k, kappa = 1.0, 2  # κ = 3 - 4ν
    # u_r = (r + (κ + 1) a/r + b/r³) cos 2θ and u_θ = (-r - (κ - 1) a/r + b/r³) sin 2θ, so at r = 1:
    hoop = k * np.array([-1, 3 - kappa, 3])
    radial, shear = np.array([2, -8, -6]), np.array([-2, -4, -6])
    rows = np.array([radial - hoop, shear - 2 * hoop])  # σ_rr = σₛ and σ_rθ = -∂σₛ/∂θ
    a, b = np.linalg.solve(rows[:, 1:], -rows[:, 0])
    found = []
    for n in (6, 12, 24):
        msh = ring(n)
        x, y = ufl.SpatialCoordinate(msh)
        square = x**2 + y**2
        radial = (1 + (kappa + 1) * a / square + b / square**2) * (x**2 - y**2) / square
        around = (-1 - (kappa - 1) * a / square + b / square**2) * 2 * x * y / square
        u = radial * ufl.as_vector([x, y]) + around * ufl.as_vector([-y, x])
        bcs = [sge.Displacement(radius(2), u), sge.SurfaceElasticity(radius(1), k / 4, k / 2)]
        found.append(errors(sge.Problem(msh, sge.Material(1, 1, 0), bcs=bcs).solve(), u))
    assert np.all(np.log2(found[1] / found[2])[1:] > 1.8)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_a_nanowire_is_stiffer_and_shorter(solver):
    """A square wire of side t in SI units. Without Poisson's effect, EA gains 4t × 2μₛ."""
    t, E, mu = 5e-9, 70e9, 5.0
    msh = distorted_box(3, (4, 2, 2), transform=lambda p: p * (4 * t, t, t))

    def at(axis, value):
        return lambda x: abs(x[axis] - value) < 1e-12

    sides = [sge.SurfaceElasticity(at(axis, value), mu, 0) for axis in (1, 2) for value in (0, t)]
    ends = [sge.Displacement(at(0, 0)), sge.Displacement(at(0, 4 * t), (4e-3 * t, 0, 0))]
    solution = sge.Problem(msh, sge.Material.from_young(E, 0, 0), bcs=ends + sides).solve(solver)
    force = solution.reaction(at(0, 4 * t))[0]
    assert force == pytest.approx(1e-3 * (E * t**2 + 8 * t * mu), rel=1e-6)


def test_a_surface_that_is_too_soft_is_refused():
    bcs = [sge.Displacement(plane(1, 0)), sge.SurfaceElasticity(plane(1, 1), -2, 0)]
    for solver in ("direct", "iterative"):
        with pytest.raises(ValueError, match="indefinite"):
            sge.Problem(distorted_box(2, 6), sge.Material(1, 1, 0), bcs=bcs).solve(solver)


@pytest.mark.parametrize("dim", [2, 3])
def test_springs_may_end_between_two_facets(dim):
    msh = unit_box(dim, 4)

    def sag(where, k):
        bcs = [sge.Foundation(where, k, k), sge.Pressure(plane(1, 1), 1)]
        solution = sge.Problem(msh, sge.Material(1, 1, 0.1), bcs=bcs).solve()
        return solution.displacement_at(np.ones((1, dim)))

    def is_left(x):
        return x[0] < 0.5 + 1e-9

    by_marker = sag(lambda x: plane(1, 0)(x) & is_left(x), 5)
    assert sag(plane(1, 0), lambda x: 5.0 * is_left(x)) == pytest.approx(by_marker, rel=1e-9)


def test_springs_between_the_vertices_count_with_their_sum():
    """The block is all but rigid, and the stiffness is zero at every vertex."""
    springs = sge.Foundation(plane(1, 0), lambda x: np.sin(4 * np.pi * x[0]) ** 2, 1)
    bcs = [springs, sge.Pressure(plane(1, 1), 1)]
    solution = sge.Problem(unit_box(2, 4), sge.Material(1e5, 0, 0), bcs=bcs).solve()
    assert solution.displacement_at([(0.5, 0)])[0, 1] == pytest.approx(-2, rel=1e-3)


def test_a_coated_mirror_plane_gets_a_warning():
    msh = unit_box(2, 2)
    law = sge.Material(1, 1, 0)
    bcs = [sge.Symmetry(plane(1, 0)), sge.Displacement(plane(0, 0))]
    for condition in (sge.SurfaceElasticity(None, 0, 0, 1), sge.Foundation(None, 1, 1)):
        with pytest.warns(UserWarning, match="also acts on the plane of Symmetry"):
            sge.Problem(msh, law, bcs=[*bcs, condition])
    with pytest.warns(UserWarning, match=r"on f.ds\(\) also acts on the plane of Symmetry"):
        sge.Problem(msh, law, bcs=bcs, energy=lambda f: ufl.tr(f.surface_strain) * f.ds)
    with warnings.catch_warnings(action="error"):
        for condition in (sge.SurfaceElasticity(plane(1, 1), 0, 0, 1), sge.Foundation(None, 1)):
            sge.Problem(msh, law, bcs=[*bcs, condition])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("stretch", [1e-3, 0])
@pytest.mark.parametrize("dim", [2, 3])
def test_an_endless_film_with_a_surface_tension(dim, stretch, solver):
    """The tension's forces cancel on every node, and leave the film as it is."""
    msh = unit_box(dim, 3)
    strain = np.diag([stretch, 0, 0][:dim])
    bcs = [sge.Periodic(*np.eye(dim)[:-1], strain=strain)]
    bcs.append(sge.SurfaceElasticity(plane(dim - 1, 1), 0.1, 0.1, 0.3))
    solution = sge.Problem(msh, sge.Material(1, 0, 0.1), bcs=bcs).solve(solver)
    stress = solution.stress_at(np.full((1, dim), 0.4))[0, 0, 0]
    assert stress == pytest.approx(2 * stretch, abs=1e-9)


def test_springs_along_a_mean_strain_are_refused():
    strip = unit_box(2, 4)
    stretched = sge.Periodic((1, 0), strain=[[1e-3, 0], [0, 0]])
    law = sge.Material(1, 0, 0)
    bedded = sge.Problem(strip, law, bcs=[stretched, sge.Foundation(plane(1, 0), 3)]).solve()
    assert bedded.stress_at([0.3, 0.4])[0, 0, 0] == pytest.approx(2e-3)
    with pytest.raises(ValueError, match="cannot repeat"):
        sge.Problem(strip, law, bcs=[stretched, sge.Foundation(plane(1, 0), 3, 2)]).solve()

"""Problems with known solutions. Each function solves one and returns its relative errors.

The tests bound these errors, and benchmarks/schemes.py tabulates them.
"""

import numpy as np
import ufl
from closed_forms import Radial, shear_layers
from dolfinx import fem
from meshing import MESHES, distorted_box, plane, with_regions

import sgemorley as sge

SCHEMES = ("lifted", "stabilized", "stabilized-div", "consistent", "superpenalty")
EXACT_SCHEMES = SCHEMES[:-1]  # for linear fields


def norm(expression, msh):
    form = fem.form(ufl.inner(expression, expression) * ufl.dx(domain=msh, degree=6))
    return np.sqrt(msh.comm.allreduce(fem.assemble_scalar(form)))


def relative(values, exact):
    return np.abs(np.subtract(values, exact)).max() / np.abs(exact).max()


def assert_solvers_agree(problem):
    """Returns the number of iterations."""
    direct, iterative = problem.solve("direct"), problem.solve("iterative")
    assert (direct.info.iterations, iterative.info.solver) == (1, "iterative")
    for field, tolerance in (("u", 1e-6), ("stress", 1e-4)):
        exact, values = (getattr(solution, field).x.array for solution in (direct, iterative))
        sizes = [np.abs(array).max(initial=0) for array in (values - exact, exact)]
        error, size = np.max(direct.u.function_space.mesh.comm.allgather(sizes), axis=0)
        assert error < tolerance * size, field
    return iterative.info.iterations


def rates(errors, factor=2):
    errors = np.array(errors)
    return np.log(errors[:-1] / errors[1:]) / np.log(factor)


def constants(msh, *values):
    constant = fem.Constant(msh, np.array(values, dtype=float))
    return [constant[i] for i in range(len(values))]


def stress_of(u, mu, lmbda):
    return 2 * mu * ufl.sym(ufl.grad(u)) + lmbda * ufl.div(u) * ufl.Identity(len(u))


def force_of(sigma, iota):
    return iota**2 * ufl.div(ufl.div(ufl.grad(sigma))) - ufl.div(sigma)


def pressure_example(dim, n, iota, lmbda, scheme, lopsided=False, solver="auto"):
    """The L² error of the stress. The lopsided variant has a pressure without any symmetry."""
    msh, material = distorted_box(dim, n), sge.Material(1, lmbda, iota)
    x, smooth = ufl.SpatialCoordinate(msh), sge.examples.smooth(msh, material)
    lame, length, size = constants(msh, lmbda, iota, 10 / (1 + lmbda))
    w = ufl.as_vector([i + 1 for i in range(dim)]) * np.prod([ufl.sin(np.pi * t) ** 2 for t in x])
    w = size * w * (ufl.exp(3 * x[0] - 2) if lopsided else 1)
    sigma = stress_of(w, 1, lame)
    force = (
        smooth.f + force_of(sigma, length) if lopsided else sge.examples.pressure(msh, material).f
    )
    solution = sge.Problem(msh, material, force, [sge.Clamped()], scheme).solve(solver)
    sigma += 2 * ufl.sym(ufl.grad(smooth.u))
    return norm(solution.stress - sigma, msh) / norm(sigma, msh)


def radial_errors(solution, exact, radii):
    """The largest errors of u_r and σ_θθ along several rays."""
    dim = exact.dim
    rays = np.random.default_rng(0).uniform(0.1, 1, (7, dim))
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    hoops = np.pad(rays[:, 1::-1] * [-1, 1], ((0, 0), (0, dim - 2)))
    hoops /= np.linalg.norm(hoops, axis=1, keepdims=True)
    points = np.einsum("r,ki->rki", radii, rays)
    u = solution.displacement_at(points.reshape(-1, dim)).reshape(points.shape)
    stress = solution.stress_at(points.reshape(-1, dim)).reshape(*points.shape, dim)
    return (
        relative(np.einsum("rki,ki->kr", u, rays), exact.displacement(radii)),
        relative(np.einsum("rkij,ki,kj->kr", stress, hoops, hoops), exact.hoop_stress(radii)),
    )


def quarter_tube(n, material, scheme):
    """The tube with radii 1 and 2 and unit pressure, on a distorted polar n × n mesh."""

    def polar(p):
        angle = p[:, 1:] * np.pi / 2
        return (1 + p[:, :1]) * np.hstack([np.cos(angle), np.sin(angle)])

    inner = sge.Pressure(lambda x: np.isclose(np.hypot(x[0], x[1]), 1), 1.0)
    bcs = [sge.Symmetry(plane(0, 0)), sge.Symmetry(plane(1, 0)), inner]
    return sge.Problem(distorted_box(2, n, transform=polar), material, bcs=bcs, scheme=scheme)


def tube(n, iota, lmbda, scheme):
    material = sge.Material(1, lmbda, iota)
    solution = quarter_tube(n, material, scheme).solve()
    return radial_errors(solution, Radial(2, [1, 2], [material], 1), np.linspace(1, 1.99, 12))


def shell(h, iota, lmbda, scheme):
    material = sge.Material(1, lmbda, iota)
    data = sge.read_mesh(MESHES / "shell.geo", parameters={"h": h})
    bcs = [sge.Symmetry("planes"), sge.Pressure("inner", 1.0)]
    solution = sge.Problem(data, material, bcs=bcs, scheme=scheme).solve()
    return radial_errors(solution, Radial(3, [1, 2], [material], 1), np.linspace(1, 1.9, 10))


def inclusion(h, fibre, matrix, scheme, **options):
    """A circular inclusion in a ring under outer tension."""
    data = sge.read_mesh(MESHES / "fibre.geo", parameters={"h": h})
    bcs = [sge.Symmetry("left"), sge.Symmetry("bottom"), sge.Pressure("outer", -1.0)]
    solution = sge.Problem(
        data, {"fibre": fibre, "matrix": matrix}, bcs=bcs, scheme=scheme, **options
    ).solve()
    exact = Radial(2, [0, 1, 3], [fibre, matrix], outer_pressure=-1)
    return radial_errors(solution, exact, np.array([0.3, 0.8, 0.99, 1.01, 1.2, 2, 2.9]))


def bonded_layers(dim, n, lower, upper, scheme):
    """Two layers in shear. The sides are held as an endless strip would hold them."""
    data = with_regions(
        distorted_box(dim, n), lower=lambda x: x[1] < 0.5, upper=lambda x: x[1] > 0.5
    )
    bcs = [
        sge.Displacement(plane(1, 0)),
        sge.Traction(plane(1, 1), np.eye(dim)[0]),
        sge.Displacement(lambda x: plane(0, 0)(x) | plane(0, 1)(x), components=range(1, dim)),
    ]
    if dim == 3:
        bcs += [sge.Symmetry(plane(2, 0)), sge.Symmetry(plane(2, 1))]
    solution = sge.Problem(data, {"lower": lower, "upper": upper}, bcs=bcs, scheme=scheme).solve()
    points = np.full((21, dim), 0.4)
    points[:, 1] = np.linspace(0, 1, 21)
    exact = shear_layers(points[:, 1], (0.5, 0.5), [lower, upper], 1.0)
    return relative(solution.displacement_at(points)[:, 0], exact)


def hole(h, iota, lmbda, scheme):
    """The stress concentration at a hole of radius 1, in a plate that is 50 times wider."""
    data = sge.read_mesh(MESHES / "plate.geo", parameters={"h": h, "width": 50})
    bcs = [sge.Symmetry("left"), sge.Symmetry("bottom"), sge.Traction("right", (1, 0))]
    solution = sge.Problem(data, sge.Material(1, lmbda, iota), bcs=bcs, scheme=scheme).solve()
    return solution.stress_at([0, 1])[0, 0, 0]


def triclinic(seed=0):
    """A Voigt matrix and a D without any symmetry of the material."""
    rng = np.random.default_rng(seed)
    first, second = rng.normal(size=(6, 9)), rng.normal(size=(3, 3, 3, 20))
    second += second.swapaxes(0, 1)
    return first @ first.T, 0.003 * np.tensordot(second, second, (3, 3))

"""The element and the paper's lemmas about it, on distorted and renumbered meshes."""

import itertools

import basix
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse.linalg
import ufl
from cases import SCHEMES, norm, rates
from dolfinx import fem
from matrices import interior, reduced, to_scipy
from meshing import distorted_box, from_arrays, unit_box

import sgemorley as sge

both_dimensions = pytest.mark.parametrize("dim", [2, 3])


def functionals(corners, function):
    """Ridge means by Simpson's rule and normal derivatives by differences: exact for P2."""
    dim = corners.shape[1]
    topology = basix.topology(basix.CellType.triangle if dim == 2 else basix.CellType.tetrahedron)
    values = []
    for ridge in topology[dim - 2]:
        a, b = corners[ridge[0]], corners[ridge[-1]]
        values.append((function(a) + 4 * function((a + b) / 2) + function(b)) / 6)
    for facet in topology[dim - 1]:
        centre = corners[facet].mean(axis=0)
        normal = scipy.linalg.null_space(corners[facet] - centre, rcond=1e-10)[:, 0]
        normal *= np.sign(normal @ (centre - corners.mean(axis=0)))
        values.append((function(centre + normal) - function(centre - normal)) / 2)
    return np.array(values)


def random_field(space):
    dofs = space.transformation.createVecRight()
    dofs.array[:] = np.random.default_rng(0).normal(size=dofs.local_size)
    return dofs, space.function(dofs)


def polynomial_on(field, cell):
    """The quadratic that a scalar field is on one cell, extended to all space."""
    msh, space = field.function_space.mesh, field.function_space
    corners = msh.geometry.x[msh.geometry.dofmaps[0][cell], : msh.geometry.dim]

    def function(x):
        reference = np.linalg.solve((corners[1:] - corners[0]).T, x - corners[0])
        basis = space.element.basix_element.tabulate(0, reference[None]).ravel()
        return basis @ field.x.array[space.dofmap.list[cell]]

    return corners, function


@pytest.mark.parametrize("discontinuous", [False, True])
@pytest.mark.parametrize("cell", ["triangle", "tetrahedron"])
def test_reference_basis_is_dual_to_the_functionals(cell, discontinuous):
    element = sge.morley_element(cell, discontinuous)
    corners = basix.geometry(element.cell_type)
    values = functionals(corners, lambda x: element.tabulate(0, x[None]).ravel())
    assert np.allclose(values, np.eye(6 if cell == "triangle" else 10), atol=1e-13)


@both_dimensions
def test_mapped_basis_is_dual_on_a_skewed_cell(dim):
    points = np.random.default_rng(3).uniform(size=(dim + 1, dim)) * [5, 1, 0.3][:dim]
    space = sge.MorleySpace(from_arrays(points, np.arange(dim + 1)[None]))
    dofs, rows = space.transformation.createVecRight(), []
    for unit in np.eye(dofs.size):
        dofs.array[:] = unit
        rows.append(functionals(*polynomial_on(space.function(dofs), 0)))
    rows = np.array(rows)
    assert np.allclose(rows[rows.argmax(axis=0)], np.eye(dofs.size), atol=1e-10)


@both_dimensions
def test_fields_are_weakly_continuous_but_not_continuous(dim):
    msh = distorted_box(dim, 2)
    _, field = random_field(sge.MorleySpace(msh))
    polynomials = [polynomial_on(field, c) for c in range(len(msh.geometry.dofmaps[0]))]
    centre_jumps = []
    for (corners, f), (others, g) in itertools.combinations(polynomials, 2):
        shared = np.array([x for x in corners if (others == x).all(axis=1).any()])
        if len(shared) != dim:
            continue

        def jump(x, f=f, g=g):
            return f(x) - g(x)

        centre = shared.mean(axis=0)
        for a, b in (ridge[:1] + ridge[-1:] for ridge in itertools.combinations(shared, dim - 1)):
            assert abs(jump(a) + 4 * jump((a + b) / 2) + jump(b)) < 1e-11
        assert max(abs(jump(centre + e) - jump(centre - e)) for e in np.eye(dim)) < 1e-10
        centre_jumps.append(abs(jump(centre)))
    assert np.median(centre_jumps) > 0.01


@both_dimensions
def test_interpolant_commutes_with_gradient_and_hessian(dim):
    msh = distorted_box(dim, 3)
    x, space = ufl.SpatialCoordinate(msh), sge.MorleySpace(msh)
    v = x[0] ** 3 * x[1] - 2 * x[dim - 1] ** 4 + x[0] * x[1] ** 2
    error = space.function(space.interpolate(v)) - v
    q = ufl.TestFunction(fem.functionspace(msh, ("DG", 0, (dim, dim))))
    hessian_means = fem.assemble_vector(fem.form(ufl.inner(ufl.grad(ufl.grad(error)), q) * ufl.dx))
    assert np.abs(hessian_means.array).max() < 1e-13  # D²Πv = P₀ D²v
    # The normal trace of a Raviart-Thomas function picks out one facet, so this is ∇Πv = Π_CR ∇v.
    flux = ufl.dot(ufl.TestFunction(fem.functionspace(msh, ("RT", 1))), ufl.FacetNormal(msh))
    direction = fem.Constant(msh, np.zeros(dim))
    tested = ufl.dot(ufl.grad(error), direction) * flux
    facet_means = fem.form(tested("+") * ufl.dS + tested * ufl.ds)
    for direction.value in np.eye(dim):
        assert np.abs(fem.assemble_vector(facet_means).array).max() < 1e-12
    assert norm(ufl.grad(error), msh) > 0.01


def test_callables_interpolate_like_expressions():
    msh = distorted_box(2, 3)
    x, space = ufl.SpatialCoordinate(msh), sge.MorleySpace(msh, (2,))
    expected = space.interpolate(ufl.as_vector([x[0] ** 3, x[0] * x[1]]))
    dofs = space.interpolate(
        lambda x: (x[0] ** 3, x[0] * x[1]), lambda x: (3 * x[0] ** 2, 0, x[1], x[0])
    )
    assert np.allclose(dofs.array, expected.array, atol=1e-13)
    with pytest.raises(ValueError, match="gradient"):
        space.interpolate(lambda x: x[:2])


@pytest.mark.parametrize(("dim", "sizes"), [(2, (16, 32, 64)), (3, (3, 4, 5))])
def test_korn_constant_stays_bounded(dim, sizes):
    constants = []
    for n in sizes:
        space = sge.MorleySpace(distorted_box(dim, n), (dim,))
        du, dv = ufl.grad(ufl.TrialFunction(space.broken)), ufl.grad(ufl.TestFunction(space.broken))
        free = interior(space)
        strain = reduced(ufl.inner(ufl.sym(du), ufl.sym(dv)) * ufl.dx, space)[free][:, free]
        gradient = reduced(ufl.inner(du, dv) * ufl.dx, space)[free][:, free]
        (lowest,), _ = scipy.sparse.linalg.eigsh(
            strain.tocsc(), 1, gradient, sigma=0, tol=1e-3, v0=np.ones(len(free))
        )
        constants.append(lowest**-0.5)
    # Without Korn's inequality it would grow like n.
    assert 2**0.5 < min(constants) <= max(constants) < 5
    assert constants[-1] < 1.12 * constants[0]


@pytest.mark.filterwarnings("ignore:Clamped")
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("dim", "n"), [(2, 5), (3, 2)])
def test_forms_are_coercive_uniformly(dim, n, scheme):
    msh = distorted_box(dim, n)
    space = sge.MorleySpace(msh, (dim,))
    du, dv = ufl.grad(ufl.TrialFunction(space.broken)), ufl.grad(ufl.TestFunction(space.broken))
    first = reduced(ufl.inner(du, dv) * ufl.dx, space)
    second = reduced(ufl.inner(ufl.grad(du), ufl.grad(dv)) * ufl.dx, space)
    for iota, lmbda in itertools.product((1, 1e-6), (0, 1e5)):
        problem = sge.Problem(msh, sge.Material(1, lmbda, iota), bcs=[sge.Clamped()], scheme=scheme)
        system = problem.assemble()
        matrix, basis = to_scipy(system.matrix), to_scipy(system.basis)
        energy = basis.T @ (first + iota**2 * second) @ basis
        symmetric = (matrix + matrix.T) / 2
        largest = scipy.linalg.eigvalsh(energy.toarray(), symmetric.toarray())[-1]
        # ⦀v⦀² ≤ 8 A(v, v). A jump can cancel lifted strain, and then only its penalty counts.
        assert 0 < largest < (16 if scheme == "lifted" else 8)


@pytest.mark.filterwarnings("ignore:Clamped")
def test_without_face_terms_the_error_does_not_converge_for_small_iota():
    material, plain, stabilized = sge.Material(1, 1, 1e-6), [], []
    for n in (8, 16, 32):
        msh = unit_box(2, n)
        example, space = sge.examples.smooth(msh, material), sge.MorleySpace(msh, (2,))
        u, v = ufl.TrialFunction(space.broken), ufl.TestFunction(space.broken)
        sigma = 2 * ufl.sym(ufl.grad(u)) + ufl.div(u) * ufl.Identity(2)
        cells = ufl.inner(sigma, ufl.grad(v)) + 1e-12 * ufl.inner(
            ufl.grad(sigma), ufl.grad(ufl.grad(v))
        )
        load = fem.assemble_vector(fem.form(ufl.dot(example.f, v) * ufl.dx(degree=6))).array
        free, dofs = interior(space), space.transformation.createVecRight()
        matrix, rhs = reduced(cells * ufl.dx, space), to_scipy(space.transformation).T @ load
        dofs.array[free] = scipy.sparse.linalg.spsolve(matrix[free][:, free], rhs[free])
        plain.append(norm(ufl.grad(space.function(dofs) - example.u), msh))
        solution = sge.Problem(msh, material, example.f, [sge.Clamped()]).solve()
        stabilized.append(solution.errors(example.u).h1)
    assert rates(plain).max() < 0.1
    assert rates(stabilized).min() > 0.95


@both_dimensions
def test_conditioning_ignores_the_units(dim):
    spectra = []
    for length, modulus in ((1, 1), (1e-9, 1e11)):
        msh = distorted_box(dim, 2, transform=lambda p, length=length: length * p)
        material = sge.Material(modulus, 1e3 * modulus, 0.3 * length)
        matrix = to_scipy(sge.Problem(msh, material, bcs=[sge.Clamped()]).assemble().matrix)
        spectra.append(scipy.linalg.svdvals(matrix.toarray()))
    assert np.allclose(*spectra, rtol=1e-7)


@pytest.mark.parametrize("cell", ["triangle", "tetrahedron"])
def test_no_functional_changes_when_its_entity_is_turned(cell):
    """Basix inverts these matrices, and some builds of LAPACK refuse a singular one."""
    for matrix in sge.morley_element(cell).basix_element.base_transformations():
        assert np.allclose(matrix, np.eye(len(matrix)), atol=1e-12)

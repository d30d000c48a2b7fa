"""Results in curved layers that are thinner than their facets' sag. Also run on two ranks."""

import numpy as np
import pytest
from cases import relative
from curved import OCC, circle, meshed
from meshing import box_arrays, from_arrays, plane, with_regions

import sgemorley as sge

UM = 1e-6
both_dimensions = pytest.mark.parametrize("dim", [2, 3])
young = sge.Material.from_young


def quarter_tube(dim, radii, around=6):
    """One layer of cells between each two radii, in µm. Six facets around sag by 0.9% of those."""
    points, cells = box_arrays(dim, (len(radii) - 1, around, 2)[:dim], distortion=0)
    r = np.interp(points[:, 0], np.linspace(0, 1, len(radii)), radii)
    angle = np.pi / 2 * points[:, 1]
    places = np.column_stack([r * np.cos(angle), r * np.sin(angle), points[:, 2:] / 2])
    return from_arrays(UM * places, cells)


def at_radius(dim, radius):
    """Points all over a surface of that tube, some of them on its flat faces."""
    angle = np.linspace(0, np.pi / 2, 47)
    z = np.random.default_rng(0).uniform(-0.1, 0.6, len(angle)).clip(0, 0.5)
    return UM * np.column_stack([radius * np.cos(angle), radius * np.sin(angle), z])[:, :dim]


def capacitor(mesh, inner, outer):
    """The inner face is held at 1 V, and the outer one is grounded."""
    bcs = [sge.Displacement(inner), sge.Electrode(inner, 1), sge.Electrode(outer, 0)]
    law = sge.Dielectric(young(70e9, 0.2, 0), 3.45e-11)
    return sge.Problem(mesh, law, bcs=bcs).solve(check_resolution=False)


@pytest.mark.parametrize("thickness", [0.002, 0.02])
@both_dimensions
def test_a_point_in_an_interphase_has_its_stress_and_not_its_neighbours(dim, thickness):
    """Both materials have one λ + μ, so a pressure p on both faces gives σ_zz = -p λ/(λ + μ)."""
    radii = [*np.linspace(0.7, 1, 4), *(1 + thickness + np.linspace(0, 0.3, 4))]
    msh = quarter_tube(dim, radii)
    corners = msh.geometry.x[msh.geometry.dofmaps[0]]
    mean_radius = np.linalg.norm(corners[..., :2], axis=2).mean(axis=1) / UM
    is_soft = (mean_radius > 1) & (mean_radius < 1 + thickness)
    data = with_regions(msh, soft=lambda _: is_soft, stiff=lambda _: ~is_soft)
    laws = {"soft": sge.Material(1e9, 9e9, 0), "stiff": sge.Material(8e9, 2e9, 0)}
    mirrors = [plane(0, 0), plane(1, 0), plane(2, 0), plane(2, UM / 2)][: 2 * dim - 2]
    bcs = [sge.Pressure(circle(r * UM), 1e6) for r in (radii[0], radii[-1])]
    problem = sge.Problem(data, laws, bcs=[*bcs, *map(sge.Symmetry, mirrors)])
    solution = problem.solve("direct", check_resolution=False)
    for share in (-0.05, 0.05, 0.5, 0.95, 1.05):
        found = solution.stress_at(at_radius(dim, 1 + share * thickness), full=True)
        expected = -0.9e6 if 0 < share < 1 else -0.2e6
        # In 3D the shortened steps make the interfaces uneven along z, so the state is not exact.
        assert relative(found[:, 2, 2], expected) < (1e-6 if dim == 2 else 0.1)


@pytest.mark.parametrize(("thickness", "layers"), [(0.004, 1), (0.02, 3)])
@both_dimensions
def test_the_potential_in_a_thin_coaxial_capacitor(dim, thickness, layers):
    inner = circle(UM)
    outer = circle((1 + thickness) * UM)
    msh = quarter_tube(dim, np.linspace(1, 1 + thickness, layers + 1))
    solution = capacitor(msh, inner, outer)
    for share in (0, 0.1, 0.5, 0.9, 1):
        expected = 1 - np.log1p(share * thickness) / np.log1p(thickness)
        found = solution.potential_at(at_radius(dim, 1 + share * thickness))
        assert np.abs(found - expected).max() < 0.04
    for share in (-0.5, 1.5):
        found = solution.potential_at(at_radius(dim, 1 + share * thickness), outside="nan")
        assert np.isnan(found).all()
    means = [solution.mean("potential", where) for where in (inner, None, outer)]
    assert means == pytest.approx([1, 0.5, 0], abs=0.005)
    assert solution.maximum("potential").value == pytest.approx(1, abs=0.02)
    assert solution.minimum("potential").value == pytest.approx(0, abs=0.02)


def test_the_potential_in_a_thin_spherical_capacitor(folder):
    outer = 1.01
    script = OCC + "".join(
        f"Sphere({k + 1}) = {{0, 0, 0, {r}, 0, Pi / 2, Pi / 2}};\n"
        for k, r in enumerate([outer, 1])
    )
    script += "BooleanDifference{ Volume{1}; Delete; }{ Volume{2}; Delete; }\n"

    def sphere(radius):
        return lambda x: np.isclose(np.linalg.norm(x, axis=0), radius)

    solution = capacitor(meshed(folder, script, 0.35, bare=False), sphere(1), sphere(outer))
    directions = np.abs(np.random.default_rng(0).normal(size=(200, 3)))
    directions[:20, 0] = 0
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    for r in np.linspace(1, outer, 4):
        expected = (outer / r - 1) / (outer - 1)
        assert np.abs(solution.potential_at(r * directions) - expected).max() < 0.04
    for r in (0.995, 1.015):
        assert np.isnan(solution.potential_at(r * directions, outside="nan")).all()
    means = [solution.mean("potential", where) for where in (sphere(1), None, sphere(outer))]
    assert means == pytest.approx([1, 0.5, 0], abs=0.005)


@both_dimensions
def test_a_point_force_in_a_thin_shell_works_on_the_displacement_there(dim):
    point = at_radius(dim, 1.002)[27]
    force = np.array([1.0, 2, 0])[:dim] * UM ** (dim - 2)
    bcs = [sge.Clamped(plane(1, 0)), sge.PointForce(point, force)]
    problem = sge.Problem(quarter_tube(dim, [1, 1.004]), young(70e9, 0.2, 0.1 * UM), bcs=bcs)
    solution = problem.solve(check_resolution=False)
    work = solution.displacement_at(point)[0] @ force
    assert work / solution.external_work == pytest.approx(1, rel=1e-6)
    cut = solution.section(np.zeros(dim), np.array([-1, 2, 0])[:dim])
    assert relative(cut.force, force) < 1e-6
    assert relative(cut.moment, -solution.reaction_moment()) < 1e-6


@pytest.mark.filterwarnings("error:The section")
@both_dimensions
def test_a_plane_that_grazes_a_thin_shell_gives_a_warning(dim):
    """The pressure on an arc has the resultant of that on its chord."""
    bcs = [sge.Displacement(plane(1, 0)), sge.Pressure(circle(UM), 1e6)]
    problem = sge.Problem(quarter_tube(dim, [1, 1.004]), young(70e9, 0.2, 0.1 * UM), bcs=bcs)
    solution = problem.solve(check_resolution=False)
    normal = np.array([np.cos(7 * np.pi / 24), np.sin(7 * np.pi / 24), 0])[:dim]
    with pytest.warns(UserWarning, match="The section is doubtful"):
        solution.section(0.995 * UM * normal, normal)
    chord = 2 * np.sqrt(1 - 0.8**2) * UM * (UM / 2) ** (dim - 2)
    found = solution.section(0.8 * UM * normal, normal).force @ normal
    assert found / (1e6 * chord) == pytest.approx(1, rel=0.03)

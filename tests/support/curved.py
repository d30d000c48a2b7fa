"""Curved parts as bare meshes, and the true error of a solution on them."""

import itertools

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from dolfinx.mesh import locate_entities_boundary
from meshing import from_arrays, plane, with_regions
from rings import Rings
from samples import write

import sgemorley as sge
from sgemorley.mesh.fields import at_vertices
from sgemorley.mesh.quadrature import simplex_rule

EPOXY = (3e9, 0.3)
OCC = 'SetFactory("OpenCASCADE");\n'


def outline(points, centres=()):
    """The script of a polygon. `centres` has (side, x, y) for each side that is an arc."""
    count, arcs = len(points), {side: centre for side, *centre in centres}
    text = "".join(f"Point({k + 1}) = {{{x}, {y}, 0}};\n" for k, (x, y) in enumerate(points))
    for k in range(count):
        ends = [k + 1, *[100 + k] * (k in arcs), (k + 1) % count + 1]
        text += f"Point({100 + k}) = {{{arcs[k][0]}, {arcs[k][1]}, 0}};\n" if k in arcs else ""
        text += f"{'Circle' if k in arcs else 'Line'}({k + 1}) = {{{str(ends)[1:-1]}}};\n"
    return text + f"Curve Loop(1) = {{1:{count}}};\nPlane Surface(1) = {{1}};\n"


def cut(first, second, kind="Surface"):
    """The script of one shape less another."""
    difference = f"BooleanDifference{{ {kind}{{1}}; Delete; }}{{ {kind}{{2}}; Delete; }}"
    return f"{OCC}{first};\n{second};\n{difference}\n"


def discs(*radii):
    """The script of rings between these radii."""
    text = "".join(f"Disk({k + 1}) = {{0, 0, 0, {r}}};\n" for k, r in enumerate(radii))
    return (
        OCC + text + "BooleanFragments{ Surface{:}; Delete; }{}\nRecursive Delete{ Surface{1}; }\n"
    )


def meshed(folder, script, h=None, bare=True, scale=1.0):
    """A script's mesh. A bare one knows nothing but its vertices."""
    sizes = "" if h is None else f"Mesh.MeshSizeMin = {h};\nMesh.MeshSizeMax = {h};\n"
    data = sge.read_mesh(write(folder / "part.geo", script + sizes), scale=scale)
    if bare:
        del data.mesh._heritage
    return data


GROOVE = OCC + outline([(0, 0), (0.6, 0), (1, 0.4), (1, 3), (0, 3)], [(1, 1, 0)])
GROOVED_BAR = (
    GROOVE
    + """Extrude {{0, 1, 0}, {0, 0, 0}, Pi / 2} { Surface{1}; }
MeshSize{:} = 0.45;
MeshSize{ Point In BoundingBox{-2, -1, -2, 2, 0.5, 2} } = 0.2;
"""
)


def ring_mesh(radii, around, layers, unit=1.0, twist=0.2):
    """Rings of `around` facets, with as many layers in each. The inner vertices are shaken."""
    steps = [np.geomspace(a, b, layers + 1)[:-1] for a, b in itertools.pairwise(radii)]
    r, count = np.append(steps, radii[-1]), layers * (len(radii) - 1)
    rng = np.random.default_rng(0)
    t = 2 * np.pi / around * (np.arange(around) + twist * rng.uniform(-1, 1, (count + 1, around)))
    points = unit * np.column_stack([(r[:, None] * f(t)).ravel() for f in (np.cos, np.sin)])
    i, j = np.indices((count, around)).reshape(2, -1)
    a, b = i * around + j, i * around + (j + 1) % around
    flip = ((i + j) % 2 == 0)[:, None]
    first = np.where(flip, np.c_[a, b, b + around], np.c_[a, b, a + around])
    second = np.where(flip, np.c_[a, b + around, a + around], np.c_[b, b + around, a + around])
    return from_arrays(points, np.vstack([first, second]))


def circle(radius):
    return lambda x: np.isclose(np.hypot(x[0], x[1]), radius, atol=0)


def polar(m, radial, tangential):
    """The field Re((radial e_r + tangential e_t) exp(i m t)), as a callable."""

    def field(x):
        t = np.arctan2(x[1], x[0])
        u, v = ((value * np.exp(1j * m * t)).real for value in (radial, tangential))
        return np.array([u * np.cos(t) - v * np.sin(t), u * np.sin(t) + v * np.cos(t), 0 * t])[:2]

    return field


def stress_error(solution, exact):
    """The relative L² error against `exact(points, regions)`."""
    geometry, owned = solution._domain.geometry, slice(solution._domain.geometry.num_owned)
    (points, weights), dim = simplex_rule(geometry.dim, 4), geometry.dim
    x = (points @ geometry.corners[owned]).reshape(-1, dim)
    right = exact(x, solution._body.regions[owned].repeat(len(points)))
    found = np.einsum("qv,cvij->cqij", points, at_vertices(solution._fields.stress[owned]))
    wrong = found[..., :dim, :dim].reshape(right.shape) - right
    weights = np.outer(geometry.volumes[owned], weights).ravel()
    sums = geometry.comm.allreduce(
        np.array([weights @ np.sum(s**2, (1, 2)) for s in (wrong, right)])
    )
    return np.sqrt(sums[0] / sums[1])


def twisted_ring(iota, unit=1e-6, wall=0.0, **options):
    """Held inside, where it may be moved as cos 2t, and sheared outside."""
    material = sge.Material.from_young(*EPOXY, iota * unit)
    m, U, V = (2, wall * unit, 0.5j * wall * unit) if wall else (0, 0, 0)
    inner = sge.Displacement(circle(unit), polar(m, U, V))
    bcs = [inner, sge.Traction(circle(2 * unit), polar(m, 0, 1e6j if m else 1e6))]
    exact = Rings([unit, 2 * unit], [material], m, {"U": U, "V": V}, {"tt": 1e6j if m else 1e6})
    return lambda mesh: sge.Problem(mesh, material, bcs=bcs, **options), exact


def glass_in_rubber(unit=1e-6, **options):
    """A free ring of glass in rubber, whose rim is moved as cos 2t."""
    laws = [sge.Material.from_young(E, nu, 0.4 * unit) for E, nu in ((70e9, 0.22), (3e6, 0.4999))]
    rim = {"U": 1e-3 * unit, "V": 0.5e-3j * unit}
    exact = Rings(unit * np.array([1, 1.5, 2.5]), laws, 2, {}, rim)
    regions = {
        lambda x: np.hypot(x[0], x[1]) < 1.5 * unit: laws[0],
        lambda x: np.hypot(x[0], x[1]) >= 1.5 * unit: laws[1],
    }
    bcs = [sge.Displacement(circle(2.5 * unit), polar(2, *rim.values()))]
    return lambda mesh: sge.Problem(mesh, regions, bcs=bcs, **options), exact


def grooved_bar(mesh, **options):
    """An eighth of a round bar with a semicircular groove, under a unit stress in its neck."""
    bcs = [*(sge.Symmetry(plane(k, 0)) for k in range(3)), sge.Traction(plane(1, 3), (0, 0.36, 0))]
    return sge.Problem(mesh, sge.Material(1, 1.5, 0), bcs=bcs, **options)


def grooved_bar_peak(folder):
    """Its von Mises stress at the root, from fine axisymmetric Lagrange elements in DOLFINx."""
    msh = meshed(folder, GROOVE + "MeshSize{:} = 0.1;\nMeshSize{2, 3} = 0.004;\n").mesh
    space, (r, z) = fem.functionspace(msh, ("P", 2, (2,))), ufl.SpatialCoordinate(msh)

    def strain(u):
        shear = (u[0].dx(1) + u[1].dx(0)) / 2
        return ufl.as_matrix([[u[0].dx(0), shear, 0], [shear, u[1].dx(1), 0], [0, 0, u[0] / r]])

    u, v, bcs = ufl.TrialFunction(space), ufl.TestFunction(space), []
    energy = 2 * ufl.inner(strain(u), strain(v)) + 1.5 * ufl.tr(strain(u)) * ufl.tr(strain(v))
    work = ufl.conditional(z > 2.999999, 0.36, 0) * v[1] * r * ufl.ds
    for k in range(2):
        dofs = fem.locate_dofs_topological(
            space.sub(k), 1, locate_entities_boundary(msh, 1, plane(k, 0))
        )
        bcs.append(fem.dirichletbc(0.0, dofs, space.sub(k)))
    options = {"petsc_options_prefix": "bar_", "petsc_options": {"pc_type": "lu"}}
    deviator = 2 * ufl.dev(
        strain(LinearProblem(energy * r * ufl.dx(degree=4), work, bcs=bcs, **options).solve())
    )
    von_mises = ufl.conditional(r > 0.01, ufl.sqrt(1.5 * ufl.inner(deviator, deviator)), 0)
    at_root = fem.Expression(von_mises, np.array([[0.5, 0], [0, 0.5], [0.5, 0.5]]))
    return at_root.eval(msh, np.arange(msh.topology.index_map(2).size_local, dtype=np.int32)).max()


def hollow_ball(mesh, **options):
    """meshes/shell.geo under a unit pressure. Lamé's largest von Mises stress is 12/7."""
    bcs = [sge.Symmetry("planes"), sge.Pressure("inner", 1)]
    return sge.Problem(mesh, sge.Material(1, 1.5, 0), bcs=bcs, **options)


def hollow_ball_stress(x, _):
    r = np.linalg.norm(x, axis=1)[:, None, None]
    radial = x[:, :, None] * x[:, None] / r**2
    return ((1 - 8 / r**3) * radial + (1 + 4 / r**3) * (np.eye(3) - radial)) / 7


def with_errors(make, exact, mesh, tolerance, **options):
    """An adaptive solution, and the estimate and the true error on each of its meshes."""
    pairs = []

    def recording(data):
        solution = make(data).solve()
        pairs.append((solution.estimate().stress, stress_error(solution, exact)))
        return make(data)

    return sge.solve_adaptively(recording, mesh, tolerance, **options), np.array(pairs)


def cylinders(folder, radii, length, h, hollow=False):
    """A round bar along z, in layers between these radii. A hollow one lacks the first layer."""
    script = OCC
    for number, radius in enumerate(radii):
        script += f"Cylinder({number + 1}) = {{0, 0, 0, 0, 0, {length}, {radius}}};\n"
    script += "BooleanFragments{ Volume{:}; Delete; }{}\n"
    script += "Recursive Delete{ Volume{1}; }\n" if hollow else ""
    return meshed(folder, script, h, bare=False)


def core_and_coat(data, radius, dim=2):
    """The mesh with the regions "core" and "coat", within and beyond a cylinder or a sphere."""
    corners = data.mesh.geometry.x[data.mesh.geometry.dofmaps[0]]
    is_core = np.linalg.norm(corners[..., :dim], axis=2).max(axis=1) < 1.0001 * radius
    return with_regions(data.mesh, core=lambda _: is_core, coat=lambda _: ~is_core)

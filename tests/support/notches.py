"""Bars with random smooth notches, and their peak stresses from curved Lagrange elements."""

import warnings

from mpi4py import MPI

import basix
import gmsh
import numpy as np
import ufl
from curved import OCC
from dolfinx import fem, io
from dolfinx.fem.petsc import LinearProblem
from dolfinx.mesh import locate_entities_boundary
from meshing import plane
from samples import COMM, saved_by_gmsh, write

import sgemorley as sge

MU, LAMBDA = 1.0, 1.5
WIDTH, LENGTH = 1.5, 2.0  # the bar has 0 < x < WIDTH and |y| < LENGTH, and is pulled along y
KINDS = ("spline", "blend", "ellipse", "thread")
ROUTES = ("name", "marker", "second order", "bare")


def _profile(kind, rng):
    """The points that make a notch's curve, as depth and y, and the command that joins them."""
    half, depth = rng.uniform(0.5, 0.9), rng.uniform(0.25, 0.55)
    if kind == "spline":  # it meets the side at corners
        t = np.linspace(-1, 1, 5) + np.r_[0, rng.uniform(-0.12, 0.12, 3), 0]
        return np.c_[depth * (1 - t**2) * rng.uniform(0.8, 1.2, 5), half * t], "Spline"
    if kind == "blend":  # it leaves the side along a tangent
        t = np.linspace(-1, 1, 7) + np.r_[0, rng.uniform(-0.08, 0.08, 5), 0]
        shares = np.r_[0, 0, rng.uniform(0.3, 1), 1, rng.uniform(0.3, 1), 0, 0]
        return np.c_[depth * shares, 1.4 * half * t], "BSpline"
    t = np.linspace(-1, 1, 25)
    waves = np.sin(1.5 * np.pi * (t + 1)) ** 2 * (1 + rng.uniform(-0.3, 0.3) * t)
    return np.c_[0.35 * depth * waves, 1.7 * half * t], "Spline"


def notch(kind, seed):
    """The script of a bar with a notch in its side, whose facets there have the size h."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    text = OCC + "DefineConstant[ h = 0.2, far = 0.6 ];\n"
    if kind == "ellipse":
        a, b, turn = rng.uniform(0.45, 0.7), rng.uniform(0.25, 0.4), rng.uniform(0, np.pi)
        text += f"Rectangle(1) = {{0, {-LENGTH}, 0, {WIDTH}, {2 * LENGTH}}};\n"
        text += f"Disk(2) = {{{WIDTH}, 0, 0, {a}, {b}}};\n"
        text += f"Rotate {{{{0, 0, 1}}, {{{WIDTH}, 0, 0}}, {turn}}} {{ Surface{{2}}; }}\n"
        return text + "BooleanDifference{ Surface{1}; Delete; }{ Surface{2}; Delete; }\n"
    profile, command = _profile(kind, rng)
    points = [(WIDTH - depth, y) for depth, y in profile]
    last = len(points)
    points += [(WIDTH, LENGTH), (0, LENGTH), (0, -LENGTH), (WIDTH, -LENGTH)]
    text += "".join(f"Point({k + 1}) = {{{x}, {y}, 0}};\n" for k, (x, y) in enumerate(points))
    text += f"{command}(1) = {{1:{last}}};\n"
    for k in range(5):
        text += f"Line({k + 2}) = {{{last + k}, {(last + k) % len(points) + 1}}};\n"
    return text + "Curve Loop(1) = {1:6};\nPlane Surface(1) = {1};\n"


def crossing_holes(seed):
    """The script of a square bar with two holes that cross in the middle of its base."""
    rng = np.random.default_rng(seed)
    wide = rng.uniform(0.45, 0.6)
    narrow = wide * rng.uniform(0.5, 0.85)
    return f"""{OCC}DefineConstant[ far = 0.6 ];
Box(1) = {{0, {-LENGTH}, 0, {WIDTH}, {2 * LENGTH}, {WIDTH}}};
Cylinder(2) = {{0, {-LENGTH}, -1, 0, 0, 4, {wide}}};
Cylinder(3) = {{-1, {-LENGTH}, 0, 4, 0, 0, {narrow}}};
BooleanDifference{{ Volume{{1}}; Delete; }}{{ Volume{{2, 3}}; Delete; }}
"""


def _finished(script, dim, h):
    """The script with sizes and names. In 3D a plane bar is turned into a quarter of a rod."""
    is_solid = "Box(" in script
    if dim == 3 and not is_solid:
        script += "Extrude {{0, 1, 0}, {0, 0, 0}, -Pi / 2} { Surface{1}; }\n"
    side, body = ("Curve", "Surface") if dim == 2 else ("Surface", "Volume")
    boxes = {
        "axis": "-e, -9, -9, e, 9, 9",
        "base": f"-9, -9, -9, 9, e - {LENGTH}, 9",
        "top": f"-9, {LENGTH} - e, -9, 9, 9, 9",
        "back": "-9, -9, -e, 9, 9, e",
    }
    script += f'e = 1e-3;\nPhysical {body}("bar") = {{1}};\n'
    for name, box in list(boxes.items())[: dim + 1]:
        script += f'Physical {side}("{name}") = {side} In BoundingBox{{{box}}};\n'
    script += "MeshSize{:} = far;\n"
    fine = ["-9, -1.9, -9, 9, 1.9, 9"]
    if is_solid:
        fine = ["-9, -9, -9, 0.7, 0, 9", "-9, -9, -9, 9, 0, 0.7"]
    return script + "".join(f"MeshSize{{ Point In BoundingBox{{{box}}} }} = {h};\n" for box in fine)


def adaptive_peak(folder, script, route, h, tolerance, dim=2, iota=0.0, **options):
    """The peak that solve_adaptively finds by one of the ROUTES, its unknowns and its warnings."""
    script = _finished(script, dim, h)
    mesh = write(folder / "notch.geo", script)
    if route == "second order":
        mesh = saved_by_gmsh(folder, script + "Mesh.ElementOrder = 2;\n")
    elif route == "bare":
        mesh = saved_by_gmsh(folder, script)
    mirrors = ["axis", plane(1, -LENGTH) if route == "marker" else "base", "back"][:dim]
    bcs = [*map(sge.Symmetry, mirrors), sge.Traction("top", (0, 1, 0)[:dim])]
    law = sge.Material(MU, LAMBDA, iota)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        solution = sge.solve_adaptively(
            lambda data: sge.Problem(data, law, bcs=bcs), mesh, tolerance, goal="peak", **options
        )
    messages = [str(w.message) for w in caught if w.category is UserWarning]
    return solution.maximum().value, solution.info.unknowns, messages


def reference_peak(folder, script, dim=2, h=0.02):
    """The peak from cubic elements on a curved mesh. A round bar is solved as axisymmetric."""
    if "Box(" in script:
        script = _finished(script, 3, 0.35)
        script += f"MeshSize{{ Point In BoundingBox{{-9, -9, -9, 0.7, 0, 0.7}} }} = {h};\n"
    else:
        script = _finished(script, 2, h) + "Mesh.MeshSizeMax = 0.2;\n"
    path = write(folder / "reference.geo", script)
    return COMM.bcast(_lagrange_peak(_curved_mesh(path), dim) if COMM.rank == 0 else None)


def _curved_mesh(path):
    """Gmsh's mesh of a script, with cubic cells, on this rank alone."""
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.merge(str(path))
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(3)
    msh = io.gmsh.model_to_mesh(gmsh.model, MPI.COMM_SELF, 0, gdim=gmsh.model.getDimension()).mesh
    gmsh.finalize()
    return msh


def _lagrange_peak(msh, dim_of_body):
    dim = msh.topology.dim
    is_round = dim < dim_of_body
    space = fem.functionspace(msh, ("P", 3, (dim,)))
    x = ufl.SpatialCoordinate(msh)
    weight = x[0] if is_round else 1

    def strain(u):
        e = ufl.sym(ufl.grad(u))
        if dim == 3:
            return e
        hoop = u[0] / x[0] if is_round else 0
        return ufl.as_matrix([[e[0, 0], e[0, 1], 0], [e[1, 0], e[1, 1], 0], [0, 0, hoop]])

    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    energy = 2 * MU * ufl.inner(strain(u), strain(v))
    energy += LAMBDA * ufl.tr(strain(u)) * ufl.tr(strain(v))
    work = ufl.conditional(x[1] > LENGTH - 1e-9, v[1], 0) * weight * ufl.ds(degree=6)
    bcs = []
    for k, value in enumerate((0, -LENGTH, 0)[:dim]):
        facets = locate_entities_boundary(msh, dim - 1, plane(k, value))
        dofs = fem.locate_dofs_topological(space.sub(k), dim - 1, facets)
        bcs.append(fem.dirichletbc(0.0, dofs, space.sub(k)))
    direct = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
    options = {"petsc_options_prefix": "notch_", "petsc_options": direct}
    found = LinearProblem(energy * weight * ufl.dx(degree=6), work, bcs=bcs, **options).solve()
    deviator = 2 * MU * ufl.dev(strain(found))
    von_mises = ufl.conditional(x[0] > 0.01, ufl.sqrt(1.5 * ufl.inner(deviator, deviator)), 0)
    points = basix.create_lattice(msh.basix_cell(), 4, basix.LatticeType.equispaced, True)
    cells = np.arange(msh.topology.index_map(dim).size_local, dtype=np.int32)
    return float(fem.Expression(von_mises, points).eval(msh, cells).max())

"""The yardstick: classical elasticity with P2 in plain DOLFINx, by CG with GAMG."""

import sgemorley  # noqa: F401  # isort: skip  (loads MPI before DOLFINx)

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from petsc4py import PETSc

# Other smoothers, thresholds and kinds of coarsening were no faster on these meshes.
OPTIONS = {"ksp_type": "cg", "ksp_rtol": 1e-8, "pc_type": "gamg"}


def solve_classically(msh, is_held, force, mu=1.0, lmbda=1.5, options=OPTIONS):
    """The displacement, which is zero where the marker holds, and the number of iterations."""
    space = fem.functionspace(msh, ("Lagrange", 2, (3,)))
    u = ufl.TrialFunction(space)
    v = ufl.TestFunction(space)
    mu, lmbda = fem.Constant(msh, np.array([mu, lmbda], float))
    strains = ufl.inner(ufl.sym(ufl.grad(u)), ufl.sym(ufl.grad(v)))
    a = fem.form((2 * mu * strains + lmbda * ufl.div(u) * ufl.div(v)) * ufl.dx)
    work = fem.form(ufl.dot(fem.Constant(msh, np.array(force, float)), v) * ufl.dx)
    held = fem.locate_dofs_topological(space, 2, mesh.locate_entities_boundary(msh, 2, is_held))
    bcs = [fem.dirichletbc(np.zeros(3), held, space)]
    matrix = petsc.assemble_matrix(a, bcs)
    b = petsc.assemble_vector(work)
    matrix.assemble()
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    b.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
    petsc.set_bc(b, bcs)
    x = space.tabulate_dof_coordinates()[: space.dofmap.index_map.size_local]
    places = b.duplicate()
    places.array = x.ravel()
    matrix.setNearNullSpace(PETSc.NullSpace().createRigidBody(places))

    solver = PETSc.KSP().create(msh.comm)
    database = PETSc.Options("classical_")
    solver.setOptionsPrefix("classical_")
    solver.setOperators(matrix)
    for name, value in options.items():
        database[name] = value
    solver.setFromOptions()
    result = fem.Function(space)
    solver.solve(b, result.x.petsc_vec)
    for name in options:
        del database[name]
    assert solver.is_converged
    result.x.scatter_forward()
    return result, solver.its

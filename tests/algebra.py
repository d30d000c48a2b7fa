"""Serial SciPy views of PETSc matrices and UFL forms."""

import runpy

import numpy as np
import scipy.sparse
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix
from meshing import ROOT

# Optimising the literal 3D forms takes over a minute, and the tests' meshes are tiny.
QUICK_COMPILE = {"cffi_extra_compile_args": ["-O0"]}


def to_scipy(matrix):
    return scipy.sparse.csr_array(matrix.getValuesCSR()[::-1], shape=matrix.getSize())


def assembled(form):
    matrix = assemble_matrix(fem.form(form, jit_options=QUICK_COMPILE), kind="aij")
    matrix.assemble()
    return to_scipy(matrix)


def reduced(form, space):
    """TᵀAT for a form on the broken space, multiplied by SciPy."""
    transformation = to_scipy(space.transformation)
    return (transformation.T @ assembled(form) @ transformation).tocsr()


def interior(space):
    return np.setdiff1d(np.arange(space.transformation.getSize()[1]), space.boundary_dofs().array)


def literal_matrix(scheme, space, *constants):
    """The matrix of the scheme's file in forms/, on all degrees of freedom."""
    file, msh = (
        runpy.run_path(str(ROOT / "forms" / f"{scheme.replace('-', '_')}.py")),
        space.broken.mesh,
    )
    constants = fem.Constant(msh, np.array(constants, dtype=float))
    if scheme != "lifted":
        return reduced(file["form"](space.broken, *constants), space)
    elements = file["strain_elements"](msh.basix_cell(), msh.geometry.dim)
    spaces = [fem.functionspace(msh, element) for element in elements]
    *strains, penalty = file["statement"](space.broken, *spaces, *constants)
    matrix = reduced(penalty, space).toarray()
    for forms in strains:
        left, right, energy = (assembled(form).toarray() for form in forms)
        strain = np.linalg.solve(left, right @ to_scipy(space.transformation))
        matrix += strain.T @ energy @ strain
    return matrix

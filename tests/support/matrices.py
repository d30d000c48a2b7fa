"""Serial SciPy views of PETSc matrices and UFL forms."""

import runpy
import sys
import sysconfig

import numpy as np
import scipy.sparse
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix
from meshing import ROOT

# Optimising the literal 3D forms takes over a minute, and the tests' meshes are tiny.
# Without coalescing, GCC takes a time quadratic in their 30,000 variables.
IS_GCC = sys.platform == "linux" and "gcc" in sysconfig.get_config_var("CC")
QUICK_COMPILE = {"cffi_extra_compile_args": ["-O0", *["-ftree-coalesce-vars"] * IS_GCC]}


def to_scipy(matrix):
    return scipy.sparse.csr_array(matrix.getValuesCSR()[::-1], shape=matrix.getSize())


def assembled(form):
    matrix = assemble_matrix(fem.form(form, jit_options=QUICK_COMPILE), kind="aij")
    matrix.assemble()
    return to_scipy(matrix)


def reduced(form, space):
    """TᵀAT for a form on the broken space, multiplied by SciPy."""
    transformation = to_scipy(space.transformation)
    matrix = sum(assembled(ufl.Form([integral])) for integral in form.integrals())
    return (transformation.T @ matrix @ transformation).tocsr()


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

"""Serial SciPy views of PETSc matrices and UFL forms."""

import runpy

import numpy as np
import scipy.sparse
from dolfinx import fem
from meshing import ROOT

# Optimising the literal 3D forms takes over a minute, and the tests' meshes are tiny.
QUICK_COMPILE = {"cffi_extra_compile_args": ["-O0"]}


def to_scipy(matrix):
    return scipy.sparse.csr_array(matrix.getValuesCSR()[::-1], shape=matrix.getSize())


def reduced(form, space):
    """TᵀAT for a form on the broken space, multiplied by SciPy."""
    broken = fem.assemble_matrix(fem.form(form, jit_options=QUICK_COMPILE)).to_scipy()
    transformation = to_scipy(space.transformation)
    return (transformation.T @ broken @ transformation).tocsr()


def interior(space):
    return np.setdiff1d(np.arange(space.transformation.getSize()[1]), space.boundary_dofs().array)


def literal_form(scheme, space, *constants):
    form = runpy.run_path(str(ROOT / "forms" / f"{scheme.replace('-', '_')}.py"))["form"]
    return form(space.broken, *fem.Constant(space.broken.mesh, np.array(constants, dtype=float)))

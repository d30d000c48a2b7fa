"""The factored assembly against the literal forms in forms/."""

import numpy as np
import pytest
from cases import SCHEMES
from dolfinx import mesh
from launch import python
from matrices import literal_matrix, to_scipy
from meshing import ROOT, distorted_box

import sgemorley as sge


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("dim", [2, 3])
def test_matrix_equals_the_literal_form(dim, scheme):
    msh = distorted_box(dim, 5 - dim, transform=lambda p: 2 * p)
    space = sge.MorleySpace(msh, (dim,))
    for constants in ((0.7, 1.3, 0.4), (2.0, 300.0, 0.2), (1.0, -0.5, 0.3)):
        problem = sge.Problem(
            msh, sge.Material(*constants), bcs=[sge.Clamped()], scheme=scheme, penalty_exponent=0.6
        )
        system = problem.assemble()
        extra = (0.6, 2.0) if scheme == "superpenalty" else ()
        literal = literal_matrix(scheme, space, *constants, *extra)
        basis, matrix = to_scipy(system.basis), to_scipy(system.matrix)
        # The lifted scheme holds the normal derivatives by springs, so they stay unknowns.
        sprung = dim * len(mesh.exterior_facet_indices(msh.topology)) * (scheme == "lifted")
        free = basis.shape[0] - space.boundary_dofs().size + sprung
        assert np.linalg.matrix_rank(basis.toarray()) == basis.shape[1] == free
        assert abs(basis.T @ literal @ basis - matrix).max() < 1e-10 * abs(matrix).max()


@pytest.mark.parametrize("scheme", [*SCHEMES, "dielectric"])
def test_form_compiles_with_ffcx(scheme, tmp_path):
    name = scheme.replace("-", "_")
    python("-m", "ffcx", ROOT / "forms" / f"{name}.py", cwd=tmp_path)
    assert "tabulate_tensor" in (tmp_path / f"{name}.c").read_text()

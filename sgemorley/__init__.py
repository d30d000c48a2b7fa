"""Strain gradient elasticity with the Morley element, on FEniCSx."""

from importlib.util import find_spec

if find_spec("dolfinx") is None:
    raise ModuleNotFoundError(
        "sgemorley needs DOLFINx 0.11 with petsc4py, which is not on PyPI under its own name. Get "
        "it from conda-forge (fenics-dolfinx), from Spack (py-fenics-dolfinx) or in the image "
        "ghcr.io/fenics/dolfinx/dolfinx:v0.11.0. On Linux x86-64 with Python 3.12 or newer, "
        'pip install ".[binary]" in the sgemorley checkout installs a third party\'s build.',
        name="dolfinx",
    )

# Loads the MPI library, which the binary DOLFINx wheel cannot find by itself.
from mpi4py import MPI  # noqa: F401

from sgemorley import examples
from sgemorley.algebra.ksp import SolverError
from sgemorley.mesh.reading import read_mesh
from sgemorley.model.conditions import (
    Clamped,
    Displacement,
    DoubleTraction,
    LineForce,
    NormalDerivative,
    PointForce,
    Pressure,
    Symmetry,
    Traction,
)
from sgemorley.model.material import Material
from sgemorley.morley.element import morley_element
from sgemorley.morley.space import MorleySpace
from sgemorley.problem import Problem
from sgemorley.results.solution import Solution

__version__ = "0.1.0"
__all__ = [
    "Clamped",
    "Displacement",
    "DoubleTraction",
    "LineForce",
    "Material",
    "MorleySpace",
    "NormalDerivative",
    "PointForce",
    "Pressure",
    "Problem",
    "Solution",
    "SolverError",
    "Symmetry",
    "Traction",
    "examples",
    "morley_element",
    "read_mesh",
]

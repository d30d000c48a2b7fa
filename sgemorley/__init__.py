"""Strain gradient elasticity with the Morley element, on FEniCSx."""

from sgemorley import environment  # noqa: F401  # isort: skip  (must come first)
from sgemorley import examples
from sgemorley.algebra.ksp import SolverError
from sgemorley.analyses.adaptivity import solve_adaptively
from sgemorley.analyses.bands import bloch_bands
from sgemorley.analyses.homogenization import homogenize
from sgemorley.analyses.modes import natural_modes
from sgemorley.analyses.static import Problem
from sgemorley.laws.anisotropic import Anisotropic
from sgemorley.laws.dielectric import Dielectric
from sgemorley.laws.isotropic import Mindlin, ModifiedCoupleStress, ModifiedStrainGradient
from sgemorley.laws.material import Material
from sgemorley.mesh.overview import describe, plot_mesh
from sgemorley.mesh.reading import read_mesh
from sgemorley.mesh.voxels import voxel_mesh
from sgemorley.model.conditions import (
    Clamped,
    Displacement,
    DoubleTraction,
    Electrode,
    FloatingElectrode,
    Free,
    LineForce,
    NormalDerivative,
    Periodic,
    PointForce,
    Pressure,
    Sliding,
    SurfaceCharge,
    Symmetry,
    Traction,
)
from sgemorley.model.energy.foundation import Foundation
from sgemorley.model.energy.surface_elasticity import SurfaceElasticity
from sgemorley.morley.element import morley_element
from sgemorley.morley.space import MorleySpace
from sgemorley.results.solution import Solution

__version__ = "0.4.0"
__all__ = [
    "Anisotropic",
    "Clamped",
    "Dielectric",
    "Displacement",
    "DoubleTraction",
    "Electrode",
    "FloatingElectrode",
    "Foundation",
    "Free",
    "LineForce",
    "Material",
    "Mindlin",
    "ModifiedCoupleStress",
    "ModifiedStrainGradient",
    "MorleySpace",
    "NormalDerivative",
    "Periodic",
    "PointForce",
    "Pressure",
    "Problem",
    "Sliding",
    "Solution",
    "SolverError",
    "SurfaceCharge",
    "SurfaceElasticity",
    "Symmetry",
    "Traction",
    "bloch_bands",
    "describe",
    "examples",
    "homogenize",
    "morley_element",
    "natural_modes",
    "plot_mesh",
    "read_mesh",
    "solve_adaptively",
    "voxel_mesh",
]

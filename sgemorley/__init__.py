"""Strain gradient elasticity with the Morley element, on FEniCSx."""

from sgemorley import environment  # noqa: F401  # isort: skip  (must come first)
from sgemorley import examples
from sgemorley.algebra.ksp import SolverError
from sgemorley.analyses.adaptivity import solve_adaptively
from sgemorley.analyses.bands import bloch_bands
from sgemorley.analyses.buckling import buckling_modes
from sgemorley.analyses.harmonic import harmonic_response
from sgemorley.analyses.homogenization import homogenize
from sgemorley.analyses.modes import natural_modes
from sgemorley.analyses.paths import load_path
from sgemorley.analyses.static import Problem
from sgemorley.analyses.transient import transient_response
from sgemorley.laws.anisotropic import Anisotropic
from sgemorley.laws.dielectric import Dielectric
from sgemorley.laws.hyperelastic import Hyperelastic, NeoHookean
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
    Resistor,
    RigidPlate,
    Sliding,
    SurfaceCharge,
    Symmetry,
    Traction,
)
from sgemorley.model.energy.foundation import Foundation
from sgemorley.model.energy.surface_elasticity import SurfaceElasticity
from sgemorley.morley.element import morley_element
from sgemorley.morley.space import MorleySpace
from sgemorley.results.series import write_series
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
    "Hyperelastic",
    "LineForce",
    "Material",
    "Mindlin",
    "ModifiedCoupleStress",
    "ModifiedStrainGradient",
    "MorleySpace",
    "NeoHookean",
    "NormalDerivative",
    "Periodic",
    "PointForce",
    "Pressure",
    "Problem",
    "Resistor",
    "RigidPlate",
    "Sliding",
    "Solution",
    "SolverError",
    "SurfaceCharge",
    "SurfaceElasticity",
    "Symmetry",
    "Traction",
    "bloch_bands",
    "buckling_modes",
    "describe",
    "examples",
    "harmonic_response",
    "homogenize",
    "load_path",
    "morley_element",
    "natural_modes",
    "plot_mesh",
    "read_mesh",
    "solve_adaptively",
    "transient_response",
    "voxel_mesh",
    "write_series",
]

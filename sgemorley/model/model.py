"""Everything that fixes a problem's matrix, checked."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from petsc4py import PETSc

from sgemorley.mesh.domain import Domain
from sgemorley.model.conditions import Support
from sgemorley.model.material import Material
from sgemorley.model.regions import CellMaterials
from sgemorley.model.rigid import require_no_rigid_motion
from sgemorley.model.schemes import Scheme
from sgemorley.model.supports import Supports
from sgemorley.morley.nodes import Nodes


class Model:
    """The mesh, materials, Morley nodes, supports and scheme of a problem.

    Attributes:
        free_pressure: The cells where the pressure in the facet terms is an unknown of its own.
            Tied to λ div u, it lets volume leak at clamped walls and interfaces when ι > 0.
    """

    def __init__(
        self,
        domain: Domain,
        materials: Material | Mapping[Any, Material],
        supports: Sequence[Support],
        scheme: Scheme,
        plane_stress: bool,
    ):
        if np.dtype(PETSc.ScalarType) != np.float64:
            raise ValueError("sgemorley needs DOLFINx built on real, double-precision PETSc.")
        self.domain, self.scheme = domain, scheme
        self.comm, self.dim = domain.comm, domain.dim
        self.geometry, self.boundary = domain.geometry, domain.boundary
        self.materials = CellMaterials(domain, materials, plane_stress)
        conserve = scheme.conserve_volume
        if conserve is None:
            conserve = self.materials.is_composite and not scheme.penalised
        self.free_pressure = self.materials.rubbery & bool(conserve)
        self.nodes = Nodes(domain.geometry, detached=self.materials.kinks())
        self.supports = Supports(supports, domain, self.nodes, self.materials)
        require_no_rigid_motion(domain, self.nodes, self.supports)

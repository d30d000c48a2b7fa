"""Gurtin and Murdoch's elastic surface. At finite strain its strain is Green's."""

from dataclasses import dataclass

import ufl

from sgemorley.mesh.sampling import Value
from sgemorley.model.conditions import BoundaryEnergy, describe
from sgemorley.model.energy.variables import Variables


@dataclass(frozen=True, eq=False)
class SurfaceElasticity(BoundaryEnergy):
    """A surface with the stress τ P + 2μₛ εₛ + λₛ tr(εₛ) P, where εₛ is the strain within it.

    Attributes:
        mu, lmbda: μₛ and λₛ, as force per length.
        tension: τ, the stress of the unstrained surface.
    """

    mu: Value
    lmbda: Value
    tension: Value = 0

    def energy(self, f: Variables) -> ufl.Form:
        mu, lmbda, tension = (
            f.on_boundary(getattr(self, name), self.where, f"The {name} of {describe(self)}")
            for name in ("mu", "lmbda", "tension")
        )
        strain = f.surface_strain
        stretch = ufl.tr(strain)
        density = tension * stretch + mu * ufl.inner(strain, strain) + lmbda / 2 * stretch**2
        return density * f.ds(self.where)

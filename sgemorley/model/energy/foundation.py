"""Winkler's foundation."""

from dataclasses import dataclass

import ufl

from sgemorley.mesh.sampling import Value
from sgemorley.model.conditions import BoundaryEnergy, describe
from sgemorley.model.energy.variables import Variables


@dataclass(frozen=True, eq=False)
class Foundation(BoundaryEnergy):
    """Springs between the boundary and the ground, with the energy (kₙ uₙ² + kₜ |uₜ|²)/2.

    They pull as well as push, and may be all that holds a body. `Solution.reaction` counts them.

    Attributes:
        normal, tangential: kₙ and kₜ, as force per area and displacement. Neither is negative.
    """

    normal: Value
    tangential: Value = 0

    @property
    def acts_along_the_surface(self) -> bool:
        return not (isinstance(self.tangential, int | float) and self.tangential == 0)

    def energy(self, f: Variables) -> ufl.Form:
        k_n, k_t = (
            f.on_boundary(value, self.where, f"The {name} stiffness of {describe(self)}", False)
            for name, value in (("normal", self.normal), ("tangential", self.tangential))
        )
        u_n = ufl.dot(f.u, f.normal)
        u_t = f.u - u_n * f.normal
        return (k_n * u_n**2 + k_t * ufl.dot(u_t, u_t)) / 2 * f.ds(self.where)

"""The loads and supports of one solve, as plain arrays."""

from dataclasses import dataclass

from sgemorley.arrays import Floats


@dataclass(frozen=True)
class Applied:
    """The means of the loads and supports over the owned cells and the boundary facets.

    Attributes:
        tractions, double_tractions: The boundary loads in the free directions.
        held_values, held_derivatives: The projectors on the held directions.
        displacements, derivatives: The values of u and ∂ₙu in the held directions.
        concentrated: The points of this rank's point forces, line forces and pins.
        eigenstrain: The eigenstrain's facet means, (cells, d + 1, 3, 3), or None.
    """

    body_forces: Floats
    tractions: Floats
    double_tractions: Floats
    held_values: Floats
    held_derivatives: Floats
    displacements: Floats
    derivatives: Floats
    concentrated: Floats
    eigenstrain: Floats | None

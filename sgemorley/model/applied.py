"""The loads and supports of one solve, as plain arrays."""

from dataclasses import dataclass

from sgemorley.arrays import Floats


@dataclass(frozen=True)
class Applied:
    """Means over the owned cells and the boundary facets.

    Attributes:
        tractions, double_tractions: Their parts in the free directions.
        held_values, held_derivatives: The projectors on the held directions.
        displacements, derivatives: What is prescribed in those.
        concentrated: The points of this rank's point forces, line forces and pins.
        eigenstrain: Facet means, (cells, d + 1, 3, 3), or None.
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

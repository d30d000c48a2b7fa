"""What results need to know of a model. Unlike the model, it holds no matrix or communicator."""

from dataclasses import dataclass

import numpy as np

from sgemorley.arrays import Floats, Ints, Mask
from sgemorley.mesh.domain import Domain
from sgemorley.mesh.shape.shape import Shape
from sgemorley.model.model import Model
from sgemorley.results.electric import Dielectrics


@dataclass(frozen=True)
class Body:
    """The domain, and for each cell its material's number and constants. See Model for the rest."""

    domain: Domain
    regions: Ints
    mu: Floats
    iota: Floats
    rubbery: Mask
    shape: Shape
    solved_shape: Shape  # with shorter steps where the cells are too thin for the true ones
    zones: Ints
    dielectrics: Dielectrics | None
    is_homogeneous: Mask
    is_gradient_elastic: bool
    layer_widths: Floats
    true_volumes: Floats
    plates: list[Ints]

    @classmethod
    def of(cls, model: Model) -> "Body":
        """Take from a model what the results need."""
        materials = model.materials
        return cls(
            model.domain,
            materials.index,
            materials.mu,
            materials.iota,
            materials.rubbery,
            model.shape,
            model.body.shape,
            model.zones,
            None if model.electrodes is None else Dielectrics(model),
            model.is_homogeneous(),
            model.eigenstrain is not None and model.eigenstrain.is_in_gradient,
            np.sqrt(materials.iota**2 + materials.couplings[1]),  # a field widens the layers
            model.body.volumes,
            [] if model.plates is None else model.plates.facets,
        )

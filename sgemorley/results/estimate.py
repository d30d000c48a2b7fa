"""The estimate of the stress's L² error. In each cell its square is

    w² (‖σ - σ̄‖² + 4 ‖σ₂‖²) + what the scheme knows to be hidden.

σ̄ is the mean at the vertices within each material, and σ₂ the quadratic part of the stress, from
the change of σ̄'s recovered gradient along the edges. Neither changes if the mesh is stretched
together with the field. The weights are fitted to problems with known solutions.

In a dielectric, the relative error of √κ E is estimated in the same way, and its square is added.
"""

from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
from dolfinx import fem

from sgemorley.arrays import Floats
from sgemorley.mesh.fields import at_vertices
from sgemorley.parallel import total
from sgemorley.results.body import Body
from sgemorley.results.energy_error import EnergyError
from sgemorley.results.roughness import least_stresses, mean_squares, roughness
from sgemorley.results.squeezing import squeezing_errors
from sgemorley.schemes.interface import Fields

# By dimension, for a moderate and a large λ. With a large λ, the pressure has no jumps to show.
_WEIGHTS = {2: (1.3, 1.8), 3: (1.1, 1.1)}
_FIELD_WEIGHTS = (1.3, 0.7)  # for E as it comes, and where it is reported smoothed


@dataclass(frozen=True)
class Estimate:
    """The estimated error of a solution.

    Attributes:
        stress: The L² norm of the stress's error, over that of the stress. With a Dielectric it is
            the root of the sum of the squares of that and of `electric_field`.
        electric_field: The relative L² error of E, weighted by the permittivity. It counts against
            the polarization where that is larger, as in a short circuit.
    """

    stress: float
    electric_field: float
    _solution: Any

    def __repr__(self) -> str:
        return f"Estimate(stress={self.stress:.3g})"

    @property
    def energy(self) -> float:
        """The relative error of the stored energy, and so of the stiffness.

        It is usually a few times too large. It is infinite if a force acts at a point or on a line
        where no length bounds the strain.
        """
        return EnergyError(self._solution._body, self._solution._fields).estimate

    @property
    def cells(self) -> fem.Function:
        """Each cell's share of the error. The shares' squares add up to the square of `stress`."""
        return self._solution._kept("error")

    def write(self, path: str | PathLike[str]) -> None:
        """Write the solution, whose field "error" is `cells`."""
        self._solution.write(path)

    def plot(self, path: str | PathLike[str] | None = None, **options: Any) -> Any:
        """Draw `cells`, with the options of Solution.plot."""
        return self._solution.plot("error", path, **options)


def cell_errors(body: Body, fields: Fields) -> Floats:
    """Each owned cell's share of the estimated relative error."""
    geometry = body.domain.geometry
    dim = body.domain.dim
    owned = slice(geometry.num_owned)
    values = _stress_vectors(fields, dim)
    floor = least_stresses(body, fields)
    whole = total(geometry.comm, geometry.volumes[owned] @ (mean_squares(values[owned]) + floor))
    squares = squared_errors(body, fields) / max(float(whole), np.finfo(float).tiny)
    return np.sqrt(squares + field_errors(body, fields) + squeezing_errors(body, fields))


def field_errors(body: Body, fields: Fields) -> Floats:
    """The square of each owned cell's share of the relative error of E."""
    if fields.electric is None or body.dielectrics is None:
        return np.zeros(body.domain.geometry.num_owned)
    values = fields.electric.rough_field @ body.dielectrics.permittivity
    is_smoothed = body.dielectrics.is_flexoelectric[: body.domain.geometry.num_owned]
    weights = np.take(_FIELD_WEIGHTS, is_smoothed.astype(np.int64)) ** 2
    squares = weights * roughness(body, values) + fields.electric.hidden_error
    return squares / max(fields.electric.scale, np.finfo(float).tiny)


def squared_errors(body: Body, fields: Fields) -> Floats:
    """∫ |σ - σ_h|² over each owned cell."""
    dim = body.domain.dim
    is_rubber = body.rubbery[: body.domain.geometry.num_owned]
    weights = np.take(_WEIGHTS[dim], is_rubber.astype(np.int64)) ** 2
    shown = weights * roughness(body, _stress_vectors(fields, dim))
    return shown if fields.hidden_error is None else shown + fields.hidden_error


def _stress_vectors(fields: Fields, dim: int) -> Floats:
    """The stress at the cells' vertices, as vectors that have the same norms as the tensors."""
    i, j = np.triu_indices(dim)
    return at_vertices(fields.stress[..., i, j] * np.where(i == j, 1, np.sqrt(2)))

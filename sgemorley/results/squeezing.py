"""The error of all stresses where rubber is squeezed through a curved gap.

The pressure then follows from the rubber's resistance to the flow. So it errs as the energy does,
however smooth it looks.
"""

import numpy as np

from sgemorley.arrays import Floats, diagonal_sums
from sgemorley.parallel import largest, on_any_rank, total
from sgemorley.results.body import Body
from sgemorley.results.energy_error import EnergyError
from sgemorley.schemes.interface import Fields

_SHARE = 0.5  # the stress's relative error, over the estimated one of the rubber's energy
_LAYERS = 40  # a length ι stiffens the flow through a gap t by about 1 + 40 ι²/t²


def squeezing_errors(body: Body, fields: Fields) -> Floats | float:
    """The square of each owned cell's share of the stress's relative error."""
    comm = body.domain.comm
    if not (body.shape.is_curved and fields.energy_doubts and on_any_rank(comm, body.rubbery)):
        return 0.0
    errors = EnergyError(body, fields).cells
    errors[np.isinf(errors)] = 0  # at a point force, whose stress shows its own error
    errors *= body.rubbery[: len(errors)] * _SHARE * _flowing_share(body, fields)
    return errors * total(comm, errors.sum())


def _flowing_share(body: Body, fields: Fields) -> float:
    """The share of the pressure that a flow can explain. The rest stands still, as under a weight.

    A shear stress τ in a gap of width t and length L makes a pressure of about τ L/t.
    """
    geometry = body.domain.geometry
    owned = slice(geometry.num_owned)
    is_rubber = body.rubbery[owned]
    is_wall = geometry.is_exterior | ~geometry.across(body.rubbery[:, None])[owned]
    volumes = is_rubber * geometry.volumes[owned]
    walls = is_rubber * np.sum(is_wall * geometry.areas[owned], axis=1)
    volume, area = total(geometry.comm, [volumes.sum(), walls.sum()])
    width = 2 * volume / area if area else geometry.length
    assert fields.cell_energies is not None
    moduli = (body.mu * (1 + _LAYERS * (body.iota / width) ** 2))[owned]
    shears = is_rubber @ (2 * moduli * np.abs(fields.cell_energies))
    pressures = volumes @ np.mean((diagonal_sums(fields.stress[owned]) / 3) ** 2, axis=1)
    shears, pressures = total(geometry.comm, [shears, pressures])
    x = geometry.corners.reshape(-1, geometry.dim).T
    length = sum(largest(geometry.comm, row) + largest(geometry.comm, -row) for row in x)
    possible = np.sqrt(shears) * length / width
    return float(possible / max(possible, np.sqrt(pressures), np.finfo(float).tiny))

"""The solve of a periodic cell whose mean strain follows from a given mean stress.

The mean stress is an affine function of the mean strain. One solve at the given part of the strain
and one for each free part find that function. All solves share the matrix.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sgemorley.algebra.ksp import SolverError
from sgemorley.analyses.equilibrium import solved
from sgemorley.arrays import Floats
from sgemorley.model.model import Model
from sgemorley.parallel import largest, on_any_rank, total
from sgemorley.schemes.lifted.loading import Loading
from sgemorley.schemes.lifted.system import LiftedSystem
from sgemorley.solver.linear import LinearSolver
from sgemorley.solver.newton import Equilibrium
from sgemorley.solver.stopping import Report

_DOMINANCE = 1e4  # a trial strain's stress over the loads', whose error would otherwise spoil it
_MOST_STEPS = 4
# The misfit of the mean stress, over the largest stress.
_SETTLED = 1e-6
_ACCEPTED = 1e-3


class _Trial(NamedTuple):
    """A solve, the products of its mean stress with the free strains, and its largest stress."""

    found: Equilibrium
    stresses: Floats
    peak: float


def solved_at_mean_stress(
    system: LiftedSystem, linear: LinearSolver, load: Callable[[], Loading], report: Report
) -> Equilibrium:
    """The equilibrium with the given mean stress. The model is left with its mean strain.

    Args:
        load: Makes the loading, with the mean strain that the model then has.
    """
    model = system.equations.model
    means = model.means
    assert means.free_strains is not None
    assert means.stresses is not None
    if not system.is_linear:
        raise ValueError(
            "Periodic cannot meet a mean stress if the energy is not quadratic. Give it the mean "
            "strain instead."
        )
    strain = np.zeros((model.dim,) * 2) if means.strain is None else means.strain
    free = means.free_strains

    def tried(loading: Loading) -> _Trial:
        found = solved(system, linear, loading, report)
        response = system.response(loading, found.y)
        mean = response.stress_integral[: model.dim, : model.dim] / _volume(model)
        peak = largest(model.comm, np.abs(response.stress))
        peak = max(peak, *(term.least_stress() for term in loading.terms))
        return _Trial(found, np.tensordot(free, mean, 2), peak)

    def loading_with(strain: Floats) -> Loading:
        try:
            model.take_mean_strain(strain)
            return load()
        except ValueError as error:
            model.take_mean_strain(means.strain)
            raise ValueError(
                "Periodic cannot let the mean strain follow a stress, because another condition "
                f"holds that strain. Leave out the stress, or that condition. {error}"
            ) from error

    model.take_mean_strain(means.strain)
    loading = load()
    _warn_of_loads_in_voids(model, loading)
    last = tried(loading)
    size = _DOMINANCE * last.peak / largest(model.comm, model.materials.mu) or 1.0
    changes = [tried(loading_with(strain + size * own)).stresses - last.stresses for own in free]
    least_mu = -largest(model.comm, -model.materials.mu)
    for _ in range(_MOST_STEPS):  # the first is enough, unless a pressure in rubber dwarfs the rest
        amounts = size * np.linalg.solve(np.transpose(changes), means.stresses - last.stresses)
        strain = strain + np.tensordot(amounts, free, 1)
        last = tried(loading_with(strain))
        misfit = np.abs(means.stresses - last.stresses).max()
        scale = max(last.peak, least_mu * np.abs(strain).max())
        if misfit <= _SETTLED * scale:
            break
    if not misfit <= _ACCEPTED * scale:
        raise SolverError(f"The mean stress of Periodic is still missed by {misfit / scale:.1%}.")
    return last.found


def _volume(model: Model) -> float:
    """The volume that the mean is taken over: the whole cell's, or a strip's or a layer's solid."""
    geometry = model.geometry
    if len(geometry.lattice) == model.dim:
        return float(abs(np.linalg.det(geometry.lattice)))
    return float(total(model.comm, model.body.volumes[: geometry.num_owned].sum()))


def _warn_of_loads_in_voids(model: Model, loading: Loading) -> None:
    assert loading.applied is not None
    is_full = len(model.geometry.lattice) == model.dim
    if is_full and on_any_rank(model.comm, loading.applied.tractions):
        warnings.warn(
            "The mean stress of Periodic counts the solid's stress alone, and not the loads in the "
            "voids. If pores with the share φ of the volume have the pressure p, then the whole "
            "body is free of stress with stress = φ p I, and not with zero.",
            stacklevel=2,
        )

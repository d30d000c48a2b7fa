"""The solve of a periodic cell whose mean strain follows from a given mean stress.

The mean stress is an affine function of the mean strain. One solve at the given part of the strain
and one for each free part find that function. All of them share the matrix.
"""

import warnings
from collections.abc import Callable

import numpy as np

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
    if not system.is_linear:
        raise ValueError(
            "Periodic cannot meet a mean stress if the energy is not quadratic. Give it the mean "
            "strain instead."
        )
    given = np.zeros((model.dim,) * 2) if means.strain is None else means.strain
    free = means.free_strains

    def mean_stresses(loading: Loading) -> tuple[Floats, float]:
        """The mean stress's products with the free strains, and the largest stress."""
        response = system.response(loading, solved(system, linear, loading, report).y)
        mean = response.stress_integral[: model.dim, : model.dim] / _volume(model)
        return np.tensordot(free, mean, 2), largest(model.comm, np.abs(response.stress))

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
    start, peak = mean_stresses(loading)
    size = _DOMINANCE * peak / largest(model.comm, model.materials.mu) or 1.0
    slopes = [(mean_stresses(loading_with(given + size * own))[0] - start) / size for own in free]
    amounts = np.linalg.solve(np.transpose(slopes), means.stresses - start)
    return solved(system, linear, loading_with(given + np.tensordot(amounts, free, 1)), report)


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

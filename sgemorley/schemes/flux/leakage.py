"""A warning for nearly incompressible bodies that lose volume through the jumps between cells."""

import warnings

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.morley.element import tabulate
from sgemorley.parallel import on_any_rank, total
from sgemorley.schemes.flux.equations import State
from sgemorley.schemes.flux.terms import Terms

_NOTICEABLE = 0.05  # of the largest displacement times a cross-section


def boundary_displacement(terms: Terms, state: State) -> Floats:
    """u at the quadrature points of each boundary facet."""
    model = terms.model
    boundary = terms.model.boundary
    broken = (terms.assembler.transformation @ state.u).array_r.reshape(-1, model.dim)
    basis = tabulate(boundary.points)[boundary.sides]
    return basis @ broken[model.nodes.broken.dofmap.list[boundary.cells]]


def warn_of_leakage(terms: Terms, state: State) -> None:
    """Warn if ∫ div u differs much from ∮ u·n. The two are equal for a continuous field.

    The schemes keep the difference small beside the motion that the load would cause in shear. A
    confined body moves far less than that, and then the difference can dominate.
    """
    model = terms.model
    loading = state.loading
    comm = model.comm
    geometry = model.geometry
    boundary = model.boundary
    if not on_any_rank(comm, model.materials.rubbery & ~model.free_pressure):
        return
    u = boundary.weights @ boundary_displacement(terms, state)
    # Axes: facet f, components i and j.
    u -= np.einsum("fij,fj->fi", model.supports.held_values, u)
    u += boundary.weights @ loading.boundary_values
    theta = model.nodes.slot_values_by_cell(state.theta.array_r).mean(axis=1)
    swelling = (geometry.volumes * theta)[: geometry.num_owned].sum()
    leak = abs(float(total(comm, swelling - boundary.areas @ np.sum(u * boundary.normals, axis=1))))
    motion = model.nodes.largest_ridge_value(state.u)
    swept = motion * geometry.length ** (model.dim - 1)
    if leak > _NOTICEABLE * swept > 0:
        cure = "" if model.scheme.penalised else ", or conserve_volume=True"
        warnings.warn(
            f"Volume leaks through the jumps between cells: {leak / swept:.0%} of what the largest "
            "displacement sweeps. In a confined, nearly incompressible body that spoils the "
            f'result. Use scheme="lifted"{cure}.',
            stacklevel=4,
        )

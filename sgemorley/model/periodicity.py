"""A Periodic condition, checked: the glued domain and the mean strain."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.mesh.domain import Domain
from sgemorley.mesh.periodic.lattice import checked_lattice
from sgemorley.model.conditions import Periodic
from sgemorley.parallel import errors_on_every_rank, require_same


def periodic_domain(domain: Domain, conditions: Sequence[Periodic]) -> tuple[Domain, Floats | None]:
    """The glued domain and the mean strain, which is None if it is zero.

    Without a Periodic condition, the domain comes back as it is.
    """
    if not conditions:
        return domain, None
    if len(conditions) > 1:
        raise ValueError("Give all lattice vectors to one Periodic, as in Periodic(a1, a2).")
    (given,) = conditions
    vectors = [given.a1, *(vector for vector in (given.a2, given.a3) if vector is not None)]
    lattice = checked_lattice(domain.geometry, vectors)
    with errors_on_every_rank(domain.comm):
        strain = checked_strain(given.strain, domain.dim)
    require_same(domain.comm, strain.tolist(), "The mean strains")
    return domain.glued(lattice), strain if strain.any() else None


def checked_strain(given: Any, dim: int) -> Floats:
    """A mean strain as a symmetric array, (d, d)."""
    if given is None:
        return np.zeros((dim, dim))
    try:
        strain = np.asarray(given).astype(np.float64, casting="same_kind")
    except (TypeError, ValueError):
        strain = np.zeros(0)
    if strain.shape != (dim, dim) or not np.isfinite(strain).all():
        raise ValueError(
            f"The mean strain must be a {dim} × {dim} array of finite numbers, not {given!r}."
        )
    if np.abs(strain - strain.T).max() > 1e-8 * np.abs(strain).max():
        raise ValueError(
            f"The mean strain {strain.tolist()} is not symmetric. A shear by the angle γ has γ/2 "
            "on both sides of the diagonal."
        )
    return (strain + strain.T) / 2

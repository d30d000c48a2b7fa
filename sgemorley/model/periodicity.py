"""A Periodic condition, checked: the glued domain, and what is given of the means in its cell."""

import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sgemorley.arrays import Floats, Mask
from sgemorley.laws.tensors import strain_basis
from sgemorley.mesh.domain import Domain
from sgemorley.mesh.periodic.lattice import checked_lattice, dual_vectors
from sgemorley.model.conditions import Periodic
from sgemorley.parallel import errors_on_every_rank, require_same

_ACROSS = 1e-4  # the share of a stress or a field that may lie across rounded lattice vectors


class Means(NamedTuple):
    """The means that a Periodic condition prescribes. None stands for zero.

    Attributes:
        strain: The given entries of the mean strain, (d, d).
        field: The mean electric field, (d,).
        free_strains: An orthonormal basis of the mean strains that follow from the stress,
            (n, d, d). None if there are no such strains.
        stresses: The mean stress's product with each of `free_strains`.
    """

    strain: Floats | None = None
    field: Floats | None = None
    free_strains: Floats | None = None
    stresses: Floats | None = None


def periodic_domain(domain: Domain, conditions: Sequence[Periodic]) -> tuple[Domain, Means]:
    """The glued domain and its means. Without a Periodic condition, the domain stays as it is."""
    if not conditions:
        return domain, Means()
    if len(conditions) > 1:
        raise ValueError("Give all lattice vectors to one Periodic, as in Periodic(a1, a2).")
    (given,) = conditions
    vectors = [given.a1, *(vector for vector in (given.a2, given.a3) if vector is not None)]
    lattice = checked_lattice(domain.geometry, vectors)
    with errors_on_every_rank(domain.comm):
        means = _checked_means(given, lattice)
    listed = [None if part is None else part.tolist() for part in means]
    require_same(domain.comm, listed, "The mean strains, stresses or fields")
    return domain.glued(lattice), means


def _checked_means(given: Periodic, lattice: Floats) -> Means:
    dim = lattice.shape[1]
    along = dual_vectors(lattice).T @ lattice  # the projector on the lattice vectors' span
    strain, is_free = _checked_tensor("strain", given.strain, dim)
    stress, _ = _checked_tensor("stress", given.stress, dim)
    if given.strain is None:
        is_free[:] = given.stress is not None
    if stress[~is_free].any() or (given.stress is not None and not is_free.any()):
        raise ValueError(
            "Periodic cannot prescribe an entry of both the mean strain and the mean stress. Leave "
            "out the strain, or write None for each of its entries that follows from the stress."
        )
    _require_along("stress", stress, along @ stress @ along, "Load the free faces with a Traction.")
    field = _checked_field(given.field, dim)
    _require_along("field", field, along @ field, "Put an Electrode on each of the free faces.")
    means = Means(strain if strain.any() else None, field if field.any() else None)
    free = _free_strains(is_free, along)
    if len(free) == 0:
        return means
    return means._replace(free_strains=free, stresses=np.tensordot(free, stress, 2))


def _checked_tensor(name: str, given: Any, dim: int) -> tuple[Floats, Mask]:
    """A symmetric array, (d, d), and which of its entries are None. Those count as zero."""
    if given is None or (isinstance(given, numbers.Real) and given == 0):
        return np.zeros((dim, dim)), np.zeros((dim, dim), dtype=bool)
    try:
        entries = np.array(given, dtype=object)
        is_none = np.vectorize(lambda entry: entry is None)(entries)
        tensor = _as_floats(np.where(is_none, 0, entries).tolist())
    except (TypeError, ValueError):
        tensor = np.zeros(0)
    if tensor.shape != (dim, dim) or not np.isfinite(tensor).all():
        raise ValueError(
            f"The mean {name} must be a {dim} × {dim} array of finite numbers, not {given!r}."
        )
    if (
        np.abs(tensor - tensor.T).max() > 1e-8 * np.abs(tensor).max()
        or (is_none != is_none.T).any()
    ):
        advice = "A shear by the angle γ has γ/2" if name == "strain" else "A shear stress stands"
        raise ValueError(
            f"The mean {name} {entries.tolist()} is not symmetric. {advice} on both sides of the "
            "diagonal."
        )
    return (tensor + tensor.T) / 2, is_none


def _checked_field(given: Any, dim: int) -> Floats:
    if given is None or (isinstance(given, numbers.Real) and given == 0):
        return np.zeros(dim)
    field = _as_floats(given)
    if field.shape != (dim,) or not np.isfinite(field).all():
        raise ValueError(f"The mean field must be {dim} finite numbers, not {given!r}.")
    return field


def _as_floats(given: Any) -> Floats:
    """The real numbers as an array, which is empty if anything else was given."""
    try:
        return np.asarray(given).astype(np.float64, casting="same_kind")
    except (TypeError, ValueError):
        return np.zeros(0)


def _require_along(name: str, whole: Floats, along: Floats, advice: str) -> None:
    if np.abs(whole - along).max() > _ACROSS * np.abs(whole).max():
        raise ValueError(
            f"The mean {name} of Periodic has a part across the lattice vectors, where the body "
            f"does not repeat. Set that part to zero. {advice}"
        )


def _free_strains(is_free: Mask, along: Floats) -> Floats:
    """An orthonormal basis of the strains that have only free entries, and stretch the lattice."""
    dim = len(along)
    basis = strain_basis(dim)[:, :dim, :dim]
    free = basis[:0]
    # Gram and Schmidt's order leaves the trace to one strain, so that rubber's λ swamps no other.
    for strain in along @ (basis * is_free) @ along:
        new = strain - np.tensordot(np.tensordot(free, strain, 2), free, 1)
        if (size := np.linalg.norm(new)) > _ACROSS:
            free = np.vstack([free, [new / size]])
    if np.abs(free * ~is_free).max(initial=0) > _ACROSS:
        raise ValueError(
            "A strain with None in some entries needs lattice vectors that span a coordinate axis "
            "or plane, or all directions. Give only a strain or only a stress, or turn the mesh."
        )
    return free

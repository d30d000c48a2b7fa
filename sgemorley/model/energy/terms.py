"""The terms of a problem that are written in UFL, and what a model must know of them."""

import hashlib
import warnings
from typing import Any

import numpy as np
import ufl

from sgemorley.arrays import Ints, Mask
from sgemorley.mesh.domain import Domain
from sgemorley.model.energy.form_energy import FormEnergy
from sgemorley.model.energy.forms import checked_integrals
from sgemorley.model.energy.integrals import Values
from sgemorley.model.energy.variables import Variables
from sgemorley.model.moduli import Moduli
from sgemorley.parallel import largest, on_any_rank, reject_at, with_ghosts

_LOCKING = 10  # the λ/μ from which a bulk modulus on the cell strain stiffens a body noticeably


class FormEnergies:
    """All such terms of a problem. They are compiled once, and outlive a change of their data.

    Args:
        terms: Each term with the name that messages give it.
        is_finite: Whether the terms' strains are Green's.
    """

    def __init__(self, domain: Domain, terms: list[tuple[str, Any]], is_finite: bool = False):
        self._domain = domain
        self._variables = []
        self.energies: list[FormEnergy] = []
        for name, term in terms:
            self._variables.append(f := Variables(domain, is_finite))
            groups: dict[tuple[str, bool], list[ufl.Integral]] = {}
            for integral in checked_integrals(term, f, domain, name):
                # On the boundary, a load must be told from a spring: only that is a support.
                kind = integral.integral_type()
                is_load = kind != "cell" and not _has_stiffness(domain, f, integral)
                groups.setdefault((kind, is_load), []).append(integral)
            self.energies += [FormEnergy(domain, f, own, name) for own in groups.values()]
        self._digest = self._evaluated()

    def have_changed(self) -> bool:
        """Evaluate the terms' data anew, and tell whether that changes any stiffness."""
        before = self._digest
        self._digest = self._evaluated()
        return on_any_rank(self._domain.comm, before != self._digest)

    def parts(self, parts: Ints | None) -> Ints | None:
        """Numbers for the cells that change where the given ones do, and where a term ends."""
        geometry = self._domain.geometry
        for energy in self.energies:
            for cells in [] if energy.is_on_boundary else energy.places:
                inside = with_ghosts(
                    geometry.cell_map, np.isin(np.arange(geometry.num_owned), cells)
                )
                pairs = 2 * (0 if parts is None else parts) + inside.astype(np.int64)
                present = np.unique(np.concatenate(geometry.comm.allgather(np.unique(pairs))))
                parts = np.searchsorted(present, pairs)
        return parts

    def added_to(self, moduli: Moduli) -> Moduli:
        """The laws' moduli with those of the terms in the undeformed body, checked."""
        geometry = self._domain.geometry
        points = [energy.zeros() for energy in self.energies]
        whole, is_indefinite = tangent_moduli(moduli, self.energies, points)
        if all(energy.is_quadratic for energy in self.energies):
            reject_at(
                geometry.comm,
                geometry.centres[is_indefinite],
                "The energy is indefinite at {where}: with the term, some strain or strain "
                "gradient there has a negative energy, or a strain has none. Such a body has no "
                "stable equilibrium.",
            )
        ratio = largest(geometry.comm, (whole.lmbda - moduli.lmbda.clip(0)) / whole.mu)
        if ratio > _LOCKING:
            warnings.warn(
                f"The energy adds a bulk modulus of {ratio:.3g} times the shear modulus. In a term "
                "that locks, which makes the body too stiff and its pressure noisy. Give that part "
                "to the material's lmbda.",
                stacklevel=2,
            )
        return whole

    def _evaluated(self) -> bytes:
        for f in self._variables:
            f._evaluate()
        digest = hashlib.sha256()
        for energy in self.energies:
            for function in energy.form.coefficients():
                function.x.scatter_forward()
            for array in energy.data_of_stiffness():
                digest.update(np.ascontiguousarray(array))
        return digest.digest()


def tangent_moduli(
    moduli: Moduli, energies: list[FormEnergy], points: list[Values]
) -> tuple[Moduli, Mask]:
    """The laws' moduli with the terms' tangents, except in the cells where that is indefinite."""
    sums: list[Any] = [None, None]
    for energy, point in zip(energies, points, strict=True):
        geometry = energy.geometry
        for k, added in enumerate(energy.moduli(point)):
            if added is not None:
                reject_at(
                    geometry.comm,
                    geometry.centres[~np.isfinite(added).all(axis=tuple(range(1, added.ndim)))],
                    f"{energy.name} has no finite stiffness at {{where}}. Check its data. A root "
                    "or a power of the strain needs a small number under it, so that it has two "
                    "derivatives at zero.",
                )
                sums[k] = added if sums[k] is None else sums[k] + added
    if all(own is None for own in sums):
        return moduli, np.zeros(len(moduli.mu), dtype=bool)
    whole = moduli.plus(*sums)
    is_indefinite = whole.is_indefinite(moduli)
    if is_indefinite.any():
        for own in sums:
            if own is not None:
                own[is_indefinite] = 0
        whole = moduli.plus(*sums)
    return whole, is_indefinite


def _has_stiffness(domain: Domain, f: Variables, integral: ufl.Integral) -> bool:
    alone = FormEnergy(domain, f, [integral], "")
    return alone.has_stiffness or not alone.is_quadratic

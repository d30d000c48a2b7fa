"""The laws' energy at finite strain: W(I + G) of the cell gradient, and the rest of ∇Γ.

The densities are written in UFL, in `model.finite.laws`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.model.finite.density import PointDensity, fill
from sgemorley.model.finite.laws import FiniteLaw
from sgemorley.model.tables import at_gauss_points
from sgemorley.parallel import format_point, with_ghosts
from sgemorley.schemes.lifted.finite.term import CellStiffness, Deformation, FiniteTerm
from sgemorley.schemes.lifted.kinematics.maps import Kinematics, State
from sgemorley.schemes.lifted.kinematics.points import gradients_at_gauss_points, slopes_at_centres
from sgemorley.schemes.lifted.terms.tangent import Rows, Tangent
from sgemorley.schemes.lifted.terms.term import CLASSICAL, GRADIENT, Case, Forces, Results, Term


class _Part(NamedTuple):
    """One density with the rows of its arguments. `at_rest` is its value in the undeformed body."""

    law: FiniteLaw
    density: PointDensity
    rows: Rows
    kind: int
    at_rest: Floats


class Cells(FiniteTerm):
    """The energy of all laws, with the moderate moduli."""

    def __init__(self, kinematics: Kinematics, laws: Sequence[FiniteLaw]):
        super().__init__(kinematics)
        dim = self.model.dim
        self._parts = []
        for law in laws:
            cells = law.cells
            matrix = gradients_at_gauss_points(kinematics, cells)
            own = [(law.classical, Rows(kinematics, matrix, cells.repeat(dim + 1), dim), CLASSICAL)]
            if law.gradient is not None:
                rows = Rows(
                    kinematics, slopes_at_centres(kinematics, cells), cells, (dim + 1) * dim
                )
                own.append((law.gradient, rows, GRADIENT))
            for density, rows, kind in own:
                at_rest = density.energies(density.zeros())
                self._parts.append(_Part(law, density, rows, kind, at_rest))

    def take(self, case: Case) -> None:
        self._deformation = Deformation(case)
        self._rests: list[Floats | float] = [0.0] * len(self._parts)
        if (free := self._deformation.eigenstrain) is not None:
            at_points = at_gauss_points(self.model.body.centred(free))
            by_kind = {CLASSICAL: at_points, GRADIENT: at_points.mean(axis=1, keepdims=True)}
            self._rests = [own.law.rest(by_kind[own.kind][own.law.cells]) for own in self._parts]

    def add_forces(self, state: State, forces: Forces) -> None:
        for part, z in self._arguments(state):
            part.rows.add(self._in_plane(part.density.forces(z)), forces)

    def tangents(self, state: State, brief: CellStiffness) -> list[Term]:
        size = self.model.dim**2
        terms: list[Term] = []
        for part, z in self._arguments(state):
            blocks = part.density.blocks(z, self.model.dim)
            brief.elastic[part.law.cells] += blocks[:, :, :size, :size].sum(axis=1)
            if part.kind == GRADIENT:
                brief.gradient[part.law.cells] += blocks[:, 0, size:, size:]
            terms.append(Tangent(part.rows, blocks.reshape(-1, *blocks.shape[2:]), part.kind))
        return terms

    def fault(self, state: State) -> str | None:
        centres = self.model.geometry.centres
        volumes = np.linalg.det(np.eye(3) + self._deformation.gradients(state))
        inverted = [centres[(volumes <= 0).any(axis=1)]]
        undefined = []
        for part, z in self._arguments(state):
            own = centres[part.law.cells]
            inverted.append(own[(np.linalg.det(np.eye(3) + z[:, :, 0]) <= 0).any(axis=1)])
            undefined.append(own[~np.isfinite(part.density.energies(z))])
        faults = {"a cell turns inside out": inverted, "the law's energy is not finite": undefined}
        for fault, places in faults.items():
            if len(points := np.vstack(self.model.comm.allgather(np.vstack(places)[:1]))):
                return f"{fault} at {format_point(points[0])}"
        return None

    def stress(self, state: State) -> Floats:
        # As at a small strain, the stress that users get is that of the slot gradient.
        geometry = self.model.geometry
        gradients = self._deformation.gradients(state)
        free = self._deformation.eigenstrain
        P = np.zeros(gradients[: geometry.num_owned].shape)
        for law, density, *_ in (part for part in self._parts if part.kind == CLASSICAL):
            cells = law.cells
            fill(
                density.rest, cells, 0.0 if free is None else law.rest(at_gauss_points(free[cells]))
            )
            integrals = density.forces(gradients[cells, :, None].swapaxes(3, 4))[:, :, 0]
            volumes = self.model.body.volumes[cells, None, None, None] / (geometry.dim + 1)
            P[cells] = integrals.swapaxes(2, 3) / volumes
        return self._deformation.cauchy_stress(state, with_ghosts(geometry.cell_map, P))

    def double_stress(self, state: State) -> Floats:
        geometry = self.model.geometry
        M = np.zeros((geometry.num_owned, 3, 3, 3))
        for part, z in self._arguments(state):
            if part.kind == GRADIENT:
                cells = part.law.cells
                # The hessian's rows are eased, and the double stress is not.
                sizes = (self.model.body.volumes[: len(M)] * self.kinematics.lifting.easing)[cells]
                M[cells] = (
                    part.density.forces(z)[:, 0, 1:].swapaxes(1, 3) / sizes[:, None, None, None]
                )
        return self._deformation.double_stress(state, with_ghosts(geometry.cell_map, M))

    def stress_integral(self, state: State) -> Floats:
        parts = self._arguments(state)
        return np.sum([own.density.forces(z)[:, :, 0].sum(axis=(0, 1)).T for own, z in parts], 0)

    def add_results(self, state: State, results: Results) -> None:
        results.is_deformed = True
        results.strain = self._deformation.strain(state)
        results.double_stress += self.double_stress(state)
        for part, z in self._arguments(state):
            results.energies[part.kind, part.law.cells] += part.density.energies(z) - part.at_rest

    def _arguments(self, state: State) -> list[tuple[_Part, Floats]]:
        """Each part with its arguments. This also gives the densities their eigenstrain."""
        dim = self.model.dim
        result = []
        for part, rest in zip(self._parts, self._rests, strict=True):
            fill(part.density.rest, part.law.cells, rest)
            z = part.density.zeros()
            own = self._in_plane(z)
            own[:] = part.rows.of(state).reshape(own.shape)
            own[:, :, 0, :dim, :dim] += self._deformation.mean_strain
            result.append((part, z))
        return result

    def _in_plane(self, z: Floats) -> Floats:
        dim = self.model.dim
        return z[:, :, : dim + 1, :dim, :dim]

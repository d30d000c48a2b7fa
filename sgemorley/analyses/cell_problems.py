"""The load cases of a unit cell, and the effective tensors that follow from them.

⟨·⟩ integrates over the solid and divides by the whole cell's volume, and c is the local stiffness.
For each unit mean strain E, the periodic displacement χ makes the energy least. It gives

    L = E + ε(χ),    σ = c : L,    C : E = ⟨σ⟩.

For each unit gradient K = E ⊗ eₖ, with p = sym(χ ⊗ eₖ), a periodic ψ with q = ε(ψ) solves

    ⟨(p + q) : c : ε(v)⟩ = ⟨(σ eₖ - w ⟨σ⟩ eₖ)·v⟩,    w = 1/(solid fraction).

So -p is an eigenstrain, and σ eₖ a body force whose resultant is taken away. With y counted
from the cell's centre and M = yₖ L + p + q,

    G = ⟨L : c : M⟩,    D = ⟨M : c : M⟩ - C ⊗ Σ aᵢ ⊗ aᵢ/12,    D∞ = ⟨p : c : p⟩ - ⟨q : c : q⟩.

In a dielectric, those cases have no mean field, and one more for each unit mean field Ē gives

    ⟨D⟩ = κ Ē,    ⟨σ⟩ = -Ē·e,    with e the piezoelectric tensor.

Strains are counted in the orthonormal basis of `laws.tensors.strain_basis`. Its deviators have no
trace, so a nearly incompressible cell loses none of its shear stiffness to round-off.
"""

import warnings
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from sgemorley.arrays import Floats, Mask
from sgemorley.laws.tensors import strain_basis
from sgemorley.mesh.fields import at_vertices, lagrange_basis
from sgemorley.mesh.quadrature import simplex_rule
from sgemorley.parallel import largest, total
from sgemorley.schemes.interface import Fields
from sgemorley.schemes.lifted.discretization import LiftedDiscretization
from sgemorley.schemes.lifted.electric.field import ElectricTerm
from sgemorley.schemes.lifted.loading import Loading
from sgemorley.schemes.lifted.recovery.fields import Response, stress_integral
from sgemorley.schemes.lifted.system import LiftedSystem
from sgemorley.solver.linear import LinearSolver

_SECOND_ORDER_SLACK = 30  # D is a mean over the cell, and its mesh errs far more than that solve
_CHUNK = 4096  # cells at a time, since all 18 cases at all points would take much memory
_SOFT = 0.05  # a filler's shear modulus is below this fraction of the largest
_IDLE = 0.2  # and its stress is below this fraction of the mean
_NOTICEABLE = 0.1  # of C ⊗ Σ aᵢ ⊗ aᵢ/12, which is the natural size of D


class SecondOrder(NamedTuple):
    """G, D and D∞ as matrices on the basis of strains, and on its products with directions."""

    G: Floats
    D: Floats
    D_long_wave: Floats


class Case(NamedTuple):
    """A first-order case's unknowns, its mean stress, and its mean electric displacement."""

    y: PETSc.Vec
    stress: Floats
    flux: Floats


class CellProblems:
    """A cell's load cases. The first-order ones are solved at once, and the rest on request.

    Attributes:
        stresses: ⟨σ⟩ for each strain of the basis, with three rows and columns.
        C: The stiffness, as a matrix on the basis of strains.
        piezo, permittivity: e of shape (d, 3, 3), and κ. Both are None without a dielectric.
    """

    def __init__(
        self, discretization: LiftedDiscretization, system: LiftedSystem, linear: LinearSolver
    ):
        self.model = model = discretization.model
        self._discretization = discretization
        self._system = system
        self._linear = linear
        dim = model.dim
        self._basis = strain_basis(dim)
        self.volume = abs(np.linalg.det(model.geometry.lattice))
        self._of_strains = [self._solved(strain, None) for strain in self._basis]
        self.stresses = np.array([case.stress for case in self._of_strains])
        self.C = _symmetric(np.tensordot(self._basis, self.stresses, ((1, 2), (1, 2))))
        self.piezo: Floats | None = None
        self.permittivity: Floats | None = None
        if model.electrodes is not None:
            self._of_fields = [self._solved(np.zeros((3, 3)), field) for field in np.eye(dim)]
            self.piezo = -np.array([case.stress for case in self._of_fields])
            self.permittivity = _symmetric(np.array([case.flux for case in self._of_fields]))

    def normal_stiffness(self) -> float:
        """C_zzzz of a plane cell."""
        return float(self._solved(np.diag([0.0, 0, 1]), None).stress[2, 2])

    def under_strain(self, weights: Floats) -> Fields:
        """The fields under a mean strain, which is given on the basis of strains."""
        dim = self.model.dim
        strain = np.tensordot(weights, self._basis[:, :dim, :dim], 1)
        loading = self._discretization.uniform_loading(strain)
        return self._system.results(loading, _combined(weights, self._of_strains))[0]

    def under_field(self, field: Floats) -> Fields:
        """The fields under a mean electric field."""
        loading = self._discretization.uniform_loading(np.zeros((len(field),) * 2), field)
        return self._system.results(loading, _combined(field, self._of_fields))[0]

    def second_order(self, centre: Floats) -> SecondOrder:
        """Solve the second-order cases, and return G, D and D∞."""
        geometry = self.model.geometry
        dim = self.model.dim
        count = len(self._basis)
        first = [
            self._system.response(self._discretization.uniform_loading(strain), case.y)
            for strain, case in zip(self._basis, self._of_strains, strict=True)
        ]
        shifted = self._shifted_strains(first)
        second = []
        for case, own in zip(first, shifted, strict=True):
            for k in range(dim):
                force = at_vertices(case.stress[..., :dim, k])
                eigenstrain = -np.tensordot(own[:, :, k], self._basis, 1)
                loading = self._discretization.inner_loading(eigenstrain, force)
                second.append(self._on_basis(self._response(loading)))
        # From here on, the axes are the cell, its vertex, the basis of strains and the case.
        p = shifted.transpose(1, 2, 4, 0, 3).reshape(*shifted.shape[1:3], count, count * dim)
        q, stresses = np.stack(second, axis=-1)
        L, sigma = np.stack([self._on_basis(case) for case in first], axis=-1)
        L += np.eye(count)
        is_filler = self._fillers(sigma).repeat(dim, axis=1)

        body = self.model.body
        fields = (p, q, stresses, L, sigma, geometry.corners)
        p, q, stresses, L, sigma, corners = map(body.at_true_vertices, fields)

        # The fields are linear on each cell, but for their products with y.
        points, weights = simplex_rule(dim, 4)
        whole = np.zeros((count * (1 + dim),) * 2)
        long_wave = np.zeros((count * dim,) * 2)
        in_fillers = np.zeros(count * dim)
        for start in range(0, geometry.num_owned, _CHUNK):
            cells = slice(start, min(start + _CHUNK, geometry.num_owned))
            y = points @ corners[cells] - centre
            shares = body.volumes[cells, None] * weights / self.volume
            strains = _with_gradients(points, y, L[cells], p[cells] + q[cells])
            all_stresses = _with_gradients(points, y, sigma[cells], stresses[cells])
            whole += _products(shares, strains, all_stresses)
            # p : c : p - q : c : q = (p - q) : c : (p + q)
            second_stresses = _at(points, stresses[cells])
            long_wave += _products(shares, _at(points, p[cells] - q[cells]), second_stresses)
            densities = np.sum(_at(points, p[cells] + q[cells]) * second_stresses, axis=2)
            in_fillers += np.sum(shares[..., None] * densities * is_filler[cells, None], (0, 1))
        whole = _symmetric(total(geometry.comm, whole))
        long_wave = _symmetric(total(geometry.comm, long_wave))
        # This C comes of the same fields as the first term, so their errors cancel in part.
        spread = np.kron(whole[:count, :count], geometry.lattice.T @ geometry.lattice / 12)
        _warn_of_fillers(total(geometry.comm, in_fillers) / np.diag(spread))
        return SecondOrder(whole[:count, count:], whole[count:, count:] - spread, long_wave)

    def _fillers(self, sigma: Floats) -> Mask:
        """Which cells are soft and carry little of each first-order case, (cells, cases)."""
        mu = self.model.materials.mu
        is_soft = mu < _SOFT * largest(self.model.comm, mu)
        own = np.linalg.norm(sigma.mean(axis=1), axis=1)
        return is_soft[: len(own), None] & (own < _IDLE * np.linalg.norm(self.C, axis=0))

    def _solved(self, strain: Floats, field: Floats | None) -> Case:
        loading = self._discretization.uniform_loading(strain, field)
        return solved_case(self._system, self._linear, loading, self.volume)

    def _response(self, loading: Loading) -> Response:
        y = self._linear.solve(loading, slack=_SECOND_ORDER_SLACK)[0]
        return self._system.response(loading, y)

    def _on_basis(self, case: Response) -> Floats:
        """The strain and the stress at the cells' vertices, (2, cells, d + 1, basis)."""
        fields = (case.strain, case.stress)
        return np.array(
            [at_vertices(np.tensordot(f, self._basis, ((2, 3), (1, 2)))) for f in fields]
        )

    def _shifted_strains(self, first: list[Response]) -> Floats:
        """The strains p, projected on the linear fields, (cases, cells, d + 1, k, basis)."""
        dim = self.model.dim
        points, weights = simplex_rule(dim, 3)
        tests = points.T * weights
        projection = np.linalg.solve(tests @ points, tests @ lagrange_basis(2, points))
        chi = projection @ np.array([case.displacement for case in first])
        return np.tensordot(chi, self._basis[:, :dim, :dim].transpose(1, 2, 0), 1)


def solved_case(
    system: LiftedSystem, linear: LinearSolver, loading: Loading, volume: float
) -> Case:
    """Solve one load case of a cell, and take its means over the whole cell's volume."""
    y = linear.solve(loading)[0]
    state = system.equations.state(y, loading)
    electric = [term for term in loading.terms if isinstance(term, ElectricTerm)]
    flux = sum(term.displacement_integral(state) for term in electric)
    return Case(y, stress_integral(state, loading) / volume, np.divide(flux, volume))


def _combined(weights: Floats, cases: list[Case]) -> PETSc.Vec:
    y = 0 * cases[0].y
    y.maxpy(weights, [case.y for case in cases])
    return y


def _warn_of_fillers(shares: Floats) -> None:
    """Warn if D rests on the choice that the load w ⟨σ⟩ eₖ acts on all phases alike."""
    if shares.max() > _NOTICEABLE:
        warnings.warn(
            "A very soft phase carries almost no stress, but takes its share of the body force "
            f"that balances a strain gradient. That adds {shares.max():.3g} times C a²/12 to D, "
            "for a cell of size a. If the phase stands for a void, leave it unmeshed. Otherwise "
            "trust D only for loads that act on all phases alike.",
            stacklevel=2,
        )


def _at(points: Floats, values: Floats) -> Floats:
    """A linear field at barycentric points, from its values at the vertices."""
    flat = points @ values.reshape(*values.shape[:2], -1)
    return flat.reshape(*flat.shape[:2], *values.shape[2:])


def _with_gradients(points: Floats, y: Floats, first: Floats, second: Floats) -> Floats:
    """The first-order cases, followed by yₖ × first + second, (cells, points, basis, cases)."""
    first = _at(points, first)
    second = _at(points, second)
    moved = first[..., None] * y[:, :, None, None]
    return np.concatenate([first, moved.reshape(second.shape) + second], axis=-1)


def _products(shares: Floats, strains: Floats, stresses: Floats) -> Floats:
    """Σ share × strain : stress, for each pair of cases."""
    return np.tensordot(shares[..., None, None] * strains, stresses, ((0, 1, 2), (0, 1, 2)))


def _symmetric(matrix: Floats) -> Floats:
    return (matrix + matrix.T) / 2

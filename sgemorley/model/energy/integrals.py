"""Integrals in UFL over fields that are polynomials on each cell, as a function of plain arrays.

FFCx compiles the energy, its derivative, and the product of its second derivative with a direction.
No cell depends on another here: the kinematics of a scheme joins them.
"""

from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.algorithms.analysis import extract_type

from sgemorley.arrays import Floats, Ints
from sgemorley.compiling import compiled_form
from sgemorley.model.energy.poles import undefined_beyond_poles
from sgemorley.model.energy.variables import STEPS
from sgemorley.parallel import on_any_rank

Values = dict[str, Floats]  # each field at the Lagrange points of the cells, (cells, points, ...)
_KINKED = (ufl.classes.Abs, ufl.classes.Condition, ufl.classes.MinValue, ufl.classes.MaxValue)
_NUDGE = 1e-150  # decides the side of a kink, and is lost beside any displacement


def new_field(mesh: Mesh, name: str) -> fem.Function:
    """A Function for one of the fields that an energy may depend on.

    Gradients are held as the kinematics makes them, with the component's index last.
    """
    dim = mesh.topology.dim
    degree, order = {
        "u": (2, 1),
        "cell_gradient": (1, 2),
        "hessian": (0, 3),
        "slot_gradient": (1, 2),
        "on_surface": (dim, 1),
    }[name]
    return fem.Function(fem.functionspace(mesh, ("DG", degree, (dim,) * order)))


def as_gradient(field: fem.Function) -> ufl.core.expr.Expr:
    """A gradient that is held with the component's index last, with that index first."""
    *derivatives, component = indices = ufl.indices(len(field.ufl_shape))
    return ufl.as_tensor(field[indices], (component, *derivatives))


class Integrals:
    """An energy on some of the owned cells, or on facets of theirs.

    Args:
        form: The energy. Its integrals have their domains in `subdomain_data`.
        fields: The Functions in it that depend on the displacement, by the names of `new_field`.
        cells: The cells that arrays have rows for.
        first: The energy's derivative by each field, if it is known in a form that compiles faster.

    Attributes:
        weights: A factor on each of those cells' integrals.
    """

    def __init__(
        self,
        form: ufl.Form,
        fields: Mapping[str, fem.Function],
        cells: Ints,
        first: Mapping[str, ufl.Form] | None = None,
    ):
        self.form = form
        self.fields = fields
        self.cells = cells
        self.weights: Floats = np.ones(len(cells))
        self._mesh = next(iter(fields.values())).function_space.mesh
        self._directions = {name: fem.Function(own.function_space) for name, own in fields.items()}
        self._rows = {name: own.function_space.dofmap.list[cells] for name, own in fields.items()}
        self._first = first or {name: ufl.derivative(form, own) for name, own in fields.items()}
        along = (tuple(fields.values()), tuple(self._directions.values()))
        if first is None:
            change = ufl.derivative(form, *along)
            second = {name: ufl.derivative(change, own) for name, own in fields.items()}
        else:
            second = {name: ufl.derivative(own, *along) for name, own in first.items()}
        second = {name: expand_derivatives(own) for name, own in second.items()}
        self._nudges: dict[fem.Function, fem.Function] = {}
        self._second = {name: self._nudged(own) for name, own in second.items() if not own.empty()}

    @property
    def has_stiffness(self) -> bool:
        """Whether the second derivative is other than zero."""
        return bool(self._second)

    @cached_property
    def is_quadratic(self) -> bool:
        """Whether the second derivative is the same for every displacement."""
        kinks = [node for kind in _KINKED for node in extract_type(self.form, kind)]
        found = {c for part in (*kinks, *self._second.values()) for c in extract_coefficients(part)}
        return found.isdisjoint(self.fields.values())

    def data_of_stiffness(self) -> list[np.ndarray]:
        """The values of the Constants and Functions that the second derivative depends on."""
        own = {*self.fields.values(), *self._directions.values(), *self._nudges.values()}
        arrays = []
        for form in self._second.values():
            arrays += [constant.value for constant in form.constants()]
            arrays += [
                function.x.array
                for function in form.coefficients()
                if function not in own and function.name != STEPS
            ]
        return arrays

    def zeros(self) -> Values:
        """The fields of a body that has not moved."""
        return {
            name: np.zeros(self._rows[name].shape + own.ufl_shape)
            for name, own in self.fields.items()
        }

    def energies(self, values: Values) -> Floats:
        """The energy of each cell. It is NaN beyond a pole."""
        self._fill(self.fields, values)
        compiled, rows = self._energy
        return self.weights * fem.assemble_vector(compiled).array[rows]

    def forces(self, values: Values) -> Values:
        """The derivative of the energy."""
        self._fill(self.fields, values)
        return self._assembled(self._compiled_first.items())

    def products(self, point: Values, directions: Values) -> Values:
        """The second derivative at a point, times some directions.

        A cell that rests on a kink, as a one-sided spring does, has the mean of the two sides.
        """
        if not self.is_quadratic:
            self._fill(self.fields, point)
        self._fill(self._directions, directions)
        result = self._assembled(self._compiled_second.items())
        if not self._nudges:
            return result
        has_moved = np.hstack([_flat(own) for own in point.values()]).any(axis=1)
        if not on_any_rank(self._mesh.comm, ~has_moved):  # all ranks must assemble together
            return result
        for nudge in self._nudges.values():
            nudge.x.array[:] *= -1
        other = self._assembled(self._compiled_second.items())
        return {name: (own + other[name]) / 2 for name, own in result.items()}

    def blocks(self, point: Values, names: list[str]) -> Floats:
        """The second derivative by some fields, as each cell's matrix on their joined values."""
        probe = self.zeros()
        flat = [_flat(probe[name]) for name in names]
        size = sum(own.shape[1] for own in flat)
        result = np.empty((len(self.cells), size, size))
        columns = (own[:, k] for own in flat for k in range(own.shape[1]))
        for number, column in enumerate(columns):
            column[:] = 1
            products = self.products(point, probe)
            result[:, number] = np.hstack([_flat(products[name]) for name in names])
            column[:] = 0
        return result

    @cached_property
    def _energy(self) -> tuple[fem.Form, Ints]:
        space = fem.functionspace(self._mesh, ("DG", 0))
        test = ufl.TestFunction(space)
        form = self.form
        if not self.is_quadratic:
            form = undefined_beyond_poles(form, self.fields.values())
        by_cell = [own.reconstruct(test * own.integrand()) for own in form.integrals()]
        return compiled_form(ufl.Form(by_cell)), space.dofmap.list[self.cells, 0]

    @cached_property
    def _compiled_first(self) -> dict[str, fem.Form]:
        expanded = {name: expand_derivatives(form) for name, form in self._first.items()}
        return {name: compiled_form(form) for name, form in expanded.items() if not form.empty()}

    @cached_property
    def _compiled_second(self) -> dict[str, fem.Form]:
        return {name: compiled_form(form) for name, form in self._second.items()}

    def _nudged(self, form: ufl.Form) -> ufl.Form:
        """The form with its comparisons made a little way off the fields, so that none is a tie.

        UFL gives a tie to one side or the other, depending on how the kink is written.
        """
        comparisons = extract_type(form, ufl.classes.Condition)
        compared = {field for own in comparisons for field in extract_coefficients(own)}
        for field in self.fields.values():
            if field in compared and field not in self._nudges:
                self._nudges[field] = nudge = fem.Function(field.function_space)
                nudge.x.array[:] = _NUDGE * np.random.default_rng(0).uniform(
                    1, 2, nudge.x.array.size
                )
        if compared.isdisjoint(self._nudges):
            return form
        moved = {field: field + nudge for field, nudge in self._nudges.items()}
        return ufl.replace(form, {own: ufl.replace(own, moved) for own in comparisons})

    def _fill(self, functions: Mapping[str, fem.Function], values: Values) -> None:
        for name, function in functions.items():
            function.x.array.reshape(-1, *function.ufl_shape)[self._rows[name]] = values[name]

    def _assembled(self, forms: Iterable[tuple[str, fem.Form]]) -> Values:
        result = self.zeros()
        for name, form in forms:
            vector = fem.assemble_vector(form).array
            own = vector.reshape(-1, *self.fields[name].ufl_shape)[self._rows[name]]
            result[name] = own * self.weights.reshape(-1, *[1] * (own.ndim - 1))
        return result


def _flat(values: Floats) -> Floats:
    return values.reshape(len(values), int(np.prod(values.shape[1:])))

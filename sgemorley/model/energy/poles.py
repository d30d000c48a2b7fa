"""An energy such as 1/(gap - u) is finite again beyond its pole, where no body can get."""

from collections.abc import Iterable

import ufl
from dolfinx import fem
from ufl.algorithms import extract_coefficients
from ufl.algorithms.map_integrands import map_integrand_dags
from ufl.core.expr import Expr
from ufl.corealg.multifunction import MultiFunction


def undefined_beyond_poles(form: ufl.Form, fields: Iterable[fem.Function]) -> ufl.Form:
    """The form, with NaN where a divisor has another sign than in the undeformed body."""
    return map_integrand_dags(_Guard(fields), form)


class _Guard(MultiFunction):
    """UFL calls the method that is named after each node's type."""

    expr = MultiFunction.reuse_if_untouched

    def __init__(self, fields: Iterable[fem.Function]):
        super().__init__()
        self._at_rest = {field: fem.Function(field.function_space) for field in fields}

    def division(self, _: Expr, numerator: Expr, divisor: Expr) -> Expr:
        return self._guarded(ufl.classes.Division(numerator, divisor), divisor)

    def power(self, _: Expr, base: Expr, exponent: Expr) -> Expr:
        is_divisor = isinstance(exponent, ufl.classes.RealValue) and float(exponent) < 0
        return self._guarded(base**exponent, base) if is_divisor else base**exponent

    def _guarded(self, value: Expr, divisor: Expr) -> Expr:
        if self._at_rest.keys().isdisjoint(extract_coefficients(divisor)):
            return value
        if isinstance(divisor, ufl.classes.Power):  # a square would hide the change of sign
            return self._guarded(value, divisor.ufl_operands[0])
        if isinstance(divisor, ufl.classes.Product):
            first, second = divisor.ufl_operands
            return self._guarded(self._guarded(value, first), second)
        has_crossed = ufl.lt(divisor * ufl.replace(divisor, self._at_rest), 0)
        return value * ufl.sqrt(ufl.conditional(has_crossed, -1.0, 1.0))

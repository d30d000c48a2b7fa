"""The values of *PARAMETER. Its lines are Python, of which only arithmetic is evaluated."""

import ast
import math
import operator
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

_OPERATIONS: dict[Any, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    "abs": abs,
    "int": int,
    "float": float,
}
_OPERATIONS |= {name: getattr(math, name) for name in ("sin", "cos", "tan", "asin", "acos", "atan")}
_OPERATIONS |= {name: getattr(math, name) for name in ("exp", "log", "log10", "sqrt", "pow")}


class Parameters:
    """A deck's parameters. One that cannot be evaluated is an error only if the mesh uses it."""

    def __init__(self) -> None:
        self._values: dict[str, Any] = {"pi": math.pi}

    def define(self, lines: bytes) -> None:
        """Evaluate the data lines of a *PARAMETER card."""
        for line in lines.decode("latin-1").replace("\\\n", "").splitlines():
            name, _, expression = (part.strip() for part in line.partition("="))
            value = None
            with suppress(SyntaxError, KeyError, ArithmeticError, TypeError, ValueError):
                value = self._value(ast.parse(expression, mode="eval").body)
            self._values.pop(name, None)
            if value is not None:
                self._values[name] = value

    def put_in(self, text: bytes) -> bytes:
        """The text with values for each <name>. Raises KeyError if one has none."""
        return re.sub(
            rb"<\s*(\w+)\s*>", lambda m: str(self._values[m[1].decode()]).encode("latin-1"), text
        )

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=value):
                return value
            case ast.Name(id=name):
                return self._values[name]
            case ast.UnaryOp(op=sign, operand=operand):
                return _applied(type(sign), self._value(operand))
            case ast.BinOp(left=left, op=sign, right=right):
                return _applied(type(sign), self._value(left), self._value(right))
            case ast.Call(func=ast.Name(id=name), args=arguments):
                return _applied(name, *map(self._value, arguments))
        raise ValueError("This is more than arithmetic.")


def _applied(operation: Any, *numbers: Any) -> Any:
    if not all(math.isfinite(number) for number in numbers):  # a text raises TypeError
        raise ValueError("This is no finite number.")
    if operation is ast.Div and all(isinstance(number, int) for number in numbers):
        if numbers[0] % numbers[1]:
            raise ValueError("Abaqus rounds this down or does not, depending on its version.")
        return numbers[0] // numbers[1]
    return _OPERATIONS[operation](*numbers)

"""Arithmetic in QASM, compiled to postfix and run on a stack: nothing reaches Python's parser."""

import math
import operator
import re
from collections.abc import Callable, Collection, Mapping
from typing import Any

from repackq.errors import InputError
from repackq.formats import limits
from repackq.formats.circuits.symbols import applied
from repackq.formats.text import quoted

Expression = list[float | str | tuple[int, Callable[..., float]]]
"""In postfix: numbers, the names of parameters, and functions with their number of arguments."""

_TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|\w+|\*\*|\S")
_CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau, "euler": math.e}
_FUNCTIONS: dict[str, Callable[[float], float]] = {
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "exp", "log", "sqrt")},
    **{f"a{name}": getattr(math, f"a{name}") for name in ("sin", "cos", "tan")},
    **{f"arc{name}": getattr(math, f"a{name}") for name in ("sin", "cos", "tan")},
    "ln": math.log,
}
_BINARY: dict[str, tuple[int, Callable[[float, float], float]]] = {
    "+": (1, operator.add),
    "-": (1, operator.sub),
    "*": (2, operator.mul),
    "/": (2, operator.truediv),
    "^": (3, math.pow),
    "**": (3, math.pow),
}
_POWER = 3


def compile_angles(text: str, names: Collection[str]) -> list[Expression]:
    """Compiles expressions separated by commas, which may use these names."""
    tokens = ["", *reversed(_TOKEN.findall(text))]

    def take(expected: str) -> None:
        if tokens[-1] != expected:
            raise InputError(f"{quoted(text)} is not arithmetic that can be read")
        tokens.pop()

    def operand(out: Expression, depth: int) -> None:
        limits.check(depth, limits.NESTING, "levels of nesting")
        token = tokens[-1]
        take(token or "an operand")
        if token in ("+", "-"):
            expression(out, _POWER, depth + 1)
            out.append((1, operator.neg if token == "-" else operator.pos))
        elif token in names:
            out.append(token)
        elif token == "(" or token in _FUNCTIONS:
            if token != "(":
                take("(")
            expression(out, 1, depth + 1)
            take(")")
            out.append((1, _FUNCTIONS.get(token, operator.pos)))
        elif token.lower() in _CONSTANTS:
            out.append(_CONSTANTS[token.lower()])
        elif re.match(r"\.?[0-9]", token):
            out.append(float(token))
        else:
            raise InputError(
                f"{quoted(token)} has no value; give it one, or declare it with input float"
            )

    def expression(out: Expression, least: int, depth: int) -> None:
        operand(out, depth)
        while tokens[-1] in _BINARY and _BINARY[tokens[-1]][0] >= least:
            rank, function = _BINARY[tokens.pop()]
            expression(out, min(rank + 1, _POWER), depth + 1)
            out.append((2, function))

    angles: list[Expression] = []
    while tokens[-1]:
        if angles:
            take(",")
        angles.append([])
        expression(angles[-1], 1, 0)
    return angles


def evaluate(expression: Expression, values: Mapping[str, Any]) -> Any:
    """The value, which is a finite float unless it depends on a symbol."""
    stack: list[Any] = []
    try:
        for item in expression:
            if isinstance(item, tuple):
                stack[-item[0] :] = [applied(item[1], *stack[-item[0] :])]
            else:
                stack.append(values[item] if isinstance(item, str) else item)
    except (ArithmeticError, ValueError) as error:
        raise InputError(f"an angle cannot be computed ({error})") from None
    if isinstance(stack[0], float) and not abs(stack[0]) < 1e15:
        raise InputError(f"an angle is {stack[0]}, which has no meaning as a rotation")
    return stack[0]

"""Arithmetic that never rounds: a result is a double where one holds it, and otherwise an expression."""

import operator
from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction
from typing import Any

from verifstab.errors import InputError
from verifstab.model.expression import Expression

Coefficient = float | Expression

_READABLE = 200  # characters; a longer constant is written as its exact ratio, so that products stay short
_LARGEST_BITS = 1020  # of an integer in an expression, which must lie in the range of doubles


def constant(value: Fraction) -> Coefficient:
    """An exact number."""
    with suppress(OverflowError):
        if float(value) == value:
            return float(value)
    if max(abs(value.numerator), value.denominator).bit_length() > _LARGEST_BITS:
        raise InputError(
            "the exact coefficients of this transfer function are too long to write out; multiply its factors out "
            "to plain numbers, or give a state-space model"
        )
    return Expression(str(value))


def plus(a: Coefficient, b: Coefficient) -> Coefficient:
    return a if b == 0 else b if a == 0 else _worked_out(operator.add, a, b)


def minus(a: Coefficient, b: Coefficient) -> Coefficient:
    return a if b == 0 else -b if a == 0 else _worked_out(operator.sub, a, b)


def times(a: Coefficient, b: Coefficient) -> Coefficient:
    return 0.0 if 0 in (a, b) else a if b == 1 else b if a == 1 else _worked_out(operator.mul, a, b)


def over(a: Coefficient, b: Coefficient) -> Coefficient:
    return a if a == 0 or b == 1 else _worked_out(operator.truediv, a, b)


def _worked_out(operation: Callable[[Any, Any], Any], a: Coefficient, b: Coefficient) -> Coefficient:
    result: Expression = operation(Expression.of(a), Expression.of(b))
    if result.names:
        return result
    exact = result.evaluate({})
    with suppress(OverflowError):
        if float(exact) == exact:
            return float(exact)
    return result if len(result.text) <= _READABLE else constant(exact)

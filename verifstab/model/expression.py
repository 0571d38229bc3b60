"""An entry of a matrix as a rational expression in named parameters, such as -b/(m*l^2).

A number in an expression means what it means in JSON: an integer is itself, and any other is the nearest double.
The grammar is that of certificates/README.md, which the checker reads too.
"""

import math
import re
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import cached_property
from typing import Any

from verifstab import budget
from verifstab.errors import InputError
from verifstab.limits import MAX_ENTRY_BITS, MAX_ENTRY_DEGREE, MAX_EXPONENT, MAX_EXPRESSION_LENGTH, MAX_NESTING

NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*(?:\.[A-Za-z_][A-Za-z0-9_]*)*")
_TOKEN = re.compile(rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|{NAME.pattern}|\S")
_SUM, _PRODUCT, _SIGNED, _POWER, _ATOM = range(5)  # how tightly an expression binds
_GRAMMAR = "an entry may hold numbers, parameters, + - * /, whole powers with ^, and brackets"
_NAME_BITS = 64  # about the length of a parameter's exact value
_SLOW_BITS = 2**13  # past this, working out a single entry is a loop that can run long

Instruction = tuple[str, Any]


class Expression:
    """Text that is never run. Arithmetic on expressions and numbers gives the expression of the result."""

    def __init__(self, text: str, binding: int = _SUM) -> None:
        if len(text) > MAX_EXPRESSION_LENGTH:
            raise InputError(
                f"an entry's expression is past the limit of {MAX_EXPRESSION_LENGTH:,} characters; "
                "vary fewer parameters, or keep a mass matrix as E in place of dividing it out"
            )
        self.text = " ".join(text.split()).replace("**", "^").replace("−", "-")
        self._binding = _ATOM if NAME.fullmatch(self.text) else binding

    @staticmethod
    def of(value: "float | Expression") -> "Expression":
        return _operand(value)

    @cached_property
    def _program(self) -> list[Instruction]:
        program = _Parser(self.text).program
        if _nested_power(program) > MAX_ENTRY_DEGREE:
            raise InputError(f"{self.text!r:.60} has powers of powers past the limit of {MAX_ENTRY_DEGREE}")
        if _bits(program) > MAX_ENTRY_BITS:
            raise InputError(
                f"{self.text!r:.60} multiplies so many factors, with its powers written out, that its exact value is "
                f"past the limit of {MAX_ENTRY_BITS:,} bits; work out its constant factors as one number"
            )
        return program

    @cached_property
    def _is_slow(self) -> bool:
        return _bits(self._program) > _SLOW_BITS

    @cached_property
    def names(self) -> frozenset[str]:
        """The parameters that it mentions. Raises `InputError` where the text is no expression."""
        return frozenset(value for operation, value in self._program if operation == "name")

    def evaluate(self, values: Mapping[str, Any], number: Callable[[Fraction], Any] = Fraction) -> Any:
        """The value in any arithmetic: `number` brings a constant into the one that `values` are in."""
        stack: list[Any] = []
        for operation, value in self._program:
            if self._is_slow:  # an ordinary entry is still needed after the time limit, to describe the result
                budget.check()
            if operation in ("name", "number"):
                stack.append(values[value] if operation == "name" else number(value))
            elif operation == "negate":
                stack[-1] = -stack[-1]
            elif operation == "^":
                stack[-1] = stack[-1] ** value if value >= 0 else number(Fraction(1)) / stack[-1] ** -value
            else:
                b, a = stack.pop(), stack.pop()
                stack.append(
                    a + b if operation == "+" else a - b if operation == "-" else a * b if operation == "*" else a / b
                )
        return stack[0]

    def _within(self, binding: int) -> str:
        return self.text if self._binding >= binding else f"({self.text})"

    def __add__(self, other: Any) -> Any:
        return self if _is(other, 0) else _joined(self, " + ", other, _SUM, _SUM)

    def __radd__(self, other: Any) -> Any:
        return self if _is(other, 0) else _joined(other, " + ", self, _SUM, _SUM)

    def __sub__(self, other: Any) -> Any:
        return (
            self
            if _is(other, 0)
            else self + -other
            if _is_negative(other)
            else _joined(self, " - ", other, _SUM, _PRODUCT)
        )

    def __rsub__(self, other: Any) -> Any:
        return -self if _is(other, 0) else _joined(other, " - ", self, _SUM, _PRODUCT)

    def __mul__(self, other: Any) -> Any:
        return 0.0 if _is(other, 0) else self if _is(other, 1) else _joined(self, "*", other, _PRODUCT, _PRODUCT)

    def __rmul__(self, other: Any) -> Any:
        if _is(other, 0) or _is(other, 1) or _is(other, -1):
            return -self if other < 0 else self * other
        return _joined(other, "*", self, _PRODUCT, _PRODUCT)

    def __truediv__(self, other: Any) -> Any:
        return self if _is(other, 1) else _joined(self, "/", other, _PRODUCT, _POWER)

    def __rtruediv__(self, other: Any) -> Any:
        return 0.0 if _is(other, 0) else _joined(other, "/", self, _PRODUCT, _POWER)

    def __neg__(self) -> "Expression":
        if _is_negative(self):
            return Expression(self.text[1:], _PRODUCT)
        return Expression(f"-{self._within(_PRODUCT)}", min(_SIGNED, self._binding) or _SIGNED)

    def __pow__(self, exponent: Any) -> Any:
        if isinstance(exponent, Expression) or not abs(exponent) <= MAX_EXPONENT or exponent != int(exponent):
            raise InputError(f"a parameter can be raised only to a whole power of at most {MAX_EXPONENT}")
        return self if exponent == 1 else Expression(f"{self._within(_ATOM)}^{int(exponent)}", _POWER)

    def __repr__(self) -> str:
        return self.text


def _is(value: Any, number: int) -> bool:
    return not isinstance(value, Expression) and bool(value == number)


def _is_negative(value: Any) -> bool:
    """Whether a minus in front negates all of it."""
    return value.text.startswith("-") and value._binding > _SUM if isinstance(value, Expression) else bool(value < 0)


def _operand(value: Any) -> Expression:
    if isinstance(value, Expression):
        return value
    if not math.isfinite(value):
        raise InputError("a parameter meets a NaN or an infinite number")
    return Expression(repr(float(value)).removesuffix(".0"), _SIGNED if value < 0 else _ATOM)


def _joined(left: Any, sign: str, right: Any, binding: int, right_binding: int) -> Expression:
    return Expression(_operand(left)._within(binding) + sign + _operand(right)._within(right_binding), binding)


def _nested_power(program: list[Instruction]) -> int:
    """The highest power to which any one number or parameter is raised."""
    stack: list[int] = []
    for operation, value in program:
        if operation in ("name", "number"):
            stack.append(1)
        elif operation == "^":
            stack[-1] *= max(abs(value), 1)
        elif operation != "negate":
            stack.append(max(stack.pop(), stack.pop()))
    return stack[0]


def _bits(program: list[Instruction]) -> int:
    """About how long the exact value can be, as a ratio of two binary fractions from which nothing cancels."""
    stack: list[tuple[int, int]] = []  # the lengths of a numerator and of its denominator
    for operation, value in program:
        if operation == "name":
            stack.append((_NAME_BITS, 0))
        elif operation == "number":
            stack.append((max(value.numerator, value.denominator).bit_length(), 0))
        elif operation == "^":
            above, below = stack.pop() if value >= 0 else stack.pop()[::-1]
            stack.append((above * max(abs(value), 1), below * max(abs(value), 1)))
        elif operation != "negate":
            c, d = stack.pop()[::-1] if operation == "/" else stack.pop()
            a, b = stack.pop()
            stack.append((a + c if operation in "*/" else max(a + d, c + b), b + d))
    return max(stack[0])


class _Parser:
    """Recursive descent, to instructions for a stack."""

    def __init__(self, text: str) -> None:
        self._text, self._tokens = text, ["", *reversed(_TOKEN.findall(text))]
        self.program: list[Instruction] = []
        self._sum(0)
        if self._tokens[-1]:
            raise self._unexpected(self._tokens[-1])

    def _take(self, *choices: str) -> str | None:
        return self._tokens.pop() if self._tokens[-1] in choices else None

    def _sum(self, depth: int) -> None:
        if depth > MAX_NESTING:
            raise InputError(f"{self._text!r:.60} nests brackets past the limit of {MAX_NESTING} levels")
        self._product(depth)
        while sign := self._take("+", "-"):
            self._product(depth)
            self.program.append((sign, None))

    def _product(self, depth: int) -> None:
        self._factor(depth)
        while sign := self._take("*", "/"):
            self._factor(depth)
            self.program.append((sign, None))

    def _factor(self, depth: int) -> None:
        negated = False
        while sign := self._take("+", "-"):
            negated ^= sign == "-"
        self._atom(depth)
        if self._take("^"):
            bracket, sign, digits = self._take("("), self._take("-"), self._tokens.pop()
            if (
                not re.fullmatch("[0-9]{1,2}", digits)
                or int(digits) > MAX_EXPONENT
                or (bracket and not self._take(")"))
            ):
                raise InputError(f"in {self._text!r:.60}, a power must be a whole number of at most {MAX_EXPONENT}")
            self.program.append(("^", -int(digits) if sign else int(digits)))
        self.program += [("negate", None)] * negated

    def _atom(self, depth: int) -> None:
        token = self._tokens.pop()
        if token == "(":
            self._sum(depth + 1)
            if not self._take(")"):
                raise self._unexpected(self._tokens[-1])
        elif NAME.fullmatch(token):
            if self._take("("):
                raise InputError(
                    f"{self._text!r:.60} calls {token:.20}, but {_GRAMMAR}. Give the function's value a parameter of "
                    "its own, with the range that it takes"
                )
            self.program.append(("name", token))
        elif re.match(r"\.?[0-9]", token) and math.isfinite(float(token)):
            self.program.append(("number", Fraction(int(token) if token.isdigit() else float(token))))
        else:
            raise self._unexpected(token)

    def _unexpected(self, token: str) -> InputError:
        fault = f"has {token!r:.20} out of place" if token else "ends too soon"
        return InputError(f"{self._text!r:.60} {fault}; {_GRAMMAR}")

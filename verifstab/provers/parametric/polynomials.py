"""A family with the fractions cleared from each of its equations, so that every entry is a polynomial."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_mpoly_ctx

from verifstab import budget
from verifstab.model.controller import Controller
from verifstab.model.deployment import Deployment
from verifstab.provers.proof import PastLimit

MAX_DEGREE = 8  # of an entry in one parameter, once its row is cleared
_MOST_TERMS = 2000  # of a polynomial on the way there
_MOST_PAIRS = 500_000  # of terms in one product of polynomials, which cannot be interrupted

Box = dict[str, tuple[Fraction, Fraction]]


def _require_few_terms(are_few: bool) -> None:
    if not are_few:
        raise PastLimit(f"an entry expands past the limit of {_MOST_TERMS:,} terms")


def times(a: Any, b: Any) -> Any:
    """Every product of polynomials is taken here, so that none is begun too large or too late."""
    budget.check()
    _require_few_terms(len(a) * len(b) <= _MOST_PAIRS)
    return a * b


def _common_multiple(a: Any, b: Any) -> Any:
    return times(a, b / a.gcd(b))


@dataclass(frozen=True)
class _Ratio:
    """A rational function in lowest terms. Each polynomial that is divided by is added to `divisors`."""

    above: Any
    below: Any
    divisors: list[Any]

    def _reduced(self, above: Any, below: Any) -> "_Ratio":
        _require_few_terms(len(above) <= _MOST_TERMS and len(below) <= _MOST_TERMS)
        common = above.gcd(below) * below.leading_coefficient()
        return _Ratio(above / common, below / common, self.divisors)

    def __add__(self, other: "_Ratio") -> "_Ratio":
        return self._reduced(
            times(self.above, other.below) + times(other.above, self.below), times(self.below, other.below)
        )

    def __neg__(self) -> "_Ratio":
        return _Ratio(-self.above, self.below, self.divisors)

    def __sub__(self, other: "_Ratio") -> "_Ratio":
        return self + -other

    def __mul__(self, other: "_Ratio") -> "_Ratio":
        return self._reduced(times(self.above, other.above), times(self.below, other.below))

    def __truediv__(self, other: "_Ratio") -> "_Ratio":
        self.divisors.append(other.above)
        return self._reduced(times(self.above, other.below), times(self.below, other.above))

    def __pow__(self, exponent: int) -> "_Ratio":
        return reduce(_Ratio.__mul__, [self] * exponent, self._reduced(self.below, self.below))


class ClearedFamily:
    """Each row is multiplied by its least common denominator, which joins the mass matrix, and H and J by theirs.

    Attributes:
        axes: The parameters with a range, in the checker's order. They are the variables of `ring`, which has one to
            spare so that it is never without any.
        matrices: The cleared matrices, as arrays of polynomials. H and J are there only where a controller reads them.
        output_denominator: What H and J are multiplied by.
        sigma: What makes a polynomial of each map that has the measurement in it.
        divisors: The polynomials that must keep their signs on each cell.
    """

    def __init__(self, deployment: Deployment) -> None:
        family, controller = deployment.family, deployment.feedback
        self.axes = sorted(name for name, span in family.parameters.items() if span.varies)
        self.ring = fmpq_mpoly_ctx.get(("p", len(self.axes) + 1), "lex")
        divisors: list[Any] = []
        one, n = self.ring.constant(1), family.n

        def constant(value: Any) -> _Ratio:
            return value if isinstance(value, _Ratio) else _Ratio(one * rational(value), one, divisors)

        def least_denominator(parts: list[Any]) -> Any:
            belows = (x.below for M in parts for x in M.flat if isinstance(x, _Ratio))
            return reduce(_common_multiple, belows, one)

        def cleared(entry: Any, denominator: Any) -> Any:
            return times(constant(entry).above, denominator / constant(entry).below)

        values = {name: constant(value) for name, value in family.nominal_values.items()}
        values |= {name: _Ratio(p, one, divisors) for name, p in zip(self.axes, self.ring.gens(), strict=False)}
        roles = "ABCDEHJ" if isinstance(controller, Controller) else "ABCDE"
        unread = {id(entry) for role, own in family.expressions.items() if role not in roles for entry in own.values()}
        stated = family.matrices(lambda entry: 0 if id(entry) in unread else entry.evaluate(values, constant))
        plant = {"E": np.eye(n, dtype=object)} | {role: M for role, M in stated.items() if role in "ABCDE"}
        outputs = {role: M for role, M in stated.items() if role in "HJ" and role in roles}
        self._denominators = [least_denominator([M[..., i, :] for M in plant.values()]) for i in range(n)]
        self.output_denominator = least_denominator(list(outputs.values()))
        rows, clear = _boxed(self._denominators)[:, None], np.frompyfunc(cleared, 2, 1)
        self.matrices = {role: clear(M, rows) for role, M in plant.items()}
        self.matrices |= {role: clear(M, _boxed([self.output_denominator])) for role, M in outputs.items()}
        if any(max(x.degrees()) > MAX_DEGREE for M in (rows, *self.matrices.values()) for x in M.flat):
            raise PastLimit(f"with its fractions cleared, an entry is past the limit of degree {MAX_DEGREE}")

        self.sigma, faults = self.output_denominator, {"an entry divides by zero": divisors}
        is_algebraic = "J" in outputs and not (deployment.timing.delay or deployment.timing.dead_time)
        if is_algebraic and isinstance(controller, Controller):
            closing = np.eye(family.m, dtype=int) * _boxed([self.sigma])
            closing = determinant(closing - self.constants(controller.matrices(True)[3]) @ self.matrices["J"])
            faults["the algebraic loop through the feedthrough has no solution"] = [closing]
            self.sigma = times(self.sigma, closing)
        self.sigma = one if self.sigma.is_constant() else self.sigma
        self.divisors = []
        for fault, polynomials in faults.items():
            for divisor in _irreducible_factors(polynomials):
                budget.check()
                points = product(*(family.parameters[name] for name in self.axes))
                if {(x > 0) - (x < 0) for x in (_value(divisor, point) for point in points)} not in ({1}, {-1}):
                    names = [name for name, degree in zip(self.axes, divisor.degrees(), strict=False) if degree]
                    raise PastLimit(f"{fault} within the range of {' and '.join(names)}")
                self.divisors.append(divisor)

    def degrees(self, roles: str) -> Any:
        """The highest power of each axis in these matrices."""
        entries = (x for role in roles for x in self.matrices[role].flat)
        return np.max([list(map(int, x.degrees())) for x in (self.ring.constant(1), *entries)], axis=0)[:-1]

    def constants(self, M: Any) -> Any:
        """A matrix of numbers as one of polynomials."""
        return np.frompyfunc(lambda x: self.ring.constant(rational(x)), 1, 1)(np.asarray(M))

    def axis_to_halve(self, box: Box) -> str | None:
        """The parameter in which a cell must be halved, before the checker can see that no divisor vanishes on it.

        No witness helps until then.
        """
        for divisor in self.divisors:
            coefficients = self.bernstein_coefficients(divisor, box)
            if not (min(coefficients.flat) > 0 or max(coefficients.flat) < 0):
                return self.axes[most_bent(coefficients)]
        return None

    def bernstein_coefficients(self, polynomial: Any, box: Box) -> Any:
        """Exactly, with an axis for each parameter."""
        shape = [max(int(degree), 0) + 1 for degree in polynomial.degrees()[:-1]]
        coefficients = np.full(shape, fmpq(0), dtype=object)
        for powers, coefficient in polynomial.terms():
            coefficients[tuple(map(int, powers[:-1]))] = coefficient
        for name, size in zip(self.axes, shape, strict=True):
            budget.check()
            by_power = fmpq_mat(size, coefficients.size // size, coefficients.ravel().tolist())
            changed = (_to_bernstein(size, *box[name]) * by_power).transpose()  # this axis goes last
            coefficients = _boxed(changed.entries())
        return coefficients.reshape(shape)

    def row_factors(self, parameters: Mapping[str, Any]) -> Any:
        """The denominators at these values, as fractions."""
        return np.array([self.value(d, parameters) for d in self._denominators])

    def value(self, polynomial: Any, parameters: Mapping[str, Any]) -> Fraction:
        return _value(polynomial, [parameters[name] for name in self.axes])

    def statement(self) -> dict[str, Any]:
        """The denominators as a certificate states them, where there are any."""
        fields: dict[str, Any] = {}
        if not all(d.is_constant() for d in self._denominators):
            fields["denominators"] = list(map(self._text, self._denominators))
        if not self.output_denominator.is_constant():
            fields["output_denominator"] = self._text(self.output_denominator)
        return fields

    def _text(self, polynomial: Any) -> str:
        return " + ".join(self._term(*term) for term in polynomial.terms())

    def _term(self, powers: tuple[int, ...], coefficient: Any) -> str:
        factors = [name if k == 1 else f"{name}^{k}" for name, k in zip(self.axes, powers, strict=False) if k]
        return "*".join([str(coefficient)] * (coefficient != 1 or not factors) + factors)


def rational(number: Any) -> Any:
    return fmpq(*number.as_integer_ratio())


def determinant(matrix: Any) -> Any:
    """Of a square array of polynomials, up to its sign, by Bareiss's elimination. Short pivots go first."""
    rows, previous = matrix.tolist(), 1
    while len(rows) > 1:
        entries = [(len(x), i, j) for i, row in enumerate(rows) for j, x in enumerate(row) if x]
        if not entries:
            break
        _, i, j = min(entries)
        pivot = (top := rows.pop(i)).pop(j)
        firsts = [row.pop(j) for row in rows]
        rows = [
            [(times(pivot, x) - times(first, y)) / previous for x, y in zip(row, top, strict=True)]
            for first, row in zip(firsts, rows, strict=True)
        ]
        previous = pivot
    return rows[0][0]


def most_bent(coefficients: Any) -> int:
    """Halving brings Bernstein coefficients nearer to the values, from which they are furthest along this axis."""
    bends = [max(np.abs(np.diff(coefficients, 2, axis)).flat, default=0) for axis in range(coefficients.ndim)]
    return bends.index(max(bends))


def _to_bernstein(size: int, low: Fraction, high: Fraction) -> Any:
    """From the coefficients of the powers of a variable to the Bernstein coefficients on its range."""
    start, width, powers = rational(low), rational(high - low), range(size)
    shift = [[math.comb(k, j) * start ** max(k - j, 0) * width**j for k in powers] for j in powers]
    shares = [[fmpq(math.comb(j, k), math.comb(size - 1, k)) for k in powers] for j in powers]
    return fmpq_mat(shares) * fmpq_mat(shift)


def _boxed(items: Sequence[Any]) -> Any:
    """NumPy would take a polynomial for a sequence of its terms."""
    return np.fromiter(items, dtype=object, count=len(items))


def _irreducible_factors(polynomials: list[Any]) -> list[Any]:
    """Each once. Where all have Bernstein coefficients of one sign, so has every product of them."""
    factors = {}
    for polynomial in {str(p): p for p in polynomials}.values():
        budget.check()
        for factor, _ in polynomial.factor()[1]:
            _require_few_terms(math.prod(int(degree) + 1 for degree in factor.degrees()) <= _MOST_PAIRS)
            factors[str(factor)] = factor
    return list(factors.values())


def _value(polynomial: Any, point: Sequence[Any]) -> Fraction:
    value = polynomial(*map(rational, point), fmpq(0))
    return Fraction(int(value.p), int(value.q))

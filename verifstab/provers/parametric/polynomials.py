"""A family with the fractions cleared from each of its equations, so that every entry is a polynomial."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mpoly_ctx

from verifstab import budget
from verifstab.arrays import Array
from verifstab.model.family import Family
from verifstab.provers.proof import PastLimit

MAX_DEGREE = 8  # of an entry in one parameter, once its row is cleared
_MOST_TERMS = 2000  # of a polynomial on the way there
_MOST_PAIRS = 500_000  # of terms in one product of polynomials, which cannot be interrupted


def _require_few_terms(are_few: bool) -> None:
    if not are_few:
        raise PastLimit(f"an entry expands past the limit of {_MOST_TERMS:,} terms")


def _times(a: Any, b: Any) -> Any:
    """Every product of polynomials is taken here, so that none is begun too large or too late."""
    budget.check()
    _require_few_terms(len(a) * len(b) <= _MOST_PAIRS)
    return a * b


def _common_multiple(a: Any, b: Any) -> Any:
    return _times(a, b / a.gcd(b))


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
            _times(self.above, other.below) + _times(other.above, self.below), _times(self.below, other.below)
        )

    def __neg__(self) -> "_Ratio":
        return _Ratio(-self.above, self.below, self.divisors)

    def __sub__(self, other: "_Ratio") -> "_Ratio":
        return self + -other

    def __mul__(self, other: "_Ratio") -> "_Ratio":
        return self._reduced(_times(self.above, other.above), _times(self.below, other.below))

    def __truediv__(self, other: "_Ratio") -> "_Ratio":
        self.divisors.append(other.above)
        return self._reduced(_times(self.above, other.below), _times(self.below, other.above))

    def __pow__(self, exponent: int) -> "_Ratio":
        return reduce(_Ratio.__mul__, [self] * exponent, self._reduced(self.below, self.below))


class ClearedFamily:
    """Each row is multiplied by its least common denominator, which joins the mass matrix.

    `axes` are the parameters with a range, in the checker's order. `degrees` gives the highest power of each of them,
    in each matrix and in the `denominators`.
    """

    def __init__(self, family: Family) -> None:
        self.axes = sorted(name for name, span in family.parameters.items() if span.varies)
        ring = fmpq_mpoly_ctx.get(("p", max(len(self.axes), 1)), "lex")
        divisors: list[Any] = []
        one, n = ring.constant(1), family.nominal.n

        def constant(value: Any) -> _Ratio:
            return _Ratio(one * fmpq(*value.as_integer_ratio()), one, divisors)

        values = {name: constant(value) for name, value in family.nominal_values.items()}
        values |= {name: _Ratio(p, one, divisors) for name, p in zip(self.axes, ring.gens(), strict=False)}
        rows: dict[str, list[list[_Ratio]]] = {}
        for role, M in ({"E": np.eye(n)} | family.matrices(lambda entry: entry.evaluate(values, constant))).items():
            by_row = np.moveaxis(M, -2, 0).reshape(n, -1)
            rows[role] = [[x if isinstance(x, _Ratio) else constant(1) for x in row if x != 0] for row in by_row]
        self._denominators = [
            reduce(_common_multiple, (x.below for own in rows.values() for x in own[i]), one) for i in range(n)
        ]
        self.degrees: dict[str, Any] = {}
        polynomials = {"denominators": self._denominators} | {
            role: [_times(x.above, d / x.below) for row, d in zip(own, self._denominators, strict=True) for x in row]
            for role, own in rows.items()
        }
        for role, cleared in polynomials.items():
            highest = np.max([list(map(int, p.degrees())) for p in (one, *cleared)], axis=0)
            self.degrees[role] = highest[: len(self.axes)]
        if max(degrees.max(initial=0) for degrees in self.degrees.values()) > MAX_DEGREE:
            raise PastLimit(f"with its fractions cleared, an entry is past the limit of degree {MAX_DEGREE}")
        spans = [family.parameters[name] for name in self.axes]
        self._ring = ring
        self._divisors = _irreducible_factors(divisors)
        for divisor in self._divisors:
            budget.check()
            signs = {np.sign(_value(divisor, point)) for point in product(*spans)}
            if signs not in ({1}, {-1}):
                names = [name for name, degree in zip(self.axes, divisor.degrees(), strict=True) if degree]
                raise PastLimit(f"an entry divides by zero within the range of {' and '.join(names)}")

    def axis_to_halve(self, box: Mapping[str, tuple[Fraction, Fraction]]) -> str | None:
        """The parameter in which a cell must be halved, before the checker can see that no divisor vanishes on it.

        No witness helps until then. Halving brings the Bernstein coefficients of a divisor nearer to its values, and
        they are furthest off along the parameter in which it bends most.
        """
        for divisor in self._divisors:
            coefficients = self._bernstein_coefficients(divisor, box)
            if min(coefficients.flat) > 0 or max(coefficients.flat) < 0:
                continue
            bends = [max(np.abs(np.diff(coefficients, 2, axis)).flat, default=0) for axis in range(len(self.axes))]
            return self.axes[bends.index(max(bends))]
        return None

    def _bernstein_coefficients(self, polynomial: Any, box: Mapping[str, tuple[Fraction, Fraction]]) -> Any:
        """Exactly, with an axis for each parameter."""
        budget.check()
        ends = [[fmpq(*end.as_integer_ratio()) for end in box[name]] for name in self.axes]
        on_cell = polynomial.compose(
            *(low + (high - low) * t for (low, high), t in zip(ends, self._ring.gens(), strict=True))
        )
        coefficients = np.full([int(degree) + 1 for degree in polynomial.degrees()], fmpq(0), dtype=object)
        for powers, coefficient in on_cell.terms():
            coefficients[tuple(map(int, powers))] = coefficient
        for axis, size in enumerate(coefficients.shape):
            budget.check()
            shares = [[fmpq(math.comb(j, k), math.comb(size - 1, k)) for k in range(size)] for j in range(size)]
            coefficients = np.moveaxis(np.tensordot(np.array(shares, dtype=object), coefficients, (1, axis)), 0, axis)
        return coefficients

    def row_factors(self, parameters: dict[str, float]) -> Array:
        return np.array([_value(d, [parameters[name] for name in self.axes] or [0]) for d in self._denominators])

    def statement(self) -> dict[str, Any]:
        """The denominators as a certificate states them, where there are any."""
        if all(d.is_constant() for d in self._denominators):
            return {}
        return {"denominators": [" + ".join(self._term(*term) for term in d.terms()) for d in self._denominators]}

    def _term(self, powers: tuple[int, ...], coefficient: Any) -> str:
        factors = [name if k == 1 else f"{name}^{k}" for name, k in zip(self.axes, powers, strict=True) if k]
        return "*".join([str(coefficient)] * (coefficient != 1 or not factors) + factors)


def _irreducible_factors(polynomials: list[Any]) -> list[Any]:
    """Each once. Where all have Bernstein coefficients of one sign, so has every product of them."""
    factors = {}
    for polynomial in {str(p): p for p in polynomials}.values():
        budget.check()
        for factor, _ in polynomial.factor()[1]:
            _require_few_terms(math.prod(int(degree) + 1 for degree in factor.degrees()) <= _MOST_PAIRS)
            factors[str(factor)] = factor
    return list(factors.values())


def _value(polynomial: Any, point: Any) -> float:
    value = polynomial(*(fmpq(*x.as_integer_ratio()) for x in point))
    return int(value.p) / int(value.q)

"""Exact matrix products at the speed of BLAS, for `quick_check`. This is trusted code.

A matrix is cut into limbs: matrices of integers of about 2^20, each times one power of two. Doubles hold every
integer up to 2^53, so a product of limbs X and Y is exact, in any order of summation, provided that

    (columns of X) max|X| max|Y| <= 2^53.

That is tested before each product. Bits below the last limb are not rounded away: a rational `radius` bounds them.
So nothing here rests on an analysis of round-off. Apart from guesses, the only operations on doubles are sums and
products of such integers, scaling by powers of two, and the exact split of x into rint(x) and x - rint(x).
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from verifstab import sizes
from verifstab.arrays import Array

WIDTH = 21  # bits of a limb with its sign, so that products of order up to 8,000 are exact
EXACT_UP_TO = 2**53
MARGIN = Fraction(1, 2**100)  # the least eigenvalue that is accepted, relative to a diagonal of about 1
_WIDEST_SCALING = 900  # binary orders, so that each factor is a normal double
_UNDERFLOW = -1022  # scaling down loses less than this power of two, even where subnormals are flushed to zero
_SPARSE_BELOW = 0.02  # the share of entries below which a sparse product is quicker


class Undecided(Exception):
    """This arithmetic cannot tell, and the checker must."""


def require(condition: object) -> None:
    if not condition:
        raise Undecided


@lru_cache(maxsize=1024)
def two_to(exponent: int) -> Fraction:
    return Fraction(2) ** exponent


class Term(NamedTuple):
    """The matrix 2^exponent * values, exactly. No value is larger than `largest`."""

    exponent: int
    values: Array
    largest: Fraction

    @classmethod
    def of(cls, values: Array, exponent: int = 0) -> "Term":
        require(math.isfinite(largest := max(values.max(), -values.min())))  # a NaN is in both
        return cls(exponent, values, Fraction(largest))


@dataclass(frozen=True, eq=False)
class Enclosure:
    """An exact matrix, no entry of which is further than `radius` from the sum of the `terms`."""

    terms: list[Term]
    shape: tuple[int, ...]
    places: int  # how many limbs are kept
    radius: Fraction = Fraction(0)
    is_cut: bool = False  # whether the terms are limbs already

    @classmethod
    def of(cls, parts: list[Array], places: int) -> "Enclosure":
        """The exact sum of arrays of doubles."""
        return cls(list(map(Term.of, parts)), parts[0].shape, places)

    @cached_property
    def size(self) -> Fraction:
        """No entry is larger."""
        return sum((term.largest * two_to(term.exponent) for term in self.terms), self.radius)

    @property
    def T(self) -> "Enclosure":
        return replace(self, terms=[t._replace(values=t.values.T) for t in self.terms], shape=self.shape[::-1])

    def __neg__(self) -> "Enclosure":
        return replace(self, terms=[term._replace(values=-term.values) for term in self.terms])

    def __add__(self, other: "Enclosure") -> "Enclosure":
        require(self.shape == other.shape)
        return replace(self, terms=self.terms + other.terms, radius=self.radius + other.radius, is_cut=False)

    def scaled(self, rows: Any, columns: Any) -> "Enclosure":
        """Entry (i, j) times 2^(rows[i] + columns[j]), for arrays of integers."""
        require(np.ptp(rows) + np.ptp(columns) <= _WIDEST_SCALING)
        factors = np.outer(np.ldexp(1.0, rows - rows.max()), np.ldexp(1.0, columns - columns.max()))
        top = int(rows.max() + columns.max())
        lost = sum(two_to(term.exponent + _UNDERFLOW) for term in self.terms)
        terms = [Term.of(term.values * factors, term.exponent + top) for term in self.terms]
        return replace(self, terms=terms, radius=(self.radius + lost) * two_to(top), is_cut=False)

    @property
    def limbs(self) -> "Enclosure":
        """The same matrix with limbs for its terms, from the highest down. Limbs that are zero are left out."""
        if self.is_cut:
            return self
        size = self.size
        top = size.numerator.bit_length() - size.denominator.bit_length() + 2 - WIDTH  # size < 2^(top + WIDTH - 1)
        units = [top - WIDTH * k for k in range(self.places)]
        digits, digit = np.zeros((self.places, *self.shape)), np.empty(self.shape)
        for exponent, values, largest in self.terms:
            order = exponent + math.frexp(largest)[1]  # the term is below 2^order
            if largest and (reached := [k for k, unit in enumerate(units) if order > unit]):
                require(abs(shift := exponent - units[reached[0]]) <= _WIDEST_SCALING)
                rest = np.multiply(values, 2.0**shift, order="C")
                for k in reached:
                    digits[k] += np.rint(rest, out=digit)
                    if k < reached[-1]:
                        rest -= digit
                        rest *= 2.0**WIDTH
        for k in range(self.places - 1, 0, -1) if len(self.terms) > 1 else ():
            digits[k - 1] += np.rint(digits[k] * 2.0**-WIDTH, out=digit)
            digits[k] -= digit * 2.0**WIDTH
        terms = [term for term in map(Term.of, digits, units) if term.largest]
        return replace(self, terms=terms, radius=self.radius + len(self.terms) * two_to(units[-1]), is_cut=True)

    def __matmul__(self, other: "Enclosure") -> "Enclosure":
        X, Y, inner = self.limbs, other.limbs, self.shape[1]
        require(inner == other.shape[0])
        terms, radius = [], inner * (X.size * Y.radius + X.radius * Y.size)
        right = [(y, _compact(y.values)) for y in Y.terms]
        for x in X.terms:
            left = _compact(x.values)
            for y, factor in right:
                require((bound := inner * x.largest * y.largest) <= EXACT_UP_TO)
                exponent = x.exponent + y.exponent
                if X.terms[0].exponent + Y.terms[0].exponent - exponent < WIDTH * self.places:
                    product = left @ factor
                    terms.append(Term.of(product if isinstance(product, np.ndarray) else product.toarray(), exponent))
                else:
                    radius += bound * two_to(exponent)
        return Enclosure(terms, (self.shape[0], other.shape[1]), self.places, radius)

    def times(self, number: float) -> "Enclosure":
        """The matrix times a number, as a product of a column with a 1 x 1 matrix."""

        def reshaped(M: Enclosure, shape: tuple[int, ...]) -> Enclosure:
            return replace(M, terms=[t._replace(values=t.values.reshape(shape)) for t in M.terms], shape=shape)

        column = reshaped(self, (self.shape[0] * self.shape[1], 1))
        return reshaped(column @ Enclosure.of([np.array([[number]])], self.places), self.shape)

    def trace(self) -> tuple[Fraction, Fraction]:
        """Bounds on the trace, from below and from above."""
        M = self.limbs
        centre = sum(int(np.trace(term.values)) * two_to(term.exponent) for term in M.terms)
        return centre - M.shape[0] * M.radius, centre + M.shape[0] * M.radius

    def guess(self) -> Array:
        """The matrix in floating point. Nothing is decided by it."""
        return sum((term.values * np.ldexp(1.0, term.exponent) for term in self.terms), np.zeros(self.shape))

    def require_positive(self) -> None:
        """Prove that a symmetric matrix, scaled to a diagonal of about 1, has no eigenvalue below `MARGIN`.

        For any L, the matrix S is at least S - LL', whose eigenvalues Gershgorin's circles bound from below.
        """
        M = self.limbs
        halves = np.frexp(np.diag(M.guess()))[1] // 2
        S = M.scaled(-halves, -halves)
        require(self.shape[0] * S.radius < 1)
        with suppress(Undecided):  # two limbs take half the products, and do unless S is ill-conditioned
            return replace(S, places=2)._require_dominant()
        return S._require_dominant()

    def _require_dominant(self) -> None:
        n = self.shape[0]
        # Room for the radius, for the round-off of the factorisation, and for the low limbs of LL'.
        shift = n * (2 * float(self.radius) + 2.0**-49 + n * 2.0 ** (8 - WIDTH * self.places))
        try:
            factor = np.linalg.cholesky(self.guess() - shift * np.eye(n))
        except np.linalg.LinAlgError:
            raise Undecided from None
        L = Enclosure.of([np.asarray(factor, float)], self.places).limbs
        rest = (self + -L @ L.T).limbs
        require(_least_dominance(rest.terms) > n * rest.radius + MARGIN * self.size)


def _least_dominance(limbs: list[Term]) -> Fraction:
    """A lower bound on every diagonal entry of a sum of limbs, less the sizes of the others in its row."""
    require(limbs)
    lowest, excess = min(limb.exponent for limb in limbs), np.zeros(1, dtype=object)
    for exponent, values, largest in limbs:
        require((len(values) + 2) * largest <= EXACT_UP_TO)
        diagonal = np.diag(values)
        own = diagonal + np.abs(diagonal) - np.abs(values).sum(axis=1)
        excess = excess + (own.astype(np.int64).astype(object) << (exponent - lowest))
    return min(excess) * two_to(lowest)


def _compact(limb: Array) -> Any:
    if min(limb.shape) < sizes.SPARSE_PRODUCT_FROM or np.count_nonzero(limb) > _SPARSE_BELOW * limb.size:
        return limb
    from scipy.sparse import csr_array

    return csr_array(limb)

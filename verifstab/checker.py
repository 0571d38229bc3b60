"""Check a verifstab certificate in exact arithmetic:  python checker.py certificate.json

This file is all that a verdict rests on. It needs only the standard library, and shares no code with what finds
certificates. certificates/README.md specifies the format, and proves that its conditions suffice.

There are four parts, and each uses only those before it:

    1. Exact matrices of polynomials, and what it is for one to be positive on a box.
    2. The statement and its witness, read from JSON into records.
    3. The closed loop: how it flows, how it jumps from mode to mode, and which inputs are free.
    4. The claims, each a list of inequalities.

No matrix or record changes once it is made. Ahead of the four parts stands the budget of work, whose balance is the
only state. It can stop a check, but cannot make one pass, so an audit may skip it and every `@costs` line.

Exit codes: 0 valid, 1 invalid, 2 not readable (or too costly) for this checker, 4 a fault of the checker.
"""

from __future__ import annotations

import json
import math
import re
import sys
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextvars import ContextVar, copy_context
from fractions import Fraction
from functools import cache, reduce, wraps
from itertools import pairwise, zip_longest
from operator import add, mul, sub
from typing import Any, Final, NamedTuple, TypeVar

FORMAT = "verifstab-certificate"
VERSION = 1  # every release reads this one
VERSIONS = (1, 2, 3)

MAX_DIGITS = 4000  # of a numerator, of a denominator, and of the common denominator of a matrix
TOO_LONG = 10**MAX_DIGITS
MAX_ORDER = 8000  # states plus inputs, with those of the controller and the delay
MAX_RANGES = 8  # parameters that vary, with the dead time and the share of losses
MAX_POWER = 64  # in an expression, or in a term of P
MAX_BRACKETS = 100  # one inside another, in an expression


class Refusal(ValueError):
    """The certificate is not accepted. The message says why."""


def require(condition: object, reason: str) -> None:
    if not condition:
        raise Refusal(reason)


# ======================================================================================================================
# The budget of work
#
# Each costly step is paid for before it runs, in about nanoseconds of plain Python. A price depends on sizes
# and on lengths of integers alone, so no machine or library changes an answer.
# ======================================================================================================================

BASE_WORK = {1: 4e9, 2: 1.2e10, 3: 1.2e10}  # by version
WORK_FACTOR = 1400

budget: ContextVar[float] = ContextVar("budget", default=math.inf)
interrupt: ContextVar[Callable[[], None]] = ContextVar("interrupt", default=lambda: None)  # a caller's, which may raise
Step = TypeVar("Step", bound=Callable[..., Any])


class PastBudget(Refusal):
    """The certificate is neither valid nor invalid."""


def allowance(certificate: dict[str, Any]) -> float:
    """The budget grows with the count of values, as fast as the work of an honest certificate does."""
    ignored = ("meta", *OPTIONAL_FIELDS)
    values = count_values([value for field, value in certificate.items() if field not in ignored])
    return BASE_WORK[certificate["version"]] + WORK_FACTOR * values**1.5


def count_values(value: Any) -> int:
    if isinstance(value, dict):
        return count_values(list(value.values()))
    if not isinstance(value, list):
        return 1
    is_flat = {list, dict}.isdisjoint(map(type, value))
    return len(value) if is_flat else sum(map(count_values, value))


def spend(work: float) -> None:
    interrupt.get()()
    left = budget.get() - work
    if left < 0:
        raise PastBudget("deciding it is past the limit of work for a certificate of its size")
    budget.set(left)


def costs(price: Callable[..., float]) -> Callable[[Step], Step]:
    """Make a function pay `price`, which takes the same arguments, before it runs."""

    def decorate(step: Step) -> Any:
        @wraps(step)
        def paid(*arguments: Any) -> Any:
            spend(price(*arguments))
            return step(*arguments)

        return paid

    return decorate


class Price:
    """What each step costs. A name here is that of the step that pays, and so are the arguments."""

    @staticmethod
    def products(count: float, bits: int, other_bits: int, overhead: int = 50) -> float:
        return count * (overhead + (1 + bits // 30) * (1 + other_bits // 30))

    @staticmethod
    def storage(terms: int, shape: Shape, bits: int) -> float:
        return Price.products(terms * (shape[0] * shape[1] + 40), bits, 900, overhead=150)

    @staticmethod
    def copy(M: Matrix, *_: Any) -> float:
        return Price.storage(len(M.terms), M.shape, M.bits + M.denominator.bit_length())

    @staticmethod
    def scaled(M: Matrix, factor: Fraction | int) -> float:
        above, below = factor.numerator.bit_length(), factor.denominator.bit_length()
        products = Price.products(len(M.terms) * M.shape[0] * M.shape[1], M.bits, above, overhead=0)
        return products + Price.storage(len(M.terms), M.shape, M.bits + M.denominator.bit_length() + above + below)

    @staticmethod
    def product(X: Matrix, Y: Matrix) -> float:
        pairs, shape = len(X.terms) * len(Y.terms), (X.shape[0], Y.shape[1])
        bits = X.bits + Y.bits + X.denominator.bit_length() + Y.denominator.bit_length()
        products = Price.products(pairs * X.shape[1] * shape[0] * shape[1], X.bits, Y.bits)
        return products + Price.storage(pairs, shape, bits)

    @staticmethod
    def entrywise(M: Matrix, constant: Matrix) -> float:
        return Price.copy(M) + Price.products(len(M.terms) * M.shape[0] * M.shape[1], M.bits, constant.bits)

    @staticmethod
    def placed(M: Matrix, rows: int, columns: int, *_: int) -> float:
        bits = M.bits + M.denominator.bit_length()
        return 200 * len(M.terms) * rows * columns + Price.storage(len(M.terms), (rows, columns), bits)

    @staticmethod
    def common_multiple(a: int, b: int) -> float:
        return Price.products(10, a.bit_length(), b.bit_length())

    @staticmethod
    def sum_over(denominator: int, matrices: Sequence[Matrix]) -> float:
        return sum(Price.storage(len(M.terms), M.shape, M.bits + denominator.bit_length()) for M in matrices)

    @staticmethod
    def table_over(denominator: int, shape: Shape, entries: Mapping[Shape, Matrix]) -> float:
        terms = len({powers for x in entries.values() for powers in x.terms})
        return Price.storage(terms, shape, max(x.bits for x in entries.values()) + denominator.bit_length())

    @staticmethod
    def numbers_over(denominator: int, ratios: Ratios) -> float:
        shape, bits = (len(ratios), len(ratios[0])), denominator.bit_length()
        return Price.products(shape[0] * shape[1], bits, 200, overhead=100) + Price.storage(1, shape, bits)

    @staticmethod
    def identity(order: int) -> float:
        return 580 * order**2  # dear, since a short file can ask for a large one

    @staticmethod
    def in_bernstein_basis(M: Matrix, axis: int, degree: int) -> float:
        terms = sum(degree - powers[axis] + 1 for powers in M.terms)
        return Price.storage(terms, M.shape, M.bits + 2 * degree)

    @staticmethod
    def try_factoring(M: Rows, bits: int, _: Any) -> float:
        n, size = len(M), max(row[i] for i, row in enumerate(M)).bit_length()
        return Price.products(1.2 * n**3, bits, bits) + Price.products(n**2, size, 3 * bits, overhead=400)

    @staticmethod
    def schur_complement(M: Rows, _: int) -> float:
        bits = longest(M)
        return Price.products(3 * len(M) ** 2, bits, bits)

    @staticmethod
    def multiple(x: Matrix, M: Matrix) -> float:
        terms, bits = len(x.terms) * len(M.terms), x.bits + x.denominator.bit_length()
        products = Price.products(terms * M.shape[0] * M.shape[1], M.bits, x.bits, overhead=0)
        return products + Price.storage(terms, M.shape, M.bits + M.denominator.bit_length() + bits)

    @staticmethod
    def bits(x: Polynomial) -> int:
        return max(map(int.bit_length, x.values()), default=0)

    @staticmethod
    def sum_of_products(*pairs: tuple[Polynomial, Polynomial]) -> float:
        return 2000 + sum(Price.products(len(x) * len(y), Price.bits(x), Price.bits(y), 900) for x, y in pairs)

    @staticmethod
    def division_step(rest: int, leading: int, divisor: Polynomial) -> float:
        return 80 * rest + Price.products(2 + len(divisor), leading.bit_length(), Price.bits(divisor), 900)

    @staticmethod
    def without_content(polynomials: Sequence[Polynomial]) -> float:
        return sum(Price.products(4 * len(x), Price.bits(x), Price.bits(x), 200) for x in polynomials)

    @staticmethod
    def substituted(x: Polynomial, axis: int, degree: int, above: Line, below: Line) -> float:
        bits = degree * max(c.numerator.bit_length() + c.denominator.bit_length() + 1 for c in (*above, *below))
        lines = len({powers[:axis] + powers[axis + 1 :] for powers in x})
        products = Price.products(len(x) * (degree + 1), Price.bits(x), bits)
        return 20000 + products + 900 * lines * (degree + 1) + Price.products((degree + 1) ** 3, bits, 0, 200)

    @staticmethod
    def stage(*times: Fraction) -> float:
        bits = max(x.numerator.bit_length() + x.denominator.bit_length() for x in times)
        return Price.products(60, bits, bits, overhead=1000)


# ======================================================================================================================
# Part 1. Exact matrices of polynomials, and positivity on a box
# ======================================================================================================================

Rows = list[list[int]]
Ratios = list[list[tuple[int, int]]]  # each entry's numerator, and its positive denominator
Shape = tuple[int, int]
Powers = tuple[int, ...]  # of the clock, and then of each parameter that varies
Factorizer = Callable[[Rows, int], Rows | None]

CONSTANT: Powers = (0,) * (1 + MAX_RANGES)
FLINT_FROM = 16  # rows or columns; below this, python-flint takes longer to import than it saves


class PlainIntegers:
    """An integer matrix: the part of python-flint's fmpz_mat that is used here."""

    def __init__(self, rows: Rows) -> None:
        self.rows: Final = rows

    def __add__(self, other: PlainIntegers) -> PlainIntegers:
        return PlainIntegers([list(map(add, a, b)) for a, b in zip(self.rows, other.rows, strict=True)])

    def __mul__(self, other: PlainIntegers | int) -> PlainIntegers:
        if isinstance(other, int):
            return PlainIntegers([[x * other for x in row] for row in self.rows])
        columns = other.transpose().rows
        return PlainIntegers([[sum(map(mul, row, column)) for column in columns] for row in self.rows])

    def transpose(self) -> PlainIntegers:
        return PlainIntegers([list(column) for column in zip(*self.rows, strict=True)])

    def tolist(self) -> Rows:
        return self.rows


@cache
def fastest_integers() -> Any:
    try:
        from flint import fmpz_mat
    except ImportError:
        return PlainIntegers
    return fmpz_mat


def integer_type(order: int) -> Any:
    return fastest_integers() if order >= FLINT_FROM else PlainIntegers


def converted(integers: Any, kind: Any) -> Any:
    return integers if type(integers) is kind else kind(rows_of(integers))


def rows_of(integers: Any) -> Rows:
    return [list(map(int, row)) for row in integers.tolist()]


def longest(rows: Rows) -> int:
    return max(max(max(row), -min(row)) for row in rows).bit_length()


class Matrix:
    """A matrix of polynomials, in variables that each run from 0 to 1. A scalar is the 1 x 1 case.

    `terms` maps powers to integer matrices over one positive denominator, and always has the constant term. A term that
    is zero stays, and counts towards the degree. `bits` bounds the integers' length, and serves the budget alone.
    """

    def __init__(self, terms: Iterable[tuple[Powers, Any]], denominator: int, shape: Shape, bits: int) -> None:
        kind = integer_type(max(shape))
        collected: dict[Powers, Any] = {}
        for powers, term in terms:
            term = converted(term, kind)
            collected[powers] = collected[powers] + term if powers in collected else term
        self.terms: Final[Mapping[Powers, Any]] = collected
        self.denominator: Final = denominator
        self.shape: Final = shape
        self.bits: Final = bits

    def __add__(self, other: Matrix) -> Matrix:
        return total([self, other])

    def __sub__(self, other: Matrix) -> Matrix:
        return total([self, -other])

    def __neg__(self) -> Matrix:
        return scaled(self, -1)

    def __mul__(self, factor: Fraction | int) -> Matrix:
        return self if factor == 1 else scaled(self, factor)

    def __matmul__(self, other: Matrix) -> Matrix:
        if isinstance(self, Identity):
            return other
        if isinstance(other, Identity):
            return self
        return product(self, other)

    @property
    def T(self) -> Matrix:
        return self if isinstance(self, Identity) else transposed(self)

    def placed(self, rows: int, columns: int, top: int = 0, left: int = 0) -> Matrix:
        """This matrix as a block of a larger one, with zeros around it."""
        return self if (rows, columns) == self.shape else placed(self, rows, columns, top, left)


class Identity(Matrix):
    """An identity matrix, which a product passes over."""


@costs(Price.identity)
def identity(order: int) -> Matrix:
    rows = [[0] * i + [1] + [0] * (order - i - 1) for i in range(order)]
    return Identity([(CONSTANT, integer_type(order)(rows))], 1, (order, order), 1)


@costs(Price.numbers_over)
def numbers_over(denominator: int, ratios: Ratios) -> Matrix:
    """A matrix of numbers, given a common multiple of their denominators."""
    factors = {q: denominator // q for q in {q for row in ratios for _, q in row}}
    rows = [[p * factors[q] for p, q in row] for row in ratios]
    shape = (len(rows), len(rows[0]))
    return Matrix([(CONSTANT, integer_type(max(shape))(rows))], denominator, shape, longest(rows))


def scalar(value: Fraction | int) -> Matrix:
    return numbers_over(value.denominator, [[(value.numerator, value.denominator)]])


@costs(Price.copy)
def times_monomial(M: Matrix, monomial: Powers) -> Matrix:
    terms = [(tuple(map(add, powers, monomial)), term) for powers, term in M.terms.items()]
    return Matrix([*terms, (CONSTANT, M.terms[CONSTANT] * 0)], M.denominator, M.shape, M.bits)


@costs(Price.scaled)
def scaled(M: Matrix, factor: Fraction | int) -> Matrix:
    terms = ((powers, term * factor.numerator) for powers, term in M.terms.items())
    return Matrix(terms, M.denominator * factor.denominator, M.shape, M.bits + factor.numerator.bit_length())


@costs(Price.product)
def product(X: Matrix, Y: Matrix) -> Matrix:
    kind = integer_type(max(*X.shape, *Y.shape))
    left = [(powers, converted(term, kind)) for powers, term in X.terms.items()]
    right = [(powers, converted(term, kind)) for powers, term in Y.terms.items()]
    terms = ((tuple(map(add, p, q)), x * y) for p, x in left for q, y in right)
    bits = X.bits + Y.bits + (X.shape[1] * len(left)).bit_length()
    return Matrix(terms, X.denominator * Y.denominator, (X.shape[0], Y.shape[1]), bits)


def times(x: Matrix, M: Matrix) -> Matrix:
    """A scalar times a matrix."""
    return M if isinstance(x, Identity) else multiple(x, M)


@costs(Price.multiple)
def multiple(x: Matrix, M: Matrix) -> Matrix:
    factors = [(powers, int(term.tolist()[0][0])) for powers, term in x.terms.items()]
    terms = ((tuple(map(add, p, q)), term * factor) for p, factor in factors for q, term in M.terms.items())
    return Matrix(terms, x.denominator * M.denominator, M.shape, x.bits + M.bits + len(factors).bit_length())


@costs(Price.entrywise)
def entrywise(M: Matrix, constant: Matrix) -> Matrix:
    """Each entry of M times the same entry of a constant matrix."""
    factors = constant.terms[CONSTANT].tolist()
    terms = (
        (powers, type(term)([list(map(mul, a, b)) for a, b in zip(term.tolist(), factors, strict=True)]))
        for powers, term in M.terms.items()
    )
    return Matrix(terms, M.denominator * constant.denominator, M.shape, M.bits + constant.bits)


@costs(Price.copy)
def transposed(M: Matrix) -> Matrix:
    terms = ((powers, term.transpose()) for powers, term in M.terms.items())
    return Matrix(terms, M.denominator, (M.shape[1], M.shape[0]), M.bits)


@costs(Price.placed)
def placed(M: Matrix, rows: int, columns: int, top: int, left: int) -> Matrix:
    below, right = rows - top - M.shape[0], columns - left - M.shape[1]
    kind, zeros = integer_type(max(rows, columns)), [0] * columns

    def padded(term: Any) -> Any:
        middle = [[0] * left + row + [0] * right for row in term.tolist()]
        return kind([zeros] * top + middle + [zeros] * below)

    terms = ((powers, padded(term)) for powers, term in M.terms.items())
    return Matrix(terms, M.denominator, (rows, columns), M.bits)


@costs(Price.common_multiple)
def common_multiple(a: int, b: int) -> int:
    return math.lcm(a, b)


def total(matrices: Sequence[Matrix]) -> Matrix:
    if len(matrices) == 1:
        return matrices[0]
    common = reduce(common_multiple, [M.denominator for M in matrices])
    return sum_over(common, [M * (common // M.denominator) for M in matrices])


@costs(Price.sum_over)
def sum_over(denominator: int, matrices: Sequence[Matrix]) -> Matrix:
    """The sum of the matrices' integer terms, over the given denominator."""
    terms = (term for M in matrices for term in M.terms.items())
    bits = max(M.bits for M in matrices) + (len(matrices) - 1).bit_length()
    return Matrix(terms, denominator, matrices[0].shape, bits)


def table(shape: Shape, entries: Mapping[Shape, Matrix]) -> Matrix:
    """The matrix with these scalars at their (row, column), and zeros elsewhere."""
    common = reduce(common_multiple, [x.denominator for x in entries.values()])
    return table_over(common, shape, {place: x * (common // x.denominator) for place, x in entries.items()})


@costs(Price.table_over)
def table_over(denominator: int, shape: Shape, entries: Mapping[Shape, Matrix]) -> Matrix:
    used = {powers for x in entries.values() for powers in x.terms}
    rows = {powers: [[0] * shape[1] for _ in range(shape[0])] for powers in used}
    for (i, j), x in entries.items():
        for powers, term in x.terms.items():
            rows[powers][i][j] = int(term.tolist()[0][0])
    terms = ((powers, PlainIntegers(term)) for powers, term in rows.items())
    return Matrix(terms, denominator, shape, max(x.bits for x in entries.values()))


def diagonal(entries: Sequence[Matrix]) -> Matrix:
    return table((len(entries), len(entries)), {(i, i): x for i, x in enumerate(entries)})


def in_blocks(factors: Mapping[Shape, Fraction | int], shape: Shape, X: Matrix) -> Matrix:
    """So many rows and columns of blocks, each of which is its factor times X, or zero."""
    rows, columns = X.shape
    whole = (shape[0] * rows, shape[1] * columns)
    return total([(X * factor).placed(*whole, i * rows, j * columns) for (i, j), factor in factors.items()])


def selection(size: int, width: int, start: int) -> Matrix:
    """The matrix that takes `size` entries of a vector, from `start` on."""
    return identity(size).placed(size, width, left=start)


def form(P: Matrix, X: Matrix) -> Matrix:
    """X'PX."""
    return X.T @ (P @ X)


def inner_product(M: Matrix, symmetric: Matrix) -> Matrix:
    """The trace of M times a constant symmetric matrix."""
    ones = numbers_over(1, [[(1, 1)]] * M.shape[0])
    return form(entrywise(M, symmetric), ones)


@costs(Price.copy)
def at_clock(M: Matrix, end: int) -> Matrix:
    """The value where the clock's variable is 0, or 1."""
    terms = (((0, *powers[1:]), term) for powers, term in M.terms.items() if end == 1 or powers[0] == 0)
    return Matrix(terms, M.denominator, M.shape, M.bits + 8)


@costs(Price.copy)
def clock_derivative(M: Matrix) -> Matrix:
    terms = (((max(powers[0] - 1, 0), *powers[1:]), term * powers[0]) for powers, term in M.terms.items())
    return Matrix(terms, M.denominator, M.shape, M.bits + 8)


def is_zero(M: Matrix) -> bool:
    return not any(any(row) for term in M.terms.values() for row in term.tolist())


def leading_term(x: Matrix) -> tuple[Powers, Fraction]:
    """The powers and the coefficient of the highest term of a scalar that is not zero."""
    powers = max(powers for powers, term in x.terms.items() if term.tolist()[0][0])
    return powers, Fraction(int(x.terms[powers].tolist()[0][0]), x.denominator)


def quotient(dividend: Matrix, divisor: Matrix) -> Matrix:
    """Long division of scalars, which must leave nothing over. The result has its true degree."""
    divisor_powers, divisor_coefficient = leading_term(divisor)
    terms, rest = [scalar(0)], dividend
    while not is_zero(rest):
        rest_powers, rest_coefficient = leading_term(rest)
        powers = tuple(map(sub, rest_powers, divisor_powers))
        require(min(powers) >= 0, "a row's denominator leaves a fraction")
        term = times_monomial(scalar(rest_coefficient / divisor_coefficient), powers)
        terms.append(term)
        rest = rest - term @ divisor
    return total(terms)


def inverse(M: Matrix) -> tuple[Matrix, Matrix]:
    """The adjugate and the determinant, or both negated, by the recurrence of Faddeev and LeVerrier."""
    I = adjugate = identity(M.shape[0])
    for k in range(1, M.shape[0]):
        power = M @ adjugate
        adjugate = power - times(inner_product(power, I) * Fraction(1, k), I)
    return adjugate, quotient(inner_product(M @ adjugate, I), scalar(M.shape[0]))


def bernstein_coefficients(M: Matrix) -> Iterator[Rows]:
    """Positive multiples of the coefficients of the products of t^j (1 - t)^(d - j), at M's degree d in each t.

    Those products are never negative on the box, and never all zero. So M is definite, or semidefinite, on the whole
    box if all its coefficients are.
    """
    degrees = [max(powers) for powers in zip(*M.terms, strict=True)]
    for axis, degree in enumerate(degrees):
        if degree > 0:
            M = in_bernstein_basis(M, axis, degree)
    return map(rows_of, M.terms.values())


@costs(Price.in_bernstein_basis)
def in_bernstein_basis(M: Matrix, axis: int, degree: int) -> Matrix:
    """Expand t^k as t^k (t + (1 - t))^(degree - k), for one variable t. Its power in the result is j."""
    terms = (
        ((*powers[:axis], j, *powers[axis + 1 :]), term * math.comb(degree - powers[axis], j - powers[axis]))
        for powers, term in M.terms.items()
        for j in range(powers[axis], degree + 1)
    )
    return Matrix(terms, 1, M.shape, M.bits + 2 * degree)


def keeps_its_sign(x: Matrix) -> bool:
    """Whether a scalar is shown to be positive on the whole box, or negative on it."""
    coefficients = [rows[0][0] for rows in bernstein_coefficients(x)]
    return min(coefficients) > 0 or max(coefficients) < 0


def is_positive_on_box(M: Matrix, strictly: bool, factorize: Factorizer | None) -> bool:
    return all(is_positive(rows, strictly, factorize) for rows in bernstein_coefficients(M))


def is_positive(M: Rows, strictly: bool, factorize: Factorizer | None = None) -> bool:
    """Decide M > 0, or M >= 0, for a symmetric integer matrix. Elimination always can; the rest is for speed."""
    if not strictly:
        used = [i for i, row in enumerate(M) if any(row)]
        M = [[M[i][j] for j in used] for i in used]
    if any(row[i] <= 0 for i, row in enumerate(M)):
        return False
    if all(row.count(0) == len(M) - 1 for row in M):  # diagonal, or empty
        return True
    for bits in (42, 160, 640):
        answer = try_factoring(M, bits, factorize)
        if answer is not None:
            return answer
    return eliminate(M, strictly)


@costs(Price.try_factoring)
def try_factoring(M: Rows, bits: int, factorize: Factorizer | None) -> bool | None:
    """True if M > 0 is shown, False if v'Mv < 0 is shown for some v, and None otherwise.

    The Cholesky factor is only a guess, good to about `bits` bits. Each answer rests on an exact comparison.
    """
    n = len(M)
    # S is 4^bits HMH, rounded down, for H = diag(2^-halves): each entry is off by less than 1.
    halves = [(M[i][i].bit_length() + 1) // 2 for i in range(n)]
    S = [[(M[i][j] << 2 * bits) >> (h + k) for j, k in enumerate(halves)] for i, h in enumerate(halves)]
    shift = n << (bits + 2)
    L = (factorize and factorize(S, shift)) or cholesky(S, shift)
    if len(L) == n and L[-1][-1] > 0:
        return True if is_dominant_remainder(S, L) else None
    # The entries of v past the rows of L are zero.
    v = [x << (max(halves) - h) for x, h in zip(negative_direction(L, bits), halves, strict=False)]
    curvature = sum(x * sum(map(mul, row, v)) for x, row in zip(v, M, strict=False))
    return False if curvature < 0 else None


def cholesky(S: Rows, shift: int) -> Rows:
    """The rows of L, with LL' near S - shift I, up to the first whose pivot is not positive."""
    L: Rows = []
    for i, row in enumerate(S):
        new: list[int] = []
        for j, earlier in enumerate(L):
            new.append((row[j] - sum(map(mul, new, earlier))) // earlier[j])
        pivot = row[i] - shift - sum(map(mul, new, new))
        L.append([*new, math.isqrt(max(pivot, 0))])
        if pivot <= 0:
            break
    return L


def is_dominant_remainder(S: Rows, L: Rows) -> bool:
    """Whether S - LL' is strictly diagonally dominant, with room for the rounding of S.

    If so it is positive definite (Gershgorin), and so is its sum with LL', whatever L is.
    """
    n = len(S)
    factor = integer_type(n)([row + [0] * (n - len(row)) for row in L])
    square = rows_of(factor * factor.transpose())
    for i in range(n):
        remainder = list(map(sub, S[i], square[i]))
        if 2 * remainder[i] <= sum(map(abs, remainder)) + n:
            return False
    return True


def negative_direction(L: Rows, bits: int) -> list[int]:
    """The direction in which a factorisation that broke off saw no positive curvature."""
    v = [0] * (len(L) - 1) + [1 << bits]
    for i in reversed(range(len(L) - 1)):
        v[i] = -sum(L[j][i] * v[j] for j in range(i + 1, len(L))) // L[i][i]
    return v


def eliminate(M: Rows, strictly: bool) -> bool:
    """Decide M > 0, or M >= 0, by fraction-free elimination (Bareiss)."""
    previous_pivot = 1
    while M:
        pivot = M[0][0]
        if pivot > 0:
            M = schur_complement(M, previous_pivot)
            previous_pivot = pivot
        elif strictly or any(M[0]):
            return False
        else:
            M = [row[1:] for row in M[1:]]
    return True


@costs(Price.schur_complement)
def schur_complement(M: Rows, previous_pivot: int) -> Rows:
    """A positive multiple of the Schur complement of M's first entry. The division is exact."""
    pivot, *top = M[0]
    return [[(pivot * x - row[0] * y) // previous_pivot for x, y in zip(row[1:], top, strict=True)] for row in M[1:]]


# ---- Scalar polynomials, for determinants. Here a variable has any range, and a constant factor is of no account.

Polynomial = Mapping[Powers, int]  # no coefficient is zero
Line = tuple[Fraction, Fraction]  # (a, b) stands for a + bx

ONE: Polynomial = {CONSTANT: 1}


@costs(Price.copy)
def polynomial_entries(M: Matrix) -> list[dict[int, Polynomial]]:
    """The entries that are not zero, by row and column, times M's denominator."""
    rows: list[dict[int, Any]] = [{} for _ in range(M.shape[0])]
    for powers, term in M.terms.items():
        for row, integers in zip(rows, rows_of(term), strict=True):
            for column, coefficient in enumerate(integers):
                if coefficient:
                    row.setdefault(column, {})[powers] = coefficient
    return rows


def degree_in(axis: int, polynomials: Iterable[Polynomial]) -> int:
    return max((powers[axis] for x in polynomials for powers in x), default=0)


@costs(Price.sum_of_products)
def sum_of_products(*pairs: tuple[Polynomial, Polynomial]) -> Polynomial:
    result: dict[Powers, int] = {}
    for x, y in pairs:
        for p, a in x.items():
            for q, b in y.items():
                powers = tuple(map(add, p, q))
                result[powers] = result.get(powers, 0) + a * b
    return {powers: c for powers, c in result.items() if c}


def minor(a: Polynomial, b: Polynomial, c: Polynomial, d: Polynomial, divisor: Polynomial) -> Polynomial:
    """(ad - bc) / divisor: the step of fraction-free elimination, in which the division is exact."""
    rest = dict(sum_of_products((a, d), (b, {powers: -x for powers, x in c.items()})))
    if divisor == ONE:
        return rest
    result, highest = {}, max(divisor)
    while rest:
        leading = max(rest)
        spend(Price.division_step(len(rest), rest[leading], divisor))
        shift = tuple(map(sub, leading, highest))
        result[shift], remainder = divmod(rest[leading], divisor[highest])
        if remainder or min(shift) < 0:
            raise ArithmeticError("a division that must be exact is not")
        for powers, x in divisor.items():
            moved = tuple(map(add, powers, shift))
            if left := rest.pop(moved, 0) - x * result[shift]:
                rest[moved] = left
    return result


def determinant(rows: Sequence[Mapping[int, Polynomial]]) -> Polynomial:
    """The determinant or its negative, by Bareiss's elimination. Short pivots come first, for speed."""
    pivot = ONE
    while rows:
        if not all(rows):
            return {}
        *_, i, j = min((len(x), len(row), i, j) for i, row in enumerate(rows) for j, x in row.items())
        top, divisor, pivot = rows[i], pivot, rows[i][j]
        remaining = []
        for row in (*rows[:i], *rows[i + 1 :]):
            columns = (row.keys() | top.keys()) - {j} if j in row else row.keys()
            entries = {k: minor(pivot, top.get(k, {}), row.get(j, {}), row.get(k, {}), divisor) for k in columns}
            remaining.append({k: x for k, x in entries.items() if x})
        rows = remaining
    return pivot


def hurwitz_determinants(coefficients: Sequence[Polynomial]) -> Iterator[Polynomial]:
    """Those of the orders 1 to N - 1, for a_0 s^N + ... + a_N, by Routh's table without fractions.

    They end early with one that is zero.
    """
    upper, lower, divisors = coefficients[::2], coefficients[1::2], (ONE, ONE)
    for order in range(1, len(coefficients) - 1):
        yield lower[0]
        if not lower[0] or order == len(coefficients) - 2:
            return
        pairs: Iterator[tuple[Polynomial, Polynomial]] = zip_longest(lower[1:], upper[1:], fillvalue={})
        below = [minor(lower[0], x, upper[0], y, divisors[0]) for x, y in pairs]
        upper, lower, divisors = lower, below, (divisors[1], lower[0])


@costs(Price.without_content)
def without_content(polynomials: Sequence[Polynomial]) -> list[Polynomial]:
    """Divide by the greatest common divisor of all the coefficients."""
    content = math.gcd(*(c for x in polynomials for c in x.values()))
    return [{powers: c // content for powers, c in x.items()} for x in polynomials]


@costs(Price.substituted)
def substituted(x: Polynomial, axis: int, degree: int, above: Line, below: Line) -> Polynomial:
    """Put above / below for one variable, and multiply by below^degree and a positive number that x has no part in."""
    common = math.lcm(*(c.denominator for c in (*above, *below)))
    up, down = ([int(c * common) for c in line] for line in (above, below))
    images = [[1]]  # in the end, the coefficients of above^k below^(degree - k) for each k
    for _ in range(degree):
        images = [*(times_line(image, down) for image in images), times_line(images[-1], up)]
    lines: dict[tuple[Powers, Powers], list[tuple[list[int], int]]] = {}
    for powers, c in x.items():
        lines.setdefault((powers[:axis], powers[axis + 1 :]), []).append((images[powers[axis]], c))
    result = {}
    for (head, tail), line in lines.items():
        used, coefficients = zip(*line, strict=True)
        for j, column in enumerate(zip(*used, strict=True)):
            if c := sum(map(mul, column, coefficients)):
                result[(*head, j, *tail)] = c
    return result


def times_line(coefficients: list[int], line: list[int]) -> list[int]:
    return [line[0] * a + line[1] * b for a, b in zip([*coefficients, 0], [0, *coefficients], strict=True)]


# ======================================================================================================================
# Part 2. The statement and its witness
# ======================================================================================================================

# The fields that each claim has of its own. "feedback" stands for "gain" or "controller".
OWN_FIELDS = {
    "stable": {"feedback", "rate"},
    "unstable": {"feedback", "rate", "plant", "direction"},
    "unstabilizable": {"rate", "plant", "direction"},
    "cost-upper": {"feedback", "weights", "bound"},
    "optimum-lower": {"weights", "bound", "plant"},
    "rms": {"feedback", "W", "bound"},
}
CLAIMS_OF_VERSION = {1: ("stable", "unstable", "unstabilizable"), 2: tuple(OWN_FIELDS), 3: tuple(OWN_FIELDS)}
OPTIONAL_IN_VERSION_2 = ("parameters", "tolerances", "period", "delay", "denominators")
OPTIONAL_FIELDS = (*OPTIONAL_IN_VERSION_2, "output_denominator", "latency", "added_latency", "loss", "disk")
DEAD_TIME, LOSS = "(latency)", "(loss)"  # their names in a box, where they follow the parameters

RATIONAL = re.compile(rf"(-?[0-9]{{1,{MAX_DIGITS}}})(?:/([0-9]{{1,{MAX_DIGITS}}}))?")
NUMERAL = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
NAME = r"[A-Za-z_][A-Za-z0-9_]*(?:\.[A-Za-z_][A-Za-z0-9_]*)*"


class Interval(NamedTuple):
    low: Fraction
    high: Fraction


INSTANT = Interval(Fraction(0), Fraction(0))


class Chain(NamedTuple):
    """Operations that are taken from left to right, each with its sign and its right operand: a - b + c, or a / b."""

    first: Expression
    rest: tuple[tuple[str, Expression], ...]


class Power(NamedTuple):
    base: Expression
    exponent: int


Expression = Fraction | str | Chain | Power  # a string is a parameter's name
Entries = Sequence[Sequence[Expression]]
PlantMatrix = Matrix | Entries  # plain numbers, or entries that are worked out one by one on each cell
Box = Mapping[str, Interval]


class System(NamedTuple):
    """E dx = (Ax + Bu) dt + sum_i (C_i x + D_i u) dW_i, or its discrete counterpart, with n states and m inputs."""

    is_discrete: bool
    n: int
    m: int
    A: PlantMatrix
    B: PlantMatrix
    channels: tuple[tuple[PlantMatrix, PlantMatrix], ...]  # each C_i with its D_i
    E: PlantMatrix | None
    denominators: Sequence[Expression] | None  # each multiplies one row of all these matrices


class Loss(NamedTuple):
    """How commands are lost. Their share is in the box."""

    holds: bool  # whether the actuator then keeps its input, or gives zero
    burst: Fraction | None  # the mean length of a run of losses; None where they are independent


class Scope(NamedTuple):
    """The plants and timings that a claim is about. For a claim about one plant, each interval is a point."""

    box: Box
    periods: tuple[Interval, ...]  # none, one, or those of a cycle
    tolerances: Mapping[str, Fraction]  # by which the entries of A and B may move
    deviations: Mapping[str, Sequence[Sequence[Fraction]]]  # by which those of the one plant have moved
    latency: Interval | None  # of each command of a sampled loop
    has_dead_time: bool  # whose range is in the box
    loss: Loss | None
    has_modes: bool


class Output(NamedTuple):
    """y = Hx + Ju."""

    H: PlantMatrix | None  # None is the identity
    J: PlantMatrix | None  # None is zero
    denominator: Expression | None  # g, which multiplies both


class Controller(NamedTuple):
    """z[+] = Az + By (or dz/dt) and u = Cz + Dy. A gain is a D alone, with y = x."""

    D: PlantMatrix
    dynamics: tuple[PlantMatrix, ...]  # A, B and C, or none


class Layout(NamedTuple):
    """The lengths of the blocks of the loop's state w, in their order."""

    plant: int
    controller: int
    queue: int  # the commands that are delayed or in flight, newest first
    held: int  # the input that the actuator holds

    @property
    def order(self) -> int:
        return self.plant + self.controller + self.queue + self.held


class Weights(NamedTuple):
    M: Matrix  # [Q N; N' R]
    Sigma0: Matrix


class Unseen(NamedTuple):
    """States x = V xi that the output does not show, and the loop that xi obeys with no input."""

    V: Matrix
    A: Matrix
    C: tuple[Matrix, ...]  # empty where the loop is that of the mean of xi


class Statement(NamedTuple):
    """All that a certificate claims. Which fields it has depends on the claim."""

    claim: str
    system: System
    scope: Scope
    controller: Controller | None  # None where the claim is about every feedback
    output: Output
    unseen: Unseen | None  # where the claim is about every linear feedback from y
    layout: Layout
    delay: int
    schedule: Schedule | None  # None unless the witness has modes
    disk: Fraction | None
    rate: Fraction
    direction: Any  # a Matrix with one column, or None
    weights: Any  # Weights, or None
    W: Any  # a Matrix, or None
    bounds: tuple[Fraction, ...]  # one for a cost; for rms, one for each state and input


class Piece(NamedTuple):
    """P while the clock is within an interval, across which the clock's variable runs from 0 to 1."""

    clock: Interval
    P: Matrix


class DeadTime(NamedTuple):
    """V has the integral of c'(S + (1 + theta/h) R)c over the last h, and so many Legendre moments of c."""

    order: int
    S: Matrix
    R: Matrix


class Cell(NamedTuple):
    """A part of the box, with its witness."""

    box: Box
    modes: tuple[tuple[Piece, ...], ...]  # with no period, each has one piece
    multipliers: Sequence[Sequence[Fraction]]  # empty without tolerances
    dead_time: DeadTime | None
    scalings: Sequence[Fraction]  # empty without a disk

    @property
    def order(self) -> int:
        """The rows of P: those for w, and then those for the moments."""
        return self.modes[0][0].P.shape[0]


def varying(box: Box) -> list[str]:
    """The parameters that are variables of the polynomials, in the order of their powers."""
    return [name for name, (low, high) in box.items() if low < high]


# ---- The timing


class Stage(NamedTuple):
    """What is known of the timing at one instant. The clock is the time since the last sample."""

    place: int  # in the cycle of periods
    in_flight: int  # commands that have been sent, and have not arrived
    clock: Interval


class Event(NamedTuple):
    """A sample, which sets the clock to 0, or the arrival of a command, which keeps it."""

    is_sample: bool
    source: int  # indices of stages
    target: int
    window: Interval  # of the source's clock


class Schedule(NamedTuple):
    stages: tuple[Stage, ...]  # by place, and then by the commands in flight
    events: tuple[Event, ...]


def schedule(periods: Sequence[Interval], latency: Interval | None) -> Schedule:
    """Every stage and event that can occur. `periods` is one range, or a point for each place of a cycle."""
    stages = tuple(stage for place in range(len(periods)) for stage in stages_at(place, periods, latency))
    index = {(stage.place, stage.in_flight): i for i, stage in enumerate(stages)}
    events = []
    for source, (place, in_flight, clock) in enumerate(stages):
        target = index.get(((place + 1) % len(periods), in_flight + 1 if latency else 0))
        if target is not None and stages[target].clock.low == 0 and (window := overlap(clock, periods[place])):
            events.append(Event(True, source, target, window))
        target = index.get((place, in_flight - 1))
        if target is not None and (window := overlap(clock, stages[target].clock)):
            events.append(Event(False, source, target, window))
    return Schedule(stages, tuple(events))


def stages_at(place: int, periods: Sequence[Interval], latency: Interval | None) -> Iterator[Stage]:
    """With q commands in flight, the one before them can have arrived, and the oldest of them need not have."""
    zero, longest_period = Fraction(0), periods[place].high
    if latency is None:
        yield Stage(place, 0, Interval(zero, longest_period))
        return
    age, last = Interval(zero, zero), longest_period  # the age, at the last sample, of the one q samples before it
    for q in range(MAX_ORDER):
        spend(Price.stage(age.low, age.high, *latency))
        first = max(zero, latency.low - age.high)
        if first <= last:
            yield Stage(place, q, Interval(first, last))
        last = min(longest_period, latency.high - age.low)
        if last < 0:
            return
        earlier = periods[(place - q - 1) % len(periods)]
        age = Interval(age.low + earlier.low, age.high + earlier.high)
    raise Refusal(f"more than {MAX_ORDER} commands can be in flight")


def channel_states(loss: Loss | None) -> int:
    """The modes of each stage. With bursts, the last command was delivered in the first, and lost in the second."""
    return 2 if loss and loss.burst else 1


def overlap(a: Interval, b: Interval) -> Interval | None:
    low, high = max(a.low, b.low), min(a.high, b.high)
    return Interval(low, high) if low <= high else None


# ---- JSON values


def parse(data: bytes | str) -> Any:
    """Strict JSON. A repeated key is refused, since two readers could see two different certificates."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        require(len(dict(pairs)) == len(pairs), "an object has a duplicate key")
        return dict(pairs)

    def short(literal: str) -> str:
        if len(literal.lstrip("-")) > MAX_DIGITS:
            raise Refusal(f"a number has more than {MAX_DIGITS} digits")
        return literal

    def integer(literal: str) -> int:
        return int(short(literal))

    def double(literal: str) -> float:
        value = float(short(literal))
        if not math.isfinite(value):
            raise Refusal(f"{literal:.20} is not a finite double")
        return value

    return json.loads(data, object_pairs_hook=unique, parse_int=integer, parse_float=double, parse_constant=double)


def require_fields(value: Any, name: str, fields: set[str], optional: tuple[str, ...] = ()) -> None:
    require(isinstance(value, dict), f"{name} must be a JSON object")
    missing = sorted(fields - value.keys())
    require(not missing, f"{name} lacks {', '.join(missing)}")
    unknown = sorted(f"{key!a:.40}" for key in value.keys() - fields - set(optional))
    require(not unknown, f"{name} has a field that does not belong: {', '.join(unknown[:5])}")


def mapping(owner: dict[str, Any], key: str) -> dict[str, Any]:
    """A field that holds an object, or is left out."""
    value = owner.get(key, {})
    require(isinstance(value, dict), f"{key} must be a JSON object")
    return value


def listed(value: Any, name: str) -> list[Any]:
    require(isinstance(value, list) and value, f"{name} must be a list with entries")
    return value


def flat(value: Any, name: str, length: int) -> list[Any]:
    require(isinstance(value, list) and len(value) == length, f"{name} must be a flat list of {length}")
    return value


def shaped(value: Any, name: str, rows: int, columns: int) -> list[list[Any]]:
    reason = f"{name} must be {rows} x {columns}"
    require(isinstance(value, list) and len(value) == rows, reason)
    require(all(isinstance(row, list) and len(row) == columns for row in value), reason)
    return value


def ratio(value: Any, name: str) -> tuple[int, int]:
    """A JSON number or a string "p/q", as an exact numerator and a positive denominator."""
    if isinstance(value, float) and math.isfinite(value):
        return value.as_integer_ratio()
    if type(value) is int and abs(value) < TOO_LONG:
        return value, 1
    if isinstance(value, str) and (match := RATIONAL.fullmatch(value)):
        numerator, denominator = int(match[1]), int(match[2] or 1)
        if denominator > 0:
            return numerator, denominator
    raise Refusal(f'{name} must hold finite numbers or strings "p/q" with q > 0, of at most {MAX_DIGITS} digits')


def number(value: Any, name: str) -> Fraction:
    return Fraction(*ratio(value, name))


def read_interval(ends: Any) -> Interval:
    low, high = (number(end, "a range") for end in flat(ends, "a range", 2))
    require(low <= high, "a range must be [low, high]")
    return Interval(low, high)


def read_matrix(value: Any, name: str, rows: int, columns: int) -> Matrix:
    ratios = [[ratio(x, name) for x in row] for row in shaped(value, name, rows, columns)]
    common = 1
    for denominator in {q for row in ratios for _, q in row}:
        common = math.lcm(common, denominator)
        require(common < TOO_LONG, f"the common denominator of {name} has more than {MAX_DIGITS} digits")
    return numbers_over(common, ratios)


def read_symmetric(value: Any, name: str, order: int) -> Matrix:
    M = read_matrix(value, name, order, order)
    integers = M.terms[CONSTANT]
    require(integers.tolist() == integers.transpose().tolist(), f"{name} is not symmetric")
    return M


# ---- Expressions. Each rule of the grammar takes the place of its first token, and returns the place after its last.

Parsed = tuple[Expression, int]
NO_EXPRESSION = "an entry is no expression"


def read_entry(value: Any) -> Expression:
    if not isinstance(value, str):
        return number(value, "the system")
    tokens = (*re.findall(f"{NUMERAL}|{NAME}|[^ ]", value), "")  # the empty token marks the end
    expression, at = parse_sum(tokens, 0, 0)
    require(tokens[at] == "", NO_EXPRESSION)
    return expression


def parse_sum(tokens: Sequence[str], at: int, depth: int) -> Parsed:
    """sum = product {("+" | "-") product}"""
    first, at = parse_product(tokens, at, depth)
    rest = []
    while (sign := tokens[at]) in ("+", "-"):
        operand, at = parse_product(tokens, at + 1, depth)
        rest.append((sign, operand))
    return (Chain(first, tuple(rest)) if rest else first), at


def parse_product(tokens: Sequence[str], at: int, depth: int) -> Parsed:
    """product = factor {("*" | "/") factor}"""
    first, at = parse_factor(tokens, at, depth)
    rest = []
    while (sign := tokens[at]) in ("*", "/"):
        operand, at = parse_factor(tokens, at + 1, depth)
        rest.append((sign, operand))
    return (Chain(first, tuple(rest)) if rest else first), at


def parse_factor(tokens: Sequence[str], at: int, depth: int) -> Parsed:
    """factor = {"+" | "-"} atom ["^" exponent]"""
    is_negated = False
    while tokens[at] in ("+", "-"):
        is_negated ^= tokens[at] == "-"
        at += 1
    factor, at = parse_atom(tokens, at, depth)
    if tokens[at] == "^":
        exponent, at = parse_exponent(tokens, at + 1)
        factor = Power(factor, exponent)
    return (Chain(factor, (("*", Fraction(-1)),)) if is_negated else factor), at


def parse_exponent(tokens: Sequence[str], at: int) -> tuple[int, int]:
    """exponent = whole | "(" whole ")", where whole = ["-"] digit [digit]"""
    if tokens[at] != "(":
        return parse_whole(tokens, at)
    exponent, at = parse_whole(tokens, at + 1)
    require(tokens[at] == ")", NO_EXPRESSION)
    return exponent, at + 1


def parse_whole(tokens: Sequence[str], at: int) -> tuple[int, int]:
    sign, at = (-1, at + 1) if tokens[at] == "-" else (1, at)
    is_whole = re.fullmatch("[0-9]{1,2}", tokens[at]) and int(tokens[at]) <= MAX_POWER
    require(is_whole, f"a power is not a whole number of at most {MAX_POWER}")
    return sign * int(tokens[at]), at + 1


def parse_atom(tokens: Sequence[str], at: int, depth: int) -> Parsed:
    """atom = numeral | name | "(" sum ")" """
    token = tokens[at]
    if re.fullmatch(NUMERAL, token):
        return number(token if token.isdigit() else float(token), "an expression"), at + 1
    if re.fullmatch(NAME, token):
        return token, at + 1
    require(token == "(", NO_EXPRESSION)
    require(depth < MAX_BRACKETS, f"an entry nests more than {MAX_BRACKETS} brackets")
    inner, at = parse_sum(tokens, at + 1, depth + 1)
    require(tokens[at] == ")", NO_EXPRESSION)
    return inner, at + 1


# ---- The statement


def require_outline(certificate: dict[str, Any]) -> None:
    """The certificate has the fields of its claim and its version, and no others."""
    version, claim = certificate["version"], certificate.get("claim")
    known = CLAIMS_OF_VERSION[version]
    require(claim in known, f"claim must be one of {', '.join(known)}")
    fields = {"format", "version", "claim", "system", *OWN_FIELDS[certificate["claim"]]}
    if "feedback" in fields:
        feedback = "controller" if version > 1 and "controller" in certificate else "gain"
        fields = (fields - {"feedback"}) | {feedback}
    if version > 2 and claim == "unstabilizable" and "unseen" in certificate:
        fields.add("unseen")
    if version == 1:
        require_fields(certificate, "the certificate", (fields - {"plant"}) | {"P"}, ("meta",))
    else:
        optional = OPTIONAL_IN_VERSION_2 if version == 2 else OPTIONAL_FIELDS
        require_fields(certificate, "the certificate", fields | {"witness"}, ("meta", *optional))


def read_statement(certificate: dict[str, Any]) -> Statement:
    n, m = read_sizes(certificate)
    scope = read_scope(certificate, n, m)
    delay = read_delay(certificate, scope)
    timing = read_schedule(scope)
    layout = read_layout(certificate, scope, delay, timing, n, m)
    rate = number(certificate.get("rate", 0), "rate")
    require(rate >= 0, "rate must not be negative")
    disk = number(certificate["disk"], "disk") if "disk" in certificate else None
    require(disk is None or disk > 0, "disk must be positive")
    require_a_known_combination(certificate, scope, rate)
    unseen = read_unseen(certificate["unseen"], certificate["system"], n) if "unseen" in certificate else None
    order = unseen.V.shape[1] if unseen else None if scope.has_dead_time else layout.order
    return Statement(
        claim=certificate["claim"],
        system=read_system(certificate, scope, n, m),
        scope=scope,
        controller=read_controller(certificate, layout, m),
        output=read_output(certificate, n, m),
        unseen=unseen,
        layout=layout,
        delay=delay,
        schedule=timing,
        disk=disk,
        rate=rate,
        direction=read_direction(certificate["direction"], order) if "direction" in certificate else None,
        weights=read_weights(certificate["weights"], n, m) if "weights" in certificate else None,
        W=read_symmetric(certificate["W"], "W", n) if "W" in certificate else None,
        bounds=read_bounds(certificate, n + m),
    )


def require_a_known_combination(certificate: dict[str, Any], scope: Scope, rate: Fraction) -> None:
    """Refuse what the format has no conditions for."""
    claim = certificate["claim"]
    require(claim == "stable" or "disk" not in certificate, f"{claim} is not defined with a disk")
    if "unseen" in certificate:  # which holds whatever the timing is
        return
    if "bound" in certificate:
        for field in ("latency", "added_latency", "loss"):
            require(field not in certificate, f"{claim} is not defined with {field}")
        is_from_zero = "period" in certificate and read_interval(certificate["period"]).low == 0
        require(not is_from_zero and not scope.has_modes, f"{claim} is not defined with a period from 0, or a cycle")
    if scope.has_dead_time and claim != "stable":
        require(claim == "unstable", f"{claim} is not defined with dead time or added_latency")
        require(rate == 0 and scope.box[DEAD_TIME].low > 0, "unstable needs a positive dead time, and the rate 0")
    if scope.tolerances:
        require(not scope.has_modes, "tolerances are not defined with loss, a period from 0, or a period and latency")
    if "J" in certificate["system"]:
        is_late = scope.periods and (scope.latency or scope.has_dead_time)
        require(not scope.loss and not is_late, "J is not defined with loss, or with a period and a latency")


def read_sizes(certificate: dict[str, Any]) -> tuple[int, int]:
    """The numbers of states and of inputs, from a system whose outline is checked here."""
    system = certificate["system"]
    outputs = () if not has_output(certificate) else ("H",) if certificate["version"] == 2 else ("H", "J")
    optional = () if certificate["version"] == 1 else ("E", *outputs)
    require_fields(system, "system", {"time", "A", "B", "C", "D"}, optional)
    require(system["time"] in ("continuous", "discrete"), "time must be continuous or discrete")
    B, C, D = system["B"], system["C"], system["D"]
    require(isinstance(B, list) and B and isinstance(B[0], list) and B[0], "B must have a row and a column")
    require(type(C) is list and type(D) is list and len(C) == len(D), "C and D must be lists of equal length")
    return len(B), len(B[0])


def has_output(certificate: dict[str, Any]) -> bool:
    return "controller" in certificate or "unseen" in certificate


def read_scope(certificate: dict[str, Any], n: int, m: int) -> Scope:
    ranges = {name: read_interval(ends) for name, ends in mapping(certificate, "parameters").items()}
    box = dict(sorted(ranges.items()))
    require(certificate["version"] < 3 or box.keys().isdisjoint((DEAD_TIME, LOSS)), "a parameter has a reserved name")
    tolerances = {role: number(x, "a tolerance") for role, x in mapping(certificate, "tolerances").items()}
    require(all(role in ("A", "B") and x >= 0 for role, x in tolerances.items()), "tolerances are malformed")
    timing, cycle = read_timing(certificate), ()
    deviations: Mapping[str, Any] = {}
    loss = read_loss(certificate["loss"], timing["loss"]) if "loss" in timing else None
    if "plant" in certificate:
        box, timing, cycle, deviations = read_plant(certificate, box, timing, tolerances, n, m)
        tolerances = {}
    periods = cycle or ((timing["period"],) if "period" in timing else ())
    latency = timing.get("latency") if periods else None
    dead_time = timing.get("added_latency" if periods else "latency")
    box |= {name: ends for name, ends in ((DEAD_TIME, dead_time), (LOSS, timing.get("loss"))) if ends}
    require(len(varying(box)) <= MAX_RANGES, f"more than {MAX_RANGES} parameters vary")
    has_modes = bool(loss or latency or cycle or (periods and periods[0].low == 0))
    return Scope(box, periods, tolerances, deviations, latency, dead_time is not None, loss, has_modes)


def read_timing(certificate: dict[str, Any]) -> dict[str, Interval]:
    """The ranges that are stated, of the period, the latencies and the share of losses."""
    fields = [field for field in ("period", "latency", "added_latency") if field in certificate]
    timing: dict[str, Interval] = {field: read_interval(certificate[field]) for field in fields}
    is_continuous = certificate["system"]["time"] == "continuous"
    for field, (low, high) in timing.items():
        is_in_range = low > 0 or (low == 0 < high and certificate["version"] > 2)
        require(is_continuous and is_in_range, f"{field} needs continuous time, and > 0")
    if "period" in timing:
        require(timing["period"].low > 0 or "latency" not in timing, "latency is not defined with a period from 0")
    require("period" in timing or "added_latency" not in timing, "added_latency needs a period")
    if "loss" in certificate:
        require("period" in timing or not is_continuous, "loss needs a period, or discrete time")
        require_fields(certificate["loss"], "loss", {"share", "on_loss"}, ("burst",))
        timing["loss"] = read_interval(certificate["loss"]["share"])
    return timing


def read_loss(loss: dict[str, Any], share: Interval) -> Loss:
    require(share.low >= 0 and share.high < 1, "the share of losses must be at least 0, and below 1")
    require(loss["on_loss"] in ("hold", "zero"), "on_loss must be hold or zero")
    burst = number(loss["burst"], "burst") if "burst" in loss else None
    if burst is not None:
        require(burst >= 1 and share.high <= (1 - share.high) * burst, "burst is too short for the share of losses")
    return Loss(loss["on_loss"] == "hold", burst)


def read_plant(
    certificate: dict[str, Any], box: Box, timing: Box, tolerances: Mapping[str, Fraction], n: int, m: int
) -> tuple[dict[str, Interval], dict[str, Interval], Any, Any]:
    """The parameters, timing, cycle and deviations of the one plant, which must be among those stated."""
    plant = certificate["plant"]

    def within(value: Any, interval: Interval) -> Fraction:
        x = number(value, "the plant")
        require(interval.low <= x <= interval.high, "the plant is not among those stated")
        return x

    def point(value: Any, interval: Interval) -> Interval:
        x = within(value, interval)
        return Interval(x, x)

    def deviation(role: str, value: Any) -> list[list[Fraction]]:
        require(role in tolerances, "the plant deviates in a matrix that has no tolerance")
        allowed = Interval(-tolerances[role], tolerances[role])
        return [[within(x, allowed) for x in row] for row in shaped(value, role, n, n if role == "A" else m)]

    has_cycle = certificate["version"] > 2 and "period" in timing and isinstance(plant, dict) and "cycle" in plant
    fields = {"cycle" if has_cycle and field == "period" else field for field in timing}
    require_fields(plant, "plant", {"parameters", *fields}, ("deviations",))
    require_fields(plant["parameters"], "the plant's parameters", set(box))
    values = {name: point(plant["parameters"][name], interval) for name, interval in box.items()}
    points = {field: point(plant[field], interval) for field, interval in timing.items() if field in fields}
    cycle = tuple(point(h, timing["period"]) for h in listed(plant["cycle"], "cycle")) if has_cycle else ()
    periods = [points["period"]] if "period" in points else cycle
    require(all(h.low > 0 for h in periods), "the plant's periods must be positive")
    return values, points, cycle, {role: deviation(role, x) for role, x in mapping(plant, "deviations").items()}


def read_delay(certificate: dict[str, Any], scope: Scope) -> int:
    delay = certificate.get("delay", 0)
    require(type(delay) is int and delay >= 0, "delay must be a whole number of samples")
    has_samples = scope.periods or certificate["system"]["time"] == "discrete"
    require(delay == 0 or has_samples, "delay needs a period, or discrete time")
    return delay


def read_schedule(scope: Scope) -> Schedule | None:
    if not scope.has_modes:
        return None
    return schedule(scope.periods, scope.latency) if scope.periods else Schedule((Stage(0, 0, INSTANT),), ())


def read_layout(
    certificate: dict[str, Any], scope: Scope, delay: int, timing: Schedule | None, n: int, m: int
) -> Layout:
    controller = mapping(certificate, "controller")
    controller_states = len(listed(controller["A"], "A")) if "A" in controller else 0
    in_flight = max(stage.in_flight for stage in timing.stages) if timing else 0
    holds = scope.periods or (scope.loss and scope.loss.holds)
    layout = Layout(n, controller_states, m * (delay + in_flight), m if holds else 0)
    require(layout.order + m <= MAX_ORDER, f"the system has more than {MAX_ORDER} states and inputs")
    return layout


def read_system(certificate: dict[str, Any], scope: Scope, n: int, m: int) -> System:
    system = certificate["system"]
    has_denominators = "denominators" in certificate

    def plant_matrix(value: Any, role: str, columns: int) -> PlantMatrix:
        rows = shaped(value, role, n, columns)
        texts = (x for row in rows for x in row if isinstance(x, str))
        if certificate["version"] == 1 or all(map(RATIONAL.fullmatch, texts)):
            numbers = read_matrix(rows, role, n, columns)
            moves = role in scope.deviations or (scope.tolerances and role in ("A", "B"))
            if not moves and not has_denominators:
                return numbers
        return [[read_entry(x) for x in row] for row in rows]

    channels = zip(system["C"], system["D"], strict=True)
    denominators = flat(certificate["denominators"], "denominators", n) if has_denominators else None
    return System(
        is_discrete=system["time"] == "discrete",
        n=n,
        m=m,
        A=plant_matrix(system["A"], "A", n),
        B=plant_matrix(system["B"], "B", m),
        channels=tuple((plant_matrix(C, "C", n), plant_matrix(D, "D", m)) for C, D in channels),
        E=plant_matrix(system["E"], "E", n) if "E" in system else None,
        denominators=[read_entry(x) for x in denominators] if denominators else None,
    )


def read_entries(certificate: dict[str, Any], value: Any, name: str, rows: int, columns: int) -> PlantMatrix:
    """A matrix of the output or of the controller, which may hold expressions from version 3 on."""
    texts = (x for row in shaped(value, name, rows, columns) for x in row if isinstance(x, str))
    if certificate["version"] < 3 or all(map(RATIONAL.fullmatch, texts)):
        return read_matrix(value, name, rows, columns)
    return [[read_entry(x) for x in row] for row in value]


def count_outputs(system: dict[str, Any], n: int) -> int:
    return len(listed(system["H"], "H")) if "H" in system else n


def read_controller(certificate: dict[str, Any], layout: Layout, m: int) -> Controller | None:
    n, k = layout.plant, layout.controller
    if "gain" in certificate:
        return Controller(D=read_matrix(certificate["gain"], "gain", m, n), dynamics=())
    if "controller" not in certificate:
        return None
    parts = certificate["controller"]
    require_fields(parts, "controller", {"A", "B", "C", "D"} if k else {"D"})
    p = count_outputs(certificate["system"], n)

    def part(role: str, rows: int, columns: int) -> PlantMatrix:
        return read_entries(certificate, parts[role], f"the controller's {role}", rows, columns)

    return Controller(D=part("D", m, p), dynamics=(part("A", k, k), part("B", k, p), part("C", m, k)) if k else ())


def read_output(certificate: dict[str, Any], n: int, m: int) -> Output:
    system, has_denominator = certificate["system"], "output_denominator" in certificate
    require(has_output(certificate) or not has_denominator, "output_denominator needs a controller")
    p = count_outputs(system, n)
    return Output(
        H=read_entries(certificate, system["H"], "H", p, n) if "H" in system else None,
        J=read_entries(certificate, system["J"], "J", p, m) if "J" in system else None,
        denominator=read_entry(certificate["output_denominator"]) if has_denominator else None,
    )


def read_unseen(unseen: Any, system: dict[str, Any], n: int) -> Unseen:
    require_fields(unseen, "unseen", {"basis", "A", "C"})
    require("H" in system, "unseen needs H")
    k = len(listed(listed(unseen["basis"], "basis")[0], "basis"))
    noise = [] if unseen["C"] == [] else flat(unseen["C"], "the unseen C", len(system["C"]))
    return Unseen(
        V=read_matrix(unseen["basis"], "basis", n, k),
        A=read_matrix(unseen["A"], "the unseen A", k, k),
        C=tuple(read_matrix(C, "the unseen C", k, k) for C in noise),
    )


def read_direction(value: Any, order: int | None) -> Matrix:
    """With dead time its length depends on the witness, and is tested there."""
    length = order or len(listed(value, "direction"))
    return read_matrix([[x] for x in flat(value, "direction", length)], "direction", length, 1)


def read_weights(weights: Any, n: int, m: int) -> Weights:
    require_fields(weights, "weights", {"Q", "R", "Sigma0"}, ("N",))
    blocks = [
        read_symmetric(weights["Q"], "Q", n).placed(n + m, n + m),
        read_symmetric(weights["R"], "R", m).placed(n + m, n + m, top=n, left=n),
    ]
    if "N" in weights:
        cross = read_matrix(weights["N"], "N", n, m).placed(n + m, n + m, left=n)
        blocks += [cross, cross.T]
    return Weights(total(blocks), read_symmetric(weights["Sigma0"], "Sigma0", n))


def read_bounds(certificate: dict[str, Any], signals: int) -> tuple[Fraction, ...]:
    if "bound" not in certificate:
        return ()
    if certificate["claim"] != "rms":
        return (number(certificate["bound"], "bound"),)
    bounds = tuple(number(x, "bound") for x in flat(certificate["bound"], "bound", signals))
    require(min(bounds) >= 0, "an rms bound must not be negative")
    return bounds


# ---- The witness


def leaves(node: Any, box: Box) -> Iterator[tuple[Any, Box]]:
    """Halve the box as the witness says, so that its cells cover the box by construction."""
    if not (isinstance(node, dict) and "split" in node):
        yield node, box
        return
    require_fields(node, "a split cell", {"split", "low", "high"})
    name = node["split"]
    require(name in varying(box), "a cell is split in something that does not vary")
    low, high = box[name]
    middle = (low + high) / 2
    yield from leaves(node["low"], {**box, name: Interval(low, middle)})
    yield from leaves(node["high"], {**box, name: Interval(middle, high)})


def read_leaf(leaf: Any, box: Box, statement: Statement) -> Cell:
    scope, m = statement.scope, statement.system.m
    extras = {"multipliers": scope.tolerances, "dead_time": scope.has_dead_time, "scalings": statement.disk}
    main = "modes" if scope.has_modes else "pieces" if scope.periods else "P"
    require_fields(leaf, "a cell", {main, *(field for field, is_needed in extras.items() if is_needed)})
    variables = 1 + len(varying(box))
    dead_time = read_dead_time(leaf["dead_time"], m, variables) if scope.has_dead_time else None
    order = statement.layout.order + (m * dead_time.order if dead_time else 0)
    require(statement.direction is None or statement.direction.shape[0] == order, "direction must be as long as P")
    if statement.schedule:
        clocks = [stage.clock for stage in statement.schedule.stages for _ in range(channel_states(scope.loss))]
        stated = zip(flat(leaf["modes"], "modes", len(clocks)), clocks, strict=True)
        modes = tuple(read_mode(mode, clock, order, variables) for mode, clock in stated)
    elif scope.periods:
        modes = (read_pieces(leaf["pieces"], Interval(Fraction(0), scope.periods[0].high), order, variables),)
    else:
        modes = ((Piece(Interval(Fraction(0), Fraction(1)), read_polynomial(leaf["P"], "P", order, variables)),),)
    multipliers = read_multipliers(leaf["multipliers"], statement) if scope.tolerances else ()
    scalings = [number(x, "scalings") for x in flat(leaf["scalings"], "scalings", m)] if statement.disk else []
    require(all(x > 0 for x in scalings), "scalings must be positive")
    return Cell(box, modes, multipliers, dead_time, scalings)


def read_mode(mode: Any, clock: Interval, order: int, variables: int) -> tuple[Piece, ...]:
    require_fields(mode, "a mode", {"pieces" if clock.low < clock.high else "P"})
    if "pieces" in mode:
        return read_pieces(mode["pieces"], clock, order, variables)
    return (Piece(clock, read_without_clock(mode["P"], "P", order, variables)),)


def read_pieces(value: Any, clock: Interval, order: int, variables: int) -> tuple[Piece, ...]:
    """A P that is continuous while the clock runs through its range."""
    for piece in listed(value, "pieces"):
        require_fields(piece, "a piece", {"end", "P"})
    ends = [clock.low, *(number(piece["end"], "end") for piece in value)]
    require(all(start < end for start, end in pairwise(ends)), "the ends of the pieces must rise")
    require(ends[-1] == clock.high, "the pieces do not end at the longest period, or where their mode does")
    polynomials = [read_polynomial(piece["P"], "P", order, variables) for piece in value]
    for earlier, later in pairwise(polynomials):
        require(is_zero(at_clock(earlier, 1) - at_clock(later, 0)), "P jumps from one piece to the next")
    return tuple(Piece(Interval(*span), P) for span, P in zip(pairwise(ends), polynomials, strict=True))


def read_polynomial(value: Any, name: str, order: int, variables: int) -> Matrix:
    def read_term(term: Any) -> Matrix:
        require(isinstance(term, list) and len(term) == 2, f"each term of {name} must be [powers, matrix]")
        powers = flat(term[0], "the powers of a term", variables)
        require(all(type(p) is int and 0 <= p <= MAX_POWER for p in powers), f"a power is not 0 to {MAX_POWER}")
        coefficient = read_symmetric(term[1], name, order)
        return times_monomial(coefficient, (*powers, *CONSTANT[variables:])) if any(powers) else coefficient

    return total([read_term(term) for term in listed(value, name)])


def read_without_clock(value: Any, name: str, order: int, variables: int) -> Matrix:
    M = read_polynomial(value, name, order, variables)
    require(all(powers[0] == 0 for powers in M.terms), f"{name} has a power of the clock where there is none")
    return M


def read_dead_time(value: Any, m: int, variables: int) -> DeadTime:
    require_fields(value, "dead_time", {"order", "S", "R"})
    order = value["order"]
    require(type(order) is int and 1 <= order <= MAX_POWER, f"the order of dead_time is not 1 to {MAX_POWER}")
    return DeadTime(order, *(read_without_clock(value[name], name, m, variables) for name in ("S", "R")))


def read_radius(witness: dict[str, Any], statement: Statement) -> Fraction:
    """The outline of a Hurwitz witness, and the circle that it puts the poles of a discrete loop in."""
    require_fields(witness, "the witness", {"hurwitz"}, ("radius",) if statement.system.is_discrete else ())
    return number(witness.get("radius", 1), "radius")


def read_multipliers(value: Any, statement: Statement) -> list[list[Fraction]]:
    n, m = statement.system.n, statement.system.m
    rows, columns = (n + m, n) if statement.claim == "rms" else (n, n + m)
    return [[number(x, "multipliers") for x in row] for row in shaped(value, "multipliers", rows, 1 + columns)]


# ======================================================================================================================
# Part 3. The loop on one cell
#
# The loop's matrices act on its state w, followed by any free variables. An inequality then holds whatever values
# those take: they are the command, where a claim is about every feedback, the disk's disturbance, what leaves the dead
# time, or the effect of the tolerances. With dead time, the moments xi of what is in it stand between w and these.
# ======================================================================================================================


class Plant(NamedTuple):
    """The system's matrices on a cell, with each row times its denominator."""

    A: Matrix
    B: Matrix
    channels: tuple[tuple[Matrix, Matrix], ...]
    E: Matrix
    denominators: Matrix  # diagonal
    radii: Sequence[Sequence[Matrix]]  # each entry of [A B] times its tolerance; empty without tolerances


class Measurement(NamedTuple):
    """g y = Hx + Ju on a cell, where g is nowhere zero."""

    g: Matrix
    H: Matrix
    J: Matrix | None


class Flow(NamedTuple):
    """E dw = Fw dt + sum_i G_i w dW_i,  or in discrete time  E w[+] = Fw + sum_i G_i w w_i."""

    is_discrete: bool
    E: Matrix
    F: Matrix
    noise: tuple[Matrix, ...]
    constraints: tuple[Matrix, ...] = ()  # forms that are not negative at the true values of the free variables


class Side(NamedTuple):
    """The value of V on one side of a jump, times its chance: `weight` (Xw)'P(Xw), with the P of `mode`."""

    weight: Matrix
    mode: int
    X: Matrix
    is_at_zero: bool = False  # whether the clock is 0 on this side, whenever the jump comes


class Jump(NamedTuple):
    before: Side
    after: tuple[Side, ...]
    spans: tuple[Interval, ...]  # pieces of the clock, or ends of them, that hold every time at which it can come
    constraints: tuple[Matrix, ...] = ()
    is_strict: bool = True  # whether stability needs V to fall here


class Memory(NamedTuple):
    """A dead time h, with h d(w, xi)/dt = `motion` in the rows of xi."""

    h: Matrix
    longest: Matrix  # on the cell
    state: Matrix  # the projection of (w, xi) on w
    motion: Matrix


class Loop(NamedTuple):
    flow: Flow
    clock: int  # the rate at which it runs: 1, -1, or 0 with no period
    jumps: tuple[Jump, ...]
    steps: tuple[Jump, ...] = ()  # one for each mode, in place of the flow, in discrete time with loss
    memory: Memory | None = None


class Wiring(NamedTuple):
    """What the feedback and the timing add to the plant. Each matrix is times sigma, which makes it polynomial."""

    sigma: Matrix
    sent: Matrix  # what is on its way to the plant
    updates: tuple[Matrix, ...] = ()  # their sum is the next value, or the derivative, of all of w but x
    constraints: tuple[Matrix, ...] = ()

    def entries(self, size: int, start: int) -> Matrix:
        """Some of the variables, times sigma."""
        return times(self.sigma, selection(size, self.sent.shape[1], start))


# ---- The plant

RationalFunction = tuple[Matrix, Matrix]  # a numerator and a denominator, which is nowhere zero on the cell


def parameters_on(box: Box) -> dict[str, Matrix]:
    """Each parameter as low + (high - low) t, in its own variable t."""
    values = {name: scalar(low) for name, (low, _) in box.items()}
    for axis, name in enumerate(varying(box), start=1):
        t = (*CONSTANT[:axis], 1, *CONSTANT[axis + 1 :])
        values[name] += times_monomial(scalar(box[name].high - box[name].low), t)
    return values


def evaluate(expression: Expression, parameters: Mapping[str, Matrix]) -> RationalFunction:
    if isinstance(expression, Fraction):
        return scalar(expression), identity(1)
    if isinstance(expression, str):
        require(expression in parameters, f"an entry names {expression!a:.40}, which is no parameter")
        return parameters[expression], identity(1)
    if isinstance(expression, Power):
        base = evaluate(expression.base, parameters)
        factor = reciprocal(base) if expression.exponent < 0 else base
        value = identity(1), identity(1)
        for _ in range(abs(expression.exponent)):
            value = combine(value, "*", factor)
        return value
    value = evaluate(expression.first, parameters)
    for sign, operand in expression.rest:
        value = combine(value, sign, evaluate(operand, parameters))
    return value


def combine(left: RationalFunction, sign: str, right: RationalFunction) -> RationalFunction:
    """a/b and c/d, joined by the sign. Nothing is cancelled."""
    a, b = left
    c, d = reciprocal(right) if sign == "/" else right
    if sign in ("*", "/"):
        return a @ c, b @ d
    c = -c if sign == "-" else c
    return (a + c, b) if is_zero(b - d) else (a @ d + c @ b, b @ d)


def reciprocal(value: RationalFunction) -> RationalFunction:
    numerator, denominator = value
    require(keeps_its_sign(numerator), "an entry divides by something not shown to keep its sign")
    return denominator, numerator


def cleared(entry: Expression, factor: Matrix, parameters: Mapping[str, Matrix]) -> Matrix:
    """An entry times its row's denominator, which must be a polynomial."""
    if isinstance(entry, Fraction):
        return factor * entry if entry else scalar(0)
    numerator, denominator = evaluate(entry, parameters)
    return quotient(numerator @ factor, denominator)


def plant_on(box: Box, system: System, scope: Scope) -> Plant:
    parameters = parameters_on(box)
    n, one = system.n, identity(1)
    factors = [cleared(x, one, parameters) for x in system.denominators] if system.denominators else [one] * n

    def entries(stated: Any, role: str) -> list[list[Matrix]]:
        def entry(i: int, j: int) -> Matrix:
            moved = factors[i] * (1 + scope.deviations[role][i][j]) if role in scope.deviations else factors[i]
            return cleared(stated[i][j], moved, parameters)

        return [[entry(i, j) for j in range(len(stated[i]))] for i in range(n)]

    def matrix(stated: PlantMatrix, role: str) -> Matrix:
        if isinstance(stated, Matrix):
            return stated
        rows = entries(stated, role)
        return table((n, len(rows[0])), {(i, j): x for i, row in enumerate(rows) for j, x in enumerate(row)})

    def radii(stated: PlantMatrix, role: str) -> list[list[Matrix]]:
        return [[x * scope.tolerances.get(role, 0) for x in row] for row in entries(stated, role)]

    denominators = diagonal(factors) if system.denominators else identity(n)
    return Plant(
        A=matrix(system.A, "A"),
        B=matrix(system.B, "B"),
        channels=tuple((matrix(C, "C"), matrix(D, "D")) for C, D in system.channels),
        E=denominators if system.E is None else matrix(system.E, "E"),
        denominators=denominators,
        radii=list(map(add, radii(system.A, "A"), radii(system.B, "B"))) if scope.tolerances else (),
    )


def cleared_matrix(stated: PlantMatrix, factor: Matrix, parameters: Mapping[str, Matrix]) -> Matrix:
    if isinstance(stated, Matrix):
        return times(factor, stated)
    entries = {(i, j): cleared(x, factor, parameters) for i, row in enumerate(stated) for j, x in enumerate(row)}
    return table((len(stated), len(stated[0])), entries)


def measurement_on(box: Box, statement: Statement) -> Measurement | None:
    """None where y = x."""
    H, J, denominator = statement.output
    if H is None and J is None and denominator is None:
        return None
    parameters, g = parameters_on(box), identity(1)
    if denominator is not None:
        g = cleared(denominator, g, parameters)
        require(keeps_its_sign(g), "output_denominator is not shown to keep its sign")
    return Measurement(
        g=g,
        H=cleared_matrix(identity(statement.system.n) if H is None else H, g, parameters),
        J=None if J is None else cleared_matrix(J, g, parameters),
    )


# ---- The feedback


def controller_matrices(controller: Controller) -> list[Matrix]:
    """D, and then any A, B and C. Their entries may name no parameter."""
    return [cleared_matrix(stated, identity(1), {}) for stated in (controller.D, *controller.dynamics)]


def solve_for_output(
    statement: Statement, output: Measurement, D: Matrix, others: Sequence[Matrix], width: int
) -> tuple[Matrix, Matrix]:
    """sigma, and sigma y. Where the input is the command, Dy plus the `others`, the loop is algebraic."""
    g, H, J = output
    sigma, y = g, H.placed(H.shape[0], width)
    if J is not None and (u := known_input(statement, width)) is not None:
        y += J @ u
    elif J is not None:
        adjugate, det = inverse(times(g, identity(D.shape[0])) - D @ J)
        require(keeps_its_sign(det), "the algebraic loop is not shown to have a solution")
        det_times_u = adjugate @ total([D @ y, *(times(g, X) for X in others)])
        sigma, y = g @ det, times(det, y) + J @ det_times_u
    if isinstance(sigma, Identity) or len(sigma.terms) > 1:
        return sigma, y
    return identity(1), y * (1 / leading_term(sigma)[1])


def control_law(statement: Statement, cell: Cell, width: int) -> Wiring:
    """The command, with the disk's disturbance in it, and how z moves. With no controller the command is free."""
    (n, k, _, _), m, order = statement.layout, statement.system.m, cell.order
    if statement.controller is None:
        return Wiring(identity(1), selection(m, width, order))
    D, *dynamics = controller_matrices(statement.controller)
    others = [dynamics[2].placed(m, width, left=n)] if dynamics else []  # what the command has besides Dy
    if statement.disk:
        others.append(selection(m, width, order))
    sigma, y = identity(1), None
    if output := measurement_on(cell.box, statement):
        sigma, y = solve_for_output(statement, output, D, others, width)

    def times_y(X: Matrix) -> Matrix:
        return X.placed(X.shape[0], width) if y is None else X @ y

    command = total([times_y(D), *(times(sigma, X) for X in others)])
    updates: tuple[Matrix, ...] = ()
    if dynamics:
        z = times(sigma, dynamics[0].placed(k, width, left=n)) + times_y(dynamics[1])
        updates = (z.placed(order, width, top=n),)
    if not statement.disk:
        return Wiring(sigma, command, updates)
    d, scalings = times(sigma, others[-1]), diagonal([scalar(x) for x in cell.scalings])
    supply = form(scalings, command - d * Fraction(1, 2)) - form(scalings, d) * (1 / statement.disk**2)
    return Wiring(sigma, command, updates, (supply,))


def known_input(statement: Statement, width: int) -> Matrix | None:
    """The input that acts from now on, unless that is the command which is now being worked out."""
    layout, m = statement.layout, statement.system.m
    if statement.scope.has_dead_time:
        return selection(m, width, width - m)
    return selection(m, width, layout.order - layout.held - m) if layout.queue else None


def wire(statement: Statement, cell: Cell) -> Wiring:
    """The command enters at the front of the queue, the rest move back, and the last block is sent on."""
    (n, k, queue, _), m, scope = statement.layout, statement.system.m, statement.scope
    has_free_command = statement.controller is None or statement.disk is not None
    width = cell.order + m * has_free_command + m * (scope.has_dead_time and not scope.periods)
    law = control_law(statement, cell, width)
    if queue == 0:
        return law
    updates = [*law.updates, law.sent.placed(cell.order, width, top=n + k)]
    if queue > m:
        updates.append(law.entries(queue - m, n + k).placed(cell.order, width, top=n + k + m))
    return law._replace(sent=law.entries(m, n + k + queue - m), updates=tuple(updates))


class Setting(NamedTuple):
    """All that a claim needs on one cell."""

    statement: Statement
    wiring: Wiring  # at a sample, or at all times with no period
    plant: Plant
    cell: Cell


def held_input(setting: Setting, wiring: Wiring) -> Matrix:
    layout = setting.statement.layout
    return wiring.entries(layout.held, layout.order - layout.held)


def received(setting: Setting, wiring: Wiring, is_lost: bool) -> Wiring:
    """The actuator takes what is sent, unless that is lost."""
    layout, loss, sent = setting.statement.layout, setting.statement.scope.loss, wiring.sent
    if loss and is_lost:
        sent = held_input(setting, wiring) if loss.holds else sent * 0
    held = [sent.placed(setting.cell.order, sent.shape[1], top=layout.order - layout.held)] if layout.held else []
    return wiring._replace(sent=sent, updates=(*wiring.updates, *held))


def flow_wiring(setting: Setting) -> Wiring:
    """Between samples only x moves, under the held input."""
    statement, m = setting.statement, setting.statement.system.m
    if not statement.scope.periods:
        return setting.wiring
    width = setting.cell.order + m * statement.scope.has_dead_time
    return Wiring(identity(1), selection(m, width, statement.layout.order - m))


def plant_input(setting: Setting, wiring: Wiring) -> Matrix:
    """What is sent, or else the last free variable, which is what leaves the dead time."""
    m, width = wiring.sent.shape
    return wiring.entries(m, width - m) if setting.statement.scope.has_dead_time else wiring.sent


def signals(setting: Setting) -> Matrix:
    """S, with sigma (x, u) = Sw."""
    wiring, n = flow_wiring(setting), setting.statement.system.n
    m, width = wiring.sent.shape
    x = times(wiring.sigma, identity(n).placed(n + m, width))
    return x + plant_input(setting, wiring).placed(n + m, width, top=n)


class Fate(NamedTuple):
    weight: Matrix
    is_lost: bool
    channel: int  # the state that it leaves the channel in


def fates(setting: Setting, channel: int) -> tuple[Matrix, list[Fate]]:
    """What may become of a command. A fate's chance is its weight over the first value, which is positive."""
    loss, one = setting.statement.scope.loss, identity(1)
    if loss is None:
        return one, [Fate(one, False, 0)]
    p = parameters_on(setting.cell.box)[LOSS]
    if loss.burst is None:
        return one, [Fate(one - p, False, 0), Fate(p, True, 0)]
    whole, lost = (one - p, p * (1 / loss.burst)) if channel == 0 else (one, scalar(1 - 1 / loss.burst))
    return whole, [Fate(whole - lost, False, 0), Fate(lost, True, 1)]


# ---- Flows and jumps


def mass_matrix(setting: Setting) -> Matrix:
    """diag(E, I), for the whole of w and xi."""
    E, n, N = setting.plant.E, setting.statement.system.n, setting.cell.order
    if n == N:
        return E
    if isinstance(E, Identity):
        return identity(N)
    return E.placed(N, N) + identity(N - n).placed(N, N, top=n, left=n)


def flow_of(setting: Setting, wiring: Wiring) -> Flow:
    """How w moves between samples, or in a loop with no period."""
    statement, _, plant, cell = setting
    N, width, u = cell.order, wiring.sent.shape[1], plant_input(setting, wiring)

    def closed(X: Matrix, U: Matrix) -> Matrix:
        return times(wiring.sigma, X).placed(N, width) + (U @ u).placed(N, width)

    return Flow(
        is_discrete=statement.system.is_discrete,
        E=times(wiring.sigma, mass_matrix(setting)).placed(N, width),
        F=total([closed(plant.A, plant.B), *wiring.updates]),
        noise=tuple(closed(C, D) for C, D in plant.channels),
        constraints=wiring.constraints,
    )


def jump_map(setting: Setting, wiring: Wiring) -> Matrix:
    """J: a jump keeps x and xi, and updates the rest of w."""
    n, N, order = setting.statement.system.n, setting.statement.layout.order, setting.cell.order
    width = wiring.sent.shape[1]
    moments = [wiring.entries(order - N, N).placed(order, width, top=N)] if order > N else []
    return total([wiring.entries(n, 0).placed(order, width), *wiring.updates, *moments])


def plain_sample(setting: Setting, before: Matrix, after: Matrix) -> Jump:
    """The one jump of a witness with no modes. Its clock is 0 on the side `before`, and a period on the other."""
    shortest, one = setting.statement.scope.periods[0].low, identity(1)
    clocks = [piece.clock for piece in setting.cell.modes[0] if piece.clock.high >= shortest]
    spans = tuple(clock if clock.high > shortest else Interval(shortest, shortest) for clock in clocks)
    return Jump(Side(one, 0, before, is_at_zero=True), (Side(one, 0, after),), spans, setting.wiring.constraints)


def event_wiring(setting: Setting, event: Event, in_flight: int) -> Wiring:
    """A sample, or an arrival. That keeps z and the queue, and sends on the oldest command that is in flight."""
    if event.is_sample:
        return setting.wiring
    statement, order = setting.statement, setting.cell.order
    (n, k, queue, _), m = statement.layout, statement.system.m
    oldest = selection(m, order, n + k + m * (statement.delay + in_flight - 1))
    return Wiring(identity(1), oldest, (selection(k + queue, order, n).placed(order, order, top=n),))


def event_jump(setting: Setting, event: Event, in_flight: int, channel: int) -> Jump:
    """An event, from one state of the channel."""
    scope, mass, window = setting.statement.scope, mass_matrix(setting), event.window
    wiring, channels = event_wiring(setting, event, in_flight), channel_states(scope.loss)
    if event.is_sample and scope.latency:  # nothing arrives, so the actuator and the channel stay as they are
        wiring = wiring._replace(sent=held_input(setting, wiring))
        whole, outcomes = identity(1), [Fate(identity(1), False, channel)]
    else:
        whole, outcomes = fates(setting, channel)

    def after(fate: Fate) -> Side:
        J = jump_map(setting, received(setting, wiring, fate.is_lost))
        return Side(fate.weight, event.target * channels + fate.channel, mass @ J, is_at_zero=event.is_sample)

    source = event.source * channels + channel
    clocks = [piece.clock for piece in setting.cell.modes[source]]
    inside = tuple(clock for clock in clocks if window.low < clock.high and clock.low < window.high)
    return Jump(
        before=Side(whole, source, times(wiring.sigma, mass).placed(mass.shape[0], wiring.sent.shape[1])),
        after=tuple(map(after, outcomes)),
        spans=inside if window.low < window.high else (window,),
        constraints=tuple(times(whole, constraint) for constraint in wiring.constraints),
        is_strict=bool(wiring.constraints),
    )


def lossy_step(setting: Setting, channel: int) -> Jump:
    """A step in discrete time, from one state of the channel."""
    whole, outcomes = fates(setting, channel)
    flows = [(fate, flow_of(setting, received(setting, setting.wiring, fate.is_lost))) for fate in outcomes]
    after = tuple(Side(fate.weight, fate.channel, X) for fate, flow in flows for X in (flow.F, *flow.noise))
    constraints = tuple(times(whole, constraint) for constraint in setting.wiring.constraints)
    return Jump(Side(whole, channel, flows[0][1].E), after, (INSTANT,), constraints)


def closed_loop(setting: Setting) -> Loop:
    """The loop for V = (Ew)'P(Ew). Its clock is the time until the next sample, or with modes since the last."""
    statement, wiring, plant, cell = setting
    n, timing, channels = statement.system.n, statement.schedule, range(channel_states(statement.scope.loss))
    flow, memory = flow_of(setting, flow_wiring(setting)), None
    if cell.dead_time:
        flow, memory = with_dead_time(setting, flow, cell.dead_time)
    if plant.radii:
        flow = with_deviation(flow, identity(n).placed(cell.order, n), plant.radii, signals(setting), cell.multipliers)
    if timing and flow.is_discrete:
        return Loop(flow, 0, (), steps=tuple(lossy_step(setting, channel) for channel in channels))
    if timing:
        events = [(event, timing.stages[event.source].in_flight) for event in timing.events]
        jumps = tuple(event_jump(setting, *event, channel) for event in events for channel in channels)
        return Loop(flow, 1, jumps, memory=memory)
    if not statement.scope.periods:
        return Loop(flow, 0, (), memory=memory)
    mass, J = mass_matrix(setting), jump_map(setting, received(setting, wiring, is_lost=False))
    sample = plain_sample(setting, times(wiring.sigma, mass).placed(*J.shape), mass @ J)
    return Loop(flow, -1, (sample,), memory=memory)


def transposed_loop(setting: Setting) -> Loop:
    """The loop for a P that bounds the covariance of w. Its clock is the time since the last sample.

    Transposing also turns time round, so that clock runs backward here.
    """
    statement, wiring, plant, cell = setting
    n, N = statement.system.n, statement.layout.order
    forward = flow_of(setting, flow_wiring(setting))
    flow = Flow(forward.is_discrete, forward.E.T, forward.F.T, tuple(G.T for G in forward.noise))
    if plant.radii:
        radii = list(zip(*plant.radii, strict=True))
        flow = with_deviation(flow, signals(setting).T, radii, identity(n).placed(n, N), cell.multipliers)
    if not statement.scope.periods:
        return Loop(flow, 0, ())
    J = jump_map(setting, received(setting, wiring, is_lost=False))
    return Loop(flow, -1, (plain_sample(setting, times(wiring.sigma, identity(N)), J.T),))


def with_free_input(flow: Flow, entry: Matrix, constraint: Matrix) -> Flow:
    """Add `entry` d to Fw, for new free variables d. The constraint is a form in the old variables and then d."""
    N, old = flow.F.shape
    width = old + entry.shape[1]
    return Flow(
        is_discrete=flow.is_discrete,
        E=flow.E.placed(N, width),
        F=flow.F.placed(N, width) + entry.placed(N, width, left=old),
        noise=tuple(G.placed(N, width) for G in flow.noise),
        constraints=(*(earlier.placed(width, width) for earlier in flow.constraints), constraint),
    )


def with_deviation(
    flow: Flow, entry: Matrix, radii: Sequence[Sequence[Matrix]], z: Matrix, multipliers: Sequence[Sequence[Fraction]]
) -> Flow:
    """Add `entry` d to Fw, where d = Xzw for any X with |X_ij| <= |r_ij|.

    By the Cauchy-Schwarz inequality, mu_i d_i^2 <= sum_j l_ij r_ij^2 (zw)_j^2 wherever mu_i sum_j 1 / l_ij <= 1.
    """
    mu = [row[0] for row in multipliers]
    l = [row[1:] for row in multipliers]
    rows, columns = range(len(radii)), range(len(radii[0]))
    for i in rows:
        used = [l[i][j] for j in columns if not is_zero(radii[i][j])]
        require(all(x > 0 for x in used) and mu[i] * sum(1 / x for x in used) <= 1, "the multipliers are too small")
    weights = [total([radii[i][j] @ radii[i][j] * l[i][j] for i in rows]) for j in columns]
    old = flow.F.shape[1]
    width = old + len(rows)
    in_w = form(diagonal(weights), z).placed(width, width)
    in_d = diagonal([scalar(-x) for x in mu]).placed(width, width, top=old, left=old)
    return with_free_input(flow, entry, in_w + in_d)


# ---- Dead time


def with_dead_time(setting: Setting, flow: Flow, dead_time: DeadTime) -> tuple[Flow, Memory]:
    """h dxi/dt = 1 c - Gamma xi - (-1)^k d, and a bound on how fast the integral in V changes.

    A refutation subtracts that integral from V.
    """
    statement, cell, wiring = setting.statement, setting.cell, flow_wiring(setting)
    (M, S, R), N, m = dead_time, statement.layout.order, statement.system.m
    c, d, xi = wiring.sent, plant_input(setting, wiring), wiring.entries(m * M, N)
    odd = {(j, k): 2 * (2 * k + 1) for j in range(M) for k in range(j) if (j + k) % 2}
    Gamma = in_blocks({(0, 0): 0, **odd}, (M, M), identity(m))
    entering = in_blocks({(k, 0): 1 for k in range(M)}, (M, 1), c)
    leaving = in_blocks({(k, 0): (-1) ** k for k in range(M)}, (M, 1), d)
    motion = (entering - Gamma @ xi - leaving).placed(*flow.F.shape, top=N)
    bound = form(S + R, c) - form(S, d) - form(bessel(discounted(setting, dead_time), M), xi)
    constraints = (*flow.constraints, bound if statement.claim == "stable" else -bound)
    h, longest_time = parameters_on(cell.box)[DEAD_TIME], scalar(cell.box[DEAD_TIME].high)
    state = identity(N).placed(cell.order, cell.order)
    return flow._replace(constraints=constraints), Memory(h, longest_time, state, motion)


def discounted(setting: Setting, dead_time: DeadTime) -> Matrix:
    """R - r h (S + R)."""
    (_, S, R), rate = dead_time, setting.statement.rate
    return R - times(parameters_on(setting.cell.box)[DEAD_TIME] * rate, S + R) if rate else R


def bessel(X: Matrix, order: int) -> Matrix:
    """diag((2k + 1) X). For X >= 0, this form in xi is at most the mean of c'Xc over the dead time."""
    return in_blocks({(k, k): 2 * k + 1 for k in range(order)}, (order, order), X)


def polynomial_history(dead_time: DeadTime) -> Matrix:
    """The mean of c'(S + (1 + theta/h) R)c as a form in xi, where c = sum_k (2k + 1) xi_k l_k."""
    M, S, R = dead_time
    neighbours = {(k - 1, k): Fraction(k, 2) for k in range(1, M)}
    above = in_blocks({(0, 0): 0, **neighbours}, (M, M), R)
    return total([bessel(S + R * Fraction(1, 2), M), above, above.T])


def scaled_for(h: Matrix, memory: Memory, P: Matrix) -> Matrix:
    """[P0, h P1; h P1', h P2]."""
    P0 = form(P, memory.state)
    return P0 + times(h, P - P0)


# ---- How V changes


def at_longest(loop: Loop, P: Matrix) -> Matrix:
    """The matrix of V, for the longest dead time of the cell if there is one."""
    return scaled_for(loop.memory.longest, loop.memory, P) if loop.memory else P


def start_of(loop: Loop, cell: Cell, mode: int = 0) -> Matrix:
    """P(0)."""
    P = cell.modes[mode][0].P
    return at_longest(loop, at_clock(P, 0) if loop.clock else P)


def drift(loop: Loop, piece: Piece, rate: Fraction | int = 0) -> Matrix:
    """L(P) + rate E'PE on one piece, with the constraints on the free variables added.

    continuous   L(P) = F'PE + E'PF + sum_i G_i'PG_i + E'(dP/dt)E
    discrete     L(P) = F'PF - E'PE + sum_i G_i'PG_i
    """
    flow, memory = loop.flow, loop.memory
    P = scaled_for(memory.h, memory, piece.P) if memory else piece.P
    PE = P @ flow.E
    EPE = cache(lambda: flow.E.T @ PE)  # a costly product, which not every loop needs
    if flow.is_discrete:
        parts = [form(P, flow.F), -EPE()]
    else:
        half = flow.F.T @ PE
        if memory:  # the h in P's columns for xi cancels the one in h dxi/dt
            half += memory.motion.placed(*flow.F.shape).T @ (piece.P @ flow.E)
        parts = [half, half.T]
    if loop.clock:
        parts.append(clock_derivative(EPE()) * (loop.clock / (piece.clock.high - piece.clock.low)))
    if rate:
        parts.append(EPE() * rate)
    result = total([*parts, *flow.constraints])
    for G in flow.noise:  # one at a time, since a large plant's terms take much memory
        result += form(P, G)
    return result


def drifts(loop: Loop, cell: Cell, rate: Fraction) -> Iterator[Matrix]:
    """L(P) + rate E'PE, wherever time passes."""
    for step in loop.steps:
        before = step.before._replace(weight=step.before.weight * (1 - rate))
        yield from changes(loop, cell, step._replace(before=before))
    for pieces in cell.modes:
        yield from (drift(loop, piece, rate) for piece in pieces if piece.clock.low < piece.clock.high)


def changes(loop: Loop, cell: Cell, jump: Jump) -> Iterator[Matrix]:
    """Delta, the mean change of V, on each span of the clock in which the jump can come."""
    sides = [*jump.after, jump.before._replace(weight=-jump.before.weight)]

    def value(side: Side, span: Interval) -> Matrix:
        return times(side.weight, form(at_longest(loop, part_of(cell.modes[side.mode], span)), side.X))

    fixed = [value(side, INSTANT) for side in sides if side.is_at_zero]
    for span in jump.spans:
        yield total([*(value(side, span) for side in sides if not side.is_at_zero), *fixed, *jump.constraints])


def changes_at_jumps(loop: Loop, cell: Cell) -> Iterator[Matrix]:
    for jump in loop.jumps:
        yield from changes(loop, cell, jump)


def part_of(pieces: Sequence[Piece], span: Interval) -> Matrix:
    """P on one of its pieces, or at an end of one."""
    clock, P = pieces[bisect_left(pieces, span.high, hi=len(pieces) - 1, key=lambda piece: piece.clock.high)]
    if span == clock:
        return P
    is_an_end = span.low == span.high and span.low in (clock.low, clock.high)
    require(is_an_end, "two modes do not have the same pieces where a jump joins them")
    return at_clock(P, 0 if span.low == clock.low else 1)


# ---- The characteristic polynomial
#
# Its variables are s, in the place of the clock, and the parameters themselves, in which it has few terms.


def pencil(statement: Statement) -> Matrix:
    """sE - F on the whole box, for the variables (w, y, command). The last two have equations with no s."""
    (n, k, queue, _), N, m = statement.layout, statement.layout.order, statement.system.m
    box, one = statement.scope.box, identity(1)
    plant = plant_on(box, statement.system, statement.scope)
    require(all(is_zero(C) and is_zero(D) for C, D in plant.channels), "a Hurwitz witness is not defined with noise")
    g, H, J = measurement_on(box, statement) or Measurement(one, identity(n), None)
    D, *dynamics = controller_matrices(statement.controller)  # type: ignore[arg-type]
    y, command = N, N + H.shape[0]
    u = N - m if queue else command
    E = [(plant.E, 0, 0), *([(identity(N - n), n, n)] if n < N else [])]
    F = [(plant.A, 0, 0), (plant.B, 0, u), (H, y, 0), (times(-g, identity(H.shape[0])), y, y)]
    F += [(D, command, y), (-identity(m), command, command)]
    if J is not None:
        F.append((J, y, u))
    if dynamics:
        F += zip(dynamics, (n, n, command), (n, y, n), strict=True)
    if queue:
        F.append((identity(m), n + k, command))
    if queue > m:
        F.append((identity(queue - m), n + k + m, n + k))

    def assembled(blocks: list[tuple[Matrix, int, int]]) -> Matrix:
        return total([X.placed(command + m, command + m, top, left) for X, top, left in blocks])

    return times_monomial(assembled(E), (1, *CONSTANT[1:])) - assembled(F)


def characteristic_polynomial(statement: Statement) -> Polynomial:
    """det(sE - F), over a factor that is nowhere zero."""
    box, rows = statement.scope.box, []
    for row in polynomial_entries(pencil(statement)):
        entries = list(row.values())
        for axis, name in enumerate(varying(box), start=1):
            if degree := degree_in(axis, entries):  # t = (p - low) / (high - low)
                above, below = (-box[name].low, Fraction(1)), (box[name].high - box[name].low, Fraction(0))
                entries = [substituted(x, axis, degree, above, below) for x in entries]
        rows.append(dict(zip(row, without_content(entries), strict=True)))
    return reduced(determinant(rows), box)


def reduced(x: Polynomial, box: Box) -> Polynomial:
    """Divide out the content, and the powers of each parameter that is nowhere zero."""
    common = list(CONSTANT)
    for axis, name in enumerate(varying(box), start=1):
        if box[name].low * box[name].high > 0:
            common[axis] = min((powers[axis] for powers in x), default=0)
    return without_content([{tuple(map(sub, powers, common)): c for powers, c in x.items()}])[0]


def by_power_of_s(x: Polynomial, degree: int) -> list[Polynomial]:
    """a_0 to a_N."""
    coefficients: list[dict[Powers, int]] = [{} for _ in range(degree + 1)]
    for (power, *others), c in x.items():
        coefficients[degree - power][0, *others] = c
    return list(coefficients)


def at_lowest_corner(x: Polynomial, box: Box) -> Polynomial:
    for axis, name in enumerate(varying(box), start=1):
        x = substituted(x, axis, degree_in(axis, [x]), (box[name].low, Fraction(0)), (Fraction(1), Fraction(0)))
    return x


def bernstein_on(x: Polynomial, cell: Box, box: Box) -> Polynomial:
    """Positive multiples of the Bernstein coefficients on a cell of the box, at x's true degrees, less any zeros.

    With v = t / (1 - t), a parameter is (low + high v) / (1 + v), and they are the coefficients in v.
    """
    for axis, name in enumerate(varying(box), start=1):
        if degree := degree_in(axis, [x]):
            x = substituted(x, axis, degree, cell[name], (Fraction(1), Fraction(1)))
    return x


def keeps_sign_on(x: Polynomial, cell: Box, box: Box) -> bool:
    coefficients = bernstein_on(x, cell, box).values()
    count = math.prod(degree_in(axis, [x]) + 1 for axis in range(1, 1 + len(varying(box))))
    return len(coefficients) == count and (min(coefficients) > 0 or max(coefficients) < 0)


# ======================================================================================================================
# Part 4. The claims
# ======================================================================================================================


class Inequality(NamedTuple):
    """A symmetric matrix that must be positive definite, or semidefinite, on the whole cell."""

    matrix: Matrix
    is_strict: bool
    failure: str


Inequalities = Iterator[Inequality]


def positive(M: Matrix, name: str) -> Inequality:
    return Inequality(M, True, f"{name} is not positive definite")


def negative(M: Matrix, name: str) -> Inequality:
    return Inequality(-M, True, f"{name} is not negative definite")


def semidefinite(M: Matrix, name: str) -> Inequality:
    return Inequality(M, False, f"{name} is not positive semidefinite")


def at_most(low: Matrix, high: Matrix, failure: str) -> Inequality:
    return Inequality(high - low, False, failure)


def stable(setting: Setting) -> Inequalities:
    """P(0) > 0,  L(P) + r E'PE < 0,  Delta < 0 (or <= 0, with modes);  with dead time, S, R and R - rh(S + R) >= 0."""
    loop, cell = closed_loop(setting), setting.cell
    history = []
    if cell.dead_time:
        yield from weights_of_history(cell.dead_time)
        yield semidefinite(discounted(setting, cell.dead_time), "R - rate h (S + R)")
        history.append(over_history(setting, bessel(cell.dead_time.S, cell.dead_time.order)))
    for mode in modes_from_zero(cell):
        yield positive(total([start_of(loop, cell, mode), *history]), "P")
    for L in drifts(loop, cell, setting.statement.rate):
        yield negative(L, "L(P) + rate P")
    for jump in loop.jumps:
        for change in changes(loop, cell, jump):
            if jump.is_strict:
                yield negative(change, "the change of V at a sample")
            else:
                yield semidefinite(-change, "the fall of V at a sample or an arrival")


def unstable(setting: Setting) -> Inequalities:
    """E is invertible,  v'P(0)v > 0,  L(P) - r E'PE >= 0,  Delta >= 0;  with dead time, S and R >= 0.

    With the command as a free variable, these are the conditions of `unstabilizable`.
    """
    loop, cell, statement = closed_loop(setting), setting.cell, setting.statement
    name = "L(P) - rate P" if statement.controller else "N(P) - rate E'PE"
    yield invertible(setting.plant.E)
    start = start_of(loop, cell, start_mode(statement))
    if cell.dead_time:
        yield from weights_of_history(cell.dead_time)
        start -= over_history(setting, polynomial_history(cell.dead_time))
    yield Inequality(form(start, statement.direction), True, "v'Pv is not positive")
    for L in drifts(loop, cell, -statement.rate):
        yield semidefinite(L, name)
    for change in changes_at_jumps(loop, cell):
        yield semidefinite(change, "the change of V at a sample")


def undetectable(witness: Any, statement: Statement, unseen: Unseen) -> Inequalities:
    """E is invertible,  V'V > 0,  HV = 0,  AV = EVM,  C_i V = EVN_i;  for (M, N_i),  v'Pv > 0 and L(P) - rP >= 0."""
    (V, M, noise), box, k = unseen, statement.scope.box, unseen.V.shape[1]
    require_fields(witness, "the witness", {"P"})
    P = read_without_clock(witness["P"], "P", k, 1)
    plant, output = plant_on(box, statement.system, statement.scope), measurement_on(box, statement)
    require(output and is_zero(output.H @ V), "H sees the unseen states")
    for X, own in [(plant.A, M), *((C, N) for (C, _), N in zip(plant.channels, noise, strict=False))]:
        require(is_zero(X @ V - plant.E @ V @ own), "the unseen states do not move as stated")
    loop = Loop(Flow(statement.system.is_discrete, identity(k), M, noise), 0, ())
    yield invertible(plant.E)
    yield positive(V.T @ V, "V'V")
    yield Inequality(form(P, statement.direction), True, "v'Pv is not positive")
    yield semidefinite(drift(loop, Piece(INSTANT, P), -statement.rate), "L(P) - rate P")


def modes_from_zero(cell: Cell) -> list[int]:
    return [mode for mode, pieces in enumerate(cell.modes) if pieces[0].clock.low == 0]


def start_mode(statement: Statement) -> int:
    """Just after the first sample of the cycle, with the most commands in flight, and the last one delivered."""
    if statement.schedule is None:
        return 0
    stages = enumerate(statement.schedule.stages)
    start = max(i for i, stage in stages if stage.place == 0 and stage.clock.low == 0)
    return start * channel_states(statement.scope.loss)


def weights_of_history(dead_time: DeadTime) -> Inequalities:
    yield semidefinite(dead_time.S, "S")
    yield semidefinite(dead_time.R, "R")


def over_history(setting: Setting, mean: Matrix) -> Matrix:
    """A mean over the cell's longest dead time, given as a form in xi, as an integral and a form in (w, xi)."""
    N, order = setting.statement.layout.order, setting.cell.order
    return (mean * setting.cell.box[DEAD_TIME].high).placed(order, order, top=N, left=N)


def hurwitz_polynomials(statement: Statement, radius: Fraction = Fraction(1)) -> list[Polynomial]:
    """a_0, a_N and the Hurwitz determinant of order N - 1, once the box's lowest corner is shown to be stable.

    A pole cannot leave the left half plane unless one of them is zero.
    """
    scope, N, rate, one = statement.scope, statement.layout.order, statement.rate, Fraction(1)
    has_more = scope.periods or scope.has_dead_time or scope.loss or scope.tolerances or statement.disk
    require(statement.claim == "stable", "a Hurwitz witness proves only stable")
    require(not has_more, "a Hurwitz witness is not defined with a period, latency, loss, tolerances or a disk")
    x = characteristic_polynomial(statement)
    if statement.system.is_discrete:
        require(radius > 0 and radius**2 <= 1 - rate, "radius must be positive, and its square at most 1 - rate")
        x = substituted(x, 0, N, (radius, radius), (one, -one))
    elif rate:
        x = substituted(x, 0, N, (-rate / 2, one), (one, Fraction(0)))
    require(
        is_hurwitz(by_power_of_s(at_lowest_corner(x, scope.box), N)), "the plant at the lowest corner is not stable"
    )
    coefficients = by_power_of_s(x, N)
    last = list(hurwitz_determinants(coefficients))[-1:]  # there is none for N = 1
    return [reduced(y, scope.box) for y in (coefficients[0], coefficients[-1], *last)]


def is_hurwitz(constants: Sequence[Polynomial]) -> bool:
    """The test of Routh and Hurwitz: with a_0 > 0, a_N and the determinants of the orders 1 to N - 1 are positive."""
    sign = -1 if constants[0].get(CONSTANT, 0) < 0 else 1
    a = without_content([{powers: sign * c for powers, c in x.items()} for x in constants])
    return all(x.get(CONSTANT, 0) > 0 for x in (a[0], a[-1], *hurwitz_determinants(a)))


def verify_hurwitz(witness: dict[str, Any], statement: Statement) -> None:
    polynomials, box = hurwitz_polynomials(statement, read_radius(witness, statement)), statement.scope.box
    names = ("the first coefficient", "the last coefficient", "the last Hurwitz determinant")
    for leaf, cell in leaves(witness["hurwitz"], box):
        require_fields(leaf, "a cell", set())
        for x, name in zip(polynomials, names, strict=False):
            require(keeps_sign_on(x, cell, box), f"{name} is not shown to keep its sign")


def cost_upper(setting: Setting) -> Inequalities:
    """P(0) > 0,  L(P) < 0,  L(P) + S'MS < 0,  Delta < 0,  trace(P_x Sigma0) <= bound."""
    loop, cell, bound = closed_loop(setting), setting.cell, scalar(setting.statement.bounds[0])
    cost = stage_cost(setting)
    yield positive(start_of(loop, cell), "P")
    for piece in cell.modes[0]:
        L = drift(loop, piece)
        yield negative(L, "L(P) + rate P")
        yield negative(L + cost.placed(*L.shape), "L(P) with the cost or the noise")
    for change in changes_at_jumps(loop, cell):
        yield negative(change, "the change of V at a sample")
    yield at_most(initial_value(setting, loop), bound, "trace(P Sigma0) does not meet the bound")


def optimum_lower(setting: Setting) -> Inequalities:
    """E is invertible,  L(P) + S'MS >= 0,  Delta >= 0,  trace(P_x Sigma0) >= bound."""
    loop, cell, bound = closed_loop(setting), setting.cell, scalar(setting.statement.bounds[0])
    cost = stage_cost(setting)
    yield invertible(setting.plant.E)
    for piece in cell.modes[0]:
        yield semidefinite(drift(loop, piece) + cost, "L(P) with the cost or the noise")
    for change in changes_at_jumps(loop, cell):
        yield semidefinite(change, "the change of V at a sample")
    yield at_most(bound, initial_value(setting, loop), "trace(P Sigma0) does not meet the bound")


def rms(setting: Setting) -> Inequalities:
    """For the transposed loop:  P(0) > 0,  L(P) < 0,  L(P) + W < 0,  diag(SPS') <= bound^2,  Delta < 0."""
    loop, cell, statement = transposed_loop(setting), setting.cell, setting.statement
    S, sigma = signals(setting), flow_wiring(setting).sigma
    W = form(statement.W, times(sigma, setting.plant.denominators))
    squares = times(sigma @ sigma, diagonal([scalar(bound**2) for bound in statement.bounds]))
    yield positive(start_of(loop, cell), "P")
    for piece in cell.modes[0]:
        L = drift(loop, piece)
        yield negative(L, "L(P) + rate P")
        yield negative(L + W.placed(*L.shape), "L(P) with the cost or the noise")
        yield at_most(diagonal_part(form(piece.P, S.T)), squares, "an rms is above its bound")
    for change in changes_at_jumps(loop, cell):
        yield negative(change, "the change of V at a sample")


def covariances(statement: Statement) -> Inequalities:
    """Sigma0 >= 0, and W >= 0 but for round-off. They do not depend on the cell."""
    if statement.weights is not None:
        yield semidefinite(statement.weights.Sigma0, "Sigma0")
    if statement.W is not None:
        yield semidefinite(statement.W + round_off(statement.W), "W")


def round_off(W: Matrix) -> Matrix:
    """2^-32 diag(W) + 2^-48 n max_i(W_ii) I. A singular covariance, such as bb', is seldom semidefinite in doubles."""
    n, rows = W.shape[0], rows_of(W.terms[CONSTANT])
    variances = [Fraction(rows[i][i], W.denominator) for i in range(n)]
    floor = n * max(variances) / 2**48
    return diagonal([scalar(variance / 2**32 + floor) for variance in variances])


def invertible(E: Matrix) -> Inequality:
    """A claim about every plant needs no such test, since its strict inequalities show it."""
    return Inequality(E.T @ E, True, "E is not invertible")


def stage_cost(setting: Setting) -> Matrix:
    """S'MS."""
    return form(setting.statement.weights.M, signals(setting))


def initial_value(setting: Setting, loop: Loop) -> Matrix:
    """trace(P_x Sigma0): the mean of V where E xx' = Sigma0, and the rest of w is zero."""
    value = form(start_of(loop, setting.cell), mass_matrix(setting))
    return inner_product(value, setting.statement.weights.Sigma0.placed(*value.shape))


def diagonal_part(M: Matrix) -> Matrix:
    return entrywise(M, identity(M.shape[0]))


class Claim(NamedTuple):
    inequalities: Callable[[Setting], Inequalities]
    meaning: str


CLAIMS = {
    "stable": Claim(stable, "the feedback makes every stated plant mean-square stable"),
    "unstable": Claim(unstable, "the feedback leaves a stated plant unstable"),
    "unstabilizable": Claim(unstable, "no feedback makes one of the stated plants stable"),
    "cost-upper": Claim(cost_upper, "on every stated plant, the feedback costs at most the bound"),
    "optimum-lower": Claim(optimum_lower, "on a stated plant, no stabilizing feedback costs less"),
    "rms": Claim(rms, "on every stated plant, each signal's steady rms is at most its bound"),
}
UNSEEN = "no linear feedback from the output y makes one of the stated plants stable"
MEANINGS = {  # in version 1, which is the case of one plant, a gain and no clock
    "stable": "the gain (u = Kx) makes the system mean-square stable",
    "unstable": "the gain (u = Kx) does not make the system mean-square stable",
    "unstabilizable": "no gain makes the system mean-square stable",
}


def inequalities(witness: Any, statement: Statement) -> Inequalities:
    """All that must hold for a witness of matrices to prove its claim."""
    if statement.unseen:
        yield from undetectable(witness, statement, statement.unseen)
        return
    yield from covariances(statement)
    for leaf, box in leaves(witness, statement.scope.box):
        cell = read_leaf(leaf, box, statement)
        plant = plant_on(box, statement.system, statement.scope)
        yield from CLAIMS[statement.claim].inequalities(Setting(statement, wire(statement, cell), plant, cell))


def verify(certificate: dict[str, Any], factorize: Factorizer | None) -> None:
    """Raise `Refusal` unless the certificate is valid."""
    require_outline(certificate)
    budget.set(allowance(certificate))
    version, statement = certificate["version"], read_statement(certificate)
    witness = {"P": [[[0], certificate["P"]]]} if version == 1 else certificate["witness"]
    if version > 2 and isinstance(witness, dict) and "hurwitz" in witness:
        verify_hurwitz(witness, statement)
        return
    for matrix, is_strict, failure in inequalities(witness, statement):
        require(is_positive_on_box(matrix, is_strict, factorize), failure)


# ======================================================================================================================
# The call and the command
# ======================================================================================================================


class Outcome(NamedTuple):
    valid: bool
    reason: str
    claim: str | None = None  # what was proved; None unless valid
    readable: bool = True  # whether this is a certificate of a known version at all

    def __bool__(self) -> bool:
        return self.valid


def check(certificate: Any, factorize: Factorizer | None = None) -> Outcome:
    """Decide a parsed certificate. `factorize` may guess Cholesky factors faster, and is not trusted."""
    if not isinstance(certificate, dict) or certificate.get("format") != FORMAT:
        return Outcome(False, f'this is not a certificate: its format is not "{FORMAT}"', readable=False)
    version = certificate.get("version")
    if type(version) is not int or version not in VERSIONS:
        return Outcome(False, "unknown version: this checker reads versions 1 to 3", readable=False)
    try:
        copy_context().run(verify, certificate, factorize)  # so that each check has a budget of its own
    except RecursionError:
        return Outcome(False, "it is nested past the limit of this checker", readable=False)
    except Refusal as refusal:
        return Outcome(False, str(refusal), readable=not isinstance(refusal, PastBudget))
    claim = certificate["claim"]
    meaning = MEANINGS[claim] if version == 1 else UNSEEN if "unseen" in certificate else CLAIMS[claim].meaning
    return Outcome(True, meaning, claim)


def main(arguments: list[str]) -> int:
    try:
        require(len(arguments) == 1, "usage: python checker.py certificate.json")
        with open(arguments[0], "rb") as file:
            certificate = parse(file.read())
    except (OSError, ValueError, RecursionError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    outcome = check(certificate)
    if outcome.valid:
        print(f"valid ({outcome.claim}): {outcome.reason}")
        return 0
    print(f"invalid: {outcome.reason}")
    return 1 if outcome.readable else 2


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except Exception as fault:  # Python would exit with 1, which means "invalid"
        print(f"the checker failed: {fault!r}", file=sys.stderr)
        sys.exit(4)

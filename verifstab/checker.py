"""Check a verifstab certificate in exact arithmetic:  python checker.py certificate.json

This file is all that a verdict rests on. It needs only the standard library, and shares no code with what finds
certificates. certificates/README.md specifies the format, and proves that its conditions suffice.

There are four parts, and each uses only those before it:

    1. Exact matrices of polynomials, and what it is for one to be positive on a box.
    2. The statement and its witness, read from JSON into records.
    3. The closed loop: how it flows, how it jumps at a sample, and which inputs are free.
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
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextvars import ContextVar, copy_context
from fractions import Fraction
from functools import cache, reduce, wraps
from itertools import pairwise
from operator import add, mul, sub
from typing import Any, Final, NamedTuple, TypeVar

FORMAT = "verifstab-certificate"
VERSION = 1  # every release reads this one
VERSIONS = (1, 2)

MAX_DIGITS = 4000  # of a numerator, of a denominator, and of the common denominator of a matrix
TOO_LONG = 10**MAX_DIGITS
MAX_ORDER = 8000  # states plus inputs, with those of the controller and the delay
MAX_RANGES = 8  # parameters that vary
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
# Each costly step of part 1 is paid for before it runs, in about nanoseconds of plain Python. A price depends on sizes
# and on lengths of integers alone, so no machine or library changes an answer.
# ======================================================================================================================

BASE_WORK = {1: 4e9, 2: 1.2e10}  # by version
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
    """What each step costs. A name here is that of the step in part 1, and so are the arguments."""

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
CLAIMS_OF_VERSION = {1: ("stable", "unstable", "unstabilizable"), 2: tuple(OWN_FIELDS)}
OPTIONAL_FIELDS = ("parameters", "tolerances", "period", "delay", "denominators")  # from version 2 on

RATIONAL = re.compile(rf"(-?[0-9]{{1,{MAX_DIGITS}}})(?:/([0-9]{{1,{MAX_DIGITS}}}))?")
NUMERAL = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
NAME = r"[A-Za-z_][A-Za-z0-9_]*(?:\.[A-Za-z_][A-Za-z0-9_]*)*"


class Interval(NamedTuple):
    low: Fraction
    high: Fraction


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


class Scope(NamedTuple):
    """The plants and periods that a claim is about. For a claim about one plant, each interval is a point."""

    box: Box
    period: Interval | None
    tolerances: Mapping[str, Fraction]  # by which the entries of A and B may move
    deviations: Mapping[str, Sequence[Sequence[Fraction]]]  # by which those of the one plant have moved


class Controller(NamedTuple):
    """z[+] = Az + By (or dz/dt) and u = Cz + Dy, with y = Hx. A gain is a D alone, with H = I."""

    H: Matrix | None  # None is the identity
    D: Matrix
    dynamics: tuple[Matrix, Matrix, Matrix] | None  # A, B and C


class Layout(NamedTuple):
    """The lengths of the blocks of the loop's state w, in their order."""

    plant: int
    controller: int
    buffer: int  # the delayed commands, newest first, and then with a period the input that is held

    @property
    def order(self) -> int:
        return self.plant + self.controller + self.buffer


class Weights(NamedTuple):
    M: Matrix  # [Q N; N' R]
    Sigma0: Matrix


class Statement(NamedTuple):
    """All that a certificate claims. Which fields it has depends on the claim."""

    claim: str
    system: System
    scope: Scope
    controller: Controller | None  # None where the claim is about every feedback
    layout: Layout
    rate: Fraction
    direction: Any  # a Matrix with one column, or None
    weights: Any  # Weights, or None
    W: Any  # a Matrix, or None
    bounds: tuple[Fraction, ...]  # one for a cost; for rms, one for each state and input


class Piece(NamedTuple):
    """P while the clock is within an interval, across which the clock's variable runs from 0 to 1."""

    clock: Interval
    P: Matrix


class Cell(NamedTuple):
    """A part of the box, with its witness. With no period it has one piece."""

    box: Box
    pieces: tuple[Piece, ...]
    multipliers: Sequence[Sequence[Fraction]]  # empty without tolerances


def varying(box: Box) -> list[str]:
    """The parameters that are variables of the polynomials, in the order of their powers."""
    return sorted(name for name, (low, high) in box.items() if low < high)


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
    if version == 1:
        require_fields(certificate, "the certificate", (fields - {"plant"}) | {"P"}, ("meta",))
    else:
        require_fields(certificate, "the certificate", fields | {"witness"}, ("meta", *OPTIONAL_FIELDS))


def read_statement(certificate: dict[str, Any]) -> Statement:
    n, m = read_sizes(certificate)
    scope = read_scope(certificate, n, m)
    layout = read_layout(certificate, scope, n, m)
    rate = number(certificate.get("rate", 0), "rate")
    require(rate >= 0, "rate must not be negative")
    return Statement(
        claim=certificate["claim"],
        system=read_system(certificate, scope, n, m),
        scope=scope,
        controller=read_controller(certificate, layout, m),
        layout=layout,
        rate=rate,
        direction=read_direction(certificate["direction"], layout.order) if "direction" in certificate else None,
        weights=read_weights(certificate["weights"], n, m) if "weights" in certificate else None,
        W=read_symmetric(certificate["W"], "W", n) if "W" in certificate else None,
        bounds=read_bounds(certificate, n + m),
    )


def read_sizes(certificate: dict[str, Any]) -> tuple[int, int]:
    """The numbers of states and of inputs, from a system whose outline is checked here."""
    system = certificate["system"]
    optional = () if certificate["version"] == 1 else ("E", "H") if "controller" in certificate else ("E",)
    require_fields(system, "system", {"time", "A", "B", "C", "D"}, optional)
    require(system["time"] in ("continuous", "discrete"), "time must be continuous or discrete")
    B, C, D = system["B"], system["C"], system["D"]
    require(isinstance(B, list) and B and isinstance(B[0], list) and B[0], "B must have a row and a column")
    require(type(C) is list and type(D) is list and len(C) == len(D), "C and D must be lists of equal length")
    return len(B), len(B[0])


def read_scope(certificate: dict[str, Any], n: int, m: int) -> Scope:
    box = {name: read_interval(ends) for name, ends in mapping(certificate, "parameters").items()}
    tolerances = {role: number(x, "a tolerance") for role, x in mapping(certificate, "tolerances").items()}
    require(all(role in ("A", "B") and x >= 0 for role, x in tolerances.items()), "tolerances are malformed")
    period = read_interval(certificate["period"]) if "period" in certificate else None
    if period is not None:
        is_continuous = certificate["system"]["time"] == "continuous"
        require(is_continuous and period.low > 0, "period needs continuous time, and > 0")
    stated = Scope(box, period, tolerances, deviations={})
    scope = read_plant(certificate["plant"], stated, n, m) if "plant" in certificate else stated
    require(len(varying(scope.box)) <= MAX_RANGES, f"more than {MAX_RANGES} parameters vary")
    return scope


def read_plant(plant: Any, stated: Scope, n: int, m: int) -> Scope:
    """The one plant and period that a claim is about, which must be among those stated."""

    def within(value: Any, interval: Interval) -> Fraction:
        x = number(value, "the plant")
        require(interval.low <= x <= interval.high, "the plant is not among those stated")
        return x

    def point(value: Any, interval: Interval) -> Interval:
        x = within(value, interval)
        return Interval(x, x)

    def deviation(role: str, value: Any) -> list[list[Fraction]]:
        require(role in stated.tolerances, "the plant deviates in a matrix that has no tolerance")
        allowed = Interval(-stated.tolerances[role], stated.tolerances[role])
        return [[within(x, allowed) for x in row] for row in shaped(value, role, n, n if role == "A" else m)]

    require_fields(plant, "plant", {"parameters", "period"} if stated.period else {"parameters"}, ("deviations",))
    require_fields(plant["parameters"], "the plant's parameters", set(stated.box))
    return Scope(
        box={name: point(plant["parameters"][name], interval) for name, interval in stated.box.items()},
        period=point(plant["period"], stated.period) if stated.period else None,
        tolerances={},
        deviations={role: deviation(role, value) for role, value in mapping(plant, "deviations").items()},
    )


def read_layout(certificate: dict[str, Any], scope: Scope, n: int, m: int) -> Layout:
    delay = certificate.get("delay", 0)
    require(type(delay) is int and delay >= 0, "delay must be a whole number of samples")
    has_samples = scope.period is not None or certificate["system"]["time"] == "discrete"
    require(delay == 0 or has_samples, "delay needs a period, or discrete time")
    controller = mapping(certificate, "controller")
    controller_states = len(listed(controller["A"], "A")) if "A" in controller else 0
    held = 1 if scope.period else 0
    layout = Layout(n, controller_states, m * (delay + held))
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


def read_controller(certificate: dict[str, Any], layout: Layout, m: int) -> Controller | None:
    n, k = layout.plant, layout.controller
    if "gain" in certificate:
        return Controller(H=None, D=read_matrix(certificate["gain"], "gain", m, n), dynamics=None)
    if "controller" not in certificate:
        return None
    system, parts = certificate["system"], certificate["controller"]
    require_fields(parts, "controller", {"A", "B", "C", "D"} if k else {"D"})
    p = len(listed(system["H"], "H")) if "H" in system else n

    def part(role: str, rows: int, columns: int) -> Matrix:
        return read_matrix(parts[role], f"the controller's {role}", rows, columns)

    return Controller(
        H=read_matrix(system["H"], "H", p, n) if "H" in system else None,
        D=part("D", m, p),
        dynamics=(part("A", k, k), part("B", k, p), part("C", m, k)) if k else None,
    )


def read_direction(value: Any, order: int) -> Matrix:
    return read_matrix([[x] for x in flat(value, "direction", order)], "direction", order, 1)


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


def read_cells(node: Any, box: Box, statement: Statement) -> Iterator[Cell]:
    """Halve the box as the witness says, so that its cells cover the box by construction."""
    if not (isinstance(node, dict) and "split" in node):
        yield read_leaf(node, box, statement)
        return
    require_fields(node, "a split cell", {"split", "low", "high"})
    name = node["split"]
    require(name in varying(box), "a cell is split in something that does not vary")
    low, high = box[name]
    middle = (low + high) / 2
    yield from read_cells(node["low"], {**box, name: Interval(low, middle)}, statement)
    yield from read_cells(node["high"], {**box, name: Interval(middle, high)}, statement)


def read_leaf(leaf: Any, box: Box, statement: Statement) -> Cell:
    period, tolerances = statement.scope.period, statement.scope.tolerances
    fields = {"pieces" if period else "P"} | ({"multipliers"} if tolerances else set())
    require_fields(leaf, "a cell", fields)
    if period:
        pieces = read_pieces(leaf["pieces"], period, statement)
    else:
        pieces = (Piece(Interval(Fraction(0), Fraction(1)), read_polynomial(leaf["P"], statement)),)
    return Cell(box, pieces, read_multipliers(leaf["multipliers"], statement) if tolerances else ())


def read_pieces(value: Any, period: Interval, statement: Statement) -> tuple[Piece, ...]:
    """A P that is continuous while the clock runs from 0 to the longest period."""
    for piece in listed(value, "pieces"):
        require_fields(piece, "a piece", {"end", "P"})
    ends = [Fraction(0), *(number(piece["end"], "end") for piece in value)]
    require(all(start < end for start, end in pairwise(ends)), "the ends of the pieces must rise")
    require(ends[-1] == period.high, "the pieces do not end at the longest period")
    polynomials = [read_polynomial(piece["P"], statement) for piece in value]
    for earlier, later in pairwise(polynomials):
        require(is_zero(at_clock(earlier, 1) - at_clock(later, 0)), "P jumps from one piece to the next")
    return tuple(Piece(Interval(*clock), P) for clock, P in zip(pairwise(ends), polynomials, strict=True))


def read_polynomial(value: Any, statement: Statement) -> Matrix:
    variables = 1 + len(varying(statement.scope.box))

    def read_term(term: Any) -> Matrix:
        require(isinstance(term, list) and len(term) == 2, "each term of P must be [powers, matrix]")
        powers = flat(term[0], "the powers of a term", variables)
        require(all(type(p) is int and 0 <= p <= MAX_POWER for p in powers), f"a power is not 0 to {MAX_POWER}")
        coefficient = read_symmetric(term[1], "P", statement.layout.order)
        return times_monomial(coefficient, (*powers, *CONSTANT[variables:])) if any(powers) else coefficient

    return total([read_term(term) for term in listed(value, "P")])


def read_multipliers(value: Any, statement: Statement) -> list[list[Fraction]]:
    n, m = statement.system.n, statement.system.m
    rows, columns = (n + m, n) if statement.claim == "rms" else (n, n + m)
    return [[number(x, "multipliers") for x in row] for row in shaped(value, "multipliers", rows, 1 + columns)]


# ======================================================================================================================
# Part 3. The loop on one cell
#
# The loop's matrices act on its state w, followed by any free variables. An inequality then holds whatever values
# those take: they are the command, where a claim is about every feedback, or the effect of the tolerances.
# ======================================================================================================================


class Plant(NamedTuple):
    """The system's matrices on a cell, with each row times its denominator."""

    A: Matrix
    B: Matrix
    channels: tuple[tuple[Matrix, Matrix], ...]
    E: Matrix
    denominators: Matrix  # diagonal
    radii: Sequence[Sequence[Matrix]]  # each entry of [A B] times its tolerance; empty without tolerances


class Flow(NamedTuple):
    """E dw = Fw dt + sum_i G_i w dW_i,  or in discrete time  E w[+] = Fw + sum_i G_i w w_i."""

    is_discrete: bool
    E: Matrix
    F: Matrix
    noise: tuple[Matrix, ...]
    constraints: tuple[Matrix, ...] = ()  # forms that are not negative at the true values of the free variables


class Jump(NamedTuple):
    """At a sample, the vector in which P is a form goes from `before` w to `after` w."""

    before: Matrix
    after: Matrix
    period: Interval  # the time between two such jumps


class Loop(NamedTuple):
    flow: Flow
    jump: Jump | None  # None without a period


class Wiring(NamedTuple):
    """What the feedback and the timing add to the plant."""

    u: Matrix  # the plant's input is u w
    updates: tuple[Matrix, ...]  # their sum is the next value, or the derivative, of all of w but x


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


# ---- The feedback


def wire(statement: Statement) -> Wiring:
    """The controller and the delay buffer. With no controller, the command is a free variable."""
    controller, m = statement.controller, statement.system.m
    n, buffer, N = statement.layout.plant, statement.layout.buffer, statement.layout.order
    updates = []
    if controller is None:
        command = identity(m).placed(m, N + m, left=N)
    else:
        H = controller.H
        command = (controller.D if H is None else controller.D @ H).placed(m, N)
        if controller.dynamics:
            A, B, C = controller.dynamics
            command += C.placed(m, N, left=n)
            updates += [A.placed(N, N, top=n, left=n), (B if H is None else B @ H).placed(N, N, top=n)]
    if buffer == 0:
        return Wiring(command, tuple(updates))
    # The command enters at the front of the buffer, the rest move back, and the last block drives the plant.
    front, width = N - buffer, command.shape[1]
    updates.append(command.placed(N, width, top=front))
    if buffer > m:
        updates.append(identity(buffer - m).placed(N, width, top=front + m, left=front))
    return Wiring(identity(m).placed(m, width, left=N - m), tuple(updates))


def signals(statement: Statement, wiring: Wiring) -> Matrix:
    """S, with (x, u) = Sw."""
    n = statement.system.n
    m, width = wiring.u.shape
    return identity(n).placed(n + m, width) + wiring.u.placed(n + m, width, top=n)


# ---- Flows and jumps


class Setting(NamedTuple):
    """All that a claim needs on one cell."""

    statement: Statement
    wiring: Wiring
    plant: Plant
    cell: Cell


def mass_matrix(setting: Setting) -> Matrix:
    """diag(E, I), for the whole of w."""
    E, n, N = setting.plant.E, setting.statement.system.n, setting.statement.layout.order
    if n == N:
        return E
    if isinstance(E, Identity):
        return identity(N)
    return E.placed(N, N) + identity(N - n).placed(N, N, top=n, left=n)


def flow_of(setting: Setting) -> Flow:
    """How w moves between samples, when only x does, or in a loop with no period."""
    statement, wiring, plant, _ = setting
    N, width = statement.layout.order, wiring.u.shape[1]

    def closed(X: Matrix, U: Matrix) -> Matrix:
        return X.placed(N, width) + (U @ wiring.u).placed(N, width)

    updates = () if statement.scope.period else wiring.updates
    return Flow(
        is_discrete=statement.system.is_discrete,
        E=mass_matrix(setting).placed(N, width),
        F=total([closed(plant.A, plant.B), *updates]),
        noise=tuple(closed(C, D) for C, D in plant.channels),
    )


def sample_map(setting: Setting) -> Matrix:
    """J: a sample keeps x, and updates the rest of w."""
    statement, wiring = setting.statement, setting.wiring
    kept = identity(statement.system.n).placed(statement.layout.order, wiring.u.shape[1])
    return total([kept, *wiring.updates])


def closed_loop(setting: Setting) -> Loop:
    """The loop for V = (Ew)'P(Ew). Its clock is the time until the next sample."""
    statement, wiring, plant, cell = setting
    flow, period = flow_of(setting), statement.scope.period
    jump = Jump(flow.E, mass_matrix(setting) @ sample_map(setting), period) if period else None
    if plant.radii:
        plant_rows = identity(statement.system.n).placed(statement.layout.order, statement.system.n)
        flow = with_deviation(flow, plant_rows, plant.radii, signals(statement, wiring), cell.multipliers)
    return Loop(flow, jump)


def transposed_loop(setting: Setting) -> Loop:
    """The loop for a P that bounds the covariance of w. Its clock is the time since the last sample."""
    statement, wiring, plant, cell = setting
    n, N, period = statement.system.n, statement.layout.order, statement.scope.period
    forward = flow_of(setting)
    flow = Flow(forward.is_discrete, forward.E.T, forward.F.T, tuple(G.T for G in forward.noise))
    jump = Jump(identity(N), sample_map(setting).T, period) if period else None
    if plant.radii:
        radii = list(zip(*plant.radii, strict=True))
        flow = with_deviation(flow, signals(statement, wiring).T, radii, identity(n).placed(n, N), cell.multipliers)
    return Loop(flow, jump)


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


# ---- How V changes


def start_of(loop: Loop, cell: Cell) -> Matrix:
    """P(0)."""
    P = cell.pieces[0].P
    return at_clock(P, 0) if loop.jump else P


def drift(loop: Loop, piece: Piece, rate: Fraction | int = 0) -> Matrix:
    """L(P) + rate E'PE on one piece, with the constraints on the free variables added.

    continuous   L(P) = F'PE + E'PF + sum_i G_i'PG_i - E'(dP/ds)E
    discrete     L(P) = F'PF - E'PE + sum_i G_i'PG_i
    """
    flow, P = loop.flow, piece.P
    PE = P @ flow.E
    EPE = cache(lambda: flow.E.T @ PE)  # a costly product, which not every loop needs
    if flow.is_discrete:
        parts = [form(P, flow.F), -EPE()]
    else:
        half = flow.F.T @ PE
        parts = [half, half.T]
    if loop.jump:
        parts.append(clock_derivative(EPE()) * (-1 / (piece.clock.high - piece.clock.low)))
    if rate:
        parts.append(EPE() * rate)
    result = total([*parts, *flow.constraints])
    for G in flow.noise:  # one at a time, since a large plant's terms take much memory
        result += form(P, G)
    return result


def changes_at_sample(loop: Loop, cell: Cell) -> Iterator[Matrix]:
    """Delta(h), on pieces of the clock that together hold every period h. There are none without a period."""
    if loop.jump is None:
        return
    before, after, period = loop.jump
    old_value = form(start_of(loop, cell), before)
    for clock, P in cell.pieces:
        if clock.high == period.low:
            yield form(at_clock(P, 1), after) - old_value
        elif clock.high > period.low:
            yield form(P, after) - old_value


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
    """P(0) > 0,  L(P) + r E'PE < 0,  Delta < 0."""
    loop, cell = closed_loop(setting), setting.cell
    yield positive(start_of(loop, cell), "P")
    for piece in cell.pieces:
        yield negative(drift(loop, piece, setting.statement.rate), "L(P) + rate P")
    for change in changes_at_sample(loop, cell):
        yield negative(change, "the change of V at a sample")


def unstable(setting: Setting) -> Inequalities:
    """E is invertible,  v'P(0)v > 0,  L(P) - r E'PE >= 0,  Delta >= 0.

    With the command as a free variable, these are the conditions of `unstabilizable`.
    """
    loop, cell, statement = closed_loop(setting), setting.cell, setting.statement
    name = "L(P) - rate P" if statement.controller else "N(P) - rate E'PE"
    yield invertible(setting.plant.E)
    yield Inequality(form(start_of(loop, cell), statement.direction), True, "v'Pv is not positive")
    for piece in cell.pieces:
        yield semidefinite(drift(loop, piece, -statement.rate), name)
    for change in changes_at_sample(loop, cell):
        yield semidefinite(change, "the change of V at a sample")


def cost_upper(setting: Setting) -> Inequalities:
    """P(0) > 0,  L(P) < 0,  L(P) + S'MS < 0,  Delta < 0,  trace(P_x Sigma0) <= bound."""
    loop, cell, bound = closed_loop(setting), setting.cell, scalar(setting.statement.bounds[0])
    cost = stage_cost(setting)
    yield positive(start_of(loop, cell), "P")
    for piece in cell.pieces:
        L = drift(loop, piece)
        yield negative(L, "L(P) + rate P")
        yield negative(L + cost.placed(*L.shape), "L(P) with the cost or the noise")
    for change in changes_at_sample(loop, cell):
        yield negative(change, "the change of V at a sample")
    yield at_most(initial_value(setting, loop), bound, "trace(P Sigma0) does not meet the bound")


def optimum_lower(setting: Setting) -> Inequalities:
    """E is invertible,  L(P) + S'MS >= 0,  Delta >= 0,  trace(P_x Sigma0) >= bound."""
    loop, cell, bound = closed_loop(setting), setting.cell, scalar(setting.statement.bounds[0])
    cost = stage_cost(setting)
    yield invertible(setting.plant.E)
    for piece in cell.pieces:
        yield semidefinite(drift(loop, piece) + cost, "L(P) with the cost or the noise")
    for change in changes_at_sample(loop, cell):
        yield semidefinite(change, "the change of V at a sample")
    yield at_most(bound, initial_value(setting, loop), "trace(P Sigma0) does not meet the bound")


def rms(setting: Setting) -> Inequalities:
    """For the transposed loop:  P(0) > 0,  L(P) < 0,  L(P) + W < 0,  diag(SPS') <= bound^2,  Delta < 0."""
    loop, cell, statement = transposed_loop(setting), setting.cell, setting.statement
    S = signals(statement, setting.wiring)
    W = form(statement.W, setting.plant.denominators)
    squares = diagonal([scalar(bound**2) for bound in statement.bounds])
    yield positive(start_of(loop, cell), "P")
    for piece in cell.pieces:
        L = drift(loop, piece)
        yield negative(L, "L(P) + rate P")
        yield negative(L + W.placed(*L.shape), "L(P) with the cost or the noise")
        yield at_most(diagonal_part(form(piece.P, S.T)), squares, "an rms is above its bound")
    for change in changes_at_sample(loop, cell):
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
    return form(setting.statement.weights.M, signals(setting.statement, setting.wiring))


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
MEANINGS = {  # in version 1, which is the case of one plant, a gain and no clock
    "stable": "the gain (u = Kx) makes the system mean-square stable",
    "unstable": "the gain (u = Kx) does not make the system mean-square stable",
    "unstabilizable": "no gain makes the system mean-square stable",
}


def inequalities(certificate: dict[str, Any]) -> Inequalities:
    """All that must hold for a certificate to be valid."""
    statement = read_statement(certificate)
    witness = {"P": [[[0], certificate["P"]]]} if certificate["version"] == 1 else certificate["witness"]
    wiring = wire(statement)
    yield from covariances(statement)
    for cell in read_cells(witness, statement.scope.box, statement):
        plant = plant_on(cell.box, statement.system, statement.scope)
        yield from CLAIMS[statement.claim].inequalities(Setting(statement, wiring, plant, cell))


def verify(certificate: dict[str, Any], factorize: Factorizer | None) -> None:
    """Raise `Refusal` unless the certificate is valid."""
    require_outline(certificate)
    budget.set(allowance(certificate))
    for matrix, is_strict, failure in inequalities(certificate):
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
        return Outcome(False, "unknown version: this checker reads versions 1 and 2", readable=False)
    try:
        copy_context().run(verify, certificate, factorize)  # so that each check has a budget of its own
    except RecursionError:
        return Outcome(False, "it is nested past the limit of this checker", readable=False)
    except Refusal as refusal:
        return Outcome(False, str(refusal), readable=not isinstance(refusal, PastBudget))
    claim = certificate["claim"]
    return Outcome(True, MEANINGS[claim] if version == 1 else CLAIMS[claim].meaning, claim)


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

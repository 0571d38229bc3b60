"""Between arrays of doubles, python-flint's exact and high-precision matrices, and a certificate's integers."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb_mat, ctx, fmpq, fmpq_mat

from verifstab.arrays import Array
from verifstab.locks import fork_safe_lock

PRECISION = 320  # bits of the high-precision arithmetic

Exact = Any  # flint.fmpq_mat
Precise = Any  # flint.arb_mat, of which only the midpoints are used


_precision_in_use = fork_safe_lock()


@contextmanager
def high_precision() -> Iterator[None]:
    """python-flint has one precision for the whole process, so threads take turns. Never hold it across a `yield`."""
    with _precision_in_use, ctx.workprec(PRECISION):
        yield


def exact(array: Array) -> Exact:
    return fmpq_mat(*array.shape, [fmpq(*x.as_integer_ratio()) if x else 0 for x in array.ravel().tolist()])


def precise(matrix: Array | Exact | Precise) -> Precise:
    return arb_mat(matrix.tolist()) if isinstance(matrix, np.ndarray) else arb_mat(matrix).mid()


def doubles(matrix: Exact | Precise) -> Array:
    entries = matrix.entries()
    values = [_quotient(int(x.p), int(x.q)) for x in entries] if isinstance(matrix, fmpq_mat) else map(float, entries)
    return np.fromiter(values, float).reshape(matrix.nrows(), matrix.ncols())


def _quotient(p: int, q: int) -> float:
    try:
        return p / q
    except OverflowError:
        return math.inf if p > 0 else -math.inf


def inverse(matrix: Precise) -> Precise:
    return matrix.solve(precise(np.eye(matrix.nrows())), algorithm="approx").mid()


def identity(order: int) -> Exact:
    return exact(np.eye(order))


def stacked(*matrices: Exact) -> Exact:
    rows = sum(M.nrows() for M in matrices)
    return fmpq_mat(rows, matrices[0].ncols(), [x for M in matrices for x in M.entries()])


def kernel(matrix: Exact) -> Exact:
    """Rows that span {y : matrix y = 0}."""
    reduced, rank = matrix.rref()
    return kernel_of_echelon(reduced.tolist()[:rank], matrix.ncols())


def kernel_of_echelon(rows: list[list[Any]], width: int) -> Exact:
    pivots = pivot_columns(rows)
    free = sorted(set(range(width)) - set(pivots))
    basis = fmpq_mat(len(free), width)
    for k, column in enumerate(free):
        basis[k, column] = 1
        for row, pivot in zip(rows, pivots, strict=True):
            basis[k, pivot] = -row[column]
    return basis


def pivot_columns(echelon_rows: list[list[Any]]) -> list[int]:
    return [next(j for j, x in enumerate(row) if x != 0) for row in echelon_rows]


def simplest(array: Array, largest_denominator: int) -> Exact:
    """Each entry as the nearest small fraction."""
    fractions = (Fraction(x).limit_denominator(largest_denominator) for x in array.ravel().tolist())
    return fmpq_mat(*array.shape, [fmpq(f.numerator, f.denominator) for f in fractions])


def shortened(P: Array, bits: int) -> Array:
    """P with each entry rounded to `bits` bits of the diagonal entries beside it."""
    halves = np.frexp(np.abs(np.diag(P)))[1] // 2
    grid = halves + halves[:, None] - bits
    return np.ldexp(np.rint(np.ldexp(P, -grid)), grid)


def short_integers(matrix: Array) -> Any:
    """What `integers` gives, as an array, if each has at most 53 bits. It makes no Python object for an entry."""
    shift = 53 - np.frexp(np.abs(matrix).max())[1]
    whole = np.rint(np.ldexp(matrix, shift))
    if not np.array_equal(np.ldexp(whole, -shift), matrix):
        return None
    whole = whole.astype(np.int64)
    used = int(np.bitwise_or.reduce(whole, axis=None))
    return whole // ((used & -used) or 1)


def integers(matrix: Array | Exact | Precise, bits: int = 0) -> list[list[int]]:
    """A positive multiple of the matrix, in integers. A high-precision one keeps `bits` bits of each entry."""
    if isinstance(matrix, fmpq_mat):
        return [list(map(int, row)) for row in matrix.numer_denom()[0].tolist()]
    if isinstance(matrix, np.ndarray):
        fractions, exponents = np.frexp(matrix)
        mantissas = np.ldexp(fractions, 53).astype(np.int64)
        zeros = np.frexp(mantissas & -mantissas)[1].clip(1) - 1
        mantissas, exponents = (mantissas >> zeros).astype(object), exponents + zeros
    else:
        parts = np.array([[_truncated(x, bits) for x in row] for row in matrix.mid().tolist()], dtype=object)
        mantissas, exponents = parts[..., 0], parts[..., 1]
    used = mantissas != 0
    shifts = np.where(used, exponents - (exponents[used].min() if used.any() else 0), 0)
    return (mantissas << shifts.astype(object)).tolist()


def _truncated(number: Any, bits: int) -> tuple[int, int]:
    mantissa, exponent = map(int, number.man_exp())
    excess = max(mantissa.bit_length() - bits, 0)
    return mantissa >> excess, exponent + excess

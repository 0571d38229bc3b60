"""Polynomials by their Bernstein coefficients on [0, 1], and from those to the terms that a certificate states."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from verifstab.arrays import Array
from verifstab.linalg.rationals import exact
from verifstab.provers.proof import written


def nodes(degree: int) -> Array:
    return np.linspace(0, 1, degree + 1) if degree else np.array([0.5])


@cache
def interpolation(degree: int) -> Array:
    """From the values at `nodes` to the coefficients."""
    t, j = nodes(degree)[:, None], np.arange(degree + 1)
    return np.linalg.inv(np.array([math.comb(degree, k) for k in j]) * t**j * (1 - t) ** (degree - j))


def grid(degrees: Sequence[int]) -> list[tuple[float, ...]]:
    """The nodes of a polynomial in several variables."""
    return list(product(*(nodes(int(degree)).tolist() for degree in degrees)))


def fitted(values: Array, degrees: Sequence[int]) -> Array:
    """From its values on `grid`, one after another, to its coefficients, with an axis for each variable."""
    values = values.reshape(*(degree + 1 for degree in degrees), *values.shape[1:])
    for axis, degree in enumerate(degrees):
        values = np.moveaxis(np.tensordot(interpolation(int(degree)), values, (1, axis)), 0, axis)
    return values


@cache
def multiplication(left: int, right: int) -> Array:
    """M[a, c, b] is the share of the product of coefficients a and b that goes to coefficient c of the product."""
    M = np.zeros((left + 1, left + right + 1, right + 1))
    for a, b in np.ndindex(left + 1, right + 1):
        M[a, a + b, b] = math.comb(left, a) * math.comb(right, b) / math.comb(left + right, a + b)
    return M


@cache
def derivative(degree: int) -> Array:
    """From the coefficients to those of the derivative, at the same degree."""
    return multiplication(1, degree - 1).sum(axis=0) @ np.diff(np.eye(degree + 1), axis=0) * degree


def halves(coefficients: Array, axis: int) -> tuple[Array, Array]:
    """The coefficients on each half of one variable's range (de Casteljau)."""
    size = coefficients.shape[axis]
    low = np.array([[math.comb(j, k) / 2**j for k in range(size)] for j in range(size)])
    first, second = (np.moveaxis(np.tensordot(M, coefficients, (1, axis)), 0, axis) for M in (low, low[::-1, ::-1]))
    return first, second


def shortened(coefficients: Array) -> Array:
    """To 40 binary places, which is ample in coordinates in which P is near the identity."""
    return np.rint(coefficients * 2.0**40) / 2.0**40


def rounded_frame(S: Array) -> Array:
    """Coordinates need not be accurate, only known exactly, and short ones keep a certificate short."""
    grid = 2.0 ** (np.frexp(np.abs(S).max(axis=0))[1] - 40)
    return np.rint(S / grid) * grid


def cell(
    coefficients: Array, S: Array, ends: Sequence[Fraction] | None, scale: Fraction | None = None
) -> dict[str, Any]:
    """One cell of a witness, from the coefficients of a P that is a form in z = SEw. Nothing is rounded.

    Their axes are the clock, each parameter, and the matrix's own two. Neighbouring pieces, which end at `ends`,
    share a coefficient. P is multiplied by `scale`, or with none, by whatever makes it whole.
    """
    frame, lifted = exact(S), np.empty(coefficients.shape, dtype=object)
    for index in np.ndindex(coefficients.shape[:-2]):
        lifted[index] = (frame.transpose() * exact(coefficients[index]) * frame).tolist()
    common = math.lcm(*(int(x.q) for x in lifted.flat))
    whole = np.frompyfunc(lambda x: int(x.p) * (common // int(x.q)), 1, 1)(lifted)
    factor = 1 if scale is None else scale / common
    if ends is None:
        return {"P": _terms(whole, factor)}
    degree = (len(whole) - 1) // len(ends)
    pieces = (whole[i * degree : (i + 1) * degree + 1] for i in range(len(ends)))
    return {"pieces": [{"end": written(end), "P": _terms(own, factor)} for end, own in zip(ends, pieces, strict=True)]}


def _terms(coefficients: Any, factor: Fraction | int) -> list[Any]:
    for axis, size in enumerate(coefficients.shape[:-2]):
        to_powers = [
            [(-1) ** (k + j) * math.comb(size - 1, k) * math.comb(k, j) for j in range(size)] for k in range(size)
        ]
        coefficients = np.moveaxis(np.tensordot(np.array(to_powers, dtype=object), coefficients, (1, axis)), 0, axis)
    return [
        [list(powers), [[written(x * factor) for x in row] for row in coefficients[powers]]]
        for powers in np.ndindex(coefficients.shape[:-2])
    ]

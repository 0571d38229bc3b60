"""Matrices with about 20 more bits than doubles, at the speed of BLAS. They show what round-off did to a solve."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from verifstab.arrays import Array


@dataclass(frozen=True, eq=False)
class Extended:
    """The sum `high` + `low`, which is left unevaluated."""

    high: Array
    low: Array

    @classmethod
    def of(cls, matrix: NDArray[Any]) -> "Extended":
        return cls(matrix, np.zeros_like(matrix))

    @property
    def T(self) -> "Extended":
        return Extended(self.high.T, self.low.T)

    @property
    def rounded(self) -> Array:
        return self.high + self.low

    def __neg__(self) -> "Extended":
        return Extended(-self.high, -self.low)

    def __add__(self, other: "Extended") -> "Extended":
        total = _exact_sum(self.high, other.high)
        low = total.low
        low += self.low
        low += other.low
        return _exact_sum(total.high, low)

    def plus_block(self, indices: NDArray[np.intp], block: "Extended") -> "Extended":
        """The sum with a matrix that is `block` in these rows and columns, and zero elsewhere."""
        place, high, low = np.ix_(indices, indices), self.high.copy(), self.low.copy()
        total = Extended(high[place], low[place]) + block
        high[place], low[place] = total.high, total.low
        return Extended(high, low)

    def __matmul__(self, other: "Extended") -> "Extended":
        """The leading bits multiply without error, and the rest is small (the splitting of Ozaki and others)."""
        bits = (52 - len(other.high).bit_length()) // 2
        left, right = _leading(self.high, bits), _leading(other.high.T, bits).T
        rest = left @ (other.high - right + other.low)
        rest += (self.high - left + self.low) @ other.high
        return _exact_sum(left @ right, rest)


def _exact_sum(a: Array, b: Array) -> Extended:
    """Knuth's two-sum."""
    total = a + b
    from_b = total - a
    from_a = total - from_b
    error = np.subtract(a, from_a, out=from_a)
    error += np.subtract(b, from_b, out=from_b)
    return Extended(total, error)


def _leading(matrix: Array, bits: int) -> Array:
    """Each row, rounded to `bits` bits of its largest entry."""
    grid = np.frexp(np.abs(matrix).max(axis=1, keepdims=True))[1] - bits
    unit = np.ldexp(1.0, np.maximum(grid, -1022))
    return np.rint(matrix / unit) * unit

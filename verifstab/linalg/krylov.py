"""GMRES on matrices.

SciPy's takes no test of its own for stopping, and spends two more products than this on each solve, where a
product is a whole Lyapunov solve.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dtrtrs

from verifstab import budget
from verifstab.arrays import Array

_BASIS_BYTES = 600e6
_LONGEST_CYCLE = 150
_PATIENCE = 1.5  # convergence speeds up, so a cycle goes on while its pace would take up to this many times its length


def gmres(
    step: Callable[[Array], tuple[Array, Array]], rhs: Array, goal: float, most: int | None = None
) -> tuple[Array, float]:
    """One cycle of right-preconditioned GMRES from zero, in the precision of `rhs`. Returns X and its residual's norm.

    `step(V)` gives a preconditioned direction Z, and the operator applied to Z. A cycle that is held to `most` steps
    ends as soon as its pace shows that they will not do.
    """
    size = float(np.linalg.norm(rhs))
    if not goal < size < math.inf:
        return np.zeros_like(rhs), size
    length = int(min(most or _LONGEST_CYCLE, max(12, _BASIS_BYTES / (2 * rhs.nbytes))))
    basis = np.empty((length + 1, rhs.size), rhs.dtype)  # memory is committed only as rows are written
    np.divide(rhs.ravel(), size, out=basis[0])
    directions, triangle = [], np.zeros((length, length), order="F")
    rotations: list[tuple[float, float]] = []
    projected, residual = [], size
    for k in range(length):
        budget.check()
        direction, image = step(basis[k].reshape(rhs.shape))
        directions.append(direction)
        known, vector = basis[: k + 1], image.ravel()
        overlap = known @ vector
        vector = vector - overlap @ known
        if goal < 1e-6 * size:
            again = known @ vector
            vector, overlap = vector - again @ known, overlap + again
        column, remainder = overlap.tolist(), math.sqrt(vector @ vector)
        for i, (cosine, sine) in enumerate(rotations):
            column[i : i + 2] = cosine * column[i] + sine * column[i + 1], cosine * column[i + 1] - sine * column[i]
        if not 0 < (pivot := math.hypot(column[k], remainder)) < math.inf:
            return np.zeros_like(rhs), math.inf
        rotations.append((column[k] / pivot, remainder / pivot))
        triangle[: k + 1, k] = *column[:k], pivot
        projected.append(residual * rotations[k][0])
        residual *= -rotations[k][1]
        if abs(residual) <= goal:
            break
        if most and 4 * k >= most and abs(residual) / size > (goal / size) ** (k / most / _PATIENCE):
            break
        np.divide(vector, remainder, out=basis[k + 1])
    shares = dtrtrs(triangle[: k + 1, : k + 1], projected)[0].tolist()
    total = shares[0] * directions[0]
    for share, direction in zip(shares[1:], directions[1:], strict=True):
        total += share * direction
    return total, abs(residual)

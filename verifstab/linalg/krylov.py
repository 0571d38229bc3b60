"""GMRES on matrices.

SciPy's takes no test of its own for stopping, and spends two more products than this on each solve, where a
product is a whole Lyapunov solve.
"""

import math
from collections.abc import Callable

import numpy as np

from verifstab.arrays import Array

_BASIS_BYTES = 600e6
_LONGEST_CYCLE = 150


def gmres(step: Callable[[Array], tuple[Array, Array]], rhs: Array, goal: float) -> tuple[Array, float]:
    """One cycle of right-preconditioned GMRES from zero. Returns X and the norm of its residual.

    `step(V)` gives a preconditioned direction Z, and the operator applied to Z.
    """
    size = float(np.linalg.norm(rhs))
    if not goal < size < math.inf:
        return np.zeros_like(rhs), size
    length = int(min(_LONGEST_CYCLE, max(12, _BASIS_BYTES / (2 * rhs.nbytes))))
    # Memory is committed only as rows are written.
    basis, directions = np.empty((length + 1, rhs.size)), np.empty((length, rhs.size))
    hessenberg = np.zeros((length + 1, length))
    basis[0] = rhs.ravel() / size
    unreached = np.ones(1)  # the left null vector of the Hessenberg matrix, which gives the residual's norm
    for k in range(length):
        direction, image = step(basis[k].reshape(rhs.shape))
        directions[k], vector = direction.ravel(), image.ravel()
        for _ in range(2 if goal < 1e-6 * size else 1):
            overlap = basis[: k + 1] @ vector
            vector = vector - overlap @ basis[: k + 1]
            hessenberg[: k + 1, k] += overlap
        hessenberg[k + 1, k] = remainder = np.linalg.norm(vector)
        if not math.isfinite(remainder):
            return np.zeros_like(rhs), math.inf
        if remainder == 0:
            residual = 0.0
            break
        basis[k + 1] = vector / remainder
        unreached = np.append(unreached, -(unreached @ hessenberg[: k + 1, k]) / remainder)
        residual = size / float(np.linalg.norm(unreached))
        if residual <= goal:
            break
    orthogonal, triangle = np.linalg.qr(hessenberg[: k + 2, : k + 1])
    if not np.diag(triangle).all():
        return np.zeros_like(rhs), math.inf
    return (np.linalg.solve(triangle, size * orthogonal[0]) @ directions[: k + 1]).reshape(rhs.shape), residual

"""The Lyapunov operator as one matrix of order n^2, and its equation by one LU factorisation, in O(n^6)."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from verifstab.arrays import Array
from verifstab.linalg.time_domain import TimeDomain


class KroneckerForm:
    """The operator of the drift A with this noise, for every discount."""

    def __init__(self, A: Array, noise: Sequence[Array], domain: TimeDomain) -> None:
        n = len(A)
        stacked = np.array([*noise, A] if domain.discrete else noise).reshape(-1, n, n)
        form = np.einsum("cki,clj->ijkl", stacked, stacked)
        if not domain.discrete:
            index = np.arange(n)
            form[:, index, :, index] += A.T
            form[index, :, index, :] += A.T
        self._form, self._domain = form.reshape(n * n, n * n), domain

    def matrix(self, alpha: float) -> Array:
        """The matrix that takes P.ravel() to L_alpha(P).ravel()."""
        matrix = self._form * self._domain.damping(alpha)
        matrix.flat[:: len(matrix) + 1] -= 1 if self._domain.discrete else 2 * alpha
        return matrix

    def solve(self, alpha: float, W: Array) -> Array:
        """The P with L_alpha(P) + W = 0. Raises `LinAlgError` where the operator is singular."""
        operator = self.matrix(alpha)
        factors, pivots, singular = scipy.linalg.lapack.dgetrf(operator)
        if singular:
            raise np.linalg.LinAlgError
        P = scipy.linalg.lapack.dgetrs(factors, pivots, -W.ravel())[0]
        # One refinement makes the error small entry by entry, and so independent of units.
        P -= scipy.linalg.lapack.dgetrs(factors, pivots, operator @ P + W.ravel())[0]
        return P.reshape(W.shape)

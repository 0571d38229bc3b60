"""The generalized Lyapunov equation, in O(n^3).

    continuous   A'P + PA + sum_i C_i'PC_i - 2 alpha P + W = 0
    discrete     exp(-2 alpha) (A'PA + sum_i C_i'PC_i) - P + W = 0

One real Schur form of the balanced A serves every alpha and W. GMRES handles the noise, preconditioned by the
noise-free solve. The smallest systems use the Kronecker form, which is quicker there.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import scipy.linalg

from verifstab.arrays import Array, symmetric_part
from verifstab.linalg.balancing import balance_loop
from verifstab.linalg.drift import discounted_drift
from verifstab.linalg.floating import BREAKDOWNS
from verifstab.linalg.krylov import gmres
from verifstab.linalg.triangular import SchurSolver

KRONECKER_UP_TO = 10
_CYCLES = 5
_ROUND_OFF = 1e-13


class LyapunovSolver:
    """The equation of one closed loop: drift A and noise matrices C_i.

    It is solved for z, with x = scale * z. The scales that give P a unit diagonal are the best; with none
    given, the loop is balanced.
    """

    def __init__(self, A: Array, noise: Sequence[Array], discrete: bool, scale: Array | None = None) -> None:
        self.discrete = discrete
        scale = balance_loop(A, noise) if scale is None else scale
        self._congruence = np.outer(scale, scale)
        similarity = scale / scale[:, None]
        self._A, self._noise = A * similarity, [C * similarity for C in noise if C.any()]

    def solve(self, alpha: float, W: Array, guess: Array | None = None, tolerance: float = 1e-12) -> Array | None:
        """P, with a residual of about `tolerance` times W or as near as round-off lets it be; else None."""
        W = W * self._congruence
        try:
            if len(W) <= KRONECKER_UP_TO:
                P = self._solve_kronecker(alpha, W)
            else:
                P = self._solve_schur(alpha, W, None if guess is None else guess * self._congruence, tolerance)
        except BREAKDOWNS:
            return None
        return symmetric_part(P / self._congruence) if np.isfinite(P).all() else None

    def noise_free_growth(self) -> float:
        """The least discount at which A alone is stable."""
        try:
            T = self._schur[0]
        except np.linalg.LinAlgError:
            return math.nan
        real, coupling = np.diag(T), np.diag(T, 1) * np.diag(T, -1)
        if not self.discrete:
            return float(real.max())
        largest = max(float(np.abs(real).max()), math.sqrt((real[1:] ** 2 - coupling).max(initial=0)))
        return math.log(largest) if largest > 0 else -math.inf

    def _residual(self, alpha: float, P: Array, W: Array) -> Array:
        return discounted_drift(self._A, self._noise, self.discrete, alpha, P) + W

    @cached_property
    def _kronecker(self) -> Array:
        n = len(self._A)
        maps = [*self._noise, self._A] if self.discrete else self._noise
        stacked = np.array(maps).reshape(-1, n, n)
        operator = np.einsum("cki,clj->ijkl", stacked, stacked)
        if not self.discrete:
            index = np.arange(n)
            operator[:, index, :, index] += self._A.T
            operator[index, :, index, :] += self._A.T
        return operator.reshape(n * n, n * n)

    def _solve_kronecker(self, alpha: float, W: Array) -> Array:
        operator = self._kronecker * (math.exp(-2 * alpha) if self.discrete else 1)
        operator.flat[:: W.size + 1] -= 1 if self.discrete else 2 * alpha
        factors, pivots, singular = scipy.linalg.lapack.dgetrf(operator)
        if singular:
            raise np.linalg.LinAlgError
        P = scipy.linalg.lapack.dgetrs(factors, pivots, -W.ravel())[0]
        # One refinement makes the error small entry by entry, and so independent of units.
        P -= scipy.linalg.lapack.dgetrs(factors, pivots, operator @ P + W.ravel())[0]
        return P.reshape(W.shape)

    @cached_property
    def _schur(self) -> tuple[Array, Array, list[Array]]:
        if not np.isfinite(self._A).all():
            raise np.linalg.LinAlgError
        T, U = scipy.linalg.schur(self._A, check_finite=False)
        return np.ascontiguousarray(T), U, [U.T @ C @ U for C in self._noise]

    def _solve_schur(self, alpha: float, W: Array, guess: Array | None, tolerance: float) -> Array:
        """Corrections in Schur coordinates, against residuals in the given ones, which refines as it restarts."""
        T, U, noise = self._schur
        damping = math.exp(-alpha) if self.discrete else 1.0
        noise = [damping * C for C in noise] if self.discrete else noise
        noise_free = SchurSolver(T * damping if self.discrete else T - alpha * np.eye(len(T)), self.discrete)

        def step(V: Array) -> tuple[Array, Array]:
            Z = noise_free.solve(V)
            image = V.copy()
            for C in noise:
                image += C.T @ (Z @ C)
            return Z, image

        error_of = _error_measure(W, tolerance)
        P, residual = np.zeros_like(W), W
        error = error_of(W)
        goal = tolerance * min(error, math.sqrt(len(W)))
        if guess is not None and noise and error_of(guessed := self._residual(alpha, guess, W)) < error:
            P, residual, error = guess, guessed, error_of(guessed)
        best, thorough = (P, math.inf), False
        for _ in range(_CYCLES):
            if error <= goal:
                return P
            rhs = symmetric_part(-U.T @ residual @ U)
            size = float(np.linalg.norm(rhs))
            reduction = _ROUND_OFF if thorough else max(goal / error / 5, _ROUND_OFF)
            Z, left = gmres(step, rhs, reduction * size) if noise else (noise_free.solve(rhs), 0.0)
            if not left <= size / 2:
                break
            P = P + symmetric_part(U @ Z @ U.T)
            residual = self._residual(alpha, P, W)
            previous, error = error, error_of(residual)
            best = min(best, (P, error), key=lambda pair: pair[1])
            # GMRES minimises another norm than ours, so slow progress means round-off only after a full solve.
            slow = not error < previous / 4
            if (slow and (reduction == _ROUND_OFF or not noise)) or error < 1e-10:
                break
            thorough = slow
        if best[1] == math.inf and not error < 1e-6:
            raise np.linalg.LinAlgError
        return best[0]


def _error_measure(W: Array, tolerance: float) -> Callable[[Array], float]:
    """The size of a residual relative to W, which does not depend on units.

    A loose solve is judged against W itself: a residual between -eW and eW puts P within a factor 1 +- e.
    """
    root = np.sqrt(np.abs(np.diag(W)))
    root = np.maximum(root, 1e-6 * root.max()) if root.any() else np.ones(len(W))
    if tolerance > 1e-9 and np.count_nonzero(W) > len(W):
        factor, failed = scipy.linalg.lapack.dpotrf(W)
        if not failed:
            return lambda residual: _whitened_norm(residual, factor)
    return lambda residual: float(np.linalg.norm(residual / root / root[:, None]))


def _whitened_norm(matrix: Array, factor: Array) -> float:
    upper = np.triu(scipy.linalg.lapack.dsygst(matrix, factor)[0])
    return math.sqrt(2 * np.vdot(upper, upper) - np.vdot(np.diag(upper), np.diag(upper)))

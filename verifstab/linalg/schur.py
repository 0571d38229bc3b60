"""The Lyapunov equation by a real Schur form, in O(n^3).

One form of the drift serves every discount and right-hand side. GMRES handles the noise, preconditioned by the
noise-free solve.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.linalg

from verifstab import budget
from verifstab.arrays import Array, symmetric_part
from verifstab.linalg.krylov import gmres
from verifstab.linalg.residuals import LOOSE, SOLVED, definite_factor, error_measure
from verifstab.linalg.time_domain import TimeDomain
from verifstab.linalg.triangular import TriangularSolver

_RESTARTS = 5  # of GMRES; each gains several digits, or shows that round-off has taken over
_ROUND_OFF = 1e-13  # the most that one cycle of GMRES can reduce a residual in doubles
_USABLE_GUESS = 1e-6  # a guess with a residual below this stands where GMRES cannot better it


class SchurForm:
    """A = UTU' for the drift A of a loop with this noise. Raises `LinAlgError` where it cannot be found."""

    def __init__(self, A: Array, noise: Sequence[Array], domain: TimeDomain) -> None:
        if not np.isfinite(A).all():
            raise np.linalg.LinAlgError
        budget.check()
        T, self._U = scipy.linalg.schur(A, check_finite=False)
        self._T, self._A, self._noise, self._domain = np.ascontiguousarray(T), A, noise, domain

    @cached_property
    def edge(self) -> float:
        """The least discount at which A alone is stable."""
        T = self._T
        eigenvalues = np.diag(T).astype(complex)
        eigenvalues.imag[1:] = np.sqrt(np.maximum(-np.diag(T, 1) * np.diag(T, -1), 0))
        return self._domain.mode_discount(eigenvalues)

    @cached_property
    def _turned_noise(self) -> list[Array]:
        return [self._U.T @ C @ self._U for C in self._noise]

    def _residual(self, P: Array, alpha: float, W: Array) -> Array:
        return self._domain.drift(self._A, self._noise, alpha, P) + W

    def solve(self, alpha: float, W: Array, guess: Array | None, tolerance: float) -> Array:
        """The P with L_alpha(P) + W = 0. Raises `LinAlgError` where GMRES makes no progress.

        Corrections are found in Schur coordinates, against residuals in the given ones, so each restart refines P.
        """
        T, U, noise, domain = self._T, self._U, self._turned_noise, self._domain
        if domain.discrete:
            noise = [domain.discounted(C, alpha) for C in noise]
        noise_free = TriangularSolver(domain.discounted(T, alpha), stein=domain.discrete)

        def step(V: Array) -> tuple[Array, Array]:
            Z = noise_free.solve(V)
            image = V.copy()
            for C in noise:
                image += C.T @ (Z @ C)
            return Z, image

        error_of, error = error_measure(W, definite_factor(W) if tolerance > LOOSE else None)
        P, residual = np.zeros_like(W), W
        goal = tolerance * min(error, math.sqrt(len(W)))
        if guess is not None and noise and error_of(guessed := self._residual(guess, alpha, W)) < error:
            P, residual, error = guess, guessed, error_of(guessed)
        best, thorough = (P, math.inf), False
        for _ in range(_RESTARTS):
            if error <= goal:
                return P
            budget.check()
            rhs = symmetric_part(-U.T @ residual @ U)
            size = float(np.linalg.norm(rhs))
            reduction = _ROUND_OFF if thorough else max(goal / error / 5, _ROUND_OFF)
            Z, left = gmres(step, rhs, reduction * size) if noise else (noise_free.solve(rhs), 0.0)
            if not left <= size / 2:
                break
            P = P + symmetric_part(U @ Z @ U.T)
            residual = self._residual(P, alpha, W)
            previous, error = error, error_of(residual)
            best = min(best, (P, error), key=lambda pair: pair[1])
            # GMRES minimises another norm than ours, so slow progress means round-off only after a full solve.
            slow = not error < previous / 4
            if (slow and (reduction == _ROUND_OFF or not noise)) or error < SOLVED:
                break
            thorough = slow
        if best[1] == math.inf and not error < _USABLE_GUESS:
            raise np.linalg.LinAlgError
        return best[0]

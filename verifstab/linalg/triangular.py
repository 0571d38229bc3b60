"""Lyapunov and Stein equations for a real Schur form, by recursion on blocks.

LAPACK's trsyl works entry by entry. Halving until the blocks are small turns most of the work into matrix
products (Jonsson and Kagstrom's recursive method).
"""

import numpy as np
import scipy.linalg
from scipy.linalg.lapack import dtrsyl

from verifstab import sizes
from verifstab.arrays import Array


class TriangularSolver:
    """Solves T'X + XT = W, or Stein's T'XT - X = W, for a quasi-triangular T and a symmetric W."""

    def __init__(self, T: Array, stein: bool) -> None:
        self._T, self._stein = T, stein
        self._leaves: dict[tuple[int, int], tuple[Array, Array]] = {}

    def solve(self, W: Array) -> Array:
        X = W.copy()
        self._symmetric(X, 0, len(X))
        return X

    def _split(self, start: int, stop: int) -> int:
        middle = (start + stop) // 2
        return middle + 1 if self._T[middle, middle - 1] else middle  # never inside a 2 x 2 block

    def _symmetric(self, X: Array, start: int, stop: int) -> None:
        if stop - start <= sizes.SCHUR_BLOCK_UP_TO:
            self._leaf(X, start, stop, start, stop)
            block = X[start:stop, start:stop]
            block[...] = (block + block.T) / 2
            return
        middle = self._split(start, stop)
        top, bottom, T = slice(start, middle), slice(middle, stop), self._T
        self._symmetric(X, start, middle)
        coupled = X[top, top] @ T[top, bottom]
        X[top, bottom] -= T[top, top].T @ coupled if self._stein else coupled
        self._general(X, start, middle, middle, stop)
        X[bottom, top] = X[top, bottom].T
        known = X[top, bottom] @ T[bottom, bottom] + coupled / 2 if self._stein else X[top, bottom]
        update = T[top, bottom].T @ known
        X[bottom, bottom] -= update + update.T
        self._symmetric(X, middle, stop)

    def _general(self, X: Array, top: int, bottom: int, left: int, right: int) -> None:
        """The Sylvester equation of an off-diagonal block."""
        T, rows, columns = self._T, slice(top, bottom), slice(left, right)
        if max(bottom - top, right - left) <= sizes.SCHUR_BLOCK_UP_TO:
            self._leaf(X, top, bottom, left, right)
        elif bottom - top >= right - left:
            middle = self._split(top, bottom)
            self._general(X, top, middle, left, right)
            known = X[top:middle, columns] @ T[columns, columns] if self._stein else X[top:middle, columns]
            X[middle:bottom, columns] -= T[top:middle, middle:bottom].T @ known
            self._general(X, middle, bottom, left, right)
        else:
            middle = self._split(left, right)
            self._general(X, top, bottom, left, middle)
            known = T[rows, rows].T @ X[rows, left:middle] if self._stein else X[rows, left:middle]
            X[rows, middle:right] -= known @ T[left:middle, middle:right]
            self._general(X, top, bottom, middle, right)

    def _leaf(self, X: Array, top: int, bottom: int, left: int, right: int) -> None:
        (S, S_inverse), (T, T_inverse) = self._diagonal(top, bottom), self._diagonal(left, right)
        block = X[top:bottom, left:right]
        W = 2 * S_inverse.T @ block @ T_inverse if self._stein else block
        solution, scale, _ = dtrsyl(S, T, W, trana="T")
        block[...] = solution / scale

    def _diagonal(self, start: int, stop: int) -> tuple[Array, Array]:
        """A diagonal block. LAPACK has no Stein solver, so a discrete one is Cayley-transformed for trsyl."""
        if (start, stop) not in self._leaves:
            block = inverse = self._T[start:stop, start:stop]
            if self._stein:
                identity = np.eye(stop - start)
                factors, pivots, _ = scipy.linalg.lapack.dgetrf(block + identity)
                inverse = scipy.linalg.lapack.dgetri(factors, pivots)[0]
                block = (block - identity) @ inverse
            self._leaves[start, stop] = np.asfortranarray(block), inverse
        return self._leaves[start, stop]

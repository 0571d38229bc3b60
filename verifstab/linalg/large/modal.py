"""Lyapunov equations in a basis of eigenvectors, where the noise-free part is solved entry by entry."""

import math
from typing import Any

import numpy as np
import scipy.linalg

from verifstab import budget
from verifstab.arrays import Array
from verifstab.linalg.time_domain import TimeDomain

# The largest entry of the inverse of unit eigenvectors. A form is off by about its square times round-off.
_INDEPENDENT = {np.float32: 1e3, np.float64: 1e6}
_BACKWARD_ERROR = 10  # round-offs of F's typical row; times its condition number, what an eigenvalue may be off by
_WORKSPACE = 160  # numbers for each state, with which LAPACK works in blocks
_LIGHT_DAMPING, _MANY = 0.05, 0.125  # a loop is lightly damped where this share of its modes have at most that ratio


class Modes:
    """F V = V Lambda in real numbers. Complex pairs come first, each as the real and imaginary part of its vector.

    It is found in the precision of F. Raises `LinAlgError` where the eigenvectors are too near to dependent.
    """

    def __init__(self, F: Array, domain: TimeDomain) -> None:
        budget.check()
        if not np.isfinite(F).all():
            raise np.linalg.LinAlgError
        self.precision, self._domain = F.dtype.type, domain
        if scipy.linalg.issymmetric(F):
            real, V = scipy.linalg.eigh(F, driver="evd", check_finite=False)
            imaginary, inverse = np.zeros(len(F)), V.T
        else:
            geev, getrf, getri = scipy.linalg.get_lapack_funcs(("geev", "getrf", "getri"), (F,))
            real, imaginary, _, V, failed = geev(F, compute_vl=False, lwork=_WORKSPACE * len(F))
            order = np.argsort(imaginary == 0, kind="stable")
            real, imaginary, V = real[order], imaginary[order], V.T[order].T
            inverse, singular = getri(*getrf(V)[:2], lwork=_WORKSPACE * len(F), overwrite_lu=True)
            if failed or singular or not np.abs(inverse).max() < _INDEPENDENT[self.precision]:
                raise np.linalg.LinAlgError
        self.values, self.paired = (real + 1j * imaginary).astype(complex), int(np.count_nonzero(imaginary))
        rates = np.log(self.values) if domain.discrete else self.values
        self.lightly_damped = bool(np.mean(np.abs(rates.real) < _LIGHT_DAMPING * np.abs(rates.imag)) > _MANY)
        self.partner = np.arange(self.paired) ^ 1
        self._bases: dict[Any, tuple[Array, Array]] = {self.precision: (V, inverse)}
        self._solver: tuple[Any, ModalSolver] | None = None
        error = _BACKWARD_ERROR * np.finfo(F.dtype).eps * np.linalg.norm(F) / math.sqrt(len(F))
        doubts = error * np.linalg.norm(inverse, axis=1)
        least = np.maximum(np.abs(self.values) - doubts, 0) if domain.discrete else self.values.real - doubts
        self._least_edge = domain.mode_discount(least)
        self.edge = domain.mode_discount(self.values)  # the least discount at which F is stable

    def resolves(self, alpha: float) -> bool:
        """Whether `edge` is exact enough to refuse the discount `alpha`, if it does. A solve shows any other error."""
        return self.precision is np.float64 or not self._least_edge < alpha <= self.edge

    def basis(self, precision: Any) -> tuple[Array, Array]:
        """V and its inverse."""
        if precision not in self._bases:
            V, inverse = self._bases[self.precision]
            self._bases[precision] = V.astype(precision), inverse.astype(precision)
        return self._bases[precision]

    def solver(self, alpha: float, precision: Any) -> "ModalSolver":
        if self._solver is None or self._solver[0] != (alpha, precision):
            self._solver = (alpha, precision), ModalSolver(self, self._domain, alpha, precision)
        return self._solver[1]

    def times(self, X: Array) -> Array:
        """X Lambda."""
        product = X * self.values.real.astype(X.dtype)
        product[:, : self.paired] -= X[:, self.partner] * self.values.imag[: self.paired].astype(X.dtype)
        return product


class ModalSolver:
    """Solves L_alpha(Z) = W for a symmetric W, where L is the noise-free operator of the modes' Lambda."""

    def __init__(self, modes: Modes, domain: TimeDomain, alpha: float, precision: Any) -> None:
        def reciprocals(left: Any, right: Any) -> Any:
            if domain.discrete:
                sums = np.outer(domain.damping(alpha) * left, right) - 1
                return 1 / sums.astype(np.result_type(precision, 1j if np.iscomplexobj(sums) else 1))
            left, right = ((x - alpha).astype(np.result_type(precision, x.dtype.type(0).item())) for x in (left, right))
            return 1 / (left[:, None] + right)

        self._partner, paired, values = modes.partner, modes.paired, modes.values
        self._own = np.empty((len(values), len(values)), precision)
        self._own[paired:, paired:] = reciprocals(values.real[paired:], values.real[paired:])
        # In the complex basis an entry is divided by one number. In the real one it mixes with its partners.
        same = reciprocals(values[:paired:2], values) / 2
        opposite = same.copy()
        opposite[:, :paired] = same[:, self._partner]
        self._own[:paired] = np.repeat((same + opposite).real, 2, axis=0)
        self._own[paired:, :paired] = self._own[:paired, paired:].T
        self._across = np.repeat((same + opposite).imag, 2, axis=0)
        self._across[::2] *= -1
        self._both = np.repeat((opposite - same).real[:, :paired], 2, axis=0)
        self._both[1::2] *= -1

    def solve(self, W: Array) -> Array:
        Z = W * self._own
        if paired := len(self._partner):
            swapped = W[self._partner]
            Z[:paired, :paired] += self._both * swapped.take(self._partner, axis=1)
            swapped *= self._across
            Z[:paired] += swapped
            Z[:, :paired] += swapped.T
        return Z

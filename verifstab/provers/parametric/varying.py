"""Matrices of doubles that are polynomials on the unit box, known by their degrees and by their value at any point."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from verifstab import budget
from verifstab.arrays import Array
from verifstab.linalg.packed import pack, symmetric_kron
from verifstab.provers.parametric import bernstein

Point = tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Varying:
    """`degrees` has one for each axis, or is 0 for a constant. Arrays and numbers mix with it as constants."""

    degrees: Any
    at: Callable[[Point], Any]
    __array_ufunc__ = None  # so that NumPy leaves `array @ self` to this class

    @classmethod
    def of(cls, M: Any) -> "Varying":
        return M if isinstance(M, Varying) else cls(0, lambda _: M)

    def mapped(self, linear: Callable[[Any], Any]) -> "Varying":
        return Varying(self.degrees, lambda t: linear(self.at(t)))

    def product(self, other: Any, bilinear: Callable[[Any, Any], Any]) -> "Varying":
        right = Varying.of(other)
        return Varying(self.degrees + right.degrees, lambda t: bilinear(self.at(t), right.at(t)))

    def __matmul__(self, other: Any) -> "Varying":
        return self.product(other, np.matmul)

    def __rmatmul__(self, other: Any) -> "Varying":
        return Varying.of(other) @ self

    def __mul__(self, other: Any) -> "Varying":
        return self.product(other, np.multiply)

    def __add__(self, other: Any) -> "Varying":
        right = Varying.of(other)
        return Varying(np.maximum(self.degrees, right.degrees), lambda t: self.at(t) + right.at(t))

    __rmul__, __radd__ = __mul__, __add__

    def __neg__(self) -> "Varying":
        return self.mapped(np.negative)

    def __sub__(self, other: Any) -> "Varying":
        return self + -other

    @property
    def T(self) -> "Varying":
        return self.mapped(np.transpose)

    def coefficients(self, degrees: Any) -> Array:
        """In the Bernstein basis of these degrees, which are no lower than its own."""
        values = []
        for point in bernstein.grid(degrees):
            budget.check()
            values.append(self.at(point))
        return bernstein.fitted(np.array(values), degrees)


def form(X: Any, Y: Any = None) -> Varying:
    """The operator from a packed P to the packed symmetric part of X'PY. With one argument, it gives X'PX."""
    X = Varying.of(X)
    if Y is None:
        return Varying(2 * X.degrees, lambda t: symmetric_kron(X.at(t).T))
    return X.T.product(Varying.of(Y).T, symmetric_kron)


def squares(X: Any) -> Varying:
    """The operator from weights D to the packed X' diag(D) X."""
    return Varying.of(X).product(X, lambda M, _: pack(np.einsum("ki,kj->kij", M, M)).T)

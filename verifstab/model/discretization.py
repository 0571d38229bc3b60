"""The discrete controller that stands in for a continuous one at a sampling period."""

from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from verifstab.errors import InputError
from verifstab.model.controller import Controller

METHODS = {"tustin": "Tustin's method", "zoh": "a zero-order hold", "backward": "backward differences"}
_SHARE_OF_NEW = {"tustin": Fraction(1, 2), "backward": Fraction(1)}  # a, in s = (z - 1)/(h (a z + 1 - a))


def discretized(controller: Controller, method: str, period: float) -> Controller:
    """Exact in rationals, except that a zero-order hold gives the doubles nearest to its exponential."""
    if not (controller.order or controller.has_derivative):
        return controller
    A, B, C, D = controller.matrices(exactly=True)
    h, slope = Fraction(period), D[0, -1]
    if controller.has_derivative:
        B, D = B[:, :1], D[:, :1]
    if method == "zoh":
        if controller.has_derivative:
            raise InputError(
                "an ideal derivative has no zero-order-hold equivalent; use --discretize backward, or give the "
                "derivative a filter"
            )
        A, B = _held(A, B, h)
    else:
        a = _SHARE_OF_NEW[method]
        if controller.order:
            A, B, C, D = _bilinear(A, B, C, D, h, a)
        if controller.has_derivative:  # s = (1 - (1/a)/(z + 1/a - 1))/(a h), which takes one more state
            A = np.block([[A, B * 0], [C * 0, np.array([[1 - 1 / a]])]])
            B, C, D = np.vstack([B, [[1]]]), np.hstack([C, [[-slope / (a * a * h)]]]), D + slope / (a * h)
    m, p = D.shape
    found = Controller.checked(dict(zip("ABCD", (A, B, C, D), strict=True)) | {"period": period}, m, p)
    return replace(found, latency=controller.latency, G=controller.G)


def _bilinear(A: Any, B: Any, C: Any, D: Any, h: Fraction, a: Fraction) -> tuple[Any, ...]:
    from verifstab.linalg.rationals import exact

    identity = np.eye(len(A), dtype=int).astype(object)
    try:
        inverse = exact(identity - a * h * A).inv()
    except ZeroDivisionError:
        raise InputError(
            f"the controller has a pole at s = {float(1 / (a * h)):g}, which this method takes to infinity; use "
            "another method or period"
        ) from None
    M = np.array([[Fraction(int(x.p), int(x.q)) for x in row] for row in inverse.tolist()], dtype=object)
    return (M - (1 - a) * identity) / a, h * M @ B, C @ M, D + a * h * C @ M @ B


def _held(A: Any, B: Any, h: Fraction) -> tuple[Any, Any]:
    """In high precision, so that every machine finds the same doubles, and `check` can compare them."""
    from verifstab.linalg.rationals import doubles, exact, high_precision, precise

    k, p = B.shape
    with high_precision():
        flow = doubles(precise(exact(np.vstack([h * np.hstack([A, B]), np.zeros((p, k + p), dtype=int)]))).exp().mid())
    return flow[:k, :k], flow[:k, k:]

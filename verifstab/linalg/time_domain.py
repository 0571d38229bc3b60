"""All that differs between continuous and discrete time.

The expected drift of x'Px along a closed loop with matrix A and noise matrices C_i, discounted by alpha, is

    continuous   L_alpha(P) = A'P + PA + sum_i C_i'PC_i - 2 alpha P
    discrete     L_alpha(P) = exp(-2 alpha) (A'PA + sum_i C_i'PC_i) - P

The first is the left-hand side of Lemma 2.1 of Zhang and Jia for A - alpha I. docs/method.md states the second.
"""

import math
from collections.abc import Sequence
from enum import Enum
from typing import Any

import numpy as np

from verifstab.arrays import Array

_LARGEST_EXPONENT = 700  # exp() of more overflows


class TimeDomain(Enum):
    """The formulas of each kind of time, side by side. A `growth` g is a bound L(P) = gP; a decay rate is -g."""

    CONTINUOUS, DISCRETE = "continuous", "discrete"

    def __init__(self, word: str) -> None:
        self.discrete = word == "discrete"
        self.fastest_decay = 1.0 if self.discrete else math.inf
        self.least_step = 2e-15 if self.discrete else 0.0  # a smaller change of the discount is lost in exp()

    def discount_of(self, growth: float) -> float:
        """The discount at which L_alpha(P) is a positive multiple of L(P) - growth P."""
        return (math.log1p(growth) if self.discrete else growth) / 2

    def growth_of(self, alpha: float) -> float:
        """The inverse of `discount_of`."""
        return math.expm1(min(2 * alpha, _LARGEST_EXPONENT)) if self.discrete else 2 * alpha

    def damping(self, alpha: float) -> float:
        """The factor that the discount puts on the noise terms of L_alpha."""
        return math.exp(-2 * alpha) if self.discrete else 1.0

    def speed(self, rate: float) -> float:
        """The scale against which discounts are measured: the plant's own `rate`, or one per step."""
        return 1.0 if self.discrete else float(rate)

    def mode_discount(self, eigenvalues: Any) -> float:
        """The least discount at which modes with these eigenvalues are stable."""
        if not self.discrete:
            return float(np.real(eigenvalues).max())
        return math.log(radius) if (radius := float(np.abs(eigenvalues).max())) > 0 else -math.inf

    def terms(self, E: Any, F: Any) -> list[tuple[Any, Any]]:
        """Pairs (X, Y), in any arithmetic, whose X'PY add up to the drift of z'Pz for z = Ew and dz/dt or z[+] = Fw."""
        return [(F, F), (-E, E)] if self.discrete else [(F, E), (E, F)]

    def drift(self, A: Array, noise: Sequence[Array], alpha: float, P: Array) -> Array:
        """L_alpha(P) for a symmetric P."""
        if self.discrete:
            return self.damping(alpha) * (A.T @ P @ A + spread(noise, P)) - P
        half = P @ A
        return half + half.T + spread(noise, P) - 2 * alpha * P

    def discounted(self, A: Array, alpha: float) -> Array:
        """The matrix whose noise-free L(P) is the noise-free L_alpha(P) of A."""
        return A * math.exp(-alpha) if self.discrete else A - alpha * np.eye(len(A))

    def factors(self, A: Array, alpha: float) -> tuple[Array, Array]:
        """X and Y for which the noise-free part of L_alpha(P) is the symmetric part of X'PY. X is zero at rest."""
        A, identity = self.discounted(A, alpha), np.eye(len(A))
        return (A - identity, A + identity) if self.discrete else (A, 2 * identity)

    def safe_discount(self, A: Array, noise_size: float) -> float:
        """Lemma 3.1's bound, above which P = I shows stability. `noise_size` is sum_i |C_i|^2."""
        if self.discrete:
            return math.log(total) / 2 if (total := squared_norm(A) + noise_size) > 0 else -math.inf
        return float(np.linalg.eigvalsh(A / 2 + A.T / 2)[-1]) + noise_size / 2


CONTINUOUS, DISCRETE = TimeDomain.CONTINUOUS, TimeDomain.DISCRETE
TIME_DOMAINS: dict[str, TimeDomain] = {domain.value: domain for domain in TimeDomain}


def spread(noise: Sequence[Array], P: Array) -> Array:
    """sum_i C_i'PC_i, the part of L(P) that is due to the noise."""
    return sum((C.T @ P @ C for C in noise), np.zeros_like(P))


def squared_norm(M: Array) -> float:
    """The square of the largest singular value; infinite where it overflows."""
    M = M[:, M.any(axis=0)]
    if not M.size:
        return 0.0
    gram = M.T @ M
    return float(np.linalg.eigvalsh(gram)[-1]) if np.isfinite(gram).all() else math.inf

"""A dead time h, seen through the Legendre moments of the signal c that is in it.

xi_k is the mean of c over the last h, weighted by the k-th shifted Legendre polynomial. With d = c(t - h),

    h dxi/dt = 1 c - Gamma xi - (-1)^k d

holds exactly. Taking c for a polynomial of the next degree closes these equations, and gives the Padé approximant.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from verifstab.arrays import Array
from verifstab.model.dynamics import Dynamics

_LEAST_ORDER, _MOST_ORDER = 5, 30  # of an approximant; the first has the phase of four radians to a thousandth
_ORDERS_PER_RADIAN = 0.6  # an approximant of order M follows the phase up to nearly 2 M radians


@dataclass(frozen=True)
class Legendre:
    """The first `order` moments of `m` signals, as one vector that goes by moments."""

    order: int
    m: int

    @property
    def size(self) -> int:
        return self.order * self.m

    @property
    def weights(self) -> Array:
        """c is about the sum of these times xi_k and the k-th polynomial."""
        return 2.0 * np.arange(self.order) + 1

    def rates(self) -> tuple[Array, Array, Array]:
        """The matrices by which c, xi and d enter h dxi/dt."""
        j, k = np.indices((self.order, self.order))
        gamma = (k < j) * self.weights * (1 - (-1.0) ** (j + k))
        signs = (-1.0) ** np.arange(self.order)[:, None]
        now, own, past = (np.kron(M, np.eye(self.m)) for M in (np.ones_like(signs), -gamma, -signs))
        return now, own, past

    def late(self, sent: Array) -> Array:
        """The approximant's d as a map of (w, xi), where c is `sent` times (w, d)."""
        sign, identity = (-1) ** self.order, np.eye(self.m)
        moments = np.kron(self.weights * ((-1.0) ** np.arange(self.order) - sign), identity)
        from_w, from_d = np.hsplit(sign * sent, [-self.m])
        return np.asarray(np.linalg.solve(identity - from_d, np.hstack([from_w, moments])))

    def history(self) -> tuple[Array, Array]:
        """The means over the last h of c^2 and of (1 + theta/h) c^2, as forms in the moments of one polynomial c."""
        beside = np.diag(np.arange(1, self.order) / 2, 1)
        return np.diag(self.weights), np.diag(self.weights) / 2 + beside + beside.T


def approximated(loop: Dynamics, h: float, order: int) -> Dynamics:
    """The loop for the state (w, xi), with the Padé approximant for its dead time. Its one free variable must be d."""
    N, legendre = loop.order, Legendre(order if h else 0, len(loop.sent))
    state = np.eye(N + legendre.size)
    wide = np.vstack([state[:N], legendre.late(loop.sent)])
    now, own, past = legendre.rates()
    rates = (now @ loop.sent @ wide + own @ state[N:] + past @ wide[N:]) / (h or 1)
    E, before, after = (M if M is None else with_moments(M, legendre.size) for M in (loop.E, loop.before, loop.after))
    noise = [np.vstack([G @ wide, 0 * state[N:]]) for G in loop.noise]
    F, signals = np.vstack([loop.F @ wide, rates]), loop.signals @ wide
    return replace(loop, E=E, F=F, noise=noise, before=before, after=after, signals=signals, command=None, sent=None)


def with_moments(jump: Array, size: int) -> Array:
    """A map of w in which d has no part, as one of (w, xi) that keeps xi."""
    return np.asarray(scipy.linalg.block_diag(jump[:, : len(jump)], np.eye(size)))


def radians(loop: Dynamics, h: float) -> float:
    """The phase of the dead time at the loop's fastest oscillation, open or closed."""
    closed = approximated(loop, 0.0, 0)
    modes = np.linalg.eigvals(np.linalg.solve(closed.E, np.array([closed.F, loop.F[:, : loop.order]])))
    return h * float(np.abs(modes.imag).max())


def order_for(loop: Dynamics, h: float) -> int:
    """That of an approximant which decides stability as the dead time itself does, but at the very edge."""
    return min(_LEAST_ORDER + math.ceil(_ORDERS_PER_RADIAN * radians(loop, h)), _MOST_ORDER) if h else 0

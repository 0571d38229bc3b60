"""Policy evaluation from moments of trajectories: (3.13) to (3.15) of Zhang and Jia. It never sees a model.

With z = (x, u), every interval of every path of the undiscounted plant obeys

    E change of x'Px = E integral of z'N(P)z                 (in discrete time, the value at the start)

Putting N_alpha(P) in terms of the paper's unknowns P, M and H gives (3.13). Its matrix Phi is the matrix of
integrals of zz' times one that depends on the gain and the discount, plus the changes of xx'. So the integrals are
factored once, which eliminates M and H, and each gain and discount then costs one square solve for P. Where there
are as many equations as unknowns, or the moments are exact, this is the solution (3.15).
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from verifstab.arrays import Array, symmetric_part
from verifstab.linalg.packed import pack, symmetric_kron, unpack
from verifstab.linalg.time_domain import TimeDomain
from verifstab.synthesis.source import Solution

_EPS = float(np.finfo(float).eps)
_ROUND_OFF = 1e3 * _EPS  # of the largest rate: what a regression leaves where a coupling is zero


class RankError(np.linalg.LinAlgError):
    """The rank condition fails."""


class LeastSquares:
    """Least squares by Householder QR of the columns scaled to length one."""

    def __init__(self, matrix: Array) -> None:
        self._lengths = np.linalg.norm(matrix, axis=0)
        columns = len(self._lengths)
        if len(matrix) < columns or not 0 < self._lengths.min() <= self._lengths.max() < np.inf:
            raise RankError
        scaled = np.divide(matrix, self._lengths, order="F")
        self._q, self._r = scipy.linalg.qr(scaled, overwrite_a=True, mode="raw", check_finite=False)
        if not scipy.linalg.lapack.dtrcon(self._r)[0] > _EPS:
            raise RankError

    def solve(self, right: Array) -> Array:
        if not np.isfinite(right).all():
            raise RankError
        turned = scipy.linalg.lapack.dormqr("L", "T", *self._q, right, 64 * (right.shape[1] + 65))[0]
        solution = scipy.linalg.solve_triangular(self._r, turned[: len(self._r)], check_finite=False)
        return solution / self._lengths[:, None]


def regress(regressors: Array, responses: Array) -> Array:
    """X with regressors X' = responses, in least squares."""
    return LeastSquares(regressors).solve(responses).T


def state_to_user(frame: Array, n: int) -> Array:
    """Takes the working state to the user's."""
    return scipy.linalg.solve_triangular(frame[:n, :n], np.eye(n), lower=True)


@dataclass(frozen=True, eq=False)
class Drift:
    """The map N, as moments show it. It is held in working coordinates, and takes gains in the user's.

    `rates` takes pack(E zz') to the drift of pack(E xx'), for the working z = frame (x, u). The frame is lower
    triangular, so that the working state is a function of the state alone.
    """

    rates: Array
    frame: Array
    domain: TimeDomain
    mean: Array | None = None  # the drift of the working E x, where no noise adds to `rates`; it only saves work

    @classmethod
    def from_moments(cls, integrals: Array, changes: Array, frame: Array, domain: TimeDomain) -> "Drift":
        """Each row is one equation (3.13): an expected integral of pack(zz'), and the change of pack(xx') with it."""
        return cls(regress(integrals, changes), frame, domain)

    @property
    def n(self) -> int:
        return math.isqrt(2 * len(self.rates))

    @cached_property
    def to_user(self) -> Array:
        return state_to_user(self.frame, self.n)

    def loop(self, gain: Array) -> Array:
        """The working z as a function of the working state, under u = Kx."""
        return np.vstack([np.eye(self.n), self.frame[self.n :] @ np.vstack([self.to_user, gain @ self.to_user])])

    def closed_loop(self, gain: Array) -> Array:
        """The drift of the working pack(E xx') under u = Kx. Its transpose is Lemma 2.1's L."""
        return self.rates @ symmetric_kron(self.loop(gain))

    def growth(self, closed_loop: Array, gain: Array | None = None) -> float:
        """The exponential rate of the second moments: the loop is stable at discounts above half of it."""
        if not np.isfinite(closed_loop).all():
            return math.inf
        if gain is not None and self.mean is not None:
            return 2 * self.domain.mode_discount(np.linalg.eigvals(self.mean @ self.loop(gain)) + self.domain.discrete)
        # In discrete time the drift is the change over a step, so the step itself is I + drift.
        return self.domain.mode_discount(np.linalg.eigvals(closed_loop) + self.domain.discrete)


class AdpSource:
    """Serves the discount loop from one Drift, at every gain and every discount."""

    def __init__(self, drift: Drift) -> None:
        self.drift, self.domain = drift, drift.domain
        self._last: tuple[bytes, Array, float] | None = None

    @property
    def resolution(self) -> float:
        """With shorter steps than this, the loop would steer by round-off."""
        return _ROUND_OFF * max(float(np.abs(self.drift.rates).max()), self.domain.speed(0))

    def begin_step(self, gain: Array, alpha: float) -> bool:
        return False

    def solve(self, gain: Array, alpha: float, W: Array, guess: Array | None, tolerance: float) -> Solution | None:
        """P with L_alpha(P) + W = 0, and M and H with it: (3.15). None unless the gain stabilizes at `alpha`."""
        drift, n = self.drift, self.drift.n
        with np.errstate(all="ignore"):
            closed_loop, growth = self._closed(gain)
            # An estimated drift need not be a positive map, and then P > 0 alone does not show stability.
            if not growth < 2 * alpha:
                return None
            scale, shift = self.domain.damping(alpha), self.domain.growth_of(-alpha)
            operator = scale * closed_loop.T + shift * np.eye(len(closed_loop))
            packed = _solved(operator, -pack(drift.to_user.T @ W @ drift.to_user))
        if packed is None:
            return None

        def input_blocks() -> tuple[Array, Array]:
            rows = scale * drift.frame[:, n:].T @ unpack(packed @ drift.rates) @ drift.frame
            return rows[:, :n], rows[:, n:]

        to_working = drift.frame[:n, :n]
        return Solution(symmetric_part(to_working.T @ unpack(packed) @ to_working), input_blocks)

    def _closed(self, gain: Array) -> tuple[Array, float]:
        """The closed loop, and its growth rate less round-off. A step rule tries one gain at many discounts."""
        if self._last is None or self._last[0] != gain.tobytes():
            closed_loop = self.drift.closed_loop(gain)
            slack = _ROUND_OFF * float(np.abs(closed_loop).max())
            self._last = gain.tobytes(), closed_loop, self.drift.growth(closed_loop, gain) - slack
        return self._last[1:]


def _solved(operator: Array, right: Array) -> Array | None:
    """LU with equilibration and refinement, which keeps the small entries of a graded solution."""
    if not (np.isfinite(operator).all() and np.isfinite(right).all()):
        return None
    *_, solution, _, _, _, info = scipy.linalg.lapack.dgesvx(operator, right[:, None])
    return solution[:, 0] if not 0 < info <= len(right) and np.isfinite(solution).all() else None

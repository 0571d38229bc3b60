"""Algorithm 2's own regression, (3.13) to (3.15) of Zhang and Jia, in the paper's notation. It fits no model.

The paper has one equation (3.13) for each initial state x_h, h = 1, ..., l. Its expectations are means over the paths
that start at x_h. Three things differ from the printed text:

- The paper records the discounted plant (2.3), and logs are of the plant itself. A path (X, u) of the plant gives the
  path exp(-alpha s) (X, u) of (2.3), so the same logs serve every discount.
- The integrals take the trapezoid rule, since the left sums of Section 4 err by dt times the plant's rate.
- `pack` stands for both vech and the map M(v). It puts sqrt(2) on each where the paper has 2 on one.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from verifstab.arrays import Array
from verifstab.learning.adp import AdpSource, Drift, LeastSquares, RankError
from verifstab.linalg.packed import pack, packed_size, unpack
from verifstab.linalg.time_domain import TimeDomain
from verifstab.synthesis.source import Solution


@dataclass(frozen=True, eq=False)
class PaperSource:
    """Serves the discount loop by (3.15). Entry [h, q] of an array is for the start x_h and the interval from s_q."""

    changes: Array  # E of the change of M(X)
    integrals: Array  # E of the integral of M(z), for z = (X, u); in discrete time, of its value at s_q
    s: Array  # the times s_q; in discrete time, the numbers of the steps
    domain: TimeDomain

    def collected(self, alpha: float) -> tuple[Array, Array, Array, Array]:
        """Xi, I_xx, I_xu and M_u of the discounted plant, each with a row for each start."""
        discount, n = np.exp(-2 * alpha * self.s), self.drift.n
        zz = unpack(discount @ self.integrals)
        I_xx, I_xu, M_u = zz[:, :n, :n], zz[:, n:, :n], pack(zz[:, n:, n:])
        # The change of exp(-2 alpha s) M(X) from 0 to t0, by the product rule: its two terms in each interval.
        Xi = self.domain.damping(alpha) * (discount @ self.changes) + self.domain.growth_of(-alpha) * pack(I_xx)
        return Xi, I_xx, I_xu, M_u

    def solve(self, gain: Array, alpha: float, W: Array, guess: Array | None, tolerance: float) -> Solution | None:
        """P, M and H for the gain K, where W is Q + K'RK. None where Phi loses its rank."""
        K, (m, n) = gain, gain.shape
        Xi, I_xx, I_xu, M_u = self.collected(alpha)

        M_kx = pack(K @ I_xx @ K.T)
        J_k = -pack(I_xx) @ pack(W)
        Phi = np.hstack([Xi, 2 * (I_xu - K @ I_xx).reshape(-1, m * n), M_kx - M_u])

        try:
            unknowns = LeastSquares(Phi).solve(J_k[:, None])[:, 0]  # (3.15), by QR
        except RankError:
            return None
        vech_P, vec_M, vech_H = np.split(unknowns, [packed_size(n), packed_size(n) + m * n])
        P, M, H = unpack(vech_P), vec_M.reshape(m, n), unpack(vech_H)

        # From these blocks, policy iteration takes the next gain (R + H)^-1 M.
        return Solution(P, lambda: (-M, H))

    def begin_step(self, gain: Array, alpha: float) -> bool:
        return False

    @cached_property
    def drift(self) -> Drift:
        """The same moments, interval by interval. They give the first discount, which the paper takes as known."""
        integrals, changes = (each.reshape(-1, each.shape[2]) for each in (self.integrals, self.changes))
        sizes = np.linalg.norm(integrals, axis=1, keepdims=True) + 1e-300  # so that a growing state buries nothing
        return Drift.from_moments(integrals / sizes, changes / sizes, np.eye(len(unpack(integrals[0]))), self.domain)

    @cached_property
    def resolution(self) -> float:
        return AdpSource(self.drift).resolution

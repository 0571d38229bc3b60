"""The matrices of a deployed loop for one plant of its family, in doubles or exactly.

The loop's state w is x, the controller's state, the delayed commands, and the input being held. Between samples,
or all the time where there are none,  E dw = Fw dt + sum_i G_i w dW_i  (or its discrete-time counterpart).
"""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.linalg

from verifstab import budget, sizes
from verifstab.arrays import Array
from verifstab.linalg.balancing import balance_loop
from verifstab.linalg.closed_loop import ClosedLoop
from verifstab.linalg.edge import critical_discount
from verifstab.linalg.packed import symmetric_kron
from verifstab.linalg.time_domain import TimeDomain
from verifstab.model.deployment import Deployment
from verifstab.model.family import Member
from verifstab.model.wiring import Wiring, times, widened


@dataclass(frozen=True, eq=False)
class Dynamics:
    """A witness is a form in Ew. A sample takes `before` w to `after` w, and (x, u) is `signals` w.

    Free variables follow w, so that these matrices are wide. In their order they are the command, where there is no
    feedback; the plant's input, behind a dead time; and what the dynamics in a disk add to the command.
    """

    E: Any
    F: Any
    noise: list[Any]
    before: Any
    after: Any  # None where the loop is not sampled
    signals: Any
    domain: TimeDomain
    command: Any = None  # the feedback's output is this times w
    sent: Any = None  # and this enters the dead time, or else the plant

    @classmethod
    def of(
        cls, deployment: Deployment, member: Member, exactly: bool = False, rows: Any = 1, is_lost: bool = False
    ) -> "Dynamics":
        """The loop of one plant. Each of the plant's equations is multiplied by its entry of `rows`.

        With `is_lost`, it is the sample or the step whose command never acts. With a latency and a period, a sample
        only sends the command, and its arrival is a jump of its own.
        """
        budget.check()
        convert: Any = np.frompyfunc(Fraction, 1, 1) if exactly else lambda M: np.asarray(M, dtype=float)
        values = {name: Fraction(value) for name, value in member.parameters.items()}
        stated = deployment.family.matrices(lambda entry: entry.evaluate(values), object if exactly else float)
        system, N, n = deployment.system, deployment.order, deployment.system.n
        stated = {"E": np.eye(n)} | ({} if system.H is None else {"H": system.H}) | stated
        stated = {role: convert(M) for role, M in stated.items()}
        plant = {role: stated[role] * np.reshape(rows, (-1, 1)) for role in "ABCDE"}
        plant |= {role: plant[role] * (1 + convert(shares)) for role, shares in member.deviations.items()}
        if deployment.noise_factor != 1:
            plant |= {role: plant[role] * convert(deployment.noise_factor) for role in "CD"}
        wiring = Wiring.of(deployment, stated.get("H"), stated.get("J"), exactly, is_lost)
        w, at_rest = wiring.w, wiring.w[n:N] * 0
        pairs = zip([plant["A"], *plant["C"]], [plant["B"], *plant["D"]], strict=True)
        F, *noise = (np.vstack([widened(X, w) + times(U, wiring.u), at_rest]) for X, U in pairs)
        E, signals = np.vstack([widened(plant["E"], w), w[n:N]]), np.vstack([w[:n], wiring.u])
        if deployment.timing.period is None:
            F[n:], after = wiring.update, None
        else:
            after = np.vstack([E[:n], wiring.update])
        return cls(E, F, noise, E, after, signals, system.domain, wiring.command, wiring.sent)

    @classmethod
    def closed(cls, deployment: Deployment) -> ClosedLoop:
        """The nominal plant's unsampled loop in doubles, for the state w."""
        if deployment.is_state_feedback and deployment.noise_factor == 1:
            return deployment.system.loop(np.asarray(deployment.feedback))
        loop = cls.of(deployment, deployment.nominal)
        F, *noise = (np.asarray(np.linalg.solve(loop.E, M), dtype=float) for M in (loop.F, *loop.noise))
        return ClosedLoop(F, noise, loop.domain)

    @property
    def order(self) -> int:
        return len(self.F)

    def without_free(self, keeping: int = 0) -> "Dynamics":
        """With its free variables at zero, but for so many of the first."""
        width, names = self.order + keeping, ("E", "F", "before", "after", "signals", "command", "sent")
        cut = {name: M[:, :width] for name in names if (M := getattr(self, name)) is not None}
        return replace(self, noise=[G[:, :width] for G in self.noise], **cut)

    def adjoint(self) -> "Dynamics":
        """The transposed loop, whose witnesses bound the covariance of w."""
        after = None if self.after is None else np.linalg.solve(self.E, self.after).T
        noise = [G.T for G in self.noise]
        return replace(
            self, E=self.E.T, F=self.F.T, noise=noise, before=np.eye(self.order), after=after, command=None, sent=None
        )

    def explicit(self, S: Array | None = None) -> "Dynamics":
        """The loop for the state z = SEw, so that E is the identity and a witness P becomes S^-T P S^-1."""
        N = self.order
        S = np.eye(N) if S is None else S
        back, before = (
            scipy.linalg.block_diag(np.linalg.inv(S @ M[:, :N]), np.eye(M.shape[1] - N)) for M in (self.E, self.before)
        )
        F, *noise = (S @ M @ back for M in (self.F, *self.noise))
        after, identity = None if self.after is None else S @ self.after @ before, np.eye(*self.E.shape)
        at_command = back if after is None else before
        command, sent = (None if M is None else M @ T for M, T in ((self.command, at_command), (self.sent, back)))
        return Dynamics(identity, F, noise, identity, after, self.signals @ back, self.domain, command, sent)

    def balancing(self, period: float | None) -> Array:
        """A diagonal S for which `explicit` has rows and columns of one size."""
        loop, N = self.explicit(), self.order
        size = np.abs(loop.F) if loop.after is None else np.abs(loop.F) * (period or 0.0) + np.abs(loop.after)
        return np.diag(1 / balance_loop(size[:, :N], [G[:, :N] for G in loop.noise]))

    def operator(self) -> Array:
        """The matrix of P -> L(P), on packed symmetric matrices."""
        terms = [*self.domain.terms(self.E, self.F), *((G, G) for G in self.noise)]
        return np.asarray(sum(symmetric_kron(X.T, Y.T) for X, Y in terms))

    def growth(self) -> float:
        """The long-run slope of log E|w|^2 in an unsampled loop, per unit of time or per step."""
        loop = self.explicit(self.balancing(None))
        if not any(G.any() for G in loop.noise):
            return 2 * loop.domain.mode_discount(np.linalg.eigvals(loop.F))
        if loop.order > sizes.SPECTRUM_UP_TO:
            return 2 * critical_discount(ClosedLoop(loop.F, loop.noise, loop.domain))
        return loop.domain.mode_discount(np.linalg.eigvals(loop.operator()) + loop.domain.discrete)

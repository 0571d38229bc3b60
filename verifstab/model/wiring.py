"""How the feedback and the timing join the plant, as maps of the loop's state w, in doubles or exactly."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from verifstab.linalg.rationals import exact
from verifstab.model.controller import Controller
from verifstab.model.deployment import Deployment


@dataclass(frozen=True, eq=False)
class Wiring:
    """Each field is a matrix that multiplies w and the free variables after it."""

    w: Any  # the identity
    command: Any  # the feedback's output
    sent: Any  # what enters the dead time, or else the plant
    u: Any  # the plant's input
    update: Any  # the next value, or the derivative, of all of w but x

    @classmethod
    def of(cls, deployment: Deployment, H: Any, J: Any, exactly: bool, is_lost: bool) -> "Wiring":
        """For the measurement y = Hx + Ju, in which None stands for H = I and for J = 0."""
        timing, feedback = deployment.timing, deployment.feedback
        n, m, N = deployment.system.n, deployment.system.m, deployment.order
        are_free = (feedback is None, bool(timing.dead_time), bool(deployment.disk))
        w = np.eye(N + m * sum(are_free))
        w = _fractions(w) if exactly else w
        blocks = iter(w[N:].reshape(-1, m, len(w)))
        free_command, late, disturbance = (next(blocks) if is_free else None for is_free in are_free)
        buffer = list(w[n + deployment.memory : N].reshape(-1, m, len(w)))
        added = w[:m] * 0 if disturbance is None else disturbance

        update = []
        if isinstance(feedback, Controller):
            A, B, C, D = feedback.matrices(exactly)
            y = w[:n] if H is None else widened(H, w)
            own = widened(C, w, n)
            if J is not None:  # y sees the input that acts from this instant on
                acting = late if late is not None else buffer[timing.delay - 1] if timing.delay else None
                if acting is None:
                    acting = _solved(w[:m, :m] - D @ J, own + times(D, y) + added)
                y = y + times(J, acting)
            command = own + times(D, y)
            update.append(widened(A, w, n) + times(B, y))
        elif feedback is None:
            command = free_command
        else:
            command = widened(_fractions(feedback) if exactly else feedback, w)

        # The command enters at the front of the buffer, and the rest move back.
        *moved, last = [command + added, *buffer]
        acts = last if timing.buffered == timing.delay else moved[-1]
        if timing.in_flight:
            moved[-1] = last
        elif is_lost and timing.loss:
            acts = last if timing.loss.on_loss == "hold" else last * 0
            moved[timing.delay :] = [acts] * (timing.buffered - timing.delay)
        sent = last if timing.period else acts
        return cls(w, command, sent, sent if late is None else late, np.vstack([w[:0], *update, *moved]))


def widened(M: Any, w: Any, first: int = 0) -> Any:
    """M as a map of w, acting on the entries from `first` on."""
    wide = np.full((len(M), len(w)), w[0, 0] * 0, w.dtype)
    wide[:, first : first + M.shape[1]] = M
    return wide


def times(M: Any, wide: Any) -> Any:
    """M @ wide, with no product for a column of zeros, since products are slow in rationals."""
    result, used = np.full((len(M), wide.shape[1]), wide[0, 0] * 0, wide.dtype), wide.astype(bool).any(axis=0)
    result[:, used] = M @ wide[:, used]
    return result


def _fractions(M: Any) -> Any:
    return np.frompyfunc(Fraction, 1, 1)(M)


def _solved(M: Any, right: Any) -> Any:
    """Raises one of `BREAKDOWNS` where the algebraic loop is not well posed."""
    if M.dtype != object:
        return np.linalg.solve(M, right)
    solution = exact(M).solve(exact(right)).tolist()
    return np.array([[Fraction(int(x.p), int(x.q)) for x in row] for row in solution], dtype=object)

"""A sampled and delayed plant as a discrete one with multiplicative noise, to which the discount method applies.

Over one period with the input held, z = (x, u) is multiplied by a random matrix. Its mean is a matrix exponential,
and so is the map of its second moments. The covariance of its entries, factored, gives the noise channels. The
discrete system then has exactly the second moments of the continuous one at the samples, and its stage cost is the
integral of the continuous one over the period.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from verifstab.arrays import Array, symmetric_part
from verifstab.errors import InputError
from verifstab.limits import MAX_CHANNELS
from verifstab.linalg.packed import unpack
from verifstab.model.controller import Controller
from verifstab.model.deployment import Deployment
from verifstab.model.dynamics import Dynamics
from verifstab.model.family import Family, Member
from verifstab.model.system import System
from verifstab.model.timing import Timing
from verifstab.model.weights import Weights
from verifstab.provers.parametric.clock import Flow
from verifstab.results.steps import Step
from verifstab.synthesis.cost import cost_of

_NEGLIGIBLE = 1e-14  # of the second moments; a smaller variance is round-off
_LEAST_EFFORT = 1e-9  # of R; a command keeps this weight where the stage cost can be cancelled by the state


@dataclass(frozen=True, eq=False)
class DesignPlant:
    """One plant as the discount method sees it. Its state is x and then the delayed commands, the newest first."""

    system: System
    weights: Weights
    period: float = 1.0  # a discount per step of `system` is this many times one per unit of the user's time
    buffered: int = 0  # the number of its states that are delayed commands

    @classmethod
    def of(cls, deployment: Deployment, member: Member, weights: Weights) -> "DesignPlant":
        """Raises `ArithmeticError` where its entries overflow, or its E is singular."""
        timing = deployment.timing
        try:
            system = deployment.family.plant(member)
            if member.period is not None:
                system, weights = _sampled(system.explicit, weights, member.period, timing)
            if timing.delay:
                system, weights = _delayed(system.explicit, weights, timing.delay)
        except InputError as error:
            raise ArithmeticError from error
        return cls(system, weights, member.period or 1.0, timing.delay * system.m)

    def in_users_terms(self, step: Step) -> Step:
        """A step of the discount method in the user's time. A gain on delayed commands is no gain on x."""
        gain = None if self.buffered else step.gain
        return replace(step, alpha=step.alpha / self.period, delta=step.delta / self.period, gain=gain)

    def cost(self, gain: Array, alpha: float) -> float | None:
        """The cost of a gain at the user's discount, with no delayed command at the start."""
        at_start = np.arange(self.system.n) < self.system.n - self.buffered
        weights = replace(self.weights, sigma0=self.weights.sigma0 * np.outer(at_start, at_start))
        return cost_of(self.system, weights, gain, alpha * self.period)


def feedback_of(gain: Array, n: int) -> Array | Controller:
    """A design plant's gain as a feedback on x. One that uses the delayed commands keeps them in its own state."""
    m, memory = len(gain), gain.shape[1] - n
    if not memory:
        return gain
    newest = np.eye(memory, m)
    return Controller(np.eye(memory, k=-m) + newest @ gain[:, n:], newest @ gain[:, :n], gain[:, n:], gain[:, :n])


def _sampled(system: System, weights: Weights, period: float, timing: Timing) -> tuple[System, Weights]:
    n, m = system.n, system.m
    held = Deployment(Family.of(system), np.zeros((m, n)), Timing(timing.period))
    loop = Dynamics.of(held, held.nominal)
    scale = np.diag(S := loop.balancing(period))
    loop = loop.explicit(S)
    cost = Flow(loop, 0.0, loop.signals.T @ weights.M @ loop.signals).transition(period)[1]
    mean = scipy.linalg.expm(loop.F * period)[:n]
    maps = [mean, *(_noise_maps(loop, mean, period) if system.channels else [])]
    A, *C = (M[:, :n] * scale[:n] / scale[:n, None] for M in maps)
    B, *D = (M[:, n:] * scale[n:] / scale[:n, None] for M in maps)
    M = unpack(cost) * np.outer(scale, scale)
    return System(A, B, C, D, "discrete"), Weights(M[:n, :n], M[n:, n:], weights.sigma0, M[:n, n:])


def _noise_maps(loop: Dynamics, mean: Array, period: float) -> list[Array]:
    """Matrices G_i for which X = mean + sum_i G_i w_i has the moments E X_ia X_jb of the true transition."""
    (n, N), identity = mean.shape, np.eye(loop.order)
    generator = np.kron(loop.F, identity) + np.kron(identity, loop.F) + sum(np.kron(G, G) for G in loop.noise)
    moments = scipy.linalg.expm(generator * period).reshape(N, N, N, N)[:n, :n].transpose(0, 2, 1, 3).reshape(n * N, -1)
    values, vectors = np.linalg.eigh(symmetric_part(moments - np.outer(mean, mean)))
    kept = values > _NEGLIGIBLE * np.trace(moments)
    return list((vectors[:, kept] * np.sqrt(values[kept])).T.reshape(-1, n, N))[-MAX_CHANNELS:]


def _delayed(system: System, weights: Weights, delay: int) -> tuple[System, Weights]:
    """Each command pays for itself a share at a time on its way, which changes no total and makes R definite."""
    n, m, order = system.n, system.m, system.n + delay * system.m
    signals = np.eye(order)[[*range(n), *range(order - m, order)]]
    pairs = zip((system.A, *system.C), (system.B, *system.D), strict=True)
    A, *C = (np.pad(np.hstack(pair) @ signals, ((0, order - n), (0, 0))) for pair in pairs)
    A[n:, n:] = np.eye(order - n, k=-m)
    cross = weights.M[:n, n:]
    own = symmetric_part(weights.R - cross.T @ np.linalg.pinv(weights.Q, hermitian=True) @ cross)
    share = (own + _LEAST_EFFORT * weights.R) / (delay + 1)
    shares = [np.zeros((n, n)), *[share] * (delay - 1), -delay * own / (delay + 1)]
    Q = symmetric_part(signals.T @ weights.M @ signals + scipy.linalg.block_diag(*shares))
    sigma0 = scipy.linalg.block_diag(weights.sigma0, np.eye(order - n))
    return System(A, np.eye(order, m, -n), C, time="discrete"), Weights(Q, share, sigma0)

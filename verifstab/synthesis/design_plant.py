"""A sampled and delayed plant as a discrete one, for which the discount method finds the best state feedback."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from verifstab.arrays import Array, symmetric_part
from verifstab.errors import InputError
from verifstab.model.deployment import Deployment
from verifstab.model.family import Member
from verifstab.model.system import System
from verifstab.model.weights import Weights
from verifstab.results.steps import Step
from verifstab.synthesis.cost import cost_of
from verifstab.synthesis.sampled import sampled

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
                system, weights = sampled(system.explicit, weights, member.period)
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

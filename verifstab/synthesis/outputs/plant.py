"""A controller as a static gain F on a longer plant.

The controller's own states z join the plant's, and their change v joins its inputs. F takes y, the commands that the
controller remembers, and z, to the command and v. In continuous time dz/dt = v, and otherwise z[+] = z + v.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from verifstab.arrays import Array, symmetric_part
from verifstab.errors import InputError
from verifstab.linalg.closed_loop import ClosedLoop
from verifstab.linalg.time_domain import DISCRETE, TimeDomain
from verifstab.model.controller import Controller
from verifstab.model.deployment import Deployment
from verifstab.model.family import Member
from verifstab.model.system import System
from verifstab.model.weights import Weights
from verifstab.synthesis.cost import cost_of
from verifstab.synthesis.outputs.link import Outcome, doubled, mixed, outcomes

OWN_SHARE = 1e-2  # what one of the controller's states costs, against an average one of the plant's
_COMMAND_SHARE = 1e-4  # of R, for a command that is not acting; this keeps the weights definite


@dataclass(frozen=True)
class Structure:
    """What a feedback keeps: `memory` past commands, and `order` states that the search is free to use."""

    order: int = 0
    memory: int = 0
    is_on_state: bool = False  # y = x, and a feedback that keeps nothing is a gain

    def feedback(self, F: Array, loop: Deployment) -> Array | Controller:
        m, p, period = loop.system.m, loop.system.outputs, loop.timing.period
        past, F = self.memory * m, F + 0.0
        if self.is_on_state and not past + self.order:
            return F
        drift = block_diag(np.eye(past, k=-m), np.eye(self.order) * bool(period or loop.system.discrete))
        update = block_diag(np.eye(past, m), np.eye(self.order)) @ F
        return Controller(drift + update[:, p:], update[:, :p], F[:m, p:], F[:m, :p])


@dataclass(frozen=True, eq=False)
class MeasuredPlant:
    """One plant with its link and the controller's states, under u = Fy for y = Hs + Ju."""

    maps: Array  # [A B], then each [C_i D_i]
    weights: Weights
    H: Array
    J: Array | None
    domain: TimeDomain
    period: float  # a discount per step is this many times one per unit of the user's time
    copies: int = 1  # of the state and the input, each under the same F; losses in bursts need two

    @classmethod
    def of(
        cls, loop: Deployment, member: Member, weights: Weights, structure: Structure, speed: float | None
    ) -> "MeasuredPlant":
        """Raises `ArithmeticError` where its entries overflow, or its E is singular.

        The controller's poles are drawn towards `speed`, in the user's time. With None, all that is not the plant's
        own state starts at zero and costs nothing, so that the cost is the user's.
        """
        timing, k, period = loop.timing, structure.order, member.period or 1.0
        try:
            system = loop.family.plant(member).explicit
            fates = outcomes(system, weights, timing, member, structure.memory)
        except InputError as error:
            raise ArithmeticError from error
        domain = DISCRETE if member.period else system.domain
        n, m, size = system.n, system.m, fates[0].maps.shape[1]
        blocks, typical = (size - n) // m, float(np.vdot(weights.Q, weights.sigma0)) / n
        own = 0.0 if speed is None else np.sqrt(OWN_SHARE * typical)
        idle = 0.0 if speed is None or not (blocks or member.loss) else _COMMAND_SHARE
        inputs = block_diag(idle * weights.R, own / ((speed or 1) * period) ** 2 * np.eye(k))
        added = period * block_diag(np.zeros((n, n)), *[idle * weights.R] * blocks, own * np.eye(k), inputs)
        past = [idle * typical * np.linalg.inv(weights.R)] * blocks
        sigma0 = block_diag(weights.sigma0, *past, own * np.eye(k))

        fates = [_with_controller(fate, k, domain, added) for fate in fates]
        step, copies = fates[0], 1
        if member.loss and timing.loss and timing.loss.burst:
            step, copies = doubled(fates, member.loss, timing.loss.burst), 2
            sigma0 = np.kron(np.diag([1 - member.loss, member.loss]), sigma0)
        elif member.loss:
            step = mixed(fates, member.loss)
        N, M = len(sigma0), symmetric_part(step.stage)
        own_weights = Weights(M[:N, :N], M[N:, N:], sigma0, M[:N, N:] if M[:N, N:].any() else None)
        return cls(step.maps, own_weights, *_measurement(system, size, timing.delay, structure), domain, period, copies)

    @property
    def size(self) -> int:
        return self.maps.shape[1]

    @property
    def shape(self) -> tuple[int, int]:
        """That of F."""
        return len(self.weights.R) // self.copies, len(self.H)

    @cached_property
    def system(self) -> System:
        """The plant for a feedback that sees all of its state."""
        (A, *C), (B, *D) = self.maps[:, :, : self.size], self.maps[:, :, self.size :]
        try:
            return System(A, B, C, D, self.domain.value)
        except InputError as error:  # it has overflowed, or is past a limit that the user's own plant keeps
            raise ArithmeticError from error

    def state_gain(self, F: Array) -> Array:
        """K with u = Ks. Raises `ArithmeticError` where F has crossed the gains at which the loop is not well posed."""
        K = F @ self.H
        if self.J is not None:
            if not np.linalg.det(difference := np.eye(len(F)) - F @ self.J) > 0:
                raise ArithmeticError
            K = np.asarray(np.linalg.solve(difference, K), dtype=float)
        return K if self.copies == 1 else block_diag(*[K] * self.copies)

    def loop(self, K: Array, alpha: float = 0.0) -> ClosedLoop:
        """The loop under u = Ks, at a discount per step."""
        A, *noise = self.maps[:, :, : self.size] + self.maps[:, :, self.size :] @ K
        return ClosedLoop(A, noise, self.domain, alpha)

    def stage(self, K: Array) -> Array:
        signals = np.vstack([np.eye(self.size), K])
        return symmetric_part(signals.T @ self.weights.M @ signals)

    @property
    def restraint(self) -> Array:
        """A weight on FHs. With feedthrough, u stays finite as F grows, and so would not hold it back."""
        return OWN_SHARE * self.weights.R

    def cost(self, F: Array, alpha: float) -> float | None:
        """The cost of F at the user's discount, to the digits that are printed."""
        K = self.state_gain(F)
        weights = replace(self.weights, Q=self.stage(K), R=np.eye(1), N=None)
        loop, no_input = self.loop(K), np.zeros((self.size, 1))
        return cost_of(System(loop.A, no_input, loop.noise, time=self.domain.value), weights, no_input.T, alpha)


def _with_controller(fate: Outcome, order: int, domain: TimeDomain, added: Array) -> Outcome:
    """The step from (s, z, c, v) to (s, z), with `added` in its cost."""
    size, width = fate.maps.shape[1:]
    identity = np.eye(width + 2 * order)
    s, z, c, v = np.split(identity, [size, size + order, width + order])
    signals = np.vstack([s, c])
    maps = np.pad(fate.maps @ signals, ((0, 0), (0, order), (0, 0)))
    maps[0, size:] = v + z * domain.discrete
    return Outcome(maps, signals.T @ fate.stage @ signals + added)


def _measurement(system: System, size: int, delay: int, structure: Structure) -> tuple[Array, Array | None]:
    """H and J of the longer plant. Behind a delay, the input that y sees is a past command in the state."""
    n, m, k, J = system.n, system.m, structure.order, system.J
    state = np.eye(size + k)
    y = state[:n] if system.H is None else system.H @ state[:n]
    if J is not None and delay:
        y, J = y + J @ state[n + (delay - 1) * m : n + delay * m], None
    H = np.vstack([y, state[n : n + structure.memory * m], state[size:]])
    return H, None if J is None else np.pad(J, ((0, len(H) - len(J)), (0, k)))

"""One plant of a family with its feedback and timing, without noise or loss."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from verifstab.arrays import Array
from verifstab.model.controller import Controller
from verifstab.model.deployment import Deployment
from verifstab.model.family import Member


@dataclass(frozen=True, eq=False)
class Block:
    """A state-space model, in either kind of time."""

    A: Array
    B: Array
    C: Array
    D: Array

    @cached_property
    def _schur(self) -> tuple[Array, Array]:
        return scipy.linalg.schur(self.A, output="complex") if len(self.A) else (self.A, self.A)

    @property
    def poles(self) -> Array:
        return np.diag(self._schur[0])

    def at(self, points: Array) -> Array:
        """C (pI - A)^-1 B + D for each point p, by back substitution for all of them at once."""
        T, U = self._schur
        (n, m), count = self.B.shape, len(points)
        X, each = np.tile(U.conj().T @ self.B, count).astype(complex), np.repeat(points, m)
        for i in reversed(range(n)):
            X[i] = (X[i] + T[i, i + 1 :] @ X[i + 1 :]) / (each - T[i, i])
        return np.asarray((self.C @ U @ X).reshape(-1, count, m).swapaxes(0, 1) + self.D)

    def then(self, other: "Block") -> "Block":
        """The two in series. The state is this one's, and then the other's."""
        A = np.block([[self.A, np.zeros((len(self.A), len(other.A)))], [other.B @ self.C, other.A]])
        return Block(A, np.vstack([self.B, other.B @ self.D]), np.hstack([other.D @ self.C, other.C]), other.D @ self.D)

    def held(self, time: float) -> tuple[Array, Array]:
        """The maps from the state and from a constant input to the state after `time`."""
        n, m = self.B.shape
        flow = scipy.linalg.expm(time * np.block([[self.A, self.B], [np.zeros((m, n + m))]]))
        return flow[:n, :n], flow[:n, n:]


@dataclass(frozen=True, eq=False)
class LinearLoop:
    """The command is the feedback's output, in the sign of u = +Kx. It acts `delay` samples and `latency` later."""

    plant: Block  # from u to what the feedback measures
    feedback: Block
    outputs: tuple[Array, Array]  # H and J, or the whole state where the plant has no outputs
    period: float | None  # None in continuous time; 1 for a discrete plant that states none
    is_sampled: bool
    delay: int
    latency: float
    cycle: tuple[float, ...]  # periods that follow each other, in place of `period`

    @classmethod
    def of(cls, loop: Deployment, member: Member) -> "LinearLoop":
        system = loop.family.plant(member)
        n, m = system.n, system.m
        A, B = (
            np.asarray(M if system.E is None else np.linalg.solve(system.E, M), dtype=float)
            for M in (system.A, system.B)
        )
        H = np.eye(n) if system.H is None else system.H
        scale = _balancing(A, B, H)
        A, H = A * scale / scale[:, None], H * scale
        J = np.zeros((len(H), m)) if system.J is None else system.J
        if isinstance(loop.feedback, Controller):
            plant, feedback = Block(A, B / scale[:, None], H, J), Block(*loop.feedback.matrices(False))
        else:
            plant = Block(A, B / scale[:, None], np.diag(scale), np.zeros((n, m)))
            feedback = Block(np.zeros((0, 0)), np.zeros((0, n)), np.zeros((m, 0)), np.asarray(loop.feedback))
        period = (step_of(loop) or 1.0) if system.discrete else member.period or max(member.cycle, default=None)
        timing = loop.timing
        return cls(
            plant, feedback, (H, J), period, bool(timing.period), timing.delay, member.latency or 0.0, member.cycle
        )

    @property
    def inputs(self) -> int:
        return self.plant.B.shape[1]

    @property
    def lag(self) -> float:
        """The time from a measurement until its command acts."""
        return self.latency + self.delay * (self.period or 0.0)

    @cached_property
    def _seen(self) -> Block:
        """The plant as the feedback sees it. A sampled one has two sets of inputs: a command, and the one before."""
        if not (self.is_sampled and self.period):
            return self.plant
        early = self.latency % self.period
        (before, first), (after, second) = self.plant.held(early), self.plant.held(self.period - early)
        J = self.plant.D
        return Block(after @ before, np.hstack([second, after @ first]), self.plant.C, np.hstack([J, 0 * J]))

    @cached_property
    def poles(self) -> Array:
        """Those of the open loop, as rates in continuous time. A discrete pole at zero has none."""
        poles = np.concatenate([self._seen.poles, self.feedback.poles]).astype(complex)
        return np.log(poles[np.abs(poles) > 1e-12]) / self.period if self.period else poles

    def broken_at(self, i: int, frequencies: Array) -> Array:
        """L at input i, with the other inputs closed, in the sign for which the loop closes as 1 + L."""
        s, m = 1j * frequencies, self.inputs
        points: Any = np.exp(s * self.period) if self.period else s
        G, lag = self._seen.at(points), self.lag
        if self.is_sampled and self.period:
            G, lag = G[..., :m] + G[..., m:] / points[:, None, None], lag - self.latency % self.period
        L = -self.feedback.at(points) @ G * np.exp(-s * lag)[:, None, None]
        rest = np.delete(np.arange(m), i)
        closed = np.linalg.solve(np.eye(m - 1) + L[:, rest][:, :, rest], L[:, rest, i, None])
        return np.asarray(L[:, i, i] - (L[:, i, rest] * closed[..., 0]).sum(axis=1))


def _balancing(A: Array, B: Array, H: Array) -> Array:
    """A scale for each state. By A alone, round-off beside a chain of integrators would give wild ones."""
    bordered = np.block([[A, np.abs(B).max(axis=1, keepdims=True)], [np.abs(H).max(axis=0), 0]])
    _, (scale, _) = scipy.linalg.matrix_balance(bordered, permute=False, separate=True)
    return np.asarray(scale[:-1] / scale[-1])


def step_of(loop: Deployment) -> float | None:
    """The time between the steps of a discrete plant, where it states one."""
    return loop.system.period or (loop.origin.period if loop.origin else None)

"""One step of a plant behind its link: the delay, the latency, and the fate of the command that is due.

The state s is x, then the past commands with the newest first, and then, where commands can be lost, the input that
is being held. With the new command c, a step takes (s, c) to the next s by a random matrix. That is given as a stack
of maps: its mean, and then one for each channel of multiplicative noise.
"""

import math
from typing import NamedTuple

import numpy as np

from verifstab.arrays import Array
from verifstab.model.family import Member
from verifstab.model.system import System
from verifstab.model.timing import Timing
from verifstab.model.weights import Weights
from verifstab.synthesis.sampled import sampled

_AT_A_SAMPLE = 1e-9  # of the period; a command that arrives so near a sample is taken to arrive at it
_NEGLIGIBLE = 1e-8  # of the largest noise channel, entry by entry; its square is round-off in the second moments


class Outcome(NamedTuple):
    """A step, given the fate of its command."""

    maps: Array
    stage: Array  # its mean cost, as a form in (s, c)


def outcomes(system: System, weights: Weights, timing: Timing, member: Member, memory: int) -> list[Outcome]:
    """The step whose command is delivered and, if it can be, the one whose command is lost.

    The plant has no mass matrix. The state holds at least `memory` past commands.
    """
    n, m = system.n, system.m
    periods, share = split_latency(member)
    age, holds = timing.delay + periods, bool(timing.loss and timing.loss.on_loss == "hold")
    has_held = bool(member.loss and (share or holds))
    past = max(memory, age + bool(share and not has_held))
    identity = np.eye(n + m * (past + has_held + 1))
    x, (*blocks, command) = identity[:n], identity[n:].reshape(-1, m, len(identity))
    commands = [command, *blocks[:past]]
    held = blocks[-1] if has_held else commands[min(age + 1, past)]

    waiting = Outcome(x[None], 0 * identity)
    if member.period is not None:
        if share:
            waiting = _followed_by(waiting, held, *sampled(system, weights, share * member.period))
        system, weights = sampled(system, weights, (1 - share) * member.period)

    def ending_with(u: Array) -> Outcome:
        maps, stage = _followed_by(waiting, u, system, weights)
        rest = np.vstack([x[:0], *commands[:past], *[u] * has_held])
        maps = np.pad(maps, ((0, 0), (0, len(rest)), (0, 0)))
        maps[0, n:] = rest
        return Outcome(maps, stage)

    return [ending_with(u) for u in [commands[age], *[held * holds] * bool(member.loss)]]


def split_latency(member: Member) -> tuple[int, float]:
    """The whole periods in the latency, and the share of one more."""
    periods = member.latency / member.period if member.latency and member.period else 0.0
    whole = math.floor(periods + _AT_A_SAMPLE)
    return whole, periods - whole if periods - whole > _AT_A_SAMPLE else 0.0


def _followed_by(first: Outcome, u: Array, system: System, weights: Weights) -> Outcome:
    """What becomes of x, and the cost so far, after one more step of `system` under the input u."""
    signals = np.array([np.vstack([X, u if i == 0 else 0 * u]) for i, X in enumerate(first.maps)])
    own = np.array([np.hstack(pair) for pair in zip((system.A, *system.C), (system.B, *system.D), strict=True)])
    maps = (own[:, None] @ signals).reshape(-1, *first.maps.shape[1:])
    stage = first.stage + (signals.transpose(0, 2, 1) @ weights.M @ signals).sum(axis=0)
    return Outcome(np.concatenate([maps[:1], fewest_channels(maps[1:])]), stage)


def fewest_channels(noise: Array) -> Array:
    """Linearly independent noise maps with the same second moments."""
    entries = noise.reshape(len(noise), math.prod(noise.shape[1:]))
    sizes = np.linalg.norm(entries, axis=0)
    if not sizes.any():
        return noise[:0]
    mixing, values, _ = np.linalg.svd(entries[:, sizes > 0] / sizes[sizes > 0], full_matrices=False)
    return np.tensordot(mixing[:, values > _NEGLIGIBLE * values[0]].T, noise, 1)


def mixed(fates: list[Outcome], loss: float) -> Outcome:
    """The step under independent losses, which are one more channel of multiplicative noise."""
    (delivered, lost), kept = fates, 1 - loss
    mean, fate = kept * delivered.maps[0] + loss * lost.maps[0], delivered.maps[0] - lost.maps[0]
    noise = [math.sqrt(kept * loss) * fate[None], math.sqrt(kept) * delivered.maps[1:], math.sqrt(loss) * lost.maps[1:]]
    maps = np.concatenate([mean[None], fewest_channels(np.concatenate(noise))])
    return Outcome(maps, kept * delivered.stage + loss * lost.stage)


def doubled(fates: list[Outcome], loss: float, burst: float) -> Outcome:
    """The step under Gilbert's chain, for two copies of the state and of the input.

    The first copy is the true one after a delivery, the second after a loss, and the other is zero. Each transition of
    the chain is a channel that moves one copy into the next.
    """
    size, width = fates[0].maps.shape[1:]
    to_lost = (min(loss / (1 - loss) / burst, 1.0), 1 - 1 / burst)
    maps, stage = [], np.zeros((2 * width, 2 * width))
    for last, copy in enumerate(np.eye(2)):
        signals = np.zeros((width, 2 * width))
        signals[:size, : 2 * size] = np.kron(copy, np.eye(size))
        signals[size:, 2 * size :] = np.kron(copy, np.eye(width - size))
        for fate, target, chance in zip(fates, np.eye(2), (1 - to_lost[last], to_lost[last]), strict=True):
            maps.append(math.sqrt(chance) * np.kron(target[:, None], np.eye(size)) @ fate.maps @ signals)
            stage += chance * signals.T @ fate.stage @ signals
    return Outcome(np.concatenate(maps), stage)

"""The modes of a sampled or lossy loop, and the jumps between them, in the order of a certificate's witness.

A mode says where the loop is in a cycle of periods, how many commands are in flight, and, where losses come in
bursts, whether the last command was lost. Its clock is the time since the last sample. All modes share one flow.
"""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Literal, NamedTuple

import numpy as np

from verifstab.checker import Interval, schedule
from verifstab.model.deployment import Deployment
from verifstab.model.dynamics import Dynamics
from verifstab.model.family import Member
from verifstab.model.ranges import Range
from verifstab.model.timing import Loss, Timing


class Affine(NamedTuple):
    """constant + slope p, for the share p of lost commands."""

    constant: Fraction
    slope: Fraction = Fraction(0)

    def at(self, share: float | None) -> float:
        return float(self.constant + self.slope * Fraction(share or 0))


class Mode(NamedTuple):
    place: int  # in the cycle of periods
    in_flight: int
    was_lost: bool  # only with bursts
    clock: Interval | None  # None in discrete time


class Outcome(NamedTuple):
    weight: Affine  # its probability, times the weight of its jump
    is_lost: bool
    target: int  # the index of the next mode


class Jump(NamedTuple):
    """V changes by the sum over outcomes of weight * after'P_target after, less weight * before'P_source before.

    A sample sets the clock to 0, and an arrival keeps it. A step is all that happens in discrete time.
    """

    kind: Literal["sample", "arrival", "step"]
    source: int
    window: Interval | None  # of the source's clock
    weight: Affine  # 1, or the 1 - p that keeps the outcomes' weights affine in p
    outcomes: tuple[Outcome, ...]


@dataclass(frozen=True, eq=False)
class Modes:
    """The modes and jumps for the stated ranges of a timing, or for the timing of one member."""

    deployment: Deployment  # for a member, with each range of the timing shrunk to its value
    modes: tuple[Mode, ...]
    jumps: tuple[Jump, ...]
    are_written: bool  # whether a witness lists its modes; otherwise it is the one mode, with a clock that counts down

    @classmethod
    def of(cls, deployment: Deployment, member: Member | None = None) -> "Modes":
        timing = deployment.timing if member is None else _shrunk(deployment.timing, member)
        deployment, loss = replace(deployment, timing=timing), timing.loss
        are_written = timing.has_modes or bool(member and member.cycle)
        channels = (False, True) if loss and loss.burst else (False,)

        def jump(kind: Any, source: int, target: int, window: Interval | None, was_lost: bool) -> Jump:
            is_drawn = kind != "sample" or not timing.latency
            weight, fates = _fates(loss if is_drawn else None, was_lost)
            outcomes = tuple(
                Outcome(own, is_lost, target * len(channels) + (is_lost and channels[-1] if is_drawn else was_lost))
                for own, is_lost in fates
            )
            return Jump(kind, source * len(channels) + was_lost, window, weight, outcomes)

        if timing.period is None:
            steps = (jump("step", 0, 0, None, was_lost) for was_lost in channels if deployment.system.discrete)
            timeless = tuple(Mode(0, 0, was_lost, None) for was_lost in channels)
            return cls(deployment, timeless, tuple(steps), are_written)
        cycle = [_exactly(Range(h, h, h)) for h in member.cycle] if member else []
        stages, events = schedule(cycle or [_exactly(timing.period)], timing.latency and _exactly(timing.latency))
        modes = (Mode(stage.place, stage.in_flight, was_lost, stage.clock) for stage in stages for was_lost in channels)
        jumps = (
            jump("sample" if event.is_sample else "arrival", event.source, event.target, event.window, was_lost)
            for event in events
            for was_lost in channels
        )
        return cls(deployment, tuple(modes), tuple(jumps), are_written)

    @property
    def channels(self) -> int:
        """Two with bursts, and otherwise one. Modes that differ only in this are neighbours."""
        return 1 + self.modes[-1].was_lost

    @property
    def start(self) -> int:
        """The mode in which a refutation's direction is stated."""
        at_zero = (
            i
            for i, mode in enumerate(self.modes)
            if not (mode.place or mode.was_lost or (mode.clock and mode.clock.low))
        )
        return max(at_zero)

    def dynamics(self, member: Member, exactly: bool = False, rows: Any = 1) -> tuple[Dynamics, Dynamics]:
        """The loop where the command is delivered, and where it is lost: index the pair by `Outcome.is_lost`."""
        timing = self.deployment.timing

        def formed(is_lost: bool) -> Dynamics:
            return self._without_spare_blocks(Dynamics.of(self.deployment, member, exactly, rows, is_lost))

        delivered = formed(False)
        return delivered, formed(True) if timing.loss and not timing.latency else delivered

    def after(self, jump: Jump, outcome: Outcome, loops: tuple[Dynamics, Dynamics]) -> Any:
        """The map to Ew just after a sample or an arrival. It is as wide as `before`, which maps to Ew just before.

        `loops` is from `dynamics`, in the loop's own coordinates. A step has the F and noise of its outcome's loop.
        """
        loop = loops[outcome.is_lost]
        if jump.kind == "sample":
            return loop.after
        timing, m = self.deployment.timing, self.deployment.system.m
        after, oldest = loop.before.copy(), self._buffer + m * (timing.delay + self.modes[jump.source].in_flight - 1)
        if not outcome.is_lost:
            after[-m:] = loop.before[oldest : oldest + m]
        elif timing.loss and timing.loss.on_loss == "zero":
            after[-m:] *= 0
        return after

    @property
    def _buffer(self) -> int:
        """Where the buffer starts in w."""
        return self.deployment.system.n + self.deployment.memory

    def _without_spare_blocks(self, loop: Dynamics) -> Dynamics:
        """A cycle can have fewer commands in flight than its shortest period alone would."""
        m, N = self.deployment.system.m, loop.order
        spare = self.deployment.timing.in_flight - max(mode.in_flight for mode in self.modes)
        if not spare:
            return loop
        dropped = np.arange(N - m * (spare + 1), N - m)

        def cut(M: Any) -> Any:
            return np.delete(np.delete(M, dropped, 0), dropped, 1)

        E, F, before, after = map(cut, (loop.E, loop.F, loop.before, loop.after))
        signals, command, sent = (np.delete(M, dropped, 1) for M in (loop.signals, loop.command, loop.sent))
        return Dynamics(E, F, list(map(cut, loop.noise)), before, after, signals, loop.domain, command, sent)


def _fates(loss: Loss | None, was_lost: bool) -> tuple[Affine, list[tuple[Affine, bool]]]:
    """The weight of a jump, and of each fate of its command, with whether that is a loss."""
    zero, one = Fraction(0), Fraction(1)
    if loss is None:
        return Affine(one), [(Affine(one), False)]
    if loss.burst is None:
        return Affine(one), [(Affine(one, -one), False), (Affine(zero, one), True)]
    ending = 1 / Fraction(loss.burst)  # the probability that a run of losses ends
    if was_lost:
        return Affine(one), [(Affine(ending), False), (Affine(1 - ending), True)]
    return Affine(one, -one), [(Affine(one, -1 - ending), False), (Affine(zero, ending), True)]


def _shrunk(timing: Timing, member: Member) -> Timing:
    """A quantity that the member leaves out has its nominal value."""
    spans: dict[str, Range] = {}
    for name, span in timing.ranges.items():
        value = span.nominal if getattr(member, name) is None else getattr(member, name)
        spans[name] = Range(value, value, value)
    if member.cycle:
        spans["period"] = Range(min(member.cycle), member.cycle[0], max(member.cycle))
    loss = timing.loss and replace(timing.loss, share=spans["loss"])
    return Timing(spans.get("period"), timing.delay, spans.get("latency"), loss, spans.get("added_latency"))


def _exactly(span: Range) -> Interval:
    return Interval(Fraction(span.low), Fraction(span.high))

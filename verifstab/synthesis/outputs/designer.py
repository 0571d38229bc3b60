"""Runs of the discount method for a feedback of a given structure, on a set of plants, from one start after another."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from verifstab import budget, progress
from verifstab.arrays import Array
from verifstab.linalg.balancing import natural_units
from verifstab.linalg.floating import BREAKDOWNS
from verifstab.model.family import Member
from verifstab.model.problem import Problem
from verifstab.model.weights import Weights
from verifstab.results.steps import Step
from verifstab.synthesis.discount import DiscountPath, Plan, Termination
from verifstab.synthesis.outputs.descent import JointPolicy, output_path, polished, started
from verifstab.synthesis.outputs.link import split_latency
from verifstab.synthesis.outputs.plant import MeasuredPlant, Structure
from verifstab.synthesis.outputs.starts import Starts, balanced, reduced
from verifstab.synthesis.start import require_stabilizing

_CLEARANCE = 0.1  # of the loop's speed, between a start's edge of stability and its first discount
_WARM_CLEARANCE = 0.01  # the same for a gain that suits all but one of the plants already


class _Effort(NamedTuple):
    starts: int
    steps: int  # of the discount, from each start
    least_gap: float  # see `output_path`; on some aircraft models, a path recovers from a gap of 2e-3


_THOROUGH = _Effort(10, 150, 3e-4)  # for an order that is asked for
_PATIENT = _Effort(4, 100, 1e-3)  # for the two ends of `auto`, the static gain and the observer
_BRISK = _Effort(2, 30, 1e-2)  # for the orders between them, where a miss only leaves the controller larger

_Start = tuple[Starts, Callable[[], Array]]


@dataclass(frozen=True, eq=False)
class Run:
    """One run of the loop. It follows `weights`, and `path` is in the user's time."""

    structure: Structure
    weights: Weights
    alpha0: float
    path: DiscountPath
    gains: Iterator[Array]  # to put to the provers, the cheapest first
    number: int = 0  # of its start


class Designer:
    """Its random starts are seeded, so that a search repeats."""

    def __init__(self, problem: Problem, weights: Weights, plan: Plan, alpha0: float | None = None) -> None:
        self.problem, self.loop, self.weights, self.plan, self.alpha0 = problem, problem.loop, weights, plan, alpha0
        self.static = Structure(0, _memory(problem), problem.order is None)
        self.own = self._starts(weights if weights.definite else weights.made_definite())
        self._random = np.random.default_rng(0)

    def _starts(self, weights: Weights) -> Starts:
        return Starts(self.loop, self.loop.nominal, weights, self.static.memory, self.problem.target)

    @cached_property
    def _unit_free(self) -> Starts:
        """For weights that do not depend on the user's units."""
        system = self.loop.system.explicit
        states, inputs = natural_units([system.A, *system.C], [system.B, *system.D], system.domain)
        return self._starts(Weights(np.diag(states**-2), np.diag(inputs**-2), np.diag(states**2)))

    @property
    def full_order(self) -> int:
        """That of an observer."""
        return self.own.plant.size

    def runs(
        self, order: int, members: Sequence[Member], larger: Array | None, smaller: Array | None
    ) -> Iterator[Run | None]:
        """A run from each start, or None where doubles fail on it. The list of members may grow between runs.

        `larger` is the gain of a controller with more states that works, and `smaller` of one with fewer that failed.
        """
        structure = replace(self.static, order=order)
        effort = _THOROUGH if order == self.problem.order else _BRISK if 0 < order < self.full_order else _PATIENT
        if order == self.full_order and (run := self._unevaluated_observer(structure)):
            yield run
        for number, (starts, gain) in enumerate(islice(self._start_list(order, larger, smaller), effort.starts), 1):
            run = None
            with suppress(*BREAKDOWNS), progress.within(f"order {order}, start {number}"):
                run = self._run(structure, members, starts, gain(), effort)
            yield run and replace(run, number=number)

    def _start_list(self, order: int, larger: Array | None, smaller: Array | None) -> Iterator[_Start]:
        own, random, full = self.own, self._random, self.full_order
        if order >= full:
            yield own, lambda: own.grown(own.observer, order, random)
            free = self._unit_free
            yield free, lambda: free.grown(free.observer, order, random)
        elif order:
            if larger is not None:  # a state that matters little is often a fast one, and so is best taken at rest
                yield own, lambda: self._reduced(own, larger, order, at_rest=True)
            yield own, lambda: self._reduced(own, larger, order, at_rest=False)
            if smaller is not None:
                yield own, lambda: own.grown(smaller, order, random)
            free = self._unit_free
            yield free, lambda: self._reduced(free, larger, order, at_rest=True)
        else:
            yield own, lambda: own.faint(random)
            yield own, own.projected
            free = self._unit_free
            yield free, lambda: free.faint(random)
            yield free, lambda: self._reduced(free, larger, order, at_rest=True)
        while True:
            yield free, lambda: free.random(order, random)
            yield own, lambda: own.random(order, random)

    def _reduced(self, starts: Starts, larger: Array | None, order: int, at_rest: bool) -> Array:
        F = starts.observer if larger is None else larger
        structure = replace(self.static, order=len(F) - self.loop.system.m)
        policy = self._started(structure, [self.loop.nominal], starts, F, _WARM_CLEARANCE)
        return reduced(F if policy is None else balanced(policy, structure.order), structure.order - order, at_rest)

    def _plants(self, structure: Structure, members: Sequence[Member], starts: Starts) -> list[MeasuredPlant]:
        return [MeasuredPlant.of(self.loop, member, starts.weights, structure, starts.speed) for member in members]

    def _started(
        self, structure: Structure, members: Sequence[Member], starts: Starts, F: Array, clearance: float
    ) -> JointPolicy | None:
        plants = self._plants(structure, members, starts)
        period = plants[0].period
        first = started(plants, F, self.problem.target * period, clearance * starts.speed * period)
        if first is None or not structure.order:
            return first
        return JointPolicy.of(plants, balanced(first, structure.order), first.alpha) or first

    def _unevaluated_observer(self, structure: Structure) -> Run | None:
        """With no noise an observer stabilizes. If its P is past doubles, it goes as it is to the provers' digits."""
        with suppress(*BREAKDOWNS):
            (plant,), target = self._plants(structure, [self.loop.nominal], self.own), self.problem.target
            if len(plant.maps) == 1 and not JointPolicy.of([plant], F := self.own.observer, target * plant.period):
                path = DiscountPath((), F, target, None, Termination.REACHED, replace(self.plan, target=target), False)
                return Run(structure, self.own.weights, target, path, iter([F]))
        return None

    def _run(
        self, structure: Structure, members: Sequence[Member], starts: Starts, F: Array, effort: _Effort
    ) -> Run | None:
        if (first := self._started(structure, members, starts, F, _CLEARANCE)) is None:
            return None
        plant = first.plants[0]
        period, is_on_x = plant.period, plant.size == self.loop.system.n
        if self.alpha0 is not None:
            require_stabilizing(self.own.plant.system, self.alpha0, period)
            first = first.at(self.alpha0 * period) or first  # this start may need a higher discount than K = 0 does

        def in_users_terms(step: Step) -> Step:
            gain = plant.state_gain(step.gain) if is_on_x and step.gain is not None else None
            return replace(step, alpha=step.alpha / period, delta=step.delta / period, gain=gain)

        def on_step(step: Step) -> None:
            if self.plan.on_step:
                self.plan.on_step(in_users_terms(step))

        plan = replace(self.plan, on_step=on_step, max_steps=min(self.plan.max_steps, effort.steps))
        path = output_path(first, replace(plan, target=self.problem.target * period), effort.least_gap)
        plan, steps = replace(path.plan, target=self.problem.target), tuple(map(in_users_terms, path.steps))
        users = replace(path, alpha=path.alpha / period, steps=steps, plan=plan)
        return Run(structure, starts.weights, first.alpha / period, users, self._finished(structure, members, path))

    def _finished(self, structure: Structure, members: Sequence[Member], path: DiscountPath) -> Iterator[Array]:
        """The gain at a least cost for the user's weights, and then the one with which the path ended."""
        if not path.reached:
            return
        best = None
        with suppress(budget.OutOfTime, *BREAKDOWNS):
            last = self._started(structure, members, self.own, path.gain, _WARM_CLEARANCE)
            if last is not None and last.alpha == path.plan.target:
                best = polished(last).gain
        yield from [path.gain] if best is None else [best, path.gain]

    def redesigned(self, structure: Structure, members: Sequence[Member], gain: Array) -> Array | None:
        """A gain that appears to stabilize all of these plants, from one that suits some."""
        with suppress(*BREAKDOWNS), progress.within(f"designing for {len(members)} plants of the family at once"):
            if first := self._started(structure, members, self.own, gain, _WARM_CLEARANCE):
                target = self.problem.target * first.plants[0].period
                plan = Plan(zeta=self.plan.zeta, target=target, max_steps=_THOROUGH.steps)
                path = output_path(first, plan, _THOROUGH.least_gap)
                budget.check()
                return next(self._finished(structure, members, path), None)
        return None

    def cost(self, structure: Structure, gain: Array) -> float | None:
        """The user's cost on the nominal plant, with the controller and the link at rest at the start."""
        with suppress(*BREAKDOWNS):
            plant = MeasuredPlant.of(self.loop, self.loop.nominal, self.weights, structure, None)
            return plant.cost(gain, self.problem.target * plant.period)
        return None


def _memory(problem: Problem) -> int:
    """The past commands that a feedback on the whole state remembers: each that may still be acting, or yet to act."""
    if problem.order is not None:
        return 0
    timing, periods, share = problem.loop.timing, 0, 0.0
    if timing.period and timing.latency:
        periods, share = split_latency(Member({}, {}, timing.period.low, timing.latency.high))
    # A command that acts at once does nothing if it is lost, and else replaces what is held, so it need not know that.
    waiting = timing.delay + periods
    return waiting + bool(share or (waiting and timing.loss and timing.loss.on_loss == "hold"))

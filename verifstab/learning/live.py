"""Learn from a plant that the user can run on request."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from verifstab import budget
from verifstab.arrays import Array
from verifstab.errors import InputError
from verifstab.learning.design import Specification, design_gain, first_discount, source_of
from verifstab.learning.estimation.excitation import ExcitationError
from verifstab.learning.estimation.groups import RankConditionError
from verifstab.learning.identification import Fault, identify
from verifstab.learning.outcome import Outcome, learned
from verifstab.model.trajectories import Trajectories
from verifstab.simulation.exploration import Exploration
from verifstab.synthesis.source import Solution

COLLECTIONS = ("as-needed", "each-step")
Plant = Callable[[Array, Exploration], Any]


@dataclass(eq=False)
class LivePlant:
    """Runs experiments up to a limit, and keeps their data."""

    plant: Plant
    n: int
    m: int
    new_exploration: Callable[[], Exploration]
    max_experiments: int
    runs: list[Trajectories] = field(default_factory=list)

    @property
    def left(self) -> int:
        return self.max_experiments - len(self.runs)

    def next_count(self, spare: int = 0) -> int:
        """As many experiments again, leaving `spare` for a test where the limit allows."""
        return min(len(self.runs), max(self.left - spare, 1))

    def collect(self, gain: Array, count: int = 1) -> Trajectories:
        for _ in range(count):
            budget.check()
            self.runs.append(self._checked(self.plant(gain.copy(), self.new_exploration())))
        return self.pooled(count)

    def pooled(self, last: int = 0) -> Trajectories:
        """The data of the last few experiments, or of all."""
        batches = [batch for run in self.runs[-last:] for batch in run.batches]
        return Trajectories.from_batches(batches, self.runs[0].time)

    def _checked(self, returned: Any) -> Trajectories:
        label = f"experiment {len(self.runs) + 1}"
        if isinstance(returned, tuple) and len(returned) == 3:
            try:
                # Copied, since a simulator may fill the same arrays again.
                t, x, u = (part.copy() if isinstance(part, np.ndarray) else part for part in returned)
                returned = Trajectories(t, x, u)
            except InputError as error:
                raise InputError(f"{label}: {error}") from None
        if not isinstance(returned, Trajectories):
            raise InputError(f"{label}: the plant must return (t, x, u) or Trajectories, not {type(returned).__name__}")
        if (returned.n, returned.m) != (self.n, self.m):
            raise InputError(
                f"{label}: the data have {returned.n} states and {returned.m} inputs, not {self.n} and {self.m}; "
                "check `states`, `inputs` and the order of the axes"
            )
        return returned


class _CollectingSource:
    """Algorithm 2's data collection: each discount step uses only an experiment under that step's first gain."""

    def __init__(self, live: LivePlant, spec: Specification) -> None:
        self._live, self._spec, self._unused, self.domain = live, spec, True, spec.domain
        self.latest = identify(live.pooled(), spec.domain, spec.holds)
        alpha = spec.alpha0 or first_discount(self.latest.drift, self.latest.weighting.usual_step)
        self._source = source_of(self.latest, spec, alpha)

    def run(self) -> Outcome:
        spec, dt = self._spec, self.latest.weighting.usual_step
        design = design_gain(self, self._source.drift, spec.weights, spec.plan, spec.alpha0, dt)
        return Outcome.of(self._live.pooled(), spec, self.latest, design)

    @property
    def resolution(self) -> float:
        return self._source.resolution

    def begin_step(self, gain: Array, alpha: float) -> bool:
        first_step, self._unused = self._unused, False
        if first_step or self._live.left <= 1:  # the last experiment is for the test
            return False
        try:
            fresh = identify(self._live.collect(gain), self.domain, self._spec.holds)
            self.latest, self._source = fresh, source_of(fresh, self._spec, alpha)
        except (ExcitationError, RankConditionError):
            return False
        return True

    def solve(self, gain: Array, alpha: float, W: Array, guess: Array | None, tolerance: float) -> Solution | None:
        return self._source.solve(gain, alpha, W, guess, tolerance)


def _hopeless(outcome: Outcome) -> bool:
    """Whether the data have a fault that more of them would not cure."""
    return outcome.too_coarse or bool(outcome.fit.faults - {Fault.NO_PAST, Fault.PREDICTABLE_INPUT})


def from_plant(live: LivePlant, spec: Specification, each_step: bool) -> Outcome:
    """Learn, add experiments under the gain to the data, test it on them all, and while it fails go again.

    The first experiment has been run. The k-th test takes 1 / (k (k + 1)) of the risk, so that all the tests
    together take no more than the whole.
    """
    gain, tests = np.zeros((live.m, live.n)), 0
    outcome: Outcome | None = None
    while True:
        try:
            outcome = _CollectingSource(live, spec).run() if each_step else learned(live.pooled(), spec)
        except RankConditionError:
            if outcome is None:
                raise
            break
        except ExcitationError:
            if not live.left:
                raise
            live.collect(gain, live.next_count(spare=1))
            continue
        count, each_step = 1 if each_step else live.next_count(), False
        assert outcome.design is not None
        out_of_steps = outcome.design.path.termination.out_of_steps  # which more data would not cure
        design, done = outcome.design, not live.left or _hopeless(outcome) or out_of_steps
        if design.gain is None and not done:
            live.collect(gain, live.next_count(spare=1))
            continue
        if design.gain is not None and not done:
            live.collect(gain := design.gain, count)
            with suppress(ExcitationError):
                outcome = Outcome.of(live.pooled(), spec, identify(live.pooled(), spec.domain, spec.holds), design)
        tests += 1
        outcome = outcome.tested(spec.risk / (tests * (tests + 1)))
        if done or outcome.assured or _hopeless(outcome) or not live.left:
            break
    return replace(outcome, data=live.pooled(), experiments=len(live.runs))

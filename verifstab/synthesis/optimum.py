"""From a stabilizing gain to the optimal one, in whatever precision that takes."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import nullcontext, suppress
from dataclasses import dataclass

import numpy as np

from verifstab import budget, sizes
from verifstab.arrays import Array
from verifstab.budget import OutOfTime
from verifstab.linalg.floating import BREAKDOWNS
from verifstab.linalg.precise.riccati import Failure, newton
from verifstab.linalg.rationals import doubles, high_precision
from verifstab.model.system import System
from verifstab.model.weights import Weights
from verifstab.progress import stage
from verifstab.synthesis.cost import ACCURACY, Appraisal, appraise, cost_of, precise_cost, precise_problem, traced
from verifstab.synthesis.diagnostics import unweighted_mode
from verifstab.synthesis.model import ModelSource
from verifstab.synthesis.policy import TIGHT, Convergence, Policy, evaluate, optimise

_EFFORT = 1e7  # allowed for that method, which is some tens of seconds
_PRECISE_ACCURACY = 1e-20  # of P; the gain has half of its digits
_POLISHES = 6  # steps of Newton's method with corrected solves
_GAIN_SETTLED = 1e-8  # a step in the gain, each column against that state's own stage cost
_UNWEIGHTED = 1e-12  # of the largest stage cost; a state's own counts as at least this where Q is singular
_OPTIMAL_WITHIN = 5e-8  # of the optimal cost, which is half a unit of the last digit that is printed
_SECONDS_FOR_COST = 5.0  # that a small plant gets even after the time limit; it needs milliseconds as a rule

_NOT_OPTIMAL = "This gain is certified, but it is not optimal."
_UNSETTLED = (
    "Policy iteration did not settle, since the Riccati equation is too ill-conditioned for the precision that a "
    "plant of this size allows. This gain is certified, but may not be optimal."
)
_OUT_OF_TIME = "The time limit ran out before policy iteration settled. This gain is certified, but may not be optimal."
_NO_TIME_FOR_COST = "The time limit ran out before the cost of this gain was found."
_UNPROVED = f"The optimal gain could not be proved to stabilize once it was rounded to doubles. {_NOT_OPTIMAL}"

_Keep = Callable[[tuple[Array, Array]], None]  # takes the best gain so far, with its P


@dataclass(frozen=True, eq=False)
class Candidate:
    """A gain to be put to the provers, with its cost under the user's weights."""

    gain: Array
    cost: float | None
    optimal: bool
    caveat: str | None = None  # why it is not optimal, where the user could expect it to be
    P: Array | None = None  # its cost matrix, where that is at hand in doubles


@dataclass(frozen=True, eq=False)
class Objective:
    """What a gain is judged by: the user's plant and weights, at the discount `alpha`."""

    system: System
    source: ModelSource
    weights: Weights
    alpha: float

    def as_it_is(self, gain: Array, caveat: str | None = None, P: Array | None = None) -> Candidate:
        """The gain with its cost. With no time left, a large plant's goes without, and `P` serves for its proof."""
        gain = gain + 0.0  # turns -0.0 into 0.0
        small = self.system.n < sizes.LARGE_FROM
        time_for_cost = budget.extended(_SECONDS_FOR_COST) if small else nullcontext()
        try:
            with time_for_cost:
                return Candidate(gain, cost_of(self.system, self.weights, gain, self.alpha), False, caveat)
        except OutOfTime:
            return Candidate(gain, None, False, caveat or _NO_TIME_FOR_COST, P)

    def candidates(self, gain: Array, P: Array | None, start: Callable[[], Policy | None]) -> Iterator[Candidate]:
        """The best gains first, and at last `gain` itself, whose cost matrix on the path is `P`, if that is known.

        `start` gives its evaluation in doubles for these weights, if it has one. Where time runs out, the best gain
        so far takes the place of the optimum.
        """
        latest: deque[tuple[Array, Array]] = deque(maxlen=1)
        try:
            yield from self._best_first(gain, start, latest.append)
        except OutOfTime:
            yield from (self.as_it_is(found, _OUT_OF_TIME, its_P) for found, its_P in [*latest, (gain, P)])

    def _best_first(self, gain: Array, start: Callable[[], Policy | None], keep: _Keep) -> Iterator[Candidate]:
        weights = self.weights
        if not weights.least_stage.any() and evaluate(
            self.source, weights.made_definite(), weights.cheapest_gain, self.alpha
        ):
            yield Candidate(weights.cheapest_gain + 0.0, 0.0, True)
        starts, polished, settled, converged = [gain], None, False, False
        for near, near_P in self._near_optima(gain, start, keep):
            starts, converged = [near, gain], True
            keep((near, near_P))
            polished, settled = self._polished(near, near_P)
            if settled:
                break
        if not converged and (mode := unweighted_mode(self.system, weights, self.alpha)):
            yield self.as_it_is(gain, self._no_optimum(mode))
            return
        try:
            found = polished if settled else self._precisely(starts)
        except OutOfTime:
            found = Failure.UNSOLVED
        if isinstance(found, Candidate) and found.cost is not None:
            yield found
        if found is Failure.EDGE:
            yield self.as_it_is(gain, self._no_optimum("a mode"))
            return
        if polished is not None and not settled:
            yield polished
        if found is Failure.UNSOLVED and polished is None:
            caveat = _OUT_OF_TIME if budget.is_spent() else _UNSETTLED
        else:
            caveat = _UNPROVED
        yield from (self.as_it_is(unproved, caveat) for unproved in starts)

    def _near_optima(
        self, gain: Array, start: Callable[[], Policy | None], keep: _Keep
    ) -> Iterator[tuple[Array, Array]]:
        """Gains that are optimal as far as doubles tell, with their P: by doubling, and then by policy iteration.

        Each gain on the way there is given to `keep`, with its P.
        """
        stage("optimising the gain")
        if (doubled := self.source.doubled(self.weights, gain, self.alpha)) is not None:
            yield doubled
        if (policy := start()) is not None:
            policy, convergence = optimise(policy, lambda better: keep((better.gain, better.P)))
            if convergence is not Convergence.NO_OPTIMUM:
                yield policy.gain, policy.P

    def _no_optimum(self, mode: str) -> str:
        weight = "Q" if self.weights.N is None else "Q - N R^-1 N'"
        return (
            f"No stabilizing optimum exists for these weights, since {weight} misses {mode} on the edge of stability: "
            f"the slower its decay, the lower the cost. Give that mode some weight. {_NOT_OPTIMAL}"
        )

    def _polished(self, gain: Array, P: Array) -> tuple[Candidate | None, bool]:
        """Newton's method with corrected solves: a gain whose cost is optimal, and whether it has settled too."""
        stage("checking the cost")
        weights, found = self.weights, None
        with suppress(*BREAKDOWNS):
            for _ in range(_POLISHES):
                budget.check()
                if (value := appraise(self.system, self.source, weights, gain, self.alpha, P)) is None:
                    break
                P, curvature = value.P, weights.R + self.source.input_blocks(value.P, self.alpha)[1]
                root = np.sqrt(np.diag(curvature))[:, None]
                step = np.linalg.solve(curvature / root / root.T, value.slope / root) / root
                if (fall := self._fall(gain, step, value, curvature)) is None:
                    break
                if fall <= ACCURACY * value.cost:
                    found = Candidate(gain + 0.0, value.cost, True, P=P)
                    own = np.diag(weights.Q) + ((root * gain) ** 2).sum(axis=0)
                    own += 0 if weights.definite else _UNWEIGHTED * own.max()
                    if (((root * step) ** 2).sum(axis=0) <= _GAIN_SETTLED**2 * own).all():
                        return found, True
                gain = gain - step
        return found, False

    def _fall(self, gain: Array, step: Array, value: Appraisal, curvature: Array) -> float | None:
        """What Newton's step takes off the cost, or a bound that shows it to be negligible."""
        if self.weights.definite and self.source.large:
            share = self.weights.share_of_stage(np.linalg.cholesky(curvature).T @ step)
            if share <= ACCURACY:
                return share * value.cost
        residual = step.T @ value.slope  # of the Riccati equation; the step takes its cost off P
        fall = self.source.solve(gain, self.alpha, residual, None, np.sqrt(TIGHT))
        return None if fall is None else abs(float(np.vdot(fall.P, self.weights.sigma0)))

    def _precisely(self, starts: list[Array]) -> Candidate | Failure:
        """Newton's method in high precision, from the first of `starts` that truly stabilizes."""
        system, weights = self.system, self.weights
        for start in starts if system.n <= sizes.PRECISE_NEWTON_UP_TO else ():
            with high_precision():
                pairs, M, growth = precise_problem(system, weights, self.alpha)
                found = newton(pairs, system.domain, M, start, _PRECISE_ACCURACY, growth, effort=_EFFORT)
                if found is Failure.UNSTABLE_START:
                    continue
                if isinstance(found, Failure):
                    return Failure.UNSOLVED if weights.definite else found
                least, gain = traced(found[0], weights), doubles(found[1]) + 0.0
            if least is None or not np.isfinite(gain).all():
                break
            cost = precise_cost(system, weights, gain, self.alpha)
            if cost is None or cost <= least * (1 + _OPTIMAL_WITHIN):
                return Candidate(gain, cost, cost is not None)
            caveat = f"The optimal gain needs more digits than doubles hold. Unrounded, it costs {least:.9g}."
            return Candidate(gain, cost, False, f"{caveat} {_NOT_OPTIMAL}")
        return Failure.UNSOLVED

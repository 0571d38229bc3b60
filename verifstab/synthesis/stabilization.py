"""The search for a feedback: the discount method on the nominal plant, with each of its gains put to the provers.

Where the plants of a family differ, the least stable one joins a design set until one gain is proved for all. Where
the search fails, it turns to a proof that no feedback exists.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from verifstab import budget, progress
from verifstab.arrays import Array
from verifstab.linalg.floating import BREAKDOWNS
from verifstab.model.deployment import Deployment
from verifstab.model.family import Member
from verifstab.model.problem import Problem
from verifstab.provers.counterexamples import suspects, worst
from verifstab.provers.no_feedback import refute
from verifstab.provers.parametric.cells import Unstable
from verifstab.provers.proof import NoWitness, PastLimit, Proof, proved, within_doubles
from verifstab.provers.verdicts import provable, prove_stable, require_size
from verifstab.results.record import ResultRecord, Settings
from verifstab.results.steps import Step
from verifstab.synthesis.attempts import Attempt, attempts
from verifstab.synthesis.design_plant import DesignPlant, feedback_of
from verifstab.synthesis.discount import DiscountPath, Plan
from verifstab.synthesis.optimum import Candidate
from verifstab.synthesis.simultaneous import common_gain
from verifstab.synthesis.start import require_stabilizing

_MOST_PLANTS = 40  # in the design set
_WIDENINGS = (1.1, 1.25, 1.5, 2.0)  # of the family, to find plants that give a gain more room, where its proof failed
_CELLS = 16  # for each gain; one with more room is the cheaper way to a proof
_LEAST_OVERTIME = 15.0  # seconds past the time limit for the proof of a gain that was found within it

_RESCUED = (
    "The cost matrix outgrew floating point, so the discount path was finished in other coordinates and with "
    "other weights, past the steps recorded."
)
_NO_COST = "No cost is given, since it could not be computed to the digits that would be printed."
_DISCOUNTED_COST = "The cost weighs later times more, at the decay rate that was asked for."


class Found(NamedTuple):
    result: ResultRecord
    P: Array | None = None  # the cost matrix of its gain on the nominal plant, where that is at hand


def stabilized(problem: Problem, plan: Plan, alpha0: float | None = None) -> Found:
    """A feedback with its proof, a proof that there is none, or the reason for neither. `alpha0` is the user's."""
    settings: Settings = {"rule": plan.rule.name, "zeta": plan.zeta, "decay": problem.decay or None}
    search = _Search(problem, plan, ResultRecord.about(problem, "stabilize", settings))
    try:
        require_size(problem.loop)
        return search.run(alpha0)
    except (PastLimit, budget.OutOfTime) as limit:
        reason = f"No feedback was proved, and no proof that there is none: {limit}."
        return Found(replace(search.record, reason=reason))


class _Search:
    """`record` is the result so far, which is inconclusive."""

    def __init__(self, problem: Problem, plan: Plan, record: ResultRecord) -> None:
        self.problem, self.loop, self.plan, self.record = problem, problem.loop, plan, record
        self.weights = problem.weights or problem.loop.system.weights()
        self.overtime = max(budget.seconds_left(), _LEAST_OVERTIME)

    def run(self, alpha0: float | None) -> Found:
        with within_doubles():
            nominal = DesignPlant.of(self.loop, self.loop.nominal, self.weights)
        tried: list[Attempt] = []
        for attempt in self._attempts(nominal, alpha0):
            if found := self._first_proved(nominal, attempt, attempt.candidates()):
                return found
            self.record = self._with_path(nominal, tried[0] if tried else attempt)
            if not tried and (proof := self._refutation(self.loop.nominal, attempt)):
                return Found(proved(self.record, proof))
            tried.append(attempt)
            if not attempt.may_retry:
                break
        for attempt in tried:
            if found := self._first_proved(nominal, attempt, attempt.rescued(), _RESCUED):
                return found
        return Found(replace(self._with_path(nominal, tried[0]), reason=self._why_not(nominal, tried[0])))

    def _attempts(self, nominal: DesignPlant, alpha0: float | None) -> Iterator[Attempt]:
        """Runs of the discount method, which counts time in steps of the design plant."""

        def on_step(step: Step) -> None:
            if self.plan.on_step:
                self.plan.on_step(nominal.in_users_terms(step))

        if alpha0 is not None:
            require_stabilizing(nominal.system.explicit, alpha0, nominal.period)
        plan = replace(self.plan, target=self.problem.target * nominal.period, on_step=on_step)
        return attempts(nominal.system, nominal.weights, plan, alpha0 and alpha0 * nominal.period)

    def _first_proved(
        self, nominal: DesignPlant, attempt: Attempt, candidates: Iterator[Candidate], *remarks: str
    ) -> Found | None:
        for candidate in candidates:
            self.record = self._with_path(nominal, attempt)
            if not self.loop.is_fixed:
                return self._for_family(nominal, attempt, candidate, *remarks)
            with suppress(NoWitness):
                proof = self._proof(candidate.gain, candidate.P)
                return self._stable(nominal, attempt, candidate, proof, *remarks)
        return None

    def _under(self, gain: Array) -> Deployment:
        return self.loop.under(feedback_of(gain + 0.0, self.loop.system.n))

    def _proof(self, gain: Array, hint: Array | None = None) -> Proof:
        with budget.extended(self.overtime), within_doubles():
            return prove_stable(self._under(gain), self.problem.prover, self.problem.decay, _CELLS, hint)

    def _for_family(self, nominal: DesignPlant, attempt: Attempt, candidate: Candidate, *remarks: str) -> Found:
        """Add the least stable plant to a design set, and design again, until a gain is proved."""
        gain, plants, failed, widenings = candidate.gain, [nominal], [], iter(_WIDENINGS)
        undesigned = self.record
        while True:
            self.record = undesigned.under(self._under(gain))  # where nothing is proved, this is what was tried
            with budget.extended(self.overtime):
                member, growth = worst(self._under(gain))
            if growth < 2 * self.problem.target:
                try:
                    proof = self._proof(gain)
                except Unstable as found:
                    member = found.member
                except NoWitness:
                    if (widening := next(widenings, None)) is None:
                        raise
                    member = worst(replace(self._under(gain), family=self.loop.family.scaled(widening)))[0]
                else:
                    own = candidate if len(plants) == 1 else Candidate(gain, None, False)
                    return self._stable(nominal, attempt, own, proof, *remarks, _design_note(len(plants)))
            else:
                failed.append(member)
            if (better := self._redesigned(plants, member, gain)) is None:
                break
            gain = better
        for member in [*reversed(failed), *suspects(self.loop)]:
            if refuted := self._refutation(member):
                return Found(proved(undesigned, refuted))
        raise PastLimit(
            f"no one gain was found for {len(plants)} plants of the family together, though none of them was shown to "
            "be unstabilizable on its own; narrow the ranges, or sample faster"
        )

    def _redesigned(self, plants: list[DesignPlant], member: Member, gain: Array) -> Array | None:
        """A gain for the design set, once `member` has joined it."""
        progress.stage(f"designing for {len(plants) + 1} plants of the family at once")
        with suppress(*BREAKDOWNS):
            plants.append(DesignPlant.of(self.loop, member, self.weights))
            return common_gain(plants, gain, self.problem.target) if len(plants) <= _MOST_PLANTS else None
        return None

    def _refutation(self, member: Member, attempt: Attempt | None = None) -> Proof | None:
        """Look for a witness where the discount stalls, since the last P there points at one."""
        if attempt and not attempt.path.reached and attempt.path.alpha < 0:
            return None  # it got past zero, and only the decay rate was too much
        if attempt and budget.is_spent():
            return None
        with suppress(*BREAKDOWNS):
            if attempt is None or not attempt.plan.rule.reaches_stall:
                plant = DesignPlant.of(self.loop, member, self.weights)
                path = next(attempts(plant.system, plant.weights, Plan(), None)).path
                if path.reached and (attempt is None or provable(self._under(path.gain))):
                    return None
            else:
                path = attempt.path
            return refute(self.loop, member, None if path.policy is None else path.policy.P)
        return None

    def _with_path(self, nominal: DesignPlant, attempt: Attempt) -> ResultRecord:
        alpha0 = attempt.alpha0 / nominal.period if math.isfinite(attempt.alpha0) else None
        are_users = attempt.path_weights is attempt.weights
        return replace(
            self.record,
            steps=tuple(map(nominal.in_users_terms, attempt.path.steps)),
            path_weights=None if are_users or nominal.buffered else attempt.path_weights,
            settings=self.record.settings | {"alpha0": alpha0, "step_bound": None},
        )

    def _stable(
        self, nominal: DesignPlant, attempt: Attempt, candidate: Candidate, proof: Proof, *remarks: str
    ) -> Found:
        """The cost is the nominal plant's. Sampled or delayed, it has no meaning at a decay rate."""
        has_cost, cost = not (self.problem.decay and self.loop.timing), candidate.cost
        if has_cost and (nominal.buffered or (cost is None and not self.loop.is_fixed)):
            with suppress(budget.OutOfTime), budget.extended(self.overtime):
                cost = None
                cost = nominal.cost(candidate.gain, self.problem.target)
        notes = [*filter(None, [candidate.caveat]), *remarks]
        if has_cost:
            notes += [_NO_COST] * (cost is None) + [_DISCOUNTED_COST] * bool(self.problem.decay)
        record = replace(
            self.record.under(self._under(candidate.gain)),
            cost=cost if has_cost else None,
            optimal=candidate.optimal and has_cost,
            notes=(*self.record.notes, *notes),
            settings=self.record.settings | {"step_bound": attempt.step_bound(candidate)},
        )
        return Found(proved(record, proof), None if self.loop.timing else candidate.P)

    def _why_not(self, nominal: DesignPlant, attempt: Attempt) -> str:
        path: DiscountPath = replace(
            attempt.path,
            alpha=attempt.path.alpha / nominal.period,
            steps=tuple(map(nominal.in_users_terms, attempt.path.steps)),
            plan=replace(attempt.plan, target=self.problem.target),
        )
        if path.reached:
            is_lmi = self.problem.prover == "lmi"
            advice = "Try the prover 'auto'." if is_lmi else "The system may be on the edge of stabilizability."
            return f"The discount method ended with a gain, but no witness for it passed the exact check. {advice}"
        if self.problem.decay and path.alpha < 0:
            best = -self.loop.system.domain.growth_of(path.alpha)
            return (
                f"The decay rate {self.problem.decay:g} was not reached: {path.message}, which is a rate of about "
                f"{best:.4g}. Ask for less than that."
            )
        if not attempt.plan.rule.reaches_stall:
            advice = "Try the adaptive rule, whose steps are far longer."
        elif attempt.out_of_budget:
            advice = "Allow more steps or more time."
        else:
            advice = "The system may be unstabilizable, or too ill-conditioned for doubles; try other weights or units."
        return f"No gain was found, and no proof that there is none: {path.message}. {advice}"


def _design_note(plants: int) -> str:
    if plants == 1:
        return "The feedback was designed for the nominal plant alone. The steps and the cost are that plant's."
    return (
        f"The feedback was designed for {plants} plants at once, by lowering the sum of their costs. "
        "The steps are those of the nominal plant's own design, and the cost is the nominal plant's."
    )

"""The search for a feedback: the discount method on the nominal plant, with each of its gains put to the provers.

A feedback that cannot see the whole state is searched for from several starts, at one order after another. Where the
plants of a family differ, the least stable one joins a design set until one feedback is proved for all. Where the
search fails, it turns to a proof that no feedback exists.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from verifstab import budget
from verifstab.arrays import Array
from verifstab.linalg.floating import BREAKDOWNS
from verifstab.model.deployment import Deployment
from verifstab.model.family import Member
from verifstab.model.problem import Problem
from verifstab.provers import undetectable
from verifstab.provers.counterexamples import suspects, worst
from verifstab.provers.no_feedback import refute
from verifstab.provers.parametric.cells import Unstable
from verifstab.provers.proof import NoWitness, PastLimit, Proof, proved, within_doubles
from verifstab.provers.verdicts import provable, prove_stable, require_size
from verifstab.results.record import ResultRecord, Settings
from verifstab.results.steps import Step
from verifstab.synthesis.attempts import Attempt, attempts
from verifstab.synthesis.design_plant import DesignPlant
from verifstab.synthesis.discount import DiscountPath, Plan
from verifstab.synthesis.optimum import Candidate
from verifstab.synthesis.outputs import wording
from verifstab.synthesis.outputs.designer import Designer, Run
from verifstab.synthesis.outputs.orders import Orders
from verifstab.synthesis.outputs.plant import Structure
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


class _Proved(NamedTuple):
    """A gain of the designer's, with its proof for every plant."""

    structure: Structure
    gain: Array
    proof: Proof
    plants: int  # that it was designed for


def stabilized(problem: Problem, plan: Plan, alpha0: float | None = None) -> Found:
    """A feedback with its proof, a proof that there is none, or the reason for neither. `alpha0` is the user's."""
    settings: Settings = {"rule": plan.rule.name, "zeta": plan.zeta, "decay": problem.decay or None}
    if problem.order is not None:
        settings["order"] = problem.order
    search = _Search(problem, plan, alpha0, ResultRecord.about(problem, "stabilize", settings))
    try:
        require_size(problem.loop)
        return search.run()
    except (PastLimit, budget.OutOfTime) as limit:
        reason = f"No feedback was proved, and no proof that there is none: {limit}."
        return Found(replace(search.record, reason=reason))


class _Search:
    """`record` is the result so far, which is inconclusive."""

    def __init__(self, problem: Problem, plan: Plan, alpha0: float | None, record: ResultRecord) -> None:
        self.problem, self.loop, self.plan, self.alpha0, self.record = problem, problem.loop, plan, alpha0, record
        self.weights = problem.weights or problem.loop.system.weights()
        self.designer = Designer(problem, self.weights, plan, alpha0)
        self.members = [self.loop.nominal]  # the design set: this, and each plant that some feedback has failed on
        self.unrefuted: set[str] = set()  # the plants against which no proof was found
        self.has_link = bool(self.loop.timing.latency or self.loop.timing.loss)
        self.overtime = max(budget.seconds_left(), _LEAST_OVERTIME)

    def run(self) -> Found:
        if self.problem.order is not None or self.has_link:  # a controller is not told which commands were lost
            with within_doubles():
                return self._from_outputs()
        with within_doubles():
            nominal = DesignPlant.of(self.loop, self.loop.nominal, self.weights)
        tried: list[Attempt] = []
        for attempt in self._attempts(nominal, self.alpha0):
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
                proof = self._proof(self._under(candidate.gain), candidate.P)
                return self._stable(nominal, attempt, candidate, proof, *remarks)
        return None

    def _under(self, gain: Array, structure: Structure | None = None) -> Deployment:
        return self.loop.under((structure or self.designer.static).feedback(gain, self.loop))

    def _proof(self, loop: Deployment, hint: Array | None = None) -> Proof:
        with budget.extended(self.overtime), within_doubles():
            return prove_stable(loop, self.problem.prover, self.problem.decay, _CELLS, hint)

    def _for_family(self, nominal: DesignPlant, attempt: Attempt, candidate: Candidate, *remarks: str) -> Found:
        if found := self._for_every_plant(self.designer.static, candidate.gain):
            own = candidate if found.plants == 1 else Candidate(found.gain, None, False)
            return self._stable(nominal, attempt, own, found.proof, *remarks, _design_note(found.plants))
        if refuted := self._refuted([*reversed(self.members[1:]), *suspects(self.loop)]):
            return refuted
        raise PastLimit(
            f"no one gain was found for {len(self.members)} plants of the family together, though none of them was "
            "shown to be unstabilizable on its own; narrow the ranges, or sample faster"
        )

    def _for_every_plant(self, structure: Structure, gain: Array) -> _Proved | None:
        """Add the least stable plant to the design set, and design again, until a gain is proved.

        Raises `NoWitness` where a gain that seems to suit every plant could not be proved.
        """
        beyond: list[Member] = []  # plants outside the family, which give this gain more room
        while True:
            loop = self._under(gain, structure)
            if self.loop.is_fixed:
                return _Proved(structure, gain, self._proof(loop), 1)
            self.record = self.record.under(loop)  # where nothing is proved, this is what was tried
            with budget.extended(self.overtime):
                member, growth = worst(loop)
            try:
                if not growth < 2 * self.problem.target:
                    raise Unstable(member)
                return _Proved(structure, gain, self._proof(loop), len(self.members) + len(beyond))
            except Unstable as found:
                self.members.append(found.member)
            except NoWitness:
                if len(beyond) == len(_WIDENINGS):
                    raise
                beyond.append(worst(_widened(loop, _WIDENINGS[len(beyond)]))[0])
            plants = self.members + beyond
            if len(plants) > _MOST_PLANTS or (better := self.designer.redesigned(structure, plants, gain)) is None:
                return None
            gain = better

    def _from_outputs(self) -> Found:
        """Try one order after another, and keep the smallest controller that is proved."""
        orders, best = Orders(self.problem, self.designer.full_order), None
        for order in orders:
            try:
                with budget.share(orders.begin(order)):
                    for run in self.designer.runs(order, self.members, best and best[1].gain, orders.smaller(order)):
                        if run and (found := self._proved(run, orders)):
                            best, orders.proved = (run, found), order
                            break
                        if not best and (refuted := self._refuted(self.members[::-1])):
                            return refuted
                        budget.check()
            except (PastLimit, budget.OutOfTime) as limit:
                orders.limits[order] = limit
                if budget.is_spent():
                    break
        if best:
            return self._controller(*best, orders)
        with suppress(budget.OutOfTime):
            if not self.loop.is_fixed and (refuted := self._refuted(suspects(self.loop))):
                return refuted
        record = self._with_run(orders.nearest) if orders.nearest else self.record
        return Found(replace(record, reason=wording.why_not(orders, len(self.members))))

    def _proved(self, run: Run, orders: Orders) -> _Proved | None:
        """The first gain of the run that is proved. For a family, the first is the start of all further designs."""
        orders.record(run)
        for gain in run.gains:
            require_size(self._under(gain, run.structure))
            try:
                return self._for_every_plant(run.structure, gain)
            except NoWitness as limit:
                orders.limits[run.structure.order] = limit
            if not self.loop.is_fixed:
                break
        return None

    def _with_run(self, run: Run) -> ResultRecord:
        return replace(
            self.record,
            steps=run.path.steps,
            path_weights=None if run.weights is self.weights else run.weights,
            settings=self.record.settings | {"alpha0": run.alpha0, "step_bound": None},
        )

    def _controller(self, run: Run, found: _Proved, orders: Orders) -> Found:
        cost, notes = None, wording.notes(orders, run, found.plants)
        if self._has_cost:
            with suppress(budget.OutOfTime), budget.extended(self.overtime):
                cost = self.designer.cost(found.structure, found.gain)
        record = self._with_run(run).under(self._under(found.gain, found.structure))
        notes = (*record.notes, *notes, *self._cost_notes(cost))
        return Found(proved(replace(record, cost=cost, optimal=False, notes=notes), found.proof))

    def _refuted(self, members: Iterable[Member]) -> Found | None:
        """A proof, for one of these plants, that it has no state feedback, or a mode that H cannot see."""
        for member in members:
            if (key := repr(member.to_dict())) in self.unrefuted:
                continue
            proof = None if self.problem.order is None else undetectable.refute(self.loop, member)
            if proof := proof or self._refutation(member):
                return Found(proved(self.record.under(self.loop), proof))
            self.unrefuted.add(key)
        return None

    def _refutation(self, member: Member, attempt: Attempt | None = None) -> Proof | None:
        """Look for a witness where the discount stalls, since the last P there points at one."""
        if attempt and not attempt.path.reached and attempt.path.alpha < 0:
            return None  # it got past zero, and only the decay rate was too much
        if attempt and budget.is_spent():
            return None
        with suppress(*BREAKDOWNS):
            if self.has_link:
                return refute(self.loop, member, None)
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
        has_cost, cost = self._has_cost, candidate.cost
        if has_cost and (nominal.buffered or (cost is None and not self.loop.is_fixed)):
            with suppress(budget.OutOfTime), budget.extended(self.overtime):
                cost = None
                cost = nominal.cost(candidate.gain, self.problem.target)
        notes = [*filter(None, [candidate.caveat]), *remarks, *self._cost_notes(cost)]
        record = replace(
            self.record.under(self._under(candidate.gain)),
            cost=cost if has_cost else None,
            optimal=candidate.optimal and has_cost,
            notes=(*self.record.notes, *notes),
            settings=self.record.settings | {"step_bound": attempt.step_bound(candidate)},
        )
        return Found(proved(record, proof), None if self.loop.timing else candidate.P)

    @property
    def _has_cost(self) -> bool:
        """The cost is the nominal plant's. Sampled or delayed, it has no meaning at a decay rate."""
        return not (self.problem.decay and self.loop.timing)

    def _cost_notes(self, cost: float | None) -> list[str]:
        return [_NO_COST] * (cost is None) + [_DISCOUNTED_COST] * bool(self.problem.decay) if self._has_cost else []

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


def _widened(loop: Deployment, factor: float) -> Deployment:
    """With wider ranges for the plant, and with the longest period and latency further out where they vary."""
    longer: dict[str, Any] = {
        name: span._replace(high=span.nominal + factor * (span.high - span.nominal))
        for name, span in loop.timing.ranges.items()
        if name != "loss"
    }
    return replace(loop, family=loop.family.scaled(factor), timing=replace(loop.timing, **longer))


def _design_note(plants: int) -> str:
    if plants == 1:
        return "The feedback was designed for the nominal plant alone. The steps and the cost are that plant's."
    return (
        f"The feedback was designed for {plants} plants at once, by lowering the sum of their costs. "
        "The steps are those of the nominal plant's own design, and the cost is the nominal plant's."
    )

"""Prove a loop stable for every plant of its family, or unstable for one.

The loop's structure chooses the kind of witness: a constant P for one plant, a P that follows the clock through
each mode for one sampled or lossy plant, and a P that is a polynomial in whatever has a range.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from flint import fmpq_mat

from verifstab import budget, progress, sizes
from verifstab.arrays import Array
from verifstab.linalg.closed_loop import ClosedLoop
from verifstab.linalg.floating import BREAKDOWNS
from verifstab.linalg.precise.loop import ExactLoop
from verifstab.linalg.rationals import Exact, exact, integers, kernel
from verifstab.model.deployment import Deployment
from verifstab.model.dynamics import Dynamics
from verifstab.model.family import Member
from verifstab.model.growth import growth
from verifstab.model.modes import Modes
from verifstab.model.rounds import Round
from verifstab.provers import gains, lyapunov
from verifstab.provers.counterexamples import worst, worst_cycle
from verifstab.provers.exact_loop import closed_exactly, divided_by
from verifstab.provers.parametric import clock, hurwitz
from verifstab.provers.parametric.box import Goal
from verifstab.provers.parametric.cells import MOST_CELLS, Unstable, prove_on_box
from verifstab.provers.parametric.refutation import refute_with_dead_time
from verifstab.provers.proof import NoWitness, PastLimit, Proof, Witness, certified, first_accepted, written
from verifstab.results.record import Solver

FLOW: Solver = {"name": "flow of the second moments", "options": {"degree": clock.DEGREE}}
UNPROVED = (Unstable, PastLimit, budget.OutOfTime, *BREAKDOWNS)  # the ways in which a proof is given up


def decide(loop: Deployment, prover: str) -> Proof:
    """A proof of `stable` or of `unstable`. Raises `PastLimit`, with the reason, where there is neither."""
    require_size(loop)
    if loop.is_time_invariant:
        with progress.within("proof"):
            if proof := first_accepted(gains.for_or_against(exact_loop(loop, loop.nominal), prover), loop):
                return proof
        raise _no_witness(prover)
    if _is_one_round(loop) and prover != "lmi":
        if proof := _by_the_flow(loop, 0.0) or refute(loop, loop.nominal):
            return proof
        raise _no_witness(prover)
    progress.stage("looking for an unstable plant")
    member, fastest = worst(loop)
    if not fastest < 0 and (proof := refute(loop, member)):
        return proof
    if proof := refute_jitter(loop, member):
        return proof
    try:
        return prove_stable(loop, prover)
    except Unstable as found:
        member, limit = found.member, PastLimit("a plant of the family seems to be on the very edge of stability")
    except PastLimit as reached:
        limit = reached
    # On the edge, round-off decides the sign of the growth.
    if proof := refute(loop, member) or refute_jitter(loop, member, is_thorough=True):
        return proof
    raise limit


def require_size(loop: Deployment) -> None:
    timing, system = loop.timing, loop.system
    if (timing.period or timing.loss) and loop.order > sizes.SAMPLED_UP_TO:
        raise PastLimit(
            f"with the controller, the commands on their way and the held inputs the loop has {loop.order} states, "
            f"past the limit of {sizes.SAMPLED_UP_TO} for a {'sampled' if timing.period else 'lossy'} one"
        )
    if timing.period and system.channels and system.n + system.m > sizes.SAMPLED_NOISE_UP_TO:
        raise PastLimit(
            f"the plant has {system.n + system.m} states and inputs, past the limit of {sizes.SAMPLED_NOISE_UP_TO} "
            "for a sampled one with noise"
        )


def prove_stable(
    loop: Deployment, prover: str = "auto", rate: float = 0.0, most_cells: int = MOST_CELLS, hint: Array | None = None
) -> Proof:
    """A proof that every plant decays at least at `rate`. Raises `Unstable` or `PastLimit` where there is none.

    `hint` proposes V = x'Px, such as the gain's cost, to spare a large plant a solve. A bad one only costs time.
    """
    if loop.is_time_invariant:
        with progress.within("proof"):
            if proof := first_accepted(_constant_witnesses(loop, prover, rate, hint), loop):
                return proof
        raise _no_witness(prover)
    if _follows_the_flow(loop) and prover != "lmi":
        if proof := _by_the_flow(loop, rate):
            return proof
        if loop.is_fixed:
            raise _no_witness(prover)
    return prove_on_box(loop, Goal(rate=rate), {"rate": rate or 0}, most_cells, may_interpolate=prover != "lmi")


def provable(loop: Deployment, rate: float = 0.0, most_cells: int = MOST_CELLS) -> Proof | None:
    """`prove_stable` by the quickest route, where the reason for a failure does not matter."""
    with suppress(*UNPROVED):
        require_size(loop)
        # For one loop, or a family that has a Hurwitz witness, the proof is the quickest test of stability.
        is_quick = loop.is_time_invariant or _is_one_round(loop) or hurwitz.applies(loop)
        if is_quick or seems_to_decay(loop, rate):
            return prove_stable(loop, "lyapunov", rate, most_cells)
    return None


def seems_to_decay(loop: Deployment, rate: float) -> bool:
    """Whether, in floating point, the worst plant that a search finds decays at this rate."""
    return bool(worst(loop)[1] < 2 * loop.system.domain.discount_of(-rate))


def negation_stabilizes(loop: Deployment) -> bool:
    """Whether the other sign of feedback is proved to stabilize the nominal plant, which points at a slip of sign."""
    if loop.feedback is None or (isinstance(loop.feedback, np.ndarray) and not loop.feedback.any()):
        return False
    nominal = replace(loop, family=loop.family.scaled(0), timing=loop.timing.at_nominal())
    with suppress(*UNPROVED), progress.within("trying the other sign of the feedback"):
        require_size(nominal)
        if loop.is_fixed or not growth(nominal, nominal.nominal) < 0:
            return provable(nominal.negated()) is not None
    return False


def refute(loop: Deployment, member: Member) -> Proof | None:
    """A proof that this one plant, with this one timing, is not stable."""
    loop = replace(loop, disk=None)
    if loop.timing.dead_time:
        return refute_with_dead_time(loop, member)
    with suppress(*BREAKDOWNS):
        if not (loop.timing.period or loop.timing.loss):
            against = (w for w in gains.loop_witnesses(exact_loop(loop, member)) if w.direction is not None)
            return first_accepted(against, loop, member)
        statement = loop.statement() | {"plant": member.to_dict()}
        for own in _refutations(Modes.of(loop, member), member):
            if proof := certified("unstable", statement | own, "lyapunov", FLOW):
                return proof
    return None


def refute_jitter(loop: Deployment, near: Member, is_thorough: bool = False) -> Proof | None:
    """A proof that some cycle of periods is not stable, where the period has a range. The search starts `near`."""
    if not (loop.timing.period and loop.timing.period.varies):
        return None
    progress.stage("looking for an unstable cycle of periods")
    member, fastest = worst_cycle(loop, near, is_thorough)
    return refute(loop, member) if fastest > 0 else None


def exact_loop(loop: Deployment, member: Member) -> ExactLoop:
    """The unsampled loop of one plant, for the state Ew."""
    if loop.is_state_feedback and loop.family.has_doubles and not member.deviations:
        return closed_exactly(loop.system, np.asarray(loop.feedback), loop.noise_factor)

    def exactly() -> list[Exact]:
        exact_maps = Dynamics.of(loop, member, exactly=True)
        return divided_by([exact(M) for M in (exact_maps.F, *exact_maps.noise)], exact(exact_maps.E))

    rounded = Dynamics.of(loop, member)
    F, *noise = divided_by([rounded.F, *rounded.noise], rounded.E)
    return ExactLoop(ClosedLoop(F, noise, rounded.domain), exactly)


def _no_witness(prover: str) -> NoWitness:
    advice = "try the prover 'auto'" if prover == "lmi" else "the loop may be on the very edge of stability"
    return NoWitness(f"no witness passed the exact check; {advice}")


def _constant_witnesses(loop: Deployment, prover: str, rate: float, hint: Array | None) -> Iterator[Witness]:
    if hint is not None and loop.is_state_feedback and prover != "lmi" and loop.order > sizes.LMI_FIRST_UP_TO:
        yield from lyapunov.hinted(hint, loop.system, np.asarray(loop.feedback), rate, loop.noise_factor)
    yield from gains.support(exact_loop(loop, loop.nominal), prover, rate)


def _follows_the_flow(loop: Deployment) -> bool:
    """Whether the exact flow gives a witness. Its slack may cover a little jitter too, where there is one mode."""
    timing = loop.timing
    return not (loop.family.varies or loop.disk or timing.dead_time or (timing.varies and timing.has_modes))


def _is_one_round(loop: Deployment) -> bool:
    """Whether the exact flow decides the loop, either way."""
    return loop.is_fixed and _follows_the_flow(loop)


def _by_the_flow(loop: Deployment, rate: float) -> Proof | None:
    progress.stage("following the loop between samples")
    period = loop.timing.period
    slowest = loop.nominal._replace(period=period and period.high)
    modes, statement = Modes.of(loop, slowest), loop.statement()
    found = clock.witnesses(modes, Round.of(modes, slowest), rate, refutes=False, period=period)
    return next(filter(None, (certified("stable", statement | own, "lyapunov", FLOW) for own in found)), None)


def _refutations(modes: Modes, member: Member) -> Iterator[dict[str, Any]]:
    stated = Round.of(modes, member)
    for rate in clock.refutation_rates(modes, stated.in_frame(stated.balancing()).growth()):
        yield from clock.witnesses(modes, stated, rate, refutes=True)
    yield from _conserved_forms(modes, member)


def _conserved_forms(modes: Modes, member: Member) -> Iterator[dict[str, Any]]:
    """(a'Ew)^2, for a combination a of states that neither the plant nor a jump moves, such as a lone integrator."""
    loops = modes.dynamics(member, exactly=True)
    if modes.deployment.system.discrete:
        changes = [own.F - own.E for own in loops]
    else:
        jumps = (modes.after(jump, outcome, loops) for jump in modes.jumps for outcome in jump.outcomes)
        changes = [loops[0].F, *(after - loops[0].before for after in jumps)]
    for row in kernel(exact(np.hstack(changes).T)).tolist()[:1]:
        a = integers(fmpq_mat([row]))[0]
        P = [[written(x * y) for y in a] for x in a]
        yield {"witness": clock.constant(modes, P), "direction": list(map(written, a)), "rate": 0}

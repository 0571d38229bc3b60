"""Prove a deployed loop stable for every plant of its family, or unstable for one."""

import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from flint import fmpq_mat

from verifstab import progress
from verifstab.linalg.floating import BREAKDOWNS
from verifstab.linalg.precise.loop import ExactLoop
from verifstab.linalg.rationals import exact, integers, kernel
from verifstab.model.deployment import Deployment
from verifstab.model.dynamics import Dynamics, growth
from verifstab.model.family import Member
from verifstab.model.ranges import Range
from verifstab.provers import gains
from verifstab.provers.deployed import clock
from verifstab.provers.deployed.box import Goal
from verifstab.provers.deployed.cells import MOST_CELLS, Unstable, prove_on_box
from verifstab.provers.deployed.counterexamples import worst
from verifstab.provers.deployed.polynomials import PastLimit
from verifstab.provers.exact_loop import divided_by
from verifstab.provers.proof import Proof, certified, first_accepted, written
from verifstab.results.record import Solver

MAX_SAMPLED_ORDER = 40  # the flow of the second moments has half the square of this as its order
FLOW: Solver = {"name": "flow of the second moments", "options": {"degree": clock.DEGREE}}


def decide(deployment: Deployment, prover: str, deadline: float) -> Proof:
    """A proof of `stable` or of `unstable`. Raises `PastLimit`, with the reason, where there is neither."""
    require_size(deployment)
    progress.stage("looking for an unstable plant")
    member, fastest = worst(deployment)
    if not fastest < 0 and (proof := refute(deployment, member)):
        return proof
    try:
        return prove_stable(deployment, prover, deadline)
    except Unstable as found:
        member, limit = found.member, PastLimit("a plant of the family seems to be on the very edge of stability")
    except PastLimit as reached:
        limit = reached
    if proof := refute(deployment, member):  # on the edge, round-off decides the sign of the growth
        return proof
    raise limit


def require_size(deployment: Deployment) -> None:
    if deployment.timing.period and deployment.order > MAX_SAMPLED_ORDER:
        raise PastLimit(
            f"with the controller, the delay and the held inputs the loop has {deployment.order} states, past the "
            f"limit of {MAX_SAMPLED_ORDER} for a sampled one"
        )


def prove_stable(
    deployment: Deployment, prover: str, deadline: float, rate: float = 0.0, most_cells: int = MOST_CELLS
) -> Proof:
    """A proof that every plant decays at least at `rate`. Raises `Unstable` or `PastLimit` where there is none."""
    family, period, fields = deployment.family, deployment.timing.period, {"rate": rate or 0}
    statement, axes = deployment.statement() | fields, sum(span.varies for span in family.parameters.values())
    if not (family.varying or family.tolerances):
        if period is None:
            proof = first_accepted(gains.support(exact_loop(deployment, deployment.nominal), prover, rate), statement)
        else:
            progress.stage("following the loop between samples")
            found = clock.witnesses(Dynamics.of(deployment, deployment.nominal), period, rate, axes)
            proofs = (certified("stable", statement | own, "lyapunov", FLOW) for own in found if "direction" not in own)
            proof = None if prover == "lmi" else next(filter(None, proofs), None)
        if proof:
            return proof
        if period is None or not (period.varies or prover == "lmi"):
            raise PastLimit("no witness passed the exact check; the loop may be on the very edge of stability")
    return prove_on_box(deployment, Goal(rate=rate), fields, deadline, most_cells)


def provable(deployment: Deployment, deadline: float, rate: float = 0.0, most_cells: int = MOST_CELLS) -> Proof | None:
    """`prove_stable`, where the reason for a failure does not matter."""
    with suppress(Unstable, PastLimit, *BREAKDOWNS):
        require_size(deployment)
        if time.monotonic() < deadline and worst(deployment)[1] < 2 * deployment.system.domain.discount_of(-rate):
            return prove_stable(deployment, "lyapunov", deadline, rate, most_cells)
    return None


def refute(deployment: Deployment, member: Member) -> Proof | None:
    """A proof that this one plant, sampled at this one period, is not stable."""
    statement = deployment.statement() | {"plant": member.to_dict()}
    with suppress(*BREAKDOWNS):
        if member.period is None:
            against = (w for w in gains.loop_witnesses(exact_loop(deployment, member)) if w.direction is not None)
            return first_accepted(against, statement)
        dynamics, period = Dynamics.of(deployment, member), Range(member.period, member.period, member.period)
        for rate in clock.refutation_rates(growth(deployment, member)):
            for own in clock.witnesses(dynamics, period, -rate):
                if "direction" in own and (
                    proof := certified("unstable", statement | own | {"rate": rate}, "lyapunov", FLOW)
                ):
                    return proof
        for own in _conserved_forms(Dynamics.of(deployment, member, exactly=True), member.period):
            if proof := certified("unstable", statement | own, "lyapunov", FLOW):
                return proof
    return None


def exact_loop(deployment: Deployment, member: Member) -> ExactLoop:
    """The unsampled loop of one plant, for the state Ew."""
    loop = Dynamics.of(deployment, member, exactly=True)
    return ExactLoop.of(divided_by([exact(M) for M in (loop.F, *loop.noise)], exact(loop.E)), loop.domain)


def _conserved_forms(loop: Dynamics, period: float) -> Iterator[dict[str, Any]]:
    """(a'Ew)^2, for a combination a of states that neither the plant nor a sample moves, such as a lone integrator."""
    for row in kernel(exact(np.hstack([loop.F, loop.after - loop.before]).T)).tolist()[:1]:
        a = integers(fmpq_mat([row]))[0]
        P = [[written(x * y) for y in a] for x in a]
        yield {"witness": {"pieces": [{"end": period, "P": [[[0], P]]}]}, "direction": list(map(written, a)), "rate": 0}

"""Prove that no feedback at all, with the stated timing, stabilizes one plant of a family."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg

from verifstab.arrays import Array, symmetric_part
from verifstab.linalg.floating import BREAKDOWNS
from verifstab.linalg.rationals import doubles, exact
from verifstab.model.deployment import Deployment
from verifstab.model.dynamics import Dynamics
from verifstab.model.family import Member
from verifstab.model.ranges import Range
from verifstab.model.system import System
from verifstab.model.timing import Timing
from verifstab.provers import unstabilizable
from verifstab.provers.exact_loop import ExactPlant, divided_by
from verifstab.provers.parametric import bernstein, clock
from verifstab.provers.proof import Proof, certified, first_accepted, search, written
from verifstab.provers.verdicts import FLOW

_SLACKS = (1e-3, 1e-6, 1e-9)  # of a stalled cost matrix; the stall is the clearer, the larger one can be


def refute(deployment: Deployment, member: Member, hint: Array | None) -> Proof | None:
    """`hint` is the cost matrix where the discount stalled, as a form in x and the delayed commands."""
    free = deployment.under(None)
    with suppress(*BREAKDOWNS):
        if hint is not None and (E := free.family.plant(member).E) is not None:
            mass = scipy.linalg.block_diag(E, np.eye(len(hint) - len(E)))  # a witness is a form in Ex
            hint = symmetric_part(np.linalg.solve(mass.T, np.linalg.solve(mass.T, hint).T))
        if member.period is None:
            return first_accepted(unstabilizable.witnesses(_plant(free, member), hint), free, member)
        statement = free.statement() | {"plant": member.to_dict()}
        # What no input at all can stabilize, no held and delayed one can.
        n, unsampled = free.system.n, _plant(replace(free, timing=Timing()), member)
        for witness in unstabilizable.witnesses(unsampled, hint if hint is None else hint[:n, :n]):
            rest = [0] * (free.order - n)
            P = [[*map(written, row), *rest] for row in witness.P] + [[0] * free.order] * len(rest)
            own = {"witness": {"pieces": [{"end": member.period, "P": [[[0], P]]}]}, "rate": 0}
            own["direction"] = [*map(written, witness.direction or []), *rest]
            if proof := certified("unstabilizable", statement | own, witness.prover, witness.solver):
                return proof
        for own in _from_stall(Dynamics.of(free, member), member.period, hint) if hint is not None else ():
            if proof := certified("unstabilizable", statement | own, "lyapunov", FLOW):
                return proof
    return None


def _plant(free: Deployment, member: Member) -> ExactPlant:
    if free.is_state_feedback and free.family.has_doubles and not member.deviations:
        return ExactPlant.of(free.system)
    loop, N = Dynamics.of(free, member, exactly=True), free.order
    maps = divided_by([exact(M[:, :N]) for M in (loop.F, *loop.noise)], exact(loop.E[:, :N]))
    pairs = [(X, exact(M[:, N:])) for X, M in zip(maps, (loop.F, *loop.noise), strict=True)]
    (A, *C), (B, *D) = ([doubles(pair[side]) for pair in pairs] for side in (0, 1))
    return ExactPlant(System(A, B, C, D, free.system.time), lambda: pairs)


@search
def _from_stall(wide: Dynamics, period: float, hint: Array) -> Iterator[dict[str, Any]]:
    """Where sampling or delay is to blame: a P that grows from sample to sample, whatever the command."""
    N = wide.order
    S = wide.balancing(period)
    loop, back, identity = wide.explicit(S), np.linalg.inv(S), np.eye(N)
    loop = replace(loop, E=identity, F=loop.F[:, :N], noise=[G[:, :N] for G in loop.noise])
    start = back.T @ np.pad(hint, (0, N - len(hint))) @ back
    values, vectors = np.linalg.eigh(start)
    held = np.diag((np.arange(N) >= len(hint)).astype(float))  # the next sample forgets it, so V must not count on it
    for slack in _SLACKS:
        flow = clock.Flow(loop, 0.0, -slack / period * identity)
        if pieces := flow.pieces(
            start / values[-1] - slack * held, Range(period, period, period), slack / period * identity
        ):
            witness = bernstein.cell(pieces[1], S, pieces[0])
            yield {"witness": witness, "direction": clock.direction_in(S, vectors[:, -1]), "rate": 0}

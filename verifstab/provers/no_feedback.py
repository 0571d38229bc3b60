"""Prove that no feedback at all, with the stated timing, stabilizes one plant of a family."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg

from verifstab import budget
from verifstab.arrays import Array, symmetric_part
from verifstab.linalg.floating import BREAKDOWNS
from verifstab.linalg.rationals import doubles, exact
from verifstab.model.deployment import Deployment
from verifstab.model.dynamics import Dynamics
from verifstab.model.family import Member
from verifstab.model.modes import Modes
from verifstab.model.rounds import Round
from verifstab.model.system import System
from verifstab.model.timing import Timing
from verifstab.provers import decoupled, unstabilizable
from verifstab.provers.exact_loop import ExactPlant, divided_by
from verifstab.provers.parametric import clock
from verifstab.provers.proof import Proof, certified, first_accepted, search, written
from verifstab.provers.verdicts import FLOW

_WARM_UP = 20  # rounds of value iteration, besides one for each state, which give the first gains
_IMPROVEMENTS, _SETTLED = 40, 1e-5  # of those gains; and the relative change of their growth at which that ends
_CLOSEST = 1e-4  # the least share by which a discount exceeds the growth, so that the cost stays within doubles
_SHARES = (0.9, 0.99, 0.999, 0.9999)  # of the least growth, as rates to claim
_NEWTON_STEPS = 4  # on the Riccati equation at such a rate


def refute(deployment: Deployment, member: Member, hint: Array | None) -> Proof | None:
    """`hint`, if any, is the cost matrix where the discount stalled, as a form in x and the delayed commands."""
    free, timing = deployment.under(None), deployment.timing
    if timing.dead_time:
        return None
    with suppress(*BREAKDOWNS):
        if hint is not None and (E := free.family.plant(member).E) is not None:
            mass = scipy.linalg.block_diag(E, np.eye(len(hint) - len(E)))  # a witness is a form in Ex
            hint = symmetric_part(np.linalg.solve(mass.T, np.linalg.solve(mass.T, hint).T))
        if not (timing.period or timing.loss):
            return first_accepted(unstabilizable.witnesses(_plant(free, member), hint), free, member)
        statement, modes = free.statement() | {"plant": member.to_dict()}, Modes.of(free, member)
        # What no input at all can stabilize, no held, late or lost one can.
        n, unsampled = free.system.n, _plant(replace(free, timing=Timing()), member)
        rest = [0] * (modes.dynamics(member)[0].order - n)
        for witness in unstabilizable.witnesses(unsampled, hint if hint is None else hint[:n, :n]):
            P = [[*map(written, row), *rest] for row in witness.P] + [[0] * n + rest] * len(rest)
            own = {"witness": clock.constant(modes, P), "rate": 0}
            own["direction"] = [*map(written, witness.direction or []), *rest]
            if proof := certified("unstabilizable", statement | own, witness.prover, witness.solver):
                return proof
        for own in () if member.cycle else _against_timing(modes, member, unsampled):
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


def _against_timing(modes: Modes, member: Member, plant: ExactPlant) -> Iterator[dict[str, Any]]:
    yield from _below_least_growth(modes, Round.of(modes, member))
    for part in decoupled.parts(plant):
        own = Modes.of(Deployment(part.plant, timing=modes.deployment.timing))
        yield from map(part.lifted, _below_least_growth(own, Round.of(own, own.deployment.nominal)))


@search
def _below_least_growth(modes: Modes, stated: Round) -> Iterator[dict[str, Any]]:
    """Where the timing is to blame: a P that grows in the mean from round to round, whatever the command.

    It solves a Riccati equation with a negative cost, at a rate just below the least growth that any feedback allows.
    """
    S = stated.balancing()
    free = stated.in_frame(S)
    least, best = _least_growth(free)
    identity, domain = np.eye(free.order), modes.deployment.system.domain
    for share in _SHARES if 0 < least < math.inf else ():
        rate = float(f"{domain.growth_of(share * least / 2):.7g}")
        flow, gains = clock.Flow(free.loop, -2 * domain.discount_of(rate), identity / free.duration), best
        with suppress(*BREAKDOWNS):
            for _ in range(_NEWTON_STEPS):
                V = (closed := free.under(gains)).periodic(flow, identity)
                gains = _minimizing(-free.earlier(flow, V, identity), free.order)
            if fields := clock.written_from(modes, clock.Frame(S, closed, flow, V), refutes=True):
                yield fields | {"rate": rate}


def _least_growth(free: Round) -> tuple[float, Array]:
    """The least growth under any feedback that knows the whole state and the channel, and its gains.

    Each improvement is a step of policy iteration, at a discount a little above the last growth. The search ends as
    soon as the gains stabilize.
    """
    identity = np.eye(free.order)
    V, flow = np.array([identity] * free.channels), free.flow(-max(free.flow().fastest_growth(), 0.0))
    for _ in range(_WARM_UP + free.order):
        budget.check()
        gains = _minimizing(free.earlier(flow, V), free.order)
        V = free.under(gains).earlier(flow, V)
        V = V / (np.abs(V).max() or 1.0) + _CLOSEST * identity
    least, excess = free.under(gains).growth(), 1.0
    for _ in range(_IMPROVEMENTS):
        budget.check()
        if not least > 0:
            break
        flow = free.flow(-least * (1 + excess))
        better = _minimizing(free.earlier(flow, free.under(gains).periodic(flow, identity)), free.order)
        growth = free.under(better).growth()
        if not growth < least * (1 - _SETTLED) and excess == _CLOSEST:
            break
        if not growth < least * (1 - excess / 10):
            excess = max(excess / 4, _CLOSEST)
        if growth < least:
            least, gains = growth, better
    return least, gains


def _minimizing(form: Array, order: int) -> Array:
    """For each state of the channel, the gain whose command minimises a form in the state and the command."""
    return -np.linalg.pinv(form[:, order:, order:], hermitian=True) @ form[:, order:, :order]

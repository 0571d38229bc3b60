"""Witnesses that no gain stabilizes a system: v'Pv > 0 and N(P) >= 0."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from verifstab import budget, sizes
from verifstab.arrays import Array, symmetric_part
from verifstab.linalg.balancing import natural_units, power_of_two
from verifstab.linalg.edge import critical_discount
from verifstab.linalg.precise import lyapunov
from verifstab.linalg.precise.kronecker import negative_direction
from verifstab.linalg.precise.loop import ExactLoop
from verifstab.linalg.precise.riccati import Pairs, closed, greedy
from verifstab.linalg.rationals import (
    PRECISION,
    Exact,
    Precise,
    doubles,
    exact,
    high_precision,
    integers,
    precise,
    shortened,
    simplest,
)
from verifstab.linalg.time_domain import TimeDomain
from verifstab.provers.exact_loop import ExactPlant
from verifstab.provers.gains import loop_witnesses
from verifstab.provers.marginal import singular_witness
from verifstab.provers.proof import Witness, search
from verifstab.provers.quotient import Quotient
from verifstab.provers.sdp import described, solved
from verifstab.provers.subspaces import dominant_rows, unreached
from verifstab.results.record import Solver

_DEPTH = 3
_FROM_COST: Solver = {"name": "stalled discount path", "options": {}}


# The descent to the least growth.
_EFFORT = 2e7  # allowed for the descent, which is some tens of seconds
_ROUNDS = 300
_ACCURACY = 1e-3  # of a solve, which only has to leave its residual well below I
_STEP = 0.9  # of the estimated gap between the rate and the gain's own growth
_NEAR, _RESOLVED = 1e-2, 1e-14  # gaps, as shares of the rate, at which to start trying witnesses and to give up
_BELOW = 30  # gaps, from the rate down to that of a witness


@search
def witnesses(plant: ExactPlant, hint: Array | None) -> Iterator[Witness]:
    """Proposals, the cheapest first. `hint` is a form in the plant's own state."""
    system = plant.rounded
    hint = hint if hint is not None and np.isfinite(hint).all() and hint.any() else None
    if hint is not None and system.channels:
        yield from _rounded(hint, "lyapunov", _FROM_COST)
    states, inputs = natural_units([system.A, *system.C], [system.B, *system.D], system.domain)
    whole = Quotient.of(plant, states, inputs)
    units = exact(np.diag(states))
    if (rows := unreached(plant.pairs)) is not None:
        yield from _of_loop(whole.through(rows * units))
    if not system.channels:
        return  # with no noise, only a mode that no input reaches can be to blame
    if (rows := unreached(plant.pairs[:1])) is not None:
        part = whole.through(rows * units)
        yield from _of_loop(part.noise_free())
        yield from _within(part, hint, _DEPTH)
    if hint is not None:
        yield from _below_least_growth(plant, hint)
    yield from _within(whole, hint, _DEPTH)


def _of_loop(quotient: Quotient) -> Iterator[Witness]:
    if (loop := quotient.as_loop()) is None:
        return
    yield from (quotient.lift(witness) for witness in loop_witnesses(loop) if witness.direction is not None)


@search
def _within(quotient: Quotient, hint: Array | None, depth: int) -> Iterator[Witness]:
    """Look for a strict witness, and where the best one is singular, look again within its range."""
    if quotient.n <= sizes.EXACT_REDUCTION_UP_TO and not quotient.domain.discrete:
        if (reduced := quotient.without_free_directions()) is None:
            return
        quotient = reduced
    if quotient.as_loop() is not None:
        yield from _of_loop(quotient)
        return
    ranges: dict[str, Exact] = {}
    for P, prover, solver in _guesses(quotient, hint):
        yield from map(quotient.lift, _rounded(P, prover, solver))
        if quotient.n <= sizes.UNSTABILIZABLE_SDP_UP_TO:
            for denominator in (32, 2000):
                exactly = singular_witness(simplest(P / np.abs(P).max(), denominator))
                yield quotient.lift(replace(exactly, prover=prover, solver=solver))
            ranges |= {str(rows.tolist()): rows for rows in dominant_rows(P)}
    for rows in list(ranges.values())[: 2 * depth]:
        yield from _within(quotient.through(rows), hint, depth - 1)


def _guesses(quotient: Quotient, hint: Array | None) -> Iterator[tuple[Array, str, Solver]]:
    W, maps = doubles(quotient.W), [doubles(M) for M in quotient.maps]
    if not all(np.isfinite(M).all() for M in (W, *maps)):
        return
    if hint is not None:
        columns = power_of_two(np.abs(W).max(axis=0))
        inverse = np.linalg.pinv(W / columns) / columns[:, None]
        if np.isfinite(seen := symmetric_part(inverse.T @ hint @ inverse)).all() and seen.any():
            yield seen, "lyapunov", _FROM_COST
    if quotient.n <= sizes.UNSTABILIZABLE_SDP_UP_TO and (P := _widest_margin(maps, quotient.domain, None)) is not None:
        yield P, "lmi", described("CLARABEL")
        if (P := _widest_margin(maps, quotient.domain, np.linalg.eigh(P)[1][:, -1])) is not None:
            yield P, "lmi", described("CLARABEL")


def _widest_margin(maps: list[Array], domain: TimeDomain, direction: Array | None) -> Array | None:
    """The bounded P with the largest N(P): semidefinite, or else positive in the given direction."""
    import cvxpy

    columns = power_of_two(np.abs(np.vstack(maps)).max(axis=0))
    E, F, *Gs = (M / columns for M in maps)
    P, margin = cvxpy.Variable((len(E), len(E)), symmetric=True), cvxpy.Variable()
    drift: Any = sum(X.T @ P @ Y for X, Y in [*domain.terms(E, F), *((G, G) for G in Gs)])
    if direction is None:
        bounds = [P >> 0, cvxpy.trace(P) == 1]
    else:
        bounds = [direction @ P @ direction == 1, cvxpy.norm(P, "fro") <= 1e3]
    problem = cvxpy.Problem(cvxpy.Maximize(margin), [symmetric_part(drift) >> margin * np.eye(E.shape[1]), *bounds])
    return solved(problem, P, "CLARABEL")


def _rounded(P: Array, prover: str, solver: Solver) -> Iterator[Witness]:
    root = power_of_two(np.sqrt(np.abs(np.diag(P))))
    top = np.linalg.eigh(P / root / root[:, None])[1][:, -1:].T
    direction = integers(np.rint(top * 2**20) / root)[0]
    for bits in (16, 53):
        yield Witness(integers(shortened(P, bits)), direction, 0.0, prover, solver)


@search
def _below_least_growth(plant: ExactPlant, hint: Array) -> Iterator[Witness]:
    """Strict witnesses at a rate just below the least growth that any gain allows, in high precision.

    At that growth, the best gain has L(P0) = growth P0 and is greedy for P0. So P0 is a witness, but as a rule a
    singular one. At a rate r that is less by d, the solution of L(P) - rP = I is P0 / d and a bounded rest, and the
    gain is so nearly greedy for it that N(P) - rP is definite. Inverse iteration and greedy gains lower the growth.
    """
    domain, effort = plant.rounded.domain, _EFFORT
    if plant.rounded.n > sizes.DESCENT_UP_TO:
        return
    with high_precision():
        pairs = [(precise(X), precise(U)) for X, U in plant.pairs]
        if (best := _greedy(pairs, domain, precise(hint))) is None:
            return
        loop = ExactLoop.of(closed(pairs, best[0]), domain)
    rate, safe, solver = domain.growth_of(critical_discount(loop.rounded)) * (1 + _NEAR / 10), None, None
    for _ in range(_ROUNDS):
        budget.check()
        if not 0 <= rate < math.inf or effort < 0 or safe == 0:
            return
        with high_precision():
            solved = _inverse_iteration(loop, rate, solver)
            effort -= (solver.effort if solver else loop.n**3) * (1 if solved else 10)
            if solved is None or not solved[0].stable:
                rate = 2 * rate if safe is None else (rate + safe) / 2
                continue
            (solver, sharper), safe = solved, rate
            gap = float(solver.unit.trace() / sharper.trace())
            if not gap > _RESOLVED * rate or (best := _greedy(pairs, domain, solver.frame.lift(sharper))) is None:
                return
            loop = ExactLoop.of(closed(pairs, best[0]), domain)
            found = _strict_at(rate - _BELOW * gap, pairs, best[0], solver) if gap < _NEAR * rate else []
        yield from found
        rate = max(rate - _STEP * gap, 0.0)


def _inverse_iteration(
    loop: ExactLoop, rate: float, like: lyapunov.Solver | None
) -> tuple[lyapunov.Solver, Precise] | None:
    """A solver at this rate, with the solution for its own X as the weight if the loop grows more slowly."""
    for solver in lyapunov.solvers(loop, rate, like):
        if (sharper := solver.solve(solver.unit, _ACCURACY) if solver.stable else solver.unit) is not None:
            return solver, sharper
    return None


def _strict_at(rate: float, pairs: Pairs, gain: Precise, like: lyapunov.Solver) -> list[Witness]:
    """The solution of L(P) - rate P = I, where its Riccati residual leaves N(P) - rate P definite."""
    domain = like.frame.loop.domain
    for solver in lyapunov.solvers(ExactLoop.of(closed(pairs, gain), domain), rate, like):
        if (X := solver.solve(precise(np.eye(gain.ncols())), _ACCURACY)) is None:
            continue
        frame, z = solver.frame, negative_direction(X)
        if z is None or (best := _greedy(pairs, domain, P := frame.lift(-X))) is None:
            break
        step, direction = best[0] - gain, frame.lift_direction(z)
        if not np.linalg.norm(doubles(frame.lower(step.transpose() * best[1] * step))) < 1:
            break
        return [
            Witness(
                integers(P, bits),
                integers(direction, bits)[0],
                rate,
                solver={"name": "inverse iteration", "options": {"precision": f"{bits} bits"}},
            )
            for bits in (100, PRECISION)
        ]
    return []


def _greedy(pairs: Pairs, domain: TimeDomain, P: Precise) -> tuple[Precise, Precise] | None:
    """The gain that minimises N(P) where inputs cost nothing, and the curvature."""
    order = P.nrows() + pairs[0][1].ncols()
    return greedy(pairs, domain, precise(np.zeros((order, order))), P)

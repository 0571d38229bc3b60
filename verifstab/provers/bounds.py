"""Proved bounds: on the cost of a feedback, on the best cost of any feedback, and on each signal's steady rms.

Each witness solves the equation whose solution is the exact figure, with its forcing moved a little to the safe
side. That slack absorbs round-off, and is all that separates the bound from the truth.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from verifstab import progress, sizes
from verifstab.arrays import Array, symmetric_part
from verifstab.linalg.closed_loop import ClosedLoop
from verifstab.linalg.precise import lyapunov, riccati
from verifstab.linalg.rationals import Precise, exact, high_precision, inverse, precise
from verifstab.model.deployment import Deployment
from verifstab.model.dynamics import Dynamics
from verifstab.model.ranges import Range
from verifstab.model.rounds import Round
from verifstab.model.weights import Weights
from verifstab.provers.parametric import bernstein, clock
from verifstab.provers.parametric.box import Goal
from verifstab.provers.parametric.cells import prove_on_box
from verifstab.provers.proof import Proof, certified, rounded_outward, search, written
from verifstab.provers.verdicts import UNPROVED

# Slack, as shares of the figure. The first of each is tried first.
_TIGHT = (1e-7, 1e-12)  # the second is for a lower bound whose slack would itself make another gain the better one
_SAMPLED = (1e-5, 1e-3)  # a tighter bound needs more pieces of the clock
_RMS = 1e-4
_ACCURACY = 1e-20
_NEGLIGIBLE = (
    1e-24  # of the largest variance, in balanced units; a signal that no noise reaches gets a bound this small
)

Proposal = tuple[dict[str, Any], Any]  # a witness, and the figures that it gives


def cost_upper(deployment: Deployment, weights: Weights) -> Proof | None:
    """The feedback costs at most this on every plant, from a plant state with E xx' = Sigma0 and all else at rest."""
    goal = Goal("cost-upper", 0.0, weights.M, weights.sigma0)
    with progress.within("bounding the cost"):
        return _prove(deployment, goal, {"weights": weights.to_dict()})


def rms(deployment: Deployment, W: Array) -> Proof | None:
    """The steady root mean square of each state and input is at most this, on every plant and at every instant."""
    with progress.within("bounding each signal's rms"):
        return _prove(deployment, Goal("rms", 0.0, W), {"W": W.tolist()})


def optimum_lower(deployment: Deployment, weights: Weights, best: Array) -> Proof | None:
    """No feedback that stabilizes the nominal plant, with this timing, costs less than this.

    `best` is the optimal gain on x and the delayed commands, as far as doubles know it.
    """
    free = deployment.under(None)
    fields = {"weights": weights.to_dict(), "plant": free.nominal.to_dict()}
    with progress.within("bounding the best possible cost"):
        return _prove(free, Goal("optimum-lower", 0.0, weights.M, weights.sigma0), fields, best)


def _prove(deployment: Deployment, goal: Goal, fields: dict[str, Any], best: Array | None = None) -> Proof | None:
    with suppress(*UNPROVED):
        if best is None and not deployment.is_fixed:
            return prove_on_box(deployment, goal, fields, most_cells=16)
        return _for_one_plant(deployment, goal, fields, best)
    return None


def _for_one_plant(deployment: Deployment, goal: Goal, fields: dict[str, Any], best: Array | None) -> Proof | None:
    equation, statement = _Equation(deployment, goal, best), deployment.statement() | fields
    routes = [equation.sampled()] if deployment.timing.period else [equation.in_doubles(), equation.in_high_precision()]
    for witness, figures in (proposal for route in routes for proposal in route):
        if goal.claim == "rms":
            bound: Any = [rounded_outward(math.sqrt(max(x, 0)), up=True, digits=5) for x in figures]
        else:
            bound = rounded_outward(figures[0], up=best is None, digits=9)
        if np.isfinite(bound).all() and (
            proof := certified(goal.claim, statement | {"witness": witness, "bound": bound}, "lyapunov", None)
        ):
            return proof
    return None


class _Equation:
    """One loop's equation L(P) + forcing = 0. The figures are traces of P with fixed matrices."""

    def __init__(self, deployment: Deployment, goal: Goal, best: Array | None) -> None:
        self.deployment, self.goal, self.n, self.N = deployment, goal, deployment.system.n, deployment.order
        self.best = None if best is None else np.pad(best, ((0, 0), (0, self.N - best.shape[1])))
        self.sign, self.is_rms = 1 if best is None else -1, goal.claim == "rms"
        self.axes = deployment.family.axes * (best is None)
        self.plain = Dynamics.of(deployment, deployment.nominal)

    def _closed(self) -> Dynamics:
        if self.best is None:
            return self.plain.adjoint() if self.is_rms else self.plain
        loop, closing = self.plain, np.vstack([np.eye(self.N), self.best])
        E, F, signals, *noise = (M @ closing for M in (loop.E, loop.F, loop.signals, *loop.noise))
        after = None if loop.after is None else loop.after @ closing
        return replace(loop, E=E, F=F, noise=noise, before=E, after=after, signals=signals, command=None, sent=None)

    def _forms(self, loop: Dynamics, S: Array) -> tuple[Array, Array]:
        """The forcing as a form in SEw, and the matrix X for which the figures are the diagonal, or trace, of X'PX."""
        back = np.linalg.inv(S @ loop.E)
        if self.is_rms:
            return symmetric_part(back[: self.n].T @ self.goal.forcing @ back[: self.n]), S @ self.plain.signals.T
        signals = loop.signals @ back
        return symmetric_part(signals.T @ self.goal.forcing @ signals), (S @ loop.E)[:, : self.n] @ np.linalg.cholesky(
            self.goal.sigma0
        )

    def _figures(self, P: Array, X: Array) -> Array:
        each = np.sum((P @ X) * X, axis=-2)
        return each if self.is_rms else each.sum(axis=-1, keepdims=True)

    def _slack(self, share: float, solution: Array, unit: Array) -> float:
        """The multiple of I in the forcing that moves no figure by more than `share` of itself."""
        ratios = solution[unit > 0] / unit[unit > 0]
        largest = ratios.max(initial=0)
        return share * float(ratios[ratios > _NEGLIGIBLE * largest].min()) if largest > 0 else _NEGLIGIBLE

    def _cell(self, coefficients: Array, S: Array, ends: Any = None) -> dict[str, Any]:
        return bernstein.cell(np.expand_dims(coefficients, tuple(range(1, 1 + self.axes))), S, ends, Fraction(1))

    @search
    def in_doubles(self) -> Iterator[Proposal]:
        closed = self._closed()
        S = closed.balancing(None)
        loop, (forcing, X) = closed.explicit(S), self._forms(closed, S)
        solution, unit = _solutions(loop, forcing)
        if solution is None or unit is None:
            return
        share = _RMS if self.is_rms else _TIGHT[0]
        slack = self._slack(share, self._figures(solution, X), self._figures(unit, X))
        P = solution + self.sign * (share * solution + slack * unit)
        witness = (S.T @ P @ S).tolist()  # S holds powers of two
        yield {"P": [[[0] * (1 + self.axes), witness]]}, self._figures(P, X)

    @search
    def in_high_precision(self) -> Iterator[Proposal]:
        if self.N > sizes.PRECISE_COST_UP_TO:
            return
        with high_precision():
            found = list(self._precise_proposals())
        yield from found

    def _precise_proposals(self) -> Iterator[Proposal]:
        loop, N, n = Dynamics.of(self.deployment, self.deployment.nominal, exactly=True), self.N, self.n

        def block(M: Any) -> Precise:
            return precise(exact(M.T if self.is_rms else M))

        E, first, M = block(loop.E[:, :N]), precise(np.eye(n, N)), precise(self.goal.forcing)
        back = inverse(E)
        maps = [block(G[:, :N]) * back for G in (loop.F, *loop.noise)]
        signals = first * back if self.is_rms else block(loop.signals[:, :N]) * back
        if self.best is not None:
            pairs = [(G, block(wide[:, N:])) for G, wide in zip(maps, (loop.F, *loop.noise), strict=True)]
            m, direct = len(self.best), block(loop.signals[:, N:])
            wide = signals * precise(np.eye(N, N + m)) + direct * precise(np.eye(m, N + m, N))
            optimum = riccati.solve(
                pairs, loop.domain, wide.transpose() * M * wide, precise(self.best) * back, _ACCURACY
            )
            if optimum is None:
                return
            maps, signals = riccati.closed(pairs, optimum[1]), signals + direct * optimum[1]
        weight = np.diag(self._closed().balancing(None)) ** 2
        solution = lyapunov.solve(maps, loop.domain, signals.transpose() * M * signals, _ACCURACY)
        unit = lyapunov.solve(maps, loop.domain, np.diag(weight), 1e-6)
        if solution is None or unit is None:
            return
        X = block(loop.signals) if self.is_rms else E * first.transpose()

        def figures(P: Precise) -> Array:
            form = X.transpose() * P * X
            each = (
                [form[i, i] for i in range(form.nrows())]
                if self.is_rms
                else [(form * precise(self.goal.sigma0)).trace()]
            )
            return np.array([float(x) for x in each])

        for share in (_RMS,) if self.is_rms else _TIGHT:
            slack = self._slack(share, figures(solution), figures(unit))
            P = solution + (solution * (_RMS if self.is_rms else _TIGHT[0]) + unit * slack) * self.sign
            for bits in (100, 300):
                yield {"P": [[[0] * (1 + self.axes), _written(P + P.transpose(), bits)]]}, figures(P)

    @search
    def sampled(self) -> Iterator[Proposal]:
        closed, identity, h = self._closed(), np.eye(self.N), self.deployment.nominal.period or 0.0
        for S, _, unit_flow, (unit,) in clock.frames(Round.sampled(closed, h), 0.0):
            (forcing, X), between = self._forms(closed, S), unit_flow.forcing
            solution = (flow := clock.Flow(unit_flow.loop, 0.0, forcing)).periodic(h, 0 * identity)
            if self.is_rms:  # the held input, for one, has its variance only after the sample
                solution, unit = (P + own.after(P, h) for own, P in ((flow, solution), (unit_flow, unit)))
            for share in _SAMPLED[self.is_rms :]:
                slack = self._slack(share, self._figures(solution, X), self._figures(unit, X))
                flow = clock.Flow(unit_flow.loop, 0.0, forcing * (1 + self.sign * share) + self.sign * slack * between)
                start = flow.periodic(h, self.sign * slack * identity)
                if pieces := flow.pieces(start, Range(h, h, h), slack * between, fewest=4 if self.is_rms else 1):
                    figures = self._figures(pieces[1], X)
                    yield self._cell(pieces[1], S, pieces[0]), figures.max(axis=0) if self.is_rms else figures[0]


def _solutions(loop: Dynamics, forcing: Array) -> list[Array | None]:
    """The P with L(P) + forcing = 0, and a rough one for the forcing I. They share one factorisation."""
    operator = ClosedLoop(loop.F, loop.noise, loop.domain)
    return [operator.solve(forcing), operator.solve(np.eye(loop.order), None, 1e-3)]


def _written(twice: Precise, bits: int) -> list[list[Any]]:
    """Half of a matrix, with `bits` bits of each entry."""

    def half(number: Any) -> Any:
        mantissa, exponent = map(int, number.man_exp())
        excess = max(mantissa.bit_length() - bits, 0)
        return written((mantissa >> excess) * Fraction(2) ** (exponent + excess - 1))

    return [[half(x) for x in row] for row in twice.mid().tolist()]

"""Lemma 2.1's inequality for every plant of a cell, as one LMI, in the order of the certificate's specification.

Each mode has a P that is a polynomial in the cell's axes and in the clock. V must fall along the flow and at each jump.
A dead time, a disk and entry-wise tolerances add free variables, each with its multipliers. Everything is posed in the
coordinates of `centre.py`, so that one margin serves all the inequalities.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from verifstab import sizes
from verifstab.arrays import Array
from verifstab.linalg.packed import pack, packed_size, unpack
from verifstab.model.modes import Affine, Jump
from verifstab.provers.parametric import bernstein
from verifstab.provers.parametric.box import Setting
from verifstab.provers.parametric.free_inputs import DeadTime, Disk, Variables, flow_variables, jump_variables
from verifstab.provers.parametric.loops import LATENCY, LOSS
from verifstab.provers.parametric.program import Inequality, Program, Term, Unknown
from verifstab.provers.parametric.tolerances import Tolerances
from verifstab.provers.parametric.varying import Varying, form
from verifstab.provers.parametric.zero_period import Splitting
from verifstab.provers.proof import PastLimit, rounded_outward, search
from verifstab.results.record import Solver

_INSTANT = 1 / 20  # of the clock's first piece, which is as short as the loop's speed demands


class Proposal(NamedTuple):
    leaf: dict[str, Any]
    fields: dict[str, Any]  # the claim's `bound` or `direction`, where it has one
    solver: Solver


class BoxLmi:
    """P is sought as a form in `frame` (Ew, xi), and in multiples of `unit`."""

    def __init__(self, setting: Setting) -> None:
        self.setting, self.cell, self.goal = setting, setting.cell, setting.goal
        deployment, S, N = setting.deployment, setting.centre.S, setting.N
        self.timing, self.modes = deployment.timing, self.cell.loops.modes
        self.program = program = Program(len(self.cell.box))
        self.P = [program.unknown(packed_size(len(S)), setting.shape.degrees, own.count) for own in setting.pieces]
        self.frame: Any = S if len(S) == N else bernstein.rounded_frame(np.linalg.qr(S[:, :N]).R)
        self.splitting = Splitting(setting) if self.timing.period and not self.timing.period.low else None
        if self.splitting:
            self.frame = self.splitting.frame
            self.splitting.restrict(program, self.P)
        self.frame = scipy.linalg.block_diag(self.frame, np.eye(setting.legendre.size, dtype=int))
        self._to_P, self._moments_to_P = np.hsplit(self.frame.astype(float), [N])

        variables = flow_variables(setting)
        self.dead_time = DeadTime(setting, program, variables) if self.timing.dead_time else None
        self.disk = Disk(setting, program) if deployment.disk and self.goal.claim == "stable" else None
        self.tolerances = None
        if deployment.family.tolerances and self.goal.claim != "unstable":
            self.tolerances = Tolerances(setting, program, variables.wide)
            variables = variables.with_deviations(self.tolerances.rows)
        self.unit, self._forcing = self._forcing_in(variables)

        self._positive = [] if self.goal.claim == "unstable" else list(self._require_positive())
        if deployment.system.discrete:
            self._require_steps(variables)
        else:
            self._require_flow(variables)
        if self.timing.period:
            self._require_jumps()
        self._figures = list(self._require_figures())

    # ---- V and its changes, as operators on P

    def _value(self, state: Any, moments: Any, h: Any) -> Varying:
        """V for these maps to Ew and to xi. All of P but its block for Ew is multiplied by the dead time h."""
        a = self._to_P @ Varying.of(state)
        if not self.dead_time:
            return form(a)
        b = self._moments_to_P @ Varying.of(moments)
        return form(a, a + b * h) + form(b * h, a + b)

    def _drift(self, v: Variables, is_lost: bool = False) -> tuple[Varying, Varying]:
        """The mean of dV/dt but for the clock, or of the next V; and V itself."""
        loop = self.cell.transposed_flow() if self.goal.claim == "rms" else self.cell.flow(is_lost)
        h, state, moments = self.cell.quantity(LATENCY), loop.E @ v.wide, self.cell["flow"] * v.moments
        change = loop.F @ v.wide + (self.tolerances.entry @ v.deviations if self.tolerances else 0)
        a, moved = self._to_P @ state, self._to_P @ change
        if loop.domain.discrete:
            drift = form(moved)
        elif self.dead_time:
            b = self._moments_to_P @ moments
            drift = 2 * (form(moved, a + b * h) + form(self._moments_to_P @ self.dead_time.rates(v), a + b))
        else:
            drift = 2 * form(moved, a)
        noise = (form(self._to_P @ G @ v.wide) for G in loop.noise)
        return sum(noise, drift), self._value(state, moments, h)

    def _weight(self, weight: Affine) -> Varying:
        share = self.cell.quantity(LOSS) * float(weight.slope) if weight.slope else Varying.of(0.0)
        return share + float(weight.constant)

    def _constraints(self, v: Variables) -> list[Term]:
        """What the free variables add to the drift."""
        terms = self.dead_time.terms(v) if self.dead_time else []
        terms += [self.disk.term(v)] if self.disk and not self.timing.period else []
        return terms + ([self.tolerances.term(v.wide, v.deviations)] if self.tolerances else [])

    def _forcing_in(self, v: Variables) -> tuple[float, Varying | None]:
        """The unit of P, and in it, the stage cost or the added noise."""
        if self.goal.forcing is None:
            return 1.0, None
        if self.goal.claim == "rms":
            signals = self.cell["rows"].mapped(np.diag) @ v.wide[: self.setting.deployment.system.n]
        else:
            signals = self.cell["signals"] @ v.wide
        forcing = (signals.T @ self.goal.forcing @ signals).mapped(pack)
        unit = 2.0 ** math.frexp(np.abs(forcing.coefficients(forcing.degrees)).max() or 1.0)[1]
        return unit, forcing * (1 / unit)

    # ---- The inequalities

    def _require_negative(self, terms: list[Term], forcing: Varying | None = None) -> None:
        self.program.require([term._replace(operator=-term.operator) for term in terms], forcing)

    def _require_positive(self) -> Iterator[Inequality]:
        state, moments = np.vsplit(np.linalg.inv(self.setting.centre.S), [self.setting.N])
        value = self._value(state, moments, self._longest_dead_time)
        stored = [self.dead_time.stored(moments, self._longest_dead_time)] if self.dead_time else []
        for P, pieces in zip(self.P, self.setting.pieces, strict=True):
            if not pieces.cuts[0]:
                yield self.program.require([Term(P, value, pieces.first), *stored])

    @property
    def _longest_dead_time(self) -> float:
        return float(self.cell.quantity(LATENCY).at((1.0,) * len(self.cell.box)))

    def _require_flow(self, v: Variables) -> None:
        (drift, value), constraints = self._drift(v), self._constraints(v)
        drift = drift + self.goal.rate * value if self.goal.rate else drift
        direction = 1 if self.timing.has_modes else -1  # version 2's clock counts down to the next sample
        for P, pieces in zip(self.P, self.setting.pieces, strict=True):
            if pieces.ends or not self.timing.period:
                in_clock = [Term(P, value, direction * pieces.slopes)] if pieces.ends else []
                terms, weights = [Term(P, drift, pieces.values), *in_clock, *constraints], pieces.weights(self._instant)
                self._require_negative([term._replace(clock=weights * term.clock) for term in terms], self._forcing)

    @property
    def _instant(self) -> float:
        """A time in which P hardly changes. It is 0 for a bound, which would grow by the forcing over that time."""
        return _INSTANT * float(next(filter(None, self.setting.centre.ends), 0)) if self.goal.forcing is None else 0.0

    def _require_steps(self, v: Variables) -> None:
        for step in self.modes.jumps:
            now = [Term(self.P[step.source], (self.goal.rate - 1) * self._drift(v)[1]), *self._constraints(v)]
            terms = [term._replace(operator=term.operator * self._weight(step.weight)) for term in now]
            for weight, is_lost, target in step.outcomes:
                terms.append(Term(self.P[target], self._drift(v, is_lost)[0] * self._weight(weight)))
            self._require_negative(terms, self._forcing)

    def _require_jumps(self) -> None:
        """A disk acts only at a sample. Its variables would leave an arrival's inequality singular, with no margin."""
        pieces = self.setting.pieces
        at = {"sample": jump_variables(self.setting), "arrival": Variables.of(self.setting, self.setting.centre.jump)}
        for jump in self.modes.jumps:
            assert jump.window is not None
            source, targets = pieces[jump.source].between(*jump.window), [pieces[own.target] for own in jump.outcomes]
            later = [own.first if jump.kind == "sample" else own.between(*jump.window) for own in targets]
            if not self.timing.has_modes:
                source, later = later[0], [source]
            if self.splitting:
                self._require_jump(jump, self.splitting.variables, source[:1], later)
                source = source[1:]
            self._require_jump(jump, at[jump.kind], source, later)

    def _require_jump(self, jump: Jump, v: Variables, source: Array, targets: list[Array]) -> None:
        """`source` and `targets` choose the coefficients, in the clock, of P before it and after each outcome."""
        sigma = self.cell["sigma"] if jump.kind == "sample" else Varying.of(1.0)

        def value(state: Varying, weight: Affine) -> Varying:
            return self._value(state @ v.wide, sigma * v.moments, self._longest_dead_time) * self._weight(weight)

        terms = []
        for outcome, clock in zip(jump.outcomes, targets, strict=True):
            before, after = self.cell.jump(jump, outcome)
            if self.goal.claim == "rms":
                before, after = sigma * np.eye(self.setting.N), self.cell["sample"].T
            terms.append(Term(self.P[outcome.target], value(after, outcome.weight), clock))
        terms.append(Term(self.P[jump.source], -value(before, jump.weight), source))
        if self.disk and jump.kind == "sample":
            term = self.disk.term(v)
            terms.append(term._replace(operator=term.operator * self._weight(jump.weight)))
        self._require_negative(terms)

    def _require_figures(self) -> Iterator[tuple[Unknown, float]]:
        """A bound on the cost, or on each signal's variance, with its unit."""
        pieces, system = self.setting.pieces[0], self.setting.deployment.system
        if self.goal.claim == "cost-upper":
            start = (self._to_P @ self.cell["mass"]).mapped(lambda M: M[:, : system.n])
            figures, clock, weight = [start @ self.goal.sigma0 @ start.T], pieces.first, Varying.of(1.0)
        elif self.goal.claim == "rms":
            signals = (np.eye(1, system.n + system.m, i) @ self.cell["signals"] for i in range(system.n + system.m))
            figures = [self._to_P @ signal.T @ signal @ self._to_P.T for signal in signals]
            clock, weight = np.eye(pieces.count), self.cell["flow"] * self.cell["flow"]
        else:
            return
        for figure in figures:
            bound, unit = self.program.unknown(1), max(float(np.trace(figure.at(self.cell.middle))), 1e-300)
            own = Term(self.P[0], figure.mapped(lambda M: -pack(M)[None]) * (1 / unit), clock)
            self.program.require([Term(bound, weight * np.ones((1, 1))), own])
            yield bound, unit

    # ---- From solutions to witnesses

    def entries(self) -> int:
        return self.program.entries()

    @search
    def proposals(self) -> Iterator[Proposal]:
        if self.entries() > sizes.BOX_LMI_UP_TO:
            raise PastLimit("the LMI for this many states, parameters and powers is past the limit of its size")
        normalised = self._positive or self.program.inequalities
        settle = self.tolerances.settle if self.tolerances else None
        least, is_narrow = [bound for bound, _ in self._figures], bool(self.dead_time or self.timing.has_modes)
        for x, solver in self.program.solutions(normalised, least, settle, is_narrow):
            yield Proposal(self._leaf(x), self._fields(x), solver)

    def _leaf(self, x: Array) -> dict[str, Any]:
        """A lone P may be scaled to whole numbers."""
        is_lone = self.program.size == self.P[0].places.size
        sign, scale = -1 if self.goal.claim == "unstable" else 1, None if is_lone else Fraction(self.unit)
        modes = [
            bernstein.cell(sign * unpack(x[P.places]), self.frame, pieces.ends, scale)
            for P, pieces in zip(self.P, self.setting.pieces, strict=True)
        ]
        leaf = {"modes": modes} if self.timing.has_modes else modes[0]
        for part in (self.dead_time, self.disk, self.tolerances):
            leaf |= part.fields(x, self.unit) if part else {}
        return leaf

    def _fields(self, x: Array) -> dict[str, Any]:
        figures = [float(x[bound.places.item()]) * unit * self.unit for bound, unit in self._figures]
        if self.goal.claim == "cost-upper":
            return {"bound": rounded_outward(figures[0], up=True, digits=6)}
        if self.goal.claim == "rms":
            return {"bound": [rounded_outward(math.sqrt(max(own, 0)), up=True, digits=6) for own in figures]}
        return {"direction": self._direction(x)} if self.goal.claim == "unstable" else {}

    def _direction(self, x: Array) -> list[float]:
        """The start at which V, with the integral over a polynomial history, is lowest."""
        assert self.dead_time is not None
        back = np.linalg.inv(self.setting.centre.S)
        state, moments = np.vsplit(back, [self.setting.N])
        value = self._value(state, moments, self.setting.dead_time).at(()) @ x[self.P[self.modes.start].places[0]]
        return list((back @ np.linalg.eigh(unpack(value) + self.dead_time.integral(x, moments))[1][:, 0]).tolist())

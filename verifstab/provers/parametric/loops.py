"""The matrices of a deployed loop, as polynomials in its parameters."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from functools import cache, cached_property
from typing import Any

import numpy as np

from verifstab.model.deployment import Deployment
from verifstab.model.dynamics import Dynamics
from verifstab.model.family import Member
from verifstab.model.modes import Jump, Modes, Outcome
from verifstab.provers.parametric.polynomials import Box, ClearedFamily
from verifstab.provers.parametric.varying import Point, Varying

LATENCY, LOSS = "(latency)", "(loss)"  # the names of the axes that follow the parameters'
_STEPS = 509  # across a range, for differences along it; a prime, so that they start from no special plant


class Loops:
    """Those of every stated plant, or of one `member`. `box` has the range of each axis, in the checker's order."""

    def __init__(self, deployment: Deployment, member: Member | None = None) -> None:
        self.modes = Modes.of(deployment, member)
        self.deployment, self.member = self.modes.deployment, member or deployment.nominal
        self.family = None if member else ClearedFamily(deployment)
        timing, parameters = self.deployment.timing, {} if member else deployment.family.parameters
        self.spans = {LATENCY: timing.dead_time, LOSS: timing.loss.share if timing.loss else None}
        self.box: Box = {
            name: (Fraction(span.low), Fraction(span.high))
            for name, span in [*sorted(parameters.items()), *self.spans.items()]
            if span and span.varies
        }

    def dynamics(self, values: Mapping[str, Any], exactly: bool = False) -> tuple[Dynamics, Dynamics]:
        """With each row's fractions cleared, where the command is delivered and where it is lost."""
        member = self.member._replace(parameters=self.member.parameters | dict(values))
        return self.modes.dynamics(member, exactly, self._rows(values, exactly))

    def _rows(self, values: Mapping[str, Any], exactly: bool) -> Any:
        rows = self.family.row_factors(values) if self.family else np.ones(self.deployment.system.n, int)
        return rows.astype(object if exactly else float)

    def matrices(self, values: Mapping[str, Any], exactly: bool = False, unit: Any = 1) -> dict[Any, Any]:
        """By name. Those of the equation that has the measurement in it are multiplied by sigma, in its `unit`."""
        pair, sigma = self.dynamics(values, exactly), self.sigma(values) / unit
        sigma, loop = sigma if exactly else float(sigma), pair[0]
        flow = 1 if self.deployment.timing.period else sigma
        named: dict[Any, Any] = {"sigma": np.array(sigma), "flow": np.array(flow), "mass": loop.E}
        named |= {"rows": flow * self._rows(values, exactly), "command": sigma * loop.command}
        named |= {"E": flow * loop.E, "signals": flow * loop.signals, "sent": flow * loop.sent}
        for is_lost, own in enumerate(pair):
            named |= {("drift", is_lost, i): flow * M for i, M in enumerate([own.F, *own.noise])}
        for jump in self.modes.jumps if self.deployment.timing.period else ():
            own_factor = sigma if jump.kind == "sample" else 1
            named["before", jump.kind] = own_factor * loop.before
            named |= {(jump, outcome): own_factor * self.modes.after(jump, outcome, pair) for outcome in jump.outcomes}
        if loop.after is not None:
            n = self.deployment.system.n
            named["sample"] = sigma * np.vstack([np.eye(n, loop.after.shape[1], dtype=int), loop.after[n:]])
        return named

    def sigma(self, values: Mapping[str, Any]) -> Fraction:
        return self.family.value(self.family.sigma, values) if self.family else Fraction(1)

    @cached_property
    def degrees(self) -> dict[Any, Any]:
        """The true degree of each matrix in each axis: the order of its last exact difference that is not zero."""
        names = self.family.axes if self.family else []
        step = {name: (self.box[name][1] - self.box[name][0]) / _STEPS for name in names}
        start = {name: self.box[name][0] + (137 + 31 * i) * step[name] for i, name in enumerate(names)}
        first = self.matrices(start, exactly=bool(names))
        degrees = {key: np.zeros(len(self.box), int) for key in first}
        for axis, name in enumerate(names):
            differences, order = {key: [M] for key, M in first.items()}, 0
            while differences and name in self.deployment.family.used:
                order += 1
                further = self.matrices(start | {name: start[name] + order * step[name]}, exactly=True)
                for key, earlier in list(differences.items()):
                    differences[key] = latest = [further[key]]
                    for M in earlier:
                        latest.append(latest[-1] - M)
                    if np.any(latest[-1]):
                        degrees[key][axis] = order
                    else:
                        del differences[key]
        return degrees


class CellLoops:
    """Those of one cell, each of whose axes runs from 0 to 1."""

    def __init__(self, loops: Loops, box: Box) -> None:
        self.loops, self.deployment, self.box = loops, loops.deployment, box
        self.middle: Point = (0.5,) * len(box)
        self._parameters = len(box.keys() - loops.spans.keys())
        unit = loops.sigma(self.parameters(self.middle))
        self._matrices = cache(lambda point: loops.matrices(self.parameters(point), unit=unit))

    def parameters(self, point: Point) -> dict[str, float]:
        ranges = zip(self.box.items(), point[: self._parameters], strict=False)
        return {name: float(low + (high - low) * Fraction(t)) for (name, (low, high)), t in ranges}

    def at(self, point: Point) -> Dynamics:
        return self.loops.dynamics(self.parameters(point))[0]

    def __getitem__(self, name: Any) -> Varying:
        """One of `Loops.matrices`."""
        return Varying(self.loops.degrees[name], lambda point: self._matrices(point[: self._parameters])[name])

    def flow(self, is_lost: bool = False) -> Dynamics:
        """Between samples, or all the time where there are none."""
        system = self.deployment.system
        F, *noise = (self["drift", is_lost, i] for i in range(1 + system.channels))
        return Dynamics(self["E"], F, noise, None, None, self["signals"], system.domain, self["command"], self["sent"])

    def transposed_flow(self) -> Dynamics:
        loop = self.flow()
        return replace(loop, E=loop.E.T, F=loop.F.T, noise=[G.T for G in loop.noise])

    def jump(self, jump: Jump, outcome: Outcome) -> tuple[Varying, Varying]:
        """The maps to Ew before and after it."""
        return self["before", jump.kind], self[jump, outcome]

    def quantity(self, name: str) -> Varying:
        """The dead time or the share of losses, which is 0 where none is stated."""
        if name not in self.box:
            return Varying.of(span.low if (span := self.loops.spans[name]) else 0.0)
        axis, (low, high) = list(self.box).index(name), map(float, self.box[name])
        return Varying(np.eye(len(self.box), dtype=int)[axis], lambda t: low + (high - low) * t[axis])

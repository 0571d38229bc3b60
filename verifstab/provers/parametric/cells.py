"""Cover a box with cells, on each of which the LMI has a solution that the checker accepts."""

import math
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from typing import Any

import numpy as np

from verifstab import budget, progress, sizes
from verifstab.linalg.floating import BREAKDOWNS
from verifstab.model.deployment import Deployment
from verifstab.model.dynamics import Dynamics
from verifstab.model.family import Member
from verifstab.provers.counterexamples import worst
from verifstab.provers.parametric import interpolation
from verifstab.provers.parametric.box import Box, Goal
from verifstab.provers.parametric.box_lmi import BoxLmi
from verifstab.provers.parametric.polynomials import ClearedFamily
from verifstab.provers.proof import NoWitness, PastLimit, Proof, certified, written
from verifstab.results.record import Solver

MOST_CELLS, _DEEPEST = 64, 16
_PER_SECOND = 1_000_000  # entries of an LMI that are posed and solved; one that would outlast the time is not begun


class Unstable(Exception):
    """A cell could not be proved, and this plant in it looks unstable."""

    def __init__(self, member: Member) -> None:
        self.member = member


def prove_on_box(
    deployment: Deployment,
    goal: Goal,
    fields: dict[str, Any],
    most_cells: int = MOST_CELLS,
    may_interpolate: bool = True,
) -> Proof:
    """A proof for every plant and period. `fields` are the claim's own. Raises `Unstable` or `PastLimit` otherwise."""
    return _Cover(deployment, goal, fields, most_cells, may_interpolate).proof()


def past_limit(deployment: Deployment) -> str | None:
    """Why no box around this loop's nominal plant can be proved, however narrow."""
    if deployment.family.axes > sizes.FAMILY_PARAMETERS_UP_TO:
        return f"more parameters vary than the limit of {sizes.FAMILY_PARAMETERS_UP_TO}"
    if deployment.order > sizes.FAMILY_UP_TO:
        return f"the loop has {deployment.order} states, past the limit of {sizes.FAMILY_UP_TO} where anything varies"
    return None


class _Cover:
    def __init__(
        self, deployment: Deployment, goal: Goal, fields: dict[str, Any], cells: int, interpolates: bool
    ) -> None:
        if limit := past_limit(deployment):
            raise PastLimit(limit)
        self.deployment, self.goal, self.splits_left = deployment, goal, cells - 1
        self.may_interpolate = interpolates and goal.claim == "stable" and not deployment.family.tolerances
        self.family = ClearedFamily(deployment.family)
        self.statement = deployment.statement() | self.family.statement() | fields
        self.cells: list[Proof] = []

    def proof(self) -> Proof:
        spans = self.deployment.family.parameters
        witness = self._cover(
            {name: (Fraction(spans[name].low), Fraction(spans[name].high)) for name in self.family.axes}, 0
        )
        if len(self.cells) == 1:
            return self.cells[0]
        bounds: Any = [cell.certificate.get("bound") for cell in self.cells]
        whole = self._certified(
            self.statement, witness, bounds[0] and np.max(bounds, axis=0).tolist(), self.cells[-1].solver
        )
        if whole is None:
            raise PastLimit("the proof has so many cells that checking it is past the checker's limit")
        return whole

    def _certified(self, statement: dict[str, Any], witness: dict[str, Any], bound: Any, solver: Any) -> Proof | None:
        own = {"witness": witness} | ({} if bound is None else {"bound": bound})
        return certified(
            self.goal.claim, statement | own, "lyapunov" if solver == interpolation.SOLVER else "lmi", solver
        )

    def _cover(self, box: Box, depth: int) -> dict[str, Any]:
        ranges = {name: [written(end) for end in ends] for name, ends in box.items()}
        statement = self.statement | ({"parameters": self.statement["parameters"] | ranges} if depth else {})
        progress.stage(f"finding a witness for cell {len(self.cells) + 1} of the ranges")
        for_divisor = self.family.axis_to_halve(box)
        for cell, bound, solver in () if for_divisor else self._proposals(box):
            if proof := self._certified(statement, cell, bound, solver):
                self.cells.append(proof)
                return cell
        member, growth = worst(self.deployment, box) if depth else (None, -np.inf)
        if member is not None and growth >= -self.goal.rate:
            raise Unstable(member)
        if not self.deployment.family.varying or not self.splits_left or depth == _DEEPEST:
            raise NoWitness("the LMI found no witness, and the search no unstable plant")
        self.splits_left -= 1
        name = for_divisor or max(self.deployment.family.varying, key=lambda name: self._influence(box, name))
        low, high = box[name]
        halves = {"low": (low, (low + high) / 2), "high": ((low + high) / 2, high)}
        return {"split": name} | {key: self._cover(box | {name: half}, depth + 1) for key, half in halves.items()}

    def _proposals(self, box: Box) -> Iterator[tuple[dict[str, Any], Any, Solver]]:
        """The LMI first, unless it is large. Then interpolation goes first, and past the LMI's limit, alone."""

        def posed(degree: int, fineness: int) -> BoxLmi:
            budget.check()
            return BoxLmi(self.deployment, self.family, self.goal, box, degree, fineness)

        with suppress(*BREAKDOWNS):
            if interpolates := self.may_interpolate and posed(1, 1).entries() > sizes.BOX_LMI_CHEAP_UP_TO:
                yield from interpolation.proposals(posed(1, 1))
                if len(self.deployment.family.varying) <= sizes.QUADRATIC_WITNESS_UP_TO:
                    yield from interpolation.proposals(posed(2, 2))
            for degree, fineness in self._tries():
                lmi = posed(degree, fineness)
                affordable = min(
                    sizes.BOX_LMI_UP_TO, max(sizes.BOX_LMI_CHEAP_UP_TO, _PER_SECOND * budget.seconds_left())
                )
                if lmi.entries() > (
                    sizes.BOX_LMI_CHEAP_UP_TO if degree > 1 else affordable if interpolates else math.inf
                ):
                    return
                yield from lmi.proposals()

    def _tries(self) -> list[tuple[int, int]]:
        """The degree of P in each parameter, and how finely it follows the clock, from the cheapest."""
        finer = range(1, 3 - bool(self.deployment.family.varying)) if self.deployment.timing.period else ()
        first = [(1, 0)] * (self.goal.claim == "stable" or not finer) + [(1, fineness) for fineness in finer]
        return first + [(2, 1), (3, 1)] * bool(self.deployment.family.varying)

    def _influence(self, box: Box, name: str) -> float:
        """How much the loop changes across the cell along one parameter, each entry against its own size."""
        centre = self.deployment.family.nominal_values | {key: float(sum(ends) / 2) for key, ends in box.items()}
        try:
            members = (Member(centre | {name: float(end)}, {}, None) for end in (*box[name], centre[name]))
            low, high, middle = (
                np.array([d.F, *d.noise]) for d in (Dynamics.of(self.deployment, at).explicit() for at in members)
            )
        except BREAKDOWNS:
            return np.inf
        pairs = (low, high), (low, middle), (middle, high)  # the ends alone would miss a peak between them
        return max(float(np.linalg.norm((b - a) / (np.abs(b) + np.abs(a) + 1e-300))) for a, b in pairs)

"""Cover a box with cells, on each of which the LMI has a solution that the checker accepts."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from verifstab import budget, progress, sizes
from verifstab.linalg.floating import BREAKDOWNS
from verifstab.model.deployment import Deployment
from verifstab.provers.counterexamples import worst
from verifstab.provers.parametric import hurwitz, interpolation
from verifstab.provers.parametric.box import Goal, Setting, Shape
from verifstab.provers.parametric.box_lmi import BoxLmi, Proposal
from verifstab.provers.parametric.loops import LATENCY, LOSS, CellLoops, Loops
from verifstab.provers.parametric.polynomials import Box
from verifstab.provers.parametric.shapes import partial_shapes, shapes, uniform
from verifstab.provers.proof import NoWitness, PastLimit, Proof, Unstable, certified, written

MOST_CELLS, _DEEPEST = 64, 16
_CELLS_PER_SOLVE = 4  # interpolated cells that are allowed in place of one that is solved for
_PER_SECOND = 1_000_000  # entries of an LMI that are posed and solved; one that would outlast the time is not begun


def prove_on_box(
    deployment: Deployment,
    goal: Goal,
    fields: dict[str, Any],
    most_cells: int = MOST_CELLS,
    may_interpolate: bool = True,
) -> Proof:
    """A proof for every plant and timing. `fields` are the claim's own. Raises `Unstable` or `PastLimit` otherwise.

    Unless `may_interpolate` is false, the witnesses that need no solver go first where they are the quicker.
    """
    if limit := past_limit(deployment) or _left_out(deployment, goal):
        raise PastLimit(limit)
    if may_interpolate and goal.claim == "stable" and hurwitz.applies(deployment):
        with suppress(PastLimit, budget.OutOfTime), budget.share(1 / 2):
            return hurwitz.prove(deployment, goal.rate)
    cover = _Cover(deployment, goal, fields, may_interpolate)
    if cover.is_slow_to_solve():
        if most_cells < MOST_CELLS:  # the caller would rather ask for less than wait for the solver
            return cover.proof(most_cells * _CELLS_PER_SOLVE, solves=False)
        with suppress(PastLimit):
            return cover.proof(most_cells, solves=False)
    return cover.proof(most_cells, solves=True)


def past_limit(deployment: Deployment) -> str | None:
    """Why no box around this loop's nominal plant can be proved, however narrow."""
    if deployment.family.axes > sizes.FAMILY_PARAMETERS_UP_TO:
        return f"more parameters vary than the limit of {sizes.FAMILY_PARAMETERS_UP_TO}"
    if deployment.order > sizes.FAMILY_UP_TO:
        where = "behind a dead time" if deployment.timing.dead_time else "where anything varies"
        return f"the loop has {deployment.order} states, past the limit of {sizes.FAMILY_UP_TO} {where}"
    return None


def _left_out(deployment: Deployment, goal: Goal) -> str | None:
    """A combination for which a certificate has no witness."""
    timing = deployment.timing
    if goal.claim != "stable" and (timing.has_modes or timing.dead_time or deployment.disk):
        return "bounds do not combine with latency, loss, a disk, or a period's range that starts at 0"
    if deployment.family.tolerances and timing.has_modes:
        return "entry-wise tolerances do not combine with loss; give the entries parameters instead"
    if deployment.disk and timing.period and not timing.period.low:
        return "a disk does not combine with a period's range that starts at 0"
    return None


class _Cover:
    def __init__(self, deployment: Deployment, goal: Goal, fields: dict[str, Any], interpolates: bool) -> None:
        self.deployment, self.goal = deployment, goal
        self.may_interpolate = interpolates and goal.claim == "stable" and interpolation.applies(deployment)
        self.loops = Loops(deployment)
        assert self.loops.family is not None
        self.family = self.loops.family
        self.statement = deployment.statement() | self.family.statement() | fields

    def is_slow_to_solve(self) -> bool:
        """Whether this is a sampled loop whose one LMI takes longer than interpolating on many small cells.

        Jitter is left to the solver, since no halving narrows it.
        """
        period, has_few_axes = self.deployment.timing.period, len(self.loops.box) <= sizes.BOX_FEW_AXES_UP_TO
        if self.may_interpolate and period and not period.varies and has_few_axes:
            with suppress(PastLimit, *BREAKDOWNS):
                cell = CellLoops(self.loops, self.loops.box)
                first = BoxLmi(Setting(cell, self.goal, shapes(cell, self.goal)[0]))
                return first.entries() > sizes.BOX_LMI_FEW_AXES_UP_TO
        return False

    def proof(self, most_cells: int, solves: bool) -> Proof:
        """Unless it `solves`, a cell on which interpolation fails is halved at once."""
        self.cells: list[Proof] = []
        self.splits_left, self.solves = most_cells - 1, solves
        witness = self._cover(self.loops.box, 0)
        if len(self.cells) == 1:
            return self.cells[0]
        bounds = [cell.certificate["bound"] for cell in self.cells if "bound" in cell.certificate]
        fields = {"bound": np.max(bounds, axis=0).tolist()} if bounds else {}
        if (whole := self._certified(self.statement, witness, fields, self.cells[-1].solver)) is None:
            raise PastLimit("the proof has so many cells that checking it is past the checker's limit")
        return whole

    def _certified(self, statement: dict[str, Any], witness: Any, fields: dict[str, Any], solver: Any) -> Proof | None:
        prover = "lyapunov" if solver == interpolation.SOLVER else "lmi"
        return certified(self.goal.claim, statement | {"witness": witness} | fields, prover, solver)

    def _statement_on(self, box: Box) -> dict[str, Any]:
        statement = dict(self.statement)
        for name, ends in box.items():
            span = [written(end) for end in ends]
            if ends == self.loops.box[name]:
                continue
            if name == LATENCY:
                statement["added_latency" if self.deployment.timing.period else "latency"] = span
            else:
                key, inner = ("loss", "share") if name == LOSS else ("parameters", name)
                statement[key] = statement[key] | {inner: span}
        return statement

    def _cover(self, box: Box, depth: int) -> dict[str, Any]:
        progress.stage(f"finding a witness for cell {len(self.cells) + 1} of the ranges")
        cell, for_divisor = CellLoops(self.loops, box), self.family.axis_to_halve(box)
        for proposal in () if for_divisor else self._proposals(cell):
            if proof := self._certified(self._statement_on(box), *proposal):
                self.cells.append(proof)
                return proposal.leaf
        member, growth = worst(self.deployment, box) if depth and self.solves else (None, -np.inf)
        if member is not None and growth >= -self.goal.rate:
            raise Unstable(member)
        names = [name for name, degree in zip(box, uniform(cell, 1), strict=True) if degree]
        if not names or not self.splits_left or depth == _DEEPEST:
            raise NoWitness("the LMI found no witness, and the search no unstable plant")
        self.splits_left -= 1
        name = for_divisor or max(names, key=lambda name: _influence(cell, name))
        low, high = box[name]
        halves = {"low": (low, (low + high) / 2), "high": ((low + high) / 2, high)}
        return {"split": name} | {key: self._cover(box | {name: half}, depth + 1) for key, half in halves.items()}

    def _proposals(self, cell: CellLoops) -> Iterator[Proposal]:
        """Where the LMI is large, interpolation and then LMIs of lower degrees go before it."""

        @cache
        def lmi(shape: Shape) -> BoxLmi:
            budget.check()
            return BoxLmi(Setting(cell, self.goal, shape))

        with suppress(*BREAKDOWNS):
            tries, linear = shapes(cell, self.goal), Shape(uniform(cell, 1), int(bool(self.deployment.timing.period)))
            if not self.solves:
                yield from self._interpolated(Setting(cell, self.goal, linear))
                return
            if interpolates := self.may_interpolate and lmi(linear).entries() > self._interpolated_from:
                yield from self._interpolated(lmi(linear).setting)
            if self.goal.claim == "stable" and lmi(tries[0]).entries() > sizes.BOX_LMI_CLARABEL_UP_TO:
                for own in map(lmi, partial_shapes(cell, self.goal)):
                    yield from own.proposals() if own.entries() < sizes.BOX_LMI_CLARABEL_UP_TO else ()
            for i, shape in enumerate(tries):
                affordable = max(sizes.BOX_LMI_CHEAP_UP_TO, _PER_SECOND * budget.seconds_left())
                limit = min(sizes.BOX_LMI_UP_TO, affordable) if interpolates else math.inf
                if shape.degrees != tries[0].degrees:
                    limit = sizes.BOX_LMI_CLARABEL_UP_TO if shape.order else sizes.BOX_LMI_CHEAP_UP_TO
                if lmi(shape).entries() > limit:
                    return
                if not (i and lmi(shape).setting.is_like(lmi(tries[i - 1]).setting)):
                    yield from lmi(shape).proposals()

    @property
    def _interpolated_from(self) -> int:
        """The entries of an LMI. With modes, interpolation seldom covers as wide a cell, so a fair LMI goes first."""
        return sizes.BOX_LMI_FEW_AXES_UP_TO if self.deployment.timing.has_modes else sizes.BOX_LMI_CHEAP_UP_TO

    def _interpolated(self, linear: Setting) -> Iterator[Proposal]:
        yield from interpolation.proposals(linear)
        if len(self.deployment.family.varying) <= sizes.QUADRATIC_WITNESS_UP_TO:
            yield from interpolation.proposals(Setting(linear.cell, self.goal, Shape(uniform(linear.cell, 2), 2)))


def _influence(cell: CellLoops, name: str) -> float:
    """How much the loop changes across the cell along one axis, each entry against its own size."""
    axis = list(cell.box).index(name)

    def entries(t: float) -> Any:
        point = (*cell.middle[:axis], t, *cell.middle[axis + 1 :])
        if name in (LATENCY, LOSS):
            return np.array(cell.quantity(name).at(point) - (name == LOSS))
        loop = cell.at(point).explicit()
        return np.array([loop.F, *loop.noise, *([] if loop.after is None else [loop.after])])

    try:
        low, middle, high = map(entries, (0.0, 0.5, 1.0))
    except BREAKDOWNS:
        return np.inf
    pairs = (low, high), (low, middle), (middle, high)  # the ends alone would miss a peak between them
    return max(float(np.linalg.norm((b - a) / (np.abs(b) + np.abs(a) + 1e-300))) for a, b in pairs)

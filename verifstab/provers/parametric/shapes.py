"""The shapes of witness to try on a cell, from the cheapest."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from verifstab.model.dead_time import radians
from verifstab.provers.parametric.box import Goal, Setting, Shape
from verifstab.provers.parametric.loops import LATENCY, CellLoops

_ORDERS = (2, 4, 7, 11)  # of the Legendre expansion, beyond those that the loop's fastest oscillation takes
_RADIANS_PER_ORDER = 2
_PARTIAL_FROM = 5  # axes; with fewer, a try that fails costs too large a share of the LMI that follows them all


def uniform(cell: CellLoops, degree: int) -> tuple[int, ...]:
    """This degree in each axis on which the loop depends."""
    used = cell.deployment.family.used | cell.loops.spans.keys()
    return tuple(degree * (name in used) for name in cell.box)


def partial_shapes(cell: CellLoops, goal: Goal) -> Iterator[Shape]:
    """Where the first of `shapes` is costly: a constant P, and then one that follows only the axes that matter most."""
    first = shapes(cell, goal)[0]
    if len(axes := np.flatnonzero(first.degrees).tolist()) >= _PARTIAL_FROM:
        yield first._replace(degrees=uniform(cell, 0))
        raised = sorted(axes, key=lambda axis: -_need(cell, goal, first, axis))[: len(axes) // 2]
        yield first._replace(degrees=tuple(int(axis in raised) for axis in range(len(cell.box))))


def _need(cell: CellLoops, goal: Goal, shape: Shape, axis: int) -> float:
    """How unlike the solutions are at the centres of the two halves of an axis."""
    name, (low, high) = list(cell.box.items())[axis]
    halves = (CellLoops(cell.loops, cell.box | {name: half}) for half in pairwise((low, (low + high) / 2, high)))
    first, second = (Setting(half, goal, shape).centre.S for half in halves)
    return float(np.linalg.cond(first @ np.linalg.inv(second)))


def shapes(cell: CellLoops, goal: Goal) -> list[Shape]:
    """Where there is an axis to halve, the richest are left out, since halving it costs less."""
    timing, has_axes = cell.deployment.timing, any(uniform(cell, 1))
    finer = range(1, 3 - has_axes) if timing.period else ()
    tries = [(1, 0)] * (goal.forcing is None or not finer) + [(1, fineness) for fineness in finer]
    tries += [(2, 1), (3, 1)] * has_axes
    if not timing.dead_time:
        return [Shape(uniform(cell, degree), fineness) for degree, fineness in tries]
    longest = cell.quantity(LATENCY).at((1.0,) * len(cell.box))
    least = int(radians(cell.at(cell.middle).without_free(cell.deployment.system.m), longest) / _RADIANS_PER_ORDER)
    steps = zip([1, 2, 2] if has_axes else [0] * 4, [0, 1, 1, 2], _ORDERS, strict=False)
    return [Shape(uniform(cell, degree), fineness, least + order) for degree, fineness, order in steps]

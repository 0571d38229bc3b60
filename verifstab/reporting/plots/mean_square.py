"""E|x|^2 over time, for the plots. A curve is given only where two approximations of it agree."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from verifstab import progress, sizes
from verifstab.arrays import Array
from verifstab.linalg.closed_loop import ClosedLoop
from verifstab.linalg.edge import critical_discount
from verifstab.linalg.floating import numerics
from verifstab.model.system import System
from verifstab.reporting.plots import integrators
from verifstab.reporting.plots.integrators import Grid

AGREEMENT = 0.02  # closer than the eye tells apart on a logarithmic axis
_USUAL_WORK, _MOST_WORK = 6e10, 4e11  # floating-point operations, for one curve by one integrator
_QUICK_WORK, _QUICK_SAMPLES = 6e9, 24  # a first try; fewer samples would show as corners
_FEWEST_STEPS, _MOST_STEPS = 36, 20_000
_EDGE_ACCURACY = 0.05  # the long-run rate sets only the span of time
_EDGE_SPAN, _LONGEST_DEADBEAT = 20, 40  # in the loop's fastest time constants; in steps
_SAMPLES, _FEWEST_SAMPLES = 160, 10
_FALL, _RISE = math.log(1e4), math.log(1e6)  # how far a curve is drawn, at its long-run rate
NEGLIGIBLE = 1e-12
_LONGEST = 1e200  # span of time that an axis can show
_STIFFEST = 1e12  # the span times the fastest rate; past this, round-off in the fast modes swamps the slow


@dataclass(frozen=True, eq=False)
class Curve:
    times: Array
    values: Array  # E|x|^2, from a start with E xx' = I / n


def mean_squares(system: System, gain: Array | None, decay: float | None = None) -> dict[str, Curve | None]:
    """The curves `open` and, with a gain, `closed`. One is None where it could not be trusted, or is too costly.

    `decay` is the closed loop's decay rate, where that is known. It only sets the span of time.
    """
    gains = ({} if gain is None else {"closed": gain}) | {"open": np.zeros((system.m, system.n))}
    curves: dict[str, Curve | None] = dict.fromkeys(gains)
    span = None
    with numerics(system.n):
        for name, K in gains.items() if system.n <= sizes.MEAN_SQUARE_PLOT_UP_TO else ():
            progress.stage(f"E|x|^2 of the {name} loop")
            try:
                loop = system.loop(K)
                loop = loop.rescale(scale := loop.balancing_scale())
                np.asarray_chkfinite([loop.A, *loop.noise])
                growth = 2 * loop.domain.discount_of(-decay) if decay and name == "closed" else _growth(loop)
                own = _span(loop, growth)
                span = own if span is None else span
                start, shown = (scale / scale.max()) ** 2, min(own, span) if growth > 0 else span
                curves[name] = _quick_curve(loop, start, shown) or _curve(loop, start, shown, growth)
            except (np.linalg.LinAlgError, ValueError, OverflowError):  # entries near the ends of a double's range
                continue
    return curves


def _growth(loop: ClosedLoop) -> float:
    """Roughly the long-run slope of log E|x|^2."""
    is_small = loop.n**3 * len(loop.noise) <= sizes.PLOT_EDGE_WORK
    return 2 * critical_discount(loop if is_small else ClosedLoop(loop.A, [], loop.domain), _EDGE_ACCURACY)


def _span(loop: ClosedLoop, growth: float) -> float:
    speed = loop.domain.speed(np.abs(loop.A).max() + sum(np.abs(C).max() ** 2 for C in loop.noise))
    if not abs(growth) * _STIFFEST > speed:  # on the edge, where the loop has no slow rate of its own
        return _EDGE_SPAN / (speed or 1.0)
    span = min((_RISE if growth > 0 else _FALL) / abs(growth), _STIFFEST / speed)
    return max(span, 2 if growth > 0 else min(loop.n, _LONGEST_DEADBEAT) + 4) if loop.domain.discrete else span


def _step_work(loop: ClosedLoop) -> int:
    return 4 * (1 + 2 * len(loop.noise)) * loop.n**3


def _quick_curve(loop: ClosedLoop, start: Array, span: float) -> Curve | None:
    """Fewer samples, where the usual number would take a large loop with noise longer than all its proofs."""
    samples = max(int(_QUICK_WORK / _step_work(loop) / 3), _QUICK_SAMPLES)
    is_fewer = samples < min(_SAMPLES, _USUAL_WORK / _step_work(loop) / 3)
    if not (is_fewer and loop.noise and 1 / _LONGEST < span < _LONGEST) or loop.domain.discrete:
        return None
    grid = Grid(start, span / samples, samples)
    return _first_agreed([integrators.splitting(loop, grid, 7 * samples)], grid, _floor(loop, grid))


def _curve(loop: ClosedLoop, start: Array, span: float, growth: float) -> Curve | None:
    step_work = _step_work(loop)
    most_steps = int(min(_MOST_WORK / step_work, _MOST_STEPS))
    steps = min(max(int(_USUAL_WORK / step_work), _FEWEST_STEPS), most_steps)  # these do not delay the report
    samples, is_exact = min(_SAMPLES, steps // 3), not loop.noise or loop.n <= sizes.PLOT_KRONECKER_UP_TO
    if samples < _FEWEST_SAMPLES or not 1 / _LONGEST < span < _LONGEST:
        return None
    grid = Grid(start, span / samples, samples)
    if loop.domain.discrete:
        span = span if is_exact else min(span, steps)
        interval = math.ceil(span / (_SAMPLES if loop.noise else samples))
        grid = Grid(start, interval, math.ceil(span / interval))
    floor = np.full(grid.samples + 1, -np.inf)
    if is_exact or loop.domain.discrete:
        attempts = [(integrators.transition if is_exact else integrators.recursion)(loop, grid)]
    else:
        floor = _floor(loop, grid)
        attempts = [  # the cheapest first; none does any work until it is asked for a curve
            integrators.splitting(loop, grid, steps),
            integrators.rational_krylov(loop, grid, growth),
            integrators.transition(loop, grid)
            if loop.n <= sizes.PLOT_LAST_RESORT_UP_TO
            else integrators.splitting(loop, grid, most_steps),
        ]
    return _first_agreed(attempts, grid, floor)


def _floor(loop: ClosedLoop, grid: Grid) -> Array:
    """Noise only adds to the mean square. Two approximations can agree and both miss a lightly damped transient."""
    return (1 - AGREEMENT) * next(integrators.transition(ClosedLoop(loop.A, [], loop.domain), grid)) - NEGLIGIBLE


def _first_agreed(attempts: list[Iterator[Array]], grid: Grid, floor: Array) -> Curve | None:
    for curves in attempts:
        for coarse, fine in pairwise(curves):
            if (shown := _agreed(coarse, fine)) and (fine > floor)[:shown].all():
                return Curve(grid.interval * np.arange(shown, dtype=float), np.maximum(fine[:shown], 0))
    return None


def _agreed(coarse: Array, fine: Array) -> int:
    """How many samples to show: all, or up to the first that both find negligible. 0 where the curves differ."""
    gone = np.flatnonzero((np.abs(coarse) < NEGLIGIBLE) & (np.abs(fine) < NEGLIGIBLE))
    end = int(gone[0]) if len(gone) else len(fine)
    close = np.isfinite(fine[:end]) & (np.abs(coarse - fine)[:end] < AGREEMENT * fine[:end])
    return min(end + 1, len(fine)) if close.all() else 0

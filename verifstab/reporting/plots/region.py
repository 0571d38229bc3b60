"""The stated ranges inside the region of stability, which is estimated in floating point on a grid."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from verifstab import sizes
from verifstab.arrays import Array
from verifstab.linalg.floating import numerics
from verifstab.model.deployment import Deployment
from verifstab.model.family import Member
from verifstab.model.growth import growth
from verifstab.model.ranges import Range
from verifstab.reporting.plots.axes import GREY, INK, RED, tick
from verifstab.results.record import ResultRecord, Verdict

_WINDOWS = (1.6, 2.5, 4, 8, 16)  # times the stated ranges; the first that shows an edge of stability is drawn
_UNSTABLE = 0.15  # of the picture; with less, the edge is hard to see
_NEARLY_ALL = 0.98  # of the highest loss that there can be
_PALE = "#dfe7f0"


@dataclass(frozen=True, eq=False)
class Axis:
    name: str  # of a parameter, or of a quantity of the timing
    stated: Range
    ceiling: float | None = None  # the most that a quantity of the timing can be; None for a parameter

    def values(self, window: float, count: int) -> Array:
        low, _, high = self.stated
        if self.ceiling is not None:
            top = max(min(high * window, self.ceiling), high)
            return np.linspace(top / count, top, count)
        wide = self.stated.scaled(window)
        # A mass or a length does not change its sign.
        return np.linspace(
            max(wide.low, low / 20) if low > 0 else wide.low,
            min(wide.high, high / 20) if high < 0 else wide.high,
            count,
        )

    def of(self, member: Member) -> Any:
        """Its value, or the periods of a cycle."""
        if self.ceiling is None:
            return member.parameters[self.name]
        return sorted(set(member.cycle)) if member.cycle and self.name == "period" else getattr(member, self.name)

    def moved(self, member: Member, value: float) -> Member:
        if self.ceiling is None:
            return member._replace(parameters=member.parameters | {self.name: value})
        fields: dict[str, Any] = {self.name: value} | ({"cycle": ()} if self.name == "period" else {})
        return member._replace(**fields)


@dataclass(frozen=True, eq=False)
class Slice:
    """The growth of the mean square along one or two axes. All else is as at `through`."""

    axes: tuple[Axis, ...]
    grids: list[Array]
    growth: Array
    through: Member


def slices(result: ResultRecord) -> list[Slice]:
    """Up to two, through the counterexample if there is one, and otherwise through the nominal plant."""
    loop = result.deployment
    if loop is None or loop.feedback is None or not _points(loop, _WINDOWS[0]):
        return []
    timing = _timing_axes(loop)
    axes = [Axis(name, loop.family.parameters[name]) for name in loop.family.varying][: 4 - len(timing)] + timing
    groups = [tuple(axes[:2])] * bool(axes) + [tuple(axes[-2:])] * (len(axes) > 2)
    with numerics(loop.order):
        return [_slice(loop, group, loop.refuted(result.certificate) or loop.nominal) for group in groups]


def _timing_axes(loop: Deployment) -> list[Axis]:
    """With a latency the period stays as it is, since a short one would put very many commands in flight."""
    timing = loop.timing
    span = "latency" if timing.latency else "period"
    axes = [Axis(span, timing.ranges[span], math.inf)] if span in timing.ranges else []
    if loss := timing.loss:
        axes.append(Axis("loss", loss.share, _NEARLY_ALL * (loss.burst / (loss.burst + 1) if loss.burst else 1)))
    return axes


def _points(loop: Deployment, window: float) -> int | None:
    """Along an axis. A longer latency adds states, and bursts double the unknowns."""
    order = loop.order + (window - 1) * loop.system.m * max(loop.timing.in_flight - 0.5, 0)
    order *= math.sqrt(2) if loop.timing.loss and loop.timing.loss.burst else 1
    return next((count for most, count in sizes.REGION_GRIDS.items() if order <= most), None)


def _slice(loop: Deployment, axes: tuple[Axis, ...], through: Member) -> Slice:
    def sampled(window: float, count: int) -> tuple[list[Array], Array]:
        grids = [axis.values(window, count) for axis in axes]
        values = np.empty([count] * len(axes))
        for index in np.ndindex(values.shape):
            member = through
            for axis, grid, i in zip(axes, grids, index, strict=True):
                member = axis.moved(member, float(grid[i]))
            values[index] = growth(loop, member)
        return grids, values

    counts = {window: count for window in _WINDOWS if (count := _points(loop, window))}
    shares = {window: float(np.mean(sampled(window, 5)[1] > 0)) for window in counts}
    enough = min(_UNSTABLE, max(shares.values()))
    window = next((window for window in counts if shares[window] >= enough > 0), min(4, max(counts)))
    return Slice(axes, *sampled(window, counts[window] * (1 if len(axes) == 2 else 3)), through)


def region(axes: Axes, drawn: Slice, verdict: Verdict) -> None:
    """Shading is an estimate of stability. The outline is what was stated, and it is solid where that is proved."""
    first, x, finite = drawn.axes[0], drawn.grids[0], drawn.growth[np.isfinite(drawn.growth)]
    limit = 4 * float(np.median(np.abs(finite))) + 1e-300 if finite.size else 1.0
    values = np.clip(np.nan_to_num(drawn.growth, nan=limit), -limit, limit)
    proved = verdict == Verdict.STABLE
    outline: dict[str, Any] = {"color": INK, "linewidth": 1.4, "label": "proved" if proved else "stated", "zorder": 3}
    outline |= {"linestyle": "-" if proved else (0, (3, 1.5)), "clip_on": False}
    if len(drawn.axes) == 2:
        second, y = drawn.axes[1], drawn.grids[1]
        axes.contourf(x, y, values.T, [-2 * limit, 0], colors=[_PALE])
        if values.min() < 0 < values.max():
            axes.contour(x, y, values.T, [0], colors=[GREY], linewidths=0.6)
        across, up, height = [0, 2, 2, 0, 0], [second.stated[i] for i in (0, 0, 2, 2, 0)], second.of(drawn.through)
        if not (first.stated.varies or second.stated.varies):
            outline |= {"marker": "o", "linestyle": "none"}
        axes.set_ylabel(second.name, parse_math=False)
    else:
        axes.fill_between(x, values, where=values < 0, color=_PALE, interpolate=True, linewidth=0)
        axes.plot(x, np.where(np.abs(drawn.growth) < limit, drawn.growth, np.nan), color=GREY)
        axes.axhline(0, color=GREY, linewidth=0.4)
        across, up, height = [0, 2], [0.0, 0.0], 0.0
        outline["marker"] = "|" if first.stated.varies else "o"
        axes.set_ylabel("growth rate")
    axes.fill([], [], color=_PALE, label="stable")
    axes.plot([first.stated[i] for i in across], up, **outline)
    if verdict == Verdict.UNSTABLE:
        marks: dict[str, Any] = {"marker": "x", "markersize": 6, "markeredgewidth": 1.5, "linestyle": "none"}
        label = "refuted in a cycle" if drawn.through.cycle else "refuted"
        where = np.broadcast_arrays(first.of(drawn.through), height)
        axes.plot(*where, color=RED, label=label, zorder=4, clip_on=False, **marks)
    axes.set_xlabel(first.name, parse_math=False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set(major_locator=MaxNLocator(4, steps=[1, 2, 5, 10]), major_formatter=FuncFormatter(tick))

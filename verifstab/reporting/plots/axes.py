"""What is drawn on each pair of axes. Lines differ in dash or marker too, so that colour is never needed."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from verifstab.arrays import Array
from verifstab.reporting.derived import target_discount
from verifstab.reporting.plots.mean_square import NEGLIGIBLE, Curve
from verifstab.results.audit import MARGIN_EDGES, Tally
from verifstab.results.record import ResultRecord

INK, GREY, RED = "#173a5e", "#6e6e6e", "#9b1c1c"
SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_MOST_MARKERS, _MOST_POINTS = 40, 400
LARGEST = 1e200  # what lies beyond is not drawn: matplotlib's arithmetic on limits and ticks would overflow


def discount(axes: Axes, result: ResultRecord) -> None:
    """The discount after each step, under the line from alpha0 to the target at Theorem 3.1's bound."""
    last = result.steps[-1]
    alphas = np.array([*(step.alpha for step in result.steps), float(last.alpha) - last.delta], dtype=float)
    alphas[np.abs(alphas) > LARGEST] = np.nan
    shown = _thinned(len(alphas))
    axes.plot(shown, alphas[shown], color=INK, marker=_marker(shown, "o"), label="this run", clip_on=False, zorder=3)
    steps, target = len(result.steps), max(target_discount(result), -LARGEST)
    if (bound := result.settings.get("step_bound")) and bound >= 1:
        end = bound if bound <= max(4 * steps, 12) else steps
        slowest = [alphas[0], alphas[0] + (target - alphas[0]) * (end / bound)]
        axes.plot([0, end], slowest, color=GREY, linestyle=(0, (4, 2)), label="slowest allowed")
    axes.axhline(target, color=GREY, linewidth=0.4)
    axes.yaxis.set(major_locator=MaxNLocator(6, steps=[1, 2, 5, 10]), major_formatter=FuncFormatter(tick))
    _by_step(axes)


def cost(axes: Axes, result: ResultRecord) -> None:
    """Each step's cost before and after the discount falls, under the limit of zeta times the first."""
    shown = _thinned(len(result.steps))
    costs = np.array([(result.steps[i].cost, result.steps[i].next_cost) for i in shown], dtype=float)
    before, after = _in_range(costs).T
    with np.errstate(over="ignore"):
        number, limit = shown + 1, _in_range(before * float(result.settings.get("zeta", math.nan)))
    style: dict[str, Any] = {"linestyle": "none"} if _marker(shown, "o") else {}
    if style:
        axes.vlines(number, before, after, color=INK, linewidth=0.5)
    axes.plot(number, before, color=INK, marker=_marker(shown, "o"), label="before", **style)
    if np.isfinite(after).any():
        hollow: dict[str, Any] = {"linestyle": ":", "markerfacecolor": "white"} | style
        axes.plot(number, after, color=INK, marker=_marker(shown, "o"), label="after", **hollow)
    dashes: dict[str, Any] = {"linestyle": "--", "markersize": 8, "zorder": 1} | style
    axes.plot(number, limit, color=GREY, marker=_marker(shown, "_"), label="limit", **dashes)
    _logarithmic(axes, np.concatenate([before, after, limit]))
    axes.set_xlim(0.4, len(result.steps) + 0.6)
    _by_step(axes)


def mean_square(axes: Axes, curves: dict[str, Curve], discrete: bool) -> None:
    styles: dict[str, dict[str, Any]] = {
        "closed": {"color": INK, "label": "closed loop", "linewidth": 1.3, "zorder": 3},
        "open": {"color": GREY, "label": "open loop", "linestyle": (0, (4, 2))},
    }
    drawn = {name: _in_range(np.maximum(curve.values, NEGLIGIBLE)) for name, curve in curves.items()}
    for name, curve in curves.items():
        marker = _marker(curve.times, "o") if discrete else None
        axes.plot(curve.times, drawn[name], marker=marker, clip_on=False, **styles[name])
    _logarithmic(axes, np.concatenate([*drawn.values()]))
    axes.set_xlim(0, max(curve.times[-1] for curve in curves.values()))
    axes.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10], integer=discrete))
    axes.xaxis.set_major_formatter(FuncFormatter(tick))
    axes.set_xlabel("step" if discrete else "time")


def margins(axes: Axes, tally: Tally) -> None:
    """A bar for each range of margins. Violations have a hatched bar of their own, left of zero."""
    bars = axes.bar(np.arange(len(tally.histogram)) + 0.5, tally.histogram, 0.9, color=INK, linewidth=0)
    axes.bar_label(bars, [f"{cases:,}" if cases else "" for cases in tally.histogram], padding=1.5, fontsize="small")
    if tally.violations:
        failed = axes.bar(-0.5, tally.violations, 0.9, facecolor="white", edgecolor=RED, hatch="/////")
        axes.bar_label(failed, [f"{tally.violations:,}"], padding=1.5, fontsize="small", color=RED)
    axes.set_xticks(range(len(MARGIN_EDGES)), [power(x) if 0 < x < 0.01 else tick(x) for x in MARGIN_EDGES])
    axes.set(xlim=(-1 if tally.violations else 0, len(MARGIN_EDGES) - 1), yticks=[])
    axes.set_ylim(0, 1.25 * max(*tally.histogram, tally.violations, 1))
    axes.spines["left"].set_visible(False)


def _thinned(length: int) -> Any:
    return np.unique(np.linspace(0, length - 1, min(length, _MOST_POINTS)).round().astype(int))


def _marker(points: Any, marker: str) -> str | None:
    return marker if len(points) <= _MOST_MARKERS else None


def _by_step(axes: Axes) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    axes.set_xlabel("step")


def _in_range(values: Array) -> Array:
    return np.where((values > 1 / LARGEST) & (values < LARGEST), values, np.nan)


def _logarithmic(axes: Axes, drawn: Array) -> None:
    """Whole decades, with a little air above and below."""
    low, high = np.log10([np.nanmin(drawn), np.nanmax(drawn)]) if np.isfinite(drawn).any() else (0, 1)
    air = 0.04 * max(high - low, 1)
    axes.set(yscale="log", ylim=(10.0 ** min(math.floor(low), low - air), 10.0 ** max(math.ceil(high), high + air)))
    axes.yaxis.set(major_locator=LogLocator(numticks=7), minor_locator=NullLocator())
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: power(value)))
    axes.grid(axis="y", color="#e4e4e4", linewidth=0.4)


def power(value: float) -> str:
    exponent = round(math.log10(value))
    return {0: "1", 1: "10"}.get(exponent) or "10" + str(exponent).translate(SUPERSCRIPTS)


def tick(value: float, position: int | None = None) -> str:
    mantissa, _, exponent = f"{value + 0.0:.5g}".partition("e")
    return mantissa.replace("-", "−") + (f"×10{str(int(exponent)).translate(SUPERSCRIPTS)}" if exponent else "")

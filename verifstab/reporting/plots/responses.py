"""Bode, Nyquist and step plots of the loop at one input."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, MultipleLocator, NullLocator

from verifstab.arrays import Array
from verifstab.reporting.plots.axes import GREY, INK, RED, power, tick
from verifstab.reporting.responses.family import Curves, InputResponses, Responses
from verifstab.reporting.responses.frequency import Crossing, FrequencyResponse
from verifstab.reporting.responses.step import StepResponse
from verifstab.results.margins import Margins

_SPREAD, _MARK = "#a9bdd3", "#b3600a"
_GAIN_SHOWN = 80  # dB either way, unless the whole curve lies beyond
_WIDEST_VIEW = 12  # of the Nyquist plot, to the left of the origin


def magnitude(axes: Axes, drawn: InputResponses, whole: Responses) -> None:
    nominal = drawn.frequency.nominal
    gains = np.concatenate(_draw(axes, drawn.frequency, lambda own: (own.frequencies, own.gain), is_named=True))
    top = min(gains.max(), max(_GAIN_SHOWN, nominal.gain.min() + _GAIN_SHOWN))
    bottom = max(gains.min(), min(-_GAIN_SHOWN, nominal.gain.max() - _GAIN_SHOWN))
    axes.set(ylim=(min(bottom, 0) - 4, max(top, 0) + 4), ylabel="gain of L (dB)")
    axes.axhline(0, color=GREY, linewidth=0.4)
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 4, 10]))
    for name, crossing in drawn.margins.items():
        if name != "phase_margin":
            _bar(axes, nominal, crossing, (0, crossing.gain), f"{abs(crossing.gain):.1f} dB")
    _by_frequency(axes, nominal, whole)


def phase(axes: Axes, drawn: InputResponses, whole: Responses) -> None:
    nominal, crossings = drawn.frequency.nominal, drawn.margins
    phases = np.concatenate(_draw(axes, drawn.frequency, lambda own: (own.frequencies, own.phase)))
    # A delay turns the phase without end, so the plot stops half a turn below all that matters.
    matters = [nominal.phase[0], -180, *nominal.phase[nominal.gain > 0], *(own.phase for own in crossings.values())]
    bottom, top = min(max(phases.min(), min(matters) - 180), -180), max(phases.max(), -90)
    axes.set(ylim=(bottom - 15, top + 15), ylabel="phase of L (deg)")
    for turn in range(math.ceil(bottom / 360 - 0.5), math.floor(top / 360 - 0.5) + 1)[-8:]:
        axes.axhline(360 * turn + 180, color=GREY, linewidth=0.4)
    axes.yaxis.set_major_locator(MultipleLocator(45 * 2 ** math.ceil(math.log2(max((top - bottom) / 200, 1)))))
    if crossing := crossings.get("phase_margin"):
        ends = (360 * math.floor(crossing.phase / 360) + 180, crossing.phase)
        _bar(axes, nominal, crossing, ends, f"{crossing.phase_margin:.1f}°")
    _by_frequency(axes, nominal, whole)


def nyquist(axes: Axes, drawn: InputResponses, proved: Margins) -> None:
    """The surroundings of -1. A loop with a high gain leaves the picture."""
    nominal, crossings = drawn.frequency.nominal, drawn.margins
    down = crossings.get("gain_margin_down")
    reach = min(max(2.0, 1.2 * 10 ** min(down.gain / 20, 2) if down else 0), _WIDEST_VIEW)

    def points(own: FrequencyResponse) -> tuple[Array, Array]:
        values = np.where(np.abs(own.values) < 20 * reach, own.values, np.nan)
        values[1:][np.abs(np.diff(own.phase)) > 90] = np.nan  # it goes round through infinity
        return values.real, values.imag

    _draw(axes, drawn.frequency, points)
    x, y = points(nominal)
    axes.plot(x, -y, color=INK, linewidth=0.6, linestyle=(0, (4, 2)), label="ω < 0")
    circle = np.exp(1j * np.linspace(-math.pi, math.pi, 91))
    axes.plot(circle.real, circle.imag, color=GREY, linewidth=0.4, linestyle=":")
    axes.axhline(0, color=GREY, linewidth=0.4)
    axes.axvline(0, color=GREY, linewidth=0.4)
    _proved_margins(axes, proved)
    at = np.array([10 ** (own.gain / 20) * np.exp(1j * math.radians(own.phase)) for own in crossings.values()])
    axes.plot(at.real, at.imag, color=_MARK, marker="o", linestyle="none", zorder=5)
    axes.plot(-1, 0, color="black", marker="+", markersize=7, markeredgewidth=1, zorder=6)
    if (inside := np.flatnonzero(np.hypot(x, y)[:-1] + 0 * x[1:] < 0.7 * reach)).size:
        k = inside[np.abs(np.hypot(x, y)[inside] - 0.65 * reach).argmin()]
        arrow = {"arrowstyle": "-|>", "color": INK, "shrinkA": 0, "shrinkB": 0, "linewidth": 0.5}
        axes.annotate("", (x[k + 1], y[k + 1]), (x[k], y[k]), arrowprops=arrow)
    right = max(1.2, reach / 4)
    height = (reach + right) / 2
    axes.set(xlim=(-reach, right), ylim=(-height, height), aspect="equal", xlabel="Re L", ylabel="Im L")
    _plain_ticks(axes.xaxis, axes.yaxis)


def step(axes: Axes, drawn: InputResponses, whole: Responses, of_output: bool) -> None:
    """That of L/(1 + L), or of the plant's output."""
    if (curves := drawn.step) is None:
        return

    def points(own: StepResponse) -> tuple[Array, Array]:
        return own.times, own.outputs[:, drawn.output] if of_output else own.command

    nominal, *others = _draw(axes, curves, points)
    # A plant that diverges must not flatten the others.
    size, everything = np.abs(nominal).max() or 1.0, np.concatenate([nominal, *others, [0]])
    bottom, top = max(everything.min(), -3 * size), min(everything.max(), 3 * size)
    air = 0.05 * (top - bottom) or 1.0
    axes.axhline(0 if of_output else 1, color=GREY, linewidth=0.4)
    axes.set(xlim=(0, curves.nominal.times[-1]), ylim=(bottom - air, top + air))
    axes.set_xlabel("sample" if whole.counts_samples else "time")
    axes.set_ylabel(whole.output_name + str(drawn.output + 1) * (not whole.is_single) if of_output else "L/(1 + L)")
    _plain_ticks(axes.xaxis, axes.yaxis)


def _draw(
    axes: Axes, curves: Curves[Any], points: Callable[[Any], tuple[Array, Array]], is_named: bool = False
) -> list[Array]:
    """Returns the heights of each line, the nominal plant's first. One plant alone needs no legend."""
    styles: list[tuple[str, list[Any], dict[str, Any]]] = [
        ("nominal", [curves.nominal], {"color": INK, "linewidth": 1.2, "zorder": 4}),
        ("corners", curves.corners, {"color": _SPREAD, "linewidth": 0.6}),
        ("refuted", [curves.counterexample] * bool(curves.counterexample), {"color": RED, "linestyle": "-."}),
    ]
    prefix, heights = "" if is_named and (curves.corners or curves.counterexample) else "_", []
    for name, members, style in styles:
        if members:
            x, y = np.hstack([np.column_stack([points(own), [np.nan] * 2]) for own in members])
            axes.plot(x, y, label=prefix + name, **style)
            heights.append(y[np.isfinite(y)])
    return heights


def _bar(axes: Axes, curve: FrequencyResponse, crossing: Crossing, ends: tuple[float, float], text: str) -> None:
    """A margin. One at frequency 0 stands at the left edge."""
    low, high = curve.frequencies[[0, -1]]
    at = max(crossing.frequency, low)
    axes.plot([at, at], ends, color=_MARK, linewidth=1.4, marker="o", markevery=[1], zorder=5, clip_on=False)
    side = -1 if math.log(at / low) > 0.75 * math.log(high / low) else 1
    # On the other side of the level from the curve, where there is room.
    place: dict[str, Any] = {"ha": "left" if side > 0 else "right", "va": "bottom" if ends[1] < ends[0] else "top"}
    offset = (2 * side, 2 if ends[1] < ends[0] else -2)
    axes.annotate(text, (at, ends[0]), offset, textcoords="offset points", color=_MARK, zorder=6, **place)


def _proved_margins(axes: Axes, proved: Margins) -> None:
    """Where the critical point may move to: along the real axis for the gain, and round the circle for the phase."""
    lower = {name: bracket["lower"] for name, bracket in proved.items() if bracket}
    up, down, angle = (lower.get(name, 0.0) for name in ("gain_margin_up", "gain_margin_down", "phase_margin"))
    if up or down or angle:
        arc = -np.exp(1j * np.radians(np.linspace(-angle, angle, 61)))
        line = np.concatenate([arc, [np.nan, -(10 ** (-up / 20)), -(10 ** (down / 20))]])
        style: dict[str, Any] = {"linewidth": 3, "solid_capstyle": "butt", "zorder": 1.5}
        axes.plot(line.real, line.imag, color="#ecc79c", label="proved margins", **style)


def _by_frequency(axes: Axes, curve: FrequencyResponse, whole: Responses) -> None:
    axes.set(xscale="log", xlim=curve.frequencies[[0, -1]])
    axes.set_xlabel(f"ω (rad per {'sample' if whole.counts_samples else 'time unit'})")
    axes.xaxis.set(major_locator=LogLocator(numticks=7), minor_locator=NullLocator())
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: power(value)))
    axes.yaxis.set_major_formatter(FuncFormatter(tick))
    axes.grid(axis="x", color="#e4e4e4", linewidth=0.4)


def _plain_ticks(*both: Any) -> None:
    for axis in both:
        axis.set(major_locator=MaxNLocator(5, steps=[1, 2, 5, 10]), major_formatter=FuncFormatter(tick))

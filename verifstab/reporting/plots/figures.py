"""The plots of a result: as one figure for `.plot()`, and one by one as SVG for the report."""

import io
import math
import re
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from verifstab.locks import fork_safe_lock
from verifstab.reporting.derived import Plots, has_input, proved_decay, reported_gain, time_domain
from verifstab.reporting.fonts import renderable
from verifstab.reporting.plots import axes, region
from verifstab.reporting.plots import responses as classical
from verifstab.reporting.plots.mean_square import Curve, mean_squares
from verifstab.reporting.plots.prediction import draw_prediction, predicted_states
from verifstab.reporting.responses.family import Responses, responses
from verifstab.results.audit import AuditRecord
from verifstab.results.learning import ESTIMATE
from verifstab.results.record import ResultRecord

_STYLE: dict[Any, Any] = {
    "axes.linewidth": 0.5,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.axisbelow": True,
    "axes.labelpad": 2.5,
    "lines.linewidth": 0.9,
    "lines.markersize": 3.2,
    "lines.markeredgewidth": 0.7,
    "hatch.linewidth": 0.5,
    **{f"{axis}tick.major.{key}": value for axis in "xy" for key, value in (("width", 0.5), ("size", 2.5), ("pad", 2))},
}
_PRINT: dict[Any, Any] = {"font.size": 8.5, "svg.fonttype": "none", "svg.hashsalt": "verifstab"}
_PLAIN_DIGITS = {code: plain for plain, code in axes.SUPERSCRIPTS.items()} | {ord("⁻"): ord("−")}
_MOST_PANELS = 24
_BORDERS, _WIDE_BORDERS = (36, 25, 9, 17), (42, 27, 9, 17)
_LAYOUTS = {  # the size and the borders, in points, by the name of a plot without its number
    "discount": ((186, 140), _BORDERS),
    "cost": ((186, 140), _BORDERS),
    "mean-square": ((384, 176), _BORDERS),
    "prediction": ((186, 120), _WIDE_BORDERS),
    "gain": ((384, 108), (42, 14, 9, 17)),
    "phase": ((384, 108), (42, 27, 9, 4)),
    "nyquist": ((187, 180), _WIDE_BORDERS),
    "tracking": ((186, 108), (42, 25, 6, 4)),
    "disturbance": ((186, 108), (42, 25, 6, 4)),
}
_CAMPAIGN_SIZE, _CAMPAIGN_BORDERS = (250, 56), (5, 13, 5, 1)
_styling = fork_safe_lock()  # matplotlib's settings are global


class Panel(NamedTuple):
    title: str
    draw: Callable[[Axes], None]


def loop_curves(result: ResultRecord) -> dict[str, Curve | None]:
    """For the nominal plant. A loop with a timing or a controller has none, since these are for u = Kx at once."""
    if result.controller or (result.deployment and result.deployment.timing):
        return {}
    gain = reported_gain(result) if has_input(result) else None
    return mean_squares(result.system, gain, proved_decay(result)) if result.system else {}


def result_panels(result: ResultRecord, curves: dict[str, Curve | None]) -> dict[str, Panel]:
    panels = {
        f"region-{number}": Panel("Region of stability", partial(region.region, drawn=drawn, verdict=result.verdict))
        for number, drawn in enumerate(region.slices(result))
    }
    if result.steps:
        panels["discount"] = Panel("Discount α", partial(axes.discount, result=result))
        panels["cost"] = Panel("Cost J", partial(axes.cost, result=result))
    if known := {name: curve for name, curve in curves.items() if curve is not None}:
        draw = partial(axes.mean_square, curves=known, discrete=time_domain(result).discrete)
        panels["mean-square"] = Panel("E|x|², in floating point", draw)
    for state in predicted_states(result.learning):
        draw = partial(draw_prediction, prediction=result.learning["prediction"], state=state)  # type: ignore[index, arg-type]
        panels[f"prediction-{state + 1}"] = Panel(f"x{state + 1}, held out", draw)
    return panels


def response_panels(result: ResultRecord, drawn: Responses | None) -> dict[str, Panel]:
    if drawn is None:
        return {}
    panels = {}
    for own in drawn.inputs:
        given: dict[str, Any] = {"drawn": own, "whole": drawn}
        plots = {
            "gain": ("Bode plot", partial(classical.magnitude, **given)),
            "phase": ("Bode plot", partial(classical.phase, **given)),
            "nyquist": ("Nyquist plot", partial(classical.nyquist, drawn=own, proved=result.margins or {})),
        }
        if own.step:
            plots["tracking"] = ("Step response", partial(classical.step, of_output=False, **given))
            plots["disturbance"] = ("Step added to the command", partial(classical.step, of_output=True, **given))
        where = f" at u{own.index + 1}" if result.system and result.system.m > 1 else ""
        for name, (title, draw) in plots.items():
            panels[f"{name}-{own.index + 1}"] = Panel(f"{title}{where}, estimated", draw)
    return panels


def campaign_panels(result: AuditRecord) -> dict[int, Panel]:
    """By the index of the guarantee. One that was never tried has none."""
    tried = [(index, tally) for index, tally in enumerate(result.guarantees) if tally.tried][:_MOST_PANELS]
    return {index: Panel(renderable(tally.name, 40), partial(axes.margins, tally=tally)) for index, tally in tried}


def result_figure(result: ResultRecord | AuditRecord) -> Figure:
    """The report's plots in one figure, which pyplot knows of, so that `plt.show()` shows it."""
    from matplotlib import pyplot

    remark = "cases by margin: the share of its limit that each left unused"
    if isinstance(result, ResultRecord):
        curves = loop_curves(result)
        panels = list((result_panels(result, curves) | response_panels(result, drawn := responses(result))).values())
        missing = " or the ".join(name for name, curve in curves.items() if curve is None)
        remark = missing and f"E|x|² could not be computed reliably for the {missing} loop"
        if drawn:
            own = "leave out any noise, loss and jitter" if drawn.inputs else "are left out"
            remark = "\n".join(filter(None, [remark, f"the Bode, Nyquist and step plots {own}"]))
    else:
        panels = list(campaign_panels(result).values())
    columns = max(min(len(panels), 3), 1)
    rows = max(math.ceil(len(panels) / columns), 1)
    with _styling, matplotlib.style.context(_STYLE):
        figure = pyplot.figure(figsize=(max(4.4 * columns, 6), 1.2 + 2.2 * rows), layout="constrained")
        figure.suptitle(result.verdict.upper() + _estimate_remark(result), fontweight="bold")
        if remark or not panels:
            figure.supxlabel(remark or "there is nothing to plot", fontsize="medium")
        for number, panel in enumerate(panels, start=1):
            axes = figure.add_subplot(rows, columns, number)
            panel.draw(axes)
            axes.set_title(panel.title, loc="left", parse_math=False)
            if axes.get_legend_handles_labels()[1]:
                axes.legend(frameon=False)
    return figure


def _estimate_remark(result: ResultRecord | AuditRecord) -> str:
    if isinstance(result, AuditRecord):
        return ", with a plant estimated from logs" * bool(result.caveat)
    return ", for a plant estimated from logs" * bool(result.system and result.system.name == ESTIMATE)


def report_plots(result: ResultRecord, drawn: Responses | None) -> Plots:
    panels = result_panels(result, curves := loop_curves(result)) | response_panels(result, drawn)
    region_width = 186 if sum(name.startswith("region") for name in panels) > 1 else 300
    layouts = _LAYOUTS | {"region": ((region_width, 180), _WIDE_BORDERS)}
    return {
        "plots": {name: _svg(panel, *layouts[re.sub("-[0-9]+$", "", name)]) for name, panel in panels.items()},
        "curves": {name: curve is not None for name, curve in curves.items()},
    }


def campaign_plots(result: AuditRecord) -> dict[int, str]:
    return {index: _svg(panel, _CAMPAIGN_SIZE, _CAMPAIGN_BORDERS) for index, panel in campaign_panels(result).items()}


def _svg(panel: Panel, size: tuple[float, float], borders: tuple[float, float, float, float]) -> str:
    """One plot, whatever the user's own matplotlib settings. `borders` (left, bottom, right, top) are in points.

    Its text stays text, and the report sets it in its own face.
    """
    (width, height), (left, bottom, right, top) = size, borders
    with _styling, matplotlib.style.context(["default", _STYLE, _PRINT]):
        figure = Figure(figsize=(width / 72, height / 72))
        axes = figure.add_axes((left / width, bottom / height, 1 - (left + right) / width, 1 - (bottom + top) / height))
        panel.draw(axes)
        if axes.get_legend_handles_labels()[1]:
            spacing = {"borderpad": 0, "borderaxespad": 0, "handletextpad": 0.4, "columnspacing": 0.6}
            axes.legend(frameon=False, ncols=3, loc="lower left", bbox_to_anchor=(0, 1.05), handlelength=1.6, **spacing)
        text = io.StringIO()
        figure.savefig(text, format="svg", transparent=True, metadata={"Date": None, "Creator": None})
    svg = re.sub(r"'DejaVu Sans'[^;\"]*", "'New Computer Modern'", text.getvalue())
    return re.sub("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+", _raised, svg)


def _raised(exponent: re.Match[str]) -> str:
    return f'<tspan dy="-3.2" font-size="6.2">{exponent[0].translate(_PLAIN_DIGITS)}</tspan>'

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
from verifstab.reporting.derived import Plots, proved_decay, reported_gain, time_domain
from verifstab.reporting.fonts import renderable
from verifstab.reporting.plots import axes, region
from verifstab.reporting.plots.mean_square import Curve, mean_squares
from verifstab.reporting.plots.prediction import draw_prediction, predicted_states
from verifstab.results.audit import AuditRecord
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
_SIZES = {"discount": (186, 140), "cost": (186, 140), "mean-square": (384, 176)}  # points
_BORDERS, _REGION_BORDERS = (36, 25, 9, 17), (42, 27, 9, 17)
_CAMPAIGN_SIZE, _CAMPAIGN_BORDERS = (250, 56), (5, 13, 5, 1)
_styling = fork_safe_lock()  # matplotlib's settings are global


class Panel(NamedTuple):
    title: str
    draw: Callable[[Axes], None]


def loop_curves(result: ResultRecord) -> dict[str, Curve | None]:
    """For the nominal plant. A loop with a timing or a controller has none, since these are for u = Kx at once."""
    if result.controller or (result.deployment and result.deployment.timing):
        return {}
    return mean_squares(result.system, reported_gain(result), proved_decay(result)) if result.system else {}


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
        panels = list(result_panels(result, curves).values())
        missing = " or the ".join(name for name, curve in curves.items() if curve is None)
        remark = missing and f"E|x|² could not be computed reliably for the {missing} loop"
    else:
        panels = list(campaign_panels(result).values())
    columns = max(min(len(panels), 3), 1)
    rows = max(math.ceil(len(panels) / columns), 1)
    with _styling, matplotlib.style.context(_STYLE):
        figure = pyplot.figure(figsize=(max(4.4 * columns, 6), 1.2 + 2.2 * rows), layout="constrained")
        figure.suptitle(result.verdict.upper(), fontweight="bold")
        if remark or not panels:
            figure.supxlabel(remark or "there is nothing to plot", fontsize="medium")
        for number, panel in enumerate(panels, start=1):
            axes = figure.add_subplot(rows, columns, number)
            panel.draw(axes)
            axes.set_title(panel.title, loc="left", parse_math=False)
            if axes.get_legend_handles_labels()[1]:
                axes.legend(frameon=False)
    return figure


def report_plots(result: ResultRecord) -> Plots:
    panels = result_panels(result, curves := loop_curves(result))
    region_width = 186 if sum(name.startswith("region") for name in panels) > 1 else 300

    def svg(name: str, panel: Panel) -> str:
        if name in _SIZES:
            return _svg(panel, _SIZES[name], _BORDERS)
        return _svg(panel, (186, 120) if name.startswith("prediction") else (region_width, 180), _REGION_BORDERS)

    return {
        "plots": {name: svg(name, panel) for name, panel in panels.items()},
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

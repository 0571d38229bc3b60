"""A result in a few lines, for a person."""

import textwrap

import numpy as np

from verifstab.arrays import Array
from verifstab.model.transfer import VARIABLES
from verifstab.model.weights import Weights
from verifstab.reporting.laws import transfer_laws
from verifstab.reporting.numerals import gap, rounded_down, rounded_up
from verifstab.reporting.text import learning
from verifstab.results import wording
from verifstab.results.margins import WORDING, Bracket, requirement_text, with_unit
from verifstab.results.record import ResultRecord, Verdict
from verifstab.text import counted, printable

_WIDTH = 100
_LARGEST_SHOWN = (8, 8)
_PROVERS = {
    "lmi": "P found by the LMI prover",
    "lyapunov": "P found by the Lyapunov prover",
    "hurwitz": "the Hurwitz test on the characteristic polynomial",
}


class Preformatted(str):
    """Text whose lines and spaces must stay as they are."""


def summary_text(result: ResultRecord) -> str:
    rows = summary_rows(result)
    indent = max((len(label) for label, _ in rows), default=0) + 4
    headline = f"{result.verdict.upper()}: {printable(result.reason)}{_shortfall(result)}"
    lines = textwrap.wrap(headline, _WIDTH, break_on_hyphens=False)
    for label, text in rows:
        is_fixed = isinstance(text, Preformatted)
        parts = text.split("\n") if is_fixed else textwrap.wrap(text, _WIDTH - indent, break_on_hyphens=False)
        lines.append(f"  {label}".ljust(indent) + ("\n" + " " * indent).join(parts))
    return "\n".join(lines)


def _shortfall(result: ResultRecord) -> str:
    """Why a stable loop does not exit with 0."""
    statuses = {own["status"] for own in (result.requirements or {}).values()} - {"proved"}
    if result.verdict != Verdict.STABLE or not statuses:
        return ""
    return " But it misses a requirement." if "refuted" in statuses else " But a requirement is not proved."


def summary_rows(result: ResultRecord) -> list[tuple[str, str]]:
    """Labels and their text. Users' text is escaped, so a line break can only be ours."""
    rows = _requirement_rows(result)
    if (system := result.system) is not None:
        rows.append(("system", (f"{printable(system.name)}: " if system.name else "") + system.describe()))
    if result.deployment is not None:
        statement = result.deployment.statement()
        if (origin := result.deployment.origin) and origin.plant:
            rows.append(("plant", f"G({VARIABLES[result.deployment.system.time]}) = {printable(origin.plant)}"))
        ranges = result.deployment.family.parameters | result.deployment.family.outside
        values = [f"{printable(name)} = {own.nominal:g}" for name, own in ranges.items() if not own.varies]
        rows += [("constants", ", ".join(values))] if values else []
        rows += [("varies", ", ".join(spread))] if (spread := wording.spread(statement)) else []
        rows += [("timing", timing)] if (timing := wording.timing(statement)) else []
    weights = []
    if result.weights is not None and (result.command != "certify" or result.bounds):
        weights.append(("weights", _weights_text(result.weights)))
    rows += weights if result.learning is None else []
    if result.gain is not None and (system is None or system.has_input):
        rows.append(("gain, u = Kx", _matrix_text(result.gain)))
    if result.controller is not None:
        rows += _controller_rows(result)
    if result.learning is not None:
        rows += [(label, printable(text)) for label, text in learning.leading_rows(result.learning)] + weights
    if "rule" in result.settings and result.settings.get("alpha0") is not None:
        rows.append(("method", _method_text(result)))
    if result.cost is not None:
        rows.append(
            ("cost", f"{result.cost:.7g}" + ", optimal for these weights" * bool(result.optimal) + " (estimate)")
        )
    rows += _bound_rows(result) if result.bounds else []
    if result.certificate is not None:
        solver = f" ({printable(result.solver['name'])})" if result.solver else ""
        rows.append(("proof", f"{_PROVERS[str(result.prover)]}{solver}, checked in exact arithmetic"))
    rows += _margin_rows(result)
    if result.learning is not None:
        found = learning.summary_rows(result.learning, learned=result.command == "learn")
        rows += [(label, printable(text)) for label, text in found]
    return rows + [("note", printable(note)) for note in result.notes]


def _controller_rows(result: ResultRecord) -> list[tuple[str, str]]:
    controller, loop = result.controller, result.loop
    assert controller is not None
    stated = [("controller", printable(law)) for law in transfer_laws(result)]
    if loop and loop.origin and stated:
        return stated[:1] + [("  runs as", text) for _, text in stated[1:]]
    change = "dz/dt" if loop and not (loop.timing.period or loop.system.discrete) else "z[+]"
    law = f"{change} = Az + By and u = Cz + Dy" if controller.order else "u = Dy"
    measured = loop.family.measurement_dict() if loop else {}
    rows = [("controller", f"{law}, for y = {'Hx' if 'H' in measured else 'x'}{' + Ju' * ('J' in measured)}")]
    rows += [(f"  {key}", _matrix_text(controller[key])) for key in controller.to_dict()]
    return rows + [("  that is", text) for _, text in stated if controller.order]


def _bound_rows(result: ResultRecord) -> list[tuple[str, str]]:
    assert result.bounds is not None
    upper, lower, rms = result.bounds["cost_upper"], result.bounds["optimum_lower"], result.bounds["rms"]
    is_family = result.deployment is not None and not result.deployment.is_fixed
    text = (
        "none could be proved"
        if upper is None
        else f"at most {rounded_up(upper, 7)}{' on every plant' * is_family} (proved)"
    )
    rows = [("cost bound", text)]
    if lower is not None:
        within = "" if is_family or (percent := gap(upper, lower)) is None else f", so this is within {percent}% of it"
        rows.append(
            ("optimum", f"at least {rounded_down(lower, 7)}{' on the nominal plant' * is_family} (proved){within}")
        )
    for name, own in (rms or {}).items():
        figures = ", ".join(rounded_up(x, 4) for x in own[: _LARGEST_SHOWN[1]]) + ", ..." * (
            len(own) > _LARGEST_SHOWN[1]
        )
        rows.append((f"rms of {name}", f"at most {figures} (proved)"))
    if rms is None and result.system is not None and result.system.W is not None:
        rows.append(("rms", "no bound could be proved"))
    return rows


def _weights_text(weights: Weights) -> str:
    def described(matrix: Array) -> str:
        diagonal = np.diag(matrix)
        if (matrix != np.diag(diagonal)).any():
            return f"a full {len(matrix)} x {len(matrix)} matrix"
        if len(matrix) == 1 or (diagonal == diagonal[0]).all():
            return f"{diagonal[0]:g}" if len(matrix) == 1 else "I" if diagonal[0] == 1 else f"{diagonal[0]:g} I"
        return f"diag({', '.join(f'{x:g}' for x in diagonal)})" if len(matrix) <= 6 else "a diagonal matrix"

    cross = "" if weights.N is None else ", a cross weight N"
    return f"Q = {described(weights.Q)}, R = {described(weights.R)}{cross}, Sigma0 = {described(weights.sigma0)}"


def _matrix_text(matrix: Array) -> str:
    rows, columns = matrix.shape
    if rows > _LARGEST_SHOWN[0] or columns > _LARGEST_SHOWN[1]:
        return f"{rows} x {columns}, largest entry {np.abs(matrix).max():.4g}; --json and --out give it in full"
    cells = [[f"{x:.6g}" for x in row] for row in matrix]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return Preformatted("\n".join("[" + "  ".join(map(str.rjust, row, widths)) + "]" for row in cells))


def _method_text(result: ResultRecord) -> str:
    settings = result.settings
    text = (
        f"{printable(settings['rule'])} rule, {counted(len(result.steps), 'step')} from alpha0 = {settings['alpha0']:g}"
    )
    bound = settings.get("step_bound")
    return text + (f" (Theorem 3.1 allows {bound:.6g})" if bound else "")


def _requirement_rows(result: ResultRecord) -> list[tuple[str, str]]:
    rows = []
    for name, own in (result.requirements or {}).items():
        asked = requirement_text(name, own["required"], bool(result.system and result.system.discrete))
        status = own["status"] if own["status"] == "proved" else own["status"].upper()
        advice = f". {printable(own['advice'])}" if own["advice"] else ""
        if own["status"] == "refuted" and result.verdict == Verdict.STABLE and not (advice or result.margins):
            advice = ". --margins shows how much the loop has."
        rows.append(("required", f"{asked}: {status}{advice}"))
    return rows


def _margin_rows(result: ResultRecord) -> list[tuple[str, str]]:
    margins, system, rows = dict[str, Bracket | None]((result.margins or {}).items()), result.system, []
    for name in (name for name in WORDING if name in margins):
        if (bracket := margins[name]) is not None:
            is_discrete = bool(system and system.discrete)
            text = _bracket_text(name, bracket, is_discrete)
            if name == "decay_rate":
                text += f"; E|x|^2 falls like {'(1 - rate)^k' if is_discrete else 'exp(-rate t)'}"
            rows.append((WORDING[name].label, text))
        elif result.verdict == Verdict.STABLE and (name != "noise_factor" or (system and system.channels)):
            rows.append((WORDING[name].label, "no margin could be proved"))
    return rows


def _bracket_text(name: str, bracket: Bracket, is_discrete: bool) -> str:
    lower, upper = with_unit(name, rounded_down(bracket["lower"], 4), is_discrete), bracket["upper"]
    if upper is None:
        return f"at least {lower} (proved), no upper limit found"
    where = f", on input {bracket['input'] + 1}" if "input" in bracket else ""
    if bracket["upper_is_estimate"]:
        return f"at least {lower} (proved), below {upper:.4g} (estimate){where}"
    return f"at least {lower} (proved), unstable at {rounded_up(upper, 4)} (proved){where}"

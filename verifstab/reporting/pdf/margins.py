"""What the report says of requirements and margins, as plain data for the templates."""

from typing import Any

from verifstab.reporting.derived import has_input
from verifstab.reporting.fonts import renderable
from verifstab.reporting.numerals import figure, rounded_down, rounded_up
from verifstab.results.margins import WORDING, Bracket, with_unit
from verifstab.results.record import ResultRecord, Verdict

Data = dict[str, Any]

_AT_THE_INPUT = ("gain_margin_up", "gain_margin_down", "phase_margin", "disk_margin", "delay_margin")
_MOST_NOTES = 4


def requirements_contents(result: ResultRecord) -> list[Data]:
    """Those that are refuted come first, and then those that are open."""
    asked, rows = result.requirements or {}, []
    for status in ("refuted", "open", "proved"):
        for name in WORDING:
            if name in asked and (own := asked[name])["status"] == status:
                advice = own["advice"] and renderable(own["advice"], 400)
                required = figure(own["required"], 12)
                rows.append(_named(result, name, required) | {"required": required, "status": status, "advice": advice})
    return rows


def margins_contents(result: ResultRecord) -> Data | None:
    if result.margins is None or (loop := result.loop) is None:
        return None
    found: Data = {str(name): bracket for name, bracket in result.margins.items()}
    if result.verdict != Verdict.STABLE:
        found.pop("decay_rate", None)
    if result.verdict != Verdict.STABLE or not loop.system.channels:
        found.pop("noise_factor", None)
    notes = left_out_notes(result)
    expected = _AT_THE_INPUT if result.verdict == Verdict.STABLE and has_input(result) else ()
    absent = [WORDING[name].label for name in expected if name not in found]
    return {
        "rows": [_margin(result, name, found[name]) for name in WORDING if name in found],
        "left_out": [renderable(note, 300) for note in notes],
        "not_asked": [label for label in absent if not any(label in note for note in notes)],
    }


def left_out_notes(result: ResultRecord) -> list[str]:
    """The run's notes on the margins that it left out, which stand beside the others."""
    return [note for note in result.notes if note.startswith("Left out: ")][:_MOST_NOTES] if result.margins else []


def _margin(result: ResultRecord, name: str, bracket: Bracket | None) -> Data:
    if bracket is None:
        return _named(result, name, None) | {"lower": None, "upper": None, "refuted": False, "input": None}
    lower, upper = rounded_down(bracket["lower"]), bracket["upper"]
    return _named(result, name, lower) | {
        "lower": lower,
        "upper": None if upper is None else rounded_up(upper),
        "refuted": upper is not None and not bracket["upper_is_estimate"],
        "input": bracket["input"] + 1 if "input" in bracket and upper is not None else None,
    }


def _named(result: ResultRecord, name: str, value: str | None) -> Data:
    value = value or ""
    unit = with_unit(name, value, bool(result.system and result.system.discrete)).removeprefix(value).strip()
    return {"name": name, "label": WORDING[name].label.capitalize(), "unit": unit}

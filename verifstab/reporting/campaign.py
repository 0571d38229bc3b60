"""What the report of an audit says, as plain data for the templates."""

from typing import TYPE_CHECKING

from verifstab.reporting import figures
from verifstab.reporting.contents import Data, pairs
from verifstab.reporting.lettering import settable
from verifstab.reporting.numerals import column_figure, count, figure

if TYPE_CHECKING:
    from verifstab.guarantees.outcome import AuditResult
    from verifstab.guarantees.records import Tally

_MOST_LISTED = 25  # violations, and cases that did not finish; the attachment has them all
_MOST_REASONS = 6
_SIZE, _BORDERS = (250, 56), (5, 13, 5, 1)


def campaign_contents(result: "AuditResult") -> Data:
    plots = {
        index: figures.panel_svg(panel, _SIZE, _BORDERS) for index, panel in figures.campaign_panels(result).items()
    }
    totals = {
        "systems": result.systems,
        "tried": result.tried,
        "skipped": result.skipped,
        "violations": len(result.violations),
        "failures": len(result.failures),
    }
    return {
        "title": None,
        "totals": {name: count(total) for name, total in totals.items()},
        "settings": pairs({key: _plain(value) for key, value in result.settings.items() if value is not None}),
        "rerun": _rerun(result),
        "guarantees": [_guarantee(tally) | {"plot": plots.get(index)} for index, tally in enumerate(result.guarantees)],
        "violations": [
            {key: settable(found[key], 240) for key in ("guarantee", "case", "run", "detail", "replay")}
            | {"zeta": figure(found.zeta), "margin": figure(found.margin, 3)}
            for found in result.violations[:_MOST_LISTED]
        ],
        "failures": [
            {key: settable(lost[key], 240) for key in ("case", "reason", "replay")} | {"zeta": figure(lost.zeta)}
            for lost in result.failures[:_MOST_LISTED]
        ],
    }


def _plain(setting: object) -> object:
    return ", ".join(map(str, setting)) if isinstance(setting, list) else setting


def _rerun(result: "AuditResult") -> str | None:
    return None


def _guarantee(tally: "Tally") -> Data:
    reasons = sorted(tally.skipped.items(), key=lambda item: (-item[1], item[0]))
    if others := sum(cases for _, cases in reasons[_MOST_REASONS:]):
        reasons[_MOST_REASONS:] = [("other reasons", others)]
    return {
        "name": settable(tally.name, 60),
        "source": settable(tally.source, 60),
        "statement": settable(tally.statement),
        "tried": count(tally.tried),
        "violations": count(tally.violations),
        "skipped": count(sum(tally.skipped.values())),
        "tightest": column_figure(tally.tightest_margin, 3),
        "tightest_case": tally.tightest_case and settable(tally.tightest_case, 120),
        "reasons": [(count(cases), settable(reason, 200)) for reason, cases in reasons],
    }

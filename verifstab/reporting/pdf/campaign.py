"""What the report of an audit says, as plain data for the templates."""

from verifstab.reporting.fonts import renderable
from verifstab.reporting.numerals import column_figure, count, figure
from verifstab.reporting.pdf.contents import Data
from verifstab.results.audit import AuditRecord, Tally

_MOST_LISTED = 25  # violations, and cases that did not finish; the attachment has them all
_MOST_REASONS = 6


def campaign_contents(result: AuditRecord) -> Data:
    from verifstab.reporting.plots.figures import campaign_plots

    plots = campaign_plots(result)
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
        "caveat": result.caveat,
        "scope": _scope(result),
        "rerun": _rerun(result),
        "guarantees": [_guarantee(tally) | {"plot": plots.get(index)} for index, tally in enumerate(result.guarantees)],
        "violations": [
            {key: renderable(found[key], 240) for key in ("guarantee", "case", "run", "detail", "replay")}
            | {"zeta": figure(found.zeta), "margin": figure(found.margin, 3)}
            for found in result.violations[:_MOST_LISTED]
        ],
        "failures": [
            {key: renderable(lost[key], 240) for key in ("case", "reason", "replay")} | {"zeta": figure(lost.zeta)}
            for lost in result.failures[:_MOST_LISTED]
        ],
    }


def _scope(result: AuditRecord) -> Data:
    settings = result.settings
    drawn = min(settings.get("random", 0), result.systems)
    return {
        "drawn": count(drawn),
        "given": count(result.systems - drawn),
        **{key: None if settings.get(key) is None else str(settings[key]) for key in ("seed", "max_steps")},
        "rules": [renderable(rule, 40) for rule in settings.get("rules", [])[:_MOST_REASONS]],
        "zetas": [figure(zeta, 6) for zeta in settings.get("zetas", [])[:_MOST_LISTED]],
    }


def _rerun(result: AuditRecord) -> str | None:
    """The command that repeats a campaign, where its systems were all drawn and its rules are ours."""
    settings = result.settings
    rules, zetas = settings.get("rules"), settings.get("zetas")
    is_drawn = settings.get("random") == result.systems and "seed" in settings
    if not (is_drawn and rules and zetas and set(rules) <= {"adaptive", "paper"}):
        return None
    options = {
        "random": result.systems,
        "seed": settings["seed"],
        "rule": rules[0] if len(rules) == 1 else None,
        "zeta": zetas[0] if len(zetas) == 1 else None,
        "max-steps": settings.get("max_steps"),
    }
    return renderable(" ".join(["verifstab audit", *(f"--{key} {x}" for key, x in options.items() if x is not None)]))


def _guarantee(tally: Tally) -> Data:
    reasons = sorted(tally.skipped.items(), key=lambda item: (-item[1], item[0]))
    if others := sum(cases for _, cases in reasons[_MOST_REASONS:]):
        reasons[_MOST_REASONS:] = [("other reasons", others)]
    return {
        "name": renderable(tally.name, 60),
        "source": renderable(tally.source, 60),
        "statement": renderable(tally.statement),
        "tried": count(tally.tried),
        "violations": count(tally.violations),
        "skipped": count(sum(tally.skipped.values())),
        "tightest": column_figure(tally.tightest_margin, 3),
        "tightest_case": tally.tightest_case and renderable(tally.tightest_case, 120),
        "reasons": [(count(cases), renderable(reason, 200)) for reason, cases in reasons],
    }

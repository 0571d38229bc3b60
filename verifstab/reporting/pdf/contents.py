"""What the report of a gain says, as plain data for the templates, which hold the wording.

A proved verdict is worded from its certificate. The result's `reason` appears only where there is no verdict.
"""

from typing import Any

import numpy as np

from verifstab.arrays import Array
from verifstab.model.system import System
from verifstab.model.weights import Weights
from verifstab.reporting.derived import has_input, reported_gain, target_discount, time_domain
from verifstab.reporting.fonts import for_metadata, renderable
from verifstab.reporting.numerals import column_figure, count, figure, rounded_down
from verifstab.reporting.pdf.deployment import (
    bounds_contents,
    controller_contents,
    deployment_contents,
    witness_summary,
)
from verifstab.reporting.pdf.learning import learning_contents
from verifstab.reporting.pdf.margins import left_out_notes, margins_contents, requirements_contents
from verifstab.reporting.pdf.matrices import shown_matrix, shown_witness
from verifstab.reporting.pdf.recheck import command_lines
from verifstab.results.certificates import rational
from verifstab.results.record import ResultRecord, Verdict

Data = dict[str, Any]

_CHANNELS_SHOWN = 3
_FIRST_STEPS, _LAST_STEPS = 10, 6
_MOST_LISTED = 48  # entries of a gain that are listed to the last digit
_MOST_NOTES, _MOST_WARNINGS = 12, 3


def result_contents(result: ResultRecord) -> Data:
    """All but the plots."""
    system = result.system
    name = system.name if system and system.name and system.name.strip() else None
    shown = left_out_notes(result)
    notes = [renderable(note, 500) for note in result.notes if note not in shown][:_MOST_NOTES]
    # With no proof to go by, the run's warnings belong beside the verdict.
    on_page_one = _MOST_WARNINGS if result.certificate is None else 0
    return {
        "name": name and renderable(name, 160),
        "name_is_altered": name is not None and renderable(name, 160) != name,
        "title": name and for_metadata(name),
        "discrete": time_domain(result).discrete,
        "system": system and _system(system, has_input(result)),
        "has_input": has_input(result),
        **_gain(reported_gain(result) if has_input(result) else None),
        "negated": result.settings.get("negative_feedback", False),
        "reason": renderable(result.reason, 700) if result.verdict == Verdict.INCONCLUSIVE else None,
        "witness": result.certificate and _witness(result.certificate),
        "requirements": requirements_contents(result),
        "margins": margins_contents(result),
        "weights": result.weights and _weights(result.weights),
        "path_weights": result.path_weights and _weights(result.path_weights),
        "method": _method(result),
        "learning": result.learning and learning_contents(result.learning),
        "deployment": deployment_contents(result),
        "controller": controller_contents(result),
        "recheck": command_lines(f"verifstab check report.pdf --expect {result.verdict}", result.deployment),
        "bounds": bounds_contents(result.bounds),
        "prover": result.prover,
        "solver": result.solver
        and {"name": renderable(result.solver["name"]), "options": pairs(result.solver["options"])},
        "warnings": notes[:on_page_one],
        "notes": notes[on_page_one:],
    }


def pairs(fields: dict[str, Any]) -> list[tuple[str, str]]:
    """Options, settings or versions as text, in an order that does not depend on the file's."""
    return [(renderable(key, 40), renderable(str(value), 80)) for key, value in sorted(fields.items())[:40]]


def _system(system: System, has_input: bool) -> Data:
    noise = list(zip(system.C, system.D, strict=True))[:_CHANNELS_SHOWN]
    return {
        "description": system.describe() if has_input else system.describe().replace("1 input", "no input"),
        "inputs": system.m,
        "channels": system.channels,
        "A": shown_matrix(system.A),
        "B": shown_matrix(system.B),
        **{role: None if (M := getattr(system, role)) is None else shown_matrix(M) for role in "EHJW"},
        "noise": [(shown_matrix(C), shown_matrix(D)) for C, D in noise],
    }


def _gain(gain: Array | None) -> Data:
    """Page one has the gain rounded, or drawn. Where that loses digits, a small gain is listed in full later."""
    if gain is None:
        return {"gain": None, "gain_is_rounded": False, "gain_entries": None}
    digits = 6 if gain.shape[1] <= 5 else 4 if gain.shape[1] <= 8 else 3
    shown = shown_matrix(gain, digits, most_rows=5, most_columns=12)
    rounded = "picture" in shown or any(float(f"{x:.{digits}g}") != x for x in np.unique(gain))
    entries = [list(map(repr, row)) for row in gain.tolist()] if rounded and gain.size <= _MOST_LISTED else None
    return {"gain": shown, "gain_is_rounded": rounded, "gain_entries": entries}


def _weights(weights: Weights) -> Data:
    matrices = {"Q": weights.Q, "R": weights.R, "Sigma0": weights.sigma0} | (
        {} if weights.N is None else {"N": weights.N}
    )
    return {name: shown_matrix(matrix, most_rows=4, most_columns=4) for name, matrix in matrices.items()}


def _witness(certificate: Data) -> Data:
    cell = certificate.get("witness", {})
    terms = cell.get("P", [])
    P = certificate.get("P") or (terms[0][1] if len(terms) == 1 and list(cell) == ["P"] else None)
    return {
        "P": P and shown_witness(P),
        "summary": witness_summary(certificate) if cell else None,
        "direction": shown_witness([certificate["direction"]]) if "direction" in certificate else None,
        "rate": rounded_down(certificate["rate"]) if rational(certificate["rate"]) else None,
    }


def _method(result: ResultRecord) -> Data | None:
    settings, steps = result.settings, result.steps
    if "rule" not in settings:
        return None
    ratios = [None if step.next_cost is None or step.cost <= 0 else step.next_cost / step.cost for step in steps]
    listed = [i for i in range(len(steps)) if i < _FIRST_STEPS or i >= len(steps) - _LAST_STEPS]
    bound = settings.get("step_bound")
    return {
        "rule": renderable(settings["rule"], 40),
        "alpha0": figure(settings.get("alpha0"), 6),
        "zeta": figure(settings.get("zeta"), 6),
        "target": figure(target_discount(result)),
        "bound": None if bound is None else count(bound),
        "steps": len(steps),
        "last_alpha": figure(steps[-1].alpha - steps[-1].delta, 6) if steps else None,
        "largest_ratio": figure(max(filter(None, ratios), default=None)),
        "cost": figure(result.cost, 7),
        "optimal": bool(result.optimal),
        "table": [
            {
                "number": i + 1,
                "figures": [
                    column_figure(steps[i].alpha, 6),
                    *map(column_figure, (steps[i].delta, steps[i].cost, ratios[i])),
                ],
                "iterations": steps[i].iterations,
            }
            for i in listed
        ],
    }

"""What the report says of a family, a timing, a controller and proved bounds, as plain data for the templates."""

from typing import Any

import numpy as np

from verifstab.model.deployment import Deployment
from verifstab.model.family import Member
from verifstab.model.origin import Origin
from verifstab.model.ranges import Range
from verifstab.model.transfer import VARIABLES
from verifstab.reporting.fonts import renderable
from verifstab.reporting.laws import transfer_laws
from verifstab.reporting.numerals import figure, gap, rounded_down, rounded_up
from verifstab.reporting.pdf.matrices import shown_matrix
from verifstab.reporting.pdf.recheck import typed_origin
from verifstab.results.record import Bounds, ResultRecord

Data = dict[str, Any]

_MOST_PARAMETERS, _MOST_EXPRESSIONS, _MOST_SIGNALS = 12, 30, 12
_MOST_PERIODS = 8  # of a cycle
_LONGEST_TEXT = 400  # characters of a transfer function


def deployment_contents(result: ResultRecord) -> Data | None:
    if (loop := result.deployment) is None:
        return None
    family, period, refuted = loop.family, loop.timing.period, loop.refuted(result.certificate)
    origin, typed, loss = loop.origin or Origin(), typed_origin(loop), loop.timing.loss
    spans = sorted(family.parameters.items(), key=lambda item: (not item[1].varies, item[0]))
    return {
        "varies": bool(family.varying or family.tolerances),
        "ranges": [
            [renderable(name, 40), *(figure(x, 6) for x in span), refuted and figure(refuted.parameters[name], 6)]
            for name, span in spans[:_MOST_PARAMETERS]
            if span.varies
        ],
        "constants": [[name, figure(span.low, 6)] for name, span in spans[:_MOST_PARAMETERS] if not span.varies],
        "more": max(len(spans) - _MOST_PARAMETERS, 0),
        "tolerances": [[role, figure(100 * share, 6)] for role, share in sorted(family.tolerances.items())],
        "period": _ends(period),
        "delay": loop.timing.delay,
        "latency": _ends(loop.timing.latency),
        "loss": loss and {"percent": _ends(loss.share, 100), "burst": figure(loss.burst, 6), "on_loss": loss.on_loss},
        "refuted": refuted and _refuted(refuted),
        "plant": origin.plant and renderable(f"G({VARIABLES[loop.system.time]}) = {origin.plant}", _LONGEST_TEXT),
        "delay_parameters": [[renderable(name, 40), _ends(span)] for name, span in origin.parameters.items()][:4],
        "measured": sorted(family.measurement_dict()),
        "unseen": "unseen" in (result.certificate or ()),
        "expressions": _expressions(loop),
        "typed": {"plant": bool(typed.plant), "controller": bool(typed.controller)},
    }


def _ends(span: Range | None, factor: float = 1) -> list[str | None] | None:
    return None if span is None else [figure(factor * span.low, 6), figure(factor * span.high, 6)]


def _refuted(member: Member) -> Data:
    return {
        "period": figure(member.period, 6),
        "cycle": [figure(period, 6) for period in member.cycle[:_MOST_PERIODS]],
        "cycle_length": len(member.cycle),
        "latency": figure(member.latency, 6),
        "percent": None if member.loss is None else figure(100 * member.loss, 6),
        "moved": sorted(member.deviations),
    }


def _expressions(loop: Deployment) -> list[list[str]]:
    listed = []
    for role, entries in loop.family.expressions.items():
        columns = loop.system.m if role in "BDJ" else loop.system.n
        rows = loop.system.outputs if role in "HJ" else loop.system.n
        for place, entry in sorted(entries.items()):
            channel, row, column = (int(i) + 1 for i in np.unravel_index(place, (place + 1, rows, columns)))
            name = role + str(channel) * (role in "CD" and loop.system.channels > 1)
            listed += [[f"{name}({row},{column})", renderable(entry.text, 160)]] * bool(entry.names)
    return listed[:_MOST_EXPRESSIONS] + [["…", "the attachments have the rest"]] * (len(listed) > _MOST_EXPRESSIONS)


def controller_contents(result: ResultRecord) -> Data | None:
    if (controller := result.controller) is None:
        return None
    parts = {key: shown_matrix(controller[key], 5, most_rows=4, most_columns=6) for key in controller.to_dict()}
    origin = result.deployment and result.deployment.origin
    laws = [renderable(law, _LONGEST_TEXT) for law in transfer_laws(result)] if origin or controller.order else []
    has_derivative = bool(origin and origin.controller and controller.D.shape[1] == 2)
    return {"order": controller.order, "matrices": parts, "laws": laws, "has_derivative": has_derivative}


def witness_summary(certificate: Data) -> Data:
    """The size of a witness that is more than one matrix."""
    witness = certificate["witness"]
    leaves, waiting = [], [witness.get("hurwitz", witness)]
    while waiting:
        cell = waiting.pop()
        waiting += [cell["low"], cell["high"]] if "split" in cell else []
        leaves += [] if "split" in cell else [cell]
    flows = [mode.get("pieces", [mode]) for leaf in leaves for mode in leaf.get("modes", [leaf])]
    powers = [term[0] for pieces in flows for piece in pieces for term in piece.get("P", [])]
    return {
        "is_hurwitz": "hurwitz" in witness,
        "cells": len(leaves),
        "modes": max(len(leaf.get("modes", [])) for leaf in leaves),
        "legendre": max((leaf["dead_time"]["order"] for leaf in leaves if "dead_time" in leaf), default=None),
        "pieces": max(map(len, flows)),
        "clock_degree": max((own[0] for own in powers), default=0),
        "degree": max((max(own[1:], default=0) for own in powers), default=0),
    }


def bounds_contents(bounds: Bounds | None) -> Data | None:
    if bounds is None:
        return None
    upper, lower, rms = bounds["cost_upper"], bounds["optimum_lower"], bounds["rms"]
    signals = [(name, str(i), x) for name, own in (rms or {}).items() for i, x in enumerate(own, start=1)]
    shown = [*signals[: _MOST_SIGNALS // 2], *signals[_MOST_SIGNALS // 2 :][-_MOST_SIGNALS // 2 :]]
    return {
        "upper": None if upper is None else rounded_up(upper, 7),
        "lower": None if lower is None else rounded_down(lower, 7),
        "gap": gap(upper, lower) if upper and lower and upper < 2 * lower else None,  # a wider one says little
        "rms": [[name, index, rounded_up(x, 4)] for name, index, x in shown],
        "rms_left_out": len(signals) - len(shown),
    }

"""What a report says of the data behind a learned gain, and of the plant that was fitted to them."""

from itertools import zip_longest
from typing import Any

import numpy as np

from verifstab.reporting.fonts import renderable
from verifstab.reporting.numerals import column_figure, count, figure, rounded_down
from verifstab.reporting.pdf.matrices import shown_matrix
from verifstab.reporting.text.learning import little_benefit, pole_texts, slow_growth
from verifstab.results.learning import ESTIMATOR_WORDS, Learning, percent

_MOST_ROWS = 12  # of a list or a table


def learning_contents(learning: Learning) -> dict[str, Any]:
    data: Any = learning["data"]
    excitation, evidence, more = learning["excitation"], learning["evidence"], learning["more_data"]
    counts = ("states", "inputs", "paths", "steps", "experiments", "learned_from", "held_out")
    loop, step = learning.get("loop"), learning.get("next_step")
    return {
        **{key: None if data[key] is None else count(data[key]) for key in counts},
        "condition_number": figure(excitation["condition_number"], 3),
        "coarseness": figure(excitation["coarseness"], 3),
        "exploration": f"{figure(100.0 * excitation['exploration_share'], 3)}%",
        "dt": figure(data["dt"]),
        "input_kind": renderable(data["input_kind"], 20),
        "estimator": ESTIMATOR_WORDS[learning.get("estimator", "fitted")],
        "split": data["split"],
        "unknowns": count(excitation["unknowns"]),
        "confidence": learning["confidence"] and percent(learning["confidence"]),
        "evidence": evidence
        and {
            "margin": column_figure(evidence["margin"], 3),
            "required_margin": column_figure(evidence["required_margin"], 3),
            "decay_rate": column_figure(evidence["decay_rate"], 3),
            "bound": rounded_down(evidence["decay_rate_bound"], 3) if evidence["decay_rate_bound"] else None,
            "groups": count(evidence["groups"]),
        },
        "more_data": more and {"factor": figure(more["factor"]), "steps": count(more["steps"])},
        "assumptions": [
            {"statement": renderable(item["statement"], 200), "contradicted": item["contradicted"]}
            for item in learning["assumptions"][:_MOST_ROWS]
        ],
        "next_step": renderable(step, 400) if step else None,
        "loop": loop and {"continuous": loop["continuous"], "period": figure(loop["period"])},
        "slow_growth": (limit := slow_growth(learning)) and renderable(limit, 200),
        "benefit": _benefit(learning),
        **_plant(learning),
    }


def _benefit(learning: Learning) -> dict[str, Any] | None:
    if not ((benefit := learning.get("benefit")) and learning["evidence"]):
        return None
    rms = zip_longest(benefit["rms"] or [], benefit["open_loop_rms"] or [])
    return {
        "decay_rate": [
            figure(rate, 3) for rate in (learning["evidence"]["decay_rate"], benefit["open_loop_decay_rate"])
        ],
        "rms": [[figure(level, 3) for level in pair] for pair in rms][:_MOST_ROWS],
        "input_rms": [figure(level, 3) for level in benefit["input_rms"] or []][:_MOST_ROWS],
        "little": little_benefit(benefit, learning["evidence"]["decay_rate"]),
    }


def _plant(learning: Learning) -> dict[str, Any]:
    point, model, noise = learning.get("operating_point"), learning.get("model"), learning.get("noise")
    prediction = learning.get("prediction")
    columns = [noise["process"], noise["sensor"], noise["resolution"]] if noise else []
    levels = list(zip_longest(*columns, prediction["error"] if prediction else []))[:_MOST_ROWS]
    return {
        "operating_point": {"x": _shown([point["x"]], 6), "u": _shown([point["u"]], 6)}
        if point and any(point["x"] + point["u"])
        else None,
        "model": model
        and {
            "A": _shown(model["A"]),
            "B": _shown(model["B"]),
            "C": None if model["C"] == np.eye(len(model["C"])).tolist() else _shown(model["C"]),
            "estimate": model.get("estimate", False),
            "states": count(len(model["A"])),
            "channels": count(len(model.get("noise_C", []))),
            "steady_gain": (gain := model.get("steady_gain")) and _shown(gain, 3),
            "discrete": model["time"] == "discrete",
            "delay": count(model["delay"]),
            "lags": count(model["lags"]),
            "poles": renderable(", ".join(pole_texts(model)).replace("-", "−"), 300),
            "pole_plane": model["pole_plane"],
        },
        "noise": noise
        and {
            "levels": [[figure(float(f"{level:.2g}")) if level else None for level in row] for row in levels],
            "multiplicative": noise["multiplicative"],
        },
        "horizon": prediction and count(prediction["horizon"]),
    }


def _shown(rows: list[list[float]], digits: int = 4) -> Any:
    width = min(map(len, rows))
    return shown_matrix(np.array([row[:width] for row in rows], dtype=float), digits, most_rows=6, most_columns=6)

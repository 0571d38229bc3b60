"""The record of a learned gain, in words. The assumptions are left to the report."""

from verifstab.results.learning import ESTIMATOR_WORDS, Benefit, EvidenceSummary, FittedModel, Learning, percent
from verifstab.text import counted

_SPLITS = {"paths": "other paths", "blocks": "other blocks of time", "experiments": "later experiments"}
_MOST_LISTED = 8
_WORSE = 1.1  # a factor on the rms, or on the time to settle, that is worth a warning


def leading_rows(learning: Learning) -> list[tuple[str, str]]:
    """What belongs right under the gain: where it acts, and the one thing to do next."""
    rows, point = [], learning.get("operating_point")
    if point and any(point["x"] + point["u"]):
        levels = f"x0 = {_listed(point['x'], 6)}, u0 = {_listed(point['u'], 6)}"
        rows.append(("operating at", f"{levels}; feed back x - x0, and add u0"))
    if limit := slow_growth(learning):
        rows.append(("blind spot", limit))
    if step := learning.get("next_step"):
        rows.append(("next step", step))
    return rows


def slow_growth(learning: Learning) -> str | None:
    evidence, dt = learning["evidence"], learning["data"]["dt"]
    if not (evidence and evidence["passed"] and dt and (doubling := evidence.get("longest_doubling"))):
        return None
    time = f"{doubling / dt:,.0f} samples" + f" (a time of {doubling:.3g})" * (round(dt, 2) != 1)
    return f"this log cannot rule out a slow growth, of a mode that takes over {time} to double"


def summary_rows(learning: Learning, learned: bool) -> list[tuple[str, str]]:
    """A label and a line of text for each other thing that a reader needs to know."""
    data, more, rows = learning["data"], learning["more_data"], []
    if learning["evidence"] is not None and learning["confidence"] is not None:
        rows += _evidence_rows(learning["evidence"], learning["confidence"], data["time"])
    if (benefit := learning.get("benefit")) and learning["evidence"]:
        rows += _benefit_rows(benefit, learning["evidence"]["decay_rate"], data["time"])
    if more is not None:
        rows.append(("more data", f"roughly {more['factor']:,g} times as much, or {counted(more['steps'], 'step')}"))
    if model := learning.get("model"):
        delay = f"; a delay of {counted(model['delay'], 'sample')}" if model["delay"] else ""
        gain = model.get("steady_gain")
        steady = f"; steady gain {', '.join(_listed(row, 3) for row in gain[:_MOST_LISTED])}" if gain else ""
        poles = f"main poles at {model['pole_plane']} = {', '.join(pole_texts(model))}"
        rows.append(("fitted plant", f"{poles}{delay}{steady} (estimates)"))
    if prediction := learning.get("prediction"):
        ahead = f"up to {counted(prediction['horizon'], 'sample')} ahead, on held-out data"
        rows.append(("prediction", f"off by {_listed(prediction['error'], 2)} (root mean square) {ahead}"))
    estimator = learning.get("estimator", "fitted")
    rows += [("estimator", f"{estimator}: {ESTIMATOR_WORDS[estimator]}")] * learned
    runs = "" if data["experiments"] is None else f" from {counted(data['experiments'], 'experiment')}"
    timing = f"dt = {data['dt']:.3g}, {data['input_kind']} inputs" + ", discrete time" * (data["time"] == "discrete")
    rows.append(("data", f"{counted(data['paths'], 'path')}{runs}, {counted(data['steps'], 'step')} in all, {timing}"))
    if data["held_out"]:
        rows.append(("held out", f"{counted(data['held_out'], 'step')}, from {_SPLITS[str(data['split'])]}"))
    return rows


def pole_texts(model: FittedModel) -> list[str]:
    """The slowest few, with each complex pair once."""
    digits = 4 if model["pole_plane"] == "z" else 3
    poles = [(pole[0], pole[-1]) for pole in model["poles"] if pole[-1] >= 0]
    texts = [f"{real:.{digits}g}" + (f" ± {imaginary:.{digits}g}i" if imaginary else "") for real, imaginary in poles]
    return texts[:_MOST_LISTED] + ["..."] * (len(texts) > _MOST_LISTED)


def _listed(values: list[float], digits: int) -> str:
    texts = [f"{value:.{digits}g}" for value in values[:_MOST_LISTED]] + ["..."] * (len(values) > _MOST_LISTED)
    return texts[0] if len(texts) == 1 else f"[{', '.join(texts)}]"


def _evidence_rows(evidence: EvidenceSummary, confidence: float, time: str) -> list[tuple[str, str]]:
    needed = f"{percent(confidence)} confidence takes {evidence['required_margin']:.1f}"
    if evidence["margin"] is None:
        return [("evidence", "none: the data show no decay under this feedback")]
    margin = "over 1,000" if evidence["margin"] > 1000 else f"{evidence['margin']:.1f}"
    rows = [("evidence", f"a margin of {margin} standard errors; {needed}")]
    if evidence["decay_rate"] is not None:
        bound = evidence["decay_rate_bound"]
        least = "" if not bound else f", and at least {bound:.3g} at that confidence"
        rows.append(("decay rate", f"about {evidence['decay_rate']:.3g} {_per(time)}{least}"))
    return rows


def _per(time: str) -> str:
    return "per step" if time == "discrete" else "per unit of time"


def _benefit_rows(benefit: Benefit, decay: float | None, time: str) -> list[tuple[str, str]]:
    alone, rms, rms_alone = benefit["open_loop_decay_rate"], benefit["rms"], benefit["open_loop_rms"]
    text = f"a {'decay' if alone > 0 else 'growth'} rate of {abs(alone):.3g} {_per(time)}" if alone else "no decay"
    if decay and decay > 0:
        text += f", against a decay of {decay:.3g} with the feedback"
    rows = [("open loop", text)]
    if rms:
        without = f", against {_listed(rms_alone, 3)} in open loop" if rms_alone else ""
        rows.append(("rms of x", f"{_listed(rms, 3)} under the recorded noise{without}"))
    if benefit["input_rms"]:
        rows.append(("rms of u", _listed(benefit["input_rms"], 3)))
    if little := little_benefit(benefit, decay):
        rows.append(("benefit", little))
    return rows


def little_benefit(benefit: Benefit, decay: float | None) -> str | None:
    """Where the feedback buys little, whether it even does harm."""
    if not benefit["little"]:
        return None
    levels = zip(benefit["rms"] or [], benefit["open_loop_rms"] or [], strict=False)
    harms = ["slower"] * (_WORSE * (decay or 0.0) < (benefit["open_loop_decay_rate"] or 0.0))
    harms += ["noisier"] * any(rms > _WORSE * alone for rms, alone in levels)
    if harms:
        return f"none: the plant settles by itself, and this feedback makes it {' and '.join(harms)}"
    return "little: the plant settles by itself, and this feedback makes it neither much faster nor much quieter"

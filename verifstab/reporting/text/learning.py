"""The record of a learned gain, in words. The assumptions are left to the report."""

from verifstab.results.learning import ESTIMATOR_WORDS, EvidenceSummary, FittedModel, Learning, percent
from verifstab.text import counted

_SPLITS = {"paths": "other paths", "blocks": "other blocks of time", "experiments": "later experiments"}
_MOST_LISTED = 8


def leading_rows(learning: Learning) -> list[tuple[str, str]]:
    """What belongs right under the gain: where it acts, and the one thing to do next."""
    rows, point = [], learning.get("operating_point")
    if point and any(point["x"] + point["u"]):
        rows.append(
            ("about", f"x0 = {_listed(point['x'], 6)}, u0 = {_listed(point['u'], 6)}; feed back x - x0, add u0")
        )
    if step := learning.get("next_step"):
        rows.append(("next step", step))
    return rows


def summary_rows(learning: Learning) -> list[tuple[str, str]]:
    """A label and a line of text for each other thing that a reader needs to know."""
    data, more, rows = learning["data"], learning["more_data"], []
    if learning["evidence"] is not None and learning["confidence"] is not None:
        rows += _evidence_rows(learning["evidence"], learning["confidence"], data["time"])
    if more is not None:
        rows.append(("more data", f"roughly {more['factor']:,g} times as much, or {counted(more['steps'], 'step')}"))
    if model := learning.get("model"):
        delay = f"; a delay of {counted(model['delay'], 'sample')}" if model["delay"] else ""
        rows.append(("fitted plant", f"poles at {model['pole_plane']} = {', '.join(pole_texts(model))}{delay}"))
    if prediction := learning.get("prediction"):
        ahead = f"up to {counted(prediction['horizon'], 'sample')} ahead, on held-out data"
        rows.append(("prediction", f"off by {_listed(prediction['error'], 2)} (root mean square) {ahead}"))
    estimator = learning.get("estimator", "fitted")
    rows.append(("estimator", f"{estimator}: {ESTIMATOR_WORDS[estimator]}"))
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
        unit = "per step" if time == "discrete" else "per unit of time"
        bound = evidence["decay_rate_bound"]
        least = "" if not bound else f", and at least {bound:.3g} at that confidence"
        rows.append(("decay rate", f"about {evidence['decay_rate']:.3g} {unit}{least}"))
    return rows

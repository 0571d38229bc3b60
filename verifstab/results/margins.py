"""The margins and the requirements of a result, by name. This needs only the standard library."""

from typing import Any, Literal, NamedTuple, NotRequired, TypedDict

Certificate = dict[str, Any]

MarginName = Literal[
    "gain_margin_up",
    "gain_margin_down",
    "phase_margin",
    "disk_margin",
    "delay_margin",
    "highest_loss",
    "longest_period",
    "tolerance_scale",
    "noise_factor",
    "decay_rate",
]
Status = Literal["proved", "refuted", "open"]

LARGEST_GAIN = 60.0  # dB; a gain margin with no limit is proved this far
LARGEST_PHASE = 179.0  # degrees; and a phase margin this far


class Bracket(TypedDict):
    """A margin: proved from below, and estimated or refuted from above."""

    lower: float  # proved by `certificate`
    upper: float | None  # None where no limit was found
    upper_is_estimate: bool
    certificate: Certificate
    upper_certificate: NotRequired[Certificate]  # that the loop is unstable at `upper`, unless that is an estimate
    input: NotRequired[int]  # from 0: of several, the one that limits a gain or phase margin, and has `certificate`
    other_certificates: NotRequired[list[Certificate]]  # for the other inputs, or for each shorter delay in samples


class Requirement(TypedDict):
    """That a margin be at least `required`."""

    required: float
    status: Status
    certificates: list[Certificate]  # all that prove it, or the one that refutes it; none if the verdict refutes it
    advice: str | None  # a sentence on why it is open, or on what would most likely meet it


# A margin is None where nothing was proved, or there is no noise. Most are there only where they apply.
Margins = dict[MarginName, Bracket | None]
Requirements = dict[str, Requirement]  # by a margin's name, or "gain_margin" for both ways


class Wording(NamedTuple):
    label: str
    unit: str  # to follow a number directly; empty for a pure number, and for time, which is in the model's own unit


# In the order in which they are shown.
WORDING: dict[str, Wording] = {
    "gain_margin": Wording("gain margin", " dB"),
    "gain_margin_up": Wording("gain margin up", " dB"),
    "gain_margin_down": Wording("gain margin down", " dB"),
    "phase_margin": Wording("phase margin", " deg"),
    "disk_margin": Wording("disk margin", ""),
    "delay_margin": Wording("delay margin", ""),
    "highest_loss": Wording("highest loss", ""),
    "longest_period": Wording("longest period", ""),
    "tolerance_scale": Wording("tolerance scale", ""),
    "noise_factor": Wording("noise factor", ""),
    "decay_rate": Wording("decay rate", ""),
}


def with_unit(name: str, figure: str, is_discrete: bool) -> str:
    """A margin's figure as it is shown, for a plant that is in discrete time or not."""
    if name == "delay_margin":
        return f"{figure} {('sample' if figure == '1' else 'samples') if is_discrete else 'time units'}"
    return figure + WORDING[name].unit


def requirement_text(name: str, value: float, is_discrete: bool) -> str:
    """A required value in words, such as "gain margin of 6 dB"."""
    return f"{WORDING[name].label} of {with_unit(name, f'{value:.10g}', is_discrete)}"


def left_out_notes(reasons: dict[MarginName, str]) -> tuple[str, ...]:
    """A note for each reason, which names the margins that it kept out."""
    notes = []
    for reason in dict.fromkeys(reasons.values()):
        labels = ", ".join(WORDING[name].label for name in reasons if reasons[name] == reason)
        notes.append(f"Left out: {labels}, since {reason}.")
    return tuple(notes)

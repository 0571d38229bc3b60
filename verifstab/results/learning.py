"""What `Result.learning` holds. Every number is finite; one that is not known is None."""

from typing import Any, NotRequired, TypedDict


class DataSummary(TypedDict):
    time: str  # "continuous" or "discrete"
    states: int
    inputs: int
    paths: int
    steps: int  # intervals from one sample to the next, over all paths
    dt: float  # their median length
    input_kind: str  # "held" or "sampled", as the data were read
    experiments: int | None  # runs of a live plant; None for logs
    learned_from: int  # steps
    held_out: int  # steps; 0 except in results of earlier releases
    split: str | None  # what was held out: "paths", "blocks" (of time) or "experiments"


class Excitation(TypedDict):
    unknowns: int  # of (3.15); the regression has this rank, or there would be no result
    condition_number: float  # of the regression, in whitened coordinates
    exploration_share: float  # the least share of an input's size that the states and other inputs do not explain
    coarseness: float | None  # dt times the fastest rate in the data; None in discrete time


class EvidenceSummary(TypedDict):
    """The least favourable of the tests that the gain had to pass. It is no proof."""

    passed: bool
    margin: float | None  # standard errors between the fit and an unstable loop; None where the data show no decay
    required_margin: float
    decay_rate: float | None  # of E|x|^2, per unit of time or as the share lost in a step; negative where it grows
    decay_rate_bound: float | None  # its lower confidence bound, where the test passed
    groups: int  # uncorrelated parts of the tested data, whose spread gives the standard errors
    # The time in which an unseen mode must double to be ruled out. None with no assurance, or no offset to hide it.
    longest_doubling: NotRequired[float | None]


class Benefit(TypedDict):
    """What the feedback buys on the fitted plant. An rms is None with no additive noise, or in a loop that grows."""

    open_loop_decay_rate: float | None  # as `EvidenceSummary.decay_rate`
    rms: list[float] | None  # of each state, under the recorded noise and with no exploration
    input_rms: list[float] | None
    open_loop_rms: list[float] | None
    little: bool  # the plant decays by itself, and the feedback makes it neither much faster nor much quieter


class MoreData(TypedDict):
    factor: float  # times the present amount, recorded in the same way; a rough estimate
    steps: int  # in all


class Assumption(TypedDict):
    name: str  # "linear", "multiplicative", "measured", "sampling", "independent" or "exogenous"
    statement: str
    contradicted: bool  # by the data; `Result.notes` then says how


class Loop(TypedDict):
    """How the feedback may be run. The verdict is about these loops."""

    continuous: bool  # acting at once
    period: float | None  # applied this often, and held
    memory: int  # earlier samples that the controller keeps


class OperatingPoint(TypedDict):
    """An equilibrium of the fit. The feedback is u = u0 + K(x - x0)."""

    x: list[float]
    u: list[float]


class FittedModel(TypedDict):
    """The fit that the evidence rests on: s[+] = As + Bu (or ds/dt) and x = Cs, in deviations.

    Results of earlier releases lack `estimate`. Theirs is a reduction of the fit.
    """

    estimate: NotRequired[bool]
    period: NotRequired[float | None]  # of a step, in discrete time
    time: str
    A: list[list[float]]
    B: list[list[float]]  # for u of `delay` samples ago, with any slight effect before then moved to that sample
    B_with_delay: NotRequired[list[list[float]]]  # for the present u, exactly as fitted; it is B if there is no delay
    C: list[list[float]]
    noise_C: NotRequired[list[list[list[float]]]]  # the channels of multiplicative noise, as a system's C and D
    noise_D: NotRequired[list[list[list[float]]]]
    W: NotRequired[list[list[float]] | None]  # the covariance of the noise, where that is additive only
    steady_gain: NotRequired[list[list[float]] | None]  # from u to x, where the plant settles
    delay: int  # samples after which u acts
    lags: int  # earlier samples in the fit
    poles: list[list[float]]  # real and imaginary parts of those that carry u's effect, the slowest to decay first
    pole_plane: str  # "s", for rates per unit of time; "z" where the plant was said to be in discrete time


class NoiseLevels(TypedDict):
    """Rough root mean squares, one for each state and in its units."""

    process: list[float]  # added in one step, at the recorded size of the signals
    sensor: list[float]  # rounding included
    resolution: list[float]  # the step of the readings, or 0
    multiplicative: bool  # whether the noise was seen to grow with the state or the input


class Prediction(TypedDict):
    """The end of a path, and what a fit to the rest of the data predicts there from the inputs."""

    t: list[float]
    measured: list[list[float]]  # a row for each state
    predicted: list[list[float]]
    horizon: int  # samples after which the prediction starts again from the measurements
    error: list[float]  # the root mean square for each state


class Learning(TypedDict):
    """Results of earlier releases lack the keys that are not required."""

    data: DataSummary
    excitation: Excitation
    confidence: float | None  # None where a model certifies the gain
    evidence: EvidenceSummary | None  # None where a model certifies the gain, or no gain was put to the test
    more_data: MoreData | None  # None where no more are needed, or more of the same would not help
    assumptions: list[Assumption]
    estimator: NotRequired[str]  # "fitted" or "paper"; a result without it is "fitted"
    next_step: NotRequired[str | None]
    benefit: NotRequired[Benefit | None]
    loop: NotRequired[Loop]
    operating_point: NotRequired[OperatingPoint]
    model: NotRequired[FittedModel]
    noise: NotRequired[NoiseLevels]
    prediction: NotRequired[Prediction | None]


ASSUMPTIONS = {
    "linear": "The plant is linear and does not change, and x = 0, u = 0 is its equilibrium.",
    "multiplicative": "The noise is white and multiplies the state and the input; none is additive.",
    "measured": "The whole state is measured, without sensor noise or delay.",
    "sampling": "The samples are close enough to follow the plant and its input, with no aliasing.",
    "independent": "No signal was smoothed with later samples, and no path was repeated or chosen by its outcome.",
}
# These take the place of the above where the fit has a constant, and where it has earlier samples too.
AFFINE_ASSUMPTIONS = {
    "linear": "The plant is linear about the operating point and does not change. It stays within the recorded range.",
    "multiplicative": "The noise is additive, or multiplies the state and the input, and stays as it was recorded.",
}
LAGGED_ASSUMPTIONS = {
    "measured": "The controller gets the signals as they were logged, with the same sensors, filters and delay. "
    "Whatever else they depend on shows in the earlier samples of the fit.",
}
# By whether the injected signal was named.
EXOGENOUS = {
    False: "The input never answered a disturbance that is not logged, as feedforward or an operator does. If it did, "
    "name the injected signal with --column exploration=NAME.",
    True: "The signal that was named as exploration is independent of every disturbance, and acts only through u.",
}
ESTIMATE = "Estimated from logs, so nothing proved of it is a proof about the real plant"

ESTIMATOR_WORDS = {
    "fitted": "A and B by least squares, then the noise, then the discount method",
    "paper": "Algorithm 2's regression (3.15), with one equation for each start",
}


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def system_document(model: FittedModel) -> dict[str, Any]:
    """The model as a system file has it, where C and D are noise and the outputs are H."""
    is_state = len(model["C"]) == len(model["A"])
    parts = {
        "C": model.get("noise_C"),
        "D": model.get("noise_D"),
        "W": model.get("W"),
        "H": not is_state and model["C"],
        "period": model.get("period"),
    }
    plant = {"name": ESTIMATE, "time": model["time"], "A": model["A"], "B": model.get("B_with_delay", model["B"])}
    return plant | {key: value for key, value in parts.items() if value}

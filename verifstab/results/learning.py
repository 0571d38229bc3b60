"""What `Result.learning` holds. Every number is finite; one that is not known is None."""

from typing import NotRequired, TypedDict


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
    held_out: int  # steps; 0 where a model certifies the gain, or the test allows for running on the learner's data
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


class MoreData(TypedDict):
    factor: float  # times the present amount, recorded in the same way; a rough estimate
    steps: int  # in all


class Assumption(TypedDict):
    name: str  # "linear", "multiplicative", "measured", "sampling" or "independent"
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
    """s[+] = As + Bu (or ds/dt) and x = Cs, in deviations. C is I unless the logged states are not the whole state."""

    time: str
    A: list[list[float]]
    B: list[list[float]]
    C: list[list[float]]
    delay: int  # samples after which u acts
    lags: int  # earlier samples in the fit that this model sums up
    poles: list[list[float]]  # real and imaginary parts, the slowest to decay first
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
    "independent": "No input anticipates the noise, and no path was repeated or chosen by its outcome.",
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


ESTIMATOR_WORDS = {
    "fitted": "A and B by least squares, then the noise, then the discount method",
    "paper": "Algorithm 2's regression (3.15), with one equation for each start",
}


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"

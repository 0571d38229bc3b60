"""The question that `stabilize` or `certify` is asked, stated once. Every step of the pipeline reads it from here."""

from dataclasses import dataclass, field

from verifstab.model.deployment import Deployment
from verifstab.model.weights import Weights


@dataclass(frozen=True, eq=False)
class Problem:
    """A loop, and what is asked about it. One plant under a gain is the case in which nothing varies."""

    loop: Deployment  # the plants, the timing and, unless one is to be found, the feedback
    weights: Weights | None = None  # of the cost, where the answer has one
    decay: float = 0.0  # the rate to reach and to prove
    prover: str = "auto"
    order: int | str | None = None  # of a controller to find on y = Hx, or "auto"; None asks for state feedback
    margins: bool = False
    required: dict[str, float] = field(default_factory=dict)  # the least value of each margin that has one
    bounds: bool = False
    negative_feedback: bool = False  # the user's sign, for advice; `loop` has the feedback for u = +Kx

    @property
    def target(self) -> float:
        """The discount that stands for the decay rate."""
        return self.loop.system.domain.discount_of(-self.decay) + 0.0

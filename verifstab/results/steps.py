"""The record of one discount step."""

from dataclasses import dataclass
from typing import Any

from verifstab import sizes
from verifstab.arrays import Array


@dataclass(frozen=True, eq=False)
class Step:
    """At the discount `alpha`, policy iteration gave `gain` at `cost`, and the discount fell by `delta`."""

    alpha: float
    delta: float
    cost: float
    next_cost: float | None = None  # of the same gain at alpha - delta, where the loop evaluated it
    iterations: int = 0
    gain: Array | None = None

    def __getitem__(self, key: str) -> Any:
        """`step["alpha"]` reads like the stored form."""
        return self.to_dict()[key]

    def to_dict(self) -> dict[str, Any]:
        gain = self.gain.tolist() if self.gain is not None and self.gain.size <= sizes.STEP_GAINS_UP_TO else None
        return vars(self) | {"gain": gain}

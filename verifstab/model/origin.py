"""The transfer functions that a loop was given as. A result keeps them, since a certificate has only matrices."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from verifstab.model.ranges import Range, added, as_range
from verifstab.model.transfer import TransferFunction


@dataclass(frozen=True)
class Origin:
    """The text of the plant, of the controller, or of both, with what turns it into the loop's matrices."""

    plant: str | None = None
    controller: str | None = None  # before any change of sign or discretization
    negative_feedback: bool = False
    discretize: str | None = None
    period: float | None = None  # of a discrete plant, or the one that the controller was discretized for
    parameters: dict[str, Range] = field(default_factory=dict)  # those of the plant's delay, which no matrix has

    @classmethod
    def stated(cls, fields: Mapping[str, Any]) -> "Origin":
        ranges = {name: as_range(spec, name) for name, spec in fields["parameters"].items()}
        return replace(cls(**fields), parameters=ranges)

    def latency(self, parameters: Mapping[str, Range]) -> Range | None:
        """What their factors exp(-T*s) add up to, given the family's parameters."""
        ranges = self.parameters | dict(parameters)
        plant = TransferFunction.parsed(self.plant, ranges).latency(ranges) if self.plant else None
        return added(plant, TransferFunction.parsed(self.controller).latency({}) if self.controller else None)

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"parameters": {name: list(span) for name, span in self.parameters.items()}}

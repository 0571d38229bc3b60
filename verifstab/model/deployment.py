"""The loop as it is deployed: a family of plants, a feedback, and the timing between them."""

from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

import numpy as np

from verifstab.arrays import Array
from verifstab.model.controller import Controller
from verifstab.model.family import Family, Member
from verifstab.model.origin import Origin
from verifstab.model.stated import with_noise_times
from verifstab.model.system import System
from verifstab.model.timing import Timing


@dataclass(frozen=True, eq=False)
class Deployment:
    """What a certificate is about. With no `feedback`, its claim is about every feedback."""

    family: Family
    feedback: Array | Controller | None = None
    timing: Timing = field(default_factory=Timing)
    noise_factor: float = 1.0  # multiplies every C_i and D_i, exactly
    disk: float | None = None  # the size of the disk in which each input's dynamics may lie, for a disk margin
    origin: Origin | None = None  # the transfer functions that it came as, which no certificate states

    @classmethod
    def stated(cls, fields: dict[str, Any], **others: Any) -> "Deployment":
        """From the fields of a stored result, in which a parameter has its nominal value too. `others` go to System."""
        family = Family(
            **fields["system"], parameters=fields.get("parameters"), tolerances=fields.get("tolerances"), **others
        )
        system = family.nominal
        timing = Timing.stated(fields, system.discrete)
        origin = Origin.stated(fields["transfer_functions"]) if fields.get("transfer_functions") else None
        loop = cls(family.marked(G=origin and origin.plant), None, timing, origin=origin)
        if fields.get("controller") is not None:
            return loop.under(Controller.checked(fields["controller"], system.m, system.outputs))
        return loop.under(None if fields.get("gain") is None else system.checked_gain(fields["gain"]))

    def refuted(self, certificate: dict[str, Any] | None) -> Member | None:
        """The plant that a certificate about this deployment refutes, to the nearest doubles."""
        if self.is_plain or certificate is None or "plant" not in certificate:
            return None
        plant, rounded = certificate["plant"], np.vectorize(lambda x: float(Fraction(x)), otypes=[float])
        return Member(
            {name: float(rounded(value)) for name, value in plant["parameters"].items()},
            {role: rounded(np.array(rows, dtype=object)) for role, rows in plant.get("deviations", {}).items()},
            **{name: float(rounded(plant[name])) for name in self.timing.ranges if name in plant},
            cycle=tuple(float(rounded(period)) for period in plant.get("cycle", ())),
        )

    def counterexample(self, certificate: dict[str, Any] | None) -> dict[str, Any] | None:
        """That plant as a result states it."""
        if (member := self.refuted(certificate)) is None:
            return None
        system = self.family.plant(member)
        H = Family.of(system).measurement_dict()
        timing = {key: value for key, value in member.to_dict().items() if key in ("latency", "loss", "cycle")}
        return {"parameters": member.parameters, "period": member.period, "system": system.model_dict() | H} | timing

    @property
    def system(self) -> System:
        return self.family.nominal

    @property
    def is_plain(self) -> bool:
        """Whether this is one plant of doubles under a gain, so that a result need state no more than those."""
        is_measured = self.feedback is None and bool(self.family.measurement_dict())
        return self.family.is_plain and self.is_state_feedback and self.origin is None and not is_measured

    @property
    def is_state_feedback(self) -> bool:
        """Whether the whole state is fed back at once."""
        return not (self.timing or self.disk or isinstance(self.feedback, Controller))

    @property
    def is_time_invariant(self) -> bool:
        """Whether this is one loop with one Lyapunov equation: nothing varies, and any delay is a state."""
        return not (self.family.varies or self.timing.ranges or self.disk)

    @property
    def is_fixed(self) -> bool:
        """Whether nothing varies, so that there is just one loop."""
        return not (self.family.varies or self.timing.varies or self.disk)

    @property
    def memory(self) -> int:
        return self.feedback.order if isinstance(self.feedback, Controller) else 0

    @property
    def order(self) -> int:
        """The size of the loop's state: x, the controller's own, the delayed commands, and the input being held."""
        return self.system.n + self.memory + self.system.m * self.timing.buffered

    @property
    def nominal(self) -> Member:
        timing: dict[str, Any] = {name: span.nominal for name, span in self.timing.ranges.items()}
        return Member(self.family.nominal_values, {}, **timing)

    def under(self, feedback: Array | Controller | None) -> "Deployment":
        """Under another feedback. A controller learns the loop's kind of time, and its period where that is known."""
        if isinstance(feedback, Controller):
            period = self.timing.period
            step = (self.origin and self.origin.period) or (period.nominal if period else self.system.period)
            time = feedback.time or (("discrete" if period else self.system.time) if feedback.order else None)
            on_state = not (self.family.measurement_dict() or self.origin)
            feedback = replace(feedback, time=time, loop_period=step, measured_state=on_state)
        return replace(self, feedback=feedback)

    def negated(self) -> "Deployment":
        """With the other sign of feedback."""
        feedback: Any = self.feedback
        return self.under(feedback.negated() if isinstance(feedback, Controller) else 0.0 - feedback)

    def statement(self) -> dict[str, Any]:
        """The fields of a certificate that say what it is about."""
        fields: dict[str, Any] = {"system": self.family.model_dict()}
        if self.noise_factor != 1:
            fields["system"] = with_noise_times(fields["system"], self.noise_factor)
        if self.family.parameters:
            fields["parameters"] = {name: [span.low, span.high] for name, span in self.family.parameters.items()}
        if self.family.tolerances:
            fields["tolerances"] = dict(self.family.tolerances)
        if isinstance(self.feedback, Controller):
            fields["system"] |= self.family.measurement_dict()
            fields["controller"] = self.feedback.to_dict()
        elif self.feedback is not None:
            fields["gain"] = self.feedback.tolist()
        return fields | self.timing.to_dict() | ({"disk": self.disk} if self.disk else {})

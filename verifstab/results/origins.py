"""Hold the transfer functions that a stored result names to the loop that it states."""

from typing import Any

from verifstab.errors import InputError
from verifstab.model.closing import as_it_runs, is_within, signed
from verifstab.model.controller import Controller
from verifstab.model.deployment import Deployment
from verifstab.model.family import Family
from verifstab.model.measurement import with_derivative
from verifstab.model.origin import Origin
from verifstab.results.certificates import first_difference


def origin_fault(fields: dict[str, Any], loop: Deployment) -> str | None:
    """Where realizing the transfer functions again does not give this loop."""
    try:
        found = _difference(Origin.stated(fields), loop)
    except InputError as error:
        found = str(error)
    return found and f"the result's transfer functions are not those of its loop: {found}"


def _difference(origin: Origin, loop: Deployment) -> str | None:
    family, timing, controller = loop.family, loop.timing, None
    if origin.period and timing.period and not is_within(origin.period, timing.period):
        return "their period is another"
    if origin.controller is not None:
        controller = signed(Controller.checked(origin.controller, 1, 1), origin.negative_feedback)
        controller = as_it_runs(controller, loop.system.discrete, timing, origin.period, origin.discretize)
        if found := first_difference(loop.statement().get("controller"), controller.to_dict(), "controller"):
            return found
    has_derivative = controller is not None and controller.has_derivative
    if origin.plant is not None:
        family = Family(G=origin.plant, parameters=origin.parameters | family.parameters)
    elif has_derivative:
        H = family.measurement_dict().get("H", [[1.0, 0.0]])
        family = family.replace(H=H[:1], J=None)
    family = with_derivative(family) if has_derivative else family
    stated, own = (each.model_dict() | each.measurement_dict() for each in (loop.family, family))
    if found := first_difference(stated, own, ""):
        return found
    if (latency := origin.latency(loop.family.parameters)) is None:
        return None
    if loop.system.discrete:
        is_covered = origin.period and timing.delay >= round(latency.high / origin.period)
    else:
        is_covered = timing.latency and timing.latency.low >= latency.low and timing.latency.high >= latency.high
    return None if is_covered else "their delay is longer"

"""What `stabilize`, `certify` and `check` are told about the loop, checked against each other."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from verifstab.errors import InputError
from verifstab.model.deployment import Deployment, checked_controller
from verifstab.model.family import Family
from verifstab.model.system import System
from verifstab.model.timing import Timing

_H_UNUSED = "H is not used: this feedback needs the whole state. To certify feedback from y = Hx, give a controller."


def deployment_of(
    plant: System | Family, vary: Mapping[str, Any] | None, timing_options: Mapping[str, Any], **changes: Any
) -> Deployment:
    """The plants and the timing, with no feedback yet. `changes` that are not None replace the system's own."""
    family = Family.of(plant)
    if changes := {key: value for key, value in changes.items() if value is not None}:
        family = family.replace(**changes)
    family = family.varied(vary)
    timing = Timing.checked(family.nominal.discrete, **timing_options)
    if family.tolerances and timing.period:
        raise InputError(
            "entry-wise tolerances are for unsampled loops; with a period, write the uncertain entries as parameters "
            "and vary those"
        )
    if family.tolerances and timing.loss:
        raise InputError(
            "entry-wise tolerances do not combine with loss; write the uncertain entries as parameters and vary those"
        )
    return Deployment(family, None, timing)


def checked_bounds(bounds: Any, timing: Timing) -> bool:
    if bounds and (timing.has_modes or timing.latency):
        cause = "loss" if timing.loss else "latency" if timing.latency else "a period's range that starts at 0"
        raise InputError(f"bounds on the cost and the rms do not combine with {cause}; leave --bounds out")
    return bool(bounds)


def with_state_feedback(deployment: Deployment) -> Deployment:
    """The deployment without its H, which a feedback from the whole state has no use for, and with a note of that."""
    system = deployment.system
    if system.H is None:
        return deployment
    return replace(deployment, family=deployment.family.replace(H=None, notes=(*system.notes, _H_UNUSED)))


def with_feedback(deployment: Deployment, K: Any, controller: Any, negative: bool) -> Deployment:
    """Under the given controller or gain, or else the system's own gain."""
    system = deployment.system
    if controller is not None:
        if K is not None:
            raise InputError("give a gain or a controller, not both")
        deployment = deployment.under(checked_controller(controller, system, deployment.timing))
    elif K is None and system.K is None:
        raise InputError(
            "there is no gain to certify; give one with --gain FILE, as K in a JSON system file, "
            "or by naming a variable of the workspace (--matrix K=K)"
        )
    else:
        if system.H is not None and len(system.H) == system.n:
            raise InputError(
                "the system has a measurement y = Hx of the same size as x, so K could be for u = Kx or for u = Ky. "
                'For u = Ky give it as a controller, {"D": K}; for u = Kx leave H out'
            )
        try:
            gain = system.checked_gain(system.K if K is None else K)
        except InputError as error:
            hint = '. A gain on y = Hx is a controller, {"D": K}' if system.H is not None else ""
            raise InputError(f"{error}{hint}") from None
        deployment = with_state_feedback(deployment).under(gain)
    return deployment.negated() if negative else deployment

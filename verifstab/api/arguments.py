"""What `stabilize`, `certify` and `check` are told about the loop, checked against each other."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from verifstab.arrays import as_array
from verifstab.errors import InputError
from verifstab.model.closing import closed, fitted
from verifstab.model.controller import Controller, stated_parts
from verifstab.model.deployment import Deployment
from verifstab.model.family import Family
from verifstab.model.measurement import check_state_gain, on_whole_state
from verifstab.model.ranges import Range, as_range
from verifstab.model.timing import Timing
from verifstab.model.transfer import names_in

_H_UNUSED = (
    "H is not used: this feedback needs the whole state. To certify feedback from y = Hx, give a controller, and to "
    "design one, give --order auto."
)


def family_of(plant: Any, vary: Mapping[str, Any] | None, **changes: Any) -> Family:
    """The plants. `changes` that are not None replace the system's own."""
    changes = {key: value for key, value in changes.items() if value is not None}
    if isinstance(plant, str):
        family = Family(G=plant, parameters=vary)
        if unused := sorted(family.outside.keys() - names_in(plant)):
            raise InputError(f"cannot vary {unused[0]}: it is no parameter of the transfer function {plant:.60}")
        vary = None
    else:
        family = Family.of(plant)
    if family.nominal.G is not None and (roles := sorted(changes.keys() & set("EHNW"))):
        raise InputError(f"{roles[0]} is about states, and a transfer function has none that you chose; leave it out")
    if "H" in changes and family.nominal.offers_state:  # the model's own outputs give way, feedthrough and all
        family = family.replace(H=changes["H"], J=None, offers_state=False)
    return (family.replace(**changes) if changes else family).varied(vary)


def controller_constants(plant: Any, controller: Any, vary: Any) -> tuple[dict[str, Range], Any]:
    """The entries of `vary` that a controller's text names, and those that are for the plant."""
    text = stated_parts(controller).get("G") if isinstance(controller, str | Mapping) else None
    if not isinstance(text, str) or not isinstance(vary, Mapping):
        return {}, vary
    own = names_in(plant) if isinstance(plant, str) else {*(family := Family.of(plant)).parameters, *family.outside}
    constants = {name: as_range(spec, name) for name, spec in vary.items() if name in names_in(text) - own}
    return constants, {name: spec for name, spec in vary.items() if name not in constants}


def deployment_of(plant: Any, vary: Mapping[str, Any] | None, timing: Mapping[str, Any], **changes: Any) -> Deployment:
    """The plants and the timing, with no feedback yet."""
    return _provable(closed(family_of(plant, vary, **changes), timing))


def loop_of(
    plant: Any,
    vary: Mapping[str, Any] | None,
    timing: Mapping[str, Any],
    K: Any,
    controller: Any,
    negative: bool | None,
    discretize: str | None,
    **changes: Any,
) -> Deployment:
    """The plants and the timing under the given controller or gain, or else the system's own gain."""
    if controller is not None and K is not None:
        raise InputError("give a gain or a controller, not both")
    if is_controller(K):
        K, controller = None, K
    constants, vary = controller_constants(plant, controller, vary)
    family = family_of(plant, vary, **changes)
    system = family.nominal
    if not system.has_input:
        if K is not None or controller is not None or closed(family, timing, discretize=discretize).timing:
            raise InputError("the system has no B, so there is no input for a feedback or its timing; give B too")
        return Deployment(family.replace(H=None, J=None), np.zeros((1, system.n)))
    if system.G is not None and controller is None:
        controller = output_gain(K)
    if controller is not None:
        family, checked = fitted(family, controller, constants)
        return _provable(closed(family, timing, checked, negative, discretize))
    loop = _with_gain(_provable(closed(family, timing, discretize=discretize)), system.K if K is None else K)
    return loop.negated() if negative else loop


def is_controller(feedback: Any) -> bool:
    """Whether what came in a gain's place can only be a controller."""
    return isinstance(feedback, Mapping | Controller) or hasattr(feedback, "dt")


def output_gain(K: Any) -> float:
    """A gain for a transfer function, which has an output and no states that the user chose."""
    if K is None:
        raise InputError('there is no controller to certify; give one, as in --controller "2*(s+1)/(s+10)"')
    if isinstance(K, str) or (gain := as_array(K, "K")).size != 1:
        raise InputError(
            "a transfer function has no states that you chose, so a gain for it is one number, on its output; give "
            "a controller with --controller, or a state-space model for a gain on the state"
        )
    return float(gain.item())


def other_reading(plant: Any, loop: Deployment, H: Any) -> Deployment | None:
    """The loop under u = Ky, where a gain on a model's one state could as well have been meant for its one output."""
    if isinstance(plant, str) or H is not None or not isinstance(loop.feedback, np.ndarray):
        return None
    family = Family.of(plant)
    if not (family.n == family.nominal.outputs == 1 and (measurement := family.measurement_dict())):
        return None
    return replace(
        loop, family=loop.family.replace(**measurement), feedback=Controller.checked({"D": loop.feedback}, family.m, 1)
    )


def _provable(loop: Deployment) -> Deployment:
    if loop.family.tolerances and loop.timing.period:
        raise InputError(
            "entry-wise tolerances are for unsampled loops; with a period, write the uncertain entries as parameters "
            "and vary those"
        )
    if loop.family.tolerances and loop.timing.loss:
        raise InputError(
            "entry-wise tolerances do not combine with loss; write the uncertain entries as parameters and vary those"
        )
    return loop


def checked_bounds(bounds: Any, timing: Timing) -> bool:
    if bounds and (timing.has_modes or timing.latency):
        cause = "loss" if timing.loss else "latency" if timing.latency else "a period's range that starts at 0"
        raise InputError(f"bounds on the cost and the rms do not combine with {cause}; leave --bounds out")
    return bool(bounds)


def with_state_feedback(deployment: Deployment) -> Deployment:
    """The deployment without its H, which a feedback from the whole state has no use for, and with a note of that."""
    return replace(deployment, family=on_whole_state(deployment.family, _H_UNUSED))


def _with_gain(deployment: Deployment, K: Any) -> Deployment:
    system, has_outputs = deployment.system, bool(deployment.family.measurement_dict())
    if K is None:
        raise InputError(
            "there is no gain to certify; give one with --gain FILE, as K in a JSON system file, "
            "or by naming a variable of the workspace (--matrix K=K)"
        )
    check_state_gain(deployment.family)
    try:
        gain = system.checked_gain(K)
    except InputError as error:
        raise InputError(str(error) + '. A gain on y = Hx is a controller, {"D": K}' * has_outputs) from None
    return with_state_feedback(deployment).under(gain)

"""An auditor's own plant, feedback and timing, formed as `certify` forms them and stated as a certificate would."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from verifstab.api.arguments import controller_constants, family_of, output_gain
from verifstab.arrays import as_array
from verifstab.errors import InputError
from verifstab.model.closing import as_it_runs, fitted, is_within, loop_timing, signed
from verifstab.model.controller import Controller
from verifstab.model.deployment import Deployment
from verifstab.model.family import Family
from verifstab.model.interop import is_model_object
from verifstab.model.measurement import check_state_gain, with_derivative
from verifstab.model.ranges import Range, as_range
from verifstab.model.system import System
from verifstab.results.certificates import rational
from verifstab.results.consistency import Statement


def statement(
    document: Statement,
    system: Any,
    gain: Any,
    vary: Any,
    timing: Mapping[str, Any],
    controller: Any,
    negative: bool | None,
    discretize: str | None,
) -> Statement:
    """Only what the auditor gave. `document` is a valid certificate, or a result with one."""
    certificate = document.get("certificate", document)
    model = certificate["system"]
    n, m = len(model["B"]), len(model["B"][0])
    if vary and system is None:
        raise InputError("vary gives ranges to a system, so give that system too (--system FILE)")
    if gain is not None and controller is not None:
        raise InputError("give a gain or a controller, not both")
    if negative and gain is None and controller is None:
        raise InputError("--negative-feedback describes a gain; give it with --gain FILE or --matrix K=NAME")
    if discretize is not None and controller is None:
        raise InputError("--discretize describes a controller; give it with --controller")
    family = None
    constants: dict[str, Range] = {}
    if system is not None:
        constants, vary = controller_constants(system, controller, vary)
        family = family_of(system, vary)
        if family.nominal.G is not None and gain is not None:
            gain, controller = None, output_gain(gain)
        elif gain is not None and is_model_object(system):
            check_state_gain(family)
    if controller is not None:
        parameters = constants | (family.parameters | family.outside if family else {})
        controller = signed(_sized(controller, m, len(model.get("H", range(n))), parameters), negative)

    own = {} if family is None else _plant(family, certificate, controller)
    plant = family.nominal if family else System(0, 0, time=model["time"])
    own |= _timing_and_controller(certificate, plant, timing, controller, discretize)
    if gain is not None:
        given = 0.0 - as_array(gain, "the gain") if negative else as_array(gain, "the gain")
        is_flat = given.ndim < 2 and 1 in (m, n) and given.size == m * n
        own["gain"] = (given.reshape(m, n) if is_flat else given).tolist()
    elif not plant.has_input and controller is None:
        own["gain"] = np.zeros((1, plant.n)).tolist()
    return own


def _sized(given: Any, m: int, p: int, parameters: Any) -> Controller:
    """For the certificate's p measurements, of which the second may be the dy/dt of an ideal PID."""
    with suppress(InputError):
        if p == 2 and (controller := Controller.checked(given, m, 1, parameters)).has_derivative:
            return controller
    with suppress(InputError):
        return Controller.checked(given, m, p, parameters)
    with suppress(InputError):  # a transfer function that does not fit is another controller, and no bad input
        if (controller := Controller.checked(given, 1, 1, parameters)).G is not None:
            return controller
    return Controller.checked(given, m, p, parameters)


def _plant(family: Family, certificate: Statement, controller: Controller | None) -> Statement:
    """The plants, with the outputs that the certificate's controller would measure on them."""
    width = len(certificate["controller"]["D"][0]) if "controller" in certificate else None
    if width == family.n and family.nominal.offers_state:
        # Unless the auditor's own controller says otherwise, such a plant has both x and y to offer.
        on_state = controller.measured_state if controller else not certificate["system"].keys() & {"H", "J"}
        static = Controller.checked({"D": np.zeros((family.m, width))}, family.m, width)
        family = fitted(family, replace(static, measured_state=on_state))[0]
    if width == 2 and family.nominal.outputs == family.m == 1 and (controller is None or controller.has_derivative):
        with suppress(InputError):
            family = with_derivative(family)
    own, plant = Deployment(family).statement(), family.nominal
    own["system"] |= family.measurement_dict()
    own["carried"] = {"weights": plant.weights().to_dict()} | ({} if plant.W is None else {"W": plant.W.tolist()})
    own["carried"]["name"] = plant.name
    return own


def _timing_and_controller(
    certificate: Statement, plant: System, options: Mapping[str, Any], controller: Any, discretize: str | None
) -> Statement:
    """The timing is compared where the options name it, or the models say something that the certificate does not."""
    is_named = any(value is not None for value in options.values())
    if not is_named and "period" in certificate and not plant.discrete:
        period = as_range([float(rational(end)) for end in certificate["period"]], "period")
        if not (plant.latency or (controller and _rules_out(controller, period, discretize))):
            options = {"period": period}
        else:
            is_named = True
    timing, step, _ = loop_timing(plant, controller, options, discretize)
    is_named |= bool(timing) and "period" not in certificate
    own: Statement = {"delay": 0} | timing.to_dict() if is_named else {}
    if controller is not None:
        own["controller"] = as_it_runs(controller, plant.discrete, timing, step, discretize).to_dict()
    return own | ({"step": step} if plant.discrete and step else {})


def _rules_out(controller: Controller, period: Any, discretize: str | None) -> bool:
    is_unsampled = controller.time == "continuous" and discretize is None
    return bool(controller.latency or is_unsampled or (controller.period and not is_within(controller.period, period)))

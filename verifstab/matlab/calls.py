"""The toolbox's calls, in MATLAB's conventions: feedback is negative, and C and D are outputs."""

import json
from pathlib import Path
from typing import Any, cast

import verifstab
from verifstab.api.results import Result
from verifstab.api.saving import completed
from verifstab.errors import InputError
from verifstab.matlab.models import controller_of, is_on_state, plant_of, under_gain
from verifstab.matlab.options import FEEDBACK, PLANT, is_numeric, names_of, split
from verifstab.model.controller import Controller
from verifstab.text import printable

# These fields of a result mean the same under either sign. Its whole is in the reply's `json`.
_FIELDS = ("verdict", "reason", "notes", "cost", "optimal", "margins", "requirements", "bounds", "counterexample")
_LOOP = ("parameters", "tolerances", "period", "delay", "latency", "loss")
_RENAMED = {"C": "state_noise", "D": "input_noise", "H": "C", "J": "D"}


def certify(given: list[Any]) -> dict[str, Any]:
    positional, options = split(given, names_of(verifstab.certify, *PLANT, *FEEDBACK, "out"))
    out, loop = options.pop("out", None), loop_arguments(positional, options)
    if "system" not in loop:
        raise InputError("give the plant first, as in verifstab.certify(G, C)")
    has_input = isinstance(loop["system"], str) or loop["system"].nominal.has_input
    if has_input and not loop.keys() & {"gain", "controller"}:
        raise InputError("give the feedback after the plant, as in verifstab.certify(G, C) or (A, B, K)")
    return _reply(verifstab.certify(K=loop.pop("gain", None), **loop), loop["system"], out)


def stabilize(given: list[Any]) -> dict[str, Any]:
    positional, options = split(given, names_of(verifstab.stabilize, *PLANT, "out"))
    model, rest = _leading_plant(positional)
    if model is None or rest:
        raise InputError("give the plant and then options by name, as in verifstab.stabilize(sys, 'Q', Q, 'R', R)")
    out, plant = options.pop("out", None), plant_of(model, options)
    plant.check_measured(on_state=not plant.is_transfer and "order" not in options)
    _add_delay(options, plant.samples)
    return _reply(verifstab.stabilize(plant.system, **options), plant.system, out)


def loop_arguments(positional: list[Any], options: dict[str, Any]) -> dict[str, Any]:
    """Those of `verifstab.check`, for a plant and a feedback that may each be left out."""
    model, feedback = _leading_plant(positional)
    if model is not None and "system" in options:
        raise InputError("the plant is given twice; give it once")
    model = options.pop("system", model)
    if len(feedback) + len(options.keys() & {"gain", "controller"}) > 1:
        raise InputError("give the plant, one gain or controller, and then options by name, as in 'period', 0.01")
    plant = None if model is None else plant_of(model, options)
    if unused := options.keys() & set(PLANT):
        raise InputError(f"{min(unused)!r} describes the plant, so give that too")
    for given in feedback:
        options["gain" if is_numeric(given) and is_on_state(given, plant) else "controller"] = given
    samples = plant.samples if plant else 0
    if "controller" in options:
        options["controller"], own = controller_of(options["controller"])
        samples += own
    elif "gain" in options and not is_numeric(options["gain"]):
        raise InputError("'gain' is a matrix, for u = -Kx; give a model as 'controller'")
    if plant:
        options["system"] = under_gain(plant) if "gain" in options else plant.system
    _add_delay(options, samples)
    negative = _is_negative(options)
    if options.keys() & {"gain", "controller"}:
        options["negative_feedback"] = negative
        if plant:
            plant.check_measured(on_state="gain" in options)
    return options


def _leading_plant(positional: list[Any]) -> tuple[Any, list[Any]]:
    """The plant, which may be the matrices A and B, and what follows it."""
    if not positional or not is_numeric(positional[0]):
        return next(iter(positional), None), positional[1:]
    matrices = dict(zip("AB", positional, strict=False))
    if not is_numeric(matrices.get("B", matrices["A"])):
        raise InputError("a matrix in the plant's place is its A, and B comes next, as in verifstab.certify(A, B, K)")
    return matrices, positional[2:]


def _is_negative(options: dict[str, Any]) -> bool:
    negative, positive = options.pop("negative_feedback", None), options.pop("positive_feedback", None)
    if negative is not None and negative == positive:
        raise InputError("'negative_feedback' and 'positive_feedback' contradict each other; give one")
    return not positive if negative is None else negative


def _add_delay(options: dict[str, Any], samples: int) -> None:
    if samples and options.keys() & {"delay", "latency"}:
        raise InputError(
            "a model states a delay of its own, so 'delay' or 'latency' could be the whole of it, or come on top; "
            "state the whole delay in one place"
        )
    if samples:
        options["delay"] = samples


def _reply(result: Result, system: Any, out: str | None) -> dict[str, Any]:
    files = []
    if out is not None:
        result = cast(Result, completed(result))
        try:
            files = [str(path) for path in result.save(user_path(out))]
        except InputError as error:
            raise InputError(f"{error}\nThe result that could not be saved:\n{result}") from None
    document, feedback = result.to_dict(), _feedback(result, system)
    lines = [str(result)]
    if feedback:
        field = "controller" if result.controller else "K"
        lines.append(f"Any matrices above are for positive feedback. The toolbox's r.{field} is for {feedback}.")
    lines += ["wrote " + ", ".join(map(printable, files))] * bool(files)
    return {name: _in_matlab_terms(document.get(name)) for name in (*_FIELDS, *_LOOP)} | {
        "K": result.control_gain if feedback else None,
        "controller": result.controller and _controller(result.controller.negated()),
        "feedback": feedback,
        "exit_code": result.exit_code,
        "files": files,
        "summary": "\n".join(lines),
        "json": json.dumps(document, allow_nan=False),
    }


def user_path(text: str) -> Path:
    return Path.home() / text[2:] if text.startswith("~/") else Path(text)


def _feedback(result: Result, system: Any) -> str | None:
    """How the loop is closed. A controller that predicts across a delay is on x, whatever outputs the model has."""
    if result.controller is None:
        return "u = -Kx" if result.gain is not None and system.nominal.has_input else None
    has_outputs = isinstance(system, str) or system.measurement_dict()
    is_on_outputs = result.deployment and result.deployment.family.measurement_dict()
    return "u = -Cx" if has_outputs and not is_on_outputs and result.command == "stabilize" else "u = -Cy"


def _controller(controller: Controller) -> dict[str, Any]:
    A, B, C, D = controller.matrices(exactly=False)
    Ts = controller.period or controller.loop_period or (-1 if controller.time == "discrete" else 0)
    if controller.has_derivative:
        return {"A": A, "B": B[:, :1], "C": C, "D": D[:, :1], "Kd": D[0, 1], "Ts": Ts}
    return {"A": A, "B": B, "C": C, "D": D, "Ts": Ts}


def _in_matlab_terms(value: Any) -> Any:
    """Without certificates, whose integers no double holds, and with a plant's C and D as its outputs."""
    if isinstance(value, list):
        return list(map(_in_matlab_terms, value))
    if not isinstance(value, dict):
        return value
    names = _RENAMED if value.keys() >= {"time", *"ABCD"} else {}
    return {names.get(key, key): _in_matlab_terms(x) for key, x in value.items() if "certificate" not in key}

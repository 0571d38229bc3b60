"""The call of the MATLAB toolbox that does for a script what reading it could not.

That call sees the variables as the script leaves them. Where one may stand for something else than the script's loop
had, the line has a name such as your_plant, so that it cannot run until the user has filled that in.
"""

from collections.abc import Iterator
from typing import Any

from verifstab.formats.io.refusals import shown
from verifstab.formats.matlab.scripts import control, loops
from verifstab.formats.matlab.scripts.control import Call, Purpose
from verifstab.formats.matlab.scripts.script import DELAY_CODE, DESCRIPTOR_CALL, DISCRETE_CODE, SAMPLED_NAME, Script
from verifstab.formats.matlab.scripts.values import DELAYS, EIGENVALUES, Model, Part, Transfer

ADVICE = (
    "Or, in MATLAB or Octave, addpath the folder that `verifstab matlab-path` prints, and end the script with this "
    "call, on your whole plant and with negative feedback:"
)
_PLANT, _GAIN, _CONTROLLER, _PERIOD = "your_plant", "your_gain", "your_controller", "your_Ts"


def toolbox_advice(script: Script | None) -> str:
    line = _call(script) if script else f"stabilize({_PLANT})"
    return f"{ADVICE}\n  r = verifstab.{shown(line, 200)}" + f"    % {_PERIOD} is 0 in continuous time" * (
        _PERIOD in line
    )


def _call(script: Script) -> str:
    calls = [call for call in script.calls if call.purpose is not Purpose.OTHER]
    meant = [call for call in calls if call.purpose is not Purpose.MODEL]
    calls = [call for call in calls if call in meant or not loops.named_as_no_plant(call.model_name)] or calls
    if not calls:
        return _call_by_names(script)
    if not meant:
        call = next((call for call in calls if call.model_name), calls[0])
        return f"stabilize({_plant(script, call, calls) or _PLANT})"
    # The last loop around a model says most, and then the last design or loop.
    call = ([call for call in meant if call.purpose is Purpose.LOOP and call.model] or meant)[-1]
    is_on_state = call.purpose is Purpose.DESIGN or call.model is None
    if call.doubt or (is_on_state and script.wider_loop):
        return f"certify({_PLANT}, {_CONTROLLER})"
    plant, sign = _plant(script, call, calls), "-" * (not call.negative)
    if call.function == "lqi":
        plant = (plant and _with_integrators(plant, call.given)) or f"{_PLANT}_with_integrators"
    if call.feedback is None and call.purpose is Purpose.LOOP:  # its factors cannot be told apart, so all are the plant
        return f"certify({plant}, {sign}1)" if plant else f"certify({_PLANT}, {_CONTROLLER})"
    feedback = _written(script, call.feedback or call.result, in_order=_is_scalar(call.model))
    return f"certify({plant or _PLANT}, {sign}{feedback or (_GAIN if is_on_state else _CONTROLLER)})"


def _call_by_names(script: Script) -> str:
    """Nothing then says whether a C or a D is noise, or which sign a K has."""
    variables = script.root.read()
    is_plain = variables.keys() & {*"ABCD"} == {*"AB"} and not script.is_from_gain("A")
    plant = (is_plain and _state_space(script, "A", "B", None)) or _PLANT
    return f"certify({plant}, {_GAIN})" if "K" in variables else f"stabilize({plant})"


def _plant(script: Script, call: Call, calls: list[Call]) -> str | None:
    """That of this call, where none of `calls` is about another."""
    owner = _owner(script, call)
    model = script.final(owner) if owner else call.given.value if call.given else call.model
    if call.doubt or not all(_is_part_of(script, other, call, model) for other in calls):
        return None
    if call.purpose is Purpose.DESIGN and call.given and isinstance(call.given.value, Transfer):
        return None  # the gain is on states that the toolbox does not know
    if call.function == "lqrd" or (call.model is None and any("E" in other.fields for other in calls)):
        return None  # the period or the mass matrix is an argument of the call
    if call.model_name or owner:
        return call.model_name or owner
    if call.given:
        return _written(script, call.given, in_order=call.feedback is None)
    if call.model is None and all(_keeps(script, Part(call.names.get(role), call.fields.get(role))) for role in "AB"):
        times = {other.time for other in calls if _has_matrices(other.fields, call.fields)} - {None}
        return _state_space(script, call.names["A"], call.names["B"], times.pop() if len(times) == 1 else None)
    return _written(script, call.result) if call.purpose is Purpose.MODEL and call.function != "c2d" else None


def _owner(script: Script, call: Call) -> str | None:
    """The sys of a call that is given sys.a and sys.b."""
    owner = call.names.get("A", "").rpartition(".")[0]
    model = script.final(owner)
    return owner if not call.model and isinstance(model, Model) and _has_matrices(model.fields, call.fields) else None


def _is_part_of(script: Script, other: Call, call: Call, model: Any) -> bool:
    """Whether the other call is about the same plant, a factor of it, or what it was sampled from."""
    written = [x.given and loops.written(x.given) for x in (other, call)]
    if other is call or (written[0] and written[0] == written[1]):
        return True
    if any(other.fields is x.sampled_from and _has_matrices(x.fields, call.fields) for x in script.calls):
        return True
    if other.model is None:
        return _has_matrices(other.fields, call.fields)
    return any(other.model is x for x in (model, call.model, *(part.value for part in loops.within(model))))


def _has_matrices(fields: dict[str, Any], others: dict[str, Any]) -> bool:
    return all(role in fields and fields[role] is others.get(role) for role in "AB")


def _keeps(script: Script, part: Part) -> bool:
    return part.name is not None and script.final(part.name) is part.value


def _written(script: Script, part: Part | None, in_order: bool = False) -> str | None:
    """A product that was gathered from round the loop may be out of order, so its factors must commute."""
    if part is None or (text := loops.written(part)) is None:
        return None
    factors = list(_factors(part))
    commute = in_order or sum(not _is_scalar(factor.value) for factor in factors) <= 1
    return text if commute and all(_keeps(script, factor) for factor in factors if factor.name) else None


def _factors(part: Part) -> Iterator[Part]:
    if part.name or not isinstance(part.value, Transfer):
        yield part
    else:
        for factor in part.value.parts:
            yield from _factors(factor)


def _is_scalar(value: Any) -> bool:
    if isinstance(value, Model):
        return _is_scalar(value.fields["D"])
    return not value.why if isinstance(value, Transfer) else getattr(value, "shape", None) == (1, 1)


def _state_space(script: Script, A: str, B: str, time: str | None) -> str | None:
    """Two matrices as a model, where nothing in the script says that there is more to the plant than those."""
    E = script.root.read().get("E")
    if E and E.matlab_class != EIGENVALUES:
        return None
    if any(call.model is not None or "E" in call.fields for call in script.calls):
        return None
    if any(map(script.mention, (DELAY_CODE, DESCRIPTOR_CALL))):
        return None
    period = ", -1" if time == "discrete" else "" if time and not _may_be_sampled(script, A) else f", {_PERIOD}"
    return f"ss({A}, {B}, eye(size({A})), 0{period})"


def _may_be_sampled(script: Script, A: str) -> bool:
    """In spite of a continuous design."""
    is_named_so = any(map(SAMPLED_NAME.fullmatch, A.split(".")))
    return is_named_so or script.is_from_period(A) or bool(script.mention(DISCRETE_CODE) or any(script.recurrences()))


def _with_integrators(name: str, given: Part | None) -> str | None:
    """As lqi forms it, for a continuous model of four matrices alone: the integrals of -y follow the states."""
    model = given and given.value
    if not isinstance(model, Model) or control.time_of(model) != "continuous":
        return None
    if model.extra or model.fields.keys() & {"E", *DELAYS}:
        return None
    A, B, C, D = (f"{name}.{role}" for role in "abcd")
    return f"ss([{A}, 0*{C}'; -{C}, 0*{C}*{C}'], [{B}; -{D}], eye(sum(size({C}))), 0)"

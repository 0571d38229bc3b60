"""The call of the MATLAB toolbox that does for a script what reading it could not."""

from verifstab.formats.io.refusals import shown
from verifstab.formats.matlab.scripts import loops
from verifstab.formats.matlab.scripts.control import Call, Purpose
from verifstab.formats.matlab.scripts.script import DELAY_CODE, DESCRIPTOR_CALL, DISCRETE_CODE, Script

ADVICE = (
    "Or run the script in MATLAB or Octave, addpath the folder that `verifstab matlab-path` prints, and make this "
    "call, on your whole plant and with negative feedback:"
)
_OPEN = "your_plant"  # where the script's names could stand for another plant, the line must not run as it is


def toolbox_advice(script: Script | None) -> str:
    """In the script's own names, as far as they are known."""
    return f"{ADVICE}\n  r = verifstab.{shown(_call(script) if script else 'stabilize(sys)', 200)}"


def _call(script: Script) -> str:
    calls = [call for call in script.calls if call.purpose is not Purpose.OTHER]
    # The last loop around a model says most, and then the last design or loop.
    if meant := [call for call in calls if call.purpose is not Purpose.MODEL]:
        call = ([call for call in meant if call.purpose is Purpose.LOOP and call.model] or meant)[-1]
        if call.function == "lqi":
            return f"certify({_with_integrators(call.written or 'sys')}, {call.target or 'K'})"
        if call.feedback:
            return f"certify({_plant(script, call)}, {'-' * (not call.negative)}{loops.written(call.feedback) or 'C'})"
        if call.purpose is Purpose.DESIGN:
            return f"certify({_plant(script, call)}, {call.target or 'K'})"
        return f"certify({call.written}, {1 if call.negative else -1})" if call.written else "certify(G, C)"
    models = [call for call in calls if not loops.named_as_controller(call.model_name)] or calls
    if models:
        return f"stabilize({_plant(script, next((call for call in models if call.model_name), models[0]))})"
    variables = script.root.read()
    plant = _state_space(script, "A", "B", None) if {"A", "B"} <= variables.keys() else "sys"
    return f"certify({plant}, K)" if "K" in variables else f"stabilize({plant})"


def _plant(script: Script, call: Call) -> str:
    if call.model_name or call.written:
        return call.model_name or call.written or ""
    if {"A", "B"} <= call.names.keys():
        (owner, _, first), (other, _, second) = (call.names[role].rpartition(".") for role in "AB")
        if owner == other and (first + second).lower() == "ab" and any(c.model_name == owner for c in script.calls):
            return owner
        return _OPEN if "E" in call.fields else _state_space(script, call.names["A"], call.names["B"], call.time)
    return call.target if call.purpose is Purpose.MODEL and call.target else "sys"


def _state_space(script: Script, A: str, B: str, time: str | None) -> str:
    """Two matrices as a model, where nothing in the script says that there is more to the plant than those."""
    signs = [DELAY_CODE, DESCRIPTOR_CALL, *[DISCRETE_CODE] * (time != "discrete")]
    has_models = any(call.model is not None for call in script.calls)
    if has_models or any(map(script.mention, signs)) or script.is_reassigned(A) or script.is_reassigned(B):
        return _OPEN
    return f"ss({A}, {B}, eye(size({A})), 0{', -1' * (time == 'discrete')})"


def _with_integrators(model: str) -> str:
    """As lqi forms it in continuous time: the integrals of -y follow the states."""
    A, B, C, D = (f"{model}.{role}" for role in "abcd")
    return f"ss([{A}, 0*{C}'; -{C}, 0*{C}*{C}'], [{B}; -{D}], eye(sum(size({C}))), 0)"

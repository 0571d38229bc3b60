"""The call of the MATLAB toolbox that does for a script what reading it could not."""

from verifstab.formats.io.refusals import shown
from verifstab.formats.matlab.scripts import loops
from verifstab.formats.matlab.scripts.control import Call, Purpose
from verifstab.formats.matlab.scripts.script import Script

ADVICE = "Or run the script in MATLAB or Octave, addpath the folder that `verifstab matlab-path` prints, and call:"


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
            return f"certify({_plant(call)}, {'-' * (not call.negative)}{loops.written(call.feedback) or 'C'})"
        if call.purpose is Purpose.DESIGN:
            return f"certify({_plant(call)}, {call.target or 'K'})"
        return f"certify({call.written}, {1 if call.negative else -1})" if call.written else "certify(G, C)"
    models = [call for call in calls if not loops.named_as_controller(call.model_name)] or calls
    if models:
        return f"stabilize({_plant(next((call for call in models if call.model_name), models[0]))})"
    variables = script.root.read()
    plant = _state_space("A", "B", "") if {"A", "B"} <= variables.keys() else "sys"
    return f"certify({plant}, K)" if "K" in variables else f"stabilize({plant})"


def _plant(call: Call) -> str:
    if call.model_name or call.written:
        return call.model_name or call.written or ""
    if {"A", "B"} <= call.names.keys():
        return _state_space(call.names["A"], call.names["B"], ", -1" * (call.time == "discrete"))
    return call.target if call.purpose is Purpose.MODEL and call.target else "sys"


def _state_space(A: str, B: str, period: str) -> str:
    return f"ss({A}, {B}, eye(size({A})), 0{period})"


def _with_integrators(model: str) -> str:
    """As lqi forms it in continuous time: the integrals of -y follow the states."""
    A, B, C, D = (f"{model}.{role}" for role in "abcd")
    return f"ss([{A}, 0*{C}'; -{C}, 0*{C}*{C}'], [{B}; -{D}], eye(sum(size({C}))), 0)"

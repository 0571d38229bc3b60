"""`verifstab matlab-call`, which the toolbox runs."""

import os
import re
from pathlib import Path
from typing import Any

import verifstab
from verifstab.api.check import auditors_statement
from verifstab.cli.checking import checked_file, exit_code
from verifstab.errors import InputError
from verifstab.matlab import calls
from verifstab.matlab.exchange import read_request, write_reply
from verifstab.matlab.options import FEEDBACK, PLANT, names_of, split
from verifstab.text import printable

_FOLDER = "VERIFSTAB_MATLAB_FOLDER"
_FLAGS = "\nIn the toolbox, an option such as --period 0.01 is written 'period', 0.01."


def command() -> None:
    """Answer one call of the toolbox for MATLAB and Octave."""
    if not os.environ.get(_FOLDER):
        raise InputError("this command is for the toolbox to run; see `verifstab matlab-path --help`")
    folder = Path(os.environ[_FOLDER])
    try:
        name, given = read_request(folder / "request.json")
        if name == "check":
            reply = _check(given, folder)
        else:
            reply = {"certify": calls.certify, "stabilize": calls.stabilize}[name](given)
    except InputError as error:
        message = "\n".join(map(printable, str(error).split("\n")))
        reply = {"error": message + _FLAGS * bool(re.search(r"[ (]--[a-z]", message))}
    write_reply(folder / "reply.mat", reply)


def _check(given: list[Any], folder: Path) -> dict[str, Any]:
    proof = next(iter(given), None)
    if isinstance(proof, dict) and isinstance(proof.get("json"), str):
        (file := folder / "result.json").write_text(proof["json"], "utf-8", "surrogateescape")
    elif isinstance(proof, str):
        file = calls.user_path(proof)
    else:
        raise InputError("give what certify or stabilize returned, or the file of a certificate, result or report")
    loop = calls.loop_arguments(*split(given[1:], names_of(verifstab.check, *PLANT, *FEEDBACK, "system")))
    expect, require = loop.pop("expect", None), loop.pop("require", None)
    system, gain, vary, controller, negative, discretize = (
        loop.pop(name, None) for name in ("system", "gain", "vary", "controller", "negative_feedback", "discretize")
    )
    fields, text = checked_file(
        file,
        expect,
        lambda document: auditors_statement(document, system, gain, vary, loop, controller, negative, discretize),
        require,
    )
    return fields | {"valid": exit_code(fields) == 0, "summary": text}

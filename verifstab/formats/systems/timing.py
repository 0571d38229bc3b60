"""Whether a file's time is continuous or discrete."""

import re
from collections.abc import Iterator

import numpy as np

from verifstab import sizes
from verifstab.arrays import as_choice
from verifstab.errors import InputError
from verifstab.formats.io.workspace import Node
from verifstab.formats.matlab.scripts.control import Purpose
from verifstab.formats.matlab.scripts.evaluator import PERIODS, STEPS
from verifstab.formats.matlab.scripts.script import CONTINUOUS_CODE, DISCRETE_CODE, SAMPLED_NAME
from verifstab.formats.systems import reach
from verifstab.formats.systems.sources import File
from verifstab.formats.systems.uses import Use, fingerprint
from verifstab.model.system import TIMES, System

_MODEL_NAMES = {"a", "b", "c", "d", "e", "q", "r", "k", "sigma0", "name"}
_PERHAPS_PERIODS = {*STEPS, "t", "h", "td", "t0", "fs", "period"}
_METHODS = {"zoh", "foh", "tustin", "discrete"}
_CLOCK_OR_DATE = re.compile(r"[0-9]:[0-9]{2}|[0-9]{4}")  # when a workspace was saved
_REMEDY = "Give --time discrete if x[k+1] = A x[k] + B u[k], or --time continuous if dx/dt = A x + B u"
_SAMPLED_RADIUS = 1.6  # a plant that grows by more than this in one sample was sampled too slowly to be controlled
_SAMPLED_MEAN = 0.25  # of the eigenvalues; a continuous plant's lie mostly to the left of 0, a sampled one's near 1


def stated_time(scope: Node) -> str | None:
    """What a text variable called time says."""
    node = scope.field("time")
    if node is None or node.kind != "text" or _CLOCK_OR_DATE.search(node.text()):
        return None
    return as_choice(node.text().strip().lower(), node.label, TIMES)


def settled_time(stated: str | None, given: str | None) -> str | None:
    if given is not None and stated not in (None, as_choice(given, "time", TIMES)):
        raise InputError(f"it says that time is {stated}, but --time is {given}; leave --time out or correct the file")
    return stated or given


def model_time(
    file: File,
    A: Node,
    B: Node,
    plain: System,
    scopes: list[Node],
    own: list[Use],
    others: list[Use],
    given: str | None,
) -> tuple[str, list[str]]:
    """The kind of time, with any notes. `own` are the calls and objects that are given A.

    They settle it where they agree and nothing else about A speaks against them. Any other sign is a question.
    """
    given = settled_time(next(filter(None, map(stated_time, scopes)), None), given)
    said = {use.time: use for use in sorted(own, key=lambda use: use.is_model) if use.time}
    in_object = any(use.is_model and use.node is A.parent for use in own)
    signs = [] if file.ours or in_object else list(_signs_about(file, A, B, own, others))
    if given is not None:
        if not said or given in said:
            return given, []
        (use,) = said.values()
        if use.is_model and not (signs and given == "discrete"):
            raise InputError(f"{use.words} is in {use.time} time, but the time given is {given}; correct one of them")
        return given, [f"Time is {given}, as given, although {use.words} treats {A.label} as {use.time}."]
    timed = [use for use in own if use.time]
    doubtful = reach.in_doubt(timed, lambda use: use.time)
    if list(said) == ["discrete"]:
        for use in doubtful:
            raise reach.refusal(use, "its kind of time", "--time discrete")
        return "discrete", []
    if "discrete" in said:
        signs = [f"{said['discrete'].words}, which is discrete"]
    if len(doubtful) == len(timed) and not signs and not file.ours:
        signs = list(_signs_beside(file, plain, scopes, others))
    if signs:
        against = f", but {said['continuous'].words} is continuous" if said else ""
        raise InputError(
            f"it has {signs[0]}{against}, so its kind of time is ambiguous. {_REMEDY} (in Python, time='discrete')"
        )
    if said or _says_continuous(file, own) or not _looks_sampled(plain):
        return "continuous", []
    return "continuous", [
        f"Continuous time was assumed, but the eigenvalues of {A.label if A.name else 'A'} look like those of a "
        "sampled plant. If x[k+1] = A x[k] + B u[k], this result does not apply: give --time discrete."
    ]


def _says_continuous(file: File, own: list[Use]) -> bool:
    """By poles that are placed where only a continuous loop is stable, or by the script's other code."""
    for poles in (use.node.fields["p"] for use in own if "p" in use.node.fields):
        if poles.kind == "numbers" and poles.raw().real.max(initial=-1) < 0 and np.abs(poles.raw()).max(initial=0) >= 1:
            return True
    return bool(file.script and file.script.mention(CONTINUOUS_CODE))


def _signs_about(file: File, A: Node, B: Node, own: list[Use], others: list[Use]) -> Iterator[str]:
    """Signs that this very matrix is sampled."""
    for use in own:
        if use.is_model and use.time is None:
            yield f"{use.words}, whose sampling period cannot be read"
    if any(use.call and use.call.from_period for use in own) or (file.script and file.script.is_from_period(A.name)):
        yield f"{A.label}, which is computed from a sampling period or by expm"
    names = {A.name} | {path for use in own if use.call and (path := use.call.names.get("A"))}
    for matrix, line in file.script.recurrences() if file.script else ():
        if matrix in names:
            yield f"a recurrence in {A.label} on line {line}"
    inputs = fingerprint(B) if others else None
    for use in others:
        if use.time == "discrete" and use.purpose is Purpose.OTHER and use.print_of("B") == inputs:
            yield f"{use.words}, which is discrete"
    innermost = A.name.lower().rpartition("continuous")[2]
    if any(SAMPLED_NAME.fullmatch(part) for part in innermost.split(".")):
        yield f"{A.label}, which is named like a sampled matrix"


def _signs_beside(file: File, plain: System, scopes: list[Node], others: list[Use]) -> Iterator[str]:
    """Signs that something in the file is sampled."""
    for use in others:
        if use.time == "discrete" or (use.is_model and use.time is None):
            yield f"{use.words}, which {'is' if use.time else 'may be'} discrete"
    for matrix, line in file.script.recurrences() if file.script else ():
        if (node := file.root.find(matrix)) and (node.kind == "unreadable" or node.shape[:1] >= (plain.n,)):
            yield f"a recurrence in {node.label} on line {line}"
    if file.script and (mention := file.script.mention(DISCRETE_CODE)):
        yield mention
    if file.script and (remark := file.script.discrete_remark()) and _could_be_sampled(plain):
        yield remark
    for scope in scopes:
        if (time := scope.field("time")) and time.variable.matlab_class == "string":
            yield f"{time.label} as a string object, which only MATLAB can open"
        # Among other variables, dt is as often the step of a simulation, and T or h anything at all.
        alone = {name.lower() for name in scope.fields} <= _MODEL_NAMES | _PERHAPS_PERIODS
        inner = [
            node
            for struct in scope.fields.values()
            if file.script and not struct.variable.matlab_class
            for node in struct.fields.values()
        ]
        for node in (*scope.fields.values(), *inner):
            name = node.name.rpartition(".")[2].lower().replace("_", "")
            if node.kind == "text" and name != "name" and node.text().strip().lower() in _METHODS:
                yield f"{node.label} = {node.text().strip()!r}"
            if name not in PERIODS | _PERHAPS_PERIODS or node.empty or set(node.shape) - {1}:
                continue
            if name in PERIODS or alone or (_could_be_sampled(plain) if name in STEPS else _looks_sampled(plain)):
                if node.kind == "unreadable" and name in PERIODS | STEPS:
                    yield f"a sampling period {node.label}"
                elif node.kind == "numbers" and (period := node.array().item()):
                    yield f"what may be a sampling period, {node.label} = {period:g}"


def _spectrum(plain: System) -> np.ndarray:
    A = plain.A if plain.E is None else plain.explicit.A
    return np.linalg.eigvals(A) if plain.n <= sizes.TIMING_SPECTRUM_UP_TO else np.diag(A)


def _could_be_sampled(plain: System) -> bool:
    return bool(np.abs(_spectrum(plain)).max() <= _SAMPLED_RADIUS)


def _looks_sampled(plain: System) -> bool:
    """Gathered near 1, or all in the unit disc and yet unstable as a continuous plant."""
    poles = _spectrum(plain)
    if not (radius := np.abs(poles).max()) <= _SAMPLED_RADIUS:
        return False
    return bool(poles.real.mean() >= _SAMPLED_MEAN or (radius <= 1 and poles.real.max() >= _SAMPLED_MEAN))

"""A script as a workspace, with what its calls and loops say about the plant."""

import re
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from verifstab.errors import InputError
from verifstab.formats.io.refusals import shown
from verifstab.formats.io.workspace import Variable
from verifstab.formats.matlab.scripts import syntax
from verifstab.formats.matlab.scripts.calls import Run
from verifstab.formats.matlab.scripts.control import SIGNATURES, Call
from verifstab.formats.matlab.scripts.evaluator import Origin
from verifstab.formats.matlab.scripts.folder import Folder
from verifstab.formats.matlab.scripts.held import settled_calls
from verifstab.formats.matlab.scripts.parsing import parse
from verifstab.formats.matlab.scripts.source import lines
from verifstab.formats.matlab.scripts.syntax import Reference
from verifstab.formats.matlab.scripts.values import Cell, Model, Transfer, Unknown

_DISCRETE = [name for name, (_, time, _) in SIGNATURES.items() if time == "discrete"]
_DISCRETE += ["dlqg", "dlqgreg", "dkalman", "dreg", "destim", "ddamp", "ddcgain", "ltitr", "zgrid", "filt", "idss"]
# A discrete call, the variable z, or the A'*P*A of a discrete Riccati equation.
DISCRETE_CODE = re.compile(
    rf"""\b(?:{"|".join(_DISCRETE)}) ?\(|\b(?:tf|zpk)\(['"]z['"]|"""
    r"""\b(A\w*+)\.?' *\* *[PSX]\w*+(?:\([^()]*+\))? *\* *\1\b"""
)
UNREAD_PROPERTY = "which verifstab does not read. A proof that left it out could be about another loop"
DELAY_CODE = re.compile(r"(?i)\b(?:input|output|io|internal)delay\b|\b(?:delayss|setDelayModel) ?\(")
CONTINUOUS_CODE = re.compile(r"""\b(?:ode(?:45|23|113|15s)|lsode) ?\(|\b(?:tf|zpk)\(['"]s['"]""")
DESCRIPTOR_CALL = re.compile(r"\b(?:dss|sparss) ?\(")
SAMPLED_NAME = re.compile(
    r"(?i:a_?[dkz](?:_?[0-9]+|_\w+|is\w*|t)?|dA|phi\w*|[fg]_?d|\w+_(?:a_?d|d|dt|zoh)|.*(?:discre|disc\b|sampled).*)"
)
_DISCRETE_REMARK = re.compile(r"\b(?:dis[ck]ret\w*|sampled\b|abs\( *eig\()", re.I)


class Script:
    """The state in which a script ends. `varied` names the scalars that are carried as expressions."""

    def __init__(self, text: str, folder: Folder, varied: Collection[str] | None = None) -> None:
        self._text, self._folder, self._run = text, folder, Run(folder, varied)
        try:
            self._block = parse(text)
            with np.errstate(all="ignore"):
                self._run.run_file(self._block)
                self.calls = settled_calls(self._run)
        except RecursionError:
            raise InputError("its expressions, structs or conditions nest too deep to follow") from None
        self.root = as_variable(self._run.workspace.variables)
        self.statements = len(self._block)
        self.nominal, self.uncertain = self._run.nominal, self._run.uncertain
        self.stray_gain, self.wider_loop = self._run.stray_gain, self._run.wider_loop
        self.hidden = self._run.workspace.hidden  # why it may have variables that are not listed

    def varied(self, names: Collection[str]) -> "Script":
        return Script(self._text, self._folder, names)

    def is_recomputed(self, path: str) -> bool:
        return Origin.RECOMPUTED in self._run.workspace.origin(path)

    def is_from_period(self, path: str) -> bool:
        return Origin.PERIOD in self._run.workspace.origin(path)

    def is_from_gain(self, path: str) -> bool:
        return Origin.GAIN in self._run.workspace.origin(path)

    def final(self, path: str) -> Any:
        """The very object that a call was given under this name, unless the variable has been set since."""
        return self._run.workspace.value(path)

    def mention(self, pattern: re.Pattern[str]) -> str | None:
        """Where the code first has the pattern, in words, and also where that is not reached or not parsed."""
        texts = {"": self._text} | {f" of {shown(name)}.m": text for name, (text, _) in self._run.neighbours.items()}
        for place, text in texts.items():
            for line in lines(text):
                if match := pattern.search(line.text):
                    return f"{shown(match[0])}... on line {line.number}{place}"
        return None

    def discrete_remark(self) -> str | None:
        if (match := _DISCRETE_REMARK.search(self._text)) is None:
            return None
        return f"{shown(match[0])!r} on line {self._text.count(chr(10), 0, match.start()) + 1}"

    def lost(self, call: Call) -> Unknown | None:
        """Why the variable that held the call's model can no longer be read."""
        return self._run.lost.get(call.model) if call.model else None

    def recurrences(self) -> Iterator[tuple[str, int]]:
        """The matrix and the line of each statement such as x(:, k+1) = A*x(:, k) + B*u."""
        block = [*self._block, *(statement for _, other in self._run.neighbours.values() for statement in other)]
        steps = [(x.path, step) for step in syntax.assignments(block) for x in step.targets[:1] if x]
        copies = {(target, step.value.path) for target, step in steps if isinstance(step.value, Reference)}
        closures = {target: step.value for target, step in steps if isinstance(step.value, syntax.Lambda)}
        for target, step in steps:
            value = _untransposed(step.value)
            if isinstance(value, Reference) and value.name in closures and value.steps:  # x = f(x, u)
                closure = closures[value.name]
                given = dict(zip(map(_path, value.steps[0][1]), closure.parameters, strict=False))
                target, value = given.get(target, ""), closure.body
            terms = syntax.operands(value, "+", "-")
            for matrix, state in filter(None, map(_matrix_and_state, terms)):
                is_euler = any(_path(term) == state for term in terms)
                if (state == target or (state, target) in copies or _is_next(target, state)) and not is_euler:
                    yield matrix, step.line


def _untransposed(factor: Any) -> Any:
    return (
        factor.first if isinstance(factor, syntax.Chain) and factor.rest in ([("'", None)], [(".'", None)]) else factor
    )


def _path(expression: Any) -> str | None:
    return found.path if isinstance(found := _untransposed(expression), Reference) else None


def _matrix_and_state(term: Any) -> tuple[str, str] | None:
    """Of A*x, (A - B*K)*x or x*A'."""
    if len(factors := syntax.operands(term, "*")) != 2:
        return None
    by_rows = _untransposed(factors[1]) is not factors[1] and getattr(_untransposed(factors[1]), "is_plain", True)
    left, right = factors[::-1] if by_rows else factors
    matrix, state = _path(syntax.operands(_untransposed(left), "+", "-")[0]), _path(right)
    return (matrix, state) if matrix and state and matrix != state else None


def _is_next(target: str, state: str) -> bool:
    return target.removeprefix(state).strip("_").lower() in ("next", "new", "plus", "kp1", "k1")


def as_variable(value: Any) -> Variable:
    if isinstance(value, dict):
        return Variable("struct", (), lambda: {name: as_variable(member) for name, member in value.items()})
    if isinstance(value, Cell):
        return Variable("cell", value.items.shape, lambda: [as_variable(item) for item in value.items.ravel("F")])
    if isinstance(value, Model | Transfer):
        matlab_class = "ss" if isinstance(value, Model) else "tf"
        if isinstance(value, Transfer) and (why := value.why):
            return Variable("unreadable", (), lambda: f"cannot be read: {why}", matlab_class)
        if extra := value.extra:
            return Variable(
                "unreadable", (), lambda: f"is a model with {shown(extra)}, {UNREAD_PROPERTY}", matlab_class
            )
        return Variable("struct", (), as_variable(exported(value.fields)).read, matlab_class)
    if isinstance(value, Unknown):
        return Variable("unreadable", (), lambda: f"cannot be read: {value}", value.kind)
    if isinstance(value, np.ndarray):
        return Variable.of(value.astype(float) if value.dtype == bool else np.asarray(value))
    if isinstance(value, str):
        return Variable.of(value)
    return Variable.opaque("function_handle")


def exported(fields: dict[str, Any]) -> dict[str, Any]:
    """A transfer function's G is text."""
    return fields | {"G": str(fields["G"])} if "G" in fields and not isinstance(fields["G"], Unknown) else fields

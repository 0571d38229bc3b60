"""What a call in a script gives, what it may change, and what it says about the plant."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from verifstab.errors import InputError
from verifstab.formats.io.refusals import shown
from verifstab.formats.io.workspace import Variable
from verifstab.formats.matlab.objects import lacks_decoder
from verifstab.formats.matlab.scripts import control
from verifstab.formats.matlab.scripts.control import Call, Purpose
from verifstab.formats.matlab.scripts.evaluator import Origin
from verifstab.formats.matlab.scripts.folder import Folder
from verifstab.formats.matlab.scripts.functions import CONSTANTS, FUNCTIONS, size
from verifstab.formats.matlab.scripts.interpreter import Interpreter, is_transpose
from verifstab.formats.matlab.scripts.parsing import SETS_ANYTHING
from verifstab.formats.matlab.scripts.syntax import Constant, Expr, Reference
from verifstab.formats.matlab.scripts.values import EIGENVALUES, Budget, Cell, Model, Unknown, Unsupported, normal

_NO_SCRIPTS = {
    *("axis", "beep", "box", "cla", "clc", "clf", "close", "colorbar", "drawnow", "figure", "format", "grid", "hold"),
    *("legend", "nexttile", "pause", "save", "shg", "tic", "toc", "who", "whos", "sgrid", "zgrid", "snapnow", "home"),
    *("warning", "more", "echo", "diary", "axes", "gcf", "gca", "ver", "pwd", "rng", "zoom", "simulink", "ans", "disp"),
    *("sisotool", "rltool", "clock", "date", "cputime", "subplot", "commandwindow", "workspace", "bdclose", "gcs"),
}
_CALLS_BY_NAME = ("feval", "builtin", "cellfun", "arrayfun", "str2func")
_OTHER_MODELS = ("tf", "zpk", "pid", "idss", "uss")


class Run(Interpreter):
    """One evaluation of a script."""

    def __init__(self, folder: Folder, varied: Collection[str] = ()) -> None:
        super().__init__(varied)
        self.calls: list[Call] = []
        self.superseded: list[Model] = []  # by setting one of their properties
        self._folder, self._counts = folder, Counter[str]()
        self._moved = False

    def call(self, name: str, arguments: list[Expr], outputs: int) -> list[Any]:
        before, values, origins = self.origin, [], []
        for argument in arguments:
            self.origin = Origin.NONE
            values.append(self.value(argument))
            before |= self.origin
            if is_transpose(argument, of_literal=len(values) > 1) or (
                _path(argument) and Origin.TRANSPOSED in self.scope.origin(argument.path)
            ):
                self.origin |= Origin.TRANSPOSED
            origins.append(self.origin)
        self.origin = before
        self.budget.read(*(value for value in values if isinstance(value, str)))
        result = self._result(name, values, [_path(argument) for argument in arguments], origins, outputs)
        return list(result) if isinstance(result, tuple | list) and result else [result]

    def _result(self, name: str, values: list[Any], names: list[Any], origins: list[Origin], outputs: int) -> Any:
        if name in self.functions:
            results = self.call_function(self.functions[name], values)
            self._after_foreign_code(name)
            return results
        if name in CONSTANTS and not values:
            return (self.scope.hidden if name in ("i", "j", "eps") else None) or normal(CONSTANTS[name])
        is_known = name in (*FUNCTIONS, *control.SIGNATURES, "size", "ss", "dss", "sparss", "ssdata", "dssdata", "c2d")
        if not is_known or not values or self._folder.defines(name):
            return self._effect(name, values, names, outputs)
        if name in ("ss", "dss", "sparss"):
            if len(values) < 4 and isinstance(values[0], Unknown):
                return values[0]
            model = self.attempt(lambda budget: control.made(name, values, names))
            return self._modelled(name, model, origins[0]) if isinstance(model, Model) and len(values) > 1 else model
        if name in control.SIGNATURES:
            return self._design(name, values, names, origins)
        if name == "c2d":
            return self._sampled(values, names)
        if name in ("ssdata", "dssdata"):
            return self.apply(partial(_data, name), *values)
        if name == "expm":
            self.origin |= Origin.PERIOD
        function = partial(size, outputs) if name == "size" else FUNCTIONS[name]
        return (self.attempt if name in ("struct", "deal") else self.apply)(function, *values)

    def _record(self, call: Call) -> Call:
        label = f"{call.function}@{call.line}"
        self._counts[label] += 1
        call.label, call.doubt = label + f"_{self._counts[label]}" * (self._counts[label] > 1), self.doubt
        self.budget.steps -= (
            50 + sum(getattr(x, "size", 0) for x in call.fields.values()) // 500
        )  # each is compared with the others later
        self.calls.append(call)
        return call

    def _modelled(self, name: str, model: Model, origin: Origin) -> Model:
        is_plant = Origin.GAIN not in origin and np.size(model.fields["A"])
        purpose, time = Purpose.MODEL if is_plant else Purpose.OTHER, control.time_of(model)
        self._record(
            Call(name, self.line, purpose, model.fields, model.names, time, model, from_period=Origin.PERIOD in origin)
        )
        return model

    def changed_model(self, model: Model, pairs: list[Any]) -> Model:
        changed = control.with_properties(model, pairs)
        maker = next((call for call in self.calls if call.model is model), None)
        if not self.doubt:
            self.superseded.append(model)
        is_loop = maker is not None and maker.purpose is Purpose.OTHER
        self._modelled("ss", changed, Origin.GAIN if is_loop else self.origin & Origin.GAIN)
        self.calls[-1].sampled_from = maker.sampled_from if maker else None
        return changed

    def _design(self, name: str, values: list[Any], names: list[Any], origins: list[Origin]) -> Any:
        roles, time, purpose = control.SIGNATURES[name]
        if name == "lqrd":
            roles = "ABQRN"[: max(len(values) - 1, 2)]  # its last argument is the period
        first, model, fields, given = values[0], None, {}, {}
        if isinstance(first, Model):
            model, fields, given, roles = first, dict(first.fields), dict(first.names), "-" + roles[2:]
            time = control.time_of(first) if name != "dlqr" else time
        elif isinstance(first, Unknown) and name in ("lqr", "lqry") and len(values) == 3:
            fields, roles, time = {"A": first, "B": first}, "-QR", None
        fields |= {role: value for role, value in zip(roles, values, strict=False) if role != "-"}
        given |= {role: path for role, path in zip(roles, names, strict=False) if path and role != "-"}
        if Origin.TRANSPOSED in origins[0] and all(Origin.TRANSPOSED in origin for origin in origins[1:2]):
            purpose = Purpose.OTHER  # an observer, by duality
        if "B" not in fields:
            purpose = Purpose.OTHER
        call = Call(name, self.line, purpose, fields, given, time, model, from_period=Origin.PERIOD in origins[0])
        self._record(call)
        poles = Unknown(self.line, f"the poles that {name} gives are not evaluated", kind=EIGENVALUES)
        if name not in ("lqr", "dlqr", "place", "acker"):
            self.origin |= Origin.GAIN if name not in ("d2c", "d2cm", "d2d", "c2dm") else Origin.NONE
            return self._not_evaluated(name), poles if name in ("care", "dare") else self._not_evaluated(name), poles
        self.origin |= Origin.GAIN | Origin.RECOMPUTED
        found = self.attempt(control.gain, call)
        K, S, *_ = (*found, self._not_evaluated(name)) if isinstance(found, tuple) else (found, found)
        return K, S, poles

    def _sampled(self, values: list[Any], names: list[Any]) -> Any:
        first, *rest = values
        if isinstance(first, Model) and rest and control.time_of(first) == "continuous":
            source, given, model = first.fields, first.names, first
        elif len(rest) == 2 and not isinstance(first, Model) and not isinstance(rest[1], str):
            source, model = {"A": first, "B": rest.pop(0)}, None
            given = {role: path for role, path in zip("AB", names, strict=False) if path}
        else:
            return first if isinstance(first, Unknown) else self._not_evaluated("this form of c2d")
        is_loop = Origin.GAIN in self.origin
        if model is None:
            self._record(
                Call("c2d", self.line, Purpose.OTHER if is_loop else Purpose.MODEL, source, given, "continuous")
            )
        found = self.attempt(control.held, source, *rest)
        if model is not None and model.extra:
            found = self.unknown(f"c2d is given a model with {shown(model.extra)}")
        A, B = found if isinstance(found, tuple) else (found, found)
        fields = source | {"A": A, "B": B, "Ts": rest[0]}
        sampled = model and Model(fields, None, {role: path for role, path in given.items() if role in "CD"})
        purpose = Purpose.OTHER if is_loop else Purpose.MODEL
        self._record(Call("c2d", self.line, purpose, fields, {}, "discrete", sampled, source))
        return sampled or (A, B)

    def _not_evaluated(self, name: str) -> Unknown:
        return self.unknown(f"{shown(name)} is not among the functions that verifstab evaluates")

    def _after_foreign_code(self, name: str) -> None:
        for shared in self.scope.shared:
            self.taint(shared, self.unknown(f"{shown(name)} may change the shared variable {shared:.40}"))

    def _effect(self, name: str, values: list[Any], names: list[Any], outputs: int) -> Any:
        """A call that has no value here, but may change the workspace."""
        words = [value for value in values if isinstance(value, str)]
        plain = len(words) == len(values)
        if name == "load" and plain and words:
            return self._load(words, outputs)
        if name in ("clear", "clearvars") and plain and self._cleared(words):
            return self._not_evaluated(name)
        if name in ("syms", "global") and plain:
            for word in re.findall(r"[A-Za-z]\w*", " ".join(words)):
                self.taint(word, self.unknown(f"{word:.40} is symbolic"))
        elif name == "set" and values and isinstance(values[0], Model) and names[0]:
            pairs = values[1:] if len(values) % 2 else [None, None]
            target = Reference(names[0].partition(".")[0], [(".", [Constant(x)]) for x in names[0].split(".")[1:]])
            changed = self.changed_model(values[0], pairs)
            self.store(target.path, self.replaced(self.scope.variables[target.name], target.steps, changed, False))
        elif name in ("cd", "chdir"):
            self._moved = True
        elif (
            (name in (*SETS_ANYTHING, "clear", "clearvars") and not (name == "load" and outputs))
            or (name in _CALLS_BY_NAME and SETS_ANYTHING.intersection(words[:1]))
            or self._folder.reaches_in(name)
            or (not values and not outputs and name not in _NO_SCRIPTS)  # a lone word may name a script
        ):
            return self.taint_all(f"{shown(name)} may change any variable")
        elif name not in _NO_SCRIPTS:
            self._after_foreign_code(name)
        if not values:
            return self.scope.hidden or self.unknown(f"{shown(name)} has no value", "Give it one before that line")
        kind = EIGENVALUES if name in ("eig", "pole") else name if name in _OTHER_MODELS else None
        return (replace(self._not_evaluated(name), kind=kind),) * max(outputs, 1)

    def _cleared(self, words: list[str]) -> bool:
        """Whether this is a form of clear that is understood."""
        names, keep = words, []
        if "-except" in words:
            names, keep = words[: words.index("-except")], words[words.index("-except") + 1 :]
        if names[:1] in (["all"], ["-all"], ["variables"], ["classes"]):
            names = []
        if not all(re.fullmatch(r"\w+\*?", word) for word in names + keep) or "global" in names:
            return False
        self.clear(names or ["*"], keep)
        return True

    def _load(self, words: list[str], outputs: int) -> Any:
        file, *wanted = [word for word in words if word != "-mat"] or [""]
        try:
            if self._moved or not all(map(str.isidentifier, wanted)):
                raise InputError("it follows cd, or has options")
            variables = self._folder.variables(file)
        except InputError as error:
            cause = f"load cannot read {shown(file)!r} ({shown(str(error), 200)})"
            if outputs or not wanted or not all(map(str.isidentifier, wanted)):
                return self.unknown(cause) if outputs else self.taint_all(f"{cause}, which may change any variable")
            for name in wanted:
                self.taint(name, self.unknown(cause))
            return self.unknown(cause)
        loaded = {name: self._loaded(variables[name]) for name in wanted or variables if name in variables}
        for name, value in () if outputs else loaded.items():
            self.scope.origins.pop(name, None)
            self.store(name, value)
        return loaded

    def _loaded(self, variable: Variable) -> Any:
        return self.attempt(self._converted, variable)

    def _converted(self, budget: Budget, variable: Variable) -> Any:
        budget.afford(variable.shape)
        content = variable.read()
        match variable.kind:
            case "numbers":
                return np.array(content.toarray() if hasattr(content, "toarray") else content)
            case "text":
                return content
            case "cell":
                items = np.fromiter(map(self._loaded, content), dtype=object)
                return Cell(items.reshape(variable.shape if len(variable.shape) > 1 else (1, -1), order="F"))
            case "struct":
                fields = {name: self._loaded(member) for name, member in content.items()}
                return self._modelled("load", Model(fields), Origin.NONE) if variable.matlab_class else fields
        if lacks_decoder(variable):
            raise Unsupported("a loaded model object needs the package mat-io", "Install it with: pip install mat-io")
        raise Unsupported(f"a loaded variable is a {variable.matlab_class or 'value'} that cannot be read")


def _path(argument: Expr) -> str | None:
    return argument.path if isinstance(argument, Reference) and argument.is_plain else None


def _data(name: str, budget: Budget, model: Any) -> tuple[Any, ...]:
    if not isinstance(model, Model):
        raise Unsupported(f"{name} is given something other than an ss model")
    fields = model.fields
    if name == "dssdata":
        E = fields["E"] if "E" in fields else np.eye(np.shape(fields["A"])[0])
        return *(fields[role] for role in "ABCD"), E, fields["Ts"]
    if "E" in fields:
        raise Unsupported("ssdata is given a dss model, and chooses coordinates that only MATLAB knows")
    return tuple(fields[role] for role in (*"ABCD", "Ts"))

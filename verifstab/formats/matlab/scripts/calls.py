"""What a call in a script gives, and what it says about the plant."""

from collections.abc import Collection
from functools import partial
from typing import Any

import numpy as np

from verifstab.formats.matlab.scripts import algebra, control, loops, transfers
from verifstab.formats.matlab.scripts.control import Call, Purpose
from verifstab.formats.matlab.scripts.evaluator import Origin
from verifstab.formats.matlab.scripts.folder import Folder
from verifstab.formats.matlab.scripts.functions import CONSTANTS, FUNCTIONS, size
from verifstab.formats.matlab.scripts.interpreter import is_transpose
from verifstab.formats.matlab.scripts.models import Models
from verifstab.formats.matlab.scripts.syntax import Expr, Reference
from verifstab.formats.matlab.scripts.uncertain import stated_range
from verifstab.formats.matlab.scripts.values import (
    EIGENVALUES,
    Budget,
    Model,
    Part,
    Transfer,
    Unknown,
    Unsupported,
    normal,
)
from verifstab.model.expression import Expression
from verifstab.model.ranges import Range

# These make a model that is not evaluated, but is known to be one and may be the plant.
_OTHER_MODELS = (
    *("delayss", "setDelayModel", "absorbDelay", "pade", "mechss", "lpvss", "ltvss", "uss", "ultidyn", "frd", "filt"),
    *("parallel", "connect", "lft", "pidstd"),
)
_OPEN_LOOP_TOOLS = ("margin", "allmargin", "rlocus", "rlocfind", "nyquist", "nichols")
_KNOWN = {
    *(*FUNCTIONS, *control.SIGNATURES, *_OTHER_MODELS, "size", "ss", "dss", "sparss", "ssdata", "dssdata", "c2d"),
    *("tf", "zpk", "pid", "series", "feedback", "lqi", "ureal"),
}


class Run(Models):
    """One evaluation of a script. With `varied` None, an uncertain parameter has its nominal value."""

    def __init__(self, folder: Folder, varied: Collection[str] | None) -> None:
        super().__init__(folder, varied or ())
        self.uncertain: dict[str, Range] = {}  # by the names that ureal is given
        self._duals: dict[Model | None, Call] = {}  # models whose A, B and C are all transposes
        self._is_nominal = varied is None

    def call(self, name: str, arguments: list[Expr], outputs: int) -> list[Any]:
        before, parts, origins = self.origin, [], []
        for argument in arguments:
            self.origin = Origin.NONE
            parts.append(Part(path := self.name_of(argument), self.value(argument)))
            before |= self.origin
            if is_transpose(argument, of_literal=len(parts) > 1) or Origin.TRANSPOSED in self.scope.origin(path or ""):
                self.origin |= Origin.TRANSPOSED
            origins.append(self.origin)
        self.origin = before
        self.budget.read(*(value for _, value in parts if isinstance(value, str)))
        if name == "set" and arguments and isinstance(target := arguments[0], Reference):
            self._set_properties(target, [value for _, value in parts])
        result = self._result(name, parts, origins, outputs)
        return list(result) if isinstance(result, tuple | list) and result else [result]

    def _result(self, name: str, parts: list[Part], origins: list[Origin], outputs: int) -> Any:
        values = [value for _, value in parts]
        if name in self.functions:
            results = self.call_function(self.functions[name], values)
            self.after_foreign_code(name)
            return results
        if name in _OPEN_LOOP_TOOLS and values and loops.is_outer_loop(values[0]):
            self.closed(name, parts[:1])
        if name in CONSTANTS and not values:
            return (self.scope.hidden if name in ("i", "j", "eps") else None) or normal(CONSTANTS[name])
        if name not in _KNOWN or not values or self.folder.defines(name):
            result = self.effect(name, values, outputs)
            return self._other_model(name, parts, outputs) if self._makes_a_model(name, parts, outputs) else result
        if name in control.SIGNATURES:
            return self._design(name, parts, origins)
        match name:
            case "ss" | "dss" | "sparss":
                return self._state_space(name, parts, origins)
            case "tf" | "zpk" | "pid":
                return self.made(name, parts)
            case "series" if len(parts) == 2:
                return self.combined("*", parts[1], parts[0])
            case "feedback":
                return self.closed(name, parts)
            case "c2d":
                return self.sampled(parts)
            case "exp" if isinstance(values[0], Transfer):
                return self.derived(name, self.apply(transfers.exp, *values), [])
            case "lqi":
                why = self.unknown("lqi designs for the plant and the integrals of its outputs, which is not evaluated")
                self.record(Call(name, self.line, Purpose.DESIGN, {"A": why, "B": why}, given=parts[0]))
                self.origin |= Origin.GAIN
                return why
            case "ureal":
                return self._uncertain(values)
            case "ssdata" | "dssdata":
                return self.apply(partial(_data, name), *values)
            case "expm":
                self.origin |= Origin.PERIOD
        if name in (*_OTHER_MODELS, "series"):
            return self._other_model(name, parts, outputs)
        function = partial(size, outputs) if name == "size" else FUNCTIONS[name]
        return (self.attempt if name in ("struct", "deal") else self.apply)(function, *values)

    def _makes_a_model(self, name: str, parts: list[Part], outputs: int) -> bool:
        """Whether a function that is not evaluated makes what may be the plant out of other models."""
        models = [part for part in parts if isinstance(part.value, Model | Transfer)]
        if outputs != 1 or not models:
            return False
        is_plant = any("plant" in target.path.lower() for target in self.statement.targets if target)
        return is_plant or (name in ("minreal", "sminreal") and not models[0].name)

    def _other_model(self, name: str, parts: list[Part], outputs: int) -> Any:
        if outputs > 1:
            return self.not_evaluated(name)
        if name in ("delayss", "setDelayModel", "mechss") and isinstance(parts[0].value, np.ndarray):
            why = self.not_evaluated(name)
            self.record(Call(name, self.line, Purpose.MODEL, {"A": why, "B": why}))
            return why
        return self.derived(loops.CLOSED if Origin.GAIN in self.origin else name, self.not_evaluated(name), parts)

    def _state_space(self, name: str, parts: list[Part], origins: list[Origin]) -> Any:
        first = parts[0].value
        if (len(parts) < 4 and isinstance(first, Unknown)) or (len(parts) == 1 and isinstance(first, Model | Transfer)):
            return first
        model = self.attempt(lambda budget: control.made(name, [x.value for x in parts], [x.name for x in parts]))
        if not isinstance(model, Model) or len(parts) == 1:
            return model
        if np.size(E := model.fields.get("E", [])):
            self.under_mass_matrix(first, E)
        model = self.modelled(name, model, origins[0])
        if all(Origin.TRANSPOSED in origin for origin in origins[:3]):
            self._duals[model] = self.calls[-1]
        return model

    def _set_properties(self, target: Reference, values: list[Any]) -> None:
        """set(model, ...) changes its argument."""
        if isinstance(values[0], Model | Transfer) and target.name in self.scope.variables:
            changed = self.changed_model(values[0], values[1:] if len(values) % 2 else [None, None])
            self.store(target.path, self.replaced(self.scope.variables[target.name], target.steps, changed, False))

    def _uncertain(self, values: list[Any]) -> Any:
        if isinstance(found := self.apply(stated_range, *values), Unknown):
            return found
        name, (span,) = values[0], found
        if (name in self.nominal and name not in self.uncertain) or self.uncertain.setdefault(name, span) != span:
            return self.unknown(f"two uncertain parameters are called {name:.40}", "Give each a name of its own")
        if self._is_nominal:
            return normal(span.nominal)
        self.nominal[name] = span.nominal
        return normal(Expression(name))

    def _design(self, name: str, parts: list[Part], origins: list[Origin]) -> Any:
        roles, time, purpose = control.SIGNATURES[name]
        if name == "lqrd":
            roles = "ABQRN"[: max(len(parts) - 1, 2)]  # its last argument is the period
        first, model, fields, given = parts[0].value, None, {}, {}
        if isinstance(first, Model):
            model, fields, given, roles = first, dict(first.fields), dict(first.names), "-" + roles[2:].rstrip("E")
            time = control.time_of(first) if name != "dlqr" else time
        elif isinstance(first, Transfer):
            why = self.unknown(f"{name} is given a model whose states only MATLAB knows")
            fields, roles, time = {"A": why, "B": why}, "-" + roles[2:], control.time_of(first)
        elif isinstance(first, Unknown) and name in ("lqr", "lqry") and len(parts) == 3:
            fields, roles, time = {"A": first, "B": first}, "-QR", None
        fields |= {role: part.value for role, part in zip(roles, parts, strict=False) if role != "-"}
        given |= {role: part.name for role, part in zip(roles, parts, strict=False) if part.name and role != "-"}
        if "B" not in fields or all(Origin.TRANSPOSED in origin for origin in origins[:2]):
            purpose = Purpose.OTHER  # an observer, by duality
        if model in self._duals and is_transpose(self.statement.value):
            purpose = Purpose.OTHER
            self._undo_dual(model)
        call = Call(name, self.line, purpose, fields, given, time, model, from_period=Origin.PERIOD in origins[0])
        self.record(call).given = parts[0] if roles[0] == "-" else None
        poles = Unknown(self.line, f"the poles that {name} gives are not evaluated", kind=EIGENVALUES)
        if name not in ("lqr", "dlqr", "place", "acker"):
            self.origin |= Origin.GAIN if name not in ("d2c", "d2cm", "d2d", "c2dm") else Origin.NONE
            return self.not_evaluated(name), poles if name in ("care", "dare") else self.not_evaluated(name), poles
        self.origin |= Origin.GAIN | Origin.RECOMPUTED
        found = self.attempt(control.gain, call)
        if len(parts) > len(roles):
            found = self.unknown(f"{name} is given an argument that verifstab does not know")
        K, S, *_ = (*found, self.not_evaluated(name)) if isinstance(found, tuple) else (found, found)
        return K, S, poles

    def _undo_dual(self, model: Any) -> None:
        """An observer was designed on ss(A', C', B'), so that call is about the plant (A, B)."""
        maker = self._duals.pop(model)
        A, B = (self.apply(algebra.unary, "'", model.fields[role]) for role in "AC")
        maker.fields, maker.names, maker.model = {"A": A, "B": B, "Ts": model.fields["Ts"]}, {}, None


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

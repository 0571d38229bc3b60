"""The models that a script makes and combines, and the loops that it closes with them."""

import operator
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from verifstab.formats.io.refusals import shown
from verifstab.formats.matlab.scripts import control, loops, transfers
from verifstab.formats.matlab.scripts.control import Call, Purpose
from verifstab.formats.matlab.scripts.effects import Effects
from verifstab.formats.matlab.scripts.evaluator import Origin
from verifstab.formats.matlab.scripts.folder import Folder
from verifstab.formats.matlab.scripts.syntax import Assignment, Reference
from verifstab.formats.matlab.scripts.values import DELAYS, Model, Part, Transfer, Unknown, is_varied, normal
from verifstab.model.expression import Expression

_MOST_PARTS = 300  # in the tree of one model; a longer history is no loop that anyone drew
_UNITY = Part(None, normal(1.0))


class Models(Effects):
    def __init__(self, folder: Folder, varied: Collection[str]) -> None:
        super().__init__(folder, varied)
        self.calls: list[Call] = []
        self.superseded: list[Model] = []  # by setting one of their properties, or by a delay
        self.stray_gain: Unknown | None = None  # a sensor's gain, say, which would be frozen with the controller
        self._counts = Counter[str]()
        self._formed: dict[tuple[int, str], list[tuple[Any, ...]]] = {}  # the factors of A - B*K, by line and sign

    def record(self, call: Call) -> Call:
        label = f"{call.function}@{call.line}"
        self._counts[label] += 1
        call.label = label + f"_{self._counts[label]}" * (self._counts[label] > 1)
        call.doubt, call.branches = self.doubt, self.branches
        # Each is compared with the others later.
        self.budget.steps -= 50 + sum(getattr(x, "size", 0) for x in call.fields.values()) // 500
        self.calls.append(call)
        return call

    def _assign(self, statement: Assignment) -> None:
        earlier, source = len(self.calls), statement.value
        super()._assign(statement)
        if len(self.calls) > earlier and isinstance(source, Reference) and len(source.steps) == 1:
            for target in statement.targets[:1] if source.name == self.calls[-1].function else ():
                if target and target.is_plain:
                    self.calls[-1].result = Part(target.path, self.scope.value(target.path))

    def modelled(self, name: str, model: Model, origin: Origin) -> Model:
        model = replace(model, from_gain=model.from_gain or Origin.GAIN in origin)
        purpose = Purpose.MODEL if not model.from_gain and np.size(model.fields["A"]) else Purpose.OTHER
        time, from_period = control.time_of(model), Origin.PERIOD in origin
        self.record(Call(name, self.line, purpose, model.fields, model.names, time, model, from_period=from_period))
        return model

    def loaded_model(self, fields: dict[str, Any]) -> Any:
        if "G" not in fields:
            return self.modelled("load", Model(fields), Origin.NONE)
        parts = [Part(None, fields["numerator"]), Part(None, fields["denominator"]), Part(None, fields["Ts"])]
        model = self.made("tf", parts)
        return replace(model, fields=model.fields | {name: fields[name] for name in DELAYS if name in fields})

    def changed_model(self, model: Model | Transfer, pairs: list[Any]) -> Model | Transfer:
        changed = control.with_properties(model, pairs)
        return changed if isinstance(model, Transfer) else self._successor(model, changed)

    def _successor(self, model: Model, changed: Model) -> Model:
        maker = next((call for call in self.calls if call.model is model), None)
        if not self.doubt:
            self.superseded.append(model)
        changed = self.modelled("ss", changed, self.origin & Origin.GAIN)
        self.calls[-1].sampled_from = maker.sampled_from if maker else None
        return changed

    def derived(self, operation: str, value: Any, parts: list[Part]) -> Any:
        """The model that an operation gives, with what it was made from. Its value may be unknown."""
        size = 1 + sum(part.value.size if isinstance(part.value, Transfer) else 1 for part in parts)
        self.budget.visit(size)
        model = transfers.opaque(value) if isinstance(value, Unknown) else value
        if size > _MOST_PARTS:
            too_long = self.unknown(f"a model is made from more than {_MOST_PARTS} parts")
            model, parts, size = transfers.opaque(too_long), [], 1
        return replace(model, line=self.line, operation=operation, parts=tuple(parts), size=size)

    def made(self, function: str, parts: list[Part]) -> Any:
        """What tf, zpk or pid makes, or what ss makes of one model."""
        values = [part.value for part in parts]
        if isinstance(first := values[0], Transfer) and (len(values) == 1 or function == "ss"):
            return first
        if isinstance(first, Model):
            why = self.unknown(f"{function} converts a state-space model, which is not evaluated")
            return self.derived("*", why, parts[:1])
        maker = transfers.pid if function == "pid" else partial(transfers.made, function)
        return self.derived(function, self.apply(maker, *values), [])

    def combined(self, sign: str, left: Part, right: Part) -> Any:
        sign = sign.lstrip(".")
        if sign == "/" and (loop := _added_to_one(right.value)) and _is_open_loop(loop):
            return self.closed("feedback", [loop, _UNITY])
        value = self.apply(transfers.binary, sign, left.value, right.value)
        if isinstance(value, Model):
            return self._successor(left.value if isinstance(left.value, Model) else right.value, value)
        if sign == "/":  # a product too, of which the dividend's factors may be a plant and a controller
            inverse = self.derived("/", self.apply(transfers.binary, "/", _UNITY.value, right.value), [right])
            sign, right = "*", Part(None, inverse)
        return self.derived(sign, value, [left, right])

    def closed(self, function: str, parts: list[Part]) -> Any:
        """feedback(forward, back, sign). The closed loop itself is not evaluated, since it is never the plant."""
        forward, back, sign = (parts + [_UNITY, Part(None, normal(-1.0))][len(parts) - 1 :])[:3]
        is_plain = len(parts) <= 3 and isinstance(sign.value, np.ndarray) and sign.value.tolist() in ([[1]], [[-1]])
        sides = loops.split(forward, back) if is_plain else None
        if sides is None:
            cause = "does not show which factor is the plant" if is_plain else "has arguments that are not evaluated"
            plant, controller = Part(None, self.derived("?", self.unknown(f"{function} {cause}"), parts)), None
        else:
            plant, controller = map(self._product, sides)
            if any(_is_varied_gain(x.value) and not loops.is_controller(x) for x in sides[1]):
                remedy = "Multiply it into the plant's own variable, or name it as a controller is named, such as K"
                self.stray_gain = self.unknown("a varied gain is in the loop, but not in its plant", remedy)
        model = plant.value if isinstance(plant.value, Model | Transfer) else self.made("tf", [plant])
        purpose = Purpose.OTHER if getattr(model, "from_gain", False) else Purpose.LOOP
        names, time = getattr(model, "names", {}), control.time_of(model)
        call = Call(function, self.line, purpose, model.fields, names, time, model, given=plant)
        call.feedback, call.negative = controller, not is_plain or sign.value.item() < 0
        call.factors = sides[1] if sides else []
        if sides is None and is_plain:
            call.given = self._product([forward, back])
        self.record(call)
        return self.derived(loops.CLOSED, self.unknown("it is a closed loop, which is not evaluated"), parts[:2])

    def _product(self, factors: list[Part]) -> Part:
        identities = [x for x in factors if _is_identity(x.value) and x.value.size > 1]
        factors = [x for x in factors if not _is_identity(x.value)] or identities[:1] or [_UNITY]
        result = factors[0]
        for factor in factors[1:]:
            result = Part(None, self.combined("*", result, factor))
        return result

    def open_loop(self, part: Part) -> Part | None:
        """The plant in a model that no loop is closed around, such as L = C*G."""
        sides = loops.split(part)
        return self._product(sides[0]) if sides else None

    def closed_by_gain(self, sign: str, A: Part, B: Part, K: Part, closed: Any) -> None:
        shapes: list[Any] = [getattr(part.value, "shape", ()) for part in (A, B)]
        fits = len(shapes[0]) == len(shapes[1]) == 2 and shapes[0] == (shapes[1][0],) * 2
        # A simulation forms it at every step, and two that differ are enough to show a sweep.
        earlier, factors = self._formed.setdefault((self.line, sign), []), (A.value, B.value, K.value)
        if fits and len(earlier) < 2 and not any(all(map(operator.is_, factors, x)) for x in earlier):
            earlier.append(factors)
            names = {"A": A.name or "", "B": B.name or ""}
            call = Call("loop", self.line, Purpose.LOOP, {"A": A.value, "B": B.value}, names, feedback=K, factors=[K])
            call.negative, call.from_period = sign == "-", Origin.PERIOD in self.scope.origin(names["A"])
            self.closed_loops[id(closed)] = closed, self.record(call).fields

    def sampled(self, parts: list[Part]) -> Any:
        (name, first), *rest = parts
        values = [part.value for part in rest]
        if isinstance(first, Transfer) and values:
            period = values[0].item() if getattr(values[0], "shape", None) == (1, 1) else None
            remedy = "Give the continuous model, with --period"
            remedy += "" if period is None or isinstance(period, Expression) else f" {period:g}"
            made = self.derived("c2d", self.unknown("c2d of a transfer function is not evaluated", remedy), parts[:1])
            return replace(made, fields=made.fields | {"Ts": values[0]})
        if isinstance(first, Model) and values and control.time_of(first) == "continuous":
            source, given, model = first.fields, first.names, first
        elif len(values) == 2 and not isinstance(first, Model) and not isinstance(values[1], str):
            source, model = {"A": first, "B": values.pop(0)}, None
            given = {role: path for role, path in zip("AB", (name, rest[0].name), strict=True) if path}
        else:
            return first if isinstance(first, Unknown) else self.not_evaluated("this form of c2d")
        from_gain = model.from_gain if model else Origin.GAIN in self.origin
        purpose = Purpose.OTHER if from_gain else Purpose.MODEL
        if model is None:
            self.record(Call("c2d", self.line, purpose, source, given, "continuous"))
        found = self.attempt(control.held, source, *values)
        if model is not None and (extra := model.extra or ("a delay" if source.keys() & DELAYS else None)):
            found = self.unknown(
                f"c2d is given a model with {shown(extra)}", "Give the continuous model, with --period"
            )
        A, B = found if isinstance(found, tuple) else (found, found)
        fields = source | {"A": A, "B": B, "Ts": values[0]}
        sampled = model and Model(fields, None, {role: path for role, path in given.items() if role in "CD"}, from_gain)
        self.record(Call("c2d", self.line, purpose, fields, {}, "discrete", sampled, source))
        return sampled or (A, B)


def _is_identity(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.ndim == 2 and np.array_equal(value, np.eye(len(value)))


def _is_varied_gain(value: Any) -> bool:
    return (
        value.is_static and isinstance(value.fields["G"], Expression)
        if isinstance(value, Transfer)
        else is_varied(value)
    )


def _added_to_one(value: Any) -> Part | None:
    """The L of 1 + L."""
    if not isinstance(value, Transfer) or value.operation != "+":
        return None
    left, right = value.parts
    return right if _is_identity(left.value) else left if _is_identity(right.value) else None


def _is_open_loop(part: Part) -> bool:
    """Unlike the tau*s of 1/(1 + tau*s), it holds a model that the script has named."""
    return any(x.name and loops.is_dynamic(x.value) for x in (part, *loops.within(part.value)))

"""Entries that depend on parameters: text in JSON, or a script's own variables."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from verifstab.errors import InputError
from verifstab.formats.io.refusals import listing, shown, within
from verifstab.formats.io.workspace import Node
from verifstab.formats.matlab.scripts.control import Purpose
from verifstab.formats.matlab.scripts.values import Unknown, is_varied
from verifstab.formats.systems.sources import File, script_file
from verifstab.model.expression import Expression
from verifstab.model.family import Family
from verifstab.model.ranges import Range, as_range
from verifstab.model.transfer import TransferFunction


class Variation:
    """What `vary` and ureal do to a script: it is evaluated a second time, with those variables as expressions."""

    def __init__(self, file: File, vary: Mapping[str, Any], A: Node, B: Node) -> None:
        self._file = self._varied = file
        self.names = [name for name in vary if file.script and not _is_tolerance(name, vary[name], file.root, A, B)]
        self.others = {name: spec for name, spec in vary.items() if name not in self.names}
        self.parameters: dict[str, Range] = {}
        self._doubts: dict[str, Unknown] = {}  # by label, of the calls whose being reached a varied parameter decides
        if file.script is None or not (self.names or file.script.uncertain):
            return
        script = file.script.varied(self.names)
        self._varied, self.parameters = script_file(script, file.root.where), dict(script.uncertain)
        for name in self.names:
            if (value := script.nominal.get(name)) is None:
                scalars = (node.label for node in file.root.leaves() if node.shape == (1, 1))
                raise InputError(
                    f"cannot vary {shown(name)}: the script does not set it. Its scalars are {listing(scalars)}"
                )
            if isinstance(value, Unknown):
                raise InputError(f"cannot vary {shown(name)}: {value}")
            self.parameters[name] = as_range(vary[name], name, value)
        if script.stray_gain:
            raise InputError(str(script.stray_gain))
        known = {call.label: call for call in file.script.calls}
        for call in script.calls:
            if call.doubt and call.label in known and not known[call.label].doubt:
                self._doubts[call.label] = call.doubt
            if call.doubt and call.label not in known and call.purpose is not Purpose.OTHER:
                raise InputError(f"which plant it has depends on a varied parameter: {call.doubt}")

    def covers(self, node: Node) -> bool:
        return bool(self.parameters) and node.where == self._file.root.where

    def reaches(self, node: Node) -> bool:
        """Whether a matrix, or any part of a model, is another in the second evaluation."""
        if not self.covers(node):
            return False
        if (twin := self._twin(node)).kind == node.kind == "struct":
            return twin.fields.keys() != node.fields.keys() or any(map(self.reaches, node.fields.values()))
        return twin.text() != node.text() if twin.kind == "text" else twin.kind != "numbers" or is_varied(twin.raw())

    def entries(self, node: Node) -> Any:
        twin = self._twin(node) if self.covers(node) else node
        return twin.raw() if is_varied(twin.raw()) else twin.array()

    def text(self, G: Node) -> str:
        """Of a transfer function."""
        if clash := self.parameters.keys() & Expression(G.text()).names:
            raise InputError(f"{min(clash)} is the variable of the transfer function; give the parameter another name")
        if (twin := self._twin(G) if self.covers(G) else G).kind != "text":
            raise twin.refusal()
        return twin.text()

    def settled(self, family: Family, delay: Any) -> Family:
        """The family with its delay as a latency, and without the uncertain parameters that do not reach it."""
        names = delay.names if isinstance(delay, Expression) else set()
        if shared := sorted(names & family.used):
            raise InputError(
                f"{shared[0]} is both in the delay and in the matrices, and the two cannot vary together; give the "
                "delay a parameter of its own"
            )
        self.parameters_in(family.used | names)
        if delay != 0:
            family = family.replace(latency=TransferFunction((1.0,), delay=delay).latency(self.parameters))
        return family.without(self.parameters.keys() - family.used)

    def parameters_in(self, used: Collection[str]) -> dict[str, Range]:
        """Those that the plant depends on, which must include all that the user has asked to vary."""
        for name in self.names:
            if name not in used:
                raise InputError(
                    f"cannot vary {name}: the plant's matrices do not depend on it. Vary a variable that they are "
                    f"computed from, or each of their entries, as in A=1%"
                )
        return {name: span for name, span in self.parameters.items() if name in used}

    def _twin(self, node: Node) -> Node:
        """The same variable in the second evaluation."""
        steps = []
        while node.parent is not None:
            steps.append(node)
            node = node.parent
        if node is self._file.calls and steps and (doubt := self._doubts.get(steps[-1].name)):
            raise InputError(f"which plant it has depends on a varied parameter: {doubt}")
        twin = self._varied.calls if node is self._file.calls else self._varied.root
        for step in reversed(steps):
            if twin.kind == "unreadable":
                break
            if (found := next((x for x in (*twin.fields.values(), *twin.items) if x.name == step.name), None)) is None:
                raise InputError(f"whether {step.label} is set depends on a varied parameter; vary another")
            twin = found
        return twin


def check_certain(file: File, node: Node) -> None:
    """A gain or a controller has fixed numbers. One that is designed on an uncertain plant has the nominal ones."""
    if file.script and not file.script.is_recomputed(node.name) and Variation(file, {}, node, node).reaches(node):
        raise InputError(
            f"{node.label} depends on a ureal parameter, but a gain's or a controller's numbers are fixed. An "
            "uncertain gain belongs in the plant, as a factor"
        )


def _is_tolerance(name: str, spec: Any, root: Node, A: Node, B: Node) -> bool:
    """A and B mean the plant's matrices, unless the script has a number of that name, such as a damping B."""
    if name not in ("A", "B"):
        return False
    node = root.fields.get(name)
    return node is None or node.shape != (1, 1) or (node in (A, B) and str(spec).strip().endswith("%"))


def entries(node: Node, ours: bool) -> Any:
    """An array of doubles, or of objects where some entry is an expression."""
    with within(node.where):
        if ours and node.kind == "text":
            return np.array(node.text(), dtype=object)
        try:
            return node.array()
        except InputError:
            array = np.array(node.raw() if ours else [], dtype=object)
            if any(isinstance(entry, str) for entry in array.ravel()):
                return array
            raise

"""Follow a script's statements. Whatever may or may not be set becomes unknown."""

import fnmatch
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from verifstab.formats.io.refusals import shown
from verifstab.formats.matlab.scripts import syntax
from verifstab.formats.matlab.scripts.evaluator import Evaluator, Origin, Scope
from verifstab.formats.matlab.scripts.syntax import Block, Chain, Reference
from verifstab.formats.matlab.scripts.values import (
    Branches,
    Budget,
    Cell,
    Closure,
    Model,
    Transfer,
    Unknown,
    is_varied,
    normal,
    real,
)
from verifstab.limits import MAX_SCRIPT_STEPS
from verifstab.model.expression import Expression

Flow = frozenset[str]  # the ways in which a block may end: "on", "break", "continue" or "return"
_ON: Flow = frozenset({"on"})
_DEEPEST_CALL = 8


class Interpreter(Evaluator):
    """`varied` names the scalars, such as m or p.m, that are carried as expressions."""

    def __init__(self, varied: Collection[str]) -> None:
        super().__init__()
        self.workspace = self.scope
        self.functions: dict[str, syntax.Function] = {}
        self.branches: Branches = ()  # that lead to the statement at hand
        self.nominal: dict[str, float | Unknown] = {}  # of each varied name, where it was first set
        self.lost: dict[Model | Transfer, Unknown] = {}  # models whose variable, field or item then became unknown
        self.statement = syntax.Assignment(1, [], None)  # the last that was begun
        self._neighbour: str | None = None  # the script that is being followed, if this one called it
        self._varied, self._depth = varied, 0
        self._written: set[str] = set()
        self._jump_doubt = self.unknown("a jump may be taken")

    def run_file(self, block: Block) -> None:
        """A file of functions alone is read as the body of its first."""
        functions = [statement for statement in block if isinstance(statement, syntax.Function)]
        self.functions = {function.name: function for function in functions}
        if functions and len(functions) == len(block):
            main, self.line = functions[0], functions[0].line
            for name in main.parameters:
                self.scope.variables[name] = self.unknown(
                    f"{name:.40} is an argument of the function", "Give it a value"
                )
            self._run_function(main)
        else:
            self.run(block)

    def run_neighbour(self, name: str, block: Block) -> None:
        """Follow a script that this one calls. It shares the variables, and has its own functions."""
        if self._depth >= _DEEPEST_CALL:
            self.taint_all(f"{name:.40} is called too deep, and may change any variable")
            return
        outer = self._neighbour, self.elsewhere, self.functions, self.statement
        self._neighbour, self._depth = name, self._depth + 1
        self.functions = {function.name: function for function in block if isinstance(function, syntax.Function)}
        self.run(block)
        self._depth -= 1
        self._neighbour, self.elsewhere, self.functions, self.statement = outer

    def _run_function(self, function: syntax.Function) -> None:
        for inner in function.body:
            if isinstance(inner, syntax.Function):  # a nested function shares its parent's variables
                self.scope.shared |= {x.name for step in syntax.assignments([inner]) for x in step.targets if x}
        self.run(function.body)

    @contextmanager
    def inside(self, variables: dict[str, Any]) -> Iterator[None]:
        outer, origin = (self.scope, self._written, self.line, self.statement), self.origin
        self.scope, self._written, self._depth = Scope(variables), set(), self._depth + 1
        yield
        hidden, self._depth = self.scope.hidden, self._depth - 1
        self.scope, self._written, self.line, self.statement = outer
        self.origin |= origin
        if hidden:  # it may have been an assignin
            self.taint_all(hidden.cause)

    def call_closure(self, closure: Closure, arguments: list[Any]) -> Any:
        parameters = closure.definition.parameters
        if self._depth >= _DEEPEST_CALL or len(arguments) != len(parameters) or "varargin" in parameters:
            return self.unknown("a function is called too deep, or with other arguments than it names")
        self.budget.steps -= len(closure.variables) // 20
        with self.inside(closure.variables | dict(zip(parameters, map(_bound, arguments), strict=True))):
            return self.value(closure.definition.body)

    def call_function(self, function: syntax.Function, arguments: list[Any]) -> list[Any]:
        if (
            self._depth >= _DEEPEST_CALL
            or len(arguments) > len(function.parameters)
            or "varargin" in function.parameters
        ):
            return [self.unknown(f"{function.name:.40} is called too deep, or with other arguments than it names")]
        given = dict(zip(function.parameters, map(_bound, arguments), strict=False))
        with self.inside(given | {"nargin": normal(len(arguments))}):
            self._run_function(function)
            unset = self.unknown(f"{function.name:.40} does not set its output")
            for name in function.outputs:
                self.origin |= self.scope.origin(name) & ~Origin.TRANSPOSED
            return [self.scope.variables.get(name, unset) for name in function.outputs] or [unset]

    def run(self, block: Block) -> Flow:
        for k, statement in enumerate(block):
            if (flow := self._follow(statement)) != _ON:
                return flow - _ON | self._perhaps([block[k + 1 :]], self._jump_doubt) if "on" in flow else flow
        return _ON

    def _follow(self, statement: Any) -> Flow:
        self.budget.step()
        self.origin = Origin.NONE
        if self._neighbour:
            self.elsewhere = f" (line {statement.line} of {self._neighbour:.40}.m)"
        else:
            self.line = statement.line
        match statement:
            case syntax.Assignment():
                self._assign(statement)
            case syntax.Choice():
                return self._choose(statement)
            case syntax.Loop():
                return self._loop(statement)
            case syntax.Attempt(_, body, handler):
                doubt = self.unknown("a try block may stop anywhere")
                return self._perhaps([body], doubt) | self._perhaps([handler], doubt)
            case syntax.Jump(_, word):
                return frozenset({word})
            case syntax.Global(_, names):
                self.scope.shared.update(names)
                for name in names:
                    self.taint(name, self.unknown(f"{name:.40} is global, and may be set elsewhere"))
            case syntax.Unparsed(_, text, names):
                cause = f"{shown(text)!r} cannot be parsed"
                if text.endswith("="):
                    cause = f"{shown(text)!r} has no value, as in MATLAB's rounded printout of a matrix"
                if names is None:
                    self.taint_all(cause)
                for name in names or []:
                    if name in self.scope.variables or "=" in text:
                        self.taint(name, self.unknown(cause))
        return _ON

    def _assign(self, statement: syntax.Assignment) -> None:
        source, targets, self.statement = statement.value, statement.targets, statement
        values = self.outputs(source, len(targets)) if isinstance(source, Reference) else [self.value(source)]
        origin = self.origin | (Origin.TRANSPOSED if is_transpose(source) else Origin.NONE)
        deleting = isinstance(source, syntax.Brackets) and not source.rows and not source.is_cell
        if len(values) < len(targets):
            lacking = values[0] if isinstance(values[0], Unknown) else self.unknown("an output is not evaluated")
            values += [lacking] * len(targets)
        if not targets and "ans" in self.scope.variables:
            self.taint("ans", self.unknown("ans is set by a statement with no target"))
        self.budget.visit(len(targets))
        for target, value in zip(targets, values, strict=False):
            if target is not None:
                if isinstance(value, slice):
                    value = self.unknown("a colon is assigned")
                old = self.scope.variables.get(target.name)
                self.store(target.path, self.replaced(old, target.steps, value, deleting))
                origins = self.scope.origins.setdefault(target.name, {})
                if target.is_plain and not self.doubt and not target.steps:
                    origins.clear()
                origins[target.path] = origin | origins.get(target.path, Origin.NONE) & ~Origin.TRANSPOSED

    def store(self, path: str, variable: Any) -> None:
        """Set the variable that `path` begins with, of which only the part at `path` is new."""
        name = path.partition(".")[0]
        self._written.add(path)
        for varied in self._varied if self.scope is self.workspace else ():
            if f"{varied}.".startswith(f"{path}."):
                variable = _mapped(variable, varied.split(".")[1:], lambda x, name=varied: self._parameter(name, x))
        self._set(name, variable)

    def _set(self, name: str, variable: Any) -> None:
        self._notice_loss(self.scope.variables.get(name), variable, set())
        self.scope.variables[name] = _bound(variable)

    def _notice_loss(self, old: Any, new: Any, opened: set[int]) -> None:
        """Containers can share their members, so each is opened only once."""
        if isinstance(old, Model | Transfer) and isinstance(new, Unknown):
            self.lost[old] = new
        elif isinstance(old, dict | Cell) and isinstance(new, Unknown | type(old)) and id(old) not in opened:
            opened.add(id(old))
            after = {} if isinstance(new, Unknown) else members(new)
            self.budget.visit(len(before := members(old)) // 10)
            for key, member in before.items():
                if isinstance(member, Model | Transfer | dict | Cell) and after.get(key) is not member:
                    self.budget.step()
                    self._notice_loss(member, new if isinstance(new, Unknown) else after.get(key), opened)

    def _parameter(self, name: str, value: Any) -> Any:
        if name in self.nominal:
            if is_varied(value) and value.size == 1 and str(value.item()) == name:
                return value
            again = f"the varied {name} is set a second time", "Set it once, or give the second value another name"
            return value if isinstance(value, Unknown) else self.unknown(*again)
        if is_varied(value):
            remedy = "Vary it, or what it is computed from, but not both"
            value = self.unknown(
                f"it is computed from another varied parameter, as {shown(str(value.flat[0]))}", remedy
            )
        elif not isinstance(value, Unknown) and not (getattr(value, "shape", None) == (1, 1) and value.dtype == float):
            value = self.unknown("it is set to something other than one real number", "Only scalars can be varied")
        self.nominal[name] = value if isinstance(value, Unknown) else value.item()
        return value if isinstance(value, Unknown) else normal(Expression(name))

    def taint(self, path: str, why: Unknown) -> None:
        name, *fields = path.split(".")
        self._written.add(path)
        self._set(name, self._spoiled(self.scope.variables.get(name), fields, why))

    def _spoiled(self, value: Any, fields: list[str], why: Unknown) -> Any:
        """A struct keeps its fields' names, so that one of them can be set again."""
        self.budget.step()
        if isinstance(value, dict) and fields:
            self.budget.steps -= len(value) // 20
            return value | {fields[0]: self._spoiled(value.get(fields[0]), fields[1:], why)}
        if isinstance(value, dict) and value:
            return {name: self._spoiled(member, [], why) for name, member in value.items()}
        return value if isinstance(value, Unknown) and not value.kind else why

    def taint_all(self, cause: str) -> Unknown:
        why = self.unknown(cause)
        self.scope.hidden = why
        for name in list(self.scope.variables):
            self.taint(name, why)
        return why

    def clear(self, patterns: list[str], keep: Collection[str] = ()) -> None:
        for name in list(self.scope.variables):
            self.budget.step()
            self.budget.visit(len(patterns) + len(keep))
            if any(fnmatch.fnmatchcase(name, x) for x in patterns) and not any(
                fnmatch.fnmatchcase(name, x) for x in keep
            ):
                self._written.add(name)
                del self.scope.variables[name]
        if patterns == ["*"] and not keep and not self.doubt and self.scope is self.workspace:
            self.scope.hidden = None

    def _choose(self, choice: syntax.Choice) -> Flow:
        subject = None if choice.subject is None else self.value(choice.subject)
        for k, (condition, body) in enumerate(choice.branches):
            if condition is None:
                return self.run(body)
            self.budget.step()
            value = self.value(condition)
            holds = self.truth(value) if subject is None else self.apply(_matches, subject, value)
            if isinstance(holds, Unknown):
                later = [syntax.Choice(choice.line, choice.branches[k + 1 :], choice.subject)]
                return self._perhaps([body, later], self._doubt(holds, "a condition"))
            if holds.item():
                return self.run(body)
        return _ON

    def _doubt(self, value: Unknown, what: str) -> Unknown:
        return Unknown(value.line, f"{what} on line {self.line} decides it, and {value.cause}", value.remedy)

    def _perhaps(self, blocks: list[Block], why: Unknown) -> Flow:
        """Follow each block from the present state for its calls, and make unknown all that any of them sets."""
        scope, outer, flow = self.scope, (self._written, self.doubt, self.branches), Flow()
        before, self._written, self.doubt = scope.variables, set(), self.doubt or why
        way, choice = self.branches, object()
        for k, block in enumerate(blocks):
            self.budget.steps -= len(before) // 200
            scope.variables, self.branches = dict(before), (*way, (choice, k))
            flow |= self.run(block)
        written, scope.variables, (self._written, self.doubt, self.branches) = self._written, before, outer
        for path in sorted(written):
            self.taint(path, why)
        if flow != _ON:
            self._jump_doubt = why
        return flow

    def _loop(self, loop: syntax.Loop) -> Flow:
        values = self.value(loop.values)
        if loop.counter is None:
            if isinstance(holds := self.truth(values), Unknown):
                return self._repeat(loop, self._doubt(holds, "a while loop"))
            why = self.unknown("it is set in a while loop")
            first = self.run(loop.body) if holds.item() else _ON  # the calls of this round are certain
            return self._repeat(loop, why) | first & {"return"}
        if not isinstance(values, np.ndarray) or values.ndim > 2 or not values.size:
            if isinstance(values, np.ndarray) and not values.shape[1]:
                self.store(loop.counter.name, self.unknown("it counts a loop that never runs"))
                return _ON
            why = values if isinstance(values, Unknown) else self.unknown("the loop is not over numbers")
            return self._repeat(loop, self._doubt(why, "a loop"))
        count, start = values.shape[1], self.budget.steps
        for k in range(count):
            # A simulation is given up as soon as its pace shows that it would take over half of what is left.
            if k and (start - self.budget.steps) * count > k * start / 2:
                cause = f"it is set in a loop that is too long for the limit of {MAX_SCRIPT_STEPS:,} steps"
                return self._repeat(loop, Unknown(self.line if self._neighbour else loop.line, cause))
            self.budget.step()
            self.budget.read(column := values[:, k : k + 1])
            self.store(loop.counter.name, normal(column))
            flow = self.run(loop.body)
            if flow in ({"break"}, {"return"}):
                return _ON if "break" in flow else flow
            if flow & {"break", "return"}:
                return self._repeat(loop, self._jump_doubt) | flow & {"return"}
        return _ON

    def _repeat(self, loop: syntax.Loop, why: Unknown) -> Flow:
        """Any number of further rounds: follow the body until a round sets nothing that was not set before."""
        outer, self._written, flow = self._written, set(), _ON
        if loop.counter is not None:
            self.taint(loop.counter.name, why)
        body = loop.body if loop.counter else [syntax.Assignment(loop.line, [None], loop.values), *loop.body]
        count = -1
        while count < len(self._written):
            count = len(self._written)
            flow |= self._perhaps([body], why) & {"return"}
        self._written |= outer
        return flow


def _bound(value: Any) -> Any:
    """An Unknown stands for all that is computed from it. A copy for each variable tells whether that was set again."""
    return replace(value) if isinstance(value, Unknown) else value


def members(container: dict[str, Any] | Cell) -> dict[str, Any]:
    """The fields of a struct or the items of a cell, each by the text that follows the container's name."""
    if isinstance(container, dict):
        return {f".{name}": member for name, member in container.items()}
    return {f"{{{k}}}": item for k, item in enumerate(container.items.ravel("F"), start=1)}


def is_transpose(expression: Any, of_literal: bool = False) -> bool:
    """A matrix that is typed as [...]' is not the transpose of anything that the script has, unless `of_literal`."""
    if isinstance(expression, Chain) and expression.rest in ([("'", None)], [(".'", None)]):
        return of_literal or not isinstance(expression.first, syntax.Brackets)
    return isinstance(expression, Reference) and expression.name == "transpose"


def _mapped(value: Any, fields: list[str], function: Callable[..., Any]) -> Any:
    if not fields:
        return function(value)
    if isinstance(value, dict) and fields[0] in value:
        return value | {fields[0]: _mapped(value[fields[0]], fields[1:], function)}
    return value


def _matches(budget: Budget, subject: Any, case: Any) -> bool:
    budget.step()  # cells can share their items, so a small script can hold a vast tree of them
    if isinstance(case, Cell):
        return any(_matches(budget, subject, item) for item in case.items.flat)
    if isinstance(subject, str) and isinstance(case, str):
        return subject == case
    return real(subject, "a switch").item() == real(case, "a switch").item()

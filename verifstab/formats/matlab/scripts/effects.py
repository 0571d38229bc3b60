"""Calls that have no value here, but may change the workspace: load, clear, another script, and their like."""

import re
from abc import abstractmethod
from collections.abc import Collection
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import numpy as np

from verifstab.errors import InputError
from verifstab.formats.io.refusals import shown
from verifstab.formats.io.workspace import Variable
from verifstab.formats.matlab.objects import lacks_decoder
from verifstab.formats.matlab.scripts.folder import Folder
from verifstab.formats.matlab.scripts.interpreter import Interpreter
from verifstab.formats.matlab.scripts.parsing import SETS_ANYTHING, parse
from verifstab.formats.matlab.scripts.syntax import Block
from verifstab.formats.matlab.scripts.values import EIGENVALUES, Budget, Cell, Unknown, Unsupported, integers, normal

_NO_SCRIPTS = {
    *("axis", "beep", "box", "cla", "clc", "clf", "close", "colorbar", "drawnow", "figure", "format", "grid", "hold"),
    *("legend", "nexttile", "pause", "save", "shg", "tic", "toc", "who", "whos", "sgrid", "zgrid", "snapnow", "home"),
    *("warning", "more", "echo", "diary", "axes", "gcf", "gca", "ver", "pwd", "rng", "zoom", "simulink", "ans", "disp"),
    *("sisotool", "rltool", "clock", "date", "cputime", "subplot", "commandwindow", "workspace", "bdclose", "gcs"),
    *("cvx_begin", "cvx_end", "cvx_clear"),
}
_CALLS_BY_NAME = ("feval", "builtin", "cellfun", "arrayfun", "str2func")
# These make the variables that their words name. All but the first two are CVX's.
_DECLARATIONS = ("syms", "global", "variable", "variables", "expression", "expressions", "dual", "binary", "integer")
_SAME_CONTENT = ("-mat", "-v6", "-v7", "-v7.3")  # options of save and load
_CHARACTERS_PER_STEP = 20  # of a script that is parsed


class Effects(Interpreter):
    def __init__(self, folder: Folder, varied: Collection[str]) -> None:
        super().__init__(varied)
        self.folder = folder
        self.neighbours: dict[str, tuple[str, Block]] = {}  # the scripts that were called, as text and parsed
        self._saved: dict[str | None, dict[str, Any] | None] = {}  # by file; None where that or its content is unknown
        self._moved = False

    @abstractmethod
    def loaded_model(self, fields: dict[str, Any]) -> Any: ...

    def not_evaluated(self, name: str) -> Unknown:
        return self.unknown(f"{shown(name)} is not among the functions that verifstab evaluates")

    def after_foreign_code(self, name: str) -> None:
        for shared in self.scope.shared:
            self.taint(shared, self.unknown(f"{shown(name)} may change the shared variable {shared:.40}"))

    def effect(self, name: str, values: list[Any], outputs: int) -> Any:
        words = [value for value in values if isinstance(value, str)]
        plain = len(words) == len(values)
        if name == "load" and plain and words:
            return self._load(words, outputs)
        if name in ("clear", "clearvars") and plain and self._cleared(words):
            return self.not_evaluated(name)
        script = words[0].removesuffix(".m") if name in ("run", "source") and plain and len(words) == 1 else None
        if not outputs and (script or not values) and self._ran(script or name):
            return self.not_evaluated(name)
        if name in _DECLARATIONS and plain:
            text = " ".join(words) if name == "syms" else re.sub(r"\([^()]*+\)", "", " ".join(words))  # CVX's sizes
            for word in re.findall(r"[A-Za-z]\w*", text):
                self.taint(word, self.unknown(f"{word:.40} is symbolic"))
        elif name == "save":
            self._save(values)
        elif name in ("cd", "chdir"):
            self._moved = True
        elif (
            (name in (*SETS_ANYTHING, "clear", "clearvars") and not (name == "load" and outputs))
            or (name in _CALLS_BY_NAME and SETS_ANYTHING.intersection(words[:1]))
            or self.folder.reaches_in(name)
            or (not values and not outputs and name not in _NO_SCRIPTS)  # a lone word may name a script
        ):
            return self.taint_all(f"{shown(name)} may change any variable")
        elif name not in _NO_SCRIPTS:
            self.after_foreign_code(name)
        if not values:
            return self.scope.hidden or self.unknown(f"{shown(name)} has no value", "Give it one before that line")
        kind = EIGENVALUES if name in ("eig", "pole") else None
        return (replace(self.not_evaluated(name), kind=kind),) * max(outputs, 1)

    def _ran(self, name: str) -> bool:
        """Whether this is a script in the folder, which has then been followed."""
        if self._moved:
            return False
        if name not in self.neighbours:
            try:
                if (text := self.folder.script(name)) is None:
                    return False
                self.budget.steps -= len(text) // _CHARACTERS_PER_STEP
                self.neighbours[name] = text, parse(text)
            except InputError as error:
                self.budget.steps -= 1000
                self.taint_all(
                    f"{shown(name)}.m cannot be read ({shown(str(error), 200)}), and may change any variable"
                )
                return True
        self.run_neighbour(name, self.neighbours[name][1])
        return True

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

    def _save(self, values: list[Any]) -> None:
        """Nothing is written, but a later load must find this and not the file on the disk."""
        words = [value if isinstance(value, str) else "?" for value in values]
        words = [word for word in words if word not in _SAME_CONTENT]
        file = next((word for word in words if not word.startswith("-")), "matlab")
        names, variables = words[1:], self.scope.variables
        self.budget.visit(len(variables))
        understood = words[:1] == [file] and not (self.doubt or self.scope.hidden) and set(names) <= variables.keys()
        content = {name: variables[name] for name in names or variables} if understood else None
        self._saved[None if file == "?" else _stem(file)] = content

    def _load(self, words: list[str], outputs: int) -> Any:
        file, *wanted = [word for word in words if word not in _SAME_CONTENT] or [""]
        try:
            loaded = self._content(file, wanted)
        except InputError as error:
            cause = f"load cannot read {shown(file)!r} ({shown(str(error), 200)})"
            if outputs or not wanted or not all(map(str.isidentifier, wanted)):
                return self.unknown(cause) if outputs else self.taint_all(f"{cause}, which may change any variable")
            for name in wanted:
                self.taint(name, self.unknown(cause))
            return self.unknown(cause)
        for name, value in () if outputs else loaded.items():
            self.scope.origins.pop(name, None)
            self.store(name, value)
        return loaded

    def _content(self, file: str, wanted: list[str]) -> dict[str, Any]:
        if self._moved or not all(map(str.isidentifier, wanted)):
            raise InputError("it follows cd, or has options")
        if None in self._saved or _stem(file) in self._saved:
            if None in self._saved or (saved := self._saved[_stem(file)]) is None:
                raise InputError("an earlier save may have changed it")
            return {name: saved[name] for name in wanted or saved if name in saved}
        variables = self.folder.variables(file)
        return {name: self._loaded(variables[name]) for name in wanted or variables if name in variables}

    def _loaded(self, variable: Variable) -> Any:
        return self.attempt(self._converted, variable)

    def _converted(self, budget: Budget, variable: Variable) -> Any:
        budget.afford(variable.shape)
        content = variable.read()
        match variable.kind:
            case "numbers":
                array = np.array(content.toarray() if hasattr(content, "toarray") else content)
                return normal(array).view(integers(variable.integer_class)) if variable.integer_class else array
            case "text":
                return content
            case "cell":
                items = np.fromiter(map(self._loaded, content), dtype=object)
                return Cell(items.reshape(variable.shape if len(variable.shape) > 1 else (1, -1), order="F"))
            case "struct":
                fields = {name: self._loaded(member) for name, member in content.items()}
                return self.loaded_model(fields) if variable.matlab_class else fields
        if lacks_decoder(variable):
            raise Unsupported("a loaded model object needs the package mat-io", "Install it with: pip install mat-io")
        raise Unsupported(f"a loaded variable is a {variable.matlab_class or 'value'} that cannot be read")


def _stem(file: str) -> str:
    return str(PurePath(file)).removesuffix(".mat")

"""A call's arguments, split into those by position and those by name and value."""

import difflib
import inspect
import re
from collections.abc import Callable
from typing import Any, TypeGuard

import numpy as np

from verifstab.errors import InputError
from verifstab.formats.loading import parse_assignments
from verifstab.matlab.exchange import Model

PLANT = ("state_noise", "input_noise", "time")
FEEDBACK = ("gain", "controller", "negative_feedback", "positive_feedback")

_NOT_OPTIONS = ("certificate", "system", "K", "E", "H", "on_step")  # given by position, in the model, or in Python only
_SWITCHES = ("margins", "bounds", "negative_feedback", "positive_feedback")
_WORDS = ("out", "time", "prover", "rule", "expect", "discretize", "on_loss")
_TABLES = {"vary": "struct('k', [1 9]) or 'k=1:9'", "require": "struct('phase_margin', 45) or 'phase_margin=45'"}
_WEIGHTS = ("Q", "R", "N", "sigma0", "W")
_AS_GIVEN = ("system", "gain", "controller", "state_noise", "input_noise")
_COUNTS = ("delay", "order", "max_steps")
_WORD = re.compile(r"(--)?[A-Za-z_]\w*|(--)?[A-Za-z]{2,}-[A-Za-z]{4,}")


def names_of(call: Callable[..., Any], *more: str) -> list[str]:
    """The options of a public call, so that each one that it gains is the toolbox's too."""
    return sorted({*inspect.signature(call).parameters.keys() - set(_NOT_OPTIONS), *more}, key=str.lower)


def split(given: list[Any], names: list[str]) -> tuple[list[Any], dict[str, Any]]:
    """The options start at the first text that is a bare word, which no transfer function needs to be."""
    known = {name.lower(): name for name in names}
    start = next((i for i, x in enumerate(given) if isinstance(x, str) and _WORD.fullmatch(x)), len(given))
    options: dict[str, Any] = {}
    for i in range(start, len(given), 2):
        if not isinstance(word := given[i], str):
            raise InputError("options come last, each as a name and one value, as in 'period', 0.01, 'margins', true")
        if (name := known.get(word.lower().lstrip("-").replace("-", "_"))) is None:
            guess = "".join(f"did you mean {known[x]!r}? " for x in difflib.get_close_matches(word.lower(), known, 1))
            raise InputError(f"unknown option {word!r:.40}; {guess}This call takes {', '.join(names)}")
        if i + 1 == len(given):
            raise InputError(f"{name!r} has no value" + f"; write {name!r}, true" * (name in _SWITCHES))
        value = _option(name, given[i + 1])
        if name in options and (name not in _TABLES or options[name].keys() & value.keys()):
            raise InputError(f"{name!r} is given twice; give it once")
        options[name] = options[name] | value if name in options else value
    return given[:start], options


def is_numeric(value: Any) -> TypeGuard[np.ndarray]:
    return isinstance(value, np.ndarray) and value.dtype != object


def _option(name: str, value: Any) -> Any:
    if name in _AS_GIVEN:
        return value
    if name in _TABLES:
        return _table(name, value)
    if name in _WEIGHTS and is_numeric(value):
        return None if not value.size else value.item() if value.size == 1 else value
    value = _plain(name, value)
    if name in _SWITCHES:
        if value not in (0, 1):
            raise InputError(f"{name!r} must be true or false, not {value!r:.40}")
        return bool(value)
    if name in _WORDS and not (isinstance(value, str) and value):
        raise InputError(f"{name!r} must be text, not {value!r:.40}")
    return int(value) if name in _COUNTS and isinstance(value, float) and value.is_integer() else value


def _plain(name: str, value: Any) -> Any:
    if isinstance(value, str):
        return value
    if not is_numeric(value) or not 1 <= value.size <= 3 or np.iscomplexobj(value):
        raise InputError(f"{name!r:.40} must be text, a real number, or a range written as [low high]")
    return value.item() if value.size == 1 else value.ravel().tolist()


def _table(name: str, value: Any) -> dict[str, Any]:
    if isinstance(value, dict) and not isinstance(value, Model):
        return {key: _plain(key, member) for key, member in value.items()}
    items = list(value.flat) if isinstance(value, np.ndarray) else [value]
    if not all(isinstance(item, str) and "=" in item for item in items):
        raise InputError(f"{name!r} takes a struct, text, or a cell array of texts, as in {_TABLES[name]}")
    return dict(parse_assignments(items, repr(name)))

"""Which columns of a log hold the time, the path, the states, the inputs and the exploration."""

import numbers
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from verifstab.errors import InputError
from verifstab.formats.io.numerals import tidy
from verifstab.formats.io.rawtext import legacy_text
from verifstab.formats.io.refusals import listing, shown

_ROLE = re.compile(r"t|path|sheet|matrix|exploration|[xu]([1-9][0-9]{0,3})?")
_POSITION = re.compile(r"\s*[0-9]{1,9}\s*")
_LISTED_LENGTH = 40
_MOST_COMMAS = 20  # in one name, among several
_PARTS = ("sheet", "matrix")
_UNIT = re.compile(r"\s*(\[[^\[\]]*\]|\([^()]*\)|\s/\s.*)$")
_NUMBERED = re.compile(r"([xu]|exploration)[ _]?(?:[\[(]([0-9]{1,6})[\])]|([0-9]{1,6}))")
_INJECTED = re.compile(r"explor|dither|excitation|inject|prbs")
_CODE_PAGES = (*(f"cp{n}" for n in (*range(1250, 1259), 932, 936, 949, 950, 874, 437, 850, 866)), "mac_roman")
_ALIASES = {"t": ("t", "time"), "path": ("path",)}
_MEANINGS = {"t": "the time", "x": "the states", "u": "the inputs"}
_EXAMPLES = {"t": "t=NAME", "x": "x=NAME,NAME", "u": "u=NAME"}


class MissingColumnError(InputError):
    """These are not the names of a log's columns, though another row's may be."""


@dataclass(frozen=True)
class Layout:
    """Positions among the names."""

    t: int | None
    x: list[int]
    u: list[int]
    path: int | None
    exploration: list[int]
    notes: tuple[str, ...] = ()

    @property
    def numeric(self) -> list[int]:
        return [*([] if self.t is None else [self.t]), *self.x, *self.u, *self.exploration]

    @property
    def used(self) -> list[int]:
        return self.numeric if self.path is None else [*self.numeric, self.path]


@dataclass(frozen=True)
class Choices:
    """What the user has said about a log."""

    roles: dict[str, Any]
    part: str | None  # the sheet of a workbook, or the matrix of a workspace
    dt: float | None
    ignore_clock: bool

    @classmethod
    def of(cls, columns: dict[str, Any], dt: float | None) -> "Choices":
        part = next((str(columns[key]) for key in _PARTS if key in columns), None)
        ignore_clock = dt is not None and str(columns.get("t", "")).strip().lower() == "none"
        others = (*_PARTS, "t") if ignore_clock else _PARTS
        return cls({role: names for role, names in columns.items() if role not in others}, part, dt, ignore_clock)

    @property
    def names(self) -> list[str]:
        return [name for names in self.roles.values() for name in (names.split(",") if type(names) is str else names)]

    @property
    def numbers(self) -> list[int]:
        return [int(name) for name in self.names if _POSITION.fullmatch(name)]

    @property
    def by_number(self) -> bool:
        """Whether the states and the inputs can be found with no header."""
        return len(self.numbers) == len(self.names) and {"x", "u"} <= {role[0] for role in self.roles}

    def without(self, role: str) -> "Choices":
        return replace(self, roles={key: names for key, names in self.roles.items() if key != role})


def checked_columns(columns: Mapping[str, Any] | None) -> dict[str, Any]:
    """The user's `--column` choices. A value is a name or a number, several with commas between, or a list."""
    if not isinstance(columns, Mapping | None):
        raise InputError(f"columns must be a dict such as {{'t': 'time', 'x': ['angle', 'rate']}}, not {columns!r:.40}")
    chosen: dict[str, Any] = {}
    for role, names in (columns or {}).items():
        key = str(role).strip().lower()
        if not _ROLE.fullmatch(key) or key in chosen:
            raise InputError(
                f"--column takes t, path, exploration, sheet, matrix, x, u, x1, u1 and so on, once; not {role!r:.40}"
            )
        names = [_spelt(name) for name in names] if isinstance(names, list | tuple | range) else _spelt(names)
        if not all(isinstance(name, str) for name in (names if isinstance(names, list) and names else [names])):
            raise InputError(f"--column {key} takes the names or numbers of columns, not {names!r:.40}")
        if key[0] in "xu" and any(other[0] == key[0] and 1 in (len(other), len(key)) for other in chosen):
            raise InputError(f"--column names {key[0]} both as a list and one by one; use one way")
        chosen[key] = names
    return chosen


def _spelt(name: Any) -> Any:
    return str(name) if isinstance(name, numbers.Integral | str) and not isinstance(name, bool) else name


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("\u2212", "-").lstrip("#% ").split())


def _bare(name: str) -> str:
    """Without its unit, as in 'angle [rad]'. The index of x(1) is no unit."""
    folded = _folded(name)
    return folded if _NUMBERED.fullmatch(folded) else _UNIT.sub("", folded)


def _as_misread(name: str) -> list[str]:
    """How a name would look to us in each legacy code page, which a file cannot state."""
    spellings = []
    for code_page in _CODE_PAGES:
        with suppress(UnicodeEncodeError):
            spellings.append(tidy(legacy_text(name.encode(code_page))))
    return spellings


def _distinct(names: list[str]) -> list[str]:
    """As messages show them. One that could be taken for another has its position after it."""
    brief = [shown(name, _LISTED_LENGTH) for name in names]
    taken = Counter(form for name, short in zip(names, brief, strict=True) for form in {name, short})
    listed = []
    for position, name in enumerate(brief, start=1):
        if name and (taken[name] > 1 or (repr(name)[1:-1] != name and taken[repr(name)[1:-1]])):
            while taken[name := f"{name} #{position}"]:
                pass
        listed.append(name)
    return listed


class Header:
    """The names that a file offers: the cells of a row, or the variables of a workspace.

    A number that is no name stands for a table's column, from 1. Unless the columns are `named`, it always does.
    """

    def __init__(self, names: Sequence[Any], in_workspace: bool = False, named: bool = True) -> None:
        self._numbers_are_names = named and any(_POSITION.fullmatch(str(name)) for name in names)
        self.names = [str(name).strip()[:500] for name in names]
        self._in_workspace, self._noun = in_workspace, "variable" if in_workspace else "column"
        self._indexes: list[tuple[Callable[[str], str], dict[str, list[int]]]] = []
        for query, form in ((str.strip, str.strip), (_folded, _folded), (_folded, _bare)):
            index: dict[str, list[int]] = {}
            for position, name in enumerate(self.names):
                index.setdefault(form(name), []).append(position)
            self._indexes.append((query, index))
        self._listed = _distinct(self.names)
        self._pasted = {
            spelling(name): position
            for spelling in (repr, lambda name: repr(name)[1:-1], str)
            for position, name in enumerate(self._listed)
            if name
        }

    @property
    def names_time(self) -> bool:
        return any(_bare(name) in _ALIASES["t"] for name in self.names)

    def label(self, position: int) -> str:
        return self._listed[position] or str(position + 1)

    def layout(self, choices: Choices) -> Layout:
        chosen = choices.roles
        t = None if choices.ignore_clock else self._single("t", chosen)
        x, u = self._several("x", chosen), self._several("u", chosen)
        if t is None and choices.dt is None:
            raise self._missing("t")
        layout = Layout(t, x, u, self._single("path", chosen), self._exploration(chosen, [t, *x, *u]))
        used = replace(layout, exploration=[k for k in layout.exploration if k not in u]).used  # u may be all injected
        if len(set(used)) < len(used):
            twice = next(position for position in used if used.count(position) > 1)
            raise InputError(f"the {self._noun} {self.label(twice)!r} is named for two things; check --column")
        return layout if layout.exploration else replace(layout, notes=self._unnamed_exploration(used))

    def _unnamed_exploration(self, used: list[int]) -> tuple[str, ...]:
        """A name only suggests the injected signal, so the user must confirm it."""
        for position, name in enumerate(self.names):
            if position not in used and _INJECTED.search(_folded(name)):
                label = repr(self.label(position))
                return (
                    f"The {self._noun} {label} was not used. If it is the signal that was added to the input, add "
                    f"--column exploration={label}: that guards against feedforward, and can change the verdict.",
                )
        return ()

    def _position(self, name: str) -> int | None:
        name = name.strip()[:500]
        if name in self._pasted and name not in self.names:
            return self._pasted[name]
        found = next((index[query(name)] for query, index in self._indexes if query(name) in index), [])
        if len(found) > 1:
            alike = listing(repr(self._listed[position]) for position in found)
            raise InputError(f"several {self._noun}s match {shown(name)!r}: {alike}; give one of these")
        return found[0] if found else None

    def _split(self, text: str) -> list[str]:
        """At the commas that are not within a name."""
        if len(text) <= 500 and self._position(text) is not None:
            return [text]
        parts, names = text.split(","), []
        while parts:
            longest = range(min(len(parts), _MOST_COMMAS + 1), 1, -1)
            count = next((k for k in longest if self._position(",".join(parts[:k])) is not None), 1)
            names.append(",".join(parts[:count]))
            del parts[:count]
        return names

    def _named(self, role: str, names: Any) -> list[int]:
        if isinstance(names, str):
            names = self._split(names)
        positions = []
        for name in names:
            if _POSITION.fullmatch(name) and not (self._in_workspace or self._numbers_are_names):
                if not 0 < int(name) <= len(self.names):
                    raise MissingColumnError(
                        f"--column {role}: there is no column {int(name)}; they count from 1 to {len(self.names)}"
                    )
                positions.append(int(name) - 1)
                continue
            if (position := self._position(name)) is None and not name.isascii():
                position = next((k for k in map(self._position, _as_misread(name)) if k is not None), None)
            if position is None:
                raise MissingColumnError(f"--column {role}: there is no {self._noun} {shown(name)!r}. {self._offer()}")
            positions.append(position)
        if len(positions) > 1 and role not in ("x", "u", "exploration"):
            raise InputError(f"--column {role} takes one {self._noun}, not {len(positions)}")
        return positions

    def _single(self, role: str, chosen: dict[str, Any]) -> int | None:
        if role in chosen:
            return self._named(role, chosen[role])[0]
        return next((found for alias in _ALIASES[role] if (found := self._position(alias)) is not None), None)

    def _several(self, role: str, chosen: dict[str, Any]) -> list[int]:
        if role in chosen:
            return self._named(role, chosen[role])
        named = {int(key[1:]): self._named(key, names)[0] for key, names in chosen.items() if key[0] == role}
        whole = None if named else self._position(role)
        if whole is not None and self._in_workspace:  # beside a variable x, x0 is an initial state
            return [whole]
        numbered = self._numbered(role, set(named.values())) | named
        if whole is not None and numbered:
            raise InputError(f"it has both {role} and numbered {role} columns; choose with --column {_EXAMPLES[role]}")
        if not numbered:
            if whole is None:
                raise self._missing(role)
            return [whole]
        if gaps := set(range(min(1, *numbered), max(numbered))) - set(numbered):
            raise InputError(
                f"it has {role}{max(numbered)} but no {role}{min(gaps)}; name them with --column {_EXAMPLES[role]}"
            )
        return [numbered[index] for index in sorted(numbered)]

    def _exploration(self, chosen: dict[str, Any], taken: list[int | None]) -> list[int]:
        """A column called just `exploration` is as often a flag or an amplitude, so it counts only when named."""
        if "exploration" in chosen:
            return self._named("exploration", chosen["exploration"])
        numbered = self._numbered("exploration", {k for k in taken if k is not None})
        return [numbered[index] for index in sorted(numbered)]

    def _numbered(self, role: str, taken: set[int]) -> dict[int, int]:
        numbered: dict[int, int] = {}
        for position, name in enumerate(self.names):
            if position not in taken and (match := _NUMBERED.fullmatch(_bare(name))) and match[1] == role:
                index = int(match[2] or match[3])
                if numbered.setdefault(index, position) != position:
                    raise InputError(f"it has two {self._noun}s for {role}{index}; rename or remove one")
        return numbered

    def _missing(self, role: str) -> MissingColumnError:
        period = ". If the samples are evenly spaced, give their period with --dt" * (role == "t")
        if not any(self.names):
            return MissingColumnError(
                f"it has no header to show {_MEANINGS[role]}; give --column {role}=NUMBER{period}"
            )
        roles = {"t": "t", "x": "xu", "u": "u"}[role]  # the states are looked for first, and the time last
        options = " ".join(f"--column {_EXAMPLES[each]}" for each in roles)
        return MissingColumnError(
            f"it has no {self._noun} {role if role == 't' else f'{role} or {role}1'} for {_MEANINGS[role]}. "
            f"{self._offer()}. Name yours with {options} (in Python, columns={{{role!r}: 'NAME', ...}}), "
            f"or by column number{period}"
        )

    def _offer(self) -> str:
        return f"Its {self._noun}s are {listing((repr(name) for name in self._listed if name), 20)}"

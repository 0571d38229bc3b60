"""Calls that a script may not reach, since a condition on their way cannot be decided. No verdict may rest on them."""

from collections.abc import Callable, Hashable, Iterable

from verifstab.errors import InputError
from verifstab.formats.matlab.scripts.values import Branches
from verifstab.formats.systems.uses import Use


def in_doubt(uses: Iterable[Use], says: Callable[[Use], Hashable]) -> dict[Use, None]:
    """In order, those which say something that the script can end without having said."""
    groups: dict[Hashable, list[Use]] = {}
    for use in uses:
        groups.setdefault(says(use), []).append(use)
    ways = {key: [use.call.branches if use.call else () for use in own] for key, own in groups.items()}
    return dict.fromkeys(use for key, own in groups.items() if not _is_one_taken(ways[key]) for use in own)


def _is_one_taken(ways: list[Branches]) -> bool:
    """Whether one has no choice on it, or some choice leads to one of them in both of its branches."""
    if () in ways:
        return True
    onward: dict[object, tuple[list[Branches], list[Branches]]] = {}
    for way in ways:
        choice, branch = way[0]
        onward.setdefault(choice, ([], []))[branch].append(way[1:])
    return any(all(map(_is_one_taken, sides)) for sides in onward.values())


def refusal(use: Use, what: str, options: str) -> InputError:
    return InputError(
        f"{what} depends on {use.words}, which may not be reached: {use.call and use.call.doubt}\n"
        f"Settle that in the script, or choose with {options}"
    )

"""The system files that have no pair of A and B: a transfer function G, or a system with no input."""

from collections.abc import Mapping
from typing import Any

from verifstab.errors import InputError
from verifstab.formats.systems.sources import File
from verifstab.formats.systems.timing import settled_time, stated_time
from verifstab.model.family import Family
from verifstab.model.transfer import names_in


def stated_family(
    file: File, named: dict[str, str], no_noise: bool, time: str | None, vary: Mapping[str, Any] | None
) -> Family | None:
    """The plants of such a JSON file, and None for any other."""
    fields, G = file.root.fields, file.spread.get("G")
    if G is None and ("A" not in fields or "B" in fields or named):
        return None
    if named:
        raise InputError(f"it gives the plant as a transfer function G, so --matrix {min(named)} has no place")
    given: dict[str, Any] = {
        key.replace("Sigma0", "sigma0"): node.text() if node.kind == "text" else node.raw()
        for key, node in fields.items()
        if not (no_noise and key in ("C", "D"))
    }
    given |= file.spread | {"time": settled_time(stated_time(file.root), time), "notes": file.notes}
    if isinstance(G, str) and isinstance(stated := given.get("parameters", {}), dict):
        given["parameters"] = {name: spec for name, spec in (vary or {}).items() if name in names_in(G)} | stated
    return Family(**given).varied(vary)

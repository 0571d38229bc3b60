"""Refuse by name an option that is for a model where there are logs, or the reverse."""

import numbers
from collections.abc import Mapping
from typing import Any

from verifstab.errors import InputError

NOT_FOR_LOGS = "does not apply to logs, which show only the loop that was recorded; leave it out, or give a model"
ONLY_FOR_LOGS = "is for logs, and this is a model, on which the verdict is proved; leave it out"


def refuse_options(options: Mapping[str, Any], why: str) -> None:
    """Name the first that is not at its default, which is None, False, 0 or "auto"."""
    for name, value in options.items():
        if value is not None and not (isinstance(value, numbers.Real | str) and value in (0, "auto")):
            raise InputError(f"{name} {why}")

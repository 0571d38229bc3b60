"""The range that ureal gives a parameter."""

from fractions import Fraction
from typing import Any

from verifstab.formats.matlab.scripts.values import Budget, Unsupported, real, scalar
from verifstab.model.expression import NAME
from verifstab.model.ranges import Range

_WIDTHS = ("plusminus", "range", "percentage")


def stated_range(budget: Budget, name: Any, nominal: Any, *options: Any) -> list[Range]:
    """In a list, since a tuple would be several outputs. The ends are those of the decimals that were typed."""
    kind = options[0].lower() if options and isinstance(options[0], str) else "" if options else "plusminus"
    kinds = [known for known in _WIDTHS if kind and known.startswith(kind)]
    if not (isinstance(name, str) and NAME.fullmatch(name)) or len(options) not in (0, 2) or len(kinds) != 1:
        raise Unsupported("ureal is given something other than a name, a value, and PlusMinus, Range or Percentage")
    ends = real(options[1], "ureal").ravel()[:3].tolist() if options else [1.0]
    centre, *ends = (Fraction(repr(x)) for x in (scalar(nominal, "ureal"), *ends))
    low, high = (-abs(ends[0]), abs(ends[0])) if len(ends) == 1 and kinds != ["range"] else ends
    if kinds != ["range"]:
        unit = abs(centre) / 100 if kinds == ["percentage"] else 1
        low, high = centre + low * unit, centre + high * unit
    if not low <= centre <= high:
        raise Unsupported("ureal is given a range that does not hold its value", "Correct the line")
    return [Range(float(low), float(centre), float(high))]

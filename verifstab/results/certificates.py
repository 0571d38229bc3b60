"""The package's way to the checker, with a quick factorisation for it and an auditor's comparisons."""

from collections import deque
from contextvars import copy_context
from fractions import Fraction
from typing import Any

from verifstab import budget, checker, progress, sizes
from verifstab.checker import Outcome, Rows
from verifstab.model.stated import is_expression
from verifstab.results.serialising import as_read, fingerprint

_proved: deque[bytes] = deque(maxlen=256)  # the fingerprints of what `is_proved` accepted last
_RANGES = ("period", "latency", "added_latency", "loss", "parameters")  # under which a list is the two ends of one


def check_certificate(certificate: Any) -> Outcome:
    """The checker's own answer. Whatever is read from a file, or given to `verifstab.check`, is decided by this."""
    return checker.check(certificate, factorize)


def is_proved(certificate: dict[str, Any]) -> bool:
    """Whether the checker accepts a prover's certificate. A large one goes to `quick_check` first."""
    if len(certificate["system"]["A"]) < sizes.QUICK_CHECK_FROM:
        is_valid = _is_valid_in_time(certificate)
    else:
        from verifstab.results.quick_check import proves  # brings NumPy, which `verifstab check` does without

        with progress.within("exact check"):
            is_valid = proves(certificate)
        if not is_valid:
            progress.stage("exact check, by the standalone checker")
            is_valid = _is_valid_in_time(certificate)
    if is_valid:
        _proved.append(fingerprint(as_read(certificate)))
    return is_valid


def _is_valid_in_time(certificate: dict[str, Any]) -> bool:
    """Raises `OutOfTime` where the time budget runs out first."""
    context = copy_context()
    context.run(checker.interrupt.set, budget.check)
    return context.run(check_certificate, certificate).valid


def check_unless_proved(certificate: Any) -> Outcome:
    """`check_certificate`, except for one that this process proved, and in which nothing has changed since."""
    if fingerprint(certificate) in _proved:
        return Outcome(True, "it was checked when it was made", certificate["claim"])
    return check_certificate(certificate)


def factorize(S: Rows, shift: int) -> Rows | None:
    """A floating-point Cholesky factor of S - shift I, where doubles are enough to hold it."""
    if len(S) < sizes.FLOAT_FACTOR_FROM or S[0][0].bit_length() > 100:
        return None
    import numpy as np

    try:
        factor = np.linalg.cholesky(np.array(S, dtype=float) - float(shift) * np.eye(len(S)))
    except (np.linalg.LinAlgError, OverflowError):
        return None
    return np.rint(factor).astype(np.int64).tolist()


def rational(value: Any) -> Fraction:
    """The exact value of a number as a certificate writes it."""
    return Fraction(*checker.ratio(value, "a number"))


def first_difference(stated: Any, expected: Any, place: str) -> str | None:
    """Where two nests of lists and objects differ in shape, in an expression or in exact value, if anywhere."""
    if stated == expected:
        return None
    if isinstance(stated, dict) and isinstance(expected, dict):
        pairs = [(stated.get(key), expected.get(key), f"{place} {key:.40}".lstrip()) for key in stated | expected]
    elif isinstance(stated, list) and isinstance(expected, list):
        if len(stated) != len(expected):
            return f"{place} has length {len(stated)}, not {len(expected)}"
        pairs = [(*pair, f"{place}[{index}]") for index, pair in enumerate(zip(stated, expected, strict=True))]
    elif all(isinstance(x, int | float | str) and not is_expression(x) for x in (stated, expected)):
        return None if rational(stated) == rational(expected) else f"{place} is {stated!s:.40}, not {expected!s:.40}"
    elif None in (stated, expected):
        return f"{place} is {'absent, and should not be' if stated is None else 'there, and should not be'}"
    else:
        return f"{place} is {stated!s:.40}, not {expected!s:.40}"
    found = next(filter(None, (first_difference(*pair) for pair in pairs)), None)
    if found and isinstance(stated, list) and place.partition(" ")[0] in _RANGES:
        stated, expected = (" to ".join(dict.fromkeys(f"{end!s:.40}" for end in ends)) for ends in (stated, expected))
        return f"{place} is {stated}, not {expected}"
    return found

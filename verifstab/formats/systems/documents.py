"""Our own JSON: system files, certificates and results."""

import difflib
from collections.abc import Collection
from fractions import Fraction
from typing import Any

from verifstab import checker
from verifstab.arrays import as_choice
from verifstab.errors import InputError
from verifstab.formats.io.refusals import shown
from verifstab.formats.io.workspace import Variable
from verifstab.model.system import TIMES
from verifstab.results.certificates import check_certificate, rational
from verifstab.results.consistency import TIMING, check_result
from verifstab.results.learning import system_document
from verifstab.results.record import Verdict
from verifstab.version import RESULT_FORMAT

CERTIFICATE, RESULT = checker.FORMAT, RESULT_FORMAT
SPREAD = ("parameters", "tolerances")
STATED = ("G", "latency", "period", "offers_state", *SPREAD)  # these go to the model as they are, and are no matrices
KEYS = (*"ABCDEHJQRN", "Sigma0", "W", "K", "name", "time", *STATED)

_PROVED = (Verdict.STABLE, Verdict.UNSTABLE, Verdict.UNSTABILIZABLE)
_VERSIONS = {CERTIFICATE: (1, 2, 3), RESULT: (1,)}
_SYSTEM, _WEIGHTS = ("time", "A", "B", "C", "D", "E", "H", "J"), ("Q", "R", "N", "Sigma0")
_CAPITALS_ONLY = (
    "G",
    "H",
    "J",
    "N",
    "W",
)  # in lower case: gravity, a period, an index, a size and a frequency

_MISTAKES = {
    "gain": "did you mean 'K'?",
    **dict.fromkeys(("dt", "ts", "discrete"), 'for discrete time write "time": "discrete", and its "period"'),
}


def format_of(document: Any) -> str | None:
    """The name of the format, where this is something that verifstab wrote."""
    stated = document.get("format") if isinstance(document, dict) else None
    return stated if isinstance(stated, str) and stated.startswith("verifstab-") else None


def members(document: dict[str, Any], also_known: Collection[str] = ()) -> dict[str, Any]:
    """The document's model, weights and gain under their names in a system file."""
    known = {key.lower(): key for key in KEYS if key not in _CAPITALS_ONLY}
    kept: dict[str, Any] = {}
    if document.get("estimate") is True and document.keys() >= {"time", *"ABC"}:  # a result's `learning.model`
        document = system_document(document)  # type: ignore[arg-type]
    elif format_of(document):
        document = {key: value for key, value in stated_parts(document).items() if key in KEYS}
    for key, value in document.items():
        name = known.get(key.strip().lower(), key.strip() if key.strip() in KEYS else key)
        if name not in KEYS and key not in also_known:
            raise InputError(f"unknown key {shown(key)!r}; {_advice(key)}")
        if name in kept:
            raise InputError(f"the key {name!r} appears twice, in different spellings; keep one")
        if name == "name" and not isinstance(value, str | None):
            raise InputError(f"name must be text, not {value!r:.40}")
        if name == "time" and value is not None:
            as_choice(value.strip().lower() if isinstance(value, str) else value, "time", TIMES)
        kept[name] = value
    return {name: value for name, value in kept.items() if value is not None}


def json_variable(value: Any) -> Variable:
    if isinstance(value, dict):
        return Variable("struct", (), lambda: {key: json_variable(member) for key, member in value.items()})
    if isinstance(value, str):
        return Variable.of(value)
    shape, first = [], value
    while isinstance(first, list):
        shape.append(len(first))
        first = first[0] if first else None
    return Variable("numbers", tuple(shape), lambda: value)


def _advice(key: str) -> str:
    lower = key.strip().lower()
    close = difflib.get_close_matches(lower[:40], [known.lower() for known in KEYS], n=1)
    guess = next((f"did you mean {known!r}?" for known in KEYS if [known.lower()] == close), "remove it.")
    return f"{_MISTAKES.get(lower, guess).rstrip('.')} (a system file has only {', '.join(KEYS)})"


def stated_parts(document: dict[str, Any]) -> dict[str, Any]:
    """What a result or a certificate supplies, once it has been checked. Where there is a certificate, the plant and
    the feedback are that certificate's."""
    certificate = _checked_certificate(document)
    is_result, system = format_of(document) == RESULT, _section(document, "system")
    source = certificate or document
    parts = {key: value for key, value in _section(source, "system").items() if key in _SYSTEM}
    if certificate.get("version") == 1:  # later, "1/3" is an expression like any other
        parts = {key: value if key == "time" else _with_fractions(value) for key, value in parts.items()}
    # A result's ranges have been held to its certificate's, and have the nominal values too.
    parts |= {key: _with_fractions(document.get(key), float) for key in SPREAD}
    parts |= {"K": _with_fractions(source.get("gain")), "controller": source.get("controller")}
    weights = _section(document, "weights") if is_result else {}
    return parts | {key: weights.get(key) for key in _WEIGHTS} | {"name": system.get("name")}


def _checked_certificate(document: dict[str, Any]) -> dict[str, Any]:
    """Empty for a result that claims no proof."""
    if (kind := format_of(document)) not in _VERSIONS:
        raise InputError(f"it is a {shown(document['format'])} file, which holds no system, gain or weights")
    if document.get("version") not in _VERSIONS[kind]:
        raise InputError(
            f"it has version {document.get('version')!r:.20}, which this verifstab cannot read; upgrade it"
        )
    if kind == RESULT and document.get("certificate") is None and document.get("verdict") not in _PROVED:
        return {}
    outcome = check_result(document) if kind == RESULT else check_certificate(document)
    if not outcome.valid:
        raise InputError(f"it does not pass `verifstab check` ({outcome.reason}), so nothing is taken from it")
    return document["certificate"] if kind == RESULT else document


def _section(document: dict[str, Any], key: str) -> dict[str, Any]:
    if not isinstance(section := document.get(key) or {}, dict):
        raise InputError(f"its {key} must be a JSON object")
    return section


def timing_notes(document: dict[str, Any]) -> tuple[str, ...]:
    certificate = (
        document if format_of(document) == CERTIFICATE else format_of(document) and document.get("certificate")
    )
    if not certificate or not any(certificate.get(key) for key in TIMING):
        return ()
    return ("The plant was read from a proof about a sampled or delayed loop. Its timing is not taken from there.",)


def _with_fractions(value: Any, kind: type = Fraction) -> Any:
    """A certificate may write a number as "p/q"."""
    if isinstance(value, dict):
        return {key: _with_fractions(member, kind) for key, member in value.items()}
    if isinstance(value, list):
        return [entry if type(entry) is float else _with_fractions(entry, kind) for entry in value]
    try:
        return kind(rational(value)) if isinstance(value, str) else value
    except (checker.Refusal, OverflowError):  # left as text, which is judged later with the name of its matrix
        return value

"""Witnesses, and the one place where a witness becomes a certificate: by passing the checker."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from fractions import Fraction
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from verifstab import budget, checker
from verifstab.arrays import Array
from verifstab.linalg.floating import BREAKDOWNS
from verifstab.linalg.rationals import short_integers
from verifstab.model.deployment import Deployment
from verifstab.model.family import Member
from verifstab.model.stated import has_expressions, is_expression
from verifstab.results import wording
from verifstab.results.certificates import is_proved
from verifstab.results.record import Record, Solver, Verdict
from verifstab.version import __version__

Arguments = ParamSpec("Arguments")
Proposal = TypeVar("Proposal")
_EXACT_IN_JSON = 2**53  # longer integers go in strings, since many JSON readers would round them


class PastLimit(Exception):
    """A proof is not attempted, or is given up. The message is a clause for the user."""


class NoWitness(PastLimit):
    """The search ended within its limits and found nothing. A feedback with more room may fare better."""


class Unstable(Exception):
    """A proof for every plant has failed, and this one looks unstable."""

    def __init__(self, member: Member) -> None:
        self.member = member


@contextmanager
def within_doubles() -> Iterator[None]:
    """Where floating point breaks down on a loop's own matrices, the proof is given up."""
    try:
        yield
    except BREAKDOWNS as error:
        raise PastLimit("the loop is past the range of doubles") from error


@dataclass(frozen=True)
class Witness:
    """A proposal. With a direction it refutes stability, and with none it supports it."""

    P: list[list[int]] | Array
    direction: list[int] | None = None
    rate: float = 0.0
    prover: str = "lyapunov"
    solver: Solver | None = None


@dataclass(frozen=True)
class Proof:
    certificate: dict[str, Any]
    prover: str
    solver: Solver | None

    @property
    def claim(self) -> str:
        return self.certificate["claim"]


def proved(result: Record, proof: Proof) -> Record:
    """The result with a proof's verdict. No other code gives a result a proved verdict."""
    return replace(
        result,
        verdict=Verdict(proof.claim),
        reason=wording.reason(proof.certificate),
        certificate=proof.certificate,
        prover=proof.prover,
        solver=proof.solver,
    )


def search(proposals: Callable[Arguments, Iterator[Proposal]]) -> Callable[Arguments, Iterator[Proposal]]:
    """Marks a search for witnesses. Where its floating point breaks down it ends, and the next one has its turn."""

    @wraps(proposals)
    def guarded(*arguments: Arguments.args, **options: Arguments.kwargs) -> Iterator[Proposal]:
        with suppress(*BREAKDOWNS):
            yield from proposals(*arguments, **options)

    return guarded


def first_accepted(witnesses: Iterable[Witness], loop: Deployment, member: Member | None = None) -> Proof | None:
    """The first constant witness that the checker accepts. With no feedback, the claim is about every feedback.

    A refutation is about `member`, or else the nominal plant. Version 1 states the claim where it can.
    """
    statement = loop.statement()
    is_version_1 = statement.keys() <= {"system", "gain"} and "E" not in statement["system"]
    is_version_1 = is_version_1 and (loop.family.has_doubles or not has_expressions(statement["system"]))
    for witness in witnesses:
        P, fields = written_rows(witness.P), dict(statement)
        if P is None or max(map(abs, witness.direction or [0])) >= checker.TOO_LONG:
            continue
        if is_version_1:
            fields["P"] = P
        elif witness.direction is None:
            fields["witness"] = {"P": [[[0] * (1 + loop.family.axes), P]]}
        else:
            fields |= {"plant": (member or loop.nominal).to_dict(), "witness": {"P": [[[0], P]]}}
        if witness.direction is not None:
            fields["direction"] = list(map(written, witness.direction))
        refuted = "unstabilizable" if loop.feedback is None else "unstable"
        claim = "stable" if witness.direction is None else refuted
        if proof := certified(claim, fields | {"rate": witness.rate or 0}, witness.prover, witness.solver):
            return proof
    return None


def written_rows(P: list[list[int]] | Array) -> list[list[Any]] | None:
    """A positive multiple of P in integers, unless they are too long. Doubles stay doubles where that is shorter."""
    if isinstance(P, np.ndarray):
        whole = short_integers(P)
        return (P if whole is None else whole).tolist()
    too_long = max(max(map(abs, row)) for row in P) >= checker.TOO_LONG
    return None if too_long else [list(map(written, row)) for row in P]


def certified(claim: str, fields: dict[str, Any], prover: str, solver: Solver | None) -> Proof | None:
    """A certificate with these fields, if the checker accepts it."""
    budget.check()
    head = {"format": checker.FORMAT, "version": _version(fields), "claim": claim}
    certificate = head | fields | {"meta": {"software": f"verifstab {__version__}", "prover": prover}}
    return Proof(certificate, prover, solver) if is_proved(certificate) else None


def _version(fields: dict[str, Any]) -> int:
    """The earliest version of the format that can state these fields."""
    if "P" in fields:
        return 1
    system = fields["system"]
    entries = (x for M in (system.get("H", ()), *fields.get("controller", {}).values()) for row in M for x in row)
    is_version_3 = (
        fields.keys() & {"latency", "added_latency", "loss", "disk", "output_denominator", "unseen"}
        or "J" in system
        or "hurwitz" in fields["witness"]
        or "cycle" in fields.get("plant", ())
        or fields.get("period", [1])[0] == 0
        or any(map(is_expression, entries))
    )
    return 3 if is_version_3 else 2


def written(number: int | float | Fraction) -> int | float | str:
    """A number as a certificate writes it, with nothing lost."""
    if isinstance(number, float):
        return number
    if number.denominator == 1:
        return int(number) if abs(number.numerator) < _EXACT_IN_JSON else str(number)
    return float(number) if abs(number.numerator) < _EXACT_IN_JSON and float(number) == number else str(number)


def rounded_outward(value: float, up: bool, digits: int) -> float:
    """A short bound on a figure that was found in doubles, with room for its round-off."""
    context = Context(prec=digits, rounding=ROUND_CEILING if up else ROUND_FLOOR)
    room = abs(float(value)) * 10.0 ** (-digits - 1)
    return float(context.create_decimal_from_float(float(value) + (room if up else -room)))

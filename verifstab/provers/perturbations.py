"""The perturbed loops of a margin as the provers take them, and the proofs for and against one value of it."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from verifstab.model.deployment import Deployment
from verifstab.model.ranges import as_latency
from verifstab.provers.counterexamples import worst
from verifstab.provers.proof import Proof
from verifstab.provers.verdicts import refute, refute_jitter
from verifstab.results import perturbed


def to_prove(loop: Deployment, name: str, value: float) -> Iterator[Deployment]:
    """The margin is at least `value` where all these are stable; for the decay rate, at that rate."""
    if name == "decay_rate":
        return iter([loop])
    return _loops(loop, name, value, perturbed.to_prove(loop.statement(), name, value))


def to_refute(loop: Deployment, name: str, value: float) -> Iterator[Deployment]:
    """The margin is less than `value` where one of these has an unstable plant."""
    return _loops(loop, name, value, perturbed.to_refute(loop.statement(), name, value))


def refutation(loop: Deployment, candidates: Iterable[Deployment]) -> Proof | None:
    """A proof that one plant of these, which are from `to_refute` for this loop, is unstable."""
    for own in candidates:
        # The two halves of a doubled loop must not deviate apart.
        member, fastest = worst(own if own.system.n == loop.system.n else _without_tolerances(own))
        if proof := (None if fastest < 0 else refute(own, member)) or refute_jitter(own, member):
            return proof
    return None


def _loops(
    loop: Deployment, name: str, value: float, statements: Iterable[perturbed.Statement]
) -> Iterator[Deployment]:
    if name == "tolerance_scale":
        yield replace(loop, family=loop.family.scaled(value))
    elif name == "noise_factor":
        yield replace(loop, noise_factor=value)
    else:
        yield from (_deployed(statement, loop) for statement in statements)


def _deployed(statement: perturbed.Statement, loop: Deployment) -> Deployment:
    """A statement has no nominal values, so these are the loop's."""
    parameters = statement.get("parameters", {}) | loop.family.spread_dict().get("parameters", {})
    own = Deployment.stated(statement | {"parameters": parameters})
    timing = replace(own.timing, added_latency=as_latency(statement.get("added_latency")))
    return replace(own, timing=timing, disk=statement.get("disk"))


def _without_tolerances(loop: Deployment) -> Deployment:
    return replace(loop, family=loop.family.varied(dict.fromkeys(loop.family.tolerances, "0%")))

"""Hold the method, or a variant of it, to its theorems."""

import os
import pickle
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from verifstab.api.results import AuditResult, public
from verifstab.arrays import as_count, as_number
from verifstab.auditing.checks.catalogue import checks_for
from verifstab.auditing.runner.aggregation import Aggregator
from verifstab.auditing.runner.cases import ZETAS, Cases
from verifstab.auditing.runner.checkpoint import Checkpoint, fingerprint
from verifstab.auditing.runner.cluster import run_on_cluster
from verifstab.auditing.runner.processes import run_locally
from verifstab.errors import InputError
from verifstab.formats.io.subprocesses import usable_cores
from verifstab.model.family import Family, undelayed
from verifstab.model.system import System, as_system
from verifstab.results.audit import AuditSettings
from verifstab.results.learning import ESTIMATE
from verifstab.synthesis.rules import RULES, Rule, StepRule, as_rule

MAX_RANDOM, MAX_JOBS, MAX_SEED = 10_000_000, 1024, 2**53 - 1
TIME_LIMIT = 600.0

SystemOrFile = System | str | os.PathLike[str]


def audit(
    systems: SystemOrFile | Iterable[SystemOrFile] = (),
    *,
    random: int = 0,
    seed: int = 0,
    rule: str | StepRule | None = None,
    zeta: float | None = None,
    max_steps: int | None = None,
    time_limit: float = TIME_LIMIT,
    jobs: int | None = None,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    on_progress: Callable[[int, int], None] | None = None,
) -> AuditResult:
    """Check the lemmas and theorems of Zhang and Jia on runs of the method, against costs in high precision.

    A case is one system at one zeta. An audit is evidence about the algorithm, and gives no certificate.

    Args:
        systems: Systems or system files, with their own weights, of up to 30 states.
        random: How many random systems to add.
        seed: Chooses the random systems.
        rule: "adaptive", "paper", or a function from a step's context to its length. Left out, both of ours.
        zeta: The factor, above 1, by which one step may raise the cost. Left out, 1.5, 3, 10 and 100.
        max_steps: The most discount steps of a run. Left out, 1000, or 60 on a random system.
        time_limit: Seconds for one case.
        jobs: How many local processes, which does not change the result. Left out, one for each core.
        scheduler: The address of a Dask scheduler, in place of `jobs`.
        checkpoint: A folder that keeps finished cases, from which a later call resumes.
        on_progress: Called with the number of cases that are done, and their total.

    Returns:
        A result that is `passed`, `violated`, or `inconclusive` where a case failed or allowed no check.

    Raises:
        InputError: Where an argument is malformed, or the rule, the scheduler or the folder cannot be used.
    """
    rules = RULES if rule is None else {(chosen := as_rule(rule)).name: chosen}
    cases = Cases(
        _named(systems),
        as_count(random, "random", 0, MAX_RANDOM),
        as_count(seed, "seed", 0, MAX_SEED),
        ZETAS if zeta is None else (as_number(zeta, "zeta", above=1),),
        None if max_steps is None else as_count(max_steps, "max_steps", 1, 10**9),
    )
    if not (total := len(cases)):
        raise InputError("there is nothing to audit; give system files, or ask for random systems (--random 100)")
    seconds, processes = as_number(time_limit, "time_limit", above=0), _checked_jobs(jobs, scheduler)
    pickled, report = _pickled(rules), on_progress or (lambda done, total: None)
    stored = None if checkpoint is None else Checkpoint(checkpoint, fingerprint(rules, pickled))
    totals = Aggregator(checks_for(rules))
    if stored:
        for case in cases:
            if result := stored.get(case):
                totals.add(case, result)
    report(totals.cases, total)
    if totals.cases < total:
        waiting = (case for case in cases if stored is None or stored.get(case) is None)
        results = (
            run_locally(waiting, pickled, seconds, processes)
            if scheduler is None
            else run_on_cluster(waiting, pickled, seconds, scheduler)
        )
        with closing(results):
            for case, result in results:
                if stored:
                    stored.record(case, result)
                totals.add(case, result)
                report(totals.cases, total)
    settings = AuditSettings(
        random=cases.random, seed=cases.seed, rules=list(rules), zetas=sorted(cases.zetas), max_steps=cases.max_steps
    )
    if estimated := sum(system.name == ESTIMATE for _, system in cases.given):
        settings["estimated"] = estimated
    return public(totals.record(len(cases.given) + cases.random, settings))


def _named(systems: Any) -> list[tuple[str, System]]:
    listed = systems if isinstance(systems, Iterable) and not isinstance(systems, str | dict) else [systems]
    named = []
    for number, item in enumerate(listed, start=1):
        if isinstance(item, str | os.PathLike):
            from verifstab.formats.loading import read_system

            system, otherwise = _single(read_system(item)), Path(item).name
        else:
            system, otherwise = _single(item), f"system {number}"
        named.append((system.name or otherwise, system))
    return named


def _single(plant: Any) -> System:
    """The one plant of a system or a model object, whose outputs the guarantees of state feedback have no use for."""
    family = undelayed(Family.of(plant), "audit")
    if not family.nominal.has_input:
        raise InputError("the system has no B, and the guarantees that are audited are about feedback; give B too")
    return as_system(plant if isinstance(plant, Family) else family.nominal).replace(H=None, J=None)


def _checked_jobs(jobs: Any, scheduler: Any) -> int:
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
        raise InputError(f"scheduler must be an address such as tcp://127.0.0.1:8786, not {scheduler!r:.40}")
    if jobs is None:
        return usable_cores()
    if scheduler is not None:
        raise InputError("jobs counts local processes, and a scheduler brings its own workers; give only one of them")
    return as_count(jobs, "jobs", 1, MAX_JOBS)


def _pickled(rules: Mapping[str, Rule]) -> bytes:
    import cloudpickle  # takes a lambda, or a function of a script or a notebook

    try:
        return cloudpickle.dumps(rules)
    except (pickle.PicklingError, TypeError, ValueError) as error:
        raise InputError(
            f"the step rule cannot be sent to a worker process ({error}); it must not hold on to an open file, "
            "a lock or the like"
        ) from None

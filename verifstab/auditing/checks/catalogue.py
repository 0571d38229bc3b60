"""Every guarantee by name, and the examination of one system against them."""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from flint import ctx

from verifstab import sizes
from verifstab.auditing.checks import adp_identity, discount_path, optimality, policy_iteration, verdicts
from verifstab.auditing.checks.audited_system import ADP, MODEL, SOURCES, AuditedSystem
from verifstab.auditing.checks.guarantee import Guarantee
from verifstab.auditing.reference.precise import PRECISION
from verifstab.auditing.reference.tolerances import CheckSkipped
from verifstab.linalg.floating import numerics
from verifstab.model.system import System
from verifstab.synthesis.rules import RULES, Rule


def checks_for(rules: Collection[str]) -> dict[Guarantee, Mapping[str, tuple[str, ...]]]:
    """The guarantees that apply to these rules, each with the labels of its runs and their arguments."""
    each_rule = {f"{rule} rule": (rule,) for rule in rules}
    first_rule = {f"{next(iter(rules))} rule": ()}
    each_source = {source: (source,) for source in SOURCES}
    each_run = {f"{rule} rule, {source}": (rule, source) for rule in rules for source in SOURCES}
    our_runs = {label: run for label, run in each_run.items() if run[0] in RULES}
    checks: dict[Guarantee, Mapping[str, tuple[str, ...]]] = {
        policy_iteration.nested_stabilizers: each_source,
        policy_iteration.monotone_cost: each_source,
        discount_path.initial_discount: {MODEL: ()},
        discount_path.step_stabilizes: each_run,
        discount_path.step_cost: each_run,
        discount_path.step_any_gain: each_run,
        discount_path.output_stabilizes: first_rule,
        discount_path.output_cost: first_rule,
        policy_iteration.policy_stabilizes: each_source,
        policy_iteration.policy_decreases: each_source,
        policy_iteration.policy_converges: each_source,
        discount_path.least_step: our_runs,
        discount_path.termination: each_run,
        optimality.sdp_agreement: {MODEL: ()},
        optimality.optimal_cost: {"adaptive rule": ()} if "adaptive" in rules else {},
        policy_iteration.trace_duality: each_source,
        adp_identity.adp_identity: {ADP: ()},
        discount_path.adp_agreement: {"paper rule": ()} if "paper" in rules else {},
        verdicts.final_gain: each_run,
        verdicts.verdict: each_rule,
        verdicts.checker_soundness: {"checker": ()},
    }
    return {guarantee: runs for guarantee, runs in checks.items() if runs}


class Finding(NamedTuple):
    """One check's answer. With no margin it was skipped, and `detail` says why."""

    guarantee: str
    run: str
    margin: float | None
    detail: str


def examine(system: System, zeta: float, rules: Mapping[str, Rule], max_steps: int) -> Iterator[Finding]:
    """Put one system to every check, in this process. A mass matrix is divided out first, as the method does."""
    audited = AuditedSystem(system.explicit, zeta, rules, max_steps)
    for guarantee, runs in checks_for(rules).items():
        for label, arguments in runs.items():
            try:
                if system.n > sizes.AUDIT_REFERENCE_UP_TO:
                    raise CheckSkipped(
                        f"more than {sizes.AUDIT_REFERENCE_UP_TO} states, too many for the Kronecker form"
                    )
                with numerics(system.n), ctx.workprec(PRECISION):
                    share, detail = guarantee.check(audited, *arguments)
            except CheckSkipped as reason:
                yield Finding(guarantee.name, label, None, str(reason))
            else:
                yield Finding(guarantee.name, label, float(share), detail if share < 0 else "")

"""The checks can fail: each fault is planted in the method, and the guarantees that it breaks must say so."""

import dataclasses

import pytest

from verifstab import System, checker
from verifstab.auditing.checks import audited_system, optimality, verdicts
from verifstab.auditing.checks.catalogue import checks_for, examine
from verifstab.learning.adp import Drift
from verifstab.linalg.closed_loop import ClosedLoop
from verifstab.provers.proof import NoWitness
from verifstab.synthesis import policy
from verifstab.synthesis.model import ModelSource
from verifstab.synthesis.rules import RULES, Rule, StepContext

NOISY = {
    "continuous": System([[1, 2], [0.5, -1]], [2, 1], [[0.6, 0.1], [-0.3, 0.7]], [0.2, 0.1]),
    "discrete": System([[1.1, 0.5], [0, 0.5]], [1, 1], [[0.3, 0], [0.1, 0.2]], [0.1, 0], "discrete"),
}


def violated(system, step=None):
    rules = RULES if step is None else {"custom": Rule(step)}
    return {found.guarantee for found in examine(system, 10.0, rules, 40) if (found.margin or 0) < 0}


def after(patch, owner, name, change):
    """Pass what a function returns through `change`."""
    original = getattr(owner, name)
    patch.setattr(owner, name, lambda *arguments, **options: change(original(*arguments, **options)))


def dropped_noise(patch):
    original = ClosedLoop.solve
    patch.setattr(ClosedLoop, "solve", lambda self, *rest: original(self.with_noise_times(0), *rest))


def flipped_gain_update(patch):
    original = policy.Policy.improvement.func
    patch.setattr(
        policy.Policy, "improvement", property(lambda self: (found := original(self)) and (-found[0], found[1]))
    )


def checker_without_definiteness(patch):
    original = checker.require
    patch.setattr(checker, "require", lambda met, reason: original(met or "P is not positive def" in reason, reason))


def one_iteration_only(patch):
    patch.setattr(policy, "_MAX_ITERATIONS", 1)


def low_first_discount(patch):
    after(patch, ClosedLoop, "safe_discount", lambda bound: bound - 2)


def short_paper_step(patch):
    patch.setattr(StepContext, "paper_step", property(lambda context: 1e-4))


def biased_moments(patch):
    after(patch, Drift, "from_moments", lambda drift: dataclasses.replace(drift, rates=drift.rates * (1 + 1e-5)))


def discount_with_the_wrong_sign(patch):
    original = ModelSource.solve
    patch.setattr(ModelSource, "solve", lambda self, gain, alpha, *rest: original(self, gain, -alpha, *rest))


def solver_that_refuses(patch):
    patch.setattr(audited_system, "evaluate", lambda *arguments: None)


def sdp_off_by_a_little(patch):
    after(patch, optimality, "solved", lambda P: P * 1.001)


def misreported_cost(patch):
    after(
        patch,
        audited_system,
        "stabilization",
        lambda result: dataclasses.replace(result, cost=result.cost * (1 + 1e-6)),
    )


def helpless_lmi_prover(patch):
    def give_up(*_):
        raise NoWitness

    patch.setattr(verdicts, "prove_stable", give_up)


def wrong_verdict(patch):
    after(patch, audited_system, "stabilization", lambda result: dataclasses.replace(result, verdict="unstabilizable"))


FAULTS = {
    dropped_noise: {"trace-duality", "policy-converges", "adp-agreement"},
    flipped_gain_update: {"policy-stabilizes", "policy-decreases", "policy-converges", "adp-identity"},
    checker_without_definiteness: {"checker-soundness"},
    one_iteration_only: {"policy-converges"},
    low_first_discount: {"initial-discount"},
    short_paper_step: {"least-step"},
    biased_moments: {"adp-identity", "adp-agreement", "trace-duality"},
    discount_with_the_wrong_sign: {"trace-duality", "policy-converges"},
    solver_that_refuses: {"nested-stabilizers", "monotone-cost", "policy-stabilizes"},
    sdp_off_by_a_little: {"sdp-agreement"},
    misreported_cost: {"optimal-cost"},
    helpless_lmi_prover: {"final-gain"},
    wrong_verdict: {"verdict"},
}
BAD_RULES = {
    "too long": (
        lambda context: 30 * context.paper_step,
        {"step-stabilizes", "step-cost", "step-any-gain", "output-stabilizes", "output-cost"},
    ),
    "too short": (lambda context: context.paper_step / 1000, {"termination"}),
    "backwards": (lambda context: -1.0, {"termination", "step-any-gain"}),
}


@pytest.mark.parametrize("time", NOISY)
def test_without_a_fault_nothing_is_reported(time):
    assert violated(NOISY[time]) == set()


@pytest.mark.parametrize("time", NOISY)
@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: fault.__name__)
def test_a_planted_fault_is_caught(fault, time, monkeypatch):
    fault(monkeypatch)
    assert violated(NOISY[time]) >= FAULTS[fault]


@pytest.mark.parametrize("name", BAD_RULES)
@pytest.mark.parametrize("time", NOISY)
def test_a_bad_step_rule_is_caught(name, time):
    rule, expected = BAD_RULES[name]
    assert violated(NOISY[time], rule) >= expected


def test_a_step_too_long_by_a_millionth_is_caught():
    # With one state and K = 0, the paper's step raises the cost by exactly zeta.
    system = System(1, 1, 0.5)
    assert violated(system, lambda context: context.paper_step) == set()
    assert violated(system, lambda context: context.paper_step * (1 + 1e-6)) == {"step-any-gain"}


def test_a_step_onto_the_very_edge_is_a_violation_and_not_a_skip():
    out_of_reach_integrator = System(0, 0)
    assert "step-cost" in violated(out_of_reach_integrator, lambda context: context.remaining)


def test_every_guarantee_has_a_fault_that_it_catches():
    caught = set().union(*FAULTS.values(), *(expected for _, expected in BAD_RULES.values()))
    assert caught == {guarantee.name for guarantee in checks_for(RULES)}

"""The discount loop with another inner step, and with its time running out at every place where it can."""

import itertools
import math

import numpy as np
import pytest

from verifstab import System, budget
from verifstab.synthesis.attempts import attempts
from verifstab.synthesis.discount import Plan, Termination, discount_path
from verifstab.synthesis.model import ModelSource
from verifstab.synthesis.policy import evaluate
from verifstab.synthesis.rules import RULES


@pytest.mark.parametrize("rule", RULES)
def test_another_inner_step_finds_an_output_feedback(rule):
    system = System([[1, 1], [0.5, -2]], [1, 0], 0.2 * np.eye(2))

    def search_on_the_first_state(policy, tolerance):
        yield policy
        while True:
            moved = (policy.gain + np.array([[move, 0]]) for move in (-0.25, 0.25))
            trials = [evaluate(policy.source, policy.weights, gain, policy.alpha, None, tolerance) for gain in moved]
            best = min(filter(None, trials), key=lambda trial: trial.cost)
            if best.cost >= policy.cost:
                return
            yield (policy := best)

    plan = Plan(RULES[rule], inner_step=search_on_the_first_state)
    path = discount_path(ModelSource(system), system.weights(), 2.0, plan)
    assert (path.reached, path.gain[0, 1]) == (True, 0)
    assert evaluate(ModelSource(system), system.weights(), path.gain, 0.0) is not None


@pytest.mark.parametrize("rule", RULES)
def test_a_gain_that_reached_the_target_is_a_candidate_whenever_time_runs_out(rule, paper, monkeypatch):
    """The clock ticks at each reading, so that each limit runs out at another place."""
    outcomes = set()
    for limit in itertools.count():
        monkeypatch.setattr(budget, "time", type("Clock", (), {"monotonic": itertools.count().__next__}))
        monkeypatch.setattr("verifstab.synthesis.optimum._SECONDS_FOR_COST", math.inf)
        with budget.limited(limit):
            attempt = next(attempts(paper, paper.weights(), Plan(RULES[rule]), None))
            found = list(attempt.candidates())
            bounds = [attempt.step_bound(candidate) for candidate in found]
            rescued, spent = list(attempt.rescued()), budget.is_spent()
        assert attempt.path.termination is (Termination.REACHED if found else Termination.TIME_LIMIT)
        for candidate in found + rescued:
            true = evaluate(ModelSource(paper), paper.weights(), candidate.gain, 0.0)
            assert candidate.cost == pytest.approx(true.cost)
        outcomes.add((bool(found), any(bounds)))
        if not spent:
            break
    assert outcomes == {(False, False), (True, False), (True, True)}

"""Which method a solve takes, and that each gives way to the time budget."""

import numpy as np
import pytest

from verifstab import System, budget, sizes
from verifstab.linalg.kronecker import KroneckerForm
from verifstab.linalg.large.feedback import FeedbackSolver
from verifstab.linalg.precise import lyapunov, riccati
from verifstab.linalg.rationals import exact
from verifstab.linalg.schur import SchurForm
from verifstab.provers import lyapunov as lyapunov_prover
from verifstab.provers import marginal
from verifstab.provers.exact_loop import ExactPlant, closed_exactly
from verifstab.provers.perron import PerronRoots
from verifstab.provers.subspaces import unreached
from verifstab.synthesis.cost import cost_of
from verifstab.synthesis.model import ModelSource
from verifstab.synthesis.modes import least_seen


def plant(n):
    A, C = np.random.default_rng(0).normal(size=(2, n, n)) / np.sqrt(n)
    return System(A - 3 * np.eye(n), np.ones(n), 0.3 * C)


@pytest.fixture
def methods(monkeypatch):
    taken = []
    for kind in (KroneckerForm, SchurForm, FeedbackSolver):
        monkeypatch.setattr(kind, "solve", lambda *given, own=kind.solve: taken.append(type(given[0])) or own(*given))
    return taken


@pytest.mark.parametrize(
    ("n", "alone", "in_a_search"),
    [
        (sizes.KRONECKER_UP_TO, KroneckerForm, KroneckerForm),
        (sizes.KRONECKER_UP_TO + 1, SchurForm, SchurForm),
        (sizes.LARGE_FROM - 1, SchurForm, SchurForm),
        (sizes.LARGE_FROM, SchurForm, FeedbackSolver),
    ],
)
def test_the_method_follows_the_size_and_every_method_gives_the_same_answer(n, alone, in_a_search, methods):
    system, gain = plant(n), np.full((1, n), -0.01)
    P = system.loop(gain).solve(np.eye(n))
    np.testing.assert_allclose(ModelSource(system).solve(gain, 0.0, np.eye(n), None, 1e-12).P, P, atol=1e-9)
    assert methods == [alone, in_a_search]


@pytest.mark.parametrize("n", [3, 20, 40])
def test_an_unstable_loop_is_solved_alone_and_refused_in_a_search(n):
    system, gain = plant(n), np.zeros((1, n))
    assert np.linalg.eigvalsh(system.loop(gain).shift(-6).solve(np.eye(n)))[-1] < 0
    assert ModelSource(system).solve(gain, -6.0, np.eye(n), None, 1e-12) is None


def test_a_search_stops_trying_eigenvectors_that_have_failed_twice(methods):
    system = System(np.eye(32, k=1) - 2 * np.eye(32), np.ones(32))
    source = ModelSource(system)
    for alpha in (0.2, 0.1, 0.0):
        P = source.solve(np.zeros((1, 32)), alpha, np.eye(32), None, 1e-12).P
    np.testing.assert_allclose(system.A.T @ P + P @ system.A, -np.eye(32), atol=1e-10)
    assert methods == [FeedbackSolver, SchurForm, FeedbackSolver, SchurForm, SchurForm]


WORK = {
    "a solve": lambda s, K: s.loop(K).solve(np.eye(s.n)),
    "a solve in a search": lambda s, K: ModelSource(s).solve(K, 0.0, np.eye(s.n), None, 1e-3),
    "a precise solve": lambda s, K: lyapunov.solve([exact(s.A)], s.domain, np.eye(s.n), 1e-20),
    "Newton's method": lambda s, K: riccati.solve([(s.A, s.B)], s.domain, np.eye(s.n + 1), K, 1e-20),
    "a cost": lambda s, K: cost_of(s, s.weights(), K),
    "a witness": lambda s, K: next(lyapunov_prover.witnesses(closed_exactly(s, K))),
    "a marginal witness": lambda s, K: next(marginal.witnesses(closed_exactly(s, K))),
    "a margin": lambda s, K: PerronRoots(s.loop(K)).decay_rate(),
    "the unreached states": lambda s, K: unreached(ExactPlant.of(s).pairs),
    "a hidden mode": lambda s, K: least_seen(np.eye(s.n), s.B.T, s.domain),
}


@pytest.mark.parametrize("n", [3, 32])
@pytest.mark.parametrize("name", WORK)
def test_a_spent_budget_is_never_taken_for_a_breakdown(name, n):
    with budget.limited(0), pytest.raises(budget.OutOfTime):
        WORK[name](plant(n), np.zeros((1, n)))

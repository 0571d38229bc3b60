"""The solvers for large plants, each with no Schur form to fall back on."""

import time

import numpy as np
import pytest
import scipy.linalg

from verifstab import budget
from verifstab.linalg.closed_loop import ClosedLoop
from verifstab.linalg.krylov import gmres
from verifstab.linalg.large.doubling import cayley_shift, riccati
from verifstab.linalg.large.feedback import FeedbackSolver, Unstable
from verifstab.linalg.time_domain import CONTINUOUS, DISCRETE

N = 48
DOMAINS = pytest.mark.parametrize("domain", [CONTINUOUS, DISCRETE], ids=lambda domain: domain.value)


def plant(domain, noise="none", m=2, symmetric=False):
    random = np.random.default_rng(0)
    A, B = random.normal(size=(N, N)) / np.sqrt(N), random.normal(size=(N, m))
    A = (A + A.T) / 2 if symmetric else A
    C, D = 0.3 * random.normal(size=(3, N, N)) / np.sqrt(N), 0.1 * random.normal(size=(3, N, m))
    if noise == "thin":
        C[0, :, 3:], C[1, 5:], C[2], D[0], D[1, :, 1:] = 0, 0, 0, 0, 0
    channels = 0 if noise == "none" else 3
    return 0.4 * A if domain.discrete else A - 2 * np.eye(N), B, list(C[:channels]), list(D[:channels]), domain


def loop_of(A, B, C, D, domain, gain):
    return ClosedLoop(A + B @ gain, [X + U @ gain for X, U in zip(C, D, strict=True)], domain)


@DOMAINS
@pytest.mark.parametrize("noise", ["none", "thin", "dense"])
@pytest.mark.parametrize(("m", "symmetric"), [(2, False), (2, True), (12, False)])
def test_a_planted_solution_is_recovered_under_each_of_a_run_of_gains(domain, noise, m, symmetric):
    parts = plant(domain, noise, m, symmetric)
    solver, planted = FeedbackSolver(*parts), np.eye(N) + np.outer(np.arange(N), np.arange(N)) / N**2
    step, bases = 0.004 * np.random.default_rng(1).normal(size=(m, N)), set()
    for share, alpha in [(0, 0.2), (1, 0.2), (1, 0.0), (1.01, -0.05)]:
        W = -loop_of(*parts, share * step).shift(alpha).apply(planted)
        np.testing.assert_allclose(solver.solve(share * step, alpha, W, None, 1e-12), planted, atol=1e-9)
        bases.add(solver.modes)
    assert len(bases) == (1 if m == 2 else 2)


def test_a_loose_solve_of_a_stiff_loop_is_close_in_every_direction():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(N, N)))[0]
    A = turn @ (np.diag(-np.geomspace(1e-4, 1e5, N)) + 1e-5 * np.eye(N, k=1)) @ turn.T
    W = np.eye(N) + 1e5 * np.ones((N, N))
    P = FeedbackSolver(A, np.eye(N), [], [], CONTINUOUS).solve(np.zeros((N, N)), 0.0, np.eye(N), None, 1e-3)
    assert np.linalg.norm(A.T @ P + P @ A + np.eye(N), 2) < 1e-2
    parts = plant(CONTINUOUS, "dense")
    P = FeedbackSolver(*parts).solve(zero := np.zeros((2, N)), 0.0, W, None, 1e-3)
    assert np.abs(np.linalg.eigvals(np.linalg.solve(W, loop_of(*parts, zero).apply(P) + W))).max() < 1e-2


@DOMAINS
@pytest.mark.parametrize("m", [2, 12])
def test_the_edge_of_stability_is_found_past_single_precision(domain, m):
    parts, zero = plant(domain, m=m), np.zeros((m, N))
    edge = domain.mode_discount(np.linalg.eigvals(parts[0]))
    assert np.linalg.eigvalsh(FeedbackSolver(*parts).solve(zero, edge + 1e-8, np.eye(N), None, 1e-3))[0] > 0
    with pytest.raises(Unstable):
        FeedbackSolver(*parts).solve(zero, edge - 1e-8, np.eye(N), None, 1e-3)


def test_a_loop_with_too_few_eigenvectors_is_declined():
    solver = FeedbackSolver(np.eye(N, k=1) - 2 * np.eye(N), np.ones((N, 1)), [], [], CONTINUOUS)
    with pytest.raises(np.linalg.LinAlgError):
        solver.solve(np.zeros((1, N)), 0.0, np.eye(N), None, 1e-3)


@DOMAINS
@pytest.mark.parametrize("m", [2, 12, 60])
def test_doubling_solves_the_riccati_equation(domain, m):
    A, B = plant(domain, m=m)[:2]
    A, Q = 3 * A if domain.discrete else A + 1.3 * np.eye(N), np.diag(np.arange(1.0, N + 1))
    expected = (scipy.linalg.solve_discrete_are if domain.discrete else scipy.linalg.solve_continuous_are)(
        A, B, Q, np.eye(m)
    )
    found = riccati(A, B, Q, domain, cayley_shift(np.linalg.eigvals(A)))
    np.testing.assert_allclose(found, expected, atol=1e-8 * np.abs(expected).max())


def test_doubling_refuses_a_mode_that_no_input_reaches():
    with np.errstate(all="ignore"), pytest.raises(np.linalg.LinAlgError):
        riccati(np.diag([0.5, 2]), np.array([[1.0], [0]]), np.eye(2), DISCRETE, 1.0)


def test_gmres_stops_between_two_steps_when_time_runs_out(monkeypatch):
    steps = []
    monkeypatch.setattr(time, "monotonic", lambda: len(steps))

    def step(V):
        steps.append(V)
        return V, np.roll(V, 1)

    with budget.limited(2.5), pytest.raises(budget.OutOfTime):
        gmres(step, np.eye(20)[0], 1e-9)
    assert len(steps) == 3
    solution, left = gmres(step, np.eye(20)[0], 1e-9)
    assert (left, solution.tolist()) == (0, np.eye(20)[-1].tolist())

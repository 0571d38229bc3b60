"""Plants with enough states for the quick solvers, against SciPy and against Schur forms."""

import time

import numpy as np
import pytest
import scipy.linalg

import verifstab
from verifstab import System, progress, sizes
from verifstab.linalg.large.feedback import FeedbackSolver
from verifstab.linalg.schur import SchurForm
from verifstab.synthesis import model, start


def heat(n, growth=0.0, noise=0.0):
    """A rod that is driven at one end and cooled at a random rate at the other, with a consistent mass matrix."""
    neighbours, C = np.eye(n, k=1) + np.eye(n, k=-1), np.zeros((n, n))
    E, C[-1, -1] = (4 * np.eye(n) + neighbours) / 6, noise * n
    return System(n**2 * (neighbours - 2 * np.eye(n)) + growth * E, n * np.eye(n)[0], C if noise else None, E=E)


def beam(modes):
    """Lightly damped modes, the slowest unstable, as positions and velocities."""
    frequencies, zero = np.arange(1.0, modes + 1), np.zeros((modes, modes))
    damping = np.diag(np.where(frequencies == 1, 0.1, -0.002 * frequencies))
    return System(np.block([[zero, np.eye(modes)], [-np.diag(frequencies**2), damping]]), np.repeat([0, 1.0], modes))


def dense(n, time, channels):
    random, m = np.random.default_rng(0), n // 4
    C, D = (0.2 * random.normal(size=(channels, n, k)) / np.sqrt(n) for k in (n, m))
    return System(1.1 * random.normal(size=(n, n)) / np.sqrt(n), random.normal(size=(n, m)), list(C), list(D), time)


PLANTS = {
    "stable rod": heat(40),
    "unstable rod": heat(40, growth=15),
    "noisy rod": heat(40, growth=15, noise=1),
    "beam": beam(20),
    "dense": dense(40, "continuous", 1),
    "dense, discrete": dense(40, "discrete", 0),
    "dense, discrete, noisy": dense(40, "discrete", 2),
}


@pytest.fixture(autouse=True)
def lowered_starts(monkeypatch):
    monkeypatch.setattr(sizes, "LOWER_START_FROM", sizes.LARGE_FROM)


@pytest.mark.parametrize("name", PLANTS)
def test_the_optimum_and_each_step_are_those_that_schur_forms_find(name, monkeypatch):
    system, zeta = PLANTS[name], 4
    with monkeypatch.context() as patch:
        patch.delattr(SchurForm, "solve")
        result = verifstab.stabilize(system, zeta=zeta)
    assert (result.verdict, result.optimal, result.path_weights) == ("stable", True, None)

    def cost(gain, alpha):
        P = system.loop(gain).shift(alpha).solve(np.eye(system.n) + gain.T @ gain)
        assert np.linalg.eigvalsh(P)[0] > 0
        return np.trace(P)

    assert cost(np.zeros_like(result.gain), result.settings["alpha0"]) > 0
    assert len(result.steps) <= result.settings["step_bound"]
    for step in result.steps:
        assert step.cost == pytest.approx(cost(step.gain, step.alpha), rel=1e-2)
        assert cost(step.gain, step.alpha - step.delta) <= zeta * cost(step.gain, step.alpha)
    monkeypatch.setattr(sizes, "LARGE_FROM", 1000)
    monkeypatch.setattr(sizes, "LOWER_START_FROM", 1000)
    plain = verifstab.stabilize(system)
    assert result.cost == pytest.approx(plain.cost, rel=2e-9)
    np.testing.assert_allclose(result.gain, plain.gain, atol=1e-7 * np.abs(plain.gain).max())


def test_the_path_starts_no_higher_than_it_must():
    stable = System(np.diag(-np.arange(1.0, 41)) + 30 * np.eye(40, k=39), np.ones(40))
    assert start.first_discount(stable, scale=None) > 0
    assert not verifstab.stabilize(stable).steps
    assert verifstab.stabilize(beam(20)).settings["alpha0"] == pytest.approx(0.1)


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_doubling_takes_a_cross_weight_and_a_decay_rate(time):
    system, random = dense(32, time, 0), np.random.default_rng(1)
    root = random.normal(size=(60, 40))
    Q, N, R = (M := root.T @ root)[:32, :32], M[:32, 32:], M[32:, 32:]
    alpha = system.domain.discount_of(-0.2)
    A, B = system.domain.discounted(system.A, alpha), system.B * np.sqrt(system.domain.damping(alpha))
    solve = scipy.linalg.solve_discrete_are if system.discrete else scipy.linalg.solve_continuous_are
    expected = solve(A, B, Q, R, s=N)
    weights = system.weights(Q, R, N=N)
    gain, P = model.ModelSource(system).doubled(weights, np.zeros((8, 32)), alpha)
    np.testing.assert_allclose(P, expected, atol=1e-9 * np.abs(expected).max())
    np.testing.assert_allclose(verifstab.stabilize(system, Q, R, N=N, decay=0.2).gain, gain, atol=1e-7)


def test_a_plant_with_too_few_eigenvectors_falls_back_on_schur_forms(monkeypatch):
    system = System(np.eye(32, k=1) - 1.2 * np.eye(32), np.eye(32)[0], 0.1 * np.eye(32))
    solves, solve = [], SchurForm.solve
    monkeypatch.setattr(SchurForm, "solve", lambda *arguments: solves.append(1) or solve(*arguments))
    result = verifstab.stabilize(system)
    assert (result.verdict, result.optimal, bool(solves)) == ("stable", True, True)


@pytest.mark.parametrize("speed", [1e-44, 1e40])
def test_a_time_scale_outside_single_precision_changes_nothing(speed):
    plain = PLANTS["dense"]
    C, D = (np.sqrt(speed) * noise[0] for noise in (plain.C, plain.D))
    result = verifstab.stabilize(System(speed * plain.A, speed * plain.B, C, D))
    assert (result.optimal, result.path_weights) == (True, None)
    assert result.cost * speed == pytest.approx(verifstab.stabilize(plain).cost, rel=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_uneven_units_do_not_lose_the_path(seed):
    plain, random = dense(32, "continuous", 0), np.random.default_rng(seed)
    states, inputs = (2.0 ** random.integers(-10, 11, k) for k in plain.B.shape)
    A, B = (plain.A - 0.7 * np.eye(32)) * states / states[:, None], plain.B * inputs / states[:, None]
    result = verifstab.stabilize(System(A, B))
    assert (result.optimal, result.path_weights) == (True, None)


def test_a_gain_that_is_good_for_the_rest_of_the_way_is_not_improved_on_the_path():
    """From this start the first iteration takes far more than half off the cost, which would call for a second."""
    result = verifstab.stabilize(System(2 * np.eye(32), np.eye(32), time="discrete"), alpha0=0.7)
    assert [(step.iterations, step.delta) for step in result.steps] == [(1, 0.7)]
    assert result.cost == pytest.approx(32 * (2 + np.sqrt(5)), rel=1e-9)


def test_the_time_limit_is_honoured_wherever_it_falls(monkeypatch):
    """Each solve takes one second on this clock, and nothing else takes any time."""
    system, outcomes, solves = dense(32, "continuous", 1), set(), []
    monkeypatch.setattr(time, "monotonic", lambda: len(solves))
    for solver in (FeedbackSolver, SchurForm):
        monkeypatch.setattr(solver, "solve", lambda *given, own=solver.solve: (own(*given), solves.append(0))[0])
    assert verifstab.stabilize(system).optimal
    for limit in range(1, len(solves) + 3, 2):
        solves.clear()
        result = verifstab.stabilize(system, time_limit=limit - 0.5)
        outcomes.add((result.verdict, result.optimal))
        assert len(solves) <= limit
        if result.verdict == "inconclusive":
            assert "time limit ran out" in result.reason
        elif not result.optimal:
            assert "time limit ran out" in result.notes[0]
    assert outcomes == {("inconclusive", None), ("stable", False), ("stable", True)}


def test_each_step_is_announced():
    with progress.listening((stages := []).append):
        result = verifstab.stabilize(PLANTS["dense"])
    assert sum(stage.startswith("discount step") for stage in stages) == len(result.steps) > 1

import json

import numpy as np
import pytest
import scipy.linalg

import verifstab
from verifstab import System
from verifstab.synthesis.rules import adaptive_rule

TIMES = ["continuous", "discrete"]
TURN = np.array([[0.6, -0.8], [0.8, 0.6]])


def dense(n, time, channels=0, seed=0):
    random, m = np.random.default_rng(seed), max(n // 3, 1)
    C = [0.2 * random.normal(size=(n, n)) / np.sqrt(n) for _ in range(channels)]
    D = [0.05 * random.normal(size=(n, m)) for _ in range(channels)]
    return System(1.1 * random.normal(size=(n, n)) / np.sqrt(n), random.normal(size=(n, m)), C, D, time)


def riccati_gain(system, Q, R):
    A, B = system.A, system.B
    if system.discrete:
        X = scipy.linalg.solve_discrete_are(A, B, Q, R)
        return -np.linalg.solve(R + B.T @ X @ B, B.T @ X @ A)
    return -np.linalg.solve(R, B.T @ scipy.linalg.solve_continuous_are(A, B, Q, R))


@pytest.mark.parametrize("time", TIMES)
@pytest.mark.parametrize("n", [3, 12, 45])
@pytest.mark.parametrize("rank", ["full", "half"])
def test_with_no_noise_the_gain_is_scipys(time, n, rank):
    system = dense(n, time)
    outputs = np.random.default_rng(1).normal(size=(2 * n if rank == "full" else n // 2, n))
    Q, R = outputs.T @ outputs, np.diag(np.arange(1.0, system.m + 1))
    result = verifstab.stabilize(system, Q, R)
    assert (result.verdict, result.optimal, result.prover) == ("stable", True, "lmi" if n <= 12 else "lyapunov")
    assert (result.path_weights is None) == (rank == "full")
    np.testing.assert_allclose(result.gain, riccati_gain(system, Q, R), atol=1e-7 * np.abs(result.gain).max())


@pytest.mark.parametrize("time", TIMES)
def test_loose_solves_keep_the_guarantees_and_the_optimum(time):
    system, n = dense(33, time, channels=2), 33
    result = verifstab.stabilize(system, zeta=3)

    def cost_matrix(gain, alpha):
        A, noise = system.closed_loop(gain)
        spread, identity = sum(np.kron(C, C) for C in noise), np.eye(n)
        if system.discrete:
            operator = np.exp(-2 * alpha) * (np.kron(A, A) + spread) - np.eye(n * n)
        else:
            operator = np.kron(A - alpha * identity, identity) + np.kron(identity, A - alpha * identity) + spread
        P = np.linalg.solve(operator.T, -(identity + gain.T @ gain).ravel()).reshape(n, n)
        assert np.linalg.eigvalsh(P)[0] > 0
        return P

    assert 1 < len(result.steps) <= result.settings["step_bound"]
    for step in result.steps:
        before, after = (np.trace(cost_matrix(step.gain, alpha)) for alpha in (step.alpha, step.alpha - step.delta))
        assert step.cost == pytest.approx(before, rel=1e-2)
        assert after <= 3 * before
    optimum, nudge = np.trace(cost_matrix(result.gain, 0)), 1e-5 * np.ones_like(result.gain)
    assert result.cost == pytest.approx(optimum, rel=1e-9)
    assert all(np.trace(cost_matrix(result.gain + change, 0)) > optimum for change in (nudge, -nudge))


@pytest.mark.parametrize(
    ("system", "Q"),
    [
        (System(0, 1), 0),
        (System([[0, 1], [0, 0]], [0, 1]), [[0, 0], [0, 1]]),
        (System([[-1, 1], [1, -1]], [1, 0]), [[1, -1], [-1, 1]]),
        (System([[0, 1, 0], [-1, 0, 0], [0, 0, 1]], [0, 1, 1]), np.diag([0, 0, 1])),
        (System([[1, 1], [0, 1]], [0, 1], time="discrete"), [[0, 0], [0, 1]]),
        (System(-0.5, 1, 1), 0),
        (System(TURN @ [[0, 1], [0, 0]] @ TURN.T, TURN[:, 1]), np.outer(TURN[:, 1], TURN[:, 1])),
    ],
)
@pytest.mark.usefixtures("no_input_margins")
def test_where_a_semidefinite_Q_has_no_stabilizing_optimum_the_result_says_so(system, Q):
    result = verifstab.stabilize(system, Q, margins=True)
    assert (result.verdict, result.optimal) == ("stable", False)
    assert "No stabilizing optimum" in result.notes[0]
    assert result.margins["decay_rate"]["lower"] > 0.01


def test_a_zero_Q_gives_the_gain_of_least_effort():
    assert verifstab.stabilize(System(3, 1), Q=0).gain.item() == pytest.approx(-6)
    assert verifstab.stabilize(System(-3, 1), Q=0).gain.item() == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(("name", "rate"), [("paper", 40), ("cart-pole", 2.5), ("packet-loss", 0.45)])
@pytest.mark.parametrize("prover", ["lmi", "lyapunov"])
def test_a_decay_rate_is_in_the_certificate(name, rate, prover):
    result = verifstab.stabilize(verifstab.example(name), decay=rate, prover=prover)
    assert (result.verdict, result.prover, result.certificate["rate"]) == ("stable", prover, rate)


def test_an_impossible_decay_rate_is_no_refutation():
    result = verifstab.stabilize(System([[1, 0], [0, -1]], [1, 0]), decay=3)
    assert (result.verdict, result.certificate) == ("inconclusive", None)
    assert "a rate of about 2." in result.reason


def test_budgets_end_in_inconclusive_with_the_reason():
    weak = System(1, 1e-5)
    assert "adaptive rule" in verifstab.stabilize(weak, rule="paper").reason
    for budget in ({"max_steps": 2}, {"time_limit": 1e-9}):
        result = verifstab.stabilize(weak, **budget)
        assert (result.verdict, result.exit_code) == ("inconclusive", 3)
        assert "ran out" in result.reason


def test_a_step_rule_that_overshoots_proves_nothing():
    result = verifstab.stabilize(System(1, 0.01), alpha0=50, rule=lambda context: context.remaining)
    assert (result.verdict, result.certificate) == ("inconclusive", None)


def test_a_plant_whose_cost_matrix_outgrows_doubles_still_gets_its_optimum():
    modes = np.arange(1.0, 15)
    result = verifstab.stabilize(System(np.diag(modes), np.ones(14)), Q=0)
    assert (result.verdict, result.optimal) == ("stable", True)
    assert "outgrew floating point" in result.notes[0]
    # The gain of least effort mirrors each pole.
    mirroring = [-np.prod(mode + modes) / np.prod(mode - modes[modes != mode]) for mode in modes]
    np.testing.assert_allclose(result.gain[0], mirroring, rtol=1e-9)


def test_an_optimum_that_doubles_cannot_hold_is_not_called_optimal():
    result = verifstab.stabilize(System(np.eye(30) + np.eye(30, k=1), np.eye(30)[-1]))
    assert (result.verdict, result.optimal) == ("stable", False)
    assert "needs more digits than doubles hold" in result.notes[0]


def test_fast_modes_that_the_weights_hardly_see_are_not_stepped_over():
    mirror = np.eye(3) - 2 / 3
    system = System(mirror @ np.diag([1e6, 2e6, 3e6]) @ mirror, np.eye(3))
    result = verifstab.stabilize(system)
    assert (result.optimal, result.path_weights) == (True, None)
    np.testing.assert_allclose(result.gain, -2 * system.A, atol=1e-3)


@pytest.mark.parametrize("size", [1e308, 1e154, 1e-200, 5e-324])
@pytest.mark.parametrize("time", TIMES)
def test_extreme_entries_give_strict_json_and_no_wrong_verdict(size, time, capfd):
    controllable = System(size * np.array([[1, 1], [-1, 0.5]]), [0, size], time=time)
    result = verifstab.stabilize(controllable)
    assert result.verdict in ("stable", "inconclusive")
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["verdict"] == result.verdict
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("seed", range(12))
def test_entries_of_wildly_mixed_sizes_never_crash(seed):
    random, n = np.random.default_rng(seed), 1 + seed % 3

    def wild(*shape):
        return random.normal(size=shape) * 10.0 ** random.choice([-300, -150, 0, 0, 0, 100, 150, 300], size=shape)

    system = System(wild(n, n), wild(n, 1), wild(n, n), wild(n, 1), TIMES[seed % 2])
    for result in (verifstab.stabilize(system), verifstab.certify(system, wild(1, n))):
        stored = json.loads(json.dumps(result.to_dict(), allow_nan=False))
        assert verifstab.check(stored).valid == (result.verdict != "inconclusive")


def test_a_rule_is_judged_by_its_steps_and_not_by_its_identity():
    system = System(np.diag(np.arange(1.0, 15)), np.ones(14))
    assert verifstab.stabilize(system, rule=lambda context: adaptive_rule(context)).verdict == "stable"


def test_the_verdict_is_still_plain_text(paper):
    result = verifstab.stabilize(paper)
    assert isinstance(result.verdict, str)
    assert (f"{result.verdict}", repr(result.verdict), json.dumps(result.verdict)) == ("stable", "'stable'", '"stable"')
    assert type(result.to_dict()["verdict"]) is str
    assert type(result.settings) is type(result.solver) is dict

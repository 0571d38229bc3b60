"""`estimator="paper"`: Algorithm 2's own regression, on groups of paths that share a start."""

import itertools

import numpy as np
import pytest

import verifstab
from benchmarks.learning_logs import relative_error
from verifstab import InputError, System, Trajectories, simulate
from verifstab.learning.estimation.groups import paper_source
from verifstab.results.stored import result_from_dict


def test_twenty_starts_of_2000_paths_give_algorithm_1s_gain(paper, learn, optimal):
    logs = simulate(paper, 2000, starts=20)
    result, fitted = learn(logs, estimator="paper"), learn(logs)
    assert (result.verdict, result.learning["estimator"], fitted.learning["estimator"]) == (
        "likely-stable",
        "paper",
        "fitted",
    )
    assert relative_error(fitted.gain, optimal) < relative_error(result.gain, optimal) < 0.05
    assert result.learning["data"] == fitted.learning["data"]
    assert result.learning["evidence"]["required_margin"] == fitted.learning["evidence"]["required_margin"]
    assert result_from_dict(result.to_dict()).learning["estimator"] == "paper"


def test_the_solution_is_3_15_on_paths_of_the_discounted_plant(paper):
    """With more equations than unknowns, and with the paper's own vech, Kronecker products and normal equations."""
    logs, alpha = simulate(paper, 200, 100, 0.001, starts=12, exploration="sinusoids", frequency=60), 12
    X, u = (np.exp(-alpha * logs.t)[:, None] * v.reshape(12, 200, 101, -1) for v in (logs.x, logs.u))
    K, Q, R = np.array([[-1.0, -0.5]]), paper.Q, paper.R

    def kron(a, b):
        return (a[..., :, None] * b[..., None, :]).reshape(*a.shape[:-1], -1)

    def integral(v):
        v = v.mean(axis=1)
        return (v[:, 1:] + v[:, :-1]).sum(axis=1) * 0.001 / 2

    Xi = (kron(X, X)[:, :, -1] - kron(X, X)[:, :, 0]).mean(axis=1)[:, [0, 1, 3]]
    I_xx, I_xu, M_u, M_kx = map(integral, (kron(X, X), kron(X, u), u**2, (X @ K.T) ** 2))
    Phi = np.hstack([Xi, 2 * (I_xu - I_xx @ np.kron(np.eye(2), K.T)), M_kx - M_u])
    p11, twice_p12, p22, *M, H = np.linalg.solve(Phi.T @ Phi, Phi.T @ -I_xx @ (Q + K.T @ R @ K).ravel())

    source = paper_source(logs, False, paper.domain, 0.001, alpha)
    solution = source.solve(K, alpha, Q + K.T @ R @ K, None, 0)
    np.testing.assert_allclose(solution.P, [[p11, twice_p12 / 2], [twice_p12 / 2, p22]], rtol=2e-3)
    np.testing.assert_allclose(np.hstack(solution.input_blocks()), [[*-np.array(M), H]], atol=2e-3)


def test_exact_expectations_give_algorithm_1_step_for_step():
    """Each start meets every sequence of four noises of +1 or -1, four times, so each mean is an expectation."""
    A, B, C, D = np.array([[1.1, 0.5], [0, 0.7]]), np.array([[0.2], [1]]), 0.1 * np.eye(2), np.array([[0], [0.1]])
    random, noises = np.random.default_rng(0), np.tile(list(itertools.product([-1, 1], repeat=4)), (4 * 12, 1))
    x, u = [np.repeat(random.normal(size=(12, 2)), 64, axis=0)], np.repeat(random.normal(size=(12, 4, 1)), 64, axis=0)
    for k in range(4):
        x.append(x[k] @ A.T + u[:, k] @ B.T + (x[k] @ C.T + u[:, k] @ D.T) * noises[:, k, None])
    system, options = System(A, B, C, D, "discrete"), {"rule": "paper", "alpha0": 1, "prover": "lyapunov"}
    learned = verifstab.learn(Trajectories(np.arange(5), np.stack(x, 1), u), model=system, estimator="paper", **options)
    known = verifstab.stabilize(system, **options)
    assert [step.alpha for step in learned.steps] == pytest.approx([step.alpha for step in known.steps])
    np.testing.assert_allclose(learned.gain, known.gain, rtol=1e-6)


@pytest.mark.slow
def test_the_published_protocol_on_a_live_plant(paper):
    result = verifstab.learn(
        lambda K, e: simulate(paper, 400, 30, 0.01, gain=K, exploration=e, starts=20),
        model=paper,
        rule="paper",
        alpha0=9,
        collect="each-step",
        exploration="sinusoids",
        amplitude=3,
        estimator="paper",
    )
    assert (result.verdict, len(result.steps), result.learning["data"]["experiments"]) == ("stable", 5, 6)
    assert relative_error(result.gain, np.array([[-2.7313, -1.0266]])) < 0.1


def test_a_plant_that_no_gain_stabilizes_gets_no_assurance():
    hidden = System([[-0.5, 0], [1, 1]], [0, 1], [[1.001, 0], [0.3, 0.2]])  # no input reaches x1
    results = [verifstab.learn(simulate(hidden, 200, 5, starts=30, seed=seed), estimator="paper") for seed in range(4)]
    assert {result.verdict for result in results} == {"inconclusive"}


def test_logs_that_do_not_suit_it_are_refused(paper, logs):
    starts = np.repeat(np.random.default_rng(0).normal(size=(20, 2)), 100, axis=0)
    for data, options, message in [
        (logs, {}, "6 unknowns here, and these logs have 0 such groups"),
        (simulate(paper, 50, starts=5), {}, "have 5 such groups"),
        (simulate(paper, 2000, x0=starts), {}, r"rank condition of \(3.15\) fails"),
        (simulate(paper, 50, starts=20), {"memory": 1}, "static gain only"),
    ]:
        with pytest.raises(InputError, match=message):
            verifstab.learn(data, estimator="paper", **options)


def test_the_commands(cli, paper, write_json, tmp_path):
    plant, logs = write_json(paper.to_dict()), tmp_path / "logs.csv"
    made = cli("simulate", plant, "-o", logs, "--starts", 20, "--paths", 100, "--steps", 10)
    assert "--estimator paper" in made.out
    run = cli("learn", logs, "--estimator", "paper", "--weights", plant)
    assert (run.code, "regression (3.15)" in run.out) == (0, True)

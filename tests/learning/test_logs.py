"""Learning from logs, however they were recorded."""

import json
from functools import partial

import numpy as np
import pytest
import scipy.signal

import verifstab
from benchmarks.learning_logs import euler_logs, relative_error, stabilizes
from verifstab import InputError, System, Trajectories, simulate
from verifstab.results.learning import Learning


@pytest.mark.parametrize(
    ("options", "kind"),
    [
        ({}, "held"),
        ({"substeps": 10}, "held"),
        ({"frequency": 50}, "held"),
        ({"frequency": 30}, "held"),
        ({"frequency": 30, "substeps": 10}, "sampled"),
        ({"frequency": 30, "substeps": 10, "gain": [[-2, -1]]}, "sampled"),
    ],
)
def test_logs_of_another_simulator_give_the_optimal_gain(paper, learn, optimal, options, kind):
    result = learn(euler_logs(paper, 100, 100, 0.01, 0, **options))
    assert (result.verdict, result.certificate, result.learning["data"]["input_kind"]) == ("likely-stable", None, kind)
    assert relative_error(result.gain, optimal) < 0.03


@pytest.mark.parametrize("gain", [None, [[-2, -1]]])
def test_held_noise_logged_on_every_row_is_recognised(paper, learn, optimal, gain):
    data = simulate(paper, 300, 21, 0.01, gain=gain)
    full = Trajectories(data.t[:-1], data.x[:, :-1], data.u)
    guessed, told = learn(full), learn(full, input_kind="held")
    assert relative_error(guessed.gain, optimal) < 0.02
    np.testing.assert_allclose(guessed.gain, told.gain)
    assert "look held" in guessed.notes[0]
    assert not told.notes


def test_noise_that_a_simulator_interpolated_is_not_taken_for_held(paper, learn):
    random, t, plant = np.random.default_rng(0), np.arange(60) / 100, (paper.A, paper.B, np.eye(2), np.zeros((2, 1)))
    paths = [(t, scipy.signal.lsim(plant, u, t, random.normal(size=2))[2], u) for u in random.normal(size=(8, 60))]
    result = learn(Trajectories.from_paths(paths))
    assert (result.verdict, result.learning["data"]["input_kind"]) == ("likely-stable", "sampled")
    assert relative_error(result.gain, verifstab.stabilize(System(paper.A, paper.B), paper.Q, paper.R).gain) < 0.01


def test_uneven_sampling_and_paths_of_different_lengths(paper, learn, optimal):
    fine, random = (
        simulate(paper, 150, 150, 0.002, gain=optimal, exploration="sinusoids", frequency=20),
        np.random.default_rng(0),
    )
    kept = [np.sort(random.choice(151, random.integers(20, 60), replace=False)) for _ in fine.x]
    result = learn(
        Trajectories.from_paths([(fine.t[k], x[k], u[k]) for k, x, u in zip(kept, fine.x, fine.u, strict=True)])
    )
    assert result.verdict == "likely-stable"
    assert relative_error(result.gain, optimal) < 0.03


def test_one_path_is_enough(paper, learn, optimal):
    result = learn(simulate(paper, 1, 3000, 0.005, gain=optimal))
    assert (result.verdict, result.learning["data"]["learned_from"]) == ("likely-stable", 3000)
    assert relative_error(result.gain, optimal) < 0.03


def test_logs_in_which_the_state_grows_by_thirty_decades(paper, learn, optimal):
    assert relative_error(learn(simulate(paper, 60, 1000, 0.01)).gain, optimal) < 0.03


@pytest.mark.parametrize("size", [1, 1e-150, 1e170])
def test_units_do_not_matter(paper, learn, logs, size):
    states, inputs, seconds = np.array([1e6, 1e-5]), 1e4, 1e-6
    scaled = Trajectories(logs.t * seconds, logs.x * states * size, logs.u * inputs * size)
    result, plain = learn(scaled, Q=paper.Q / states**2, R=paper.R / inputs**2), learn(logs)
    np.testing.assert_allclose(result.gain * states / inputs, plain.gain, rtol=1e-5)
    assert result.learning["evidence"]["margin"] == pytest.approx(plain.learning["evidence"]["margin"], 1e-3)


@pytest.mark.parametrize(
    "system",
    [
        verifstab.example("cart-pole"),
        verifstab.example("swing"),
        verifstab.example("packet-loss"),
        System([[0, 1], [0, 0]], [0, 1]),
        System([[0, 1], [900, 0]], [0, 0.01]),
        System([[3, 1], [0, -2]], np.eye(2), 0.1 * np.eye(2), time="discrete"),
        System(-1, 1, 0.5),
    ],
)
def test_the_default_experiment_suits_ordinary_plants(system):
    result = verifstab.learn(simulate(system, paths=500))
    assert result.verdict == "likely-stable"
    assert stabilizes(system, result.gain)


def test_gaps_in_discrete_logs_are_left_out():
    system = verifstab.example("packet-loss")
    data, kept = simulate(system, 500), np.delete(np.arange(20), [5, 12, 13])
    result = verifstab.learn(Trajectories(data.t[kept], data.x[:, kept], data.u[:, kept]), R=1, time="discrete")
    assert relative_error(result.gain, verifstab.stabilize(system, Q=1, R=1).gain) < 0.03
    assert "gaps" in result.notes[0]


def test_a_model_only_certifies_the_gain(paper, logs):
    right, wrong = (verifstab.learn(logs, 1, 1, model) for model in (paper, System(paper.A, -paper.B)))
    assert (right.verdict, wrong.verdict, right.command) == ("stable", "unstable", "learn")
    np.testing.assert_array_equal(right.gain, wrong.gain)
    assert verifstab.check(right.certificate).valid
    assert right.certificate["gain"] == right.gain.tolist()
    assert right.learning["evidence"] is right.learning["confidence"] is None


def test_the_papers_rule_takes_the_model_based_steps(paper, learn, logs):
    result, known = (run(rule="paper", alpha0=9) for run in (partial(learn, logs), partial(verifstab.stabilize, paper)))
    assert [step.alpha for step in result.steps] == pytest.approx([step.alpha for step in known.steps], abs=0.3)
    assert result.settings == {"rule": "paper", "zeta": 10, "alpha0": 9, "step_bound": 7}


def test_a_semidefinite_q_and_sigma0_from_the_data(paper, logs):
    Q = np.diag([1.0, 0])
    result = verifstab.learn(logs, Q, sigma0="data")
    assert relative_error(result.gain, verifstab.stabilize(paper, Q, 1).gain) < 0.02
    assert result.path_weights.definite
    np.testing.assert_allclose(result.weights.sigma0, logs.x[:, 0].T @ logs.x[:, 0] / 300)


def test_weights_change_only_where_nobody_chose_them():
    system = System([[0, 1], [0, 0]], [0, 1e-6], D=[0, 3e-7])
    free, chosen = (verifstab.learn(simulate(system, 300), R=R) for R in (None, 1))
    assert (free.verdict, chosen.verdict) == ("likely-stable", "inconclusive")
    assert free.weights.R < 1e-9 < chosen.weights.R == 1
    assert "Identity weights" in free.notes[0]
    assert stabilizes(system, free.gain)


def test_the_record_is_strict_json_with_the_stated_keys(learn, logs):
    for result in (learn(logs), learn(Trajectories(logs.t, logs.x[:2], logs.u[:2]))):
        stored = json.loads(json.dumps(result.to_dict(), allow_nan=False))["learning"]
        assert stored == result.learning
        assert stored.keys() == Learning.__annotations__.keys()
        assert stored["data"]["learned_from"] + stored["data"]["held_out"] == stored["data"]["steps"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha0": 3}, "alpha0 = 3 does not make K = 0 stabilizing"),
        ({"confidence": 95}, "such as 0.95"),
        ({"time": "discrete"}, "the data are in continuous time but the call asks for discrete"),
        ({"model": System(1, 1)}, "the model has 1 state"),
        ({"input_kind": "sampled"}, "last sample"),
        ({"R": np.eye(2)}, "R must be 1 x 1"),
    ],
)
def test_bad_options_are_refused(learn, logs, options, message):
    with pytest.raises(InputError, match=message):
        learn(logs, **options)


def test_too_many_states_are_refused():
    with pytest.raises(InputError, match="limit of 32"):
        verifstab.learn(Trajectories([0, 1], np.ones((2, 40)), np.ones(2)))


def test_the_cross_weight_comes_from_the_call_or_the_model(paper, learn, logs):
    N = [[2.0], [-1.0]]
    optimal = verifstab.stabilize(paper.replace(N=N)).gain
    assert relative_error(optimal, verifstab.stabilize(paper).gain) > 0.05
    for result in (learn(logs, N=N), verifstab.learn(logs, model=paper.replace(N=N), prover="lyapunov")):
        assert relative_error(result.gain, optimal) < 0.02


@pytest.mark.parametrize("H", [[[0, 1], [1, 0]], [[1, 0]]])
@pytest.mark.parametrize("memory", [0, 1])
def test_a_learned_feedback_acts_on_the_state_whatever_h_is(paper, logs, H, memory):
    plain, measured = (verifstab.learn(logs, model=model, memory=memory) for model in (paper, paper.replace(H=H)))
    assert (measured.verdict, measured.certificate) == ("stable", plain.certificate)
    assert "H is not used" in measured.notes[0]


def test_a_family_with_h_keeps_its_mass_matrix_and_its_ranges():
    family = verifstab.Family(1, 1, E=[["m"]], parameters={"m": [1, 1.2, 2]}, H=[[-1]], Q=5)
    result = verifstab.learn(simulate(family, 50), model=family)
    assert (result.verdict, result.weights.Q, result.certificate["parameters"]) == ("stable", 5, {"m": [1, 2]})
    assert verifstab.check(result.certificate, system=verifstab.Family(1, 1, E=[["m"]], parameters={"m": [1, 2]})).valid


def test_a_model_that_cannot_judge_the_feedback_is_refused_before_learning(paper, logs):
    loose = verifstab.Family.of(paper).varied({"A": "1%"})
    with pytest.raises(InputError, match="entry-wise tolerances"):
        verifstab.learn(logs, model=loose, memory=1, on_step=pytest.fail)
    with pytest.raises(InputError, match="they must agree"):
        verifstab.learn(lambda K, e: pytest.fail("the plant ran"), model=paper, time="discrete")
    assert verifstab.learn(logs, model=loose, memory="auto").verdict == "stable"

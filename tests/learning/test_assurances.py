"""Logs that were not made for the learner: what must not be assured, what must not be denied, and what is said."""

import json

import numpy as np
import pytest
import scipy.signal

import verifstab
from benchmarks.rigs_truth import SMOOTHERS, feedforward_logs, slow_mode_logs, stepped_logs
from verifstab import InputError, Trajectories

LAG = [[0.95]], [[0.5]], [[0]]
F, G, K0 = np.array([[1.005, 0.1], [0.1, 0.955]]), np.array([[0.005], [0.1]]), np.array([[-3.0, -2.0]])


def learn(*logs, **options):
    return verifstab.learn(Trajectories(*logs), **options)


def two_level_logs(rows, dwell, step=None, noise=0.02):
    random = np.random.default_rng(0)
    u = np.repeat(random.choice([-2.0, 2.0], rows // dwell), dwell)
    x = random.normal(scipy.signal.lfilter([0, 0.26], [1, -0.7, 0.22], u), noise)
    return np.arange(rows) * 0.03, (np.round(x / step) * step if step else x)[:, None], u[:, None]


def test_the_exploration_removes_the_bias_of_feedforward():
    t, x, u, dither = feedforward_logs(0, 6000, 0.8, 0.7, 0.5, 0.01)
    unnamed, named = (verifstab.learn(Trajectories(t, x, u, exploration=e)) for e in (None, dither))
    assert unnamed.learning["model"]["steady_gain"][0][0] < 0
    assert "--column exploration=NAME" in unnamed.reason
    assert named.learning["model"]["steady_gain"][0][0] == pytest.approx(5, 0.3)
    assert (named.verdict, abs(0.8 + named.gain.item()) < 0.8) == ("likely-stable", True)
    with pytest.raises(InputError, match="exploration that was named does not move u1"):
        verifstab.learn(Trajectories(t, x, u, exploration=0 * dither))


@pytest.mark.parametrize("smoother", ["filtfilt, order 2 at 0.1", "a centred mean of 5"])
def test_states_that_depend_on_later_inputs_get_no_assurance(smoother):
    t, x, u = stepped_logs(*LAG, 0, 800, process=0.05, sensor=0.1)
    result = learn(t, SMOOTHERS[smoother](x), u)
    assert result.verdict == "inconclusive"
    assert "depends on later inputs" in result.notes[0]


def test_a_causal_filter_and_a_controller_with_memory_are_not_taken_for_smoothing():
    random, x, y, u = np.random.default_rng(0), 0.0, np.zeros((1000, 1)), np.zeros((1000, 1))
    for k in range(2, 1000):
        y[k] = 0.7 * y[k - 1] + 0.3 * (x + 0.05 * random.normal())
        u[k] = 0.3 * u[k - 1] - 0.3 * y[k] - 1.0 * (y[k] - y[k - 1]) + 0.1 * random.normal()
        x = 0.9 * x + 0.5 * u[k, 0] + 0.05 * random.normal()
    assert verifstab.certify(Trajectories(np.arange(1000), y, u), -0.2).verdict == "likely-stable"


def test_the_result_says_how_slow_a_growth_it_may_miss():
    hidden, seen = (learn(*slow_mode_logs(0, 1000, growth, 1e-3)) for growth in (0.3, 12))
    assert (hidden.verdict, seen.verdict) == ("likely-stable", "inconclusive")
    assert 10 * np.log(2) / 12 < hidden.learning["evidence"]["longest_doubling"] < 10 * np.log(2) / 0.3
    assert "cannot rule out a slow growth" in str(hidden)


def test_zeros_that_were_saved_with_round_off_are_zeros():
    t, x, u = two_level_logs(300, 1, step=0.1)
    dusty = np.where(x == 0, 1.5e-16 * (-1) ** np.arange(300)[:, None], x)
    assert (x == 0).mean() > 0.03
    result = learn(t, dusty, u)
    assert (result.verdict, result.gain) == ("likely-stable", learn(t, x, u).gain)


def test_finely_rounded_readings_repeat_by_chance_and_a_pasted_copy_does_not():
    t, x, u = two_level_logs(1500, 3, step=0.02)
    assert learn(t, x, u).verdict == "likely-stable"
    assert "copies" in learn(np.arange(3000), np.vstack([x, x]), np.vstack([u, u])).notes[0]


def test_what_the_feedback_buys():
    logs = stepped_logs(*LAG, 0, 3000, process=0.1)
    strong, feeble = learn(*logs), learn(*logs, R=1e4)
    benefit, pole = strong.learning["benefit"], 0.95 + 0.5 * strong.gain.item()
    assert benefit["open_loop_decay_rate"] == pytest.approx(1 - 0.95**2, 0.1)
    assert benefit["open_loop_rms"] + benefit["rms"] == pytest.approx(0.1 / np.sqrt(1 - np.square([0.95, pole])), 0.1)
    assert (benefit["little"], feeble.learning["benefit"]["little"]) == (False, True)
    assert "lower R" in feeble.learning["next_step"]


def test_the_model_is_the_one_that_the_evidence_rests_on_and_loads_as_a_system(tmp_path):
    result = learn(*stepped_logs(F, G, K0, 0, 1000, process=0.01, sensor=0.02))
    result.save(tmp_path)
    (tmp_path / "model.json").write_text(json.dumps(result.learning["model"]))
    files = [verifstab.load(tmp_path / name) for name in ("estimated-system.json", "model.json")]
    for system in [result.estimated_system, *files]:
        radius = np.abs(np.linalg.eigvals(system.A + system.B @ result.gain @ system.H)).max()
        assert 1 - radius**2 == pytest.approx(result.learning["evidence"]["decay_rate"], 0.02)
        assert ("Estimated" in system.name, system.period) == (True, pytest.approx(0.01))


def test_a_check_says_that_the_proof_is_about_an_estimate(cli, write_json, logs):
    result = verifstab.learn(logs)
    proved = verifstab.certify(result.estimated_system, result.gain)
    assert "Estimated from logs" in cli("check", write_json(proved.to_dict())).out


@pytest.mark.parametrize("delay", [1, 2])
def test_a_delay_is_reported_and_counted_once(delay):
    result = learn(*stepped_logs(*LAG, 1, 900, process=0.02, sensor=0.02, delay=delay))
    model, system = result.learning["model"], result.estimated_system
    A, B, C = (np.array(model[key]) for key in "ABC")

    def response(B):
        return [(C @ np.linalg.matrix_power(A, k) @ B).item() for k in range(delay + 1)]

    assert model["delay"] == delay
    assert response(B) == pytest.approx(0.5 * 0.95 ** np.arange(delay + 1), abs=0.02)
    assert response(system.B) == pytest.approx([0] * delay + [0.5], abs=0.02)
    np.testing.assert_allclose(C @ np.linalg.solve(np.eye(len(A)) - A, B), model["steady_gain"])


def test_the_model_keeps_the_multiplicative_noise(paper, logs):
    system, z = verifstab.learn(logs).estimated_system, np.array([1.0, -2, 0.5])

    def variance(plant):
        kicks = np.array([np.hstack(pair) @ z for pair in zip(plant.C, plant.D, strict=True)])
        return kicks.T @ kicks

    np.testing.assert_allclose(system.A, paper.A, atol=0.1 * np.abs(paper.A).max())
    np.testing.assert_allclose(variance(system), variance(paper), atol=0.1 * np.abs(variance(paper)).max())


@pytest.mark.parametrize(("dwell", "words"), [(1, "Record roughly"), (50, "switches only about every")])
def test_a_two_level_input_is_never_advised_to_get_one(dwell, words):
    t, x, u = two_level_logs(600, dwell, noise=0.3)
    step = learn(t, np.cumsum(np.random.default_rng(1).normal(size=x.shape), axis=0) + x, u, R=1e9).learning[
        "next_step"
    ]
    assert words in step
    assert "two-level" not in step

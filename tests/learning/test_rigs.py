"""Logs with the flaws of real hardware."""

import json
import re

import numpy as np
import pytest

import verifstab
from benchmarks.rigs_truth import delayed_radius, edge_cases, static, stepped_logs
from verifstab import InputError, System, Trajectories
from verifstab.results.stored import result_from_dict

# A mass on a spring that pushes it away, sampled at 100 Hz, and the gain that it is recorded under.
F, G, K0 = np.array([[1.005, 0.1], [0.1, 0.955]]), np.array([[0.005], [0.1]]), np.array([[-3.0, -2.0]])
LAG = [[0.95]], [[0.5]], [[0]]


def radius(F, G, K):
    return np.abs(np.linalg.eigvals(F + G @ K)).max()


def learn(logs, **options):
    return verifstab.learn(Trajectories(*logs), **options)


def feedback(result):
    return static(result.gain) if result.controller is None else [result.controller[key] for key in "ABCD"]


def noted(result, words):
    return any(words in note for note in result.notes)


def run(F, G, u, K=0):
    """No noise at all. The logged input is u + Kx."""
    x, u = np.zeros((len(u) + 1, len(F))), u.copy()
    for k in range(len(u)):
        u[k] += np.dot(K, x[k]) if np.ndim(K) else 0
        x[k + 1] = F @ x[k] + G @ u[k]
    return np.arange(len(u)) / 100, x[:-1], u


def test_the_operating_point_the_model_and_the_noise_are_recovered():
    result = learn(stepped_logs(F, G, K0, 0, 3000, process=0.01, sensor=0.02, offset=50))
    record = result.learning
    assert result.verdict == "likely-stable"
    assert radius(F, G, result.gain) < 1
    x0, u0 = (np.array(record["operating_point"][key]) for key in "xu")
    np.testing.assert_allclose(F @ (x0 - 50) + G @ (u0 + 50), x0 - 50, atol=2e-3)
    A, B, C = (np.array(record["model"][key]) for key in "ABC")
    for lag in (0, 1, 5, 20):
        response, true = C @ np.linalg.matrix_power(A, lag) @ B, np.linalg.matrix_power(F, lag) @ G
        np.testing.assert_allclose(response, true, atol=0.005, rtol=0.05)
    np.testing.assert_allclose(np.array(record["model"]["poles"])[:, 0], 100 * np.log(np.linalg.eigvals(F)), atol=1.5)
    np.testing.assert_allclose(record["noise"]["sensor"], 0.02, rtol=0.2)
    assert max(record["noise"]["process"]) < 0.02
    assert [noted(result, cause) for cause in ("offset", "sensor noise", "delay", "rounded")] == [1, 1, 0, 0]
    assert result_from_dict(json.loads(json.dumps(result.to_dict(), allow_nan=False))).learning == record


def test_the_prediction_owes_nothing_to_its_own_stretch():
    t, x, u = stepped_logs(*LAG, 0, 800, process=0.02)
    flipped = np.vstack([u[:600], -u[600:]])
    honest, spoilt = (learn((t, x, inputs)).learning["prediction"] for inputs in (u, flipped))
    assert honest["error"][0] < 0.1 < 1 < spoilt["error"][0]
    assert honest["measured"][0] == pytest.approx(x[-len(honest["t"]) :, 0], abs=1e-6)


def test_an_assurance_holds_at_the_logs_own_rate():
    fast = np.array([[0.99]]), np.array([[3.0]])
    logs = run(*fast, np.random.default_rng(0).normal(size=(300, 1)))
    held, ideal = learn(logs), learn(logs, time="continuous")
    assert held.verdict == ideal.verdict == "likely-stable"
    assert radius(*fast, held.gain) < 1 < radius(*fast, ideal.gain)
    assert (held.learning["loop"]["period"], ideal.learning["loop"]["period"]) == (pytest.approx(0.01), None)
    assert noted(ideal, "faster than the sampling")


@pytest.mark.parametrize("experiment", ["two levels", "one step each", "at rest first"])
def test_the_experiments_that_people_do(experiment):
    plant, random = (np.array([[0.9, 0.05], [0.02, 0.8]]), np.array([[0.2, 0.05], [0, 0.3]])), np.random.default_rng(0)
    u = {
        "two levels": np.repeat(random.choice([-1.0, 1.0], (300, 2)), 5, axis=0),
        "one step each": 1.0 * (np.arange(1500)[:, None] > [200, 800]),
        "at rest first": np.vstack([np.zeros((300, 2)), random.normal(size=(1200, 2))]),
    }[experiment]
    t, x, u = run(*plant, u)
    for sensor in (0, 0.01):
        result = learn((t, random.normal(x, sensor), u))
        assert result.verdict == "likely-stable"
        assert radius(*plant, result.gain) < 1
    assert noted(result, "cannot tell all multiplicative noise") == (experiment != "at rest first")


def test_a_step_in_a_long_log_is_not_missed():
    t, x, u = run(np.array([[0.99]]), np.array([[0.01]]), 1.0 * (np.arange(40_000)[:, None] > 20_000))
    assert learn((t, np.random.default_rng(0).normal(x, 0.002), u)).verdict == "likely-stable"


def test_repeated_readings_of_an_encoder_are_no_copies():
    random = np.random.default_rng(0)
    t, x, u = run(np.array([[0.7]]), np.array([[1.0]]), np.repeat(random.choice([1.0, 2], (600, 1)), 5, axis=0))
    x = np.round(random.normal(x, 0.01) * 4) / 4
    assert noted(verifstab.learn(Trajectories(t, [x, x], [u, u])), "copies")
    result = learn((t, x, u))
    assert (result.verdict, result.learning["noise"]["resolution"]) == ("likely-stable", [0.25])
    assert noted(result, "rounded")


def test_an_angle_alone_takes_memory():
    F = np.array([[1.005, 0.1], [0.1, 1.005]])  # with no friction, no gain on the angle stabilizes it
    t, x, u = stepped_logs(F, G, K0, 0, 3000, process=0.001)
    alone, remembering = (learn((t, x[:, :1], u), memory=memory) for memory in (None, "auto"))
    assert (alone.verdict, remembering.verdict, remembering.gain) == ("inconclusive", "likely-stable", None)
    assert "--memory auto" in alone.learning["next_step"]
    assert noted(alone, "a state that is not logged")
    (A, B, C, D), H = feedback(remembering), np.eye(1, 2)
    assert np.abs(np.linalg.eigvals(np.block([[F + G @ D @ H, G @ C], [B @ H, A]]))).max() < 1


def test_a_controller_with_memory_is_the_optimal_one():
    """For x[+] = ax + bu with u one sample old, that is the optimal gain on the predicted state."""
    result = learn(stepped_logs(*LAG, 0, 500, process=0, delay=1), Q=2, R=3, N=0.5, memory=1)
    lifted = System([[0.95, 0.5], [0, 0]], [0, 1], time="discrete", N=[[0.5], [0]])
    on_x, on_u = verifstab.stabilize(lifted, np.diag([2, 0]), 3).gain[0]
    np.testing.assert_allclose(np.hstack([result.controller.D, result.controller.C]), [[on_x, 0, on_u]], atol=1e-6)


def test_a_delay_that_shows_in_a_few_samples_only_is_found():
    t, x, u = run(
        np.array([[0.95]]), np.array([[3.0]]), np.repeat(np.random.default_rng(0).normal(size=(8, 1)), 300, axis=0)
    )
    result = learn((t[:-1], x[:-1], u[1:]), memory="auto")
    assert (result.verdict, result.learning["model"]["delay"]) == ("likely-stable", 1)
    assert delayed_radius(0.95, 3, 1, feedback(result)) < 1


def test_a_delay_past_the_reach_of_the_fit_ends_the_assurance():
    result = learn(stepped_logs(*LAG, 0, 2000, process=0.02, delay=45))
    assert result.verdict == "inconclusive"
    assert noted(result, "delay of about 44 samples")


def test_saturation_is_flagged_beside_sensor_noise():
    random = np.random.default_rng(0)
    command = random.normal(size=(2000, 1))
    t, x, applied = run(*map(np.array, LAG[:2]), np.clip(command, -1.5, 1.5))
    unseen, seen = (learn((t, random.normal(x, 0.02), u)) for u in (command, applied))
    assert (unseen.verdict, seen.verdict) == ("inconclusive", "likely-stable")
    assert noted(unseen, "saturation")
    assert noted(seen, "sits at a limit")


@pytest.mark.parametrize("case", ["that drift, an offset", "that drift, sensor noise of its step"])
def test_a_drift_that_no_input_reaches_gets_no_assurance(case):
    plant, settings = edge_cases()[case]
    for seed, rows in enumerate([80, 80, 80, 400, 1500]):
        assert learn(stepped_logs(*plant, seed, rows, **settings), R=1).verdict == "inconclusive"


@pytest.mark.parametrize("levels", [False, True])
def test_the_margin_counts_noise_that_multiplies_the_input(levels):
    """Under K the second moment is multiplied by (0.5 + K)^2 + (dK)^2, while the mean is stable for both gains."""
    logs = stepped_logs([[0.5]], [[1]], [[0]], 0, 4000, actuator=1.2, levels=levels, offset=3)
    strong, gentle = (verifstab.certify(Trajectories(*logs), K).learning["evidence"] for K in (-0.9, -0.2))
    assert strong["margin"] is None
    assert gentle["margin"] > 5


def test_a_model_certifies_a_controller_with_memory():
    plant, logs = System(F, G, time="discrete"), stepped_logs(F, G, K0, 0, 600, process=0.01, delay=1)
    result = learn(logs, model=plant, memory=1)
    assert (result.verdict, result.controller.order, result.certificate["delay"]) == ("stable", 3, 1)
    assert noted(learn(logs, model=plant, prover="lyapunov"), "The model has no such delay")
    assert verifstab.check(result.certificate).valid


def test_dt_replaces_the_times():
    t, x, u = stepped_logs(*LAG, 0, 300, process=0)
    timed, numbered = learn((t, x, u)), verifstab.learn(Trajectories(np.arange(300), x, u, notes=["As read."]), dt=0.01)
    np.testing.assert_allclose(numbered.gain, timed.gain)
    assert (numbered.learning["data"]["dt"], numbered.notes[0]) == (pytest.approx(0.01), "As read.")


@pytest.mark.parametrize(
    ("memory", "message"), [(9, "limit of 8"), (99, "longest path"), (-1, "memory"), ("all", "or 'auto'")]
)
def test_bad_memory_is_refused(memory, message):
    with pytest.raises(InputError, match=message):
        learn(stepped_logs(*LAG, 0, 100), memory=memory)


def test_the_command_leads_with_the_verdict_the_feedback_and_the_next_step(cli, tmp_path):
    _, x, u = stepped_logs([[1.02]], [[1]], [[-0.2]], 0, 1000, process=0.05, offset=4, delay=1)
    np.savetxt(table := tmp_path / "rig.csv", np.hstack([x, u]), delimiter=",", header="x1,u1", comments="")
    run = cli("learn", table, "--dt", 0.01, "--memory", 1, "--out", tmp_path / "out")
    assert run.code == 0
    assert (
        run.out.index("LIKELY-STABLE") < run.out.index("x0 =") < run.out.index("next step") < run.out.index("weights")
    )
    assert run.out.index("assumes") < run.out.index("x0 =")
    assert (tmp_path / "out" / "report.pdf").stat().st_size


def motor(dt):
    """Angle and speed, with a time constant of 0.1, under a held voltage."""
    decay = np.exp(-10 * dt)
    return np.array([[1, (1 - decay) / 10], [0, decay]]), 24 * np.array([[dt - (1 - decay) / 10], [1 - decay]])


@pytest.mark.parametrize("at_rest", [0, 1])
def test_a_motors_gain_works_when_held_even_if_the_log_starts_with_zeros(at_rest):
    u = np.random.default_rng(0).normal(size=(1000, 1))
    u[:at_rest] = 0
    result = learn(run(*motor(0.01), u, K=np.array([[-1.0, 0]])))
    assert result.verdict == "likely-stable"
    assert radius(*motor(0.01), result.gain) < 1


def test_a_short_log_with_an_offset_gets_no_false_assurance():
    for seed in range(5):
        logs = stepped_logs(*motor(0.005), [[-1, 0]], seed, 100, process=0.001, sensor=0.002, offset=1)
        result = learn(logs, time="discrete")
        assert result.verdict == "inconclusive" or radius(*motor(0.005), result.gain) < 1
        assert noted(result, "offset")


@pytest.mark.parametrize("memory", [1, "auto"])
def test_the_advice_on_alpha0_can_be_followed(memory):
    t, x, u = stepped_logs([[1.005, 0.1], [0.1, 1.005]], G, K0, 0, 1500, process=0.001)
    with pytest.raises(InputError, match="does not make K = 0 stabilizing") as refusal:
        learn((t, x[:, :1], u), memory=memory, alpha0=0.5)
    advised = float(re.search(r"; alpha0 = (\S+) does", str(refusal.value))[1])
    assert 10 < advised < 15  # the unstable pole is at log(1.105) / 0.01
    assert learn((t, x[:, :1], u), memory=memory, alpha0=advised).verdict == "likely-stable"

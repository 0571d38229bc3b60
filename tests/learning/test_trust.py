"""The verdict without a model, and what the data can say against it."""

import numpy as np
import pytest

import verifstab
from benchmarks.learning_logs import euler_logs, relative_error, stabilizes
from verifstab import InputError, System, Trajectories, simulate
from verifstab.learning.estimation import discretisation
from verifstab.learning.estimation.samples import Sample
from verifstab.learning.estimation.terms import PLAIN
from verifstab.learning.evidence import Evidence, required_margin
from verifstab.learning.identification import Pilot
from verifstab.learning.validation.lyapunov import MomentLoop
from verifstab.linalg.packed import pack, unpack
from verifstab.linalg.time_domain import TIME_DOMAINS
from verifstab.synthesis.rules import adaptive_rule


def identified(data):
    return Pilot.of(Sample(data), True, TIME_DOMAINS[data.time or "continuous"], PLAIN).estimate()


def drift_of_identity(fit, moments):
    """N(I), in the user's coordinates."""
    drift = fit.drift
    working = pack(drift.to_user.T @ drift.to_user) @ moments.rates(drift.n, drift.domain)
    return drift.frame.T @ unpack(working) @ drift.frame


def true_drift_of_identity(system):
    F, G, E = np.hstack([system.A, system.B]), np.hstack([system.C[0], system.D[0]]), np.eye(2, 3)
    return F.T @ E + E.T @ F + G.T @ G


@pytest.mark.parametrize("euler", [False, True])
def test_each_discretisation_is_unbiased_for_its_own_plant_and_the_errors_are_the_right_size(paper, euler):
    right, wrong = (discretisation.as_euler, discretisation.as_flow)[:: 1 if euler else -1]
    scores = {right: [], wrong: []}
    for seed in range(12):
        options = {"gain": [[-1, 0]], "amplitude": 2, "seed": seed}
        fit = identified((euler_logs if euler else simulate)(paper, 400, 5, 0.04, **options))
        for scheme, values in scores.items():
            nominal, *replicates = (drift_of_identity(fit, scheme(M, fit)) for M in [fit.nominal, *fit.replicates])
            values.append((nominal - true_drift_of_identity(paper)) / np.linalg.norm(replicates - nominal, axis=0))
    assert 0.6 < np.sqrt(np.mean(np.square(scores[right]))) < 1.3
    assert np.abs(np.mean(scores[wrong], axis=0)).max() > 10


@pytest.mark.parametrize("paths", [40, 250])
def test_the_margin_is_calibrated_on_the_edge(paths):
    """The second moment is multiplied by exactly 1, so the margin is the fit's error alone."""
    gain, edge, margins = np.array([[-1.0]]), System(1, 1, 1, time="discrete"), []
    for seed in range(60):
        fit = identified(simulate(edge, paths, 2, seed=seed))
        margins.append(Evidence([MomentLoop(fit, gain, discretisation.as_fitted)], required_margin(fit, 0.025)))
    assert sum(evidence.passed for evidence in margins) <= 0.05 * 60
    assert paths < 100 or 0.7 < np.sqrt(np.mean([each.margin**2 for each in margins if each.margin > 0])) < 1.4


def test_the_decay_rate_and_its_bound(paper, learn, logs):
    result = learn(logs)
    A, (C,) = paper.closed_loop(result.gain)
    true = -np.linalg.eigvals(np.kron(A, np.eye(2)) + np.kron(np.eye(2), A) + np.kron(C, C)).real.max()
    evidence, surer = result.learning["evidence"], learn(logs, confidence=0.9999).learning["evidence"]
    assert 0.7 * true < surer["decay_rate_bound"] < evidence["decay_rate_bound"] < true
    assert evidence["decay_rate"] == pytest.approx(true, 0.15)


def test_the_data_that_it_asks_for_are_enough():
    system = System(1, 1, D=0.6)
    first = verifstab.learn(simulate(system, 60, 10, seed=1), R=1)
    assert (first.verdict, first.exit_code) == ("inconclusive", 3)
    more = first.learning["more_data"]["steps"]
    assert more < 100_000
    assert verifstab.learn(simulate(system, more // 10, 10, seed=1), R=1).verdict == "likely-stable"


def test_a_state_that_dies_away_by_many_decades_is_no_bad_input():
    system = System([[-0.5, 0], [1, 1]], [0, 1], [[0.8, 0], [0.3, 0.2]])
    assert stabilizes(system, verifstab.learn(euler_logs(system, 1, 2000, 0.02, 12, gain=[[0, -3]]), R=1).gain)


def test_an_unstabilizable_plant_is_inconclusive():
    result = verifstab.learn(simulate(verifstab.example("paper-remark"), 300), R=1)
    assert (result.verdict, result.gain, result.certificate) == ("inconclusive", None, None)


def test_steps_that_nobody_called_discrete_get_a_gain_for_their_own_rate():
    system = System([[1.05, 0.1], [0, 0.9]], [0, 1], 0.05 * np.eye(2), time="discrete")
    data = simulate(system, 300)
    result = verifstab.learn(Trajectories(data.t, data.x, data.u), R=0.01)
    assert (result.verdict, result.learning["loop"]) == (
        "likely-stable",
        {"continuous": False, "period": 1, "memory": 0},
    )
    assert relative_error(result.gain, verifstab.stabilize(system, R=0.01).gain) < 0.02


def disturbed(paper, drift=lambda x: 0, additive=0.0):
    random, x, u = np.random.default_rng(0), np.empty((400, 16, 2)), np.empty((400, 15, 1))
    x[:, 0], u[:] = random.normal(size=(400, 2)), 3 * random.normal(size=u.shape)
    for k in range(15):
        now, w = x[:, k], 0.1 * random.normal(size=(400, 3))
        noise = (now @ paper.C[0].T + u[:, k] @ paper.D[0].T) * w[:, :1] + additive * w[:, 1:]
        x[:, k + 1] = now + 0.01 * (now @ paper.A.T + u[:, k] @ paper.B.T + drift(now)) + noise
    return Trajectories(np.arange(16) / 100, x, u)


def with_sensor_noise(data, kept=slice(None)):
    return Trajectories(data.t[kept], np.random.default_rng(0).normal(data.x, 0.05)[:, kept], data.u[:, kept])


MODELLED = {
    "offset": lambda plant, d: Trajectories(d.t, d.x + np.array([0.3, 0]), d.u),
    "additive": lambda plant, d: disturbed(plant, additive=1),
    "sensor noise": lambda plant, d: with_sensor_noise(d),
}


@pytest.mark.parametrize("flaw", MODELLED)
def test_a_flaw_beside_multiplicative_noise_is_modelled_and_named(paper, learn, logs, optimal, flaw):
    result = learn(MODELLED[flaw](paper, logs))
    assert result.verdict == "likely-stable"
    assert relative_error(result.gain, optimal) < 0.1
    assert any(flaw in note for note in result.notes)
    assert result.learning["noise"]["multiplicative"]


def test_a_delay_beside_multiplicative_noise_calls_for_memory(learn, logs):
    delayed = Trajectories(logs.t[:-1], logs.x[:, :-1], logs.u[:, 1:])
    static, remembering = learn(delayed), learn(delayed, memory="auto")
    assert (static.verdict, remembering.verdict) == ("inconclusive", "likely-stable")
    assert "--memory auto" in static.learning["next_step"]
    assert static.learning["model"]["delay"] == remembering.learning["loop"]["memory"] == 1


FAULTS = {
    "nonlinear": ("linear", lambda plant, d: disturbed(plant, drift=lambda x: -0.5 * x**3)),
    "unevenly sampled": ("measured", lambda plant, d: with_sensor_noise(d, [0, 1, 4, 5, 7, 8, 12, 13, 14, 18])),
    "too short": ("measured", lambda plant, d: simulate(plant.replace(W=4), 2000, 1, 0.01)),
    "too coarse": ("sampling", lambda plant, d: simulate(plant, 500, 3, 0.25)),
    "copies": ("independent", lambda plant, d: Trajectories(d.t, np.vstack([d.x, d.x]), np.vstack([d.u, d.u]))),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_contradicted_assumption_is_named_and_ends_the_assurance(paper, learn, logs, fault):
    assumption, spoil = FAULTS[fault]
    result = learn(spoil(paper, logs))
    assert result.verdict == "inconclusive"
    assert assumption in [item["name"] for item in result.learning["assumptions"] if item["contradicted"]]
    assert any(fault in note for note in result.notes)
    assert result.learning["more_data"] is None


def test_harmless_rounding_raises_no_alarm(paper, learn):
    for data in (disturbed(paper), simulate(System(paper.A, paper.B), 100)):
        result = learn(Trajectories(data.t, data.x.round(4), data.u.astype(np.float32)))
        assert (result.verdict, result.notes) == ("likely-stable", ())


def test_too_little_excitation_says_what_to_record(paper, learn, logs, optimal):
    closed = simulate(paper, 100, 20, gain=optimal, amplitude=0)
    for x, u, message in [
        (closed.x, closed.u, "u1 is a fixed combination.*record u = Kx \\+ e"),
        (closed.x.round(4), closed.u.round(4), "u1 is all but a fixed combination"),
        (logs.x, 0 * logs.u + 2, "u1 is constant.*record u = Kx \\+ e"),
        (logs.x, np.dstack([logs.u, 2 * logs.u]), "u2 is a fixed combination of the states and the inputs"),
        (logs.x * [1, 0], logs.u, "x2 is always zero"),
        (logs.x[..., [0, 1, 0]], logs.u, "x3 is a fixed combination"),
        (logs.x[:1, :14], logs.u[:1, :13], "too few samples.*at least 14 steps"),
    ]:
        with pytest.raises(InputError, match=message):
            verifstab.learn(Trajectories(logs.t[: x.shape[1]], x, u))


def test_a_users_rule_is_retried_unless_it_overshot(logs):
    calls = []

    def reckless(context):
        calls.append(context.alpha)
        return context.remaining

    assert verifstab.learn(logs, rule=reckless, alpha0=500).gain is None
    assert calls == [500]
    weak = simulate(System([[0, 1], [0, 0]], [0, 1e-6], D=[0, 3e-7]), 300)
    ours, wrapped = (verifstab.learn(weak, rule=rule) for rule in ("adaptive", lambda step: adaptive_rule(step)))
    assert any("Q and R follow" in note for note in wrapped.notes)
    np.testing.assert_allclose(wrapped.gain, ours.gain, rtol=1e-9)

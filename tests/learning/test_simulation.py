import numpy as np
import pytest
import scipy.integrate
import scipy.linalg

from verifstab import InputError, System, budget, learn, simulate
from verifstab.simulation.exploration import Exploration
from verifstab.simulation.simulator import Substep, substeps_needed

TWO_CHANNELS = System(
    [[-1, 4], [-3, 0.5]], [0, 1], [[[0.5, 0.4], [0, 0.3]], [[0, -0.5], [0.6, 0]]], [[[0.3], [0]], [[0], [0.4]]]
)


def generator(A, noise):
    identity = np.eye(len(A))
    return np.kron(A, identity) + np.kron(identity, A) + sum(np.kron(C, C) for C in noise)


def held_matrices(system):
    def padded(left, right):
        return np.vstack([np.hstack([left, right]), np.zeros((system.m, system.n + system.m))])

    return padded(system.A, system.B), [padded(C, D) for C, D in zip(system.C, system.D, strict=True)]


def assert_second_moment(x, expected):
    products = x[:, :, None] * x[:, None]
    errors = products.std(axis=0) / np.sqrt(len(x))
    assert errors.max() < 0.02 * np.abs(expected).max()
    assert (np.abs(products.mean(axis=0) - expected) < 4 * errors).all()


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_held_inputs_follow_the_exact_second_moment_equation(time):
    system = System(TWO_CHANNELS.A / 2, TWO_CHANNELS.B, TWO_CHANNELS.C, TWO_CHANNELS.D, time, sigma0=[[2, 1], [1, 1]])
    F, G = held_matrices(system)
    step = sum(np.kron(M, M) for M in [F, *G]) if system.discrete else scipy.linalg.expm(0.2 * generator(F, G))
    K, moment = np.array([[0.5, -1]]), system.sigma0
    for _ in range(3):
        loop = np.vstack([np.eye(2), K])
        moment = (step @ (loop @ moment @ loop.T + np.diag([0, 0, 4])).ravel()).reshape(3, 3)[:2, :2]
    data = simulate(system, 30_000, 3, 0.2, gain=K, amplitude=2)
    assert (data.held, data.time) == (True, time)
    assert_second_moment(data.x[:, -1], moment)


def test_continuous_feedback_follows_the_exact_second_moment_equation():
    K = np.array([[1, -3]])
    data = simulate(TWO_CHANNELS, 30_000, 2, 0.1, gain=K, exploration="sinusoids", amplitude=0, x0=[1, 2])
    expected = scipy.linalg.expm(0.2 * generator(*TWO_CHANNELS.closed_loop(K))) @ [1, 2, 2, 4]
    assert_second_moment(data.x[:, -1], expected.reshape(2, 2))
    np.testing.assert_allclose(data.u, data.x @ K.T)


@pytest.mark.parametrize("dt", [0.01, 0.3, 2])
def test_the_step_error_is_within_its_tolerance(dt):
    F, G = held_matrices(TWO_CHANNELS)
    count = substeps_needed(F[:2], np.array(G)[:, :2], dt, np.eye(3), 1)
    substep, moment = Substep(F[:2], np.array(G)[:, :2], dt / count), np.eye(3)
    for _ in range(count):
        moment = substep.advance_moment(moment)
    exact = (scipy.linalg.expm(dt * generator(F, G)) @ np.eye(3).ravel()).reshape(3, 3)
    assert np.abs(moment - exact)[:2, :2].max() < 2e-4 * np.abs(exact - np.eye(3)).max()


def test_a_long_substep_has_the_moment_that_the_error_control_assumes():
    F, G = held_matrices(TWO_CHANNELS)
    substep, z = Substep(F[:2], np.array(G)[:, :2], 2.0), np.array([1.0, -2, 1])
    ends = substep.advance(np.tile(z, (200_000, 1)), np.random.default_rng(0))
    assert_second_moment(ends[:, :2], substep.advance_moment(np.outer(z, z))[:2, :2])


def test_sinusoids_drive_a_plant_without_noise_as_an_ode_solver_does():
    system, signal = System(TWO_CHANNELS.A, [0, 1]), Exploration("sinusoids", np.ones(1), 8, np.random.SeedSequence(1))
    data = simulate(system, 3, 10, 0.1, exploration=signal, x0=[0, 0])
    solved = scipy.integrate.solve_ivp(
        lambda t, x: system.A @ x + system.B @ signal(t), (0, 1), [0, 0], t_eval=data.t, rtol=1e-9, atol=1e-12
    )
    np.testing.assert_allclose(data.x[0], solved.y.T, atol=1e-4)
    np.testing.assert_allclose(data.u[0], [signal(t) for t in data.t])
    assert np.std(signal(0.3, 5000)) == pytest.approx(1, 0.05)


def test_the_seed_decides_the_paths(paper):
    first, again, other = (simulate(paper, 5, 5, seed=seed).x for seed in (3, 3, 4))
    assert (first == again).all()
    assert (first != other).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"paths": 0}, "paths must be a whole number"),
        ({"steps": 2.5}, "steps must be a whole number"),
        ({"seed": -1}, "seed must be"),
        ({"dt": 0}, "dt must be greater"),
        ({"dt": 1e4}, "use a smaller dt"),
        ({"paths": 10**6, "steps": 10**6}, "simulate fewer"),
        ({"paths": 80_000_000, "steps": 1}, "numbers in memory"),
        ({"paths": 5_000_000, "steps": 1, "exploration": "sinusoids"}, "numbers in memory"),
        ({"starts": 10**6}, "numbers in memory"),
        ({"starts": 0}, "starts must be a whole number"),
        ({"paths": 1, "steps": 20_000_000}, "steps in a path"),
        ({"paths": 1, "steps": 10**6, "exploration": "sinusoids", "frequency": 1000}, "100 substeps"),
        ({"dt": 9e307}, "range of doubles"),
        ({"paths": 1, "steps": 2500, "dt": 0.05}, "overflowed"),
        ({"exploration": "chirp"}, "'noise' or 'sinusoids'"),
        ({"amplitude": [1, 2]}, "one for each of 1 inputs"),
        ({"x0": [1, 2, 3]}, "x0 must be 1 x 2"),
    ],
)
def test_bad_options_are_refused(paper, options, message):
    with pytest.raises(InputError, match=message):
        simulate(paper, **options)


@pytest.mark.parametrize(("time", "variance"), [("continuous", 1 - np.exp(-1.5)), ("discrete", 1.5)])
def test_additive_noise_and_a_mass_matrix_are_simulated(time, variance):
    """Divided by E, dx = -x dt + x/sqrt(2) dW + sqrt(1.5) dV: the variance rises at 1.5 (1 - itself)."""
    system = System(-2, 2, 2**0.5, time=time, E=2, W=6)
    x = simulate(system, 40_000, 1, 1.0, amplitude=0, x0=[0]).x[:, 1]
    assert np.square(x).mean() == pytest.approx(variance, 0.04)


def test_the_paths_of_a_group_differ_in_the_plants_noise_alone(paper):
    data = simulate(paper, 4, 3, starts=2, x0=[[1, 2], [3, 4]])
    x, u = data.x.reshape(2, 4, 4, 2), data.u.reshape(2, 4, 3)
    assert (x[:, :, 0] == [[[1, 2]], [[3, 4]]]).all()
    assert (u == u[:, :1]).all()
    assert (u[0] != u[1]).all()
    assert len(np.unique(x[:, :, 1, 0])) == 8


def test_the_command_refuses_logs_that_could_not_be_read_back(cli, paper, write_json, tmp_path):
    run = cli("simulate", write_json(paper.to_dict()), "-o", tmp_path / "logs.npz", "--paths", 2_000_000)
    assert (run.code, "can be read back" in run.err) == (2, True)


def test_simulating_and_learning_honour_the_time_budget(paper, logs):
    for call in (lambda: simulate(paper), lambda: simulate(System(1, 1, time="discrete")), lambda: learn(logs)):
        with budget.limited(0), pytest.raises(budget.OutOfTime):
            call()

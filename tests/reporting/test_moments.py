import numpy as np
import pytest
import scipy.linalg

from verifstab import System, example, sizes
from verifstab.linalg.closed_loop import ClosedLoop
from verifstab.reporting.plots import integrators
from verifstab.reporting.plots.mean_square import mean_squares


def reference(system, K, times, units=1):
    """The forward equation for E xx', whereas the package follows its adjoint. It measures x / units."""
    (A, noise), n = system.closed_loop(K), system.n
    operator = np.kron(A, A) if system.discrete else np.kron(A, np.eye(n)) + np.kron(np.eye(n), A)
    operator = operator + sum(np.kron(C, C) for C in noise)
    h = times[1]
    step = np.linalg.matrix_power(operator, int(h)) if system.discrete else scipy.linalg.expm(h * operator)
    X, values = (np.eye(n) * units**2).ravel() / n, []
    for _ in times:
        values.append(np.trace(X.reshape(n, n) / units**2))
        X = step @ X
    return np.array(values)


def random_system(n, time, channels=2, seed=0):
    rng = np.random.default_rng(seed)
    A, *C = rng.standard_normal((channels + 1, n, n)) / np.sqrt(n)
    return System(A - 0.6 * np.eye(n) * (time == "continuous"), np.eye(n), [0.3 * M for M in C], time=time)


def stiff_system(n):
    """Rates from 1 to a million, with noise as stiff as the drift."""
    rng = np.random.default_rng(1)
    rates, U = np.geomspace(1, 1e6, n), np.linalg.qr(rng.standard_normal((n, n)))[0]
    C = 0.5 * rng.standard_normal((n, n)) / np.sqrt(n) * np.sqrt(rates)
    return System(-U * rates @ U.T, np.eye(n), U @ C @ U.T)


@pytest.fixture
def as_if_large(monkeypatch):
    """Small loops then take the integrators of large ones, where the exact answer is at hand to judge them."""
    monkeypatch.setattr(sizes, "PLOT_KRONECKER_UP_TO", 0)
    monkeypatch.setattr(sizes, "PLOT_LAST_RESORT_UP_TO", 0)
    transition = integrators.transition
    monkeypatch.setattr(integrators, "transition", lambda loop, grid: None if loop.noise else transition(loop, grid))


def assert_right(system, K, tolerance):
    curves = mean_squares(system, K)
    for name, gain in (("closed", K), ("open", 0 * K)):
        curve = curves[name]
        assert len(curve.times) > 3
        np.testing.assert_allclose(curve.values, reference(system, gain, curve.times), rtol=tolerance, atol=1e-11)


def test_scalar_loop_follows_its_closed_form():
    curves = mean_squares(System([[1]], [[1]], [[0.5]], [[0.1]]), np.array([[-2.0]]))
    np.testing.assert_allclose(curves["closed"].values, np.exp((-2 + 0.3**2) * curves["closed"].times))
    np.testing.assert_allclose(curves["open"].values, np.exp((2 + 0.5**2) * curves["open"].times))
    assert 1e-5 < curves["closed"].values[-1] < 1e-3


@pytest.mark.parametrize("time", ["continuous", "discrete"])
@pytest.mark.parametrize("channels", [0, 2])
def test_small_loops_are_exact(time, channels):
    system = random_system(5, time, channels)
    assert_right(system, -0.7 * system.A - 0.2 * np.eye(5), 1e-8)


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_integrators_for_large_loops(time, as_if_large):
    system = random_system(8, time)
    assert_right(system, -0.7 * system.A - 0.2 * np.eye(8), 0.02)


def test_stiff_noise(as_if_large):
    assert_right(stiff_system(12), -np.eye(12), 0.02)


def test_the_solver_stops_where_its_budget_does(as_if_large, monkeypatch):
    monkeypatch.setattr(integrators, "_SOLVER_WORK", 3e6)  # four solves
    assert mean_squares(stiff_system(12), None) == {"open": None}


def lightly_damped_system():
    oscillating = [[-0.5, 600, 0], [-600, -0.5, 0], [0, 0, -0.05]]
    system = System(scipy.linalg.block_diag(oscillating, [[-1e4]]), np.eye(4), np.diag([0.1, 0, 0.1, 50]))
    skew = np.eye(4) + np.triu(np.full((4, 4), 3.0), 1)
    return System(*(np.linalg.solve(skew, M @ skew) for M in (system.A, system.B, system.C[0])))


def test_a_lightly_damped_transient_is_followed(as_if_large):
    curve = mean_squares(system := lightly_damped_system(), None)["open"]
    assert curve is not None
    assert (np.diff(curve.values) > 0.1 * curve.values[1:]).any()  # the oscillation shows
    np.testing.assert_allclose(curve.values, reference(system, np.zeros((4, 4)), curve.times), rtol=0.02)


def test_two_curves_that_both_smooth_the_oscillation_away_are_not_drawn(as_if_large, monkeypatch):
    system = lightly_damped_system()
    smoothed = np.minimum.accumulate(mean_squares(system, None)["open"].values)
    for integrator in ("splitting", "rational_krylov"):
        monkeypatch.setattr(integrators, integrator, lambda *_: iter([smoothed, smoothed]))
    assert mean_squares(system, None) == {"open": None}


def test_units_of_the_state_do_not_break_it():
    plant, units = example("cart-pole"), np.array([1e-4, 1, 1e3, 1e5])
    system = System(plant.A * units / units[:, None], plant.B / units[:, None], D=plant.D[0] / units[:, None])
    K = np.array([[0.9, 2.0, 31.3, 6.7]])
    curve = mean_squares(system, K * units)["closed"]
    np.testing.assert_allclose(curve.values, reference(plant, K, curve.times, units), rtol=1e-8)


def test_two_hundred_states_never_build_the_large_operator(monkeypatch):
    monkeypatch.setattr(ClosedLoop, "kronecker", None)
    rates = np.linspace(0.5, 3, 200)
    curve = mean_squares(System(np.diag(-rates), np.ones(200), 0.4 * np.eye(200)), None)["open"]
    np.testing.assert_allclose(curve.values, np.exp(np.outer(curve.times, 0.16 - 2 * rates)).mean(axis=1), rtol=1e-3)


def test_deadbeat_loop_reaches_zero():
    curve = mean_squares(System([[0, 1], [0, 0]], [0, 1], time="discrete"), None)["open"]
    assert curve.values.tolist() == [1, 0.5, 0]


@pytest.mark.parametrize("A", [[[0, 1], [-1, 0]], [[0, 0], [0, 0]]])
def test_loop_on_the_edge_stays_level(A):
    np.testing.assert_allclose(mean_squares(System(A, [0, 1]), None)["open"].values, 1)


def test_overflow_leaves_the_curve_out():
    assert mean_squares(System([[-1e-310]], [[1]]), None) == {"open": None}
    assert mean_squares(System([[1e200]], [[1e200]], [[1e200]]), np.array([[1e200]])) == {"closed": None, "open": None}

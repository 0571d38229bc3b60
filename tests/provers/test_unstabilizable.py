import numpy as np
import pytest

import verifstab
from benchmarks.thresholds import near_limit
from verifstab import System


def verdict(system):
    return verifstab.stabilize(system, prover="lyapunov").verdict


@pytest.mark.parametrize("time", ["continuous", "discrete"])
@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("n", [2, 35])
@pytest.mark.slow
def test_twin_plants_on_one_input_cannot_be_steered_apart(time, noisy, n):
    random = np.random.default_rng(n)
    A = np.diag([1.5, *[-0.5] * (n - 1)]) + 0.2 * random.normal(size=(n, n)) / np.sqrt(n)
    B, C = random.normal(size=(n, 2)), 0.1 * random.normal(size=(n, n)) / np.sqrt(n)
    twins = System(np.kron(np.eye(2), A), np.vstack([B, 4 * B]), np.kron(np.eye(2), C) if noisy else None, time=time)
    assert verdict(twins) == "unstabilizable"


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_an_unreached_mode_is_refuted_though_noise_reaches_it(time):
    noise = 0.1 * np.random.default_rng(0).normal(size=(3, 4))
    system = System([[0, 1, 0.3], [-1, 0, 0.7], [0, 0, 1.1]], [0, 1, 0], noise[:, :3], noise[:, 3], time)
    assert verdict(system) == "unstabilizable"


@pytest.mark.parametrize(("spread", "expected"), [(0.99, "stable"), (1, "unstabilizable"), (1.3, "unstabilizable")])
def test_a_singular_witness_is_found_on_and_past_the_threshold(spread, expected):
    # The second state alone is dv = (v/2 + w) dt + spread w dW, for w = x + u.
    system = System([[0, 1], [1, 0.5]], [0, 1], [[0, 0], [spread, 0]], [0, spread])
    assert verdict(system) == expected


@pytest.mark.parametrize(("excess", "expected"), [(-1e-9, "stable"), (1e-9, "unstabilizable")])
def test_the_scalar_thresholds_are_decided_on_both_sides(excess, expected):
    assert verdict(System(0.5 + excess, 1, 0, 1)) == expected
    assert verdict(System(np.sqrt(2) + excess, 1, 0, 1, "discrete")) == expected


@pytest.mark.parametrize("time", ["continuous", "discrete"])
@pytest.mark.parametrize("seed", [6, 13, 20])
def test_noise_parallel_to_one_input_is_decided_on_both_sides_of_its_limit(time, seed):
    assert [verdict(near_limit(seed, time, share)) for share in (0.99, 1.01)] == ["stable", "unstabilizable"]


@pytest.mark.parametrize("n", [3, 8])
def test_state_noise_that_a_quiet_input_cannot_tame(n):
    random = np.random.default_rng(n)
    C = 2 * np.eye(n) + 0.1 * random.normal(size=(n, n))
    assert verdict(System(0.1 * random.normal(size=(n, n)), random.normal(size=n), [C, 3 * np.eye(n)[::-1]])) == (
        "unstabilizable"
    )


def test_where_only_an_irrational_witness_exists_the_answer_is_inconclusive():
    # The input can cancel all noise, so P must be semidefinite: the square of the golden eigenvector.
    assert verdict(System([[1, 1], [1, 0]], np.zeros((2, 2)), None, np.eye(2))) == "inconclusive"

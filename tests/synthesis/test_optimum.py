"""Costs and optima where doubles are not enough, against exact solves of the Kronecker form."""

import numpy as np
import pytest
from flint import fmpq_mat

import verifstab
from verifstab import System, sizes
from verifstab.linalg.precise.kronecker import operator_matrix, unpacked, upper_triangle
from verifstab.linalg.rationals import doubles, exact, identity, stacked
from verifstab.synthesis import cost
from verifstab.synthesis.cost import cost_of
from verifstab.synthesis.extended import Extended

TIMES = ["continuous", "discrete"]


def exact_cost(system, K):
    """The cost of an exact gain on a plant without noise, and the greedy gain."""
    n, weights, divisor = system.n, system.weights(), identity(system.n) if system.E is None else exact(system.E).inv()
    A, B, closing = divisor * exact(system.A), divisor * exact(system.B), stacked(identity(n), K)
    W = closing.transpose() * exact(weights.M) * closing
    rhs = fmpq_mat([[-W[i, j]] for i, j in upper_triangle(n)])
    P = fmpq_mat(unpacked(operator_matrix([A + B * K], system.domain).solve(rhs).entries(), n))
    cross, R = B.transpose() * P, exact(weights.R)
    greedy = -(R + cross * B).solve(cross * A) if system.discrete else -R.solve(cross)
    return float(sum(P[i, i] for i in range(n))), greedy


def assert_optimal(system):
    result = verifstab.stabilize(system, prover="lyapunov")
    true, greedy = exact_cost(system, exact(result.gain))
    assert (result.verdict, result.optimal) == ("stable", True)
    assert result.cost == pytest.approx(true, rel=1e-9)
    assert exact_cost(system, greedy)[0] == pytest.approx(true, rel=1e-7)
    return result


def weakly_reached(time, coupling, **extras):
    T = np.random.default_rng(0).normal(size=(3, 3))
    A = np.array([[0.5, 1, 0], [-1, 0.2, 1], [coupling, 0, 1.1]])
    return System(T @ A @ np.linalg.inv(T), T[:, 1], time=time, **extras)


@pytest.mark.parametrize("time", TIMES)
@pytest.mark.parametrize("coupling", [1e-3, 1e-6, 1e-8, 1e-10])
def test_a_weakly_reached_mode(time, coupling):
    assert_optimal(weakly_reached(time, coupling))


@pytest.mark.parametrize("q", [1, 1e15, 1e24])
@pytest.mark.parametrize("r", [1e-14, 1e-6, 1e6])
def test_a_fast_filter_with_a_slow_integrator_under_any_weights(q, r):
    A = [[-1e8, -2e6, 0], [5e9, -1e8, 0], [0, -1, 0]]
    assert_optimal(System(A, [2e6, 0, 0], Q=np.diag([0, q, 1]), R=r))


def test_a_ladder_filter_under_weights_twenty_orders_apart():
    """Two LC stages at hundreds of megahertz, and an integrator of the output."""
    rates = np.array([3e6, 4e9, 2e6, 6e9])
    A = np.diag([-9e7, 0, 0, -2e8, 0]) + np.diag([*-rates[:3], 0], 1) + np.diag([*rates[1:], -1], -1)
    assert_optimal(System(A, np.eye(5)[0] * rates[0], Q=np.diag([0, 0, 0, 1e14, 1]), R=1e-6))


def test_a_slow_oscillation_that_the_input_barely_reaches():
    A = [[0.3, 0.8, 0, 0], [-0.2, 0.9, 0, 0], [1e-9, 0, 2.01, -1.02], [0, 0, 1, 0]]
    assert assert_optimal(System(A, [0.7, 0, 0, 0], time="discrete")).cost > 1e15


@pytest.mark.parametrize("time", TIMES)
@pytest.mark.parametrize("least", [0.1, 1e-11])
def test_the_cost_is_that_of_the_mass_matrix_as_given(time, least):
    turn = np.array([[0.6, -0.8], [0.8, 0.6]])
    E = turn @ np.diag([1, least]) @ turn.T
    system, gain = System(E @ [[-0.5, 0.3], [0.1, -0.4]], E @ [1, 2], time=time, E=E), np.array([[-0.1, 0.05]])
    assert cost_of(system, system.weights(), gain) == pytest.approx(exact_cost(system, exact(gain))[0], rel=1e-9)


@pytest.mark.parametrize(("time", "alpha"), [("continuous", -0.2), ("discrete", -0.1)])
def test_both_precisions_agree_under_noise_a_discount_and_a_cross_weight(time, alpha, monkeypatch):
    system = System([[-0.5, 0.1], [0, -0.4]], [1, 1], [[0.2, 0], [0.1, 0.1]], [0.1, 0], time, N=[0.3, -0.2])
    arguments = system, system.weights(), np.array([[-0.1, 0.05]]), alpha
    precise = cost.precise_cost(*arguments)
    monkeypatch.delattr(cost, "precise_cost")  # a well-conditioned plant does not pay for it
    assert cost_of(*arguments) == pytest.approx(precise, rel=1e-12)


@pytest.mark.parametrize("Q", [1, np.diag([1, 0])])
def test_a_gain_that_does_not_stabilize_has_no_cost(Q):
    system = System(np.diag([-1, 1]), [1, 1])
    assert cost_of(system, system.weights(Q), np.zeros((1, 2))) is None


def test_no_cost_is_given_where_it_cannot_be_found(monkeypatch):
    monkeypatch.setattr(sizes, "PRECISE_COST_UP_TO", 0)
    result = verifstab.stabilize(weakly_reached("continuous", 1e-10), prover="lyapunov")
    assert (result.verdict, result.cost, result.optimal) == ("stable", None, False)
    assert any("No cost is given" in note for note in result.notes)


def test_extended_products_have_twenty_more_bits():
    X, Y = np.random.default_rng(0).normal(size=(2, 40, 40))
    product = Extended.of(X) @ Extended.of(Y)
    assert np.abs(doubles(exact(product.high) + exact(product.low) - exact(X) * exact(Y))).max() < 2.0**-68

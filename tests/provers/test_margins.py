import numpy as np
import pytest

import verifstab
from verifstab import System
from verifstab.provers.perron import PerronRoots

pytestmark = pytest.mark.usefixtures("no_input_margins")


def margins_of(system, gain):
    result = verifstab.certify(system, gain, "lyapunov", margins=True)
    assert verifstab.check(result).valid
    return result.margins


def assert_brackets(bracket, truth):
    assert bracket["lower"] < truth <= bracket["upper"] <= 1.01 * bracket["lower"]
    assert verifstab.check(bracket["certificate"], expect="stable").valid


@pytest.mark.parametrize("n", [1, 45])
def test_margins_bracket_their_closed_forms(n):
    identity, skew = np.eye(n), np.eye(n, k=1) - np.eye(n, k=-1)
    found = margins_of(System(identity + skew, identity, 0.3 * identity, 0.1 * identity), -2 * identity)
    assert_brackets(found["decay_rate"], 2 - 0.1**2)
    assert_brackets(found["noise_factor"], np.sqrt(2) / 0.1)
    found = margins_of(System(identity, identity, 0.3 * identity, time="discrete"), -0.4 * identity)
    assert_brackets(found["decay_rate"], 1 - 0.6**2 - 0.3**2)
    assert_brackets(found["noise_factor"], 0.8 / 0.3)


def test_a_loop_barely_stable_keeps_both_margins():
    found = margins_of(System(-0.5 - 1e-9, 1, 1), 0)
    assert_brackets(found["decay_rate"], 2e-9)
    assert 1 <= found["noise_factor"]["lower"] < found["noise_factor"]["upper"] < 1.01


def test_a_poor_estimate_of_a_defective_eigenvalue_is_corrected():
    shear = np.eye(16) + np.tril(np.ones((16, 16)), -1)
    A = shear @ (np.eye(16, k=1) - np.eye(16)) @ np.linalg.inv(shear).round()
    assert_brackets(margins_of(System(A, np.ones(16)), np.zeros(16))["decay_rate"], 2)


def test_margins_with_no_limit():
    assert margins_of(System(-1, 1), 0)["noise_factor"] is None
    one_way = margins_of(System(-np.eye(2), [1, 1], [[0, 1], [0, 0]]), [0, 0])["noise_factor"]
    assert one_way["upper"] is None
    assert one_way["lower"] >= 1e6
    assert_brackets(margins_of(System(2, 1, time="discrete"), -2)["decay_rate"], 1)


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_the_quick_estimates_agree_with_the_spectrum(time):
    A, C = np.random.default_rng(0).standard_normal((2, 14, 14)) / np.sqrt(14)
    loop = System(0.4 * A - np.eye(14) * (time == "continuous"), np.ones(14), 0.5 * C, time=time).loop(
        np.zeros((1, 14))
    )
    roots = PerronRoots(loop)
    assert roots.decay_rate() == pytest.approx(-np.linalg.eigvals(loop.kronecker()).real.max(), rel=1e-3)
    for share, sign in ((0.999, -1), (1.001, 1)):
        at_edge = loop.with_noise_times(share * roots.noise_factor())
        assert np.sign(np.linalg.eigvals(at_edge.kronecker()).real.max()) == sign

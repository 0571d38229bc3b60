"""python-control and scipy.signal, and entries at the ends of the range of doubles."""

from fractions import Fraction
from itertools import product

import control
import numpy as np
import pytest
from scipy import signal

from verifstab import InputError, System, certify, check, stabilize

A, B, OUTPUT = np.array([[1.1, 1], [-0.3, 0.9]]), np.array([[0.0, 1], [1, 0.5]]), np.eye(2)
Q, R = np.array([[2.0, 0.5], [0.5, 1]]), np.diag([3.0, 0.5])
PARTS = (A, B, OUTPUT, np.zeros((2, 2)))


@pytest.mark.parametrize(
    ("ss", "design"),
    [
        (control.ss(*PARTS), control.lqr),
        (control.ss(*PARTS, 0.1), control.dlqr),
        (control.ss(*PARTS, True), control.dlqr),
        (signal.StateSpace(*PARTS), control.lqr),
        (signal.StateSpace(*PARTS, dt=0.1), control.dlqr),
        (signal.dlti(*PARTS), control.dlqr),
    ],
)
def test_the_gain_is_python_controls(ss, design):
    system = System.from_control(ss)
    result, expected = stabilize(system, Q=Q, R=R), design(A, B, Q, R)[0]
    assert (system.channels, result.verdict) == (0, "stable")
    np.testing.assert_allclose(result.control_gain, expected, rtol=1e-7)
    assert np.array_equal(result.gain, -result.control_gain)
    assert [certify(system, sign * expected).verdict for sign in (-1, 1)] == ["stable", "unstable"]


def test_noise_is_given_apart_from_the_outputs():
    assert np.array_equal(System.from_control(control.ss(*PARTS), C=A / 4).C, [A / 4])


def test_an_open_kind_of_time_must_be_settled():
    with pytest.raises(InputError, match="dt=None"):
        System.from_control(control.ss(*PARTS, None))
    assert System.from_control(control.ss(*PARTS, None), time="discrete").discrete
    with pytest.raises(InputError, match="so is discrete"):
        System.from_control(control.ss(*PARTS, 0.1), time="continuous")


@pytest.mark.parametrize("other", [control.tf([1], [1, 1]), signal.lti([1], [1, 1]), A])
def test_what_is_not_state_space(other):
    with pytest.raises(InputError, match=r"control\.ss\(sys\)"):
        System.from_control(other)


EXTREMES = (1.7e308, 1e155, 1e-170, 5e-324)


@pytest.mark.parametrize("time", ["continuous", "discrete"])
@pytest.mark.parametrize("size", EXTREMES)
def test_extreme_entries_give_a_right_verdict_or_none(cli, write_json, time, size):
    for a, b, c in product((size, -size), (size, 1.0), (0.0, size)):
        path = write_json({"A": [[a]], "B": [[b]], "C": [[c]], "K": [[-1.0]], "time": time})
        for command in ("certify", "stabilize"):
            run = cli(command, path, "--json")
            assert run.code in (0, 1, 3), run.err
            result = run.json()
            if result["verdict"] == "inconclusive":
                continue
            assert check(result["certificate"]).valid
            if result["verdict"] == "unstabilizable":  # b is not zero, so the drift can be cancelled
                assert time == "discrete"
                assert c >= 1
                continue
            loop, noise = Fraction(a) + Fraction(b) * Fraction(result["gain"][0][0]), Fraction(c) ** 2
            stable = 2 * loop + noise < 0 if time == "continuous" else loop**2 + noise < 1
            assert result["verdict"] == ("stable" if stable else "unstable")

"""python-control and scipy.signal, SymPy, and entries at the ends of the range of doubles."""

from fractions import Fraction
from itertools import product

import control
import numpy as np
import pytest
import sympy
from scipy import signal, sparse

from verifstab import InputError, System, certify, check, stabilize
from verifstab.arrays import precision_of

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


@pytest.mark.parametrize("other", [control.frd([1, 2], [1, 2]), A])
def test_what_is_no_linear_model(other):
    with pytest.raises(InputError, match="expected a state-space model or a transfer function"):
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


def test_sympy_matrices_and_numbers():
    gain = stabilize(System(sympy.Matrix([[0, 1], [2, -1]]), sympy.ImmutableMatrix([0, 1]))).gain
    np.testing.assert_allclose(gain, [[-4.236068, -2.236068]], rtol=1e-6)
    entries = [[sympy.Rational(-3, 8), sympy.Float(0.1)], [sympy.Float(0), sympy.Float(-2.5)]]
    for given in (entries, sympy.Matrix(entries), sympy.SparseMatrix(entries), sympy.Array(entries)):
        system = System(given, [0, sympy.Integer(1)], C=given, R=sympy.Integer(2))
        assert system.A.tolist() == system.C[0].tolist() == [[-0.375, 0.1], [0, -2.5]]


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (sympy.Rational(1, 3), "no double holds exactly.* 0.3333333333333333 "),
        (sympy.sqrt(2), "no double holds exactly.* 1.4142135623730951 "),
        (sympy.Float("0.1", 30), "no double holds exactly"),
        (sympy.Float(2) ** 10**12, "too large"),
        (sympy.Symbol("m") / 2, r"depends on m;.* verifstab\.Family"),
        (1 + sympy.I, "complex"),
        (sympy.oo, "infinite"),
        (sympy.nan, "NaN"),
    ],
    ids=range(8),
)
def test_sympy_entries_that_are_no_doubles(entry, message):
    for given in (sympy.Matrix([[entry]]), [[entry]], entry):
        with pytest.raises(InputError, match=message):
            System(given, 1)


def test_the_precision_that_an_array_came_in():
    single = np.eye(2, dtype=np.float32)
    for value in (single, list(single), [[1.0, np.float32(2)]], single[0, 0], sparse.csr_array(single), single + 0j):
        assert precision_of(value) == 2.0**-23
    for value in (A, A.tolist(), 1, [], None, np.eye(2, dtype=int), A.astype(np.longdouble), sympy.Matrix([0.1, 1])):
        assert precision_of(value) == 2.0**-52
    assert precision_of(np.float16([1])) == 2.0**-10

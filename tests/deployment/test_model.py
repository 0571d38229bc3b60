from fractions import Fraction

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import verifstab
from verifstab import Family, InputError, System, checker
from verifstab.model.expression import Expression

VALUES = {"p": Fraction(3, 7), "q.r": Fraction(-5, 3)}
LEAVES = st.sampled_from(
    [(Expression(name), value) for name, value in VALUES.items()] + [(x, Fraction(x)) for x in (2, -1, 0.1, -3e-7)]
)
OPERATIONS = [
    lambda a, b: a + b,
    lambda a, b: a - b,
    lambda a, b: a * b,
    lambda a, b: a / b,
    lambda a, b: -a,
    lambda a, b: a**2,
    lambda a, b: a**-1,
]


def combined(parts):
    operation, (a, x), (b, y) = parts
    a = a if isinstance(a, Expression) else Expression(f"({a!r})")
    return (a, x) if 0 in (x, y) else (operation(a, b), operation(x, y))


@given(
    st.recursive(LEAVES, lambda inner: st.tuples(st.sampled_from(OPERATIONS), inner, inner).map(combined), max_leaves=8)
)
def test_an_expression_means_the_same_to_its_writer_its_reader_and_the_checker(drawn):
    text, value = str(drawn[0]), drawn[1]
    assert Expression(text).evaluate(VALUES) == value
    # x[+] = (1 + entry - value) x / 2 grows at no rate, and decays at any, only if the entry has exactly that value.
    system = {"time": "continuous", "A": [[f"({text}) - ({value})"]], "B": [[0]], "C": [], "D": []}
    fields = {"format": checker.FORMAT, "version": 2, "claim": "unstable", "system": system, "gain": [[0]], "rate": 0}
    fields |= {"parameters": {name: [str(x)] * 2 for name, x in VALUES.items()}, "direction": [1]}
    fields |= {"plant": {"parameters": {name: str(x) for name, x in VALUES.items()}}, "witness": {"P": [[[0], [[1]]]]}}
    assert checker.check(fields).valid
    assert checker.check(fields | {"system": system | {"A": [[f"({value}) - ({text})"]]}}).valid


def test_a_family_knows_its_plants(pendulum):
    family = pendulum.family
    np.testing.assert_allclose(family.nominal.A, [[0, 1], [19.62, -0.08]])
    np.testing.assert_allclose(family.at(m=1, l=1).D, [[[0], [0.02]]])
    assert family.varied({"m": "10%", "b": "0:0.1"}).spread_dict()["parameters"] == {
        "m": [0.45, 0.5, 0.55],
        "l": [0.45, 0.5, 0.55],
        "b": [0, 0.01, 0.1],
        "g": 9.81,
    }
    assert Family(**family.to_dict()).to_dict() == family.to_dict()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Family("sin(a)", 1, parameters={"a": 1}), "calls sin.*parameter of its own"),
        (lambda: Family("a^0.5", 1, parameters={"a": 1}), "whole number"),
        (lambda: Family("2 a", 1, parameters={"a": 1}), "'a' out of place"),
        (lambda: Family("__import__('os')", 1), "calls __import__"),
        (lambda: Family("((a^12)^12)^12", 1, parameters={"a": 1}), "powers of powers"),
        (lambda: Family("k/m", 1, parameters={"m": 1}), "in A: k is not among the parameters"),
        (lambda: Family("1/m", 1, parameters={"m": [-1, 1]}), "divides by zero at m = 0"),
        (lambda: Family("m", 1, parameters={"m": [2, 1]}), "order low, high"),
        (lambda: Family("m", 1, parameters={"m": 0}).varied({"m": "5%"}), "its value is 0"),
        (lambda: Family("m", 1, parameters={"m": 1}).varied({"M": "5%"}), "cannot vary M.*depend on m"),
        (lambda: Family("m", 1, parameters={"m": 1}).at(l=2), "l is no parameter"),
        (lambda: System(np.eye(2), [0, 1], E=[[1, 2], [2, 4]]), "E is singular"),
        (lambda: verifstab.certify(System(1, 1), -2, vary={"A": 2}), "share such as A=2%"),
        (lambda: verifstab.certify(System(1, 1), -2, vary={"A": "1%"}, period=0.1), "unsampled"),
        (lambda: verifstab.certify(System(1, 1), -2, delay=1), "needs a period"),
        (lambda: verifstab.certify(System(1, 1), -2, period=0), "greater than 0"),
        (lambda: verifstab.certify(System(1, 1, time="discrete"), -1, period=0.1), "discrete time already"),
        (lambda: verifstab.certify(System(1, 1), -2, controller={"D": -2}), "not both"),
        (lambda: verifstab.certify(System(1, 1, H=2), -2), "u = Kx or for u = Ky"),
        (lambda: verifstab.certify(System(1, 1), controller={"A": 1, "D": 1}), "A, B and C together"),
        (lambda: verifstab.certify(System(1, 1), controller={"D": [[1, 2]]}), "1 measurement"),
        (
            lambda: verifstab.certify(System(1, 1), controller=control.ss(-1, 1, 1, -3), period=0.1),
            "discretized controller",
        ),
        (lambda: verifstab.certify(System(1, 1), controller=control.ss(0, 1, 1, -3, True)), "give its period"),
        (
            lambda: verifstab.certify(System(1, 1), controller=control.ss(0, 1, 1, -3, 0.1), period=0.2),
            "made for a period of 0.1",
        ),
        (lambda: verifstab.audit(Family("m", 1, parameters={"m": [1, 2]})), "one plant"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_python_control_object_is_a_controller_and_the_sign_is_pointed_out():
    pi = control.ss(1, 0.1, 2, 4, 0.1)
    assert verifstab.certify(System(1, 1), controller=pi, period=0.1, negative_feedback=True).verdict == "stable"
    assert "--negative-feedback" in verifstab.certify(System(1, 1), controller=pi, period=0.1).reason

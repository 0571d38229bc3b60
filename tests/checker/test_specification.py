"""The checker and the rest of the package agree on what an expression is, and on what a covariance is."""

import random
import re
from fractions import Fraction

import numpy as np
import pytest

import verifstab
from verifstab import InputError, System, checker
from verifstab.model.expression import Expression

TOKENS = ["p", "p", "q.r", "2", "3", "0.1", "1e-2", "+", "-", "-", "*", "/", "^", "^", "(", ")", " ", "."]
VALUES = {"p": Fraction(3, 7), "q.r": Fraction(-5, 2)}


def read_by_the_package(text):
    try:
        return Expression(text).evaluate(VALUES)
    except (InputError, KeyError, ZeroDivisionError) as error:
        return "too high" if "whole number of at most" in str(error) else None


def read_by_the_checker(text):
    parameters = {name: checker.scalar(value) for name, value in VALUES.items()}
    try:
        value = checker.cleared(checker.read_entry(text), checker.identity(1), parameters)
    except checker.Refusal:
        return None
    return 0 if checker.is_zero(value) else checker.leading_term(value)[1]


def test_random_text_means_the_same_to_both_or_nothing_to_either():
    chance = random.Random(0)
    texts = {"".join(chance.choices(TOKENS, k=chance.randint(1, 7))) for _ in range(12_000)}
    texts |= {"2^3^2", "p^-2", "p^(-2)", "p^+2", "p^(2)", "p^((2))", "p^2.0", "-p^2", "2/-p/3", "p^0", "p^- 2"}
    read = 0
    for text in sorted(text for text in texts if "**" not in text):  # which a system file may have for ^
        ours, theirs = read_by_the_package(text), read_by_the_checker(text)
        if ours == "too high":  # the package's limit on an exponent is the lower one
            assert theirs is None or re.search(r"\^[ (-]*[23][0-3]", text), text
        else:
            assert ours == theirs, text
            read += ours is not None
    assert read > 300


@pytest.mark.parametrize(
    "W",
    [
        np.outer([0.1, 0.7], [0.1, 0.7]),
        [[1, 0.1], [0.1, 0.01]],
        [[1e6, 1 + 9e-11], [1 + 9e-11, 1e-6]],
        [[1, 0], [0, -1e-15]],
        [[1, 3e-8], [3e-8, 0]],
        np.outer(np.float32([0.3, 0.7]), np.float32([0.3, 0.7])),
    ],
)
def test_an_rms_is_proved_for_each_round_off_in_w_that_the_package_forgives(W):
    result = verifstab.certify(System([[0, 1], [2, -1]], [0, 1]), [[-8, -4]], W=W, bounds=True)
    assert checker.check(result.bounds["certificates"]["rms"]).claim == "rms"

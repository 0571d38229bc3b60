"""Entries with fractions are proved where they can be, and a long one cannot hold up an answer."""

from fractions import Fraction

import pytest

import verifstab
from verifstab import Family, InputError, budget
from verifstab.model.deployment import Deployment
from verifstab.model.expression import Expression
from verifstab.provers.parametric.polynomials import ClearedFamily
from verifstab.provers.proof import PastLimit


@pytest.mark.parametrize(
    ("A", "B"),
    [
        ("1/(1 + p^2)", "1 + q/(2 + q^2)"),
        ("1/(1 + p^2 + q^2)", "1"),
    ],
)
def test_a_cell_is_halved_where_its_divisors_need_it(A, B):
    result = verifstab.certify(Family(A, B, parameters={"p": [-2, 3], "q": [-2, 2]}), -4)
    assert result.verdict == "stable"


def test_only_a_parameter_in_which_a_divisor_bends_is_halved():
    family = ClearedFamily(Deployment(Family("a/(1 + a + p^2)", 1, parameters={"a": [0, 9], "p": [-2, 2]})))
    a = {"a": (Fraction(0), Fraction(9))}
    assert family.axis_to_halve(a | {"p": (Fraction(-2), Fraction(2))}) == "p"
    assert family.axis_to_halve(a | {"p": (Fraction(0), Fraction(2))}) is None


def test_a_divisor_that_vanishes_inside_the_box_is_not_proved():
    family = Family("-1/(p^2 - 2)^2", 1, parameters={"p": [-2, 3, 4]})
    assert verifstab.certify(family, 0).verdict == "inconclusive"


@pytest.mark.parametrize(
    "entry",
    [
        f"(({'*'.join(['1.0000001'] * 300)})^12)^12*m",
        f"(({'/'.join(['m'] * 300)})^-12)^12",
        f"(({' + '.join(f'1/(m + {k})' for k in range(200))})^12)^12",
        "*".join(["1e-300"] * 500),
    ],
    ids=["product", "quotient", "sum of fractions", "long numbers"],
)
def test_an_entry_with_a_huge_exact_value_is_refused_before_it_is_worked_out(entry):
    with pytest.raises(InputError, match=r"in A: .* past the limit of 131,072 bits"):
        Family(entry, 1, parameters={"m": [0.9, 1.1]})


def test_a_long_entry_with_a_short_value_is_read():
    assert Family(" + ".join(["0.5*m^12"] * 300), 1, parameters={"m": 1}).nominal.A.item() == 150


def test_a_product_of_large_polynomials_is_not_begun():
    large = "(a + b + c + d + e + 1)^8"
    with pytest.raises(PastLimit, match="terms"):
        ClearedFamily(Deployment(Family(f"{large}*{large}", 1, parameters={name: [0, 1] for name in "abcde"})))


def test_long_work_on_entries_stops_with_the_budget():
    family, values = Family("m^2", 1, parameters={"m": [1, 2]}), {"m": Fraction(3, 2)}
    with budget.limited(0):
        assert Expression("m^2").evaluate(values) == Fraction(9, 4)
        with pytest.raises(budget.OutOfTime):
            Expression("((m + 0.1)^12)^12").evaluate(values)
        with pytest.raises(budget.OutOfTime):
            ClearedFamily(Deployment(family))

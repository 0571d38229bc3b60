"""Each condition refuses a certificate on its own, so that none can be dropped unnoticed."""

import json
from functools import reduce
from operator import getitem

import pytest

from benchmarks.checker_mutations import EXAMPLES
from verifstab import checker


def example(name):
    return json.loads((EXAMPLES / f"{name}.json").read_text())


@pytest.mark.parametrize(
    ("name", "matrix"),
    [
        ("dead-time-S-negative", "S"),
        ("dead-time-S-negative-in-refutation", "S"),
        ("dead-time-R-negative", "R"),
        ("dead-time-discounted-R-negative", "R - rate h (S + R)"),
    ],
)
def test_a_dead_time_example_fails_one_condition_alone(name, matrix):
    certificate = example(f"invalid/{name}")
    conditions = checker.inequalities(certificate["witness"], checker.read_statement(certificate))
    failures = [failure for M, is_strict, failure in conditions if not checker.is_positive_on_box(M, is_strict, None)]
    assert failures == [f"{matrix} is not positive semidefinite"]


@pytest.mark.parametrize(
    ("name", "path", "value", "reason"),
    [
        ("stable-scalar", ["claim"], "safe", "claim must be one of"),
        ("stable-scalar", ["system"], [], "system must be a JSON object"),
        ("stable-scalar", ["system", "time"], "sampled", "continuous or discrete"),
        ("stable-scalar", ["system", "A"], [[-1], [1]], "A must be 1 x 1"),
        ("stable-scalar", ["system", "A"], [[-1, 1]], "A must be 1 x 1"),
        ("stable-scalar", ["system", "B"], [], "a row and a column"),
        ("stable-scalar", ["system", "B"], [[]], "a row and a column"),
        ("stable-scalar", ["system", "A"], 1, "A must be 1 x 1"),
        ("stable-scalar", ["system", "B"], 1, "a row and a column"),
        ("stable-scalar", ["system", "B"], [1], "a row and a column"),
        ("stable-disk", ["system", "C"], {}, "must be lists"),
        ("stable-disk", ["system", "D"], {}, "must be lists"),
        ("stable-disk", ["witness", "scalings"], "1", "a flat list of 1"),
        ("stable-disk", ["witness", "P"], 1, "a list with entries"),
        ("stable-disk", ["witness", "P", 0], 1, "must be [powers, matrix]"),
        ("stable-scalar", ["period"], [1, 1], "does not belong"),
        ("stable-burst", ["delay"], -1, "whole number of samples"),
        ("stable-burst", ["delay"], False, "whole number of samples"),
        ("stable-burst", ["parameters"], [], "parameters must be a JSON object"),
        ("stable-burst", ["parameters"], {"(loss)": [0, 0]}, "reserved name"),
        ("stable-burst", ["parameters"], {name: [0, 1] for name in "abcdefghi"}, "more than 8"),
        ("stable-latency", ["period"], [0, 1], "not defined with a period from 0"),
        ("stable-disk", ["disk"], 0, "disk must be positive"),
        ("stable-disk", ["witness", "P"], [], "a list with entries"),
        ("stable-disk", ["witness", "P", 0], [[0], [[1]], [[1]]], "must be [powers, matrix]"),
        ("stable-disk", ["witness", "P", 0, 0], [-1], "a power is not"),
        ("stable-two-cells", ["witness", "split"], "(loss)", "does not vary"),
        ("unstable-cycle", ["plant", "cycle"], [], "a list with entries"),
        ("unstable-cycle", ["plant", "deviations"], {"A": [[0]]}, "has no tolerance"),
        ("unstable-dead-time", ["direction"], [1], "as long as P"),
        ("unstable-dead-time", ["witness", "dead_time", "order"], 0, "order of dead_time"),
        ("unstable-dead-time", ["witness", "dead_time", "order"], 5.0, "order of dead_time"),
        ("unstable-dead-time", ["witness", "dead_time", "S", 0, 0], [1], "power of the clock"),
        ("stable-loss-hold", ["witness", "modes", 0, "P", 0, 0], [1], "power of the clock"),
        ("cost-upper", ["added_latency"], [1, 1], "does not belong"),
    ],
)
def test_one_malformed_field_is_refused_by_name(name, path, value, reason):
    certificate = example(f"valid/{name}")
    reduce(getitem, path[:-1], certificate)[path[-1]] = value
    assert reason in checker.check(certificate).reason


@pytest.mark.parametrize(
    ("field", "value"),
    [("latency", [1, 1]), ("added_latency", [1, 1]), ("loss", {"share": [0, 0], "on_loss": "zero"})],
)
def test_a_bound_is_refused_with_a_late_or_lost_command(field, value):
    certificate = example("valid/cost-upper") | {"version": 3, "period": [1, 1], field: value}
    assert checker.check(certificate).reason == f"cost-upper is not defined with {field}"


def test_unseen_states_need_an_output():
    certificate = example("valid/unstabilizable-unseen")
    del certificate["system"]["H"]
    assert checker.check(certificate).reason == "unseen needs H"

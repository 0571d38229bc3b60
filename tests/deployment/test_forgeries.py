"""A valid certificate or result, changed to say something that is false, must fail."""

import copy
import json

import pytest

import verifstab
from verifstab import Family, InputError, checker


def changed(document, path, value):
    place = document = copy.deepcopy(document)
    for key in path[:-1]:
        place = place[key]
    place[path[-1]] = value(place[path[-1]]) if callable(value) else value
    return document


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (("parameters", "m"), [0.45, 3]),
        (("period",), [0.5, 0.5]),
        (("period",), [0.01, 0.5]),
        (("delay",), 40),
        (("gain", 0, 0), lambda k: -k),
        (("rate",), 50),
        (("system", "A", 1, 0), "3*g/l"),
        (("system", "D", 0, 1, 0), "2/(m*l^2)"),
        (("denominators", 1), "m"),
        (("denominators", 1), "0"),
        (("witness", "pieces"), []),
        (("witness", "pieces", -1, "end"), 0.005),
    ],
)
def test_a_stable_claim_cannot_be_stretched(pendulum, path, value):
    certificate = verifstab.certify(pendulum.family, pendulum.K, period=0.01, delay=1).certificate
    assert checker.check(certificate).valid
    assert not checker.check(changed(certificate, path, value)).valid


def test_a_longer_period_fails_even_with_its_pieces_stretched(pendulum):
    certificate = verifstab.certify(pendulum.family.nominal, pendulum.K, period=0.01).certificate
    longer = changed(changed(certificate, ("period",), [0.5, 0.5]), ("witness", "pieces", -1, "end"), 0.5)
    assert "not negative definite" in checker.check(longer).reason


def test_pieces_must_join():
    certificate = verifstab.certify(verifstab.System([[0, 1], [0, -1e3]], [0, 1e3]), [[-1, 0]], period=1).certificate
    broken = changed(certificate, ("witness", "pieces", 1, "P", 0, 1, 0, 0), lambda x: str(int(x) + 1))
    assert "jumps" in checker.check(broken).reason


def test_no_cell_can_be_dropped():
    # 1 + p^2 has a zero among its Bernstein coefficients on [-1, 1], so the box must be split.
    certificate = verifstab.certify(Family("1/(1 + p^2)", 1, parameters={"p": [-1, 1]}), -1.5).certificate
    assert certificate["witness"]["split"] == "p"
    assert checker.check(certificate).valid
    assert not checker.check(changed(certificate, ("witness",), lambda tree: tree["low"])).valid
    without = {key: value for key, value in certificate["witness"].items() if key != "high"}
    assert "lacks high" in checker.check(changed(certificate, ("witness",), without)).reason


def test_a_denominator_that_changes_sign_fails_though_the_cleared_equation_is_stable():
    certificate = verifstab.certify(Family("-p/p", 1, parameters={"p": [1, 2]}), 0).certificate
    assert "keep its sign" in checker.check(changed(certificate, ("parameters", "p"), [-1, 2])).reason
    certificate = verifstab.certify(Family("-1/p", 1, parameters={"p": [1, 2]}), 0).certificate
    assert not checker.check(changed(certificate, ("parameters", "p"), [-2, -1])).valid


def test_a_tolerance_cannot_be_widened_or_paid_for_with_false_multipliers():
    certificate = verifstab.certify(verifstab.System(1, 1), -2, vary={"A": "50%"}).certificate
    assert not checker.check(changed(certificate, ("tolerances", "A"), 1.01)).valid
    assert not checker.check(changed(certificate, ("tolerances",), {"A": 0.5, "B": 0.3})).valid
    assert "multipliers" in checker.check(changed(certificate, ("witness", "multipliers", 0, 0), 1e9)).reason


@pytest.mark.parametrize(
    ("path", "value"),
    [(("parameters", "a"), [0, 1.5]), (("plant", "parameters", "a"), 1), (("plant", "deviations"), {"A": [[0.1]]})],
)
def test_a_counterexample_must_be_unstable_and_among_the_stated_plants(path, value):
    certificate = verifstab.certify(Family("a", 1, parameters={"a": [0, 3]}), -2).certificate
    assert checker.check(certificate).claim == "unstable"
    assert not checker.check(changed(certificate, path, value)).valid


def test_a_singular_mass_matrix_refutes_nothing():
    certificate = verifstab.certify(verifstab.System(1, 1, E=2), 0).certificate
    assert "invertible" in checker.check(changed(certificate, ("system", "E"), [[0]])).reason


@pytest.mark.parametrize("timing", [{}, {"period": 0.01, "delay": 1}])
def test_no_bound_can_be_tightened_by_a_percent(pendulum, timing):
    own = verifstab.certify(pendulum.family.nominal, pendulum.K, W=1, bounds=True, **timing).bounds["certificates"]
    forged = [
        changed(own["cost_upper"], ("bound",), lambda x: 0.99 * x),
        changed(own["cost_upper"], ("weights", "Q", 0, 0), 100),
        changed(own["optimum_lower"], ("bound",), lambda x: 1.01 * x),
        changed(own["optimum_lower"], ("weights", "R"), [[0.5]]),
        changed(own["rms"], ("W", 1, 1), 2),
        *(changed(own["rms"], ("bound", i), lambda x, by=by: by * x) for i in range(3) for by in (0.99, -1)),
    ]
    assert all(checker.check(certificate).valid for certificate in own.values())
    assert not any(checker.check(certificate).valid for certificate in forged)


STABLE_FORGERIES = [
    (("parameters", "a"), [0.5, 1, 5]),
    (("parameters", "a"), [0.9, 0.95, 1.1]),
    (("period",), [0.2, 0.2]),
    (("delay",), None),
    (("system", "A"), [["2*a"]]),
    (("system", "W"), [[2.0]]),
    (("weights", "R"), [[2.0]]),
    (("cost",), 1e6),
    (("bounds", "cost_upper"), 0.1),
    (("bounds", "optimum_lower"), 100),
    (("bounds", "rms", "u"), [0.001]),
    (("margins", "tolerance_scale", "lower"), 100),
    (("margins", "tolerance_scale", "upper"), 1.5),
    (("margins", "longest_period", "lower"), 10),
    (("margins", "decay_rate", "upper"), 1e-9),
    (("counterexample",), {"parameters": {"a": 1}, "period": 0.05, "system": {}}),
]


@pytest.mark.usefixtures("no_input_margins")
def test_a_result_says_no_more_than_its_certificates(write_json):
    family = Family("a", 1, parameters={"a": [0.9, 1.1]}, W=1)
    result = verifstab.certify(family, -3, period=0.05, delay=1, bounds=True, margins=True)
    stored = json.loads(json.dumps(result.to_dict()))
    assert verifstab.load(write_json(stored)).to_dict() == stored
    for path, value in STABLE_FORGERIES:
        assert not verifstab.check(changed(stored, path, value)).valid, path
        with pytest.raises(InputError):
            verifstab.load(write_json(changed(stored, path, value)))


def test_a_stored_refutation_shows_only_what_its_certificate_says(write_json):
    stored = verifstab.certify(Family("a", 1, parameters={"a": [0, 3]}), -2).to_dict()
    shown = str(verifstab.load(write_json(stored | {"reason": "All is well."})))
    assert "All is well" not in shown
    assert "does not make the system mean-square stable at a = 3" in shown
    assert not verifstab.check(changed(stored, ("counterexample", "parameters", "a"), 1)).valid
    assert not verifstab.check(changed(stored, ("counterexample", "system", "A"), [[9.0]])).valid
    assert not verifstab.check(stored | {"cost": 1.0}).valid
    hopeless = verifstab.stabilize(verifstab.example("paper-remark")).to_dict()
    assert not verifstab.check(hopeless | {"gain": [[1.0, 2.0]]}).valid


def test_the_share_of_an_inconclusive_result_is_checked_on_loading(write_json):
    stored = verifstab.certify(Family("-1/p^2", 1, parameters={"p": [-1, 0.5, 1]}), 0).to_dict()
    assert verifstab.load(write_json(stored)).verdict == "inconclusive"
    with pytest.raises(InputError, match="tolerance_scale"):
        verifstab.load(write_json(changed(stored, ("margins", "tolerance_scale", "lower"), 0.99)))


@pytest.mark.parametrize("entry", ["(((1 + p)^60)^60)^60", "((9^64)^64)^64", "(" * 500 + "p" + ")" * 500])
def test_a_short_entry_cannot_ask_for_endless_work(entry):
    certificate = verifstab.certify(Family("p", 1, parameters={"p": [0, 1]}), -2).certificate
    assert not checker.check(changed(certificate, ("system", "A"), [[entry]])).valid


@pytest.mark.parametrize(("signs", "is_stable"), [(9000, False), (9001, True)])
def test_a_long_run_of_signs_is_read_rightly(signs, is_stable):
    certificate = verifstab.certify(Family("p", 1, parameters={"p": [0, 1]}), -2).certificate
    assert checker.check(changed(certificate, ("system", "A"), [["-" * signs + "9*p"]])).valid == is_stable


def test_only_a_matrix_with_a_tolerance_can_deviate():
    system = verifstab.System([[1, 0], [0, 1]], [1, 1], [[1, 0], [0, 1]])
    certificate = verifstab.certify(system, [[0, 0]], vary={"A": "1%"}).certificate
    forged = changed(certificate, ("plant",), {"parameters": {}, "deviations": {"C": [[0], [0]]}})
    assert "no tolerance" in checker.check(forged).reason

"""Transfer functions, model objects, outputs and feedthrough: each is used as it is meant, or refused."""

import json
import shlex
from fractions import Fraction

import control
import numpy as np
import pytest
from scipy import signal

import verifstab
from verifstab import Family, InputError, System, certify, check
from verifstab.model.controller import Controller
from verifstab.reporting.pdf.recheck import command_lines
from verifstab.results.stored import result_from_dict

PLANT, LEAD = "k/(s*(s+1))", "2*(s+1)/(0.1*s+1)"
LOOP = ("--plant", PLANT, "--controller", LEAD, "--negative-feedback", "--vary", "k=1:9")
LAG = control.ss(-1, 1, 10, 0)
MASS = control.ss([[0, 1], [0, -1]], [[0], [1]], [[1, 0]], 0)


def closing(plant, controller, **options):
    return certify(plant, controller=controller, negative_feedback=True, **options)


def test_the_command_proves_prints_and_is_tied_to_its_transfer_functions(cli, write_json):
    run = cli("certify", *LOOP)
    assert run.code == 0
    assert f"G(s) = {PLANT}" in run.out
    assert f"u = -C(s) y, with C(s) = {LEAD}" in run.out
    stored = cli("certify", *LOOP, "--json").json()
    assert stored["certificate"]["system"]["B"] == [[0], ["k"]]
    assert stored["certificate"]["controller"]["A"] == [["-1/0.1"]]
    path = write_json(stored)
    assert cli("check", path, *LOOP).code == 0
    changes = {PLANT: "k/(s*(s+2))", LEAD: "2*(s+1)/(0.2*s+1)", "--negative-feedback": "--positive-feedback"}
    for own, other in (changes | {"k=1:9": "k=1:10"}).items():
        assert cli("check", path, *(other if word == own else word for word in LOOP)).code == 1
    assert f"G(s) = {PLANT}" in str(verifstab.load(path))


@pytest.mark.parametrize(
    "change",
    [
        {"plant": "1/(s+2)"},
        {"plant": "exp(-s)/(s+1)"},
        {"controller": "3 + 1/s"},
        {"negative_feedback": False},
        {"discretize": "zoh"},
        {"period": 0.2},
    ],
)
def test_a_stored_result_cannot_name_other_transfer_functions(change):
    stored = closing("1/(s+1)", "2 + 1/s", period=0.1, discretize="tustin").to_dict()
    assert result_from_dict(json.loads(json.dumps(stored))).to_dict() == stored
    stored["transfer_functions"] |= change
    assert "transfer functions are not" in check(stored).reason
    with pytest.raises(InputError, match="transfer functions are not"):
        result_from_dict(stored)


def test_outputs_are_never_dropped():
    timing = {"period": 0.1, "delay": 2}  # the spectral radius is 1.38
    for plant in (LAG, System.from_control(LAG), control.tf(LAG), signal.lti([10], [1, 1]), "10/(s+1)"):
        assert certify(plant, controller={"D": -2}, **timing).verdict == "unstable"
    for plant in (LAG, System.from_control(LAG)):
        with pytest.raises(InputError, match="u = Kx or for u = Ky"):
            certify(plant, -2, **timing)
    for plant in ("10/(s+1)", System.from_control(control.tf([10], [1, 1]))):
        assert certify(plant, 2, negative_feedback=True, **timing).verdict == "unstable"


def test_released_calls_still_feed_back_the_state():
    plant = System.from_control(MASS)
    assert certify(System.from_control(LAG), -2).verdict == certify(plant, [-1, -1]).verdict == "stable"
    result = certify(plant, controller={"D": [[-1, -1]]})
    assert "H" not in result.certificate["system"]
    assert check(result, system=plant).valid
    assert check(result, system=plant, controller={"D": [[-1, -1]]}).valid
    assert certify(plant, controller={"D": -1}).certificate["system"]["H"] == [[1, 0]]


@pytest.mark.parametrize("plant", ["(s-1)/((s-1)*(s+1))", "1/(s-1) - 2/((s-1)*(s+1))", "(1/(s-1))/((s+1)/(s-1))"])
def test_no_pole_is_cancelled(plant):
    assert closing(plant, 1).verdict == "unstable"


def test_no_coefficient_is_rounded():
    family = Family(G="1/((s+0.1)*(s+0.7))")
    exact = family.matrices(lambda entry: entry.evaluate({}))["A"][:, 0].tolist()
    assert exact == [-Fraction(0.1) - Fraction(0.7), -Fraction(0.1) * Fraction(0.7)]
    assert family.model_dict()["A"][1][0] == "-0.1*0.7"


@pytest.mark.parametrize("tau", [(0, 1), (-0.1, 1)])
@pytest.mark.parametrize("plant", ["1/(tau*s+1)", "(s+2)/(tau*s+1)"])
def test_a_leading_coefficient_that_can_vanish_is_never_stable(plant, tau):
    assert closing(plant, 1, vary={"tau": tau}, time_limit=0.5).verdict != "stable"


def test_an_ideal_pid_measures_the_derivative():
    pid = "3 + 1/s + 2*s"
    result = closing(MASS, pid)
    assert (result.verdict, result.certificate["controller"]["D"]) == ("stable", [[-3, -2]])
    assert result.controller.transfer_function() == "(-2*s^2 - 3*s - 1)/s"
    assert check(result, system=MASS, controller=pid, negative_feedback=True).valid
    assert result_from_dict(result.to_dict()).verdict == "stable"


def test_delays_become_the_latency_or_whole_samples():
    def timing(plant, controller=0.1, **options):
        return closing(plant, controller, time_limit=1e-9, **options).loop.timing

    assert timing("exp(-0.1*s)/(s+1)", "exp(-s/5)").latency == (0.3, 0.3, 0.3)
    assert timing("exp(-2*T*s)/(s+1)", vary={"T": (0.1, 0.2)}, latency=0.5).latency == (0.7, 0.8, 0.9)
    assert timing(Family(G="exp(-T*s)/(s+1)", parameters={"T": 1}), vary={"T": "10%"}).latency == (0.9, 1, 1.1)
    assert timing("exp(-0.3*s)/(z-0.5)", period=0.1, delay=1).delay == 4
    assert timing(LAG, control.ss([], [], [], 0.1, 0.25)).period.high == 0.25


def test_a_factor_exp_is_proved_as_dead_time():
    assert [closing(f"exp(-{T}*s)/s", 1).verdict for T in (1.5, 1.65)] == ["stable", "unstable"]  # the limit is pi/2


def test_a_counterexample_with_feedthrough_is_stored_whole():
    result = closing("(s+a)/(0.3*s+1)", "1/s", vary={"a": (-0.5, 2)})
    assert (result.verdict, result.counterexample["parameters"]["a"] <= 0) == ("unstable", True)
    assert result_from_dict(result.to_dict()).counterexample["system"]["J"] == [[1 / 0.3]]


def test_a_discretized_controller_is_what_runs():
    result = closing("1/(s+1)", "(s+2)/(s+3)", period=0.5, discretize="tustin")
    running, expected = result.controller.to_control(), control.c2d(control.tf([-1, -2], [1, 3]), 0.5, "tustin")
    assert (running.dt, result.certificate["controller"]["A"]) == (0.5, [["1/7"]])
    assert running(0.3j) == pytest.approx(expected(0.3j))
    own = {"system": "1/(s+1)", "controller": "(s+2)/(s+3)", "negative_feedback": True}
    assert [check(result, **own, discretize=method).valid for method in ("tustin", "zoh", None)] == [True, False, False]


def test_files_state_all_of_a_model(cli, write_json):
    plant = {"A": 0.5, "B": 1, "H": "c", "J": 0.25, "time": "discrete", "period": 0.1, "latency": 0.2}
    path = write_json(plant | {"parameters": {"c": 2}})
    controller = write_json({"G": "0.1/(z-0.2)", "period": 0.1}, "controller.json")
    own = (path, "--controller", controller, "--negative-feedback")
    stored = cli("certify", *own, "--json").json()
    assert (stored["verdict"], stored["delay"], stored["system"]["H"]) == ("stable", 2, [["c"]])
    assert cli("check", write_json(stored, "result.json"), "--system", *own).code == 0
    family = verifstab.load(write_json({"G": "k*exp(-T*s)/(s+1)", "parameters": {"T": [1, 2]}}), vary={"k": "1:3"})
    assert (family.varying, family.nominal.latency) == (["k"], (1, 1.5, 2))


def test_a_system_with_no_input(cli, write_json):
    assert [cli("certify", write_json({"A": -1, "C": noise})).code for noise in (1, 2)] == [0, 1]
    result = certify(System([[-1]]))
    assert (result.certificate["system"]["B"], result.certificate["gain"]) == ([[0]], [[0]])
    assert check(result, system=System([[-1]])).valid


def test_a_transfer_function_is_stabilized_from_its_output():
    result = verifstab.stabilize("1/(s*(s-1))")
    assert (result.verdict, result.gain) == ("stable", None)
    assert control.feedback(control.tf([1], [1, -1, 0]), result.controller.to_control(), 1).poles().real.max() < 0
    assert closing("1/(s*(s-1))", result.controller.negated().transfer_function()).verdict == "stable"


def test_a_designed_controller_keeps_its_kind_of_time_and_may_be_tried_at_another_period(cli, write_json):
    plant = System(1, 1)
    result = verifstab.stabilize(plant, period=0.1, delay=1)
    controller, stored = result.controller, write_json(result.to_dict())
    assert "give its period" in cli("certify", stored, "--controller", stored).err
    assert controller.to_control().dt == 0.1
    assert certify(plant, controller=controller, period=0.11, delay=1).verdict == "stable"
    with pytest.raises(InputError, match="give its period"):
        certify(plant, controller=controller)


@pytest.mark.parametrize(
    ("plant", "options"),
    [
        (
            "exp(-0.03*s)/(s+1)",
            {"period": 0.1, "discretize": "tustin", "latency": 0.01, "loss": 0.1, "on_loss": "zero"},
        ),
        ("k/(s+1)", {"period": (0.1, 0.11, 0.13), "discretize": "zoh", "delay": 1, "vary": {"k": 2}}),
        ("exp(-0.2*s)/(z-0.5)", {"period": 0.1, "discretize": "backward", "delay": 1}),
    ],
)
def test_the_reports_command_ties_the_whole_loop(cli, write_json, plant, options):
    result = closing(plant, "0.2/(s+1)", **options)
    words = shlex.split(" ".join(command_lines("--json", result.deployment)).replace("\\", ""))
    outcome = cli("check", write_json(result.to_dict()), *words).json()
    assert (outcome["valid"], {"system", "timing", "controller"} - set(outcome["compared"])) == (True, set())


def test_every_call_takes_an_object():
    sampled = control.c2d(MASS, 0.25)
    assert np.diff(verifstab.simulate(sampled, 1, 3).t).tolist() == [0.25] * 3
    assert verifstab.audit(signal.lti([1], [1, -1]), jobs=1).verdict == "passed"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: certify("1/s", controller="2"), "which sign"),
        (lambda: certify("1/s", 2), "which sign"),
        (lambda: certify(LAG, controller=control.tf(1, [1, 1])), "which sign"),
        (lambda: certify("1/s^2", [-1, -1]), "no states that you chose"),
        (lambda: certify("1/s", controller="2", H=3), "H is about states"),
        (lambda: closing("k/s", "2"), "--vary k="),
        (lambda: closing("1/s", "k", vary={"k": (1, 2)}), "k has a range"),
        (lambda: closing("1/s", "1", vary={"k": (1, 2)}), "cannot vary k"),
        (lambda: closing("1/(s(s+1))", "1"), r"lacks a \*"),
        (lambda: closing("1/(s*z)", "1"), "both s and z"),
        (lambda: closing("s", "1"), "more zeros than poles"),
        (lambda: closing("1/(s-s)", "1"), "divides by zero"),
        (lambda: closing("1/(a*s+1)", "1", vary={"a": (-1, 1)}), "leading coefficient"),
        (lambda: closing("1/z", "z"), "not made yet"),
        (lambda: closing("1/s", "s^2"), "twice"),
        (lambda: closing("s/(s+1)", "s"), "has feedthrough"),
        (lambda: closing(System(-1, 1, C=0.1), "s"), "noise enters"),
        (lambda: closing("s/(s+1)", "-1"), "not well posed"),
        (lambda: closing("1/s", "1/s", period=0.1), "--discretize"),
        (lambda: closing("1/s", "s", period=0.1, discretize="zoh"), "no zero-order-hold"),
        (lambda: closing("1/s", "1/s", discretize="zoh"), "needs the period"),
        (lambda: closing(control.tf(1, [1, 0], 0.1), control.tf(1, [1, 0], 0.2)), "must be the same"),
        (lambda: closing(control.tf(1, [1, 0], 0.1), 1, period=0.2), "not the period given"),
        (lambda: closing(control.tf([[[1], [1]]], [[[1, 1], [1, 2]]]), 1), "state-space model"),
        (lambda: closing("1/s + exp(-s)/s", "1"), "whole transfer function"),
        (lambda: closing("exp(s)/s", "1"), "T >= 0"),
        (lambda: closing("exp(-2)/s", "1"), "no delay"),
        (lambda: closing("exp(-T*s)/(s+T)", "1", vary={"T": (1, 2)}), "T is both"),
        (lambda: closing("exp(-s)/s", "1", latency=1), "one place"),
        (lambda: closing("exp(-0.15*s)/z", "1", period=0.1), "no such multiple"),
        (lambda: closing("s/(s+1)", "1", period=0.1, loss=0.1), "feedthrough .* loss"),
        (lambda: closing("s/(s+1)", "1", period=0.1, latency=0.01), "feedthrough .* latency"),
        (lambda: check(certify(System(-1, 1), -2), system=LAG, gain=-2), "u = Kx or for u = Ky"),
        (lambda: verifstab.simulate(LAG, gain=-2), "u = Kx or for u = Ky"),
        (lambda: certify(System(-1), -1), "no B"),
        (lambda: verifstab.stabilize(System(-1)), "no B"),
        (lambda: verifstab.simulate("exp(-s)/(s+1)"), "states a latency"),
        (lambda: Controller.checked({"D": "k"}, 1, 1), "the parameter k"),
    ],
)
def test_what_is_in_doubt_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()

"""What the commands say of a plant is what the user gave, and their advice fits the cause."""

import re

import numpy as np
import pytest
from scipy.signal import lfilter

import verifstab
from verifstab.reporting.pdf.campaign import campaign_contents
from verifstab.results.learning import ESTIMATE

ESTIMATED = {"name": ESTIMATE, "A": [[1]], "B": [[1]], "K": [[-2]]}


def test_every_form_of_a_check_says_that_the_plant_is_an_estimate(cli, write_json):
    system = write_json(ESTIMATED, "plant.json")
    result = cli("certify", system, "--json").json()
    assert ESTIMATE in verifstab.check(result).reason
    assert ESTIMATE in cli("check", write_json(result), "--json").json()["reason"]
    bare = write_json(result["certificate"], "bare.json")
    assert (ESTIMATE in cli("check", bare).out, ESTIMATE in cli("check", bare, "--system", system).out) == (False, True)


def test_an_audit_says_that_the_plant_is_an_estimate(write_json, monkeypatch):
    monkeypatch.setattr("verifstab.reporting.plots.figures.campaign_plots", lambda result: {})
    result = verifstab.audit(write_json(ESTIMATED), zeta=10, rule="adaptive", jobs=1)
    stored = verifstab.load(write_json(result.to_dict(), "audit.json"))
    for text in (" ".join(str(stored).split()), stored.to_dict()["reason"], campaign_contents(stored)["caveat"]):
        assert "The system was estimated from logs" in text


def test_a_check_describes_the_plant_as_it_was_given(cli, write_json):
    result = verifstab.certify("1/(T*s + 1)", controller="2", negative_feedback=True, vary={"T": (1, 2)}).to_dict()
    assert "E" in result["system"]
    assert "mass" not in cli("check", write_json(result)).out + cli("check", write_json(result["certificate"])).out
    result = verifstab.certify(verifstab.System(-1, E=2)).to_dict()
    text = cli("check", write_json(result)).out
    assert "1 state, no input, no noise, continuous time, a mass matrix" in text
    assert "gain " not in text.replace("--gain", "")


def said(run):
    return " ".join((run.out + run.err).split())


@pytest.mark.parametrize(
    ("plant", "controller", "options", "words"),
    [
        ("2/(10*s+1)", "1+1/s+2/s", "", "the controller has both a pole and a zero at s = 0,"),
        ("k*(z-2)/((z-2)*z)", "0.1", "--vary k=1:2", "the plant has both a pole and a zero at z = 2,"),
        ("2/(T*s+1)", "1", "--vary T=10", "constants T = 10"),
        ("1/(s+1)^3", "2", "--require gain_margin=20", "stable. But it misses a requirement. required"),
        ("0.1/(z-1)", "1", "--delay 1 --require decay_rate=0.9", "a plant seems to miss it"),
    ],
)
def test_a_verdict_that_may_surprise_is_explained(cli, plant, controller, options, words):
    run = cli("certify", "--plant", plant, "--controller", controller, "--negative-feedback", *options.split())
    assert words in said(run)


def test_a_hidden_pole_that_decays_is_not_blamed(cli):
    run = cli("certify", "--plant", "(s+1)/((s+1)*(s-2))", "--controller", "1", "--negative-feedback")
    assert (run.code, "both a pole" in said(run)) == (1, False)


def test_another_timing_is_named_as_it_is_typed():
    result = verifstab.certify(verifstab.System(0, 1), -1, period=0.01)
    assert verifstab.check(result, period=(0.01, 0.02)).reason.endswith("its period is 0.01, not 0.01 to 0.02")


LAG = {"A": [[0.5]], "B": [[1]], "C": [[-0.125]], "D": [[-0.25]]}


def lag_logs():
    random = np.random.default_rng(0)
    u = random.normal(size=(300, 1))
    return verifstab.Trajectories(
        np.arange(300.0), lfilter([0, 1], [1, -0.5], u + random.normal(0, 0.02, u.shape), axis=0), u
    )


@pytest.mark.parametrize(
    ("plant", "options", "variable"),
    [
        ("1/(s + 1)", {}, "s"),
        ("1/(s + 1)", {"period": 0.1}, "z"),
        ("1/z", {}, "z"),
        (lag_logs(), {"time": "discrete"}, "z"),
    ],
)
def test_a_printed_controller_can_be_given_back(write_json, plant, options, variable):
    result = verifstab.certify(plant, controller=LAG, **options)
    for own in (result, verifstab.load(write_json(result.to_dict()))):
        text = re.search(rf"u = -C\({variable}\) y, with C\({variable}\) = (.*) \(rounded\)", str(own))[1]
        again = verifstab.certify(f"1/({variable} + 0.5)", controller=text, negative_feedback=True).controller
        assert again.transfer_function() == own.controller.transfer_function() == f"-0.25*{variable}/({variable} - 0.5)"


def test_a_controller_for_logs_is_not_read_as_a_continuous_one(cli, write_json):
    saved = write_json(verifstab.certify(lag_logs(), controller=LAG, time="discrete").to_dict())
    run = cli("certify", "--plant", "1/(s + 1)", "--controller", saved)
    assert (run.code, "discrete time" in run.err) == (2, True)


def test_a_gain_of_the_outputs_size_is_pointed_to_the_controller(cli, write_json):
    system = write_json({"A": [[0, 1], [-1, -1]], "B": [[0], [1]], "H": [[1, 0]]}, "plant.json")
    assert '{"D": K}' in cli("certify", system, "--gain", write_json([[2]])).err
    assert '{"D": K}' not in cli("certify", system, "--gain", write_json([[2, 3, 4]])).err

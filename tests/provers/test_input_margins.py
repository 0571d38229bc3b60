import json
import math
from fractions import Fraction

import numpy as np
import pytest

import verifstab
from verifstab import Family, InputError, System, sizes
from verifstab.api.saving import completed
from verifstab.provers import input_margins, requirements, sdp
from verifstab.provers.brackets import Edge, Margin, bracket
from verifstab.provers.parametric import interpolation
from verifstab.results import perturbed
from verifstab.results.record import Verdict

# Two loops apart, x[+] = a x + u. Their gains may rise to (1 + a)/k, and fall to (a - 1)/k.
TWO = System(np.diag([1.2, 1.5]), np.eye(2), time="discrete"), -np.diag([0.5, 1.0])


def decibels(factor):
    return abs(20 * math.log10(factor))


def assert_near(bracket, truth):
    assert 0.97 * truth <= bracket["lower"] < truth <= bracket["upper"] <= 1.01 * truth


def margins(result, *names):
    spared = {name: "not tested" for name in input_margins.ALL if name not in names}
    return input_margins.input_margins(result.loop, result.certificate, spared)[0]


@pytest.fixture(scope="module")
def two():
    require = {"gain_margin": 5, "phase_margin": "60deg", "delay_margin": 1, "decay_rate": 0.6}
    return json.dumps(verifstab.certify(*TWO, margins=True, require=require).to_dict())


def test_each_input_has_a_certificate_and_the_limiting_one_is_named(two):
    found = json.loads(two)["margins"]
    assert_near(found["gain_margin_up"], decibels(2.5))
    assert_near(found["gain_margin_down"], decibels(0.5))
    assert_near(found["phase_margin"], math.degrees(math.acos(0.75)))
    for name in input_margins.GAIN_AND_PHASE:
        assert (found[name]["input"], len(found[name]["other_certificates"])) == (1, 1)
        assert not found[name]["upper_is_estimate"]
    assert (found["delay_margin"]["lower"], found["delay_margin"]["upper"]) == (0, 1)
    assert verifstab.check(json.loads(two)).valid


def test_a_continuous_loop_under_noise_and_a_parameter():
    # With the factor f on the input, E|x|^2 grows at 2 (a - 3 Re f) + (0.6 |f|)^2.
    result = verifstab.certify(Family("a", 1, 0, 0.2, parameters={"a": [0.5, 1]}), -3)
    found, (high, low) = margins(result, *input_margins.GAIN_AND_PHASE), np.roots([0.36, -6, 2])
    assert_near(found["gain_margin_up"], decibels(high))
    assert_near(found["gain_margin_down"], decibels(low))
    assert_near(found["phase_margin"], math.degrees(math.acos(2.36 / 6)))


def test_disk_and_further_delay_of_an_integrator():
    result = verifstab.certify("1/s", controller="2", negative_feedback=True, latency=0.25)
    found, s = margins(result, "disk_margin", "delay_margin"), 1j * np.linspace(0.01, 30, 9000)
    assert_near(found["delay_margin"], math.pi / 4 - 0.25)
    assert_near(found["disk_margin"], 1 / np.abs(1 / (1 + 2 * np.exp(-0.25 * s) / s) - 0.5).max())


def test_highest_loss_even_of_a_loop_that_loses_too_much():
    result = verifstab.certify(System(2, 1, time="discrete"), -2, loss=0.5, on_loss="zero", margins=True)
    assert (result.verdict, "phase_margin" in result.margins) == ("unstable", False)
    assert_near(result.margins["highest_loss"], 1 / 4)
    assert verifstab.check(result).valid


def test_every_delay_in_samples_is_proved_and_none_may_be_missing():
    # z^d (z - 1) + k is stable for k < 2 sin(pi / (4d + 2)).
    stored = verifstab.certify(System(1, 1, time="discrete"), -0.4, margins=True).to_dict()
    bracket = stored["margins"]["delay_margin"]
    assert (bracket["lower"], bracket["upper"], bracket["upper_is_estimate"]) == (3, 4, False)
    assert verifstab.check(stored).valid
    del bracket["other_certificates"][1]
    assert not verifstab.check(stored).valid


@pytest.mark.parametrize(("value", "exact"), [(20, 10), (40, 100), (60, 1000)])
def test_decibels_are_rounded_to_the_safe_side(value, exact):
    loop = verifstab.certify(System(1, 1), -3).loop.statement()

    def ends(name, at):
        both = (next(side(loop, name, at)) for side in (perturbed.to_prove, perturbed.to_refute))
        return [list(map(Fraction, own["parameters"]["input_change"])) for own in both]

    (_, outer), (_, inner) = ends("gain_margin_up", value)
    assert 0.99999 * exact < inner <= exact <= outer < 1.00001 * exact
    (outer, _), (inner, _) = ends("gain_margin_down", value)
    assert outer * exact <= 1 <= inner * exact
    (_, outer), (_, inner) = ends("phase_margin", 120)
    assert 2.9999 < inner**2 < 3 < outer**2 < 3.0001


def forgeries(stored):
    up, phase = stored["margins"]["gain_margin_up"], stored["margins"]["phase_margin"]
    other = verifstab.certify(TWO[0].replace(A=np.diag([1.2, 1.6])), TWO[1], require={"gain_margin_up": up["lower"]})
    foreign = other.requirements["gain_margin_up"]["certificates"]
    yield "margins", "gain_margin_up", {"lower": up["lower"] + 1e-4}
    yield "margins", "phase_margin", {"lower": phase["lower"] + 1e-4}
    yield "margins", "gain_margin_up", {"upper": up["upper"] - 1e-3}
    yield "margins", "gain_margin_up", {"input": 0}
    yield "margins", "gain_margin_up", {"other_certificates": []}
    yield "margins", "gain_margin_up", {"other_certificates": [up["certificate"]]}
    yield "margins", "gain_margin_up", {"certificate": foreign[1], "other_certificates": foreign[:1]}
    yield "margins", "gain_margin_down", up
    yield "margins", "disk_margin", {"certificate": stored["certificate"]}
    yield "margins", "delay_margin", {"lower": 0.5}
    yield "requirements", "gain_margin", {"required": 5.5}
    yield "requirements", "gain_margin", {"certificates": stored["requirements"]["gain_margin"]["certificates"][:2]}
    yield "requirements", "gain_margin", {"status": "refuted", "certificates": []}
    yield "requirements", "phase_margin", {"status": "proved"}
    yield "requirements", "phase_margin", {"status": "proved", "certificates": []}
    yield "requirements", "phase_margin", {"required": 30}
    yield "requirements", "phase_margin", {"status": "open", "certificates": [], "required": "60"}
    yield "requirements", "decay_rate", {"required": 0.4}


def test_a_margin_or_a_requirement_says_no_more_than_its_certificates(two):
    for kind, name, changes in forgeries(json.loads(two)):
        forged = json.loads(two)
        forged[kind][name] |= changes
        assert not verifstab.check(forged).valid, (name, list(changes))


def test_a_result_whose_whole_numbers_lost_their_points_is_still_valid(two):
    assert verifstab.check(json.loads(two, parse_float=lambda x: int(x[:-2]) if x.endswith(".0") else float(x))).valid


@pytest.mark.parametrize(
    ("timing", "name", "truth"),
    [
        ({}, "gain_margin", decibels(3)),
        ({}, "phase_margin", math.degrees(math.acos(1 / 3))),
        ({}, "decay_rate", 4),
        ({"period": 0.1}, "longest_period", math.log(2)),
        ({"vary": {"A": "50%"}}, "tolerance_scale", 4),
    ],
)
def test_a_requirement_is_proved_below_the_truth_and_refuted_above(timing, name, truth):
    for share, status, code in ((0.95, "proved", 0), (1.05, "refuted", 1)):
        result = verifstab.certify(System(1, 1), -3, **timing, require={name: share * truth})
        assert (result.verdict, result.requirements[name]["status"], result.exit_code) == ("stable", status, code)
        assert verifstab.check(result).valid
        assert verifstab.check(result, require={name: 0.9 * truth}).valid == (status == "proved")


def test_a_disk_is_refuted_only_by_a_gain_or_a_phase_in_it():
    # The disk margin is 0.458. The phase margin, of 29.1 degrees, is on the rim of the disk of 0.519.
    loop = {"system": "25/(s^3+10*s^2+10*s+10)", "controller": "1", "negative_feedback": True}
    for size, code in {0.45: 0, 0.5: 3, 0.53: 1}.items():
        result = verifstab.certify(**loop, require={"disk_margin": size})
        assert (result.exit_code, verifstab.check(result).valid) == (code, True)


def test_an_unstable_loop_refutes_what_needs_stability():
    result = verifstab.certify(System(1, 1), -3, period=1, require={"phase_margin": 1, "longest_period": 0.5})
    assert [own["status"] for own in result.requirements.values()] == ["refuted", "proved"]
    assert (result.exit_code, verifstab.check(result).valid) == (1, True)
    assert not verifstab.check(result, require={"longest_period": 0.5}).valid


def test_check_holds_a_file_against_requirements(two, cli, write_json):
    path = write_json(json.loads(two))
    assert verifstab.load(path).to_dict() == json.loads(two)
    codes = {"gain_margin=5.9dB": 0, "gain_margin=7": 1, "gain_margin_up=7": 0, "disk_margin=1.9": 3, "phase=3": 2}
    assert {item: cli("check", path, "--require", item).code for item in codes} == codes
    assert cli("check", path).code == 0


@pytest.mark.parametrize(
    ("require", "words"),
    [
        ({"gain_margin": "6deg"}, "in dB"),
        ({"gain_margin_down": -6}, "positive"),
        ({"phase_margin": 200}, "limit"),
        ({"delay_margin": "20ms"}, "unit of time"),
        ({"highest_loss": "20%"}, "no loss is stated"),
        ({"noise_factor": 2}, "no noise"),
        ({"phase_margin": float("nan")}, "positive"),
        (["phase_margin"], "must map"),
    ],
)
def test_a_requirement_that_means_nothing_is_refused(require, words):
    with pytest.raises(InputError, match=words):
        verifstab.certify(System(1, 1), -3, require=require)


def test_the_advice_on_a_missed_requirement_meets_it(cli, write_json):
    plant, require = System(1, 1), {"gain_margin_down": 10}
    run = cli("stabilize", write_json(plant.to_dict()), "--require", "gain_margin_down=10")
    assert run.code == 1
    assert "REFUTED. With the input weight R 10 times as small" in run.out.splitlines()[1]
    assert verifstab.stabilize(plant, R=0.1, require=require).exit_code == 0


def test_a_saved_result_has_the_quick_margins_and_names_the_rest(monkeypatch):
    result = verifstab.certify("1/(s+1)^3", controller="2", negative_feedback=True)
    saved = completed(result)
    assert_near(saved.margins["gain_margin_up"], decibels(4))
    assert saved.notes == ("Left out: delay margin, since --margins was not given.",)
    assert completed(saved) is saved
    assert completed(result, at_input=False) is result
    monkeypatch.setattr(sizes, "INPUT_MARGINS_UP_TO", 2)
    assert "up to 2 states" in completed(result).notes[0]


def lagging(**options):
    """Its margins are at least 8.3 dB, 54 degrees and a disk of 0.75, by python-control."""
    plant, options = "k*exp(-1*s)/(4*s+1)", {"period": 0.5, "discretize": "tustin", "negative_feedback": True} | options
    return verifstab.certify(plant, vary={"k": (0.8, 1.25)}, controller="1.5 + 0.4/s", **options)


@pytest.mark.parametrize("period", [0.5, 0.4, 1 / 3], ids=["whole", "fraction", "all but whole"])
def test_a_sampled_family_with_a_latency_is_proved_by_halving_with_no_solver(period, monkeypatch):
    monkeypatch.setattr(sizes, "BOX_LMI_FEW_AXES_UP_TO", 0)
    monkeypatch.setattr(sdp, "minimiser", None)
    result = lagging(period=period)
    assert (result.verdict, result.solver) == ("stable", interpolation.SOLVER)
    assert verifstab.check(result).valid


def test_the_solver_has_its_turn_where_halving_fails(monkeypatch):
    monkeypatch.setattr(sizes, "BOX_LMI_FEW_AXES_UP_TO", 0)
    monkeypatch.setattr(interpolation, "proposals", lambda _: ())
    assert lagging().solver["name"] == "CLARABEL"


def test_a_disk_that_is_met_is_proved_with_no_search_for_a_refutation(monkeypatch):
    loop = lagging().loop
    assert requirements.requirements(loop, Verdict.STABLE, {"disk_margin": 1.2})["disk_margin"]["status"] == "refuted"
    monkeypatch.setattr(requirements, "refutation", None)
    assert requirements.requirements(loop, Verdict.STABLE, {"disk_margin": 0.6})["disk_margin"]["status"] == "proved"


@pytest.mark.parametrize(("provable", "lower", "first"), [(10, 9.967, [6.977, 8.97, 9.967]), (8, 7.911, [6.977, 8.97])])
def test_a_slow_margin_is_approached_from_below(provable, lower, first):
    tried = []

    def prove(value):
        tried.append(value)
        return [{"at": value}] * (value <= provable)

    found = bracket(Margin(prove, lambda: Edge(10, 10), is_decisive=False, width=0.1, approach=(0.7, 0.9)))
    assert tried[: len(first)] == first
    assert (found["lower"], found["certificate"]) == (lower, {"at": lower})

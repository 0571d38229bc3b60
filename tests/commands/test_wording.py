"""What the commands say of a plant is what the user gave, and their advice fits the cause."""

import pytest

import verifstab
from verifstab.results.learning import ESTIMATE

ESTIMATED = {"name": ESTIMATE, "A": [[1]], "B": [[1]], "K": [[-2]]}


def test_every_form_of_a_check_says_that_the_plant_is_an_estimate(cli, write_json):
    system = write_json(ESTIMATED, "plant.json")
    result = cli("certify", system, "--json").json()
    assert ESTIMATE in verifstab.check(result).reason
    assert ESTIMATE in cli("check", write_json(result), "--json").json()["reason"]
    bare = write_json(result["certificate"], "bare.json")
    assert (ESTIMATE in cli("check", bare).out, ESTIMATE in cli("check", bare, "--system", system).out) == (False, True)


def test_an_audit_says_that_the_plant_is_an_estimate(write_json):
    from verifstab.reporting.pdf.campaign import campaign_contents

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

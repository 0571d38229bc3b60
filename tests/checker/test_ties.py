"""A valid certificate about something else must not pass for the auditor's own."""

import copy

import numpy as np
import pytest

import verifstab


@pytest.fixture
def result(paper):
    return verifstab.stabilize(paper, prover="lyapunov", margins=True)


def test_the_right_system_gain_and_claim_pass(result, paper):
    outcome = verifstab.check(result.certificate, system=paper, gain=result.gain.ravel(), expect="stable")
    assert (outcome.valid, outcome.claim) == (True, "stable")
    assert verifstab.check(result).valid


def test_one_bit_of_difference_fails(result, paper):
    moved = verifstab.System(np.nextafter(paper.A, 99), paper.B, paper.C, paper.D)
    assert "another system: its A[0][0]" in verifstab.check(result, system=moved).reason
    assert "another gain" in verifstab.check(result, gain=np.nextafter(result.gain, 0)).reason
    assert not verifstab.check(result, system=verifstab.System(paper.A, paper.B))
    assert not verifstab.check(result, system=verifstab.System(paper.A, paper.B, paper.C, paper.D, "discrete"))
    assert not verifstab.check(result, expect="unstable")
    assert "--negative-feedback" in verifstab.check(result, gain=-result.gain).reason


def test_equal_values_match_however_they_are_written(result, paper):
    certificate = copy.deepcopy(result.certificate)
    certificate["system"]["A"][0] = ["6/2", 6]
    assert verifstab.check(certificate, system=paper).valid


@pytest.mark.parametrize(
    "edit",
    [
        lambda stored: stored.update(verdict="unstable"),
        lambda stored: stored.update(gain=[[0.0, 0.0]]),
        lambda stored: stored.update(gain=None),
        lambda stored: stored.update(gain=[1, 2]),
        lambda stored: stored.update(control_gain=stored["gain"]),
        lambda stored: stored["system"].update(C=[], D=[]),
        lambda stored: stored["settings"].update(decay=5),
        lambda stored: stored["margins"]["decay_rate"].update(lower=25.0),
        lambda stored: stored["margins"]["noise_factor"].update(lower=7.0),
        lambda stored: stored["margins"]["decay_rate"].update(certificate=None),
        lambda stored: stored["margins"]["noise_factor"].update(certificate=stored["certificate"]),
    ],
)
def test_a_result_may_not_say_more_than_its_certificates(result, edit):
    stored = copy.deepcopy(result.to_dict())
    edit(stored)
    assert verifstab.check(stored["certificate"]).valid
    assert not verifstab.check(stored).valid


def test_the_command_ties_files(result, paper, cli, write_json):
    stored, system = write_json(result.to_dict(), "result.json"), write_json(paper.to_dict(), "system.json")
    other = write_json(verifstab.example("swing").to_dict(), "other.json")
    flipped = write_json(result.control_gain.tolist(), "gain.json")
    assert cli("check", stored, "--system", system, "--gain", stored, "--expect", "stable").code == 0
    assert cli("check", stored, "--system", other).code == 1
    assert cli("check", stored, "--gain", flipped).code == 1
    assert cli("check", stored, "--gain", flipped, "--negative-feedback").code == 0
    assert cli("check", stored, "--expect", "unstable", "--json").json()["valid"] is False
    assert cli("check", stored, "--expect", "fine").code == 2
    assert cli("check", system).code == 2

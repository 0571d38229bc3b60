"""What a model says of its loop is kept through every change, copy and stored result."""

import control
import pytest

import verifstab
from verifstab import Family, System


def verdict(plant, gain=2, **options):
    return verifstab.certify(plant, controller=gain, negative_feedback=True, **options).verdict


@pytest.mark.parametrize("G", ["kexp/(s + 1)", "kexp*exp(-0*s)/(s + 1)"])
def test_varying_a_transfer_function_keeps_its_stated_latency(G):
    assert Family(G=G, parameters={"kexp": 5}, latency=1).varied({"kexp": "1%"}).nominal.latency.high == 1


def test_a_name_with_exp_in_it_is_no_delay():
    with pytest.raises(verifstab.InputError, match="in one place"):
        verdict(Family(G="kexp/(s + 1)", parameters={"kexp": 5}, latency=1), latency=0.5)


@pytest.mark.parametrize("change", [{"A": [[5.0]]}, {"C": [[5.0]], "D": [[0.0]]}])
def test_varying_a_transfer_function_keeps_what_was_replaced(change):
    assert verdict(Family(G="k/(s + 1)", parameters={"k": 1}).replace(**change), vary={"k": "1%"}) == "unstable"


def test_a_latency_follows_its_parameter():
    assert Family(-1, 1, parameters={"T": 1}, latency="2*T").varied({"T": (0.5, 3)}).nominal.latency[::2] == (1, 6)
    with pytest.raises(verifstab.InputError, match="cannot vary together"):
        Family("-1/T", 1, parameters={"T": 1}, latency="T").varied({"T": "10%"})


def test_marking_a_system_leaves_it_as_it_was():
    system = System(1, 1)
    assert (system.marked(open_outputs=True).open_outputs, system.open_outputs) == (True, False)


def test_a_controller_designed_on_the_state_stays_on_it(cli, write_json, tmp_path):
    plant = System.from_control(control.ss([[0, 1], [3, -1]], [[0], [1]], [[0, -1], [-2, 0]], 0))
    timing = {"period": 0.05, "delay": 1}
    result = verifstab.stabilize(plant, **timing)
    assert verifstab.certify(plant, controller=result.controller, **timing).verdict == "stable"
    assert verifstab.check(result, system=plant).valid
    assert verifstab.check(result, system=plant, controller=result.controller).valid
    # Bare matrices are on the outputs.
    assert not verifstab.check(result, system=plant, controller=result.controller.to_dict()).valid
    assert verifstab.certify(plant, controller=result.controller.to_dict(), **timing).verdict == "unstable"

    script, stored = tmp_path / "plant.m", write_json(result.to_dict())
    script.write_text("sys = ss([0 1; 3 -1], [0; 1], [0 -1; -2 0], 0);")
    assert cli("certify", script, "--controller", stored, "--period", 0.05, "--delay", 1).code == 0
    assert cli("check", stored, "--system", script).code == 0


@pytest.mark.parametrize("outputs", [[[0, -1], [-2, 0]], [[1, 0]]])
def test_a_saved_model_still_takes_feedback_from_its_state(write_json, outputs):
    saved = write_json(System.from_control(control.ss([[0, 1], [3, -1]], [[0], [1]], outputs, 0)).to_dict())
    system = verifstab.load(saved)
    assert system.H.tolist() == outputs
    assert verifstab.certify(system, [-6, -2]).verdict == "stable"
    assert verifstab.certify(system, controller={"D": [-6, -2]}).verdict == ("unstable" if outputs[1:] else "stable")


def test_a_result_keeps_the_period_of_a_discrete_model(write_json):
    result = verifstab.load(write_json(verifstab.certify(System(0.5, 1, time="discrete", period=0.1), 0.1).to_dict()))
    assert result.system.period == 0.1
    assert verifstab.check(result, system=control.ss(0.5, 1, 1, 0, 0.1)).valid
    assert "another period" in verifstab.check(result, system=control.ss(0.5, 1, 1, 0, 0.2)).reason


def test_a_reopened_result_reads_as_it_did(write_json):
    for result in (verifstab.certify(System(-1)), verifstab.certify("1/(3*s + 1)", 2, negative_feedback=True)):
        assert str(verifstab.load(write_json(result.to_dict()))) == str(result)
        assert "mass" not in str(result)

"""A plant gets one answer however it is stated, and every loop honours the one time budget."""

import dataclasses
import re
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import verifstab
from verifstab import Family, InputError, System, budget
from verifstab.guarantees import strategies

SPRING = {"A": [[0, 1], [2, -1]], "B": [0, 1], "parameters": {"m": [1, 3]}}


def as_family(system):
    return Family(**system.model_dict(), Q=system.Q, R=system.R, sigma0=system.sigma0, parameters={"unused": 1})


def answer(result):
    """All that a result says, but for how its certificates state the plant."""
    stored = result.to_dict()
    margins = {name: bracket and bracket["lower"] for name, bracket in (stored["margins"] or {}).items()}
    others = ("verdict", "reason", "gain", "cost", "optimal", "notes", "settings", "steps", "path_weights", "prover")
    return {key: stored[key] for key in others} | margins


@pytest.mark.usefixtures("no_input_margins")
@settings(max_examples=16)
@given(st.one_of(strategies.stabilizable(), strategies.unstabilizable()), st.sampled_from([1, 0.5, -1]))
def test_a_system_and_the_family_of_it_alone_agree(planted, factor):
    system = planted.system
    alone = verifstab.stabilize(system, margins=True)
    assert answer(verifstab.stabilize(as_family(system), margins=True)) == answer(alone)
    gain = factor * (np.ones((system.m, system.n)) if alone.gain is None else alone.gain)
    assert answer(verifstab.certify(as_family(system), gain)) == answer(verifstab.certify(system, gain))


@pytest.mark.parametrize(
    ("system", "field"),
    [
        (System(np.diag(np.arange(1.0, 13)), np.ones(12)), "notes"),
        (System([[0, 1], [0, 0]], [0, 1], Q=[[1, 0], [0, 0]]), "path_weights"),
    ],
)
def test_they_agree_where_the_path_needs_its_fallbacks(system, field):
    alone, family = verifstab.stabilize(system), verifstab.stabilize(as_family(system))
    assert family.verdict == "stable"
    assert getattr(family, field)
    assert answer(family) == answer(alone)
    assert verifstab.check(family, system=as_family(system)).valid


def test_a_replaced_matrix_takes_its_expressions_along():
    family, flipped = Family(**SPRING, E=[[1, 0], [0, "m"]]), [[1, 0], [0, -1]]
    assert verifstab.certify(family, [[-10, -5]]).verdict == "stable"
    assert verifstab.certify(family, [[-10, -5]], E=flipped).verdict == "unstable"
    designed = verifstab.stabilize(family, E=flipped)
    assert verifstab.certify(System(SPRING["A"], SPRING["B"], E=flipped), designed.gain).verdict == "stable"
    assert verifstab.certify(Family(**SPRING), [[-10, -5]], E=[[1, 0], [0, "m - 2.5"]]).verdict == "unstable"
    with pytest.raises(InputError, match="cannot vary m"):
        verifstab.certify(family, [[-10, -5]], E=flipped, vary={"m": "1%"})
    with pytest.raises(dataclasses.FrozenInstanceError):
        family.nominal = family.nominal.replace(E=flipped)


@pytest.mark.parametrize("timing", [{"period": 0.01}, {"period": 3, "delay": 1}])
def test_the_advice_on_alpha0_can_be_followed(timing):
    system = System([[0, 1], [0.2, -1]], [0, 1])
    with pytest.raises(InputError, match=r"alpha0 = 0\.01 does not") as refusal:
        verifstab.stabilize(system, alpha0=0.01, **timing)
    advised = float(re.search(r"alpha0 = (\S+) does,", str(refusal.value))[1])
    result = verifstab.stabilize(system, alpha0=advised, **timing)
    assert (result.verdict, result.settings["alpha0"]) == ("stable", pytest.approx(advised))


def test_a_stalled_path_is_reported_in_the_users_time():
    result = verifstab.stabilize(System(1, 1e-3), period=0.01, max_steps=1)
    assert f"alpha = {result.steps[-1].alpha - result.steps[-1].delta:.6g}" in result.reason


def test_the_lmi_prover_never_answers_by_interpolation(monkeypatch):
    monkeypatch.setattr("verifstab.sizes.BOX_LMI_CHEAP_UP_TO", 0)
    family = Family(**SPRING, D=[0, 0.01], E=[[1, 0], [0, "m"]]).varied({"m": "5%"})
    assert verifstab.certify(family, [[-10, -5]]).prover == "lyapunov"
    assert verifstab.certify(family, [[-10, -5]], "lmi").prover == "lmi"


@pytest.fixture
def clock(monkeypatch):
    """Time that passes only when a test says so."""
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(budget, "time", clock)
    return clock


def test_a_familys_gain_that_was_found_in_time_is_proved(clock):
    def on_step(step):
        clock.now = 11.0 if step.delta >= step.alpha else 0.0

    result = verifstab.stabilize(Family(**SPRING, E=[[1, 0], [0, "m"]]), time_limit=10, on_step=on_step)
    assert (clock.now, result.verdict) == (11, "stable")


@pytest.mark.parametrize(
    ("system", "options"),
    [
        (System(-1, 1), {}),
        (System(0.5, 1, time="discrete"), {"delay": 300}),
        (System(-1, 1), {"period": 0.1, "delay": 3}),
        (System(-1, 1), {"period": (0.1, 0.2)}),
        (System(-1, 1), {"vary": {"A": "1%"}}),
    ],
)
def test_nothing_is_proved_long_after_the_limit(system, options, clock):
    def monotonic():
        clock.now += 100
        return clock.now

    clock.monotonic = monotonic
    for result in (
        verifstab.certify(system, -0.1, time_limit=1, **options),
        verifstab.stabilize(system, time_limit=1, **options),
    ):
        assert result.verdict == "inconclusive"
        assert "time limit ran out" in result.reason

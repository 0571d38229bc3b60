import numpy as np
import pytest

import verifstab
from verifstab import System
from verifstab.linalg.closed_loop import ClosedLoop
from verifstab.model.deployment import Deployment
from verifstab.model.family import Family
from verifstab.provers import verdicts
from verifstab.provers.proof import NoWitness


def prove_stable(system, gain, **options):
    return verdicts.prove_stable(Deployment(Family.of(system), gain), **options)


def stable_plant(n, time="continuous", has_mass=False):
    A, C, E = np.random.default_rng(0).standard_normal((3, n, n)) / np.sqrt(n)
    E = np.eye(n) + 0.4 * E * has_mass
    return System(E @ (0.5 * A - np.eye(n) * (time == "continuous")), np.ones(n), 0.2 * E @ C, time=time, E=E)


@pytest.mark.parametrize("time", ["continuous", "discrete"])
@pytest.mark.parametrize("has_mass", [False, True])
def test_a_good_hint_needs_no_solve(time, has_mass, monkeypatch):
    system, gain = stable_plant(30, time, has_mass), np.zeros((1, 30))
    cost = system.loop(gain).shift(system.domain.discount_of(-0.1)).solve(np.eye(30))
    monkeypatch.setattr(ClosedLoop, "solve", None)
    assert verifstab.check(prove_stable(system, gain, rate=0.1, hint=cost).certificate, expect="stable").valid


@pytest.mark.parametrize("hint", [-np.eye(30), np.full((30, 30), np.nan), np.diag(10.0 ** np.arange(30))])
def test_a_bad_hint_changes_nothing(hint):
    system, gain = stable_plant(30, has_mass=True), np.zeros((1, 30))
    assert prove_stable(system, gain, hint=hint).certificate == prove_stable(system, gain).certificate
    with pytest.raises(NoWitness):
        prove_stable(system, gain + 9, hint=hint)


def test_a_small_plant_keeps_the_lmi():
    system, gain = stable_plant(3), np.zeros((1, 3))
    assert prove_stable(system, gain, hint=system.loop(gain).solve(np.eye(3))).prover == "lmi"

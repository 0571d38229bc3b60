"""Latency with a period, lost commands and cycles of periods, held to ground truth and to closed forms."""

import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import verifstab
from benchmarks import truth
from verifstab import Family, System, sizes
from verifstab.model.deployment import Deployment
from verifstab.model.growth import growth
from verifstab.model.timing import Timing
from verifstab.provers import no_feedback, verdicts

SEEDS = st.integers(0, 2**32)
PENDULUM = System([[0, 1], [4, -0.1]], [0, 1], D=[0, 0.1])
PENDULUM_GAIN = np.array([[-9.0, -4.5]])


def deployed(system, gain, **timing):
    family = Family(system.A, system.B, system.C, system.D, time=system.time, E=system.E)
    return Deployment(family, gain, Timing.checked(system.discrete, **timing))


def random_link(seed):
    """A small plant, a gain that stabilizes it over a perfect link, and a link with any mix of faults."""
    random = np.random.default_rng(seed)
    n, m, discrete = int(random.integers(1, 3)), 1 + (random.random() < 0.2), random.random() < 0.3

    def matrix(rows, columns, size):
        return (size * random.normal(size=(rows, columns))).round(2)

    others = {"C": matrix(n, n, 0.2), "D": matrix(n, m, 0.1)} if random.random() < 0.6 else {}
    others |= {"E": np.eye(n) + matrix(n, n, 0.1)} if random.random() < 0.3 else {}
    A, B = matrix(n, n, 0.6) + 0.6 * np.eye(n), matrix(n, m, 1) + 2 * np.eye(n, m)
    system = System(A, B, time="discrete" if discrete else "continuous", **others)
    link = {"delay": int(random.random() < 0.25)}
    if not discrete:
        link["period"] = float(random.choice([0.05, 0.125, 0.3]))
        link["latency"] = link["period"] * float(random.choice([0, 0.3, 1, 1.7, 2]))
    if not link.get("latency") or random.random() < 0.6:
        link |= {"loss": float(random.choice([0.05, 0.2, 0.45])), "on_loss": str(random.choice(["hold", "zero"]))}
        link |= {"burst": float(random.choice([1, 2.5]))} if random.random() < 0.5 else {}
    return system, verifstab.stabilize(system).gain, link


def test_growth_and_verdict_agree_with_an_explicit_markov_chain():
    seen = Counter()

    @given(SEEDS)
    def holds(seed):
        system, gain, link = random_link(seed)
        if gain is None or abs(true := truth.link_growth(system, gain, **link)) < 1e-6:
            return
        loop = deployed(system, gain, **link)
        assert growth(loop, loop.nominal) == pytest.approx(true, rel=1e-4, abs=1e-7)
        result = verifstab.certify(system, gain, **link)
        assert result.verdict == ("stable" if true < 0 else "unstable")
        seen[result.verdict] += 1

    holds()
    assert min(seen["stable"], seen["unstable"]) >= 0.1 * seen.total()


@pytest.mark.parametrize("link", [{}, {"latency": 0.25}, {"latency": 0.375, "loss": 0.2, "burst": 2, "delay": 1}])
def test_the_growth_of_a_cycle_of_periods(link):
    loop, cycle = deployed(PENDULUM, PENDULUM_GAIN, period=(0.125, 0.25), **link), (0.125, 0.25, 0.25)
    member, true = (
        loop.nominal._replace(period=None, cycle=cycle),
        truth.link_growth(PENDULUM, PENDULUM_GAIN, cycle, **link),
    )
    assert growth(loop, member) == pytest.approx(true, rel=1e-4)
    assert (verdicts.refute(loop, member) is not None) == (true > 0) == bool(link)


@pytest.mark.parametrize(
    "link", [{"loss": 0.3}, {"loss": 0.3, "burst": 4}, {"loss": 0.3, "burst": 1, "on_loss": "zero"}]
)
def test_the_iterative_solver_of_long_loops_agrees_with_the_direct_one(link, monkeypatch):
    link = link | {"period": 0.02, "latency": 0.05}
    monkeypatch.setattr(sizes, "ROUND_SPECTRUM_UP_TO", 0)
    monkeypatch.setattr(sizes, "ROUND_MATRIX_UP_TO", 0)
    loop, true = deployed(PENDULUM, PENDULUM_GAIN, **link), truth.link_growth(PENDULUM, PENDULUM_GAIN, **link)
    assert growth(loop, loop.nominal) == pytest.approx(true, rel=1e-3)
    assert verifstab.certify(PENDULUM, PENDULUM_GAIN, **link).verdict == ("stable" if true < 0 else "unstable")


@pytest.mark.parametrize("latency", [0.3, 0.1 + 0.2, math.nextafter(0.2, 0), 0.2, 1e-300])
def test_a_latency_within_round_off_of_whole_periods(latency):
    # x[+] = x - kh x[-d] is stable for kh < 2 sin(pi / (4d + 2)).
    limit = 20 * math.sin(math.pi / (4 * round(10 * latency) + 2))
    found = [verifstab.certify(System(0, 1), -share * limit, period=0.1, latency=latency) for share in (0.999, 1.001)]
    assert [result.verdict for result in found] == ["stable", "unstable"]
    assert all(verifstab.check(result).valid for result in found)


def test_a_loop_with_a_long_delay():
    limit = 20 * math.sin(math.pi / (4 * 45 + 2))
    found = [verifstab.certify(System(0, 1), -share * limit, period=0.1, delay=45) for share in (0.99, 1.01)]
    assert [result.verdict for result in found] == ["stable", "unstable"]


def test_a_decay_rate_is_proved_up_to_the_true_one():
    # With the gain -a and zero on a loss, E x^2 shrinks by p a^2 in each step.
    lossy = deployed(System(1.5, 1, time="discrete"), np.array([[-1.5]]), loss=0.2, on_loss="zero")
    link = {"period": 0.05, "latency": 0.07, "loss": 0.1, "burst": 2}
    sampled = deployed(PENDULUM, PENDULUM_GAIN, **link), -truth.link_growth(PENDULUM, PENDULUM_GAIN, **link)
    for loop, rate in ((lossy, 1 - 0.2 * 1.5**2), sampled):
        assert verdicts.provable(loop, 0.999 * rate).certificate["rate"] == 0.999 * rate
        assert verdicts.provable(loop, 1.001 * rate) is None


def is_refuted(system, **link):
    loop = deployed(system, None, **link)
    return no_feedback.refute(loop, loop.nominal, None) is not None


DOUBLING = {None: System(2, 1, time="discrete"), 0.5: System(2 * math.log(2), 1)}  # in each period


@pytest.mark.parametrize("on_loss", ["hold", "zero"])
@pytest.mark.parametrize("period", DOUBLING)
def test_no_feedback_survives_the_critical_loss(period, on_loss):
    # A mode that grows by a in each period is lost where p a^2 > 1, or in bursts where (1 - 1/N) a^2 > 1.
    for share in (0.99, 1.01):
        for link in ({"loss": share / 4}, {"loss": 0.01, "burst": 1 / (1 - share / 4)}):
            assert is_refuted(DOUBLING[period], period=period, on_loss=on_loss, **link) == (share > 1)


@pytest.mark.parametrize("timing", [{"delay": 2}, {"period": 0.5, "delay": 2}, {"period": 0.5, "latency": 1 + 1e-6}])
def test_a_delay_lowers_the_critical_loss(timing):
    # The fates of d commands on their way are not known yet, and the limit is 1 / (a^(2d + 2) - a^(2d) + 1).
    found = [is_refuted(DOUBLING[timing.get("period")], loss=x / 49, on_loss="zero", **timing) for x in (0.99, 1.01)]
    assert found == [False, True]


@pytest.mark.parametrize("latency", [0.03, 0.125, 0.3])
def test_the_critical_loss_is_refuted_beside_a_stable_mode(latency):
    link = {"period": 0.125, "latency": latency, "burst": 3}
    assert [is_refuted(PENDULUM, loss=0.01, **link | {"burst": burst}) for burst in (1.2, 3)] == [False, True]


@pytest.mark.parametrize("link", [{}, {"period": 0.5, "latency": 0.05}])
def test_the_critical_loss_of_a_mode_that_one_combination_of_the_inputs_reaches(link):
    # 2 x1 + x2 doubles in each period, whatever x2 does.
    fast = 2 * math.log(2) if link else 2
    system = System([[fast, fast / 2], [0, 0]], [[1, 3], [1, -1]], time="continuous" if link else "discrete")
    assert [is_refuted(system, loss=loss, **link) for loss in (0.2, 0.26)] == [False, True]


def test_a_lone_integrator_is_refuted_exactly():
    for time, A, link in (("continuous", 0, {"period": 0.1, "latency": 0.15}), ("discrete", 1, {})):
        system = System(np.diag([A, -0.5]), [0, 1], time=time)
        assert verifstab.certify(system, [[0, -0.1]], loss=0.1, burst=2, **link).verdict == "unstable"


@pytest.mark.parametrize("link", [{}, {"latency": 0.001}, {"loss": 0.001}])
def test_jitter_is_refuted_by_a_cycle_where_each_period_is_stable(link):
    # Hetel and others, "Recent developments on the stability of systems with aperiodic sampling", 2017.
    system, gain = System([[1, 3], [2, 1]], [1, 0.6], D=[0.001, 0]), np.array([[-1.0, -6.0]])
    assert all(truth.link_growth(system, gain, h, **link) < 0 for h in np.linspace(0.18, 0.54, 7))
    result = verifstab.certify(system, gain, period=(0.18, 0.54), **link)
    assert result.verdict == "unstable"
    assert truth.link_growth(system, gain, result.counterexample["cycle"], **link) > 0
    assert verifstab.check(result).valid


def test_the_ranges_of_the_timing_are_searched():
    result = verifstab.certify(PENDULUM, PENDULUM_GAIN, period=0.05, latency=(0, 0.2), loss=(0, 0.5), burst=2)
    found = result.counterexample
    assert truth.link_growth(PENDULUM, PENDULUM_GAIN, 0.05, 0, found["latency"], found["loss"], 2) > 0


def test_a_refuting_period_is_positive():
    result = verifstab.certify(System(1, 1), -0.5, period=(0, 0.1))
    assert result.verdict == "unstable"
    assert 0 < result.counterexample["period"] <= 0.1


def test_past_the_limits_the_reason_is_given():
    result = verifstab.certify(System(0, 1), -0.01, period=0.1, latency=30)
    assert result.verdict == "inconclusive"
    assert f"past the limit of {sizes.SAMPLED_UP_TO}" in result.reason


def test_only_noise_limits_the_size_of_a_sampled_plant():
    n = sizes.SAMPLED_NOISE_UP_TO
    A, B, gain = np.eye(n, k=1) / 2 - np.eye(n), np.ones((n, 1)), -np.eye(1, n) / 10
    assert verifstab.certify(System(A, B), gain, period=0.01).verdict == "stable"
    assert "for a sampled one with noise" in verifstab.certify(System(A, B, D=B / 10), gain, period=0.01).reason

"""Proofs over ranges, behind a dead time and around a disk, on loops whose limits are known in closed form."""

import math
from dataclasses import replace

import numpy as np
import pytest

import verifstab
from verifstab import Family, System
from verifstab.model.deployment import Deployment
from verifstab.model.growth import growth
from verifstab.model.ranges import Range
from verifstab.model.timing import Timing
from verifstab.provers.parametric import hurwitz
from verifstab.provers.proof import PastLimit, Unstable
from verifstab.provers.verdicts import decide, prove_stable

INTEGRATOR, MINUS_ONE = System(0, 1), np.array([[-1.0]])
PENDULUM = System([[0, 1], [20, -0.1]], [0, 4], D=[0, 0.05])


def integrator(disk=None, **ranges):
    spans = {name: Range(low, (low + high) / 2, high) for name, (low, high) in ranges.items()}
    return Deployment(Family.of(INTEGRATOR), MINUS_ONE, Timing(**spans), disk=disk)


@pytest.mark.parametrize("seed", range(6))
def test_a_first_order_loop_is_decided_on_both_sides_of_its_longest_dead_time(seed):
    random = np.random.default_rng(seed)
    k = 10 ** random.uniform(-3, 3)
    a = k * random.uniform(-0.8, 0.8)
    limit = math.acos(a / k) / math.sqrt(k**2 - a**2)
    for share, verdict in ((0.97, "stable"), (1.03, "unstable")):
        latency = (0, share * limit) if seed < 2 else share * limit
        result = verifstab.certify(System(a, 1), [[-k]], latency=latency)
        assert result.verdict == verdict
        assert verifstab.check(result).valid


def test_noise_on_the_late_input_shortens_the_dead_time():
    """The limit solves D^2 (1 + sin h) = 2 cos h, which is 1.322 here, and pi/2 without the noise."""
    verdicts = [verifstab.certify(System(0, 1, 0, 0.5), [[-1]], latency=h).verdict for h in (1.27, 1.38)]
    assert verdicts == ["stable", "unstable"]


def test_a_filtered_derivative_does_not_spoil_the_proof():
    pid = "6*(1 + 1/(5*s) + 0.05*s/(0.005*s + 1))"  # its limit is 1.419, from the phase at the crossover
    options = {"controller": pid, "negative_feedback": True, "latency": 1.35}
    assert verifstab.certify("(2*s + 1)/((10*s + 1)*(0.5*s + 1))", **options).verdict == "stable"


def test_a_decay_rate_behind_a_dead_time_is_that_of_the_slowest_pole():
    """s + exp(-hs) has the root -1.5 for h = log(1.5)/1.5."""
    loop = integrator(latency=[math.log(1.5) / 1.5] * 2)
    assert growth(loop, loop.nominal) == pytest.approx(-3)
    assert prove_stable(loop, rate=2.9).claim == "stable"
    with pytest.raises(PastLimit):
        prove_stable(loop, rate=3.05)


def test_a_dead_time_after_the_hold_grows_like_the_same_latency():
    added, late = (integrator(period=(1, 1), **{name: (0.6, 0.6)}) for name in ("added_latency", "latency"))
    assert growth(added, added.nominal) == pytest.approx(growth(late, late.nominal), rel=0.02)
    assert decide(integrator(period=(1, 1), added_latency=(0, 0.6)), "auto").claim == "stable"
    assert decide(integrator(period=(0.2, 0.2), added_latency=(1.8, 1.8)), "auto").claim == "unstable"


def test_a_sampled_disk_is_proved_up_to_its_true_size():
    """With x[+] = x + u and u = -x, the balanced sensitivity is 1/2 - 1/z, whose peak is 3/2."""
    assert "scalings" in prove_stable(integrator(0.65, period=(1, 1))).certificate["witness"]
    with pytest.raises(PastLimit):
        prove_stable(integrator(0.68, period=(1, 1)))


@pytest.mark.parametrize(
    ("timing", "verdict"),
    [
        ({"period": (0, 1.9)}, "stable"),
        ({"period": (0, 2.1)}, "unstable"),
        ({"period": (0, 0.2), "loss": 0.2, "burst": 2}, "stable"),
        ({"period": 1.5, "loss": (0, 0.9), "on_loss": "zero"}, "stable"),
        ({"period": 0.5, "latency": (0.1, 0.4)}, "stable"),
    ],
)
def test_ranges_of_the_timing_are_proved_by_modes(timing, verdict):
    result = verifstab.certify(INTEGRATOR, [[-1]], **timing)
    assert result.verdict == verdict
    assert verifstab.check(result).valid


def test_a_combination_that_is_left_out_is_named():
    family = Family(0, "1/m", parameters={"m": [1, 2]})
    with pytest.raises(PastLimit, match="starts at 0 does not combine with parameters"):
        prove_stable(replace(integrator(period=(0, 0.1)), family=family))
    with pytest.raises(PastLimit, match="a disk does not combine"):
        prove_stable(integrator(0.1, period=(0, 0.1)))


def test_parameters_in_the_outputs_are_proved_with_their_bounds():
    """u = -x/(p + 1) from y = (x + u)/p, so the cost is (1 + k^2)/(2k) for k from 1/3 to 1/2."""
    family = Family(0, 1, H=[["1/p"]], J=[["1/p"]], parameters={"p": [1, 2]})
    result = verifstab.certify(family, controller={"D": [[-1]]}, prover="lmi", Q=1, R=1, W=1, bounds=True)
    assert (result.prover, result.certificate["output_denominator"]) == ("lmi", "p")
    assert 5 / 3 <= result.bounds["cost_upper"] < 1.8
    assert math.sqrt(1.5) <= result.bounds["rms"]["x"][0] < 1.3


def test_the_hurwitz_witness_reaches_the_edge_of_a_gain():
    def result(highest):
        family = Family(G="k/(s + 1)^3", parameters={"k": [0.001, highest]})
        return verifstab.certify(family, controller="1", negative_feedback=True)

    inside = result(7.9999)
    assert (inside.verdict, inside.prover, result(8.0001).verdict) == ("stable", "hurwitz", "unstable")


def test_the_hurwitz_search_halves_cells_and_finds_a_narrow_unstable_band():
    def loop(least_damping):
        return Deployment(Family(f"-(p - 0.3)^2 - {least_damping}", 0, parameters={"p": [0, 1]}), 0 * MINUS_ONE)

    assert "split" in hurwitz.prove(loop("1e-8")).certificate["witness"]["hurwitz"]
    with pytest.raises(Unstable) as found:
        hurwitz.prove(loop("(-1e-8)"))
    assert found.value.member.parameters["p"] == pytest.approx(0.3, abs=1e-4)


@pytest.mark.parametrize(("time", "pole", "fastest"), [("continuous", "-p", 1.0), ("discrete", "1 - p", 0.75)])
def test_the_hurwitz_witness_proves_a_decay_rate(time, pole, fastest):
    loop = Deployment(Family(pole, 0, time=time, parameters={"p": [0.5, 0.9]}), 0 * MINUS_ONE)
    assert hurwitz.prove(loop, 0.999 * fastest).prover == "hurwitz"
    with pytest.raises(Unstable):
        hurwitz.prove(loop, 1.001 * fastest)


def test_a_disk_is_proved_with_a_period_and_a_latency_up_to_near_its_edge():
    # x(k + 1) = x(k) + 0.7 u(k) + 0.3 u(k - 1), and u = -x.
    z = np.exp(1j * np.linspace(1e-3, math.pi, 2000))
    edge = 1 / np.abs(1 / (1 + (0.7 + 0.3 / z) / (z - 1)) - 0.5).max()
    timing = {"period": (1, 1), "latency": (0.3, 0.3)}
    assert verifstab.check(prove_stable(integrator(0.97 * edge, **timing)).certificate).valid
    with pytest.raises(PastLimit):
        prove_stable(integrator(1.03 * edge, **timing))


@pytest.mark.parametrize("latency", [(0.01, 0.03), (0.01, 0.05), (0, 0.06), (0.01, 0.03 + 1e-11)])
def test_a_latency_is_proved_where_two_ends_of_its_windows_all_but_coincide(latency):
    result = verifstab.certify(PENDULUM, [[-10, -2]], period=0.02, latency=latency)
    assert result.verdict == "stable"
    assert verifstab.check(result).valid


@pytest.mark.parametrize("latency", [0.03, 0.06])  # in doubles, 0.06 / 0.02 is 3 only by rounding
def test_a_disk_is_proved_with_several_commands_in_flight(latency):
    timing = Timing(period=Range(0.02, 0.02, 0.02), latency=Range(latency, latency, latency))
    loop = Deployment(Family.of(PENDULUM), np.array([[-10.0, -2.0]]), timing, disk=0.1)
    assert verifstab.check(prove_stable(loop).certificate).valid


def test_a_latency_that_straddles_a_sample_is_proved_behind_a_fast_actuator():
    plant = System([[1, 1], [0, -3000]], [0, 3000])
    assert verifstab.certify(plant, [[-10, 0]], period=0.02, latency=(0.01, 0.03)).verdict == "stable"

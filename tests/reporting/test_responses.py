"""The Bode, Nyquist and step plots, against python-control and closed forms. Nothing here is proved or typeset."""

from dataclasses import replace

import control
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import verifstab
from verifstab import System, sizes
from verifstab.model.controller import Controller
from verifstab.model.deployment import Deployment
from verifstab.model.family import Family
from verifstab.model.timing import Timing
from verifstab.reporting.responses.family import corners, responses
from verifstab.reporting.responses.linear_loop import LinearLoop
from verifstab.reporting.responses.step import closed
from verifstab.results.record import ResultRecord, Verdict

s, z = control.tf("s"), control.tf([1, 0], [1], 0.1)
UNIT = control.tf(1, 1)


def loop_of(G, C=UNIT, **timing):
    """u = -Cy."""
    G, C = (control.tf2ss(own, method="scipy") if isinstance(own, control.TransferFunction) else own for own in (G, C))
    time = "discrete" if G.isdtime(strict=True) else "continuous"
    system = System(G.A, G.B, H=G.C, J=G.D, time=time, period=G.dt or None)
    parts = {"A": C.A, "B": C.B, "C": -C.C, "D": -C.D} if C.nstates else {"D": -C.D}
    controller = Controller.checked(parts, system.m, system.outputs)
    return Deployment(Family.of(system), controller, Timing.checked(system.discrete, **timing))


def drawn(loop):
    return responses(ResultRecord("certify", Verdict.INCONCLUSIVE, "").under(loop))


def assert_same_step(times, values, reference):
    """A discrete reference is compared at its samples, where a held signal takes the later of its two values."""
    if reference.isdtime(strict=True):
        counts = np.round(times / reference.dt, 6)
        kept = (counts % 1 == 0) & (np.diff(counts, append=np.inf) > 0) & (counts < counts[-1])
        expected = control.step_response(reference, reference.dt * np.arange(counts[-1] + 1)).outputs
        values, expected = values[kept], expected[counts[kept].astype(int)]
    else:
        expected = control.step_response(reference, np.linspace(0, times[-1], len(times))).outputs
    assert len(values) >= 5
    assert np.abs(values - expected).max() < 1e-6 * np.abs(expected).max()


LOOPS = {
    "third order": (25 / (s**3 + 10 * s**2 + 10 * s + 10), UNIT, {}),
    "two integrators": (1 / s**2, (2 * s + 1) / (0.1 * s + 1), {}),
    "unstable plant": (1 / ((s - 1) * (0.1 * s + 1) * (0.05 * s + 1)), 3 * UNIT, {}),
    "conditionally stable": (8 * (s + 1) ** 2 / s**3, 1 / (0.02 * s + 1) ** 2, {}),
    "feedthrough": ((0.5 * s + 3) / (s + 1), (s + 2) / s, {}),
    "resonance": (1 / (s + 1) * 100 / (s**2 + 0.02 * s + 100), 0.01 * UNIT, {}),
    "unstable loop": (20 / (s + 1) ** 3, UNIT, {}),
    "discrete": (0.2 / ((z - 1) * (z - 0.5)), (z - 0.7) / (z - 0.1), {"delay": 2}),
    "sampled": (4 / (s * (s + 2)), (z - 0.7) / (z - 0.4), {"period": 0.1, "delay": 1}),
    "sampled feedthrough": ((0.3 * s + 2) / (s + 1), 0.3 * z / (z - 1), {"period": 0.1}),
    "delayed feedthrough": ((0.3 * s + 2) / (s + 1), 0.1 * z / (z - 1), {"period": 0.1, "delay": 2}),
    "limited at the Nyquist frequency": (3 / (s - 1), UNIT, {"period": 0.1}),
}


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
@pytest.mark.parametrize("name", LOOPS)
def test_the_curves_are_those_of_python_control(name):
    G, C, timing = LOOPS[name]
    (own,) = drawn(loop_of(G, C, **timing)).inputs
    if timing:
        G = (G if G.dt else control.c2d(G, 0.1)) / z ** timing.get("delay", 0)
    L, curve, step = G * C, own.frequency.nominal, own.step.nominal
    points = np.exp(0.1j * curve.frequencies) if timing else 1j * curve.frequencies
    assert curve.values == pytest.approx(L(points), rel=1e-6)
    assert not timing or curve.frequencies[-1] == pytest.approx(10 * np.pi)
    assert_same_step(step.times, step.command, control.feedback(L))
    assert_same_step(step.times, step.outputs[:, 0], control.feedback(G, C))

    def growth(system):
        return (np.abs(system.poles()) - 1 if timing else system.poles().real).round(9)

    def is_stable(factor):
        return growth(control.feedback(factor * L)).max() < 0

    assert (own.is_stable, own.unstable_poles) == (is_stable(1), (growth(L) > 0).sum())
    if not own.is_stable:
        assert own.margins == {}
        return
    assert step.command[-1] == pytest.approx(control.dcgain(control.feedback(L)), abs=0.02)
    for margin, far in (("gain_margin_up", 1e3), ("gain_margin_down", 1e-3)):
        if margin in own.margins:
            edge = 10 ** (-own.margins[margin].gain / 20)
            assert (is_stable(edge**0.99), is_stable(edge**1.01)) == (True, False)
        else:
            assert is_stable(far)
    phase = min(np.abs(control.stability_margins(L, returnall=True)[1]), default=None)
    assert (at := own.margins.get("phase_margin")) is phase or at.phase_margin == pytest.approx(phase, abs=0.1)


@pytest.mark.parametrize(
    ("L", "first", "last"),
    [
        (1 / s**3, -270, -270),
        (2 / (s - 1), -180, -90),
        (1 / ((s**2 + 1) * (s + 1)), 0, -270),
        (s / (s + 1) ** 2, 90, -90),
    ],
)
def test_the_phase_is_on_the_textbooks_branch(L, first, last):
    phase = drawn(loop_of(L)).inputs[0].frequency.nominal.phase
    assert phase[[0, -1]] == pytest.approx([first, last], abs=15)


def test_round_off_beside_integrators_does_not_spoil_the_curve():
    G = control.ss([[1e-17, 1, 0], [-1e-33, 0, 1], [1e-40, 1e-20, 0]], [[0], [0], [1]], [[8, 16, 8]], 0)
    curve = drawn(loop_of(G)).inputs[0].frequency.nominal
    assert curve.values == pytest.approx((8 * (s + 1) ** 2 / s**3)(1j * curve.frequencies))


@pytest.mark.parametrize(("G", "timing"), [(1 / (s * (1e-9 * s + 1)), {}), (1 / s, {"latency": 1e-9})])
def test_a_fast_pole_or_a_short_delay_does_not_hide_the_crossover(G, timing):
    crossing = drawn(loop_of(G, **timing)).inputs[0].margins["phase_margin"]
    assert (crossing.frequency, crossing.phase_margin) == pytest.approx((1, 90), rel=1e-3)


def test_an_ideal_pid_behind_a_dead_time():
    result = verifstab.certify("exp(-0.5*s)/(2*s+1)", controller="2 + 1/s + 0.4*s", negative_feedback=True)
    (own,) = responses(result).inputs
    curve, (times, command, outputs) = own.frequency.nominal, own.step.nominal
    p = 1j * curve.frequencies
    undelayed = (2 + 1 / p + 0.4 * p) / (2 * p + 1)
    assert curve.phase == pytest.approx(np.degrees(np.angle(undelayed) - 0.5 * curve.frequencies))
    assert curve.gain == pytest.approx(20 * np.log10(np.abs(undelayed)))
    assert not command[times < 0.499].any()
    # Until the first echo, the loop is open.
    first = (times > 0.501) & (times < 0.999)
    assert command[first] == pytest.approx(times[first] - 0.5 + 0.2 * np.exp((0.5 - times[first]) / 2))
    G = control.tf(*control.pade(0.5, 8)) / (2 * s + 1)
    fine = control.step_response(control.feedback(G, 2 + 1 / s + 0.4 * s), np.linspace(0, times[-1], 2000))
    assert outputs[:, own.output] == pytest.approx(np.interp(times, fine.time, fine.outputs), abs=0.01)


def test_a_latency_between_samples():
    """For 1/s, the hold splits between two samples in proportion."""
    (own,) = drawn(loop_of(2 / s, period=0.1, latency=0.13, delay=1)).inputs
    L, curve = 2 * (0.07 + 0.03 / z) / (z - 1) / z**2, own.frequency.nominal
    assert curve.values == pytest.approx(L(np.exp(0.1j * curve.frequencies)))
    assert_same_step(own.step.nominal.times, own.step.nominal.command, control.feedback(L))


def test_a_cycle_of_periods_is_followed_between_its_samples():
    loop = loop_of(4 / (s + 1), period=(0.1, 0.4), latency=0.05)
    member = loop.nominal._replace(period=None, cycle=(0.1, 0.4))
    times, _, outputs = closed(LinearLoop.of(loop, member)).response(0, 0.5)
    y, u = 0.0, 0.0
    for period in member.cycle * 2:
        for held, time in ((u, 0.05), (u := 1 - y, period - 0.05)):
            y = solve_ivp(lambda _, y, u: 4 * u - y, (0, time), [y], args=(held,), rtol=1e-9, atol=1e-12).y[0, -1]
    assert (times[-1], outputs[-1, 0]) == pytest.approx((1, y))


def test_each_input_is_broken_with_the_others_closed():
    A, B, K = np.array([[1, 2], [-3, 0.5]]), np.array([[1, 0.5], [0, 2]]), np.array([[-4, 1], [0.5, -0.2]])
    E = np.array([[2, 1], [0, 1]])
    for own in drawn(Deployment(Family.of(System(E @ A, E @ B, E=E)), K)).inputs:
        i, j = [own.index], [1 - own.index]
        L, curve = control.ss(A + B[:, j] @ K[j], B[:, i], -K[i], 0), own.frequency.nominal
        assert curve.values == pytest.approx(L(1j * curve.frequencies))
        assert own.unstable_poles == (L.poles().real > 0).sum() == 2 * (own.index == 0)
        assert_same_step(own.step.nominal.times, own.step.nominal.command, control.feedback(L))
        state = control.ss(A + B @ K, B[:, i], np.eye(2)[own.output], 0)
        assert_same_step(own.step.nominal.times, own.step.nominal.outputs[:, own.output], state)


def test_the_spread_has_the_corners_and_the_counterexample():
    result = verifstab.certify("k/(s+1)^3", controller="1", negative_feedback=True, vary={"k": (2, 10)})
    curves = responses(result).inputs[0].frequency
    gains = [own.static for own in (*curves.corners, curves.nominal, curves.counterexample)]
    assert gains == pytest.approx([2, 10, 6, result.counterexample["parameters"]["k"]], rel=1e-4)
    jittered = replace(result.loop, timing=Timing.checked(False, period=(0, 0.2)))
    assert sorted({own.period for own in corners(jittered)}) == [0.01, 0.2]


def test_a_loop_with_no_feedback_or_past_the_size_has_no_curves(monkeypatch):
    assert responses(verifstab.certify(System(-1))) is None
    monkeypatch.setattr(sizes, "RESPONSES_UP_TO", 1)
    left_out = drawn(loop_of(1 / (s + 1) ** 2))
    assert (left_out.inputs, left_out.is_too_large) == ([], True)

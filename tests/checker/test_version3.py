"""The conditions of version 3, against loops whose truth is known by other means."""

import json
import random
from fractions import Fraction
from itertools import accumulate

import numpy as np
import pytest
from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov

from benchmarks.checker_limits import claims, growth, loop, with_best_witness
from benchmarks.checker_mutations import EXAMPLES, mutants
from verifstab import checker
from verifstab.checker import Interval
from verifstab.model.expression import Expression
from verifstab.results import quick_check
from verifstab.results.certificates import factorize


@pytest.mark.parametrize(
    "name",
    ["dead-time-noise", "loss-critical", "loss-hold", "burst", "burst-rate", "latency", "disk", "feedthrough-rms"],
)
def test_the_best_witness_proves_what_is_true_and_nothing_just_past_the_limit(name):
    for claim, is_true in claims(name):
        assert checker.check(with_best_witness(claim, degree=2, moments=3)).valid == is_true, claim


def is_stable_in_truth(claim):
    """For the examples below, in closed form or by the second moments, at both ends of each range."""

    def value(x):
        return float(Expression(x).evaluate({}) if isinstance(x, str) else x)

    a, b, k = (value(M[0][0]) for M in (claim["system"]["A"], claim["system"]["B"], claim["gain"]))
    if "loss" in claim:
        loss = claim["loss"]
        burst = value(loss["burst"]) if "burst" in loss else None
        lost = [[a, b], [0, 1]] if loss["on_loss"] == "hold" else [[a, 0], [0, 0]]
        return all(growth([[a + b * k, 0], [k, 0]], lost, value(p), burst) < 0 for p in loss["share"])
    h, gain = value(claim["latency"][1]), -b * k
    if "period" in claim:  # of an integrator, whose latency is at most the period
        return np.abs(np.roots([1, gain * (value(claim["period"][1]) - h) - 1, gain * h])).max() < 1
    return gain > a and (gain <= -a or h < np.arccos(a / gain) / np.sqrt(gain**2 - a**2))


@pytest.mark.parametrize("name", ["loss-zero", "loss-hold", "burst", "dead-time-range", "latency"])
def test_an_accepted_mutant_is_stable(name):
    original = json.loads((EXAMPLES / f"valid/stable-{name}.json").read_text())
    alike = [mutant for mutant in mutants([original], 200, seed=0) if mutant.keys() == original.keys()]
    accepted = [mutant for mutant in alike if checker.check(mutant).valid]
    assert 5 < len(accepted) < len(alike) - 50
    assert [mutant for mutant in accepted if not is_stable_in_truth(mutant)] == []


def test_every_timing_that_can_occur_is_in_the_schedule():
    chance, arrivals = random.Random(0), 0
    for _ in range(100):
        period = Interval(*sorted(Fraction(chance.randint(1, 4)) for _ in range(2)))
        latency = Interval(*sorted(Fraction(chance.randint(0, 9)) for _ in range(2)))
        cycle = [Fraction(chance.randint(1, 4)) for _ in range(chance.choice([0, 0, 2, 3]))]
        stages, events = checker.schedule([Interval(h, h) for h in cycle] or [period], latency)
        lengths = (cycle * 30)[:30] or [chance.randint(*map(int, period)) for _ in range(30)]
        samples = list(accumulate(lengths, initial=0))
        due = accumulate((t + chance.randint(*map(int, latency)) for t in samples), max)
        happenings = [(t, k, 0) for k, t in enumerate(samples)] + [(t, k, 1) for k, t in enumerate(due)]
        last, in_flight = 0, 0
        for time, k, is_arrival in sorted(happenings):
            if 10 < last < 29:  # once the queue has filled
                stage, clock = (last % max(len(cycle), 1), in_flight), time - samples[last]
                (event,) = (e for e in events if stages[e.source][:2] == stage and e.is_sample != is_arrival)
                assert event.window.low <= clock <= event.window.high
                assert stages[event.target].in_flight == in_flight + (-1 if is_arrival else 1)
                arrivals += is_arrival
            last, in_flight = (last, in_flight - 1) if is_arrival else (k, in_flight + 1)
    assert arrivals > 1000


def test_the_history_of_a_refutation_is_integrated_exactly():
    xi, S, R = [3, -1, 4, 2], 2, 5
    c = np.polynomial.Legendre([(2 * k + 1) * x for k, x in enumerate(xi)], domain=[0, 1])
    integral = (c * c * (S + R * np.polynomial.Legendre.identity(domain=[0, 1]))).integ()
    mean = checker.polynomial_history(checker.DeadTime(4, checker.scalar(S), checker.scalar(R)))
    value = checker.form(mean, checker.read_matrix([[x] for x in xi], "xi", 4, 1))
    assert checker.leading_term(value)[1] == pytest.approx(integral(1) - integral(0))


def test_modes_that_an_arrival_joins_must_have_the_same_pieces():
    claim = with_best_witness(loop(0, 0.5, period=[1, 1], latency=[0.25, 0.5]), degree=1)
    assert checker.check(claim).valid
    claim["witness"]["modes"][0]["pieces"][0]["end"] = "500001/1000000"
    assert "same pieces" in checker.check(claim).reason


def test_the_quick_check_declines_version_3():
    claim = loop(0, 1, witness={"P": [[[0], [[1]]]]})
    assert quick_check.proves(claim | {"version": 2})
    assert not quick_check.proves(claim)
    assert not quick_check.proves(claim | {"latency": [2, 2]})


def random_loop(generator, time, delay):
    """A claim about a plant with feedthrough under a controller, and the matrix of its closed loop."""
    n, m, p, k = generator.integers(1, 4, size=4)
    shapes = [(n, n), (n, m), (p, n), (p, m), (k, k), (k, p), (m, k), (m, p)]
    A, B, H, J, Ac, Bc, Cc, Dc = (generator.integers(-99, 100, size=shape) / 128 for shape in shapes)
    if time == "continuous":
        A, Ac = A - np.eye(n) / 2, Ac - np.eye(k) / 2
    w = np.eye(n + k + m * delay)
    x, z, queue = w[:n], w[n : n + k], w[n + k :]
    u = queue[-m:] if delay else np.linalg.solve(np.eye(m) - Dc @ J, Cc @ z + Dc @ H @ x)
    y = H @ x + J @ u
    F = np.vstack([A @ x + B @ u, Ac @ z + Bc @ y, *([Cc @ z + Dc @ y, queue[:-m]] if delay else [])])
    system = {"time": time, "A": A.tolist(), "B": B.tolist(), "C": [], "D": [], "H": H.tolist(), "J": J.tolist()}
    controller = {"A": Ac.tolist(), "B": Bc.tolist(), "C": Cc.tolist(), "D": Dc.tolist()}
    claim = {"format": checker.FORMAT, "version": 3, "claim": "stable", "rate": 0, "output_denominator": "-3"}
    return claim | {"system": system, "controller": controller, "delay": delay}, F


@pytest.mark.parametrize(("time", "delay"), [("continuous", 0), ("discrete", 0), ("discrete", 2)])
def test_both_witnesses_agree_with_the_poles_of_loops_with_feedthrough(time, delay):
    generator, verdicts = np.random.default_rng(0), set()
    for _ in range(12):
        claim, F = random_loop(generator, time, delay)
        poles, I = np.linalg.eigvals(F), np.eye(len(F))
        rate = float(-2 * poles.real.max() if time == "continuous" else 1 - np.abs(poles).max() ** 2)
        P = solve_continuous_lyapunov(F.T, -I) if time == "continuous" else solve_discrete_lyapunov(F.T, I)
        for witness in ({"hurwitz": {}}, {"P": [[[0], (P + P.T).tolist()]]}):
            assert checker.check(claim | {"witness": witness}).valid == (rate > 0)
        for share in (0.99, 1.01) if rate > 0 else ():
            radius = {"radius": max(1 - share * rate, 1e-9) ** 0.5 - 1e-12} if time == "discrete" else {}
            faster = claim | {"rate": share * rate, "witness": {"hurwitz": {}, **radius}}
            assert checker.check(faster).valid == (share < 1)
        verdicts.add(rate > 0)
    assert verdicts == {True, False}


def halved(names, depth):
    if depth == 0:
        return {}
    half = halved(names, depth - 1)
    return {"split": names[depth % len(names)], "low": half, "high": half}


def test_a_hurwitz_witness_is_accepted_only_where_a_grid_of_plants_is_stable():
    generator, outcomes = np.random.default_rng(1), []
    for _ in range(30):
        n = int(generator.integers(1, 4))
        A, X, Y = generator.integers(-2, 3, size=(3, n, n))
        A -= 3 * np.eye(n, dtype=int)
        entries = [[f"{A[i, j]} + {X[i, j]}*a*a + {Y[i, j]}/b" for j in range(n)] for i in range(n)]
        system = {"time": "continuous", "A": entries, "B": [[0]] * n, "C": [], "D": []}
        family = {"system": system, "gain": [[0] * n], "parameters": {"a": [-0.5, 1], "b": [-2, -1]}}
        claim = loop(0, 0) | family | {"denominators": ["b"] * n, "witness": {"hurwitz": halved("ab", 2)}}
        grid = [A + X * a * a + Y / b for a in np.linspace(-0.5, 1, 13) for b in np.linspace(-2, -1, 9)]
        outcomes.append((checker.check(claim).valid, np.linalg.eigvals(grid).real.max() < -1e-9))
    assert outcomes.count((True, False)) == 0
    assert outcomes.count((False, True)) <= 2
    assert min(outcomes.count((True, True)), outcomes.count((False, False))) >= 5


def long_delay(order, has_modes):
    """x' = -4x + u under a weak gain, with a queue that makes up the order. V weighs newer commands more."""
    weights = [4 * order, *range(3 * order, 2 * order + 2, -1), order]
    generator, terms = np.random.default_rng(0), []
    slope = np.diag([-1] + [1] * (order - 2) + [order]) / 2
    start = np.diag(weights) + (0 if has_modes else -slope)
    for power, main in enumerate([start, -slope if has_modes else slope, *[0] * 8]):
        dust = generator.normal(size=(order, order)) / 10**6
        terms.append([[power], (main + dust + dust.T).tolist()])
    pieces = {"pieces": [{"end": 0.5, "P": terms}]}
    fields = {"loss": {"share": [0.1, 0.1], "on_loss": "zero"}} if has_modes else {"version": 2}
    witness = {"modes": [pieces]} if has_modes else pieces
    return loop(-4, 1 / 1024, period=[0.5, 0.5], delay=order - 2, witness=witness, **fields)


@pytest.mark.parametrize("has_modes", [False, True])
def test_a_sampled_loop_of_100_states_is_within_the_budget(has_modes):
    outcome = checker.check(long_delay(100, has_modes), factorize)
    assert outcome.valid, outcome.reason

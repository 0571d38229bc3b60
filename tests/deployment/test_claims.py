"""Each claim about a deployed loop, held to ground truth that shares no code with the provers or the checker."""

import copy
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import verifstab
from benchmarks import truth
from benchmarks.families import FAMILIES
from verifstab import Family, System, budget, checker, sizes
from verifstab.provers import margins, sdp
from verifstab.provers.parametric import interpolation

SEEDS = st.integers(0, 2**32)


@pytest.mark.slow
def test_a_verdict_is_true_of_the_plants_that_it_is_about(random_loop, plants_of):
    seen = Counter()

    @settings(max_examples=2 * settings().max_examples)
    @given(SEEDS)
    def holds(seed):
        loop = random_loop(seed)
        if loop.feedback is None:
            return
        result = verifstab.certify(loop.family, **loop.given, **loop.timing, time_limit=10)
        seen[result.verdict] += 1
        delay = loop.timing["delay"]
        if result.verdict == "stable":
            assert all(truth.growth(plant, loop.feedback, h, delay) < 0 for plant, h in plants_of(loop))
        elif result.verdict == "unstable":
            found = result.counterexample
            assert truth.growth(System(**found["system"]), loop.feedback, found["period"], delay) > -1e-9
            assert all(span.low <= found["parameters"][p] <= span.high for p, span in loop.family.parameters.items())
        assert result.certificate is None or verifstab.check(result, system=loop.family, **loop.timing).valid

    holds()
    assert min(seen["stable"], seen["unstable"]) >= 0.1 * seen.total()
    assert seen["inconclusive"] <= 0.1 * seen.total()


@pytest.mark.slow
def test_bounds_hold_on_every_plant_and_are_tight_on_a_single_one(random_loop, plants_of):
    seen = Counter()

    @settings(max_examples=settings().max_examples * 3 // 4)
    @given(SEEDS)
    def holds(seed):
        loop = random_loop(seed)
        if loop.feedback is None:
            return
        n, m, delay = loop.family.nominal.n, loop.family.nominal.m, loop.timing["delay"]
        weights = {"Q": np.eye(n) + 0.5, "R": 2, "N": np.full((n, m), 0.3), "sigma0": np.eye(n) + 0.2}
        W = np.outer(np.arange(1, n + 1), np.arange(1, n + 1)) / 4
        result = verifstab.certify(loop.family, **loop.given, **loop.timing, **weights, W=W, bounds=True, time_limit=12)
        if result.verdict != "stable":
            return
        bounds, M, sigma0 = result.bounds, result.weights.M, result.weights.sigma0
        seen["stable"] += 1
        if None in (bounds["cost_upper"], bounds["optimum_lower"], bounds["rms"]):
            return
        seen["bounded"] += 1
        assert verifstab.check(result).valid
        costs = [truth.cost(plant, loop.feedback, M, sigma0, h, delay) for plant, h in plants_of(loop, 6)]
        true_rms = np.max([truth.rms(plant, loop.feedback, W, h, delay) for plant, h in plants_of(loop, 3)], axis=0)
        proved = np.concatenate([bounds["rms"]["x"], bounds["rms"]["u"]])
        assert max(costs) <= bounds["cost_upper"]
        assert (true_rms <= proved).all()
        period = result.loop.nominal.period
        best = verifstab.stabilize(loop.family.nominal, **weights, period=period, delay=delay)
        feedback = best.gain if best.controller is None else best.controller.to_dict()
        optimum = truth.cost(loop.family.nominal.replace(H=None), feedback, M, sigma0, period, delay)
        assert optimum * (1 - 1e-3) <= bounds["optimum_lower"] <= optimum == pytest.approx(best.cost, rel=1e-6)
        if result.loop.is_fixed:
            seen["tight"] += 1
            assert bounds["cost_upper"] <= costs[0] * (1 + 1e-3)
            assert (proved <= 1.01 * true_rms + 1e-6).all()

    holds()
    assert seen["bounded"] >= max(0.9 * seen["stable"], 10)
    assert seen["tight"] >= 2


def test_noise_from_one_source_is_bounded_where_a_parameter_divides():
    A, B = [[0.42, 0.01], ["-1.21/q", -0.9]], [[2.38, 0.71], ["-0.42/(1 + p)", 2.91]]
    family = Family(A, B, parameters={"p": [0.9, 1.1], "q": [0.9, 1.1]})
    K, W = [[-1.28, 0.27], [-0.12, -0.68]], np.array([[0.25, 0.5], [0.5, 1]])
    proved = verifstab.certify(family, K, period=0.2, W=W, bounds=True, time_limit=10).bounds["rms"]
    true = np.max([truth.rms(family.at(p=1, q=q), np.array(K), W, 0.2, 0) for q in (0.9, 1.1)], axis=0)
    assert (true <= proved["x"] + proved["u"]).all()
    assert proved["x"] + proved["u"] == pytest.approx(true, rel=0.1)


@pytest.mark.parametrize("vary", [{}, {"A": "1%"}])
@pytest.mark.parametrize("name", ["balancing robot", "two poles"])
def test_the_checker_accepts_each_bound_that_the_lmi_finds(name, vary, monkeypatch):
    """An optimised witness has no room to spare, so the two must take the same Bernstein coefficients."""
    family, names = FAMILIES[name]
    K, outcomes = verifstab.stabilize(family.nominal).gain, []
    monkeypatch.setattr(
        checker, "check", lambda *given, own=checker.check: outcomes.append(own(*given)) or outcomes[-1]
    )
    result = verifstab.certify(family, K, vary=dict.fromkeys(names[1:3], "5%") | vary, W=np.eye(family.n), bounds=True)
    assert [outcome.claim for outcome in outcomes] == ["stable", "cost-upper", "optimum-lower", "rms"]
    assert (truth.rms(family.nominal, K, np.eye(family.n), None, 0)[-1:] <= result.bounds["rms"]["u"]).all()


def test_a_large_lmi_is_solved_on_a_share_of_its_coefficients(monkeypatch):
    family, names = FAMILIES["balancing robot"]
    K, vary, posed = verifstab.stabilize(family.nominal).gain, dict.fromkeys(names[1:], "20%"), []

    def minimiser(cost, A, b, orders, *others, own=sdp.minimiser, **options):
        posed.extend([len(orders)] * (1 in orders))  # only a bound has inequalities between numbers
        return own(cost, A, b, orders, *others, **options)

    monkeypatch.setattr(sdp, "minimiser", minimiser)
    whole = verifstab.certify(family, K, vary=vary, bounds=True).bounds["cost_upper"]
    monkeypatch.setattr(sizes, "BOX_LMI_WHOLE_UP_TO", 0)
    assert verifstab.certify(family, K, vary=vary, bounds=True).bounds["cost_upper"] == pytest.approx(whole, rel=1e-4)
    assert min(posed[1:]) < max(posed[1:]) < posed[0]


def test_the_solutions_for_single_plants_serve_a_box_that_is_sampled_fast():
    """With a slack that ignored how little the plant moves in a period, this box would need its large LMI."""
    family, names = FAMILIES["cart-pole"]
    K = verifstab.stabilize(family.nominal).gain
    result = verifstab.certify(family, K, vary=dict.fromkeys(names, "10%"), period=0.02, delay=1)
    assert (result.verdict, result.solver) == ("stable", interpolation.SOLVER)


def test_a_try_that_takes_all_its_time_leaves_some_for_a_lower_decay_rate(pendulum, monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)

    def provable(*given, own=margins.provable):
        if clock.now == 0:
            clock.now = budget.seconds_left()
            return None
        return own(*given)

    loop = verifstab.certify(pendulum.family, pendulum.K).loop
    monkeypatch.setattr(budget, "time", clock)
    monkeypatch.setattr(margins, "provable", provable)
    with budget.limited(60):
        bracket = margins.bracket(margins._decay_rate(loop, None))
    assert bracket["lower"] == pytest.approx(0.97 * bracket["upper"], rel=0.01)


@pytest.mark.slow
def test_no_change_to_a_certificate_crashes_the_checker_or_gets_a_false_claim_through(pendulum):
    controller = {"A": [[0.2]], "B": [[0, 1]], "C": [[-0.05]], "D": pendulum.K}
    loop = verifstab.certify(pendulum.family, controller=controller, period=(0.004, 0.005), delay=1, bounds=True, W=1)
    entries = verifstab.certify(pendulum.family, pendulum.K, vary={"A": "1%"})
    refuted = verifstab.certify(pendulum.family, pendulum.K, period=0.5)
    originals = [loop.certificate, entries.certificate, refuted.certificate, *loop.bounds["certificates"].values()]
    values = [
        None,
        True,
        -1,
        0,
        3,
        0.5,
        1e300,
        "",
        "m",
        "m(2)",
        "1/0",
        "l^-2",
        "2^m",
        "(",
        [],
        [[]],
        [1, 2],
        {},
        {"a": 1},
    ]
    accepted = []

    @settings(max_examples=5 * settings().max_examples)
    @given(st.data())
    def holds(data):
        certificate = place = copy.deepcopy(originals[data.draw(st.integers(0, len(originals) - 1))])
        while True:
            key = data.draw(st.sampled_from(list(place) if isinstance(place, dict) else range(len(place))))
            if not isinstance(place[key], dict | list) or not place[key] or data.draw(st.integers(0, 5)) == 0:
                break
            place = place[key]
        place[key] = data.draw(st.sampled_from(values))
        accepted.append(claim := checker.check(certificate).claim)
        if claim == "stable":
            family = Family(**certificate["system"], parameters=certificate["parameters"])
            feedback = certificate.get("controller") or certificate["gain"]
            for corner in ({name: span[end] for name, span in family.parameters.items()} for end in (0, 2)):
                period = certificate.get("period", [None])[-1]
                assert truth.growth(family.at(**corner), feedback, period, certificate.get("delay", 0)) < 0

    holds()
    assert 0.02 <= np.mean([claim is not None for claim in accepted]) <= 0.5


def test_an_unstable_plant_inside_the_box_is_found_where_every_corner_is_stable():
    family = Family([["0.0001 - (p - 0.337)^2 - (q - 0.61)^2"]], [[1]], parameters={"p": [0, 1], "q": [0, 1]})
    result = verifstab.certify(family, [[0]])
    assert result.verdict == "unstable"
    assert result.counterexample["parameters"] == pytest.approx({"p": 0.337, "q": 0.61}, abs=0.01)
    assert verifstab.certify(family, [[-0.05]]).verdict == "stable"


def test_a_plant_that_only_touches_the_edge_refutes_the_family():
    result = verifstab.certify(Family([["-(p - 0.25)^2"]], [[1]], parameters={"p": [0, 1]}), [[0]])
    assert (result.verdict, result.counterexample["parameters"]) == ("unstable", {"p": 0.25})


@pytest.mark.usefixtures("no_input_margins")
def test_the_longest_period_of_an_integrator_is_two_over_its_gain():
    # x[+] = (1 - 4h) x, and with a delay z^2 - z + 4h = 0.
    for delay, limit in {0: 0.5, 1: 0.25}.items():
        bracket = verifstab.certify(System(0, 1), -4, period=0.1, delay=delay, margins=True).margins["longest_period"]
        assert 0.98 * limit <= bracket["lower"] < limit <= bracket["upper"] <= 1.01 * limit
        assert (bracket["certificate"]["claim"], bracket["upper_certificate"]["claim"]) == ("stable", "unstable")


@pytest.mark.parametrize(("spread", "verdict"), [("10%", "stable"), ("150%", "unstable")])
@pytest.mark.usefixtures("no_input_margins")
def test_the_tolerance_scale_is_bracketed_whatever_the_verdict(spread, verdict):
    result = verifstab.certify(Family("a", 1, parameters={"a": 1}), -2, vary={"a": spread}, margins=True)
    bracket, limit = result.margins["tolerance_scale"], 100 / float(spread[:-1])
    assert result.verdict == verdict
    assert 0.98 * limit <= bracket["lower"] < limit <= bracket["upper"] <= 1.01 * limit
    assert not bracket["upper_is_estimate"]
    assert verifstab.check(result).valid


def test_periods_that_are_stable_alone_but_not_in_turn_are_never_called_stable():
    system, K, ends = System([[0, 1], [-25, 0.1]], [0, 1]), [[-18.9, -4.5]], (0.1, 0.3)
    steps = [truth._over(flow, h)[0] @ jump for h in ends for flow, jump, _ in [truth.moment_maps(system, K, h, 0)]]
    assert max(truth.growth(system, K, h) for h in ends) < 0
    assert (
        max(np.abs(np.linalg.eigvals(np.linalg.matrix_power(steps[0], k) @ steps[1])).max() for k in (1, 2, 3, 4)) > 1
    )
    assert verifstab.certify(system, K, period=ends).verdict != "stable"


def test_a_stiff_plant_gets_short_pieces_only_where_it_needs_them():
    result = verifstab.certify(System([[0, 1], [0, -1e7]], [0, 1e7]), [[-1, 0]], period=1.5)
    assert result.verdict == "stable"
    assert 1 < len(result.certificate["witness"]["pieces"]) < 60


def test_a_sampled_integrator_that_nothing_feeds_back_is_refuted():
    assert verifstab.certify(System([[0, 0], [0, 1]], [0, 1]), [[0, -3]], period=0.1).verdict == "unstable"


@pytest.mark.parametrize(("integral", "verdict"), [(2, "stable"), (40, "unstable")])
def test_a_pi_controller_on_one_measurement(integral, verdict):
    # s^3 + 3 s^2 + (2 + 4) s + integral is stable while integral < 18.
    plant = System([[0, 1], [-2, -3]], [0, 1], H=[1, 0])
    assert verifstab.certify(plant, controller={"A": 0, "B": 1, "C": -integral, "D": -4}).verdict == verdict


@pytest.mark.usefixtures("no_input_margins")
def test_a_mass_matrix_is_stated_as_given_and_version_1_where_there_is_none():
    system = System([[0, 1], [2, -1]], [0, 1], D=[0, 0.3], E=[[3, 1], [1, 0.7]])
    result = verifstab.stabilize(system, bounds=True, margins=True)
    assert (result.verdict, result.certificate["version"]) == ("stable", 2)
    assert result.certificate["system"]["E"] == [[3, 1], [1, 0.7]]
    assert result.cost == pytest.approx(truth.cost(system, result.gain, np.eye(3), np.eye(2)))
    assert result.bounds["cost_upper"] == pytest.approx(result.bounds["optimum_lower"], rel=1e-6)
    assert verifstab.check(result).valid
    assert not verifstab.check(result, system=system.replace(E=None)).valid
    assert verifstab.certify(system, [[0, 0]]).verdict == "unstable"
    assert verifstab.stabilize(system.replace(B=[0, 0], D=None)).verdict == "unstabilizable"
    assert verifstab.stabilize(system.replace(E=np.eye(2))).certificate["version"] == 1


def test_past_the_limits_the_answer_is_inconclusive_with_the_share_that_was_proved():
    names = [f"p{i}" for i in range(7)]
    many = Family("+".join(names), 1, parameters=dict.fromkeys(names, (0, 1)))
    result = verifstab.certify(many, -10)
    assert result.verdict == "inconclusive"
    assert "limit of 6" in result.reason
    assert result.margins["tolerance_scale"]["lower"] == 0
    pole = verifstab.certify(Family("-1/p^2", 1, parameters={"p": [-1, 0.5, 1]}), 0)
    assert pole.verdict == "inconclusive"
    assert "divides by zero within the range of p" in pole.reason
    assert 0.2 < pole.margins["tolerance_scale"]["lower"] < 1 / 3
    assert "time limit" in verifstab.certify(Family("p", 1, parameters={"p": [0, 1]}), -2, time_limit=1e-9).reason

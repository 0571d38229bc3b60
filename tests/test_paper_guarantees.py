"""The two guarantees of Zhang and Jia: for both step rules, on the model and by ADP, in both kinds of time.

They are tried on the loop itself with hundreds of small systems, and through `stabilize` and `learn` with hard ones.
Only gains and discounts are read from a run. Every cost, and so alpha~, comes from the audit's reference, which
shares no code with the solvers. No example is filtered out or skipped: one that the reference cannot decide fails.
"""

import dataclasses
import functools
import itertools
import math

import numpy as np
import pytest
from flint import ctx
from hypothesis import Phase, given, seed, settings

import verifstab
from verifstab import System, sizes
from verifstab.auditing.generators.draws import Draw
from verifstab.auditing.generators.systems import FAMILIES, random_system
from verifstab.auditing.reference.costs import Reference
from verifstab.auditing.reference.precise import PRECISION
from verifstab.guarantees import strategies
from verifstab.learning.adp import Drift
from verifstab.learning.exact_moments import exact_source
from verifstab.linalg.balancing import natural_units
from verifstab.linalg.closed_loop import ClosedLoop
from verifstab.linalg.floating import numerics
from verifstab.synthesis import rules
from verifstab.synthesis.discount import Plan, discount_path
from verifstab.synthesis.model import ModelSource

TIMES, SOURCES = ("continuous", "discrete"), {"model": ModelSource, "ADP": exact_source}
LEAST_SYSTEMS = max(100, settings().max_examples)  # distinct ones, for each theorem in each kind of time
BATCH = 20  # Hypothesis repeats itself, so batches are drawn until there are enough
# Each system is run where its bound is short, and so tight. The adaptive rule needs a far longer path to take several
# steps, so it is also run where the bound is long.
SHORT, LONG = 16, 1000
RULES_AT = {SHORT: ("paper", "adaptive"), LONG: ("adaptive",)}
ROUND_OFF = 1e-8  # relative; with one state, a step of the paper can meet its bound exactly


def terminates_within_the_bound(problem, path):
    """Theorems 3.1 and 3.2: a stabilizing gain after at most ceil(alpha0 / alpha~) steps."""
    assert path.reached, f"termination: {path.message}"
    assert len(path.steps) <= math.ceil(problem.alpha0 / problem.alpha_tilde), "termination: too many steps"
    assert problem.J(path.gain, 0.0) < math.inf, "termination: the last gain is not stabilizing"


def each_step_raises_the_cost_by_at_most_zeta(problem, path):
    """Lemma 3.2: J(alpha - delta) <= zeta J(alpha), where J is infinite for a gain that does not stabilize."""
    assert path.steps, "no step was taken"
    for step in path.steps:
        before, after = problem.J(step.gain, step.alpha), problem.J(step.gain, step.alpha - step.delta)
        assert after <= problem.zeta * before * (1 + ROUND_OFF) < math.inf, "cost: it rose by more than zeta"


@pytest.fixture(scope="module")
def shared_runs():
    """Both theorems speak of the same runs, which are made once."""
    return {}


@pytest.mark.parametrize("theorem", [terminates_within_the_bound, each_step_raises_the_cost_by_at_most_zeta])
@pytest.mark.slow
def test_the_theorem_holds(theorem, shared_runs):
    by_time = [try_on_random_systems(theorem, time, shared_runs) for time in TIMES]
    assert min(map(count_distinct, by_time)) >= LEAST_SYSTEMS
    assert sum(map(count_distinct, by_time)) >= 200

    def share(condition, *run):
        return np.mean([condition(*runs[run]) for tried in by_time for runs in tried.values()])

    # The systems are not trivial.
    assert share(lambda problem, _: open_loop_edge(problem.system) > 0, SHORT, "paper", "model") > 0.7
    assert share(lambda problem, _: problem.system.n > 1 and np.any(problem.system.C), SHORT, "paper", "model") > 0.3
    assert share(lambda _, path: len(path.steps) >= 3, SHORT, "paper", "model") > 0.6
    assert share(lambda _, path: len(path.steps) >= 2, LONG, "adaptive", "model") > 0.25


def try_on_random_systems(theorem, time, known_runs, **options):
    """The runs of each distinct system, after the theorem has held on all of them."""
    tried = {}

    @settings(max_examples=BATCH, report_multiple_bugs=False, **options)
    @given(strategies.stabilizable(time=time, families=["plain"], max_states=3), strategies.zetas())
    def holds(drawn, zeta):
        with ctx.workprec(PRECISION), numerics(drawn.system.n):
            key, runs = (repr(drawn), zeta), {}
            for name, run in known_runs[key].items() if key in known_runs else every_run(drawn.system, zeta):
                theorem(*run)
                runs[name] = run
        tried[repr(drawn.system.model_dict())] = known_runs[key] = runs

    for batch in range(LEAST_SYSTEMS):
        seed(batch)(holds)()
        if count_distinct(tried) >= LEAST_SYSTEMS:
            break
    return tried


def count_distinct(tried):
    """Two draws could become one system once they are made less unstable."""
    return len({repr(runs[SHORT, "paper", "model"][0].system.model_dict()) for runs in tried.values()})


def every_run(system, zeta):
    for largest_bound, names in RULES_AT.items():
        problem = with_bound_at_most(largest_bound, system, zeta)
        for source_name, source_of in SOURCES.items():
            source = source_of(problem.system)
            for rule in names:
                # It must never be the budget that keeps a run within its bound.
                plan = Plan(rules.RULES[rule], zeta, max_steps=2 * largest_bound)
                path = discount_path(source, system.weights(), problem.alpha0, plan)
                yield (largest_bound, rule, source_name), (problem, path)


class Problem:
    """A system whose own K stabilizes it, with what the theorems say of it."""

    def __init__(self, system, zeta, alpha0):
        self.system, self.zeta, self.alpha0 = system, zeta, alpha0
        self._reference = reference = Reference(system, system.weights())
        optimal_cost = reference.optimum(reference.value(system.K, 0.0)).cost
        share = np.linalg.eigvalsh(system.sigma0)[0] * np.linalg.eigvalsh(system.Q)[0] / optimal_cost * (1 - 1 / zeta)
        self.alpha_tilde = math.log1p(share) / 2 if system.discrete else share / 2

    def J(self, gain, alpha):
        return self._reference.value(gain, alpha).cost


def open_loop_edge(system):
    """The discount above which K = 0 is stabilizing."""
    return Reference(system, system.weights()).operator(np.zeros_like(system.K)).edge[0]


def with_bound_at_most(steps, system, zeta):
    """The system, made less unstable until its bound fits. One that needs feedback still does, and K still works."""
    edge = open_loop_edge(system)
    growth = edge if edge > 1e-3 else 1.0
    while True:
        problem = Problem(discounted(system, max(edge - growth, 0.0)), zeta, alpha0=1.05 * growth)
        excess = problem.alpha0 / problem.alpha_tilde / steps
        if excess <= 1:
            return problem
        growth /= 1.2 * math.sqrt(excess)


def discounted(system, alpha):
    factor, shift = (math.exp(-alpha), 0) if system.discrete else (1, alpha)
    A, B = factor * system.A - shift * np.eye(system.n), factor * system.B
    C, D = ([factor * matrix for matrix in matrices] for matrices in (system.C, system.D))
    return System(A, B, C, D, system.time, Q=system.Q, R=system.R, sigma0=system.sigma0, K=system.K)


def paper_step_times(factor):
    def fault(patch):
        original = rules.StepContext.paper_step.fget
        patch.setattr(rules.StepContext, "paper_step", property(lambda context: factor * original(context)))

    return fault


def adaptive_step_times(factor):
    def fault(patch):
        rule = rules.RULES["adaptive"]
        patch.setitem(rules.RULES, "adaptive", dataclasses.replace(rule, step=lambda context: factor * rule(context)))

    return fault


def model_without_noise(patch):
    original = ClosedLoop.solve
    patch.setattr(ClosedLoop, "solve", lambda self, *rest: original(self.with_noise_times(0), *rest))


def adp_with_halved_rates(patch):
    original = Drift.from_moments

    def halved(*arguments):
        drift = original(*arguments)
        return dataclasses.replace(drift, rates=drift.rates / 2)

    patch.setattr(Drift, "from_moments", halved)


TERMINATION = terminates_within_the_bound, "termination: "
COST = each_step_raises_the_cost_by_at_most_zeta, "cost: "
FAULTS = {
    "short paper step": (paper_step_times(0.5), *TERMINATION),
    "short adaptive step": (adaptive_step_times(0.05), *TERMINATION),
    "long paper step": (paper_step_times(5), *COST),
    "long adaptive step": (adaptive_step_times(1.1), *COST),
    "model without noise": (model_without_noise, *COST),
    "ADP with halved rates": (adp_with_halved_rates, *COST),
}


@pytest.mark.parametrize("time", TIMES)
@pytest.mark.parametrize("name", FAULTS)
def test_a_planted_fault_fails_the_theorem(name, time, monkeypatch):
    fault, theorem, message = FAULTS[name]
    fault(monkeypatch)
    with pytest.raises(AssertionError, match=message):
        try_on_random_systems(theorem, time, {}, phases=[Phase.generate])


# Through the public calls, on hard systems.

DOZEN, LARGE = 12, sizes.LARGE_FROM + 3  # states, at most; the latter's solves along the path are loose
ZETA = 3.0  # small, so that the adaptive rule takes many steps
SAMPLE = 1e-7  # of a continuous plant's fastest time; the moments of its logs are off by about this share
ALLOWED = {"stabilize": 1e-6, "learn": 1e-3}  # relative errors in a cost, from round-off and from that sampling


@functools.cache
def hard_system(family, time, states):
    """The first draw with about that many states that has several inputs and channels, and needs feedback."""
    drawn = (random_system(Draw("hard", number), True, family, time, states).system for number in itertools.count())
    sizeable = (system for system in drawn if system.n >= states - 2 and system.m > 1 and system.channels > 1)
    return next(system for system in sizeable if open_loop_edge(system) > 1e-3)


@functools.cache
def within_the_papers_reach(system):
    return with_bound_at_most(SHORT, system, ZETA)


def logs_with_exact_moments(system):
    """Theorem 3.2 is about exact moments. So each start is run for one step under noises of mean 0 and covariance I."""
    n, channels, starts = system.n, system.channels, 2 * (system.n + system.m) ** 2
    units = np.concatenate(natural_units([system.A, *system.C], [system.B, *system.D], system.domain))
    z = np.repeat(np.random.default_rng(0).normal(size=(starts, len(units))) * units, 2 * channels, axis=0)
    w = np.tile(np.vstack([np.eye(channels), -np.eye(channels)]) * math.sqrt(channels), (starts, 1))
    x, u = z[:, :n], z[:, n:]
    drift = x @ system.A.T + u @ system.B.T
    noise = sum(w[:, [i]] * (x @ system.C[i].T + u @ system.D[i].T) for i in range(channels))
    dt = 1 if system.discrete else SAMPLE / np.abs(np.linalg.eigvals(system.A)).max()
    after = drift + noise if system.discrete else x + dt * drift + math.sqrt(dt) * noise
    return verifstab.Trajectories([0, dt], np.stack([x, after], axis=1), u[:, None], system.time)


def public_run(call, rule, system):
    """The result, and the system that it is about. The paper's rule gets one that it can finish in a few steps."""
    options = {"rule": rule, "zeta": ZETA, "prover": "lyapunov"}
    if rule == "paper":
        problem = within_the_papers_reach(system)
        system, options["alpha0"] = problem.system, problem.alpha0
    if call == "stabilize":
        return verifstab.stabilize(system, max_steps=100, **options), system
    result = verifstab.learn(logs_with_exact_moments(system), model=system, **options)
    assert result.learning["noise"]["multiplicative"], "too few logs: a fit with additive noise is not exact"
    return result, system


def both_theorems_hold(call, rule, family, time, states):
    with ctx.workprec(PRECISION):
        result, system = public_run(call, rule, hard_system(family, time, states))
        reference, slack = Reference(system, result.path_weights or result.weights), 1 + ALLOWED[call]
        alpha_tilde = reference.paper_step(reference.optimum(reference.value(system.K, 0.0)).cost, ZETA)
        assert result.steps, "no step was taken"
        for step in result.steps:
            before, after = (reference.value(step.gain, alpha).cost for alpha in (step.alpha, step.alpha - step.delta))
            assert after <= ZETA * before * slack < math.inf, "cost: it rose by more than zeta"
            # On a hard system the bound can be billions of steps, so this, from which it follows, is the sharper test.
            assert step.delta * slack >= min(alpha_tilde, step.alpha), "termination: a step is below alpha~"
            if rule == "paper":
                assert step.delta <= reference.paper_step(before, ZETA) * slack, "cost: the step is longer than (3.1)"
        bound = math.ceil(result.settings["alpha0"] / alpha_tilde)
        assert result.verdict == "stable", f"termination: {result.reason}"
        assert len(result.steps) <= bound, "termination: too many steps"
        assert result.settings["step_bound"] == pytest.approx(bound, rel=ALLOWED[call]), "termination: a wrong bound"
        assert reference.value(result.gain, 0.0).stable, "termination: the last gain is not stabilizing"
    return result


@pytest.mark.parametrize("time", TIMES)
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("rule", ["adaptive", "paper"])
@pytest.mark.parametrize("call", ["stabilize", "learn"])
def test_the_public_calls_keep_both_theorems_on_hard_systems(call, rule, family, time):
    result = both_theorems_hold(call, rule, family, time, DOZEN)
    assert rule == "paper" or len(result.steps) >= 3


@pytest.mark.parametrize(
    ("family", "time"), [("stiff", "continuous"), ("badly-scaled", "discrete"), ("marginal", "continuous")]
)
def test_loose_solves_keep_both_theorems(family, time):
    result = both_theorems_hold("stabilize", "adaptive", family, time, LARGE)
    assert (result.system.n >= sizes.LARGE_FROM, result.path_weights, len(result.steps) >= 3) == (True, None, True)


PUBLIC_FAULTS = [
    *itertools.product(["short paper step", "long paper step"], ["stabilize", "learn"], ["paper"], [DOZEN]),
    *itertools.product(["long adaptive step"], ["stabilize", "learn"], ["adaptive"], [DOZEN]),
    ("long adaptive step", "stabilize", "adaptive", LARGE),
    ("short adaptive step", "stabilize", "adaptive", DOZEN),
    ("model without noise", "stabilize", "adaptive", DOZEN),
]


@pytest.mark.parametrize(("name", "call", "rule", "states"), PUBLIC_FAULTS)
def test_a_planted_fault_fails_a_theorem_through_the_public_call(name, call, rule, states, monkeypatch):
    fault, _, message = FAULTS[name]
    fault(monkeypatch)
    with pytest.raises(AssertionError, match=message):
        both_theorems_hold(call, rule, "plain", "continuous", states)

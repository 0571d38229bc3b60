"""Hold the conditions of version 3 against tiny loops whose limits of stability are known.

    python benchmarks/checker_limits.py [NAME ...]

The checker's inequalities are affine in the witness. So they are read off the checker itself, and a semidefinite
program finds the witness that meets them best. A true claim 5% from its limit must then be accepted, and a false one
1% past it must be refused. The exit code is 1 if either fails.
"""

import math
import sys
import warnings
from collections.abc import Callable, Iterator
from fractions import Fraction
from itertools import pairwise, product, repeat
from typing import Any, NamedTuple

import cvxpy
import numpy as np
from scipy.optimize import brentq
from scipy.special import lambertw

from verifstab import checker

Certificate = dict[str, Any]

# ---- The best witness


def witness(statement: checker.Statement, values: Iterator[Any], degree: int, moments: int) -> dict[str, Any]:
    """A leaf whose free entries are the given values. P has degree 1 in each axis."""
    scope, m = statement.scope, statement.system.m
    order = statement.layout.order + m * moments * scope.has_dead_time
    axes = list(product((0, 1), repeat=len(checker.varying(scope.box))))

    def symmetric(size: int) -> Any:
        X = np.zeros((len(axes), size, size), dtype=object)
        for k, i, j in np.ndindex(X.shape):
            X[k, i, j] = X[k, j, i] if j < i else next(values)
        return X

    def polynomial(*by_clock: Any) -> list[Any]:
        def stated(X: Any) -> list[list[Any]]:
            return [[int(x) if x.denominator == 1 else str(x) for x in row] for row in X]

        return [[[k, *powers], stated(X)] for k, Xs in enumerate(by_clock) for powers, X in zip(axes, Xs, strict=True)]

    def mode(clock: checker.Interval, breaks: set[Fraction]) -> dict[str, Any]:
        start = symmetric(order)
        if clock.low == clock.high:
            return {"P": polynomial(start)}
        pieces = []
        for _, end in pairwise(sorted({*clock, *(x for x in breaks if clock.low < x < clock.high)})):
            terms = [start, *(symmetric(order) for _ in range(degree))]
            pieces.append({"end": str(end), "P": polynomial(*terms)})
            start = sum(terms)
        return {"pieces": pieces}

    if statement.schedule:
        breaks = {end for event in statement.schedule.events for end in event.window}
        channels = range(checker.channel_states(scope.loss))
        leaf = {"modes": [mode(stage.clock, breaks) for stage in statement.schedule.stages for _ in channels]}
    else:
        leaf = mode(checker.Interval(Fraction(0), scope.periods[0].high if scope.periods else Fraction(0)), set())
    if scope.has_dead_time:
        leaf["dead_time"] = {"order": moments, "S": polynomial(symmetric(m)), "R": polynomial(symmetric(m))}
    return leaf | ({"scalings": [1] * m} if statement.disk else {})


def conditions(statement: checker.Statement, leaf: dict[str, Any]) -> list[Any]:
    """The Bernstein coefficients that must be positive, with the denominator that the checker drops."""
    inequalities = checker.inequalities(leaf, statement)
    return [
        np.array([[x / M.denominator for x in row] for row in rows])
        for M, _, failure in inequalities
        if not failure.startswith(("E is", "W is", "Sigma0 is"))
        for rows in checker.bernstein_coefficients(M)
    ]


def with_best_witness(claim: Certificate, degree: int = 3, moments: int = 5) -> Certificate:
    statement = checker.read_statement(claim)
    if "direction" in claim and statement.scope.has_dead_time:
        claim = claim | {"direction": [1] + [0] * (statement.layout.order + statement.system.m * moments - 1)}
        statement = checker.read_statement(claim)

    def leaf(values: Any) -> dict[str, Any]:
        return witness(statement, iter(values), degree, moments)

    counter = iter(range(10**6))
    leaf(counter)
    count = next(counter)
    constant = conditions(statement, leaf(repeat(0)))
    slopes = [conditions(statement, leaf(unit)) for unit in np.eye(count, dtype=int).tolist()]
    x, margin = cvxpy.Variable(count), cvxpy.Variable()
    constraints = [cvxpy.abs(x) <= 100]
    for k, C in enumerate(constant):
        linear = np.array([(slope[k] - C).ravel() for slope in slopes]).T
        constraints.append(cvxpy.reshape(linear @ x, C.shape, order="C") + C >> margin * np.eye(len(C)))
    with warnings.catch_warnings(action="ignore"):  # an inaccurate solution is judged like any other
        cvxpy.Problem(cvxpy.Maximize(margin), constraints).solve(solver="CLARABEL")
    scale = 10 ** min(9, max(0, math.ceil(math.log10(30 / max(abs(margin.value), 1e-9)))))
    is_homogeneous = not any(C.any() for C in constant)
    return claim | {"witness": leaf(Fraction(round(v * scale), 1 if is_homogeneous else scale) for v in x.value)}


# ---- The loops. Most have one state, x' = ax + u or x[+] = ax + u.


def loop(a: float, k: float | None, time: str = "continuous", noise: float = 0, **fields: Any) -> Certificate:
    system = {"time": time, "A": [[a]], "B": [[1]], "C": [[[noise]]] if noise else [], "D": [[[0]]] if noise else []}
    gain = {} if k is None else {"gain": [[-k]]}
    return {"format": checker.FORMAT, "version": 3, "claim": "stable", "system": system, **gain, "rate": 0, **fields}


def measured(claim: Certificate, H: Any, J: Any, **fields: Any) -> Certificate:
    """The same loop, with its gain acting on y = Hx + Ju."""
    rest = {field: value for field, value in claim.items() if field != "gain"}
    return rest | {"system": claim["system"] | {"H": [[H]], "J": [[J]]}, "controller": {"D": claim["gain"]}} | fields


def beside_another(claim: Certificate) -> Certificate:
    """Add a second state, with an input of its own and a loop that is far from its limits."""
    ((a,),), ((k,),) = claim["system"]["A"], claim["gain"]
    system = claim["system"] | {"A": [[a, 0], [0, -1]], "B": [[0, 1], [1, 0]]}
    return claim | {"system": system, "gain": [[0, -0.25], [k, 0]]}


def refutation(claim: Certificate, **plant: Any) -> Certificate:
    """The opposite claim, at the top of each range."""
    ranges = {field: claim[field] for field in ("period", "latency", "added_latency") if field in claim}
    ranges |= {"loss": claim["loss"]["share"]} if "loss" in claim else {}
    tops = {field: high for field, (_, high) in ranges.items() if not (field == "period" and "cycle" in plant)}
    parameters = {name: high for name, (_, high) in claim.get("parameters", {}).items()}
    opposite = "unstable" if claim.keys() & {"gain", "controller"} else "unstabilizable"
    claim = claim | {"claim": opposite, "plant": {"parameters": parameters, **tops, **plant}}
    order = checker.read_statement(claim).layout.order
    return claim | {"direction": [1] + [0] * (order - 1)}


def lossy(share: Any, on_loss: str, **burst: float) -> dict[str, Any]:
    return {"share": share if isinstance(share, list) else [share, share], "on_loss": on_loss, **burst}


def sensor(k: float, **fields: Any) -> Certificate:
    """u = -kx / (g + k/2), for g from 1 to 2."""
    family = {"parameters": {"g": [1, 2]}, "output_denominator": "g"}
    return measured(loop(1, k), "1/g", "1/(2*g)", **family, **fields)


def bounded(claim: str, **fields: Any) -> Certificate:
    return {field: value for field, value in sensor(8, **fields).items() if field != "rate"} | {"claim": claim}


def growth(delivered: Any, lost: Any, share: float, burst: float | None = None) -> float:
    """The spectral radius of the second moments of a loop that switches between two matrices, less 1."""
    after_delivery, after_loss = (share, share) if burst is None else (share / (1 - share) / burst, 1 - 1 / burst)
    D, L = np.kron(delivered, delivered), np.kron(lost, lost)
    operator = np.block([[(1 - after_delivery) * D, (1 - after_loss) * D], [after_delivery * L, after_loss * L]])
    return np.abs(np.linalg.eigvals(operator)).max() - 1


def pole_limit(polynomial: Callable[[float], Any]) -> float:
    return brentq(lambda k: np.abs(np.roots(polynomial(k))).max() - 1, 0.01, 3)


class Case(NamedTuple):
    claim: Callable[[float], Certificate]  # true below the limit, and false above it
    limit: float
    opposite: Callable[[Certificate], Certificate] | None = refutation


COST = {"Q": [[1]], "R": [[1]], "Sigma0": [[1]]}
CASES = {
    "dead-time": Case(lambda h: loop(0, 1, latency=[h, h]), math.pi / 2),
    "dead-time-two-inputs": Case(lambda h: beside_another(loop(0, 1, latency=[h, h])), math.pi / 2),
    "dead-time-range": Case(lambda h: loop(0, 1, latency=[0, h]), math.pi / 2, None),
    "dead-time-noise": Case(
        lambda c: loop(0, 1, noise=c, latency=[1, 1]), (2 * math.cos(1) / (1 + math.sin(1))) ** 0.5
    ),
    "dead-time-rate": Case(lambda r: loop(0, 1, latency=[0.2, 0.2], rate=r), -10 * lambertw(-0.2).real, None),
    "dead-time-feedthrough": Case(lambda h: measured(loop(0, 1, latency=[h, h]), 1, 0.5), math.pi / 3**0.5),
    "loss-zero": Case(lambda p: loop(2, 2, "discrete", loss=lossy([0, p], "zero")), 1 / 4),
    "loss-critical": Case(
        lambda p: loop(2, 2, "discrete", loss=lossy(p, "zero")),
        1 / 4,
        lambda claim: refutation({field: value for field, value in claim.items() if field != "gain"}),
    ),
    "loss-hold": Case(
        lambda p: loop(2, 2, "discrete", loss=lossy(p, "hold")),
        brentq(lambda p: growth([[0, 0], [-2, 0]], [[2, 1], [0, 1]], p), 0.01, 0.5),
    ),
    "loss-after-delay": Case(
        lambda p: loop(1.25, 0.5, "discrete", delay=1, loss=lossy(p, "zero")),
        brentq(lambda p: growth([[1.25, 1], [-0.5, 0]], [[1.25, 0], [-0.5, 0]], p), 0.01, 0.9),
    ),
    "burst": Case(lambda N: loop(2, 2, "discrete", loss=lossy([0.1, 0.2], "zero", burst=N)), 4 / 3),
    "burst-rate": Case(
        lambda r: loop(1, 0.5, "discrete", loss=lossy(0.3, "zero", burst=2), rate=r),
        -growth([[0.5]], [[1]], 0.3, 2),
        None,
    ),
    "sampled-loss": Case(
        lambda k: loop(0, k, period=[1, 1], loss=lossy(0.3, "hold")),
        brentq(lambda k: growth([[1 - k, 0], [-k, 0]], [[1, 1], [0, 1]], 0.3), 0.1, 2),
    ),
    "latency": Case(lambda k: loop(0, k, period=[1, 1], latency=[0.5, 0.5]), 2),
    "latency-two-inputs": Case(lambda k: beside_another(loop(0, k, period=[1, 1], latency=[0.5, 0.5])), 2),
    "latency-range": Case(lambda k: loop(0, k, period=[1, 1], latency=[0.45, 0.5]), 2),
    "latency-of-one-period": Case(lambda k: loop(0, k, period=[1, 1], latency=[1, 1]), 1),
    "latency-long": Case(
        lambda k: loop(0, k, period=[1, 1], latency=[1.25, 1.25]), pole_limit(lambda k: [1, -1, 0.75 * k, 0.25 * k])
    ),
    "latency-after-delay": Case(
        lambda k: loop(0, k, period=[1, 1], delay=1, latency=[0.25, 0.25]),
        pole_limit(lambda k: [1, -1, 0.75 * k, 0.25 * k]),
    ),
    "latency-burst": Case(
        lambda k: loop(0, k, period=[1, 1], latency=[0.5, 0.5], loss=lossy(0.2, "hold", burst=2)),
        brentq(lambda k: growth([[1 - k / 2, 0.5], [-k, 0]], [[1, 1], [0, 1]], 0.2, 2), 0.05, 2),
    ),
    "added-latency": Case(lambda k: loop(0, k, period=[1, 1], added_latency=[4, 4]), 2 * math.sin(math.pi / 18)),
    "cycle": Case(lambda k: loop(0, k, period=[1, 3]), 4 / 3, lambda claim: refutation(claim, cycle=[1, 3])),
    "cycle-latency": Case(
        lambda k: loop(0, k, period=[1, 2], latency=[0.5, 0.5]),
        pole_limit(lambda k: np.poly(np.array([[1 - 1.5 * k, 0.5], [-k, 0]]) @ [[1 - k / 2, 0.5], [-k, 0]])),
        lambda claim: refutation(claim, cycle=[1, 2]),
    ),
    "disk": Case(lambda a: loop(1, 3, disk=a), 1, None),
    "disk-sampled": Case(lambda a: loop(0, 1, period=[1, 1], disk=a), 2 / 3, None),
    "disk-loss": Case(lambda a: loop(1, 1, "discrete", loss=lossy(0.2, "zero"), disk=a), 2 / 3, None),
    "disk-latency": Case(
        lambda a: loop(0, 1, period=[1, 1], latency=[0.5, 0.5], disk=a),
        1 / max(abs(z * (z - 1) / (z**2 - z / 2 + 0.5) - 0.5) for z in np.exp(1j * np.linspace(0, np.pi, 9999))),
        None,
    ),
    "disk-dead-time": Case(
        lambda a: loop(0, 1, latency=[0.5, 0.5], disk=a),
        1 / max(abs(s / (s + np.exp(-s / 2)) - 0.5) for s in 1j * np.linspace(0, 20, 9999)),
        None,
    ),
    "feedthrough": Case(lambda c: sensor(1 / c), 1 / 4),
    "feedthrough-sampled": Case(lambda k: measured(loop(0, k, period=[1, 1]), 1, 0.25), 4),
    "feedthrough-delayed": Case(
        lambda k: measured(loop(0, k, period=[1, 1], delay=1), 1, 0.25), pole_limit(lambda k: [1, k / 4 - 1, 0.75 * k])
    ),
    "feedthrough-cost": Case(lambda c: bounded("cost-upper", weights=COST, bound=1 / c), 6 / 25, None),
    "feedthrough-rms": Case(lambda c: bounded("rms", W=[[1]], bound=[2, 1 / c]), (3 / 8) ** 0.5, None),
}
ONLY_REFUTED = {"cycle", "cycle-latency"}  # other sequences of periods lose stability sooner


def claims(name: str) -> Iterator[tuple[Certificate, bool]]:
    """Each claim near the case's limit, and whether it is true."""
    claim, limit, opposite = CASES[name]

    def at(share: float) -> Certificate:
        return claim(float(f"{share * limit:.4g}"))

    if name not in ONLY_REFUTED:
        yield from ((at(0.95), True), (at(1.01), False))
    if opposite:
        yield from ((opposite(at(1.05)), True), (opposite(at(0.99)), False))


def main(names: list[str]) -> int:
    failures = 0
    for name in names or CASES:
        for claim, is_true in claims(name):
            outcome = checker.check(with_best_witness(claim))
            failures += outcome.valid != is_true
            verdict = "right" if outcome.valid == is_true else "UNSOUND" if outcome.valid else "NOT PROVED"
            print(f"{name:24} {claim['claim']:15} {'true' if is_true else 'false':6} {verdict}", flush=True)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

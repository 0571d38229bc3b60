"""The verdicts on random loops of transfer functions, against python-control's closed-loop poles."""

from collections import Counter

import control
import numpy as np
import pytest
from scipy import signal

from verifstab import certify

LOOPS = 30  # of each kind
CLEAR = 1e-3  # how far from the edge of stability the poles must be to count as the truth


def random_tf(rng, poles, zeros, dt=0):
    def polynomial(degree):
        centre, spread = (0.3, 0.45) if dt else (-1.5, 1.3)
        roots = centre + spread * rng.standard_normal(degree) + 0j
        if degree > 1 and rng.random() < 0.5:
            roots[:2] = roots[0] + spread * rng.random() * np.array([1j, -1j])
        return np.atleast_1d(np.poly(roots).real)

    return control.tf(
        rng.normal(0, 0.6 if dt else 1.5) * polynomial(zeros), rng.uniform(0.3, 3) * polynomial(poles), dt
    )


def in_any_form(rng, G):
    """As text, or as an object of either library."""
    num, den, variable = G.num[0][0], G.den[0][0], "z" if G.dt else "s"
    above, below = (" + ".join(f"{float(c)!r}*{variable}^{k}" for k, c in enumerate(p[::-1])) for p in (num, den))
    forms = [lambda: G, lambda: f"({above})/({below})"]
    if len(num) <= len(den) > 1:
        scipys = signal.TransferFunction(num, den, **({"dt": G.dt} if G.dt else {}))
        forms += [lambda: control.ss(G), lambda: scipys, scipys.to_zpk, scipys.to_ss]
    return forms[rng.integers(len(forms))]()


def random_loop(rng, kind):
    """The plant, the controller, certify's options, and the loop's transfer function as python-control forms it."""
    n, k, h = rng.integers(1, 4), rng.integers(0, 3), rng.choice([0.05, 0.1, 0.3])
    dt = h if kind == "discrete" else 0
    G = random_tf(rng, n, n if "biproper" in kind else rng.integers(n), dt)
    C = random_tf(rng, k, k + 1 if "pid" in kind else rng.integers(k + 1), dt)
    delay = int(rng.integers(1, 3)) if kind == "delayed" or (kind in ("discrete", "sampled biproper") and k == 1) else 0
    lag = control.tf([1], [1] + [0] * delay, h)
    if kind == "discrete":
        return G, C, {"delay": delay}, G * C * lag
    if kind in ("continuous", "biproper", "pid"):
        return G, C, {}, G * C
    method = "backward" if "pid" in kind else str(rng.choice(["tustin", "zoh", "backward"]))
    if "pid" in kind:
        quotient, rest = np.polydiv(C.num[0][0], C.den[0][0])
        running = control.tf([quotient[0] / h + quotient[1], -quotient[0] / h], [1, 0], h)
        running += control.c2d(control.tf(rest, C.den[0][0]), h, "backward_diff") if k else 0
    else:
        running = control.c2d(C, h, method.replace("backward", "backward_diff")) if k else C.dcgain()
    return G, C, {"period": h, "delay": delay, "discretize": method}, control.c2d(G, h) * running * lag


KINDS = ("continuous", "discrete", "sampled", "delayed", "biproper", "sampled biproper", "pid", "sampled pid")


@pytest.mark.parametrize("kind", KINDS)
def test_verdicts_are_those_of_the_closed_loop_poles(kind):
    rng, seen = np.random.default_rng(KINDS.index(kind)), Counter()
    for _ in range(LOOPS):
        G, C, options, L = random_loop(rng, kind)
        negative = bool(rng.integers(2))
        poles = control.feedback(L, 1, -1 if negative else 1).poles()
        growth = np.abs(poles).max() - 1 if L.dt else poles.real.max()
        if abs(growth) < CLEAR:
            continue
        plant, controller = in_any_form(rng, G), in_any_form(rng, C)
        result = certify(plant, controller=controller, negative_feedback=negative, prover="lyapunov", **options)
        assert result.verdict == ("stable" if growth < 0 else "unstable"), (G, C, options, negative, result.reason)
        seen[result.verdict] += 1
    assert min(seen["stable"], seen["unstable"]) >= LOOPS // 10

"""Loops at the edge of stability, and just either side of it."""

import numpy as np
import pytest
import scipy.linalg

import verifstab
from verifstab import System
from verifstab.model.deployment import Deployment
from verifstab.model.family import Family
from verifstab.provers.verdicts import decide


def near_edge(n, time, channels, growth):
    random, identity = np.random.default_rng(n), np.eye(n)
    A, *noise = (random.normal(size=(n, n)) / np.sqrt(n) for _ in range(channels + 1))
    spread = sum(np.kron(C, C) for C in noise)
    if time == "discrete":
        factor = np.sqrt((1 + growth) / np.abs(np.linalg.eigvals(np.kron(A, A) + spread)).max())
        return System(factor * A, np.zeros(n), [factor * C for C in noise], time=time)
    abscissa = np.linalg.eigvals(np.kron(A, identity) + np.kron(identity, A) + spread).real.max()
    return System(A - (abscissa - growth) / 2 * identity, np.zeros(n), noise)


@pytest.mark.parametrize("n", [2, 7, 18])
@pytest.mark.parametrize("time", ["continuous", "discrete"])
@pytest.mark.parametrize("channels", [0, 2])
def test_both_sides_are_decided_at_a_billionth(n, time, channels):
    safe, lost = (near_edge(n, time, channels, growth) for growth in (-1e-9, 1e-9))
    assert verifstab.certify(safe, np.zeros(n)).verdict == "stable"
    assert verifstab.certify(lost, np.zeros(n)).verdict == "unstable"
    assert verifstab.stabilize(lost).verdict == "unstabilizable"


@pytest.mark.parametrize(("sign", "verdict"), [(-1, "stable"), (1, "unstable")])
def test_a_gain_too_small_to_change_a_double_still_decides(sign, verdict):
    system = System([[1, 3], [-2, -1]], [1, 1], [[0, 0], [0, 0]])
    result = verifstab.certify(system, [sign * 1e-40, 0])
    assert result.verdict == verdict
    assert any(isinstance(entry, str) for row in result.certificate["P"] for entry in row)


def test_the_lmi_prover_reaches_a_stiff_non_normal_loop_alone(monkeypatch):
    monkeypatch.delattr("verifstab.linalg.closed_loop.ClosedLoop.solve")
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
    system = System(rotation @ (8 * np.eye(6, k=1) - np.diag(np.logspace(-2, 1, 6))) @ rotation.T, np.ones(6))
    proof = decide(
        Deployment(Family.of(system), np.zeros((1, 6))), "lmi"
    )  # the notes that `certify` adds afterwards do solve
    assert (proof.claim, proof.prover, proof.solver["name"]) == ("stable", "lmi", "CLARABEL")


def test_the_lmi_prover_sees_slow_modes_beside_very_fast_ones():
    shear = np.eye(4) + np.tril(np.ones((4, 4)), -1)
    A = shear @ np.diag([-(2.0**38), -(2.0**20), -3, -1]) @ np.linalg.inv(shear).round()
    assert verifstab.certify(System(A, np.ones(4)), np.zeros(4), prover="lmi").verdict == "stable"


MARGINAL = {
    "integrator": ([[0]], "continuous"),
    "double integrator": ([[0, 1], [0, 0]], "continuous"),
    "oscillator": ([[0, 0.1], [-0.3, 0]], "continuous"),
    "coupled oscillators": ([[0, 1, 0, 0], [-2, 0, 1, 0], [0, 0, 0, 1], [1, 0, -1, 0]], "continuous"),
    "accumulator": ([[1]], "discrete"),
    "rotation": ([[0.5, 1], [-0.75, 0.5]], "discrete"),
}


@pytest.mark.parametrize("name", MARGINAL)
@pytest.mark.parametrize("extra", [0, 2, 24])
def test_exactly_marginal_modes_are_refuted(name, extra):
    block, time = MARGINAL[name]
    A = scipy.linalg.block_diag(block, -0.5 * np.eye(extra) + 0.25 * np.eye(extra, k=1))
    A[len(block) :, 0] = 1
    system = System(A, np.arange(len(A)) // len(block), time=time)
    assert verifstab.certify(system, np.zeros(len(A))).verdict == "unstable"
    assert verifstab.stabilize(system).verdict == "unstabilizable"


def test_a_loop_that_noise_puts_exactly_on_the_edge_is_refuted():
    assert verifstab.certify(System([[-0.5, 1], [-1, -0.5]], [0, 1], np.eye(2)), [0, 0]).verdict == "unstable"


def test_a_solver_status_is_no_verdict(monkeypatch):
    monkeypatch.setattr("verifstab.provers.lmi.solved", lambda *_: np.eye(2))
    assert verifstab.certify(System([[0, 1], [2, -1]], [0, 1]), [0, 0], prover="lmi").verdict == "unstable"
    stable = System([[0, 1], [-2, -1]], [0, 1])
    assert verifstab.certify(stable, [0, 0], prover="lmi").verdict == "inconclusive"
    assert verifstab.certify(stable, [0, 0]).prover == "lyapunov"

"""What the notes say that a verdict hangs on."""

import numpy as np
import pytest

import verifstab
from verifstab import System
from verifstab.synthesis.diagnostics import reach_notes


def stability_notes(system, gain):
    result = verifstab.certify(system, gain, "lyapunov")
    assert result.verdict == "stable"
    return result.notes


TIMES = ["continuous", "discrete"]


def notes(system):
    return " ".join(verifstab.stabilize(system, prover="lyapunov").notes)


@pytest.mark.parametrize("time", TIMES)
@pytest.mark.parametrize("n", [3, 120])
def test_a_redundant_state_is_named(time, n):
    random = np.random.default_rng(n)
    rows = random.normal(size=(n, n + 1)) / n
    rows[-1] = 0.3 * rows[0] - 0.7 * rows[1]
    (note,) = reach_notes(System(rows[:, :n] + np.eye(n) * (time == "discrete"), rows[:, n], time=time))
    assert f"-0.3 x1 + 0.7 x2 + x{n}," in note
    assert "only through round-off" in note


@pytest.mark.parametrize("inputs", [[0, 1], [0]])
def test_a_plant_with_a_redundant_state(inputs):
    """Whether doubles find a gain here hangs on the processor's round-off. What the user is told must not."""
    rows = np.array([[-0.7, 1.3, 0.1, 0.9, 0.2], [-1.1, -0.3, 0.7, 0.3, 1.7]])
    rows = np.vstack([rows, 0.3 * rows[0] + 0.6 * rows[1]])
    plant, K = System(rows[:, :3], rows[:, 3:][:, inputs]), np.array([[-1, -1, 0], [0, -0.5, 0]])[inputs]
    # The third pole is within round-off of 0. Feedback from the redundant combination chooses its side.
    mirrored = (
        verifstab.certify(plant, K + np.outer(np.eye(len(inputs))[0], [-0.3, -0.6, 1]) * k) for k in (0, 20, -20)
    )
    given, found = next(result for result in mirrored if result.verdict == "stable"), verifstab.stabilize(plant)
    assert found.verdict in ("stable", "inconclusive")
    for result in (given, found):
        assert "-0.3 x1 - 0.6 x2 + x3" in result.notes[-1]
        assert any("negligible" in note for note in result.notes) == (result.verdict == "stable")


@pytest.mark.parametrize("n", [2, 110])
@pytest.mark.parametrize("speed", [1e-6, 1e9])
@pytest.mark.parametrize(("ratio", "warned"), [(1e-8, False), (1e-13, True)])
def test_a_negligible_decay_is_told_from_stiffness_in_any_unit_of_time(n, speed, ratio, warned):
    system = System(-speed * np.diag([ratio, *[1] * (n - 1)]), np.ones(n))
    assert any("negligible" in note for note in stability_notes(system, np.zeros((1, n)))) == warned


@pytest.mark.parametrize("system", [System(-0.5 - 2.0**-41, 1, 1), System(0, 1, 1 - 2.0**-41, time="discrete")])
def test_a_decay_that_noise_makes_negligible(system):
    assert "about 9.1e-13" in stability_notes(system, np.zeros((1, 1)))[0]


def test_a_large_gain_does_not_hide_a_negligible_decay():
    system = System([[-1, 1], [1, -1 - 2.0**-45]], [1, -1])
    assert "negligible" in stability_notes(system, np.array([[-1e9, 1e9]]))[0]


@pytest.mark.parametrize(
    ("system", "words"),
    [
        (System(np.diag([1, 2]), [1, 0]), "the state x2, the mode at 2:"),
        (System(np.diag([1, 2]), [1, 0], 0.1 * np.eye(2)), "the state x2, the mode at 2:"),
        (System(1.5 * np.eye(2), [1, 2], time="discrete"), "x1 - 0.5 x2, the mode at 1.5:"),
        (System([[0, 2, 0], [-2, 0, 0], [0, 0, -1]], [0, 0, 1]), "an oscillation of x1, x2, the mode at 0 +- 2i:"),
        (System([[3, 4], [-1, -1]], [2, -1], 0.1 * np.eye(2)), "0.5 x1 + x2, the mode at 1:"),
        (System(1, 1, [[[0.1]], [[0]], [[0]]], [[[0]], [[2]], [[0.1]]]), "channel 2, on the input (D):"),
        (System(1, 1, None, [[[0.6]], [[0.01]], [[0.6]]]), "channels 1, 3 together"),
        (System(np.diag([1, -0.1]), [1, 0], np.diag([0, 1])), "channel 1, on the state (C):"),
    ],
)
def test_an_unstabilizable_plant_has_its_culprit_named(system, words):
    assert words in notes(system)


def test_ordinary_plants_get_no_notes():
    assert [notes(verifstab.example(name)) for name in ("paper", "cart-pole", "packet-loss")] == [""] * 3

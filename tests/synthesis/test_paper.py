"""Section 4 of Zhang and Jia, and the example after their Lemma 3.1."""

import numpy as np
import pytest

import verifstab


def test_algorithm_1_gives_the_published_gain_in_five_steps(paper):
    result = verifstab.stabilize(paper, rule="paper", alpha0=9, zeta=10)
    assert (result.verdict, result.prover, result.solver["name"], len(result.steps)) == ("stable", "lmi", "SCS", 5)
    np.testing.assert_allclose(result.gain, [[-2.7313, -1.0266]], atol=5e-5)
    assert result.settings["step_bound"] == 7
    assert [step.delta for step in result.steps] == pytest.approx([0.9 * 3 / (2 * s.cost) for s in result.steps])
    assert result.steps[-1].alpha > 0 > result.steps[-1].alpha - result.steps[-1].delta


def test_from_200_it_takes_fifteen_steps(paper):
    assert len(verifstab.stabilize(paper, rule="paper", alpha0=200).steps) == 15


def test_the_adaptive_rule_ends_at_the_optimum(paper):
    result = verifstab.stabilize(paper)
    np.testing.assert_allclose(result.gain, [[-2.888767, -1.101454]], atol=1e-6)
    assert (result.optimal, result.cost) == (True, pytest.approx(1.016635, abs=1e-6))


@pytest.mark.parametrize("rule", ["adaptive", "paper"])
def test_the_other_example_is_proved_unstabilizable(rule):
    result = verifstab.stabilize(verifstab.example("paper-remark"), rule=rule, alpha0=29)
    assert (result.verdict, result.gain) == ("unstabilizable", None)
    assert verifstab.check(result.certificate, expect="unstabilizable").valid
    if rule == "adaptive":
        assert result.steps[-1].alpha == pytest.approx(3.59499, abs=1e-5)
    else:
        np.testing.assert_allclose(result.steps[0].gain, [[-0.41390, -0.17707]], atol=1e-5)


def test_the_default_alpha0_is_just_above_lemma_3_1(paper):
    bound = (np.linalg.eigvalsh(paper.A + paper.A.T)[-1] + np.linalg.norm(paper.C[0], 2) ** 2) / 2
    assert bound < verifstab.stabilize(paper, rule="paper").steps[0].alpha < 1.1 * bound


def test_a_negative_bound_means_no_step():
    result = verifstab.stabilize(verifstab.System(-3, 1, 1), rule="paper")
    assert (result.verdict, result.steps, result.gain.tolist()) == ("stable", (), [[0]])


def test_too_small_an_alpha0_is_refused_naming_one_that_works(paper):
    with pytest.raises(verifstab.InputError, match=r"alpha0 = 8\.58 does"):
        verifstab.stabilize(paper, alpha0=5)
    # Below the lemma's bound, but K = 0 is stabilizing all the same.
    for alpha0 in (8.58, 7.9):
        assert verifstab.stabilize(paper, alpha0=alpha0).steps[0].alpha == alpha0

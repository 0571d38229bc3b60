"""Section 4 of Zhang and Jia, and the example after their Lemma 3.1."""

import re

import numpy as np
import pytest

import verifstab
from verifstab.provers.lmi import lemma_2_1
from verifstab.synthesis.start import require_stabilizing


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


@pytest.mark.parametrize("period", [1e-7, 0.003, 0.07, 1, 13, 4e5])
@pytest.mark.parametrize("pole", [1.00001, 1.3, 40])
def test_the_advice_on_alpha0_is_in_the_users_units_and_can_be_followed(pole, period):
    system, edge = verifstab.System(pole, 1, time="discrete"), np.log(pole) / period
    with pytest.raises(verifstab.InputError, match=re.escape(f"alpha0 = {0.99 * edge:g} does not")) as refusal:
        require_stabilizing(system, 0.99 * edge, period)
    advice = float(re.search(r"; alpha0 = (\S+) does", str(refusal.value))[1])
    assert edge < advice < 1.07 * edge + 1e-3 / period
    for alpha0 in (advice, 1.01 * edge):
        require_stabilizing(system, alpha0, period)


def test_no_alpha0_is_advised_where_none_fits_in_a_double():
    with pytest.raises(verifstab.InputError, match=r"stabilizing\. Leave"):
        require_stabilizing(verifstab.System(1e305, 1), 1.0)


@pytest.mark.parametrize(("discrete", "expected"), [(False, [[10, 2], [2, -7]]), (True, [[8, 2], [2, 11]])])
def test_the_left_side_of_lemma_2_1(discrete, expected):
    A_BK, C_DK = np.array([[1, 2], [0, -2]]), [np.array([[0, 0], [2, 0]]), np.array([[0, 1], [0, 0]])]
    assert lemma_2_1(np.diag([1, 2]), A_BK, C_DK, discrete).tolist() == expected

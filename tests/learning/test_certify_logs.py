"""`certify` on logs: the learner's evidence, for the user's own feedback."""

import re

import numpy as np
import pypdf
import pytest

import verifstab
from benchmarks.rigs_truth import stepped_logs
from verifstab import InputError, Trajectories
from verifstab.results.stored import result_from_dict

PI = {"A": 1, "B": 1, "C": 0.05, "D": 0.5}


@pytest.fixture(scope="module")
def lag():
    """x[+] = 0.95 x + 0.5 u, every 0.01."""
    return Trajectories(*stepped_logs([[0.95]], [[0.5]], [[0]], 0, 600, process=0.05, offset=2))


def test_a_learned_gain_gets_the_same_evidence(learn, logs):
    learned = learn(logs)
    own = verifstab.certify(logs, learned.control_gain, negative_feedback=True)
    assert (own.command, own.verdict, own.certificate) == ("certify", "likely-stable", None)
    assert own.learning["evidence"] == learned.learning["evidence"]
    assert result_from_dict(own.to_dict()).gain.tolist() == learned.gain.tolist()


@pytest.mark.parametrize(("K", "step"), [(0.5, "Check the sign"), (-4.2, "units")])
def test_a_gain_that_fails_is_inconclusive(lag, K, step):
    result = verifstab.certify(lag, K)
    assert (result.verdict, "does not decay" in result.reason) == ("inconclusive", True)
    assert step in result.learning["next_step"]


@pytest.mark.parametrize(
    "options",
    [
        {"controller": PI},
        {"controller": {"G": "0.5 + 0.05/(z - 1)", "period": 0.01}},
        {"controller": "0.5 + 5/s", "discretize": "zoh"},
    ],
)
def test_a_controller_with_an_integrator(lag, options):
    result = verifstab.certify(lag, negative_feedback=True, **options)
    radius = np.abs(np.linalg.eigvals([[0.95 - 0.25, -0.025], [1, 1]])).max()
    assert result.verdict == "likely-stable"
    assert result.learning["evidence"]["decay_rate"] == pytest.approx(1 - radius**2, 0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give the feedback"),
        ({"K": [[1, 2]]}, "K must be 1 x 1"),
        ({"K": -1, "margins": True}, "margins does not apply to logs"),
        ({"K": -1, "delay": 1}, "delay does not apply"),
        ({"K": -1, "period": 0.02}, "a row every 0.01"),
        ({"controller": PI | {"period": 0.1}}, "controller has a period of 0.1"),
        ({"controller": PI, "time": "continuous"}, "--period 0.01"),
        ({"controller": "0.5 + 5/s"}, "which sign"),
        ({"controller": "0.5 + 5/s", "negative_feedback": True}, "--discretize"),
    ],
)
def test_what_logs_cannot_test_is_refused(lag, options, message):
    with pytest.raises(InputError, match=message):
        verifstab.certify(lag, **options)


@pytest.mark.parametrize(("K", "verdict"), [(-0.5, "likely-stable"), (0.5, "inconclusive")])
def test_the_report_never_uses_the_words_of_a_proof(lag, tmp_path, K, verdict):
    (result := verifstab.certify(lag, K)).save(tmp_path)
    text = "".join(page.extract_text() for page in pypdf.PdfReader(tmp_path / "report.pdf").pages)
    assert (result.verdict, "The fitted plant" in text) == (verdict, True)
    assert not re.search(r"(?<!likely.)stable", text.lower())


def test_a_feedback_that_does_harm_is_told_so(lag):
    """The pole is at 0.95 + 0.5 K."""
    harmful, feeble = (" ".join(str(verifstab.certify(lag, K)).split()) for K in (0.04, -0.005))
    assert "benefit none: the plant settles by itself, and this feedback makes it slower and noisier" in harmful
    assert "benefit little" in feeble
    assert float(re.search(r"open loop a decay rate of (\S+) per step", feeble)[1]) == pytest.approx(1 - 0.95**2, 0.2)


def test_the_command(cli, lag, paper, write_json, tmp_path):
    np.savetxt(table := tmp_path / "rig.csv", np.hstack([lag.x[0], lag.u[0]]), delimiter=",", header="y,v", comments="")
    columns = "--column", "x=y", "--column", "u=v", "--dt", 0.01
    run = cli("certify", table, *columns, "--controller", write_json(PI), "--negative-feedback", "--confidence", 0.99)
    assert (run.code, "99% confidence" in run.out) == (0, True)
    assert not re.search(r"(?<!likely-)stable", run.out.lower())
    assert "--vary does not apply" in cli("certify", table, *columns, "--vary", "A=1%").err
    assert (
        "confidence is for logs" in cli("certify", write_json(paper.to_dict(), "plant.json"), "--confidence", 0.9).err
    )

import errno
import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import matplotlib
import numpy as np
import pytest

import verifstab
from verifstab import InputError, example, progress, sizes
from verifstab.api import saving
from verifstab.cli import checking
from verifstab.reporting.pdf import typesetting
from verifstab.results import serialising
from verifstab.results.record import Verdict


def names(folder):
    return sorted(path.name for path in folder.iterdir())


@pytest.fixture
def result():
    return verifstab.certify(example("paper"), [[-3, -1]], prover="lyapunov")


@pytest.mark.slow
def test_every_route_gives_the_same_bytes(result, tmp_path, cli, write_json, read_pdf):
    written = result.save(tmp_path / "out")
    assert [path.name for path in written] == ["result.json", "certificate.json", "report.pdf"]
    stored, certificate, report = (path.read_bytes() for path in written)
    assert result.margins is None
    assert json.loads(stored)["margins"]["noise_factor"]["lower"] > 1
    assert dict(read_pdf(report).reader.attachments) == {"result.json": [stored], "certificate.json": [certificate]}
    for source in (written[0], written[2], write_json(result.to_dict())):
        with matplotlib.rc_context({"font.size": 30, "axes.facecolor": "black", "text.usetex": True}):
            assert cli("report", source, "-o", tmp_path / "again.pdf").code == 0
        assert (tmp_path / "again.pdf").read_bytes() == report


@pytest.mark.slow
def test_another_process_gives_the_same_bytes(saved, tmp_path):
    (tmp_path / "contents.json").write_text("a file of the user's, which the templates must not see")
    environment = os.environ | {"PYTHONHASHSEED": "7", "TZ": "Asia/Tokyo", "SOURCE_DATE_EPOCH": "99999"}
    command = [sys.executable, "-m", "verifstab", "report", saved("stable") / "result.json", "-o", "again.pdf"]
    subprocess.run(command, cwd=tmp_path, env=environment, check=True, capture_output=True)
    assert (tmp_path / "again.pdf").read_bytes() == (saved("stable") / "report.pdf").read_bytes()


def test_a_stale_certificate_is_removed(result, tmp_path):
    result.save(tmp_path)
    replace(result, verdict="inconclusive", certificate=None, prover=None).save(tmp_path)
    assert names(tmp_path) == ["report.pdf", "result.json"]


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def audits(saved):
    """Two violated audits, whose replays have different names."""
    first = verifstab.load(saved("violated") / "result.json")
    renamed = tuple(replace(violation, replay="other-1.json") for violation in first.violations)
    return first, replace(first, violations=renamed, failures=())


def test_a_report_that_cannot_be_replaced_keeps_the_whole_earlier_run(audits, result, tmp_path, monkeypatch):
    audits[0].save(tmp_path)
    earlier, move = contents(tmp_path), os.replace

    def held_open(*paths):
        if "report.pdf" in {Path(path).name for path in paths}:
            raise OSError(errno.EACCES, "Permission denied")
        move(*paths)

    monkeypatch.setattr(os, "replace", held_open)
    for later in (audits[1], result):
        with pytest.raises(InputError, match=r"cannot write .*report\.pdf"):
            later.save(tmp_path)
        assert contents(tmp_path) == earlier


def test_earlier_replays_go_and_the_users_files_stay(audits, result, tmp_path):
    audits[0].save(tmp_path)
    (own := tmp_path / "replays" / "mine.json").write_text("{}")
    assert audits[1].save(tmp_path) == [tmp_path / name for name in ("result.json", "report.pdf", "replays")]
    assert names(tmp_path / "replays") == ["mine.json", "other-1.json"]
    own.unlink()
    result.save(tmp_path)
    assert names(tmp_path) == ["certificate.json", "report.pdf", "result.json"]


@pytest.mark.parametrize(("module", "function"), [(typesetting, "typeset"), (saving, "with_margins")])
def test_a_fault_of_the_report_does_not_lose_the_result(result, tmp_path, monkeypatch, module, function):
    (tmp_path / "report.pdf").write_text("the report of an earlier run")
    monkeypatch.setattr(module, function, lambda *arguments: 1 / 0)
    with pytest.raises(ZeroDivisionError, match="No report was made"):
        result.save(tmp_path)
    assert names(tmp_path) == ["certificate.json", "result.json"]
    assert verifstab.load(tmp_path / "result.json").verdict == "stable"


@pytest.mark.usefixtures("without_responses")
def test_checking_a_large_report_shows_its_stage_on_a_terminal_only(result, tmp_path, cli, monkeypatch):
    result.save(tmp_path)
    monkeypatch.setattr(checking, "_PROGRESS_FROM", 0)
    piped = cli("check", tmp_path / "report.pdf")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "100")
    shown = cli("check", tmp_path / "report.pdf")
    assert (piped.code, piped.err, shown.out) == (0, "", piped.out)
    assert "checking the certificates of the bounds" in shown.err


def test_an_edited_result_gets_no_report(result, tmp_path):
    with pytest.raises(InputError, match="gain is not its certificate's"):
        replace(result, gain=-result.gain, margins={"decay_rate": None, "noise_factor": None}).save(tmp_path)
    assert "report.pdf" not in names(tmp_path)


@pytest.mark.usefixtures("without_responses")
def test_past_the_limit_the_page_says_that_margins_are_missing(result, tmp_path, monkeypatch, read_pdf):
    monkeypatch.setattr(sizes, "MARGINS_UP_TO", 1)
    monkeypatch.setattr(sizes, "SAVED_NOISY_MARGINS_UP_TO", 1)
    result.save(tmp_path)
    assert verifstab.load(tmp_path / "result.json").margins is None
    assert "Not computed" in read_pdf(tmp_path / "report.pdf").cover


def test_report_refuses_a_forged_result(stored, cli, write_json, tmp_path):
    forged, output = write_json(stored("unstable") | {"verdict": "stable"}), tmp_path / "report.pdf"
    run = cli("report", forged, "-o", output)
    assert (run.code, run.out[:7]) == (1, "INVALID")
    assert cli("report", forged, "-o", output, "--json").json()["valid"] is False
    assert not output.exists()


@pytest.mark.usefixtures("without_responses")
def test_report_words_the_verdict_itself(stored, cli, write_json, tmp_path, read_pdf):
    run = cli("report", write_json(stored("unstable") | {"reason": "All is well."}), "-o", tmp_path / "report.pdf")
    report = read_pdf(tmp_path / "report.pdf")
    assert run.code == 0
    assert "All is well" not in report.text
    assert "All is well" not in run.out
    assert "Unstable under this gain" in report.cover


def test_report_explains_bad_input(saved, cli, write_json, tmp_path):
    source = write_json({"A": [[1]], "B": [[1]]})
    for arguments, message in (
        ((source, "-o", tmp_path / "a.pdf"), f"{source}: this is not a result"),
        ((source, "-o", source), "would replace"),
        ((saved("stable") / "certificate.json", "-o", tmp_path / "a.pdf"), "give the result.json"),
        ((tmp_path / "absent.json", "-o", tmp_path / "a.pdf"), "no such file"),
        ((saved("unstable") / "result.json", "-o", tmp_path / "no" / "a.pdf"), "create its folder"),
    ):
        run = cli("report", *arguments)
        assert run.code == 2
        assert message in run.err
    assert names(tmp_path) == [source.name]


def test_a_certificate_that_changed_after_its_proof_is_checked_again(result, tmp_path):
    result.certificate["P"][0][0] *= -1
    with pytest.raises(InputError, match="P is not positive definite"):
        result.save(tmp_path)


def test_repeated_matrices_are_written_as_they_would_be_alone():
    matrix = [[0.0, 1.0], [2.5, -0.0]]
    alike = [[0.0, 1], [2.5, 0.0]]  # equal in Python, and other text in JSON
    document = {"a": matrix, "b": {"c": [matrix, alike], "d": (np.float64(0.1), Verdict.STABLE, None, True)}}
    text = serialising.document_bytes(document).decode()
    assert text == "".join(serialising._pieces(document, "\n", None)) + "\n"
    assert repr(serialising.as_read(document)) == repr(json.loads(text))


def test_every_stage_is_announced(tmp_path):
    identity, stages = np.eye(24), []
    with progress.listening(stages.append):
        verifstab.certify(verifstab.System(identity, identity, 0.1 * identity), -2 * identity).save(tmp_path)
    progress.stage("nobody hears this")
    assert stages[-1] == "report: typesetting"
    assert {
        "proof: exact check: noise channel 1 of 1",
        "margins: estimating the decay rate",
        "bounding the cost: exact check",
        "report: E|x|^2 of the closed loop",
    } <= set(stages)

import json
import os
import subprocess
import sys

import numpy as np
import pytest

import verifstab
from verifstab import budget
from verifstab.cli.app import COMMANDS
from verifstab.model.examples import DESCRIPTIONS

COMMAND = [sys.executable, "-m", "verifstab"]


@pytest.fixture
def system_file(paper, write_json):
    return write_json(paper.to_dict())


@pytest.mark.parametrize("name", DESCRIPTIONS)
def test_each_example_prints_as_a_file_that_needs_feedback(name, cli, tmp_path):
    assert name in cli("example").out
    path = tmp_path / "example.json"
    path.write_text(cli("example", name).out)
    system = verifstab.load(path)
    assert system.to_dict() == verifstab.example(name).to_dict()
    assert verifstab.certify(system, np.zeros((system.m, system.n))).verdict == "unstable"
    assert cli("stabilize", path).code == (1 if name == "paper-remark" else 0)


def test_json_is_the_library_result_and_nothing_else(cli, system_file, paper):
    run = cli("stabilize", system_file, "--rule", "paper", "--alpha0", 9, "--zeta", 10, "--json")
    assert run.json() == verifstab.stabilize(paper, rule="paper", alpha0=9).to_dict()
    assert (run.code, run.err) == (0, "")


def test_what_is_printed_is_what_is_saved(cli, system_file, tmp_path):
    printed = cli("stabilize", system_file, "--json", "--out", tmp_path / "out").json()
    assert printed == json.loads((tmp_path / "out/result.json").read_text())


def test_the_summary_says_what_was_read_and_found(cli, system_file):
    out = cli("stabilize", system_file, "--margins").out
    for part in ("STABLE", "2 states, 1 input, 1 noise channel, continuous", "diag(7, 3)", "-2.88877", "(proved)"):
        assert part in out


def test_a_gain_of_the_other_sign_is_pointed_out(cli, system_file, write_json):
    gain = write_json([[2.7, 1]], "gain.json")
    wrong = cli("certify", system_file, "--gain", gain)
    assert (wrong.code, wrong.out[:8]) == (1, "UNSTABLE")
    assert "--negative-feedback" in wrong.out
    right = cli("certify", system_file, "--gain", gain, "--negative-feedback", "--json")
    assert (right.code, right.json()["gain"]) == (0, [[-2.7, -1]])
    assert "--negative-feedback" not in cli("certify", system_file, "--gain", write_json([[0, 0.1]], "bad.json")).out


def test_exit_codes_tell_bad_input_from_no_answer(cli, system_file, tmp_path):
    for arguments in (
        ["stabilize", tmp_path / "absent.json"],
        ["certify", system_file],
        ["example", "x"],
        ["stabilize"],
    ):
        run = cli(*arguments)
        assert (run.code, run.out, run.err[:7]) == (2, "", "error: ")
    assert cli("stabilize", system_file, "--zeta", "many").code == 2
    assert cli("stabilize", system_file, "--decay", 5000).code == 3


@pytest.mark.parametrize(("fault", "code"), [(ZeroDivisionError, 4), (EOFError, 4), (KeyboardInterrupt, 130)])
def test_a_crash_is_never_a_no(fault, code, cli, system_file, monkeypatch):
    def crash(*_):
        raise fault

    monkeypatch.setattr("verifstab.synthesis.stabilization.attempts", crash)
    assert cli("stabilize", system_file).code == code


def test_a_closed_pipe_is_never_a_no():
    reader, writer = os.pipe()
    os.close(reader)
    run = subprocess.run([*COMMAND, "example"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (run.returncode, run.stderr) == (141, b"")


def test_a_name_cannot_forge_terminal_output(cli, paper, write_json):
    out = cli("stabilize", write_json(paper.to_dict() | {"name": "a\x1b[2J\nUNSTABLE [b]"})).out
    assert r"a\x1b[2J\nUNSTABLE [b]" in out


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_progress_shows_on_a_terminal_and_stays_out_of_the_json(system_file):
    screen, terminal = os.openpty()
    arguments = [*COMMAND, "stabilize", system_file, "--json", "--prover", "lyapunov"]
    run = subprocess.run(arguments, stdout=subprocess.PIPE, stderr=terminal, env=os.environ | {"TERM": "xterm"})
    assert b"stabilizing" in os.read(screen, 65536)
    assert run.stdout.startswith(b'{"format"')
    for descriptor in (screen, terminal):
        os.close(descriptor)


def test_checking_a_small_certificate_loads_nothing_heavy(paper, write_json):
    path = write_json(verifstab.stabilize(paper).certificate)
    script = "import sys; from verifstab.cli.main import run; run(['check', sys.argv[1]]); print(*sys.modules)"
    out = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True).stdout
    assert out.startswith("VALID")
    assert not {"numpy", "flint", "rich", "scipy", "typer"} & set(out.split())


@pytest.mark.parametrize("command", ["stabilize", "certify"])
def test_the_work_gets_the_time_that_reading_left(cli, paper, write_json, monkeypatch, command):
    call, given = getattr(verifstab, command), []

    def spy(*arguments, **options):
        given.append((options["time_limit"], budget.seconds_left()))
        return call(*arguments, **options)

    monkeypatch.setattr(verifstab, command, spy)
    assert cli(command, write_json(paper.to_dict() | {"K": [[-3, -1]]}), "--time-limit", 1000).code == 0
    ((seconds, outer),) = given
    assert 0 < seconds < 1000
    assert outer == np.inf  # no budget is left open that could cut the proof short


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help_shows_no_value_for_a_flag(cli, command):
    run = cli(*command.split(), "--help")
    assert (run.code, "--help" in run.out, "bool" in run.out.lower()) == (0, True, False)

"""Campaigns in real processes: the same result however they are run, and nothing lost when a part of them is."""

import json
import os
import runpy
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress

import psutil
import pytest

import verifstab
from verifstab import AuditResult, InputError, System, audit
from verifstab.auditing.checks.catalogue import checks_for
from verifstab.auditing.runner import cluster as on_dask
from verifstab.auditing.runner.checkpoint import fingerprint
from verifstab.synthesis.rules import RULES, Rule

SMALL = {"random": 6, "seed": 3, "max_steps": 15}
SCALARS = [System(a, 1, 0.5, name=f"a = {a}") for a in (1, 2, 3, 4)]


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("campaign")
    return audit(**SMALL, jobs=1, checkpoint=folder), folder


def resumed(**options):
    """How many cases a campaign finds already done."""

    def stop(done, total):
        raise InterruptedError(done)

    with pytest.raises(InterruptedError) as interruption:
        audit(**options, on_progress=stop)
    return interruption.value.args[0]


def workers_of(process):
    return [
        child for child in process.children(recursive=True) if "auditing.runner.worker" in " ".join(child.cmdline())
    ]


def test_a_clean_campaign_passes_and_accounts_for_every_check(first):
    result, _ = first
    assert (result.verdict, result.exit_code, result.systems, result.violations) == ("passed", 0, 6, ())
    assert [tally.name for tally in result.guarantees] == [guarantee.name for guarantee in checks_for(RULES)]
    steps = next(tally for tally in result.guarantees if tally.name == "step-cost")
    assert steps.tried + sum(steps.skipped.values()) == 6 * 4  # two rules, each on the model and by ADP
    assert AuditResult.from_dict(json.loads(json.dumps(result.to_dict(), allow_nan=False))) == result
    assert workers_of(psutil.Process()) == []


@pytest.mark.slow
def test_a_damaged_log_resumed_on_two_workers_gives_the_same_result(first, tmp_path):
    result, folder = first
    (log,) = (folder / "progress").iterdir()
    lines = [line for line in log.read_bytes().splitlines() if line]
    (tmp_path / "progress").mkdir()
    damaged = [lines[4], lines[1].replace(b"0.", b"-0.", 1), b"\xff\x00", lines[2], lines[0][:-9]]
    (tmp_path / "progress" / log.name).write_bytes(b"\n".join(damaged))
    counts = []
    again = audit(**SMALL, jobs=2, checkpoint=tmp_path, on_progress=lambda done, total: counts.append(done))
    assert counts == [2, 3, 4, 5, 6]
    assert json.dumps(again.to_dict()) == json.dumps(result.to_dict())
    assert resumed(**SMALL, checkpoint=tmp_path) == 6


@pytest.mark.parametrize(
    "change", [{"seed": 4}, {"zeta": 7}, {"max_steps": 16}, {"rule": "paper"}, {"rule": lambda c: c.paper_step}]
)
def test_other_settings_take_nothing_from_a_stored_campaign(first, change):
    assert resumed(**SMALL | change, checkpoint=first[1]) == 0


def test_a_change_in_the_file_of_a_rule_is_noticed(tmp_path):
    (path := tmp_path / "rule.py").write_text("def rule(context):\n    return context.paper_step\n")
    rules = {"custom": Rule(runpy.run_path(str(path))["rule"])}
    before = fingerprint(rules, b"")
    path.write_text("def rule(context):\n    return context.remaining\n")
    assert fingerprint(rules, b"") != before


def test_a_longer_campaign_builds_on_a_shorter_one(first):
    assert resumed(**SMALL | {"random": 50}, checkpoint=first[1]) == 6


@pytest.mark.slow
def test_a_violation_is_replayed_by_its_file_alone(tmp_path):
    def rule(context):
        print("noise on standard output")
        return context.remaining

    result = audit(random=3, rule=rule, max_steps=5, jobs=1)
    assert (result.verdict, result.exit_code) == ("violated", 1)
    found = result.violations[0]
    assert found.replay in repr(result)
    assert tmp_path / "replays" in result.save(tmp_path)
    again = audit(tmp_path / "replays" / found.replay, rule=rule, max_steps=5, jobs=1)
    assert (found.guarantee, found.run, found.zeta, found.detail) in [
        (other.guarantee, other.run, other.zeta, other.detail) for other in again.violations
    ]


@pytest.mark.slow
def test_a_case_that_raises_hangs_or_dies_loses_no_other(tmp_path):
    def rule(context):
        a = getattr(context.policy.source, "system", SCALARS[3]).A[0, 0]
        if a == 1:
            raise RuntimeError("a slip")
        if a == 2:
            time.sleep(1000)
        if a == 3:
            os._exit(9)
        return context.paper_step

    options = {"systems": SCALARS, "rule": rule, "zeta": 10, "checkpoint": tmp_path}
    result = audit(**options, time_limit=3, jobs=2)
    assert (result.verdict, result.exit_code) == ("inconclusive", 3)
    assert [failure.case for failure in result.failures] == ["a = 1", "a = 2", "a = 3"]
    for failure, words in zip(result.failures, ("RuntimeError: a slip", "time limit", "died"), strict=True):
        assert words in failure.reason
    assert next(tally for tally in result.guarantees if tally.name == "termination").tried == 2
    assert resumed(**options) == 1  # what did not finish is tried again


@pytest.mark.slow
def test_a_script_needs_no_main_guard_and_ctrl_c_leaves_no_worker(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import signal, verifstab\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"  # a background job inherits SIGINT ignored
        "verifstab.audit(random=1000, max_steps=5, jobs=2, rule=lambda context: context.paper_step,\n"
        "                checkpoint='out', on_progress=lambda done, total: print(done, flush=True))\n"
    )
    with subprocess.Popen(
        [sys.executable, script], cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as run:
        assert [run.stdout.readline() for _ in range(3)] == [b"0\n", b"1\n", b"2\n"]
        workers = workers_of(psutil.Process(run.pid))
        assert [worker.environ()["OPENBLAS_NUM_THREADS"] for worker in workers] == ["1", "1"]
        run.send_signal(signal.SIGINT)
        assert run.communicate(timeout=60)[1].count(b"KeyboardInterrupt") == 1
    assert not any(worker.is_running() for worker in workers)
    assert sum(len(path.read_bytes().splitlines()) for path in (tmp_path / "out" / "progress").iterdir()) > 2


def ends(process):
    """Whether it exits within a minute. An orphan may stay a zombie, where nothing reaps it."""
    with suppress(psutil.NoSuchProcess):
        for _ in range(6000):
            if process.status() == psutil.STATUS_ZOMBIE:
                return True
            time.sleep(0.01)
        return False
    return True


@pytest.mark.slow
def test_dask_gives_the_same_result_though_a_worker_is_killed(first):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 100}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        victim, orphans = psutil.Process(cluster.workers[0].pid), []

        def kill(done, total):
            if done == 1:
                orphans.extend(workers_of(victim))
                victim.kill()

        result = audit(**SMALL, scheduler=cluster.scheduler_address, on_progress=kill)
        assert result.to_dict() == first[0].to_dict()
        assert orphans
        assert workers_of(psutil.Process()) == []
    assert all(map(ends, orphans))


@pytest.mark.slow
def test_a_cluster_that_cannot_go_on_says_so_and_keeps_the_progress(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(on_dask, "ABSENCE_SECONDS", 0.1)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 100}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        campaign = {**SMALL, "random": 200, "scheduler": cluster.scheduler_address, "checkpoint": tmp_path}
        for name, other in (("source_digest", lambda: "other"), ("software_versions", lambda: {"verifstab": "0.0"})):
            with monkeypatch.context() as patch:
                patch.setattr(on_dask, name, other)
                with pytest.raises(InputError, match=r"a Dask worker has .* same versions on both.* resumes"):
                    audit(**campaign)
        with monkeypatch.context() as patch:  # as on a worker with no verifstab
            patch.setattr(on_dask, "_run", lambda *_: __import__("verifstab.absent"))
            with pytest.raises(InputError, match=r"ModuleNotFoundError.* same versions"):
                audit(**campaign)
        with pytest.raises(InputError, match=r"has had no workers.* resumes"):
            audit(**campaign, on_progress=lambda done, total: done == 2 and cluster.scale(0))
    assert 2 <= resumed(**SMALL | {"random": 200}, checkpoint=tmp_path) < 200


@pytest.mark.slow
def test_the_command_audits_files_and_is_honest_about_one_it_cannot_check(cli, paper, write_json, tmp_path):
    n = 31
    large = write_json({"A": [[-float(i == j) for j in range(n)] for i in range(n)], "B": [1] * n}, "large.json")
    arguments = "audit", write_json(paper.to_dict()), large, "--jobs", 1, "--zeta", 10, "--out", tmp_path / "out"
    run = cli(*arguments, "--json")
    stored = run.json()
    assert (run.code, stored["verdict"], stored["systems"], stored["violations"]) == (3, "inconclusive", 2, [])
    assert [(lost["case"], "30 states" in lost["reason"]) for lost in stored["failures"]] == [("large.json", True)]
    assert verifstab.load(tmp_path / "out" / "result.json").to_dict() == stored
    assert str(tmp_path) not in run.out
    again = cli(*arguments)
    assert "2 of 2 cases are done" in again.err
    assert again.out.startswith("INCONCLUSIVE")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "nothing to audit"),
        (["--random", -1], "random must be"),
        (["--random", 1, "--jobs", 0], "jobs must be"),
        (["--random", 1, "--seed", -1], "seed must be"),
        (["--random", 1, "--zeta", 1], "zeta must be"),
        (["--random", 1, "--rule", "fast"], "rule must be"),
        (["--random", 1, "--time-limit", 0], "time_limit must be"),
        (["--random", 1, "--scheduler", " "], "scheduler must be"),
        (["--random", 1, "--out", __file__], "cannot keep"),
        (["absent.json"], "absent.json"),
    ],
)
def test_bad_arguments_are_refused(cli, arguments, words):
    run = cli("audit", *arguments)
    assert (run.code, words in run.err) == (2, True)


def test_a_rule_that_cannot_travel_is_refused():
    lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be sent"):
        audit(random=1, rule=lambda context: lock.locked())


@pytest.mark.parametrize(
    "change",
    [{"verdict": "violated"}, {"systems": -1}, {"version": 2}, {"guarantees": [{}]}, {"violations": None}],
)
def test_a_damaged_result_is_refused(first, change):
    with pytest.raises(InputError):
        AuditResult.from_dict(first[0].to_dict() | change)


def test_campaigns_do_not_need_hypothesis_or_dask():
    code = (
        "import sys; sys.modules.update(hypothesis=None, distributed=None); import verifstab\n"
        "from verifstab.auditing.runner import cases, worker\n"
        "next(iter(cases.Cases([], 1, 0, (10,), None))).system()\n"
        "verifstab.audit(random=1, scheduler='never used')"
    )
    assert (
        b"pip install 'dask[distributed]'" in subprocess.run([sys.executable, "-c", code], capture_output=True).stderr
    )

"""A forked worker saves the same report as its parent, whatever the parent did before the fork."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork here")

SCRIPT = """
import multiprocessing, sys, threading
import verifstab

result = verifstab.load(sys.argv[1])
{before}
worker = multiprocessing.get_context("fork").Process(target=result.save, args=["child"])
worker.start()
worker.join(100)
worker.kill()
sys.exit(worker.exitcode != 0)
"""
SAVED_AND_DRAWING = """
result.save("parent")
from verifstab.reporting.plots.figures import _styling
_styling.acquire()  # as a thread that is drawing would
threading.Timer(0.3, _styling.release).start()
"""
OWN_DOCUMENT = "import typst; typst.compile(b'one #pagebreak() two', ignore_system_fonts=True)"


@pytest.mark.parametrize("before", [SAVED_AND_DRAWING, OWN_DOCUMENT], ids=["saved", "used Typst itself"])
@pytest.mark.slow
def test_saving_after_a_fork(before, saved, tmp_path):
    command = [sys.executable, "-c", SCRIPT.format(before=before), saved("unstable") / "result.json"]
    subprocess.run(command, cwd=tmp_path, check=True)
    assert (tmp_path / "child" / "report.pdf").read_bytes() == (saved("unstable") / "report.pdf").read_bytes()

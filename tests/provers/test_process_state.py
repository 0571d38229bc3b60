"""Solvers leave the process as they found it, and can be interrupted."""

import os
import signal
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import cvxpy
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from verifstab import budget
from verifstab.linalg.floating import numerics
from verifstab.linalg.quiet import silenced
from verifstab.provers import sdp


def state():
    return sys.stdout, list(warnings.filters), [pool["num_threads"] for pool in threadpool_info()], np.geterr()


def lyapunov(n):
    A, P = np.random.default_rng(0).normal(size=(n, n)) - n * np.eye(n), cvxpy.Variable((n, n), symmetric=True)
    return cvxpy.Problem(cvxpy.Minimize(cvxpy.trace(P)), [A.T @ P + P @ A << -np.eye(n)])


def test_threads_that_overlap_and_one_that_looks_on(capsys):
    entered, released = [threading.Event(), threading.Event()], [threading.Event(), threading.Event()]

    def work(k):
        with numerics(1), silenced():
            print("a solver's complaint")
            warnings.warn("inaccurate", stacklevel=1)
            entered[k].set()
            released[k].wait()

    with (
        threadpool_limits(2),
        warnings.catch_warnings(record=True, action="always") as shown,
        ThreadPoolExecutor(2) as pool,
    ):
        before, calls = state(), []
        for k in range(2):
            calls.append(pool.submit(work, k))
            entered[k].wait()
        print("mine")
        warnings.warn("mine", stacklevel=1)
        for k in range(2):  # the first in is the first out
            released[k].set()
            calls[k].result()
        assert state() == before
    assert (capsys.readouterr().out, [str(warning.message) for warning in shown]) == ("mine\n", ["mine"])


def test_solvers_in_several_threads(capfd):
    before = state()
    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(lambda solver: sdp.run(lyapunov(3), solver), [*sdp.OPTIONS] * 4))
    sdp.run(lyapunov(3), "SCS", max_iters=1)  # at which SCS complains
    assert (state(), capfd.readouterr().out) == (before, "")


@pytest.mark.parametrize(
    ("solver", "endless"),
    [("SCS", {"eps_abs": 1e-30, "eps_rel": 1e-30, "max_iters": 10**9}), ("CLARABEL", {})],
)
def test_ctrl_c_is_no_failure_to_solve(solver, endless):
    others, problem = set(threading.enumerate()), lyapunov(35)

    def press():
        while not set(threading.enumerate()) - others - {threading.current_thread()}:
            time.sleep(0.001)
        time.sleep(0.02)
        os.kill(os.getpid(), signal.SIGINT)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    threading.Thread(target=press, daemon=True).start()
    try:
        with pytest.raises(KeyboardInterrupt), budget.limited(0.5):
            sdp.run(problem, solver, **endless)
    finally:
        for thread in set(threading.enumerate()) - others:
            thread.join()
        signal.signal(signal.SIGINT, handler)

"""Running a CVXPY problem under named limits. A solver's status is never a verdict."""

import signal
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any

import numpy as np

from verifstab import budget
from verifstab.arrays import Array, symmetric_part
from verifstab.linalg.quiet import silenced
from verifstab.results.record import Solver

OPTIONS: dict[str, dict[str, Any]] = {
    "SCS": {"linear_solver": "qdldl", "eps_abs": 1e-6, "eps_rel": 1e-6, "max_iters": 2500, "time_limit_secs": 30.0},
    "CLARABEL": {"max_iter": 100, "time_limit": 60.0, "max_threads": 1},
}
_TIME_LIMITS = {"SCS": "time_limit_secs", "CLARABEL": "time_limit"}
_LEAST_SECONDS = 1e-3  # SCS takes a limit of 0 for none
_SCS_INTERRUPTED = -5
_GLANCE = 0.01  # seconds between the times that Ctrl-C is taken back from SCS


def solved(problem: Any, variable: Any, solver: str) -> Array | None:
    """The symmetric variable's value after the solver has run, if it has a usable one."""
    return symmetric_part(variable.value) if run(problem, solver) and variable.value.any() else None


def run(problem: Any, solver: str, **options: Any) -> bool:
    """Whether the solver left a finite value in every variable.

    The time budget caps its time limit, and `options` override `OPTIONS`. Ctrl-C raises KeyboardInterrupt.
    """
    import cvxpy

    settings, limit = OPTIONS[solver] | options, _TIME_LIMITS[solver]
    budget.check()
    settings[limit] = max(min(settings[limit], budget.seconds_left()), _LEAST_SECONDS)
    for variable in problem.variables():
        variable.value = None
    try:
        with silenced():
            data, chain, inverse = problem.get_problem_data(solver, solver_opts=settings)
            answer = _interruptibly(lambda: chain.solve_via_data(problem, data, solver_opts=settings))
            problem.unpack_results(answer, chain, inverse)
    except (cvxpy.SolverError, ValueError):
        return False
    except BaseException as error:
        # Clarabel's Rust core panics on some ill-conditioned data, and a panic is not an Exception.
        if type(error).__name__ != "PanicException":
            raise
        return False
    return all(variable.value is not None and np.isfinite(variable.value).all() for variable in problem.variables())


def _interruptibly(solve: Callable[[], Any]) -> Any:
    """Python hears Ctrl-C only once a compiled solver has returned, so that runs in a thread, which is left behind.

    SCS also takes the signal for itself. It forgets one that comes while it factors, and reports a later one as a
    failure to solve. So the signal is taken back from it, and one that it still gets is passed on.
    """
    outcome: Future[Any] = Future()

    def work() -> None:
        try:
            with silenced():
                answer = solve()
            if isinstance(answer, dict) and answer["info"]["status_val"] == _SCS_INTERRUPTED:
                signal.raise_signal(signal.SIGINT)
                raise KeyboardInterrupt
            outcome.set_result(answer)
        except BaseException as error:
            outcome.set_exception(error)

    handler = signal.getsignal(signal.SIGINT) if threading.current_thread() is threading.main_thread() else None
    threading.Thread(target=work, daemon=True).start()
    while not wait([outcome], _GLANCE).done:
        if handler is not None:
            signal.signal(signal.SIGINT, signal.getsignal(signal.SIGINT))
    return outcome.result()


def described(solver: str, **options: Any) -> Solver:
    return {"name": solver, "options": OPTIONS[solver] | options}

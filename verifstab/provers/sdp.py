"""Running a semidefinite program under named limits. A solver's status is never a verdict."""

import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from verifstab import budget
from verifstab.arrays import Array, symmetric_part
from verifstab.linalg.packed import layout, packed_size
from verifstab.linalg.quiet import silenced
from verifstab.results.record import Solver

OPTIONS: dict[str, dict[str, Any]] = {
    "SCS": {"linear_solver": "qdldl", "eps_abs": 1e-6, "eps_rel": 1e-6, "max_iters": 2500, "time_limit_secs": 30.0},
    "CLARABEL": {"max_iter": 100, "time_limit": 60.0, "max_threads": 1},
}
REFINEMENT = "iterative_refinement_enable"  # Clarabel's; without it, only a run that ends cleanly counts
_CLEAR = 1e4  # a cost below minus this times the residual is negative for a feasible point too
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

    settings = _settings(solver, options)
    for variable in problem.variables():
        variable.value = None
    with _unless_it_fails(cvxpy.SolverError), silenced():
        data, chain, inverse = problem.get_problem_data(solver, solver_opts=settings)
        answer = _interruptibly(lambda: chain.solve_via_data(problem, data, solver_opts=settings))
        problem.unpack_results(answer, chain, inverse)
    return all(variable.value is not None and np.isfinite(variable.value).all() for variable in problem.variables())


def minimiser(
    cost: Array, A: Any, b: Array, orders: list[int], solver: str, until_negative: bool = False, **options: Any
) -> Array | None:
    """The x of least cost'x for which b - Ax is a zero, and then packed semidefinite matrices of these orders.

    Those of order 1 come first. This spares CVXPY, which takes longer to load than a small program does to solve.
    Where any negative cost will do, Clarabel runs only `until_negative`, which spares about half of its steps.
    """
    settings = _settings(solver, options)
    solve = _by_scs if solver == "SCS" else partial(_by_clarabel, until_negative=until_negative)
    if np.isfinite(A.data).all() and np.isfinite(b).all():
        with _unless_it_fails():
            answer = _interruptibly(lambda: solve(cost, A, b, orders, settings), until_negative and solver != "SCS")
            if solver == "CLARABEL" and str(answer.status) == "NumericalError" and answer.iterations <= 1:
                return None  # its first factorisation failed, so x is only the point at which it starts
            if not settings.get(REFINEMENT, True) and str(answer.status) not in ("Solved", "CallbackTerminated"):
                return None
            x = np.array(answer["x"] if solver == "SCS" else answer.x)
            return x if np.isfinite(x).all() else None
    return None


def _by_scs(cost: Array, A: Any, b: Array, orders: list[int], settings: dict[str, Any]) -> Any:
    import scs

    by_columns = {order: np.lexsort(layout(order)[:2]) for order in {1, *orders}}  # as SCS packs a triangle
    firsts = np.cumsum([0, 1, *map(packed_size, orders)])
    rows = np.concatenate([first + by_columns[order] for first, order in zip(firsts, [1, *orders], strict=False)])
    cones = {"z": 1, "l": orders.count(1), "s": orders[orders.count(1) :]}
    return scs.solve({"A": A[rows].sorted_indices(), "b": b[rows], "c": cost}, cones, verbose=False, **settings)


def _by_clarabel(
    cost: Array, A: Any, b: Array, orders: list[int], settings: dict[str, Any], until_negative: bool
) -> Any:
    import clarabel

    chosen = clarabel.DefaultSettings()
    for name, value in (settings | {"verbose": False}).items():
        setattr(chosen, name, value)
    cones = [clarabel.PSDTriangleConeT(order) if order > 1 else clarabel.NonnegativeConeT(1) for order in orders]
    no_squares = type(A)((len(cost), len(cost)))
    solver = clarabel.DefaultSolver(no_squares, cost, A.sorted_indices(), b, [clarabel.ZeroConeT(1), *cones], chosen)
    if until_negative:
        solver.set_termination_callback(_may_stop)
    return solver.solve()


def _may_stop(step: Any) -> bool:
    """Also once the program is ending, as after Ctrl-C."""
    return bool(step.cost_primal < -_CLEAR * step.res_primal) or not threading.main_thread().is_alive()


def _settings(solver: str, options: dict[str, Any]) -> dict[str, Any]:
    budget.check()
    settings, limit = OPTIONS[solver] | options, _TIME_LIMITS[solver]
    return settings | {limit: max(min(settings[limit], budget.seconds_left()), _LEAST_SECONDS)}


@contextmanager
def _unless_it_fails(*failures: type[Exception]) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        # Clarabel's Rust core panics on some ill-conditioned data, and a panic is not an Exception.
        if not isinstance(error, (ValueError, *failures)) and type(error).__name__ != "PanicException":
            raise


def _interruptibly(solve: Callable[[], Any], calls_back: bool = False) -> Any:
    """Python hears Ctrl-C only once a compiled solver has returned, so that runs in a thread, which is left behind.

    SCS also takes the signal for itself. It forgets one that comes while it factors, and reports a later one as a
    failure to solve. So the signal is taken back from it, and one that it still gets is passed on.

    A solver that `calls_back` would abort a Python that is shutting down, so the exit waits for its current step.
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
    threading.Thread(target=work, daemon=not calls_back).start()
    while not wait([outcome], _GLANCE).done:
        if handler is not None:
            signal.signal(signal.SIGINT, signal.getsignal(signal.SIGINT))
    return outcome.result()


def described(solver: str, **options: Any) -> Solver:
    return {"name": solver, "options": OPTIONS[solver] | options}

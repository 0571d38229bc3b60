"""The floating-point setting that the solvers run in."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache

import numpy as np
import scipy.linalg  # noqa: F401  (loads its BLAS, which must be there before the pools are listed)
from threadpoolctl import ThreadpoolController

from verifstab import sizes
from verifstab.linalg.quiet import Shared

BREAKDOWNS = (ArithmeticError, np.linalg.LinAlgError)  # how floating point says that it cannot go on


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController()


_one_thread = Shared(lambda: _pools().limit(limits=1, user_api="blas"))


@contextmanager
def numerics(order: int) -> Iterator[None]:
    """One BLAS thread unless the problem is large, and no warnings: the solvers test for overflow themselves."""
    with np.errstate(all="ignore"), _one_thread if order < sizes.THREADS_FROM else nullcontext():
        yield

"""The floating-point setting that the solvers run in."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
import scipy.linalg  # noqa: F401  (loads its BLAS, which must be there before the pools are listed)
from threadpoolctl import ThreadpoolController

BREAKDOWNS = (ArithmeticError, np.linalg.LinAlgError)  # how floating point says that it cannot go on
_THREADS_FROM = 1500  # states; below this, NumPy's and SciPy's thread pools lose more by fighting than they gain


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def numerics(order: int) -> Iterator[None]:
    """One BLAS thread unless the problem is large, and no warnings: the solvers test for overflow themselves."""
    with np.errstate(all="ignore"), _pools().limit(limits=1 if order < _THREADS_FROM else None, user_api="blas"):
        yield

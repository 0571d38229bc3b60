"""The rank condition, and what to record where it fails.

(3.15) has one solution exactly when the products of the entries of z = (x, u) are linearly independent in the data.
Where only the entries themselves are, the mean drift is determined and the multiplicative noise is not.
"""

import numpy as np

from verifstab.arrays import Array
from verifstab.errors import InputError
from verifstab.linalg.packed import packed_size, squares
from verifstab.text import counted

_LEAST_STATE_SHARE = 1e-10  # below it, a state differs from a combination of the others by round-off alone
LEAST_INPUT_SHARE = 1e-5  # u = Kx, written to six digits, is below this
_LEAST_SINGULAR_VALUE = 1e-6  # of the largest; the regression squares it, which leaves four digits
_LEAST_PRODUCT = 3  # the norm of a product over the data; below it, three standard errors are the whole noise
_EXPLORE = "record u = Kx + e, where e is noise or a sum of sinusoids that differs from one input to the next"


class ExcitationError(InputError):
    """The data cannot determine the drift. More or other data could."""


def check_count(intervals: int, n: int, m: int) -> None:
    unknowns = packed_size(n + m)
    if intervals < (needed := 2 * unknowns + 2):
        raise ExcitationError(
            f"too few samples: the data have {counted(intervals, 'step')}, but {counted(n, 'state')} and "
            f"{counted(m, 'input')} make {unknowns} unknowns, which take at least {needed:,} steps; record more or "
            "longer paths (a noisy plant takes thousands of steps)"
        )


def check_variation(z: Array, n: int) -> None:
    for index, values in enumerate(z):
        if values.min() == values.max() and index >= n:
            raise ExcitationError(
                f"too little excitation: the input u{index - n + 1} is constant, so its effect cannot be told from "
                f"an offset; {_EXPLORE}"
            )
        if not values.any():
            raise ExcitationError(
                f"too little excitation: the state x{index + 1} is always zero; record paths from varied initial states"
            )


def check_exploration(z: Array, explained: Array, n: int) -> None:
    """`explained` is z = (x, u), with only that part of u which x and the logged exploration account for."""
    sizes = np.abs(z).max(axis=1, keepdims=True)
    z, explained = z / sizes, explained / sizes
    shares = new_shares(explained - explained.mean(axis=1, keepdims=True))[n:]
    shares *= explained[n:].std(axis=1) / (z[n:].std(axis=1) + 1e-300)
    if not shares.min() > LEAST_INPUT_SHARE:
        raise ExcitationError(
            f"the exploration that was named does not move u{shares.argmin() + 1} on its own; name the signal that was "
            "added to each input, with a different one for each, or leave the exploration out"
        )


def centred(rows: Array, constant: Array) -> Array:
    """Weighted rows less their means. `constant` is the row of ones under the same weights."""
    return rows - np.outer(rows @ constant, constant) / (constant @ constant)


def new_shares(rows: Array) -> Array:
    """For each row, the share of its size that the rows before it do not explain."""
    return np.abs(np.diag(np.linalg.qr(rows.T / (np.linalg.norm(rows, axis=1) + 1e-300), mode="r")))


def independent_shares(z: Array, n: int) -> Array:
    """The `new_shares` of z = (x, u), none of which may be lost."""
    shares = new_shares(z)
    for index, share in enumerate(shares):
        if index < n and not share > _LEAST_STATE_SHARE:
            raise ExcitationError(
                f"too little excitation: the state x{index + 1} is a fixed combination of the states before it; "
                "leave it out if it is redundant, or else record short paths from varied initial states"
            )
        if index >= n and not share > LEAST_INPUT_SHARE:
            raise unexplored(index - n)
    return shares


def unexplored(index: int, nearly: bool = False) -> ExcitationError:
    return ExcitationError(
        f"too little excitation: the input u{index + 1} is {'all but ' if nearly else ''}a fixed combination of the "
        f"states{' and the inputs before it' if index else ''}, as under u = Kx with no exploration; {_EXPLORE}"
    )


def condition_number(z: Array) -> float:
    """Of the products of the entries of z, which must be whitened and weighted already."""
    singular = np.linalg.svd(np.linalg.qr(squares(z).T, mode="r"), compute_uv=False)
    if len(singular) < packed_size(len(z)) or not singular[-1] > _LEAST_SINGULAR_VALUE * singular[0]:
        raise np.linalg.LinAlgError
    return float(singular[0] / singular[-1])


def determined_products(z: Array) -> tuple[Array, float]:
    """Orthonormal rows that span the products of z on which the noise's dependence shows, and their condition.

    Inputs that switch between two levels, or are never on together, leave some out. z is whitened and weighted.
    """
    _, singular, rows = np.linalg.svd(np.linalg.qr(squares(z).T, mode="r"), full_matrices=False)
    kept = singular > min(_LEAST_PRODUCT, singular[0] / 2)
    return rows[kept], float(singular[0] / singular[kept][-1])

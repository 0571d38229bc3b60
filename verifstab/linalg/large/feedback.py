"""The Lyapunov equations of one plant under a run of gains and discounts, with the work shared between them.

Each is solved by corrections against its true residual, so the corrections may be rough: they are found in single
precision while that gains digits, and in the eigenvectors of an earlier gain while GMRES makes up for the change.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from verifstab import budget
from verifstab.arrays import Array
from verifstab.linalg.balancing import unit_diagonal_scale
from verifstab.linalg.floating import BREAKDOWNS
from verifstab.linalg.krylov import gmres
from verifstab.linalg.large.modal import Modes
from verifstab.linalg.large.noise import Noise, thin_factors
from verifstab.linalg.residuals import LOOSE, SOLVED, definite_factor, error_measure, frobenius
from verifstab.linalg.time_domain import TimeDomain

# A rough Z with L_alpha(Z) + W = 0, given W and the share of it that may be left; None where GMRES falls short.
Corrector = Callable[[Array, float], Array | None]

_CYCLES = 8  # of corrections; each gains several digits, or shows that round-off has taken over
_DEEPEST = {np.float32: 1e-5, np.float64: 1e-12}  # the most that one cycle can reduce a residual
_SINGLE_RANGE = 1e12  # of the drift's norm, either way; products then stay clear of the ends of single precision
_GAINS_DIGITS = 10  # the least reduction by a cycle after which another of its kind is worth its cost
_SPARE = 3  # GMRES minimises another norm than the one that is judged, so it is asked for this much more
_ESTIMATE = 0.1  # a tolerance from here up asks for an estimate, whose residual is not checked
_CHECKED_ROUGHLY = 1e-3  # from here up, single precision can show a tolerance to be met: round-off adds to a residual
_FEW_INPUTS = 1 / 16  # of the states; so few move few modes, so that one gain's eigenvectors serve for the next
_NEARBY = 0.2  # a relative change of the gain over which they serve anyway
_STALE_PRODUCTS = 60  # for GMRES in an earlier gain's eigenvectors; new ones cost about as much
_WELL_DEFINITE = 1e-8  # the least pivot of W, against its diagonal, for a residual to be judged against it
_USABLE = 1e-7  # of W; where round-off leaves a larger residual, a Schur form in units of its own may do better
_MOST_DECLINED = 2  # solves that may fail, after which the plant is taken to be too ill-conditioned for eigenvectors
_ROUND_OFF = 4 * float(np.finfo(float).eps)


class Unstable(Exception):
    """The loop is unstable at its discount even without its noise."""


class FeedbackSolver:
    """Solves L_alpha(P) + W = 0 for the loops A + BK with the noise C_i + D_i K.

    It works for z, where x = scale * z, and `A`, `B` and `modes` are in those units. Gains and forms are in x.
    """

    def __init__(
        self,
        A: Array,
        B: Array,
        C: Sequence[Array],
        D: Sequence[Array],
        domain: TimeDomain,
        scale: Array | None = None,
    ) -> None:
        self.scale = np.ones(len(A)) if scale is None else scale
        self._congruence = None if (self.scale == 1).all() else np.outer(self.scale, self.scale)
        if self._congruence is not None:
            A, *C = (M * (self.scale / self.scale[:, None]) for M in (A, *C))
            B, *D = (M / self.scale[:, None] for M in (B, *D))
        self.A, self.B, self._C, self._D, self._domain = A, B, C, D, domain
        self._few_inputs = B.shape[1] <= _FEW_INPUTS * len(A)
        self._precision: Any = np.float32
        self._declined = 0
        self.modes: Modes | None = None  # of the last loop that was diagonalised
        self._modes_gain = np.zeros(B.T.shape)
        # The gain at hand, with its drift and noise in each precision, and in the basis of some modes.
        self._gain = np.full(B.T.shape, math.nan)
        self._closed: dict[Any, tuple[Array, Noise]] = {}
        self._transformed: tuple[Any, tuple[Array, Array] | None, Noise] | None = None

    @property
    def is_ill_conditioned(self) -> bool:
        """Whether so many solves have failed that more are not worth a try."""
        return self._declined >= _MOST_DECLINED

    def diagonalised(self, gain: Array, alpha: float) -> Modes:
        """The modes of A + BK, exact enough to tell whether it is stable at `alpha`. Later solves use them."""
        self._close_with(gain)
        return self._diagonalised(alpha)

    def solve(self, gain: Array, alpha: float, W: Array, guess: Array | None, tolerance: float) -> Array:
        """P with a residual of about `tolerance` times W, or as small as round-off lets it be.

        Raises:
            Unstable: Where A + BK is found to be unstable at the discount.
            LinAlgError: Where these means cannot solve the equation, though a Schur form may.
        """
        try:
            self._close_with(gain)
            if (congruence := self._congruence) is None:
                return self._solve(alpha, W, guess, tolerance)
            guess = None if guess is None else guess * congruence
            return self._solve(alpha, W * congruence, guess, tolerance) / congruence
        except BREAKDOWNS:
            self._declined += 1
            raise

    def _diagonalised(self, alpha: float) -> Modes:
        modes, F = self.modes if np.array_equal(self._modes_gain, self._gain) else None, self._F
        # With few inputs, modes serve for long and are worth finding well.
        if modes is None and self._precision is np.float32 and not self._few_inputs:
            with suppress(np.linalg.LinAlgError):
                modes = Modes(F.astype(np.float32), self._domain)
        if modes is None or modes.precision not in (np.float64, self._precision) or not modes.resolves(alpha):
            modes = Modes(F, self._domain)
        self.modes, self._modes_gain = modes, self._gain
        return modes

    def _solve(self, alpha: float, W: Array, guess: Array | None, tolerance: float) -> Array:
        if not W.any():
            return np.zeros_like(W)
        if tolerance >= _ESTIMATE:
            for correct in self._correctors(alpha):
                if (estimate := correct(W, tolerance)) is not None:
                    return estimate
            raise np.linalg.LinAlgError
        if guess is None and np.array_equal(self._modes_gain, self._gain):
            self._require_stable(alpha)
        error_of: Callable[[Array], float]
        if not (W.diagonal() > 0).all():  # W is itself a residual, whose diagonal says nothing of units
            error_of, error = frobenius, frobenius(W)
            goal = tolerance * error
        elif (factor := definite_factor(W, _WELL_DEFINITE)) is None:
            # A residual that is small beside most of W may swamp the rest of it, so round-off is the only goal.
            (error_of, error), goal, tolerance = error_measure(W, None), 0.0, 0.0
        else:
            error_of, error = error_measure(W, factor if tolerance > LOOSE else None, tolerance >= _CHECKED_ROUGHLY)
            goal = max(tolerance * min(error, math.sqrt(len(W))), min(SOLVED, SOLVED * error))
        # Plants with few inputs are mostly stiff, which single precision would only have to find out.
        checked_in = self._precision if tolerance >= _CHECKED_ROUGHLY and not self._few_inputs else np.float64
        best, usable = (np.zeros_like(W), W, error), _USABLE * error
        if tolerance >= _CHECKED_ROUGHLY and not (self._few_inputs or self._maps(np.float64)[1]):
            guess = None  # one correction does it from anywhere
        if guess is not None and (left := error_of(guessed := self._residual(guess, alpha, W, checked_in))) < error:
            best = guess, guessed, left
        if best[2] <= goal / 2:  # what a guess leaves lies in the very directions that count for the cost
            return best[0]
        for correct in self._correctors(alpha):
            (P, residual, error), stalled = best, False
            if residual.dtype == np.float32 and checked_in is np.float64:
                error = error_of(residual := self._residual(P, alpha, W, checked_in))
            for _ in range(_CYCLES):
                budget.check()
                # GMRES minimises another norm than ours, so slow progress in doubles is final only after a full solve.
                thorough = stalled and self._precision is np.float64
                if (correction := correct(residual, 0.0 if thorough else goal / error / _SPARE)) is None:
                    break
                P, previous = P + correction, error
                error = error_of(residual := self._residual(P, alpha, W, checked_in))
                slow = not (error < previous / _GAINS_DIGITS or error < min(previous / 2, _GAINS_DIGITS * goal))
                if slow and error > goal and checked_in is np.float32:
                    error = error_of(residual := self._residual(P, alpha, W, checked_in := np.float64))
                if error <= goal or (error < usable and self._is_round_off(residual, P, alpha)):
                    return P
                best = min(best, (P, residual, error), key=lambda found: found[2])
                # A first rough P may raise the residual, in fast modes that the next correction clears.
                if slow and stalled:
                    break
                stalled = slow
            checked_in = np.float64
        raise np.linalg.LinAlgError

    @cached_property
    def _factors(self) -> list[tuple[Array, Array] | None]:
        return [thin_factors(C) for C in self._C]

    def _close_with(self, gain: Array) -> None:
        if np.array_equal(gain := gain * self.scale, self._gain):
            return
        noise = Noise.closing(self._C, self._factors, self._D, gain)
        self._gain, self._closed, self._transformed = gain, {np.float64: (self.A + self.B @ gain, noise)}, None
        if not 1 / _SINGLE_RANGE < frobenius(self._F) < _SINGLE_RANGE:
            self._precision = np.float64

    @property
    def _F(self) -> Array:
        return self._closed[np.float64][0]

    def _maps(self, precision: Any) -> tuple[Array, Noise]:
        """The drift A + BK and the noise."""
        if precision not in self._closed:
            F, noise = self._closed[np.float64]
            self._closed[precision] = F.astype(precision), noise.times(1.0, precision)
        return self._closed[precision]

    def _residual(self, P: Array, alpha: float, W: Array, precision: Any) -> Array:
        """L_alpha(P) + W."""
        (F, noise), P = self._maps(precision), P.astype(precision, copy=False)
        half = P @ F
        if self._domain.discrete:
            total = self._domain.damping(alpha) * noise.add_to(F.T @ half, P) - P
        else:
            half -= float(alpha) * P
            total = noise.add_to(half + half.T, P)
        total += W
        return total

    def _is_round_off(self, residual: Array, P: Array, alpha: float) -> bool:
        """Whether rounding P alone would leave such a residual, in the units that give P a unit diagonal."""
        if residual.dtype == np.float32:
            return False
        scale = unit_diagonal_scale(P)
        congruence = np.outer(scale, scale)
        size = frobenius(self._F * scale / scale[:, None]) / math.sqrt(len(P))
        reach = self._domain.damping(alpha) * size * size + 1 if self._domain.discrete else size + abs(alpha)
        return frobenius(residual * congruence) <= _ROUND_OFF * frobenius(P * congruence) * reach < math.inf

    def _require_stable(self, alpha: float) -> Modes:
        if not (modes := self._diagonalised(alpha)).edge < alpha:
            raise Unstable
        return modes

    def _correctors(self, alpha: float) -> Iterator[Corrector]:
        """From the cheapest to the surest. The next is asked for when the last has stopped gaining digits."""
        modes, change = self.modes, self._gain - self._modes_gain
        nearby = frobenius(change) < _NEARBY * frobenius(self._gain)
        few_moved = self._few_inputs and not (modes and modes.lightly_damped)
        if modes and modes.edge < alpha and change.any() and (nearby or few_moved):
            yield self._in_modes(modes, alpha)
        yield self._in_modes(self._require_stable(alpha), alpha)
        if self._precision is np.float32:
            self._precision = np.float64
            yield self._in_modes(self._require_stable(alpha), alpha)

    def _in_modes(self, modes: Modes, alpha: float) -> Corrector:
        """In the modes of the gain K0 the drift is Lambda + bk, where k is K - K0 in that basis."""
        domain, precision, damping = self._domain, self._precision, self._domain.damping(alpha)
        V, inverse = modes.basis(precision)
        if self._transformed is None or self._transformed[0] != (modes, precision):
            change = (self._gain - self._modes_gain).astype(precision)
            update = (inverse @ self.B.astype(precision), change @ V) if change.any() else None
            self._transformed = (modes, precision), update, self._maps(precision)[1].in_basis(V, inverse)
        _, update, noise = self._transformed
        noise = noise.times(math.sqrt(damping), precision) if domain.discrete else noise
        solver = modes.solver(alpha, precision)
        products = 1 + noise.products + 4 * len(self._gain) / len(V)  # in a step of GMRES
        most = None if update is None else math.ceil(_STALE_PRODUCTS / products)

        def step(W: Array) -> tuple[Array, Array]:
            Z = solver.solve(W)
            if update is None:
                return Z, noise.add_to(W.copy(), Z)
            b, k = update
            Y = b.T @ Z
            if domain.discrete:
                Y = damping * (modes.times(Y) + Y @ b @ k / 2)
            image = np.concatenate([k, Y]).T @ np.concatenate([Y, k])
            image += W
            return Z, noise.add_to(image, Z)

        def correct(W: Array, reduction: float) -> Array | None:
            if not 0 < (size := frobenius(W)) < math.inf:
                return None
            W = V.T @ ((W / size).astype(precision, copy=False) @ V)
            if update is None and not noise:
                Z = solver.solve(W)
            else:
                Z, left = gmres(step, W, max(reduction, _DEEPEST[precision]) * frobenius(W), most)
                if not left <= max(reduction, 1 / _GAINS_DIGITS) * frobenius(W):
                    return None
            Z = inverse.T @ (Z @ inverse)
            return np.multiply(Z + Z.T, -size / 2, dtype=float)

        return correct

"""The checker's conditions for one large plant and a gain, decided in `limbs`. This is trusted code.

It reads the certificate as it is written, and says only "proved" or "don't know". It proves nothing that the
checker would refuse: each inequality is shown with a margin at which the checker's second factorisation must
succeed, and `checker_work` bounds what the checker would spend by then. `verifstab check` never comes here.
"""

from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from verifstab import checker, progress
from verifstab.arrays import Array
from verifstab.results.limbs import EXACT_UP_TO, Enclosure, Undecided, require

_PLACES = (3, 6)  # limbs: the first is enough unless the loop is stiff
_LONGEST = 900  # bits of a number that is not a double, so that its pieces are normal doubles
_FIELDS = {
    (1, "stable"): {"gain", "rate", "P"},
    (2, "stable"): {"gain", "rate", "witness"},
    (2, "cost-upper"): {"gain", "weights", "bound", "witness"},
    (2, "optimum-lower"): {"plant", "weights", "bound", "witness"},
}


class Numbers(NamedTuple):
    """A matrix as an exact sum of arrays. Its entries are below 2^high, and their denominators at most 2^low."""

    parts: list[Array]
    high: int = 1
    low: int = 0


def proves(certificate: dict[str, Any]) -> bool:
    """True only for a certificate that the checker accepts. False says nothing."""
    with suppress(Undecided, checker.Refusal), np.errstate(all="ignore"):
        claim = Claim(certificate)
        require(claim.checker_work() <= claim.budget())
        for places in _PLACES:
            with suppress(Undecided):
                claim.decide(places)
                return True
    return False


def read(rows: Any, height: int, width: int = 0) -> Numbers:
    """A matrix of binary fractions. With no `width` it must be symmetric."""
    kinds = set(map(type, chain.from_iterable(checker.shaped(rows, "", height, width or height))))
    numbers = None
    if kinds <= {int, float}:
        with suppress(OverflowError):
            sizes = np.abs(M := np.array(rows, dtype=float))
            require(np.isfinite(largest := sizes.max()))
            if int not in kinds or largest < EXACT_UP_TO:
                high, low = np.frexp([max(largest, 1), sizes.min(where=sizes > 0, initial=1)])[1].tolist()
                numbers = Numbers([M], high, (53 - low) * (float in kinds))
    numbers = numbers or _read_fractions(rows)
    require(width or all(np.array_equal(part, part.T) for part in numbers.parts))
    return numbers


def _read_fractions(rows: list[list[Any]]) -> Numbers:
    terms = list(chain.from_iterable(checker.ratio(x, "") for row in rows for x in row))
    above, below = terms[::2], terms[1::2]
    require(all(q.bit_count() == 1 for q in set(below)))
    signed, shifts = np.array(above, dtype=object), np.array([q.bit_length() - 1 for q in below])
    lengths = np.array([p.bit_length() for p in above])
    require(max(lengths.max(), shifts.max()) <= _LONGEST)
    signs, parts = np.where(signed < 0, -1.0, 1.0), []
    sizes: Any = abs(signed)
    for place in range(0, max(lengths.max(), 1), 53):
        piece = ((sizes >> place) & (EXACT_UP_TO - 1)).astype(float)
        parts.append(np.ldexp(signs * piece, place - shifts).reshape(len(rows), -1))
    return Numbers(parts, int(max((lengths - shifts).max(), 1)), int(shifts.max()))


class Claim:
    """A well-formed certificate of a kind that is decided here. Any other raises `Undecided` or `Refusal`."""

    def __init__(self, certificate: dict[str, Any]) -> None:
        self.version, self.claim = certificate.get("version"), certificate.get("claim")
        require(certificate.get("format") == checker.FORMAT and type(self.version) is int and type(self.claim) is str)
        require(own := _FIELDS.get((self.version, self.claim), set()))  # type: ignore[arg-type]
        checker.require_fields(certificate, "", {"format", "version", "claim", "system", *own}, ("meta",))
        system = certificate["system"]
        checker.require_fields(system, "", {"time", *"ABCD"}, ("E",) * (self.version == 2))
        B, C, D = (system[role] for role in "BCD")
        require(type(C) is type(D) is list and len(C) == len(D) and system["time"] in ("continuous", "discrete"))
        n, m = self.n, self.m = len(checker.listed(B, "")), len(checker.listed(B[0], ""))
        require(n + m <= checker.MAX_ORDER)
        self.discrete = system["time"] == "discrete"
        self.pairs = [(read(X, n, n), read(U, n, m)) for X, U in zip([system["A"], *C], [B, *D], strict=True)]
        self.E = read(system["E"], n, n) if "E" in system else None
        self.P = read(certificate["P"] if self.version == 1 else _constant(certificate["witness"]), n)
        self.K = read(certificate["gain"], m, n) if "gain" in own else None
        require(self.K or certificate["plant"] == {"parameters": {}})
        self.number = read([[certificate["rate" if "rate" in own else "bound"]]], 1)
        require(len(self.number.parts) == 1)
        self.rate = self.number.parts[0].item() if "rate" in own else 0.0
        require(self.rate >= 0)
        self.weights: dict[str, Numbers] = {}
        if "weights" in own:
            checker.require_fields(weights := certificate["weights"], "", {"Q", "R", "Sigma0"}, ("N",))
            shapes = {"Q": (n,), "R": (m,), "Sigma0": (n,), "N": (n, m)}
            self.weights = {key: read(rows, *shapes[key]) for key, rows in weights.items()}

    def budget(self) -> float:
        """At most the checker's."""
        matrices = [*chain(*self.pairs), self.P, self.K, self.E, *self.weights.values()]
        values = sum(M.parts[0].size for M in matrices if M)
        return checker.BASE_WORK[self.version] + checker.WORK_FACTOR * values**1.5  # type: ignore[index]

    def checker_work(self) -> float:
        K, E = self.K or Numbers([]), self.E or Numbers([])
        high = max(max(X.high, U.high + K.high, E.high) for X, U in self.pairs)
        low = max(max(X.low, U.low + K.low, E.low) for X, U in self.pairs)
        form = sum(M.high + M.low for M in (self.P, self.number, *self.weights.values()))
        forms = len(self.pairs) + (self.version == 2) + 3 * bool(self.weights)
        return checker_work(self.n, self.m, forms, high + low, form, bool(self.weights))

    def decide(self, places: int) -> None:
        """The conditions, after a change of units by powers of two, which is a congruence of each."""
        n, m = self.n, self.m
        v = np.frexp(np.diag(sum(self.P.parts)))[1] // 2  # P becomes a form with a diagonal of about 1
        x = -v if self.E is None else -_column_orders([self.E], v)
        u = -_column_orders([U for _, U in self.pairs], v)

        def scaled(M: Numbers, rows: Any, columns: Any) -> Enclosure:
            return Enclosure.of(M.parts, places).scaled(rows, columns)

        P, K = scaled(self.P, -v, -v).limbs, self.K and scaled(self.K, -u, x).limbs
        E, xu = self.E and scaled(self.E, v, x).limbs, np.concatenate([x, u])
        if K is None:  # the input is a free variable
            if self.E:
                mass = scaled(self.E, 0 * v, -_column_orders([self.E], 0 * v)).limbs
                (mass.T @ mass).require_positive()
            E = scaled(_blocks([[self.E or Numbers([np.eye(n)]), None]], [n], [n, m]), v, xu).limbs
            maps = (scaled(_blocks([pair], [n], [n, m]), v, xu).limbs for pair in self.pairs)
        else:
            progress.stage("P > 0")
            P.require_positive()
            maps = ((scaled(X, v, x) + scaled(U, v, u) @ K).limbs for X, U in self.pairs)
        progress.stage("forming L(P)")
        F, PE = next(maps), P if E is None else (P @ E).limbs
        value = P if E is None or not (self.discrete or self.rate or self.weights) else (E.T @ PE).limbs
        drift = F.T @ (P @ F) + -value if self.discrete else (half := (F.T @ PE).limbs) + half.T
        drift = drift + value.times(self.rate) if self.rate else drift
        for number, G in enumerate(maps, start=1):
            progress.stage(f"noise channel {number} of {len(self.pairs) - 1}")
            drift = drift.limbs + G.T @ (P @ G)
        drift = drift.limbs
        if K is not None:
            progress.stage("L(P) < 0")
            (-drift).require_positive()
        if not self.weights:
            return
        _require_semidefinite(self.weights["Sigma0"], places)
        Q, R, N = (self.weights.get(key) for key in "QRN")
        cost = scaled(_blocks([[Q, N], [N and Numbers([M.T for M in N.parts]), R]], [n, m], [n, m]), xu, xu)
        if self.K:
            signals = scaled(_blocks([[Numbers([np.eye(n)])], [self.K]], [n, m], [n]), -xu, x).limbs
            (-(drift + signals.T @ (cost @ signals))).require_positive()
            low, high = (value @ scaled(self.weights["Sigma0"], -x, -x)).trace()
        else:
            (drift + cost).require_positive()
            sigma0 = _blocks([[self.weights["Sigma0"], None], [None, None]], [n, m], [n, m])
            low, high = (value @ scaled(sigma0, -xu, -xu)).trace()
        bound = self.number.parts[0].item()
        require(high <= bound if self.K else low >= bound)


def checker_work(n: int, m: int, forms: int, loop_bits: int, form_bits: int, has_cost: bool) -> float:
    """At least what the checker spends on so many `forms` X'PX, with integers of these lengths in X and in P.

    It counts the checker's steps generously: products, two factorisations of each matrix that is tested, and passes
    over the entries. The tests hold it to what the checker really spends.
    """

    def product(bits: float, other_bits: float) -> float:
        return 50 + (1 + bits / 30) * (1 + other_bits / 30)

    order, loop = n + m * has_cost, loop_bits + 30
    half = loop + form_bits + 30
    each_form, each_test = product(loop, form_bits) + product(loop, half), 1.2 * (product(42, 42) + product(160, 160))
    cubic = (forms * each_form + (2 + 2 * has_cost) * each_test) * order**3 + forms * n * m * order * product(
        loop, loop
    )
    passes = (20 * forms + 40) * ((n + m) ** 2 + 40) + 200 * n
    return cubic + passes * (400 + product(2 * (loop + half + 2 * forms), 900))


def _require_semidefinite(M: Numbers, places: int) -> None:
    """Shown only for a diagonal matrix of doubles, or a definite one."""
    first, *others = M.parts
    if not others and np.array_equal(first, np.diag(np.abs(np.diag(first)))):
        return
    halves = np.frexp(np.diag(sum(M.parts)))[1] // 2
    Enclosure.of(M.parts, places).scaled(-halves, -halves).limbs.require_positive()


def _constant(witness: Any) -> Any:
    checker.require_fields(witness, "", {"P"})
    powers, P = checker.shaped(witness["P"], "", 1, 2)[0]
    require(powers == [0] and type(powers[0]) is int)
    return P


def _column_orders(matrices: list[Numbers], rows: Any) -> Any:
    """The binary order of each column's largest entry, where row i is multiplied by 2^rows[i]."""
    sizes = [(np.abs(sum(M.parts)) * np.ldexp(1.0, rows)[:, None]).max(axis=0) for M in matrices]
    return np.frexp(np.max(sizes, axis=0))[1]


def _blocks(rows: list[Any], heights: list[int], widths: list[int]) -> Numbers:
    """A block matrix, in which None is zero."""

    def part(M: Numbers | None, k: int, shape: tuple[int, int]) -> Array:
        return M.parts[k] if M and k < len(M.parts) else np.zeros(shape)

    count = max(len(M.parts) for row in rows for M in row if M)
    grid = [list(zip(row, [(h, w) for w in widths], strict=True)) for row, h in zip(rows, heights, strict=True)]
    return Numbers([np.block([[part(M, k, shape) for M, shape in row] for row in grid]) for k in range(count)])

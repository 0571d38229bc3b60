"""The quick check may say "don't know" of anything, and "proved" only of what the standalone checker accepts."""

import contextvars
import copy
import math
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import verifstab
from verifstab import System, checker, sizes
from verifstab.results import certificates, quick_check
from verifstab.results.quick_check import Claim, proves

SEEDS = st.integers(0, 2**32)


def examples(share):
    return settings(max_examples=int(share * settings.default.max_examples))


def spent(certificate):
    """What the checker spends on a certificate that it accepts, and its budget."""

    def run():
        checker.verify(certificate, None)
        return checker.budget.get()

    budget = checker.allowance(certificate)
    return budget - contextvars.copy_context().run(run), budget


def assert_sound(certificate):
    if is_proved := proves(certificate):
        assert checker.check(certificate).valid
        (work, budget), claim = spent(certificate), Claim(certificate)
        assert work <= claim.checker_work() <= claim.budget() <= budget
    return is_proved


def plant(n, time, channels, has_mass, spread=0, seed=0):
    random = np.random.default_rng(seed)
    x, rows = 2.0 ** random.integers(-spread, spread + 1, (2, n))
    A, E, *C = random.standard_normal((2 + channels, n, n)) / math.sqrt(n)
    B, *D = random.standard_normal((1 + channels, n, 2))
    E, rows = (np.eye(n) + E / 4, rows[:, None]) if has_mass else (np.eye(n), 1 / x[:, None])
    A, C = rows * (0.5 * A - 0.3 * np.eye(n)) * x, [0.2 * rows * M * x for M in C]
    weights = {"Q": np.diag(x**2), "sigma0": np.diag(x**-2), "N": 0.05 * x[:, None] * random.random((n, 2))}
    return System(A, rows * B, C, [0.02 * rows * M for M in D], time, E=rows * E * x, **weights)


def certificates_of(system):
    with pytest.MonkeyPatch.context() as patch:  # the margins at the input are families, which it leaves to the checker
        patch.setattr("verifstab.sizes.INPUT_MARGINS_UP_TO", 0)
        patch.setattr("verifstab.sizes.NOISY_INPUT_MARGINS_UP_TO", 0)
        result = verifstab.stabilize(system, prover="lyapunov", margins=True, bounds=True)
    margins = {name: bracket["certificate"] for name, bracket in result.margins.items() if bracket}
    return {"stable": result.certificate} | margins | result.bounds["certificates"]


@pytest.fixture(scope="module")
def genuine():
    kinds = [(time, c, mass) for time in ("continuous", "discrete") for c in (0, 2) for mass in (False, True)]
    return [
        certificate
        for seed, (time, channels, mass) in enumerate(kinds)
        for certificate in certificates_of(plant(4, time, channels, mass, 12 * (seed % 3), seed)).values()
    ]


def test_it_proves_every_kind_of_certificate_that_it_is_for(genuine):
    assert len(genuine) == 36
    assert all(map(assert_sound, genuine))


def places(value, path=()):
    yield path
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from places(value[key], (*path, key)) if key != "meta" else ()


def at(value, path):
    return at(value[path[0]], path[1:]) if path else value


def changed(certificate, path, value, symmetric=False):
    result = copy.deepcopy(certificate)
    at(result, path[:-1])[path[-1]] = value
    if symmetric:
        at(result, path[:-2])[path[-1]][path[-2]] = value
    return result


@examples(0.3)
@given(SEEDS)
def test_it_never_crosses_the_edge_as_one_number_moves(genuine, seed):
    """Bisect on the checker's answer, down to two neighbouring doubles."""
    random = np.random.default_rng(seed)
    certificate = genuine[random.integers(len(genuine))]
    numbers = [p for p in places(certificate) if p != ("version",) and type(at(certificate, p)) in (int, float)]
    field = random.choice(sorted({path[0] for path in numbers}))
    path = (own := [p for p in numbers if p[0] == field and not (p[0] == "witness" and p[3] == 0)])[
        random.integers(len(own))
    ]
    symmetric = field in ("P", "witness", "weights") and path[1] != "N"
    good = float(at(certificate, path))
    bad = good + float(random.choice([-1e3, 1e3])) * (abs(good) or 1)
    for turn in range(70):
        trial = changed(certificate, path, middle := (good + bad) / 2, symmetric)
        if middle in (good, bad):
            break
        if checker.check(trial).valid:
            good = middle
            turn % 8 or assert_sound(trial)
        else:
            bad = middle
            assert turn % 8 or not proves(trial)
    for value in (good, bad):
        assert_sound(changed(certificate, path, value, symmetric))


ODD = [None, True, False, 0, 1, 2, -1, 0.0, 1.0, math.nan, math.inf, 5e-324, 1.7e308, 2**53 + 1, 10**400, "1/3", "1/4"]
ODD += ["1/0", " 1", "x", "discrete", "unstable", "stable", [], {}, [[]], [0], [[0]], (0,), {"parameters": {"a": 1}}]


@examples(6)
@given(SEEDS)
def test_it_proves_nothing_malformed(genuine, seed):
    random = np.random.default_rng(seed)
    certificate = genuine[random.integers(len(genuine))]
    depth = random.integers(1, 7)
    paths = [path for path in places(certificate) if 0 < len(path) <= depth]
    path, odd = paths[random.integers(len(paths))], ODD[random.integers(len(ODD))]
    forged = changed(certificate, path, odd)
    assert_sound(forged)
    del at(forged, path[:-1])[path[-1]]
    assert_sound(forged)
    extra = random.choice(["period", "tolerances", "denominators", "delay", "direction", "controller", "E", "H"])
    assert not proves(certificate | {str(extra): 1})
    assert not proves(certificate | {"system": certificate["system"] | {str(extra): 1}})


def scalar(a, c, P=1, rate=0):
    system = {"time": "continuous", "A": [[a]], "B": [[0]], "C": [[[c]]], "D": [[[0]]]}
    head = {"format": checker.FORMAT, "version": 1, "claim": "stable"}
    return head | {"system": system, "gain": [[0]], "P": [[P]], "rate": rate}


def test_ties_and_single_bits():
    assert assert_sound(scalar(-0.5, 1 - 2**-53))
    assert assert_sound(scalar(-0.5, f"{2**70 - 1}/{2**70}"))
    assert assert_sound(scalar(-0.5, 0, 2**60 + 1, rate=1 - 2**-53))
    for edge in (1, 1 + 2**-52, f"{2**70 + 1}/{2**70}"):
        assert not proves(scalar(-0.5, edge))
    assert not proves(scalar(-0.5, 0, rate=1))
    assert not proves(scalar(-0.5, 0, rate=f"{2**70 + 1}/{2**70}"))
    assert not proves(scalar(0.5, 0, P=-1))
    assert not proves(scalar(-(2**53 + 3), 2**27, rate=6))  # as a double, the integer would round away from 0


def test_a_bound_needs_a_stable_loop_and_an_invertible_mass_matrix():
    def bound(claim, a, Q, E, **own):
        head = {"format": checker.FORMAT, "version": 2, "claim": claim, "witness": {"P": [[[0], [[1]]]]}}
        weights = {"Q": [[Q]], "R": [[1]], "Sigma0": [[1]]}
        return head | {"system": scalar(a, 0)["system"] | {"E": [[E]]}, "weights": weights} | own

    for a in (-1, 1):
        assert assert_sound(bound("cost-upper", a, -9, 1, gain=[[0]], bound=2)) == (a < 0)
    for E in (0, 1):
        assert assert_sound(bound("optimum-lower", 1, 1, E, plant={"parameters": {}}, bound=-1)) == bool(E)


@pytest.mark.parametrize(
    ("Sigma0", "is_covariance"),
    [([[1, 0], [0, 0]], True), ([[2, 1], [1, 2]], True), ([[1, 0], [0, -1]], False), ([[1, 2], [2, 1]], False)],
)
def test_a_cost_needs_a_semidefinite_sigma0(Sigma0, is_covariance):
    identity = [[1, 0], [0, 1]]
    system = {"time": "continuous", "A": [[-1, 0], [0, -1]], "B": [[0], [1]], "C": [], "D": []}
    certificate = {"format": checker.FORMAT, "version": 2, "claim": "cost-upper", "system": system, "gain": [[0, 0]]}
    certificate |= {"weights": {"Q": identity, "R": [[1]], "Sigma0": Sigma0}, "witness": {"P": [[[0], identity]]}}
    assert assert_sound(certificate | {"bound": 9}) == is_covariance


def test_it_proves_none_of_the_published_invalid_examples():
    paths = sorted((Path(__file__).parents[2] / "certificates").rglob("*valid/*.json"))
    proved = [path.parent.name for path in paths if assert_sound(checker.parse(path.read_bytes()))]
    assert set(proved) == {"valid"}


def test_it_leaves_alone_what_would_be_past_the_checkers_budget(genuine, monkeypatch):
    monkeypatch.setattr(checker, "BASE_WORK", {1: 0, 2: 0})
    monkeypatch.setattr(checker, "WORK_FACTOR", 1)
    assert not any(map(proves, genuine))


class Shape:
    """A matrix with no entries, so that the checker counts its work and does none."""

    def __init__(self, rows):
        self.height, self.width = len(rows), len(rows[0])

    def __add__(self, other):
        return self

    def __mul__(self, other):
        return self if isinstance(other, int) else Shape([range(other.width)] * self.height)

    def transpose(self):
        return Shape([range(self.height)] * self.width)

    def tolist(self):
        return [[0] * self.width] * self.height


@pytest.mark.parametrize(
    ("n", "m", "channels", "version", "claim", "tiny"),
    [
        (2025, 2, 0, 2, "stable", 1e-30),
        (1024, 4, 4, 1, "stable", 1e-30),
        (480, 1, 0, 1, "stable", 1e-140),
        (500, 125, 1, 1, "stable", 1e-9),
        (300, 75, 1, 2, "cost-upper", 1e-9),
        (300, 75, 1, 2, "optimum-lower", 1e-9),
    ],
)
@pytest.mark.slow
def test_the_bound_on_the_checkers_work_holds_and_fits_at_large_sizes(
    n, m, channels, version, claim, tiny, monkeypatch
):
    def filled(rows, columns):
        return [[1e6 / 3] * (columns - 1) + [tiny]] * rows

    def read_matrix(rows, name, height, width):
        corners = real([[rows[0][0], rows[0][-1]]], name, 1, 2)
        checker.spend(checker.Price.numbers_over(corners.denominator, rows))
        return checker.Matrix([(checker.CONSTANT, Shape(rows))], corners.denominator, (height, width), corners.bits)

    def two_factorisations(M, strictly, factorize):
        for bits in (42, 160):
            checker.spend(checker.Price.try_factoring([[1 << M.bits + 2] * M.shape[0]] * M.shape[0], bits, None))
        return True

    A, B, P = filled(n, n), filled(n, m), [[1 / 3] * n] * n
    system = {"time": "discrete", "A": A, "B": B, "C": [A] * channels, "D": [B] * channels}
    fields = {
        "gain": filled(m, n) if tiny > 1e-99 else [[1 / 3] * n],
        "rate": 0.1,
        "P": P,
        "witness": {"P": [[[0], P]]},
    }
    fields |= {"bound": 0.1, "plant": {"parameters": {}}, "weights": {"Q": P, "R": [[0.1] * m] * m, "Sigma0": P}}
    certificate = {"format": checker.FORMAT, "version": version, "claim": claim}
    certificate |= {"system": system | ({"E": A} if version == 2 else {})}
    certificate |= {key: fields[key] for key in quick_check._FIELDS[version, claim]}
    quick, real = Claim(certificate), checker.read_matrix
    monkeypatch.setattr(checker, "read_matrix", read_matrix)
    monkeypatch.setattr(checker, "integer_type", lambda order: Shape)
    monkeypatch.setattr(checker, "is_positive_on_box", two_factorisations)
    work, budget = spent(certificate)
    assert work <= quick.checker_work() <= quick.budget() <= budget


@pytest.mark.parametrize(("time", "has_mass"), [("discrete", True), ("continuous", False)])
def test_a_large_plant_is_proved_and_saved_without_the_checker_which_agrees(time, has_mass, monkeypatch, tmp_path):
    system = plant(sizes.QUICK_CHECK_FROM, time, 1, has_mass, spread=4 if has_mass else 20)
    with monkeypatch.context() as patch:
        patch.setattr(checker, "check", None)
        verifstab.stabilize(system).save(tmp_path)
    monkeypatch.setattr(quick_check, "proves", None)
    monkeypatch.setattr(certificates, "_proved", None)
    stored = verifstab.load(tmp_path / "result.json")
    assert verifstab.check(stored).valid
    assert stored.margins["decay_rate"]["lower"] > 0
    assert Fraction(stored.bounds["cost_upper"]) / Fraction(stored.bounds["optimum_lower"]) < 1.0001


def test_where_it_does_not_know_the_checker_decides(monkeypatch):
    monkeypatch.setattr(quick_check, "proves", lambda certificate: False)
    identity = np.eye(sizes.QUICK_CHECK_FROM)
    certificate = verifstab.certify(System(identity, identity), -2 * identity).certificate
    assert not certificates.is_proved(certificate | {"rate": 2})


def test_the_check_command_never_loads_it():
    example = next((Path(__file__).parents[2] / "certificates" / "valid").glob("*.json"))
    code = "import sys; from verifstab.cli.main import run; sys.exit(run(sys.argv[1:]) or 'numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code, "check", example], check=True, capture_output=True)

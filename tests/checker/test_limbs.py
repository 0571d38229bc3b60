"""The quick arithmetic, held to Python's own rationals."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from verifstab import checker, sizes
from verifstab.results import limbs
from verifstab.results.limbs import Enclosure, Undecided

exactly = np.frompyfunc(Fraction, 1, 1)


def assert_encloses(M, truth):
    centre = sum((exactly(term.values) * Fraction(2) ** term.exponent for term in M.terms), 0 * truth)
    assert np.abs(centre - truth).max() <= M.radius
    assert np.abs(truth).max() <= M.size


def is_proved_positive(M, places=3):
    try:
        Enclosure.of([np.array(M, dtype=float)], places).require_positive()
    except Undecided:
        return False
    return True


@given(st.integers(0, 2**32), st.sampled_from([0, 8, 60, 200]), st.sampled_from([1, 2, 3, 6]))
def test_every_operation_encloses_the_exact_result(seed, spread, places):
    random = np.random.default_rng(seed)

    def drawn():
        parts = random.standard_normal((2, 4, 4)) * 2.0 ** random.integers(-spread, spread + 1, (2, 4, 4))
        parts *= random.random((2, 4, 4)) < random.choice([0, 0.3, 1, 1])
        return Enclosure.of(list(parts), places), exactly(parts).sum(axis=0)

    (X, x), (Y, y), (Z, z), number = drawn(), drawn(), drawn(), random.standard_normal()
    rows, columns = random.integers(-spread, spread + 1, (2, 4))
    scaled = (x @ y) * np.outer(exactly(2.0**rows), exactly(2.0**columns))
    for M, truth in [
        (X, x),
        (X @ Y, x @ y),
        ((X @ Y + -Z).T @ X, (x @ y - z).T @ x),
        (Z @ (X + -X), 0 * x),
        ((X @ Y).scaled(rows, columns), scaled),
        ((X @ Y).T.times(number), (x @ y).T * Fraction(number)),
    ]:
        assert_encloses(M, truth)
        assert_encloses(M.limbs, truth)
        low, high = M.trace()
        assert low <= np.trace(truth) <= high
    assert (X @ Y).radius <= 2 ** (12 - limbs.WIDTH * places) * (X.size + 1) * (Y.size + 1)


@pytest.mark.parametrize("entry", [1 - 2.0**-53, 0.5 + 2.0**-21 + 2.0**-42 - 2.0**-53])
def test_the_longest_product_of_the_largest_limbs_is_exact(entry):
    row = np.full((1, checker.MAX_ORDER), entry)
    X = Enclosure.of([row], 6)
    assert_encloses(product := X @ X.T, exactly(row) @ exactly(row).T)
    assert product.radius < 2**-100


def test_products_of_low_limbs_go_into_the_radius():
    X = Enclosure([limbs.Term.of(np.array([[3.0]]), -limbs.WIDTH * k) for k in range(2)], (1, 1), 2, is_cut=True)
    assert_encloses(X @ X, exactly(X.guess()) ** 2)


def test_a_product_that_doubles_could_round_is_refused(monkeypatch):
    monkeypatch.setattr(limbs, "WIDTH", 27)
    X = Enclosure.of([np.full((1, 64), 0.99)], 3)
    with pytest.raises(Undecided):
        X @ X.T


def test_sparse_products_enclose_too(monkeypatch):
    monkeypatch.setattr(sizes, "SPARSE_PRODUCT_FROM", 1)
    monkeypatch.setattr(limbs, "_SPARSE_BELOW", 0.5)
    dense = np.random.default_rng(0).standard_normal((5, 5))
    for x, y in [(np.diag(dense[0]), dense), (dense, np.diag(dense[0])), (np.diag(dense[1]), np.diag(dense[0]))]:
        assert_encloses(Enclosure.of([x], 3) @ Enclosure.of([y], 3), exactly(x) @ exactly(y))


def test_underflow_stays_inside_the_radius():
    x, down = np.array([[5e-324, 3e-300], [1e-310, 0.0]]), np.array([0, -400])
    assert_encloses(Enclosure.of([x], 3).scaled(down, down), exactly(x) * np.outer(*[exactly(2.0**down)] * 2))


@pytest.mark.parametrize("places", [3, 6])
def test_only_a_definite_matrix_is_proved_so_whatever_the_factor(places, monkeypatch):
    root = np.random.default_rng(0).integers(-9, 10, (8, 7))
    singular, units = (root @ root.T).astype(float), 2.0 ** np.arange(-8, 8, 2)
    assert is_proved_positive((singular + 1e-4 * np.eye(8)) * np.outer(units, units), places)
    for factor in (np.linalg.cholesky, lambda S: np.pad(root, ((0, 0), (0, 1))) / 16.0, lambda S: 0 * S):
        monkeypatch.setattr(np.linalg, "cholesky", factor)
        for M in (singular, singular - 2.0**-40 * np.eye(8), -np.eye(8), np.zeros((8, 8))):
            assert not is_proved_positive(M, places)


def test_the_radius_counts_against_definiteness(monkeypatch):
    monkeypatch.setattr(np.linalg, "cholesky", lambda S: 0 * S)
    nearly = Enclosure.of([np.array([[1, 0.9], [0.9, 1]])], 3)
    nearly.require_positive()
    with pytest.raises(Undecided):
        Enclosure(nearly.terms, (2, 2), 3, Fraction(1, 16)).require_positive()

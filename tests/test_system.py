import pickle
from dataclasses import FrozenInstanceError
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse

import verifstab
from verifstab import InputError, System

A, B = [[0, 1], [2, -1]], [[0], [1]]


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("form", [list, np.array, np.matrix, np.float32, np.int8, scipy.sparse.csr_array])
def test_ordinary_forms_read_alike(form):
    system = System(form(A), form(B), form(A), form(B))
    assert system.model_dict() == {"time": "continuous", "A": A, "B": B, "C": [A], "D": [B]}


def test_shorthands():
    system = System(A, [0, 1], D=[[[0], [1]], [[1], [0]]], R=3, Q=[[1, 0.1 + 0.2], [0.3, 1]], K=[1, 2])
    assert (system.channels, system.C[1].tolist(), system.R.tolist()) == (2, [[0, 0], [0, 0]], [[3]])
    assert (system.Q == system.Q.T).all()
    assert System(1, [1, 2, 3]).m == 3
    assert System(A, B, [], []).channels == 0


def test_a_system_is_a_frozen_copy():
    given = np.eye(2)
    system = System(given, B)
    given[0, 0] = 5
    assert system.A[0, 0] == 1
    with pytest.raises(FrozenInstanceError):
        system.A = given
    with pytest.raises(ValueError, match="read-only"):
        system.A[0, 0] = 5
    assert pickle.loads(pickle.dumps(system)).to_dict() == system.to_dict()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": [[1, 2]]}, "A must be a square matrix"),
        ({"A": [[1, 2], [3]]}, "A is not a matrix"),
        ({"A": []}, "A must be a square matrix"),
        ({"A": [[1, np.nan], [0, 1]]}, "A has a NaN or infinite entry at row 1, column 2"),
        ({"A": [[1j, 0], [0, 1]]}, "A has complex entries"),
        ({"A": [[True, 0], [0, 1]]}, "A must hold numbers"),
        ({"A": [["1", 0], [0, 1]]}, "A must hold numbers"),
        ({"A": [[2**53 + 1, 0], [0, 1]]}, "no double holds exactly"),
        ({"A": [[Fraction(1, 3), 0], [0, 1]]}, "no double holds exactly"),
        ({"B": [1, 2, 3]}, "B must have 2 rows"),
        ({"C": [[1, 0]]}, "C must be 2 x 2.*not the output matrices"),
        ({"D": 0}, "D must be 2 x 1.*not the output matrices"),
        ({"C": [A, A], "D": [B]}, "C has 2 noise channels but D has 1"),
        ({"time": "sampled"}, "time must be"),
        ({"Q": [[1, 1], [0, 1]]}, "Q must be symmetric"),
        ({"Q": [[1e-20, 1e-20], [0, 1e-20]]}, "Q must be symmetric"),
        ({"Q": [[1, 2], [2, 1]]}, "Q must be positive semidefinite"),
        ({"R": 0}, "R must be positive definite"),
        ({"sigma0": [[1, 1], [1, 1]]}, "Sigma0 must be positive definite"),
        ({"K": [[1], [2]]}, "K must be 1 x 2.*transposed"),
    ],
)
def test_bad_matrices_are_refused_by_name(change, message):
    with pytest.raises(InputError, match=message):
        System(**{"A": A, "B": B} | change)


@pytest.mark.parametrize(
    "option",
    [
        {"zeta": 1},
        {"zeta": np.nan},
        {"alpha0": -1},
        {"alpha0": "9"},
        {"rule": "fast"},
        {"prover": "scs"},
        {"decay": -1},
    ],
)
def test_bad_options_are_refused_by_name(option, paper):
    with pytest.raises(InputError, match=next(iter(option))):
        verifstab.stabilize(paper, **option)


def test_options_past_their_limits():
    with pytest.raises(InputError, match="below 1"):
        verifstab.stabilize(verifstab.example("packet-loss"), decay=1)
    with pytest.raises(InputError, match="at most 64 states"):
        verifstab.stabilize(System(-np.eye(65), np.ones(65)), prover="lmi")
    with pytest.raises(InputError, match=r"expected a verifstab\.System"):
        verifstab.stabilize({"A": A, "B": B})

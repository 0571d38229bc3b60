"""Whatever is done to a certificate, the checker gives an answer, and what it accepts about a single plant is true."""

from collections import Counter

import numpy as np
import pytest

from benchmarks.checker_mutations import mutants, published
from verifstab import checker


@pytest.fixture(scope="module")
def decided():
    return [(mutant, checker.check(mutant)) for mutant in mutants(published(), 2000, seed=1)]


def floats(rows):
    return np.array([[float(checker.number(x, "")) for x in row] for row in rows])


def second_moment_operator(certificate):
    """The matrix that gives the derivative of E xx', or its change in one step."""
    system, K = certificate["system"], floats(certificate["gain"])
    pairs = zip([system["A"], *system["C"]], [system["B"], *system["D"]], strict=True)
    F, *noise = (floats(X) + floats(U) @ K for X, U in pairs)
    I = np.eye(len(F))
    drift = np.kron(F, F) - np.kron(I, I) if system["time"] == "discrete" else np.kron(F, I) + np.kron(I, F)
    return drift + sum(np.kron(G, G) for G in noise)


def is_true(certificate):
    """By eigenvalues and linear solves, with the benefit of any doubt that round-off leaves."""
    claim, operator, doubt = certificate["claim"], second_moment_operator(certificate), 1e-9
    eigenvalues = np.linalg.eigvals(operator)
    is_discrete = certificate["system"]["time"] == "discrete"
    growth = np.abs(1 + eigenvalues).max() - 1 if is_discrete else eigenvalues.real.max()
    if claim in ("stable", "unstable"):
        rate = floats([[certificate["rate"]]]).item()
        return growth < doubt - rate if claim == "stable" else growth > rate - doubt
    K = floats(certificate["gain"])
    forcing = floats(certificate["W"] if claim == "rms" else certificate["weights"]["Sigma0"])
    S = np.vstack([np.eye(len(forcing)), K])
    moments = S @ np.linalg.solve(-operator, forcing.ravel()).reshape(forcing.shape) @ S.T
    if claim == "rms":
        return growth < doubt and (np.sqrt(np.diag(moments)) <= floats([certificate["bound"]]) + doubt).all()
    n, weights = len(forcing), certificate["weights"]
    cost = np.sum(floats(weights["Q"]) * moments[:n, :n]) + np.sum(floats(weights["R"]) * moments[n:, n:])
    return growth < doubt and cost <= floats([[certificate["bound"]]]).item() + doubt


def is_plain(certificate):
    system = certificate["system"]
    entries = [x for M in (system["A"], system["B"], *system["C"], *system["D"]) for row in M for x in row]
    has_numbers = all(not isinstance(x, str) or checker.RATIONAL.fullmatch(x) for x in entries)
    is_moderate = "e+300" not in str(certificate)
    return "gain" in certificate and has_numbers and is_moderate and not certificate.keys() & checker.OPTIONAL_FIELDS


def test_mutants_of_every_claim_are_both_accepted_and_refused(decided):
    counts = Counter((mutant["claim"], outcome.valid) for mutant, outcome in decided)
    assert all(counts[claim, valid] for claim in checker.CLAIMS for valid in (True, False)), counts


def test_an_accepted_mutant_is_true(decided):
    accepted = [mutant for mutant, outcome in decided if outcome.valid and is_plain(mutant)]
    assert {mutant["claim"] for mutant in accepted} == {"stable", "unstable", "cost-upper", "rms"}
    assert [mutant for mutant in accepted if not is_true(mutant)] == []


def test_checking_changes_nothing_and_leaves_no_budget_behind():
    certificates = published()
    assert all(checker.check(certificate).valid for certificate in certificates)
    assert certificates == published()
    assert checker.budget.get() == float("inf")

"""Certificates of every claim, and small random changes to them, on which two checkers can be compared."""

import copy
import json
import random
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

import verifstab
from verifstab import Family, System, checker

EXAMPLES = Path(__file__).parents[1] / "certificates"
Certificate = dict[str, Any]

_FACTORS = [Fraction(x) for x in ("0", "-1", "1/2", "2", "9/10", "11/10", "999/1000", "1001/1000", "1000001/1000000")]
_MISFITS = [None, True, "", "x", "1/0", "0.5", [], {}, [[]], [[1]], [1, 2], -1, 0, 1, 2, 65, 1e300, "discrete"]
_REWRITES = [
    "({})",
    "-{}",
    "--{}",
    "{} + 0",
    "({})^1",
    "({})^-1",
    "({})^(-2)",
    "1/(1/({}))",
    "{}*1.0",
    "{}/3*3",
    "{} 1",
]
_PAST_THE_GRAMMAR = ["({})^1^1", "({})^(2 - 1)", "({})^+1", "({})^1.0"]
_ADDITIONS = {"delay": 1, "period": [0.01, 0.01], "tolerances": {"A": 0.01}, "parameters": {"k": [1, 2]}, "rate": 0.01}


def published() -> list[Certificate]:
    return [json.loads(path.read_text()) for path in sorted(EXAMPLES.glob("valid/*.json"))]


def from_the_provers() -> list[Certificate]:
    """Every claim, with each kind of timing, feedback, mass matrix and uncertainty."""
    A, B, K = [[0, 1], [2, -1]], [0, 1], [[-8, -4]]
    noisy = System(A, B, [[0.1, 0], [0, 0.2]], [0, 0.1])
    discrete = System([[1.1, 0.2], [0, 0.5]], [1, 0.3], [[0.1, 0], [0, 0.1]], time="discrete")
    family = Family([[0, 1], ["2/m", "-m^-2"]], [0, "1/m"], parameters={"m": [0.9, 1.2]})
    massive = Family(A, B, E=[[1, 0.1], [0, "m"]], parameters={"m": [1, 1.5]})
    hopeless = Family([["a", 0], [0, -1]], B, parameters={"a": [-1, 1]})
    rank_one = np.outer([0.1, 0.7], [0.1, 0.7])
    bounds = {"bounds": True, "W": rank_one}
    lead = {"A": [[-20]], "B": [[1]], "C": [[1500]], "D": [[-90]]}
    integral = {"A": [[0.5]], "B": [[0.1]], "C": [[-0.2]], "D": [[-0.6]]}
    results = [
        verifstab.certify(noisy, K, **bounds),
        verifstab.certify(noisy, K, period=0.02, delay=1, **bounds),
        verifstab.certify(noisy, K, period=(0.01, 0.03)),
        verifstab.certify(noisy, K, period=1),
        verifstab.certify(noisy, K, vary={"A": "5%", "B": "5%"}, **bounds),
        verifstab.certify(noisy, K, vary={"B": "90%"}),
        verifstab.certify(discrete, [[-0.4, -0.1]], delay=2, **bounds),
        verifstab.certify(discrete, [[-1.5, 0]], delay=1),
        verifstab.certify(family, K, **bounds),
        verifstab.certify(family, K, vary={"A": "3%"}),
        verifstab.certify(family, K, period=0.02),
        verifstab.certify(family, [[-1, 0]]),
        verifstab.certify(massive, K, **bounds),
        verifstab.certify(System(A, B, E=[[1, 0.1], [0, 2]]), K, period=0.02, **bounds),
        verifstab.certify(System(A, B, H=[[1, 0]]), controller=lead, **bounds),
        verifstab.certify(System([[1.1, 0.2], [0, 0.5]], [1, 0], H=[[1, 0]], time="discrete"), controller=integral),
        verifstab.certify(System(A, B, H=[[1, 0]]), controller=integral, period=0.1),
        verifstab.certify(Family("1/(1 + p^2)", 1, parameters={"p": [-1, 1]}), -1.5),
        verifstab.stabilize(hopeless),
        verifstab.stabilize(hopeless, period=0.1, delay=1),
    ]
    found = [result.certificate for result in results]
    found += [own for result in results for own in (result.bounds or {}).get("certificates", {}).values()]
    return json.loads(json.dumps([certificate for certificate in found if certificate]))


def mutants(originals: list[Certificate], count: int, seed: int) -> Iterator[Certificate]:
    """Each differs from one of the originals in one or two places."""
    chance = random.Random(seed)
    for index in range(count):
        mutant = copy.deepcopy(originals[index % len(originals)])
        for _ in range(chance.choice([1, 1, 2])):
            _mutate(mutant, chance)
        yield mutant


def _mutate(certificate: Certificate, chance: random.Random) -> None:
    if chance.random() < 0.06:
        field, value = chance.choice([*_ADDITIONS.items(), *(("claim", claim) for claim in checker.CLAIMS)])
        certificate[field] = copy.deepcopy(value)
        return
    # A walk from the root gives a short field, such as the rate, as many changes as a long one.
    owner: Any = certificate
    key: Any = chance.choice([key for key in certificate if key not in ("meta", "format", "version", "claim")])
    while isinstance(owner[key], dict | list) and owner[key] and chance.random() < 0.97:
        owner = owner[key]
        key = chance.choice(list(owner) if isinstance(owner, dict) else range(len(owner)))
    value, kind = owner[key], chance.random()
    if kind < 0.04:
        del owner[key]
    elif kind < 0.12 or isinstance(value, dict | list):
        owner[key] = copy.deepcopy(chance.choice(_MISFITS))
    elif kind < 0.22 or not _is_number(value):
        owner[key] = chance.choice(_REWRITES + _PAST_THE_GRAMMAR).format(value)
    else:
        changed = checker.number(value, "") * chance.choice(_FACTORS) if value else Fraction(chance.choice([-1, 1]), 8)
        owner[key] = int(changed) if changed.denominator == 1 else str(changed)


def _is_number(value: Any) -> bool:
    try:
        checker.number(value, "")
    except checker.Refusal:
        return False
    return True

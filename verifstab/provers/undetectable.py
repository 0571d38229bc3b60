"""Prove that no linear feedback from y = Hx stabilizes a plant, since H cannot see a mode that does not decay.

The states that y never shows form a subspace x = V xi. From there y stays at zero, and so does u, and a witness
against the small loop of xi is one against every feedback. If the noise takes x out of it, the mean of x stays in.
"""

from contextlib import suppress
from fractions import Fraction
from typing import Any

from flint import fmpq_mat

from verifstab.linalg.floating import BREAKDOWNS
from verifstab.linalg.precise.loop import ExactLoop
from verifstab.linalg.rationals import Exact, exact, integers
from verifstab.model.deployment import Deployment
from verifstab.model.dynamics import Dynamics
from verifstab.model.family import Member
from verifstab.provers import gains
from verifstab.provers.proof import Proof, certified, written, written_rows
from verifstab.provers.subspaces import unreached


def refute(deployment: Deployment, member: Member) -> Proof | None:
    """The proof holds whatever the timing is."""
    family, n = deployment.family, deployment.system.n
    if "H" not in (measurement := family.measurement_dict()):
        return None
    values = {name: Fraction(value) for name, value in member.parameters.items()}
    H = exact(family.matrices(lambda entry: entry.evaluate(values), object)["H"])
    statement = deployment.under(None).statement() | {"plant": member.to_dict()}
    statement["system"] |= measurement
    with suppress(*BREAKDOWNS):
        plant = Dynamics.of(Deployment(family), member, exactly=True)
        inverse = exact(plant.E[:, :n]).inv()
        maps = [inverse * exact(M[:, :n]) for M in (plant.F, *plant.noise)]
        for kept in [maps[:1], maps] if len(maps) > 1 else [maps]:
            if (rows := unreached([(X.transpose(), H.transpose()) for X in kept])) is None:
                break
            V = fmpq_mat(integers(rows)).transpose()
            A, *C = own = [(V.transpose() * V).solve(V.transpose() * X * V) for X in kept]
            unseen = {"basis": _written(V), "A": _written(A), "C": list(map(_written, C))}
            for witness in gains.loop_witnesses(ExactLoop.of(own, deployment.system.domain)):
                if witness.direction is not None and (P := written_rows(witness.P)):
                    fields: dict[str, Any] = {"unseen": unseen, "witness": {"P": [[[0], P]]}, "rate": witness.rate or 0}
                    fields["direction"] = list(map(written, witness.direction))
                    if proof := certified("unstabilizable", statement | fields, witness.prover, witness.solver):
                        return proof
    return None


def _written(matrix: Exact) -> list[list[Any]]:
    return [[written(Fraction(int(x.p), int(x.q))) for x in row] for row in matrix.tolist()]

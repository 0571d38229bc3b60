"""The optimal cost J*: as the method reports it, by the audit's Newton iteration, and by an SDP.

J* is the largest trace(P Sigma0) with N(P) + [Q N; N' R] >= 0 (Ait Rami and Zhou, 2000).
"""

from typing import Any

import numpy as np
import scipy.linalg

from verifstab import sizes
from verifstab.auditing.checks.audited_system import AuditedSystem
from verifstab.auditing.checks.guarantee import guarantee
from verifstab.auditing.reference.costs import Reference, Value
from verifstab.auditing.reference.precise import congruent, precise, rounded, whitener
from verifstab.auditing.reference.tolerances import CheckSkipped, Margin, negligible
from verifstab.provers.sdp import solved

_SDP_ACCURACY = 1e-6  # of the size of its data: a hundred times the tolerance at which Clarabel stops
_NO_ANSWER = "the SDP solver did not converge"


@guarantee("optimal-cost", "Proposition 3.1", "A gain called optimal costs J*, and is reported to.")
def optimal_cost(audited: AuditedSystem) -> Margin:
    best, result = audited.optimum(audited.reference), audited.result("adaptive")
    if not audited.system.weights().definite:
        singular = "Q" if audited.reference.weights.N is None else "Q - N R^-1 N'"
        raise CheckSkipped(f"does not apply: {singular} is singular")
    if not result.optimal or result.cost is None or result.gain is None:
        raise CheckSkipped("the method did not claim an optimal gain")
    true = audited.reference.value(result.gain, 0.0).cost
    detail = f"J* is {best.cost:.12g}; the gain costs {true:.12g}, and is reported to cost {result.cost:.12g}"
    return negligible(max(abs(cost / best.cost - 1) for cost in (true, result.cost)), best.allowance, detail)


@guarantee("sdp-agreement", "Theorem 3.1", "The J* behind alpha~ is also the value of an SDP.")
def sdp_agreement(audited: AuditedSystem) -> Margin:
    best = audited.optimum(audited.reference)
    if audited.system.n + audited.system.m > sizes.AUDIT_SDP_UP_TO:
        raise CheckSkipped(f"more than {sizes.AUDIT_SDP_UP_TO} states and inputs, too many for the SDP")
    cost, sensitivity, converged = _sdp_cost(audited.reference, best)
    detail = f"J* is {best.cost:.12g} by the Riccati equation, and {cost:.12g} by the SDP"
    margin = negligible(abs(cost / best.cost - 1), _SDP_ACCURACY * sensitivity, detail)
    if margin.share < 0 and not converged:
        raise CheckSkipped(_NO_ANSWER)
    return margin


def _sdp_cost(reference: Reference, best: Value) -> tuple[float, float, bool]:
    """The SDP's value, the size of its data, and whether it converged. `best` only chooses the coordinates."""
    import cvxpy

    n, m = reference.system.B.shape
    # The variable is P in the frame where P* = I. The constraint is in one where Q + K'RK and R + N_uu are I.
    back = precise(best.frame).inv()
    curvature = rounded(reference.R + reference.input_blocks(best.P, 0.0)[1])
    frame = precise(scipy.linalg.block_diag(whitener(rounded(reference.stage(best.gain))), whitener(curvature)))
    x = precise(np.eye(n, n + m)) * frame
    u = precise(np.hstack([best.gain, np.eye(m)])) * frame
    E, (F, *noise) = rounded(back * x), [rounded(back * (X * x + U * u)) for X, U in reference.maps]
    drift: Any = sum(np.kron(X, Y) for X, Y in reference.system.domain.terms(E, F))
    drift = drift + sum(np.kron(G, G) for G in noise)
    cross = x.transpose() * reference.N * u
    stage = rounded(congruent(reference.Q, x) + cross + cross.transpose() + congruent(reference.R, u))
    weight = rounded(congruent(reference.sigma0, back.transpose())) / best.cost

    P = cvxpy.Variable((n, n), symmetric=True)
    constraint = cvxpy.reshape(drift.T @ cvxpy.vec(P, order="C") + stage.ravel(), stage.shape, order="C") >> 0
    problem = cvxpy.Problem(cvxpy.Maximize(weight.ravel() @ cvxpy.vec(P, order="C")), [constraint])
    answer = solved(problem, P, "CLARABEL")
    if answer is None:
        raise CheckSkipped(_NO_ANSWER)
    size = max(float(np.linalg.norm(drift, 2)), 1.0)
    return float(np.vdot(weight, answer)) * best.cost, size, problem.status == cvxpy.OPTIMAL

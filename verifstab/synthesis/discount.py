"""Algorithm 1 of Zhang and Jia, the discount method. Algorithm 2 is the same loop, with data for its source.

The loop knows nothing of its parts. A `Source` evaluates a gain, the plan's inner step improves it, the plan's rule
says how far the discount falls, and a `PathRecorder` keeps the steps and ends a run that cannot finish.
"""

import math

import numpy as np

from verifstab.budget import OutOfTime
from verifstab.model.weights import Weights
from verifstab.synthesis.path import MAX_STEPS, DiscountPath, PathRecorder, Plan, Stopped, Termination
from verifstab.synthesis.policy import Policy
from verifstab.synthesis.rules import StepContext
from verifstab.synthesis.source import Source

__all__ = ["MAX_STEPS", "DiscountPath", "Plan", "Termination", "discount_path"]


def discount_path(
    source: Source, weights: Weights, alpha0: float, plan: Plan, first: Policy | None = None
) -> DiscountPath:
    """Improve the gain at the discount alpha, lower alpha by the rule's step, and repeat until it reaches the target.

    Each gain stabilizes at the next discount (Lemma 3.2), and a stabilizable plant reaches zero within
    ceil(alpha0 / alpha~) steps (Theorems 3.1 and 3.2). The comments give the lines of Algorithm 1.

    Args:
        source: The model, or the data.
        weights: Q, R and Sigma0, which must be definite.
        alpha0: The first discount, at which K = 0 must stabilize (Lemma 3.1).
        plan: With the paper's rule and the other defaults, this is the algorithm as published.
        first: The gain to start from, evaluated at `alpha0`. Left out, it is K = 0.

    Returns:
        The steps, the last gain, and why the loop ended. Running out of time is one such reason, and raises nothing.
    """
    alpha = alpha0  # 1: alpha <- alpha0
    K = np.zeros((len(weights.R), len(weights.Q))) if first is None else first.gain  # 2: K <- 0
    recorder, stops_early = PathRecorder(source, weights, plan, K, alpha, first), plan.rule.early_stop(plan.tolerance)
    if not math.isfinite(alpha0):
        return recorder.ended(Termination.OVERFLOW)
    try:
        while alpha > plan.target:  # 3: while alpha > 0
            start = recorder.begin_step(K, alpha)  # 4: K(0) <- K

            for i, policy in enumerate(plan.inner_step(start, plan.tolerance)):  # 5-9: repeat (3.10) and (3.11)
                context = StepContext(policy, plan.zeta, alpha - plan.target)
                if stops_early(i, context):  # never, under the paper's rule
                    break

            K = policy.gain  # 10: K <- K(i+1)
            # 11: P_alpha of (2.6) is `policy.P`, since each iterate comes with its own.
            delta = plan.rule(context)  # 12: delta alpha, which the paper takes from (3.1)
            alpha = plan.target if delta == context.remaining else alpha - delta  # 12: alpha <- alpha - delta alpha

            recorder.end_step(context, i, delta, alpha)
    except Stopped as stopped:
        return recorder.ended(stopped.termination)
    except OutOfTime:
        return recorder.ended(Termination.TIME_LIMIT)
    return recorder.ended(Termination.REACHED)

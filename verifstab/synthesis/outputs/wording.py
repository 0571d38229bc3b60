"""What a result says of a local search for a controller: how far to trust a success, and what a failure means."""

from verifstab import budget
from verifstab.synthesis.outputs.designer import Run
from verifstab.synthesis.outputs.orders import Orders
from verifstab.text import counted

_LOCAL = "The search for this feedback is local, so another may have a lower cost."
_NO_STEPS = (
    "No discount steps were needed, since the search started from a feedback that stabilized already, such as the best "
    "state gain on an observer."
)
_OWN_STATES = "The controller's own states were weighed too, to keep its poles moderate; the cost leaves that out."
_FEWEST = "Fewer states were not enough for this search, which does not prove that they cannot be."
_OUT_OF_TIME = "The time limit cut short the search for a controller with fewer states."
_FAILURE = "No controller was proved, and no proof that there is none"


def notes(orders: Orders, run: Run, plants: int) -> tuple[str, ...]:
    said, structure = [_LOCAL], run.structure
    if not run.path.steps and (structure.order or run.number > 1):  # the first static start is next to no feedback
        said.append(_NO_STEPS)
    if structure.memory:
        said.append(f"The controller remembers {counted(structure.memory, 'past command')}, in its first states.")
    if structure.order:
        said.append(_OWN_STATES)
    if structure.order and not isinstance(orders.problem.order, int):
        is_late = any(isinstance(limit, budget.OutOfTime) for limit in orders.limits.values())
        said.append(_OUT_OF_TIME if is_late else _FEWEST)
    if plants > 1:
        said.append(
            f"It was designed for {plants} plants at once, on their summed costs. The cost is the nominal one's."
        )
    return tuple(said)


def why_not(orders: Orders, plants: int) -> str:
    """How far the highest order got, on a design set of so many plants, and what to try next."""
    problem, run = orders.problem, orders.nearest
    order = run.structure.order if run else max(orders.tried)
    limit, together = orders.limits.get(order), f" for {plants} plants of the family together" * (plants > 1)
    if run is None:
        return f"{_FAILURE}: at order {order}, {limit or 'doubles failed on every start; try other weights or units'}."
    path = run.path
    if path.reached and limit:
        return f"{_FAILURE}: at order {order}, the discount reached its target, but {limit}."
    if path.reached:
        cause = f"the discount reached its target for some plants, but stalled{together}"
    else:
        cause = f"{path.message}{together}, short of {path.plan.target:.4g}"
    if problem.decay and not path.reached and path.alpha < 0:
        cause += f", which is a decay rate of about {-problem.loop.system.domain.growth_of(path.alpha):.4g}"

    if any(isinstance(limit, budget.OutOfTime) for limit in orders.limits.values()):
        advice = "The time limit cut the search short, so allow more time"
    elif path.termination.out_of_steps and not path.plan.rule.reaches_stall:
        advice = "Try the adaptive rule, whose steps are far longer"
    elif order < orders.full:
        advice = f"Try --order {order + 1}, or --order auto"
    else:
        advice = f"Try --order {order + 1}, though more states than an observer's {orders.full} seldom help"
    return f"{_FAILURE}: at order {order}, {cause}. The search is local, so one may still exist. {advice}."

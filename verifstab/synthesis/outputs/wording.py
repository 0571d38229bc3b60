"""What a result says of a local search for a controller: how far to trust a success, and what a failure means."""

from verifstab.model.problem import Problem
from verifstab.synthesis.outputs.designer import Run
from verifstab.synthesis.outputs.plant import Structure
from verifstab.text import counted

_LOCAL = "The search for this feedback is local, so another may have a lower cost."
_OWN_STATES = "The controller's own states were weighed too, to keep its poles moderate; the cost leaves that out."
_FEWEST = "Fewer states were not enough for this search, which does not prove that they cannot be."
_CUT_SHORT = "The search for a controller with fewer states was cut short by a limit on time or size."


def notes(problem: Problem, structure: Structure, plants: int, is_cut_short: bool) -> tuple[str, ...]:
    said = [_LOCAL]
    if structure.memory:
        said.append(f"The controller remembers {counted(structure.memory, 'past command')}, in its first states.")
    if structure.order:
        said.append(_OWN_STATES)
    if structure.order and not isinstance(problem.order, int):
        said.append(_CUT_SHORT if is_cut_short else _FEWEST)
    if plants > 1:
        said.append(
            f"It was designed for {plants} plants at once, on the sum of their costs. The cost is the nominal plant's."
        )
    return tuple(said)


def why_not(problem: Problem, nearest: Run | None, plants: int, full_order: int, limit: Exception | None) -> str:
    """`nearest` is the run that got furthest at the highest order, and `limit` is what ended a proof or the search."""
    head = "No controller was proved, and no proof that there is none"
    if nearest is None:
        return f"{head}: {limit or 'no start could be evaluated in doubles; try other weights or units'}."
    order, path = nearest.structure.order, nearest.path
    if not path.reached:
        together = f" for {plants} plants of the family together" * (plants > 1)
        cause = f"at order {order}{together}, {path.message}, short of {path.plan.target:.4g}"
        if problem.decay and path.alpha < 0:
            cause += f", which is a decay rate of about {-problem.loop.system.domain.growth_of(path.alpha):.4g}"
    elif limit:
        cause = f"at order {order}, the discount reached its target"
    else:
        cause = f"at order {order}, none was found for {plants} plants of the family together"
    if limit and str(limit) not in cause:
        return f"{head}: {cause}, but {limit}." if path.reached else f"{head}: {cause}, and then {limit}."
    if limit or path.termination.out_of_steps:
        return f"{head}: {cause}. Allow more steps or more time."
    advice = f"Try --order {order + 1}" + (", or --order auto" if order + 1 < full_order else "")
    if order >= full_order:
        advice += ", though more states than an observer's seldom help; better sensors or a lighter demand may"
    return f"{head}: {cause}. The search is local, so one may still exist. {advice}."

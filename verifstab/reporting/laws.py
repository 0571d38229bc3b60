"""A controller with one input and one output as its transfer function, for the terminal and the report."""

from verifstab.model.transfer import VARIABLES, names_in
from verifstab.results.record import ResultRecord

_MOST_STATES = 12  # past this, the coefficients say little to a reader


def transfer_laws(result: ResultRecord) -> list[str]:
    """The controller as it was given, and then as it runs where that differs. Empty where it has no such form."""
    controller, origin = result.controller, result.deployment and result.deployment.origin
    if controller is None:
        return []
    laws = []
    if origin and origin.controller:
        name = f"C({'s' if 's' in names_in(origin.controller) and 'z' not in names_in(origin.controller) else 'z'})"
        name = name if controller.order or names_in(origin.controller) else "C"
        laws.append(f"u = {'-' if origin.negative_feedback else '+'}{name} y, with {name} = {origin.controller}")
        if not (origin.discretize and controller.order):
            return laws
    if controller.order <= _MOST_STATES and (text := controller.negated().transfer_function(digits=7)):
        name = f"C({VARIABLES[controller.time or 'discrete']})" if controller.order else "C"
        if origin and origin.controller and not origin.negative_feedback:
            return [*laws, f"u = +{name} y, with {name} = {controller.transfer_function(digits=7)} (rounded)"]
        laws.append(f"u = -{name} y, with {name} = {text} (rounded)")
    return laws

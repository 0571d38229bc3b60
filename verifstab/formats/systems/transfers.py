"""A plant or a controller from a tf, zpk or pid object."""

from collections.abc import Callable, Mapping
from typing import Any

from verifstab.errors import InputError
from verifstab.formats.io.workspace import Node
from verifstab.formats.systems import properties
from verifstab.formats.systems.dynamics import Dynamics
from verifstab.formats.systems.sources import NOTHING, File
from verifstab.formats.systems.timing import settled_time
from verifstab.formats.systems.uses import is_zero, object_time
from verifstab.formats.systems.variation import Variation
from verifstab.model.expression import Expression
from verifstab.model.family import Family
from verifstab.model.transfer import polynomial_text

_LONGEST_DELAY = 100  # samples, each of which becomes a state


def transfer_text(model: Node, G: str, read: Callable[[Node], Any] = Node.array) -> str:
    """With its delay as a factor."""
    if (delay := properties.delay(model, read)) == 0:
        return G
    if is_zero(model.fields["Ts"]):
        return f"({G})*exp({-delay * Expression('s')})"
    if isinstance(delay, Expression) or not delay.is_integer() or delay > _LONGEST_DELAY:
        raise InputError(
            f"{model.label} has a delay that is not a fixed whole number of at most {_LONGEST_DELAY} samples"
        )
    return f"({G})/({polynomial_text(['1', *['0'] * int(delay)], 'z')})"


def transfer_plant(
    file: File, found: Dynamics, named: dict[str, str], time: str | None, vary: Mapping[str, Any]
) -> Family:
    G, model = found.A, found.A.parent or found.A
    if unused := [role for role, source in named.items() if role != "A" and source.lower() != NOTHING]:
        advice = f"--controller {G.where}:{named['K']} for a gain on its output" if "K" in unused else "an ss model"
        raise InputError(
            f"its plant is a transfer function, which has no states of yours for {unused[0]} to be about; give {advice}"
        )
    properties.delayed_model(file, properties.speaking(found.own), "A" in named or _has_delay(model))
    settled_time(object_time(model.fields["Ts"]), time)
    variation = Variation(file, vary, G, G)
    text = transfer_text(model, variation.text(G), variation.entries)
    parameters = variation.parameters_in(Expression(text.replace("exp(", "(")).names)
    family = Family(G=text, parameters=parameters, period=properties.stated_period(model), notes=found.notes)
    return family.varied(variation.others)


def _has_delay(model: Node) -> bool:
    return properties.delay(model) != 0

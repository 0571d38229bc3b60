"""The arguments of `learn`, checked against each other."""

from typing import Any

import numpy as np

from verifstab.arrays import Array, as_choice, as_count, as_number
from verifstab.errors import InputError
from verifstab.learning.design import MAX_SIGNALS, most_memory
from verifstab.learning.live import LivePlant, Plant
from verifstab.linalg.time_domain import TimeDomain
from verifstab.model.family import Family, undelayed
from verifstab.model.measurement import on_whole_state
from verifstab.model.system import System
from verifstab.model.trajectories import Trajectories
from verifstab.model.weights import Weights, as_weight
from verifstab.simulation.exploration import KINDS, Exploration, as_amplitude
from verifstab.text import counted

_SAME_PERIOD = 0.02  # relative; a logger's clock jitters and drifts by less


def fully_measured(model: System | Family) -> Family:
    """The model without its H. The logs hold all of x, so what is learned from them feeds back all of x."""
    family = undelayed(Family.of(model), "learn")
    if family.nominal.G is not None:
        raise InputError(
            "the model is a transfer function, whose states are not those of the logs; give a state-space model in the "
            "logged states"
        )
    note = "The model's H is not used: the learned feedback acts on the whole state x, as it was logged."
    return on_whole_state(family, note)


def check_sizes(n: int, m: int, model: System | None) -> None:
    if n + m > MAX_SIGNALS:
        raise InputError(
            f"the data have {counted(n, 'state')} and {counted(m, 'input')}, past the limit of {MAX_SIGNALS} together "
            "for learning; check that x is (paths, samples, states), or reduce the plant"
        )
    if model is not None and (model.n, model.m) != (n, m):
        raise InputError(
            f"the model has {counted(model.n, 'state')} and {counted(model.m, 'input')}, but the data have {n} and "
            f"{m}; give the model of the plant that was recorded"
        )


def check_period(period: float, subject: str, step: float) -> None:
    if not abs(period / step - 1) <= _SAME_PERIOD:
        raise InputError(
            f"{subject} a period of {period:g}, but the logs have a row every {step:g}, and say nothing of another "
            "rate; record at that period or, if the logs' times are row numbers or in other units, give --dt"
        )


def checked_memory(memory: Any, data: Trajectories, family: Family | None, estimator: str) -> int | None:
    """The number of earlier samples that the controller keeps, or None to leave that to the data."""
    count = _memory_count(memory, data)
    if count != 0 and estimator == "paper":
        raise InputError("the estimator 'paper' learns a static gain only; leave out memory, or the estimator")
    if family is None or not family.tolerances or family.nominal.discrete:
        return count
    if count:
        raise InputError(
            "a controller with memory is sampled, and the model's entry-wise tolerances are for unsampled loops; "
            "write the uncertain entries as parameters, or leave out memory"
        )
    return 0  # "auto" chooses among what can be certified


def _memory_count(memory: Any, data: Trajectories) -> int | None:
    if isinstance(memory, str):
        if memory != "auto":
            raise InputError(f"memory must be a number of samples or 'auto', not {memory!r:.40}")
        return None
    count = 0 if memory is None else as_count(memory, "memory", 0)
    n, m, longest = data.n, data.m, max(batch.intervals for batch in data.batches)
    if count >= longest:
        raise InputError(
            f"memory is {count:,}, but the longest path has {counted(longest, 'step')}; record longer ones"
        )
    if count > (most := most_memory(n, m)):
        raise InputError(
            f"memory is {count:,}, past the limit of {counted(most, 'sample')} for {counted(n, 'state')} and "
            f"{counted(m, 'input')}; to reach further back, log at a lower rate"
        )
    return count


def kind_of_time(data: Trajectories | None, time: str | None, model: System | None) -> str | None:
    """What the data, the argument and the model say, which must agree. None where none of them says."""
    said = {"the data are in": data and data.time, "the call asks for": time, "the model is in": model and model.time}
    stated = {who: kind for who, kind in said.items() if kind}
    if len(set(stated.values())) > 1:
        raise InputError(" but ".join(f"{who} {kind} time" for who, kind in stated.items()) + "; they must agree")
    return next(iter(stated.values()), None)


def checked_confidence(given: Any) -> float:
    if not 0.5 <= (confidence := as_number(given, "confidence")) < 1:
        raise InputError(f"confidence must be at least 0.5 and below 1, such as 0.95, but is {confidence:g}")
    return confidence


def input_holds(data: Trajectories, domain: TimeDomain, input_kind: str) -> list[bool] | None:
    """Whether the inputs had a zero-order hold, in the form that `identify` takes."""
    if data.held and input_kind == "sampled" and not domain.discrete:
        raise InputError("sampled inputs need a value at the last sample of each path too, and these data have none")
    if domain.discrete or data.held or input_kind == "held":
        return [True]
    return None if input_kind == "auto" else [False]


def weights_for(
    n: int, m: int, data: Trajectories | None, model: System | None, Q: Any, R: Any, sigma0: Any, N: Any
) -> tuple[Weights, bool]:
    """The weights, and whether anyone chose Q, R or N."""
    if isinstance(sigma0, str) and sigma0 == "data":
        sigma0 = None if data is None else _initial_moment(data)
    if model is None:
        return Weights.checked(n, m, Q, R, sigma0, N), any(weight is not None for weight in (Q, R, N))
    return model.weights(Q, R, sigma0, N), any(weight is not None for weight in (Q, R, N, model.Q, model.R, model.N))


def _initial_moment(data: Trajectories) -> Array:
    moment = sum(batch.x[:, 0].T @ batch.x[:, 0] for batch in data.batches) / data.paths
    try:
        return as_weight(moment, "Sigma0", data.n)
    except InputError:
        raise InputError(
            f"the initial states of {counted(data.paths, 'path')} do not span the states, so they give no Sigma0; "
            "give Sigma0, or leave it as the identity (the optimal gain does not depend on it)"
        ) from None


def live_plant(plant: Plant, model: System | None, sizes: tuple, signal: tuple, budget: Any, seed: Any) -> LivePlant:
    """`sizes` are the numbers of states and inputs, and `signal` the exploration's kind, amplitude and frequency."""
    (states, inputs), (kind, amplitude, frequency) = sizes, signal
    if model is None and (states is None or inputs is None):
        raise InputError("a live plant needs `states` and `inputs`, their numbers, for the size of the first gain")
    n = model.n if model is not None and states is None else as_count(states, "states")
    m = model.m if model is not None and inputs is None else as_count(inputs, "inputs")
    check_sizes(n, m, model)
    kind, amplitude = as_choice(kind, "exploration", KINDS), as_amplitude(amplitude, m)
    frequency = as_number(frequency, "frequency", above=0)
    if not amplitude.all():
        raise InputError("amplitude must be positive for every input, or there is no exploration to learn from")
    seeds = np.random.SeedSequence(as_count(seed, "seed", 0))
    budget = as_count(budget, "max_experiments", 2)
    return LivePlant(plant, n, m, lambda: Exploration(kind, amplitude, frequency, seeds.spawn(1)[0]), budget)

"""Options that several commands share, and the system and gain that they name."""

import math
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from verifstab import budget
from verifstab.errors import InputError

if TYPE_CHECKING:
    from verifstab.arrays import Array
    from verifstab.model.family import Family
    from verifstab.model.system import System

_FILE_NAME = re.compile(r".*\.[A-Za-z]\w{1,4}|.*\.m|.*[:\\].*")  # no transfer function looks like this

SystemFile = Annotated[
    Path | None,
    Argument(metavar="SYSTEM", help="A file with the plant's A and B: JSON, MAT, .m, .npz, .xlsx or Octave text."),
]
Gain = Annotated[
    Path | None, Option(metavar="FILE", help="A file with the gain K of u = +Kx: one matrix, a workspace or a result.")
]
Plant = Annotated[
    str | None,
    Option(
        metavar="TEXT",
        help='In place of a file, a transfer function in s or z, such as "k/(s*(s+1))". --vary gives k its range.',
    ),
]
NegativeFeedback = Annotated[
    bool, Option("--negative-feedback", help="The feedback is u = -Kx or u = -Cy, as in MATLAB and python-control.")
]
PositiveFeedback = Annotated[
    bool, Option("--positive-feedback", help="The feedback is u = +Cy. A transfer function needs one of these two.")
]
Discretize = Annotated[
    str | None,
    Option(metavar="tustin|zoh|backward", help="How a continuous controller becomes the one that runs at the period."),
]
AsJson = Annotated[bool, Option("--json", help="Print the result as JSON, and nothing else.")]
Out = Annotated[
    Path | None,
    Option("--out", metavar="DIR", help="Write result.json, certificate.json and report.pdf here."),
]
Rule = Annotated[
    str,
    Option(
        metavar="adaptive|paper",
        help="How far each step of the search lowers the discount. 'paper' is the published rule.",
    ),
]
Alpha0 = Annotated[
    float | None,
    Option(
        metavar="ALPHA",
        help="The first discount: the artificial damping that the search starts from and removes. "
        "K = 0 must stabilize the plant under it. Chosen for you if left out.",
    ),
]
Zeta = Annotated[float, Option(metavar="FACTOR", help="How much one step of the search may raise the cost. Above 1.")]
Prover = Annotated[
    str,
    Option(
        metavar="auto|lmi|lyapunov",
        help="How the proof's matrix P is found: by a linear matrix inequality, or a Lyapunov equation.",
    ),
]
Margins = Annotated[
    bool,
    Option(
        "--margins",
        help="Also prove the gain, phase, disk and delay margins, the decay rate, and how far the noise, tolerances, "
        "period and loss may grow.",
    ),
]
Require = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=VALUE",
        help="A margin must be at least this, as in gain_margin=6dB or phase_margin=45deg. The exit code is then 1 "
        "where one is refuted, and 3 where one is not proved. Repeatable.",
    ),
]
Bounds = Annotated[
    bool,
    Option(
        "--bounds",
        help="Also prove bounds on the cost, on the best possible cost and, given additive noise W, "
        "on each signal's rms.",
    ),
]
Vary = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=SPEC",
        help="Give a parameter a range (m=10%, m=0.8:1.2, or m=0.8:1:1.5 with its nominal value) or one value (m=2), "
        "or give each entry of A or B a tolerance (A=1%). Repeatable.",
    ),
]
Period = Annotated[
    str | None,
    Option(metavar="H|LOW:HIGH", help="The sampling period, with a zero-order hold. A range allows for jitter."),
]
Delay = Annotated[int, Option(metavar="STEPS", help="Whole samples from a measurement until its command is applied.")]
Latency = Annotated[
    str | None,
    Option(
        metavar="T|LOW:HIGH",
        help="The time from a measurement until its command acts. With no period it is dead time.",
    ),
]
Loss = Annotated[str | None, Option(metavar="P|LOW:HIGH", help="The share of the commands that never act, as in 0.2.")]
Burst = Annotated[
    float | None, Option(metavar="N", help="The mean length of a run of lost commands. Left out, they are independent.")
]
OnLoss = Annotated[
    str | None, Option(metavar="hold|zero", help="What the actuator does when a command is lost. By default it holds.")
]
Controller = Annotated[
    str | None,
    Option(
        "--controller",
        metavar="FILE|TEXT",
        help="In place of a gain, a controller on the plant's output: a transfer function in s or z, or a file with "
        "one, or with its A, B, C and D.",
    ),
]
Time = Annotated[
    str | None, Option(metavar="continuous|discrete", help="The kind of time, where the file does not say.")
]
Matrices = Annotated[
    list[str] | None,
    Option(
        "--matrix",
        metavar="NAME=SOURCE",
        help="Take a matrix from a variable (A=Atrue) or a file (A=a.csv), or leave it out (D=none). Repeatable.",
    ),
]
NoNoise = Annotated[bool, Option("--no-noise", help="The file's C and D are outputs, not noise: leave them out.")]


def requirements_from(items: list[str] | None) -> dict[str, str] | None:
    required: dict[str, str] = {}
    for item in items or []:
        name, _, value = (part.strip() for part in item.partition("="))
        if not name or not value:
            raise InputError(f"--require takes NAME=VALUE, such as --require phase_margin=45, not {item!r:.60}")
        if name in required:
            raise InputError(f"{name:.40} is required twice; give it once")
        required[name] = value
    return required or None


@contextmanager
def reading_within(time_limit: float) -> Iterator[Callable[[], float]]:
    """Count the reading of files against --time-limit. Yields a function that gives the seconds left for the work.

    Those are never 0, which is no valid limit: once the files are read, running out of time is a verdict.
    """
    from verifstab.arrays import as_number

    import_module("verifstab.formats.loading")  # starting up is not reading
    with budget.limited(as_number(time_limit, "time_limit", above=0)):
        try:
            yield lambda: max(budget.seconds_left(), math.ulp(0))
        except budget.OutOfTime:
            raise InputError(
                f"the time limit of {time_limit:g} s ran out while the files were being read; raise --time-limit, "
                "or save the matrices alone in a MAT-file or as JSON"
            ) from None


def system_and_gain(
    path: Path | None,
    gain: Path | None,
    matrix: list[str] | None,
    no_noise: bool,
    time: str | None,
    vary: list[str] | None = None,
) -> "tuple[System | Family, Array | None]":
    """With a gain file, `--matrix K=...` names a variable in that file and not in the system's."""
    from verifstab.formats.loading import parse_assignments, read_gain, read_system
    from verifstab.model.family import Family

    matrices = parse_assignments(matrix, "--matrix")
    for_gain = {"K": matrices.pop("K")} if gain is not None and "K" in matrices else None
    plant = read_system(path, matrices, no_noise, time, parse_assignments(vary, "--vary"))
    width = plant.n if Family.of(plant).nominal.G is None else 1  # a transfer function's gain is on its output
    if gain is None:
        return plant, None
    try:
        return plant, read_gain(gain, width, plant.m, for_gain)
    except InputError as error:
        try:
            read_gain(gain, Family.of(plant).nominal.outputs, plant.m, for_gain)
        except InputError:
            raise error from None
        raise InputError(
            f"{error}\nIt has the size of a gain on the measurement y = Hx, which is a controller: in place of --gain, "
            'give --controller a JSON file with {"D": K}'
        ) from None


def plant_and_gain(
    path: Path | None,
    text: str | None,
    gain: Path | None,
    matrix: list[str] | None,
    no_noise: bool,
    time: str | None,
    vary: list[str] | None,
) -> "tuple[Any, Array | None, dict[str, str] | None]":
    """The plant from its file or from --plant, any gain, and the ranges that the call must still give it."""
    from verifstab.formats.loading import parse_assignments, read_gain
    from verifstab.model.transfer import TransferFunction

    if text is None:
        return (*system_and_gain(path, gain, matrix, no_noise, time, vary), None)
    if path is not None or matrix:
        raise InputError(
            "--plant is the whole plant, so it takes no system file and no --matrix; give one or the other"
        )
    if _FILE_NAME.fullmatch(text):
        raise InputError(f"--plant takes a transfer function such as 1/(s*(s+1)); a file, as {text:.60}, needs no flag")
    ranges = parse_assignments(vary, "--vary")
    if time is not None and time != TransferFunction.parsed(text, ranges).time:
        raise InputError(f"--time {time:.20} contradicts --plant, which is in s if continuous and in z if discrete")
    return text, None if gain is None else read_gain(gain, 1, 1), ranges


def controller_from(given: str | None, m: int, *widths: int) -> Any:
    """The text of --controller as it is, or the controller in its file, for the first of `widths` that fits."""
    from verifstab.formats.loading import read_controller

    if given is None or not (os.path.exists(given) or _FILE_NAME.fullmatch(given)):
        return given
    for width in widths[:-1]:
        with suppress(InputError):
            return read_controller(given, m, width)
    return read_controller(given, m, widths[-1])


def controller_for(given: str | None, plant: Any) -> Any:
    """That controller, for a plant from `plant_and_gain`."""
    from verifstab.model.family import Family

    if isinstance(plant, str):
        return controller_from(given, 1, 1)
    system = Family.of(plant).nominal
    return controller_from(given, system.m, system.outputs, *[system.n, system.outputs] * system.offers_state)


def feedback_for(
    path: Path | None,
    plant: Any,
    K: Any,
    given: str | None,
    negative: bool | None,
    matrix: list[str] | None,
    time: str | None,
) -> tuple[Any, Any, Any, bool | None]:
    """The plant, gain, controller and sign. Where none is given, they are those of the loop that a script closes."""
    from verifstab.formats.loading import parse_assignments, read_own_feedback
    from verifstab.formats.systems.feedback import Feedback
    from verifstab.model.family import Family

    if path is None or not path.is_file() or K is not None:
        return plant, K, controller_for(given, plant), negative
    system = Family.of(plant).nominal
    is_own = given is not None and os.path.isfile(given) and path.samefile(given)
    own = None
    if is_own or (given is None and system.K is None and system.has_input):
        own = read_own_feedback(path, system, parse_assignments(matrix, "--matrix"), time, is_own)
    if not isinstance(own, Feedback):
        return plant, K, own or controller_for(given, plant), negative
    if negative not in (None, own.negative):
        raise InputError(f"{own.note} The sign that was given is the other; leave it out, or name the feedback")
    return plant.replace(notes=(*system.notes, own.note)), own.gain, own.controller, own.negative


def sign_from(negative_feedback: bool, positive_feedback: bool) -> bool | None:
    """Whether the feedback is negative, or None where neither flag says."""
    if negative_feedback and positive_feedback:
        raise InputError("give --negative-feedback or --positive-feedback, not both")
    return negative_feedback if negative_feedback or positive_feedback else None


def system_from(path: Path | None, matrix: list[str] | None, no_noise: bool, time: str | None) -> "System":
    """For a command that takes one plant, and no family."""
    from verifstab.model.system import as_system

    return as_system(system_and_gain(path, None, matrix, no_noise, time)[0])

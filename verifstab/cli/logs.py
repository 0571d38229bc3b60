"""The options for logs, and logs as the argument of `certify`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from verifstab.cli import options

if TYPE_CHECKING:
    from verifstab.model.trajectories import Trajectories

InputKind = Annotated[
    str,
    Option(
        metavar="auto|held|sampled",
        help="Whether inputs that are logged on every row were held until the next row, or varied in between.",
    ),
]
Columns = Annotated[
    list[str] | None,
    Option(
        "--column",
        metavar="NAME=HEADER[,HEADER...]",
        help="The columns of logs that hold path, t, x, u, or the exploration that was added to u. May be repeated.",
    ),
]
Dt = Annotated[
    float | None, Option(metavar="H", help="The time from one row of logs to the next, where there is no time column.")
]
Confidence = Annotated[float | None, Option(help="Of the verdict likely-stable, on logs. By default it is 0.95.")]


def logs_in(path: Path | None, column: list[str] | None, dt: float | None, as_system: bool) -> "Trajectories | None":
    """None where the file is a system. `as_system`: an option says that it is, unless another says that it is logs."""
    from verifstab.formats.loading import holds_logs, parse_assignments, read_trajectories

    if path is None or not (column or dt is not None or (not as_system and holds_logs(path))):
        return None
    return read_trajectories(path, parse_assignments(column, "--column"), dt=dt)


def feedback_on(
    logs: "Trajectories", gain: Path | None, controller: str | None, matrices: dict[str, str]
) -> tuple[Any, Any]:
    """The gain and the controller, for the logged states and inputs."""
    from verifstab.formats.loading import read_gain

    K = None if gain is None else read_gain(gain, logs.n, logs.m, matrices)
    return K, options.controller_from(controller, logs.m, logs.n)

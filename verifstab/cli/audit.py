"""`verifstab audit`."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import verifstab
from verifstab.cli import options
from verifstab.cli.output import finish

if TYPE_CHECKING:
    from verifstab.model.system import System


def command(
    systems: Annotated[list[Path] | None, Argument(metavar="[SYSTEM]...", help="System files to audit.")] = None,
    random: Annotated[int, Option(metavar="N", help="Audit this many random systems.")] = 0,
    seed: Annotated[int, Option(metavar="S", help="Chooses the random systems.")] = 0,
    jobs: Annotated[
        int | None, Option(metavar="J", help="How many processes to run. One for each core if left out.")
    ] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    rule: Annotated[str | None, Option(metavar="adaptive|paper", help="Audit only this step rule.")] = None,
    zeta: Annotated[
        float | None,
        Option(
            metavar="FACTOR", help="How much one step may raise the cost. If left out, 1.5, 3, 10 and 100 are tried."
        ),
    ] = None,
    max_steps: Annotated[
        int | None,
        Option(
            metavar="N", help="The most steps of one search. If left out, 1000 for a file and 60 for a random system."
        ),
    ] = None,
    time_limit: Annotated[float, Option(metavar="SECONDS", help="Give up on one case after this long.")] = 600,
    matrix: options.Matrices = None,
    no_noise: options.NoNoise = False,
    time: options.Time = None,
    as_json: options.AsJson = False,
    out: Annotated[
        Path | None,
        Option(
            metavar="DIR",
            help="Write result.json, report.pdf and any failing systems here. An interrupted audit resumes from here.",
        ),
    ] = None,
) -> None:
    """Test the method's theorems on your systems, or on random ones.

    This tests the search itself. To prove that one loop is stable, use stabilize or certify.
    """
    given = [_named(options.system_from(path, matrix, no_noise, time), path) for path in systems or []]
    if matrix and not systems:
        given.append(options.system_from(None, matrix, no_noise, time))
    try:
        with _progress() as show:
            result = verifstab.audit(
                given,
                random=random,
                seed=seed,
                rule=rule,
                zeta=zeta,
                max_steps=max_steps,
                time_limit=time_limit,
                jobs=jobs,
                scheduler=scheduler,
                checkpoint=out,
                on_progress=show,
            )
    except KeyboardInterrupt:
        advice = "With --out DIR, a campaign can resume." if out is None else "The same command resumes."
        print(f"Interrupted. {advice}", file=sys.stderr)
        raise
    finish(result, as_json, out)


def _named(system: "System", path: Path) -> "System":
    return system if system.name else system.replace(name=path.name)


@contextmanager
def _progress() -> Iterator[Callable[[int, int], None]]:
    """A bar on standard error, on a terminal only, and a line where the campaign resumes."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    columns = "auditing", BarColumn(), MofNCompleteColumn(), "cases", TimeRemainingColumn()
    hidden = not sys.stderr.isatty()
    bar = Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=2, disable=hidden)

    def show(done: int, total: int) -> None:
        if not bar.task_ids:
            if done:
                print(f"Resuming: {done:,} of {total:,} cases are done already.", file=sys.stderr)
            bar.add_task("", total=total, completed=done)
            bar.start()
        bar.update(bar.task_ids[0], completed=done)

    try:
        yield show
    finally:
        if not hidden:
            bar.stop()

"""The argument parser."""

from importlib import import_module
from typing import Annotated

import typer

from verifstab.version import __version__

COMMANDS = ("stabilize", "certify", "check", "learn", "simulate", "audit", "report", "example", "matlab-path")
_HIDDEN = ("matlab-call",)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"verifstab {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Stabilizing gains for linear systems with multiplicative noise, with exactly checked certificates.

    To try it, run 'verifstab example cart-pole > plant.json' and then 'verifstab stabilize plant.json'.

    Exit codes: 0 stable, or valid; 1 proved unstable, or invalid; 2 bad input; 3 inconclusive; 4 a fault in verifstab.
    """


def dispatch(arguments: list[str]) -> int:
    """Run the command that the arguments name, and return its exit code."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,  # the tables of Typer's rich help give every flag a type, as if it took a value
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback()(_root)
    for name in arguments[:1] if arguments and arguments[0] in (*COMMANDS, *_HIDDEN) else COMMANDS:
        command = import_module(f"verifstab.cli.{name.replace('-', '_')}").command
        app.command(name, short_help=(command.__doc__ or "").split("\n")[0])(command)
    try:
        app(arguments, prog_name="verifstab")
    except SystemExit as end:
        # Typer turns these two into exit code 1, which here would mean a proved "no".
        if isinstance(end.__context__, BrokenPipeError | typer.Abort):
            raise end.__context__ from None
        return end.code if isinstance(end.code, int) else 0
    return 0

"""The argument parser."""

from importlib import import_module
from typing import Annotated

import typer

from verifstab.version import __version__

COMMANDS = ("stabilize", "certify", "check", "learn", "simulate", "audit", "report", "example")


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

    Exit codes: 0 yes, 1 proved no, 2 bad input, 3 inconclusive, 4 a fault of ours.
    """


def dispatch(arguments: list[str]) -> int:
    """Run the command that the arguments name, and return its exit code."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for name in arguments[:1] if arguments and arguments[0] in COMMANDS else COMMANDS:
        app.command(name)(import_module(f"verifstab.cli.{name}").command)
    try:
        app(arguments, prog_name="verifstab")
    except SystemExit as end:
        # Typer turns these two into exit code 1, which here would mean a proved "no".
        if isinstance(end.__context__, BrokenPipeError | typer.Abort):
            raise end.__context__ from None
        return end.code if isinstance(end.code, int) else 0
    return 0

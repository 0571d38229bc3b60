"""The `verifstab` command, and the exit code of every way that it can end."""

import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from verifstab.errors import InputError
from verifstab.text import printable
from verifstab.version import __version__

COMMANDS = ("stabilize", "certify", "check", "learn", "simulate", "audit", "report", "example")
BAD_INPUT, OUR_FAULT, INTERRUPTED, PIPE_CLOSED = 2, 4, 130, 141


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


def build_app(names: tuple[str, ...] = COMMANDS) -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for name in names:
        app.command(name)(import_module(f"verifstab.cli.{name}").command)
    return app


def run(arguments: list[str]) -> int:
    """Run one command and return its exit code."""
    # Loading only the command that is asked for keeps `check` quick to start.
    names = (arguments[0],) if arguments and arguments[0] in COMMANDS else COMMANDS
    try:
        build_app(names)(arguments, prog_name="verifstab")
    except SystemExit as end:
        # The argument library exits with 1, our "proved no", on a closed pipe or a closed standard input.
        if isinstance(end.__context__, BrokenPipeError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return PIPE_CLOSED
        if isinstance(end.__context__, typer.Abort):
            return OUR_FAULT
        return end.code if isinstance(end.code, int) else 0
    except InputError as error:
        print("error: " + "\n".join(map(printable, str(error).split("\n"))), file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED
    except Exception:
        import traceback

        traceback.print_exc()
        print("This is a fault in verifstab, not a verdict on your system. Please report it.", file=sys.stderr)
        return OUR_FAULT
    return 0


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    sys.exit(run(sys.argv[1:]))

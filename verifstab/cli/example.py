"""`verifstab example`."""

import json
from typing import Annotated

from typer import Argument

from verifstab.cli import options
from verifstab.cli.output import say
from verifstab.results.serialising import document_bytes


def command(
    name: Annotated[
        str | None, Argument(metavar="NAME", help="The example to print. Leave it out for the list.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """List the example systems, or print one as a system file."""
    from verifstab.model.examples import DESCRIPTIONS, example

    if name is not None:
        say(document_bytes(example(name).to_dict()).decode().rstrip())
    elif as_json:
        say(json.dumps(DESCRIPTIONS))
    else:
        say("\n".join(f"{name:14}{description}" for name, description in DESCRIPTIONS.items()))

"""`verifstab matlab-path`."""

import json
from pathlib import Path

from verifstab import matlab
from verifstab.cli import options
from verifstab.cli.output import say


def command(as_json: options.AsJson = False) -> None:
    """Print the folder of the toolbox for MATLAB and Octave.

    Give it to addpath, and then call verifstab.certify, verifstab.stabilize or verifstab.check on your own models.
    """
    folder = str(Path(matlab.__file__).resolve().parent)
    say(json.dumps({"path": folder}) if as_json else folder)

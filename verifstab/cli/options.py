"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

SystemFile = Annotated[Path | None, Argument(metavar="SYSTEM", help="A system: JSON, MAT, .npz, Octave text or .m.")]
Gain = Annotated[Path | None, Option(metavar="FILE", help="A gain K for u = Kx: a matrix, a workspace or a result.")]
NegativeFeedback = Annotated[
    bool, Option("--negative-feedback", help="The gain is for u = -Kx, as in MATLAB and python-control.")
]
AsJson = Annotated[bool, Option("--json", help="Print the result as JSON, and nothing else.")]
Out = Annotated[
    Path | None,
    Option("--out", metavar="DIR", help="Write result.json, certificate.json and report.pdf here."),
]
Rule = Annotated[str, Option(metavar="adaptive|paper", help="The step rule. 'paper' is the published one.")]
Alpha0 = Annotated[float | None, Option(help="The first discount. K = 0 must be stabilizing there.")]
Zeta = Annotated[float, Option(help="The factor by which one step may raise the cost.")]
Prover = Annotated[str, Option(metavar="auto|lmi|lyapunov", help="What searches for the witness P.")]
Margins = Annotated[bool, Option("--margins", help="Bracket the decay rate and the noise margin.")]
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
NoNoise = Annotated[bool, Option("--no-noise", help="The file's C and D are outputs: leave them out.")]

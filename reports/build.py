"""Rebuild the sample reports:  python reports/build.py

The campaign takes long, so its report is typeset from the stored campaign/result.json. `make campaign` reruns it.
"""

import argparse
import io
from pathlib import Path

from PIL import Image

import verifstab
from verifstab import example
from verifstab.api.saving import report_of
from verifstab.formats.io.attachments import read_document
from verifstab.reporting.pdf.typesetting import page_pictures

HERE = Path(__file__).resolve().parent


def samples() -> dict[str, tuple[str, verifstab.Result]]:
    """Each folder's name, the verdict that it is there to show, and its result."""
    swing, paper = example("swing"), example("paper")
    logs = verifstab.simulate(paper, paths=400, steps=25, seed=1)
    loop = {"vary": {"l": "5%"}, "period": 0.01}
    process = "k*exp(-0.5*s)/((2*s+1)*(0.5*s+1))"
    pid = {"controller": "2.4 + 1.1/s + 0.9*s/(0.05*s+1)", "negative_feedback": True, "vary": {"k": (0.8, 1.2)}}
    asked = {"gain_margin": 6, "phase_margin": 55, "delay_margin": 0.2}
    return {
        "stable": ("stable", verifstab.stabilize(example("cart-pole"))),
        "deployed": ("stable", verifstab.stabilize(example("pendulum"), **loop, margins=True, bounds=True)),
        # The nominal plant has 57 degrees of phase margin, but the one with the highest gain does not.
        "pid": ("stable", verifstab.certify(process, **pid, require=asked, margins=True)),
        # This much damping would do if the inertia were constant. The noise undoes it.
        "unstable": ("unstable", verifstab.certify(swing, [[0, -0.004]])),
        "unstabilizable": ("unstabilizable", verifstab.stabilize(example("paper-remark"))),
        "learned": ("likely-stable", verifstab.learn(logs, Q=paper.Q, R=paper.R, rule="paper", time="continuous")),
    }


def write_page_one(folder: Path, picture: Path) -> None:
    attached = {name: (folder / name).read_bytes() for name in ("result.json", "certificate.json")}
    page = page_pictures(verifstab.load(folder / "result.json"), attached, ppi=130)[0]
    Image.open(io.BytesIO(page)).convert("RGB").quantize(64).save(picture, optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(description="Rebuild the sample reports.")
    parser.add_argument("--into", type=Path, default=HERE, metavar="DIR", help="write here and not into reports/")
    into = parser.parse_args().into

    for name, (verdict, result) in samples().items():
        if result.verdict != verdict:
            raise SystemExit(f"the sample {name} should be {verdict}, but is\n{result}")
        result.save(into / name)
    write_page_one(into / "deployed", into / "page-one.png")
    stored = HERE / "campaign" / "result.json"
    (into / "campaign").mkdir(exist_ok=True)
    (into / "campaign" / "report.pdf").write_bytes(report_of(read_document(stored), str(stored)).pdf)


if __name__ == "__main__":
    main()

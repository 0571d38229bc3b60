"""The site. Its source is the repository's root, so a relative link means the same there as on the site."""

import re
import shutil

from sphinx.application import Sphinx

from verifstab import __version__

project = "verifstab"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

root_doc = "README"
include_patterns = ["README.md", "docs", "docs/*.md", "certificates", "certificates/README.md"]
myst_enable_extensions = ["html_image"]
myst_heading_anchors = 3
smartquotes = False  # a prime is a transpose, and -- starts a flag

default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # most arguments take any array-like, which the docstrings say better
napoleon_use_ivar = True

html_theme = "furo"
html_title = f"verifstab {release}"
html_static_path = html_css_files = ["site.css"]
html_copy_source = html_show_copyright = False

SIDEBAR = {
    "Start": ["docs/tutorial", "docs/models", "docs/matlab"],
    "Topics": [
        "docs/deployment",
        "docs/timing",
        "docs/margins",
        "docs/outputs",
        "docs/certificates",
        "docs/reports",
        "docs/learning",
        "docs/simulate",
        "docs/method",
        "docs/audit",
    ],
    "Reference": [
        "docs/reference",
        "docs/api",
        "docs/formats",
        "docs/scripts",
        "docs/logs",
        "certificates/README",
        "docs/benchmarks",
    ],
    "Project": ["docs/contributing"],
}


def add_sidebar(app: Sphinx, name: str, source: list[str]) -> None:
    """Here and not in the README, which has to read well as plain Markdown."""
    if name == root_doc:
        for caption, pages in SIDEBAR.items():
            source[0] += "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```", ""])


def escape_mathematics(app: Sphinx, what: str, name: str, obj: object, options: object, lines: list[str]) -> None:
    """Outside backticks, a docstring's |x| and * are mathematics and not reStructuredText."""
    lines[:] = [re.sub(r"(`+[^`]*`+)|[|*]", lambda found: found[1] or "\\" + found[0], line) for line in lines]


def add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copyfile(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_sidebar)
    app.connect("autodoc-process-docstring", escape_mathematics, priority=400)  # before napoleon adds its markup
    app.connect("build-finished", add_index)

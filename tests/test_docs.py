"""Every `python` and `sh` block of the manual runs, and every link leads somewhere."""

import re
from pathlib import Path

import pytest

import verifstab
from docs.examples import BLOCK, run_blocks

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("*/README.md"))]
PAGES = [page for page in PAGES if not page.parent.name.startswith(".")]


def page_name(page):
    return str(page.relative_to(ROOT))


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=page_name)
def test_examples_run_and_draw_the_pictures_shown(page, tmp_path):
    run_blocks(page, tmp_path)
    shown = re.findall(r"\]\(pictures/(.*?)\)", page.read_text("utf-8"))
    assert sorted(shown) == sorted(picture.name for picture in tmp_path.glob("*.png"))


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings], anchor


def test_the_api_page_has_every_public_name():
    listed = re.findall(r"^\.\. auto\w+:: verifstab\.(\w+)", (ROOT / "docs/api.md").read_text("utf-8"), re.MULTILINE)
    assert set(verifstab.__all__) - set(listed) == {"__version__"}


def test_the_citation_is_of_this_release():
    assert f"\nversion: {verifstab.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")

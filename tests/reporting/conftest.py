import io
import json
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import pypdf
import pytest

import verifstab
from verifstab import sizes

STORED = Path(__file__).parent / "version1"


@pytest.fixture
def stored():
    """A frozen version-1 result, by name, as a dictionary of its own."""
    return lambda kind: json.loads((STORED / f"{kind}.json").read_text())


@pytest.fixture(params=sorted(path.stem for path in STORED.glob("*.json")))
def kind(request):
    return request.param


@pytest.fixture(scope="session")
def saved(tmp_path_factory):
    """The folder in which a frozen result was saved. Tests must not change it."""

    @cache
    def folder(kind):
        directory = tmp_path_factory.mktemp(kind)
        verifstab.load(STORED / f"{kind}.json").save(directory)
        return directory

    return folder


@pytest.fixture
def without_responses(monkeypatch):
    """The Bode, Nyquist and step plots are most of a small report's time."""
    monkeypatch.setattr(sizes, "RESPONSES_UP_TO", 0)


@pytest.fixture
def read_pdf():
    """Gives the `reader`, and the text of its `pages`, its `cover` and all of it, without any white space."""

    def read(source):
        reader = pypdf.PdfReader(io.BytesIO(source if isinstance(source, bytes) else source.read_bytes()))
        pages = [Squeezed("".join(page.extract_text().split())) for page in reader.pages]
        return SimpleNamespace(reader=reader, pages=pages, cover=pages[0], text=Squeezed("".join(pages)))

    return read


class Squeezed(str):
    """Text in which a phrase is found wherever its lines were broken."""

    def __contains__(self, phrase):
        return super().__contains__("".join(phrase.split()))

import io
import json
import random
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from PIL import Image

import verifstab
from verifstab import System, sizes
from verifstab.api.saving import report_of
from verifstab.reporting import fonts
from verifstab.reporting.numerals import rounded_down, rounded_up
from verifstab.reporting.pdf.matrices import shown_matrix, shown_witness
from verifstab.reporting.pdf.typesetting import page_pictures
from verifstab.results.stored import result_from_dict

HEADLINES = {
    "stable": "Mean-square stable",
    "unstable": "Unstable under this gain",
    "unstabilizable": "Unstabilizable by any gain",
    "likely-stable": "Likely stable",
    "inconclusive": "Inconclusive",
    "violated": "Guarantee violated",
}


def grey_pages(result, ppi=40):
    attached = dict.fromkeys(["result.json", "certificate.json"][: 1 + (result.certificate is not None)], b"{}")
    pages = page_pictures(result, attached, ppi)
    return [np.array(Image.open(io.BytesIO(page)).convert("L")) for page in pages]


def assert_within_margins(pages):
    for page in pages:
        height, width = page.shape
        x, y = round(0.095 * width), round(0.04 * height)
        assert (page[y:-y, x:-x] < 255).sum() == (page < 255).sum() > 0


def test_page_one_stands_alone(kind, saved, read_pdf):
    report = read_pdf(saved(kind) / "report.pdf")
    assert [verdict for verdict, headline in HEADLINES.items() if headline in report.cover] == [kind]
    assert ("PROVED" in report.cover) == (kind == "stable")
    assert "SHA-256 of" in report.cover
    assert "Signature" in report.cover
    assert all(HEADLINES[kind] in page for page in report.pages)


def test_reports_are_archival_and_vector(kind, saved, read_pdf):
    reader = read_pdf(saved(kind) / "report.pdf").reader
    assert (reader.xmp_metadata.pdfaid_part, reader.xmp_metadata.pdfaid_conformance) == ("3", "B")
    assert {attachment.associated_file_relationship for attachment in reader.attachment_list} == {"/Data"}
    assert not any(page.images for page in reader.pages)


@pytest.mark.parametrize(
    ("verdict", "on_page_one", "later"),
    [
        ("stable", ["−2.73134", "−1.02662", "19.7", "floating-point estimates"], ["5 steps", "closed loop", "SCS"]),
        ("unstable", ["Check the sign"], ["open loop", "python-flint", "Nyquist", "leave out the noise", "no margin"]),
        ("inconclusive", ["budget of 2 steps ran out"], ["2 steps from"]),
        ("likely-stable", ["95% confidence", "sensor noise"], ["4,000", "6 products of the signals"]),
        ("violated", ["4 violations", "step-cost"], ["time limit", "replays/paper.json"]),
    ],
)
def test_the_figures_are_the_results_own(verdict, on_page_one, later, saved, read_pdf):
    report = read_pdf(saved(verdict) / "report.pdf")
    assert [phrase for phrase in on_page_one if phrase not in report.cover] == []
    assert [phrase for phrase in later if phrase not in report.text] == []


@pytest.mark.usefixtures("without_responses")
def test_standings_differ_in_black_and_white(stored):
    """By the left edge of the verdict's frame alone: filled, thick, dashed or dotted."""

    def frame(verdict):
        result = replace(result_from_dict(stored(verdict)), steps=(), settings={})
        strip = grey_pages(result, ppi=144)[0][280:350, 122:142] < 160
        return strip.any(axis=1).mean(), strip.sum(axis=1).max(), (np.diff(strip.any(axis=1).astype(int)) > 0).sum()

    proved, refuted, statistical, open_ = map(frame, ["stable", "unstable", "likely-stable", "inconclusive"])
    assert proved[0] == refuted[0] == 1
    assert proved[1] > 1.5 * refuted[1] > 3 * statistical[1]
    assert open_[2] > 2 * statistical[2] > 0


@pytest.mark.parametrize(
    "name",
    [
        '#panic("x") $a$ *b* <c> @d `e` ] \\ // #import "@preview/x:1.0.0"',
        "倒立振子 😀🚀 नमस्ते 𝖠",
        "Привет مرحبا שלום",
        "a\x00\x1b[2J\r\n\u202e\ufeff\ufffe\ue000\ud800 e" + "\u0301" * 9,
    ],
    ids=["markup", "uncovered", "covered", "invisible"],
)
@pytest.mark.usefixtures("without_responses")
def test_any_name_stays_text(name, stored, read_pdf):
    document = stored("unstable")
    document["system"]["name"] = name
    report = read_pdf(report_of(document, "result.json").pdf)
    assert json.loads(report.reader.attachments["result.json"][0])["system"]["name"] == name
    assert name in report.reader.metadata.title or not name.isprintable()
    assert fonts.renderable(name).split()[0] in report.cover


def test_escapes_give_the_name_back():
    name = "plant 倒立 🚀\n"
    assert fonts.renderable(name).encode("ascii").decode("unicode_escape") == name
    assert fonts.renderable("Привет مرحبا") == "Привет مرحبا"


def test_a_jumble_of_all_that_the_fonts_cover_can_be_set(stored, read_pdf):
    characters = [chr(code) for code in sorted(fonts._covered())]
    random.Random(0).shuffle(characters)
    document = stored("violated")
    for index, violation in enumerate(document["violations"]):
        violation["guarantee"] = "".join(characters[200 * index :][:200])
    assert len(read_pdf(report_of(document, "result.json").pdf).pages) >= 3


@pytest.mark.usefixtures("without_responses")
def test_long_text_stays_on_its_page(stored, read_pdf):
    document = stored("inconclusive") | {"reason": "W" * 5000, "notes": ["word " * 900] * 50}
    document["system"]["name"] = "M" * 5000
    assert_within_margins(grey_pages(result_from_dict(document)))
    cover = read_pdf(report_of(document, "result.json").pdf).cover
    assert "SHA-256 of" in cover
    assert "Signature" in cover


@pytest.mark.parametrize(("n", "m", "channels", "size"), [(8, 5, 5, 1e-105), (1, 30, 0, 1), (70, 9, 1, 1)])
@pytest.mark.slow
def test_matrices_stay_on_the_page(n, m, channels, size):
    rng = np.random.default_rng(0)
    A, *C = size * rng.standard_normal((channels + 1, n, n)) / (4 * np.sqrt(n))
    system = System(A - np.eye(n), size * rng.standard_normal((n, m)), C)
    result = verifstab.certify(system, 1e-3 * size * rng.standard_normal((m, n)), prover="lyapunov")
    assert result.verdict == "stable"
    assert_within_margins(grey_pages(result))


@pytest.mark.filterwarnings("error")
@pytest.mark.usefixtures("without_responses")
def test_figures_at_the_ends_of_the_range_do_not_break_the_plots(stored, read_pdf):
    document = stored("inconclusive")
    document["settings"] |= {"zeta": 1e308, "step_bound": 1e308}
    document["steps"][0] |= {"alpha": 1e308, "cost": 1e308, "next_cost": 5e-324}
    assert "2 steps from" in read_pdf(report_of(document, "result.json").pdf).text


@pytest.mark.usefixtures("without_responses")
def test_a_curve_that_is_left_out_is_owned_up_to(stored, read_pdf, monkeypatch):
    monkeypatch.setattr(sizes, "MEAN_SQUARE_PLOT_UP_TO", 1)
    text = read_pdf(report_of(stored("unstable"), "result.json").pdf).text
    assert "left out for the closed and the open loop" in text


def test_a_proved_bound_is_never_rounded_up():
    assert [rounded_down(x) for x in (20.39, 0.99999999, "2/3", 1200, 1.23456789e-9)] == [
        *("20.39", "0.999999", "0.666666", "1200", "1.23456e-9")
    ]
    assert rounded_up(1.0000001) == "1.00001"


def test_a_witness_may_be_past_the_range_of_doubles():
    shown = shown_witness([[str(3 * 10**900), f"1/{10**900}"], [0, str(Fraction(-(10**900), 8))]])
    assert (shown["power"], shown["cells"], shown["exact"]) == (900, [["3", "0"], ["0", "-0.125"]], False)
    assert shown_witness([[2, -1], [-1, 5]])["cells"] == [["2", "-1"], ["-1", "5"]]


def test_a_picture_shows_where_the_entries_are():
    matrix = np.zeros((10, 20))
    matrix[3, 4:7] = 5
    shown = shown_matrix(matrix)
    assert (shown["nonzero"], shown["largest"]) == ("3", "5")
    assert shown["picture"].count("<path") == 1
    assert 'd="M4 3H7v1H4z"' in shown["picture"]

"""Requirements and margins on page one. `typeset` trusts its caller, so these results need no proofs of them."""

from dataclasses import replace

import pytest

import verifstab
from verifstab import Family, System, sizes
from verifstab.model.timing import Timing
from verifstab.reporting.pdf.margins import margins_contents
from verifstab.reporting.pdf.typesetting import typeset
from verifstab.results.margins import WORDING

ATTACHED = dict.fromkeys(["result.json", "certificate.json"], b"{}")
LEFT_OUT = "Left out: disk margin, since the share of the time limit ran out."


@pytest.fixture(scope="module")
def stable():
    return verifstab.certify(System(1, 1, D=0.1), -3)


@pytest.fixture(autouse=True)
def without_plots(without_responses, monkeypatch):
    monkeypatch.setattr(sizes, "MEAN_SQUARE_PLOT_UP_TO", 0)
    monkeypatch.setattr(sizes, "REGION_GRIDS", {})


def bracket(lower, upper=None, is_estimate=False):
    return {"lower": lower, "upper": upper, "upper_is_estimate": is_estimate, "certificate": {}}


def required(value, status, advice=None):
    return {"required": value, "status": status, "certificates": [], "advice": advice}


def scales(page):
    found = set()
    page.extract_text(visitor_text=lambda text, cm, *_: found.add(round(abs(cm[0]), 3)) if text.strip() else None)
    return found


@pytest.mark.parametrize(
    ("status", "headline"),
    [
        ("proved", "Stable, and meets every requirement"),
        ("open", "Stable, with a requirement undecided"),
        ("refuted", "Stable, but misses a requirement"),
    ],
)
def test_the_requirements_decide_the_headline_of_every_page(stable, status, headline, read_pdf):
    asked = {"gain_margin": required(6, "proved"), "phase_margin": required(45, status, "Try *--decay*.")}
    margins = {"gain_margin_up": bracket(60), "delay_margin": bracket(0.1234567, 0.1251111, True)}
    result = replace(stable, requirements=asked, margins=margins, notes=(LEFT_OUT,))
    report = read_pdf(typeset(result, ATTACHED))
    assert all(headline in page for page in report.pages)
    assert ("PROVED" in report.cover) == (status == "proved")
    outcome = "Proved" if status == "proved" else status.upper()
    phrases = [f"Phase margin 45° {outcome}", "Try *--decay*.", "60 dB none found", "0.123456 time units", LEFT_OUT]
    assert [phrase for phrase in phrases if phrase not in report.cover] == []
    assert "drawn for a loop of up to" in report.text


def test_each_margin_is_shown_or_accounted_for(stable):
    margins = {"phase_margin": bracket(44.9999999, 45.1) | {"input": 1}, "gain_margin_up": None, "decay_rate": None}
    shown = margins_contents(replace(stable, margins=margins, notes=("Another note.", LEFT_OUT)))
    assert [(row["name"], row["lower"], row["input"]) for row in shown["rows"]] == [
        *(("gain_margin_up", None, None), ("phase_margin", "44.9999", 2), ("decay_rate", None, None))
    ]
    assert (shown["left_out"], shown["not_asked"]) == ([LEFT_OUT], ["gain margin down", "delay margin"])


def test_a_full_page_moves_detail_on_and_is_not_set_smaller(stable, read_pdf):
    names = [f"a_parameter_with_a_long_name_{i}" for i in range(14)]
    parameters = dict.fromkeys(names[:8], (1, 2)) | dict.fromkeys(names[8:], 1)
    family = Family([["+".join(names)]], 1, D=0.1, parameters=parameters, name="A long name " * 20)
    timing = Timing.checked(False, (0.01, 0.02), 1, (0.001, 0.002), (0.1, 0.2), 3)
    result = replace(
        stable.under(replace(stable.loop, family=family, timing=timing)),
        requirements={name: required(1.23456e-7, "refuted", "advice " * 40) for name in WORDING},
        margins={name: bracket(1.23456e-7, 1.23457e-7) | {"input": 0} for name in list(WORDING)[1:]},
        notes=("word " * 200,) * 20,
    )
    report = read_pdf(typeset(result, ATTACHED))
    assert scales(report.reader.pages[0]) == {1}
    assert report.cover.count("REFUTED") == 1 + len(WORDING)
    assert all(phrase in report.cover for phrase in ("misses 11", "further delay", "SHA-256 of", "Signature"))
    assert "Continued from page one" in report.pages[1]
    assert all(phrase in report.text for phrase in (names[7], "in runs of 3", "verifstab check", "saturation"))


def test_a_system_with_no_input_shows_no_feedback(read_pdf):
    report = read_pdf(typeset(verifstab.certify(System(-1, C=0.5), margins=True), ATTACHED))
    assert "With no input" in report.cover
    assert [word for word in ("gain", "feedback", "𝐾", "𝐵", "Bode") if word in report.text] == []

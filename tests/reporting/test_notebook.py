from dataclasses import replace

import matplotlib
import numpy as np
import pytest

from verifstab.api.results import public
from verifstab.results.stored import result_from_dict


@pytest.fixture(autouse=True)
def pyplot():
    matplotlib.use("agg")
    from matplotlib import pyplot

    yield pyplot
    pyplot.close("all")


def test_every_result_plots_and_renders(kind, stored, pyplot):
    result = public(result_from_dict(stored(kind)))
    figure = result.plot()
    assert figure is pyplot.gcf()
    assert figure.axes
    assert all(axes.has_data() for axes in figure.axes)
    assert f"<strong>{kind.upper()}</strong>" in result._repr_html_()


def test_the_plots_show_the_steps_and_their_limits(stored):
    result = public(result_from_dict(stored("stable")))
    lines = {line.get_label(): line.get_xydata() for axes in result.plot().axes for line in axes.lines}
    costs = np.array([step.cost for step in result.steps])
    assert lines["this run"][:-1, 1].tolist() == [step.alpha for step in result.steps]
    assert lines["slowest allowed"].tolist() == [[0, 9], [7, 0]]
    assert lines["before"][:, 1].tolist() == costs.tolist()
    assert lines["limit"][:, 1].tolist() == (10 * costs).tolist()
    assert lines["closed loop"][-1, 1] < 1e-3 < 100 < lines["open loop"][-1, 1]


def test_the_plots_include_the_loops_responses(stored):
    result = public(result_from_dict(stored("stable")))
    by_label = {axes.get_ylabel(): axes for axes in result.plot().axes}
    frequencies, gains = by_label["gain of L (dB)"].lines[0].get_xydata()[:-1].T
    A, B = result.system.A, result.system.B
    L = -result.gain @ np.linalg.solve(1j * frequencies[:, None, None] * np.eye(2) - A, B)
    assert gains == pytest.approx(20 * np.log10(np.abs(L.ravel())))
    assert all("estimated" in by_label[name].get_title("left") for name in ("phase of L (deg)", "Im L", "L/(1 + L)"))


def test_a_histogram_counts_every_case(stored):
    result = public(result_from_dict(stored("violated")))
    heights = [sum(bar.get_height() for bar in axes.patches) for axes in result.plot().axes]
    assert heights == [tally.tried for tally in result.guarantees if tally.tried]


def test_the_summary_does_not_round_a_proved_margin_up(stored):
    result = public(result_from_dict(stored("stable")))
    bracket = result.margins["noise_factor"] | {"lower": 6.4079}
    assert "at least 6.407 (proved)" in repr(replace(result, margins={"noise_factor": bracket}))


def test_markup_stays_text_in_a_notebook(stored):
    markup = "<script>alert(1)</script>"
    document = stored("inconclusive") | {"reason": markup, "notes": [markup]}
    document["system"]["name"] = markup
    audit = public(result_from_dict(stored("violated")))
    audit = replace(audit, guarantees=tuple(replace(tally, name=markup) for tally in audit.guarantees))
    for html in (public(result_from_dict(document))._repr_html_(), audit._repr_html_()):
        assert "<script" not in html
        assert "&lt;script&gt;" in html

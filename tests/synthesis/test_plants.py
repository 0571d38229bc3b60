"""Third-party plants, where their folder is present. benchmarks/plants.py runs the large ones too."""

import numpy as np
import pytest

import verifstab
from benchmarks.plants import plants_in, published_gain, rescaled


@pytest.fixture
def plants(shared):
    return [plant for plant in plants_in(shared / "plants") if plant[2].n <= 40]


@pytest.mark.slow
def test_every_plant_gets_its_verdict_in_any_units(plants):
    random = np.random.default_rng(1)
    for name, entry, system in plants:
        for version in (system, rescaled(system, random)):
            assert verifstab.stabilize(version, prover="lyapunov").verdict == entry["expected"], name


@pytest.mark.slow
def test_the_lmi_prover_alone_certifies_the_reference_gains(plants, monkeypatch):
    monkeypatch.delattr("verifstab.linalg.closed_loop.ClosedLoop.solve")
    monkeypatch.setattr("verifstab.pipeline.verdict_notes", lambda *_: ())  # these solve, once all is proved
    for name, _, system in plants:
        if system.K is not None and system.n <= 12:
            result = verifstab.certify(system, prover="lmi")
            assert (result.verdict, result.prover) == ("stable", "lmi"), name


@pytest.mark.slow
def test_published_optima_are_matched_to_their_printed_digits(plants):
    unfit = {"carex-2.5", "darex-1.1", "darex-1.4"}  # their weights are indefinite or singular
    for name, entry, system in plants:
        if name in unfit:
            with pytest.raises(verifstab.InputError, match="must be positive"):
                verifstab.stabilize(system, entry["Q"], entry["R"])
        elif (gain := published_gain(entry, system)) is not None:
            digits = next((d for d in range(1, 9) if "K" in entry["published"] and (gain.round(d) == gain).all()), None)
            iterated = "value iteration" in entry["published"]["kind"]
            allowed = 0.5 * 10.0**-digits if digits else (1e-5 if iterated else 1e-8) * np.abs(gain).max()
            assert np.abs(verifstab.stabilize(system, entry["Q"], entry["R"]).gain - gain).max() <= allowed, name


@pytest.mark.usefixtures("no_input_margins")
@pytest.mark.slow
def test_margins_bracket_the_published_abscissas(plants):
    compared = 0
    for name, entry, system in plants:
        published = entry.get("published", {})
        if published.get("closed_loop_abscissa", 0) < 0:
            gain = published.get("K_stabilizing") or verifstab.stabilize(system, entry["Q"], entry["R"]).gain
            bracket = verifstab.certify(system, gain, margins=True).margins["decay_rate"]
            assert bracket["lower"] < -published["closed_loop_abscissa"] < bracket["upper"], name
            compared += 1
    assert compared == 5

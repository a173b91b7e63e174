"""The gain that `compile` prints is the gain that `validate` measures, and a frame does no harm."""

import re
from dataclasses import replace
from pathlib import Path

import pytest

import chameleon_cli as api
from chameleon_cli.bench.made_up_chips import KINDS, ChipMedians, square_chip
from chameleon_cli.simulation.decoders.choice import DecoderChoice
from tests.helpers import REFERENCE, chip_table

REPORTED = REFERENCE / "failing-inputs" / "15f90c3"


def assert_as_measured(frame):
    """Assert that a frame does no harm, and that `validate` confirms its printed gain and its rates."""
    result = api.validate(frame, noise="device", rounds=20, max_errors=4000, type_a="off", workers=1)
    ours = result.results[0]
    printed = re.search(r"avoids (\d+)% of failures per round in the worse class \(simulated\)", repr(frame))
    assert not result.harm_shown
    assert (int(printed[1]) / 100 if frame.gates.any() else 0) == pytest.approx(
        result.comparisons[0].gain_per_round, abs=0.08
    )
    assert (frame.device_score.x, frame.device_score.z) == pytest.approx(
        (ours.x.per_round, ours.z.per_round), rel=0.25
    )


@pytest.mark.parametrize("name", ["adapted_harm.csv", "adapted_overstated.csv"])
def test_the_forecast_holds_on_reference_chips_that_the_score_misjudges(name):
    if not REPORTED.is_dir():
        pytest.skip("the reference folder is absent")
    assert_as_measured(api.compile(REPORTED / name, code="surface:3", workers=1))


@pytest.fixture
def damaged(tmp_path):
    """Return a chip whose patch has distance 2. The score is furthest off there, so a frame can do harm."""
    (tmp_path / "chip.csv").write_text(square_chip(7, 0.5, 1060000, KINDS["strong dephasing"], 0.2))
    return tmp_path / "chip.csv"


def test_a_chip_that_the_score_misjudges(damaged):
    frame = api.compile(damaged, code="surface:3", workers=1)
    assert frame.adaptation and max(frame.estimate.weights) > 1.4
    assert_as_measured(frame)


def test_cores_do_not_change_the_frame_and_another_seed_does_only_for_a_real_gain(damaged):
    one, two = (api.compile(damaged, code="surface:3", workers=workers) for workers in (1, 2))
    assert one.device_score == two.device_score and one.gate_names == two.gate_names
    for seed in (1, 2, 3):
        again = api.compile(damaged, code="surface:3", previous=one, seed=seed, min_gain=0, workers=1)
        assert again.device_score != one.device_score
        if again.previous.action != "kept":
            judged = api.validate(again, against=[one], noise="device", rounds=20, max_errors=9000, workers=1)
            assert judged.gain_shown and judged.comparisons[0].gain_per_round > 0.05


def test_with_no_bias_the_frame_is_the_identity_and_says_so(tmp_path):
    (chip := tmp_path / "chip.csv").write_text(square_chip(7, 0, 0, ChipMedians(t1=50, t2=50)))
    frame = api.compile(chip, code="color:3", workers=1)
    assert not frame.gates.any() and "No frame gains here" in repr(frame)


def test_an_intact_patch_needs_no_decoder(monkeypatch):
    monkeypatch.setattr(DecoderChoice, "build", None)
    frame = api.compile("willow", code="surface:5", workers=1)
    assert frame.estimate.is_rate and "scored, not simulated" in repr(frame)
    assert "surrogate" not in repr(frame) and "idle-only" not in repr(frame)


def test_a_large_patch_never_shows_its_score_as_a_rate(tmp_path):
    (chip := tmp_path / "chip.csv").write_text(square_chip(23, 0.3, 0))
    frame = api.compile(chip, code="surface:11")
    assert not frame.estimate.is_rate and not re.search(r"\de-\d|failures", repr(frame))


@pytest.mark.parametrize("options", [{}, {"rounds": 4}, {"model": "idle"}, {"space": "binary", "seed": 3}])
def test_against_anneal_is_what_compile_chose(options):
    frame = api.compile("willow", code="surface:5", **options)
    plain = replace(frame, gates=0 * frame.gates)
    result = api.validate(plain, against=[frame, "anneal"], noise="device", max_shots=2000, workers=1)
    assert result.results[1].z == result.results[2].z != result.results[0].z


def test_the_harm_check_passes_a_move_off_an_ancilla_that_misreads(chameleon):
    """Three rounds hardly feel a misreading ancilla, so the harm check must simulate a long memory."""
    night = ("compile", "chip.csv", "--code", "surface:3", "--previous", "old.json", "-o")
    Path("chip.csv").write_text(chip_table(7, 7, scatter=0.5))
    ancilla = int(chameleon.json(*night, "old.json")["ancillas"][2]["id"])
    Path("chip.csv").write_text(chip_table(7, 7, scatter=0.5, readouts={ancilla: 0.4}))
    assert chameleon.json(*night, "new.json")["previous"]["action"] == "moved"
    judge = (
        "validate",
        "new.json",
        "--noise",
        "auto",
        "--against",
        "old.json",
        "--workers",
        1,
        "--max-errors",
        2000,
    )
    short = chameleon.json(*judge)
    checked = chameleon.json(*judge, "--require-no-harm")
    assert (short["noise"]["rounds"], short["harm_shown"]) == (3, True)
    assert (checked["noise"]["rounds"], checked["gain_shown"]) == (20, True)
    assert chameleon.run(*judge, "--require-no-harm", "--rounds", 3).status == 1


def test_the_default_stim_file_of_a_placed_code_warns(chameleon):
    chameleon("compile", "willow", "--code", "surface:3", "-o", "f.json")
    assert "--noise device" in chameleon("export", "f.json", "-o", "m.stim").err
    assert "nonsense" not in chameleon("export", "f.json", "--noise", "phenomenological", "-o", "m.stim").err

"""On random chips and with random options, what `compile` prints is what `validate` counts."""

import re
from dataclasses import fields

import pytest

import chameleon_cli as api
from chameleon_cli.api.options.compile import CompileRequest
from chameleon_cli.bench.option_sweep import CHIP_SIDES, DRAWN_OPTIONS, compare_printed_with_counted, misses
from chameleon_cli.frames.gains import rates_per_round
from tests.helpers import REFERENCE, SAMPLES

NOT_DRAWN = {
    "they say what is compiled, which the sweep draws apart": {"calibration", "code", "circuit", "qubits"},
    "it is scored as a fixed --method is, which test_own_ideas.py checks": {"gates"},
    "they give the idle-only score, which is never a rate": {"prove", "time_limit", "resample"},
    "they change only the idle-only score": {"lut", "scorer", "max_weight"},
    "they say how to read a file": {"format", "time_unit", "column", "t2", "max_age", "accept_losses"},
    "they are for --refine or cdsc, whose frames are simulated afresh": {
        *("noise", "measure_flip", "gate_error", "max_shots", "candidates", "selection_shots")
    },
    "it needs one of IBM's own files, and has its own test below": {"readout"},
    "they change no result": {"workers", "progress", "on_warning", "output"},
}


def test_every_option_of_compile_is_drawn_or_has_a_reason_not_to_be():
    excused = set().union(*NOT_DRAWN.values())
    assert {group.name for group in fields(CompileRequest)} - excused == set(DRAWN_OPTIONS)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("code", CHIP_SIDES)
def test_printed_rates_and_gains_are_the_counted_ones(code, seed):
    row = compare_printed_with_counted(code, 100 * list(CHIP_SIDES).index(code) + seed, 3000)
    assert not misses(row), row
    assert row["shown as a rate"] or row["saturated or rare"] or row["method"] != "simulated", row


@pytest.mark.parametrize(
    ("row", "missed"),
    [
        ({}, []),
        ({"rate miss": 0.24, "gain miss": 0.07, "distance miss": 0.09}, []),
        (
            {"rate miss": 0.26, "gain miss": 0.09, "distance miss": 0.11},
            ["rate miss", "gain miss", "distance miss"],
        ),
    ],
)
def test_the_sweep_holds_its_results_to_the_manuals_limits(row, missed):
    assert misses(row) == missed


@pytest.mark.parametrize(
    ("chip", "options"),
    [
        ("berlin", {"code": "surface", "rounds": 10, "reset": "drop"}),
        ("boston", {"code": "heavy-hex:3", "rounds": 5, "readout": "fast"}),
        ("willow", {"code": "surface:3", "rounds": 30, "method": "cdsc", "selection_shots": 500}),
    ],
)
def test_the_rate_of_a_shot_on_real_chips(chip, options):
    frame = api.compile(chip, workers=1, **options)
    counted = api.validate(
        frame, noise="device", against="none", max_errors=2000, type_a="off", workers=1
    ).results[0]
    assert (frame.device_score.x, frame.device_score.z) == pytest.approx(
        (counted.x.ler, counted.z.ler), rel=0.15
    )
    assert frame.code.name != "surface:5"


def test_a_very_long_memory_keeps_its_gain_and_fails_half_the_time():
    frame = api.compile("willow", code="surface:3", rounds=1000, workers=1)
    assert 0.49 < frame.device_score.z <= 0.5 and "saturated" in repr(frame)
    assert 4 < int(re.search(r"avoids (\d+)% of failures per round", repr(frame))[1]) < 16


def test_a_named_decoder_gives_its_own_rates():
    plain, correlated = (
        api.compile("willow", code="surface:5", decoder=name) for name in (None, "correlated")
    )
    counted = api.validate(
        correlated, noise="device", rounds=20, decoder="correlated", against="none", type_a="off"
    ).results[0]
    assert correlated.device_score.z == pytest.approx(counted.z.per_round, rel=0.15)
    assert correlated.device_score.z < 0.85 * plain.device_score.z


def test_the_best_fixed_pattern_is_the_best_of_those_that_compile_gives_on_the_same_qubits():
    frame = api.compile("xyz:10", code="surface:5", resample=0.01)
    gains = {}
    for method in ("xzzx", "zxxz", "xy", "local", "local-full"):
        score = api.compile("xyz:10", code="surface:5", resample=0.01, method=method).score
        gains[method] = 1 - max(score.x, score.z) / max(score.undeformed_x, score.undeformed_z)
    assert frame.fixed_pattern.gain == pytest.approx(max(gains.values()))
    assert gains[frame.fixed_pattern.name] == pytest.approx(frame.fixed_pattern.gain)


def test_an_older_frames_score_is_read_in_the_unit_that_it_was_saved_in():
    frame = api.read_frame(SAMPLES / "nightly-v1" / "current" / "frame.json")
    framed, _ = rates_per_round(frame)
    assert frame.per_round is None and framed.unit.is_calibrated
    assert framed.by_class["x"].hazard == pytest.approx(frame.device_score.x / (frame.options.rounds or 1))


@pytest.mark.parametrize(("coherence", "is_told"), [(1, False), (100, True)])
def test_an_idle_only_frame_says_when_gate_errors_dwarf_idle_errors(coherence, is_told):
    frame = api.compile("willow", code="surface:3", model="idle", idle_ns=800 / coherence)
    assert ("gate errors dwarf" in repr(frame)) == is_told


def test_gate_errors_dwarf_idle_errors_on_ionqs_forte():
    if not (path := REFERENCE / "calibration-files" / "braket_ionq_forte.json").exists():
        pytest.skip("the reference folder is absent")
    assert "gate errors dwarf" in repr(api.compile(path, code="bb18", model="idle"))

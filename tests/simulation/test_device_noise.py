"""The chip's own noise, and comparisons across patches."""

import json
import shutil
from pathlib import Path

import numpy as np
import pymatching
import pytest
import stim

import chameleon_cli as api
from tests.helpers import SAMPLES, chip_table, physical_ids

ONE_WORKER = ("--workers", 1)


def test_willows_rates_match_an_independent_simulation():
    """The expected rates are for release 0.2's program, which had one more idle window at its start.

    They come from an independent timing of that program.
    """
    frame = api.compile("willow", code="surface:7", model="idle")
    result = api.validate(frame, against="css", noise="device", max_shots=60_000)
    worst = {each.policy: max(each.x.ler, each.z.ler) for each in result.results}
    assert worst == pytest.approx({"frame": 1.91e-2, "css": 2.66e-2}, rel=0.15)
    own = result.results[0].x
    assert (1 - (1 - 2 * own.per_round) ** 7) / 2 == pytest.approx(own.ler) and "per round" in repr(result)


def test_the_exported_circuit_has_each_parts_own_error_and_fails_at_our_rate(chameleon):
    Path("chip.csv").write_text(chip_table(6, 6))
    chip = chameleon.json("inspect", "chip.csv")
    frame = chameleon.json(
        "compile", "chip.csv", "--code", "surface:3", "--reset-flip", 0.004, "-o", "f.json"
    )
    Path("chip.csv").unlink()
    chameleon("export", "f.json", "--noise", "device", "-o", "m.stim")
    circuit, ids = stim.Circuit.from_file("m.stim"), physical_ids(frame)
    qubits, couplers = ({each["id"]: each for each in chip[key]} for key in ("qubits", "coupler_errors"))
    expected = {
        "M": lambda q: qubits[ids[q]]["readout_error"],
        "DEPOLARIZE1": lambda q: qubits[ids[q]]["one_qubit_pauli_error"],
        "X_ERROR": lambda q: 0.004,
        "DEPOLARIZE2": lambda a, b: couplers["-".join(sorted((ids[a], ids[b]), key=int))][
            "two_qubit_pauli_error"
        ],
    }
    for instruction in (each for each in circuit if each.name in expected):
        for group in instruction.target_groups():
            assert instruction.gate_args_copy() == [expected[instruction.name](*(t.value for t in group))]
    model = circuit.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
    syndromes, flips = circuit.compile_detector_sampler(seed=0).sample(100_000, separate_observables=True)
    theirs = (pymatching.Matching.from_detector_error_model(model).decode_batch(syndromes) != flips).sum()
    ours = chameleon.json("validate", "f.json", "--noise", "device", "--max-shots", 100_000, *ONE_WORKER)[
        "results"
    ][0]["x"]
    assert theirs > 1000 and abs(ours["errors"] - theirs) < 4 * np.sqrt(2 * theirs)


@pytest.mark.parametrize("noise", ["circuit", "device"])
def test_gate_noise_is_not_counted_again_in_a_circuit(noise):
    plain = api.compile("berlin", code="surface:3", method="css", model="idle")
    padded = api.compile(
        "berlin", code="surface:3", method="css", gate_noise=True, qubits=plain.placement.data
    )
    assert (padded.rates > plain.rates).all() and api.to_stim(padded, noise=noise) == api.to_stim(
        plain, noise=noise
    )


def test_a_circuit_without_ancillas_is_hypothetical_or_refused(chameleon):
    scattered = ("--qubits", "0,2,4,6,8,20,22,24,26")
    chameleon("compile", "berlin", "--code", "surface:3", *scattered, "-o", "f.json")
    common = ("validate", "f.json", "--max-shots", 100, *ONE_WORKER)
    assert "hypothetical circuit level" in chameleon(*common, "--noise", "circuit").out
    assert "lack them" in chameleon.refuses(*common, "--noise", "device")
    assert "lack them" in chameleon.refuses("export", "f.json", "--noise", "device", "-o", "m.stim")
    assert "--noise device" not in chameleon(*common).out
    chameleon("compile", "berlin", "--code", "surface:3", "-o", "f.json")
    assert (
        "--noise device" in chameleon(*common).out
        and not chameleon.json(*common, "--noise", "circuit")["hypothetical"]
    )


@pytest.mark.parametrize("death", ["ancilla", "uncalibrated", "absent"])
def test_a_frame_on_a_dead_part_is_refused_and_loses_unsimulated(chameleon, death):
    Path("chip.csv").write_text(chip_table(8, 8))
    old = chameleon.json("compile", "chip.csv", "--code", "surface:3", "-o", "old.json")
    ancilla, data = int(old["ancillas"][1]["id"]), int(old["qubits"][0]["id"])
    pair = tuple(sorted((ancilla, data)))
    damage = (
        {"times": {ancilla: ("", "")}}
        if death == "ancilla"
        else {"couplers": {pair: "" if death == "uncalibrated" else None}}
    )
    Path("chip.csv").write_text(chip_table(8, 8, **damage))
    assert str(ancilla) in chameleon.refuses("validate", "old.json", "--calibration", "chip.csv")
    chameleon("compile", "chip.csv", "--code", "surface:3", "-o", "new.json")
    report = chameleon.json(
        "validate", "new.json", "--against", "old.json", "--require-gain", "--max-shots", 10, *ONE_WORKER
    )
    assert len(report["results"]) == 1 and str(ancilla) in report["comparisons"][0]["reason"]


def test_a_rival_on_other_qubits_is_judged_under_the_new_calibration(chameleon):
    Path("chip.csv").write_text(chip_table(8, 8))
    old = chameleon.json("compile", "chip.csv", "--code", "surface:3", "-o", "old.json")
    Path("chip.csv").write_text(
        chip_table(8, 8, readouts=dict.fromkeys(map(int, physical_ids(old)[9:11]), 0.3))
    )
    chameleon("compile", "chip.csv", "--code", "surface:3", "-o", "new.json")
    harm_check = (
        "--noise",
        "device",
        "--require-no-harm",
        "--rounds",
        12,
        "--max-shots",
        20_000,
        *ONE_WORKER,
    )
    assert (
        chameleon.json("validate", "new.json", "--against", "old.json", *harm_check)["comparisons"][0][
            "verdict"
        ]
        == "better"
    )
    back = chameleon.run(
        "validate", "old.json", "--against", "new.json", "--calibration", "chip.csv", "-q", *harm_check
    )
    assert back.status == 1 and back.out.startswith("--require-no-harm failed: against new.json: worse")
    chameleon(
        "validate", "new.json", "--against", "new.json,css", *harm_check[:3], "--max-shots", 10, *ONE_WORKER
    )


def test_a_released_frame_serves_as_the_previous_one_and_takes_a_new_calibration(chameleon):
    shutil.copy(SAMPLES / "frame-v1.json", "old.json")
    chip = json.loads(Path("old.json").read_text())["inputs"]["calibration"]
    assert "has none" in chameleon.refuses("validate", "old.json", "--noise", "device")
    chameleon(
        "validate", "old.json", "--noise", "device", "--calibration", chip, "--max-shots", 100, *ONE_WORKER
    )
    new = chameleon.json(
        "compile", chip, "--code", "surface:3", "--previous", "old.json", "--min-gain", 0.9, "-o", "f.json"
    )
    assert (new["previous"]["action"], new["previous"]["changes"]) == ("updated", [])
    assert "decoupling" in new["previous"]["reason"] and new["device_score"]["x"] > 0

"""A lab's files lose no value, date or unit when read, and Chameleon's own JSON reads back unchanged."""

import json
from pathlib import Path

import pytest

import chameleon_cli

QUBITS = [{"id": f"Q{at}", "t1_us": 50 + at, "t2_us": 30} for at in range(3)]
IDLE_FLAG = ("--idle-ns", 1000)
EDGES = [("Q0", "Q1", 0.01), ("Q1", "Q2", 0.02)]


def inspected(chameleon, document, *options):
    """Return what `inspect --json` prints for this JSON document."""
    Path("lab.json").write_text(json.dumps(document))
    return chameleon.json("inspect", "lab.json", *IDLE_FLAG, *options)


@pytest.mark.parametrize(
    "couplers",
    [
        {"edges": [{"pair": [a, b], "cz_error": error} for a, b, error in EDGES]},
        {"couplers": [{"q1": a, "q2": b, "cz_fidelity": 1 - error} for a, b, error in EDGES]},
        {"cz_error": {f"{a}-{b}": error for a, b, error in EDGES}},
        {"couplers": {f"{a}-{b}": {"cz": {"error": error}} for a, b, error in EDGES}},
    ],
)
def test_couplers_are_read_however_they_are_spelt(chameleon, couplers):
    chip = inspected(chameleon, {"qubits": QUBITS, **couplers})
    errors = {each["id"]: each["infidelity"] for each in chip["coupler_errors"]}
    assert errors == pytest.approx({"Q0-Q1": 0.01, "Q1-Q2": 0.02})


def test_nested_errors_and_positions_are_read(chameleon):
    qubits = [q | {"row": 0, "col": at, "readout": {"error": 0.03}} for at, q in enumerate(QUBITS)]
    last = inspected(chameleon, {"qubits": qubits})["qubits"][2]
    assert (last["col"], last["readout_error"]) == (2, 0.03)


def test_parallel_lists_are_read(chameleon):
    chip = inspected(
        chameleon, {"qubit": [0, 1], "t1_us": [50, 60], "t2_us": [30, 40], "readout_error": [0.01, 0.02]}
    )
    assert [qubit["readout_error"] for qubit in chip["qubits"]] == [0.01, 0.02]


def test_an_error_that_was_not_used_is_named(chameleon):
    chip = inspected(chameleon, {"qubits": [q | {"leakage_error": 0.001} for q in QUBITS]})
    assert "leakage_error" in " ".join(chip["unused_fields"])
    assert "leakage_error" in chameleon("inspect", "lab.json", *IDLE_FLAG).out


@pytest.mark.parametrize("name", ["calibration_time", "last_updated", "calibratedAt", "timestamp", "as_of"])
def test_an_old_date_is_found_under_any_ordinary_name(chameleon, name):
    Path("lab.json").write_text(json.dumps({name: "2021-03-04T05:06:00Z", "qubits": QUBITS}))
    assert "2021" in chameleon.refuses("inspect", "lab.json", *IDLE_FLAG, "--max-age", "24h")


def test_the_time_unit_is_not_applied_to_a_length_that_it_makes_implausible(chameleon):
    bare = [{"id": f"Q{at}", "t1": 50 + at, "t2": 30, "gate_time_1q": 25} for at in range(3)]
    chip = inspected(chameleon, {"qubits": bare}, "--time-unit", "us")
    expected = inspected(chameleon, {"qubits": QUBITS})
    assert [q["pz"] for q in chip["qubits"]] == pytest.approx([q["pz"] for q in expected["qubits"]])
    assert chip["durations"].get("one_qubit_ns") in (None, 25)
    assert "gate_time_1q" in chip["unused_fields"] and "gate_time_1q" not in chip["fields"]


@pytest.mark.parametrize(
    ("chip", "code", "options"),
    [("willow", "surface:3", ["--exclude", "6_6,5_6-5_7"]), ("boston", "heavy-hex:3", [])],
)
def test_our_own_json_gives_the_same_chip_and_frame(chameleon, chip, code, options):
    Path("own.json").write_text(chameleon("inspect", chip, *options, "--json").out)
    first, second = json.loads(Path("own.json").read_text()), chameleon.json("inspect", "own.json")
    for key in ("qubits", "coupler_errors", "durations", "excluded_couplers"):
        assert first[key] == second[key]
    chameleon("compile", chip, *options, "--code", code, "-o", "a.json")
    chameleon("compile", "own.json", "--code", code, "-o", "b.json")
    a, b = chameleon_cli.read_frame("a.json"), chameleon_cli.read_frame("b.json")
    assert a.gates.tolist() == b.gates.tolist()
    assert a.to_dict()["score"] == b.to_dict()["score"]


def test_an_empty_column_of_durations_asks_for_the_idle_time(chameleon):
    Path("lab.csv").write_text("qubit,T1 (us),T2 (us),readout length (ns)\nA,70,40,\nB,60,50,\n")
    assert "--idle-ns" in chameleon.refuses("inspect", "lab.csv")

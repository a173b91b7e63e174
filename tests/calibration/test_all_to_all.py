"""Chips whose qubits are all coupled, and the limit on simultaneous gates."""

import json
from pathlib import Path

import pytest

import chameleon_cli as api
from tests.helpers import REFERENCE

IONS = {"num_qubits": 6, "T1_s": 10, "T2_s": 1, "readout_length_us": 500, "two_qubit_error": 0.002}


def inspected(chameleon, content, *flags):
    """Return what `inspect --json` prints for a file with this content."""
    Path("chip").write_text(content if isinstance(content, str) else json.dumps(content))
    return chameleon.json("inspect", "chip", *flags)


@pytest.mark.parametrize(
    ("content", "flags", "limit"),
    [
        (IONS | {"connectivity": "all-to-all"}, (), None),
        (IONS | {"layout": "all-to-all", "num_qubits": "6", "parallel_gates": 2.0}, (), 2),
        (IONS | {"Layout": "Fully connected", "parallel-gates": 2}, (), 2),
        (IONS | {"fully_connected": True, "machine": {"maxParallelGates": 3}}, (), 3),
        (IONS, ("--set", "parallel-gates=4", "--set", "layout=all-to-all"), 4),
        (IONS | {"layout": "all_to_all", "parallel_gates": 2}, ("--set", "parallel-gates=1"), 1),
    ],
)
def test_each_declaration_couples_every_pair_and_survives_a_round_trip(chameleon, content, flags, limit):
    chip = inspected(chameleon, content, *flags)
    for each in (chip, inspected(chameleon, chip)):
        assert (each["layout"], each["couplers"], each.get("parallel_gates")) == (
            "fully connected",
            15,
            limit,
        )
        assert [coupler["infidelity"] for coupler in each["coupler_errors"]] == pytest.approx([0.002] * 15)
    assert chip["unused_fields"] in ([], ["num_qubits"])


def test_a_table_declares_the_layout_in_columns(chameleon):
    rows = "".join(f"{qubit},10,1,500,all-to-all,2\n" for qubit in range(6))
    text = "qubit,T1 (s),T2 (s),readout length (us),layout,parallel gates\n" + rows
    chip = inspected(chameleon, text, "--set", "two-qubit=0.003", "--set", "two-qubit@1-4=0.01")
    assert sorted(each["infidelity"] for each in chip["coupler_errors"]) == [0.003] * 14 + [0.01]
    assert chip["parallel_gates"] == 2
    one_pair = inspected(chameleon, text, "--set", "two-qubit@1-4=0.01")["coupler_errors"]
    assert sorted(each["infidelity"] for each in one_pair) == [0.004] * 14 + [0.01]
    assert "missing on 15 pairs" in chameleon("inspect", "chip").err
    assert "missing" not in chameleon("inspect", "chip", "--set", "two-qubit=0.003").err


def test_listed_pairs_keep_their_errors_and_the_rest_get_the_median(chameleon):
    qubits = [{"id": qubit, "T1_s": 10, "T2_s": 1} for qubit in range(5)]
    couplers = [
        {"qubits": [0, b], "error": error} for b, error in ((1, 0.001), (2, 0.002), (3, 0.009), (4, 1))
    ]
    content = {"qubits": qubits, "couplers": couplers, "layout": "all-to-all", "readout_length_us": 500}
    errors = {each["id"]: each["infidelity"] for each in inspected(chameleon, content)["coupler_errors"]}
    assert (errors["0-1"], errors["0-3"], errors["0-4"], errors["2-3"]) == (0.001, 0.009, None, 0.002)


def test_a_false_or_ignored_field_declares_no_layout(chameleon):
    assert inspected(chameleon, IONS | {"fully_connected": False})["layout"] == "none"
    ignored = inspected(chameleon, IONS | {"layout": "all-to-all"}, "--column", "ignore=layout")
    assert ignored["layout"] == "none"


@pytest.mark.parametrize(
    ("more", "flags", "said"),
    [
        ({"parallel_gates": 0}, (), "whole number"),
        ({"parallel_gates": "some"}, (), "whole number"),
        ({"layout": "all-to-all", "fully_connected": False}, (), "two values"),
        ({"layout": "all-to-all", "num_qubits": 1001}, (), "limit of 1,000"),
        ({}, ("--set", "layout=ring"), "all-to-all"),
        ({}, ("--set", "parallel-gates=0.5x"), "whole number"),
        ({}, ("--set", "layout@3=all-to-all"), "whole chip"),
    ],
)
def test_a_bad_declaration_is_refused(chameleon, more, flags, said):
    Path("chip").write_text(json.dumps(IONS | more))
    assert said in chameleon.refuses("inspect", "chip", *flags)


def test_ionq_and_aqt_play_one_gate_at_a_time():
    paths = sorted((REFERENCE / "calibration-files").glob("braket_*.json"))
    if not paths:
        pytest.skip("the reference folder is absent")
    for path in (each for each in paths if "ionq" in each.name or "aqt" in each.name or "iqm" in each.name):
        # IQM's files give no readout length, and are refused without an idle time.
        chip = api.load_calibration(path, **({"idle_ns": 1000} if "iqm" in path.name else {}))
        assert chip.to_dict().get("parallel_gates") == (None if "iqm" in path.name else 1)

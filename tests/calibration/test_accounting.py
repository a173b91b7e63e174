"""Every field of a calibration is used or reported, and --column says what a field holds."""

import json
import re
import shlex
from pathlib import Path

import pytest
import yaml

import chameleon_cli as api
from chameleon_cli.support.progress import Doubt
from tests.helpers import ROOT, chip_table

IDS = "abc"


def lab(each=None, **rest):
    """Return a lab's JSON for three qubits in a row. `each` maps a field to its three qubits' values."""
    qubits = {qubit: {"T1_us": 50 + at, "T2_us": 40} for at, qubit in enumerate(IDS)}
    for name, values in (each or {}).items():
        for qubit, value in zip(IDS, values, strict=True):
            qubits[qubit][name] = value
    couplers = [{"qubits": list(pair), "cz_error": 0.004} for pair in ("ab", "bc")]
    return {"qubits": qubits, "couplers": couplers, **rest}


def read(content, *columns, **options):
    """Return the chip's JSON under these --column values, plus its "warnings" and its "dead" qubits."""
    Path("chip").write_text(content if isinstance(content, str) else json.dumps(content))
    chip = api.load_calibration("chip", idle_ns=800, column=columns, **options)
    return chip.to_dict() | {"warnings": chip.warnings, "dead": list(chip.excluded)}


def as_csv(name, values):
    """Return the three qubits as a table with one more column."""
    return f"qubit,T1 (us),T2 (us),{name}\n" + "".join(
        f"{q},50,40,{v}\n" for q, v in zip(IDS, values, strict=True)
    )


def flags_in(message):
    """Return the value of each --column that a message suggests."""
    words = shlex.split(" ".join(re.findall(r"--column (?:'[^']*'|[^ ,;]+)", message)))
    return words[1::2]


@pytest.fixture(autouse=True)
def in_a_folder(chameleon):
    """Run every test in the temporary folder of the `chameleon` fixture."""
    pass


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("status", ["ok", "OK", "dead"]),
        ("enabled", [1, 1, 0]),
        ("isActive", [True, True, False]),
        ("broken", ["no", "", "yes"]),
        ("qubit_health", ["good", "good", "faulty"]),
    ],
)
def test_the_usual_marks_are_obeyed(name, values):
    for content in (lab({name: values}), as_csv(name, values)):
        chip = read(content)
        assert (chip["dead"], chip["warnings"], chip["fields"][name]) == (["c"], (), "dead parts")


@pytest.mark.parametrize(
    ("name", "values"),
    [("parked", [0, 0, 1]), ("status", ["ok", "ok", "tbd"]), ("comment", ["", "tuned", "dead since May"])],
)
def test_an_unclear_mark_gets_a_warning_whose_flags_obey_or_ignore_it(name, values):
    values[1] = values[1] if name != "comment" else ""
    for content in (lab({name: values}), as_csv(name, values)):
        chip = read(content)
        (warning,) = chip["warnings"]
        obey, ignore = flags_in(warning)
        assert not chip["dead"] and name in chip["unused_fields"]
        assert isinstance(warning, Doubt) or name == "comment"
        assert read(content, obey)["dead"] == ["c"] and not read(content, ignore)["warnings"]


def test_a_list_of_ids_marks_parts_as_dead():
    chip = read(lab(disabled_qubits=["c"], disabledCouplers=["a-b"]))
    assert (chip["dead"], chip["excluded_couplers"], chip["warnings"]) == (["c"], ["a-b"], ())
    content = lab(notes={"shelved": ["a", "c"]})
    dead, working, _ = flags_in(read(content)["warnings"][0])
    assert (read(content, dead)["dead"], read(content, working)["dead"]) == (["a", "c"], ["b"])
    content = lab()
    content["couplers"][1]["enabled"] = False
    assert read(content)["excluded_couplers"] == ["b-c"]


def test_a_vendors_file_is_accounted_for_too():
    own = {"t1": [50_000, 1], "t2": [40_000, 1], "frequency": 5e9}
    content = {"single_qubits": {"0": own, "1": own | {"enabled": False}, "2": own}, "parked": ["2"]}
    chip = read(content)
    assert (chip["calibration"], chip["dead"]) == ("qibolab", ["1"])
    assert chip["unused_fields"] == ["single_qubits frequency", "parked"]
    assert read(content, flags_in(chip["warnings"][-1])[0])["dead"] == ["1", "2"]


def test_every_field_is_used_or_listed():
    chip = read(lab({"frequency": [5.1, 5.2, 5.3], "wafer": ["w7"] * 3}, fridge={"mK": 12}))
    assert chip["unused_fields"] == ["frequency", "wafer", "fridge mK"] and not chip["warnings"]


def test_a_refusal_shows_the_flags_that_then_read_the_file():
    times = {"ge_T1": 5e-5, "ge_T2": 4e-5, "ef_T1": 2e-5, "ef_T2": 1e-5}
    document = {"elements": [{"uid": qubit, "parameters": times} for qubit in IDS]}
    table = "uid,ge_T1,ge_T2,ef_T1\n" + "".join(f"{qubit},5e-5,4e-5,2e-5\n" for qubit in IDS)
    expected = read(as_csv("x", "111"))["qubits"]
    for content in (document, table):
        with pytest.raises(api.ChameleonError) as refusal:
            read(content, time_unit="s")
        chip = read(content, *flags_in(str(refusal.value)), "id=uid", time_unit="s")
        assert chip["qubits"] == expected and chip["fields"]["ge_T1"] == "T1"
    with pytest.raises(api.ChameleonError, match="no such field"):
        read(lab(), "readout=typo")


def test_a_named_field_outranks_the_usual_one_and_a_frame_recalls_it(chameleon):
    content = lab({"readout_error": [0.01] * 3, "F": [97, 97, 97], "relax": [7e4] * 3})
    chip = read(content, "readout=F:fidelity%", "t1=relax:ns")
    assert chip["median_errors"]["readout"] == pytest.approx(0.03) and not chip["warnings"]
    assert chip["qubits"][0]["px"] == pytest.approx(0.8 / 70 / 4, rel=0.01)
    Path("odd.csv").write_text(chip_table(5, 5).replace("T1", "lifetime"))
    chameleon("compile", "odd.csv", "--code", "surface:3", "--column", "t1=lifetime (us)", "-o", "f.json")
    Path("usual.csv").write_text(chip_table(5, 5))
    for name in ("odd.csv", "usual.csv"):
        chameleon("validate", "f.json", "--calibration", name, "--max-shots", 100, "--workers", 1)


def test_a_misread_scale_is_refused_with_the_flag_that_mends_it():
    content = as_csv("one-qubit error (x10^-3)", [0.4, 0.5, 0.6])
    with pytest.raises(api.ChameleonError, match="implausible") as refusal:
        read(content)
    medians = [read(content, flag)["median_errors"]["one_qubit"] for flag in flags_in(str(refusal.value))]
    assert medians == pytest.approx([7.5e-3, 7.5e-4])
    assert "of 0.005)" in str(refusal.value) and "of 0.0005)" in str(refusal.value)
    assert isinstance(read(as_csv("readout error", [0.3] * 3))["warnings"][0], Doubt)


def test_of_two_values_for_one_error_the_worse_is_taken():
    twice = lab()
    twice["couplers"] += [{"qubits": ["b", "a"], "cz_error": 0.1}]
    again = lab()
    again["couplers"] += [{"qubits": ["a", "b"], "cz_error": 0.1}]
    for content in (as_csv("CZ error", ["b:0.004", "a:0.1;c:0.004", "b:0.004"]), twice, again):
        chip = read(content)
        assert [each["infidelity"] for each in chip["coupler_errors"]] == [0.1, 0.004]
        assert "the worse was taken" in chip["warnings"][0]
    chip = read(lab({"readout_error": [0.01] * 3, "readout_fidelity": [0.95] * 3}))
    assert chip["median_errors"]["readout"] == pytest.approx(0.05) and "worse" in chip["warnings"][0]


@pytest.mark.parametrize(
    "fields",
    [
        {"readoutState0Fidelity": 0.99, "readoutState1Fidelity": 0.91},
        {"ro_error_e": 0.09, "ro_error_g": 0.01},
        {"readout_fidelity": [0.99, 0.91]},
    ],
)
def test_readout_is_the_mean_of_both_states(fields):
    chip = read(lab({name: [value] * 3 for name, value in fields.items()}))
    assert chip["median_errors"]["readout"] == pytest.approx(0.05)


def test_a_chip_wide_value_applies_to_every_qubit():
    chip = read({"num_qubits": 4, "T1_s": 1, "T2_s": 0.01, "spam_error": 0.005, "two_qubit_fidelity": 0.996})
    assert [each["readout_error"] for each in chip["qubits"]] == [0.005] * 4
    assert chip["median_errors"]["two_qubit"] == pytest.approx(0.005)
    assert read(lab({"readout_error": [0.01] * 3}, readout_error=0.2))["median_errors"]["readout"] == 0.01


@pytest.mark.parametrize(
    ("rest", "errors"),
    [
        ({"couplers": {"0": [0, 1], "1": [1, 2]}, "cz_error": {"0": 0.01, "1": 0.02}}, [0.01, 0.02]),
        ({"couplers": [{"id": 0, "qubits": [1, 2]}], "cz": [{"id": 0, "error": 0.02}]}, [0.02]),
        ({"couplers": {"0": {"gate_error": 0.01}, "1": {"gate_error": 0.02}}}, []),
        ({"couplers": [{"id": 0, "gate_error": 0.01, "T1_us": 5, "T2_us": 4}]}, []),
    ],
)
def test_a_couplers_own_id_is_never_taken_for_a_qubit(rest, errors):
    chip = read({"qubits": [{"id": qubit, "T1_us": 50, "T2_us": 40} for qubit in range(3)], **rest})
    assert [list(each) for each in chip["qubits"]] == [["id", "px", "py", "pz"]] * 3
    assert [each["infidelity"] for each in chip["coupler_errors"]] == errors
    assert errors or "gate_error" in chip["warnings"][0]


def test_medians_leave_out_excluded_qubits():
    chip = read(lab({"readout_error": [0.01, 0.3, 0.4]}), exclude=["b", "c"])
    assert chip["median_errors"] == {"readout": 0.01}


def test_a_file_that_was_cut_off_says_so():
    table = (ROOT / "calibrations" / "example-lab.csv").read_text()
    for content in (table[:-20], "".join(table.splitlines(True)[:19]), json.dumps(lab())[:-30]):
        with pytest.raises(api.ChameleonError, match="looks cut off"):
            read(content)


def test_yaml_and_toml_read_as_json_does():
    expected = read(lab())
    toml = "".join(f"[qubits.{q}]\nT1_us = {50 + at}\nT2_us = 40\n" for at, q in enumerate(IDS))
    toml += "".join(f"[[couplers]]\nqubits = {list(pair)}\ncz_error = 4e-3\n" for pair in ("ab", "bc"))
    for content in (yaml.safe_dump(lab()), yaml.safe_dump(lab(), default_flow_style=None), toml):
        assert read(content)["sha256"] == expected["sha256"]
    shared = "usual: &u {T2_us: 4e1}\nqubits:\n  1_2: {<<: *u, T1_us: 50}\n  no: {<<: *u, T1_us: 50}\n"
    assert [each["id"] for each in read(shared)["qubits"]] == ["1_2", "no"]
    assert len(read("Chip: seven\n" + as_csv("x", "234"))["qubits"]) == 3


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a: !!python/object/apply:builtins.len [[]]", "not plain data"),
        ("a: " + "[" * 100 + "]" * 100, "nested past"),
        ("a = " + "[" * 5000, "nested past"),
        (
            "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40)),
            "past the limit",
        ),
        ("a: &a [*a]", "anchor"),
        ("qubits:\n  - id: a\n T1: 5", "line 3"),
        ("[q]\nT1 = ", "not valid TOML"),
    ],
    ids=range(7),
)
def test_yaml_and_toml_are_read_within_limits(content, cause):
    with pytest.raises(api.ChameleonError, match=cause):
        read(content)

"""The six Cliffords, the fixed patterns, and the frame file of every release."""

import json
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st

from chameleon_cli.codes.loader import load_code
from chameleon_cli.frames.cliffords import GATES, deform, seen_rates
from chameleon_cli.frames.fixed_patterns import fixed_pattern_gates
from chameleon_cli.frames.reader import frame_from_document, read_frame
from chameleon_cli.frames.swaps import SwapChoices
from chameleon_cli.frames.writer import frame_to_document
from chameleon_cli.lut.reader import read_lut
from chameleon_cli.support.errors import ChameleonError
from tests.helpers import GATE_NAMES, ROOT, SAMPLES, random_rates, seen, write_table
from tests.mutations import mutated, mutations

SCHEMA = json.loads((ROOT / "docs" / "frame.schema.json").read_text())
FRAME_SAMPLES = {path.name: json.loads(path.read_text()) for path in sorted(SAMPLES.glob("frame-*.json"))}
RELEASED = FRAME_SAMPLES["frame-v1.json"]


def conjugated(support, pauli, names):
    """Return the operator `pauli` on `support` after the named gates, as stim computes it."""
    operator = stim.PauliString("".join(pauli if qubit in support else "_" for qubit in range(len(names))))
    return operator.after(stim.Circuit("\n".join(f"{name} {qubit}" for qubit, name in enumerate(names))))


@given(st.lists(st.integers(0, 5), min_size=1, max_size=8), st.sets(st.integers(0, 7)), st.sampled_from("xz"))
def test_deformation_is_stims_conjugation(gates, support, kind):
    support = tuple(sorted(qubit for qubit in support if qubit < len(gates)))
    (text,) = deform([support], kind, np.array(gates))
    assert stim.PauliString(text) == conjugated(support, kind.upper(), [GATES[gate] for gate in gates])


def test_the_code_sees_the_rate_of_each_paulis_image():
    rates, gates = random_rates(6, 0), np.arange(6)
    assert GATES == GATE_NAMES
    assert (seen_rates(rates, gates) == seen(rates, gates)).all()


@given(st.tuples(*[st.sampled_from([0.0, 0.001, 0.002, 0.01])] * 3))
def test_the_two_swaps_dominate_all_six_gates_and_are_the_simplest(triple):
    rates = np.array([triple])
    classes = [(x + y, z + y) for x, y, z in (seen(rates, np.array([gate]))[0] for gate in range(6))]
    chosen = SwapChoices.from_rates(rates, "full").gates[0]
    assert all(any(classes[gate][0] <= x and classes[gate][1] <= z for gate in chosen) for x, z in classes)
    assert all(classes.index(classes[gate]) == gate for gate in chosen)


def test_each_fixed_pattern_gives_its_published_checks():
    code = load_code("surface:3")
    z_biased, y_biased = np.tile([1e-3, 1e-3, 1e-2], (9, 1)), np.tile([1e-3, 1e-2, 2e-3], (9, 1))

    def face(name, rates, kind):
        check = (0, 1, 3, 4) if kind == "x" else (1, 2, 4, 5)
        return deform([check], kind, fixed_pattern_gates(name, code, rates))[0][1:].replace("_", "")

    assert (face("xzzx", z_biased, "x"), face("xzzx", z_biased, "z"), face("zxxz", z_biased, "x")) == (
        "XZZX",
        "XZZX",
        "ZXXZ",
    )
    assert (face("xy", z_biased, "x"), face("xy", z_biased, "z")) == ("XXXX", "YYYY")
    assert (face("local", z_biased, "x"), face("local", z_biased[:, ::-1], "x")) == ("XZZX", "ZXXZ")
    assert (seen(y_biased, fixed_pattern_gates("local-full", code, y_biased))[:, 1] == 1e-3).all()
    assert fixed_pattern_gates("xzzx", load_code("bb18"), random_rates(18, 0)).tolist() == [0] * 9 + [1] * 9


def test_the_file_has_all_six_gates_right_and_fits_its_schema(chameleon, tmp_path):
    write_table("map.csv", random_rates(36, 2))
    printed = chameleon.json("compile", "map.csv", "--code", "bb36", "--margin", 0, "-o", "f.json")
    document = json.loads((tmp_path / "f.json").read_text())
    jsonschema.validate(document, SCHEMA)
    jsonschema.validate(printed, SCHEMA)
    assert "timing" not in document and document.items() <= printed.items()
    names, code = [qubit["gate"] for qubit in document["qubits"]], document["code"]
    assert set(names) == set(GATE_NAMES)
    expected = [
        conjugated(check, pauli, names) for pauli in "XZ" for check in code[f"{pauli.lower()}_checks"]
    ]
    assert list(map(stim.PauliString, document["stabilizers"])) == expected
    for key, pauli in (("logical_x", "X"), ("logical_z", "Z")):
        assert list(map(stim.PauliString, document[key])) == [
            conjugated(row, pauli, names) for row in code[key]
        ]


@pytest.mark.parametrize("name", FRAME_SAMPLES)
def test_released_frames_are_read_and_written_unchanged(name):
    jsonschema.validate(FRAME_SAMPLES[name], SCHEMA)
    assert json.loads(json.dumps(frame_to_document(read_frame(SAMPLES / name)))) == FRAME_SAMPLES[name]


@pytest.mark.parametrize("name", ["frame-v1-device.json", "frame-v2.json"])
def test_released_counts_under_device_noise_are_kept_apart(chameleon, name):
    counts = (SAMPLES / "results-v1-device.csv").read_text()
    Path("r.csv").write_text(counts)
    for shots in (300, 9):
        outcome = chameleon(
            "validate", SAMPLES / name, "--noise", "device", "--max-shots", shots, "-o", "r.csv", "--json"
        )
        assert json.loads(outcome.out)["results"][0]["x"]["shots"] == 300
        assert ("not added" in outcome.err) == (shots == 300) and Path("r.csv").read_text().startswith(counts)


@pytest.mark.parametrize("name", ["frame-v1-device.json", "frame-v2.json"])
def test_released_counts_under_circuit_noise_resume(chameleon, name):
    counts = (SAMPLES / "results-v1-circuit.csv").read_bytes()
    Path("r.csv").write_bytes(counts)
    common = ("validate", SAMPLES / name, "--noise", "circuit", "--workers", 1, "--max-shots")
    report = chameleon.json(*common, 9, "-o", "r.csv")
    assert (
        Path("r.csv").read_bytes() == counts and report["results"] == chameleon.json(*common, 2000)["results"]
    )


def test_a_released_lookup_table_opens():
    assert read_lut(SAMPLES / "lut-v1.h5").counts == {"x": {3: 8, 5: 5}, "z": {3: 8, 5: 5}}


@pytest.mark.parametrize(
    ("path", "value", "cause"),
    [
        (("qubits", 0, "gate"), "C_ZYX", r"stabilizers\[\d\] disagrees"),
        (("qubits", 0, "gate"), "T", "unknown gate"),
        (("qubits", 1, "px"), -0.1, "negative"),
        (("qubits", 1, "id"), RELEASED["qubits"][0]["id"], "duplicate"),
        (("logical_z", 0), "+ZZZZZZZZZ", r"logical_z\[0\] disagrees"),
        (("version",), 5, "upgrade"),
        (("qubits",), [], "do not fit"),
    ],
)
def test_inconsistent_frames_are_refused(path, value, cause):
    with pytest.raises(ChameleonError, match=cause):
        frame_from_document(mutated(RELEASED, path, value))


@pytest.mark.parametrize("name", FRAME_SAMPLES)
def test_an_extreme_number_is_shown_or_refused(name):
    sample = FRAME_SAMPLES[name]
    sections = sample.keys() & {"score", "device_score", "estimate"}
    refused = set()
    for path in [(section, key) for section in sections for key in sample[section]] + [("options", "rounds")]:
        for value in (1e308, -1e308, 5e-324, 10**400, 10**18, -1, 0):
            try:
                assert "Gates" in repr(frame_from_document(mutated(sample, path, value)))
            except ChameleonError:
                refused.add((path, value))
    assert (("score", "log10_x"), 1e308) in refused and (("score", "x"), 0) not in refused


@pytest.mark.parametrize("name", FRAME_SAMPLES)
@given(data=st.data())
def test_any_edit_gives_a_usable_frame_or_a_refusal(chameleon, tmp_path, name, data):
    (tmp_path / "f.json").write_text(json.dumps(data.draw(mutations(FRAME_SAMPLES[name]))))
    exports = [["export", "-o", "c.stim", "--noise", model] for model in ("circuit", "device")]
    slow = data.draw(st.permutations([["inspect", "--budget"], *exports, ["export", "-o", "c.qasm"]]))
    for arguments in (["inspect"], ["inspect", "--json"], *slow[:2]):
        assert chameleon.run(*arguments, "f.json").status in (0, 2)

"""Checks that the program that is simulated is the program that is exported."""

import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import stim
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import qasm3
from qiskit_ibm_runtime import fake_provider

import chameleon_cli as api
from tests.circuits import outside
from tests.circuits.examples import disguised, generated, repetition, surface_pair
from tests.helpers import SAMPLES, chip_table


def backend(chip):
    if not hasattr(fake_provider, name := f"Fake{chip.title()}"):
        pytest.skip("the lowest SciPy allows only a qiskit-ibm-runtime from before this chip")
    return getattr(fake_provider, name)()


def ibm_noise_parameters(chip):
    """Return a chip's noise from IBM's own package, independently of our shipped calibrations."""
    target = backend(chip).target
    qubits = dict(enumerate(target.qubit_properties))
    readout = {qubit: target["measure"][qubit,].error for qubit in qubits}
    lengths = {
        name: 1e9 * target[name][0,].duration for name in ("sx", "x", "measure", "reset") if name in target
    }
    return outside.NoiseParameters(
        t1={qubit: 1e9 * (own.t1 or 0) for qubit, own in qubits.items()},
        t2={qubit: 1e9 * (own.t2 or 0) for qubit, own in qubits.items()},
        readout=readout,
        reset=readout,
        pulse={qubit: 1.5 * target["sx"][qubit,].error for qubit in qubits},
        gate={frozenset(pair): 1.25 * own.error for pair, own in target["cz"].items()},
        gate_ns={frozenset(pair): 1e9 * own.duration for pair, own in target["cz"].items()},
        lengths=lengths,
    )


def with_random_gates(frame, seed=0):
    return replace(frame, gates=np.random.default_rng(seed).integers(6, size=frame.code.n))


def model_of(circuit):
    return outside.chances(circuit.detector_error_model(approximate_disjoint_errors=True))


@pytest.mark.parametrize(
    ("chip", "options"),
    [
        ("berlin", {"code": "surface:3"}),
        ("miami", {"code": "surface:3"}),
        ("miami", {"code": "color:3"}),
        ("boston", {"code": "heavy-hex:3", "reset": "keep"}),
        ("boston", {"code": "heavy-hex:3", "reset": "drop"}),
        ("berlin", {"circuit": [disguised(each, 11) for each in surface_pair()]}),
        ("boston", {"circuit": repetition("CXSWAP 0 1 2 3\nTICK\nSWAP 0 1 2 3")}),
    ],
)
def test_the_exported_text_has_the_errors_that_we_simulate(chameleon, chip, options):
    frame = with_random_gates(api.compile(chip, **options))
    text, ours = api.to_qasm(frame), api.to_stim(frame, noise="device")
    theirs = model_of(outside.with_detectors(outside.scheduled(text, ibm_noise_parameters(chip)), ours))
    assert model_of(ours) == pytest.approx(theirs, rel=0.01, abs=1e-5)
    frame.save("f.json")
    chameleon("export", "f.json", "-o", "m.dem")
    assert outside.chances(stim.DetectorErrorModel.from_file("m.dem")) == pytest.approx(
        theirs, rel=0.01, abs=1e-4
    )
    checks = pytest.importorskip("qiskit_ibm_runtime.utils.utils")
    assert checks.is_isa_circuit(qasm3.loads(text), backend(chip).target) == ""


@pytest.mark.parametrize(("chip", "code"), [("miami", "surface:3"), ("boston", "heavy-hex:3")])
def test_validate_agrees_with_the_scheduled_text(chameleon, chip, code):
    frame = api.compile(chip, code=code, output="f.json")
    chameleon("export", "f.json", "--rounds", 8, "-o", "m.dem")
    program = outside.scheduled(api.to_qasm(frame, rounds=8), ibm_noise_parameters(chip))
    circuit = outside.with_detectors(program, api.to_stim(frame, noise="device", rounds=8))
    result = api.validate(frame, against="none", noise="device", rounds=8, max_shots=100_000, workers=1)
    assert result.results[0].x.ler == pytest.approx(outside.failure_rate(circuit, "m.dem", 100_000), rel=0.05)


def test_heavy_hex_on_boston_drops_its_resets_and_that_pays():
    dropped, kept = (api.compile("boston", code="heavy-hex:3", reset=way) for way in ("auto", "keep"))
    result = api.validate(dropped, against=[kept], noise="device", max_shots=30_000, workers=1)
    assert dropped.options.reset == "drop" and "reset" not in api.to_qasm(dropped)
    assert (
        result.comparisons[0].gain > 0.2 and dropped.budget.kinds["reset"] == 0 < kept.budget.kinds["reset"]
    )


@settings(max_examples=40)
@given(
    st.sampled_from(
        ["surface_code:rotated_memory_x", "surface_code:rotated_memory_z", "repetition_code:memory"]
    ),
    st.sampled_from(["CZ", "ECR", "iSWAP"]),
    st.sampled_from(["keep", "drop"]),
    st.integers(0, 10**6),
)
def test_any_circuit_with_any_frame_exports_a_program_that_fires_no_detector(
    tmp_path, task, gate, reset, seed
):
    (chip := tmp_path / "chip.csv").write_text(chip_table(5, 5).replace("CZ error", f"{gate} error"))
    circuit = disguised(generated(task), seed)
    frame = with_random_gates(
        api.compile(chip, circuit=circuit, reset=reset, method="css", model="idle"), seed
    )
    text = api.to_qasm(frame)
    assert ("reset" in text) == (reset == "keep")
    for noise in ("device", None):
        if noise or "rec[" not in str(circuit).split("DETECTOR")[0]:
            assert not outside.fires(text, api.to_stim(frame, noise=noise, noiseless=True))


def test_sweep_bits_flip_the_same_detectors_in_the_program():
    circuit = repetition(
        first="CX sweep[0] 0 sweep[1] 3\nTICK\nCX 0 1 2 3", echo="CZ sweep[1] 2\nCY sweep[2] 4"
    )
    program = api.to_stim(
        with_random_gates(api.compile("boston", circuit=circuit, reset="keep")),
        noise="device",
        noiseless=True,
    )
    bits = {
        "measurements": np.zeros((3, 11), bool),
        "sweep_bits": np.eye(3, dtype=bool),
        "append_observables": True,
    }
    ours, theirs = (each.compile_m2d_converter().convert(**bits) for each in (program, circuit))
    assert theirs.any(axis=1).all() and (ours == theirs).all()


def test_a_circuit_without_resets_waits_only_for_its_readout():
    frame = api.compile("boston", circuit=repetition(measure="M"), decoupling="none")
    delays = re.findall(r"delay\[(.*)ns\]", api.to_qasm(frame))
    assert max(map(float, delays)) == 2200 and frame.budget.kinds["reset"] == 0


@pytest.mark.parametrize(("gate", "native", "count"), [("iSWAP", "iswap", 144), ("CZ", "cz", 72)])
def test_every_native_gate_is_charged_once(tmp_path, gate, native, count):
    (chip := tmp_path / "chip.csv").write_text(chip_table(5, 5).replace("CZ error", f"{gate} error"))
    frame = api.compile(chip, code="surface:3")
    text, circuit = api.to_qasm(frame), api.to_stim(frame, noise="device")
    charged = {
        name: sum(len(each.target_groups()) for each in circuit if each.name == name)
        for name in ("DEPOLARIZE1", "DEPOLARIZE2")
    }
    names = [name for name, _, _ in outside.statements(text)]
    assert names.count(native) == charged["DEPOLARIZE2"] == count
    assert names.count("sx") + names.count("x") == charged["DEPOLARIZE1"]


def test_a_fused_echo_pair_is_played_twice_and_evenly():
    frame = with_random_gates(api.compile("boston", circuit=repetition(echo="X 0 2 4 0 2 4"), reset="drop"))
    text = api.to_qasm(replace(frame, gates=0 * frame.gates))
    first = re.search(r"(\$\d+) is \d+, stim's qubit 0", text)[1]
    waited = re.findall(rf"^(delay.*|x) {re.escape(first)};", text, re.MULTILINE)
    assert waited[:5] == ["delay[532ns]", "x", "delay[1068ns]", "x", "delay[536ns]"]
    assert not outside.fires(api.to_qasm(frame), api.to_stim(frame))


def test_rounds_that_alternate_are_each_counted():
    halves = [f"CX 0 {a} 1 {b}\nTICK\nCX 1 {a} 2 {b}\nTICK\nMR {a} {b}\n" for a, b in ((3, 4), (5, 6))]
    ending = "DETECTOR rec[-1]\nDETECTOR rec[-2]\nTICK\n"
    text = "".join(half + ending for half in 3 * halves) + "M 0 1 2\nDETECTOR rec[-1] rec[-2]\n"
    frame = api.compile(
        "willow", circuit=stim.Circuit(text + "DETECTOR rec[-2] rec[-3]\nOBSERVABLE_INCLUDE(0) rec[-1]")
    )
    assert api.validate(frame, max_shots=10, workers=1).noise.rounds == 6


def test_a_reset_that_cannot_be_kept_or_dropped_is_refused(chameleon):
    assert "no reset" in chameleon.refuses(
        "compile", "berlin", "--code", "surface:3", "--reset", "keep", "-o", "f.json"
    )
    Path("c.stim").write_text(str(repetition(echo="TICK\nCX 0 1\nTICK\nR 1")))
    common = ("compile", "berlin", "--circuit", "c.stim", "-o", "f.json")
    assert "qubit 1" in chameleon.refuses(*common, "--reset", "drop")
    assert "not exported" in chameleon(*common).err
    assert "follow no measurement" in chameleon.refuses("export", "f.json", "-o", "m.qasm")


def test_iqm_gets_its_own_pulses_and_numbers(tmp_path):
    entries = []
    for qubit in range(1, 6):
        entries += [(f"characterization.model.QB{qubit}.{name}_time", 4e-5) for name in ("t1", "t2")]
        entries += [(f"metrics.irb.cz.tgss.QB{qubit}__QB{qubit + 1}.fidelity", 0.99)] * (qubit < 5)
    (chip := tmp_path / "iqm.json").write_text(json.dumps([{"dut_field": k, "value": v} for k, v in entries]))
    frame = with_random_gates(api.compile(chip, circuit=repetition(), idle_ns=1000))
    text = api.to_qasm(frame)
    program = qasm3.loads(text)
    assert set(program.count_ops()) <= {"r", "cz", "measure", "reset", "delay", "barrier"}
    assert "$0 is QB1," in text and program.num_qubits == 5
    assert not outside.fires(text, api.to_stim(frame))


def test_the_nightly_job_moves_off_an_ancilla_with_a_bad_readout(chameleon):
    Path("chip.csv").write_text(chip_table(6, 7))
    common = ("compile", "chip.csv", "--code", "surface:3", "-o", "f.json")
    bad = chameleon.json(*common)["ancillas"][1]["id"]
    Path("chip.csv").write_text(chip_table(6, 7, readouts={int(bad): 0.4}))
    assert bad not in [each["id"] for each in chameleon.json(*common, "--previous", "f.json")["ancillas"]]


def test_the_rounds_that_a_frame_is_chosen_for_are_its_default(chameleon):
    scores = {}
    for rounds in (14, 24):
        options = (
            "--rounds",
            rounds,
            *(("--qubits", "f.json") if scores else ()),
            "--method",
            "css",
            "--reset",
            "keep",
        )
        frame = chameleon.json("compile", "willow", "--code", "surface:3", *options, "-o", "g.json")
        scores[rounds] = rounds * frame["per_round"]["x"]
        shutil.move("g.json", "f.json")
    assert chameleon.json("export", "f.json", "-o", "m.qasm")["rounds"] == 24
    assert chameleon.json("validate", "f.json", "--max-shots", 9, "--workers", 1)["noise"]["rounds"] == 24
    steady = api.compile(
        "willow", code="surface:3", qubits="f.json", method="css", reset="keep"
    ).device_score.x
    assert scores[24] - scores[14] == pytest.approx(10 * steady, rel=0.2)


def test_a_released_willow_frame_gets_googles_true_gate_errors():
    old = SAMPLES / "frame-v1-willow.json"
    true = {
        each["two_qubit_pauli_error"] for each in api.load_calibration("willow").to_dict()["coupler_errors"]
    }
    heard = []
    circuit = api.to_stim(old, noise="device", on_warning=heard.append)
    used = [each.gate_args_copy()[0] for each in circuit if each.name == "DEPOLARIZE2"]
    assert all(min(abs(p - q) for q in true) < 1e-12 for p in used) and "too low" in heard[0]
    # Google's spec sheet gives Willow an average CZ error of 0.33%.
    assert np.mean(list(true)) / 1.25 == pytest.approx(0.0033, abs=5e-5)

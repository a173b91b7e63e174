"""The Qiskit and Cirq exports: in the vendors' validators, and through simulation and `learn`."""

import json
import re
from dataclasses import replace
from pathlib import Path

import cirq
import cirq_google
import numpy as np
import pytest
import stim
import stimcirq
from qiskit import qpy
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_ibm_runtime.utils.validations import validate_isa_circuits

import chameleon_cli as api
from tests.circuits import outside
from tests.circuits.examples import repetition
from tests.circuits.test_program import backend


@pytest.mark.parametrize(
    ("chip", "options"),
    [
        ("berlin", {"code": "surface:3", "decoupling": "xy8"}),
        ("boston", {"code": "heavy-hex:3", "readout": "fast", "reset": "keep"}),
    ],
)
def test_ibm_takes_the_circuit_as_it_is(chameleon, chip, options):
    frame = api.compile(chip, **options, output="f.json")
    chameleon("export", "f.json", "--basis", "x", "-o", "m.qpy")
    with open("m.qpy", "rb") as stream:
        (circuit,) = qpy.load(stream)
    target = backend(chip).target
    validate_isa_circuits([circuit, api.to_qiskit(frame, rounds=2)], target)
    used = {circuit.find_bit(qubit).index for each in circuit.data for qubit in each.qubits}
    assert used == set(map(int, frame.placement.qubit_ids)) and circuit.qregs[0].name == "q"
    steps = np.array(
        [each.operation.duration * 1e-9 / target.dt for each in circuit.data if each.name == "delay"]
    )
    assert len(steps) and steps == pytest.approx(steps.round())
    assert ({"measure_2", "reset_2"} <= circuit.count_ops().keys()) == ("readout" in options)


def test_the_fast_readout_has_its_own_errors_and_fails_less(chameleon):
    usual = api.compile("boston", code="heavy-hex:3")
    fast = api.compile("boston", code="heavy-hex:3", readout="fast", output="f.json")
    assert any("--readout fast" in each for each in usual.warnings)
    target = backend("boston").target
    circuit = api.to_stim(fast, noise="device")
    played = [each for each in api.to_qiskit(fast).data if each.name.startswith("measure")]
    charged = [each.gate_args_copy()[0] for each in circuit if each.name == "M" for _ in each.targets_copy()]
    assert charged == pytest.approx(
        [target[each.name][each.qubits[0]._index,].error for each in played], rel=1e-4
    )
    assert played[0].name == "measure_2" and played[-1].name == "measure"
    assert api.validate(
        fast, against=[usual], noise="device", rounds=10, max_errors=6000, type_a="off", workers=1
    ).gain_shown
    assert ".qpy" in chameleon.refuses("export", "f.json", "-o", "m.qasm")
    assert "measure_2" in chameleon.refuses(
        "compile", "berlin", "--code", "surface:3", "--readout", "fast", "-o", "g.json"
    )


def test_learn_recovers_the_readout_error_from_a_qiskit_run():
    frame = api.compile("berlin", code="surface:3", rounds=4)
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.01, 2), ["cz"])
    noise.add_all_qubit_readout_error(ReadoutError([[0.97, 0.03], [0.03, 0.97]]))
    circuits = [api.to_qiskit(frame, basis=basis) for basis in "xz"]
    result = (
        AerSimulator(method="stabilizer", noise_model=noise)
        .run(circuits, shots=600, seed_simulator=1)
        .result()
    )
    learned = api.learn(frame, measurements=result).to_dict()["qubits"]
    readouts = [qubit["readout_error"] for qubit in learned if qubit["id"] in frame.placement.ancillas]
    assert np.median(readouts) == pytest.approx(0.03, rel=0.3)


def length_of(operation):
    """Return a Cirq operation's duration on Willow, in nanoseconds."""
    if isinstance(operation, cirq.CircuitOperation):
        return sum(map(length_of, operation.circuit.all_operations()))
    if isinstance(operation.gate, cirq.WaitGate):
        return operation.gate.duration.total_nanos()
    lengths = {cirq.MeasurementGate: 600, cirq.ResetChannel: 160, cirq.CZPowGate: 42, cirq.PhasedXZGate: 25}
    return next(ns for kind, ns in lengths.items() if isinstance(operation.gate, kind))


@pytest.mark.parametrize("reset", ["keep", "drop"])
def test_google_takes_the_circuit_and_its_rounds_are_no_longer(reset):
    frame = api.compile("willow", code="surface:3", reset=reset)
    lengths = []
    for decoupling in ("xy8", "xy4", "none"):
        circuit = api.to_cirq(replace(frame, options=replace(frame.options, decoupling=decoupling)))
        cirq_google.engine.create_device_from_processor_id("willow_pink").validate_circuit(circuit)
        cirq_google.CIRCUIT_SERIALIZER.serialize(circuit)
        lengths.append(sum(max(map(length_of, moment)) for moment in circuit))
    assert {f"{qubit.row}_{qubit.col}" for qubit in circuit.all_qubits()} == set(frame.placement.qubit_ids)
    waits = [length_of(each) for each in circuit.all_operations() if isinstance(each.gate, cirq.WaitGate)]
    assert len(set(lengths)) == 1 and sum(waits) >= 9 * 2 * (760 if reset == "keep" else 600)


def test_learn_recovers_the_gate_error_from_a_cirq_run():
    frame = api.compile("willow", code="surface:3", rounds=2)
    frame = replace(frame, gates=np.arange(9) % 6)
    circuit = cirq.unroll_circuit_op(api.to_cirq(frame, basis="x"), deep=True, tags_to_check=None)
    gates = circuit.map_operations(lambda each: [] if isinstance(each.gate, cirq.WaitGate) else each)
    quiet = stimcirq.StimSampler().run(gates, repetitions=50).measurements
    bits = np.hstack([quiet[key] for key in sorted(quiet)]).astype(bool)
    converter = api.to_stim(frame, basis="x", noise="device").compile_m2d_converter()
    assert bits.any() and not converter.convert(measurements=bits, append_observables=True).any()
    noisy = gates.map_operations(
        lambda each: [each, cirq.depolarize(0.02, 2)(*each.qubits)] if each.gate == cirq.CZ else each
    )
    # stimcirq's own sampler takes no seed.
    keys = [cirq.measurement_key_name(each) for each in noisy.all_operations() if cirq.is_measurement(each)]
    shots = stimcirq.cirq_circuit_to_stim_circuit(noisy).compile_sampler(seed=1).sample(4000)
    result = cirq.ResultDict(measurements={key: shots[:, [place]] for place, key in enumerate(keys)})
    learned = api.learn(frame, measurements=result, basis="x").to_dict()["coupler_errors"]
    assert np.median([each["two_qubit_pauli_error"] for each in learned]) == pytest.approx(0.02, rel=0.3)


def test_a_chip_whose_cz_is_not_calibrated_gets_no_program(chameleon):
    weber = next(Path(cirq_google.__file__).parent.glob("devices/calibrations/weber*calibration.json"))
    assert "none for CZ" in chameleon("compile", weber, "--code", "surface:3", "-o", "f.json", "--quiet").err
    for command in (("export", "f.json", "-o", "m.qasm"), ("validate", "f.json", "--noise", "device")):
        assert "none for CZ" in chameleon.refuses(*command)


def test_export_warns_that_braket_refuses_the_program(chameleon):
    document = api.load_calibration("berlin").to_dict() | {"vendor": "braket"}
    Path("chip.json").write_text(json.dumps(document))
    chameleon("compile", "chip.json", "--code", "surface:3", "-o", "f.json")
    assert "Braket's devices refuse" in chameleon("export", "f.json", "-o", "m.qasm", "--quiet").err


def test_mpad_1_fires_no_detector():
    padded = stim.Circuit("MPAD 1\nDETECTOR rec[-1]\nTICK") + repetition()
    frame = api.compile("willow", circuit=padded)
    for noise in ("device", None):
        assert not outside.fires(api.to_qasm(frame), api.to_stim(frame, noise=noise, noiseless=True))


@pytest.mark.parametrize("reset", ["keep", "drop"])
def test_a_reset_that_is_written_as_feedback_is_a_reset(reset):
    plain = repetition()
    written = stim.Circuit(str(plain.flattened()).replace("MR 1 3", "M 1 3\nCX rec[-2] 1 rec[-1] 3"))
    frames = [api.compile("boston", circuit=each, reset=reset, method="css") for each in (plain, written)]
    texts = [api.to_qasm(frame).partition("m;")[2] for frame in frames]
    assert "MR" not in str(written) and texts[0] == texts[1] and ("reset" in texts[1]) == (reset == "keep")
    assert not outside.fires(api.to_qasm(frames[1]), api.to_stim(frames[1]))


def test_a_qubit_keeps_its_number_when_a_row_goes_and_comes_back(chameleon):
    document = api.load_calibration("willow").to_dict()
    numbers = []
    for gone in ((), ("0_6",), ()):
        chip = document | {
            "qubits": [each for each in document["qubits"] if each["id"] not in gone],
            "coupler_errors": [
                each for each in document["coupler_errors"] if not set(each["id"].split("-")) & set(gone)
            ],
        }
        Path("chip.json").write_text(json.dumps(chip))
        chameleon("compile", "chip.json", "--code", "surface:3", "--previous", "f.json", "-o", "f.json")
        numbers.append(re.findall(r"\$\d+ is \w+", api.to_qasm("f.json")))
    assert numbers[0] == numbers[1] == numbers[2] and len(numbers[0]) == 17

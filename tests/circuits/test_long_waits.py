"""Programs whose qubits have long waits between gates, timed independently from their OpenQASM."""

import json
from collections import defaultdict
from dataclasses import replace
from functools import cache
from itertools import combinations, pairwise

import cirq
import numpy as np
import pytest
import stim
import stimcirq

import chameleon_cli as api
from chameleon_cli.api.inputs.calibrations import Calibration
from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.loader import parse_device
from chameleon_cli.circuits.memory.factory import circuits_of_frame, with_gates
from chameleon_cli.circuits.memory.frame_experiments import experiment_of
from chameleon_cli.simulation.mechanisms import ErrorMechanisms
from tests.circuits import outside

LENGTHS = {"sx": 10e3, "x": 10e3, "measure": 400e3, "reset": 50e3, "cz": 200e3}
CHIP = {
    "num_qubits": 40,
    "layout": "all-to-all",
    "T1_s": 20,
    "T2_s": 0.5,
    "readout_error": 0.004,
    "reset_error": 0.001,
    "one_qubit_pauli_error": 1e-4,
    "two_qubit_pauli_error": 0.002,
    "readout_length_us": 400,
    "reset_length_us": 50,
    "one_qubit_gate_length_us": 10,
    "two_qubit_gate_length_us": 200,
}
CASES = [
    ("surface:3", 1, "keep", "xx"),
    ("surface:3", 2, "drop", "xy4"),
    ("surface:3", 5, "keep", "none"),
    ("surface:3", None, "drop", "xx"),
    ("color:3", 1, "keep", "xy8"),
    ("heavy-hex:3", 2, "drop", "xx"),
    ("bb18", 3, "drop", "xx"),
    ("bb18", None, "keep", "xy4"),
    ("circuit", 1, "keep", "xx"),
]


def ion_chip(limit):
    text = json.dumps(CHIP | ({"parallel_gates": limit} if limit else {}))
    return Calibration(parse_device(text.encode(), "ions", Settings()))


@cache
def compiled(code, limit, reset="keep", decoupling="xx", method="css"):
    source = {"code": code, "rounds": 3}
    if code == "circuit":
        names = (f"surface_code:rotated_memory_{basis}" for basis in "xz")
        source = {"circuit": [stim.Circuit.generated(name, distance=3, rounds=3) for name in names]}
    options = {"reset": reset, "decoupling": decoupling, "method": method, "model": "idle"}
    return api.compile(ion_chip(limit), workers=1, **source, **options)


def with_random_gates(frame):
    slots = len(circuits_of_frame(frame).window_slot_of)
    return with_gates(frame, np.random.default_rng(slots).integers(0, 6, slots))


def timeline(text):
    """Return each qubit's instructions as (start, end, name), each starting as soon as it can."""
    clocks, found = defaultdict(float), defaultdict(list)
    for name, argument, qubits in outside.statements(text):
        start = max(clocks[qubit] for qubit in qubits)
        end = start + (float(argument[:-2]) if name == "delay" else LENGTHS.get(name, 0))
        for qubit in qubits:
            clocks[qubit] = end
            found[qubit] += [(start, end, name)] * (name in LENGTHS)
    return found


def waits_between_gates(instructions):
    """Yield (start, end, pulses) for each wait between two CZs in one qubit's timeline."""
    ends = [at for at, (_, _, name) in enumerate(instructions) if name not in ("sx", "x")]
    for first, second in pairwise(ends):
        if instructions[first][2] == instructions[second][2] == "cz":
            yield instructions[first][1], instructions[second][0], instructions[first + 1 : second]


@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_simulated_noise_is_that_of_the_exported_program_under_any_frame(case):
    frame = with_random_gates(compiled(*case))
    every = range(CHIP["num_qubits"])
    pairs = list(map(frozenset, combinations(every, 2)))
    parameters = outside.NoiseParameters(
        *(dict.fromkeys(every, value) for value in (20e9, 0.5e9, 0.004, 1e-4, 0.001)),
        dict.fromkeys(pairs, 0.002),
        dict.fromkeys(pairs, LENGTHS["cz"]),
        LENGTHS,
    )
    text, ours = api.to_qasm(frame, basis="x"), api.to_stim(frame, noise="device", basis="x")
    assert not outside.fires(text, ours)
    theirs = outside.with_detectors(outside.scheduled(text, parameters), ours)
    exported, timed = (
        outside.chances(each.detector_error_model(approximate_disjoint_errors=True))
        for each in (ours, theirs)
    )
    assert {key: exported.get(key, 0) for key in timed} == pytest.approx(timed, rel=0.01, abs=1e-6)

    # The sampler has one list of faults for all frames, and must agree with this frame's own circuit.
    memory = experiment_of(frame, "device", lambda *_: None).for_class("z")
    mechanisms = ErrorMechanisms.from_memory(replace(memory, kind=memory.classes[1]))
    firing = np.zeros(ours.num_detectors)
    for parts, probability in zip(mechanisms.parts, mechanisms.probabilities(frame.all_gates), strict=True):
        firing[[detector for detectors, _ in parts for detector in detectors]] += (
            -np.log1p(-2 * probability) / 2
        )
    expected = np.zeros(ours.num_detectors)
    for symptom, probability in timed.items():
        expected[[int(name[1:]) for name in symptom if name[0] == "D"]] += -np.log1p(-2 * probability) / 2
    assert firing == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("case", CASES, ids=str)
def test_gates_keep_to_the_limit_and_every_long_wait_is_decoupled(case):
    _, limit, _, decoupling = case
    by_qubit = timeline(api.to_qasm(with_random_gates(compiled(*case))))
    gates = [(start, end) for own in by_qubit.values() for start, end, name in own if name == "cz"]
    most = max(sum(start <= moment < end for start, end in gates) for moment, _ in gates) / 2
    assert most == limit if limit else most > 5
    long_waits = [
        each for own in by_qubit.values() for each in waits_between_gates(own) if each[1] - each[0] > 150e3
    ]
    assert long_waits
    for start, end, pulses in long_waits if decoupling != "none" else ():
        edges = [start, *(time for first, last, _ in pulses for time in (first, last)), end]
        assert np.diff(edges).max() < 0.55 * (end - start)


def test_one_gate_at_a_time_keeps_a_surface_codes_ancillas_from_waiting():
    frame = compiled("surface:3", 1)
    by_qubit = timeline(api.to_qasm(frame))
    waits = [
        end - start
        for qubit in frame.placement.ancillas
        for start, end, _ in waits_between_gates(by_qubit[int(qubit)])
    ]
    assert waits and max(waits) <= LENGTHS["sx"]


@pytest.mark.parametrize("code", ["surface:3", "color:3", "bb18"])
def test_the_last_gate_pattern_plays_no_pulse_between_a_gate_and_a_long_wait(code):
    frame = compiled(code, 1, decoupling="none", method="last-gate")
    by_qubit = timeline(api.to_qasm(frame))
    waits = [each for qubit in frame.placement.data for each in waits_between_gates(by_qubit[int(qubit)])]
    pulses = [(own[0][0] - start, len(own)) for start, end, own in waits if end - start > 150e3 and own]
    assert pulses and all(delay > 100e3 and count == 1 for delay, count in pulses)


def test_cirq_gets_the_same_program():
    frame = with_random_gates(compiled("surface:3", 1))
    circuit = cirq.unroll_circuit_op(api.to_cirq(frame), deep=True, tags_to_check=None)
    operations = [each for each in circuit.all_operations() if not isinstance(each.gate, cirq.WaitGate)]
    keys = [each.gate.key for each in operations if cirq.is_measurement(each)]
    sampler = stimcirq.StimSampler()
    result = sampler.run(cirq.Circuit(operations), repetitions=20)
    bits = np.hstack([result.measurements[key] for key in sorted(keys)]).astype(bool)
    converter = api.to_stim(frame, noise="device").compile_m2d_converter()
    assert not converter.convert(measurements=bits, append_observables=True).any()


def test_an_older_program_leaves_its_waits_bare():
    frame = compiled("surface:3", None)
    older = replace(frame, options=replace(frame.options, program_version=2))
    barriers = [
        {len(qubits) for name, _, qubits in outside.statements(api.to_qasm(each)) if name == "barrier"}
        for each in (older, frame)
    ]
    assert barriers[0] == {17} and min(barriers[1]) < 17
    assert api.to_qasm(older).count("\nx $") < api.to_qasm(frame).count("\nx $")

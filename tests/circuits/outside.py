"""An independent reader of exported OpenQASM, which times it and adds noise with none of Chameleon's code."""

import math
import re
from dataclasses import dataclass, field

import numpy as np
import pymatching
import stim

_RZ = {"pi/2": "S", "pi": "Z", "-pi/2": "S_DAG"}
_AXES = {"0": "X", "pi/2": "Y", "pi": "X_DAG", "-pi/2": "Y_DAG"}


@dataclass
class NoiseParameters:
    """A chip's noise, keyed by physical qubit number or by frozenset pair. Times are in nanoseconds.

    Attributes:
        readout, pulse, reset, gate: Error probabilities. `gate` is for two-qubit gates.
        lengths: The duration of each one-qubit instruction, by its OpenQASM name.
    """

    t1: dict
    t2: dict
    readout: dict
    pulse: dict
    reset: dict
    gate: dict
    gate_ns: dict
    lengths: dict = field(default_factory=dict)


def statements(text):
    """Yield each statement on qubits as (name, argument, qubits). A measurement's argument is its bit."""
    for line in text.splitlines():
        if found := re.fullmatch(r"(?:m\[(\d+)\] = )?(\w+)(?:[(\[](.*)[)\]])? (\$.*);", line):
            yield found[2], found[1] or found[3], [int(q) for q in re.findall(r"\d+", found[4])]


def gates_of(name, argument, qubits):
    """Return the lines of stim that do what one OpenQASM statement does."""
    targets = " ".join(map(str, qubits))
    if name == "ecr":
        return [f"S {qubits[0]}", f"SQRT_X {qubits[1]}", f"CX {targets}", f"X {qubits[0]}"]
    if name in ("r", "prx"):
        angle, phase = argument.split(", ")
        return [f"{_AXES[phase][0] if angle == 'pi' else 'SQRT_' + _AXES[phase]} {targets}"]
    gate = _RZ[argument] if name == "rz" else {"sx": "SQRT_X", "measure": "M", "reset": "R"}.get(name, name)
    return [] if name in ("delay", "barrier") else [f"{gate.upper()} {targets}"]


def noiseless_bits(text, shots=30):
    """Return the program's register `m` in some noiseless shots, with shape (shots, bits)."""
    lines = [line for statement in statements(text) for line in gates_of(*statement)]
    places = [int(place) for name, place, _ in statements(text) if name == "measure"]
    bits = np.zeros((shots, int(re.search(r"bit\[(\d+)\] m", text)[1])), bool)
    bits[:, places] = stim.Circuit("\n".join(lines)).compile_sampler(seed=0).sample(shots)
    return bits


def fires(text, circuit):
    """Return whether a noiseless run of the OpenQASM flips any detector or observable of `circuit`."""
    converter = circuit.compile_m2d_converter()
    return converter.convert(measurements=noiseless_bits(text), append_observables=True).any()


def scheduled(text, parameters):
    """Return the OpenQASM as a noisy stim circuit, in which every gate starts as soon as it can."""
    clocks = {qubit: 0.0 for _, _, qubits in statements(text) for qubit in qubits}
    lines, has_begun = [f"X_ERROR(0.0015) {qubit}" for qubit in clocks], False

    def idle(qubit, until):
        time, clocks[qubit] = until - clocks[qubit], until
        if time > 1e-6:
            px = (1 - math.exp(-time / parameters.t1[qubit])) / 4
            pz = max(0, (1 - math.exp(-time / parameters.t2[qubit])) / 2 - px)
            lines.append(f"PAULI_CHANNEL_1({px}, {px}, {pz}) {qubit}")

    for name, argument, qubits in statements(text):
        has_begun |= name != "reset"
        if not has_begun:
            continue
        start, first = max(clocks[qubit] for qubit in qubits), qubits[0]
        for qubit in qubits:
            idle(qubit, start + (float(argument[:-2]) if name == "delay" else 0))
        if name == "measure":
            lines.append(f"M({parameters.readout[first]}) {first}")
        else:
            lines += gates_of(name, argument, qubits)
        length = parameters.lengths.get(name, 0)
        if name in ("sx", "x"):
            lines.append(f"DEPOLARIZE1({parameters.pulse[first]}) {first}")
        elif name == "reset":
            lines.append(f"X_ERROR({parameters.reset[first]}) {first}")
        elif name in ("cz", "cx", "ecr", "iswap"):
            lines.append(f"DEPOLARIZE2({parameters.gate[frozenset(qubits)]}) {qubits[0]} {qubits[1]}")
            length = parameters.gate_ns[frozenset(qubits)]
        for qubit in qubits:
            clocks[qubit] += length
    return stim.Circuit("\n".join(lines))


def with_detectors(program, reference):
    """Return `program` followed by the detectors and observables of the circuit `reference`."""
    measured, lines = -reference.num_measurements, []
    for each in reference.flattened():
        if each.name in ("DETECTOR", "OBSERVABLE_INCLUDE"):
            records = " ".join(f"rec[{measured + target.value}]" for target in each.targets_copy())
            lines.append(
                f"{each.name}({int(each.gate_args_copy()[0]) if each.name[0] == 'O' else 0}) {records}"
            )
        measured += each.num_measurements
    return program + stim.Circuit("\n".join(lines))


def chances(model):
    """Return the probability of each symptom of an error model, with repeated symptoms merged."""
    merged = {}
    for error in (each for each in model.flattened() if each.type == "error"):
        symptom = frozenset()
        for target in error.targets_copy():
            symptom ^= frozenset() if target.is_separator() else {str(target)}
        p, q = error.args_copy()[0], merged.get(symptom, 0)
        merged[symptom] = p + q - 2 * p * q
    return merged


def failure_rate(circuit, model_file, shots):
    """Return the fraction of a circuit's shots that matching gets wrong with the model in a file."""
    model = stim.DetectorErrorModel.from_file(model_file)
    syndromes, flips = circuit.compile_detector_sampler(seed=0).sample(shots, separate_observables=True)
    return (pymatching.Matching.from_detector_error_model(model).decode_batch(syndromes) != flips).mean()

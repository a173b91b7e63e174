"""Everything that can go wrong in a memory, and what each fault flips.

A frame only relabels the errors of waiting qubits, so one list of faults serves every frame. A *site* is an
independent place that can fail: a qubit in one wait, with the outcomes X, Y and Z, or a fixed fault (a
measurement, a gate), with one. Sites and their physical probabilities do not depend on the frame, which is
what lets all frames see the same errors.
"""

import re
from dataclasses import dataclass, replace

import numpy as np
import stim

from chameleon_cli.circuits.ideal.framing import costly_slots, seams_of
from chameleon_cli.circuits.ideal.sensitivity import bits_of
from chameleon_cli.circuits.memory.setup import Memory
from chameleon_cli.circuits.noise.direct import memory_circuit
from chameleon_cli.circuits.noise.gate_noise import added_layer_errors
from chameleon_cli.codes import gf2
from chameleon_cli.frames.cliffords import IMAGES, seen_rates

Symptom = tuple[tuple[int, ...], tuple[int, ...]]
"""The detectors and the observables that something flips."""
Parts = tuple[Symptom, ...]
"""A fault's symptom, split into pieces that each touch one type of detector."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Faults:
    """Faults 3s, 3s+1 and 3s+2 are the unframed X, Y and Z at waiting site s, whose slot is `slots[s]`. The
    fixed faults follow. `optional` lists those of layers that exist only if one of some slots has a gate."""

    memory: Memory
    parts: list[Parts]
    slots: np.ndarray
    fixed_probabilities: np.ndarray
    optional: tuple[tuple[list[int], range], ...] = ()

    @classmethod
    def from_memory(cls, memory: Memory) -> "Faults":
        if memory.noise.has_gates:
            return _circuit_faults(memory)
        fixed = _measurement_faults(memory)
        return cls(
            memory=memory,
            parts=_data_faults(memory) + [parts for parts, _ in fixed],
            slots=np.tile(np.arange(memory.code.n), memory.noise.rounds),
            fixed_probabilities=np.array([probability for _, probability in fixed], float),
        )

    @property
    def sites(self) -> np.ndarray:
        """The site of each fault."""
        waiting = len(self.slots)
        return np.r_[np.arange(3 * waiting) // 3, waiting + np.arange(len(self.fixed_probabilities))]

    def _is_absent(self, gates: np.ndarray) -> np.ndarray:
        absent = np.zeros(len(self.parts), bool)
        for slots, faults in self.optional:
            absent[faults.start : faults.stop] = not gates[slots].any()
        return absent

    def probabilities(self, gates: np.ndarray) -> np.ndarray:
        """Of each fault, under a frame."""
        seen = seen_rates(self.memory.rates, gates)[self.slots]
        return np.where(self._is_absent(gates), 0.0, np.concatenate([seen.ravel(), self.fixed_probabilities]))

    def seen_as(self, gates: np.ndarray) -> np.ndarray:
        """For each physical fault, the fault that it is under a frame; -1 if it does not happen."""
        roles = np.argsort(IMAGES[gates], axis=1)[self.slots]
        waiting = (3 * np.arange(len(roles))[:, None] + roles).ravel()
        return np.where(
            self._is_absent(gates), -1, np.concatenate([waiting, np.arange(len(waiting), len(self.parts))])
        )


def _data_faults(memory: Memory) -> list[Parts]:
    code, layout = memory.code, memory.layout
    checks = gf2.transpose(code.checks, code.n)
    logicals = gf2.transpose(code.flipped_logicals(memory.kind), code.n)
    faults: list[Parts] = []
    for layer in range(memory.noise.rounds):
        for qubit in range(code.n):
            x, z = (
                (
                    tuple(
                        layout.index[layer, check]
                        for check in checks[qubit]
                        if layout.check_type(check) != pauli and (layer, check) in layout.index
                    ),
                    tuple(logicals[qubit]) if pauli == memory.kind else (),
                )
                for pauli in "xz"
            )
            faults += [tuple(part for part in parts if any(part)) for parts in ((x,), (x, z), (z,))]
    return faults


def _measurement_faults(memory: Memory) -> list[tuple[Parts, float]]:
    faults: list[tuple[Parts, float]] = []
    index = memory.layout.index
    for layer in range(memory.noise.rounds if memory.noise.measure_flip else 0):
        for check in range(len(memory.code.checks)):
            if flipped := tuple(index[at, check] for at in (layer, layer + 1) if (at, check) in index):
                faults.append((((flipped, ()),), memory.noise.measure_flip))
    return faults


def _split(memory: Memory, detectors: list[int], observables: list[int]) -> Parts:
    own: Symptom = tuple(d for d in detectors if memory.is_own[d]), tuple(observables)
    other: Symptom = tuple(d for d in detectors if not memory.is_own[d]), ()
    return tuple(part for part in (own, other) if any(part))


def _circuit_faults(memory: Memory) -> Faults:
    circuit, count = memory.circuit, memory.observables
    seams = [seam for seam in seams_of(circuit) if seam.lacking and seam.after_layer >= 0]
    symptoms = circuit.symptoms_after(
        [wait.last for wait in circuit.waits] + [seam.after_layer for seam in seams]
    )

    def paulis(layer: int, qubit: int) -> list[Parts]:
        """X, Y and Z, each with its part in class x first."""
        x, z = symptoms[layer][qubit]
        split = (_split(memory, [*bits_of(s >> count)], [*bits_of(s % (1 << count))]) for s in (x, x ^ z, z))
        return [parts[:: 1 if memory.kind == "x" else -1] for parts in split]

    waiting = [parts for wait in circuit.waits for qubit in wait.slots for parts in paulis(wait.last, qubit)]
    fixed, optional = _gate_faults(memory), []
    for kind, slots in costly_slots(circuit).items():
        errors, start = added_layer_errors(circuit, memory.gate_errors), len(waiting) + len(fixed)
        for seam in (seam for seam in seams if seam.wait.kind == kind):
            fixed += [
                (parts, errors[q] / 3)
                for q in circuit.qubits
                for parts in paulis(seam.after_layer, q)
                if parts
            ]
        optional.append((sorted(slots), range(start, len(waiting) + len(fixed))))
    return Faults(
        memory=memory,
        parts=waiting + [parts for parts, _ in fixed],
        slots=np.array([slot for wait in circuit.waits for slot in wait.slots.values()], int),
        fixed_probabilities=np.array([probability for _, probability in fixed], float),
        optional=tuple(optional),
    )


def _gate_faults(memory: Memory) -> list[tuple[Parts, float]]:
    """stim's analysis of the circuit with no frame and no noise in its waits."""
    text = memory_circuit(replace(memory, rates=0 * memory.rates), np.zeros(memory.code.n, int))
    faults = []
    for line in str(stim.Circuit(text).detector_error_model(approximate_disjoint_errors=True)).splitlines():
        if error := re.fullmatch(r"error(?:\[.*\])?\((.*)\)(.*)", line):
            targets = error[2].split()
            detectors, observables = ([int(t[1:]) for t in targets if t[0] == letter] for letter in "DL")
            faults.append((_split(memory, detectors, observables), float(error[1])))
    return faults

"""The list of a circuit's faults, which the score, the budget, the simulation and `learn` all read."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import chain

import numpy as np

from chameleon_cli.circuits.ideal.layers import Role
from chameleon_cli.circuits.ideal.sensitivity import NOTHING, Sensitivity, Symptom
from chameleon_cli.circuits.noise.channels import (
    EVERY_GATE,
    NO_SLOT,
    WRONG_RESULT,
    Channel,
    Exposure,
    NoisyCircuit,
    channel_of_exposure,
    channel_of_noise,
)
from chameleon_cli.circuits.noise.parameters import NoiseParameters
from chameleon_cli.frames.cliffords import IMAGES

NOT_PERMUTED = -1
"""The `FaultList.pauli` of any fault but an idle error under a frame gate."""
_MAX_TERMS = 4
"""A fault on one or two qubits is a product of at most four terms: an X and a Z on each qubit."""


@dataclass(frozen=True, kw_only=True, eq=False)
class FaultList:
    """Every fault that can happen in a circuit. The faults are independent of each other.

    A frame changes no symptom. It only decides which of a waiting qubit's idle parameters causes the code's
    X, Y and Z errors, and whether some pulses are played. So one list serves every frame.

    The arrays have one entry for each fault, in the order of the circuit.

    Attributes:
        parameters: The numbering of the noise parameters.
        symptoms: The distinct symptoms.
        symptom: The index of the fault's symptom in `symptoms`.
        parameter: The parameter that causes the fault under the identity frame.
        weight: The fault's hazard when that parameter has strength 1.
        slot: The slot whose frame gate the fault depends on, or NO_SLOT.
        pauli: 0, 1 or 2 for an idle X, Y or Z error under a frame gate, and otherwise NOT_PERMUTED. Such idle
            errors are listed as consecutive triples, even if one of the three has no symptom.
        gates: The bit set of the slot's frame gates under which the fault can happen.
        added_for: The kind of idle window whose added layers cause the fault, or -1.
    """

    parameters: NoiseParameters
    symptoms: list[Symptom]
    symptom: np.ndarray
    parameter: np.ndarray
    weight: np.ndarray
    slot: np.ndarray
    pauli: np.ndarray
    gates: np.ndarray
    added_for: np.ndarray

    def causes(self, gate: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the parameter and the weight of some faults under a frame.

        The weight is 0 for a fault that cannot happen under its slot's gate.

        Args:
            gate: The frame gate in the slot of each chosen fault.
            chosen: The faults, as an index into the arrays.
        """
        pauli = self.pauli[chosen]
        shift = np.where(pauli == NOT_PERMUTED, 0, IMAGES[gate, pauli] - pauli)
        happens = self.gates[chosen] >> gate & 1
        return self.parameter[chosen] + shift * len(self.parameters.qubits), self.weight[chosen] * happens


def list_faults(
    circuit: NoisyCircuit, parameters: NoiseParameters, watched: Symptom | None = None
) -> FaultList:
    """Return every fault of a circuit with its symptom, found in one walk from the end to the start.

    Args:
        circuit: The circuit under its noise model.
        parameters: The numbering of the circuit's noise parameters.
        watched: If given, symptoms hold only these observables and detectors.
    """
    sensitivity = circuit.ideal.sensitivity(watched)
    collector = _FaultCollector(sensitivity)
    for layer in reversed(circuit.template()):
        for position in reversed(range(len(layer))):
            step = layer[position]
            if isinstance(step, Exposure):
                collector.add(channel_of_exposure(step, parameters), step)
                continue
            if any(step.arguments) and step.targets and (step.role == Role.NOISE or step.measures):
                collector.add(channel_of_noise(layer, position, parameters), None)
            sensitivity.undo(step)
    return collector.as_list(parameters)


@cache
def _patterns(paulis: tuple[str, ...]) -> np.ndarray:
    """Return 1 where a fault includes each of the terms (X0, Z0, X1, Z1), with shape (faults, 4)."""
    patterns = np.zeros((len(paulis), _MAX_TERMS), np.int32)
    for fault, letters in enumerate(paulis):
        for position, letter in enumerate(letters):
            patterns[fault, 2 * position : 2 * position + 2] = (letter in "XY", letter in "YZ")
    return patterns


class _FaultCollector:
    """Collects faults during the backward walk, and turns them into a `FaultList`.

    A fault's symptom is the XOR of the symptoms of its terms, and only the numbers of those are stored at
    first. XOR on sets is slow, and most results repeat. So each symptom gets a 64-bit fingerprint that XORs
    as the symptom does, and only one fault with each fingerprint has its symptom computed in full.
    """

    def __init__(self, sensitivity: Sensitivity) -> None:
        self._sensitivity = sensitivity
        self._numbers: dict[Symptom, int] = {NOTHING: 0}
        self._terms = [np.zeros((0, _MAX_TERMS), np.int32)]
        self._weights = [np.zeros(0)]
        # The five columns are `FaultList`'s parameter, slot, pauli, gates and added_for.
        self._labels = [np.zeros((0, 5), np.int32)]

    def _numbered(self, symptoms: Sequence[Symptom]) -> list[int]:
        """Return the number of each symptom, giving a new number to any that was not seen before."""
        numbers = self._numbers
        return [numbers.setdefault(symptom, len(numbers)) for symptom in symptoms]

    def _terms_of(self, channel: Channel) -> np.ndarray:
        """Return the symptom numbers of each fault's terms, with shape (groups, faults, 4). 0 is no term."""
        sensitivity = self._sensitivity
        count, width = channel.groups.shape
        terms = np.zeros((count, 1, _MAX_TERMS), np.int32)
        if channel.paulis == WRONG_RESULT:
            terms[:, 0, 0] = self._numbered(sensitivity.of_results(count))
            return terms
        if width > 2:
            symptom = NOTHING
            for letter, qubit in zip(channel.paulis[0], channel.groups[0].tolist(), strict=True):
                symptom ^= sensitivity.of_pauli(letter, qubit)
            terms[:, 0, 0] = self._numbered([symptom])
            return terms
        for position, qubits in enumerate(channel.groups.T.tolist()):
            terms[:, 0, 2 * position] = self._numbered([sensitivity.x[qubit] for qubit in qubits])
            terms[:, 0, 2 * position + 1] = self._numbered([sensitivity.z[qubit] for qubit in qubits])
        return terms * _patterns(channel.paulis)

    def add(self, channel: Channel, exposure: Exposure | None) -> None:
        """Add a channel's faults at the walk's current point. `exposure` is None for written noise."""
        terms = self._terms_of(channel)
        weights = np.empty(terms.shape[:2])
        weights[:] = channel.weights
        labels = np.empty((*weights.shape, 5), np.int32)
        labels[:] = (0, NO_SLOT, NOT_PERMUTED, EVERY_GATE, -1)
        labels[..., 0] = channel.parameters
        if exposure:
            slots = np.reshape(exposure.slots, (-1, 1))
            labels[..., 1] = slots
            if exposure.kind == "idle":
                labels[..., 2] = np.where(slots == NO_SLOT, NOT_PERMUTED, (0, 1, 2))
            labels[..., 3] = np.reshape(exposure.gates, (-1, 1))
            labels[..., 4] = exposure.added_for
        self._terms.append(terms.reshape(-1, _MAX_TERMS))
        self._weights.append(weights.ravel())
        self._labels.append(labels.reshape(-1, 5))

    def _fingerprints(self) -> np.ndarray:
        """Return each numbered symptom's fingerprint: the XOR of a fixed random word for each member."""
        sizes = np.array([len(symptom) for symptom in self._numbers])
        members = np.fromiter(chain.from_iterable(self._numbers), int)
        words = np.random.PCG64(0).random_raw(int(members.max(initial=0)) + 1)
        running = np.bitwise_xor.accumulate(np.insert(words.take(members), 0, 0))
        ends = np.cumsum(sizes, dtype=np.int64)
        return running.take(ends) ^ running.take(ends - sizes)

    def as_list(self, parameters: NoiseParameters) -> FaultList:
        """Return the faults in the order of the circuit, without those that can have no effect."""
        terms, weights, labels = (
            np.concatenate(part[::-1]) for part in (self._terms, self._weights, self._labels)
        )
        term_fingerprints = self._fingerprints()
        fingerprints = np.zeros(len(terms), np.uint64)
        for column in terms.T:
            fingerprints ^= term_fingerprints.take(column)
        kept = np.flatnonzero(((fingerprints != 0) & (weights != 0)) | (labels[:, 2] != NOT_PERMUTED))
        _, firsts, symptom = np.unique(fingerprints[kept], return_index=True, return_inverse=True)
        known = list(self._numbers)
        symptoms = [known[a] ^ known[b] ^ known[c] ^ known[d] for a, b, c, d in terms[kept[firsts]].tolist()]
        parameter, slot, pauli, gates, added_for = np.ascontiguousarray(labels[kept].T)
        return FaultList(
            parameters=parameters,
            symptoms=symptoms,
            symptom=symptom,
            parameter=parameter,
            weight=weights[kept],
            slot=slot,
            pauli=pauli,
            gates=gates,
            added_for=added_for,
        )

"""The one list of a circuit's faults, which the score, the budget, the simulation and learning all read."""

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

NOT_TURNED = -1
_TERMS = 4
"""Every fault is a product of at most an X and a Z on each of two qubits."""


@dataclass(frozen=True, kw_only=True, eq=False)
class FaultList:
    """Everything that can go wrong in a circuit. Each fault is independent of the others.

    A frame changes no symptom. It only decides which of a waiting qubit's parameters feeds the code's X, Y
    and Z, and whether some pulses are played, so one list serves every frame.

    The arrays have an entry for each fault, in the order of the circuit.

    Attributes:
        parameters: The numbering of the parameters.
        symptoms: The distinct symptoms.
        symptom: The fault's place among those.
        parameter: The one that causes it when there is no frame.
        weight: Its hazard, when that parameter has strength 1.
        slot: The slot whose gate it depends on, or NO_SLOT.
        pauli: 0, 1 or 2 for the X, Y or Z of a qubit that the frame has turned; else NOT_TURNED. These
            come in threes, and are listed even if they have no symptom.
        gates: A bit for each gate of its slot under which it can happen.
        added_for: The kind of idle window whose added layers it belongs to, or -1.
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
        """The parameter and the weight of the `chosen` faults, given the gate in each one's slot."""
        pauli = self.pauli[chosen]
        shift = np.where(pauli == NOT_TURNED, 0, IMAGES[gate, pauli] - pauli)
        happens = self.gates[chosen] >> gate & 1
        return self.parameter[chosen] + shift * len(self.parameters.qubits), self.weight[chosen] * happens


def list_faults(
    circuit: NoisyCircuit, parameters: NoiseParameters, watched: Symptom | None = None
) -> FaultList:
    """Every fault of a circuit with its symptom, found in one walk from the circuit's end to its start.

    Args:
        circuit: The circuit under its noise model.
        parameters: The numbering of its noise parameters.
        watched: If given, symptoms hold only these observables and detectors.
    """
    sensitivity = circuit.ideal.sensitivity(watched)
    gathered = _Gathered(sensitivity)
    for layer in reversed(circuit.template()):
        for place in reversed(range(len(layer))):
            step = layer[place]
            if isinstance(step, Exposure):
                gathered.add(channel_of_exposure(step, parameters), step)
                continue
            if any(step.arguments) and step.targets and (step.role == Role.NOISE or step.measures):
                gathered.add(channel_of_noise(layer, place, parameters), None)
            sensitivity.undo(step)
    return gathered.as_list(parameters)


@cache
def _patterns(paulis: tuple[str, ...]) -> np.ndarray:
    """For each fault, whether it holds the X and the Z of each of its qubits."""
    patterns = np.zeros((len(paulis), _TERMS), np.int32)
    for fault, letters in enumerate(paulis):
        for place, letter in enumerate(letters):
            patterns[fault, 2 * place : 2 * place + 2] = (letter in "XY", letter in "YZ")
    return patterns


class _Gathered:
    """Faults as they are met. Each is kept as the numbers of a few symptoms, whose sum is its own.

    Adding symptoms is slow, and most sums repeat. So each symptom gets a 64-bit fingerprint that adds as it
    does, and only one fault with each fingerprint is worked out in full.
    """

    def __init__(self, sensitivity: Sensitivity) -> None:
        self._sensitivity = sensitivity
        self._numbers: dict[Symptom, int] = {NOTHING: 0}
        self._terms = [np.zeros((0, _TERMS), np.int32)]
        self._weights = [np.zeros(0)]
        self._labels = [np.zeros((0, 5), np.int32)]

    def _numbered(self, symptoms: Sequence[Symptom]) -> list[int]:
        numbers = self._numbers
        return [numbers.setdefault(symptom, len(numbers)) for symptom in symptoms]

    def _terms_of(self, channel: Channel) -> np.ndarray:
        sensitivity = self._sensitivity
        count, width = channel.groups.shape
        terms = np.zeros((count, 1, _TERMS), np.int32)
        if channel.paulis == WRONG_RESULT:
            terms[:, 0, 0] = self._numbered(sensitivity.of_results(count))
            return terms
        if width > 2:
            symptom = NOTHING
            for letter, qubit in zip(channel.paulis[0], channel.groups[0].tolist(), strict=True):
                symptom ^= sensitivity.of_pauli(letter, qubit)
            terms[:, 0, 0] = self._numbered([symptom])
            return terms
        for place, qubits in enumerate(channel.groups.T.tolist()):
            terms[:, 0, 2 * place] = self._numbered([sensitivity.x[qubit] for qubit in qubits])
            terms[:, 0, 2 * place + 1] = self._numbered([sensitivity.z[qubit] for qubit in qubits])
        return terms * _patterns(channel.paulis)

    def add(self, channel: Channel, exposure: Exposure | None) -> None:
        terms = self._terms_of(channel)
        weights = np.empty(terms.shape[:2])
        weights[:] = channel.weights
        labels = np.empty((*weights.shape, 5), np.int32)
        labels[:] = (0, NO_SLOT, NOT_TURNED, EVERY_GATE, -1)
        labels[..., 0] = channel.parameters
        if exposure:
            slots = np.reshape(exposure.slots, (-1, 1))
            labels[..., 1] = slots
            if exposure.kind == "idle":
                labels[..., 2] = np.where(slots == NO_SLOT, NOT_TURNED, (0, 1, 2))
            labels[..., 3] = np.reshape(exposure.gates, (-1, 1))
            labels[..., 4] = exposure.added_for
        self._terms.append(terms.reshape(-1, _TERMS))
        self._weights.append(weights.ravel())
        self._labels.append(labels.reshape(-1, 5))

    def _fingerprints(self) -> np.ndarray:
        sizes = np.array([len(symptom) for symptom in self._numbers])
        members = np.fromiter(chain.from_iterable(self._numbers), int)
        words = np.random.PCG64(0).random_raw(int(members.max(initial=0)) + 1)
        running = np.bitwise_xor.accumulate(np.insert(words.take(members), 0, 0))
        ends = np.cumsum(sizes, dtype=np.int64)
        return running.take(ends) ^ running.take(ends - sizes)

    def as_list(self, parameters: NoiseParameters) -> FaultList:
        terms, weights, labels = (
            np.concatenate(part[::-1]) for part in (self._terms, self._weights, self._labels)
        )
        of_terms = self._fingerprints()
        prints = np.zeros(len(terms), np.uint64)
        for column in terms.T:
            prints ^= of_terms.take(column)
        kept = np.flatnonzero(((prints != 0) & (weights != 0)) | (labels[:, 2] != NOT_TURNED))
        _, firsts, symptom = np.unique(prints[kept], return_index=True, return_inverse=True)
        known = list(self._numbers)
        sums = [known[a] ^ known[b] ^ known[c] ^ known[d] for a, b, c, d in terms[kept[firsts]].tolist()]
        parameter, slot, pauli, gates, added_for = np.ascontiguousarray(labels[kept].T)
        return FaultList(
            parameters=parameters,
            symptoms=sums,
            symptom=symptom,
            parameter=parameter,
            weight=weights[kept],
            slot=slot,
            pauli=pauli,
            gates=gates,
            added_for=added_for,
        )

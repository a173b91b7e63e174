"""How each figure of a chip feeds the errors that one class's detectors can tell apart.

It depends on the circuit alone, so it is worked out once and serves every placement.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from chameleon_cli.circuits.ideal.circuit import IdealCircuit, Wait
from chameleon_cli.circuits.ideal.framing import costly_slots, seams_of
from chameleon_cli.circuits.ideal.layers import Operation, Role
from chameleon_cli.circuits.ideal.sensitivity import Sensitivity
from chameleon_cli.circuits.noise.gate_noise import GateErrors, added_layer_errors, noisy_layers

Figure = tuple[str, tuple[int, ...]]
"""A kind of error, and the qubit or the two qubits that it belongs to."""
_Weights = dict[tuple[int, int], float]


class Feeds(NamedTuple):
    """A sparse matrix: each source adds its value times the weight to its error's probability."""

    errors: np.ndarray
    sources: np.ndarray
    weights: np.ndarray

    def spread(self, values: np.ndarray, size: int) -> np.ndarray:
        return np.bincount(self.errors, self.weights * values[self.sources], size)

    def gather(self, slopes: np.ndarray, size: int) -> np.ndarray:
        return np.bincount(self.sources, self.weights * slopes[self.errors], size)


def figures_of(circuit: IdealCircuit) -> list[Figure]:
    singles = [(kind, (qubit,)) for kind in ("readout", "one_qubit", "reset") for qubit in circuit.qubits]
    return [*singles, *(("two_qubit", pair) for pair in circuit.couplers)]


@dataclass(frozen=True, kw_only=True, eq=False)
class ErrorTemplate:
    """`symptoms` lists the errors, earliest first. They are fed by the `figures`, by the slots' `waits`, and
    by the figures again for each kind of wait whose `added` layers some slots would need."""

    symptoms: list[int]
    figures: Feeds
    waits: Feeds
    added: list[tuple[list[int], Feeds]]

    @classmethod
    def of(
        cls, circuit: IdealCircuit, slots: int, errors: GateErrors | None, last_bit: int
    ) -> "ErrorTemplate":
        """Weights are the probabilities under `errors`. Errors that reach past `last_bit` are left out."""
        number = {figure: index for index, figure in enumerate(figures_of(circuit))}
        layers = noisy_layers(circuit, np.zeros(slots, int), np.zeros((slots, 3)), errors)
        own, sensitivity, layer_errors = (
            circuit.own_symptoms,
            Sensitivity(layers),
            added_layer_errors(circuit, errors),
        )
        ending: dict[int, list[Wait]] = defaultdict(list)
        following: dict[int, list[int]] = defaultdict(list)
        for seam in seams_of(circuit):
            ending[seam.wait.last] += [seam.wait] if seam.is_entry else []
            following[seam.after_layer] += [seam.wait.kind] if seam.lacking else []
        figures: _Weights = defaultdict(float)
        waits: _Weights = defaultdict(float)
        added: dict[int, _Weights] = {kind: defaultdict(float) for kind in costly_slots(circuit)}
        for index, operation in sensitivity.backwards():
            if operation is None:
                for wait in ending[index]:
                    for qubit, slot in wait.slots.items():
                        waits[(sensitivity.x[qubit] | sensitivity.z[qubit]) & own, slot] += 1
                for kind, qubit in product(following[index], circuit.qubits):
                    for symptom, count in _paulis(sensitivity, qubit, own):
                        added[kind][symptom, number["one_qubit", (qubit,)]] += count * layer_errors[qubit] / 3
            elif operation.role == Role.NOISE or (operation.measures and operation.arguments):
                layer = layers[index]
                for name, qubits, symptom, weight in _faults(operation, layer.operations, sensitivity, own):
                    source = number.get((name, qubits), number.get(("one_qubit", qubits[:1])))
                    if source is not None:
                        figures[symptom, source] += weight
        symptoms = sorted(
            {
                s
                for part in (figures, waits, *added.values())
                for s, _ in part
                if 0 < s.bit_length() <= last_bit
            }
        )
        place = {symptom: index for index, symptom in enumerate(symptoms)}

        def feeds(weights: _Weights) -> Feeds:
            rows = [
                (place[symptom], source, weight)
                for (symptom, source), weight in weights.items()
                if symptom in place
            ]
            table = np.array(rows, float).reshape(-1, 3)
            return Feeds(table[:, 0].astype(int), table[:, 1].astype(int), table[:, 2])

        return cls(
            symptoms=symptoms,
            figures=feeds(figures),
            waits=feeds(waits),
            added=[(sorted(costly), feeds(added[kind])) for kind, costly in costly_slots(circuit).items()],
        )


def _paulis(sensitivity: Sensitivity, qubit: int, own: int) -> tuple[tuple[int, int], ...]:
    """The symptoms of I, X, Y and Z on a qubit, each with how many of the four have it."""
    x, z = sensitivity.x[qubit] & own, sensitivity.z[qubit] & own
    if x and z and x != z:
        return (0, 1), (x, 1), (z, 1), (x ^ z, 1)
    return ((0, 2), (x | z, 2)) if x | z else ((0, 4),)


def _faults(
    noise: Operation, beside: tuple[Operation, ...], sensitivity: Sensitivity, own: int
) -> Iterator[tuple[str, tuple[int, ...], int, float]]:
    """Each way that an instruction can fail: its kind, its qubits, its symptom and its probability."""
    name, chances = noise.name, noise.arguments

    def symptom_of(paulis: str, qubits: tuple[int, ...]) -> int:
        symptom = 0
        for pauli, qubit in zip(paulis, qubits, strict=True):
            symptom ^= sensitivity.of_pauli(pauli, qubit)
        return symptom & own

    if noise.measures:
        for qubit, symptom in zip(noise.qubits, sensitivity.of_results(noise), strict=True):
            yield "readout", (qubit,), symptom & own, chances[0]
    elif name == "DEPOLARIZE1":
        for qubit in noise.qubits:
            for symptom, count in _paulis(sensitivity, qubit, own)[1:]:
                yield "one_qubit", (qubit,), symptom, count * chances[0] / 3
    elif name == "DEPOLARIZE2":
        for a, b in noise.pairs:
            for (first, few), (second, many) in product(
                _paulis(sensitivity, a, own), _paulis(sensitivity, b, own)
            ):
                yield "two_qubit", (min(a, b), max(a, b)), first ^ second, few * many * chances[0] / 15
    elif name == "PAULI_CHANNEL_2":
        for pair, (paulis, chance) in product(
            noise.pairs, zip(list(product("IXYZ", repeat=2))[1:], chances, strict=True)
        ):
            yield "two_qubit", (min(pair), max(pair)), symptom_of("".join(paulis), pair), chance
    elif name in ("E", "ELSE_CORRELATED_ERROR"):
        qubits = tuple(noise.qubits)
        yield (
            "one_qubit",
            qubits[:1],
            symptom_of("".join(str(each)[0] for each in noise.targets), qubits),
            chances[0],
        )
    else:
        # A flip beside a reset or a measurement is that operation's error.
        place = next(index for index, each in enumerate(beside) if each is noise)
        reset = {qubit for each in beside[:place] if each.resets for qubit in each.qubits}
        read = {qubit for each in beside[place:] if each.measures for qubit in each.qubits}
        for qubit, (pauli, chance) in product(
            noise.qubits, zip("XYZ" if len(chances) == 3 else name[0], chances, strict=True)
        ):
            kind = "reset" if qubit in reset else "readout" if qubit in read else "one_qubit"
            yield kind, (qubit,), symptom_of(pauli, (qubit,)), chance

"""Surface-code syndrome extraction with CZ gates under SI1000 noise.

A round is: one-qubit layer, CZ, one-qubit layer, CZ, CZ, one-qubit layer, CZ, one-qubit layer, then the
ancillas are measured and reset while the data qubits wait. The data qubits are in the frame only for that
wait, the one place where their noise is biased: the frame's gate and its inverse are multiplied into the
layers on either side. Every qubit takes the same p/10 in such a layer whether it has a gate or idles, so
neither the depth nor the gate noise depends on the frame.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cache

import numpy as np
import stim

from chameleon_cli.circuits.memory import Memory
from chameleon_cli.circuits.stim_writer import StimWriter
from chameleon_cli.codes.geometric import faces_of_checks
from chameleon_cli.frames.cliffords import GATES

# The last two qubits of each check lie across its own type of logical, so that an ancilla fault halfway
# does not shorten the distance.
_CORNER_ORDER = {"x": ((0, 0), (0, 1), (1, 0), (1, 1)), "z": ((0, 0), (1, 0), (0, 1), (1, 1))}


@cache
def _gate_names() -> dict[str, str]:
    gates = stim.gate_data().items()
    return {
        str(gate.tableau): name
        for name, gate in sorted(gates, key=lambda item: -len(item[0]))
        if gate.is_unitary and gate.is_single_qubit_gate
    }


@cache
def _product(*steps: str) -> str:
    """The one gate that does these in order; a leading - inverts a step."""
    tableau = stim.Tableau(1)
    for step in steps:
        gate = stim.Tableau.from_named_gate(step.lstrip("-"))
        tableau = tableau.then(gate.inverse() if step.startswith("-") else gate)
    return _gate_names()[str(tableau)]


def _schedule(memory: Memory) -> tuple[list[list[int]], list[list[str]]]:
    """The CZ targets of each of the four steps, and the turn (H or I) that each data qubit needs for it.

    A data qubit meets the checks diagonally opposite each other, which are of one type, in steps 0 and 3
    and in steps 1 and 2. So its turn is the same in the two middle steps.
    """
    code = memory.code
    side = round(code.n**0.5)
    pairs: list[list[int]] = [[], [], [], []]
    for check, (top, left) in enumerate(faces_of_checks(code)):
        for step, (down, right) in enumerate(_CORNER_ORDER[memory.check_type(check)]):
            row, col = top + down, left + right
            if 0 <= row < side and 0 <= col < side:
                pairs[step] += [code.n + check, row * side + col]
    turns = [["HI"[(qubit + (step in (1, 2))) % 2] for qubit in range(code.n)] for step in range(4)]
    return pairs, turns


def write_extraction(
    writer: StimWriter, memory: Memory, gates: np.ndarray, write_detectors: Callable[[int], None]
) -> None:
    """Everything from the first reset to the final readout. The data qubits wait once before each round."""
    code, noise, p = memory.code, memory.noise, memory.noise.gate_error
    data, ancillas = list(range(code.n)), list(range(code.n, code.n + len(code.checks)))
    pairs, turns = _schedule(memory)
    into_frame = [GATES[gate] for gate in gates]
    from_basis = ["H" if memory.basis == "x" else "I"] * code.n

    def undo(names: Sequence[str]) -> list[str]:
        return [f"-{name}" for name in names]

    def one_qubit_layer(*steps: Iterable[str], ancilla_gate: str = "I") -> None:
        layer = defaultdict(list)
        for qubit, sequence in enumerate(zip(*steps, strict=True)):
            layer[_product(*sequence)].append(qubit)
        layer[ancilla_gate] += ancillas
        for name in sorted(layer.keys() - {"I"}):
            writer.gate(name, layer[name])
        writer.noise("DEPOLARIZE1", data + ancillas, p / 10)
        writer.add("TICK")

    def entangle(step: int) -> None:
        writer.gate("CZ", pairs[step])
        writer.noise("DEPOLARIZE2", pairs[step], p)
        writer.noise("DEPOLARIZE1", sorted(set(data + ancillas).difference(pairs[step])), p / 10)
        writer.add("TICK")

    writer.gate("R", data)
    writer.noise("X_ERROR", data, 2 * p)
    writer.add("TICK")
    one_qubit_layer(from_basis, into_frame)
    for layer in range(noise.rounds):
        writer.gate("R", ancillas)
        writer.noise("X_ERROR", ancillas, 2 * p)
        for qubit, rates in enumerate(memory.rates):
            writer.noise("PAULI_CHANNEL_1", [qubit], *rates)
        writer.add("TICK")
        one_qubit_layer(undo(into_frame), turns[0], ancilla_gate="H")
        entangle(0)
        one_qubit_layer(turns[0], turns[1])
        entangle(1)
        entangle(2)
        one_qubit_layer(turns[2], turns[3])
        entangle(3)
        is_last = layer == noise.rounds - 1
        one_qubit_layer(turns[3], from_basis if is_last else into_frame, ancilla_gate="H")
        writer.measure("M", ancillas, ((layer, check) for check in range(len(ancillas))), noise.measure_flip)
        write_detectors(layer)
        if not is_last:
            writer.add("TICK")
    writer.measure("M", data, (("data", qubit) for qubit in data), noise.measure_flip)

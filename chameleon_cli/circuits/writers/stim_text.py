"""A frame as a stim file, or as a list of gates."""

from collections.abc import Sequence

from chameleon_cli.circuits.ideal.layers import product
from chameleon_cli.circuits.memory.from_frame import is_hypothetical
from chameleon_cli.circuits.memory.setup import Memory
from chameleon_cli.circuits.noise.direct import memory_circuit
from chameleon_cli.circuits.program.pulses import pulses_of
from chameleon_cli.codes.css import CLASSES
from chameleon_cli.frames.cliffords import NEGATED, PAULIS, image_of
from chameleon_cli.frames.frame import Frame
from chameleon_cli.support.text import comment_lines, to_csv


def stim_text(frame: Frame, memory: Memory, *, noiseless: bool = False) -> str:
    setting = "noiseless" if noiseless else memory.describe()
    if memory.noise.has_gates and is_hypothetical(frame):
        setting += "; hypothetical, as its qubits are not known to have the ancillas and couplers"
    ids = frame.placement.qubit_map if memory.noise.has_gates else dict(enumerate(frame.placement.data))
    comments = [f"{frame.code.name}, deformed; {memory.basis.upper()}-basis memory; {setting}"]
    comments += [f"qubit {index} is {qubit}" for index, qubit in ids.items()]
    return comment_lines("#", comments) + memory_circuit(memory, frame.gates, noiseless=noiseless)


def gate_list(frame: Frame) -> str:
    """For each slot: its gate, the physical Paulis that stand for X and Z, and the gate in rz and sx
    pulses."""
    index_of = {qubit: index for index, qubit in frame.placement.qubit_map.items()}
    columns: dict[str, Sequence[object]] = {
        "qubit": frame.placement.data,
        "gate": frame.gate_names,
        "index": [index_of[qubit] for qubit in frame.placement.data],
    }
    for kind in CLASSES:
        columns[f"{kind}_image"] = [PAULIS[image] for image in image_of(kind, frame.gates)]
        columns[f"{kind}_sign"] = (1 - 2 * NEGATED[kind][frame.gates].astype(int)).tolist()
    for title, sign in (("sequence", ""), ("inverse_sequence", "-")):
        columns[title] = ["; ".join(pulses_of(product(sign + name))) for name in frame.gate_names]
    if frame.circuit:
        columns["wait"] = frame.placement.wait_kinds
    return to_csv(list(columns), zip(*columns.values(), strict=True))

"""A frame as a CSV table of gates, for a lab's own control software."""

from collections.abc import Sequence

from chameleon_cli.circuits.ideal.layers import product
from chameleon_cli.circuits.program.cliffords import pulses_of
from chameleon_cli.codes.css import CLASSES
from chameleon_cli.frames.cliffords import GATES, NEGATED, PAULIS, image_of
from chameleon_cli.frames.frame import Frame
from chameleon_cli.support.text import to_csv


def gate_list(frame: Frame) -> str:
    """Return CSV text with a row for each window slot.

    A row has the qubit, its gate, the signed physical Paulis that act as the code's X and Z, and the native
    pulses that make the gate and its inverse.
    """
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
    if frame.between_gates:
        columns["between_gates"] = [" ".join(GATES[gate] for gate in own) for own in frame.between_gates]
    return to_csv(list(columns), zip(*columns.values(), strict=True))

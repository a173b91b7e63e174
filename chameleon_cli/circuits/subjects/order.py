"""Telling which of two memory circuits is in the X basis."""

import re
from pathlib import Path

from chameleon_cli.circuits.ideal.circuit import IdealCircuit
from chameleon_cli.circuits.reading.waits import observable_paulis


def is_z_first(circuits: list[IdealCircuit], names: list[str]) -> bool:
    """Whether there is evidence that the first is the Z-basis memory, and none against.

    A circuit may turn its qubits, so that no basis shows. The files' names then decide, if they tell.
    """
    for first, second in ([_by_readout(each) for each in circuits], [_by_name(name) for name in names]):
        if {first, second} == {"X", "Z"}:
            return first == "Z"
    return [set(observable_paulis(circuit)) for circuit in circuits] == [{"Z"}, {"X"}]


def _by_readout(circuit: IdealCircuit) -> str:
    """The bases of the last measurement. Those in Z may have been turned first, so alone they say nothing."""
    measurements = [each for each in circuit.operations() if each.measures and each.acts]
    return measurements[-1].basis


def _by_name(name: str) -> str:
    """
    >>> [_by_name(name) for name in ("d5-x.stim", "run_bZ_d3.stim", "xzzx.stim")]
    ['X', 'Z', '']
    """
    letters = re.findall(r"(?<![a-z])b?([xz])(?![a-z])", Path(name).stem.lower())
    return "".join(sorted(set(letters))).upper()

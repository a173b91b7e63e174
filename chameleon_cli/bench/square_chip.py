"""Made-up square lattices of any size, as tables in IBM's layout."""

from typing import NamedTuple

import numpy as np


class Typical(NamedTuple):
    """A chip's median T1 and T2 in microseconds, and its median errors."""

    t1: float = 100
    t2: float = 40
    readout: float = 0.01
    one_qubit: float = 3e-4
    two_qubit: float = 0.003


KINDS = {
    "strong dephasing": Typical(t1=150, t2=30),
    "strong relaxation": Typical(t1=40, t2=65),
    "poor readout": Typical(t1=100, t2=70, readout=0.04),
}


def square_chip(
    side: int, scatter: float, seed: int, typical: Typical | None = None, dead: float = 0.0
) -> str:
    """A chip of `side` × `side` qubits.

    Args:
        side, seed: Its size, and the seed of its figures.
        scatter: The deviation of the logarithm of every figure.
        typical: Its medians.
        dead: The share of its couplers that are uncalibrated. Half that share of its qubits have no T1.
    """
    typical = typical or Typical()
    generator = np.random.default_rng(seed)
    figures = generator.lognormal(0, scatter, (side * side, 6)) * [*typical, typical.two_qubit]
    is_dead = generator.random((side * side, 3)) < [dead / 2, dead, dead]
    figures[is_dead[:, 0], 0] = 0
    figures[:, 4:][is_dead[:, 1:]] = 1
    lines = ["Qubit,T1 (us),T2 (us),Readout length (ns),Readout assignment error,sx error,CZ error"]
    for qubit, (t1, t2, readout, sx, across, down) in enumerate(figures):
        couplers = [f"{qubit + 1}:{across}"] * (qubit % side < side - 1)
        couplers += [f"{qubit + side}:{down}"] * (qubit < side * (side - 1))
        lines.append(f"{qubit},{t1},{t2},1000,{readout},{sx},{';'.join(couplers)}")
    return "\n".join(lines) + "\n"

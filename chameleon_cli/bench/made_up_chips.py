"""Calibration files of made-up chips, for studies and tests: square lattices and trapped-ion chips."""

import json
from itertools import combinations
from typing import NamedTuple

import numpy as np


class ChipMedians(NamedTuple):
    """A chip's median T1 and T2 in microseconds, and its median errors."""

    t1: float = 100
    t2: float = 40
    readout: float = 0.01
    one_qubit: float = 3e-4
    two_qubit: float = 0.003


KINDS = {
    "strong dephasing": ChipMedians(t1=150, t2=30),
    "strong relaxation": ChipMedians(t1=40, t2=65),
    "poor readout": ChipMedians(t1=100, t2=70, readout=0.04),
}


def square_chip(
    side: int, scatter: float, seed: int, typical: ChipMedians | None = None, dead: float = 0.0
) -> str:
    """Return the calibration of a square lattice, as a CSV table in IBM's format.

    Args:
        side: The number of qubits along each side.
        scatter: The standard deviation of the logarithm of every parameter.
        seed: The random seed for the scatter and the dead parts.
        typical: The medians of the parameters.
        dead: The probability that a coupler is uncalibrated. A qubit has no T1 with half that probability.
    """
    typical = typical or ChipMedians()
    generator = np.random.default_rng(seed)
    # A qubit's row holds T1, T2, and the errors of its readout, its sx gate and its couplers across and down.
    parameters = generator.lognormal(0, scatter, (side * side, 6)) * [*typical, typical.two_qubit]
    is_dead = generator.random((side * side, 3)) < [dead / 2, dead, dead]
    parameters[is_dead[:, 0], 0] = 0
    parameters[:, 4:][is_dead[:, 1:]] = 1
    lines = ["Qubit,T1 (us),T2 (us),Readout length (ns),Readout assignment error,sx error,CZ error"]
    for qubit, (t1, t2, readout, sx, across, down) in enumerate(parameters):
        couplers = [f"{qubit + 1}:{across}"] * (qubit % side < side - 1)
        couplers += [f"{qubit + side}:{down}"] * (qubit < side * (side - 1))
        lines.append(f"{qubit},{t1},{t2},1000,{readout},{sx},{';'.join(couplers)}")
    return "\n".join(lines) + "\n"


PUBLISHED_BIAS = 4.3
"""The ratio of dephasing to bit flips in IonQ's own model of idling (arXiv:2606.06455)."""


def ion_chip(
    ions: int,
    *,
    pair_scatter: float = 0.0,
    seed: int = 0,
    t2_s: float = 1.0,
    bias: float | None = None,
    two_qubit: float = 0.002,
    parallel_gates: int | None = None,
) -> str:
    """Return the calibration of an all-to-all chip with 200 µs gates.

    Args:
        ions: The number of qubits.
        pair_scatter: The standard deviation of the logarithm of each pair's error. If it is not 0, every pair
            is listed, and the ions' T2 and readout errors scatter too, by a quarter as much.
        seed: The random seed for the scatter.
        t2_s: The median T2, in seconds.
        bias: The ratio of phase flips to bit flips in idling, (pZ + pY) / (pX + pY). None for pure dephasing.
        two_qubit: The median infidelity of a two-qubit gate.
        parallel_gates: The most two-qubit gates that run at once, if there is a limit.
    """
    generator = np.random.default_rng(seed)

    def scattered(median: float, scatter: float) -> float:
        return float(f"{median * generator.lognormal(0, scatter):.4g}")

    qubits = [
        {
            "id": f"i{number}",
            # A short wait has pX + pY = t / 2T1, and pZ + pY = t / 2T2.
            "T1_s": t2_s * (bias or 1000),
            "T2_s": scattered(t2_s, pair_scatter / 4),
            "readout_error": scattered(0.003, pair_scatter / 4),
            "one_qubit_error": 2e-5,
            "reset_error": 1e-4,
        }
        for number in range(ions)
    ]
    document: dict[str, object] = {
        "readout_length_us": 400,
        "reset_length_us": 50,
        "one_qubit_gate_length_us": 10,
        "two_qubit_gate_length_us": 200,
        "qubits": qubits,
    }
    if pair_scatter:
        document["couplers"] = [
            {"qubits": [f"i{a}", f"i{b}"], "error": scattered(two_qubit, pair_scatter)}
            for a, b in combinations(range(ions), 2)
        ]
    else:
        document |= {"layout": "all-to-all", "two_qubit_error": two_qubit}
    return json.dumps(document | ({"parallel_gates": parallel_gates} if parallel_gates else {}))

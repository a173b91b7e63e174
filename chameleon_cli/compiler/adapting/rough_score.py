"""A quick measure of an adapted code on a chip, which needs no circuit.

It only picks the few that get one.
"""

import math

import numpy as np

from chameleon_cli.circuits.generators.gauges import GaugeCode
from chameleon_cli.compiler.adapting.sites import Site

_LEAST_DISTANCE = 2
_SLACK = 1
_FLOOR = 1e-4


def rough_score(code: GaugeCode, site: Site) -> tuple[float, int]:
    """A sum over the short logical paths of both types, and the length of the shortest.

    The sum is infinite if one error can flip the memory.
    """
    waiting, readout, of_couplers = site.ground.errors
    rates = waiting[[site.qubits[point] for point in code.data]] / 2 + _FLOOR
    misreads = np.zeros(len(code.pieces))
    for number, (piece, support) in enumerate(zip(code.pieces, code.supports, strict=True)):
        gates = [of_couplers[site.couplers[piece.host, point]] for point in piece.data]
        misreads[number] = readout[site.qubits[piece.host]] + sum(gates) / 2
        for qubit, gate in zip(support, gates, strict=True):
            rates[qubit] += gate / 4
    scores, lengths = zip(*(_paths(code, kind, rates, misreads) for kind in "xz"), strict=True)
    return max(scores) + min(scores) / 2, min(lengths)


def _paths(code: GaugeCode, kind: str, rates: np.ndarray, misreads: np.ndarray) -> tuple[float, int]:
    """Walk from the boundary (node 0) through the stabilizers of one type, until the logical has flipped."""
    stabilizers = [each for each in code.stabilizers if code.kind_of(each) == kind]
    ends = np.zeros((len(code.data), 2), int)
    # A path can slip in time at each check, and errors pile up on one that is read only every other round.
    slips = np.ones(len(stabilizers) + 1)
    for node, stabilizer in enumerate(stabilizers, 1):
        for qubit in code.support_of(stabilizer):
            ends[qubit, int(ends[qubit, 0] > 0)] = node
        slips[node] = (1 + 3 * math.sqrt(sum(misreads[piece] for piece in stabilizer))) * (
            1.3 if code.alternates[stabilizer[0]] else 1
        )
    flips = np.zeros(len(code.data), int)
    flips[list(code.logicals[kind][0])] = 1
    # Each node is doubled, by whether the logical has flipped so far.
    size = 2 * len(slips)
    keys, edge = np.unique((2 * ends[:, 0]) * size + 2 * ends[:, 1] + flips, return_inverse=True)
    a, b = np.divmod(keys, size)
    sources = np.r_[a, a ^ 1, b, b ^ 1]
    targets = np.r_[b, b ^ 1, a, a ^ 1]
    weights = np.tile(np.sqrt(np.bincount(edge, rates)), 4) * slips[targets // 2]
    mass: np.ndarray = np.zeros(size)
    mass[0] = 1
    arrivals: list[float] = []
    shortest = 0
    for length in range(1, len(slips) + 1):
        mass = np.bincount(targets, mass[sources] * weights, size)
        if mass[1] and length < _LEAST_DISTANCE:
            return math.inf, length
        if arrivals or mass[1]:
            shortest = shortest or length
            arrivals.append(float(mass[1]))
        if len(arrivals) > _SLACK:
            break
        mass[:2] = 0
    return sum(arrivals) or math.inf, shortest

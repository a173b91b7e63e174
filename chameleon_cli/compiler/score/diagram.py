"""Both classes' operators as one acyclic graph, and the sweeps that score it.

Each operator is a path from node 0 to an end, and each edge carries one qubit's factor: variable q for
class x, n+q for class z. Operators share edges, so one forward sweep sums them all and one backward sweep
gives every derivative. Nothing is divided, so zero rates need no special case.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from chameleon_cli.codes.css import CLASSES, ErrorClass
from chameleon_cli.lut.contents import Operators
from chameleon_cli.lut.table import Lut
from chameleon_cli.support.jit import kernel

SweepArrays = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
"""What the kernels take: edges, ends, a multiplier for each end, and scratch space."""

SOURCE, TARGET, VARIABLE = range(3)
NODE, CLASS, WEIGHT = range(3)


@dataclass(frozen=True, kw_only=True, eq=False)
class Diagram:
    """A graph of operators.

    Attributes:
        edges: Rows of (source, target, variable), in sweep order.
        ends: Rows of (node, class, weight).
        multipliers: How many times the operators of each end count.
    """

    edges: np.ndarray
    ends: np.ndarray
    multipliers: np.ndarray | float = 1.0

    @classmethod
    def from_parts(cls, edges: Sequence[np.ndarray], ends: Sequence[tuple[int, int, int]]) -> "Diagram":
        return cls(
            edges=np.ascontiguousarray(np.concatenate(edges), np.uint32), ends=np.array(ends, np.int64)
        )

    @classmethod
    def summed(cls, terms: Sequence[tuple[float, "Diagram"]]) -> "Diagram":
        """Several diagrams side by side, each counted so many times."""
        edges = []
        ends = []
        multipliers = []
        nodes = 0
        for times, diagram in terms:
            moved = diagram.edges.copy()
            moved[:, :VARIABLE] += np.uint32(nodes) * (moved[:, :VARIABLE] > 0)
            edges.append(moved)
            ends.append(diagram.ends + np.array([nodes, 0, 0]))
            multipliers.append(np.full(len(diagram.ends), times) * diagram.multipliers)
            nodes = int(moved[:, TARGET].max())
        return cls(
            edges=np.concatenate(edges), ends=np.concatenate(ends), multipliers=np.concatenate(multipliers)
        )

    def arrays(self) -> SweepArrays:
        scratch = np.zeros((2, int(self.edges[:, TARGET].max()) + 1))
        return self.edges, self.ends, np.ones(len(self.ends)) * self.multipliers, scratch


@kernel
def sweep_forward(arrays: SweepArrays, factors: np.ndarray) -> tuple[float, float]:
    """The two class scores."""
    edges, ends, multipliers, scratch = arrays
    value = scratch[0]
    value[:] = 0.0
    value[0] = 1.0
    for edge in range(len(edges)):
        value[edges[edge, TARGET]] += value[edges[edge, SOURCE]] * factors[edges[edge, VARIABLE]]
    x = z = 0.0
    for end in range(len(ends)):
        if ends[end, CLASS] == 0:
            x += value[ends[end, NODE]] * multipliers[end]
        else:
            z += value[ends[end, NODE]] * multipliers[end]
    return x, z


@kernel
def sweep_both_ways(arrays: SweepArrays, factors: np.ndarray, slopes: np.ndarray) -> tuple[float, float]:
    """The two class scores; `slopes` receives the derivative of each variable's class by that variable."""
    edges, ends, multipliers, scratch = arrays
    scores = sweep_forward(arrays, factors)
    value = scratch[0]
    onward = scratch[1]
    onward[:] = 0.0
    slopes[:] = 0.0
    for end in range(len(ends)):
        onward[ends[end, NODE]] += multipliers[end]
    for edge in range(len(edges) - 1, -1, -1):
        source = edges[edge, SOURCE]
        variable = edges[edge, VARIABLE]
        rest = onward[edges[edge, TARGET]]
        onward[source] += rest * factors[variable]
        slopes[variable] += rest * value[source]
    return scores


@kernel
def sweep_logarithms(arrays: SweepArrays, log_factors: np.ndarray) -> tuple[float, float]:
    """The logarithms of the class scores, for scores too small for a float."""
    edges, ends, _, scratch = arrays
    value = scratch[0]
    value[:] = -np.inf
    value[0] = 0.0
    for edge in range(len(edges)):
        arriving = value[edges[edge, SOURCE]] + log_factors[edges[edge, VARIABLE]]
        value[edges[edge, TARGET]] = np.logaddexp(value[edges[edge, TARGET]], arriving)
    totals = np.full(2, -np.inf)
    for end in range(len(ends)):
        totals[ends[end, CLASS]] = np.logaddexp(totals[ends[end, CLASS]], value[ends[end, NODE]])
    return totals[0], totals[1]


def diagram_from_table(lut: Lut) -> Diagram:
    """The trie of its operators, with equal subtrees merged."""
    return diagram_from_operators(
        {kind: (lut.operators[kind], CLASSES.index(kind) * lut.code.n) for kind in CLASSES}
    )


def diagram_from_operators(classes: Mapping[ErrorClass, tuple[Operators, int]]) -> Diagram:
    """From each class's operators, and the number of its first variable."""
    edges = []
    ends = []
    nodes = 1
    for kind, (operators, first_variable) in classes.items():
        for weight, rows in sorted(operators.items()):
            # The column at which each sorted row first differs from the one before it.
            forks = np.r_[-1, (rows[1:] != rows[:-1]).argmax(axis=1)]
            heads = np.arange(len(rows))
            below = np.zeros(len(rows), np.int64)
            for column in reversed(range(weight)):
                variables = rows[heads, column].astype(np.int64) + first_variable
                is_head = forks[heads] < column
                prefix = np.cumsum(is_head) - 1
                first, merged = _equal_prefixes(below << 16 | variables, np.flatnonzero(is_head))
                kept = first[merged[prefix]] == prefix
                edges.append(np.stack([below, nodes + merged[prefix], variables], axis=1)[kept])
                heads = heads[is_head]
                below = nodes + merged
                nodes = nodes + len(first)
            ends.append((int(below[0]), CLASSES.index(kind), weight))
    return Diagram.from_parts(edges, ends)


def _equal_prefixes(branches: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Group runs of `branches` that are equal: the first run of each group, and the group of each run."""
    mixed = branches.astype(np.uint64)
    for multiplier in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        mixed = (mixed + np.uint64(1)) * np.uint64(multiplier)
        mixed ^= mixed >> np.uint64(29)
    _, first, group = np.unique(np.add.reduceat(mixed, starts), return_index=True, return_inverse=True)
    # Numbering by first appearance keeps the sweeps' memory access nearly sequential.
    order = np.argsort(first)
    return first[order], np.argsort(order)[group]

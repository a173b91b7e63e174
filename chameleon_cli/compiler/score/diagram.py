"""The diagram, an acyclic graph that holds both classes' logical operators, and the sweeps that score it.

Each operator is a path from node 0 to an *end* node. Each edge is labelled with a *variable*, and the score
is the sum over all paths of the product of their variables' *factors*. For a code of n qubits, qubit q is
variable q in class x and variable n+q in class z. For a circuit, each error mechanism is a variable.

Operators share edges, so one forward sweep sums them all and one backward sweep gives every derivative.
Nothing is divided, so zero rates need no special case.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from chameleon_cli.codes.css import CLASSES, ErrorClass
from chameleon_cli.lut.contents import Operators
from chameleon_cli.lut.table import Lut
from chameleon_cli.support.jit import kernel

SweepArrays = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
"""A diagram as the kernels take it: (edges, ends, each end's multiplier, scratch of shape (2, nodes))."""

SOURCE, TARGET, VARIABLE = range(3)  # the columns of `Diagram.edges`
NODE, CLASS, WEIGHT = range(3)  # the columns of `Diagram.ends`


@dataclass(frozen=True, kw_only=True, eq=False)
class Diagram:
    """Logical operators, stored as the paths of an acyclic graph.

    Attributes:
        edges: Rows of (source node, target node, variable). Every edge into a node comes before any edge out.
        ends: Rows of (node, index into CLASSES, weight of the operators that end at the node).
        multipliers: For each end, or for all ends, the number that its operators' products are multiplied by.
    """

    edges: np.ndarray
    ends: np.ndarray
    multipliers: np.ndarray | float = 1.0

    @classmethod
    def from_parts(cls, edges: Sequence[np.ndarray], ends: Sequence[tuple[int, int, int]]) -> "Diagram":
        """Return the diagram that has some blocks of edge rows, in order, and some end rows."""
        return cls(
            edges=np.ascontiguousarray(np.concatenate(edges), np.uint32), ends=np.array(ends, np.int64)
        )

    @classmethod
    def summed(cls, terms: Sequence[tuple[float, "Diagram"]]) -> "Diagram":
        """Return a diagram that scores the weighted sum of some (multiplier, diagram) terms."""
        edges = []
        ends = []
        multipliers = []
        last_node = 0
        for multiplier, diagram in terms:
            # The terms share node 0. Their other nodes are renumbered to follow those of earlier terms.
            renumbered = diagram.edges.copy()
            renumbered[:, :VARIABLE] += np.uint32(last_node) * (renumbered[:, :VARIABLE] > 0)
            edges.append(renumbered)
            ends.append(diagram.ends + np.array([last_node, 0, 0]))
            multipliers.append(np.full(len(diagram.ends), multiplier) * diagram.multipliers)
            last_node = int(renumbered[:, TARGET].max())
        return cls(
            edges=np.concatenate(edges), ends=np.concatenate(ends), multipliers=np.concatenate(multipliers)
        )

    def arrays(self) -> SweepArrays:
        """Return the diagram in the form that the sweeps take, with new multipliers and scratch space."""
        scratch = np.zeros((2, int(self.edges[:, TARGET].max()) + 1))
        return self.edges, self.ends, np.ones(len(self.ends)) * self.multipliers, scratch


@kernel
def sweep_forward(arrays: SweepArrays, factors: np.ndarray) -> tuple[float, float]:
    """Return the scores of class x and class z, given each variable's factor."""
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
    """Return the two class scores, and fill `slopes` with their derivatives by each variable's factor.

    A variable belongs to one class only, so `slopes` has the same shape as `factors`.
    """
    edges, ends, multipliers, scratch = arrays
    scores = sweep_forward(arrays, factors)
    value = scratch[0]
    onward = scratch[1]  # for each node, the sum over the paths from that node to an end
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
    """Return the logarithms of class scores that are too small for a float. Multipliers are ignored."""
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
    """Return the diagram of the operators in a lookup table."""
    return diagram_from_operators(
        {kind: (lut.operators[kind], CLASSES.index(kind) * lut.code.n) for kind in CLASSES}
    )


def diagram_from_operators(classes: Mapping[ErrorClass, tuple[Operators, int]]) -> Diagram:
    """Return the diagram of some listed operators: their trie, with equal subtrees merged.

    Args:
        classes: For each class, its operators by weight as sorted rows, and the number of its first variable.
    """
    edges = []
    ends = []
    nodes = 1
    for kind, (operators, first_variable) in classes.items():
        for weight, rows in sorted(operators.items()):
            # The column at which each sorted row first differs from the one before it.
            forks = np.r_[-1, (rows[1:] != rows[:-1]).argmax(axis=1)]
            # The trie is built from its leaves up. `heads` has the first row of each subtree at the current
            # depth, and `below` has that subtree's node.
            heads = np.arange(len(rows))
            below = np.zeros(len(rows), np.int64)
            for column in reversed(range(weight)):
                variables = rows[heads, column].astype(np.int64) + first_variable
                is_head = forks[heads] < column
                prefix = np.cumsum(is_head) - 1
                first, merged = _group_equal_runs(below << 16 | variables, np.flatnonzero(is_head))
                kept = first[merged[prefix]] == prefix
                edges.append(np.stack([below, nodes + merged[prefix], variables], axis=1)[kept])
                heads = heads[is_head]
                below = nodes + merged
                nodes = nodes + len(first)
            ends.append((int(below[0]), CLASSES.index(kind), weight))
    return Diagram.from_parts(edges, ends)


def _group_equal_runs(branches: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Group the equal runs of `branches` by their hashes. `starts` has the index at which each run begins.

    Returns:
        The first run of each group, and the group of each run.
    """
    mixed = branches.astype(np.uint64)
    for multiplier in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        mixed = (mixed + np.uint64(1)) * np.uint64(multiplier)
        mixed ^= mixed >> np.uint64(29)
    _, first, group = np.unique(np.add.reduceat(mixed, starts), return_index=True, return_inverse=True)
    # Numbering by first appearance keeps the sweeps' memory access nearly sequential.
    order = np.argsort(first)
    return first[order], np.argsort(order)[group]

"""A LUT as a diagram: the trie of its operators, with equal subtrees merged."""

from collections.abc import Mapping

import numpy as np

from chameleon_cli.codes.css import CLASSES, ErrorClass
from chameleon_cli.compiler.score.diagram import Diagram
from chameleon_cli.lut.contents import Operators
from chameleon_cli.lut.table import Lut


def diagram_from_table(lut: Lut) -> Diagram:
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

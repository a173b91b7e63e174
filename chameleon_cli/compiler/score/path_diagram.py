"""The path sum: a surface code's score with no table.

Take the checks as vertices and the qubits as edges. The operators that matter are then the paths from one
boundary to the other of length at most d+2. A walk that never turns straight back needs four extra steps to
visit a vertex twice, so within that slack the walks are exactly the paths. The diagram has a node for each
(last edge, length) from which the far boundary is still in reach: a few for each qubit.
"""

from collections import defaultdict, deque

import numpy as np

from chameleon_cli.codes import gf2
from chameleon_cli.codes.css import CLASSES, CssCode, ErrorClass
from chameleon_cli.compiler.score.diagram import Diagram
from chameleon_cli.support.errors import ChameleonError

SLACK = 2
_START, _FINISH = -1, -2
_Graph = dict[int, list[tuple[int, int]]]


def diagram_from_paths(code: CssCode) -> Diagram:
    if code.family != "surface":
        raise ChameleonError(
            f"the path sum is for surface codes, and {code.name} is not one; use --scorer table"
        )
    edges: list[tuple[int, int, int]] = []
    ends: list[tuple[int, int, int]] = []
    nodes = 1
    for index, kind in enumerate(CLASSES):
        graph = _graph(code, kind)
        remaining = _steps_to_finish(graph)
        cutoff = remaining[_START] + SLACK
        layer = {(-1, _START): 0}
        for length in range(1, cutoff + 1):
            following: dict[tuple[int, int], int] = {}
            for (last, vertex), node in layer.items():
                for qubit, reached in graph[vertex]:
                    if qubit != last and reached != _START and length + remaining[reached] <= cutoff:
                        state = (-1, _FINISH) if reached == _FINISH else (qubit, reached)
                        edges.append(
                            (
                                node,
                                following.setdefault(state, nodes + len(following)),
                                index * code.n + qubit,
                            )
                        )
            nodes += len(following)
            if (-1, _FINISH) in following:
                ends.append((following.pop((-1, _FINISH)), index, length))
            layer = following
    return Diagram.from_parts([np.array(edges)], ends)


def _graph(code: CssCode, kind: ErrorClass) -> _Graph:
    """For each vertex, its (qubit, neighbour) pairs. A qubit on one check only leads to a boundary."""
    side = round(code.n**0.5)
    graph: _Graph = defaultdict(list)
    for qubit, checks in enumerate(gf2.transpose(code.detecting_checks(kind), code.n)):
        is_first_line = divmod(qubit, side)[kind == "z"] == 0
        a, b = (*checks, _START if is_first_line else _FINISH)[:2]
        graph[a].append((qubit, b))
        graph[b].append((qubit, a))
    return graph


def _steps_to_finish(graph: _Graph) -> dict[int, int]:
    steps, queue = {_FINISH: 0}, deque([_FINISH])
    while queue:
        vertex = queue.popleft()
        for _, neighbour in graph[vertex]:
            if neighbour not in steps:
                steps[neighbour] = steps[vertex] + 1
                queue.append(neighbour)
    return steps

"""The path sum: a score with no table, wherever errors can be matched.

Take the checks as vertices and the errors as edges. The operators that matter are then the short paths from
one boundary to the other. In a surface code, a walk that never turns straight back needs four extra steps to
visit a vertex twice, so with two to spare the walks are exactly the paths. With one to spare that holds in
any graph. The diagram has a node for each (last edge, length) from which the far boundary is still in reach.
"""

from collections import defaultdict, deque
from collections.abc import Container, Iterable, Mapping, Sequence
from itertools import chain, count

import numpy as np

from chameleon_cli.codes import gf2
from chameleon_cli.codes.css import CLASSES, CssCode, ErrorClass
from chameleon_cli.compiler.score.diagram import Diagram
from chameleon_cli.support.errors import ChameleonError

SLACK = 2
_START = -1
_FINISH = -2
Graph = dict[int, list[tuple[int, int]]]
"""For each vertex, its (variable, neighbour) pairs."""
Edge = tuple[Sequence[int], bool]
"""The checks that an error sets off, and whether it flips the logical."""


def diagram_from_paths(code: CssCode) -> Diagram:
    graphs = {kind: code_graph(code, kind) for kind in CLASSES}
    if not all(graphs.values()):
        raise ChameleonError(
            f"the path sum is for surface codes, and {code.name} is not one; use --scorer table"
        )
    return diagram_from_graphs({kind: graph for kind, graph in graphs.items() if graph}, SLACK)


def diagram_from_graphs(graphs: Mapping[ErrorClass, Graph], slack: int, free: Container[int] = ()) -> Diagram:
    """The paths that are at most `slack` longer than each graph's shortest.

    The variables in `free` add nothing to a path's length, and it may take one of them at each vertex.
    """
    edges: list[tuple[int, int, int]] = []
    ends: list[tuple[int, int, int]] = []
    nodes = count(1)
    for kind, graph in graphs.items():
        remaining = _steps_to_finish(graph, free)
        cutoff = remaining[_START] + slack
        layer = {(-1, _START): 0}
        for length in range(1, cutoff + 1):
            aside: dict[tuple[int, int], int] = defaultdict(nodes.__next__)
            for (_, vertex), node in layer.items() if free else ():
                edges += [
                    (node, aside[-1, reached], variable)
                    for variable, reached in graph[vertex]
                    if variable in free
                ]
            following: dict[tuple[int, int], int] = defaultdict(nodes.__next__)
            for (last, vertex), node in chain(layer.items(), aside.items()):
                for variable, reached in graph[vertex]:
                    if (
                        length + remaining[reached] > cutoff
                        or reached == _START
                        or variable == last
                        or variable in free
                    ):
                        continue
                    # Turning back takes two spare steps, so with fewer the last edge need not be kept.
                    state = (-1 if reached == _FINISH or slack < 2 else variable, reached)
                    edges.append((node, following[state], variable))
            if (-1, _FINISH) in following:
                ends.append((following.pop((-1, _FINISH)), CLASSES.index(kind), length))
            layer = following
    return Diagram.from_parts([np.array(edges)], ends)


def code_graph(code: CssCode, kind: ErrorClass) -> Graph | None:
    """Of a surface code, or of a circuit's code if it can be matched. Class x's variables come first."""
    touching = gf2.transpose(code.detecting_checks(kind), code.n)
    first = CLASSES.index(kind) * code.n
    if code.family == "circuit" and len(logicals := code.flipped_logicals(kind)) == 1:
        flips = set(logicals[0])
        return matching_graph([(checks, qubit in flips) for qubit, checks in enumerate(touching)], first)
    if code.family != "surface":
        return None
    side = round(code.n**0.5)
    starts = (divmod(qubit, side)[kind == "z"] == 0 for qubit in range(code.n))
    ends = [
        (*checks, _START if is_first else _FINISH) for checks, is_first in zip(touching, starts, strict=True)
    ]
    return _graph(enumerate(ends, first))


def matching_graph(edges: Sequence[Edge], first_variable: int) -> Graph | None:
    """None unless every error sets off at most two checks, and every logical runs between two boundaries."""
    ends = ends_of(edges)
    return None if ends is None else connected_graph(enumerate(ends, first_variable))


def connected_graph(ends: Iterable[tuple[int, Sequence[int]]]) -> Graph | None:
    """From each variable and its two vertices. None if no path joins the boundaries."""
    graph = _graph(ends)
    return graph if _START in _steps_to_finish(graph) else None


def ends_of(edges: Sequence[Edge]) -> list[tuple[int, ...]] | None:
    """The two vertices of each error, where the boundaries are the negative ones; None if they form no graph.

    Each check is given a side, so that an error between checks flips the logical just when it changes sides.
    That tells which of the two boundaries each remaining error leads to.
    """
    if any(len(checks) > 2 for checks, _ in edges):
        return None
    inner = defaultdict(list)
    for checks, flips in edges:
        for a, b in (checks, checks[::-1]) if len(checks) == 2 else ():
            inner[a].append((b, flips))
    side: dict[int, bool] = {}
    for root in (check for checks, _ in edges for check in checks):
        queue = [] if root in side else [root]
        side.setdefault(root, False)
        for vertex in queue:
            for other, flips in inner[vertex]:
                queue += [] if other in side else [other]
                if side.setdefault(other, side[vertex] ^ flips) != side[vertex] ^ flips:
                    return None
    ends = []
    for checks, flips in edges:
        if checks:
            ends.append((*checks, _FINISH if side[checks[0]] ^ flips else _START)[:2])
        else:
            ends.append((_START, _FINISH if flips else _START))
    return ends


def _graph(ends: Iterable[tuple[int, Sequence[int]]]) -> Graph:
    graph: Graph = defaultdict(list)
    for variable, (a, b, *_) in ends:
        graph[a].append((variable, b))
        graph[b].append((variable, a))
    return graph


def shortest_path(graph: Graph, free: Container[int] = ()) -> int:
    return _steps_to_finish(graph, free)[_START]


def _steps_to_finish(graph: Graph, free: Container[int] = ()) -> dict[int, int]:
    steps: dict[int, int] = {}
    queue = deque([(_FINISH, 0)])
    while queue:
        vertex, distance = queue.popleft()
        if vertex in steps:
            continue
        steps[vertex] = distance
        for variable, neighbour in graph[vertex]:
            if variable in free:
                queue.appendleft((neighbour, distance))
            elif neighbour not in steps:
                queue.append((neighbour, distance + 1))
    return steps

"""The path sum: a diagram built from a matching graph, with no list of operators.

Take the checks as vertices and the errors as edges. The logical operators that matter are then the short
paths from one boundary to the other. A path's *slack* is the number of steps by which it may exceed the
shortest.

The diagram really sums walks that never turn straight back. In a surface code such a walk needs four extra
steps to visit a vertex twice, so with a slack of 2 the walks are exactly the paths. With a slack of 1, that
holds in any graph. The diagram has a node for each (last edge, length) from which the far boundary is still
in reach.
"""

from collections import defaultdict, deque
from collections.abc import Container, Iterable, Mapping, Sequence
from itertools import chain, count

import numpy as np

from chameleon_cli.codes import gf2
from chameleon_cli.codes.css import CLASSES, CssCode, ErrorClass
from chameleon_cli.compiler.score.diagram import Diagram
from chameleon_cli.support.errors import ChameleonError

_CODE_SLACK = 2
"""A code's paths are summed up to weight d+2, which is also the default of its lookup table."""
_START = -1
_FINISH = -2
"""The two boundary vertices. Checks are numbered from 0."""
Graph = dict[int, list[tuple[int, int]]]
"""A matching graph: for each vertex, the (variable, neighbouring vertex) of each of its edges."""
Edge = tuple[Sequence[int], bool]
"""An error, as the checks that it sets off and whether it flips the logical observable."""


def diagram_from_paths(code: CssCode) -> Diagram:
    """Return the diagram of a code's paths in both classes. Refuse a code that has no `code_graph`."""
    graphs = {kind: code_graph(code, kind) for kind in CLASSES}
    if not all(graphs.values()):
        raise ChameleonError(
            f"the path sum is for surface codes, and {code.name} is not one; use --scorer table"
        )
    return diagram_from_graphs({kind: graph for kind, graph in graphs.items() if graph}, _CODE_SLACK)


def diagram_from_graphs(
    graphs: Mapping[ErrorClass, Graph], slack: int, free_variables: Container[int] = ()
) -> Diagram:
    """Return the diagram of the paths that are at most `slack` steps longer than each graph's shortest.

    The edges of `free_variables` add nothing to a path's length. A path may take one of them at each vertex.
    """
    edges: list[tuple[int, int, int]] = []
    ends: list[tuple[int, int, int]] = []
    nodes = count(1)
    for kind, graph in graphs.items():
        remaining = _steps_to_finish(graph, free_variables)
        max_length = remaining[_START] + slack
        # A layer maps each state, (last variable or -1, vertex), to its node for the paths of one length.
        layer = {(-1, _START): 0}
        for length in range(1, max_length + 1):
            after_free_step: dict[tuple[int, int], int] = defaultdict(nodes.__next__)
            for (_, vertex), node in layer.items() if free_variables else ():
                edges += [
                    (node, after_free_step[-1, reached], variable)
                    for variable, reached in graph[vertex]
                    if variable in free_variables
                ]
            next_layer: dict[tuple[int, int], int] = defaultdict(nodes.__next__)
            for (last, vertex), node in chain(layer.items(), after_free_step.items()):
                for variable, reached in graph[vertex]:
                    if (
                        length + remaining[reached] > max_length
                        or reached == _START
                        or variable == last
                        or variable in free_variables
                    ):
                        continue
                    # Turning back takes two spare steps, so with fewer the last edge need not be kept.
                    state = (-1 if reached == _FINISH or slack < 2 else variable, reached)
                    edges.append((node, next_layer[state], variable))
            if (-1, _FINISH) in next_layer:
                ends.append((next_layer.pop((-1, _FINISH)), CLASSES.index(kind), length))
            layer = next_layer
    return Diagram.from_parts([np.array(edges)], ends)


def code_graph(code: CssCode, kind: ErrorClass) -> Graph | None:
    """Return the matching graph of one class of a code, with class x's variables numbered first.

    Only a surface code has one, or the code of a user's circuit if its errors can be matched. For any other
    code the result is None.
    """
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
    """Return the graph of some errors, which are numbered from `first_variable`.

    The result is None unless every error sets off at most two checks, and every logical operator runs between
    two boundaries.
    """
    ends = vertices_of_errors(edges)
    return None if ends is None else connected_graph(enumerate(ends, first_variable))


def connected_graph(ends: Iterable[tuple[int, Sequence[int]]]) -> Graph | None:
    """Return the graph of some (variable, two vertices) edges, or None if no path joins the boundaries."""
    graph = _graph(ends)
    return graph if _START in _steps_to_finish(graph) else None


def vertices_of_errors(edges: Sequence[Edge]) -> list[tuple[int, ...]] | None:
    """Return the two vertices of each error, or None if the errors form no graph. Boundaries are negative.

    Each check is assigned a side, such that an error between two checks flips the observable exactly when it
    changes sides. The sides then tell which boundary each error with a single check leads to.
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
    """Return the graph of some (variable, vertices) edges. Only an edge's first two vertices are used."""
    graph: Graph = defaultdict(list)
    for variable, (a, b, *_) in ends:
        graph[a].append((variable, b))
        graph[b].append((variable, a))
    return graph


def shortest_path_length(graph: Graph, free_variables: Container[int] = ()) -> int:
    """Return the length of the shortest path between the boundaries, not counting free edges."""
    return _steps_to_finish(graph, free_variables)[_START]


def _steps_to_finish(graph: Graph, free_variables: Container[int] = ()) -> dict[int, int]:
    """Return the distance to the _FINISH boundary from each vertex that can reach it."""
    steps: dict[int, int] = {}
    queue = deque([(_FINISH, 0)])
    while queue:
        vertex, distance = queue.popleft()
        if vertex in steps:
            continue
        steps[vertex] = distance
        for variable, neighbour in graph[vertex]:
            if variable in free_variables:
                queue.appendleft((neighbour, distance))
            elif neighbour not in steps:
                queue.append((neighbour, distance + 1))
    return steps

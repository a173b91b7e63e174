"""Recovering a square lattice from a coupling graph."""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator

from chameleon_cli.calibration.device import Position
from chameleon_cli.support.qubits import natural_order

_Graph = dict[str, list[str]]
_STEPS = ((0, 1), (1, 0), (0, -1), (-1, 0))


def _graph(couplers: Iterable[frozenset[str]]) -> _Graph:
    graph = defaultdict(list)
    for a, b in couplers:
        graph[a].append(b)
        graph[b].append(a)
    return {qubit: sorted(graph[qubit], key=natural_order) for qubit in sorted(graph, key=natural_order)}


def _squares(graph: _Graph, a: str) -> Iterator[tuple[str, str, str]]:
    """Each (b, c, d) that closes a loop a-b-c-d."""
    for b in graph[a]:
        for c in graph[b]:
            yield from ((b, c, d) for d in graph[c] if c != a and d != b and d in graph[a])


def is_heavy_hex(couplers: Iterable[frozenset[str]]) -> bool:
    """At most three couplers a qubit and no square, as on IBM's Falcon, Eagle and Heron chips."""
    graph = _graph(couplers)
    return max(map(len, graph.values()), default=0) == 3 and not any(any(_squares(graph, a)) for a in graph)


def find_lattice(couplers: Iterable[frozenset[str]]) -> dict[str, Position]:
    """The (row, col) of every qubit whose place the couplers force; empty if they are no square lattice.

    Each region of squares is grown from one seed, and regions are laid side by side. Every qubit of a
    surface-code patch is on a square, so qubits that stay unplaced are of no use to one.
    """
    graph = _graph(couplers)
    if any(len(neighbours) > 4 for neighbours in graph.values()):
        return {}
    regions, claimed = [], set[str]()
    for a in graph:
        seed = next((square for square in _squares(graph, a) if claimed.isdisjoint((a, *square))), None)
        if seed:
            region = _grow(graph, dict(zip((a, *seed), ((0, 0), (0, 1), (1, 1), (1, 0)), strict=True)))
            if region is None:
                return {}
            regions.append(region)
            claimed.update(region)
    positions: dict[str, Position] = {}
    start = 0
    for region in sorted(regions, key=len, reverse=True):
        rows, cols = zip(*region.values(), strict=True)
        top, left = min(rows), min(cols)
        positions = {q: (row - top, col - left + start) for q, (row, col) in region.items()} | positions
        start += max(cols) - left + 2
    return positions


def _grow(graph: _Graph, placed: dict[str, Position]) -> dict[str, Position] | None:
    taken, queue = set(placed.values()), deque(placed)

    def around(qubit: str) -> set[Position]:
        return {(placed[qubit][0] + down, placed[qubit][1] + right) for down, right in _STEPS}

    while queue:
        anchor = queue.popleft()
        for qubit in graph[anchor]:
            if qubit in placed:
                if placed[qubit] not in around(anchor):
                    return None
                continue
            sites = set.intersection(*(around(other) for other in graph[qubit] if other in placed)) - taken
            for b, c, d in _squares(graph, anchor):
                if d == qubit and b in placed and c not in placed:
                    # The square's far side runs parallel to its placed edge, on free sites.
                    down, right = placed[b][0] - placed[anchor][0], placed[b][1] - placed[anchor][1]
                    sites = {site for site in sites if (site[0] + down, site[1] + right) not in taken}
            if not sites:
                return None
            if len(sites) == 1:
                placed[qubit] = sites.pop()
                taken.add(placed[qubit])
                queue.append(qubit)
                queue.extend(
                    near for other in graph[qubit] for near in (other, *graph[other]) if near in placed
                )
    return placed

"""Recovering a square lattice from a coupling graph."""

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping
from itertools import product

from chameleon_cli.calibration.chip.device import Device, Position
from chameleon_cli.support.qubits import natural_order

_Graph = dict[str, list[str]]
_Region = dict[str, Position]
_STEPS = ((0, 1), (1, 0), (0, -1), (-1, 0))


def _graph(couplers: Iterable[frozenset[str]]) -> _Graph:
    graph = defaultdict(list)
    for a, b in couplers:
        graph[a].append(b)
        graph[b].append(a)
    rank = {qubit: place for place, qubit in enumerate(sorted(graph, key=natural_order))}
    return {qubit: sorted(graph[qubit], key=rank.__getitem__) for qubit in rank}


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

    Each region of squares is grown from one seed. Every qubit of a surface-code patch is on a square, so
    qubits that stay unplaced are of no use to one.
    """
    graph = _graph(couplers)
    if any(len(neighbours) > 4 for neighbours in graph.values()):
        return {}
    regions = []
    claimed = set[str]()
    for a in graph:
        if a in claimed:
            continue
        seed = next((square for square in _squares(graph, a) if claimed.isdisjoint((a, *square))), None)
        if seed:
            region = _grow(graph, dict(zip((a, *seed), ((0, 0), (0, 1), (1, 1), (1, 0)), strict=True)))
            if region is None:
                return {}
            regions.append(region)
            claimed.update(region)
    return _arrange(graph, sorted(regions, key=len, reverse=True))


def lattice_sites(device: Device) -> Mapping[str, Position]:
    """The chip's positions, if its couplers join neighbours there; else the lattice that the couplers form.

    stim's surface codes, and many labs' drawings, have their couplers on the diagonals.
    """
    positions = device.positions
    placed = (pair for pair in device.couplers or () if pair <= positions.keys())
    if any(math.dist(positions[a], positions[b]) == 1 for a, b in placed):
        return positions
    return find_lattice(device.couplers or ()) or positions


def _arrange(graph: _Graph, regions: list[_Region]) -> _Region:
    """Regions that share qubits are joined there, so that neither loses them; others go side by side."""
    positions: _Region = {}
    taken = set[Position]()
    start = 0
    for region in regions:
        joined = (
            turned for turned in _alignments(region, positions) if _fits(graph, turned, positions, taken)
        )
        for qubit, site in (next(joined, None) or _from_corner(region, start)).items():
            if qubit not in positions:
                positions[qubit] = site
                taken.add(site)
                start = max(start, site[1] + 2)
    return _from_corner(positions, 0) if positions else {}


def _fits(graph: _Graph, region: _Region, positions: _Region, taken: set[Position]) -> bool:
    """Each new qubit is on a free site, next to every placed qubit that it is coupled to."""
    return all(
        site not in taken
        and all(math.dist(site, positions[other]) == 1 for other in graph[qubit] if other in positions)
        for qubit, site in region.items()
        if qubit not in positions
    )


def _alignments(region: _Region, positions: _Region) -> Iterator[_Region]:
    """The region, turned or mirrored in each way that puts its shared qubits where they already are."""
    shared = [qubit for qubit in region if qubit in positions]
    if not shared:
        return
    row, col = region[shared[0]]
    to_row, to_col = positions[shared[0]]
    for swap, down, right in product((1, -1), repeat=3):
        offsets = {qubit: (r - row, c - col)[::swap] for qubit, (r, c) in region.items()}
        turned = {qubit: (to_row + down * r, to_col + right * c) for qubit, (r, c) in offsets.items()}
        if all(turned[qubit] == positions[qubit] for qubit in shared):
            yield turned


def _from_corner(region: _Region, first_col: int) -> _Region:
    top, left = map(min, zip(*region.values(), strict=True))
    return {qubit: (row - top, col - left + first_col) for qubit, (row, col) in region.items()}


def _grow(graph: _Graph, placed: _Region) -> _Region | None:
    """Place each qubit whose site is forced. None if the couplers contradict a lattice."""
    taken = set(placed.values())
    queue = deque(placed)
    unfinished = set(placed)
    while queue:
        anchor = queue.popleft()
        if anchor not in unfinished:
            continue
        unfinished.remove(anchor)
        for qubit in graph[anchor]:
            if qubit in placed:
                if math.dist(placed[qubit], placed[anchor]) != 1:
                    return None
                continue
            sites = _sites_for(qubit, anchor, graph, placed, taken)
            if not sites:
                return None
            if len(sites) > 1:
                unfinished.add(anchor)
                continue
            placed[qubit] = sites[0]
            taken.add(sites[0])
            unfinished.add(qubit)
            queue.append(qubit)
            queue.extend(
                [near for other in graph[qubit] for near in (other, *graph[other]) if near in unfinished]
            )
    return placed


def _sites_for(
    qubit: str, anchor: str, graph: _Graph, placed: _Region, taken: set[Position]
) -> list[Position]:
    """The free sites beside all of a qubit's placed neighbours, of which `anchor` is one."""
    row, col = placed[anchor]
    sites = [site for down, right in _STEPS if (site := (row + down, col + right)) not in taken]
    for other in graph[qubit]:
        if other in placed and other != anchor:
            sites = [site for site in sites if math.dist(site, placed[other]) == 1]
    unplaced = {far for far in graph[qubit] if far not in placed}
    for side in graph[anchor]:
        if side in placed and not unplaced.isdisjoint(graph[side]):
            # The square's far side runs parallel to its placed edge, on free sites.
            down = placed[side][0] - row
            right = placed[side][1] - col
            sites = [site for site in sites if (site[0] + down, site[1] + right) not in taken]
    return sites

"""Recovers each qubit's (row, col) on a square lattice from a list of couplers.

A *square* is a loop of four couplers. `find_lattice` lays one square down, grows a *region* from it by adding
every qubit that has only one possible site, and repeats for the squares that are left. It then joins the
regions into one set of coordinates.
"""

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
    """Return each qubit's neighbours. Both the keys and the lists are in natural order."""
    graph = defaultdict(list)
    for a, b in couplers:
        graph[a].append(b)
        graph[b].append(a)
    rank = {qubit: index for index, qubit in enumerate(sorted(graph, key=natural_order))}
    return {qubit: sorted(graph[qubit], key=rank.__getitem__) for qubit in rank}


def _squares(graph: _Graph, a: str) -> Iterator[tuple[str, str, str]]:
    """Yield each (b, c, d) that closes a loop a-b-c-d-a."""
    for b in graph[a]:
        for c in graph[b]:
            yield from ((b, c, d) for d in graph[c] if c != a and d != b and d in graph[a])


def is_heavy_hex(couplers: Iterable[frozenset[str]]) -> bool:
    """Return whether the couplers look like a heavy-hex lattice, as on IBM's Falcon, Eagle and Heron chips.

    The test is that the max number of couplers on a qubit is three, and that there is no square.
    """
    graph = _graph(couplers)
    return max(map(len, graph.values()), default=0) == 3 and not any(any(_squares(graph, a)) for a in graph)


def find_lattice(couplers: Iterable[frozenset[str]]) -> dict[str, Position]:
    """Return the (row, col) of each qubit whose site the couplers force; empty if they fit no square lattice.

    Some qubits may get no position. A surface code loses nothing, since all its qubits are on squares.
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
    """Return a (row, col) for the chip's qubits, such that couplers join horizontal and vertical neighbours.

    The file's positions are returned if some coupler joins two neighbours in them. Otherwise the lattice is
    recovered from the couplers, since stim's surface codes and many labs' drawings have their couplers on the
    diagonals. If the couplers fit no lattice, the file's positions are returned after all.
    """
    positions = device.positions
    placed = (pair for pair in device.couplers or () if pair <= positions.keys())
    if any(math.dist(positions[a], positions[b]) == 1 for a, b in placed):
        return positions
    return find_lattice(device.couplers or ()) or positions


def _arrange(graph: _Graph, regions: list[_Region]) -> _Region:
    """Return one set of positions for all the regions, with its corner at (0, 0).

    Regions that share qubits are joined at those qubits where they fit, so that neither region loses them.
    The other regions are laid side by side.
    """
    positions: _Region = {}
    taken = set[Position]()
    next_free_col = 0
    for region in regions:
        fitting = (moved for moved in _alignments(region, positions) if _fits(graph, moved, positions, taken))
        for qubit, site in (next(fitting, None) or _from_corner(region, next_free_col)).items():
            if qubit not in positions:
                positions[qubit] = site
                taken.add(site)
                next_free_col = max(next_free_col, site[1] + 2)
    return _from_corner(positions, 0) if positions else {}


def _fits(graph: _Graph, region: _Region, positions: _Region, taken: set[Position]) -> bool:
    """Return whether each new qubit of `region` is on a free site, next to all its placed neighbours."""
    return all(
        site not in taken
        and all(math.dist(site, positions[other]) == 1 for other in graph[qubit] if other in positions)
        for qubit, site in region.items()
        if qubit not in positions
    )


def _alignments(region: _Region, positions: _Region) -> Iterator[_Region]:
    """Yield each shift, rotation or reflection of `region` that agrees with `positions` on shared qubits."""
    shared = [qubit for qubit in region if qubit in positions]
    if not shared:
        return
    row, col = region[shared[0]]
    to_row, to_col = positions[shared[0]]
    for axis_order, row_sign, col_sign in product((1, -1), repeat=3):
        offsets = {qubit: (r - row, c - col)[::axis_order] for qubit, (r, c) in region.items()}
        moved = {qubit: (to_row + row_sign * r, to_col + col_sign * c) for qubit, (r, c) in offsets.items()}
        if all(moved[qubit] == positions[qubit] for qubit in shared):
            yield moved


def _from_corner(region: _Region, first_col: int) -> _Region:
    """Return `region` shifted so that its top row is 0 and its leftmost column is `first_col`."""
    top, left = map(min, zip(*region.values(), strict=True))
    return {qubit: (row - top, col - left + first_col) for qubit, (row, col) in region.items()}


def _grow(graph: _Graph, placed: _Region) -> _Region | None:
    """Return `placed` with every qubit added whose site is forced; None if the couplers fit no lattice."""
    taken = set(placed.values())
    queue = deque(placed)
    unfinished = set(placed)  # Placed qubits that may still have an unplaced neighbour.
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
            # The new qubit may force a site that was ambiguous, so revisit the qubits within two couplers.
            queue.extend(
                [near for other in graph[qubit] for near in (other, *graph[other]) if near in unfinished]
            )
    return placed


def _sites_for(
    qubit: str, anchor: str, graph: _Graph, placed: _Region, taken: set[Position]
) -> list[Position]:
    """Return the free sites that are next to all of a qubit's placed neighbours, of which `anchor` is one."""
    row, col = placed[anchor]
    sites = [site for down, right in _STEPS if (site := (row + down, col + right)) not in taken]
    for other in graph[qubit]:
        if other in placed and other != anchor:
            sites = [site for site in sites if math.dist(site, placed[other]) == 1]
    unplaced = {far for far in graph[qubit] if far not in placed}
    for side in graph[anchor]:
        if side in placed and not unplaced.isdisjoint(graph[side]):
            # `anchor`, `side`, `qubit` and an unplaced qubit form a square. Its fourth corner needs a free
            # site, at the same offset from `qubit` as `side` is from `anchor`.
            down = placed[side][0] - row
            right = placed[side][1] - col
            sites = [site for site in sites if (site[0] + down, site[1] + right) not in taken]
    return sites

"""The adapted patches that are worth a circuit score.

The ways to mend the broken checks of one patch, and a search for the few that are worth a circuit.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.circuits.generators.gauges import GaugeCode, kind_of_face
from chameleon_cli.circuits.memory.adapted_circuits import AdaptedCircuits
from chameleon_cli.circuits.memory.device_fit import as_on
from chameleon_cli.circuits.memory.factory import circuits_of_source
from chameleon_cli.compiler.placement.damaged_sites import Ground, Site, checks_of, damaged_sites
from chameleon_cli.compiler.placement.patches import Patches
from chameleon_cli.compiler.placement.shifts import Lattice
from chameleon_cli.frames.adaptation import Adaptation, GaugeOperator, Point
from chameleon_cli.frames.contents import CircuitSource
from chameleon_cli.support.errors import listing
from chameleon_cli.support.progress import Progress

_LEAST_DISTANCE = 2
_SLACK = 1
_FLOOR = 1e-4


def rough_score(code: GaugeCode, site: Site) -> tuple[float, int]:
    """A sum over the short logical paths of both types, and the length of the shortest.

    The sum is infinite if one error can flip the memory.
    """
    waiting, readout, of_couplers = site.ground.errors
    rates = waiting[[site.qubits[point] for point in code.data]] / 2 + _FLOOR
    misreads = np.zeros(len(code.operators))
    for number, (operator, support) in enumerate(zip(code.operators, code.supports, strict=True)):
        gates = [of_couplers[site.couplers[operator.host, point]] for point in operator.data]
        misreads[number] = readout[site.qubits[operator.host]] + sum(gates) / 2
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
        misread = sum(misreads[number] for number in stabilizer)
        slips[node] = (1 + 3 * math.sqrt(misread)) * (1.3 if code.alternates[stabilizer[0]] else 1)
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


_WORTH_OF_DISTANCE = 1.5
"""The rough score sees too few of a short patch's paths, so each step of distance counts for this much."""
_SWEEPS = 3
_CORNER_LEANS = (0.5, -0.5, 2.5, -2.5)
"""Near a corner either boundary can give way. These shift the line between the two."""


class Repair(NamedTuple):
    """A broken check's operators, and the data qubits that are given up for it."""

    operators: tuple[GaugeOperator, ...]
    dropped: frozenset[Point] = frozenset()


class Mended(NamedTuple):
    """A whole patch that works, with its rough score and its distance as a code."""

    score: float
    distance: int
    operators: tuple[GaugeOperator, ...]
    site: Site

    @property
    def cost(self) -> float:
        return self.score / _WORTH_OF_DISTANCE**self.distance


def _repairs_of(site: Site, face: Point, data: Sequence[Point]) -> list[Repair]:
    """Each data qubit is read by the check's own ancilla or a neighbour's, in the fewest operators."""

    def hosts(point: Point) -> list[Point]:
        beside = [face, (2 * point[0] - face[0], face[1]), (face[0], 2 * point[1] - face[1])]
        return [host for host in beside if (host, point) in site.couplers]

    def splits(kept: Sequence[Point]) -> list[Repair]:
        found = []
        for chosen in product(*map(hosts, kept)):
            shares = defaultdict(list)
            for host, point in zip(chosen, kept, strict=True):
                shares[host].append(point)
            operators = tuple(
                GaugeOperator(kind_of_face(face), host, tuple(own)) for host, own in shares.items()
            )
            found.append(Repair(operators, frozenset(data).difference(kept)))
        fewest = min(len(each.operators) for each in found)
        return [each for each in found if len(each.operators) == fewest]

    reachable = [point for point in data if hosts(point)]
    direct = [point for point in data if (face, point) in site.couplers]
    less_one = [[point for point in reachable if point != lost] for lost in reachable if lost not in direct]
    return list(
        dict.fromkeys(
            each
            for kept in (reachable, *less_one, direct)
            for each in splits(kept)[: 6 if kept is reachable else 1]
        )
    )


def _tidied(operators: list[GaugeOperator], side: int, lean: float) -> GaugeCode:
    """Without gauges that serve no stabilizer, and without data qubits that a check holds fixed.

    Dropping a gauge frees those that it clashed with. X checks belong at the top and the bottom, so there Z
    gauges go first, and at the sides X gauges do.
    """

    def belonging(operator: GaugeOperator) -> float:
        from_top, from_side = (min(at, 2 * side - 2 - at) for at in operator.host)
        return (from_side - from_top + lean) * (1 if operator.kind == "x" else -1)

    while True:
        code = GaugeCode(operators)
        if useless := code.useless():
            worst = min(useless, key=lambda number: belonging(operators[number]))
            operators = operators[:worst] + operators[worst + 1 :]
            continue
        fixed = {
            operator.data[0]
            for operator, clash in zip(operators, code.clashes, strict=True)
            if len(operator.data) == 1 and not clash
        }
        if not fixed:
            return code
        operators = _without(operators, fixed)


def _without(operators: Sequence[GaugeOperator], dropped: set[Point]) -> list[GaugeOperator]:
    cut = (
        operator
        if dropped.isdisjoint(operator.data)
        else operator._replace(data=tuple(p for p in operator.data if p not in dropped))
        for operator in operators
    )
    return [operator for operator in cut if operator.data]


class _Search:
    """Changes one choice at a time, and remembers every sound patch that it meets."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._whole: list[GaugeOperator] = []
        self.repairs: list[list[Repair]] = []
        for face, data in checks_of(site.side).items():
            alive = tuple(point for point in data if point in site.qubits)
            if all((face, point) in site.couplers for point in alive):
                self._whole.append(GaugeOperator(kind_of_face(face), face, alive))
            else:
                self.repairs.append(_repairs_of(site, face, alive))
        self._tidy: dict[tuple[tuple[GaugeOperator, ...], float], GaugeCode] = {}
        self.scores: dict[tuple[GaugeOperator, ...], tuple[float, int]] = {}

    def cost(self, choice: Sequence[int]) -> tuple[int, float]:
        """The ancillas that are asked for too much, and then the score. The last choice is the lean."""
        chosen = [repairs[at] for repairs, at in zip(self.repairs, choice, strict=False)]
        dropped = {point for repair in chosen for point in repair.dropped}
        repaired = [operator for repair in chosen for operator in repair.operators]
        operators = _without(self._whole + repaired, dropped)
        if overbooked := len(operators) - len(Counter(operator[:2] for operator in operators)):
            return overbooked, math.inf
        given = (tuple(sorted(operators)), _CORNER_LEANS[choice[-1]])
        if given not in self._tidy:
            self._tidy[given] = _tidied(list(given[0]), self._site.side, given[1])
        code = self._tidy[given]
        key = tuple(code.operators)
        if key not in self.scores:
            self.scores[key] = rough_score(code, self._site) if code.is_sound() else (math.inf, 0)
        score, distance = self.scores[key]
        return 0, score / _WORTH_OF_DISTANCE**distance

    def descend(self, choice: list[int], budget: int) -> None:
        counts = [*map(len, self.repairs), len(_CORNER_LEANS)]
        best = self.cost(choice)
        for _ in range(_SWEEPS):
            before = best
            for place, count in enumerate(counts):
                for option in range(count):
                    if budget <= 0:
                        return
                    if option != choice[place]:
                        budget -= 1
                        tried = [*choice[:place], option, *choice[place + 1 :]]
                        if (cost := self.cost(tried)) < best:
                            best = cost
                            choice = tried
            if best == before:
                return


def mendings(site: Site, budget: int) -> Iterator[Mended]:
    """The sound patches that a search of so many steps met. None, if the damage cuts the patch."""
    search = _Search(site)
    search.descend([0] * (len(search.repairs) + 1), budget)
    if all(score == math.inf for score, _ in search.scores.values()):
        # The last repair of each check gives up data qubits, and so never needs a neighbour's ancilla.
        search.descend([*(len(repairs) - 1 for repairs in search.repairs), 0], budget)
    return (Mended(*own, operators, site) for operators, own in search.scores.items() if own[0] < math.inf)


_WORK = 120_000
"""The steps of all the searches together, times the data qubits of a patch."""
_MOST_SITES = 12
_RIVALS = 4
_LARGEST_WITH_RIVALS = 13
"""Only a simulation can tell near rivals apart, and a larger patch is too slow to simulate."""
_WITHIN = 1.6
"""A patch whose rough score is further than this behind the best gets no circuit."""

_HARMFUL = ((0.3, 0.3, 0.12), (0.15, 0.15, 0.05), (0.1, 0.08, 0.025))
"""Levels of waiting, readout and two-qubit error above which a part may do more harm than good."""
_OUTLIER = 3


def adapted_patches(device: Device, side: int, progress: Progress, *, drops_harmful: bool) -> list[Patches]:
    """Each is one placement, with circuits of its own, the likeliest winner first."""
    ground = Ground(Lattice.of(device))
    has_rivals = side <= _LARGEST_WITH_RIVALS
    chosen = _best_on(ground, side, _RIVALS if has_rivals else 1, progress)
    # A turn changes the order of the gates round the damage, which only a circuit shows.
    for turns in (1, 2, 3) if chosen and has_rivals else ():
        chosen += sorted(mendings(replace(chosen[0].site, turns=turns), _WORK // side**2), key=_by_cost)[:1]
    for shunning in _shunning(ground) if drops_harmful else ():
        chosen += _best_on(shunning, side, 1 + has_rivals, progress)
    return [_as_patches(device, mended) for mended in chosen]


def _by_cost(mended: Mended) -> float:
    return mended.cost


def _best_on(ground: Ground, side: int, count: int, progress: Progress) -> list[Mended]:
    sites = damaged_sites(ground, side, _MOST_SITES if side < 13 else 2)
    found: list[Mended] = []
    for number, site in enumerate(sites):
        progress("adapting round dead parts", number / len(sites))
        found += mendings(site, _WORK // (side**2 * len(sites)))
    found.sort(key=_by_cost)
    return [each for each in found[:count] if each.cost <= _WITHIN * found[0].cost]


def _shunning(ground: Ground) -> Iterator[Ground]:
    """The chip without its worst working parts, and then without more and more of them."""
    before: tuple[list[int], list[int]] = ([], [])
    for levels in _HARMFUL:
        waiting, readout, gate = (
            errors > max(level, _OUTLIER * np.median(errors))
            for errors, level in zip(ground.errors, levels, strict=True)
        )
        qubits = np.flatnonzero((waiting | readout) & ground.works[0][:-1]).tolist()
        couplers = np.flatnonzero(gate & ground.works[1][:-1]).tolist()
        if (qubits, couplers) != before:
            before = (qubits, couplers)
            yield Ground(ground.lattice, before)


def _as_patches(device: Device, mended: Mended) -> Patches:
    site = mended.site
    adaptation = Adaptation(side=site.side, pieces=mended.operators, avoided=site.dead_parts())
    circuits = circuits_of_source(CircuitSource.adapted(adaptation))
    assert isinstance(circuits, AdaptedCircuits)
    placement = circuits.place([site.id_of(point) for point in circuits.generator.points])
    return Patches.only(device, circuits, as_on(device, circuits, placement))


def why_none(device: Device, side: int) -> str | None:
    """If the patch would fit but cannot be adapted, the parts that are in the way."""
    sites = damaged_sites(Ground(Lattice.of(device)), side, 1)
    return listing(sites[0].dead_parts(), 10) if sites else None

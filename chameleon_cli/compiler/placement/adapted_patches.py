"""Adapting a surface code round dead qubits and couplers, and picking the few variants worth a circuit.

`adapted_patches` is the entry point. On each of the least damaged locations, every check that has lost its
ancilla or a coupler can be repaired in several ways, by splitting it into gauge operators that neighbouring
ancillas measure. A *variant* takes one repair for each broken check. A local search ranks the variants by
`rough_score`, which needs no circuit. Only the best few get one, and the circuit score and a simulation then
choose among those.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.circuits.generators.gauges import GaugeCode, kind_of_face
from chameleon_cli.circuits.memory.adapted_circuits import AdaptedCircuits
from chameleon_cli.circuits.memory.device_fit import updated_placement
from chameleon_cli.circuits.memory.factory import circuits_of_source
from chameleon_cli.compiler.placement.damaged_sites import (
    DamagedLattice,
    PatchLocation,
    checks_of,
    least_damaged_locations,
)
from chameleon_cli.compiler.placement.patches import Patches
from chameleon_cli.compiler.placement.shifts import Lattice
from chameleon_cli.frames.adaptation import Adaptation, GaugeOperator, Point
from chameleon_cli.frames.contents import CircuitSource
from chameleon_cli.support.errors import listing
from chameleon_cli.support.progress import Progress

# The rough score. These constants only affect which variants get a circuit.
_MIN_DISTANCE = 2
"""A variant with less distance is rejected, because a single error could flip its memory undetected."""
_PATH_SLACK = 1
"""Paths up to this many steps longer than the shortest are summed. In the `constants` study, a slack of 0 or
of 2 made one of 3 chips fail 31% ± 4% more often."""
_RATE_FLOOR = 1e-4
"""Added to every data qubit's error rate, so that a path through a noiseless qubit still counts."""
_IDLE_FRACTION_PER_TYPE = 0.5
"""The fraction of a data qubit's idle error that is charged to the paths of each type, X and Z. In the
`constants` study, halving it made one of 3 chips fail 31% ± 4% more often."""
_GATE_FRACTION_ON_DATA = 0.25
_GATE_FRACTION_ON_RESULT = 0.5
"""The fractions of a two-qubit gate's error that are charged to its data qubit, and to its check's result. In
the `constants` study, halving the second made one of 3 chips fail 31% ± 4% more often, and the first had no
significant effect."""
_TIME_SLIP_WEIGHT = 3
"""A path can slip in time at each check, which multiplies its term by 1 + this × √(the check's misreads). In
the `constants` study, 1.5 or 0 made one of 3 chips fail 31% ± 4% more often."""
_ALTERNATING_CHECK_FACTOR = 1.3
"""Errors pile up on a check that is measured only every other round, which multiplies a term by this. In the
`constants` study, 1.15 or 1 made one of 3 chips fail 31% ± 4% more often."""
_BETTER_TYPE_WEIGHT = 0.5
"""The score is the larger of the two types' sums, plus this times the smaller. In the `constants` study,
doubling it made one of 3 chips fail 31% ± 4% more often, and 0.25 or 0 made no difference."""
_COST_FACTOR_PER_DISTANCE = 1.5
"""The rough score sees too few paths of a patch that has lost distance. So a variant's cost is its rough
score divided by this to the power of its distance. In the `constants` study, halving or doubling the excess
over 1 made no difference (3 cases).
"""

# The search for variants. Higher limits try more variants, and take longer.
_SEARCH_WORK = 120_000
"""The budget for all locations, in search steps × data qubits."""
_MAX_SWEEPS = 3
"""The maximum number of passes of one search over the broken checks."""
_MAX_SPLITS_KEEPING_ALL_DATA = 6
_MAX_SPLITS_DROPPING_DATA = 1
"""The ways to split a check that are tried with all its reachable data qubits, and with each smaller set. In
the `constants` study, halving or doubling _MAX_SPLITS_KEEPING_ALL_DATA changed up to 1 of 3 cases, with no
significant effect on the failure rate."""
_CORNER_BIASES = (0.5, -0.5, 2.5, -2.5)
"""Near a corner, either the X boundary or the Z boundary can move in. Each of these is tried as an offset of
the diagonal that divides the two. In the `constants` study, trying only the first made one of 3 chips fail
49% ± 4% more often, and halving or doubling them made no difference."""
_MAX_LOCATIONS = 12
_MAX_LOCATIONS_OF_LARGE_PATCH = 2
_MIN_SIDE_OF_LARGE_PATCH = 13
"""The number of locations that share the work. A large patch gets few steps, so it tries fewer locations. In
the `constants` study, halving or doubling _MAX_LOCATIONS made no difference (3 cases)."""

# The variants that get a circuit. Each one costs a circuit score and a short simulation.
_MAX_RIVALS = 4
"""The number of best variants that get a circuit. In the `constants` study, halving it made one of 3 chips
fail 36% ± 4% more often, and doubling it made no difference."""
_MAX_RIVALS_PER_ROTATION = 1
"""The number of further variants for each rotation of the best location. In the `constants` study, halving or
doubling it changed up to 2 of 3 cases, with no significant effect on the failure rate."""
_MAX_RIVALS_PER_HARMFUL_LEVEL = 2
"""The number of further variants for each row of _HARMFUL_LEVELS. In the `constants` study, halving or
doubling it made no difference (1 case)."""
_MAX_SIDE_WITH_RIVALS = 13
"""Only a simulation can tell near rivals apart, and a larger patch is too slow to simulate."""
_MAX_COST_RATIO = 1.6
"""A variant that costs more than this many times the best one gets no circuit. In the `constants` study,
halving or doubling the excess over 1 made no difference (3 cases)."""
_HARMFUL_LEVELS = ((0.3, 0.3, 0.12), (0.15, 0.15, 0.05), (0.1, 0.08, 0.025))
"""Rows of (idle, readout, two-qubit) error above which a working part may do more harm than good. `--adapt`
tries the chip without the parts above each row. In the `constants` study, halving or doubling these made no
difference (1 case)."""
_MIN_HARMFUL_RATIO_TO_MEDIAN = 3
"""A part is harmful only if its error is also over this many times the chip's median. In the `constants`
study, halving or doubling it made no difference (1 case)."""


def rough_score(code: GaugeCode, location: PatchLocation) -> tuple[float, int]:
    """Return a variant's rough score, which sums its short logical paths, and its distance as a code.

    The score is infinite if one error can flip the memory.
    """
    idle, readout, of_couplers = location.damaged.errors
    rates = idle[[location.qubits[point] for point in code.data]] * _IDLE_FRACTION_PER_TYPE + _RATE_FLOOR
    misreads = np.zeros(len(code.operators))
    for number, (operator, support) in enumerate(zip(code.operators, code.supports, strict=True)):
        gates = [of_couplers[location.couplers[operator.host, point]] for point in operator.data]
        misreads[number] = readout[location.qubits[operator.host]] + sum(gates) * _GATE_FRACTION_ON_RESULT
        for qubit, gate in zip(support, gates, strict=True):
            rates[qubit] += gate * _GATE_FRACTION_ON_DATA
    scores, lengths = zip(*(_path_sum(code, kind, rates, misreads) for kind in "xz"), strict=True)
    return max(scores) + min(scores) * _BETTER_TYPE_WEIGHT, min(lengths)


def _path_sum(code: GaugeCode, kind: str, rates: np.ndarray, misreads: np.ndarray) -> tuple[float, int]:
    """Return the sum over the short logical paths through one type of stabilizer, and the shortest length.

    Args:
        kind: The type of the stabilizers, "x" or "z".
        rates: Each data qubit's error rate in a round.
        misreads: For each measured operator, the probability of a wrong result.
    """
    stabilizers = [each for each in code.stabilizers if code.kind_of(each) == kind]
    # Node 0 is the boundary, and the other nodes are the stabilizers. Each data qubit joins two nodes.
    ends = np.zeros((len(code.data), 2), int)
    node_factors = np.ones(len(stabilizers) + 1)
    for node, stabilizer in enumerate(stabilizers, 1):
        for qubit in code.support_of(stabilizer):
            ends[qubit, int(ends[qubit, 0] > 0)] = node
        misread = sum(misreads[number] for number in stabilizer)
        node_factors[node] = 1 + _TIME_SLIP_WEIGHT * math.sqrt(misread)
        if code.alternates[stabilizer[0]]:
            node_factors[node] *= _ALTERNATING_CHECK_FACTOR
    flips = np.zeros(len(code.data), int)
    flips[list(code.logicals[kind][0])] = 1
    # A walk's state is 2 × its node + whether it has flipped the logical, so it goes from state 0 to state 1.
    # Data qubits that join the same two states are merged into one edge.
    size = 2 * len(node_factors)
    keys, edge = np.unique((2 * ends[:, 0]) * size + 2 * ends[:, 1] + flips, return_inverse=True)
    a, b = np.divmod(keys, size)
    sources = np.r_[a, a ^ 1, b, b ^ 1]
    targets = np.r_[b, b ^ 1, a, a ^ 1]
    weights = np.tile(np.sqrt(np.bincount(edge, rates)), 4) * node_factors[targets // 2]
    mass: np.ndarray = np.zeros(size)
    mass[0] = 1
    arrivals: list[float] = []
    shortest = 0
    for length in range(1, len(node_factors) + 1):
        mass = np.bincount(targets, mass[sources] * weights, size)
        if mass[1] and length < _MIN_DISTANCE:
            return math.inf, length
        if arrivals or mass[1]:
            shortest = shortest or length
            arrivals.append(float(mass[1]))
        if len(arrivals) > _PATH_SLACK:
            break
        mass[:2] = 0
    return sum(arrivals) or math.inf, shortest


def _cost(score: float, distance: int) -> float:
    """Return the cost of a variant, given the result of its `rough_score`."""
    return score / _COST_FACTOR_PER_DISTANCE**distance


class CheckRepair(NamedTuple):
    """One way to measure a broken check: the operators that replace it, and the data qubits given up."""

    operators: tuple[GaugeOperator, ...]
    dropped: frozenset[Point] = frozenset()


class Variant(NamedTuple):
    """A working adapted patch: all the operators that it measures, and its location.

    `score` and `distance` are the result of `rough_score`.
    """

    score: float
    distance: int
    operators: tuple[GaugeOperator, ...]
    location: PatchLocation

    @property
    def cost(self) -> float:
        """The number by which variants are ranked. Lower is better."""
        return _cost(self.score, self.distance)


def _repairs_of(location: PatchLocation, face: Point, data: Sequence[Point]) -> list[CheckRepair]:
    """Return the ways to repair the check on `face`, whose live data qubits are `data`.

    Each data qubit is measured by the check's own ancilla, or by that of a neighbouring face, or is given up.
    The repairs that keep the most data qubits come first.
    """

    def hosts(point: Point) -> list[Point]:
        """Return the ancillas that could measure a data qubit for this check."""
        nearby = [face, (2 * point[0] - face[0], face[1]), (face[0], 2 * point[1] - face[1])]
        return [host for host in nearby if (host, point) in location.couplers]

    def splits(kept: Sequence[Point]) -> list[CheckRepair]:
        """Return the repairs that measure just the `kept` data qubits, in the fewest operators."""
        found = []
        for chosen in product(*map(hosts, kept)):
            data_by_host = defaultdict(list)
            for host, point in zip(chosen, kept, strict=True):
                data_by_host[host].append(point)
            operators = tuple(
                GaugeOperator(kind_of_face(face), host, tuple(own)) for host, own in data_by_host.items()
            )
            found.append(CheckRepair(operators, frozenset(data).difference(kept)))
        min_operators = min(len(each.operators) for each in found)
        return [each for each in found if len(each.operators) == min_operators]

    reachable = [point for point in data if hosts(point)]
    direct = [point for point in data if (face, point) in location.couplers]
    all_but_one = [
        [point for point in reachable if point != lost] for lost in reachable if lost not in direct
    ]
    repairs = splits(reachable)[:_MAX_SPLITS_KEEPING_ALL_DATA]
    for kept in (*all_but_one, direct):
        repairs += splits(kept)[:_MAX_SPLITS_DROPPING_DATA]
    return list(dict.fromkeys(repairs))


def _pruned_code(operators: list[GaugeOperator], side: int, corner_bias: float) -> GaugeCode:
    """Return the code of some operators, after removing the operators and data qubits that do no work.

    A gauge operator is removed if it is part of no stabilizer, and a data qubit if a weight-1 check holds it
    fixed. Removing a gauge operator frees those that it anticommuted with, so the order matters. X checks
    belong at the top and the bottom, so Z gauge operators go first there. At the sides, X gauge operators go
    first.
    """

    def fit_to_boundary(operator: GaugeOperator) -> float:
        """Return a number that is higher the nearer an operator is to a boundary of its own type."""
        from_top, from_side = (min(at, 2 * side - 2 - at) for at in operator.host)
        return (from_side - from_top + corner_bias) * (1 if operator.kind == "x" else -1)

    while True:
        code = GaugeCode(operators)
        if useless := code.useless():
            worst = min(useless, key=lambda number: fit_to_boundary(operators[number]))
            operators = operators[:worst] + operators[worst + 1 :]
            continue
        fixed = {
            operator.data[0]
            for operator, clash in zip(operators, code.clashes, strict=True)
            if len(operator.data) == 1 and not clash
        }
        if not fixed:
            return code
        operators = _without_data(operators, fixed)


def _without_data(operators: Sequence[GaugeOperator], dropped: set[Point]) -> list[GaugeOperator]:
    """Return the operators without the `dropped` data qubits. An operator that has none left is removed."""
    cut = (
        operator
        if dropped.isdisjoint(operator.data)
        else operator._replace(data=tuple(p for p in operator.data if p not in dropped))
        for operator in operators
    )
    return [operator for operator in cut if operator.data]


class _VariantSearch:
    """A local search over the variants of one location, which remembers every variant that it scores.

    A *choice* is a list of indices: one into each broken check's `repairs`, and a last one into
    _CORNER_BIASES.

    Attributes:
        repairs: The possible repairs of each broken check.
        scores: The `rough_score` of each variant so far, by its operators. It is infinite if the variant is
            invalid.
    """

    def __init__(self, location: PatchLocation) -> None:
        self._location = location
        self._unbroken: list[GaugeOperator] = []
        self.repairs: list[list[CheckRepair]] = []
        for face, data in checks_of(location.side).items():
            alive = tuple(point for point in data if point in location.qubits)
            if all((face, point) in location.couplers for point in alive):
                self._unbroken.append(GaugeOperator(kind_of_face(face), face, alive))
            else:
                self.repairs.append(_repairs_of(location, face, alive))
        self._codes: dict[tuple[tuple[GaugeOperator, ...], float], GaugeCode] = {}
        self.scores: dict[tuple[GaugeOperator, ...], tuple[float, int]] = {}

    def cost(self, choice: Sequence[int]) -> tuple[int, float]:
        """Return a choice's sort key: the number of operators that lack an ancilla, and then its cost."""
        chosen = [repairs[at] for repairs, at in zip(self.repairs, choice, strict=False)]
        dropped = {point for repair in chosen for point in repair.dropped}
        repaired = [operator for repair in chosen for operator in repair.operators]
        operators = _without_data(self._unbroken + repaired, dropped)
        # An ancilla can measure only one operator of each type.
        if overbooked := len(operators) - len({(operator.kind, operator.host) for operator in operators}):
            return overbooked, math.inf
        operators.sort()
        corner_bias = _CORNER_BIASES[choice[-1]]
        given = (tuple(operators), corner_bias)
        if given not in self._codes:
            self._codes[given] = _pruned_code(operators, self._location.side, corner_bias)
        code = self._codes[given]
        key = tuple(code.operators)
        if key not in self.scores:
            self.scores[key] = rough_score(code, self._location) if code.is_sound() else (math.inf, 0)
        return 0, _cost(*self.scores[key])

    def descend(self, choice: list[int], budget: int) -> None:
        """Improve `choice` one index at a time, trying at most `budget` changes."""
        counts = [*map(len, self.repairs), len(_CORNER_BIASES)]
        best = self.cost(choice)
        for _ in range(_MAX_SWEEPS):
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


def _variants_at(location: PatchLocation, budget: int) -> Iterator[Variant]:
    """Return the working variants that a search of `budget` steps finds; none if the patch is cut apart."""
    search = _VariantSearch(location)
    search.descend([0] * (len(search.repairs) + 1), budget)
    if all(score == math.inf for score, _ in search.scores.values()):
        # The last repair of each check gives up data qubits, and so never needs a neighbour's ancilla.
        search.descend([*(len(repairs) - 1 for repairs in search.repairs), 0], budget)
    return (
        Variant(score, distance, operators, location)
        for operators, (score, distance) in search.scores.items()
        if score < math.inf
    )


def adapted_patches(device: Device, side: int, progress: Progress, *, drops_harmful: bool) -> list[Patches]:
    """Return the adapted patches that are worth scoring, with the likeliest winner first.

    Each has its own circuits and a single placement. The list is empty if no variant works.

    Args:
        side: The patch's width in data qubits, which is its distance when intact.
        drops_harmful: Whether to try also leaving out working parts that have very high errors.
    """
    damaged = DamagedLattice(Lattice.of(device))
    has_rivals = side <= _MAX_SIDE_WITH_RIVALS
    chosen = _best_variants(damaged, side, _MAX_RIVALS if has_rivals else 1, progress)
    if chosen and has_rivals:
        # Rotating a patch changes the order of the gates round the damage. Only a circuit shows the effect.
        for rotations in (1, 2, 3):
            variants = _variants_at(replace(chosen[0].location, rotations=rotations), _SEARCH_WORK // side**2)
            chosen += sorted(variants, key=_by_cost)[:_MAX_RIVALS_PER_ROTATION]
    if drops_harmful:
        count = _MAX_RIVALS_PER_HARMFUL_LEVEL if has_rivals else 1
        for reduced in _without_harmful_parts(damaged):
            chosen += _best_variants(reduced, side, count, progress)
    return [_as_patches(device, variant) for variant in chosen]


def _by_cost(variant: Variant) -> float:
    return variant.cost


def _best_variants(damaged: DamagedLattice, side: int, count: int, progress: Progress) -> list[Variant]:
    """Return up to `count` of the best variants over the least damaged locations, best first."""
    max_locations = _MAX_LOCATIONS if side < _MIN_SIDE_OF_LARGE_PATCH else _MAX_LOCATIONS_OF_LARGE_PATCH
    locations = least_damaged_locations(damaged, side, max_locations)
    variants: list[Variant] = []
    for number, location in enumerate(locations):
        progress("adapting round dead parts", number / len(locations))
        variants += _variants_at(location, _SEARCH_WORK // (side**2 * len(locations)))
    variants.sort(key=_by_cost)
    return [each for each in variants[:count] if each.cost <= _MAX_COST_RATIO * variants[0].cost]


def _without_harmful_parts(damaged: DamagedLattice) -> Iterator[DamagedLattice]:
    """Yield the lattice with its worst working parts treated as dead, and then with more and more of them."""
    avoided: tuple[list[int], list[int]] = ([], [])
    qubit_works, coupler_works = (works[:-1] for works in damaged.works)
    for levels in _HARMFUL_LEVELS:
        idle, readout, gate = (
            errors > max(level, _MIN_HARMFUL_RATIO_TO_MEDIAN * np.median(errors))
            for errors, level in zip(damaged.errors, levels, strict=True)
        )
        qubits = np.flatnonzero((idle | readout) & qubit_works).tolist()
        couplers = np.flatnonzero(gate & coupler_works).tolist()
        if (qubits, couplers) != avoided:
            avoided = (qubits, couplers)
            yield DamagedLattice(damaged.lattice, avoided)


def _as_patches(device: Device, variant: Variant) -> Patches:
    """Return a variant's circuits and their single placement."""
    location = variant.location
    adaptation = Adaptation(side=location.side, pieces=variant.operators, avoided=location.dead_parts())
    circuits = circuits_of_source(CircuitSource.adapted(adaptation))
    assert isinstance(circuits, AdaptedCircuits)
    placement = circuits.place([location.id_of(point) for point in circuits.generator.points])
    return Patches.only(device, circuits, updated_placement(device, circuits, placement))


def blocking_dead_parts(device: Device, side: int) -> str | None:
    """Return a list, in words, of the least damaged location's dead parts; None if the patch is too large."""
    locations = least_damaged_locations(DamagedLattice(Lattice.of(device)), side, 1)
    return listing(locations[0].dead_parts(), 10) if locations else None

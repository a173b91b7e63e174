"""The circuit score: the paper's sum, taken over every error of a circuit and not only those of waiting.

Each distinct error has a probability p, made of the chip's parameters and of the gates of the frame. The
score of a class is the sum, over its light logical operators, of the product of their errors' factors.

How the parameters of a chip, and the gates of a frame, add to the hazards of a score's error mechanisms.

An error mechanism, or *error*, is all the faults that one class's detectors cannot tell apart. This
depends on the circuit alone, so it is worked out once and serves every placement.
"""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chameleon_cli.circuits.memory.circuits import MemoryCircuits
from chameleon_cli.circuits.noise.channels import EVERY_GATE
from chameleon_cli.circuits.noise.faults import NOT_TURNED, FaultList
from chameleon_cli.codes.css import CLASSES, ErrorClass
from chameleon_cli.compiler.score.circuit_diagram import CircuitOperators
from chameleon_cli.compiler.score.diagram import CLASS, WEIGHT, sweep_both_ways, sweep_forward
from chameleon_cli.frames.cliffords import GATES

_GATES = len(GATES)


class Contributions(NamedTuple):
    """A sparse matrix: each parameter adds its strength times the weight to a row."""

    rows: np.ndarray
    parameters: np.ndarray
    weights: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["Contributions"]) -> "Contributions":
        """With one entry for each row and parameter."""
        rows, parameters, weights = map(np.concatenate, zip(*parts, strict=True))
        keys, place = np.unique(rows.astype(np.int64) << 32 | parameters, return_inverse=True)
        return cls(keys >> 32, keys & 0xFFFFFFFF, np.bincount(place, weights, len(keys)))

    def spread(self, strengths: np.ndarray, size: int) -> np.ndarray:
        return np.bincount(self.rows, self.weights * strengths[self.parameters], size).astype(
            float, copy=False
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class ErrorContributions:
    """What adds to each error's hazard.

    Attributes:
        fixed: Those that no frame changes. A row is an error.
        link_errors, link_slots: A *link* joins an error to a slot whose gate changes it.
        by_gate: Row 6l+g is what link l adds to its error when its slot has gate g.
        added: For each kind of idle window that lacks a layer: the slots that would need it, and its own.
    """

    fixed: Contributions
    link_errors: np.ndarray
    link_slots: np.ndarray
    by_gate: Contributions
    added: list[tuple[list[int], Contributions]]


@dataclass(frozen=True, kw_only=True, eq=False)
class ScoredFaults:
    """One class's faults, the number of each one's error or -1, and the slots that need each added layer."""

    faults: FaultList
    errors: np.ndarray
    costly: dict[int, set[int]]


def contributions_of(classes: Sequence[ScoredFaults], inserted: np.ndarray) -> ErrorContributions:
    """`inserted[slot, gate]` is the gate that the circuit gets when the code's frame has `gate`."""
    fixed = []
    by_gate = []
    added = []
    links: list[np.ndarray] = []
    for scored in classes:
        faults = scored.faults
        is_scored = scored.errors >= 0
        moves = (faults.pauli != NOT_TURNED) | (faults.gates != EVERY_GATE)
        fixed.append(_plain(scored, is_scored & ~moves & (faults.added_for < 0)))
        for kind, slots in scored.costly.items():
            added.append(
                (
                    sorted(slots),
                    Contributions.joined([_plain(scored, is_scored & (faults.added_for == kind))]),
                )
            )
        moving = np.flatnonzero(is_scored & moves)
        keys, link = np.unique(
            scored.errors[moving] * len(inserted) + faults.slot[moving], return_inverse=True
        )
        link += sum(map(len, links))
        links.append(keys)
        for gate in range(_GATES):
            by_gate.append(
                Contributions(
                    _GATES * link + gate, *faults.causes(inserted[faults.slot[moving], gate], moving)
                )
            )
    link_errors, link_slots = np.divmod(np.concatenate(links), len(inserted))
    return ErrorContributions(
        fixed=Contributions.joined(fixed),
        link_errors=link_errors,
        link_slots=link_slots,
        by_gate=Contributions.joined(by_gate),
        added=added,
    )


def _plain(scored: ScoredFaults, chosen: np.ndarray) -> Contributions:
    return Contributions(scored.errors[chosen], scored.faults.parameter[chosen], scored.faults.weight[chosen])


_FLOOR = 1e-30


class Fitted(NamedTuple):
    """The constants that bring a steady round's score near its failure rate under matching.

    `chameleon bench score` fits them again, and tries them on other chips.

    Attributes:
        scale, each_error: An operator of w errors counts scale × each_error^w times.
        steepness: A check that is often misread lets a path slip many rounds at once. Such an error's factor
            is divided by 1 − steepness × p(1−p).
        last_readout: Even a long memory is read out in the end, so a steady round bears this share of that.
        damping: A surface code's rate changes more slowly than its score, which leaves out the long paths.
            The rate goes as the score to the power 1 − damping × (d − 3).
        slip: With dropped resets, a misread check joins rounds that are two apart. That multiplies a surface
            code's rate by exp(slip × (d − 3) × the mean hazard of a misread).
    """

    scale: float = 0.215
    each_error: float = 1.265
    steepness: float = 3.9
    last_readout: float = 0.16
    damping: float = 0.033
    slip: float = 7.0


def _spread(hazards: np.ndarray) -> np.ndarray:
    """p(1−p)."""
    return -np.expm1(-4 * (np.maximum(hazards, 0) + _FLOOR)) / 4


def factor_of(hazards: np.ndarray, steepness: np.ndarray | float = 0.0) -> np.ndarray:
    """The square root of p(1−p), as a failure takes about half of an operator's errors."""
    spread = _spread(hazards)
    return np.sqrt(spread) / (1 - steepness * spread)


def _slope_of_factor(hazards: np.ndarray, steepness: np.ndarray) -> np.ndarray:
    spread = _spread(hazards)
    by_spread = (1 + steepness * spread) / (2 * np.sqrt(spread) * (1 - steepness * spread) ** 2)
    return by_spread * np.exp(-4 * hazards)


class CircuitScorer:
    """The score of one round of a memory's circuits, ready for any qubits of a chip.

    Attributes:
        parameters: The numbering of the parameters that a placement gives values to.
        fitted: The constants in use.
        timelike: The errors that set off one check at two times, as a misread does.
        is_matchable: Whether its errors form a graph.
        is_complete: Whether the score has every light operator, and not just a sample.
        classes: The class of each error, as its place in CLASSES.
        slot_owners: As in `MemoryCircuits`, but with the waits between gates only if some are long.
    """

    def __init__(
        self,
        circuits: MemoryCircuits,
        faults: Mapping[ErrorClass, FaultList],
        operators: CircuitOperators,
        costly: Mapping[ErrorClass, dict[int, set[int]]],
    ) -> None:
        """`costly` has, for each kind of idle window, the slots whose gates would add a layer to it."""
        self.parameters = next(iter(faults.values())).parameters
        self.timelike = list(operators.timelike)
        self.is_matchable = operators.is_matchable
        self.is_complete = operators.is_complete
        self._operators = operators
        scored = []
        classes: list[int] = []
        for kind, kept in operators.errors.items():
            numbers = np.full(len(faults[kind].symptoms), -1)
            numbers[kept] = len(classes) + np.arange(len(kept))
            classes += [CLASSES.index(kind)] * len(kept)
            scored.append(
                ScoredFaults(faults=faults[kind], errors=numbers[faults[kind].symptom], costly=costly[kind])
            )
        self.classes = np.array(classes)
        self.use(Fitted())
        self._circuits = circuits
        self.is_scheduled = circuits.code.schedule is not None
        n = circuits.code.n
        has_long_waits = any(each.slot.max(initial=0) >= n for each in faults.values())
        self.slot_owners = circuits.slot_owners if has_long_waits else np.arange(n)
        slots = len(self.slot_owners)
        inserted = [circuits.inserted_gates(np.full(slots, gate)) for gate in range(len(GATES))]
        self.contributions = contributions_of(scored, np.stack(inserted, axis=1))

    def spread(self, gates: np.ndarray) -> np.ndarray:
        """Return a frame with a gate for each slot that is scored, and for no other."""
        slots = len(self.slot_owners)
        return self._circuits.spread(gates) if len(gates) < slots else gates[:slots]

    def use(self, fitted: Fitted) -> None:
        """Score with these constants from now on."""
        self.fitted = fitted
        edges, ends, multipliers, scratch = self._operators.diagram.arrays()
        multipliers *= fitted.scale * fitted.each_error ** ends[:, WEIGHT]
        multipliers[list(self._operators.last_readout_ends)] *= fitted.last_readout
        self.arrays = edges, ends, multipliers, scratch
        self.steepness = np.zeros(len(self.classes))
        self.steepness[self.timelike] = fitted.steepness


class PlacedCircuit:
    """A circuit's score on certain qubits. Its gates are the code's own.

    A *link* joins a slot to an error mechanism whose hazard depends on that slot's gate. `link_hazards` has
    what each link adds under some frame, with shape (links,).

    Args:
        scorer: The circuit's error mechanisms and light logical operators.
        strengths: The hazard of each noise parameter on these qubits, in the order of `scorer.parameters`.
    """

    def __init__(self, scorer: CircuitScorer, strengths: np.ndarray) -> None:
        self.scorer = scorer
        self.strengths = strengths
        self._contributions = contributions = scorer.contributions
        self._arrays = scorer.arrays
        self._steepness = scorer.steepness
        self._fixed = contributions.fixed.spread(strengths, len(scorer.classes))
        self._links = np.arange(len(contributions.link_slots))
        self._by_gate = contributions.by_gate.spread(strengths, len(GATES) * len(self._links)).reshape(
            -1, len(GATES)
        )

    def weighted(self, weights: Sequence[float] | np.ndarray) -> "PlacedCircuit":
        """With the scores of class x and class z multiplied by these."""
        edges, ends, multipliers, scratch = self._arrays
        weighted = copy.copy(self)
        weighted._arrays = edges, ends, multipliers * np.asarray(weights)[ends[:, CLASS]], scratch
        return weighted

    def hedged(self, doubt: float) -> "PlacedCircuit":
        """With the classes weighted so that a lower worst class is a gain whichever of them truly fails more.

        The true ratio of the classes is taken to lie anywhere from the score's to that which the idle windows
        alone would give, and a factor of `doubt` beyond. Each class is weighted for its worst case.
        """
        x, z = self.scores_under(self._by_gate[:, GATES.index("I")])
        even_x, even_z = self.scores_under(
            self._by_gate[:, [GATES.index("I"), GATES.index("H")]].mean(axis=1)
        )
        if not min(x, z, even_x, even_z):
            return self
        least = min(1.0, even_x / even_z) / doubt
        most = max(1.0, even_x / even_z) * doubt
        return self.weighted(max(x, z) / np.array([max(x, least * z), max(x / most, z)]))

    def link_hazards(self, gates: np.ndarray) -> np.ndarray:
        return self._by_gate[self._links, self.scorer.spread(gates)[self._contributions.link_slots]]

    def least_link_hazards(self) -> np.ndarray:
        """As if every slot could have its best gate for each error at once."""
        return self._by_gate.min(axis=1)

    def _added(self, gates: np.ndarray | None) -> list[Contributions]:
        return [
            contributions
            for slots, contributions in self._contributions.added
            if gates is not None and gates[slots].any()
        ]

    def _hazards(self, link_hazards: np.ndarray, gates: np.ndarray | None) -> np.ndarray:
        hazards = self._fixed + np.bincount(self._contributions.link_errors, link_hazards, len(self._fixed))
        for contributions in self._added(gates):
            hazards += contributions.spread(self.strengths, len(hazards))
        return hazards

    def scores_under(self, link_hazards: np.ndarray, gates: np.ndarray | None = None) -> tuple[float, float]:
        """For any hazards of the links, frame or not. `gates` decides which layers are added."""
        return sweep_forward(self._arrays, factor_of(self._hazards(link_hazards, gates), self._steepness))

    def scores(self, gates: np.ndarray) -> tuple[float, float]:
        """Of class x and class z."""
        return self.scores_under(self.link_hazards(gates), gates)

    def timelike_hazards(self, gates: np.ndarray) -> np.ndarray:
        """Return the hazard of each error that sets off one check at two times, as a misread does."""
        return np.asarray(self._hazards(self.link_hazards(gates), gates)[self.scorer.timelike])

    @property
    def work(self) -> int:
        return 2 * len(self._arrays[0]) + 200_000

    def _slopes(self, gates: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The scores, each error's hazard, and the derivative of its class's score by its factor."""
        hazards = self._hazards(self.link_hazards(gates), gates)
        slopes = np.empty(len(hazards))
        scores = sweep_both_ways(self._arrays, factor_of(hazards, self._steepness), slopes)
        return np.array(scores), hazards, slopes

    def changes(self, gates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The two scores, and about what each other gate would add to them: by slot, gate and class."""
        gates = self.scorer.spread(gates)
        scores, hazards, slopes = self._slopes(gates)
        errors = self._contributions.link_errors
        now = hazards[errors, None]
        steepness = self._steepness[errors, None]
        steps = self._by_gate - self.link_hazards(gates)[:, None]
        moved = slopes[errors, None] * (factor_of(now + steps, steepness) - factor_of(now, steepness))
        places = 2 * self._contributions.link_slots + self.scorer.classes[errors]
        by_gate = np.array([np.bincount(places, column, 2 * len(gates)) for column in moved.T])
        return scores, by_gate.reshape(len(GATES), -1, 2).transpose(1, 0, 2)

    def _all_contributions(self, gates: np.ndarray) -> Contributions:
        """What adds to the errors' hazards under one frame."""
        contributions = self._contributions
        links, gate = np.divmod(contributions.by_gate.rows, len(GATES))
        chosen = gate == self.scorer.spread(gates)[contributions.link_slots[links]]
        moving = Contributions(
            contributions.link_errors[links[chosen]],
            contributions.by_gate.parameters[chosen],
            contributions.by_gate.weights[chosen],
        )
        return Contributions(
            *map(np.concatenate, zip(contributions.fixed, moving, *self._added(gates), strict=True))
        )

    def _by_hazard(self, gates: np.ndarray) -> np.ndarray:
        """The derivative of the sum of the scores by each error's hazard."""
        _, hazards, slopes = self._slopes(gates)
        return np.asarray(slopes * _slope_of_factor(hazards, self._steepness))

    def gradient(self, gates: np.ndarray) -> np.ndarray:
        """The derivative of the sum of the scores by each parameter's strength."""
        contributions = self._all_contributions(gates)
        return np.bincount(
            contributions.parameters,
            contributions.weights * self._by_hazard(gates)[contributions.rows],
            len(self.strengths),
        )

    def savings(
        self,
        gates: np.ndarray,
        class_weights: np.ndarray,
        part_of: np.ndarray,
        after: np.ndarray | float = 0.0,
    ) -> np.ndarray:
        """About how far the weighted scores would fall if one part were perfect, for each part.

        `part_of` numbers each parameter's part. The gradient would not do: it vanishes for a readout that is
        no better than a coin. `after` may give each parameter's strength once its part is repaired.
        """
        _, hazards, slopes = self._slopes(gates)
        contributions = self._all_contributions(gates)
        amounts = contributions.weights * (self.strengths - after)[contributions.parameters]
        errors, parts, amounts = Contributions.joined(
            [Contributions(contributions.rows, part_of[contributions.parameters], amounts)]
        )
        now = hazards[errors]
        steepness = self._steepness[errors]
        falls = slopes[errors] * (factor_of(now, steepness) - factor_of(now - amounts, steepness))
        return np.bincount(parts, falls * class_weights[self.scorer.classes[errors]], part_of.max() + 1)

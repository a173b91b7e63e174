"""The circuit score: the paper's sum, taken over every error of a circuit and not only the idle errors.

An error mechanism, or *error*, is all the faults that one class's detectors cannot tell apart. Its hazard,
−½ ln(1 − 2p), is a weighted sum of the strengths of the chip's noise parameters, with weights that depend on
the frame. Each error has a *factor* of about √p (see `factor_of`). The score of a class is the sum, over its
low-weight logical operators, of the product of their errors' factors.

`CircuitScorer` holds the operators and the weights. They depend on the circuit alone, so they are computed
once and serve every placement. `PlacedCircuit` adds one placement's strengths, and scores frames.
"""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chameleon_cli.circuits.memory.circuits import MemoryCircuits
from chameleon_cli.circuits.noise.channels import EVERY_GATE
from chameleon_cli.circuits.noise.faults import NOT_PERMUTED, FaultList
from chameleon_cli.codes.css import CLASSES, ErrorClass
from chameleon_cli.compiler.score.circuit_diagram import CircuitOperators
from chameleon_cli.compiler.score.diagram import CLASS, WEIGHT, sweep_both_ways, sweep_forward
from chameleon_cli.frames.cliffords import GATES

_GATE_COUNT = len(GATES)
_HAZARD_FLOOR = 1e-30
"""Added to every hazard, because the derivative of a factor is infinite at zero."""


class Contributions(NamedTuple):
    """A sparse matrix from noise parameters to rows: each entry adds weight × strength to its row."""

    rows: np.ndarray
    parameters: np.ndarray
    weights: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["Contributions"]) -> "Contributions":
        """Return the sum of some matrices, with one entry for each pair of a row and a parameter."""
        rows, parameters, weights = map(np.concatenate, zip(*parts, strict=True))
        keys, place = np.unique(rows.astype(np.int64) << 32 | parameters, return_inverse=True)
        return cls(keys >> 32, keys & 0xFFFFFFFF, np.bincount(place, weights, len(keys)))

    def row_sums(self, strengths: np.ndarray, size: int) -> np.ndarray:
        """Return the matrix times the vector `strengths`, with shape (size,)."""
        return np.bincount(self.rows, self.weights * strengths[self.parameters], size).astype(
            float, copy=False
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class ErrorContributions:
    """The weights with which the noise parameters add to each error's hazard.

    Attributes:
        fixed: The contributions that no frame changes. There is a row for each error.
        link_errors, link_slots: The two ends of each *link*, which joins an error to a slot whose gate
            changes that error's hazard.
        by_gate: Row 6l+g is what link l adds to its error when its slot has gate g.
        added: An entry for each kind of idle window that has no one-qubit layer for the frame's gates to
            merge into. It has the slots whose gates would add such a layer, and that layer's contributions.
    """

    fixed: Contributions
    link_errors: np.ndarray
    link_slots: np.ndarray
    by_gate: Contributions
    added: list[tuple[list[int], Contributions]]


@dataclass(frozen=True, kw_only=True, eq=False)
class ScoredFaults:
    """One class's faults, and their place in the score.

    Attributes:
        errors: For each fault, the number of its error, or -1 if it is not scored.
        costly: For each kind of idle window, the slots whose gates would add a one-qubit layer to it.
    """

    faults: FaultList
    errors: np.ndarray
    costly: dict[int, set[int]]


def contributions_of(classes: Sequence[ScoredFaults], inserted: np.ndarray) -> ErrorContributions:
    """Return the weights with which the noise parameters add to the errors of all the classes.

    `inserted[slot, gate]` is the gate that the circuit gets when the frame has `gate` in the code's basis.
    """
    fixed = []
    by_gate = []
    added = []
    links: list[np.ndarray] = []
    for scored in classes:
        faults = scored.faults
        is_scored = scored.errors >= 0
        depends_on_gate = (faults.pauli != NOT_PERMUTED) | (faults.gates != EVERY_GATE)
        fixed.append(_fixed_contributions(scored, is_scored & ~depends_on_gate & (faults.added_for < 0)))
        for kind, slots in scored.costly.items():
            added.append(
                (
                    sorted(slots),
                    Contributions.joined(
                        [_fixed_contributions(scored, is_scored & (faults.added_for == kind))]
                    ),
                )
            )
        gate_dependent = np.flatnonzero(is_scored & depends_on_gate)
        keys, link = np.unique(
            scored.errors[gate_dependent] * len(inserted) + faults.slot[gate_dependent], return_inverse=True
        )
        link += sum(map(len, links))
        links.append(keys)
        for gate in range(_GATE_COUNT):
            by_gate.append(
                Contributions(
                    _GATE_COUNT * link + gate,
                    *faults.causes(inserted[faults.slot[gate_dependent], gate], gate_dependent),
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


def _fixed_contributions(scored: ScoredFaults, chosen: np.ndarray) -> Contributions:
    """Return the contributions of the faults in the mask `chosen`, as they are under the identity frame."""
    return Contributions(scored.errors[chosen], scored.faults.parameter[chosen], scored.faults.weight[chosen])


class FittedConstants(NamedTuple):
    """The fitted constants that bring a steady round's score near its failure rate under matching.

    `chameleon bench score` fits them again, and tests them on other chips.

    Attributes:
        scale, each_error: An operator of w errors is multiplied by scale × each_error^w.
        steepness: The factor of a timelike error is divided by 1 − steepness × p(1−p), because a check that
            is often misread lets a path slip many rounds at once.
        last_readout: The fraction of the final readout's score that is added to a steady round, because even
            a long memory is read out in the end.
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


def _variance(hazards: np.ndarray) -> np.ndarray:
    """Return p(1−p) for the probability p that each hazard stands for."""
    return -np.expm1(-4 * (np.maximum(hazards, 0) + _HAZARD_FLOOR)) / 4


def factor_of(hazards: np.ndarray, steepness: np.ndarray | float = 0.0) -> np.ndarray:
    """Return each error's factor in the score: √(p(1−p)) / (1 − steepness × p(1−p)).

    The square root is there because a failure takes about half of an operator's errors.
    """
    variance = _variance(hazards)
    return np.sqrt(variance) / (1 - steepness * variance)


def _slope_of_factor(hazards: np.ndarray, steepness: np.ndarray) -> np.ndarray:
    """Return the derivative of `factor_of` by the hazard."""
    variance = _variance(hazards)
    by_variance = (1 + steepness * variance) / (2 * np.sqrt(variance) * (1 - steepness * variance) ** 2)
    return by_variance * np.exp(-4 * hazards)


class CircuitScorer:
    """The part of a memory's circuit score that is the same on every placement.

    Attributes:
        parameters: The numbering of the noise parameters, which a placement gives strengths to.
        contributions: How those parameters add to each error's hazard.
        arrays: The operators, in the form that the sweeps take.
        fitted: The fitted constants in use.
        timelike: The errors that set off one check at two times, as a misread does.
        steepness: For each error, `fitted.steepness` if it is timelike, and otherwise 0.
        classes: For each error, its class as an index into CLASSES.
        is_matchable: Whether the errors form a matching graph.
        is_complete: Whether the score has every low-weight operator, and not just a sample.
        is_scheduled: Whether the circuit follows a `Schedule`, and not a built-in or a user's order of gates.
        window_slot_of: As in `MemoryCircuits`, but with only the first n slots if there are no long waits.
    """

    def __init__(
        self,
        circuits: MemoryCircuits,
        faults: Mapping[ErrorClass, FaultList],
        operators: CircuitOperators,
        costly: Mapping[ErrorClass, dict[int, set[int]]],
    ) -> None:
        """Number the errors and find their contributions. `costly` is as in `ScoredFaults`, by class."""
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
        self.use_constants(FittedConstants())
        self._circuits = circuits
        self.is_scheduled = circuits.code.schedule is not None
        n = circuits.code.n
        has_long_waits = any(each.slot.max(initial=0) >= n for each in faults.values())
        self.window_slot_of = circuits.window_slot_of if has_long_waits else np.arange(n)
        slots = len(self.window_slot_of)
        inserted = [circuits.inserted_gates(np.full(slots, gate)) for gate in range(len(GATES))]
        self.contributions = contributions_of(scored, np.stack(inserted, axis=1))

    def expand_to_all_slots(self, gates: np.ndarray) -> np.ndarray:
        """Return `gates`, extended or cut so that there is exactly one gate for each scored slot."""
        slots = len(self.window_slot_of)
        return self._circuits.expand_to_all_slots(gates) if len(gates) < slots else gates[:slots]

    def use_constants(self, fitted: FittedConstants) -> None:
        """Switch to other fitted constants. A `PlacedCircuit` that already exists keeps the old scores."""
        self.fitted = fitted
        edges, ends, multipliers, scratch = self._operators.diagram.arrays()
        multipliers *= fitted.scale * fitted.each_error ** ends[:, WEIGHT]
        multipliers[list(self._operators.last_readout_ends)] *= fitted.last_readout
        self.arrays = edges, ends, multipliers, scratch
        self.steepness = np.zeros(len(self.classes))
        self.steepness[self.timelike] = fitted.steepness


class PlacedCircuit:
    """The circuit score on one placement. Frames are given in the code's basis.

    A *link* joins a slot to an error whose hazard depends on that slot's gate. An argument called
    `link_hazards` has the hazard that each link adds to its error, with shape (links,).

    Args:
        scorer: The circuit's errors and low-weight logical operators.
        strengths: The strength of each noise parameter on these qubits, in the order of `scorer.parameters`.
    """

    def __init__(self, scorer: CircuitScorer, strengths: np.ndarray) -> None:
        self.scorer = scorer
        self.strengths = strengths
        self._contributions = contributions = scorer.contributions
        self._arrays = scorer.arrays
        self._steepness = scorer.steepness
        self._fixed = contributions.fixed.row_sums(strengths, len(scorer.classes))
        self._links = np.arange(len(contributions.link_slots))
        self._by_gate = contributions.by_gate.row_sums(strengths, len(GATES) * len(self._links)).reshape(
            -1, len(GATES)
        )

    def weighted(self, weights: Sequence[float] | np.ndarray) -> "PlacedCircuit":
        """Return a copy whose scores of class x and class z are multiplied by the two `weights`."""
        edges, ends, multipliers, scratch = self._arrays
        weighted = copy.copy(self)
        weighted._arrays = edges, ends, multipliers * np.asarray(weights)[ends[:, CLASS]], scratch
        return weighted

    def hedged(self, doubt: float) -> "PlacedCircuit":
        """Return a copy whose classes are weighted against an error in their ratio.

        The true ratio is taken to lie between the score's own and the ratio that the idle windows alone would
        give, or up to a factor of `doubt` outside that range. Each class is weighted for its worst case. So a
        frame that lowers the larger weighted score is a gain, whichever class is truly worse.
        """
        x, z = self.scores_under(self._by_gate[:, GATES.index("I")])
        # Averaging I and H gives both classes the same idle errors, so any imbalance left is the circuit's.
        even_x, even_z = self.scores_under(
            self._by_gate[:, [GATES.index("I"), GATES.index("H")]].mean(axis=1)
        )
        if not min(x, z, even_x, even_z):
            return self
        min_ratio = min(1.0, even_x / even_z) / doubt
        max_ratio = max(1.0, even_x / even_z) * doubt
        return self.weighted(max(x, z) / np.array([max(x, min_ratio * z), max(x / max_ratio, z)]))

    def link_hazards(self, gates: np.ndarray) -> np.ndarray:
        """Return the hazard that each link adds to its error under a frame, with shape (links,)."""
        return self._by_gate[
            self._links, self.scorer.expand_to_all_slots(gates)[self._contributions.link_slots]
        ]

    def least_link_hazards(self) -> np.ndarray:
        """Return each link's lowest hazard over the six gates. No frame can do better on any link."""
        return self._by_gate.min(axis=1)

    def _added_layers(self, gates: np.ndarray | None) -> list[Contributions]:
        """Return the contributions of the one-qubit layers that a frame adds to the circuit."""
        return [
            contributions
            for slots, contributions in self._contributions.added
            if gates is not None and gates[slots].any()
        ]

    def _hazards(self, link_hazards: np.ndarray, gates: np.ndarray | None) -> np.ndarray:
        """Return each error's total hazard. `gates` only decides which added layers count."""
        hazards = self._fixed + np.bincount(self._contributions.link_errors, link_hazards, len(self._fixed))
        for contributions in self._added_layers(gates):
            hazards += contributions.row_sums(self.strengths, len(hazards))
        return hazards

    def scores_under(self, link_hazards: np.ndarray, gates: np.ndarray | None = None) -> tuple[float, float]:
        """Return the two class scores for any link hazards, even ones that no frame gives.

        `gates` only decides which added layers count. By default none does.
        """
        return sweep_forward(self._arrays, factor_of(self._hazards(link_hazards, gates), self._steepness))

    def scores(self, gates: np.ndarray) -> tuple[float, float]:
        """Return the scores of class x and class z under a frame, for one round."""
        return self.scores_under(self.link_hazards(gates), gates)

    def timelike_hazards(self, gates: np.ndarray) -> np.ndarray:
        """Return the hazard of each error that sets off one check at two times, as a misread does."""
        return np.asarray(self._hazards(self.link_hazards(gates), gates)[self.scorer.timelike])

    @property
    def work(self) -> int:
        """The approximate number of multiply-adds in one call of `changes`."""
        return 2 * len(self._arrays[0]) + 200_000

    def _slopes(self, gates: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the two scores, each error's hazard, and the derivative of the score by each factor."""
        hazards = self._hazards(self.link_hazards(gates), gates)
        slopes = np.empty(len(hazards))
        scores = sweep_both_ways(self._arrays, factor_of(hazards, self._steepness), slopes)
        return np.array(scores), hazards, slopes

    def changes(self, gates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a frame's two class scores, and an estimate of what changing any one gate would add to them.

        The shapes are (2,) and (slots, 6 gates, 2 classes).
        """
        gates = self.scorer.expand_to_all_slots(gates)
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
        """Return all the contributions to the errors' hazards under one frame, with a row for each error."""
        contributions = self._contributions
        links, gate = np.divmod(contributions.by_gate.rows, len(GATES))
        chosen = gate == self.scorer.expand_to_all_slots(gates)[contributions.link_slots[links]]
        of_links = Contributions(
            contributions.link_errors[links[chosen]],
            contributions.by_gate.parameters[chosen],
            contributions.by_gate.weights[chosen],
        )
        return Contributions(
            *map(np.concatenate, zip(contributions.fixed, of_links, *self._added_layers(gates), strict=True))
        )

    def _slopes_by_hazard(self, gates: np.ndarray) -> np.ndarray:
        """Return the derivative of the sum of the two scores by each error's hazard."""
        _, hazards, slopes = self._slopes(gates)
        return np.asarray(slopes * _slope_of_factor(hazards, self._steepness))

    def gradient(self, gates: np.ndarray) -> np.ndarray:
        """Return the derivative of the sum of the two scores by each noise parameter's strength."""
        contributions = self._all_contributions(gates)
        return np.bincount(
            contributions.parameters,
            contributions.weights * self._slopes_by_hazard(gates)[contributions.rows],
            len(self.strengths),
        )

    def savings(
        self,
        gates: np.ndarray,
        class_weights: np.ndarray,
        part_of: np.ndarray,
        after: np.ndarray | float = 0.0,
    ) -> np.ndarray:
        """Return an estimate, for each part, of how far repairing it alone would lower the score.

        The gradient cannot be used for this, because it vanishes for a readout that is no better than a coin.

        Args:
            gates: The frame.
            class_weights: The weights of class x and class z in the sum, with shape (2,).
            part_of: For each noise parameter, the number of the part that it belongs to.
            after: Each parameter's strength once its part is repaired. By default a repaired part is perfect.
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

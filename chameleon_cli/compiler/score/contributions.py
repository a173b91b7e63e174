"""How the parameters of a chip, and the gates of a frame, add to the hazards of a score's error mechanisms.

An error mechanism, or *error*, is all the faults that one class's detectors cannot tell apart. This
depends on the circuit alone, so it is worked out once and serves every placement.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chameleon_cli.circuits.noise.channels import EVERY_GATE
from chameleon_cli.circuits.noise.faults import NOT_TURNED, FaultList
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

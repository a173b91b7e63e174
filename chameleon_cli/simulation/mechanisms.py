"""A memory's faults, arranged for sampling and decoding.

A *site* is an independent place that can fail: a qubit that idles under the frame, with the outcomes X, Y and
Z, or a fixed fault (a measurement, a gate), with one. Sites and their physical probabilities do not depend on
the frame, which is what lets all frames see the same errors.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chameleon_cli.circuits.ideal.frame_gates import costly_slots
from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.circuits.noise.channels import EVERY_GATE
from chameleon_cli.circuits.noise.faults import NOT_TURNED, FaultList, list_faults
from chameleon_cli.circuits.noise.leakage import LeakedFaults
from chameleon_cli.circuits.noise.parameters import chance, rates_over
from chameleon_cli.frames.cliffords import IMAGES, seen_rates

Flips = tuple[tuple[int, ...], tuple[int, ...]]
"""The detectors and the observables that something flips."""
Parts = tuple[Flips, ...]
"""A fault's flips, split into pieces that each touch one type of detector."""

_AFTER_DETECTORS = 2**40


@dataclass(frozen=True, kw_only=True, eq=False)
class ErrorMechanisms:
    """The outcomes of every site. Outcomes 3s, 3s+1 and 3s+2 are the unframed X, Y and Z at waiting site s,
    and the fixed faults follow.

    Attributes:
        parts: What each outcome flips.
        slots, rates: The slot of each waiting site, and its physical (px, py, pz).
        fixed_probabilities: Of the fixed faults.
        faults, examples: The circuit's faults, and one of them for each outcome.
        outcome_of: For each fault, its outcome; -1 if it never happens.
    """

    memory: MemoryExperiment
    parts: list[Parts]
    slots: np.ndarray
    rates: np.ndarray
    fixed_probabilities: np.ndarray
    faults: FaultList
    examples: np.ndarray
    outcome_of: np.ndarray

    @classmethod
    def from_memory(cls, memory: MemoryExperiment, *, own_only: bool = False) -> "ErrorMechanisms":
        """With `own_only`, the detectors of the other type are left out, which is quicker."""
        faults = memory.own_faults if own_only else list_faults(memory.noisy, memory.parameters)
        waiting = np.flatnonzero(faults.pauli != NOT_TURNED)
        fixed, hazards, places = _fixed_faults(memory, faults)
        outcome_of = np.where(places < 0, -1, len(waiting) + places)
        outcome_of[waiting] = range(len(waiting))
        split = _split_symptoms(memory, faults)
        # A waiting qubit's part in class x comes first.
        order = 1 if memory.kind == "x" else -1
        parts = [split[symptom][::order] for symptom in faults.symptom[waiting].tolist()]
        parts += [split[symptom] for symptom in faults.symptom[fixed].tolist()]
        slots = faults.slot[waiting[::3]].astype(int)
        return cls(
            memory=memory,
            parts=parts,
            slots=slots,
            rates=rates_over(memory.rates_of(slots), faults.weight[waiting[::3]]),
            fixed_probabilities=chance(hazards),
            faults=faults,
            examples=np.concatenate([waiting, fixed]),
            outcome_of=outcome_of,
        )

    @cached_property
    def leaked(self) -> LeakedFaults:
        """The sampler and every decoder's weights share these."""
        return self.memory.leaked_faults(self.faults)

    @property
    def sites(self) -> np.ndarray:
        """The site of each outcome."""
        waiting = len(self.slots)
        return np.r_[np.arange(3 * waiting) // 3, waiting + np.arange(len(self.fixed_probabilities))]

    def _is_absent(self, gates: np.ndarray) -> np.ndarray:
        """Whether each outcome belongs to a pulse, a gap or a layer that this frame does not have."""
        faults = self.faults
        own_gates = self.memory.gates_for(faults.slot[self.examples], gates)
        is_absent = faults.gates[self.examples] >> own_gates & 1 == 0
        added_for = faults.added_for[self.examples]
        if added_for.max(initial=-1) >= 0:
            for kind, slots in costly_slots(self.memory.circuit).items():
                if not gates[list(slots)].any():
                    is_absent |= added_for == kind
        return np.asarray(is_absent)

    def probabilities(self, gates: np.ndarray) -> np.ndarray:
        """Of each outcome, under a frame."""
        seen = seen_rates(self.rates, self.memory.gates_for(self.slots, gates))
        return np.where(self._is_absent(gates), 0.0, np.concatenate([seen.ravel(), self.fixed_probabilities]))

    def seen_as(self, gates: np.ndarray) -> np.ndarray:
        """For each physical outcome, the outcome that it is under a frame; -1 if it does not happen."""
        roles = np.argsort(IMAGES, axis=1)[self.memory.gates_for(self.slots, gates)]
        waiting = (3 * np.arange(len(roles))[:, None] + roles).ravel()
        fixed = np.arange(len(waiting), len(self.parts))
        return np.where(self._is_absent(gates), -1, np.concatenate([waiting, fixed]))


def _split_symptoms(memory: MemoryExperiment, faults: FaultList) -> list[Parts]:
    count = memory.observables
    is_own = memory.is_own
    split = []
    for symptom in map(sorted, faults.symptoms):
        detectors = [member - count for member in symptom if member >= count]
        observables = tuple(symptom[: len(symptom) - len(detectors)])
        own: Flips = tuple(detector for detector in detectors if is_own[detector]), observables
        other: Flips = tuple(detector for detector in detectors if not is_own[detector]), ()
        split.append(tuple(part for part in (own, other) if any(part)))
    return split


def _fixed_faults(memory: MemoryExperiment, faults: FaultList) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """An example of each fixed fault, its hazard, and the place among those of every fault, or -1.

    The order decides what shots a seed gives.
    With gates, faults that are alike are merged, and ordered as stim's error model has them. Those of added
    layers follow.
    """
    hazards = faults.weight * memory.strengths()[faults.parameter]
    is_fixed = (faults.pauli == NOT_TURNED) & (hazards > 0)
    places = np.where(is_fixed, is_fixed.cumsum() - 1, -1)
    if not memory.noise.has_gates:
        return np.flatnonzero(is_fixed), hazards[is_fixed], places
    count = memory.observables
    keys = [
        sorted(each + _AFTER_DETECTORS * (each < count) for each in symptom) for symptom in faults.symptoms
    ]
    rank = np.argsort(sorted(range(len(keys)), key=keys.__getitem__))
    usual = np.flatnonzero(is_fixed & (faults.added_for < 0))
    condition = np.where(faults.gates == EVERY_GATE, 0, faults.slot.astype(np.int64) * 64 + faults.gates)
    alike = condition[usual] * len(keys) + rank[faults.symptom[usual]]
    _, firsts, merged = np.unique(alike, return_index=True, return_inverse=True)
    added = np.flatnonzero(is_fixed & (faults.added_for >= 0))
    added = added[np.argsort(faults.added_for[added], kind="stable")]
    places[usual] = merged
    places[added] = len(firsts) + np.arange(len(added))
    return np.r_[usual[firsts], added], np.r_[np.bincount(merged, hazards[usual]), hazards[added]], places

"""A memory's faults, arranged for sampling and decoding.

A *site* is a place in the circuit that fails independently of all others, and an *outcome* is one way in
which a site fails. There are two kinds of site:

- An *idle site* is a qubit that idles under the frame. Its three outcomes are X, Y and Z.
- A *fixed fault* is any other fault, such as a wrong measurement or a gate's error. It has one outcome.

The sites and their physical probabilities do not depend on the frame. A frame only permutes the outcomes of
each idle site, and decides whether some faults can happen. So errors are drawn once, and all frames are
simulated on the same errors.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chameleon_cli.circuits.ideal.frame_gates import slots_needing_layers
from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.circuits.noise.channels import EVERY_GATE
from chameleon_cli.circuits.noise.faults import NOT_PERMUTED, FaultList, list_faults
from chameleon_cli.circuits.noise.leakage import LeakedFaults
from chameleon_cli.circuits.noise.parameters import probability_of_hazard, rates_over
from chameleon_cli.frames.cliffords import IMAGES, seen_rates

Flips = tuple[tuple[int, ...], tuple[int, ...]]
"""A symptom: the detectors that an error flips, and the observables that it flips."""
Parts = tuple[Flips, ...]
"""A symptom that is split by the type of check, into one or two `Flips`."""

_OBSERVABLE_SORT_OFFSET = 2**40
"""Added to an observable's number so that it sorts after every detector."""


@dataclass(frozen=True, kw_only=True, eq=False)
class ErrorMechanisms:
    """The outcomes of every site of a memory.

    Outcomes 3s, 3s + 1 and 3s + 2 are the X, Y and Z of idle site s under the identity frame. The fixed
    faults follow those of the last idle site.

    Attributes:
        parts: The symptom of each outcome, split by the type of check.
        slots: The slot of each idle site, with shape (idle sites,).
        rates: The physical (px, py, pz) of each idle site, with shape (idle sites, 3).
        fixed_probabilities: The probability of each fixed fault.
        faults: The list of the circuit's faults. Several of them may be merged into one outcome.
        examples: For each outcome, the index in `faults` of one of its faults.
        outcome_of: For each of `faults`, its outcome, or -1 if the fault never happens.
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
        """Return the sites and outcomes of a memory.

        With `own_only`, symptoms hold only the detectors that see the memory's own class, which is quicker.
        """
        faults = memory.own_faults if own_only else list_faults(memory.noisy, memory.parameters)
        idle = np.flatnonzero(faults.pauli != NOT_PERMUTED)
        fixed, hazards, fixed_index = _fixed_faults(memory, faults)
        outcome_of = np.where(fixed_index < 0, -1, len(idle) + fixed_index)
        outcome_of[idle] = range(len(idle))
        split = _split_symptoms(memory, faults)
        # `split` has the memory's own class first. An idle outcome lists class x first in either memory.
        order = 1 if memory.kind == "x" else -1
        parts = [split[symptom][::order] for symptom in faults.symptom[idle].tolist()]
        parts += [split[symptom] for symptom in faults.symptom[fixed].tolist()]
        slots = faults.slot[idle[::3]].astype(int)
        return cls(
            memory=memory,
            parts=parts,
            slots=slots,
            rates=rates_over(memory.rates_of(slots), faults.weight[idle[::3]]),
            fixed_probabilities=probability_of_hazard(hazards),
            faults=faults,
            examples=np.concatenate([idle, fixed]),
            outcome_of=outcome_of,
        )

    @cached_property
    def leaked(self) -> LeakedFaults:
        """The faults that leaked qubits cause. The sampler and every decoder's priors share this one copy."""
        return self.memory.leaked_faults(self.faults)

    @property
    def sites(self) -> np.ndarray:
        """The site of each outcome."""
        idle_sites = len(self.slots)
        return np.r_[np.arange(3 * idle_sites) // 3, idle_sites + np.arange(len(self.fixed_probabilities))]

    def _is_absent(self, gates: np.ndarray) -> np.ndarray:
        """Return a mask of the outcomes that belong to a pulse, a gap or a layer that this frame lacks."""
        faults = self.faults
        own_gates = self.memory.gates_for(faults.slot[self.examples], gates)
        is_absent = faults.gates[self.examples] >> own_gates & 1 == 0
        # A layer that is added for the frame is left out if every slot that would need it has the gate I.
        added_for = faults.added_for[self.examples]
        if added_for.max(initial=-1) >= 0:
            for kind, slots in slots_needing_layers(self.memory.circuit).items():
                if not gates[list(slots)].any():
                    is_absent |= added_for == kind
        return np.asarray(is_absent)

    def probabilities(self, gates: np.ndarray) -> np.ndarray:
        """Return the probability of each outcome as the code sees it under the frame `gates`."""
        seen = seen_rates(self.rates, self.memory.gates_for(self.slots, gates))
        return np.where(self._is_absent(gates), 0.0, np.concatenate([seen.ravel(), self.fixed_probabilities]))

    def seen_as(self, gates: np.ndarray) -> np.ndarray:
        """Return for each physical outcome the outcome that the code sees under the frame `gates`.

        An outcome that cannot happen under this frame has -1.
        """
        seen_paulis = np.argsort(IMAGES, axis=1)[self.memory.gates_for(self.slots, gates)]
        idle = (3 * np.arange(len(seen_paulis))[:, None] + seen_paulis).ravel()
        fixed = np.arange(len(idle), len(self.parts))
        return np.where(self._is_absent(gates), -1, np.concatenate([idle, fixed]))


def _split_symptoms(memory: MemoryExperiment, faults: FaultList) -> list[Parts]:
    """Return each distinct symptom as its part in the memory's own class and its part in the other.

    The observables go with the memory's own class, and an empty part is left out.
    """
    observable_count = memory.observables
    is_own = memory.is_own_detector
    split = []
    for symptom in map(sorted, faults.symptoms):
        # The fault list numbers the observables first and the detectors after them.
        detectors = [member - observable_count for member in symptom if member >= observable_count]
        observables = tuple(symptom[: len(symptom) - len(detectors)])
        own: Flips = tuple(detector for detector in detectors if is_own[detector]), observables
        other: Flips = tuple(detector for detector in detectors if not is_own[detector]), ()
        split.append(tuple(part for part in (own, other) if any(part)))
    return split


def _fixed_faults(memory: MemoryExperiment, faults: FaultList) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the fixed faults of a memory. Their order must not change, since a seed's shots depend on it.

    If the noise model has gates, faults are merged if they have the same symptom and happen under the same
    gates of the frame. They are ordered as in stim's error model. The faults of the layers that a frame adds
    come last.

    Returns:
        Three arrays. The first has the index in `faults` of one example of each fixed fault, and the second
        has each fixed fault's hazard. The third has the fixed fault that each of `faults` is part of, or -1.
    """
    hazards = faults.weight * memory.strengths()[faults.parameter]
    is_fixed = (faults.pauli == NOT_PERMUTED) & (hazards > 0)
    fixed_index = np.where(is_fixed, is_fixed.cumsum() - 1, -1)
    if not memory.noise.has_gates:
        return np.flatnonzero(is_fixed), hazards[is_fixed], fixed_index
    observable_count = memory.observables
    keys = [
        sorted(each + _OBSERVABLE_SORT_OFFSET * (each < observable_count) for each in symptom)
        for symptom in faults.symptoms
    ]
    rank = np.argsort(sorted(range(len(keys)), key=keys.__getitem__))
    usual = np.flatnonzero(is_fixed & (faults.added_for < 0))
    # One number for when a fault can happen: its slot, and its mask of the six gates. 0 means always.
    condition = np.where(faults.gates == EVERY_GATE, 0, faults.slot.astype(np.int64) * 64 + faults.gates)
    merge_keys = condition[usual] * len(keys) + rank[faults.symptom[usual]]
    _, firsts, merged = np.unique(merge_keys, return_index=True, return_inverse=True)
    added = np.flatnonzero(is_fixed & (faults.added_for >= 0))
    added = added[np.argsort(faults.added_for[added], kind="stable")]
    fixed_index[usual] = merged
    fixed_index[added] = len(firsts) + np.arange(len(added))
    return (
        np.r_[usual[firsts], added],
        np.r_[np.bincount(merged, hazards[usual]), hazards[added]],
        fixed_index,
    )

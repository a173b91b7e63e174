"""Everything that can go wrong in a memory, and what each fault flips.

The deformed code under physical rates is the CSS code under permuted rates, so one list of faults serves
every frame. A *site* is an independent place that can fail: a data qubit in one round, with the outcomes X,
Y and Z, or a fixed fault (a measurement, a gate), with one. Sites and their physical probabilities do not
depend on the frame, which is what lets all frames see the same errors.
"""

from dataclasses import dataclass, replace

import numpy as np
import stim

from chameleon_cli.circuits.memory import Memory
from chameleon_cli.circuits.memory_circuit import memory_circuit
from chameleon_cli.codes import gf2
from chameleon_cli.frames.cliffords import IMAGES, seen_rates

Symptom = tuple[tuple[int, ...], tuple[int, ...]]
"""The detectors and the observables that something flips."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Faults:
    """Faults 3s, 3s+1 and 3s+2 are the code's X, Y and Z at data site s = round × n + qubit; the fixed faults
    follow. `parts` splits each into pieces that each touch one type of check."""

    memory: Memory
    parts: list[tuple[Symptom, ...]]
    fixed_probabilities: np.ndarray

    @classmethod
    def from_memory(cls, memory: Memory) -> "Faults":
        fixed = _gate_faults(memory) if memory.noise.model == "circuit" else _measurement_faults(memory)
        return cls(
            memory=memory,
            parts=_data_faults(memory) + [parts for parts, _ in fixed],
            fixed_probabilities=np.array([probability for _, probability in fixed], float),
        )

    @property
    def sites(self) -> np.ndarray:
        """The site of each fault."""
        data = self.memory.code.n * self.memory.noise.rounds
        return np.r_[np.arange(3 * data) // 3, data + np.arange(len(self.fixed_probabilities))]

    def probabilities(self, gates: np.ndarray) -> np.ndarray:
        """Of each fault, under a frame."""
        seen = seen_rates(self.memory.rates, gates)
        return np.concatenate([np.tile(seen.ravel(), self.memory.noise.rounds), self.fixed_probabilities])

    def seen_as(self, gates: np.ndarray) -> np.ndarray:
        """For each physical fault, the fault that it is to the code under a frame."""
        roles = np.tile(np.argsort(IMAGES[gates], axis=1), (self.memory.noise.rounds, 1))
        data = (3 * np.arange(len(roles))[:, None] + roles).ravel()
        return np.concatenate([data, np.arange(len(data), len(self.parts))])


def _data_faults(memory: Memory) -> list[tuple[Symptom, ...]]:
    code, detectors = memory.code, memory.detectors
    checks = gf2.transpose(code.checks, code.n)
    logicals = gf2.transpose(code.flipped_logicals(memory.kind), code.n)
    faults: list[tuple[Symptom, ...]] = []
    for layer in range(memory.noise.rounds):
        for qubit in range(code.n):
            x, z = (
                (
                    tuple(
                        detectors[layer, check]
                        for check in checks[qubit]
                        if memory.check_type(check) != pauli and (layer, check) in detectors
                    ),
                    tuple(logicals[qubit]) if pauli == memory.kind else (),
                )
                for pauli in "xz"
            )
            faults += [tuple(part for part in parts if any(part)) for parts in ((x,), (x, z), (z,))]
    return faults


def _measurement_faults(memory: Memory) -> list[tuple[tuple[Symptom, ...], float]]:
    faults: list[tuple[tuple[Symptom, ...], float]] = []
    for layer in range(memory.noise.rounds if memory.noise.measure_flip else 0):
        for check in range(len(memory.code.checks)):
            flipped = tuple(
                memory.detectors[at, check] for at in (layer, layer + 1) if (at, check) in memory.detectors
            )
            if flipped:
                faults.append((((flipped, ()),), memory.noise.measure_flip))
    return faults


def _gate_faults(memory: Memory) -> list[tuple[tuple[Symptom, ...], float]]:
    """stim's analysis of the circuit without its calibrated channel; the rest is the same for every frame."""
    text = memory_circuit(replace(memory, rates=0 * memory.rates), np.zeros(memory.code.n, int))
    is_own = [memory.check_type(check) == memory.basis for _, check in memory.detectors]
    faults: list[tuple[tuple[Symptom, ...], float]] = []
    for line in str(stim.Circuit(text).detector_error_model()).splitlines():
        if line.startswith("error"):
            head, *targets = line.split()
            detectors = [int(target[1:]) for target in targets if target[0] == "D"]
            own = tuple(d for d in detectors if is_own[d]), tuple(int(t[1:]) for t in targets if t[0] == "L")
            other: Symptom = tuple(d for d in detectors if not is_own[d]), ()
            faults.append((tuple(part for part in (own, other) if any(part)), float(head[6:-1])))
    return faults

"""The values of a circuit's noise parameters, for one placement on a chip."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.chip.hardware import Hardware
from chameleon_cli.calibration.chip.lineage import Lineage
from chameleon_cli.circuits.noise.leakage import Leakage
from chameleon_cli.circuits.noise.parameters import (
    IDLE,
    MAX_IDLE_RATE,
    QUBIT_KINDS,
    idle_hazards,
    idle_rates,
    probability_of,
    strength,
)


@dataclass(frozen=True, eq=False)
class ChipNoise:
    """The error probabilities of a placement's qubits and couplers, in the order of `NoiseParameters`.

    Attributes:
        of_qubits: Each qubit's probability of each kind, with shape (len(QUBIT_KINDS), qubits).
        of_couplers: The two-qubit Pauli error of each coupler.
        leakage: The leakage of a learned chip, or None.
    """

    of_qubits: np.ndarray
    of_couplers: np.ndarray
    leakage: Leakage | None = None

    @classmethod
    def read(cls, device: Device, ids: Sequence[str], pairs: Sequence[tuple[str, str]]) -> "ChipNoise":
        """Return the noise of some qubits and couplers of a chip, which are given by their ids.

        A parameter that the calibration lacks gets the stand-in from `Hardware`. The idle rates leave out
        --gate-noise, because a circuit's gates carry their own errors.
        """
        hardware = Hardware(device)
        rates = device.without_gate_noise().rates
        errors = [hardware.qubit_errors(kind, ids) for kind in QUBIT_KINDS[: IDLE.start]]
        idle = np.array([rates.get(qubit, (0.0, 0.0, 0.0)) for qubit in ids])
        of_couplers = np.array([hardware.coupler_error(a, b) for a, b in pairs])
        return cls(np.vstack([errors, idle.T]), of_couplers, leakage_of(device.learned, ids))

    @property
    def is_coin_flip(self) -> np.ndarray:
        """For each qubit, whether its readout or its one-qubit gates are so noisy as to be fully random."""
        errors = dict(zip(QUBIT_KINDS, self.of_qubits, strict=True))
        return np.asarray((errors["readout"] >= 0.5) | (errors["one_qubit"] >= 0.75))

    def scaled(self, factor: float) -> "ChipNoise":
        """Return the noise with every probability multiplied by `factor`, up to a cap, and no leakage."""
        of_qubits = (factor * self.of_qubits).clip(0, 0.5)
        of_qubits[IDLE] = of_qubits[IDLE].clip(0, MAX_IDLE_RATE)
        return ChipNoise(of_qubits, (factor * self.of_couplers).clip(0, 15 / 16))

    def with_strengths(self, strengths: np.ndarray) -> "ChipNoise":
        """Return the noise that has these strengths, which are in the order of `NoiseParameters`."""
        of_qubits = strengths[: self.of_qubits.size].reshape(self.of_qubits.shape)
        of_gates = [
            probability_of(kind, row) for kind, row in zip(QUBIT_KINDS[: IDLE.start], of_qubits, strict=False)
        ]
        return ChipNoise(
            np.vstack([of_gates, idle_rates(of_qubits[IDLE].T).T]),
            probability_of("two_qubit", strengths[self.of_qubits.size :]),
            self.leakage,
        )

    def strengths(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the strengths of the parameters, as two arrays shaped like `of_qubits` and `of_couplers`."""
        kinds = QUBIT_KINDS[: IDLE.start]
        of_gates = [strength(kind, row) for kind, row in zip(kinds, self.of_qubits, strict=False)]
        of_qubits = np.vstack([of_gates, idle_hazards(self.of_qubits[IDLE].T).T])
        return of_qubits, strength("two_qubit", self.of_couplers)


def leakage_of(learned: Lineage, ids: Sequence[str]) -> Leakage | None:
    """Return the learned leakage of the qubits with these ids, or None if none was learned.

    A qubit that has no learned rate gets the mean of the learned rates.
    """
    if not learned.has_leakage:
        return None
    rates = dict(zip(learned.leaky_qubits, learned.leak_rates, strict=True))
    mean_rate = float(np.mean(learned.leak_rates or [0]))
    return Leakage(
        hot_share=learned.hot_share,
        hot_factor=learned.hot_factor,
        rates=np.array([rates.get(qubit, mean_rate) for qubit in ids]),
        rounds=learned.leak_rounds,
        scrambling=learned.leak_scrambling,
    )

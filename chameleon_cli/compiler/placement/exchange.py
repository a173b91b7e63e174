"""Placing a circuit on an all-to-all chip, by annealing on exchanges of two qubits.

Any assignment of qubits is possible there, so a subgraph search would list only a few of them, all alike. The
annealer instead lowers a simple cost: the expected number of errors in a round. The circuit score then
chooses among the few placements that it returns.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.chip.hardware import Hardware
from chameleon_cli.calibration.chip.settings import Controls
from chameleon_cli.circuits.memory.circuits import MemoryCircuits
from chameleon_cli.circuits.noise.chip_noise import ChipNoise
from chameleon_cli.circuits.noise.parameters import IDLE, QUBIT_KINDS
from chameleon_cli.circuits.program.machine import Machine
from chameleon_cli.support.jit import kernel
from chameleon_cli.support.qubits import natural_order

_CLASSES_HIT_BY_A_GATE = 24 / 15
_CLASSES_HIT_BY_A_PULSE = 4 / 3
"""The mean number of classes that one fault affects. Of a two-qubit gate's 15 Pauli errors, 12 have an X part
and 12 have a Z part. Of a one-qubit gate's 3, there are 2 of each."""
_UNCALIBRATED_COST = 1e3
_ABSENT_COST = 1e6
"""The costs of a gate on an uncalibrated coupler and on an excluded one. Each outweighs all the errors of a
round, and an excluded coupler outweighs many uncalibrated ones."""
_IDLE_WEIGHTS = (1.0, 0.1, 30.0)
"""One placement is annealed for each of these factors on the data qubits' idle errors. The low factor allows
for what a frame saves, and the high one suits the idle-only score."""
_STEPS_PER_QUBIT = 12_000
"""The exchanges that are tried for each of the circuit's qubits. Slower cooling finds lower costs."""
_FIRST_TEMPERATURE = 0.6
_LAST_TEMPERATURE = 0.02
"""The annealer cools between these temperatures, in units of the standard deviation of the costs."""


def exchanged_placements(
    device: Device, circuits: MemoryCircuits, data: Sequence[str] = ()
) -> list[tuple[str, ...]]:
    """Return a few good placements, each as the ids of the circuit's qubits in order.

    The chip must have enough usable qubits. `data` may fix the ids of a code's data qubits.
    """
    is_data = np.isin(circuits.qubits, circuits.slot_qubits)
    ends = tuple(map(tuple, circuits.coupler_ends.tolist()))
    # This is called both before and after the controls are chosen. They are reset so that both calls share
    # one entry of the cache.
    return _placements(replace(device, controls=Controls()), tuple(is_data.tolist()), ends, tuple(data))


@lru_cache(maxsize=2)
def _placements(
    device: Device, is_data: tuple[bool, ...], ends: tuple[tuple[int, int], ...], fixed: tuple[str, ...]
) -> list[tuple[str, ...]]:
    """Return the annealed placements.

    They are cached, because a compile first lists them just to learn whether the circuit fits.

    Args:
        is_data: Whether each of the circuit's qubits is a data qubit.
        ends: The two ends of each of the circuit's couplers, as indices into `is_data`.
        fixed: The ids that the circuit's first qubits must have.
    """
    ids = [*fixed, *sorted(device.rates.keys() - set(fixed), key=natural_order)]
    degrees = np.bincount(np.ravel(ends), minlength=len(is_data))
    # Each of the chip's qubits has a role: first the circuit's qubits, and then the spares, which cost
    # nothing and have no partners.
    partners = np.full((len(ids), degrees.max()), -1)
    filled = np.zeros(len(ids), int)
    for a, b in (*ends, *(pair[::-1] for pair in ends)):
        partners[a, filled[a]] = b
        filled[a] += 1
    pair_costs = _pair_costs(device, ids)
    calibrated_costs = pair_costs[np.triu_indices(len(ids), 1)]
    calibrated_costs = calibrated_costs[calibrated_costs < _UNCALIBRATED_COST]
    rows = []
    for seed, idle_weight in enumerate(_IDLE_WEIGHTS):
        role_costs = np.zeros((len(ids), len(ids)))
        role_costs[: len(is_data)] = _qubit_costs(device, ids, np.array(is_data), degrees, idle_weight)
        spread = np.hypot(
            calibrated_costs.std() if len(calibrated_costs) else 0.0,
            role_costs[: len(is_data)].std(axis=1).mean(),
        )
        qubit_at = np.arange(len(ids))
        has_bad_pairs = len(calibrated_costs) < len(ids) * (len(ids) - 1) // 2
        if spread > 1e-12 or has_bad_pairs:
            steps = _STEPS_PER_QUBIT * len(is_data)
            first, last = (max(spread, 1e-12) * each for each in (_FIRST_TEMPERATURE, _LAST_TEMPERATURE))
            _anneal(
                pair_costs, role_costs, partners, qubit_at, len(fixed), len(is_data), steps, first, last, seed
            )
        rows.append(tuple(ids[number] for number in qubit_at[: len(is_data)].tolist()))
    return list(dict.fromkeys(rows))


def _pair_costs(device: Device, ids: Sequence[str]) -> np.ndarray:
    """Return the cost of a gate on each pair of `ids`, as a symmetric matrix."""
    number = {qubit: place for place, qubit in enumerate(ids)}
    hardware = Hardware(device)
    costs = np.zeros((len(ids), len(ids)))
    for pair, error in (device.couplers or {}).items():
        a, b = pair
        if a in number and b in number:
            cost = (
                _UNCALIBRATED_COST if error is None else _CLASSES_HIT_BY_A_GATE * hardware.coupler_error(a, b)
            )
            costs[number[a], number[b]] = _ABSENT_COST if pair in device.excluded_couplers else cost
    return costs + costs.T


def _qubit_costs(
    device: Device, ids: Sequence[str], is_data: np.ndarray, degrees: np.ndarray, idle_weight: float
) -> np.ndarray:
    """Return the errors per round that each circuit qubit would make on each of `ids`.

    The shape is (circuit qubits, ids). `degrees` has each circuit qubit's number of couplers.
    """
    noise = ChipNoise.read(device, ids, ())
    errors = dict(zip(QUBIT_KINDS, noise.of_qubits, strict=True))
    idle = noise.of_qubits[IDLE].sum(axis=0) + errors["idle_y"]
    machine = Machine.typical_of(device)
    layers = max(degrees.max(), degrees.sum() / 2 / (device.parallel_gates or np.inf))
    windows = np.where(is_data, 1 + layers * machine.gate_ns / machine.wait_ns, 0.0)
    return np.asarray(
        np.outer(idle_weight * windows, idle)
        + np.outer(np.where(is_data, degrees, 2), _CLASSES_HIT_BY_A_PULSE * errors["one_qubit"])
        + np.outer(~is_data, errors["readout"] + errors["reset"])
        + _UNCALIBRATED_COST * noise.is_coin_flip
    )


@kernel
def _anneal(
    pair_costs: np.ndarray,
    role_costs: np.ndarray,
    partners: np.ndarray,
    qubit_at: np.ndarray,
    first_free: int,
    used: int,
    steps: int,
    first_temperature: float,
    last_temperature: float,
    seed: int,
) -> None:
    """Lower the cost of `qubit_at`, which has the chip's qubit in each role, by exchanging its entries.

    Args:
        pair_costs: The cost of a gate between two of the chip's qubits.
        role_costs: The cost of giving a role (row) to one of the chip's qubits (column).
        partners: For each role, the roles that it shares a gate with, padded with -1.
        first_free: The roles before this one keep their qubits.
        used: The number of roles that belong to the circuit. The others are spares.
    """
    state = np.uint64(seed + 1) * np.uint64(0x9E3779B97F4A7C15)
    temperature = first_temperature
    cooling = (last_temperature / first_temperature) ** (1 / steps)
    for _ in range(steps if first_free < used else 0):
        temperature *= cooling
        # Knuth's linear congruential generator, so that no machine's library decides the result.
        state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
        a = first_free + int(state >> np.uint64(44)) * (used - first_free) // 2**20
        b = (
            first_free
            + int((state >> np.uint64(24)) & np.uint64(2**20 - 1)) * (len(qubit_at) - first_free) // 2**20
        )
        was_a = qubit_at[a]
        was_b = qubit_at[b]
        change = role_costs[a, was_b] - role_costs[a, was_a] + role_costs[b, was_a] - role_costs[b, was_b]
        for other in partners[a]:
            if other >= 0 and other != b:
                change += pair_costs[was_b, qubit_at[other]] - pair_costs[was_a, qubit_at[other]]
        for other in partners[b]:
            if other >= 0 and other != a:
                change += pair_costs[was_a, qubit_at[other]] - pair_costs[was_b, qubit_at[other]]
        if change > 0:
            if change > 15 * temperature:
                continue
            state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            if float(state >> np.uint64(11)) / 2.0**53 >= np.exp(-change / temperature):
                continue
        qubit_at[a] = was_b
        qubit_at[b] = was_a


def load_exchange_kernel() -> None:
    """Run the annealer on a tiny problem, so that numba compiles it or loads it from its cache."""
    _anneal(np.zeros((2, 2)), np.zeros((2, 2)), np.full((2, 1), -1), np.arange(2), 0, 2, 1, 1.0, 1.0, 0)

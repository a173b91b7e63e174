"""Drawing physical errors once, and showing them to each frame."""

from dataclasses import replace

import numpy as np

from chameleon_cli.circuits.noise.leakage import SHORTEST_LEAK, Leakage, staying_chance
from chameleon_cli.circuits.noise.parameters import chance, hazard, rates_over
from chameleon_cli.codes.css import CssCode
from chameleon_cli.simulation.detector_error_model import Ragged
from chameleon_cli.simulation.mechanisms import ErrorMechanisms
from chameleon_cli.support.jit import kernel, random_state, uniform


@kernel
def _draw(
    cumulative: np.ndarray, first_fault: np.ndarray, shots: int, random: np.ndarray, events: np.ndarray
) -> int:
    """Skip from one failure of a site to its next, so the cost is in the errors and not in the shots."""
    count = 0
    for site in range(len(cumulative)):
        total = cumulative[site, 2]
        if total <= 0:
            continue
        scale = 1 / np.log1p(-total)
        shot = -1.0
        while True:
            shot += 1 + np.floor(np.log(uniform(random)) * scale)
            if not shot < shots:
                break
            outcome = uniform(random) * total
            if count < len(events):
                events[count, 0] = int(shot)
                events[count, 1] = (
                    first_fault[site] + (outcome >= cumulative[site, 0]) + (outcome >= cumulative[site, 1])
                )
            count += 1
    return count


@kernel
def _flip(
    events: np.ndarray, seen_as: np.ndarray, starts: np.ndarray, bits: np.ndarray, table: np.ndarray
) -> None:
    for event in range(len(events)):
        effect = seen_as[events[event, 1]]
        if effect >= 0:
            for index in range(starts[effect], starts[effect + 1]):
                table[events[event, 0], bits[index] >> 3] ^= 1 << (bits[index] & 7)


def errors_in_a_failure(code: CssCode) -> int:
    """The fewest that defeat a perfect decoder."""
    return ((code.distance or 1) + 1) // 2


class Sampler:
    """Draws physical errors, for any frame. `boosts` multiplies each site's chance of failing."""

    def __init__(self, mechanisms: ErrorMechanisms, boosts: np.ndarray | None = None) -> None:
        data = mechanisms.rates.cumsum(axis=1)
        fixed = np.repeat(mechanisms.fixed_probabilities[:, None], 3, axis=1)
        self._cumulative = np.concatenate([data, fixed]) * (1.0 if boosts is None else boosts[:, None])
        self._first_fault = np.r_[3 * np.arange(len(data)), 3 * len(data) + np.arange(len(fixed))]

    def draw(self, shots: int, *seeds: int) -> np.ndarray:
        """Rows of (shot, physical fault)."""
        room = int(1.1 * shots * self._cumulative[:, 2].sum()) + 1000
        while True:
            events = np.empty((room, 2), np.int32)
            count = _draw(self._cumulative, self._first_fault, shots, random_state(*seeds), events)
            if count <= room:
                return events[:count]
            room = count


def packed_flips(
    events: np.ndarray, seen_as: np.ndarray, effects: Ragged, shots: int, width: int
) -> np.ndarray:
    """For each shot, `width` bytes with the bits that its faults flip. `seen_as` gives each physical fault's
    entry in `effects`, or -1."""
    table = np.zeros((shots, width), np.uint8)
    _flip(events, seen_as, *effects, table)
    return table


@kernel
def distinct_rows(table: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """By their first `width` bytes: the first row of each kind but the empty one, and each row's place among
    those, or -1."""
    bits = 4
    while 1 << bits < 2 * len(table):
        bits += 1
    slots = np.full(1 << bits, -1, np.int32)
    firsts = np.empty(len(table), np.int64)
    places = np.full(len(table), -1, np.int64)
    count = 0
    for row in range(len(table)):
        code = np.uint64(0)
        has_bits = False
        for byte in range(width):
            code = (code + np.uint64(table[row, byte])) * np.uint64(0x9E3779B97F4A7C15)
            has_bits |= table[row, byte] != 0
        slot = np.int64(code >> np.uint64(64 - bits))
        while has_bits and places[row] < 0:
            if slots[slot] < 0:
                slots[slot], firsts[count], count = count, row, count + 1
            other = firsts[slots[slot]]
            is_same = True
            for byte in range(width):
                is_same &= table[row, byte] == table[other, byte]
            if is_same:
                places[row] = slots[slot]
            slot = (slot + 1) % len(slots)
    return firsts[:count], places


def load_sampling_kernels() -> None:
    """Before the workers are forked, so that they do not each load or compile them."""
    events = np.empty((0, 2), np.int32)
    none = np.zeros(1, np.int64)
    _draw(np.zeros((1, 3)), none, 1, random_state(0), events)
    distinct_rows(packed_flips(events, none, (none, none), 1, 1), 1)


def sampler_of(mechanisms: ErrorMechanisms) -> Sampler:
    leakage = mechanisms.memory.leakage
    return LeakySampler(mechanisms, leakage) if leakage else Sampler(mechanisms)


class LeakySampler(Sampler):
    """It adds errors to the usual ones. Two that fall on one outcome cancel, as they should."""

    def __init__(self, mechanisms: ErrorMechanisms, leakage: Leakage) -> None:
        super().__init__(mechanisms)
        self._leakage = leakage
        more = leakage.hot_factor - 1
        self._of_hot_shots = Sampler(
            replace(
                mechanisms,
                rates=rates_over(mechanisms.rates, np.full(len(mechanisms.rates), more)),
                fixed_probabilities=chance(more * hazard(mechanisms.fixed_probabilities)),
            )
        )
        hazards = mechanisms.leaked.hazards(leakage.scrambling)
        self._rounds = mechanisms.leaked.rounds
        self._starts = hazards.indptr
        self._outcomes = mechanisms.outcome_of[hazards.indices]
        self._chances = np.where(self._outcomes < 0, 0, chance(hazards.data))

    def draw(self, shots: int, *seeds: int) -> np.ndarray:
        generator = np.random.default_rng([int(seed) % 2**64 for seed in seeds])
        hot = np.flatnonzero(generator.random(shots) < self._leakage.hot_share)
        added = self._of_hot_shots.draw(len(hot), *seeds, 1)
        added[:, 0] = hot[added[:, 0]]
        return np.concatenate([super().draw(shots, *seeds), added, *self._leaks(shots, generator)])

    def _leaks(self, shots: int, generator: np.random.Generator) -> list[np.ndarray]:
        """The errors of each qubit in each round."""
        found = []
        ending = 1 - staying_chance(self._leakage.rounds)
        for qubit, rate in enumerate(self._leakage.rates.tolist()):
            count = generator.poisson(rate * shots * self._rounds)
            shots_hit = generator.integers(shots, size=count)
            starts = generator.integers(self._rounds, size=count)
            ends = starts + SHORTEST_LEAK - 1 + generator.geometric(ending, count)
            for now in range(self._rounds) if count else ():
                leaked = shots_hit[(starts <= now) & (now < ends)]
                row = qubit * self._rounds + now
                own = slice(self._starts[row], self._starts[row + 1])
                draws = generator.random((len(leaked), own.stop - own.start), np.float32)
                shot, fault = np.nonzero(draws < self._chances[own])
                found.append(np.column_stack([leaked[shot], self._outcomes[own][fault]]).astype(np.int32))
        return found

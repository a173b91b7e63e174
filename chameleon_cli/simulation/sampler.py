"""Drawing physical errors, which all frames then share.

`Sampler.draw` returns *events*: an int32 array with a row (shot, outcome) for each error, where the outcomes
are numbered as in `ErrorMechanisms`. `packed_flips` turns events into each shot's detectors and observables
under one frame.
"""

from dataclasses import replace

import numpy as np

from chameleon_cli.circuits.noise.leakage import MIN_LEAK_ROUNDS, Leakage, leak_continuation_probability
from chameleon_cli.circuits.noise.parameters import hazard, probability_of_hazard, rates_over
from chameleon_cli.codes.css import CssCode
from chameleon_cli.simulation.detector_error_model import Ragged
from chameleon_cli.simulation.mechanisms import ErrorMechanisms
from chameleon_cli.support.jit import kernel, random_state, uniform


@kernel
def _draw(
    cumulative: np.ndarray, first_outcome: np.ndarray, shots: int, random: np.ndarray, events: np.ndarray
) -> int:
    """Fill `events` with the errors of `shots` shots, and return their number, even if not all of them fit.

    Each site jumps straight to the next shot in which it fails, so the cost grows with the number of errors
    and not with the number of shots.

    Args:
        cumulative: The running sum of the probabilities of each site's outcomes, with shape (sites, 3).
        first_outcome: The number of each site's first outcome.
        random: The state of the random stream, from `random_state`.
    """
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
                    first_outcome[site] + (outcome >= cumulative[site, 0]) + (outcome >= cumulative[site, 1])
                )
            count += 1
    return count


@kernel
def _apply_flips(
    events: np.ndarray, effect_of: np.ndarray, starts: np.ndarray, bits: np.ndarray, table: np.ndarray
) -> None:
    """Flip each event's bits in its shot's row of `table`. `packed_flips` describes the arguments."""
    for event in range(len(events)):
        effect = effect_of[events[event, 1]]
        if effect >= 0:
            for index in range(starts[effect], starts[effect + 1]):
                table[events[event, 0], bits[index] >> 3] ^= 1 << (bits[index] & 7)


def min_errors_to_fail(code: CssCode) -> int:
    """Return the minimum number of errors that can defeat a perfect decoder, which is ⌈d/2⌉."""
    return ((code.distance or 1) + 1) // 2


class Sampler:
    """A source of independent physical errors, which do not depend on the frame.

    Args:
        mechanisms: The sites and their probabilities.
        boosts: A factor on each site's probability of failing, with shape (sites,).
    """

    def __init__(self, mechanisms: ErrorMechanisms, boosts: np.ndarray | None = None) -> None:
        idle = mechanisms.rates.cumsum(axis=1)
        fixed = np.repeat(mechanisms.fixed_probabilities[:, None], 3, axis=1)
        self._cumulative = np.concatenate([idle, fixed]) * (1.0 if boosts is None else boosts[:, None])
        self._first_outcome = np.r_[3 * np.arange(len(idle)), 3 * len(idle) + np.arange(len(fixed))]

    def draw(self, shots: int, *seeds: int) -> np.ndarray:
        """Return the errors of `shots` shots as rows of (shot, outcome). Equal seeds give equal errors."""
        room = int(1.1 * shots * self._cumulative[:, 2].sum()) + 1000
        while True:
            events = np.empty((room, 2), np.int32)
            count = _draw(self._cumulative, self._first_outcome, shots, random_state(*seeds), events)
            if count <= room:
                return events[:count]
            room = count


def packed_flips(
    events: np.ndarray, effect_of: np.ndarray, effects: Ragged, shots: int, width: int
) -> np.ndarray:
    """Return the bits that each shot's errors flip, packed little-endian, with shape (shots, width).

    Args:
        events: The errors, as rows of (shot, outcome).
        effect_of: For each outcome, the index of its list in `effects`, or -1 if it flips nothing.
        effects: Lists of the bits to flip.
        shots, width: The number of shots, and of bytes for each.
    """
    table = np.zeros((shots, width), np.uint8)
    _apply_flips(events, effect_of, *effects, table)
    return table


@kernel
def distinct_rows(table: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Find the distinct non-zero rows of `table` by hashing, comparing only their first `width` bytes.

    Returns:
        `firsts`, which has the index of each distinct row's first occurrence; and for every row its index in
        `firsts`, or -1 if the row is zero.
    """
    bits = 4
    while 1 << bits < 2 * len(table):
        bits += 1
    buckets = np.full(1 << bits, -1, np.int32)
    firsts = np.empty(len(table), np.int64)
    index_of_row = np.full(len(table), -1, np.int64)
    count = 0
    for row in range(len(table)):
        row_hash = np.uint64(0)
        has_bits = False
        for byte in range(width):
            row_hash = (row_hash + np.uint64(table[row, byte])) * np.uint64(0x9E3779B97F4A7C15)
            has_bits |= table[row, byte] != 0
        bucket = np.int64(row_hash >> np.uint64(64 - bits))
        while has_bits and index_of_row[row] < 0:
            if buckets[bucket] < 0:
                buckets[bucket], firsts[count], count = count, row, count + 1
            other = firsts[buckets[bucket]]
            is_same = True
            for byte in range(width):
                is_same &= table[row, byte] == table[other, byte]
            if is_same:
                index_of_row[row] = buckets[bucket]
            bucket = (bucket + 1) % len(buckets)
    return firsts[:count], index_of_row


def load_sampling_kernels() -> None:
    """Load this module's kernels. Call it before forking workers, so that each need not load them again."""
    events = np.empty((0, 2), np.int32)
    none = np.zeros(1, np.int64)
    _draw(np.zeros((1, 3)), none, 1, random_state(0), events)
    distinct_rows(packed_flips(events, none, (none, none), 1, 1), 1)


def sampler_of(mechanisms: ErrorMechanisms) -> Sampler:
    """Return the sampler for a memory, which includes hot shots and leakage if the chip has them."""
    leakage = mechanisms.memory.leakage
    return LeakySampler(mechanisms, leakage) if leakage else Sampler(mechanisms)


class LeakySampler(Sampler):
    """A sampler that adds the errors of hot shots and of leaked qubits to the usual errors.

    An outcome may then occur twice in one shot. The two cancel, as they should.
    """

    def __init__(self, mechanisms: ErrorMechanisms, leakage: Leakage) -> None:
        super().__init__(mechanisms)
        self._leakage = leakage
        extra_factor = leakage.hot_factor - 1
        self._hot_shot_sampler = Sampler(
            replace(
                mechanisms,
                rates=rates_over(mechanisms.rates, np.full(len(mechanisms.rates), extra_factor)),
                fixed_probabilities=probability_of_hazard(
                    extra_factor * hazard(mechanisms.fixed_probabilities)
                ),
            )
        )
        hazards = mechanisms.leaked.hazards(leakage.scrambling)
        self._rounds = mechanisms.leaked.rounds
        self._starts = hazards.indptr
        self._outcomes = mechanisms.outcome_of[hazards.indices]
        self._probabilities = np.where(self._outcomes < 0, 0, probability_of_hazard(hazards.data))

    def draw(self, shots: int, *seeds: int) -> np.ndarray:
        generator = np.random.default_rng([int(seed) % 2**64 for seed in seeds])
        hot = np.flatnonzero(generator.random(shots) < self._leakage.hot_share)
        added = self._hot_shot_sampler.draw(len(hot), *seeds, 1)
        added[:, 0] = hot[added[:, 0]]
        return np.concatenate([super().draw(shots, *seeds), added, *self._leaks(shots, generator)])

    def _leaks(self, shots: int, generator: np.random.Generator) -> list[np.ndarray]:
        """Draw when each qubit is leaked, and return the events that this causes in each of its rounds."""
        events = []
        end_probability = 1 - leak_continuation_probability(self._leakage.rounds)
        for qubit, rate in enumerate(self._leakage.rates.tolist()):
            count = generator.poisson(rate * shots * self._rounds)
            shots_hit = generator.integers(shots, size=count)
            starts = generator.integers(self._rounds, size=count)
            ends = starts + MIN_LEAK_ROUNDS - 1 + generator.geometric(end_probability, count)
            for now in range(self._rounds) if count else ():
                leaked = shots_hit[(starts <= now) & (now < ends)]
                row = qubit * self._rounds + now
                entries = slice(self._starts[row], self._starts[row + 1])
                draws = generator.random((len(leaked), entries.stop - entries.start), np.float32)
                shot, fault = np.nonzero(draws < self._probabilities[entries])
                events.append(
                    np.column_stack([leaked[shot], self._outcomes[entries][fault]]).astype(np.int32)
                )
        return events

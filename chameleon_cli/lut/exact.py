"""Exact enumeration by cluster growth, on all cores and within the limits.

The compiled core of exact enumeration.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np

from chameleon_cli.codes import gf2
from chameleon_cli.codes.bicycle import translations
from chameleon_cli.codes.css import CssCode, ErrorClass
from chameleon_cli.lut.contents import Operators
from chameleon_cli.lut.table import by_weight, canonical
from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.folders import usable_cores
from chameleon_cli.support.jit import kernel
from chameleon_cli.support.progress import Progress

STOP, STEPS, FOUND = range(3)
"""Entries of the `meter` through which the caller watches and stops a search."""


@kernel
def _toggle(checks: np.ndarray, qubit: int, slot: np.ndarray, unsatisfied: np.ndarray, count: int) -> int:
    """Flip a qubit's checks in the set of unsatisfied ones, and return the set's new size."""
    for index in range(checks.shape[1]):
        check = checks[qubit, index]
        if check < 0:
            break
        if slot[check] < 0:
            slot[check] = count
            unsatisfied[count] = check
            count += 1
        else:
            count -= 1
            moved = unsatisfied[count]
            unsatisfied[slot[check]] = moved
            slot[moved] = slot[check]
            slot[check] = -1
    return count


@kernel
def _is_logical(logicals: np.ndarray, chosen: np.ndarray, weight: int) -> bool:
    for word in range(logicals.shape[1]):
        parity = np.uint64(0)
        for index in range(weight):
            parity ^= logicals[chosen[index], word]
        if parity:
            return True
    return False


@kernel
def grow(
    qubit_checks: np.ndarray,
    check_qubits: np.ndarray,
    logicals: np.ndarray,
    root: int,
    cutoff: int,
    least_logical: int,
    found: np.ndarray,
    meter: np.ndarray,
) -> int:
    """Write to `found` every logical of weight ≤ cutoff whose lowest qubit is `root`; return how many.

    An unsatisfied check needs one more of its qubits, so branch over them. A qubit that has been tried is
    barred from its later siblings, so each operator is reached once. When the syndrome clears, any free
    qubit may start another cluster: a logical times a disjoint stabilizer is an operator too.
    The adjacency arrays are padded with -1. Stops early when `found` is full or the meter says so.
    """
    n, degree = qubit_checks.shape
    slot = np.full(len(check_qubits), -1, np.int32)
    unsatisfied = np.zeros(len(check_qubits), np.int32)
    barred = np.zeros(n, np.uint8)
    barred[:root] = 1
    options = np.zeros((cutoff + 1, n), np.int32)
    option_count = np.zeros(cutoff + 1, np.int64)
    cursor = np.zeros(cutoff + 1, np.int64)
    chosen = np.zeros(cutoff + 1, np.int32)
    options[0, 0], option_count[0] = root, 1
    depth = count = total = steps = 0
    while depth >= 0:
        if cursor[depth] == option_count[depth]:
            for index in range(option_count[depth]):
                barred[options[depth, index]] = 0
            depth -= 1
            if depth >= 0:
                count = _toggle(qubit_checks, chosen[depth], slot, unsatisfied, count)
            continue
        qubit = options[depth, cursor[depth]]
        cursor[depth] += 1
        barred[qubit] = 1
        steps += 1
        if steps & 0xFFFFF == 0:
            meter[STEPS] = steps
            if meter[STOP]:
                break
        left = cutoff - depth - 1
        after = count
        for index in range(degree):
            check = qubit_checks[qubit, index]
            if check >= 0:
                after += 1 if slot[check] < 0 else -1
        if after > left * degree:
            continue
        count = _toggle(qubit_checks, qubit, slot, unsatisfied, count)
        chosen[depth] = qubit
        depth += 1
        size = 0
        if count == 0:
            logical = _is_logical(logicals, chosen, depth)
            if logical:
                found[total, 0] = depth
                for index in range(depth):
                    found[total, index + 1] = chosen[index]
                total += 1
                if total == len(found):
                    break
            if left >= (1 if logical else least_logical):
                for other in range(root + 1, n):
                    if not barred[other]:
                        options[depth, size] = other
                        size += 1
        else:
            tightest = 0
            fewest = n + 1
            for index in range(count):
                free = 0
                for position in range(check_qubits.shape[1]):
                    other = check_qubits[unsatisfied[index], position]
                    free += other >= 0 and not barred[other]
                if free < fewest:
                    tightest = unsatisfied[index]
                    fewest = free
                if left <= 2:  # so close to the leaves, choosing well costs more than it saves
                    break
            for position in range(check_qubits.shape[1]):
                other = check_qubits[tightest, position]
                if other >= 0 and not barred[other]:
                    options[depth, size] = other
                    size += 1
        option_count[depth], cursor[depth] = size, 0
    meter[STEPS], meter[FOUND] = steps, total
    return total


# Below this many steps a pass is too small to forecast a deeper one from.
_FORECAST_FROM = 1_000_000
# Growth slows with depth, so a forecast looks only so many weights ahead, and counts each as less than one.
_FORECAST_WEIGHTS = 10
_DAMPING = 0.9
_TASKS_A_THREAD = 4


def _padded(rows: Sequence[Sequence[int]]) -> np.ndarray:
    array = np.full((len(rows), max([1, *map(len, rows)])), -1, np.int32)
    for target, row in zip(array, rows, strict=True):
        target[: len(row)] = row
    return array


class Enumerator:
    """Finds the operators of one class."""

    def __init__(self, code: CssCode, kind: ErrorClass, progress: Progress, most_steps: int = 0) -> None:
        checks = code.detecting_checks(kind)
        self._graph = (
            _padded(gf2.transpose(checks, code.n)),
            _padded(checks),
            gf2.packed_columns(code.flipped_logicals(kind), code.n),
        )
        self._shifts = translations(code)
        # Some translate of any operator starts at the head of a block.
        self._roots = range(0, code.n, len(self._shifts))
        self._code = code
        self._kind = kind
        self._progress = progress
        self._least = 1
        self._most_steps = most_steps or limits.ENUMERATION_STEPS
        self._steps: dict[int, int] = {}
        self._found: dict[int, int] = {}

    def distance(self, excess: int = 0) -> int:
        """The least weight of an operator. It gives up early if a table `excess` deeper is out of reach."""
        while True:
            self._check_forecast(max(self._least, self._code.distance or 0) + excess)
            if len(self._search(self._least)):
                return self._least
            self._least += 1

    def up_to(self, cutoff: int) -> Operators:
        # Shallower passes cost little, and show whether the deep one can finish.
        for weight in range(cutoff - (cutoff - self._least - 1) // 2 * 2, cutoff, 2):
            self._check_forecast(cutoff)
            self._search(weight)
        self._check_forecast(cutoff)
        return orbits(by_weight(self._search(cutoff)), self._shifts)

    def _check_forecast(self, cutoff: int) -> None:
        if cutoff > limits.OPERATOR_WEIGHT:
            raise self._too_deep(cutoff, f"is past the weight limit of {limits.OPERATOR_WEIGHT}")
        deep = max(self._steps, default=0)
        # Odd and even weights grow unevenly, so compare passes two apart.
        if deep - 2 not in self._steps or self._steps[deep] < _FORECAST_FROM:
            return
        ahead = _DAMPING * min(cutoff - deep, _FORECAST_WEIGHTS) / 2
        for counts, limit, what in (
            (self._steps, self._most_steps, "search steps"),
            (self._found, limits.OPERATORS, "operators"),
        ):
            if counts[deep - 2] and counts[deep] * (counts[deep] / counts[deep - 2]) ** ahead > limit:
                raise self._too_deep(cutoff, f"would pass the limit of {limit:,} {what}")

    def _too_deep(self, cutoff: int, cause: str) -> ChameleonError:
        return ChameleonError(
            f"{self._code.name}: exact enumeration is out of reach: weight {cutoff} {cause}. Lower "
            "--max-weight, or make an incomplete table with `build-lut --method sampled` and pass it as --lut"
        )

    def _search(self, cutoff: int) -> np.ndarray:
        meters = np.zeros((len(self._roots), 8), np.int64)
        threads = min(usable_cores(), 16)
        tasks = min(len(self._roots), _TASKS_A_THREAD * threads)

        def from_roots(first: int) -> np.ndarray:
            """A circuit has thousands of roots, too many to be a task each."""
            room = limits.OPERATORS + 1 - int(meters[:, FOUND].sum())
            found = np.empty((max(room, 1), cutoff + 1), np.uint16)  # pages are touched only when written
            count = 0
            for root, meter in zip(self._roots[first::tasks], meters[first::tasks], strict=True):
                if not meter[STOP] and count < room:
                    count += grow(*self._graph, root, cutoff, self._least, found[count:], meter)
            return found[:count].copy()

        with ThreadPoolExecutor(threads) as pool:
            searches = [pool.submit(from_roots, first) for first in range(tasks)]
            try:
                while True:
                    done, pending = wait(searches, timeout=0.1)
                    self._progress(f"class {self._kind}, weight {cutoff}", len(done) / len(searches))
                    if meters[:, FOUND].sum() > limits.OPERATORS:
                        raise self._too_deep(cutoff, f"passes the limit of {limits.OPERATORS:,} operators")
                    if meters[:, STEPS].sum() > self._most_steps:
                        raise self._too_deep(cutoff, f"passes the limit of {self._most_steps:,} search steps")
                    if not pending:
                        break
            finally:
                meters[:, STOP] = 1
        self._steps[cutoff], self._found[cutoff] = (int(meters[:, each].sum()) for each in (STEPS, FOUND))
        return np.concatenate([search.result() for search in searches])


def orbits(seeds: Operators, shifts: np.ndarray) -> Operators:
    """Every translate of every seed."""
    if len(shifts) == 1:
        return seeds
    representatives = {weight: _one_per_orbit(rows, shifts) for weight, rows in seeds.items()}
    size = sum(map(len, representatives.values())) * len(shifts)
    limits.check_limit("operators in a class", size, limits.OPERATORS, "lower --max-weight")
    return {
        weight: canonical(shifts[:, rows].reshape(-1, weight)) for weight, rows in representatives.items()
    }


def _one_per_orbit(rows: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """The lexically least translate of each row, which must move its own qubit to the head of a block."""
    block = len(shifts)
    to_head = shifts[np.argsort(shifts[:, :block].argmin(axis=1))]
    least = rows.copy()
    index = np.arange(len(rows))
    for column in rows.T:
        moved = np.sort(to_head[(column % block)[:, None], rows], axis=1)
        first = (moved != least).argmax(axis=1)
        lower = moved[index, first] < least[index, first]
        least[lower] = moved[lower]
    return canonical(least)

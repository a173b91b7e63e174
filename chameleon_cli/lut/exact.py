"""Exact enumeration of a code's logical operators up to a weight.

The kernel `grow` is a depth-first search that grows operators from one qubit. `Enumerator` runs it from each
starting qubit on all cores, and refuses a search that would pass the limits on work or size. For a code with
translation symmetry, only a few starting qubits are needed, and `orbits` adds the translated operators.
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
"""Indices into the `meter` array that a running search shares with its caller. The caller sets STOP to end
the search, and reads the number of STEPS taken and of operators FOUND."""


@kernel
def _flip_checks(
    qubit_checks: np.ndarray, qubit: int, index_of: np.ndarray, unsatisfied: np.ndarray, count: int
) -> int:
    """Flip a qubit's checks in the set of unsatisfied checks, and return the set's new size.

    The set is the first `count` entries of `unsatisfied`. `index_of` has each check's index there, or -1.
    """
    for index in range(qubit_checks.shape[1]):
        check = qubit_checks[qubit, index]
        if check < 0:
            break
        if index_of[check] < 0:
            index_of[check] = count
            unsatisfied[count] = check
            count += 1
        else:
            count -= 1
            moved = unsatisfied[count]
            unsatisfied[index_of[check]] = moved
            index_of[moved] = index_of[check]
            index_of[check] = -1
    return count


@kernel
def _is_logical(logicals: np.ndarray, chosen: np.ndarray, weight: int) -> bool:
    """Return whether the error on the first `weight` qubits of `chosen` flips any logical qubit."""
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
    min_logical_weight: int,
    found: np.ndarray,
    meter: np.ndarray,
) -> int:
    """Find every logical operator of weight ≤ `cutoff` whose lowest qubit is `root`, and return how many.

    An unsatisfied check needs one more of its qubits, so the search branches over those qubits. A qubit that
    has been tried is barred from the later branches, so each operator is reached once. When no check is
    unsatisfied, any free qubit may start another cluster, because a logical operator times a disjoint
    stabilizer is a logical operator too. The search stops early if `found` is full or `meter[STOP]` is set.

    Args:
        qubit_checks, check_qubits: The checks of each qubit and the qubits of each check, padded with -1.
        logicals: For each qubit, the logical qubits that its error flips, as bits in uint64 words.
        root: The qubit that every operator starts from.
        cutoff: The highest weight to find.
        min_logical_weight: A lower bound on the weight of a logical operator. A stabilizer is extended only
            if there is room for that many more qubits.
        found: Receives a row for each operator: its weight, then its qubits. Shape (room, cutoff + 1).
        meter: The counters that STOP, STEPS and FOUND index.
    """
    n, degree = qubit_checks.shape
    index_of = np.full(len(check_qubits), -1, np.int32)
    unsatisfied = np.zeros(len(check_qubits), np.int32)
    barred = np.zeros(n, np.uint8)
    barred[:root] = 1
    # The search's stack. For each depth: the qubits to try, how many there are, the next, and the one taken.
    options = np.zeros((cutoff + 1, n), np.int32)
    option_count = np.zeros(cutoff + 1, np.int64)
    cursor = np.zeros(cutoff + 1, np.int64)
    chosen = np.zeros(cutoff + 1, np.int32)
    options[0, 0], option_count[0] = root, 1
    depth = unsatisfied_count = found_count = steps = 0
    while depth >= 0:
        if cursor[depth] == option_count[depth]:
            for index in range(option_count[depth]):
                barred[options[depth, index]] = 0
            depth -= 1
            if depth >= 0:
                unsatisfied_count = _flip_checks(
                    qubit_checks, chosen[depth], index_of, unsatisfied, unsatisfied_count
                )
            continue
        qubit = options[depth, cursor[depth]]
        cursor[depth] += 1
        barred[qubit] = 1
        steps += 1
        if steps & 0xFFFFF == 0:
            meter[STEPS] = steps
            if meter[STOP]:
                break
        qubits_left = cutoff - depth - 1
        unsatisfied_after = unsatisfied_count
        for index in range(degree):
            check = qubit_checks[qubit, index]
            if check >= 0:
                unsatisfied_after += 1 if index_of[check] < 0 else -1
        # Each further qubit can satisfy at most `degree` checks.
        if unsatisfied_after > qubits_left * degree:
            continue
        unsatisfied_count = _flip_checks(qubit_checks, qubit, index_of, unsatisfied, unsatisfied_count)
        chosen[depth] = qubit
        depth += 1
        new_options = 0
        if unsatisfied_count == 0:
            is_logical = _is_logical(logicals, chosen, depth)
            if is_logical:
                found[found_count, 0] = depth
                for index in range(depth):
                    found[found_count, index + 1] = chosen[index]
                found_count += 1
                if found_count == len(found):
                    break
            if qubits_left >= (1 if is_logical else min_logical_weight):
                for other in range(root + 1, n):
                    if not barred[other]:
                        options[depth, new_options] = other
                        new_options += 1
        else:
            # Branch on the unsatisfied check that has the fewest free qubits.
            tightest = 0
            min_free = n + 1
            for index in range(unsatisfied_count):
                free = 0
                for position in range(check_qubits.shape[1]):
                    other = check_qubits[unsatisfied[index], position]
                    free += other >= 0 and not barred[other]
                if free < min_free:
                    tightest = unsatisfied[index]
                    min_free = free
                if qubits_left <= 2:  # so close to the leaves, choosing well costs more than it saves
                    break
            for position in range(check_qubits.shape[1]):
                other = check_qubits[tightest, position]
                if other >= 0 and not barred[other]:
                    options[depth, new_options] = other
                    new_options += 1
        option_count[depth], cursor[depth] = new_options, 0
    meter[STEPS], meter[FOUND] = steps, found_count
    return found_count


_MIN_STEPS_TO_FORECAST = 1_000_000
"""A search with fewer steps is too small to forecast the cost of a deeper search from."""
_MAX_FORECAST_WEIGHTS = 10
"""The cost grows more slowly at higher weights, so a forecast looks no more than this many weights ahead."""
_FORECAST_DAMPING = 0.9
"""For the same reason, a forecast counts each further weight as only this fraction of one."""
_TASKS_PER_THREAD = 4
"""More tasks spread uneven work better over the threads, but each task has some overhead."""


def _padded(rows: Sequence[Sequence[int]]) -> np.ndarray:
    """Return rows of different lengths as one array, with -1 after the end of each short row."""
    array = np.full((len(rows), max([1, *map(len, rows)])), -1, np.int32)
    for target, row in zip(array, rows, strict=True):
        target[: len(row)] = row
    return array


class Enumerator:
    """The exact search for the logical operators of one class.

    Both methods raise `ChameleonError` if a search passes, or is forecast to pass, a limit on its size.

    Args:
        code, kind: The code, and the class of its operators.
        progress: Called with the current weight and the fraction of that search that is done.
        max_steps: The limit on the steps of one search, or 0 for `limits.ENUMERATION_STEPS`.
    """

    def __init__(self, code: CssCode, kind: ErrorClass, progress: Progress, max_steps: int = 0) -> None:
        checks = code.detecting_checks(kind)
        self._graph = (
            _padded(gf2.transpose(checks, code.n)),
            _padded(checks),
            gf2.packed_columns(code.flipped_logicals(kind), code.n),
        )
        self._translations = translations(code)
        # The qubits come in blocks, each with one qubit for each translation. Every operator has a translate
        # that starts at the first qubit of a block, so only those qubits are roots.
        self._roots = range(0, code.n, len(self._translations))
        self._code = code
        self._kind = kind
        self._progress = progress
        self._min_weight = 1
        self._max_steps = max_steps or limits.ENUMERATION_STEPS
        # The steps taken and the operators found by each search so far, keyed by its cutoff.
        self._steps: dict[int, int] = {}
        self._found: dict[int, int] = {}

    def distance(self, excess: int = 0) -> int:
        """Return the minimum weight of a logical operator.

        Refuse early if a later search, up to that weight plus `excess`, is forecast to pass a limit.
        """
        while True:
            self._refuse_if_out_of_reach(max(self._min_weight, self._code.distance or 0) + excess)
            if len(self._search(self._min_weight)):
                return self._min_weight
            self._min_weight += 1

    def up_to(self, cutoff: int) -> Operators:
        """Return every logical operator whose weight is at most `cutoff`."""
        # Searches to lower cutoffs, two apart, cost little and show whether the full search can finish.
        for weight in range(cutoff - (cutoff - self._min_weight - 1) // 2 * 2, cutoff, 2):
            self._refuse_if_out_of_reach(cutoff)
            self._search(weight)
        self._refuse_if_out_of_reach(cutoff)
        return orbits(by_weight(self._search(cutoff)), self._translations)

    def _refuse_if_out_of_reach(self, cutoff: int) -> None:
        """Refuse a search up to `cutoff` if the growth of the searches so far would take it past a limit."""
        if cutoff > limits.OPERATOR_WEIGHT:
            raise self._out_of_reach_error(cutoff, f"is past the weight limit of {limits.OPERATOR_WEIGHT}")
        deepest = max(self._steps, default=0)
        # Odd and even weights grow unevenly, so compare searches whose cutoffs are two apart.
        if deepest - 2 not in self._steps or self._steps[deepest] < _MIN_STEPS_TO_FORECAST:
            return
        ahead = _FORECAST_DAMPING * min(cutoff - deepest, _MAX_FORECAST_WEIGHTS) / 2
        for counts, limit, what in (
            (self._steps, self._max_steps, "search steps"),
            (self._found, limits.OPERATORS, "operators"),
        ):
            if (
                counts[deepest - 2]
                and counts[deepest] * (counts[deepest] / counts[deepest - 2]) ** ahead > limit
            ):
                raise self._out_of_reach_error(cutoff, f"would pass the limit of {limit:,} {what}")

    def _out_of_reach_error(self, cutoff: int, cause: str) -> ChameleonError:
        return ChameleonError(
            f"{self._code.name}: exact enumeration is out of reach: weight {cutoff} {cause}. Lower "
            "--max-weight, or make an incomplete table with `build-lut --method sampled` and pass it as --lut"
        )

    def _search(self, cutoff: int) -> np.ndarray:
        """Run `grow` from every root, and return a row for each operator: its weight, then its qubits."""
        meters = np.zeros((len(self._roots), 8), np.int64)
        threads = min(usable_cores(), 16)
        tasks = min(len(self._roots), _TASKS_PER_THREAD * threads)

        def from_roots(first: int) -> np.ndarray:
            """Search from one task's roots. A circuit has thousands of roots, too many for a task each."""
            room = limits.OPERATORS + 1 - int(meters[:, FOUND].sum())
            found = np.empty((max(room, 1), cutoff + 1), np.uint16)  # pages are touched only when written
            count = 0
            for root, meter in zip(self._roots[first::tasks], meters[first::tasks], strict=True):
                if not meter[STOP] and count < room:
                    count += grow(*self._graph, root, cutoff, self._min_weight, found[count:], meter)
            return found[:count].copy()

        with ThreadPoolExecutor(threads) as pool:
            searches = [pool.submit(from_roots, first) for first in range(tasks)]
            try:
                while True:
                    done, pending = wait(searches, timeout=0.1)
                    self._progress(f"class {self._kind}, weight {cutoff}", len(done) / len(searches))
                    if meters[:, FOUND].sum() > limits.OPERATORS:
                        raise self._out_of_reach_error(
                            cutoff, f"passes the limit of {limits.OPERATORS:,} operators"
                        )
                    if meters[:, STEPS].sum() > self._max_steps:
                        raise self._out_of_reach_error(
                            cutoff, f"passes the limit of {self._max_steps:,} search steps"
                        )
                    if not pending:
                        break
            finally:
                meters[:, STOP] = 1
        self._steps[cutoff], self._found[cutoff] = (int(meters[:, each].sum()) for each in (STEPS, FOUND))
        return np.concatenate([search.result() for search in searches])


def orbits(seeds: Operators, shifts: np.ndarray) -> Operators:
    """Return every translate of every operator in `seeds`, without repeats.

    `shifts` has the code's translations as permutations of its qubits, with shape (translations, n).
    """
    if len(shifts) == 1:
        return seeds
    representatives = {weight: _one_per_orbit(rows, shifts) for weight, rows in seeds.items()}
    size = sum(map(len, representatives.values())) * len(shifts)
    limits.check_limit("operators in a class", size, limits.OPERATORS, "lower --max-weight")
    return {
        weight: canonical(shifts[:, rows].reshape(-1, weight)) for weight, rows in representatives.items()
    }


def _one_per_orbit(rows: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Return the lexically first translate of each operator in `rows`, without repeats.

    A *block* is a run of qubits that the translations permute. The first translate has one of its qubits at
    the start of a block. So for each qubit of an operator, only the translation that moves it there is tried.
    """
    block = len(shifts)
    to_block_start = shifts[np.argsort(shifts[:, :block].argmin(axis=1))]
    best = rows.copy()
    index = np.arange(len(rows))
    for column in rows.T:
        moved = np.sort(to_block_start[(column % block)[:, None], rows], axis=1)
        first_difference = (moved != best).argmax(axis=1)
        is_earlier = moved[index, first_difference] < best[index, first_difference]
        best[is_earlier] = moved[is_earlier]
    return canonical(best)

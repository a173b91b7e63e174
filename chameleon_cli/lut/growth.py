"""The compiled core of exact enumeration."""

import numpy as np

from chameleon_cli.support.jit import kernel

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

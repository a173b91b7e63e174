"""Ordered-statistics decoding (OSD) with a combination sweep (Roffe et al., arXiv:2005.07016).

OSD finds a correction when belief propagation has not converged. The likeliest linearly independent columns
form a basis, which explains any syndrome in exactly one way. The sweep then tries adding each column outside
the basis, and each pair among the likeliest `order` of those columns. The likeliest explanation wins. At
order 0 there is no sweep.

Sets of bits are stored in *blocks* of LANES 64-bit words, so that one vector operation can XOR a block.
"""

import numpy as np

from chameleon_cli.support.jit import kernel
from chameleon_cli.support.lanes import LANES, bitwise_xor, broadcast, load, lowest_bit, store

_ONE = np.uint64(1)
_SIGN_BIT = np.uint64(2**63)
_TIE_TOLERANCE = 1e-9
"""A cost this close to the best is summed again in the order of the columns, so that ties fall as in ldpc."""


@kernel
def _stable_argsort(values: np.ndarray) -> np.ndarray:
    """Return the indices that sort float `values`, keeping ties in order. It is a radix sort, for speed."""
    # Make integers that sort as the floats do. Adding 0.0 turns -0.0 into 0.0.
    keys = (values + 0.0).view(np.uint64)
    for index in range(len(keys)):
        keys[index] ^= ~np.uint64(0) if keys[index] & _SIGN_BIT else _SIGN_BIT
    digits = keys.view(np.uint8).reshape(-1, 8)
    bucket_starts = np.zeros((8, 257), np.uint32)
    order = np.arange(len(keys)).astype(np.uint32)
    spare = np.empty(len(keys), np.uint32)
    for index in range(len(keys)):
        for byte in range(8):
            bucket_starts[byte, np.uint64(digits[index, byte]) + _ONE] += 1
    for byte in range(8):
        for digit in range(256):
            bucket_starts[byte, digit + 1] += bucket_starts[byte, digit]
        for each in order:
            spare[bucket_starts[byte, digits[each, byte]]] = each
            bucket_starts[byte, digits[each, byte]] += 1
        order, spare = spare, order
    return order


@kernel
def _eliminate(
    starts: np.ndarray, rows: np.ndarray, ranked: np.ndarray, syndrome: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Choose a basis by Gauss-Jordan elimination, taking the columns in the order `ranked`.

    Returns:
        Four arrays: the basis column that each bit stands for, or -1; the columns outside the basis, in
        ranked order; each of those columns as a set of bits of the basis; and the syndrome as such a set.
    """
    height = len(syndrome)
    blocks = (len(syndrome) + 64 * LANES - 1) // (64 * LANES)
    # The row operations so far are kept both by columns and by rows, so an update visits only its ones.
    by_column = np.zeros((height * blocks, LANES))
    by_row = np.zeros((height * blocks, LANES))
    images = np.zeros(((len(ranked) + 1) * blocks, LANES))
    column_bits = _as_words(by_column, blocks)
    row_bits = _as_words(by_row, blocks)
    image_bits = _as_words(images, blocks)
    free = np.full((height + 63) // 64, ~np.uint64(0))
    for row in range(height):
        column_bits[row, row >> 6] = row_bits[row, row >> 6] = _ONE << np.uint64(row & 63)
    basis = np.full(height, -1, np.int64)
    others = np.empty(len(ranked), np.int64)
    count = 0
    for column in ranked:
        for block in range(blocks):
            image = broadcast(0.0)
            for edge in range(starts[column], starts[column + 1]):
                image = bitwise_xor(image, load(by_column, rows[edge] * blocks + block))
            store(images, count * blocks + block, image)
        at = 0
        while at < len(free) and not image_bits[count, at] & free[at]:
            at += 1
        if at == len(free):
            others[count], count = column, count + 1
            continue
        bit = lowest_bit(image_bits[count, at] & free[at])
        pivot = 64 * at + int(np.int64(bit))
        basis[pivot] = column
        free[at] ^= _ONE << bit
        image_bits[count, at] ^= _ONE << bit
        _add_to_each(by_column, row_bits[pivot], images, count, blocks)
        _add_to_each(by_row, image_bits[count], by_row, pivot, blocks)
    target = np.zeros(len(free), np.uint64)
    for row in range(height):
        if syndrome[row]:
            for word in range(len(target)):
                target[word] ^= column_bits[row, word]
    return basis, others[:count], image_bits, target


@kernel
def _as_words(table: np.ndarray, blocks: int) -> np.ndarray:
    """Return a view of `table` as uint64 words, with one row for each set of bits."""
    return table.view(np.uint64).reshape(-1, blocks * LANES)


@kernel
def _add_to_each(table: np.ndarray, mask: np.ndarray, sources: np.ndarray, source: int, blocks: int) -> None:
    """XOR entry `source` of `sources` into each entry of `table` whose bit is set in `mask`.

    An entry is `blocks` consecutive rows.
    """
    for block in range(blocks):
        added = load(sources, source * blocks + block)
        for word in range(len(mask)):
            bits = mask[word]
            while bits:
                at = (64 * word + np.int64(lowest_bit(bits))) * blocks + block
                store(table, at, bitwise_xor(load(table, at), added))
                bits &= bits - _ONE


@kernel
def _insertion_sort(values: np.ndarray) -> None:
    """Sort a short array in place. numba's own sort would be slow to compile."""
    for last in range(1, len(values)):
        while last and values[last - 1] > values[last]:
            values[last - 1], values[last] = values[last], values[last - 1]
            last -= 1


@kernel
def ordered_statistics(
    starts: np.ndarray,
    rows: np.ndarray,
    costs: np.ndarray,
    beliefs: np.ndarray,
    syndrome: np.ndarray,
    order: int,
) -> np.ndarray:
    """Return the columns of one shot's correction, in ascending order.

    Args:
        starts, rows: The detectors of each column, as a `Ragged` pair.
        costs: Each column's −ln(probability). The correction with the lowest sum wins.
        beliefs: Each column's belief after belief propagation. The lowest are the likeliest errors.
        syndrome: 0 or 1 for each detector.
        order: How many of the columns outside the basis are tried in pairs.
    """
    basis, others, images, target = _eliminate(starts, rows, _stable_argsort(beliefs), syndrome)
    used = np.empty(len(basis) + 2, np.int64)
    best = np.empty(0, np.int64)
    best_cost = np.inf
    order = min(order, len(others))
    # `first` and `second` index the columns in `others` that are added. -1 stands for no column.
    for first in range(-1, order):
        for second in range(first + 1, order) if first >= 0 else range(-1, len(others) if order else 0):
            if first < 0 <= second:
                shared = np.uint64(0)
                for word in range(len(target)):
                    shared |= target[word] & images[second, word]
                if not shared:
                    continue  # it would only add errors
            count = 0
            cost = 0.0
            for index in (first, second):
                if index >= 0:
                    used[count], count, cost = others[index], count + 1, cost + costs[others[index]]
            for word in range(len(target)):
                bits = target[word]
                for index in (first, second):
                    if index >= 0:
                        bits ^= images[index, word]
                while bits and cost < best_cost + _TIE_TOLERANCE:
                    column = basis[64 * word + np.int64(lowest_bit(bits))]
                    bits &= bits - _ONE
                    if column >= 0:
                        used[count], count, cost = column, count + 1, cost + costs[column]
            if cost < best_cost + _TIE_TOLERANCE:
                _insertion_sort(used[:count])
                cost = 0.0
                for column in used[:count]:
                    cost += costs[column]
                if cost < best_cost:
                    best = used[:count].copy()
                    best_cost = cost
    return best

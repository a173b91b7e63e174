"""Ordered-statistics decoding with a combination sweep (Roffe et al., arXiv:2005.07016).

The likeliest independent columns form a basis, which explains any syndrome in just one way. Each other column
is then tried with it, and each pair among the first `order` of them. The likeliest explanation wins.
At order 0 none is tried.
"""

import numpy as np

from chameleon_cli.support.jit import kernel
from chameleon_cli.support.lanes import LANES, differing, load, lowest_bit, repeated, store

_ONE = np.uint64(1)
_SIGN = np.uint64(2**63)
_NEAR = 1e-9
"""Costs this close are summed again in the order of the columns, so that ties fall as they do in ldpc."""


@kernel
def _ranked(values: np.ndarray) -> np.ndarray:
    """A stable argsort by radix, several times quicker here than one by comparisons."""
    keys = (values + 0.0).view(np.uint64)
    for index in range(len(keys)):
        keys[index] ^= ~np.uint64(0) if keys[index] & _SIGN else _SIGN
    digits = keys.view(np.uint8).reshape(-1, 8)
    places = np.zeros((8, 257), np.uint32)
    order = np.arange(len(keys)).astype(np.uint32)
    spare = np.empty(len(keys), np.uint32)
    for index in range(len(keys)):
        for byte in range(8):
            places[byte, np.uint64(digits[index, byte]) + _ONE] += 1
    for byte in range(8):
        for digit in range(256):
            places[byte, digit + 1] += places[byte, digit]
        for each in order:
            spare[places[byte, digits[each, byte]]] = each
            places[byte, digits[each, byte]] += 1
        order, spare = spare, order
    return order


@kernel
def _eliminate(
    starts: np.ndarray, rows: np.ndarray, ranked: np.ndarray, syndrome: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Gauss-Jordan elimination. It gives the column of the basis that each bit stands for, the other columns
    in order, each of those as bits of the basis, and the syndrome as the same."""
    height = len(syndrome)
    blocks = (len(syndrome) + 64 * LANES - 1) // (64 * LANES)
    # The row operations so far are kept both by columns and by rows, so an update visits only its ones.
    by_column = np.zeros((height * blocks, LANES))
    by_row = np.zeros((height * blocks, LANES))
    images = np.zeros(((len(ranked) + 1) * blocks, LANES))
    column_bits = _words(by_column, blocks)
    row_bits = _words(by_row, blocks)
    image_bits = _words(images, blocks)
    free = np.full((height + 63) // 64, ~np.uint64(0))
    for row in range(height):
        column_bits[row, row >> 6] = row_bits[row, row >> 6] = _ONE << np.uint64(row & 63)
    basis = np.full(height, -1, np.int64)
    others = np.empty(len(ranked), np.int64)
    count = 0
    for column in ranked:
        for block in range(blocks):
            image = repeated(0.0)
            for edge in range(starts[column], starts[column + 1]):
                image = differing(image, load(by_column, rows[edge] * blocks + block))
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
def _words(table: np.ndarray, blocks: int) -> np.ndarray:
    return table.view(np.uint64).reshape(-1, blocks * LANES)


@kernel
def _add_to_each(
    table: np.ndarray, places: np.ndarray, sources: np.ndarray, source: int, blocks: int
) -> None:
    """`places` has a bit for each entry of the table, and an entry is so many blocks."""
    for block in range(blocks):
        added = load(sources, source * blocks + block)
        for word in range(len(places)):
            bits = places[word]
            while bits:
                at = (64 * word + np.int64(lowest_bit(bits))) * blocks + block
                store(table, at, differing(load(table, at), added))
                bits &= bits - _ONE


@kernel
def _sort(values: np.ndarray) -> None:
    """They are few, and numba's own sort takes seconds to compile."""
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
    """The columns of the correction, in order. The lowest `beliefs` are the likeliest errors."""
    basis, others, images, target = _eliminate(starts, rows, _ranked(beliefs), syndrome)
    used = np.empty(len(basis) + 2, np.int64)
    best = np.empty(0, np.int64)
    least = np.inf
    order = min(order, len(others))
    # -1 stands for no column.
    for one in range(-1, order):
        for two in range(one + 1, order) if one >= 0 else range(-1, len(others) if order else 0):
            if one < 0 <= two:
                shared = np.uint64(0)
                for word in range(len(target)):
                    shared |= target[word] & images[two, word]
                if not shared:
                    continue  # it would only add errors
            count = 0
            cost = 0.0
            for index in (one, two):
                if index >= 0:
                    used[count], count, cost = others[index], count + 1, cost + costs[others[index]]
            for word in range(len(target)):
                bits = target[word]
                for index in (one, two):
                    if index >= 0:
                        bits ^= images[index, word]
                while bits and cost < least + _NEAR:
                    column = basis[64 * word + np.int64(lowest_bit(bits))]
                    bits &= bits - _ONE
                    if column >= 0:
                        used[count], count, cost = column, count + 1, cost + costs[column]
            if cost < least + _NEAR:
                _sort(used[:count])
                cost = 0.0
                for column in used[:count]:
                    cost += costs[column]
                if cost < least:
                    best = used[:count].copy()
                    least = cost
    return best

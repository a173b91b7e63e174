"""The paper's way to sample light logical operators, for codes that are too large to enumerate.

Each trial runs Gaussian elimination on the qubits in a random order. That gives a basis of the errors that no
check detects. The light logical operators among the basis vectors and their sums of two are kept. At the end,
all their translates are added.
"""

import numpy as np

from chameleon_cli.codes import gf2
from chameleon_cli.codes.bicycle import translations
from chameleon_cli.codes.css import CssCode, ErrorClass
from chameleon_cli.lut.contents import Operators
from chameleon_cli.lut.exact import orbits
from chameleon_cli.lut.table import by_weight, canonical
from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.jit import kernel
from chameleon_cli.support.progress import Progress

_MAX_OPERATORS_PER_TRIAL = 20_000
"""The rows of the buffer that one trial fills. Any further operators of that trial are dropped."""


@kernel
def _popcount(word: np.uint64) -> int:
    """Return the number of bits that are set in a word."""
    word -= (word >> np.uint64(1)) & np.uint64(0x5555555555555555)
    word = (word & np.uint64(0x3333333333333333)) + ((word >> np.uint64(2)) & np.uint64(0x3333333333333333))
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return int((word * np.uint64(0x0101010101010101)) >> np.uint64(56))


@kernel
def _null_space_basis(columns: np.ndarray, syndrome_words: int, order: np.ndarray) -> np.ndarray:
    """Return a basis of the errors that have no syndrome, by eliminating the qubits in the given `order`.

    `columns` has a row of uint64 words for each qubit. The first `syndrome_words` words are the qubit's
    syndrome, and the others are carried along. The rows that are returned have the same layout.
    """
    rows = columns.copy()
    is_null = np.ones(len(rows), np.bool_)
    for position, qubit in enumerate(order):
        for word in range(syndrome_words):
            if rows[qubit, word]:
                pivot = rows[qubit, word] & (~rows[qubit, word] + np.uint64(1))
                for later in order[position + 1 :]:
                    if rows[later, word] & pivot:
                        for index in range(rows.shape[1]):
                            rows[later, index] ^= rows[qubit, index]
                is_null[qubit] = False
                break
    return rows[is_null]


@kernel
def _light_logicals(basis: np.ndarray, start: int, end: int, cutoff: int, found: np.ndarray) -> int:
    """Find the logical operators of weight ≤ `cutoff` among the sums of two rows, and return how many.

    Args:
        basis: Rows of uint64 words. The last row is zero, so the sums include each basis vector alone.
        start, end: A row's words [start:end] have a bit for each qubit of the error. The words after them
            have a bit for each logical qubit that it flips.
        cutoff: The highest weight to keep.
        found: Receives a row for each operator: its weight, then its qubits.
    """
    total = 0
    # XORing a support's words into one cannot raise its weight. That bound rules out most pairs at once.
    folded = np.zeros(len(basis), np.uint64)
    for row in range(len(basis)):
        for word in range(start, end):
            folded[row] ^= basis[row, word]
    weight_bounds = np.empty(len(basis), np.int64)
    for first in range(len(basis)):
        # The bounds get a loop of their own with no branch, so that it compiles to vector instructions.
        later = folded[first + 1 :]
        own = folded[first]
        lightest = 64
        for at in range(len(later)):
            weight_bounds[at] = _popcount(own ^ later[at])
            lightest = min(lightest, weight_bounds[at])
        if lightest > cutoff:
            continue
        for second in range(first + 1, len(basis)):
            if weight_bounds[second - first - 1] > cutoff:
                continue
            weight = 0
            for word in range(start, end):
                weight += _popcount(basis[first, word] ^ basis[second, word])
            if weight > cutoff:
                continue
            logical = False
            for word in range(end, basis.shape[1]):
                logical |= basis[first, word] != basis[second, word]
            if logical and total < len(found):
                size = 0
                for word in range(start, end):
                    bits = basis[first, word] ^ basis[second, word]
                    while bits:
                        rest = bits & (bits - np.uint64(1))
                        size += 1
                        found[total, size] = 64 * (word - start) + _popcount((bits ^ rest) - np.uint64(1))
                        bits = rest
                found[total, 0] = weight
                total += 1
    return total


def sample_operators(
    code: CssCode,
    kind: ErrorClass,
    *,
    cutoff: int | None,
    excess: int,
    trials: int,
    seed: int,
    progress: Progress,
) -> tuple[Operators, int]:
    """Return a sample of one class's light logical operators, and the weight cutoff that was used.

    Args:
        code, kind: The code, and the class of its operators.
        cutoff: The highest weight to keep, or None to use `excess`.
        excess: How far above the lightest operator found the cutoff lies, if none is given.
        trials, seed: The number of random eliminations, and their seed.
        progress: Called with the fraction of the trials that is done.
    """
    parts = (code.detecting_checks(kind), [(qubit,) for qubit in range(code.n)], code.flipped_logicals(kind))
    syndrome, support, action = (gf2.packed_columns(part, code.n) for part in parts)
    columns = np.hstack([syndrome, support, action])
    start = syndrome.shape[1]
    end = syndrome.shape[1] + support.shape[1]
    generator = np.random.default_rng([seed, kind == "z"])
    limit = cutoff or limits.OPERATOR_WEIGHT
    found = np.zeros((_MAX_OPERATORS_PER_TRIAL, limit + 1), np.uint16)
    operators: Operators = {}
    batch = []
    for trial in range(1, trials + 1):
        basis = _null_space_basis(columns, start, generator.permutation(code.n))
        basis = np.vstack([basis, np.zeros_like(basis[:1])])
        count = _light_logicals(basis, start, end, limit, found)
        batch.append(found[:count].copy())
        if cutoff is None and count:
            limit = min(limit, int(found[:count, 0].min()) + excess)
        if trial % 50 == 0 or trial == trials:
            for weight, rows in by_weight(np.concatenate(batch)).items():
                operators[weight] = canonical(np.concatenate([operators.get(weight, rows[:0]), rows]))
            operators = {weight: rows for weight, rows in operators.items() if weight <= limit}
            size = sum(map(len, operators.values()))
            limits.check_limit(
                "operators in a class", size, limits.OPERATORS, "lower --max-weight or --trials"
            )
            batch.clear()
            progress(f"class {kind}, sampling", trial / trials)
    if not operators:
        raise ChameleonError(
            f"{code.name}: {trials} trials found no class {kind} operator of weight {limit} or less; "
            "raise --max-weight or --trials"
        )
    return orbits(operators, translations(code)), limit

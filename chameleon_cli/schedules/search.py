"""The search for a schedule whose hook errors cost a code as little distance as possible.

A bivariate bicycle (BB) code with three terms in each polynomial gets the seven-layer round of Bravyi et al.,
with the best order of its terms. Any other code measures its X checks and then its Z checks, and a local
search orders the qubits within each check.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import permutations, product
from typing import TypeVar

import numpy as np

from chameleon_cli.codes.bicycle import translations_by_cell
from chameleon_cli.codes.css import CLASSES, CssCode, ErrorClass
from chameleon_cli.codes.gf2 import Supports
from chameleon_cli.codes.schedule import Layers, Schedule, layers_with_x_checks_first
from chameleon_cli.schedules.distance import LightestOperators, OperatorFinder, hooks_of
from chameleon_cli.support.progress import Progress

_X_TERM_OF_LAYER = (None, 1, 4, 3, 5, 0, 2)
_Z_TERM_OF_LAYER = (3, 5, 0, 1, 2, 4, None)
"""The term that each X check and each Z check handles in each of the seven layers, or None if it idles. From
Bravyi et al. (arXiv:2308.07915). An X check's terms 0 to 5 are those of A and then of B, and a Z check's are
those of Bᵀ and then of Aᵀ."""

_MAX_PASSES = 60
"""The passes of the local search, for each class. It stops sooner if it reaches the code's own distance."""
_ORDERS_TRIED_PER_CHECK = 40
"""A check that is reordered takes the best of this many random orders. More would cost time in every pass."""
_MAX_CONFIRMATIONS = 4
"""At most this many of the leading candidates get the slow, thorough measurement of their distance."""
_CYCLE_ROUNDS = (2, 3, 4, 5)
"""The lengths of cycle that are tried, in turn, for a lower bound on an interleaved round's distance."""

Candidate = TypeVar("Candidate")


def search_schedule(code: CssCode, progress: Progress) -> Schedule:
    """Return the best schedule that the search finds. The code's checks must be `in_standard_order`."""
    if _has_six_terms(code):
        return _seven_layer_schedule(code, progress)
    (x_orders, class_x), (z_orders, class_z) = (_best_orders(code, kind, progress) for kind in CLASSES)
    # Errors of class z flip the X-basis memory.
    return Schedule(
        layers=layers_with_x_checks_first(x_orders + z_orders, len(x_orders)),
        x_distance=class_z.distance,
        z_distance=class_x.distance,
        is_exact=class_x.is_exact and class_z.is_exact,
    )


def _best_orders(code: CssCode, kind: ErrorClass, progress: Progress) -> tuple[Supports, LightestOperators]:
    """Return the best order found for the qubits of each check, and the lightest operators that result.

    Class x orders the X checks, since their hooks are X errors. Class z orders the Z checks.
    """
    finder = OperatorFinder(code, kind)
    checks = code.x_checks if kind == ErrorClass.X else code.z_checks
    target_distance = finder.lightest(finder.with_hooks(()), is_symmetric=True, is_thorough=True).distance

    def thorough(orders: Supports) -> LightestOperators:
        hooks = (hook for order in orders for hook in hooks_of(order))
        return finder.lightest(finder.with_hooks(hooks), is_thorough=True)

    report = partial(progress, f"ordering the {kind.upper()} checks")
    return _confirmed_best(_local_search(checks, finder, code.n, target_distance, report), thorough)


def _confirmed_best(
    tried: dict[Candidate, LightestOperators], thorough: Callable[[Candidate], LightestOperators]
) -> tuple[Candidate, LightestOperators]:
    """Return the best candidate, with its lightest operators.

    A sample may have missed the lightest operators, and the candidate that looks best is the likeliest to
    have an overestimated distance. So the leading candidates in `tried` are measured again with `thorough`.
    """
    confirmed: dict[Candidate, LightestOperators] = {}
    for candidate in sorted(tried, key=lambda each: tried[each].merit, reverse=True)[:_MAX_CONFIRMATIONS]:
        if any(each.distance >= tried[candidate].distance for each in confirmed.values()):
            break
        confirmed[candidate] = tried[candidate] if tried[candidate].is_exact else thorough(candidate)
    return max(confirmed.items(), key=lambda item: item[1].merit)


def _local_search(
    start: Supports, finder: OperatorFinder, n: int, target_distance: int, report: Callable[[float], None]
) -> dict[Supports, LightestOperators]:
    """Return every ordering of the checks' qubits that the search visits, with its lightest operators.

    Each pass blames the hook errors that are in the lightest operators. It then reorders some of their
    checks, to avoid all the hooks that have been blamed so far.

    Args:
        start: Each check's qubits, in the order to start from.
        finder: The finder for the class that these checks' hooks belong to.
        n: The number of data qubits.
        target_distance: The search stops when it reaches this distance.
        report: Receives the fraction of the passes that are done.
    """
    orders = list(start)
    generator = np.random.default_rng(0)
    blame: list[Counter[frozenset[int]]] = [Counter() for _ in orders]
    tried = {}
    for done in range(_MAX_PASSES):
        report(done / _MAX_PASSES)
        hooks = [(check, hook) for check, order in enumerate(orders) for hook in hooks_of(order)]
        tried[tuple(orders)] = lightest = finder.lightest(finder.with_hooks(hook for _, hook in hooks))
        if lightest.distance >= target_distance:
            break
        uses = np.bincount(lightest.errors.ravel(), minlength=n + len(hooks))[n:]
        for number in np.flatnonzero(uses).tolist():
            check, hook = hooks[number]
            # A hook times its check is the same error, on the check's other qubits. So both sets of qubits
            # are blamed, with 1 to 11 points according to how many operators use the hook.
            for half in (set(hook), set(orders[check]) - set(hook)):
                blame[check][frozenset(half)] += int(uses[number]) * 10 // int(uses.max()) + 1
        # Changing one hook breaks an operator, so each operator gets only one of its checks reordered.
        # Reordering more would upset the checks that are doing well.
        changed: set[int] = set()
        for operator in generator.permutation(lightest.errors)[:1000].tolist():
            checks = [hooks[error - n][0] for error in operator if error >= n]
            if checks and changed.isdisjoint(checks):
                changed.add(checks[generator.integers(len(checks))])
        for check in sorted(changed):
            orders[check] = _least_blamed_order(orders[check], blame[check], generator)
    return tried


def _least_blamed_order(
    qubits: Sequence[int], blame: Counter[frozenset[int]], generator: np.random.Generator
) -> tuple[int, ...]:
    """Return the order of a check's qubits whose hooks have the least blame, among some random orders."""
    orders = (tuple(generator.permutation(qubits).tolist()) for _ in range(_ORDERS_TRIED_PER_CHECK))
    return min(orders, key=lambda order: sum(blame[frozenset(hook)] for hook in hooks_of(order)))


def _has_six_terms(code: CssCode) -> bool:
    """Return whether a code in standard order is a BB code with three terms in each polynomial."""
    return (
        bool(code.orders) and [qubit < code.n // 2 for qubit in code.x_checks[0]] == [True] * 3 + [False] * 3
    )


def _seven_layers(code: CssCode, terms: Sequence[int]) -> Layers:
    """Return the round of Bravyi et al. for one order of the terms.

    `terms` has the six qubits of X check 0: the three from A in order, and then the three from B.
    """
    assert code.orders is not None
    rows, cols = code.orders
    cells = rows * cols
    row, col = np.divmod(np.array(terms) % cells, cols)
    inverses = -row % rows * cols + -col % cols
    moves = translations_by_cell(code)
    x_qubits = moves[:, list(terms)].tolist()
    z_qubits = moves[:, np.r_[inverses[3:], cells + inverses[:3]]].tolist()
    return tuple(
        tuple(
            (first + cell, qubits[cell][term])
            for first, qubits, term in ((0, x_qubits, x_term), (cells, z_qubits, z_term))
            if term is not None
            for cell in range(cells)
        )
        for x_term, z_term in zip(_X_TERM_OF_LAYER, _Z_TERM_OF_LAYER, strict=True)
    )


def _seven_layer_schedule(code: CssCode, progress: Progress) -> Schedule:
    """Return the round of Bravyi et al., with the best of the 36 ways to order the terms of A and of B."""
    finders = [OperatorFinder(code, kind) for kind in CLASSES]

    @cache
    def operators_by_class(layers: Layers, *, is_thorough: bool) -> list[LightestOperators]:
        return [
            each.lightest(each.in_interleaved_rounds(layers), is_symmetric=True, is_thorough=is_thorough)
            for each in finders
        ]

    def worse_class(layers: Layers, *, is_thorough: bool) -> LightestOperators:
        return min(operators_by_class(layers, is_thorough=is_thorough), key=lambda each: each.merit)

    first = code.x_checks[0]
    ways = [_seven_layers(code, a + b) for a, b in product(permutations(first[:3]), permutations(first[3:]))]
    tried: dict[Layers, LightestOperators] = {}
    for layers in ways:
        progress("ordering the terms of the checks", len(tried) / len(ways))
        tried[layers] = worse_class(layers, is_thorough=False)
    layers, _ = _confirmed_best(tried, partial(worse_class, is_thorough=True))
    class_x, class_z = found = operators_by_class(layers, is_thorough=True)
    is_exact = all(
        upper.is_exact and _is_lower_bound(upper.distance, finder, layers)
        for upper, finder in zip(found, finders, strict=True)
    )
    return Schedule(
        layers=layers, x_distance=class_z.distance, z_distance=class_x.distance, is_exact=is_exact
    )


def _is_lower_bound(distance: int, finder: OperatorFinder, layers: Layers) -> bool:
    """Return whether some cycle of rounds proves `distance` a lower bound for a memory of any length."""
    for cycle in _CYCLE_ROUNDS:
        lightest = finder.exact(finder.in_interleaved_rounds(layers, cycle), is_symmetric=True)
        if lightest is None or lightest.distance == distance:
            return lightest is not None
    return False

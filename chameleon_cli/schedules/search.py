"""The search for a schedule whose hook errors cost a code as little distance as possible."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import permutations, product
from typing import TypeVar

import numpy as np

from chameleon_cli.codes.bicycle import translations_by_cell
from chameleon_cli.codes.css import CLASSES, CssCode, ErrorClass
from chameleon_cli.codes.gf2 import Supports
from chameleon_cli.codes.schedule import Layers, Schedule, layers_for
from chameleon_cli.schedules.distance import LightestOperators, OperatorFinder, hooks_of
from chameleon_cli.support.progress import Progress

_X_TERM_OF_LAYER = (None, 1, 4, 3, 5, 0, 2)
_Z_TERM_OF_LAYER = (3, 5, 0, 1, 2, 4, None)
"""From Bravyi et al. (arXiv:2308.07915). An X check's terms 0 to 5 are those of A and then of B, and a Z
check's are those of Bᵀ and then of Aᵀ."""

_MAX_PASSES = 60
"""Of the general search, for each class. A search that reaches the code's own distance stops sooner."""
_ORDERS_TRIED_FOR_A_CHECK = 40
_MAX_CONFIRMATIONS = 4
_CYCLE_ROUNDS = (2, 3, 4, 5)
"""The cycles that are tried, in turn, for a lower bound on an interleaved round's distance."""

Candidate = TypeVar("Candidate")


def search_schedule(code: CssCode, progress: Progress) -> Schedule:
    """Return the best schedule found for a code whose checks are `in_standard_order`."""
    if _has_six_terms(code):
        return _seven_layer_schedule(code, progress)
    (x_orders, of_x), (z_orders, of_z) = (_best_orders(code, kind, progress) for kind in CLASSES)
    # Errors of class z flip the X-basis memory.
    return Schedule(
        layers=layers_for(x_orders + z_orders, len(x_orders)),
        x_distance=of_z.distance,
        z_distance=of_x.distance,
        is_exact=of_x.is_exact and of_z.is_exact,
    )


def _best_orders(code: CssCode, kind: ErrorClass, progress: Progress) -> tuple[Supports, LightestOperators]:
    """Return an order for the qubits of each check of one type, and the lightest operators that it leaves."""
    finder = OperatorFinder(code, kind)
    checks = code.x_checks if kind == ErrorClass.X else code.z_checks
    target_distance = finder.lightest(finder.with_hooks(()), is_symmetric=True, is_thorough=True).distance

    def thorough(orders: Supports) -> LightestOperators:
        hooks = (hook for order in orders for hook in hooks_of(order))
        return finder.lightest(finder.with_hooks(hooks), is_thorough=True)

    report = partial(progress, f"ordering the {kind.upper()} checks")
    return _confirmed_best(_reordered(checks, finder, code.n, target_distance, report), thorough)


def _confirmed_best(
    tried: dict[Candidate, LightestOperators], thorough: Callable[[Candidate], LightestOperators]
) -> tuple[Candidate, LightestOperators]:
    """Return the best candidate, with its operators.

    A sample may have missed the lightest operators, and the way that looks best is the likeliest to have
    an overestimated distance. So the leaders are measured again with `thorough`.
    """
    confirmed: dict[Candidate, LightestOperators] = {}
    for way in sorted(tried, key=lambda way: tried[way].merit, reverse=True)[:_MAX_CONFIRMATIONS]:
        if any(each.distance >= tried[way].distance for each in confirmed.values()):
            break
        confirmed[way] = tried[way] if tried[way].is_exact else thorough(way)
    return max(confirmed.items(), key=lambda item: item[1].merit)


def _reordered(
    start: Supports, finder: OperatorFinder, n: int, target_distance: int, report: Callable[[float], None]
) -> dict[Supports, LightestOperators]:
    """Return the orders that a local search visits from `start`, until one has the distance
    `target_distance`.

    Each pass blames the hook errors that are in the lightest operators, and reorders some of their checks to
    avoid all the hooks that have been blamed so far.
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
            for half in (set(hook), set(orders[check]) - set(hook)):
                blame[check][frozenset(half)] += int(uses[number]) * 10 // int(uses.max()) + 1
        # One changed hook breaks an operator. Changing more would upset the checks that are doing well.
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
    orders = (tuple(generator.permutation(qubits).tolist()) for _ in range(_ORDERS_TRIED_FOR_A_CHECK))
    return min(orders, key=lambda order: sum(blame[frozenset(hook)] for hook in hooks_of(order)))


def _has_six_terms(code: CssCode) -> bool:
    """Return whether a code in standard order is a BB code with three terms in each polynomial."""
    return (
        bool(code.orders) and [qubit < code.n // 2 for qubit in code.x_checks[0]] == [True] * 3 + [False] * 3
    )


def _seven_layers(code: CssCode, terms: Sequence[int]) -> Layers:
    """Return Bravyi's round. `terms` has the qubits of X check 0: those of A in order, then those of B."""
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
    """Return Bravyi's round, with the best of the 36 ways to order the terms of A and of B."""
    finders = [OperatorFinder(code, kind) for kind in CLASSES]

    @cache
    def of_one_round(layers: Layers, *, is_thorough: bool) -> list[LightestOperators]:
        return [
            each.lightest(each.in_interleaved_rounds(layers), is_symmetric=True, is_thorough=is_thorough)
            for each in finders
        ]

    def worse_class(layers: Layers, *, is_thorough: bool) -> LightestOperators:
        return min(of_one_round(layers, is_thorough=is_thorough), key=lambda each: each.merit)

    first = code.x_checks[0]
    ways = [_seven_layers(code, a + b) for a, b in product(permutations(first[:3]), permutations(first[3:]))]
    tried: dict[Layers, LightestOperators] = {}
    for layers in ways:
        progress("ordering the terms of the checks", len(tried) / len(ways))
        tried[layers] = worse_class(layers, is_thorough=False)
    layers, _ = _confirmed_best(tried, partial(worse_class, is_thorough=True))
    of_x, of_z = found = of_one_round(layers, is_thorough=True)
    is_exact = all(
        upper.is_exact and _is_lower_bound(upper.distance, finder, layers)
        for upper, finder in zip(found, finders, strict=True)
    )
    return Schedule(layers=layers, x_distance=of_z.distance, z_distance=of_x.distance, is_exact=is_exact)


def _is_lower_bound(distance: int, finder: OperatorFinder, layers: Layers) -> bool:
    """Return whether it can be proved that no operator of a BB code's memory, however long, is lighter."""
    for cycle in _CYCLE_ROUNDS:
        lightest = finder.exact(finder.in_interleaved_rounds(layers, cycle), is_symmetric=True)
        if lightest is None or lightest.distance == distance:
            return lightest is not None
    return False

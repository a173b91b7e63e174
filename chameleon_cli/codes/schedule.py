"""A code's schedule: the order of the two-qubit gates in a round that has one ancilla for each check.

This module holds, validates and lays out schedules. The package `schedules` searches for good ones.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from typing import Any

from chameleon_cli.codes.gf2 import Supports
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.records import optional, record_from_document, record_to_document

Gate = tuple[int, int]
"""A two-qubit gate, as (check, data qubit). Checks are numbered with the X checks first."""
Layers = tuple[tuple[Gate, ...], ...]
"""The gates of one round in time order. The gates within a layer run at the same time."""

_REMEDY = "restore the file or compile it again"


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """The two-qubit gates of one round, and the circuit distance that they give.

    Attributes:
        layers: The gates, in layers that run one after another.
        x_distance, z_distance: The fewest faults that flip the X-basis memory undetected, and the same for
            the Z-basis memory.
        is_exact: Whether both distances are proved. If not, they are upper bounds.
        parallel_gates: The limit on simultaneous gates that the layers were laid out for, if any.
    """

    layers: Layers
    x_distance: int
    z_distance: int
    is_exact: bool
    parallel_gates: int | None = optional()

    def to_document(self) -> dict[str, Any]:
        """Return the schedule as a JSON object."""
        return record_to_document(self)

    @classmethod
    def from_document(cls, document: Any) -> "Schedule":
        """Return the schedule that `to_document` saved, or raise `ChameleonError` if it is damaged."""
        schedule = record_from_document(cls, document, _REMEDY)
        if any(len(gate) != 2 for layer in schedule.layers for gate in layer):
            raise ChameleonError(f"each gate must be a check and a qubit; {_REMEDY}")
        if min(schedule.x_distance, schedule.z_distance) < 1 or not all(schedule.layers):
            raise ChameleonError(f"it has an empty layer, or a distance below 1; {_REMEDY}")
        return schedule

    def has_x_checks_first(self, x_count: int) -> bool:
        """Return whether each data qubit meets all of the code's `x_count` X checks before any Z check."""
        has_met_z_check = set()
        for check, qubit in (gate for layer in self.layers for gate in layer):
            if check >= x_count:
                has_met_z_check.add(qubit)
            elif qubit in has_met_z_check:
                return False
        return True

    def check_by_check(self, x_count: int, parallel_gates: int) -> "Schedule":
        """Return this schedule laid out again, check after check, with at most `parallel_gates` in a layer.

        `x_count` is the number of X checks. The distances are copied unchanged. They stay right if this
        schedule `has_x_checks_first`, as the new one does.
        """
        layers = layers_with_x_checks_first(qubit_orders_of(self.layers), x_count, parallel_gates)
        return replace(self, layers=layers, parallel_gates=parallel_gates)

    def require_measures(self, x_checks: Supports, z_checks: Supports) -> None:
        """Refuse the schedule unless its circuit measures exactly these checks."""
        wanted = [(check, qubit) for check, support in enumerate(x_checks + z_checks) for qubit in support]
        if sorted(gate for layer in self.layers for gate in layer) != sorted(wanted):
            raise ChameleonError(f"the schedule's gates are not those of the code's checks; {_REMEDY}")
        # An X check and a Z check disturb each other unless the X check comes first on an even number of
        # the qubits that they share.
        x_checks_so_far = defaultdict(list)
        x_came_first: Counter[tuple[int, int]] = Counter()
        for number, layer in enumerate(self.layers):
            if any(len(set(ends)) < len(layer) for ends in zip(*layer, strict=True)):
                raise ChameleonError(f"layer {number} of the schedule uses a qubit twice; {_REMEDY}")
            for check, qubit in layer:
                if check < len(x_checks):
                    x_checks_so_far[qubit].append(check)
                else:
                    x_came_first.update((x_check, check) for x_check in x_checks_so_far[qubit])
        if clash := next((pair for pair, count in x_came_first.items() if count % 2), None):
            raise ChameleonError(
                f"in the schedule, checks {clash[0]} and {clash[1]} disturb each other; {_REMEDY}"
            )


def goes_check_by_check(parallel_gates: int | None, layers: Layers) -> bool:
    """Return whether a chip that runs `parallel_gates` gates at once should measure the checks one by one.

    It should if the limit is at most half of the round's widest layer. Going check by check then adds few
    layers, and spares the ancillas most of their waiting. A limit of None means no limit.
    """
    return parallel_gates is not None and 2 * parallel_gates <= max(map(len, layers))


def qubit_orders_of(layers: Layers) -> Supports:
    """Return each check's data qubits in the order in which its ancilla meets them."""
    orders = defaultdict(list)
    for layer in layers:
        for check, qubit in layer:
            orders[check].append(qubit)
    return tuple(tuple(orders[check]) for check in sorted(orders))


def layers_with_x_checks_first(orders: Supports, x_count: int, parallel_gates: int | None = None) -> Layers:
    """Return layers in which each data qubit meets all its X checks before any of its Z checks.

    Such a round measures any CSS code. With a limit on simultaneous gates, checks are finished one after
    another, so that few ancillas wait with a check half finished.

    Args:
        orders: Each check's data qubits, in the order in which its ancilla must meet them.
        x_count: The number of X checks, which come first in `orders`.
        parallel_gates: The most gates in a layer, or None for no limit.

    >>> layers_with_x_checks_first(((0, 1), (1, 0)), 1)
    (((0, 0),), ((0, 1),), ((1, 1),), ((1, 0),))
    """
    x_gates_left = Counter(qubit for order in orders[:x_count] for qubit in order)
    # Each unfinished check's remaining qubits, with the next one last.
    remaining = {check: list(order[::-1]) for check, order in enumerate(orders)}
    layers = []
    while remaining:
        # With no limit, the checks with the most gates to go decide the depth, so they choose first.
        queue = remaining if parallel_gates else sorted(remaining, key=lambda check: -len(remaining[check]))
        taken: dict[int, int] = {}
        for check in queue:
            qubit = remaining[check][-1]
            # Under a limit, a Z check starts only once the X checks have finished with all its qubits.
            needed = remaining[check] if parallel_gates else (qubit,)
            if qubit not in taken and (check < x_count or not any(x_gates_left[each] for each in needed)):
                taken[qubit] = check
                if len(taken) == parallel_gates:
                    break
        for qubit, check in taken.items():
            x_gates_left[qubit] -= check < x_count
            remaining[check].pop()
            if not remaining[check]:
                del remaining[check]
        layers.append(tuple(sorted((check, qubit) for qubit, check in taken.items())))
    return tuple(layers)

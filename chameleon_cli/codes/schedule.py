"""A syndrome schedule: the layer in which each check's ancilla meets each of its data qubits."""

from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from typing import Any

from chameleon_cli.codes.gf2 import Supports
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.records import optional, record_from_document, record_to_document

Gate = tuple[int, int]
"""A check's number, with the X checks first, and one of its data qubits."""
Layers = tuple[tuple[Gate, ...], ...]

_REMEDY = "restore the file or compile it again"


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """One round of a circuit that has an ancilla for each check.

    Attributes:
        layers: The two-qubit gates that run together, in time order.
        x_distance, z_distance: The fewest faults that flip the X-basis and the Z-basis memory undetected.
        is_exact: Whether those two are proved. If not, they are upper bounds.
        parallel_gates: The limit on simultaneous gates that it was laid out for, if any.
    """

    layers: Layers
    x_distance: int
    z_distance: int
    is_exact: bool
    parallel_gates: int | None = optional()

    def to_document(self) -> dict[str, Any]:
        return record_to_document(self)

    @classmethod
    def from_document(cls, document: Any) -> "Schedule":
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
        """Return this schedule laid out by `layers_for`, for so many gates at once.

        The distances are copied. They stay right if this schedule `has_x_checks_first`.
        """
        layers = layers_for(orders_of(self.layers), x_count, parallel_gates)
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
    """Return whether a chip with this limit should take the checks of a round one after another.

    Under a limit of at most half the round's widest layer, going check by check adds few layers, and spares
    the ancillas most of their waiting.
    """
    return parallel_gates is not None and 2 * parallel_gates <= max(map(len, layers))


def orders_of(layers: Layers) -> Supports:
    """Return each check's data qubits in the order in which its ancilla meets them."""
    orders = defaultdict(list)
    for layer in layers:
        for check, qubit in layer:
            orders[check].append(qubit)
    return tuple(tuple(orders[check]) for check in sorted(orders))


def layers_for(orders: Supports, x_count: int, parallel_gates: int | None = None) -> Layers:
    """Return layers in which each data qubit meets all its X checks before any of its Z checks.

    Such a round measures any CSS code. With a limit on simultaneous gates, checks are finished one after
    another, so that few ancillas wait with a check half finished.

    Args:
        orders: Each check's data qubits, in the order in which its ancilla must meet them.
        x_count: The number of X checks, which come first in `orders`.
        parallel_gates: The most gates in a layer, or None for no limit.

    >>> layers_for(((0, 1), (1, 0)), 1)
    (((0, 0),), ((0, 1),), ((1, 1),), ((1, 0),))
    """
    x_gates_left = Counter(qubit for order in orders[:x_count] for qubit in order)
    left = {check: list(order[::-1]) for check, order in enumerate(orders)}
    layers = []
    while left:
        # With no limit, the checks with the most gates to go decide the depth, so they choose first.
        queue = left if parallel_gates else sorted(left, key=lambda check: -len(left[check]))
        taken: dict[int, int] = {}
        for check in queue:
            qubit = left[check][-1]
            # Under a limit, a Z check starts only when nothing can hold it up.
            needed = left[check] if parallel_gates else (qubit,)
            if qubit not in taken and (check < x_count or not any(x_gates_left[each] for each in needed)):
                taken[qubit] = check
                if len(taken) == parallel_gates:
                    break
        for qubit, check in taken.items():
            x_gates_left[qubit] -= check < x_count
            left[check].pop()
            if not left[check]:
                del left[check]
        layers.append(tuple(sorted((check, qubit) for qubit, check in taken.items())))
    return tuple(layers)

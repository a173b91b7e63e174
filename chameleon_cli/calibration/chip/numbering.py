"""The number by which a program addresses each qubit."""

import re
from collections.abc import Collection
from dataclasses import replace
from itertools import count

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.support.qubits import natural_order


def physical_numbers(device: Device, used: Collection[str] = ()) -> dict[str, int]:
    """The number in each id, as in 12 or Q12; or where ids have none, their place among the chip's in order.

    IQM calls its first qubit QB1, and gives it index 0. `used` may name qubits that the device does not list.
    """
    if device.numbers:
        return dict(device.numbers)
    ids = sorted({*used, *device.rates, *device.excluded}, key=natural_order)
    numbers = [int(match[1]) for qubit in ids if (match := re.fullmatch(r"[A-Za-z]*([0-9]{1,9})", qubit))]
    if len(set(numbers)) < len(ids):
        return {qubit: place for place, qubit in enumerate(ids)}
    first = 1 if device.pulses == "r" and min(numbers) else 0
    return {qubit: number - first for qubit, number in zip(ids, numbers, strict=True)}


def numbered_as(device: Device, before: Device) -> Device:
    """With the numbers that its qubits had before. A row that comes or goes would otherwise shift them."""
    old = physical_numbers(before)
    new = physical_numbers(device)
    if all(old.get(qubit, number) == number for qubit, number in new.items()) and not before.numbers:
        return device
    arrivals = (qubit for qubit in new if qubit not in old)
    return replace(device, numbers=old | dict(zip(arrivals, count(max(old.values()) + 1), strict=False)))

"""The index that Qiskit gives each of a program's qubits. Until this step a qubit is known by its id."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from chameleon_cli.calibration.chip.device import BY_HAND, Device
from chameleon_cli.circuits.writers.native import NativeProgram
from chameleon_cli.support.errors import ChameleonError, listing, quoted
from chameleon_cli.support.qubits import coupler_name


def _iqm_number(qubit: str) -> int | None:
    """Return the n of IQM's qubit QBn, which Braket calls n; None for any other id."""
    found = re.fullmatch("(?:QB)?([1-9][0-9]{0,5})", qubit)
    return int(found[1]) if found else None


def _iqm_numbers(device: Device) -> dict[str, int]:
    """Return each qubit's n as in QBn; nothing if the chip is not IQM's, or its ids are of another form."""
    numbers = {qubit: _iqm_number(qubit) for qubit in (*device.rates, *device.excluded) if device.is_iqm}
    return {qubit: n for qubit, n in numbers.items() if n} if all(numbers.values()) else {}


def with_qiskit_indices(program: NativeProgram, device: Device) -> NativeProgram:
    """Return the program with Qiskit's default qubit indices. IQM's kit gives QBn the index n - 1."""
    if not (numbers := _iqm_numbers(device)):
        return program
    indices = {index: numbers[qubit] - 1 for index, qubit in program.ids.items()}
    return replace(program, numbers=indices, width=max(numbers.values()))


def shifted_index_warnings(program: NativeProgram, device: Device) -> Iterator[str]:
    """Yield a warning if IQM's kit may skip a qubit below the patch, and so give the patch other indices."""
    numbers = _iqm_numbers(device)

    def is_calibrated(qubit: str) -> bool:
        errors = device.errors.get(qubit)
        has_errors = errors and errors.readout is not None and errors.one_qubit is not None
        return device.excluded.get(qubit) in (None, BY_HAND) and bool(has_errors or not device.errors)

    calibrated = {n for qubit, n in numbers.items() if is_calibrated(qubit)}
    highest = max(numbers.get(qubit, 0) for qubit in program.ids.values())
    if missing := [f"QB{n}" for n in range(1, highest) if n not in calibrated]:
        yield (
            f"the calibration lacks figures for {listing(missing)}. IQM's kit gives no index to a qubit "
            "that is not calibrated, which would shift this program onto other qubits; pass backend= to "
            "to_qiskit"
        )


def on_backend(program: NativeProgram, device: Device, backend: Any) -> NativeProgram:
    """Return the program on a Qiskit backend's own indices, or refuse it if the backend cannot run it."""
    target = getattr(backend, "target", None)
    if not hasattr(target, "instruction_supported"):
        raise ChameleonError(f"backend {quoted(backend)} must be one of Qiskit's backends")
    if getattr(backend, "has_resonators", lambda: False)():
        target = backend.get_real_target()  # Its usual target has CZs that no coupler can play.
    place = f"backend {quoted(backend.name)}"
    indices = _indices_on(backend, program, device)
    if lacking := [program.ids[index] for index, number in indices.items() if number is None]:
        raise ChameleonError(
            f"{place} has no qubit {listing(lacking)}; compile for its own calibration, or with --exclude"
        )
    numbers = {index: number for index, number in indices.items() if number is not None}
    missing = list(dict.fromkeys(_unsupported(program, numbers, target)))
    if missing:
        raise ChameleonError(
            f"{place} has no {listing(missing, 5)}; compile for its own calibration, with --exclude for a "
            "dead part, or with --reset drop if it cannot reset"
        )
    return replace(program, numbers=numbers, width=backend.num_qubits)


def _indices_on(backend: Any, program: NativeProgram, device: Device) -> dict[int, int | None]:
    """Return the backend's index for each of the circuit's qubits, or None where it lacks that qubit."""
    if not hasattr(backend, "qubit_name_to_index"):
        usual = with_qiskit_indices(program, device).numbers
        return {index: number if number < backend.num_qubits else None for index, number in usual.items()}
    numbers = _iqm_numbers(device)

    def index_of(qubit: str) -> int | None:
        try:
            index: int | None = backend.qubit_name_to_index(f"QB{numbers[qubit]}" if numbers else qubit)
        except (ValueError, KeyError):
            return None
        return index

    return {index: index_of(qubit) for index, qubit in program.ids.items()}


def _unsupported(program: NativeProgram, numbers: dict[int, int], target: Any) -> Iterator[str]:
    """Yield, in words, each of the program's instructions that a Qiskit `Target` does not have."""
    used = dict.fromkeys((each.name, each.qubits) for block in program.blocks for each in block)
    for name, qubits in used:
        gate = "r" if name == "prx" else name
        indices = tuple(numbers[qubit] for qubit in qubits)
        ways = (indices, indices[::-1]) if gate in ("cz", "iswap") else (indices,)
        if gate not in target.operation_names:
            yield f"gate {gate}"
        elif not any(target.instruction_supported(gate, way) for way in ways):
            ids = [program.ids[qubit] for qubit in qubits]
            yield f"{gate} on coupler {coupler_name(*ids)}" if len(ids) == 2 else f"{gate} on qubit {ids[0]}"

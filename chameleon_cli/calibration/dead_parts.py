"""Finds, names and marks a chip's dead parts. A *part* is a qubit or a coupler."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace

from chameleon_cli.calibration.chip.device import EXCLUDED_BY_USER, Device, match_ids
from chameleon_cli.calibration.chip.parameters import QubitErrors
from chameleon_cli.support.errors import ChameleonError, listing, quoted
from chameleon_cli.support.qubits import coupler_name, natural_order, split_coupler

Part = frozenset[str]
"""The ids of a part's qubits: one id for a qubit, and two for a coupler."""

NOT_LISTED = "not in the calibration"
UNCALIBRATED = "uncalibrated"
RANDOM_RESULTS = "its results are random"
DEAD_IN_A_RUN = "dead or stuck in a run's bits"
"""Reasons why a part is dead, in the words that messages show and files store."""

_RANDOM_READOUT_ERROR = 0.5
_RANDOM_ONE_QUBIT_ERROR = 0.75
"""At either of these errors, a qubit's results say nothing about its state."""


def part_id(part: Part) -> str:
    """Return a part's id as `--exclude` takes it: 3_4, or 3_4-3_5."""
    return coupler_name(*part) if len(part) == 2 else next(iter(part))


def part_name(part: Part) -> str:
    """Return a part's name in a message: "qubit 3_4", or "coupler 3_4-3_5"."""
    return f"{'coupler' if len(part) == 2 else 'qubit'} {part_id(part)}"


def sorted_parts(parts: Iterable[Part]) -> list[Part]:
    """Return the parts sorted: qubits and then couplers, each in the natural order of their ids."""
    return sorted(parts, key=lambda part: (len(part), natural_order(part_id(part))))


def gives_random_results(errors: QubitErrors | None) -> bool:
    """Return whether a qubit's readout or one-qubit error is so high that its results are random."""
    return errors is not None and (
        (errors.readout or 0) >= _RANDOM_READOUT_ERROR or (errors.one_qubit or 0) >= _RANDOM_ONE_QUBIT_ERROR
    )


def dead_parts_among(device: Device, parts: Iterable[Part]) -> dict[Part, str]:
    """Return the parts among `parts` that a calibration says are dead, each with the reason.

    A coupler that is dead only because one of its qubits is dead is left out.
    """
    found = {}
    for part in sorted_parts(parts):
        if len(part) == 1:
            found[part] = _why_qubit_is_dead(device, part_id(part))
        elif not any(_why_qubit_is_dead(device, qubit) for qubit in part):
            found[part] = _why_coupler_is_dead(device, part)
    return {part: reason for part, reason in found.items() if reason}


def _why_qubit_is_dead(device: Device, qubit: str) -> str | None:
    if qubit in device.excluded:
        return device.excluded[qubit]
    # A table with no layout need not list the ancillas.
    if qubit not in device.rates and device.has_layout:
        return NOT_LISTED
    return RANDOM_RESULTS if gives_random_results(device.errors.get(qubit)) else None


def _why_coupler_is_dead(device: Device, pair: Part) -> str | None:
    if pair in device.excluded_couplers:
        return "excluded"
    if device.couplers is None:
        return None
    if pair not in device.couplers:
        return NOT_LISTED
    return UNCALIBRATED if device.couplers[pair] is None else None


def with_dead_parts(device: Device, parts: Mapping[Part, str]) -> Device:
    """Return the chip with `parts` excluded, each for the given reason. Unknown parts are skipped."""
    qubits = {
        part_id(part): why for part, why in parts.items() if len(part) == 1 and part <= device.rates.keys()
    }
    pairs = {part for part in parts if len(part) == 2}
    if pairs:
        pairs &= set(map(frozenset, device.coupled_pairs))
    if not qubits and pairs <= device.excluded_couplers:
        return device
    excluded = {**device.excluded, **qubits}
    without_gates = device.rates_without_gates
    read_ramsey = device.read_with_ramsey
    return replace(
        device,
        rates={qubit: rates for qubit, rates in device.rates.items() if qubit not in qubits},
        rates_without_gates=without_gates and {q: own for q, own in without_gates.items() if q not in qubits},
        excluded={qubit: excluded[qubit] for qubit in sorted(excluded, key=natural_order)},
        excluded_couplers=device.excluded_couplers | pairs,
        read_with_ramsey=read_ramsey and (lambda: with_dead_parts(read_ramsey(), parts)),
    )


def with_random_qubits_marked_dead(device: Device) -> Device:
    """Return the chip with every qubit excluded whose results are random; see `gives_random_results`."""
    random = (qubit for qubit, errors in device.errors.items() if gives_random_results(errors))
    return with_dead_parts(device, {frozenset([qubit]): RANDOM_RESULTS for qubit in random})


def named_parts(names: Sequence[str], ids: Iterable[str], flag: str = "--exclude") -> list[Part]:
    """Return the part that each name stands for, or refuse an unknown name.

    Args:
        names: Qubit ids, and couplers written as a-b. The chip need not really couple a and b.
        ids: The chip's qubit ids.
        flag: What the error message says gave the name.
    """
    known = dict.fromkeys(ids)
    parts = []
    for name in match_ids(names, known):
        ends = (name,) if name in known else split_coupler(name, known)
        ends = ends or split_coupler("-".join(match_ids(name.split("-"), known)), known)
        if ends is None:
            raise ChameleonError(f"{flag} names {quoted(name)}, but the ids are {listing(known)}")
        parts.append(frozenset(ends))
    return parts


def parts_to_exclude(
    names: Sequence[str],
    ids: Collection[str],
    is_coupler: Callable[[Part], bool],
    former_ids: Collection[str],
) -> list[Part]:
    """Return the parts of a chip that `--exclude` names, or refuse a part that the chip never had.

    Args:
        names: The values of `--exclude`.
        ids: The chip's qubit ids.
        is_coupler: Returns whether the chip couples a pair of its qubits.
        former_ids: The qubits of the chip's earlier calibrations. A part that has since vanished is skipped.
    """
    parts = [part for part in named_parts(names, [*ids, *former_ids]) if all(end in ids for end in part)]
    if uncoupled := [part for part in parts if len(part) == 2 and not is_coupler(part)]:
        raise ChameleonError(
            f"--exclude names {quoted(part_id(uncoupled[0]))}, but no coupler joins those qubits; correct it"
        )
    return parts


def without_excluded_parts(device: Device, names: Sequence[str], former_ids: Collection[str] = ()) -> Device:
    """Return a chip that has already been read, without the parts that `--exclude` names.

    `names` and `former_ids` are as in `parts_to_exclude`.
    """
    couplers = set(map(frozenset, device.coupled_pairs))
    parts = parts_to_exclude(names, {**device.rates, **device.excluded}, couplers.__contains__, former_ids)
    return with_dead_parts(device, dict.fromkeys(parts, EXCLUDED_BY_USER))

"""Applies the values of --set to a `Snapshot`, before T1 and T2 are turned into Pauli rates.

`chip/overrides.py` parses the flag. `_apply` passes each value to the `_set_...` function for its FIGURE.
"""

import math
import statistics
from dataclasses import replace

from chameleon_cli.calibration.all_to_all import couple_every_pair, note_assumed_errors
from chameleon_cli.calibration.chip.column_flag import MARK_FIGURES
from chameleon_cli.calibration.chip.device import Rates
from chameleon_cli.calibration.chip.overrides import COUNT_FIGURES, Override, set_flag
from chameleon_cli.calibration.chip.parameters import TWO_QUBIT_PAULI, Durations, pauli_factor
from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.chip.snapshot import Reading, Snapshot
from chameleon_cli.calibration.dead_parts import Part, named_parts, part_id
from chameleon_cli.support.cell_text import shift_point
from chameleon_cli.support.errors import ChameleonError, located, quoted
from chameleon_cli.support.progress import Doubt
from chameleon_cli.support.qubits import RATE_NAMES


def apply_overrides(snapshot: Snapshot, settings: Settings) -> None:
    """Apply the values of --set to `snapshot` in place and in order, starting with a frame's recalled values.

    A recalled value is skipped if it does not fit this file, or if the user has now set the same FIGURE and
    PART. If the file or a --set says that the chip is all-to-all, its couplers are created here too.
    """
    given = [Override.parse(text) for text in settings.overrides]
    replaced = {(each.figure, each.part) for each in given}
    old_window_ns = snapshot.durations.idle_window_ns(with_reset=True)
    recalled = [Override.parse(text) for text in settings.recalled_overrides]
    # The layout comes first, since another override may name one of its couplers.
    is_all_to_all = snapshot.is_all_to_all or any(each.figure == "layout" for each in (*recalled, *given))
    assumed = couple_every_pair(snapshot) if is_all_to_all else {}
    for override in recalled:
        try:
            if (override.figure, override.part) not in replaced:
                _apply(override, snapshot)
        except ChameleonError as error:
            snapshot.notes.append(f"the frame's --set {quoted(override.text)} is not applied here: {error}")
    for override in given:
        with located(f"--set {quoted(override.text)}"):
            if override.figure == "reset" and (settings.reset_flip, snapshot.reset_flip) != (None, None):
                raise ChameleonError("--reset-flip overrules every reset's error; keep one of the two")
            _apply(override, snapshot)
        if settings.idle_ns and override.figure in ("readout-length", "reset-length"):
            snapshot.notes.append(
                Doubt(
                    "--idle-ns sets the total time of a readout and a reset, so "
                    f"--set {quoted(override.text)} only moves time from one to the other"
                )
            )
    note_assumed_errors(snapshot, assumed, [*recalled, *given])
    _rescale_rates_to_idle_time(snapshot, old_window_ns)


def _apply(override: Override, snapshot: Snapshot) -> None:
    """Apply one override to `snapshot`, or refuse it if it does not fit the chip."""
    figure = override.figure
    part = _part_named(override, snapshot)
    readings = [each for each in snapshot.readings if part is None or each.id in part]
    if figure == "layout":
        return
    if figure in COUNT_FIGURES:
        snapshot.device_fields[figure.replace("-", "_")] = int(override.value)
    elif figure in MARK_FIGURES:
        assert part is not None
        _set_mark(snapshot, part, readings, is_dead=bool(override.value) == (figure == "dead"))
    elif figure == "two-qubit":
        _set_coupler_errors(override, snapshot, part, readings)
    elif figure == "two-qubit-length" and part:
        _set_coupler_lengths(override, snapshot, part)
    elif part and len(part) == 2:
        raise ChameleonError(f"{figure} applies to qubits, and {part_id(part)} is a coupler; name a qubit")
    elif figure.endswith("-length"):
        _set_length(override, snapshot, part)
    elif figure in ("row", "col"):
        if readings[0].position is None:
            raise ChameleonError("the calibration gives this qubit no position; add row and col to the file")
        row, col = readings[0].position
        readings[0].position = (int(override.value), col) if figure == "row" else (row, int(override.value))
    elif figure in ("t1", "t2"):
        _set_coherence(override, snapshot, readings)
    elif figure in RATE_NAMES:
        _set_rate(override, readings)
    else:
        _set_qubit_errors(override, readings)


def _part_named(override: Override, snapshot: Snapshot) -> Part | None:
    """Return the qubit or coupler that an override names, or None if the override is for the whole chip."""
    if override.part is None:
        return None
    readings = {each.id: each for each in snapshot.readings}
    (part,) = named_parts([snapshot.canonical_name(override.part)], readings, "it")
    if len(part) == 2 and not snapshot.are_coupled(*(readings[end] for end in part)):
        raise ChameleonError(f"no coupler joins {' and '.join(sorted(part))}; name two coupled qubits")
    return part


def _overridden_value(override: Override, old: float | None, scale: float = 1.0) -> float | None:
    """Return a parameter's value after the override, or None if a factor has no `old` value to multiply.

    `scale` converts the user's value to the stored unit, as from an infidelity to a Pauli error.
    """
    if not override.is_factor:
        return scale * override.value
    return None if old is None else old * override.value


def _overridden_error(override: Override, old: float | None, part: str, scale: float = 1.0) -> float | None:
    """Return `_overridden_value` for an error on `part`. Refuse a factor that raises the error above 0.5."""
    error = _overridden_value(override, old, scale)
    if override.is_factor and old and error and error > max(old, 0.5 * scale):
        raise ChameleonError(
            f"that makes an error of {error / scale:.3g} on {part}, which is above 0.5; give a smaller "
            "factor, or mark the part as dead"
        )
    return error


def _require_listed(override: Override, values: list[float | None]) -> None:
    """Refuse a factor if all the `values` that it would multiply are missing."""
    if override.is_factor and all(each is None for each in values):
        if "length" in override.figure:
            example = "100ns"
        else:
            example = "50us" if override.figure in ("t1", "t2") else "0.002"
        raise ChameleonError(
            "the calibration lists no value for this factor to multiply; give the value itself, as in "
            + set_flag(override.figure, example, override.part)
        )


def _set_mark(snapshot: Snapshot, part: Part, readings: list[Reading], *, is_dead: bool) -> None:
    """Mark a qubit or a coupler as dead, or remove such a mark."""
    if len(part) == 1:
        readings[0].why_unusable = "marked dead by --set" if is_dead else None
        return
    others = [name for name in snapshot.excluded_couplers if name != part_id(part)]
    snapshot.excluded_couplers = [*others, part_id(part)] if is_dead else others


def _set_qubit_errors(override: Override, readings: list[Reading]) -> None:
    """Set the qubits' readout, reset or one-qubit error. "readout" also sets IBM's fast readout."""
    name = override.figure.replace("-", "_")
    _require_listed(override, [getattr(each.errors, name) for each in readings])
    scale = pauli_factor(name)
    for reading in readings:
        errors = reading.errors
        changed = {name: _overridden_error(override, getattr(errors, name), f"qubit {reading.id}", scale)}
        if name == "readout" and errors.fast_readout is not None:
            changed["fast_readout"] = _overridden_error(override, errors.fast_readout, f"qubit {reading.id}")
        reading.errors = replace(errors, **changed)


def _set_coupler_errors(
    override: Override, snapshot: Snapshot, part: Part | None, readings: list[Reading]
) -> None:
    """Set the two-qubit error of one coupler, of a qubit's couplers, or of all couplers if `part` is None.

    If the file lists no couplers, the error is stored on the qubits instead.
    """
    couplers = snapshot.couplers
    if not couplers:
        if part and len(part) == 2:
            raise ChameleonError("the calibration lists no couplers; set two-qubit on each end of this one")
        _require_listed(override, [each.errors.two_qubit for each in readings])
        for reading in readings:
            error = _overridden_error(
                override, reading.errors.two_qubit, f"qubit {reading.id}", TWO_QUBIT_PAULI
            )
            reading.errors = replace(reading.errors, two_qubit=error)
        return
    pairs = [pair for pair in couplers if part is None or part <= pair]
    # If other couplers have errors, a coupler with none has most likely died. It gets an error only if the
    # override names that very coupler.
    if part not in couplers and any(error is not None for error in couplers.values()):
        pairs = [pair for pair in pairs if couplers[pair] is not None]
    if not pairs:
        raise ChameleonError("that qubit has no calibrated coupler; name a coupler, as a-b")
    _require_listed(override, [couplers[pair] for pair in pairs])
    for pair in pairs:
        couplers[pair] = _overridden_error(override, couplers[pair], f"coupler {part_id(pair)}")


def _new_length(override: Override, old_ns: float | None) -> float | None:
    """Return a length in ns after the override, whose own value is in microseconds."""
    return _overridden_value(override, old_ns) if override.is_factor else shift_point(override.value, 3)


def _set_coupler_lengths(override: Override, snapshot: Snapshot, part: Part) -> None:
    """Set the two-qubit gate's length on one coupler, or on all the couplers of one qubit."""
    median_ns = snapshot.durations.two_qubit_ns
    pairs = [pair for pair in snapshot.couplers or () if part <= pair]
    if not median_ns or not pairs:
        raise ChameleonError(
            "a coupler's own length needs a list of couplers, and the chip's usual length; give that first, "
            f"as in {set_flag(override.figure, '42ns')}"
        )
    for pair in pairs:
        snapshot.gate_ns[pair] = _new_length(override, snapshot.gate_ns.get(pair, median_ns)) or median_ns


def _set_length(override: Override, snapshot: Snapshot, part: Part | None) -> None:
    """Set an operation's length on one qubit, or on the whole chip if `part` is None."""
    operation = override.figure.removesuffix("-length").replace("-", "_")
    key = f"{operation}_ns"
    median_ns = getattr(snapshot.durations, key)
    if part:
        if not median_ns:
            example = set_flag(override.figure, "500ns")
            raise ChameleonError(f"the chip's usual length is not listed; give that first, as in {example}")
        own = snapshot.own_durations.get(part_id(part), Durations())
        length = _new_length(override, getattr(own, key) or median_ns)
        snapshot.own_durations[part_id(part)] = replace(own, **{key: length})
        return
    _require_listed(override, [median_ns])
    # IBM's fast instructions change too, or --readout fast would ignore the setting.
    keys = {key}
    if getattr(snapshot.durations, f"fast_{key}", None):
        keys.add(f"fast_{key}")
    snapshot.durations = replace(
        snapshot.durations,
        **{each: _new_length(override, getattr(snapshot.durations, each)) for each in keys},
    )
    # A factor scales the qubits' and couplers' own lengths too. A time replaces them.
    for qubit, own in snapshot.own_durations.items():
        lengths = {
            each: _overridden_value(override, getattr(own, each)) if override.is_factor else None
            for each in keys
        }
        snapshot.own_durations[qubit] = replace(own, **lengths)
    if operation == "two_qubit":
        lengths_before = snapshot.gate_ns.items() if override.is_factor else ()
        snapshot.gate_ns = {pair: ns * override.value for pair, ns in lengths_before}
    if operation == "reset" and snapshot.reset_kind == "none":
        snapshot.reset_kind = "measured"
    snapshot.unitless_durations.pop(operation, None)


def _set_coherence(override: Override, snapshot: Snapshot, readings: list[Reading]) -> None:
    """Set the qubits' T1 or T2."""
    if any(each.rates for each in readings):
        _set_coherence_of_rates(override, snapshot.idle_ns, readings)
        return
    key = f"{override.figure}_us"
    _require_listed(override, [getattr(each, key) for each in readings])
    for reading in readings:
        setattr(reading, key, _overridden_value(override, getattr(reading, key)))


def _set_coherence_of_rates(override: Override, idle_ns: float | None, readings: list[Reading]) -> None:
    """Set T1 or T2 on a chip that has only Pauli rates, such as a learned one, by changing those rates."""
    if not idle_ns:
        raise ChameleonError(
            "the table gives Pauli rates with no idle time, so T1 and T2 are unknown; set px, py or pz"
        )
    for reading in readings:
        if reading.rates:
            # The Bloch vector's decay exponent is idle / T1 along Z, and idle / T2 along X and Y.
            along_x, along_y, along_z = _decays(reading.rates)
            across = statistics.fmean((along_x, along_y))
            old = along_z if override.figure == "t1" else across
            new = old / override.value if override.is_factor else idle_ns / 1000 / override.value
            if override.figure == "t1":
                reading.rates = _rates_from_decays(along_x, along_y, new)
            else:
                reading.rates = _rates_from_decays(along_x + new - old, along_y + new - old, along_z)


def _set_rate(override: Override, readings: list[Reading]) -> None:
    """Set the qubits' px, py or pz."""
    if not any(each.rates for each in readings):
        raise ChameleonError("the calibration gives T1 and T2, not Pauli rates; set t1 or t2")
    index = RATE_NAMES.index(override.figure)
    for reading in readings:
        if reading.rates:
            rates = list(reading.rates)
            rates[index] = _overridden_value(override, rates[index]) or 0.0
            reading.rates = (rates[0], rates[1], rates[2])


def _decays(rates: Rates) -> Rates:
    """Return the exponents by which a Pauli channel shrinks the Bloch vector along X, Y and Z."""
    x, y, z = (-math.log1p(-min(2 * (sum(rates) - own), 0.9999)) for own in rates)
    return x, y, z


def _rates_from_decays(*decays: float) -> Rates:
    """Return the (px, py, pz) that have these `_decays`. A rate that would be negative becomes 0."""
    flips = [-math.expm1(-each) / 2 for each in decays]  # py + pz, px + pz and px + py
    px, py, pz = (max(0.0, sum(flips) / 2 - flip) for flip in flips)
    return px, py, pz


def _rescale_rates_to_idle_time(snapshot: Snapshot, old_window_ns: float | None) -> None:
    """Rescale a file's Pauli rates if --set has changed the idle window that they were given for."""
    window_ns = snapshot.durations.idle_window_ns(with_reset=True)
    if not (window_ns and old_window_ns) or window_ns == old_window_ns or snapshot.idle_ns != old_window_ns:
        return
    snapshot.idle_ns = window_ns
    for reading in snapshot.readings:
        if reading.rates:
            reading.rates = _rates_from_decays(
                *(each * window_ns / old_window_ns for each in _decays(reading.rates))
            )

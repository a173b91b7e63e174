"""Applying --set to what a reader found, before any physics is worked out from it."""

import math
import statistics
from dataclasses import replace

from chameleon_cli.calibration.all_to_all import couple_every_pair, note_assumed_errors
from chameleon_cli.calibration.chip.columns import MARKS
from chameleon_cli.calibration.chip.device import Rates
from chameleon_cli.calibration.chip.overrides import COUNTS, Override, set_flag
from chameleon_cli.calibration.chip.parameters import ONE_QUBIT_PAULI, TWO_QUBIT_PAULI, Durations
from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.chip.snapshot import Reading, Snapshot
from chameleon_cli.calibration.dead_parts import Part, named_parts, part_id
from chameleon_cli.support.cell_text import shift_point
from chameleon_cli.support.errors import ChameleonError, located, quoted
from chameleon_cli.support.progress import Doubt
from chameleon_cli.support.qubits import RATE_NAMES


def apply_overrides(snapshot: Snapshot, settings: Settings) -> None:
    """Change `snapshot` by each --set in turn, after those that a frame recalls.

    A recalled override is skipped if it does not fit this file, or if the user has set the same figure.
    """
    given = [Override.parse(text) for text in settings.overrides]
    replaced = {(each.figure, each.part) for each in given}
    old_wait_ns = snapshot.durations.wait_ns(with_reset=True)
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
    _rescale_rates_to_idle_time(snapshot, old_wait_ns)


def _apply(override: Override, snapshot: Snapshot) -> None:
    figure = override.figure
    part = _part_named(override, snapshot)
    readings = [each for each in snapshot.readings if part is None or each.id in part]
    if figure == "layout":
        return
    if figure in COUNTS:
        snapshot.carried[figure.replace("-", "_")] = int(override.value)
    elif figure in MARKS:
        assert part is not None
        _set_mark(snapshot, part, readings, is_dead=bool(override.value) == (figure == "dead"))
    elif figure == "two-qubit":
        _set_coupler_errors(override, snapshot, part, readings)
    elif figure == "two-qubit-length" and part:
        _set_coupler_lengths(override, snapshot, part)
    elif part and len(part) == 2:
        raise ChameleonError(f"{figure} is a qubit's figure, and {part_id(part)} is a coupler; name a qubit")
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
    if override.part is None:
        return None
    readings = {each.id: each for each in snapshot.readings}
    (part,) = named_parts([snapshot.plain_name(override.part)], readings, "it")
    if len(part) == 2 and not snapshot.are_coupled(*(readings[end] for end in part)):
        raise ChameleonError(f"no coupler joins {' and '.join(sorted(part))}; name two coupled qubits")
    return part


def _overridden_value(override: Override, old: float | None, scale: float = 1.0) -> float | None:
    """Return the figure after the override. `scale` converts the user's value to the figure's own unit."""
    if not override.is_factor:
        return scale * override.value
    return None if old is None else old * override.value


def _overridden_error(override: Override, old: float | None, part: str, scale: float = 1.0) -> float | None:
    """Return an operation's error after the override. A factor that takes it past 0.5 is refused."""
    error = _overridden_value(override, old, scale)
    if override.is_factor and old and error and error > max(old, 0.5 * scale):
        raise ChameleonError(
            f"that makes an error of {error / scale:.3g} on {part}, which is above 0.5; give a smaller "
            "factor, or mark the part as dead"
        )
    return error


def _require_listed(override: Override, figures: list[float | None]) -> None:
    """Refuse a factor that has nothing to multiply."""
    if override.is_factor and all(each is None for each in figures):
        example = (
            "100ns" if "length" in override.figure else "50us" if override.figure[1:].isdigit() else "0.002"
        )
        raise ChameleonError(
            "the calibration lists no such figure to multiply; give a value, as in "
            + set_flag(override.figure, example, override.part)
        )


def _set_mark(snapshot: Snapshot, part: Part, readings: list[Reading], *, is_dead: bool) -> None:
    if len(part) == 1:
        readings[0].fault = "marked dead by --set" if is_dead else None
        return
    others = [name for name in snapshot.excluded_couplers if name != part_id(part)]
    snapshot.excluded_couplers = others + [part_id(part)] * is_dead


def _set_qubit_errors(override: Override, readings: list[Reading]) -> None:
    name = override.figure.replace("-", "_")
    _require_listed(override, [getattr(each.errors, name) for each in readings])
    scale = ONE_QUBIT_PAULI if name == "one_qubit" else 1.0
    for reading in readings:
        errors = reading.errors
        changed = {name: _overridden_error(override, getattr(errors, name), f"qubit {reading.id}", scale)}
        if name == "readout" and errors.fast_readout is not None:
            changed["fast_readout"] = _overridden_error(override, errors.fast_readout, f"qubit {reading.id}")
        reading.errors = replace(errors, **changed)


def _set_coupler_errors(
    override: Override, snapshot: Snapshot, part: Part | None, readings: list[Reading]
) -> None:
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
    # Beside calibrated couplers, one with no error has most likely died. Only naming it brings it back.
    if part not in couplers and any(error is not None for error in couplers.values()):
        pairs = [pair for pair in pairs if couplers[pair] is not None]
    if not pairs:
        raise ChameleonError("that qubit has no calibrated coupler; name a coupler, as a-b")
    _require_listed(override, [couplers[pair] for pair in pairs])
    for pair in pairs:
        couplers[pair] = _overridden_error(override, couplers[pair], f"coupler {part_id(pair)}")


def _new_length(override: Override, old_ns: float | None) -> float | None:
    return _overridden_value(override, old_ns) if override.is_factor else shift_point(override.value, 3)


def _set_coupler_lengths(override: Override, snapshot: Snapshot, part: Part) -> None:
    usual_ns = snapshot.durations.two_qubit_ns
    pairs = [pair for pair in snapshot.couplers or () if part <= pair]
    if not usual_ns or not pairs:
        raise ChameleonError(
            "a coupler's own length needs a list of couplers, and the chip's usual length; give that first, "
            f"as in {set_flag(override.figure, '42ns')}"
        )
    for pair in pairs:
        snapshot.gate_ns[pair] = _new_length(override, snapshot.gate_ns.get(pair, usual_ns)) or usual_ns


def _set_length(override: Override, snapshot: Snapshot, part: Part | None) -> None:
    operation = override.figure.removesuffix("-length").replace("-", "_")
    key = f"{operation}_ns"
    usual_ns = getattr(snapshot.durations, key)
    if part:
        if not usual_ns:
            example = set_flag(override.figure, "500ns")
            raise ChameleonError(f"the chip's usual length is not listed; give that first, as in {example}")
        own = snapshot.own_durations.get(part_id(part), Durations())
        length = _new_length(override, getattr(own, key) or usual_ns)
        snapshot.own_durations[part_id(part)] = replace(own, **{key: length})
        return
    _require_listed(override, [usual_ns])
    # IBM's fast instructions change too, or --readout fast would ignore the setting.
    keys = {key, *([f"fast_{key}"] if getattr(snapshot.durations, f"fast_{key}", None) else [])}
    snapshot.durations = replace(
        snapshot.durations,
        **{each: _new_length(override, getattr(snapshot.durations, each)) for each in keys},
    )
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
    snapshot.unitless.pop(operation, None)


def _set_coherence(override: Override, snapshot: Snapshot, readings: list[Reading]) -> None:
    if any(each.rates for each in readings):
        _set_coherence_of_rates(override, snapshot.idle_ns, readings)
        return
    key = f"{override.figure}_us"
    _require_listed(override, [getattr(each, key) for each in readings])
    for reading in readings:
        setattr(reading, key, _overridden_value(override, getattr(reading, key)))


def _set_coherence_of_rates(override: Override, idle_ns: float | None, readings: list[Reading]) -> None:
    """Set T1 or T2 on a chip that is known by its Pauli rates, as a learned one is."""
    if not idle_ns:
        raise ChameleonError(
            "the table gives Pauli rates, and not the time that they are for; set px, py or pz"
        )
    for reading in readings:
        if reading.rates:
            along_x, along_y, along_z = _decays(reading.rates)
            across = statistics.fmean((along_x, along_y))
            old = along_z if override.figure == "t1" else across
            new = old / override.value if override.is_factor else idle_ns / 1000 / override.value
            if override.figure == "t1":
                reading.rates = _rates_of(along_x, along_y, new)
            else:
                reading.rates = _rates_of(along_x + new - old, along_y + new - old, along_z)


def _set_rate(override: Override, readings: list[Reading]) -> None:
    if not any(each.rates for each in readings):
        raise ChameleonError("the calibration gives T1 and T2, not Pauli rates; set t1 or t2")
    place = RATE_NAMES.index(override.figure)
    for reading in readings:
        if reading.rates:
            rates = list(reading.rates)
            rates[place] = _overridden_value(override, rates[place]) or 0.0
            reading.rates = (rates[0], rates[1], rates[2])


def _decays(rates: Rates) -> Rates:
    """Return the exponents by which one idle window shrinks the Bloch vector along X, Y and Z."""
    x, y, z = (-math.log1p(-min(2 * (sum(rates) - own), 0.9999)) for own in rates)
    return x, y, z


def _rates_of(*decays: float) -> Rates:
    """Return the (px, py, pz) that have these `_decays`. A rate that would be negative is 0."""
    others = [-math.expm1(-each) / 2 for each in decays]
    px, py, pz = (max(0.0, sum(others) / 2 - own) for own in others)
    return px, py, pz


def _rescale_rates_to_idle_time(snapshot: Snapshot, old_wait_ns: float | None) -> None:
    """Rescale Pauli rates that were for a readout and a reset, if those now take another time."""
    wait_ns = snapshot.durations.wait_ns(with_reset=True)
    if not (wait_ns and old_wait_ns) or wait_ns == old_wait_ns or snapshot.idle_ns != old_wait_ns:
        return
    snapshot.idle_ns = wait_ns
    for reading in snapshot.readings:
        if reading.rates:
            reading.rates = _rates_of(*(each * wait_ns / old_wait_ns for each in _decays(reading.rates)))

"""Builds a `Device` from a reader's `Snapshot`, by Pauli-twirling each qubit's T1 and T2.

`build_device` also applies the user's settings, excludes unusable qubits and refuses implausible files.
"""

import math
import statistics
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from chameleon_cli.calibration.chip.column_flag import UnclearError, UnclearWarning
from chameleon_cli.calibration.chip.device import EXCLUDED_BY_USER, Couplers, Device, Rates
from chameleon_cli.calibration.chip.lattice import find_lattice
from chameleon_cli.calibration.chip.parameters import Durations
from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.chip.snapshot import Reading, Snapshot
from chameleon_cli.calibration.dead_parts import part_id, parts_to_exclude
from chameleon_cli.calibration.overridden_figures import apply_overrides
from chameleon_cli.calibration.plausibility import error_warnings, plausible_durations
from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError, counted, listing, located
from chameleon_cli.support.progress import Doubt
from chameleon_cli.support.qubits import check_id, check_rates, check_unique, natural_order

_MIN_IDLE_FRACTION = 1e-6
_MIN_USUAL_IDLE_FRACTION = 5e-5
"""Lower limits on the idle time over the coherence time, which a wrong unit makes tiny.

A file is refused below the first, and gets a warning below the second.
"""

_MIN_MEDIAN_COHERENCE_US = 0.4
"""A shorter median T1 or T2 is taken for a wrong unit, such as seconds in a column of microseconds."""

_MAX_MEDIAN_T2_OVER_T1 = 20
"""Physics allows T2/T1 up to 2. A fit may overshoot that, but a ratio above this means a wrong unit."""


def twirl(t1: float, t2: float, idle: float) -> Rates:
    """Return the (px, py, pz) of Pauli-twirled relaxation and dephasing over an idle time.

    All three times are in the same unit. pz would be negative if T2 exceeded 2·T1, so it is clamped at 0.

    >>> [round(rate, 6) for rate in twirl(100, 50, 1)]
    [0.002488, 0.002488, 0.007413]
    """
    px = -math.expm1(-idle / t1) / 4
    return px, px, max(0.0, -math.expm1(-idle / t2) / 2 - px)


def build_device(snapshot: Snapshot, settings: Settings, *, name: str, origin: str) -> Device:
    """Return the chip that a snapshot describes, with T1 and T2 turned into Pauli rates.

    A qubit with a missing or impossible T1 or T2 is excluded. A chip with implausible medians is refused.

    Args:
        snapshot: What a reader found. The values of --set are applied to it in place.
        settings: The user's options for reading the calibration.
        name, origin: The device's attributes of the same names.
    """
    readings = snapshot.readings
    if not readings:
        raise ChameleonError("it lists no qubits; export it again")
    limits.check_chip_size(len(readings))
    check_unique(check_id(reading.id) for reading in readings)
    ids = [reading.id for reading in readings]
    apply_overrides(snapshot, settings)
    qubits_left_out, couplers_left_out = _parts_left_out(settings, snapshot)
    settings = replace(
        settings,
        gate_noise=settings.gate_noise or snapshot.gate_noise,
        reset_flip=snapshot.reset_flip if settings.reset_flip is None else settings.reset_flip,
    )
    excluded = {reading.id: why_unusable for reading in readings if (why_unusable := _why_unusable(reading))}
    excluded |= {qubit: EXCLUDED_BY_USER for qubit in qubits_left_out if qubit not in excluded}
    usable = [reading for reading in readings if reading.id not in excluded]
    if not usable:
        first, reason = next(iter(excluded.items()))
        raise ChameleonError(f"no qubit is usable (qubit {first}: {reason}); use a fuller calibration")
    notes = list(snapshot.notes)
    if snapshot.couplers and all(error is None for error in snapshot.couplers.values()) and origin == "lab":
        notes.append(
            "its couplers have no errors, so placing a code on them needs --allow-uncalibrated, or an error "
            "for them all, as in --set two-qubit=0.004"
        )
    if settings.mean_t2_us is not None:
        # The mean includes the qubits that --exclude names, so that flag does not change the others' rates.
        measured = [reading for reading in readings if not _why_unusable(reading)]
        scaled = _with_mean_t2(measured, settings.mean_t2_us, notes)
        usable = [reading for reading in scaled if reading.id not in excluded]
    if origin != "chameleon":
        notes += error_warnings(snapshot, usable)
    durations = plausible_durations(snapshot, usable, notes)
    default_ns = durations.idle_window_ns(settings.waits_for_reset)
    rates, idle_ns = _idle_rates(usable, settings.idle_ns, default_ns, notes)
    idle_rates = rates
    known = set(ids)
    couplers = snapshot.couplers and {
        pair: error for pair, error in snapshot.couplers.items() if pair <= known
    }
    if settings.gate_noise:
        rates = _with_gate_noise(rates, couplers or {}, notes)
    for qubit, (px, py, pz) in list(rates.items()):
        # A class rate is the sum of two of the three rates, and the frame decides which two.
        if max(px + py, pz + py, px + pz) >= 0.5:
            excluded[qubit] = "a class rate of 1/2 or more"
            del rates[qubit]
    if not rates:
        raise ChameleonError(
            "every qubit has a class rate of 1/2 or more; check the units and the coupler errors"
        )
    return Device(
        name=name,
        origin=origin,
        rates=rates,
        excluded=dict(sorted(excluded.items(), key=lambda item: natural_order(item[0]))),
        positions=_given_positions(readings) or find_lattice(couplers or {}),
        couplers=couplers or None,
        idle_ns=idle_ns or snapshot.idle_ns,
        settings=settings,
        t2_kind=snapshot.t2_kind,
        dates=snapshot.dates,
        errors={reading.id: reading.errors for reading in readings if reading.errors},
        durations=durations,
        two_qubit_gate=snapshot.two_qubit_gate,
        directions=frozenset(snapshot.directions),
        gate_ns={
            pair: ns
            for pair, ns in snapshot.gate_ns.items()
            if durations.two_qubit_ns not in (ns, None) and pair in (couplers or ())
        },
        own_durations=_unusual_lengths(snapshot.own_durations, durations),
        reset_kind=snapshot.reset_kind,
        pulse_gate=snapshot.pulse_gate,
        rates_without_gates={qubit: idle_rates[qubit] for qubit in rates} if settings.gate_noise else None,
        excluded_couplers=couplers_left_out,
        notes=tuple(notes),
        fields=snapshot.fields,
        unused_fields=tuple(snapshot.unused_fields),
        **snapshot.device_fields,
    )


def _unusual_lengths(own: Mapping[str, Durations], medians: Durations) -> dict[str, Durations]:
    """Return the qubits' own lengths that differ from the chip's medians."""
    found = {}
    for qubit, lengths in own.items():
        unusual = {
            key: ns for key, ns in vars(lengths).items() if ns and getattr(medians, key) not in (ns, None)
        }
        if unusual:
            found[qubit] = Durations(**unusual)
    return found


def _parts_left_out(settings: Settings, snapshot: Snapshot) -> tuple[list[str], frozenset[frozenset[str]]]:
    """Return the qubits that --exclude names, and the couplers that it names or that are marked as dead."""
    by_id = {reading.id: reading for reading in snapshot.readings}
    parts = parts_to_exclude(
        [*map(snapshot.canonical_name, settings.exclude), *snapshot.excluded_couplers],
        by_id,
        lambda pair: snapshot.are_coupled(*(by_id[qubit] for qubit in pair)),
        settings.former_ids,
    )
    couplers = frozenset(part for part in parts if len(part) == 2)
    return [part_id(part) for part in parts if len(part) == 1], couplers


def _why_unusable(reading: Reading) -> str | None:
    """Return why a qubit cannot be used, or None if it can."""
    if reading.why_unusable or reading.rates:
        return reading.why_unusable
    if 0 < (reading.t1_us or 0) < math.inf and 0 < (reading.t2_us or 0) < math.inf:
        return None
    times = {"T1": reading.t1_us, "T2": reading.t2_us}
    if missing := [name for name, time in times.items() if time is None]:
        return f"missing {' and '.join(missing)}"
    unphysical = [name for name, time in times.items() if time is not None and not 0 < time < math.inf]
    return f"{unphysical[0]} is not a positive, finite time"


def _idle_rates(
    usable: list[Reading], chosen_ns: float | None, default_ns: float | None, notes: list[str]
) -> tuple[dict[str, Rates], float | None]:
    """Return each qubit's Pauli rates and the idle time in ns, which is None if the file gave the rates.

    Args:
        usable: The qubits. They all have rates, or all have T1 and T2.
        chosen_ns: The value of --idle-ns.
        default_ns: The idle window that the file's durations give.
        notes: Warnings are appended to this list.
    """
    if usable[0].rates is not None:
        if chosen_ns is not None:
            notes.append("--idle-ns has no effect: the table gives Pauli rates, not T1 and T2")
        rates = {reading.id: reading.rates for reading in usable if reading.rates}
        for qubit, own_rates in rates.items():
            with located(f"qubit {qubit}"):
                check_rates(*own_rates)
        return rates, None
    idle_ns = chosen_ns or default_ns
    times = {reading.id: (reading.t1_us or 0.0, reading.t2_us or 0.0) for reading in usable}
    t1, t2 = map(statistics.median, zip(*times.values(), strict=True))
    _check_median_times(t1, t2)
    if idle_ns is None or not 0 < idle_ns < math.inf:
        message = (
            "it gives no readout duration, so the idle time is unknown; pass --idle-ns with the time that "
            "data qubits wait in each round (measurement plus reset), as in --idle-ns 1000, or give the "
            "readout's length, as in --set readout-length=600ns"
        )
        for note in notes:
            if isinstance(note, UnclearWarning) and note.question.figure == "readout-length":
                raise UnclearError(f"{message}. Also, {note}", note.question)
        raise ChameleonError(message)
    fraction = idle_ns / 1000 / min(t1, t2)
    comparison = f"an idle time of {idle_ns:g} ns against a median T1 of {t1:.3g} us and T2 of {t2:.3g} us"
    if not _MIN_IDLE_FRACTION <= fraction <= 1:
        raise ChameleonError(f"{comparison} is implausible; check the units in the file and of --idle-ns")
    if fraction < _MIN_USUAL_IDLE_FRACTION:
        notes.append(Doubt(f"{comparison} gives very low rates; check the units"))
    if clamped := [qubit for qubit, (t1, t2) in times.items() if t2 > 2 * t1 * (1 + 1e-12)]:
        names = listing(sorted(clamped, key=natural_order))
        notes.append(f"T2 > 2*T1 on {counted(len(clamped), 'qubit')}, so pZ was clamped to 0 there: {names}")
    return {qubit: twirl(t1, t2, idle_ns / 1000) for qubit, (t1, t2) in times.items()}, idle_ns


def _with_mean_t2(readings: list[Reading], mean_us: float, notes: list[str]) -> list[Reading]:
    """Return the readings with all pure dephasing rates scaled by one factor, to a mean T2 of `mean_us`."""
    if readings[0].rates is not None:
        raise ChameleonError("--mean-t2 needs T1 and T2, but the table gives Pauli rates; drop it")
    t1, t2 = np.array([(reading.t1_us, reading.t2_us) for reading in readings], float).T
    dephasing = np.maximum(1 / t2 - 0.5 / t1, 0)

    def scaled_t2(factor: float) -> np.ndarray:
        return 1 / (1 / t2 + (factor - 1) * dephasing)

    low = 1e-9
    high = 1e9
    if not scaled_t2(high).mean() < mean_us < scaled_t2(low).mean():
        raise ChameleonError(
            f"--mean-t2 {mean_us:g}us is out of reach: with these T1, dephasing can only give a mean T2 from "
            f"{scaled_t2(high).mean():.3g} to {scaled_t2(low).mean():.3g} us; check its unit"
        )
    for _ in range(70):  # Bisect the factor on a logarithmic scale.
        factor = math.sqrt(low * high)
        low, high = (factor, high) if scaled_t2(factor).mean() > mean_us else (low, factor)
    notes.append(
        f"dephasing was scaled by {factor:.3g}, which takes the mean T2 from {t2.mean():.3g} to "
        f"{mean_us:g} us"
    )
    return [
        replace(reading, t2_us=time)
        for reading, time in zip(readings, scaled_t2(factor).tolist(), strict=True)
    ]


def _check_median_times(t1: float, t2: float) -> None:
    """Refuse a median T1 and T2, in microseconds, that suggest a wrong unit."""
    medians = f"the median T1 is {t1:.3g} us and the median T2 {t2:.3g} us"
    if min(t1, t2) < _MIN_MEDIAN_COHERENCE_US:
        raise ChameleonError(f"{medians}, implausibly short; check the stated units (s, ms, us or ns)")
    if t2 > _MAX_MEDIAN_T2_OVER_T1 * t1:
        raise ChameleonError(f"{medians}, but T2 cannot exceed 2*T1; check that each has its right unit")


def _with_gate_noise(rates: dict[str, Rates], couplers: Couplers, notes: list[str]) -> dict[str, Rates]:
    """Return the rates with r/3 added to px, py and pz for each of a qubit's couplers, of infidelity r.

    Such a gate has a Pauli error of 5r/4, spread over 15 two-qubit Paulis. Each of X, Y and Z on a given
    qubit is part of 4 of those, and 4/15 of 5r/4 is r/3.
    """
    errors: dict[str, list[float]] = {}
    for pair, error in couplers.items():
        if error is not None:
            for qubit in pair:
                errors.setdefault(qubit, []).append(error or 0.0)
    if not errors:
        notes.append("--gate-noise has no effect: the calibration lists no coupler errors")
    extra = {qubit: math.fsum(errors.get(qubit, ())) / 3 for qubit in rates}
    return {q: (px + extra[q], py + extra[q], pz + extra[q]) for q, (px, py, pz) in rates.items()}


def _given_positions(readings: list[Reading]) -> dict[str, tuple[int, int]]:
    """Return the positions that the file gives. Refuse two qubits on one site."""
    occupant: dict[tuple[int, int], str] = {}
    for reading in readings:
        if reading.position is not None and occupant.setdefault(reading.position, reading.id) != reading.id:
            raise ChameleonError(
                f"qubits {occupant[reading.position]} and {reading.id} share row and column "
                f"{reading.position}; correct one"
            )
    return {qubit: position for position, qubit in occupant.items()}

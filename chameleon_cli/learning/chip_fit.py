"""The steps around the fit: preparing the chip to start from, and building the learned chip.

The chip that learning starts from is the *prior*. `with_all_run_parts_working` makes all of the runs' parts
work on it, `fit_chip` fits it, and `with_dead_parts_marked` takes the dead parts out again. A part is *tried*
if some run used it. The `check_` functions refuse runs that are in the wrong order or from another chip.
"""

import statistics
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from chameleon_cli.calibration.chip.dates import Dates
from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.chip.hardware import listed_errors
from chameleon_cli.calibration.chip.lineage import Lineage
from chameleon_cli.calibration.chip.parameters import TWO_QUBIT_PAULI, QubitErrors
from chameleon_cli.calibration.chip.settings import Controls, Settings
from chameleon_cli.calibration.dead_parts import (
    DEAD_IN_A_RUN,
    NOT_LISTED,
    UNCALIBRATED,
    Part,
    dead_parts_among,
    gives_random_results,
    part_id,
    with_dead_parts,
)
from chameleon_cli.circuits.noise.chip_noise import ChipNoise, leakage_of
from chameleon_cli.circuits.noise.parameters import (
    IDLE,
    MAX_IDLE_RATE,
    QUBIT_KINDS,
    idle_rates,
    probability_of,
)
from chameleon_cli.circuits.program.machine import Machine
from chameleon_cli.learning.counts import RunCounts, count_run
from chameleon_cli.learning.fit import FAMILIES, Fit, fit_parameters
from chameleon_cli.learning.leakage import fit_leakage
from chameleon_cli.learning.runs import Run
from chameleon_cli.support.errors import ChameleonError, listing
from chameleon_cli.support.progress import Progress
from chameleon_cli.support.qubits import coupler_name

_MIN_DEAD_PARTS_TO_SUSPECT_SWAP = 2
"""Two runs that show this many dead parts are read again with their bits swapped, which takes time."""
_MIN_MISFIT_TO_SUSPECT_SWAP = 3
"""Two runs with this mean χ² are also fitted with their bits swapped. A model that holds gives about 1."""
_MAX_SWAPPED_MISFIT_RATIO = 1 / 3
"""The runs are refused if swapping their bits cuts χ² to less than this fraction. A fraction nearer 1 would
catch more swaps, and refuse more good runs."""


def check_dead_parts_are_not_a_swap(counts: Sequence[RunCounts], prior: Device, progress: Progress) -> None:
    """Refuse two runs that show several dead parts, if they show fewer once their bits are swapped.

    The swapped runs must also have fewer spoiled detectors. Any other number of runs is accepted.
    """
    if len(counts) != 2 or _damage(counts)[0] < _MIN_DEAD_PARTS_TO_SUSPECT_SWAP:
        return
    runs = [replace(each.run, recording=replace(each.run.recording, left_out=frozenset())) for each in counts]
    try:
        other_way = [count_run(run, prior, progress) for run in _swapped(runs)]
    except ChameleonError:
        return
    if all(theirs < ours for theirs, ours in zip(_damage(other_way), _damage(counts), strict=True)):
        raise _swap_error(runs)


def _damage(counts: Sequence[RunCounts]) -> tuple[int, int]:
    """Return the number of dead parts that some runs show, and the number of detectors that they spoil."""
    parts = frozenset().union(*(each.diagnosis.dead_parts for each in counts))
    return len(parts), sum(len(each.diagnosis.spoiled) for each in counts)


def _swapped(runs: Sequence[Run]) -> list[Run]:
    """Return two runs, each with the other's bits."""
    return [
        replace(run, recording=replace(other.recording, circuit=run.recording.circuit))
        for run, other in zip(runs, runs[::-1], strict=True)
    ]


def _swap_error(runs: Sequence[Run]) -> ChameleonError:
    first, second = (run.recording.bits.name for run in runs)
    return ChameleonError(
        f"{first} and {second} seem swapped, as each fits the other's circuit far better; give them in the "
        "order of the circuits, X basis first"
    )


def check_misfit_is_not_a_swap(runs: Sequence[Run], prior: Device, fit: Fit, progress: Progress) -> None:
    """Refuse two runs of detection events that fit badly, if they fit far better with their bits swapped.

    Measurement results are not checked here, since a swap makes their detectors random, and `count_run` finds
    that.
    """
    misfit = statistics.fmean(fit.misfits)
    if len(runs) != 2 or misfit < _MIN_MISFIT_TO_SUSPECT_SWAP:
        return
    first, second = (run.recording for run in runs)
    if first.are_results or first.circuit.num_detectors != second.circuit.num_detectors:
        return
    try:
        other_way = fit_parameters([count_run(run, prior, progress) for run in _swapped(runs)])
    except ChameleonError:
        return
    if statistics.fmean(other_way.misfits) < _MAX_SWAPPED_MISFIT_RATIO * misfit:
        raise _swap_error(runs)


_BLANK_IDLE_RATES = (0.003, 0.003, 0.003)
"""Each qubit's (px, py, pz) when there is no calibration. They have no bias. The fit finds their scale."""
_GATE_KINDS = QUBIT_KINDS[: IDLE.start]


def blank_chip(runs: Sequence[Run]) -> Device:
    """Return a prior for runs with no calibration: their own qubits and couplers, with typical noise."""
    return Device(
        name="typical figures",
        origin="chameleon",
        rates={qubit: _BLANK_IDLE_RATES for run in runs for qubit in run.qubits},
        positions={qubit: place for run in runs for qubit, place in run.placement.positions.items()},
        couplers={frozenset(pair): None for run in runs for pair in run.couplers},
        reset_kind="direct"
        if any(run.experiment.circuits.has_resets and not run.experiment.drops_resets for run in runs)
        else "none",
    )


_MAX_MISSING_PARTS = 4
_MAX_MISSING_FRACTION = 0.2
"""A calibration may lack 4 of a run's parts or 20%, whichever is more. Past that it is another chip's."""


def check_run_is_from_chip(run: Run, device: Device) -> None:
    """Refuse a run that used many parts which `device` lacks, since it must be from another chip.

    A few missing parts are accepted, and are taken to have died since the run.
    """
    listed = {*device.rates, *device.excluded}
    lacking = [f"qubit {qubit}" for qubit in run.qubits if qubit not in listed]
    total = len(run.qubits)
    if device.couplers is not None and not _are_too_many_missing(len(lacking), total):
        known = [pair for pair in run.couplers if listed.issuperset(pair)]
        lacking = [
            f"coupler {coupler_name(*pair)}" for pair in known if frozenset(pair) not in device.couplers
        ]
        total = len(known)
    if _are_too_many_missing(len(lacking), total):
        raise ChameleonError(
            f"{device.name}: {run.name} used parts that this calibration lacks ({listing(lacking, 4)}); "
            "give the calibration of the run's chip, or name the circuit's qubits with --qubits"
        )


def _are_too_many_missing(missing: int, total: int) -> bool:
    return missing > max(_MAX_MISSING_PARTS, _MAX_MISSING_FRACTION * total) or 0 < missing == total


def known_dead_parts(device: Device, runs: Sequence[Run]) -> dict[Part, str]:
    """Return the runs' parts that a calibration says are dead, each with the reason.

    A coupler with no listed error counts as dead, unless the calibration lists no coupler's error at all.
    """
    dead = dead_parts_among(device, {part for run in runs for part in run.parts})
    has_coupler_errors = any(error is not None for error in (device.couplers or {}).values())
    return {part: why for part, why in dead.items() if has_coupler_errors or why != UNCALIBRATED}


def with_all_run_parts_working(device: Device, runs: Sequence[Run]) -> Device:
    """Return a chip on which every part of the runs works, so that their circuits can be modelled.

    A dead part gets the chip's median parameters, since it may have worked when the bits were taken.
    """
    used = {qubit for run in runs for qubit in run.qubits}
    px, py, pz = np.median(list(device.rates.values()), axis=0).tolist()
    errors = [error for error in (device.couplers or {}).values() if error is not None]
    couplers = dict(device.couplers or {})
    for pair in (frozenset(pair) for run in runs for pair in run.couplers):
        if device.couplers and couplers.get(pair) is None:
            couplers[pair] = statistics.median(errors) if errors else None
    return replace(
        device,
        rates={**device.rates, **dict.fromkeys(sorted(used - device.rates.keys()), (px, py, pz))},
        excluded={qubit: why for qubit, why in device.excluded.items() if qubit not in used},
        errors={q: own for q, own in device.errors.items() if q not in used or not gives_random_results(own)},
        couplers=couplers or None,
    )


def fit_chip(prior: Device, counts: Sequence[RunCounts]) -> tuple[Fit, Device]:
    """Return the fit of some runs, and the chip that it gives. All the runs' parts must work on `prior`.

    Hot shots and leakage are fitted first and subtracted, so that they inflate no other parameter. This sets
    the `leakage` of each run's tally.
    """
    leaky = fit_leakage(counts)
    for each in counts:
        each.tally.leakage = leakage_of(leaky, each.run.qubits)
    fit = fit_parameters(counts)
    return fit, _learned_chip(prior, fit, [each.run for each in counts], leaky)


def with_dead_parts_marked(
    fitted: Device, calibration: Device, runs: Sequence[Run], found: Collection[Part]
) -> Device:
    """Return the fitted chip with its dead parts marked as dead. Learning never revives a part.

    Args:
        fitted: The chip that the fit gave, on which all the runs' parts work.
        calibration: The chip before `with_all_run_parts_working`, which says what was dead before.
        runs: The runs that were fitted.
        found: The parts that the runs' bits show to be dead.
    """
    known = known_dead_parts(calibration, runs)
    # Parts that were unlisted or uncalibrated stay unlisted or uncalibrated.
    unlisted = {part_id(part) for part, why in known.items() if len(part) == 1 and why == NOT_LISTED}
    couplers = {
        pair: None if pair in found or known.get(pair) == UNCALIBRATED else error
        for pair, error in (fitted.couplers or {}).items()
        if known.get(pair) != NOT_LISTED and unlisted.isdisjoint(pair)
    }
    random = {qubit: errors for qubit, errors in calibration.errors.items() if gives_random_results(errors)}
    fitted = replace(fitted, couplers=couplers, errors={**fitted.errors, **random})
    reasons = {part: why for part, why in known.items() if len(part) == 1}
    return with_dead_parts(fitted, dict.fromkeys(found, DEAD_IN_A_RUN) | reasons)


_MIN_UNTRIED_FACTOR = 1.0
"""A vendor's calibration is optimistic, so learning makes no untried part better than the vendor lists it. In
the `constants` study, whose calibrations are not optimistic, halving it multiplied the error of 6 fits by
0.76 ± 0.10, and doubling it by 1.8 ± 0.3."""


def untried_factor(factor: float, *, is_prior_learned: bool) -> float:
    """Return the factor for a family's untried parts, given the `factor` that its tried parts showed.

    The result is at least `_MIN_UNTRIED_FACTOR`, unless the prior was itself learned. Without that exception,
    the untried parts' errors could only rise, night after night.
    """
    return factor if is_prior_learned else max(_MIN_UNTRIED_FACTOR, factor)


def _learned_chip(prior: Device, fit: Fit, runs: Sequence[Run], leaky: Lineage) -> Device:
    """Return the prior with the fitted parameters, and with the hot shots and leaks of `leaky`.

    A vendor's calibration is optimistic. So each untried part is scaled by the factor that the tried parts of
    its family showed. Otherwise a nightly job would always move on to qubits that nobody has tried.
    """
    ids = list(prior.rates)
    couplers = _couplers_of(prior, runs)
    pairs = [(min(pair), max(pair)) for pair, is_working in couplers.items() if is_working]
    controls = runs[-1].experiment.controls
    qubit_strengths, coupler_strengths = ChipNoise.read(
        replace(prior, controls=controls), ids, pairs
    ).strengths()
    is_learned = prior.learned != Lineage()
    factors = {
        family: untried_factor(each, is_prior_learned=is_learned) for family, each in fit.factors.items()
    }
    qubit_strengths *= np.array([[factors[FAMILIES.get(kind, kind)]] for kind in QUBIT_KINDS])
    coupler_strengths *= factors["two_qubit"]
    places: dict[tuple[str, ...], int] = {(qubit,): place for place, qubit in enumerate(ids)}
    places.update((pair, place) for place, pair in enumerate(pairs))
    for (kind, ends), strength in zip(fit.parameters, fit.strengths, strict=True):
        row = coupler_strengths if kind == "two_qubit" else qubit_strengths[QUBIT_KINDS.index(kind)]
        row[places[ends]] = strength

    rates = idle_rates(qubit_strengths[IDLE].T).clip(0, MAX_IDLE_RATE).tolist()
    errors = {
        kind: probability_of(kind, row).tolist()
        for kind, row in zip(_GATE_KINDS, qubit_strengths, strict=False)
    }
    infidelities = (probability_of("two_qubit", coupler_strengths) / TWO_QUBIT_PAULI).tolist()
    return replace(
        prior,
        name="learned",
        origin="chameleon",
        rates={qubit: (px, py, pz) for qubit, (px, py, pz) in zip(ids, rates, strict=True)},
        errors={
            qubit: _with_both_readout_errors(
                QubitErrors(**{kind: errors[kind][at] for kind in errors}), prior.errors.get(qubit), controls
            )
            for at, qubit in enumerate(ids)
        },
        couplers=dict.fromkeys(couplers) | dict(zip(map(frozenset, pairs), infidelities, strict=True)),
        reset_kind=prior.resets,
        pulse_gate=prior.pulses,
        vendor_name=prior.vendor,
        controls=Controls(),
        learned=replace(_lineage(prior, runs[-1], leaky), tried_qubits=_tried_qubits(prior, runs)),
        read_with_ramsey=None,
        settings=Settings(),
        dates=Dates(latest=_newest_file_time(runs)),
        notes=(),
        fields={},
        unused_fields=(),
    )


def _lineage(prior: Device, run: Run, leaky: Lineage) -> Lineage:
    """Return `leaky` with the run's decoupling, and with the kinds of parameter that the prior lacked."""
    controls = run.experiment.controls
    lacking = [kind for kind, values in listed_errors(prior).items() if not values]
    lacking += ["couplers"] * (prior.couplers is None)
    return replace(
        leaky,
        decoupling=controls.decoupling if Machine.typical_of(prior).is_timed else None,
        waits_include_pulses=_idle_rates_include_pulses(run, prior),
        filled_in=tuple(sorted({*lacking, *prior.learned.filled_in})),
    )


def _tried_qubits(prior: Device, runs: Sequence[Run]) -> tuple[str, ...]:
    """Return the qubits used by these runs, or by the runs that `prior` was learned from."""
    tried = {*prior.learned.tried_qubits, *(qubit for run in runs for qubit in run.qubits)}
    return tuple(qubit for qubit in prior.rates if qubit in tried)


def _with_both_readout_errors(
    fitted: QubitErrors, listed: QubitErrors | None, controls: Controls
) -> QubitErrors:
    """Return a qubit's fitted errors, with both its ordinary and its fast readout if the prior lists both.

    A run shows only the readout that it used. The other readout's error is scaled by the same factor.
    """
    if not (listed and listed.readout and listed.fast_readout and fitted.readout):
        return fitted
    factor = fitted.readout / (listed.fast_readout if controls.is_fast else listed.readout)
    return replace(fitted, readout=factor * listed.readout, fast_readout=factor * listed.fast_readout)


def _idle_rates_include_pulses(run: Run, prior: Device) -> bool:
    """Return whether the fitted idle rates include the errors of the decoupling pulses.

    They do if the fit did not model the pulses separately. A circuit whose idle windows have no X or Y gate
    was most likely run with pulses that it does not show.
    """
    experiment = run.experiment
    if experiment.controls.decoupling:
        return prior.learned.waits_include_pulses and bool(experiment.controls.pulses)
    circuit = experiment.written_circuit
    inside = (each for window in circuit.idle_windows for each in circuit.operations_in(window))
    return not any(each.name in ("X", "Y") for each in inside)


def _couplers_of(prior: Device, runs: Sequence[Run]) -> Mapping[frozenset[str], bool]:
    """Return every coupler, and whether it works. A chip with positions alone has its lattice's couplers."""
    errors = prior.couplers or {}
    couplers = {pair: errors.get(pair, 0.0) is not None for pair in map(frozenset, prior.coupled_pairs)}
    return couplers | {frozenset(pair): True for run in runs for pair in run.couplers}


def _newest_file_time(runs: Sequence[Run]) -> datetime | None:
    """Return the time of the newest file of bits, or None if the bits were not in files.

    This becomes the learned calibration's date, so that --max-age catches stale bits.
    """
    times = [time for run in runs if (time := run.recording.bits.modified)]
    return datetime.fromtimestamp(int(max(times)), UTC) if times else None

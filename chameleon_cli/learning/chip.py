"""Fitting a chip to its runs, and the chip before and after."""

import statistics
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from chameleon_cli.calibration.chip.dates import Dates
from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.chip.hardware import listed_errors
from chameleon_cli.calibration.chip.lineage import Lineage
from chameleon_cli.calibration.chip.parameters import TWO_QUBIT_PAULI, QubitErrors
from chameleon_cli.calibration.chip.settings import Controls, Settings
from chameleon_cli.circuits.noise.chip_noise import ChipNoise, leakage_of
from chameleon_cli.circuits.noise.parameters import (
    IDLE,
    MOST_IDLE_RATE,
    QUBIT_KINDS,
    idle_rates,
    probability_of,
)
from chameleon_cli.circuits.program.machine import Machine
from chameleon_cli.learning.counts import RunCounts, gather
from chameleon_cli.learning.fit import Fit, fit_parameters
from chameleon_cli.learning.leakage import fit_leakage
from chameleon_cli.learning.prior import FAMILIES
from chameleon_cli.learning.runs import Run
from chameleon_cli.support.errors import ChameleonError, listing
from chameleon_cli.support.progress import Progress
from chameleon_cli.support.qubits import coupler_name

_SUSPECT_MISFIT = 3
_CLEARLY_BETTER = 1 / 3


def check_not_swapped(runs: Sequence[Run], prior: Device, fit: Fit, progress: Progress) -> None:
    """Refuse a pair of runs that fits badly, if it fits well the other way round."""
    misfit = statistics.fmean(fit.misfits)
    if len(runs) != 2 or misfit < _SUSPECT_MISFIT:
        return
    first, second = (run.recording for run in runs)
    if first.are_results or first.circuit.num_detectors != second.circuit.num_detectors:
        return
    swapped = [
        replace(run, recording=replace(other, circuit=run.recording.circuit))
        for run, other in zip(runs, (second, first), strict=True)
    ]
    try:
        other_way = fit_parameters([gather(run, prior, progress) for run in swapped])
    except ChameleonError:
        return
    if statistics.fmean(other_way.misfits) < _CLEARLY_BETTER * misfit:
        raise ChameleonError(
            f"{first.bits.name} and {second.bits.name} seem swapped, as each fits the other's circuit far "
            "better; give them in the order of the circuits, X basis first"
        )


_UNBIASED = (0.003, 0.003, 0.003)
"""Where nothing is known. The fit finds the scale."""
_GATE_KINDS = QUBIT_KINDS[: IDLE.start]


def blank_chip(runs: Sequence[Run]) -> Device:
    """The runs' own qubits and couplers, with typical parameters and no bias."""
    return Device(
        name="typical figures",
        origin="chameleon",
        rates={qubit: _UNBIASED for run in runs for qubit in run.qubits},
        positions={qubit: place for run in runs for qubit, place in run.placement.positions.items()},
        couplers={frozenset(pair): None for run in runs for pair in run.couplers},
        reset_kind="direct"
        if any(run.experiment.circuits.has_resets and not run.experiment.drops_resets for run in runs)
        else "none",
    )


def check_run_fits(run: Run, device: Device) -> None:
    lacking = [f"qubit {qubit}" for qubit in run.qubits if qubit not in device.rates]
    if device.couplers is not None and not lacking:
        absent = (pair for pair in run.couplers if frozenset(pair) not in device.couplers)
        lacking = [f"coupler {coupler_name(*pair)}" for pair in absent]
    if lacking:
        raise ChameleonError(
            f"{device.name}: {run.name} used parts that it lacks or excludes ({listing(lacking, 4)}); "
            "give that chip's calibration, or name the circuit's qubits with --qubits"
        )


def fit_chip(prior: Device, counts: Sequence[RunCounts]) -> tuple[Fit, Device]:
    """Hot shots and leakage are fitted first and taken out, so that they inflate no other parameter."""
    leaky = fit_leakage(counts)
    for each in counts:
        each.tally.leakage = leakage_of(leaky, each.run.qubits)
    fit = fit_parameters(counts)
    return fit, _learned_chip(prior, fit, [each.run for each in counts], leaky)


def _learned_chip(prior: Device, fit: Fit, runs: Sequence[Run], leaky: Lineage) -> Device:
    """The prior with the fitted parameters in it.

    Vendors' parameters are hopeful. So each untried part is made worse by the factor that the tried ones of
    its kind showed, or a nightly job would always move on to qubits that nobody has tried.
    """
    ids = list(prior.rates)
    couplers = _couplers_of(prior, runs)
    pairs = [(min(pair), max(pair)) for pair, is_working in couplers.items() if is_working]
    controls = runs[-1].experiment.controls
    of_qubits, of_couplers = ChipNoise.read(replace(prior, controls=controls), ids, pairs).strengths()
    # A learned prior is no longer hopeful. There the factors go both ways, or they would pile up each night.
    least = 0.0 if prior.origin == "chameleon" else 1.0
    of_qubits *= np.array([[max(least, fit.factors[FAMILIES.get(kind, kind)])] for kind in QUBIT_KINDS])
    of_couplers *= max(least, fit.factors["two_qubit"])

    places: dict[tuple[str, ...], int] = {(qubit,): place for place, qubit in enumerate(ids)}
    places.update((pair, place) for place, pair in enumerate(pairs))
    for (kind, ends), strength in zip(fit.parameters, fit.strengths, strict=True):
        row = of_couplers if kind == "two_qubit" else of_qubits[QUBIT_KINDS.index(kind)]
        row[places[ends]] = strength

    rates = idle_rates(of_qubits[IDLE].T).clip(0, MOST_IDLE_RATE).tolist()
    errors = {
        kind: probability_of(kind, row).tolist() for kind, row in zip(_GATE_KINDS, of_qubits, strict=False)
    }
    infidelities = (probability_of("two_qubit", of_couplers) / TWO_QUBIT_PAULI).tolist()
    return replace(
        prior,
        name="learned",
        origin="chameleon",
        rates={qubit: (px, py, pz) for qubit, (px, py, pz) in zip(ids, rates, strict=True)},
        errors={
            qubit: _with_both_readouts(
                QubitErrors(**{kind: errors[kind][at] for kind in errors}), prior.errors.get(qubit), controls
            )
            for at, qubit in enumerate(ids)
        },
        couplers=dict.fromkeys(couplers) | dict(zip(map(frozenset, pairs), infidelities, strict=True)),
        reset_kind=prior.resets,
        pulse_gate=prior.pulses,
        vendor_name=prior.vendor,
        controls=Controls(),
        learned=_lineage(prior, runs[-1], leaky),
        with_ramsey=None,
        settings=Settings(),
        dates=Dates(latest=_latest_file(runs)),
        notes=(),
        fields={},
        unused_fields=(),
    )


def _lineage(prior: Device, run: Run, leaky: Lineage) -> Lineage:
    controls = run.experiment.controls
    lacking = [kind for kind, values in listed_errors(prior).items() if not values]
    lacking += ["couplers"] * (prior.couplers is None)
    return replace(
        leaky,
        decoupling=controls.decoupling if Machine.typical_of(prior).is_timed else None,
        waits_include_pulses=_hides_pulses(run, prior),
        filled_in=tuple(sorted({*lacking, *prior.learned.filled_in})),
    )


def _with_both_readouts(fitted: QubitErrors, listed: QubitErrors | None, controls: Controls) -> QubitErrors:
    """A run shows the readout that it used. The other one keeps its ratio to that."""
    if not (listed and listed.readout and listed.fast_readout and fitted.readout):
        return fitted
    factor = fitted.readout / (listed.fast_readout if controls.is_fast else listed.readout)
    return replace(fitted, readout=factor * listed.readout, fast_readout=factor * listed.fast_readout)


def _hides_pulses(run: Run, prior: Device) -> bool:
    """Whether the fitted idle windows hold the decoupling pulses, because the fit did not charge them apart.

    A circuit with bare idle windows was most likely run with pulses that it does not show.
    """
    experiment = run.experiment
    if experiment.controls.decoupling:
        return prior.learned.waits_include_pulses and bool(experiment.controls.pulses)
    circuit = experiment.written
    inside = (each for window in circuit.idle_windows for each in circuit.operations_in(window))
    return not any(each.name in ("X", "Y") for each in inside)


def _couplers_of(prior: Device, runs: Sequence[Run]) -> Mapping[frozenset[str], bool]:
    """Every coupler, and whether it works. A table with positions alone implies those of its lattice."""
    errors = prior.couplers or {}
    couplers = {pair: errors.get(pair, 0.0) is not None for pair in map(frozenset, prior.coupled_pairs)}
    return couplers | {frozenset(pair): True for run in runs for pair in run.couplers}


def _latest_file(runs: Sequence[Run]) -> datetime | None:
    """The parameters are as old as the bits, so that --max-age catches stale ones."""
    times = [time for run in runs if (time := run.recording.bits.modified)]
    return datetime.fromtimestamp(int(max(times)), UTC) if times else None

"""Measuring frames under a chip's own noise, each on its own qubits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from chameleon_cli.bench.averages import Estimate, avoided
from chameleon_cli.bench.cells import Scope
from chameleon_cli.bench.measurements import StudyContext
from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.loader import load_device
from chameleon_cli.calibration.synthetic import is_synthetic
from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.circuits.memory.frame_experiments import experiment_of
from chameleon_cli.codes.css import CssCode, ErrorClass
from chameleon_cli.compiler.choice import choose_placement
from chameleon_cli.compiler.frame_builder import to_frame
from chameleon_cli.compiler.placement.best_placement import Entry
from chameleon_cli.compiler.placement.patches import Patches
from chameleon_cli.compiler.target import Target, ways_to_reset
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.options import Objective
from chameleon_cli.simulation.collection.collector import measuring_jobs
from chameleon_cli.simulation.collection.task import MEASURING, Counts
from chameleon_cli.simulation.decoders.choice import DecoderChoice
from chameleon_cli.simulation.verdicts.statistics import Ratio, compare
from chameleon_cli.simulation.verdicts.verdict import apart, paired
from chameleon_cli.support.rates import RateUnit

ByClass = dict[ErrorClass, Counts]


@dataclass(frozen=True, kw_only=True)
class Trial:
    """A frame and some fixed rules on its qubits."""

    experiment: MemoryExperiment
    policies: dict[str, np.ndarray]
    decoder: str | None = None

    @classmethod
    def of(cls, frame: Frame, *rules: str, decoder: str | None = None, rounds: int | None = None) -> "Trial":
        experiment = experiment_of(frame, "device", lambda *_: None, rounds=rounds)
        return cls(
            experiment=experiment,
            policies={"frame": frame.all_gates, **{name: experiment.baseline(name) for name in rules}},
            decoder=decoder,
        )


def best_frame(target: Target, patches: Patches) -> Frame:
    return to_frame(
        *choose_placement([Entry(way, patches) for way in ways_to_reset(target, "auto", patches)]),
        may_simulate=False,
    )


def run_trials(
    context: StudyContext,
    trials: Sequence[Trial],
    events: int | Sequence[int],
    activity: str,
    stream: int = MEASURING,
) -> list[ByClass]:
    """Each class runs until every policy has `events` failures, scaled as the preset and the user ask."""
    share = context.scope.preset.chip_share * context.scope.scale
    wanted = [max(20, round(each * share)) for each in np.broadcast_to(events, len(trials)).tolist()]
    jobs = [
        measuring_jobs(
            trial.experiment,
            DecoderChoice.for_experiment(trial.experiment, trial.decoder),
            trial.policies,
            seed=seed,
            stream=stream,
            type_a="off",  # no study on a chip reports it, and long runs have many failures to sort
            max_shots=400 * wanted[seed],
            max_errors=wanted[seed],
        )
        for seed, trial in enumerate(trials)
    ]
    counts = context.collect(jobs, activity)
    return [
        dict(zip(trial.experiment.classes, own, strict=True))
        for trial, own in zip(trials, counts, strict=True)
    ]


def worst_rate(counts: ByClass, index: int = 0) -> Estimate:
    worse = max(counts.values(), key=lambda count: count.errors[index] / count.shots)
    return Estimate.counted(worse.errors[index], worse.shots)


def _estimate(ratio: Ratio) -> Estimate | None:
    return Estimate(ratio.value, ratio.low, ratio.high) if ratio.value and np.isfinite(ratio.high) else None


def ratio_apart(ours: ByClass, theirs: ByClass) -> Estimate | None:
    """Of the worse classes of two frames on different qubits."""
    return _estimate(compare(apart(ours, theirs), Objective.WORST))


def gain_over(
    counts: ByClass, index: int, per_round_of: RateUnit | None = None, objective: Objective = Objective.WORST
) -> Estimate | None:
    return avoided(_estimate(compare(paired(counts, index), objective, per_round_of=per_round_of)))


def shuffled(device: Device, seed: int) -> Device:
    """The same qubits and the same couplers, each dealt to the chip's sites at random."""
    generator = np.random.default_rng([seed, 1])
    ids = list(device.rates)
    couplers = device.couplers or {}
    source = dict(zip(ids, (ids[index] for index in generator.permutation(len(ids))), strict=True))
    pairs = list(couplers)
    dealt = dict(zip(pairs, (pairs[index] for index in generator.permutation(len(pairs))), strict=True))
    return replace(
        device,
        name=f"{device.name}, shuffled {seed}",
        rates={qubit: device.rates[source[qubit]] for qubit in ids},
        errors={qubit: device.errors[source[qubit]] for qubit in ids if source[qubit] in device.errors},
        couplers={pair: couplers[dealt[pair]] for pair in pairs},
        gate_ns={pair: device.gate_ns[dealt[pair]] for pair in pairs if dealt[pair] in device.gate_ns},
    )


def chips_with_gate_errors(scope: Scope, usual: Sequence[str]) -> dict[str, Device]:
    """Those of the fields that list gate or readout errors."""
    names = [name for name in scope.fields(usual) if not is_synthetic(name)]
    devices = {name: load_device(name, Settings(), n=0) for name in names}
    return {name: device for name, device in devices.items() if device.has_gate_errors}


def surface_codes_on_chips(scope: Scope, usual_code: str) -> list[tuple[Device, CssCode]]:
    codes = [code for code in scope.codes([usual_code]) if code.family == "surface"]
    return list(product(chips_with_gate_errors(scope, ["willow"]).values(), codes))

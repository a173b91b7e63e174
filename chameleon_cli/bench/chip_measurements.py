"""Measuring compiled frames under a chip's own gate, readout and idle errors, as `--noise device` does.

The studies that do so use a `Trial` where the others use a `Cell`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from chameleon_cli.bench.averages import Estimate, to_gain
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
from chameleon_cli.compiler.placement.best_placement import CandidateGroup
from chameleon_cli.compiler.placement.patches import Patches
from chameleon_cli.compiler.target import Target, ways_to_reset
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.options import Objective
from chameleon_cli.simulation.collection.collector import measuring_jobs
from chameleon_cli.simulation.collection.task import MEASURING, Counts
from chameleon_cli.simulation.decoders.choice import DecoderChoice
from chameleon_cli.simulation.verdicts.statistics import Ratio, compare_counts
from chameleon_cli.simulation.verdicts.verdict import counts_on_same_shots, counts_on_separate_shots
from chameleon_cli.support.rates import RateUnit

ByClass = dict[ErrorClass, Counts]

_MIN_FAILURES = 20
_MAX_SHOTS_PER_FAILURE = 400
"""This bounds a trial's time. A policy that fails less often than 1 in 400 gets fewer failures than asked."""


@dataclass(frozen=True, kw_only=True)
class Trial:
    """A memory experiment on one placement, and the gates of each policy to compare there."""

    experiment: MemoryExperiment
    policies: dict[str, np.ndarray]
    decoder: str | None = None

    @classmethod
    def of(
        cls, frame: Frame, *patterns: str, decoder: str | None = None, rounds: int | None = None
    ) -> "Trial":
        """Return the trial of a frame, as the policy "frame", and then of the named fixed patterns."""
        experiment = experiment_of(frame, "device", lambda *_: None, rounds=rounds)
        return cls(
            experiment=experiment,
            policies={
                "frame": frame.all_gates,
                **{name: experiment.fixed_pattern_gates(name) for name in patterns},
            },
            decoder=decoder,
        )


def best_frame(target: Target, patches: Patches) -> Frame:
    """Return the frame on the best of these patches, chosen by the score alone, with no simulation."""
    return to_frame(
        *choose_placement([CandidateGroup(way, patches) for way in ways_to_reset(target, "auto", patches)]),
        may_simulate=False,
    )


def run_trials(
    context: StudyContext,
    trials: Sequence[Trial],
    events: int | Sequence[int],
    activity: str,
    stream: int = MEASURING,
) -> list[ByClass]:
    """Sample each trial, and return its counts.

    Args:
        context, trials: The running study, and what to sample. A trial's seed is its position in the list.
        events: The failures to count for every policy in each class: one number, or one for each trial. The
            preset's `chip_scale` and the user's `--scale` multiply it.
        activity: The label of the progress bar.
        stream: The random stream. Shots that choose a policy must not also be the ones that measure it.
    """
    scale = context.scope.preset.chip_scale * context.scope.scale
    wanted = [
        max(_MIN_FAILURES, round(each * scale)) for each in np.broadcast_to(events, len(trials)).tolist()
    ]
    jobs = [
        measuring_jobs(
            trial.experiment,
            DecoderChoice.for_experiment(trial.experiment, trial.decoder),
            trial.policies,
            seed=seed,
            stream=stream,
            type_a="off",  # no study on a chip reports it, and long runs have many failures to sort
            max_shots=_MAX_SHOTS_PER_FAILURE * wanted[seed],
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
    """Return the failures per shot, in its worse class, of the policy at this index."""
    worse = max(counts.values(), key=lambda count: count.errors[index] / count.shots)
    return Estimate.counted(worse.errors[index], worse.shots)


def _estimate(ratio: Ratio) -> Estimate | None:
    """Return a ratio as an estimate, or None if either policy had too few failures to bound it."""
    return Estimate(ratio.value, ratio.low, ratio.high) if ratio.value and np.isfinite(ratio.high) else None


def unpaired_ratio(ours: ByClass, theirs: ByClass) -> Estimate | None:
    """Return our rate divided by theirs, in the worse class, for the first policies of two trials."""
    return _estimate(compare_counts(counts_on_separate_shots(ours, theirs), Objective.WORST))


def gain_over(
    counts: ByClass, index: int, per_round_of: RateUnit | None = None, objective: Objective = Objective.WORST
) -> Estimate | None:
    """Return the gain of a trial's first policy over another, or None if there are too few failures.

    Args:
        counts: The trial's counts.
        index: The position of the other policy.
        per_round_of: The unit of a shot, to get the gain per round. By default the gain is per shot.
        objective: The class or classes in which to compare.
    """
    return to_gain(
        _estimate(compare_counts(counts_on_same_shots(counts, index), objective, per_round_of=per_round_of))
    )


def shuffled(device: Device, seed: int) -> Device:
    """Return the chip with its qubits' errors permuted at random, and its couplers' too. The layout stays."""
    generator = np.random.default_rng([seed, 1])
    ids = list(device.rates)
    couplers = device.couplers or {}
    source_qubit = dict(zip(ids, (ids[index] for index in generator.permutation(len(ids))), strict=True))
    pairs = list(couplers)
    source_pair = dict(zip(pairs, (pairs[index] for index in generator.permutation(len(pairs))), strict=True))
    return replace(
        device,
        name=f"{device.name}, shuffled {seed}",
        rates={qubit: device.rates[source_qubit[qubit]] for qubit in ids},
        errors={
            qubit: device.errors[source_qubit[qubit]] for qubit in ids if source_qubit[qubit] in device.errors
        },
        couplers={pair: couplers[source_pair[pair]] for pair in pairs},
        gate_ns={
            pair: device.gate_ns[source_pair[pair]] for pair in pairs if source_pair[pair] in device.gate_ns
        },
    )


def chips_with_gate_errors(scope: Scope, usual: Sequence[str]) -> dict[str, Device]:
    """Return, by name, the chips among the scope's fields that list gate or readout errors."""
    names = [name for name in scope.fields(usual) if not is_synthetic(name)]
    devices = {name: load_device(name, Settings(), n=0) for name in names}
    return {name: device for name, device in devices.items() if device.has_gate_errors}


def surface_codes_on_chips(scope: Scope, usual_code: str) -> list[tuple[Device, CssCode]]:
    """Return each pair of a chip with gate errors (by default Willow) and a surface code in the scope."""
    codes = [code for code in scope.codes([usual_code]) if code.family == "surface"]
    return list(product(chips_with_gate_errors(scope, ["willow"]).values(), codes))

"""The simulation that every change of the deployed programs gets before it is published."""

from dataclasses import dataclass, replace

import numpy as np

from chameleon_cli.api.options.compile import NightlyRequest
from chameleon_cli.api.validate import validate
from chameleon_cli.circuits.memory.frame_experiments import drops_resets, experiment_of, long_memory
from chameleon_cli.frames.frame import Frame
from chameleon_cli.simulation.collection.collector import measuring_tasks
from chameleon_cli.simulation.collection.task import MEASURING
from chameleon_cli.simulation.decoders.choice import DecoderChoice
from chameleon_cli.simulation.verdicts.validation import Validation
from chameleon_cli.simulation.verdicts.verdict import Verdict
from chameleon_cli.support.errors import counted
from chameleon_cli.support.progress import Doubt, Warnings

ACTIVITY = "harm check"
"""What the check calls itself when it reports progress."""

_ENOUGH_FAILURES = 2000
_MOST_SHOTS = 200_000
_FEWEST_SHOTS = 200
_USUAL_DECODING_US = 60e6
"""By default the check gets as many shots as this much decoding on one core is estimated to take."""


@dataclass(frozen=True)
class Finding:
    """Whether the new frame was shown to be worse than its rival, and the result in words."""

    is_harmful: bool
    text: str


def with_options_of(old: Frame, new: Frame, request: NightlyRequest) -> Frame:
    """Return the deployed frame as it would run under tonight's pulses, readout and `--reset`."""
    reset = old.options.reset if request.reset == "auto" else new.options.reset
    options = replace(
        old.options,
        decoupling=new.options.decoupling,
        readout=new.options.readout,
        reset=reset,
        program_version=new.options.program_version,
    )
    return replace(old, options=options)


def is_same_frame(one: Frame, other: Frame) -> bool:
    """Return whether two frames have the same qubits, circuit, gates and resets."""
    return (
        one.placement.qubit_ids == other.placement.qubit_ids
        and (one.circuit, one.code.schedule) == (other.circuit, other.code.schedule)
        and np.array_equal(one.all_gates, other.all_gates)
        and drops_resets(one) == drops_resets(other)
    )


def _usual_shots(frame: Frame, decoder: str | None) -> int:
    """Return the default of `--check-shots`. It is estimated from the circuit, so every machine agrees."""
    experiment = experiment_of(frame, "auto", Warnings(), rounds=long_memory(frame))
    choice = DecoderChoice.for_experiment(experiment, decoder)
    task, *others = measuring_tasks(experiment, choice, {"frame": frame.all_gates}, seed=0, stream=MEASURING)
    frames_and_classes = 2 * (1 + len(others))
    affordable = _USUAL_DECODING_US / (frames_and_classes * task.microseconds())
    return int(np.clip(affordable, _FEWEST_SHOTS, _MOST_SHOTS))


def check_harm(frame: Frame, rival: Frame | None, request: NightlyRequest, warn: Warnings) -> Finding:
    """Return whether `frame` is worse than `rival`, or than the undeformed code if `rival` is None."""
    shots = request.check_shots or (None if request.refine else request.max_shots)
    result = validate(
        frame,
        against=[rival or "css"],
        noise="auto",
        long_memory=True,
        type_a="off",
        max_errors=_ENOUGH_FAILURES,
        max_shots=shots or _usual_shots(frame, request.decoder),
        decoder=request.decoder,
        seed=request.seed,
        workers=request.workers,
        progress=lambda _, fraction: request.progress(ACTIVITY, fraction),
    )
    if result.is_saturated:
        warn(Doubt("the memory is saturated, so the harm check cannot show a gain or a harm"))
    return Finding(
        result.harm_shown, _describe_result(result, "the deployed one" if rival else "the undeformed code")
    )


def _describe_result(result: Validation, rival: str) -> str:
    (comparison,) = result.comparisons
    shots = max(row.shots for each in result.results for row in (each.x, each.z) if row)
    how = f"in {shots:,} simulated shots of {counted(result.noise.rounds, 'round')}"
    if result.shortened_from:
        how += f" (shortened, since {result.shortened_from} would saturate)"
    if comparison.verdict == Verdict.SAME_FRAME:
        return f"{how}, the new frame sees the same noise as {rival}, and so fails equally often"
    if comparison.verdict == Verdict.NOT_RESOLVED:
        return f"{how}, the new frame showed no significant difference from {rival}"
    amount = "" if comparison.gain is None else f"{abs(comparison.gain):.0%} "
    return (
        f"{how}, the new frame fails {amount}{'more' if result.harm_shown else 'less'} often than {rival} "
        f"in {result.objective.description}"
    )

"""The harm check: the simulation that `nightly` gives every change of its programs before publishing it."""

from dataclasses import dataclass, replace

import numpy as np

from chameleon_cli.api.options.compile import NightlyRequest
from chameleon_cli.api.validate import validate
from chameleon_cli.circuits.memory.frame_experiments import drops_resets, experiment_of, long_memory_rounds
from chameleon_cli.frames.frame import Frame
from chameleon_cli.simulation.collection.collector import measuring_tasks
from chameleon_cli.simulation.collection.task import MEASURING
from chameleon_cli.simulation.decoders.choice import DecoderChoice
from chameleon_cli.simulation.verdicts.validation import Validation
from chameleon_cli.simulation.verdicts.verdict import Verdict
from chameleon_cli.support.errors import counted
from chameleon_cli.support.progress import Doubt, Warnings

HARM_CHECK_ACTIVITY = "harm check"
"""The name under which the check reports its progress."""


_MAX_FAILURES = 2000
"""The check stops once both frames have failed this often. More failures would reveal smaller harms, and take
longer."""

_MAX_DEFAULT_SHOTS = 200_000
_MIN_DEFAULT_SHOTS = 200
_DECODING_BUDGET_US = 60e6
"""By default, the check gets the shots that one core can decode in this many microseconds, but no more or
fewer than the two bounds above."""


@dataclass(frozen=True)
class HarmFinding:
    """Whether the new frame was shown to be worse than its rival, and the result in words."""

    is_harmful: bool
    text: str


def with_tonights_options(old: Frame, new: Frame, request: NightlyRequest) -> Frame:
    """Return the deployed frame `old` as it would run with the pulses and readout of tonight's frame `new`.

    It keeps its own choice of resets, unless the request gives `--reset keep` or `--reset drop`.
    """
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


def _default_shots(frame: Frame, decoder: str | None) -> int:
    """Return the default of `--check-shots`.

    The decoding time is estimated from the circuit and not measured, so every computer gets the same number.
    """
    experiment = experiment_of(frame, "auto", Warnings(), rounds=long_memory_rounds(frame))
    choice = DecoderChoice.for_experiment(experiment, decoder)
    task, *others = measuring_tasks(experiment, choice, {"frame": frame.all_gates}, seed=0, stream=MEASURING)
    frames_and_classes = 2 * (1 + len(others))
    affordable = _DECODING_BUDGET_US / (frames_and_classes * task.microseconds_per_shot())
    return int(np.clip(affordable, _MIN_DEFAULT_SHOTS, _MAX_DEFAULT_SHOTS))


def check_harm(frame: Frame, rival: Frame | None, request: NightlyRequest, warn: Warnings) -> HarmFinding:
    """Simulate `frame` against `rival`, or the undeformed code if that is None, and return the finding."""
    shots = request.check_shots or (None if request.refine else request.max_shots)
    result = validate(
        frame,
        against=[rival or "css"],
        noise="auto",
        long_memory=True,
        type_a="off",
        max_errors=_MAX_FAILURES,
        max_shots=shots or _default_shots(frame, request.decoder),
        decoder=request.decoder,
        seed=request.seed,
        workers=request.workers,
        progress=lambda _, fraction: request.progress(HARM_CHECK_ACTIVITY, fraction),
    )
    if result.is_saturated:
        warn(Doubt("the memory is saturated, so the harm check cannot show a gain or a harm"))
    return HarmFinding(
        result.harm_shown, _describe_result(result, "the deployed one" if rival else "the undeformed code")
    )


def _describe_result(result: Validation, rival: str) -> str:
    """Return the check's result as a clause for the night's news. `rival` is what to call the rival."""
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

"""Measuring a frame by simulation."""

from collections.abc import Iterator
from dataclasses import replace

from chameleon_cli.api.inputs.arguments import check_counts, output_path
from chameleon_cli.api.inputs.calibrations import reading_settings, recalibrated
from chameleon_cli.api.inputs.sources import experiment_from_options
from chameleon_cli.api.options.declaring import takes
from chameleon_cli.api.options.validating import ValidateRequest
from chameleon_cli.api.validating.comparing import (
    Contest,
    Outcome,
    by_counting,
    by_splitting,
    rivals_elsewhere,
)
from chameleon_cli.api.validating.policies import policy_gates, rivals_of
from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.circuits.memory.from_frame import has_device_noise, is_hypothetical, long_memory
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.reading import as_frame
from chameleon_cli.simulation.counting.pools import Pool, open_pool
from chameleon_cli.simulation.counting.store import CountStore
from chameleon_cli.simulation.counting.task import TYPE_A_RULES
from chameleon_cli.simulation.decoders.choice import DecoderChoice
from chameleon_cli.simulation.rare.chains import load_chain_kernels
from chameleon_cli.simulation.rare.splitting import USUAL_PRECISION, RareRate
from chameleon_cli.simulation.tuning.cdsc import RandomSearch
from chameleon_cli.simulation.verdicts.validation import Validation
from chameleon_cli.simulation.verdicts.verdict import ClassResult, Comparison, Verdict
from chameleon_cli.support.errors import ChameleonError, require_choice
from chameleon_cli.support.progress import Warnings

_FEW_FAILURES = 30
_RARE = 1e-3


def advice_on(result: Validation, frame: Frame) -> Iterator[str]:
    rows = [row for each in result.results for row in map(each.of, result.objective.classes)]
    is_open = not result.comparisons or any(
        each.verdict == Verdict.NOT_RESOLVED for each in result.comparisons
    )
    counts = [row for row in rows if isinstance(row, ClassResult)]
    fewest = min(counts, key=lambda row: row.errors, default=None)
    if fewest and fewest.errors < (_FEW_FAILURES if is_open else 1) and fewest.ler < _RARE:
        yield "There are too few failures to count well; --estimator splitting measures rates this small."
    if any(isinstance(row, RareRate) and not row.converged for row in rows):
        yield (
            "Not converged: within the budget, independent runs found no failures or disagreed too much "
            "for an interval. A higher --max-shots allows longer runs."
        )
    elif is_open and result.comparisons and not counts:
        yield "A lower --precision, with a higher --max-shots, narrows the intervals."
    if result.type_a != "off" and any(row.undecided for row in counts):
        yield "Undecided failures took too long to sort into Type A and B. Rates and verdicts count them."
    if result.noise.model != "device" and has_device_noise(frame):
        yield "This leaves out the chip's own gate and readout errors; --noise device simulates them."
    if result.decoder == "chromobius":
        yield (
            "On colour codes, --decoder tesseract fails about a third as often as Chromobius, but is slower."
        )


_USUAL_ERRORS = 1000
_USUAL_SHOTS = 1_000_000
_USUAL_SLOW_SHOTS = 100_000
_MOST_SHOTS = 100_000_000


@takes(ValidateRequest)
def validate(request: ValidateRequest) -> Validation:
    """Measure a frame's logical error rate against others. The keywords are the command's flags.

    Args:
        (the options)

    Returns:
        Each policy's rates, and the verdict on the frame against each.

    >>> import chameleon_cli as chameleon
    >>> frame = chameleon.compile("willow", code="surface:3")
    >>> result = chameleon.validate(frame, against=["css", "xzzx"], max_shots=20_000, workers=1)
    >>> [comparison.policy for comparison in result.comparisons]
    ['css', 'xzzx']
    """
    _check(request)
    warn = Warnings(request.on_warning)
    results_file = output_path(request.output, request.frame, request.calibration)
    frame = as_frame(request.frame)
    rivals = rivals_of(request.against, frame)
    store = CountStore(results_file, warn) if results_file else None
    frame = _under_calibration(frame, request, warn)
    if request.long_memory and request.rounds is None and request.noise != "capacity":
        request = replace(request, rounds=long_memory(frame))
    experiment = experiment_from_options(frame, request, warn)
    if experiment.leakage and request.estimator == "splitting":
        raise ChameleonError(
            "splitting needs independent faults, and this chip has hot shots or leakage; drop --estimator"
        )
    elsewhere, dead = rivals_elsewhere(frame, experiment, rivals, warn)
    decoder = _decoder(request, experiment, store, warn)
    decoder.load_kernels()
    if request.estimator == "splitting":
        load_chain_kernels()
    search = RandomSearch(
        experiment=experiment,
        decoder=decoder,
        objective=frame.objective,
        candidates=request.candidates,
        seed=request.seed,
    )
    with open_pool(request.workers, request.scheduler) as pool:
        here = {"frame": frame.gates}
        for name, rival in rivals.items():
            if rival is None:
                here[name] = policy_gates(
                    name, frame, search, request.selection_shots, pool, request.progress
                )
            elif name not in elsewhere and name not in dead:
                here[name] = rival.gates
        contest = Contest(
            experiment=experiment,
            here=here,
            elsewhere=elsewhere,
            objective=frame.objective,
            decoder=decoder,
            seed=request.seed,
            type_a=request.type_a,
        )
        results, comparisons = _measure(contest, request, pool, store)
    comparisons |= dead
    result = Validation(
        code=frame.code.name,
        objective=frame.objective,
        noise=experiment.noise,
        setting=experiment.describe(),
        hypothetical=experiment.noise.model == "circuit" and is_hypothetical(frame),
        decoder=decoder.name,
        seed=request.seed,
        results=[results[name] for name in ("frame", *rivals) if name in results],
        comparisons=[comparisons.get(name) or Comparison.of_same_frame(name) for name in rivals],
        estimator=request.estimator,
        type_a=request.type_a,
        warnings=warn.messages,
    )
    return replace(result, advice=tuple(advice_on(result, frame)))


def _check(request: ValidateRequest) -> None:
    check_counts(**vars(request))
    require_choice("Type-A rule", request.type_a, TYPE_A_RULES)
    require_choice("estimator", request.estimator, ("direct", "splitting"))
    is_splitting = request.estimator == "splitting"
    if request.precision is not None and not (is_splitting and 0.001 <= request.precision <= 1):
        raise ChameleonError("--precision needs --estimator splitting, and is from 0.001 to 1, as in 0.2")
    for_counting = {
        "--output": request.output is not None,
        "--max-errors": request.max_errors is not None,
        "--type-a": request.type_a == "joint",
    }
    for flag, is_given in for_counting.items():
        if is_splitting and is_given:
            raise ChameleonError(
                f"{flag} applies to counted failures, and --estimator splitting counts none; drop it"
            )


def _under_calibration(frame: Frame, request: ValidateRequest, warn: Warnings) -> Frame:
    # Frames from before the wait included the reset keep their own, so that their counts resume.
    is_older = (
        frame.device is None and frame.inputs.idle_ns_used is not None and bool(frame.placement.ancillas)
    )
    waits_for_reset = not is_older or request.noise in ("device", "auto")
    settings = replace(reading_settings(request), waits_for_reset=waits_for_reset)
    return recalibrated(frame, request.calibration, settings, warn, request.seed)


def _decoder(
    request: ValidateRequest, experiment: MemoryExperiment, store: CountStore | None, warn: Warnings
) -> DecoderChoice:
    choice = DecoderChoice.for_experiment(
        experiment, request.decoder, request.bp_iterations, request.osd_order
    )
    is_usual = request.decoder is None and choice.name == "bposd-fast"
    if is_usual and store and store.is_of_bposd(experiment.code.name):
        warn(
            f"{request.output}: its counts are from --decoder bposd, so that is resumed; "
            "bposd-fast is far quicker"
        )
        return DecoderChoice.for_experiment(experiment, "bposd")
    return choice


def _measure(contest: Contest, request: ValidateRequest, pool: Pool, store: CountStore | None) -> Outcome:
    max_shots = request.max_shots
    max_errors = request.max_errors
    if request.estimator == "splitting":
        precision = request.precision or USUAL_PRECISION
        return by_splitting(contest, pool, request.progress, precision=precision, max_shots=max_shots)
    if max_shots is None and max_errors is None:
        max_shots = _USUAL_SLOW_SHOTS if contest.decoder.is_slow else _USUAL_SHOTS
        max_errors = _USUAL_ERRORS
    return by_counting(
        contest, pool, store, request.progress, max_shots=max_shots or _MOST_SHOTS, max_errors=max_errors
    )

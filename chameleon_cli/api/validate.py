"""`validate` from Python: measuring a frame by simulation, and the advice that follows the result.

Start at `validate`, below the functions that word the advice. It settles the calibration, the length of the
memory and the decoder, and then has the module `comparison` run the simulations.
"""

from collections.abc import Iterator
from dataclasses import replace

from chameleon_cli.api.comparison import (
    Contest,
    Measurements,
    measure_by_counting,
    measure_by_splitting,
    rivals_elsewhere,
)
from chameleon_cli.api.inputs.arguments import output_path
from chameleon_cli.api.inputs.calibrations import reading_settings, recalibrated
from chameleon_cli.api.inputs.decoders import requested_decoder
from chameleon_cli.api.inputs.memories import experiment_from_options
from chameleon_cli.api.inputs.policies import is_same_memory, policy_gates, rivals_of
from chameleon_cli.api.options.declarations import takes, unused_flags
from chameleon_cli.api.options.validate import ValidateRequest
from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.circuits.memory.frame_experiments import (
    has_device_noise,
    is_hypothetical,
    long_memory_rounds,
)
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.options import Objective
from chameleon_cli.frames.reader import as_frame
from chameleon_cli.frames.sections import LONG_MEMORY_ROUNDS
from chameleon_cli.simulation.cdsc import RandomSearch
from chameleon_cli.simulation.collection.pools import Pool, open_pool
from chameleon_cli.simulation.collection.store import CountStore
from chameleon_cli.simulation.collection.task import TYPE_A_RULES
from chameleon_cli.simulation.decoders.choice import DecoderChoice
from chameleon_cli.simulation.splitting import DEFAULT_PRECISION, RareRate
from chameleon_cli.simulation.splitting_chains import load_chain_kernels
from chameleon_cli.simulation.verdicts.saturation import unsaturated_length
from chameleon_cli.simulation.verdicts.validation import Validation
from chameleon_cli.simulation.verdicts.verdict import (
    SATURATED_REASON,
    ClassResult,
    Comparison,
    PolicyResult,
    Verdict,
)
from chameleon_cli.support.errors import ChameleonError, counted, require_choice
from chameleon_cli.support.progress import Doubt, Warnings
from chameleon_cli.support.rates import FEWEST_ROUNDS, LogicalRate

_MIN_USEFUL_FAILURES = 30
_MAX_RATE_FOR_SPLITTING_ADVICE = 1e-3
"""Splitting is suggested if a result is unresolved with fewer than _MIN_USEFUL_FAILURES failures, and its
rate per shot is below _MAX_RATE_FOR_SPLITTING_ADVICE. At a higher rate, more shots are the simpler remedy."""


def _describe_saturation(rounds: int, shorter: int | None, *, has_fixed_length: bool) -> str:
    """Return advice on a saturated memory. `shorter` is a length that does not saturate, if any."""
    if shorter:
        remedy = f"More shots will not help; use --rounds {shorter}."
    elif has_fixed_length:
        remedy = "More shots will not help; compile a circuit with fewer rounds."
    else:
        remedy = "More shots will not help, nor will fewer rounds. Choose better qubits or another code."
    return (
        f"Over {counted(rounds, 'round')} the memory is saturated: its result is nearly random, which hides "
        f"any gain or harm. {remedy}"
    )


def _advice_on(result: Validation, frame: Frame, undecided_on_file: int) -> Iterator[str]:
    """Yield the notes that follow a validation's tables: what the user should know, or try next.

    Args:
        result, frame: The validation, and the frame that it measured.
        undecided_on_file: The number of failures that were resumed from a results file, and that it had not
            sorted into Type A and Type B.
    """
    rows = [row for each in result.results for row in map(each.of, result.objective.classes)]
    is_unresolved = not result.is_saturated and (
        not result.comparisons or any(each.verdict == Verdict.NOT_RESOLVED for each in result.comparisons)
    )
    counts = [row for row in rows if isinstance(row, ClassResult)]
    yield from _advice_on_both_classes(result)
    rarest = min(counts, key=lambda row: row.errors, default=None)
    min_failures = _MIN_USEFUL_FAILURES if is_unresolved else 1
    if rarest and rarest.errors < min_failures and rarest.ler < _MAX_RATE_FOR_SPLITTING_ADVICE:
        yield "There are too few failures to count well; --estimator splitting measures rates this small."
    if any(isinstance(row, RareRate) and not row.converged for row in rows):
        yield (
            "Not converged: within the budget, independent runs found no failures or disagreed too much "
            "for an interval. A higher --max-shots allows longer runs."
        )
    elif is_unresolved and result.comparisons and not counts:
        yield "A lower --precision, with a higher --max-shots, narrows the intervals."
    if result.type_a != "off":
        yield from _advice_on_undecided_failures(result, undecided_on_file)
    if result.noise.model != "device" and has_device_noise(frame):
        yield "This leaves out the chip's own gate and readout errors; --noise device simulates them."
    if frame.options.decoder not in (None, result.decoder):
        yield (
            f"The frame was chosen for the {frame.options.decoder} decoder; "
            f"pass --decoder {frame.options.decoder} to validate with the same one."
        )
    if result.decoder == "chromobius":
        yield (
            "On colour codes, --decoder tesseract fails about a third as often as Chromobius, but is slower."
        )


def _advice_on_both_classes(result: Validation) -> Iterator[str]:
    """Yield a note for each policy against which the frame gains in its objective but loses in total."""
    for each in result.comparisons if result.objective != Objective.TOTAL else ():
        if each.reason or (each.gain or 0) <= 0 or each.total_gain is None or each.total_gain >= 0:
            continue
        doubt = "" if (each.total_gain_high or 0) < 0 else ", though that is within the statistical error"
        yield (
            f"Both classes together fail {-each.total_gain:.1%} more often per shot than with {each.policy}"
            f"{doubt}. To lower their sum, compile with --objective total."
        )


def _advice_on_undecided_failures(result: Validation, undecided_on_file: int) -> Iterator[str]:
    """Yield the reasons why some failures are not sorted into Type A and Type B."""
    rows = (row for each in result.results for row in (each.x, each.z))
    undecided = sum(row.undecided for row in rows if isinstance(row, ClassResult))
    if undecided_on_file:
        yield (
            "The results file holds failures that were saved without being sorted into Type A and B, as "
            "--type-a off saves them. They count in rates and verdicts; to sort them, start a new file."
        )
    if undecided > undecided_on_file:
        yield "Undecided failures took too long to sort into Type A and B. Rates and verdicts count them."


# The budget of each class if the user gives none. More shots would narrow the intervals, and take longer.
_DEFAULT_MAX_ERRORS = 1000
_DEFAULT_MAX_SHOTS = 1_000_000
_DEFAULT_MAX_SHOTS_IF_SLOW = 100_000
_MAX_SHOTS_IF_ONLY_ERRORS_GIVEN = 100_000_000


@takes(ValidateRequest)
def validate(request: ValidateRequest) -> Validation:
    """Simulate a frame and its rivals, and compare their logical error rates.

    The keywords are the flags of `chameleon validate`.

    Args:
        (the options)

    Returns:
        Each policy's rates, and the verdict on the frame against each rival.

    >>> import chameleon_cli as chameleon
    >>> frame = chameleon.compile("willow", code="surface:3")
    >>> result = chameleon.validate(frame, against=["css", "xzzx"], max_shots=20_000, workers=1)
    >>> [comparison.policy for comparison in result.comparisons]
    ['css', 'xzzx']
    """
    _check_flags(request)
    warn = Warnings(request.on_warning)
    results_file = output_path(request.output, request.frame, request.calibration, request.against)
    frame = as_frame(request.frame)
    rivals = rivals_of(request.against, frame, any_distance=True)
    if "cdsc" not in rivals:
        warn(*unused_flags(request, ("candidates", "selection_shots"), "--against cdsc"))
    store = CountStore(results_file, warn) if results_file else None
    frame = _under_calibration(frame, request, warn)
    # Codes of two distances are compared per round. That needs a long memory, in which the first and last
    # rounds count for little.
    spans_distances = any(rival and not is_same_memory(frame, rival) for rival in rivals.values())
    is_long = request.long_memory or (spans_distances and request.rounds is None)
    if is_long and request.rounds is None and request.noise != "capacity":
        request = replace(
            request, rounds=long_memory_rounds(frame) or (LONG_MEMORY_ROUNDS if spans_distances else None)
        )
    experiment = experiment_from_options(frame, request, warn)
    if experiment.leakage and request.estimator == "splitting":
        raise ChameleonError(
            "splitting needs independent faults, and this chip has hot shots or leakage; drop --estimator"
        )
    if experiment.noise.has_gates:
        warn(*unused_flags(request, ("gate_noise",), "a noise model that has no gates of its own"))
    if experiment.noise.model != "device":
        warn(*unused_flags(request, ("reset_flip",), "--noise device"))
    decoder = _choose_decoder(request, experiment, store, warn)
    decoder.load_kernels()
    if request.estimator == "splitting":
        load_chain_kernels()
    asked_rounds = experiment.noise.rounds
    with open_pool(_worker_count(request, decoder, warn), request.scheduler) as pool:
        # Shorten a long memory that would saturate.
        if is_long and _can_be_shortened(experiment):
            rounds = unsaturated_length(experiment, frame.all_gates, decoder, frame.objective, pool)
            experiment = experiment.with_rounds(rounds or asked_rounds)
            # A rival of a lower distance saturates sooner than the frame does.
            placed_rivals = rivals_elsewhere(frame, experiment, rivals, warn)[0] if spans_distances else {}
            for memory, gates in placed_rivals.values():
                memory = memory.with_rounds(experiment.noise.rounds)
                rounds = unsaturated_length(memory, gates, decoder, frame.objective, pool)
                experiment = experiment.with_rounds(rounds or experiment.noise.rounds)
        # Sort the rivals into those that share the frame's shots (`here`) and the others, and simulate all.
        elsewhere, dead = rivals_elsewhere(frame, experiment, rivals, warn)
        search = RandomSearch(
            experiment=experiment,
            decoder=decoder,
            objective=frame.objective,
            candidates=request.candidates,
            seed=request.seed,
        )
        here = {"frame": frame.all_gates}
        for name, rival in rivals.items():
            if rival is None:
                here[name] = policy_gates(
                    name, frame, search, request.selection_shots, pool, request.progress
                )
            elif name not in elsewhere and name not in dead:
                here[name] = rival.all_gates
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
        # A saturated frame still loses clearly to a rival that is not saturated.
        is_judged = comparisons and all(each.reason != SATURATED_REASON for each in comparisons.values())
        saturation = None if is_judged else _saturation_advice(results["frame"], contest, pool)
    # Gather the results, the warnings and the advice.
    is_shortened = experiment.noise.rounds < asked_rounds
    if is_shortened:
        warn(
            f"a memory of {asked_rounds} rounds would saturate, or nearly, and hide a gain or a harm, so "
            f"it is shortened to {counted(experiment.noise.rounds, 'round')}"
        )
    if saturation and request.long_memory:
        warn(Doubt("the memory is saturated and cannot be shortened enough, so no gain or harm can be shown"))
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
        is_saturated=saturation is not None,
        shortened_from=asked_rounds if is_shortened else None,
        warnings=warn.messages,
    )
    advice = _advice_on(result, frame, store.undecided_on_file if store else 0)
    return replace(result, advice=tuple(filter(None, (saturation, *advice))))


def _worker_count(request: ValidateRequest, decoder: DecoderChoice, warn: Warnings) -> int | None:
    """Return the number of local workers. A decoder that cannot be pickled must stay in this process."""
    if not decoder.user_decoder or decoder.user_decoder.is_picklable:
        return request.workers
    cause = f"the decoder {decoder.name} cannot be pickled"
    if request.scheduler is not None:
        raise ChameleonError(
            f"{cause}, so it cannot go to --scheduler; define its class at the top of a module"
        )
    if request.workers != 1:
        warn(f"{cause}, so it runs in one process")
    return 1


def _can_be_shortened(experiment: MemoryExperiment) -> bool:
    return experiment.noise.rounds > FEWEST_ROUNDS and not experiment.circuits.has_fixed_length


def _saturation_advice(measured: PolicyResult, contest: Contest, pool: Pool) -> str | None:
    """Return what to do if the frame's memory is saturated, as `measured` shows; and otherwise None."""
    experiment = contest.experiment
    worst = max((row.ler or 0.0) if (row := measured.of(kind)) else 0.0 for kind in contest.objective.classes)
    if not LogicalRate.from_probability(worst, experiment.shot_unit).is_saturated:
        return None
    shorter = None
    if _can_be_shortened(experiment):
        halved = experiment.with_rounds(max(experiment.noise.rounds // 2, FEWEST_ROUNDS))
        shorter = unsaturated_length(halved, contest.here["frame"], contest.decoder, contest.objective, pool)
    return _describe_saturation(
        experiment.noise.rounds, shorter, has_fixed_length=experiment.circuits.has_fixed_length
    )


def _check_flags(request: ValidateRequest) -> None:
    """Refuse unknown choices, and flags that do not go with the estimator."""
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
    """Return the frame under the calibration to simulate: that of --calibration, or else its own."""
    # Early releases left the reset out of the idle window. Their frames keep that shorter window, so that
    # their saved counts still resume.
    is_from_old_release = (
        frame.device is None and frame.inputs.idle_ns_used is not None and bool(frame.placement.ancillas)
    )
    waits_for_reset = not is_from_old_release or request.noise in ("device", "auto")
    settings = replace(reading_settings(request), waits_for_reset=waits_for_reset)
    return recalibrated(frame, request.calibration, settings, warn, request.seed)


def _choose_decoder(
    request: ValidateRequest, experiment: MemoryExperiment, store: CountStore | None, warn: Warnings
) -> DecoderChoice:
    """Return the decoder to use.

    If the results file has counts from bposd, that decoder replaces the default bposd-fast, to resume them.
    """
    choice = DecoderChoice.for_experiment(
        experiment, requested_decoder(request.decoder), request.bp_iterations, request.osd_order
    )
    if choice.traits.algorithm != "bposd":
        warn(
            *unused_flags(
                request, ("bp_iterations", "osd_order"), f"BP+OSD, and the decoder is {choice.name}"
            )
        )
    is_default_bposd = request.decoder is None and choice.name == "bposd-fast"
    if is_default_bposd and store and store.has_bposd_counts(experiment.code.name):
        warn(
            f"{request.output}: its counts are from --decoder bposd, so that is resumed; "
            "bposd-fast is far quicker"
        )
        return DecoderChoice.for_experiment(experiment, "bposd")
    return choice


def _measure(
    contest: Contest, request: ValidateRequest, pool: Pool, store: CountStore | None
) -> Measurements:
    """Run the contest with the request's estimator and budget, and return the rates and verdicts."""
    max_shots = request.max_shots
    max_errors = request.max_errors
    if request.estimator == "splitting":
        precision = request.precision or DEFAULT_PRECISION
        return measure_by_splitting(contest, pool, request.progress, precision=precision, max_shots=max_shots)
    if max_shots is None and max_errors is None:
        max_shots = _DEFAULT_MAX_SHOTS_IF_SLOW if contest.decoder.is_slow else _DEFAULT_MAX_SHOTS
        max_errors = _DEFAULT_MAX_ERRORS
    return measure_by_counting(
        contest,
        pool,
        store,
        request.progress,
        max_shots=max_shots or _MAX_SHOTS_IF_ONLY_ERRORS_GIVEN,
        max_errors=max_errors,
    )

"""Measuring a frame by simulation."""

from collections.abc import Callable
from dataclasses import replace

from chameleon_cli.api.inputs.arguments import PathLike, check_counts, output_path
from chameleon_cli.api.inputs.calibrations import Calibration, reading_settings, recalibrated
from chameleon_cli.api.validating.advice import advice_on
from chameleon_cli.api.validating.comparing import Contest, by_counting, by_splitting, rivals_elsewhere
from chameleon_cli.api.validating.policies import Against, policy_gates, rivals_of
from chameleon_cli.circuits.memory.from_frame import is_hypothetical, setup_for
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.reading import as_frame
from chameleon_cli.simulation.counting.experiment import TYPE_A_RULES
from chameleon_cli.simulation.counting.pools import open_pool
from chameleon_cli.simulation.counting.store import CountStore
from chameleon_cli.simulation.decoders.choice import DecoderChoice
from chameleon_cli.simulation.rare.chains import load_chain_kernels
from chameleon_cli.simulation.rare.splitting import USUAL_PRECISION
from chameleon_cli.simulation.results.validation import Validation
from chameleon_cli.simulation.results.verdict import Comparison
from chameleon_cli.simulation.tuning.cdsc import RandomSearch
from chameleon_cli.support.errors import ChameleonError, require_choice
from chameleon_cli.support.progress import Progress, Warnings, no_progress

_USUAL_ERRORS, _USUAL_SHOTS, _USUAL_SLOW_SHOTS, _MOST_SHOTS = 1000, 1_000_000, 100_000, 100_000_000


def validate(
    frame: Frame | PathLike,
    *,
    against: Against = "css",
    noise: str | None = None,
    rounds: int | None = None,
    measure_flip: float | None = None,
    gate_error: float | None = None,
    decoder: str | None = None,
    bp_iterations: int | None = None,
    osd_order: int | None = None,
    type_a: str = "own",
    estimator: str = "direct",
    precision: float | None = None,
    max_shots: int | None = None,
    max_errors: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    output: PathLike | None = None,
    calibration: PathLike | Calibration | None = None,
    format: str | None = None,
    idle_ns: float | None = None,
    gate_noise: bool = False,
    t2: str | None = None,
    time_unit: str | None = None,
    mean_t2: str | None = None,
    reset_flip: float | None = None,
    candidates: int = 24,
    selection_shots: int | None = None,
    progress: Progress = no_progress,
    on_warning: Callable[[str], None] | None = None,
) -> Validation:
    """Measure a frame's logical error rate against others. The keywords are the command's flags.

    Args:
        frame: A frame, or its file.
        against: The policies to compare with: methods such as "css" (no frame) or "xzzx", frames, or files.
        noise: "capacity", "phenomenological" (the default for a code), "circuit", or "device" for the chip's
            own gate and readout errors. "auto" is "device" if the frame has them, and the default for a
            circuit.
        rounds: Rounds of checks; by default the distance.
        measure_flip: The probability that a measurement is wrong.
        gate_error: The two-qubit gate error, for "circuit".
        decoder: "matching", "correlated", "chromobius", "tesseract", "bposd-fast", "bposd" or "bposd-split".
            By default, the usual one for the code.
        bp_iterations, osd_order: Settings of the BP+OSD decoders.
        type_a: A failure is of Type A if a lighter error explains the checks of its "own" class, or "joint"
            for those of both.
        estimator: "direct" counts failures; "splitting" measures rates that are too small to count.
        precision: Splitting stops once each rate is known to within this share of itself (0.1).
        max_shots, max_errors: Each class stops at this many shots, or failures of every policy. In splitting,
            `max_shots` limits the decodings for each policy and class.
        seed: The seed of the shots.
        workers: The number of local processes; by default one for each core.
        scheduler: The address of a Dask scheduler to use instead.
        output: A CSV file to save the counts in, and to resume from.
        calibration: Judge the frame under this calibration instead of its own.
        format, idle_ns, gate_noise, t2, time_unit, mean_t2, reset_flip: How to read it, as for
            `load_calibration`.
        candidates, selection_shots: For the policy "cdsc": how many frames it tries, on how many shots.
        progress: Called with what is being done and the fraction finished.
        on_warning: Called with each warning. They are also in the result's `warnings`.

    >>> import chameleon_cli as chameleon
    >>> frame = chameleon.compile("willow", code="surface:3")
    >>> result = chameleon.validate(frame, against=["css", "xzzx"], max_shots=20_000, workers=1)
    >>> [comparison.policy for comparison in result.comparisons]
    ['css', 'xzzx']
    """
    check_counts(
        bp_iterations=bp_iterations,
        osd_order=osd_order,
        max_shots=max_shots,
        max_errors=max_errors,
        seed=seed,
        workers=workers,
        candidates=candidates,
        selection_shots=selection_shots,
    )
    require_choice("Type-A rule", type_a, TYPE_A_RULES)
    _check_estimator(
        estimator, precision, output=output, max_errors=max_errors, type_a=None if type_a == "own" else type_a
    )
    warn, results_file = Warnings(on_warning), output_path(output, frame, calibration)
    frame = as_frame(frame)
    rivals, store = rivals_of(against, frame), CountStore(results_file, warn) if results_file else None
    settings = reading_settings(format, idle_ns, gate_noise, t2, time_unit, mean_t2, reset_flip)
    # Frames from before the wait included the reset keep their own, so that their counts resume.
    is_older = (
        frame.device is None and frame.inputs.idle_ns_used is not None and bool(frame.placement.ancillas)
    )
    settings = replace(settings, waits_for_reset=not is_older or noise in ("device", "auto"))
    frame = recalibrated(frame, calibration, settings, warn, seed)
    setup = setup_for(frame, noise, warn, rounds=rounds, measure_flip=measure_flip, gate_error=gate_error)
    elsewhere, dead = rivals_elsewhere(frame, setup, rivals, warn)
    choice = DecoderChoice.for_setup(setup, decoder, bp_iterations, osd_order)
    if decoder is None and choice.name == "bposd-fast" and store and store.is_of_bposd(setup.code.name):
        choice = DecoderChoice.for_setup(setup, "bposd")
        warn(
            f"{results_file}: its counts are from --decoder bposd, so that is resumed; bposd-fast "
            "is far quicker"
        )
    if max_shots is None and max_errors is None and estimator == "direct":
        max_shots, max_errors = _USUAL_SLOW_SHOTS if choice.is_slow else _USUAL_SHOTS, _USUAL_ERRORS
    search = RandomSearch(
        setup=setup, decoder=choice, objective=frame.objective, candidates=candidates, seed=seed
    )
    choice.load_kernels()
    if estimator == "splitting":
        load_chain_kernels()
    with open_pool(workers, scheduler) as pool:
        here = {"frame": frame.gates} | {
            name: rival.gates if rival else policy_gates(name, search, selection_shots, pool, progress)
            for name, rival in rivals.items()
            if name not in elsewhere and name not in dead
        }
        contest = Contest(
            setup=setup,
            here=here,
            elsewhere=elsewhere,
            objective=frame.objective,
            decoder=choice,
            seed=seed,
            type_a=type_a,
        )
        if estimator == "splitting":
            results, comparisons = by_splitting(
                contest, pool, progress, precision=precision or USUAL_PRECISION, max_shots=max_shots
            )
        else:
            results, comparisons = by_counting(
                contest, pool, store, progress, max_shots=max_shots or _MOST_SHOTS, max_errors=max_errors
            )
    result = Validation(
        code=frame.code.name,
        objective=frame.objective,
        noise=setup.noise,
        setting=setup.describe(),
        hypothetical=setup.noise.model == "circuit" and is_hypothetical(frame),
        decoder=choice.name,
        seed=seed,
        results=[results[name] for name in ("frame", *rivals) if name in results],
        comparisons=[(comparisons | dead).get(name) or Comparison.of_same_frame(name) for name in rivals],
        estimator=estimator,
        type_a=type_a,
        warnings=warn.messages,
    )
    return replace(result, advice=tuple(advice_on(result, frame)))


def _check_estimator(estimator: str, precision: float | None, **for_counting: object) -> None:
    require_choice("estimator", estimator, ("direct", "splitting"))
    if precision is not None and (estimator == "direct" or not 0.001 <= precision <= 1):
        raise ChameleonError("--precision needs --estimator splitting, and is from 0.001 to 1, as in 0.2")
    for name, value in for_counting.items():
        if estimator == "splitting" and value is not None:
            raise ChameleonError(
                f"--{name.replace('_', '-')} applies to counted failures, and --estimator splitting "
                "counts none; drop it"
            )

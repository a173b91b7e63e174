"""Measuring a frame by simulation."""

import os
from collections.abc import Callable

from chameleon_cli.api.arguments import PathLike, check_counts, output_path
from chameleon_cli.api.calibrations import Calibration, rates_for_frame
from chameleon_cli.api.policies import Against, policy_gates, rivals_of
from chameleon_cli.calibration.settings import Settings
from chameleon_cli.circuits.noise import Noise
from chameleon_cli.codes.css import CLASSES
from chameleon_cli.frames.file import read_frame
from chameleon_cli.frames.frame import Frame
from chameleon_cli.simulation.cdsc import RandomSearch
from chameleon_cli.simulation.collect import collect, measuring_jobs
from chameleon_cli.simulation.decoders import DecoderChoice
from chameleon_cli.simulation.pools import open_pool
from chameleon_cli.simulation.store import CountStore
from chameleon_cli.simulation.validation import Validation
from chameleon_cli.simulation.verdict import judge
from chameleon_cli.support.progress import Progress, Warnings, no_progress

_USUAL_ERRORS, _USUAL_SHOTS, _USUAL_BP_SHOTS, _MOST_SHOTS = 1000, 1_000_000, 100_000, 100_000_000


def validate(
    frame: Frame | PathLike,
    *,
    against: Against = "css",
    noise: str = "phenomenological",
    rounds: int | None = None,
    measure_flip: float | None = None,
    gate_error: float | None = None,
    decoder: str | None = None,
    bp_iterations: int = 1000,
    osd_order: int = 7,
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
    candidates: int = 24,
    selection_shots: int | None = None,
    progress: Progress = no_progress,
    on_warning: Callable[[str], None] | None = None,
) -> Validation:
    """Measure a frame's logical error rate against others. The keywords are the flags of `chameleon
    validate`.

    Args:
        frame: A frame, or its file.
        against: The policies to compare with: methods such as "css" (no frame) or "xzzx", frames, or files.
        noise: "capacity", "phenomenological" or "circuit".
        rounds: Rounds of checks; by default the distance.
        measure_flip: The probability that a measurement is wrong.
        gate_error: The two-qubit gate error, for "circuit".
        decoder: By default, the usual one for the code.
        bp_iterations, osd_order: Settings of the BP+OSD decoders.
        max_shots, max_errors: Each class stops at this many shots, or failures of every policy.
        seed: The seed of the shots.
        workers: The number of local processes; by default one for each core.
        scheduler: The address of a Dask scheduler to use instead.
        output: A CSV file to save the counts in, and to resume from.
        calibration: Judge the frame under this calibration instead of its own.
        format, idle_ns, gate_noise, t2: How to read it, as for `load_calibration`.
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
    warn, results_file = Warnings(on_warning), output_path(output, frame, calibration)
    frame = frame if isinstance(frame, Frame) else read_frame(os.fspath(frame))
    code, rivals = frame.code, rivals_of(against, frame)
    store = CountStore(results_file) if results_file else None
    settings = Settings(format=format, idle_ns=idle_ns, gate_noise=gate_noise, t2=t2)
    rates = rates_for_frame(frame, calibration, settings, warn, seed)
    model = Noise.from_choices(
        code, rates, noise, rounds=rounds, measure_flip=measure_flip, gate_error=gate_error
    )
    choice = DecoderChoice.for_code(code, decoder, bp_iterations, osd_order)
    if max_shots is None and max_errors is None:
        max_shots, max_errors = _USUAL_BP_SHOTS if choice.is_bposd else _USUAL_SHOTS, _USUAL_ERRORS
    search = RandomSearch(
        code=code,
        rates=rates,
        noise=model,
        decoder=choice,
        objective=frame.objective,
        candidates=candidates,
        seed=seed,
    )
    with open_pool(workers, scheduler) as pool:
        policies = {"frame": frame.gates} | {
            name: rival.gates if rival else policy_gates(name, search, selection_shots, pool, progress)
            for name, rival in rivals.items()
        }
        jobs = measuring_jobs(
            code,
            rates,
            model,
            choice,
            policies,
            seed=seed,
            max_shots=max_shots or _MOST_SHOTS,
            max_errors=max_errors,
        )
        counts = dict(zip(CLASSES, collect(jobs, pool, store, progress), strict=True))
    results, comparisons = judge(policies, counts, frame.objective)
    return Validation(
        code=code.name,
        objective=frame.objective,
        noise=model,
        decoder=choice.name,
        seed=seed,
        results=results,
        comparisons=comparisons,
        warnings=warn.messages,
    )

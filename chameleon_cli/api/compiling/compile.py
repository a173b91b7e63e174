"""Compiling a frame."""

import os
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, cast

from chameleon_cli.api.compiling.compiled_frame import CompiledFrame, Timing
from chameleon_cli.api.compiling.defaults import choose_model, choose_objective
from chameleon_cli.api.compiling.warnings import warn_of
from chameleon_cli.api.inputs.arguments import Ids, PathLike, check_counts, id_list, output_path
from chameleon_cli.api.inputs.calibrations import Calibration, device_from, reading_settings, with_age_checked
from chameleon_cli.api.inputs.sources import Circuits, Subject, load_subject
from chameleon_cli.circuits.footprint import Footprint
from chameleon_cli.compiler.compile import compile_frame, to_frame
from chameleon_cli.compiler.nightly import DEFAULT_MIN_GAIN, FIRST_NIGHT, recompile
from chameleon_cli.compiler.options import Options
from chameleon_cli.compiler.placement.candidates import candidate_patches
from chameleon_cli.compiler.score.scorer import Scorer
from chameleon_cli.compiler.search.circuit_search import CircuitSearch
from chameleon_cli.compiler.target import Target
from chameleon_cli.compiler.warm import load_kernels
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.objective import Objective
from chameleon_cli.frames.reading import read_frame
from chameleon_cli.frames.swaps import Space
from chameleon_cli.lut.table import Lut
from chameleon_cli.support.errors import ChameleonError, choose
from chameleon_cli.support.progress import Progress, Warnings, no_progress

if TYPE_CHECKING:
    from chameleon_cli.simulation.tuning.cdsc import Selection

_PROVE_SECONDS = 60.0


def compile(
    calibration: PathLike | Calibration,
    *,
    code: PathLike | None = None,
    circuit: Circuits | None = None,
    lut: PathLike | Lut | None = None,
    max_weight: int | None = None,
    scorer: str = "auto",
    model: str | None = None,
    objective: str | None = None,
    space: str = "full",
    method: str = "anneal",
    margin: float | None = None,
    effort: float = 1.0,
    prove: bool = False,
    time_limit: float | None = None,
    seed: int = 0,
    qubits: Ids | None = None,
    allow_uncalibrated: bool = False,
    exclude: Ids = (),
    resample: float | None = None,
    format: str | None = None,
    idle_ns: float | None = None,
    gate_noise: bool = False,
    t2: str | None = None,
    time_unit: str | None = None,
    mean_t2: str | None = None,
    reset_flip: float | None = None,
    max_age: str | None = None,
    previous: PathLike | Frame | None = None,
    min_gain: float | None = None,
    refine: bool = False,
    noise: str | None = None,
    rounds: int | None = None,
    measure_flip: float | None = None,
    gate_error: float | None = None,
    max_shots: int | None = None,
    candidates: int = 24,
    selection_shots: int | None = None,
    decoder: str | None = None,
    workers: int | None = None,
    output: PathLike | None = None,
    progress: Progress = no_progress,
    on_warning: Callable[[str], None] | None = None,
) -> CompiledFrame:
    """Place a code on a chip and choose its frame. The keywords are the flags of `chameleon compile`.

    Args:
        calibration: A file, a shipped device such as "willow", "xyz:10", or a loaded calibration.
        code: A name such as "surface:5", or a code file.
        circuit: Your own stim memory circuits instead: the X basis and the Z basis, or just one.
        lut: A table from `build_lut`, or its file, instead of `code`.
        max_weight: The heaviest logical operator that the score counts.
        scorer: "table" or "paths"; "auto" takes paths for surface codes from distance 11.
        model: "device" scores the whole circuit under the chip's errors, and is the default where the
            calibration has them. "idle" scores only the waiting data qubits, as the paper does. "circuit"
            scores your circuit under its own noise.
        objective: What to lower: "worst" (the worse class; the default), "total", "x" or "z".
        space: "full" for all six gates, or "binary" for I and H.
        method: "anneal", the paper's "cem", the random search "cdsc", or a fixed rule such as "xzzx".
        margin: Keep the best I/H frame unless the full one scores lower by this fraction.
        effort: Multiplies the work of the search.
        prove: Go on until the frame is proved optimal, or for `time_limit` seconds (60).
        seed: The seed of every random choice.
        qubits: The physical qubits to use, in the code's order, instead of the best place.
        allow_uncalibrated: Use as few uncalibrated couplers as the code needs.
        resample: Draw the qubits at random and scale their mean total rate to this, as the paper does.
        exclude, format, idle_ns, gate_noise, t2, time_unit, mean_t2, reset_flip, max_age: As for
            `load_calibration`.
        previous: The deployed frame or its file. It is kept unless a new one is better by `min_gain` (0.05).
        refine: Then improve the frame by simulation, which takes about a minute.
        noise, rounds, measure_flip, gate_error: The noise that it is refined under, as for `validate`. By
            default the chip's own, if the frame was chosen on that.
        max_shots: The shots that refining may spend in all.
        candidates, selection_shots: For "cdsc": how many frames it tries, on how many shots.
        decoder, workers: For refining and for "cdsc", as for `validate`.
        output: A file to save the frame in.
        progress: Called with what is being done and the fraction finished.
        on_warning: Called with each warning. They are also in the result's `warnings`.

    >>> import chameleon_cli as chameleon
    >>> frame = chameleon.compile("willow", code="surface:5", seed=2)
    >>> max(frame.device_score.x, frame.device_score.z) < frame.device_score.undeformed_z
    True
    """
    started, warn = time.perf_counter(), Warnings(on_warning)
    if time_limit is not None and not prove:
        raise ChameleonError("--time-limit applies only to --prove; add that, or use --effort")
    if min_gain is not None and (previous is None or not 0 <= min_gain < 1):
        raise ChameleonError("--min-gain needs --previous, and is a fraction from 0 to below 1, as in 0.05")
    if lut is not None and scorer not in ("auto", "table"):
        raise ChameleonError("--lut is a table, so --scorer does not apply; drop one of them")
    noise_settings = {"rounds": rounds, "measure_flip": measure_flip, "gate_error": gate_error}
    for name, value in {"noise": noise, "max_shots": max_shots, **noise_settings}.items():
        if value is not None and not refine:
            raise ChameleonError(f"--{name.replace('_', '-')} applies only to --refine; add that, or drop it")
    check_counts(
        seed=seed,
        max_shots=max_shots,
        max_weight=max_weight,
        candidates=candidates,
        selection_shots=selection_shots,
        workers=workers,
    )
    destination = output_path(output, calibration, lut, qubits, code, circuit)
    settings = reading_settings(format, idle_ns, gate_noise, t2, time_unit, mean_t2, reset_flip, exclude)
    options = Options(
        objective=choose("objective", objective or "worst", Objective),
        space=choose("space", space, Space),
        method=method,
        model=model or "idle",
        margin=None if margin is None else float(margin),
        seed=int(seed),
        effort=float(effort),
        prove_seconds=(_PROVE_SECONDS if time_limit is None else time_limit) if prove else None,
    )
    subject = load_subject(code, circuit, lut, max_weight)
    footprint, ids = subject.footprint, None if qubits is None else id_list(qubits)
    size = len(footprint.qubits) if subject.circuit else footprint.code.n
    device = with_age_checked(device_from(calibration, settings, n=size, rate=resample, seed=seed), max_age)
    deployed = _deployed(previous, subject)
    # Placement comes before the table, so that a code that cannot go anywhere is refused at once.
    patches = (
        []
        if deployed
        else candidate_patches(
            device, footprint, qubits=ids, allow_uncalibrated=allow_uncalibrated, progress=progress
        )
    )
    options = replace(
        options,
        model=choose_model(model, options, device, footprint, ids),
        objective=choose_objective(options.objective if objective else None, footprint, warn),
    )
    if subject.table:
        scores = Scorer.from_lut(subject.table)
    else:
        scores = Scorer.from_code(footprint.code, max_weight=max_weight, kind=scorer, progress=progress)
    load_kernels()
    load_seconds = time.perf_counter() - started
    target = Target(
        footprint=footprint,
        device=device,
        uses_figures=options.model != "circuit",
        progress=progress,
        scorer=scores,
        options=options,
    )
    if method == "cdsc":
        from chameleon_cli.api.compiling.random_search import random_search

        chooser = partial(
            random_search, target, subject.circuit, decoder, candidates, selection_shots, workers
        )
        target = replace(target, chooser=chooser)
    min_gain = DEFAULT_MIN_GAIN if min_gain is None else min_gain
    if deployed:
        compiled, decision = recompile(
            target, deployed, min_gain=min_gain, qubits=ids, allow_uncalibrated=allow_uncalibrated
        )
    else:
        compiled, decision = compile_frame(target, patches), FIRST_NIGHT
    search, refinement = compiled.search, None
    if refine:
        from chameleon_cli.api.compiling.refining import refine_search, refiner_for

        first = to_frame(target, search, subject.circuit)
        refiner = refiner_for(first, noise, decoder, max_shots, warn, **noise_settings)
        stays = deployed if decision.action != "moved" else None
        refinement, decision = refine_search(refiner, target, search, workers, stays, decision, min_gain)
    frame, cdsc = to_frame(target, search, subject.circuit), cast("Selection | None", search.choice)
    if cdsc:
        recorded = replace(
            frame.options,
            candidates=cdsc.candidates,
            selection_shots=cdsc.selection_shots,
            decoder=cdsc.decoder,
        )
        frame = replace(frame, options=recorded)
    if refinement:
        recorded = replace(frame.options, refined_under=refinement.noise, decoder=refinement.decoder)
        frame = replace(frame, options=recorded)
    if destination:
        frame.save(destination)
    warn_of(frame, target, warn)
    is_on_circuit = isinstance(search, CircuitSearch)
    return CompiledFrame(
        **vars(frame),
        source=device,
        placements_considered=compiled.placements,
        timing=Timing(
            load_seconds=load_seconds,
            search_seconds=compiled.search_seconds,
            certificate_seconds=compiled.certificate_seconds,
        ),
        previous=None if previous is None else decision,
        budget=target.budget(frame) if is_on_circuit else None,
        cdsc=cdsc,
        refinement=refinement,
        warnings=warn.messages,
    )


def _deployed(previous: PathLike | Frame | None, subject: Subject) -> Frame | None:
    if previous is None or not (isinstance(previous, Frame) or os.path.exists(previous)):
        return None
    frame = previous if isinstance(previous, Frame) else read_frame(os.fspath(previous))
    old, new = Footprint.of_frame(frame), subject.footprint
    shapes = [
        (each.code.n, each.code.x_checks, each.code.z_checks, list(each.qubits), each.couplers)
        for each in (old, new)
    ]
    if shapes[0] != shapes[1] or (frame.circuit is None) != (subject.circuit is None):
        name = "--previous" if isinstance(previous, Frame) else previous
        raise ChameleonError(
            f"{name}: this frame is for {frame.code.name}, with other checks or gates than {new.code.name}; "
            "drop --previous to start afresh"
        )
    return frame

"""Compiling a frame."""

import os
import time
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np

from chameleon_cli.api.arguments import Ids, PathLike, check_counts, id_list, output_path
from chameleon_cli.api.calibrations import Calibration, device_from
from chameleon_cli.api.compiled_frame import CompiledFrame, Timing
from chameleon_cli.api.tables import given_lut
from chameleon_cli.calibration.age import check_age
from chameleon_cli.calibration.device import Device
from chameleon_cli.calibration.settings import Settings
from chameleon_cli.codes.css import CssCode
from chameleon_cli.codes.load import load_code
from chameleon_cli.compiler.compile import compile_frame
from chameleon_cli.compiler.nightly import DEFAULT_MIN_GAIN, FIRST_NIGHT, recompile
from chameleon_cli.compiler.options import Options
from chameleon_cli.compiler.placement.candidates import candidate_patches, coupler_names
from chameleon_cli.compiler.score.scorer import Scorer
from chameleon_cli.compiler.warm import load_kernels
from chameleon_cli.frames.file import read_frame
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.objective import Objective
from chameleon_cli.frames.swaps import Space
from chameleon_cli.lut.table import Lut
from chameleon_cli.support.errors import ChameleonError, choose, counted, listing
from chameleon_cli.support.progress import Progress, Warnings, no_progress

if TYPE_CHECKING:
    from chameleon_cli.simulation.cdsc import Selection

_PROVE_SECONDS = 60.0


def compile(
    calibration: PathLike | Calibration,
    *,
    code: PathLike | None = None,
    lut: PathLike | Lut | None = None,
    max_weight: int | None = None,
    scorer: str = "auto",
    objective: str = "worst",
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
    max_age: str | None = None,
    previous: PathLike | Frame | None = None,
    min_gain: float | None = None,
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
        lut: A table from `build_lut`, or its file, instead of `code`.
        max_weight: The heaviest logical operator that the score counts.
        scorer: "table" or "paths"; "auto" takes paths for surface codes from distance 11.
        objective: What to lower: "worst" (the worse class), "total", "x" or "z".
        space: "full" for all six gates, or "binary" for I and H.
        method: "anneal", the paper's "cem", the random search "cdsc", or a fixed rule such as "xzzx".
        margin: Keep the best I/H frame unless the full one scores lower by this fraction.
        effort: Multiplies the work of the search.
        prove: Go on until the frame is proved optimal, or for `time_limit` seconds (60).
        seed: The seed of every random choice.
        qubits: The physical qubits to use, in the code's order, instead of the best place.
        allow_uncalibrated: Use as few uncalibrated couplers as the code needs.
        resample: Draw the qubits at random and scale their mean total rate to this, as the paper does.
        exclude, format, idle_ns, gate_noise, t2, max_age: As for `load_calibration`.
        previous: The deployed frame or its file. It is kept unless a new one is better by `min_gain` (0.05).
        candidates, selection_shots, decoder, workers: For "cdsc": how many frames it tries, and how.
        output: A file to save the frame in.
        progress: Called with what is being done and the fraction finished.
        on_warning: Called with each warning. They are also in the result's `warnings`.

    >>> import chameleon_cli as chameleon
    >>> frame = chameleon.compile("willow", code="surface:5", seed=2)
    >>> max(frame.score.x, frame.score.z) < max(frame.score.undeformed_x, frame.score.undeformed_z)
    True
    """
    started, warn = time.perf_counter(), Warnings(on_warning)
    if code is None and lut is None:
        raise ChameleonError("no code is given; pass --code, as in --code surface:7, or --lut FILE.h5")
    if time_limit is not None and not prove:
        raise ChameleonError("--time-limit applies only to --prove; add that, or use --effort")
    if min_gain is not None and (previous is None or not 0 <= min_gain < 1):
        raise ChameleonError("--min-gain needs --previous, and is a fraction from 0 to below 1, as in 0.05")
    if lut is not None and scorer not in ("auto", "table"):
        raise ChameleonError("--lut is a table, so --scorer does not apply; drop one of them")
    check_counts(
        seed=seed,
        max_weight=max_weight,
        candidates=candidates,
        selection_shots=selection_shots,
        workers=workers,
    )
    destination = output_path(output, calibration, lut, qubits, code)
    settings = Settings(
        format=format, idle_ns=idle_ns, gate_noise=gate_noise, t2=t2, exclude=id_list(exclude)
    )
    options = Options(
        objective=choose("objective", objective, Objective),
        space=choose("space", space, Space),
        method=method,
        margin=None if margin is None else float(margin),
        seed=int(seed),
        effort=float(effort),
        prove_seconds=(_PROVE_SECONDS if time_limit is None else time_limit) if prove else None,
    )
    named = None if code is None else load_code(os.fspath(code))
    table = None if lut is None else given_lut(lut, named, max_weight)
    css = table.code if table else cast(CssCode, named)
    device = device_from(calibration, settings, n=css.n, rate=resample, seed=seed)
    check_age(device, max_age)
    deployed, ids = _deployed(previous, css), None if qubits is None else id_list(qubits)
    # Placement comes before the table, so that a code that cannot go anywhere is refused at once.
    patches = (
        [] if deployed else candidate_patches(device, css, qubits=ids, allow_uncalibrated=allow_uncalibrated)
    )
    scores = (
        Scorer.from_lut(table)
        if table
        else Scorer.from_code(css, max_weight=max_weight, kind=scorer, progress=progress)
    )
    load_kernels()
    load_seconds = time.perf_counter() - started

    def random_search(rates: np.ndarray) -> "Selection":
        from chameleon_cli.circuits.noise import Noise
        from chameleon_cli.simulation.cdsc import RandomSearch
        from chameleon_cli.simulation.decoders import DecoderChoice
        from chameleon_cli.simulation.pools import open_pool

        search = RandomSearch(
            code=scores.code,
            rates=rates,
            noise=Noise.from_choices(scores.code, rates),
            decoder=DecoderChoice.for_code(scores.code, decoder),
            objective=options.objective,
            space=options.space,
            candidates=candidates,
            seed=seed,
        )
        with open_pool(workers) as pool:
            return search.select(selection_shots, pool, progress)

    chooser = random_search if method == "cdsc" else None
    if deployed:
        compiled, decision = recompile(
            scores,
            device,
            deployed,
            options,
            min_gain=DEFAULT_MIN_GAIN if min_gain is None else min_gain,
            qubits=ids,
            allow_uncalibrated=allow_uncalibrated,
            chooser=chooser,
        )
    else:
        compiled, decision = compile_frame(scores, device, patches, options, chooser), FIRST_NIGHT
    frame, cdsc = compiled.frame, cast("Selection | None", compiled.choice)
    if cdsc:
        recorded = replace(
            frame.options,
            candidates=cdsc.candidates,
            selection_shots=cdsc.selection_shots,
            decoder=cdsc.decoder,
        )
        frame = replace(frame, options=recorded)
    if destination:
        frame.save(destination)
    _warn_of(frame, device, warn)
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
        cdsc=cdsc,
        warnings=warn.messages,
    )


def _deployed(previous: PathLike | Frame | None, code: CssCode) -> Frame | None:
    if previous is None or not (isinstance(previous, Frame) or os.path.exists(previous)):
        return None
    frame = previous if isinstance(previous, Frame) else read_frame(os.fspath(previous))
    if (frame.code.n, frame.code.x_checks, frame.code.z_checks) != (code.n, code.x_checks, code.z_checks):
        name = "--previous" if isinstance(previous, Frame) else previous
        raise ChameleonError(
            f"{name}: this frame is for {frame.code.name}, with other checks than {code.name}; "
            "drop --previous to start afresh"
        )
    return frame


def _warn_of(frame: Frame, device: Device, warn: Warnings) -> None:
    warn(*device.notes)
    if device.excluded:
        reasons = listing(f"{qubit} ({why})" for qubit, why in device.excluded.items())
        warn(f"{counted(len(device.excluded), 'qubit')} left out: {reasons}")
    if couplers := coupler_names(frame.placement.uncalibrated_couplers):
        warn(f"the patch uses {counted(len(couplers), 'uncalibrated coupler')}: {', '.join(couplers)}")
    if frame.placement.ancillas and device.couplers is None:
        warn("the calibration lists no couplers, so neighbouring qubits are taken to be coupled")
    options, score = frame.options, frame.score
    if options.operators == "sampled":
        warn("the LUT is sampled and may be incomplete; the scores and the bound cover only its operators")
    if options.prove and options.method == "anneal" and not (score.optimal or score.margin_kept_binary):
        warn(
            "optimality was not proved; the bound given still holds, and a longer --time-limit may tighten it"
        )

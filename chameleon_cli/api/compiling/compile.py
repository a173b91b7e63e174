"""Compiling a frame."""

import os
import time
from dataclasses import replace
from functools import cache, partial

from chameleon_cli.api.compiling.compiled_frame import CompiledFrame, Timing, warn_of
from chameleon_cli.api.compiling.defaults import choose_controls, scorer_for, with_syndrome_circuit
from chameleon_cli.api.compiling.distances import (
    ANY_DISTANCE,
    SMALLEST,
    Contender,
    best_distance,
    smaller_and_better,
)
from chameleon_cli.api.compiling.given_gates import read_given_gates, with_given_gates
from chameleon_cli.api.compiling.plan import Plan
from chameleon_cli.api.inputs.arguments import frame_named, output_path
from chameleon_cli.api.inputs.calibrations import device_from, reading_settings, with_age_checked
from chameleon_cli.api.inputs.sources import load_circuits, with_x_basis_first
from chameleon_cli.api.options.compiling import CompileRequest
from chameleon_cli.api.options.declaring import flag_of, takes, unused_flags
from chameleon_cli.api.options.shared import PathLike
from chameleon_cli.calibration.changes import check_losses
from chameleon_cli.calibration.chip.device import Device, numbered_as
from chameleon_cli.calibration.load import is_built_in
from chameleon_cli.calibration.synthetic import is_synthetic
from chameleon_cli.circuits.memory.circuits import MemoryCircuits
from chameleon_cli.circuits.memory.making import circuits_of_frame
from chameleon_cli.compiler.compile import compile_frame, load_kernels, selection_of, to_frame
from chameleon_cli.compiler.placement.choosing import Found
from chameleon_cli.compiler.previous import DEFAULT_MIN_GAIN, FIRST_NIGHT, recompile, with_program_changes
from chameleon_cli.frames.baselines import RULES
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.options import CHOOSING, METHODS, Options
from chameleon_cli.frames.reading import as_frame
from chameleon_cli.support.errors import ChameleonError, require_choice
from chameleon_cli.support.progress import Doubt, Warnings

_PROVE_SECONDS = 60.0


@takes(CompileRequest)
def compile(request: CompileRequest) -> CompiledFrame:
    """Place a code on a chip and choose its frame. The keywords are the flags of `chameleon compile`.

    Args:
        (the options)

    Returns:
        The frame, with what was found on the way.

    >>> import chameleon_cli as chameleon
    >>> frame = chameleon.compile("willow", code="surface:5", seed=2)
    >>> max(frame.device_score.x, frame.device_score.z) < frame.device_score.undeformed_z
    True
    """
    return compile_request(request)


def compile_request(request: CompileRequest, *, is_nightly: bool = False) -> CompiledFrame:
    """Return the frame that a request asks for.

    `is_nightly` means that nobody watches the job, and that its harm check will use any `--decoder`.
    """
    started = time.perf_counter()
    warn = Warnings(request.on_warning)
    _check(request, warn)
    inputs = (request.calibration, request.lut, request.qubits, request.code, request.circuit, request.gates)
    destination = output_path(request.output, *inputs)
    is_any_distance = str(request.code).strip().lower() == ANY_DISTANCE and not os.path.isfile(
        str(request.code)
    )
    options = _options(request, is_any_distance)
    code = f"surface:{SMALLEST}" if is_any_distance else request.code
    circuits, table = load_circuits(code, request.circuit, request.lut, request.max_weight)
    previous = _previous(request.previous)
    circuits = with_x_basis_first(circuits, previous, warn)
    if request.adapt and circuits.code.family != "surface":
        raise ChameleonError(f"--adapt is for surface codes, and {circuits.code.name} is none; drop it")
    circuits = _circuits_on_named_qubits(circuits, request)
    given = None
    if request.gates is not None:
        request, given = read_given_gates(request, circuits, is_any_distance=is_any_distance)
    device = _device(request, circuits)
    if previous and previous.device:
        device = numbered_as(device, previous.device)
    scorer = cache(partial(scorer_for, request, circuits.code, table))
    circuits = with_syndrome_circuit(circuits, scorer, device, request, previous)
    device = device.driven(choose_controls(request, device, circuits, warn))
    device = with_age_checked(device, request.max_age)
    if given:
        request, options = with_given_gates(given, request, options, circuits, device)
    plan = Plan(
        request=request,
        circuits=circuits,
        table=table,
        scorer=scorer,
        device=device,
        options=options,
        warn=warn,
        is_nightly=is_nightly,
    )
    deployed = previous and _checked_against(previous, circuits, request, is_any_distance)
    # Only a file can be damaged; a shipped device and a drawn map cannot.
    is_file = not is_built_in(device.name) and device.resampled_to is None
    if deployed and deployed.device and is_file and not (request.accept_losses or deployed.options.resample):
        check_losses(deployed.device, device)
    contenders: list[Contender] = []
    best = None
    if is_any_distance:
        plan, entries, best, contenders = best_distance(plan)
    else:
        entries = plan.entries(deployed)
    if plan.target.options.is_idle_only and not (is_nightly or request.refine or request.method == "cdsc"):
        warn(
            *unused_flags(
                request, ("decoder",), "--refine, --method cdsc or a frame that is scored on its circuit"
            )
        )
    load_kernels()
    load_seconds = time.perf_counter() - started
    min_gain = DEFAULT_MIN_GAIN if request.min_gain is None else request.min_gain
    if deployed:
        standing, obstacles = plan.standing(deployed, entries)
        compiled, decision = recompile(standing, deployed, entries, obstacles, min_gain)
    else:
        compiled = compile_frame(entries, best)
        decision = FIRST_NIGHT
    target = compiled.target
    search = compiled.search
    refinement = None
    if request.refine:
        from chameleon_cli.api.compiling.refining import refine_search, refiner_for

        refiner = refiner_for(to_frame(target, search, may_simulate=False), request, warn)
        stays = None if decision.action == "moved" or decision.is_forced else deployed
        refinement, decision = refine_search(
            refiner, target, search, request.workers, stays, decision, min_gain
        )
    if deployed:
        decision = with_program_changes(decision, target, search.placement, deployed)
    frame = to_frame(target, search)
    if given and given.qubits not in (None, frame.placement.data):
        warn(Doubt("the gate list names other qubits than the frame's, so its rows were taken in order"))
    if refinement:
        frame = replace(
            frame, options=replace(frame.options, refined_under=refinement.noise, decoder=refinement.decoder)
        )
    if not is_any_distance:
        warn(*smaller_and_better(plan, Found(target, search)))
    if destination:
        frame.save(destination)
    if circuits.no_circuit_reason and device.resampled_to is None and not is_synthetic(device.origin):
        text = f"{circuits.code.name} gets an idle-only frame, and no program: {circuits.no_circuit_reason}"
        # On an all-to-all chip a program is what the user expects, so --quiet does not hide its absence.
        warn(Doubt(text) if device.is_fully_connected and request.qubits is None else text)
    warn_of(frame, target, warn)
    return CompiledFrame(
        **vars(frame),
        source=device,
        placements_considered=compiled.placements,
        timing=Timing(
            load_seconds=load_seconds,
            search_seconds=compiled.search_seconds,
            certificate_seconds=compiled.certificate_seconds,
        ),
        previous=None if request.previous is None else decision,
        budget=search.score.budget(search.placement, search.gates, frame.objective),
        cdsc=selection_of(search),
        refinement=refinement,
        distances=tuple(contenders),
        warnings=warn.messages,
    )


def _check(request: CompileRequest, warn: Warnings) -> None:
    if request.time_limit is not None and not request.prove:
        raise ChameleonError("--time-limit applies only to --prove; add that, or use --effort")
    if request.min_gain is not None and (request.previous is None or not 0 <= request.min_gain < 1):
        raise ChameleonError("--min-gain needs --previous, and is a fraction from 0 to below 1, as in 0.05")
    if request.accept_losses and request.previous is None:
        raise ChameleonError("--accept-losses needs --previous; add that, or drop it")
    if request.lut is not None and request.scorer not in ("auto", "table"):
        raise ChameleonError("--lut is a table, so --scorer does not apply; drop one of them")
    for name in ("noise", "max_shots", "measure_flip", "gate_error"):
        if getattr(request, name) is not None and not request.refine:
            raise ChameleonError(f"{flag_of(name)} applies only to --refine; add that, or drop it")
    require_choice("method", request.method, METHODS)
    if request.method != "cdsc":
        warn(*unused_flags(request, ("candidates", "selection_shots"), "--method cdsc"))
    if request.method in (*RULES, "cdsc"):
        warn(*unused_flags(request, ("margin",), "a search: --method anneal or cem"))
    elif request.space == "binary":
        warn(*unused_flags(request, ("margin",), "--space full"))
    if _keeps_code_whole(request):
        where = "a compile with no --qubits or --lut, with a method other than cem or cdsc"
        warn(*unused_flags(request, ("adapt",) if request.adapt else (), where))


def _keeps_code_whole(request: CompileRequest) -> bool:
    """Return whether the request names a table, qubits or a search that is only for an intact code."""
    return request.qubits is not None or request.lut is not None or request.method in ("cem", "cdsc")


def _options(request: CompileRequest, is_any_distance: bool) -> Options:
    """Those that say how to read the calibration or drive the chip are filled in once they are settled."""
    seconds = _PROVE_SECONDS if request.time_limit is None else request.time_limit
    given = {name: getattr(request, name) for name in CHOOSING}
    given["objective"] = request.objective or "worst"
    if request.decoder is not None:
        from chameleon_cli.simulation.decoders.choice import decoder_named

        given["decoder"] = decoder_named(request.decoder)
    return Options(
        **given,
        prove_seconds=seconds if request.prove else None,
        compares_shapes=is_any_distance or bool(request.adapt and not _keeps_code_whole(request)),
        any_distance=is_any_distance or None,
    )


def _circuits_on_named_qubits(circuits: MemoryCircuits, request: CompileRequest) -> MemoryCircuits:
    """The qubits of an adapted frame hold only its own circuit, so that comes with them."""
    frame = None if request.qubits is None else frame_named(request.qubits)
    is_alike = (
        frame
        and frame.adaptation
        and circuits.code.family == "surface"
        and frame.surface_side == circuits.code.distance
    )
    return circuits_of_frame(frame) if frame and is_alike else circuits


def _device(request: CompileRequest, circuits: MemoryCircuits) -> Device:
    size = len(circuits.named_qubits)
    settings = reading_settings(request)
    return device_from(
        request.calibration,
        settings,
        n=size,
        rate=request.resample,
        seed=request.seed,
        checks=len(circuits.code.checks),
    )


def _previous(previous: PathLike | Frame | None) -> Frame | None:
    """On the first night the file does not exist."""
    if previous is None or not (isinstance(previous, Frame) or os.path.exists(previous)):
        return None
    return as_frame(previous)


def _checked_against(
    frame: Frame, circuits: MemoryCircuits, request: CompileRequest, is_any_distance: bool
) -> Frame:
    is_surface = circuits.code.family == "surface"
    if (
        is_surface
        and frame.surface_side
        and (is_any_distance or (frame.adaptation and frame.surface_side == circuits.code.distance))
    ):
        return frame
    if _shape(circuits_of_frame(frame)) != _shape(circuits):
        name = "the deployed frame" if isinstance(request.previous, Frame) else request.previous
        raise ChameleonError(
            f"{name}: it is for {frame.code.name}, with other checks or gates than "
            f"{circuits.code.name}; to start afresh, drop --previous or give nightly a new --state"
        )
    return frame


def _shape(circuits: MemoryCircuits) -> tuple[object, ...]:
    """Return what two nights' circuits must share.

    A code's wiring is not compared, since a chip may have room for its ancillas on one night only.
    """
    code = circuits.code
    wiring = (list(circuits.qubits), circuits.couplers) if circuits.source else ()
    return type(circuits), code.n, code.x_checks, code.z_checks, wiring

"""`compile` from Python. `compile_request` shows the steps of a compilation; the rest reads its inputs."""

import os
import time

from chameleon_cli.api.compiled_frame import CompiledFrame, Timing
from chameleon_cli.api.inputs.arguments import frame_given_for_ids, output_path, qubit_list
from chameleon_cli.api.inputs.calibrations import device_from, reading_settings
from chameleon_cli.api.inputs.given_gates import read_gate_list
from chameleon_cli.api.inputs.memories import load_circuits, with_x_basis_first
from chameleon_cli.api.options.compile import CompileRequest
from chameleon_cli.api.options.declarations import flag_of, takes, unused_flags
from chameleon_cli.calibration.chip.device import Device, with_earlier_numbers
from chameleon_cli.circuits.memory.circuits import MemoryCircuits
from chameleon_cli.circuits.memory.factory import circuits_of_frame
from chameleon_cli.compiler.choice import load_kernels
from chameleon_cli.compiler.distances import ANY_DISTANCE, MIN_DISTANCE
from chameleon_cli.compiler.frame_builder import cdsc_selection_of
from chameleon_cli.compiler.inputs import DEFAULT_MIN_GAIN, CompileInputs, PreviousFrame, RefineOptions
from chameleon_cli.compiler.plan import Plan, make_plan
from chameleon_cli.compiler.steps import build_checked_frame, choose_frame, list_candidates
from chameleon_cli.frames.fixed_patterns import FIXED_PATTERNS
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.options import METHODS, OPTIONS_FROM_FLAGS, Options
from chameleon_cli.frames.reader import as_frame
from chameleon_cli.support.errors import ChameleonError, require_choice
from chameleon_cli.support.progress import Warnings

_DEFAULT_PROVE_SECONDS = 60.0
"""The default of --time-limit. A longer one would prove more frames optimal, and keep the user waiting."""


@takes(CompileRequest)
def compile(request: CompileRequest) -> CompiledFrame:
    """Place a code on a chip and choose its frame. The keywords are the flags of `chameleon compile`.

    Args:
        (the options)

    Returns:
        The frame, with its error budget, its timing and any warnings.

    >>> import chameleon_cli as chameleon
    >>> frame = chameleon.compile("willow", code="surface:5", seed=2)
    >>> max(frame.device_score.x, frame.device_score.z) < frame.device_score.undeformed_z
    True
    """
    return compile_request(request)


def compile_request(request: CompileRequest, *, is_nightly: bool = False) -> CompiledFrame:
    """Return the frame that a request asks for, and save it if the request has an `output`.

    `is_nightly` is True if `nightly` is the caller. Nobody then watches the job, and `--decoder` is never
    unused, since the harm check decodes with it.
    """
    started = time.perf_counter()
    warn = Warnings(request.on_warning)

    # Load: check the flags, read the files, and settle the circuit and its pulses.
    _check_flags(request, warn)
    input_files = (
        request.calibration,
        request.lut,
        request.qubits,
        request.code,
        request.circuit,
        request.gates,
    )
    destination = output_path(request.output, *input_files)
    plan = make_plan(_read_inputs(request, warn, is_nightly=is_nightly))

    # Place: list the patches that the circuit fits on. With `--code surface`, this step also searches every
    # distance, and `candidates.plan` is the plan of the winner.
    candidates = list_candidates(plan)
    _warn_of_unused_decoder(request, candidates.plan)
    load_kernels()  # so that numba's start-up is timed as loading, and not as searching
    load_seconds = time.perf_counter() - started - candidates.search_seconds

    # Score and search: rank the patches, and find the frame on the best one.
    choice = choose_frame(candidates)

    # Check: build the `Frame` with its forecast failure rates, and warn of what is in doubt.
    frame = build_checked_frame(choice)

    # Write: save the frame, and return it with the findings that its file leaves out.
    if destination:
        frame.save(destination)
    outcome, search = choice.outcome, choice.outcome.search
    return CompiledFrame(
        **vars(frame),
        source=plan.device,
        placements_considered=outcome.placements,
        timing=Timing(
            load_seconds=load_seconds,
            search_seconds=candidates.search_seconds + outcome.search_seconds,
            certificate_seconds=outcome.certificate_seconds,
        ),
        previous=None if request.previous is None else choice.decision,
        budget=search.score.budget(search.placement, search.gates, frame.objective),
        cdsc=cdsc_selection_of(search),
        refinement=choice.refinement,
        distances=candidates.distances,
        warnings=warn.messages,
    )


def _read_inputs(request: CompileRequest, warn: Warnings, *, is_nightly: bool) -> CompileInputs:
    """Return the compiler's inputs for a request, after reading every file that the request names."""
    # `--code surface` has no distance yet, so the smallest surface code stands in until one is chosen.
    code = str(request.code)
    is_any_distance = code.strip().lower() == ANY_DISTANCE and not os.path.isfile(code)
    options = _frame_options(request, is_any_distance)
    circuits, table = load_circuits(
        f"surface:{MIN_DISTANCE}" if is_any_distance else request.code,
        request.circuit,
        request.lut,
        request.max_weight,
    )
    previous = _read_previous(request)
    circuits = with_x_basis_first(circuits, previous.frame if previous else None, warn)
    if request.adapt and circuits.code.family != "surface":
        raise ChameleonError(f"--adapt is for surface codes, and {circuits.code.name} is not one; drop it")
    circuits = _circuits_on_named_qubits(circuits, request)
    qubits = None if request.qubits is None else qubit_list(request.qubits)
    gate_list = None
    if request.gates is not None:
        gate_list = read_gate_list(request, circuits, qubits, is_any_distance=is_any_distance)
        if gate_list.sets_placement:
            qubits = gate_list.gates.qubits
    device = _read_device(request, circuits)
    if previous and previous.frame.device:
        device = with_earlier_numbers(device, previous.frame.device)
    refine = RefineOptions(
        noise=request.noise,
        measure_flip=request.measure_flip,
        gate_error=request.gate_error,
        max_shots=request.max_shots,
    )
    return CompileInputs(
        circuits=circuits,
        table=table,
        device=device,
        options=options,
        is_objective_given=bool(request.objective),
        qubits=qubits,
        gate_list=gate_list,
        previous=previous,
        refine=refine if request.refine else None,
        scorer=request.scorer,
        max_weight=request.max_weight,
        max_age=request.max_age,
        rounds=request.rounds,
        reset=request.reset,
        decoupling=request.decoupling,
        readout=request.readout,
        adapt=request.adapt,
        allow_uncalibrated=request.allow_uncalibrated,
        is_nightly=is_nightly,
        progress=request.progress,
        warn=warn,
    )


def _warn_of_unused_decoder(request: CompileRequest, plan: Plan) -> None:
    """Warn if `--decoder` is given and nothing will be decoded. That is known once the model is chosen."""
    is_decoded = plan.inputs.is_nightly or request.refine or request.method == "cdsc"
    if plan.target.options.is_idle_only and not is_decoded:
        applies_to = "--refine, --method cdsc or a frame that is scored on its circuit"
        plan.inputs.warn(*unused_flags(request, ("decoder",), applies_to))


def _check_flags(request: CompileRequest, warn: Warnings) -> None:
    """Refuse flags that contradict each other, and warn of flags that the others make useless."""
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
    if request.method in (*FIXED_PATTERNS, "cdsc"):
        warn(*unused_flags(request, ("margin",), "a search: --method anneal or cem"))
    elif request.space == "binary":
        warn(*unused_flags(request, ("margin",), "--space full"))
    if _rules_out_adapting(request):
        where = "a compile with no --qubits or --lut, with a method other than cem or cdsc"
        warn(*unused_flags(request, ("adapt",) if request.adapt else (), where))


def _rules_out_adapting(request: CompileRequest) -> bool:
    """Return whether the request gives qubits, a lookup table or a method that needs an intact code."""
    return request.qubits is not None or request.lut is not None or request.method in ("cem", "cdsc")


def _frame_options(request: CompileRequest, is_any_distance: bool) -> Options:
    """Return the options that the frame will store.

    The compiler later adds those that say how the calibration was read and how the chip is driven.
    """
    seconds = _DEFAULT_PROVE_SECONDS if request.time_limit is None else request.time_limit
    given = {name: getattr(request, name) for name in OPTIONS_FROM_FLAGS}
    given["objective"] = request.objective or "worst"
    if request.decoder is not None:
        from chameleon_cli.simulation.decoders.choice import decoder_named

        given["decoder"] = decoder_named(request.decoder)
    return Options(
        **given,
        prove_seconds=seconds if request.prove else None,
        compares_shapes=is_any_distance or bool(request.adapt and not _rules_out_adapting(request)),
        any_distance=is_any_distance or None,
    )


def _circuits_on_named_qubits(circuits: MemoryCircuits, request: CompileRequest) -> MemoryCircuits:
    """Return the circuits of the frame in --qubits if it adapts this code, and otherwise `circuits`.

    The qubits of an adapted patch fit only that patch's own circuits.
    """
    frame = None if request.qubits is None else frame_given_for_ids(request.qubits)
    is_adapted_from_this_code = (
        frame
        and frame.adaptation
        and circuits.code.family == "surface"
        and frame.surface_side == circuits.code.distance
    )
    return circuits_of_frame(frame) if frame and is_adapted_from_this_code else circuits


def _read_device(request: CompileRequest, circuits: MemoryCircuits) -> Device:
    """Return the request's chip. Made-up or resampled noise is drawn for the qubits of `circuits`."""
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


def _read_previous(request: CompileRequest) -> PreviousFrame | None:
    """Return the deployed frame of --previous; None if that flag or its file is absent."""
    given = request.previous
    if given is None or not (isinstance(given, Frame) or os.path.exists(given)):
        return None
    return PreviousFrame(
        frame=as_frame(given),
        source="the deployed frame" if isinstance(given, Frame) else str(given),
        min_gain=DEFAULT_MIN_GAIN if request.min_gain is None else request.min_gain,
        accept_losses=request.accept_losses,
    )

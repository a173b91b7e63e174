"""The circuit, the model and the objective of a compilation, where the user leaves them open."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from chameleon_cli.api.inputs.arguments import qubit_list
from chameleon_cli.api.options.compiling import CompileRequest
from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.chip.settings import SEQUENCES, USUAL_SEQUENCE, Controls
from chameleon_cli.circuits.memory.circuits import MemoryCircuits
from chameleon_cli.circuits.memory.from_frame import NO_CZ, check_playable
from chameleon_cli.circuits.memory.making import circuits_of
from chameleon_cli.circuits.program.machine import Machine
from chameleon_cli.codes.css import CssCode
from chameleon_cli.compiler.placement.candidates import candidate_patches
from chameleon_cli.compiler.score.scorer import Scorer
from chameleon_cli.compiler.syndrome_circuit import surface_circuits_on, why_ancillas_do_not_fit
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.options import Objective, Options
from chameleon_cli.lut.table import Lut
from chameleon_cli.support.errors import ChameleonError, require_choice
from chameleon_cli.support.progress import Doubt


def with_syndrome_circuit(
    circuits: MemoryCircuits,
    scorer: Callable[[], Scorer],
    device: Device,
    request: CompileRequest,
    previous: Frame | None,
) -> MemoryCircuits:
    """Return a code's circuits for this chip. A user's own circuits, and the colour code's, stay as they are.

    If the code's ancillas do not fit the chip, the result has no circuit, but a `no_circuit_reason`.
    """
    code = circuits.code
    if circuits.source or (circuits.generator and code.family != "surface"):
        return circuits
    if circuits.generator:
        return surface_circuits_on(device, code)
    qubits = None if request.qubits is None else qubit_list(request.qubits)
    lack = "its qubits are drawn at random" if device.resampled_to is not None else None
    lack = lack or why_ancillas_do_not_fit(
        device, code, qubits, allow_uncalibrated=request.allow_uncalibrated, progress=request.progress
    )
    deployed = previous.code if previous and previous.code.checks_by_type == code.checks_by_type else None
    if lack and not (deployed and deployed.schedule and qubits is None and device.resampled_to is None):
        return replace(circuits, no_circuit_reason=lack)
    # An idle-only frame never replaces a deployed program. With a layout, placement does the refusing.
    if lack and not device.has_layout:
        raise ChameleonError(f"{device.name}: the deployed frame has a program, and none fits now: {lack}")
    # The table knows the code's distance and logical operators.
    code = scorer().code
    is_same_limit = previous and previous.device and previous.device.parallel_gates == device.parallel_gates
    if deployed and deployed.schedule and is_same_limit:
        return circuits_of(replace(code, schedule=deployed.schedule))
    from chameleon_cli.schedules.cache import with_schedule

    return circuits_of(with_schedule(code, device.parallel_gates, request.progress))


def scorer_for(request: CompileRequest, code: CssCode, table: Lut | None) -> Scorer:
    """Return the code's idle-only scorer: from the user's table, or as --scorer and --max-weight ask."""
    if table:
        return Scorer.from_lut(table)
    return Scorer.from_code(
        code, max_weight=request.max_weight, kind=request.scorer, progress=request.progress
    )


def choose_model(
    wanted: str | None,
    options: Options,
    device: Device,
    circuits: MemoryCircuits,
    qubits: Sequence[str] | None,
) -> str:
    """The paper's own options keep its model, so that scripts get what they asked for."""
    is_circuit = circuits.usual_model == "circuit"
    is_whole = len(qubits or circuits.qubits) == len(circuits.qubits)
    if wanted == "circuit" and not is_circuit:
        raise ChameleonError(
            "--model circuit scores your own circuit under its own noise; add --circuit, or drop it"
        )
    if wanted is None:
        is_papers = options.prove_seconds is not None or options.method == "cem" or device.settings.gate_noise
        if is_papers or not is_whole or (device.resampled_to is not None and not is_circuit):
            return "idle"
        return circuits.usual_model if _lacks(device, circuits, qubits) else "device"
    if wanted == "device" and (lack := _lacks(device, circuits, qubits)):
        raise ChameleonError(f"{device.name}: --model device needs {lack}; drop it, or use --model idle")
    return wanted


def _lacks(device: Device, circuits: MemoryCircuits, qubits: Sequence[str] | None) -> str | None:
    if not circuits.couplers:
        return f"a circuit, and {circuits.code.name} has none here: {circuits.no_circuit_reason}"
    if not device.has_gate_errors:
        return "gate or readout errors, and this calibration lists none"
    if not device.has_a_usable_gate:
        return "a CZ's errors, and this calibration has only those of √iSWAP and SYC"
    if qubits is not None or not device.has_layout:
        placement = candidate_patches(device, circuits, qubits=qubits).placement(0)
        if not circuits.is_whole(placement) or not all(
            qubit in device.rates for qubit in placement.qubit_ids
        ):
            return "ancillas and couplers, and these qubits lack them"
    return None


def choose_objective(
    wanted: Objective | None, circuits: MemoryCircuits, warn: Callable[..., None]
) -> Objective:
    if len(circuits.classes) == 2:
        return wanted or Objective.WORST
    (kind,) = circuits.classes
    if wanted == kind.other.value:
        raise ChameleonError(
            f"{circuits.code.name} is a{'n' * (kind == 'z')} {kind.other.upper()}-basis memory, so only "
            f"class {kind} can be lowered; drop --objective, or give both circuits as X.stim,Z.stim"
        )
    warn(
        "with one circuit only its own observable is protected, and the other basis pays for it; "
        "give both as --circuit X.stim,Z.stim for a memory"
    )
    return Objective(kind.value)


def choose_controls(
    request: CompileRequest, device: Device, circuits: MemoryCircuits, warn: Callable[..., None]
) -> Controls:
    """A learned chip's parameters are for the sequence that its runs played, so `auto` keeps to that."""
    require_choice("--decoupling", request.decoupling, ("auto", *SEQUENCES))
    require_choice("--readout", request.readout, ("standard", "fast"))
    usual = device.learned.decoupling or USUAL_SEQUENCE.get(
        "iqm" if device.pulses != "sx" else device.vendor or "", "xx"
    )
    controls = Controls(
        decoupling=usual if request.decoupling == "auto" else request.decoupling,
        is_fast=request.readout == "fast",
    )
    has_program = bool(circuits.couplers) and device.resampled_to is None
    if controls.is_fast:
        check_playable(replace(device, controls=controls))
    elif has_program and device.has_fast_readout:
        warn("this chip has a shorter readout for mid-circuit, which is unused; --readout fast may fail less")
    if has_program and not device.has_a_usable_gate:
        warn(Doubt(f"{NO_CZ}; the frame is chosen without the chip's gate errors"))
    if has_program and Machine.typical_of(device).is_timed:
        return controls
    if request.decoupling not in ("auto", "none"):
        warn(f"--decoupling {request.decoupling} has no effect: it needs a circuit, and a chip's durations")
    return replace(controls, decoupling="none" if has_program or request.decoupling == "none" else None)

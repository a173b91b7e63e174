"""Choosing the scorer, the model, the objective and the pulses, where the user has left them open."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.chip.settings import DECOUPLING_SEQUENCES, DEFAULT_SEQUENCE_BY_VENDOR, Controls
from chameleon_cli.circuits.memory.circuits import MemoryCircuits
from chameleon_cli.circuits.memory.frame_experiments import NO_CZ, check_playable
from chameleon_cli.circuits.program.machine import Machine
from chameleon_cli.codes.css import CssCode
from chameleon_cli.compiler.inputs import CompileInputs
from chameleon_cli.compiler.placement.candidates import candidate_patches
from chameleon_cli.compiler.score.idle_scorer import IdleScorer
from chameleon_cli.frames.options import Objective, Options
from chameleon_cli.lut.table import Lut
from chameleon_cli.support.errors import ChameleonError, require_choice
from chameleon_cli.support.progress import Doubt


def scorer_for(inputs: CompileInputs, code: CssCode, table: Lut | None) -> IdleScorer:
    """Return the code's idle-only scorer: from the user's lookup table, or by --scorer and --max-weight."""
    if table:
        return IdleScorer.from_lut(table)
    return IdleScorer.from_code(
        code, max_weight=inputs.max_weight, kind=inputs.scorer, progress=inputs.progress
    )


def choose_model(
    options: Options, device: Device, circuits: MemoryCircuits, qubits: Sequence[str] | None
) -> str:
    """Return the model to score by, "device", "idle" or "circuit". Refuse a `--model` that cannot work.

    The default is "device" wherever the chip and the circuit allow it. But --prove, --method cem and
    --gate-noise belong to the paper's idle-only model and select it, so that a script which reproduces the
    paper gets what it asked for.
    """
    wanted = options.model
    is_circuit = circuits.usual_model == "circuit"
    has_every_qubit = len(qubits or circuits.qubits) == len(circuits.qubits)
    if wanted == "circuit" and not is_circuit:
        raise ChameleonError(
            "--model circuit scores your own circuit under its own noise; add --circuit, or drop it"
        )
    if wanted is None:
        has_paper_option = (
            options.prove_seconds is not None or options.method == "cem" or device.settings.gate_noise
        )
        if has_paper_option or not has_every_qubit or (device.resampled_to is not None and not is_circuit):
            return "idle"
        return circuits.usual_model if _missing_for_device_model(device, circuits, qubits) else "device"
    if wanted == "device" and (missing := _missing_for_device_model(device, circuits, qubits)):
        raise ChameleonError(f"{device.name}: --model device needs {missing}; drop it, or use --model idle")
    return wanted


def _missing_for_device_model(
    device: Device, circuits: MemoryCircuits, qubits: Sequence[str] | None
) -> str | None:
    """Return what `--model device` needs and does not have, as the end of a sentence; or None."""
    if not circuits.couplers:
        return f"a circuit, and {circuits.code.name} has none here: {circuits.no_circuit_reason}"
    if not device.has_gate_errors:
        return "gate or readout errors, and this calibration lists none"
    if not device.has_a_usable_gate:
        return "a CZ's errors, and this calibration has only those of √iSWAP and SYC"
    if qubits is not None or not device.has_layout:
        placement = candidate_patches(device, circuits, qubits=qubits).placement(0)
        if not circuits.has_every_qubit(placement) or not all(
            qubit in device.rates for qubit in placement.qubit_ids
        ):
            return "ancillas and couplers, and these qubits lack them"
    return None


def choose_objective(
    wanted: Objective | None, circuits: MemoryCircuits, warn: Callable[..., None]
) -> Objective:
    """Return the objective: by default the worse class, or the only class if the user gave one circuit."""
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


def choose_controls(inputs: CompileInputs, circuits: MemoryCircuits) -> Controls:
    """Return the decoupling sequence and the readout to use, and warn of a flag that has no effect.

    `--decoupling auto` takes the vendor's usual sequence. On a learned chip it takes the sequence that the
    runs played, because the learned parameters hold only for that one.
    """
    device, warn = inputs.device, inputs.warn
    require_choice("--decoupling", inputs.decoupling, ("auto", *DECOUPLING_SEQUENCES))
    require_choice("--readout", inputs.readout, ("standard", "fast"))
    usual = device.learned.decoupling or DEFAULT_SEQUENCE_BY_VENDOR.get(
        "iqm" if device.pulses != "sx" else device.vendor or "", "xx"
    )
    controls = Controls(
        decoupling=usual if inputs.decoupling == "auto" else inputs.decoupling,
        is_fast=inputs.readout == "fast",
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
    if inputs.decoupling not in ("auto", "none"):
        warn(f"--decoupling {inputs.decoupling} has no effect: it needs a circuit, and a chip's durations")
    return replace(controls, decoupling="none" if has_program or inputs.decoupling == "none" else None)

"""The model and the objective of a compilation, where the user leaves them open."""

from collections.abc import Callable, Sequence

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.circuits.subjects.subject import Subject
from chameleon_cli.compiler.options import Options
from chameleon_cli.compiler.placement.candidates import candidate_patches
from chameleon_cli.frames.objective import Objective
from chameleon_cli.support.errors import ChameleonError


def choose_model(
    wanted: str | None, options: Options, device: Device, subject: Subject, qubits: Sequence[str] | None
) -> str:
    """The paper's own options keep its model, so that scripts get what they asked for."""
    is_circuit = subject.source is not None
    is_whole = len(qubits or subject.qubits) == len(subject.qubits)
    if wanted == "circuit" and not is_circuit:
        raise ChameleonError(
            "--model circuit scores your own circuit under its own noise; add --circuit, or drop it"
        )
    if wanted is None:
        is_papers = options.prove_seconds is not None or options.method == "cem" or device.settings.gate_noise
        if is_papers or not is_whole or (device.resampled_to is not None and not is_circuit):
            return "idle"
        return "device" if not _lacks(device, subject, qubits) else "circuit" if is_circuit else "idle"
    if wanted == "device" and (lack := _lacks(device, subject, qubits)):
        raise ChameleonError(f"{device.name}: --model device needs {lack}; drop it, or use --model idle")
    return wanted


def _lacks(device: Device, subject: Subject, qubits: Sequence[str] | None) -> str | None:
    if not subject.couplers:
        return f"a circuit, and {subject.code.name} has none (give yours with --circuit)"
    if not device.has_figures:
        return "gate or readout errors, and this calibration lists none"
    if qubits is not None or not device.has_layout:
        placement = candidate_patches(device, subject, qubits=qubits).placement(0)
        if not subject.is_whole(placement) or not all(qubit in device.rates for qubit in placement.qubit_ids):
            return "ancillas and couplers, and these qubits lack them"
    return None


def choose_objective(wanted: Objective | None, subject: Subject, warn: Callable[..., None]) -> Objective:
    if len(subject.classes) == 2:
        return wanted or Objective.WORST
    (kind,) = subject.classes
    if wanted == kind.other.value:
        raise ChameleonError(
            f"{subject.code.name} is a{'n' * (kind == 'z')} {kind.other.upper()}-basis memory, so only "
            f"class {kind} can be lowered; drop --objective, or give both circuits as X.stim,Z.stim"
        )
    warn(
        "with one circuit only its own observable is protected, and the other basis pays for it; "
        "give both as --circuit X.stim,Z.stim for a memory"
    )
    return Objective(kind.value)

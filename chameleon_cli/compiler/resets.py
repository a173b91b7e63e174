"""Whether a program plays its resets, or tracks them in the detectors."""

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.circuits.subjects.subject import MemoryCircuits
from chameleon_cli.compiler.placement.patches import Patches
from chameleon_cli.compiler.target import Target
from chameleon_cli.support.errors import ChameleonError, listing, require_choice

RESETS = ("auto", "keep", "drop")


def check_reset(wanted: str, subject: MemoryCircuits, device: Device) -> None:
    require_choice("--reset", wanted, RESETS)
    if wanted != "auto" and not subject.couplers:
        raise ChameleonError(f"--reset needs a circuit, and {subject.code.name} has none; drop it")
    if wanted == "keep" and subject.has_resets and lacks_reset(device):
        raise ChameleonError(f"{device.name}: this chip has no reset, so it cannot be kept; use --reset drop")
    if wanted == "drop" and (qubits := subject.undroppable_resets):
        raise ChameleonError(
            f"{subject.code.name}: --reset drop needs each reset to follow a measurement of its qubit, "
            f"and that is not so for qubit {listing(qubits, 5)}; measure it first, or use --reset keep"
        )


def lacks_reset(device: Device) -> bool:
    """Rates that were drawn at random are on no chip."""
    return device.resets == "none" and device.resampled_to is None


def ways_to_reset(target: Target, wanted: str, patches: Patches) -> list[Target]:
    """The target with its resets kept, with them dropped, or both if the score is to decide."""
    keeping = target.with_resets(dropped=False)
    dropping = target.with_resets(dropped=True)
    if not target.subject.has_resets or wanted == "keep":
        return [keeping]
    if wanted == "drop" or lacks_reset(target.device):
        return [dropping]
    if target.options.model != "device" or target.subject.undroppable_resets:
        return [keeping]
    if keeping.errors.paths and dropping.errors.paths:
        return [keeping, dropping]
    # Listed operators are slow to find, and two samples of them cannot be compared.
    strengths = target.strengths_at(patches.placement(len(patches) // 2))
    return [min(keeping, dropping, key=lambda way: way.errors.sum_of_factors(strengths))]

"""A frame's error budget."""

from dataclasses import replace

from chameleon_cli.api.inputs.calibrations import Calibration, recalibrated
from chameleon_cli.api.options.shared import PathLike
from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.circuits.memory.from_frame import assumptions, has_device_noise
from chameleon_cli.circuits.memory.making import circuits_of_frame
from chameleon_cli.compiler.score.budget import Budget, budget_of
from chameleon_cli.compiler.target import Target
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.reading import as_frame
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.progress import Progress, Warnings, no_progress


def error_budget(
    frame: Frame | PathLike,
    *,
    calibration: PathLike | Calibration | None = None,
    progress: Progress = no_progress,
) -> Budget:
    """What limits a frame's logical qubit, as `chameleon inspect --budget` tells it.

    Args:
        frame: A frame, or its file.
        calibration: Judge it under this calibration instead of its own.
        progress: Called with what is being done and the fraction finished.

    Returns:
        Each kind of error's share in the logical error rate, and each qubit's and coupler's.

    >>> import chameleon_cli as chameleon
    >>> budget = chameleon.error_budget(chameleon.compile("berlin", code="surface:3"))
    >>> budget.parts[0].share > budget.parts[-1].share
    True
    """
    frame = as_frame(frame)
    return budget_under(frame, calibration, Settings(), progress)


def budget_under(
    frame: Frame, calibration: PathLike | Calibration | None, settings: Settings, progress: Progress
) -> Budget:
    """A user's circuit on a table with no gate errors is judged under its own noise."""
    warn = Warnings()
    frame, circuits = recalibrated(frame, calibration, settings, warn), circuits_of_frame(frame)
    uses_chip_noise = has_device_noise(frame)
    if not (uses_chip_noise or frame.circuit):
        raise ChameleonError(
            "an error budget needs a circuit on real ancillas and couplers, with their errors, and the "
            "frame lacks them; compile it on a calibration that lists gate and readout errors, or pass one "
            "as --calibration"
        )
    target = Target.of_frame(frame, "device" if uses_chip_noise else "circuit", progress=progress)
    if uses_chip_noise:
        warn(*assumptions(target.device, circuits, frame.placement, target.drops_resets))
    placed = target.circuit_at(frame.placement)
    if frame.estimate:
        placed = placed.weighted(frame.estimate.weights)
    budget = budget_of(placed, frame.placement, circuits.code_gates(frame.gates), frame.objective)
    return replace(budget, warnings=warn.messages)

"""`error_budget` from Python: how much each part of the chip adds to a frame's logical error rate."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, replace

from chameleon_cli.api.inputs.calibrations import Calibration, reading_settings, recalibrated
from chameleon_cli.api.options.declarations import argument, keyword, takes
from chameleon_cli.api.options.shared import PathLike, Reading
from chameleon_cli.calibration.age import check_age
from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.circuits.memory.factory import circuits_of_frame
from chameleon_cli.circuits.memory.frame_experiments import assumption_warnings, has_device_noise
from chameleon_cli.compiler.repair_savings import with_savings
from chameleon_cli.compiler.score.budget import Budget, budget_of
from chameleon_cli.compiler.target import Target
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.reader import as_frame
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.progress import Progress, Warnings, no_progress


@dataclass(frozen=True)
class _BudgetRequest:
    frame: Frame | PathLike = argument("A frame, or its file.")
    _: KW_ONLY
    calibration: PathLike | Calibration | None = keyword(
        None, "A calibration to use instead of the frame's own."
    )
    set: str | Iterable[str] = keyword((), 'Parameters to supply or change, as in "readout@87=0.002".')
    progress: Progress = keyword(
        no_progress, "Called with the name of the current activity and the fraction finished, from 0 to 1."
    )


@takes(_BudgetRequest)
def error_budget(request: _BudgetRequest) -> Budget:
    """Find what limits a frame's logical error rate, as `chameleon inspect --budget` does.

    Args:
        (the options)

    Returns:
        The fraction of the logical error rate that is due to each kind of error, and to each qubit and
        coupler, with what a repair of that part would save.

    >>> import chameleon_cli as chameleon
    >>> budget = chameleon.error_budget(chameleon.compile("berlin", code="surface:3"))
    >>> budget.parts[0].share > budget.parts[-1].share
    True
    """
    settings = reading_settings(Reading(set=request.set))
    return budget_under(as_frame(request.frame), request.calibration, settings, request.progress)


def budget_under(
    frame: Frame,
    calibration: PathLike | Calibration | None,
    settings: Settings,
    progress: Progress,
    max_age: str | float | None = None,
) -> Budget:
    """Return a frame's error budget under `calibration`, or under the frame's own if that is None.

    A user's circuit is judged under its own noise if the calibration has no gate errors.

    Args:
        settings: How to read the calibration.
        max_age: The value of --max-age. An older calibration is refused.
    """
    warn = Warnings()
    frame, circuits = recalibrated(frame, calibration, settings, warn), circuits_of_frame(frame)
    if frame.device:
        warn(*check_age(frame.device, max_age))
    uses_chip_noise = has_device_noise(frame)
    if not (uses_chip_noise or frame.circuit):
        raise ChameleonError(
            "an error budget needs a circuit on real ancillas and couplers, with their errors, and the "
            "frame lacks them; compile it on a calibration that lists gate and readout errors, or pass one "
            "as --calibration"
        )
    target = Target.of_frame(frame, "device" if uses_chip_noise else "circuit", progress=progress)
    if uses_chip_noise:
        warn(*assumption_warnings(target.device, circuits, frame.placement, target.drops_resets))
    placed = target.circuit_at(frame.placement)
    if frame.estimate:
        placed = placed.weighted(frame.estimate.weights)
    budget = budget_of(placed, frame.placement, circuits.code_gates(frame.all_gates), frame.objective)
    budget = with_savings(budget, target, frame)
    return replace(budget, warnings=warn.messages)

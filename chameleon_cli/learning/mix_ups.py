"""Noticing detection events that were given with each other's circuit.

Swapped measurements make detectors fire half the time. Swapped detection events only fit badly.
"""

import statistics
from collections.abc import Sequence
from dataclasses import replace

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.learning.evidence import gather
from chameleon_cli.learning.fit import Fit, fit_figures
from chameleon_cli.learning.runs import Run
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.progress import Progress

_SUSPECT_MISFIT = 3
_CLEARLY_BETTER = 1 / 3


def check_not_swapped(runs: Sequence[Run], prior: Device, fit: Fit, progress: Progress) -> None:
    """Refuse a pair of runs that fits badly, if it fits well the other way round."""
    misfit = statistics.fmean(fit.misfits)
    if len(runs) != 2 or misfit < _SUSPECT_MISFIT:
        return
    first, second = (run.recording for run in runs)
    if first.are_results or first.circuit.num_detectors != second.circuit.num_detectors:
        return
    swapped = [
        replace(run, recording=replace(other, circuit=run.recording.circuit))
        for run, other in zip(runs, (second, first), strict=True)
    ]
    try:
        other_way = fit_figures([gather(run, prior, progress) for run in swapped])
    except ChameleonError:
        return
    if statistics.fmean(other_way.misfits) < _CLEARLY_BETTER * misfit:
        raise ChameleonError(
            f"{first.bits.name} and {second.bits.name} seem swapped, as each fits the other's circuit far "
            "better; give them in the order of the circuits, X basis first"
        )

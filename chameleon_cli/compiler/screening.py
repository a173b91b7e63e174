"""A first, cheap bound on every placement at once."""

import math
from collections.abc import Sequence

import numpy as np

from chameleon_cli.calibration.device import Device
from chameleon_cli.compiler.bound import true_log
from chameleon_cli.compiler.diagram import sweep_forward
from chameleon_cli.compiler.options import Options
from chameleon_cli.compiler.relaxation import OPEN, relax
from chameleon_cli.compiler.scorer import Scorer
from chameleon_cli.frames.frame import Placement
from chameleon_cli.frames.swaps import SwapChoices

_SWEEPS = 3


def rough_bounds(
    scorer: Scorer, device: Device, placements: Sequence[Placement], options: Options
) -> np.ndarray:
    """Lower bounds on the log objective. The device's factors are worked out once and shared."""
    choices = SwapChoices.from_rates(np.array(list(device.rates.values())), options.space)
    (lows, highs), circuit, log_scale = scorer.scaled(np.stack([choices.low, choices.high]))
    number = {qubit: index for index, qubit in enumerate(device.rates)}
    bounds = []
    for qubits in np.array([[number[qubit] for qubit in placement.data] for placement in placements]):
        low, n = lows[qubits], len(qubits)
        if options.objective in ("x", "z"):
            value = sweep_forward(circuit, np.tile(low, 2))[options.objective == "z"]
            bound = math.log(value) if value else -math.inf
        else:
            settled, point = np.full(n, OPEN, np.uint8), np.full(n, 0.5)
            bound = relax(
                circuit,
                low,
                highs[qubits],
                options.objective == "total",
                settled,
                point,
                math.inf,
                _SWEEPS,
                0.0,
            )[0]
        bounds.append(true_log(bound, log_scale))
    return np.array(bounds)

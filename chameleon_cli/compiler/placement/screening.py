"""A first, cheap bound on every placement at once."""

import math
from collections.abc import Sequence

import numpy as np

from chameleon_cli.compiler.score.diagram import sweep_forward
from chameleon_cli.compiler.search.bound import true_log
from chameleon_cli.compiler.search.relaxation import OPEN, relax
from chameleon_cli.compiler.target import Target
from chameleon_cli.frames.objective import Objective
from chameleon_cli.frames.placement import Placement
from chameleon_cli.frames.swaps import Space, SwapChoices

_SWEEPS = 3


def rough_bounds(target: Target, placements: Sequence[Placement]) -> np.ndarray:
    """Lower bounds on the log objective. The device's factors are worked out once and shared."""
    scorer, device, options = target.scorer, target.device, target.options
    # A user's circuit may turn a qubit before it waits, and only the full space is the same either way.
    space = Space.FULL if target.footprint.user_circuits else options.space
    choices = SwapChoices.from_rates(np.array(list(device.rates.values())), space)
    (lows, highs), arrays, log_scale = scorer.scaled(np.stack([choices.low, choices.high]))
    number = {qubit: index for index, qubit in enumerate(device.rates)}
    bounds: list[float] = []
    for qubits in np.array([[number[qubit] for qubit in placement.data] for placement in placements]):
        if len(bounds) % 200 == 199:
            target.progress("screening patches", len(bounds) / len(placements))
        low, n = lows[qubits], len(qubits)
        if options.objective.is_one_class:
            value = sweep_forward(arrays, np.tile(low, 2))[options.objective == Objective.Z]
            bound = math.log(value) if value else -math.inf
        else:
            settled, point = np.full(n, OPEN, np.uint8), np.full(n, 0.5)
            bound = relax(
                arrays,
                low,
                highs[qubits],
                options.objective == Objective.TOTAL,
                settled,
                point,
                math.inf,
                _SWEEPS,
                0.0,
            )[0]
        bounds.append(true_log(bound, log_scale))
    return np.array(bounds)

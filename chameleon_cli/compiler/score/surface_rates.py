"""Converting a surface code's circuit score to the failure rate of a steady round under matching.

The conversion uses `FittedConstants`. `chameleon bench score` fits those again, and tests them and the limits
below on other chips.
"""

from typing import NamedTuple

import numpy as np

from chameleon_cli.compiler.score.circuit_scorer import PlacedCircuit

_PIVOT_HAZARD = 0.01
"""Damping leaves a score of this value unchanged. It is near the threshold, where distance stops helping."""

_MAX_CALIBRATED_HAZARD = {3: 0.015, 5: 0.007, 7: 0.005}
"""For each distance, the highest hazard per round at which the conversion is trusted. Nearer to the
threshold, and at larger distances, the score overstates a frame's gain because it leaves out the long
paths."""

_MAX_MISREAD_HAZARD = 0.045
"""If a check is misread more often than this, paths that slip in time decide the failure rate, and the
conversion is not trusted."""

_MAX_LOG_CHANGE_AT_DISTANCE_3 = 0.25
"""At distance 3 a few paths carry the whole score, so it misjudges a frame that changes the logarithm of a
class's hazard by more than this."""


class SurfacePatch(NamedTuple):
    """The properties of a surface-code patch that its failure rate depends on, besides its score."""

    distance: int
    drops_resets: bool
    is_intact: bool

    def hazards(self, placed: PlacedCircuit, gates: np.ndarray) -> np.ndarray:
        """Return the hazard per round of class x and of class z under a frame, with shape (2,)."""
        fitted = placed.scorer.fitted
        # The fit stops at distance 7, so larger patches get the damping and the slip of distance 7.
        extra_distance = min(self.distance, max(_MAX_CALIBRATED_HAZARD)) - 3
        damped = (np.array(placed.scores(gates)) / _PIVOT_HAZARD) ** (1 - fitted.damping * extra_distance)
        misreads = placed.timelike_hazards(gates)
        slip = misreads.mean() if self.drops_resets and len(misreads) else 0.0
        return np.asarray(
            _PIVOT_HAZARD * damped * np.exp(fitted.slip * extra_distance * min(slip, _MAX_MISREAD_HAZARD))
        )

    def is_calibrated(self, placed: PlacedCircuit, gates: np.ndarray) -> bool:
        """Return whether `hazards` is known to be accurate, both for this frame and for the identity."""
        if not self.is_intact or self.distance not in _MAX_CALIBRATED_HAZARD:
            return False
        framed, undeformed = (self.hazards(placed, each) + 1e-300 for each in (gates, 0 * gates))
        return bool(
            max(*framed, *undeformed) <= _MAX_CALIBRATED_HAZARD[self.distance]
            and placed.timelike_hazards(gates).max(initial=0) <= _MAX_MISREAD_HAZARD
            and (
                self.distance > 3
                or np.abs(np.log(framed / undeformed)).max() <= _MAX_LOG_CHANGE_AT_DISTANCE_3
            )
        )

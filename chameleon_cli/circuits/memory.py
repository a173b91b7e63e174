"""One memory experiment, and the numbering of its detectors that circuits and error models share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chameleon_cli.circuits.noise import Noise
from chameleon_cli.codes.css import CssCode, ErrorClass


@dataclass(frozen=True, kw_only=True, eq=False)
class Memory:
    """A code under physical `rates`, watched for failures of class `kind`; its basis is the other letter.

    Layer t of detectors compares the checks of round t with what was known before, and layer `rounds` comes
    from the final readout. Checks of the memory's own basis have every layer. The others start from a random
    value and are not read out, so they lack the first and the last, except at code capacity, where a perfect
    round comes first.
    """

    code: CssCode
    rates: np.ndarray
    noise: Noise
    kind: ErrorClass

    @property
    def basis(self) -> str:
        return self.kind.other

    def check_type(self, check: int) -> str:
        return "x" if check < len(self.code.x_checks) else "z"

    @cached_property
    def detectors(self) -> dict[tuple[int, int], int]:
        """From (layer, check) to the detector's index."""
        first = 0 if self.noise.model == "capacity" else 1
        pairs = (
            (layer, check)
            for layer in range(self.noise.rounds + 1)
            for check in range(len(self.code.checks))
            if self.check_type(check) == self.basis or first <= layer < self.noise.rounds
        )
        return {pair: index for index, pair in enumerate(pairs)}

    def annotation(self, check: int) -> tuple[int, ...]:
        """The fourth detector coordinate that Chromobius reads: the colour, plus 3 for a Z check."""
        colors = self.code.colors
        return () if colors is None else (colors[check] + 3 * (self.check_type(check) == "z"),)

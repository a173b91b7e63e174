"""What every decoder offers, and the text of the error model that most of them read."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from chameleon_cli.simulation.detector_error_model import DetectorErrorModel
from chameleon_cli.simulation.mechanisms import Parts

MIN_SUM_SCALING = 0.625


class Prediction(NamedTuple):
    """Bit-packed observables, a shot a row. A shot on which the decoder gave up counts as failed."""

    flips: np.ndarray
    gave_up: np.ndarray | bool = False


class Decoder(Protocol):
    """A decoder for one detector error model, with the priors of one frame."""

    def predict(self, syndromes: np.ndarray) -> Prediction:
        """From bit-packed detectors, a shot a row."""

    def weigh(self, syndromes: np.ndarray) -> np.ndarray | None:
        """The weight of each shot's correction, if the decoder gives one."""


def error_lines(error_model: DetectorErrorModel, priors: np.ndarray, parts: Sequence[Parts]) -> list[str]:
    """Likeliest first: of parallel edges, PyMatching keeps the first one's observables."""
    lines = []
    for column in np.argsort(-priors, kind="stable").tolist():
        pieces = [
            " ".join([*(f"D{detector}" for detector in detectors), *(f"L{flip}" for flip in observables)])
            for detectors, observables in parts[column]
            if detectors
        ]
        if pieces:
            lines.append(f"error({float(priors[column])!r}) {' ^ '.join(pieces)}")
    return [*lines, f"logical_observable L{error_model.memory.observables - 1}"]

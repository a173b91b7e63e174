"""What every decoder offers, and the text of the error model that most of them read."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from chameleon_cli.simulation.detector_error_model import DetectorErrorModel
from chameleon_cli.simulation.mechanisms import Parts

MIN_SUM_SCALING = 0.625
"""The factor on a check's messages under min-sum. Our BP+OSD and ldpc's share it, so they agree exactly."""


class Prediction(NamedTuple):
    """A decoder's answer for some shots.

    Attributes:
        flips: The predicted flips of the observables, bit-packed, with a row for each shot.
        gave_up: Whether the decoder gave up on each shot, or False for all. Such a shot counts as failed.
    """

    flips: np.ndarray
    gave_up: np.ndarray | bool = False


class Decoder(Protocol):
    """A decoder for one detector error model, with the priors of one frame.

    `syndromes` is a uint8 array with a row for each shot, which holds its detectors packed little-endian.
    """

    def predict(self, syndromes: np.ndarray) -> Prediction:
        """Return the observables that each shot is predicted to flip."""

    def weigh(self, syndromes: np.ndarray) -> np.ndarray | None:
        """Return the weight of each shot's correction, or None if this decoder cannot give it.

        The weight is the sum of ln((1 − p) / p) over the correction's errors.
        """


def error_lines(error_model: DetectorErrorModel, priors: np.ndarray, parts: Sequence[Parts]) -> list[str]:
    """Return the lines of a stim detector error model: an `error` for each column, and the last observable.

    The likeliest errors go first, because PyMatching keeps the observables of the first of parallel edges.

    Args:
        error_model, priors: The model, and the probability of each of its columns.
        parts: Each column's symptom, in the pieces that `^` separates. A piece with no detector is left out.
    """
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

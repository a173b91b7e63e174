"""BP+OSD in two stages, for the circuits of large codes.

A model with both types of check has about ten times the edges of one type's, and belief propagation seldom
converges on it. Most shots do not need it. So each shot is first given to plain belief propagation on the
memory's own type of check, and only a shot on which that does not converge goes on to the whole model.
"""

import numpy as np

from chameleon_cli.circuits.noise.parameters import chance, hazard
from chameleon_cli.simulation.decoders.interface import Decoder, Prediction
from chameleon_cli.simulation.decoders.propagation import NO_OSD, BeliefPropagation
from chameleon_cli.simulation.shots.detector_error_model import DetectorErrorModel


class Staged:
    """The two-stage decoder.

    Args:
        error_model, priors: The model with both types of check, and each of its columns' probability.
        second_stage: The decoder of that model.
        iterations: The most passes of the first stage.
    """

    def __init__(
        self, error_model: DetectorErrorModel, priors: np.ndarray, second_stage: Decoder, iterations: int
    ) -> None:
        own = DetectorErrorModel.from_mechanisms(error_model.mechanisms, both_classes=False)
        own_column = np.full(len(priors), -1)
        is_felt = own.of_mechanism >= 0
        own_column[error_model.of_mechanism[is_felt]] = own.of_mechanism[is_felt]
        hazards = np.bincount(own_column + 1, hazard(priors), len(own.parts) + 1)[1:]
        self._first_stage = BeliefPropagation(
            own, chance(hazards), iterations=iterations, order=NO_OSD, min_sum=True
        )
        self._second_stage = second_stage
        self._own_detectors = own.detectors

    def predict(self, syndromes: np.ndarray) -> Prediction:
        own = np.unpackbits(syndromes, axis=1, bitorder="little")[:, self._own_detectors]
        flips, weights = self._first_stage.run(np.packbits(own, axis=1, bitorder="little"))
        if (is_open := np.isnan(weights)).any():
            flips[is_open] = self._second_stage.predict(syndromes[is_open]).flips
        return Prediction(flips)

    def weigh(self, syndromes: np.ndarray) -> np.ndarray | None:
        """Return None, since a first-stage correction explains only one type of check."""
        return None

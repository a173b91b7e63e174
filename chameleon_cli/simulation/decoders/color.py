"""Chromobius, for colour codes."""

import numpy as np

from chameleon_cli.simulation.decoders.interface import Prediction, error_lines
from chameleon_cli.simulation.detector_error_model import DetectorErrorModel
from chameleon_cli.support.errors import ChameleonError, quoted


class Chromobius:
    """The Möbius decoder for colour codes. It reads each detector's colour from its fourth coordinate."""

    def __init__(self, error_model: DetectorErrorModel, priors: np.ndarray) -> None:
        import chromobius
        import stim

        memory = error_model.memory
        lines = error_lines(error_model, priors, error_model.parts)
        for index, detector in enumerate(error_model.detectors):
            lines.append(f"detector({index}, 0, 0, {memory.colors[detector]}) D{index}")
        try:
            self._decoder = chromobius.compile_decoder_for_dem(stim.DetectorErrorModel("\n".join(lines)))
        except ValueError as error:
            raise _cannot_decode_error(error) from None

    def predict(self, syndromes: np.ndarray) -> Prediction:
        try:
            return Prediction(self._decoder.predict_obs_flips_from_dets_bit_packed(syndromes))
        except ValueError as error:
            raise _cannot_decode_error(error) from None

    def weigh(self, syndromes: np.ndarray) -> np.ndarray | None:
        return None


def _cannot_decode_error(error: Exception) -> ChameleonError:
    return ChameleonError(
        f"Chromobius cannot decode this code ({quoted(str(error), 100)}); use --decoder bposd-fast"
    )


def chromobius_corrects(error_model: DetectorErrorModel, priors: np.ndarray) -> bool:
    """Return whether Chromobius can decode this model, by trying it on every single error.

    Chromobius can accept wrong colours without complaint, hence the trial. Even with the right colours it
    misses a few errors at distance 3, so the errors that it misses may hold a tenth of the total probability.
    """
    colors = error_model.memory.colors
    count = len(error_model.detectors)
    if not error_model.parts or any(colors[detector] is None for detector in error_model.detectors):
        return False
    flips = error_model.matrix().T.toarray()
    syndromes, actual = (
        np.packbits(part, axis=1, bitorder="little") for part in (flips[:, :count], flips[:, count:])
    )
    try:
        is_wrong = (
            Chromobius(error_model, priors).predict(np.ascontiguousarray(syndromes)).flips != actual
        ).any(axis=1)
    except ChameleonError:
        return False
    return bool(priors[is_wrong].sum() <= 0.1 * priors.sum())

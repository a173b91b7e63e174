"""Wrappers for ldpc's BP+OSD and for Tesseract, which decode any code but take one shot at a time."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from chameleon_cli.codes import gf2
from chameleon_cli.simulation.decoders.interface import MIN_SUM_SCALING, Prediction
from chameleon_cli.simulation.detector_error_model import DetectorErrorModel

_MAX_CACHE_BYTES = 8 * 2**20
"""The memory that one decoder may use to remember its answers. A worker holds a decoder for each policy."""
_TESSERACT_BEAM = 8
"""Tesseract's `det_beam`. A wider beam finds the likeliest error more often, but is slower."""


class _ShotByShot(ABC):
    """A decoder whose library takes one shot at a time. It caches answers, since syndromes often repeat."""

    def __init__(self, error_model: DetectorErrorModel, priors: np.ndarray) -> None:
        self._detectors = len(error_model.detectors)
        self._matrix = error_model.matrix()
        self._flips = [sum(1 << flip for _, flips in parts for flip in flips) for parts in error_model.parts]
        self._width = (error_model.memory.observables + 7) // 8
        self._weights = np.log((1 - priors) / priors).tolist()
        self._cache: dict[bytes, tuple[bytes, float]] = {}

    @abstractmethod
    def _run_library(self, bits: np.ndarray) -> Sequence[int] | None:
        """Return the correction's columns, given a byte for each detector, or None if the library gave up."""

    def _decode(self, syndrome: np.ndarray) -> tuple[bytes, float]:
        """Return one shot's packed observables and its correction's weight, which is inf on giving up."""
        key = syndrome.tobytes()
        if (result := self._cache.get(key)) is None:
            used = self._run_library(np.unpackbits(syndrome, count=self._detectors, bitorder="little"))
            flips = 0
            weight = math.inf if used is None else 0.0
            for column in used or ():
                flips = flips ^ self._flips[column]
                weight = weight + self._weights[column]
            result = flips.to_bytes(self._width, "little"), weight
            if len(self._cache) * (len(key) + 250) < _MAX_CACHE_BYTES:
                self._cache[key] = result
        return result

    def predict(self, syndromes: np.ndarray) -> Prediction:
        flips, weights = zip(*map(self._decode, syndromes), strict=True)
        return Prediction(np.frombuffer(b"".join(flips), np.uint8).reshape(len(flips), -1), np.isinf(weights))

    def weigh(self, syndromes: np.ndarray) -> np.ndarray | None:
        return np.array([self._decode(syndrome)[1] for syndrome in syndromes])


class BpOsd(_ShotByShot):
    """ldpc's BP+OSD, with serial message passing and the combination sweep (OSD-CS).

    Args:
        error_model, priors: The model, and the probability of each of its columns.
        iterations, order: The maximum number of BP iterations, and the order of OSD.
        min_sum: Whether to use the quicker min-sum rule instead of the paper's product-sum.
    """

    def __init__(
        self,
        error_model: DetectorErrorModel,
        priors: np.ndarray,
        *,
        iterations: int,
        order: int,
        min_sum: bool,
    ) -> None:
        from ldpc import BpOsdDecoder

        super().__init__(error_model, priors)
        rank = gf2.rank(tuple(error_model.fired))
        self._decoder = BpOsdDecoder(
            self._matrix[: self._detectors],
            error_channel=priors.tolist(),
            max_iter=iterations,
            bp_method="minimum_sum" if min_sum else "product_sum",
            ms_scaling_factor=MIN_SUM_SCALING if min_sum else 1.0,
            schedule="serial",
            osd_method="osd_cs",
            osd_order=min(order, len(priors) - rank),  # a higher order corrupts ldpc's memory
            input_vector_type="syndrome",
        )

    def _run_library(self, bits: np.ndarray) -> list[int]:
        return list(self._decoder.decode(bits).nonzero()[0].tolist())


class Tesseract(_ShotByShot):
    """Tesseract's search for the likeliest error. For speed, it tries only one order of the detectors."""

    def __init__(self, error_model: DetectorErrorModel, priors: np.ndarray) -> None:
        import stim
        from tesseract_decoder import tesseract

        super().__init__(error_model, priors)
        targets = [" ".join(f"D{each}" for each in detectors) for detectors in error_model.fired]
        self._columns = [column for column, text in enumerate(targets) if text]
        lines = [f"error({float(priors[column])!r}) {targets[column]}" for column in self._columns]
        config = tesseract.TesseractConfig(
            stim.DetectorErrorModel("\n".join([*lines, f"detector D{self._detectors - 1}"])),
            det_beam=_TESSERACT_BEAM,
            det_orders=[list(range(self._detectors))],
            merge_errors=False,
        )
        self._decoder = tesseract.TesseractDecoder(config)

    def _run_library(self, bits: np.ndarray) -> list[int] | None:
        errors = self._decoder.decode_to_errors(bits.view(bool))
        return None if self._decoder.low_confidence_flag else [self._columns[error] for error in errors]

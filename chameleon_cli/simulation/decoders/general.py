"""ldpc's BP+OSD and Tesseract, which decode any code. They take one shot at a time, and are slow."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from chameleon_cli.codes import gf2
from chameleon_cli.simulation.decoders.interface import MIN_SUM_SCALING, Prediction
from chameleon_cli.simulation.detector_error_model import DetectorErrorModel

_REMEMBERED_BYTES = 8 * 2**20
_TESSERACT_BEAM = 8


class _ShotByShot(ABC):
    """A syndrome is decoded only once, as far as memory allows."""

    def __init__(self, error_model: DetectorErrorModel, priors: np.ndarray) -> None:
        self._detectors = len(error_model.detectors)
        self._matrix = error_model.matrix()
        self._flips = [sum(1 << flip for _, flips in parts for flip in flips) for parts in error_model.parts]
        self._width = (error_model.memory.observables + 7) // 8
        self._weights = np.log((1 - priors) / priors).tolist()
        self._known: dict[bytes, tuple[bytes, float]] = {}

    @abstractmethod
    def _run_library(self, bits: np.ndarray) -> Sequence[int] | None:
        """The columns of the correction, or None if the library gave up."""

    def _decode(self, syndrome: np.ndarray) -> tuple[bytes, float]:
        key = syndrome.tobytes()
        if (result := self._known.get(key)) is None:
            used = self._run_library(np.unpackbits(syndrome, count=self._detectors, bitorder="little"))
            flips = 0
            weight = math.inf if used is None else 0.0
            for column in used or ():
                flips = flips ^ self._flips[column]
                weight = weight + self._weights[column]
            result = flips.to_bytes(self._width, "little"), weight
            if len(self._known) * (len(key) + 250) < _REMEMBERED_BYTES:
                self._known[key] = result
        return result

    def predict(self, syndromes: np.ndarray) -> Prediction:
        flips, weights = zip(*map(self._decode, syndromes), strict=True)
        return Prediction(np.frombuffer(b"".join(flips), np.uint8).reshape(len(flips), -1), np.isinf(weights))

    def weigh(self, syndromes: np.ndarray) -> np.ndarray | None:
        return np.array([self._decode(syndrome)[1] for syndrome in syndromes])


class BpOsd(_ShotByShot):
    """A serial schedule and OSD-CS, with the paper's product-sum rule or with the quicker min-sum."""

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
    """A search for the likeliest error. One order of the detectors is many times quicker than the default."""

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

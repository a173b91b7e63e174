"""A user's own `sinter.Decoder`, behind our `Decoder` interface. sinter itself need not be installed."""

import contextlib
import hashlib
import inspect
import pickle
import secrets
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import stim

from chameleon_cli.circuits.ideal.layers import Operation
from chameleon_cli.simulation.decoders.interface import Prediction, error_lines
from chameleon_cli.simulation.detector_error_model import DetectorErrorModel
from chameleon_cli.support.errors import ChameleonError


def is_sinter_decoder(candidate: Any) -> bool:
    """Return whether an object has either of the methods through which sinter calls a decoder."""
    return hasattr(candidate, "compile_decoder_for_dem") or hasattr(candidate, "decode_via_files")


@dataclass(frozen=True, kw_only=True)
class UserDecoder:
    """A `sinter.Decoder`, with a name to report it by.

    Attributes:
        fingerprint: A hash of the decoder's settings and its module's source. Resuming needs the same hash.
        is_picklable: Whether the decoder can be sent to worker processes.
    """

    decoder: Any
    name: str
    fingerprint: str
    is_picklable: bool

    @classmethod
    def of(cls, decoder: Any, name: str) -> "UserDecoder":
        """Return the record of a decoder. If it cannot be pickled, its fingerprint is random."""
        try:
            state = pickle.dumps(decoder)
        except Exception:  # pickling calls the user's code
            return cls(decoder=decoder, name=name, fingerprint=secrets.token_hex(16), is_picklable=False)
        with contextlib.suppress(OSError, TypeError):
            state += Path(inspect.getfile(type(decoder))).read_bytes()
        return cls(
            decoder=decoder, name=name, fingerprint=hashlib.sha256(state).hexdigest(), is_picklable=True
        )


class SinterAdapter:
    """A `UserDecoder` that is compiled for one error model.

    As in sinter, the model has every detector with its coordinates, and its errors are split into edges where
    they can be.
    """

    def __init__(
        self, user_decoder: UserDecoder, error_model: DetectorErrorModel, priors: np.ndarray
    ) -> None:
        self._user_decoder = user_decoder
        memory = error_model.memory
        edges = error_model.as_edges() if memory.code.is_matchable() else None
        whole = [
            ((fired, _observables_of(parts)),)
            for fired, parts in zip(error_model.fired, error_model.parts, strict=True)
        ]
        detectors = (each for each in memory.circuit.operations() if each.name == "DETECTOR")
        lines = error_lines(error_model, priors, edges or whole)
        lines += [
            str(Operation("detector", (f"D{at}",), each.arguments)) for at, each in enumerate(detectors)
        ]
        self._dem = stim.DetectorErrorModel("\n".join(lines))
        self._compiled = None
        with self._failures_reported(), contextlib.suppress(NotImplementedError):
            if hasattr(user_decoder.decoder, "compile_decoder_for_dem"):
                self._compiled = user_decoder.decoder.compile_decoder_for_dem(dem=self._dem)

    @contextlib.contextmanager
    def _failures_reported(self) -> Iterator[None]:
        """Turn any exception from the user's decoder into a `ChameleonError` that names the decoder."""
        try:
            yield
        except Exception as error:  # the user's code may raise anything
            raise ChameleonError(
                f"the decoder {self._user_decoder.name} failed ({type(error).__name__}: {error}); fix it, "
                "or name another --decoder"
            ) from error

    def predict(self, syndromes: np.ndarray) -> Prediction:
        syndromes = np.ascontiguousarray(syndromes)
        with self._failures_reported():
            if self._compiled is None:
                flips = self._via_files(syndromes)
            else:
                flips = np.asarray(
                    self._compiled.decode_shots_bit_packed(bit_packed_detection_event_data=syndromes)
                )
            shape = (len(syndromes), (self._dem.num_observables + 7) // 8)
            if flips.shape != shape or flips.dtype.kind not in "biu":
                raise ValueError(
                    f"it returned {flips.dtype} of shape {flips.shape}, not uint8 of shape {shape}"
                )
        return Prediction(flips)

    def _via_files(self, syndromes: np.ndarray) -> np.ndarray:
        """Return the packed predictions of a decoder that has only sinter's `decode_via_files`."""
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            self._dem.to_file(folder / "model.dem")
            syndromes.tofile(folder / "detectors.b8")
            self._user_decoder.decoder.decode_via_files(
                num_shots=len(syndromes),
                num_dets=self._dem.num_detectors,
                num_obs=self._dem.num_observables,
                dem_path=folder / "model.dem",
                dets_b8_in_path=folder / "detectors.b8",
                obs_predictions_b8_out_path=folder / "predictions.b8",
                tmp_dir=folder,
            )
            return np.fromfile(folder / "predictions.b8", np.uint8).reshape(len(syndromes), -1)

    def weigh(self, syndromes: np.ndarray) -> None:
        return None


def _observables_of(parts: tuple[tuple[tuple[int, ...], tuple[int, ...]], ...]) -> tuple[int, ...]:
    return tuple(observable for _, observables in parts for observable in observables)

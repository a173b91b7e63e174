"""Decoding shots for one frame, and telling whose fault each failure is."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from chameleon_cli.simulation.decoders.ambiguity import Explainer
from chameleon_cli.simulation.decoders.choice import DecoderChoice
from chameleon_cli.simulation.shots.detector_error_model import DetectorErrorModel
from chameleon_cli.simulation.shots.sampling import distinct_rows, packed_flips

_WEIGHT_TOLERANCE = 1e-5  # PyMatching rounds its weights


class Failures(NamedTuple):
    """The shots that fail, those among them shown to be of Type A, and how many were not sorted."""

    shots: np.ndarray
    type_a: np.ndarray
    undecided: int


class FramedErrorModel:
    """A detector error model under one frame. A shot is a row of bytes: detectors, then observables."""

    def __init__(self, error_model: DetectorErrorModel, gates: np.ndarray) -> None:
        self.error_model = error_model
        self.priors = error_model.priors(gates)
        self.column_of = error_model.column_of(gates)
        self.split = (len(error_model.detectors) + 7) // 8
        self.width = self.split + (error_model.memory.observables + 7) // 8
        self._weights = np.log((1 - self.priors) / self.priors)

    def flips(self, events: np.ndarray, shots: int) -> np.ndarray:
        return packed_flips(events, self.column_of, self.error_model.packed_rows, shots, self.width)

    def budgets(self, events: np.ndarray, shots: int) -> np.ndarray:
        """Just above the weight of each shot's error. Two faults in one column cancel."""
        columns = self.column_of[events[:, 1]]
        pairs, repeats = np.unique(
            (events[:, 0].astype(np.int64) << 32 | columns)[columns >= 0], return_counts=True
        )
        pairs = pairs[repeats % 2 == 1]
        weights = np.bincount(pairs >> 32, self._weights[pairs & 0xFFFFFFFF], shots)
        return weights * (1 + _WEIGHT_TOLERANCE) + _WEIGHT_TOLERANCE

    @cached_property
    def explainer(self) -> Explainer:
        return Explainer(self.error_model, self._weights)

    def explains(self, syndrome: np.ndarray, flips: np.ndarray, budget: float) -> bool | None:
        """Whether some error within the budget has this syndrome and flips these observables."""
        if not syndrome.any() and not flips.any():
            return True
        sizes = (
            (syndrome, len(self.error_model.detectors)),
            (flips, self.error_model.memory.observables),
        )
        target = [np.unpackbits(bits, count=count, bitorder="little") for bits, count in sizes]
        return self.explainer.has_explanation(np.concatenate(target), budget)


class Judge:
    """One frame's decoder, which says what shots fail, and sorts those into Type A and Type B.

    Args:
        decoder, error_model: Which decoder to build, and the detectors that it reads.
        gates: The frame, with shape (slots,).
        joint: If given, a failure is of Type A only if the lighter error matches its detectors too.
    """

    def __init__(
        self,
        decoder: DecoderChoice,
        error_model: DetectorErrorModel,
        gates: np.ndarray,
        joint: DetectorErrorModel | None = None,
    ) -> None:
        self.framed = FramedErrorModel(error_model, gates)
        self._joint = joint and FramedErrorModel(joint, gates)
        self.decoder = decoder.build(error_model, self.framed.priors) if error_model.detectors else None
        # Our own decoders predict no flip if no detector fires. A user's decoder may predict one.
        self._flips_if_quiet = np.zeros(self.framed.width - self.framed.split, np.uint8)
        if self.decoder and decoder.user_decoder:
            self._flips_if_quiet = self.decoder.predict(np.zeros((1, self.framed.split), np.uint8)).flips[0]

    def decode(self, table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each shot: whether it fails, and the observables predicted. Each syndrome is decoded once."""
        split = self.framed.split
        firsts, places = distinct_rows(table, split)
        # The last row stands for the empty syndrome.
        flips = np.zeros((len(firsts) + 1, table.shape[1] - split), np.uint8)
        flips[-1] = self._flips_if_quiet
        gave_up = np.zeros(len(firsts) + 1, bool)
        if self.decoder and len(firsts):
            flips[:-1], gave_up[:-1] = self.decoder.predict(table[firsts, :split])
        predicted = flips.take(places, axis=0)
        return (predicted != table[:, split:]).any(axis=1) | gave_up.take(places), predicted

    def failures(self, events: np.ndarray, shots: int, *, classify: bool) -> Failures:
        """Without `classify`, every failure stays undecided."""
        table = self.framed.flips(events, shots)
        has_failed, predicted = self.decode(table)
        failed = np.flatnonzero(has_failed)
        if not classify or not len(failed):
            return Failures(failed, failed[:0], len(failed))
        events = events[has_failed[events[:, 0]]]
        events[:, 0] = np.searchsorted(failed, events[:, 0])
        framed = self._joint or self.framed
        syndromes = framed.flips(events, len(failed))[:, : framed.split]
        budgets = framed.budgets(events, len(failed))
        weights = (
            self.decoder.weigh(np.ascontiguousarray(syndromes)) if self.decoder and not self._joint else None
        )
        if weights is not None:
            return Failures(failed, failed[weights <= budgets], 0)
        framed.explainer.start_batch()
        answers = list(map(framed.explains, syndromes, predicted[failed], budgets.tolist()))
        return Failures(failed, failed[[answer is True for answer in answers]], answers.count(None))

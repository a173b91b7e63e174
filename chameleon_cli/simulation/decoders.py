"""The decoder libraries behind one interface. None of them pickles, so each worker builds its own."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from chameleon_cli.codes import gf2
from chameleon_cli.codes.css import CssCode
from chameleon_cli.simulation.columns import PRIOR_FLOOR, Columns
from chameleon_cli.simulation.faults import Symptom
from chameleon_cli.support.errors import ChameleonError, quoted, require_choice

DECODERS = ("matching", "correlated", "chromobius", "bposd")
_ALIASES = {
    "pymatching": "matching",
    "pymatching-correlated": "correlated",
    "mwpm": "matching",
    "bp+osd": "bposd",
}
LIBRARIES = {
    "matching": "pymatching",
    "correlated": "pymatching",
    "chromobius": "chromobius",
    "bposd": "ldpc",
}
PAPER_BP_ITERATIONS, PAPER_OSD_ORDER = 1000, 7
_REMEMBERED_BYTES = 8 * 2**20


@dataclass(frozen=True, kw_only=True)
class DecoderChoice:
    name: str
    bp_iterations: int = PAPER_BP_ITERATIONS
    osd_order: int = PAPER_OSD_ORDER

    @classmethod
    def for_code(
        cls,
        code: CssCode,
        name: str | None = None,
        bp_iterations: int = PAPER_BP_ITERATIONS,
        osd_order: int = PAPER_OSD_ORDER,
    ) -> "DecoderChoice":
        usual = "chromobius" if code.colors else "matching" if code.is_matchable() else "bposd"
        name = usual if name is None else _ALIASES.get(name, name)
        require_choice("decoder", name, DECODERS)
        if name in ("matching", "correlated") and not code.is_matchable():
            raise ChameleonError(
                f"{code.name} has qubits on more than two checks of a type, so it cannot be matched; use --decoder {usual}"
            )
        if name == "chromobius" and not code.colors:
            raise ChameleonError(
                f"Chromobius needs a colour code, and {code.name} has no colours; use --decoder {usual}"
            )
        return (
            cls(name=name, bp_iterations=bp_iterations, osd_order=osd_order)
            if name == "bposd"
            else cls(name=name)
        )


class Decoder(Protocol):
    def predict(self, syndromes: np.ndarray) -> np.ndarray:
        """From bit-packed detectors to bit-packed observables, a shot a row."""

    def weigh(self, syndrome: np.ndarray) -> float | None:
        """The weight of the correction for one shot, if the decoder gives one."""


def build_decoder(choice: DecoderChoice, columns: Columns, gates: np.ndarray) -> Decoder:
    if choice.name == "bposd":
        return _BpOsd(choice, columns, columns.priors(gates))
    if choice.name == "chromobius":
        return _Chromobius(columns, columns.priors(gates))
    return _Matching(columns, gates, correlated=choice.name == "correlated")


def _error_lines(faults: Iterable[tuple[Iterable[Symptom], float]]) -> list[str]:
    lines = []
    for parts, probability in faults:
        pieces = [
            " ".join([*(f"D{d}" for d in detectors), *(f"L{o}" for o in observables)])
            for detectors, observables in parts
            if detectors
        ]
        if pieces:
            lines.append(f"error({max(probability, PRIOR_FLOOR)!r}) {' ^ '.join(pieces)}")
    return lines


def _column_lines(columns: Columns, priors: np.ndarray) -> list[str]:
    """Likeliest first: of parallel edges, PyMatching keeps the first one's observables."""
    order = np.argsort(-priors, kind="stable").tolist()
    return _error_lines(((columns.symptoms[column],), float(priors[column])) for column in order)


class _Matching:
    def __init__(self, columns: Columns, gates: np.ndarray, *, correlated: bool) -> None:
        import pymatching
        import stim

        faults, self._correlated = columns.faults, correlated
        if correlated:
            pairs = zip(faults.parts, faults.probabilities(gates).tolist(), strict=True)
            lines = _error_lines(sorted(pairs, key=lambda pair: -pair[1]))
        else:
            lines = _column_lines(columns, columns.priors(gates))
        self._detectors = len(faults.memory.detectors if correlated else columns.detectors)
        lines += [
            f"detector D{max(self._detectors, 1) - 1}",
            f"logical_observable L{faults.memory.code.k - 1}",
        ]
        model = stim.DetectorErrorModel("\n".join(lines))
        self._matching = pymatching.Matching.from_detector_error_model(model, enable_correlations=correlated)

    def predict(self, syndromes: np.ndarray) -> np.ndarray:
        return self._matching.decode_batch(
            syndromes,
            bit_packed_shots=True,
            bit_packed_predictions=True,
            enable_correlations=self._correlated,
        )

    def weigh(self, syndrome: np.ndarray) -> float | None:
        if self._correlated:
            return None  # its weights were changed by the other class's matching
        return float(
            self._matching.decode_batch(syndrome[None], bit_packed_shots=True, return_weights=True)[1][0]
        )


class _Chromobius:
    def __init__(self, columns: Columns, priors: np.ndarray) -> None:
        import chromobius
        import stim

        memory = columns.faults.memory
        lines = _column_lines(columns, priors) + [f"logical_observable L{memory.code.k - 1}"]
        for index, (layer, check) in enumerate(columns.detectors):
            lines.append(f"detector({check}, 0, {layer}, {memory.annotation(check)[0]}) D{index}")
        try:
            self._decoder = chromobius.compile_decoder_for_dem(stim.DetectorErrorModel("\n".join(lines)))
        except ValueError as error:
            raise _refused(error) from None

    def predict(self, syndromes: np.ndarray) -> np.ndarray:
        try:
            return self._decoder.predict_obs_flips_from_dets_bit_packed(syndromes)
        except ValueError as error:
            raise _refused(error) from None

    def weigh(self, syndrome: np.ndarray) -> float | None:
        return None


def _refused(error: Exception) -> ChameleonError:
    return ChameleonError(
        f"Chromobius cannot decode this code ({quoted(str(error), 100)}); use --decoder bposd"
    )


class _BpOsd:
    """The paper's settings: product-sum, serial schedule, OSD-CS. Syndromes met before are not decoded again."""

    def __init__(self, choice: DecoderChoice, columns: Columns, priors: np.ndarray) -> None:
        from ldpc import BpOsdDecoder
        from scipy.sparse import csc_matrix, csr_matrix

        self._detectors = len(columns.detectors)
        starts, rows = columns.rows()
        shape = (self._detectors + columns.faults.memory.code.k, len(priors))
        matrix = csr_matrix(csc_matrix((np.ones(len(rows), np.uint8), rows, starts), shape))
        self._observables = matrix[self._detectors :].toarray()
        self._weights = np.log((1 - priors) / priors)
        rank = gf2.rank(tuple(detectors for detectors, _ in columns.symptoms))
        self._decoder = BpOsdDecoder(
            matrix[: self._detectors],
            error_channel=priors.tolist(),
            max_iter=choice.bp_iterations,
            bp_method="product_sum",
            schedule="serial",
            osd_method="osd_cs",
            osd_order=min(choice.osd_order, len(priors) - rank),  # a higher order corrupts ldpc's memory
            input_vector_type="syndrome",
        )
        self._known: dict[bytes, tuple[bytes, float]] = {}

    def _decode(self, syndrome: np.ndarray) -> tuple[bytes, float]:
        key = syndrome.tobytes()
        if (result := self._known.get(key)) is None:
            used = np.flatnonzero(
                self._decoder.decode(np.unpackbits(syndrome, count=self._detectors, bitorder="little"))
            )
            flips = np.bitwise_xor.reduce(self._observables[:, used], axis=1)
            result = np.packbits(flips, bitorder="little").tobytes(), float(self._weights[used].sum())
            if len(self._known) * (len(key) + 250) < _REMEMBERED_BYTES:
                self._known[key] = result
        return result

    def predict(self, syndromes: np.ndarray) -> np.ndarray:
        return np.frombuffer(b"".join(self._decode(row)[0] for row in syndromes), np.uint8).reshape(
            len(syndromes), -1
        )

    def weigh(self, syndrome: np.ndarray) -> float | None:
        return self._decode(syndrome)[1]

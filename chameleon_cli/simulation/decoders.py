"""The decoder libraries behind one interface. None of them pickles, so each worker builds its own."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from chameleon_cli.circuits.memory import Setup
from chameleon_cli.codes import gf2
from chameleon_cli.simulation.decoding_problem import PRIOR_FLOOR, DecodingProblem
from chameleon_cli.simulation.faults import Faults, Parts
from chameleon_cli.support.errors import ChameleonError, quoted, require_choice

DECODERS = ("matching", "correlated", "chromobius", "bposd", "bposd-split")
_ALIASES = {
    "pymatching": "matching",
    "pymatching-correlated": "correlated",
    "mwpm": "matching",
    "bp+osd": "bposd",
}
PAPER_BP_ITERATIONS, PAPER_OSD_ORDER = 1000, 7
_REMEMBERED_BYTES = 8 * 2**20


@dataclass(frozen=True, kw_only=True)
class DecoderChoice:
    name: str
    bp_iterations: int = PAPER_BP_ITERATIONS
    osd_order: int = PAPER_OSD_ORDER

    @property
    def is_bposd(self) -> bool:
        return self.name.startswith("bposd")

    @property
    def reads_both_classes(self) -> bool:
        """Such a decoder can use that a Y error sets off both types of check."""
        return self.name in ("correlated", "bposd")

    @classmethod
    def for_setup(
        cls,
        setup: Setup,
        name: str | None = None,
        bp_iterations: int = PAPER_BP_ITERATIONS,
        osd_order: int = PAPER_OSD_ORDER,
    ) -> "DecoderChoice":
        code = setup.code
        name = name and _ALIASES.get(name, name)
        if name is not None:
            require_choice("decoder", name, DECODERS)
        suited = _suited_to_circuit(setup) if setup.source else _suited_to_code(setup)
        usual = next(suited)
        name = name or usual
        wanted = "matching" if name == "correlated" else name
        if wanted in ("matching", "chromobius") and wanted != usual and wanted not in suited:
            cause = (
                f"{code.name} has errors that set off more than two checks of a type, so it cannot be matched"
                if wanted == "matching"
                else f"Chromobius needs a colour code with its colours marked, and {code.name} is not one"
            )
            raise ChameleonError(f"{cause}; use --decoder {usual}")
        if name.startswith("bposd"):
            return cls(name=name, bp_iterations=bp_iterations, osd_order=osd_order)
        return cls(name=name)


def _suited_to_code(setup: Setup) -> Iterator[str]:
    """The decoders that can be used, best first."""
    yield from ["chromobius"] * bool(setup.code.colors) + ["matching"] * setup.code.is_matchable()
    yield "bposd"


def _suited_to_circuit(setup: Setup) -> Iterator[str]:
    none = np.zeros(setup.code.n, int)
    memories = [setup.memory(kind) for kind in setup.classes]
    problems = [
        DecodingProblem.from_faults(Faults.from_memory(memory), both_classes=False) for memory in memories
    ]
    is_graph = all(len(detectors) <= 2 for each in problems for parts in each.parts for detectors, _ in parts)
    if is_graph:
        yield "matching"
    if all(_chromobius_corrects(problem, problem.priors(none)) for problem in problems):
        yield "chromobius"
    if (
        not is_graph
        and setup.code.is_matchable()
        and all(problem.as_edges() is not None for problem in problems)
    ):
        yield "matching"
    yield "bposd"


def _chromobius_corrects(problem: DecodingProblem, priors: np.ndarray) -> bool:
    """It can accept wrong colours in silence, so it is tried on every single error. Even with the right
    ones it misses a few at distance 3."""
    colors, count = problem.faults.memory.colors, len(problem.detectors)
    if not problem.parts or any(colors[detector] is None for detector in problem.detectors):
        return False
    flips = problem.matrix().T.toarray()
    syndromes, actual = (
        np.packbits(part, axis=1, bitorder="little") for part in (flips[:, :count], flips[:, count:])
    )
    try:
        is_wrong = (_Chromobius(problem, priors).predict(np.ascontiguousarray(syndromes)) != actual).any(
            axis=1
        )
    except ChameleonError:
        return False
    return bool(priors[is_wrong].sum() <= 0.1 * priors.sum())


class Decoder(Protocol):
    def predict(self, syndromes: np.ndarray) -> np.ndarray:
        """From bit-packed detectors to bit-packed observables, a shot a row."""

    def weigh(self, syndrome: np.ndarray) -> float | None:
        """The weight of the correction for one shot, if the decoder gives one."""


def build_decoder(choice: DecoderChoice, columns: DecodingProblem, priors: np.ndarray) -> Decoder:
    if choice.is_bposd:
        return _BpOsd(choice, columns, priors)
    if choice.name == "chromobius":
        return _Chromobius(columns, priors)
    return _Matching(columns, priors, correlated=choice.name == "correlated")


def _error_lines(columns: DecodingProblem, priors: np.ndarray, parts: Sequence[Parts]) -> list[str]:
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
    return [*lines, f"logical_observable L{columns.faults.memory.observables - 1}"]


class _Matching:
    def __init__(self, columns: DecodingProblem, priors: np.ndarray, *, correlated: bool) -> None:
        import pymatching
        import stim

        self._correlated, self._columns, self._priors = correlated, columns, priors
        edges = columns.as_edges()
        if edges is None:
            raise ChameleonError(
                "some errors of this circuit cannot be split into edges to match; use --decoder bposd"
            )
        lines = [*_error_lines(columns, priors, edges), f"detector D{len(columns.detectors) - 1}"]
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
            return self._weigh_jointly(syndrome)
        return float(
            self._matching.decode_batch(syndrome[None], bit_packed_shots=True, return_weights=True)[1][0]
        )

    @cached_property
    def _edge_weights(self) -> dict[frozenset[tuple[int, ...]], float]:
        """Of each fault, by its one or two edges."""
        weights: dict[frozenset[tuple[int, ...]], float] = {}
        for parts, prior in zip(self._columns.parts, self._priors.tolist(), strict=True):
            edges = frozenset(detectors for detectors, _ in parts if detectors)
            weights[edges] = min(weights.get(edges, math.inf), math.log((1 - prior) / prior))
        return weights

    def _weigh_jointly(self, syndrome: np.ndarray) -> float:
        """The lightest way to read the matched edges as faults, where an X edge and a Z edge may be one Y."""
        from scipy.optimize import linear_sum_assignment

        detectors, memory = self._columns.detectors, self._columns.faults.memory
        bits = np.unpackbits(syndrome, count=len(detectors), bitorder="little")
        edges: dict[str, list[tuple[int, ...]]] = {"x": [], "z": []}
        for pair in self._matching.decode_to_edges_array(bits, enable_correlations=True).tolist():
            edges[memory.basis if memory.is_own[detectors[max(pair)]] else memory.kind].append(
                tuple(sorted(set(pair) - {-1}))
            )

        def weight(*together: tuple[int, ...]) -> float:
            return self._edge_weights.get(frozenset(together), -2 * math.log(PRIOR_FLOOR) * len(together))

        savings = [[max(0, weight(x) + weight(z) - weight(x, z)) for z in edges["z"]] for x in edges["x"]]
        table = np.reshape(savings, (len(edges["x"]), len(edges["z"])))
        return (
            sum(map(weight, edges["x"] + edges["z"]))
            - table[linear_sum_assignment(table, maximize=True)].sum()
        )


class _Chromobius:
    def __init__(self, columns: DecodingProblem, priors: np.ndarray) -> None:
        import chromobius
        import stim

        memory = columns.faults.memory
        lines = _error_lines(columns, priors, columns.parts)
        for index, detector in enumerate(columns.detectors):
            lines.append(f"detector({index}, 0, 0, {memory.colors[detector]}) D{index}")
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
    """The paper's settings: product-sum, serial schedule, OSD-CS. A syndrome is decoded only once."""

    def __init__(self, choice: DecoderChoice, columns: DecodingProblem, priors: np.ndarray) -> None:
        from ldpc import BpOsdDecoder

        self._detectors, matrix = len(columns.detectors), columns.matrix()
        self._observables = matrix[self._detectors :].toarray()
        self._weights = np.log((1 - priors) / priors)
        rank = gf2.rank(tuple(sum((detectors for detectors, _ in parts), ()) for parts in columns.parts))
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

    def _run_ldpc(self, bits: np.ndarray) -> np.ndarray:
        """A call of its own, so that a profile shows the library's share."""
        return self._decoder.decode(bits)

    def _decode(self, syndrome: np.ndarray) -> tuple[bytes, float]:
        key = syndrome.tobytes()
        if (result := self._known.get(key)) is None:
            used = np.flatnonzero(
                self._run_ldpc(np.unpackbits(syndrome, count=self._detectors, bitorder="little"))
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

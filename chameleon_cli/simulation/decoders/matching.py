"""PyMatching, plain and correlated."""

import math
from functools import cached_property

import numpy as np

from chameleon_cli.simulation.decoders.interface import Prediction, error_lines
from chameleon_cli.simulation.shots.decoding_problem import PRIOR_FLOOR, DecodingProblem
from chameleon_cli.support.errors import ChameleonError


class Matching:
    def __init__(self, columns: DecodingProblem, priors: np.ndarray, *, correlated: bool) -> None:
        import pymatching
        import stim

        self._correlated = correlated
        self._columns = columns
        self._priors = priors
        edges = columns.as_edges()
        if edges is None:
            raise ChameleonError(
                "some errors of this circuit cannot be split into edges to match; use --decoder bposd-fast"
            )
        lines = [*error_lines(columns, priors, edges), f"detector D{len(columns.detectors) - 1}"]
        model = stim.DetectorErrorModel("\n".join(lines))
        self._matching = pymatching.Matching.from_detector_error_model(model, enable_correlations=correlated)

    def predict(self, syndromes: np.ndarray) -> Prediction:
        flips = self._matching.decode_batch(
            syndromes,
            bit_packed_shots=True,
            bit_packed_predictions=True,
            enable_correlations=self._correlated,
        )
        return Prediction(flips)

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

        detectors = self._columns.detectors
        memory = self._columns.faults.memory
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

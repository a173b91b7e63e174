"""PyMatching, plain and correlated."""

import math
import sys
from functools import cache, cached_property, partial
from importlib.machinery import PathFinder
from importlib.metadata import version
from importlib.util import find_spec, module_from_spec
from typing import Any

import numpy as np
import stim

from chameleon_cli.simulation.decoders.interface import Prediction, error_lines
from chameleon_cli.simulation.detector_error_model import PRIOR_FLOOR, DetectorErrorModel
from chameleon_cli.support.errors import ChameleonError

_CORE_MODULE = "pymatching._cpp_pymatching"
_VERSIONS_WITH_TESTED_CORE = ("2.3.", "2.4.")


@cache
def load_matching() -> Any:
    """Return PyMatching's compiled core without importing its package, or None on an untested version.

    The package also imports matplotlib and networkx, which would slow down every compile that simulates.
    """
    package = find_spec("pymatching")
    if package is None or not version("pymatching").startswith(_VERSIONS_WITH_TESTED_CORE):
        return None
    spec = PathFinder.find_spec(_CORE_MODULE, package.submodule_search_locations)
    if _CORE_MODULE not in sys.modules and spec and spec.loader:
        sys.modules[_CORE_MODULE] = module_from_spec(spec)
        spec.loader.exec_module(sys.modules[_CORE_MODULE])
    return sys.modules.get(_CORE_MODULE)


class Matching:
    """Minimum-weight perfect matching. If `correlated`, a second pass links the two edges of a Y error."""

    def __init__(self, error_model: DetectorErrorModel, priors: np.ndarray, *, correlated: bool) -> None:
        self._correlated = correlated
        self._error_model = error_model
        self._priors = priors
        edges = error_model.as_edges()
        if edges is None:
            raise ChameleonError(
                "some errors of this circuit cannot be split into edges to match; use --decoder bposd-fast"
            )
        model = "\n".join(
            [*error_lines(error_model, priors, edges), f"detector D{len(error_model.detectors) - 1}"]
        )
        if core := load_matching():
            self._matching = core.detector_error_model_to_matching_graph(
                model, enable_correlations=correlated
            )
            self._decode = self._matching.decode_batch
        else:
            import pymatching

            parsed = stim.DetectorErrorModel(model)
            self._matching = pymatching.Matching.from_detector_error_model(
                parsed, enable_correlations=correlated
            )
            self._decode = partial(self._matching.decode_batch, return_weights=True)

    def _flips_and_weights(self, syndromes: np.ndarray) -> Any:
        return self._decode(
            syndromes,
            bit_packed_shots=True,
            bit_packed_predictions=True,
            enable_correlations=self._correlated,
        )

    def predict(self, syndromes: np.ndarray) -> Prediction:
        return Prediction(self._flips_and_weights(syndromes)[0])

    def weigh(self, syndromes: np.ndarray) -> np.ndarray | None:
        if self._correlated:
            return np.array(list(map(self._weigh_jointly, syndromes)))
        return np.asarray(self._flips_and_weights(syndromes)[1])

    @cached_property
    def _edge_weights(self) -> dict[frozenset[tuple[int, ...]], float]:
        """The weight of the likeliest column that has each set of edges. An edge is a tuple of detectors."""
        weights: dict[frozenset[tuple[int, ...]], float] = {}
        for parts, prior in zip(self._error_model.parts, self._priors.tolist(), strict=True):
            edges = frozenset(detectors for detectors, _ in parts if detectors)
            weights[edges] = min(weights.get(edges, math.inf), math.log((1 - prior) / prior))
        return weights

    def _weigh_jointly(self, syndrome: np.ndarray) -> float:
        """Return the weight of the lightest set of errors that gives one shot's matched edges.

        An X edge and a Z edge may be one Y error, so the best way to pair them is an assignment problem.
        """
        from scipy.optimize import linear_sum_assignment

        detectors = self._error_model.detectors
        memory = self._error_model.memory
        bits = np.unpackbits(syndrome, count=len(detectors), bitorder="little")
        # The core takes the detectors that fired, and the package a bit for each.
        shot = np.flatnonzero(bits) if load_matching() else bits
        edges: dict[str, list[tuple[int, ...]]] = {"x": [], "z": []}
        for pair in self._matching.decode_to_edges_array(shot, enable_correlations=True).tolist():
            edges[memory.basis if memory.is_own_detector[detectors[max(pair)]] else memory.kind].append(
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

"""The idle-only score, which is the paper's surrogate U.

For each class, U = Σ over logical operators of Π over the operator's qubits of 2√(r(1−r)), where r is the
qubit's error rate in that class. Scores are passed as natural logarithms, because those of large codes are
below the smallest float.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from chameleon_cli.codes.css import CLASSES, CssCode
from chameleon_cli.compiler.score.diagram import (
    WEIGHT,
    Diagram,
    SweepArrays,
    diagram_from_table,
    sweep_forward,
    sweep_logarithms,
)
from chameleon_cli.compiler.score.path_diagram import code_graph, diagram_from_paths
from chameleon_cli.frames.cliffords import class_rates, seen_rates
from chameleon_cli.frames.options import Objective
from chameleon_cli.lut.builder import build_lut
from chameleon_cli.lut.cache import obtain_lut
from chameleon_cli.lut.table import Lut
from chameleon_cli.support.errors import ChameleonError, require_choice
from chameleon_cli.support.progress import Progress, no_progress

SCORERS = ("auto", "table", "paths")
PATHS_FROM_DISTANCE = 11
"""From this distance up, a surface code is scored by the path sum by default, and needs no lookup table."""
TIE = 1e-12
"""Two scores whose relative difference is below this count as equal, since rounding could explain it."""


def bhattacharyya(rate: np.ndarray) -> np.ndarray:
    """Return 2√(r(1−r)) for each error rate r: the factor that a qubit contributes to an operator."""
    return 2 * np.sqrt(rate * (1 - rate))


@dataclass(frozen=True, kw_only=True, eq=False)
class IdleScorer:
    """Computes the idle-only score of one code's frames, from a lookup table or by the path sum.

    Attributes:
        code: The code. Its distance is filled in if it was unknown.
        diagram: The code's low-weight logical operators of both classes.
        lut: The lookup table that the operators came from, or None for the path sum.
    """

    code: CssCode
    diagram: Diagram
    lut: Lut | None

    @classmethod
    def from_lut(cls, lut: Lut) -> "IdleScorer":
        """Return the scorer that sums over the operators of a lookup table."""
        return cls(code=lut.code, diagram=diagram_from_table(lut), lut=lut)

    @classmethod
    def from_paths(cls, code: CssCode) -> "IdleScorer":
        """Return the scorer that sums over the paths of the code's matching graph."""
        diagram = diagram_from_paths(code)
        if code.distance is None:
            code = replace(code, distance=int(diagram.ends[:, WEIGHT].min()))
        return cls(code=code, diagram=diagram, lut=None)

    @classmethod
    def from_code(
        cls,
        code: CssCode,
        *,
        max_weight: int | None = None,
        kind: str = "auto",
        progress: Progress = no_progress,
    ) -> "IdleScorer":
        """Return a code's scorer, after loading or building a lookup table if one is needed.

        Args:
            max_weight: The weight of the heaviest operators to sum, or None for the code's default.
            kind: The value of `--scorer`: "auto", "table" or "paths".
        """
        require_choice("scorer", kind, SCORERS)
        if kind == "paths" and max_weight is not None:
            raise ChameleonError(
                "the path sum always runs to weight d+2; drop --max-weight or --scorer paths"
            )
        if code.family == "circuit":
            is_matchable = max_weight is None and all(code_graph(code, each) for each in CLASSES)
            if kind == "paths" or (kind == "auto" and is_matchable):
                return cls.from_paths(code)
            return cls.from_lut(build_lut(code, max_weight=max_weight, progress=progress))
        is_large = code.family == "surface" and (code.distance or 0) >= PATHS_FROM_DISTANCE
        if kind == "paths" or (kind == "auto" and is_large and max_weight is None):
            return cls.from_paths(code)
        return cls.from_lut(obtain_lut(code, max_weight, progress))

    @cached_property
    def arrays(self) -> SweepArrays:
        """The diagram, in the form that the sweeps take."""
        return self.diagram.arrays()

    def log_scores(self, rates: np.ndarray, gates: np.ndarray) -> tuple[float, float]:
        """Return the natural logarithms of the scores of class x and class z.

        Args:
            rates: Each qubit's physical (px, py, pz), with shape (n, 3).
            gates: Each qubit's gate as an index into GATES, with shape (n,).
        """
        factors = bhattacharyya(class_rates(seen_rates(rates, gates))).T.ravel()
        x, z = sweep_forward(self.arrays, factors)
        if min(x, z) > 1e-280:
            return math.log(x), math.log(z)
        with np.errstate(divide="ignore"):
            return sweep_logarithms(self.arrays, np.log(factors))

    def log_value(self, rates: np.ndarray, gates: np.ndarray, objective: Objective) -> float:
        """Return the logarithm of a frame's objective. `rates` and `gates` are as for `log_scores`."""
        return objective.of_logs(*self.log_scores(rates, gates))

    def scaled(self, rates: np.ndarray) -> tuple[np.ndarray, SweepArrays, float]:
        """Convert class rates to factors near 1, so that sweeps do not underflow on tiny scores.

        Args:
            rates: Error rates of single classes, in an array of any shape.

        Returns:
            The factors divided by a typical one, in the shape of `rates`; the arrays to sweep them with; and
            `log_scale`, such that score = swept value × exp(log_scale).
        """
        factors = bhattacharyya(rates)
        edges, ends, multipliers, scratch = self.arrays
        weights = ends[:, WEIGHT]
        logs = np.log(factors[factors > 0])
        # The second term keeps the largest product far from overflow.
        log_unit = max(logs.mean(), logs.max() - 300 / weights.max()) if len(logs) else 0.0
        arrays = (edges, ends, multipliers * np.exp(log_unit * (weights - weights.min())), scratch)
        return factors / math.exp(log_unit), arrays, float(log_unit * weights.min())

    @property
    def operators(self) -> str:
        """The kind of operators that are summed: "exact", "sampled" or "paths"."""
        return self.lut.method if self.lut else "paths"

    @property
    def max_weight(self) -> int:
        """The weight up to which operators are summed."""
        return self.lut.max_weight if self.lut else int(self.diagram.ends[:, WEIGHT].max())

"""The surrogate score: U = Σ over operators of Π over the support of 2√(r(1−r)), for each class.

Scores travel as natural logarithms, because large codes take them below the smallest float.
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
TIE = 1e-12
"""Scores closer than this, relatively, are equal but for rounding."""


def bhattacharyya(rate: np.ndarray) -> np.ndarray:
    return 2 * np.sqrt(rate * (1 - rate))


@dataclass(frozen=True, kw_only=True, eq=False)
class Scorer:
    """Scores frames of one code, from its table or, without one, by the path sum.

    Attributes:
        code: The code. Its distance is filled in if it was unknown.
        diagram: Its light logical operators of both classes, with their common parts shared.
        lut: The table that they came from, if any.
    """

    code: CssCode
    diagram: Diagram
    lut: Lut | None

    @classmethod
    def from_lut(cls, lut: Lut) -> "Scorer":
        return cls(code=lut.code, diagram=diagram_from_table(lut), lut=lut)

    @classmethod
    def from_paths(cls, code: CssCode) -> "Scorer":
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
    ) -> "Scorer":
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
        return self.diagram.arrays()

    def log_scores(self, rates: np.ndarray, gates: np.ndarray) -> tuple[float, float]:
        """The natural logarithms of the scores of class x and class z.

        Args:
            rates: Each qubit's physical (px, py, pz), with shape (n, 3).
            gates: Each qubit's gate as its place in GATES, with shape (n,).
        """
        factors = bhattacharyya(class_rates(seen_rates(rates, gates))).T.ravel()
        x, z = sweep_forward(self.arrays, factors)
        if min(x, z) > 1e-280:
            return math.log(x), math.log(z)
        with np.errstate(divide="ignore"):
            return sweep_logarithms(self.arrays, np.log(factors))

    def log_value(self, rates: np.ndarray, gates: np.ndarray, objective: Objective) -> float:
        return objective.of_logs(*self.log_scores(rates, gates))

    def scaled(self, rates: np.ndarray) -> tuple[np.ndarray, SweepArrays, float]:
        """Class rates as factors divided by a typical one, so that sweeps give values near 1 however small
        the scores are; the arrays for them; and `log_scale`, with score = value × exp(log_scale)."""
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
        """What the scores sum over: exact, sampled or paths."""
        return self.lut.method if self.lut else "paths"

    @property
    def max_weight(self) -> int:
        return self.lut.max_weight if self.lut else int(self.diagram.ends[:, WEIGHT].max())

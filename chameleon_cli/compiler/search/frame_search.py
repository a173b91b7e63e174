"""Choosing and certifying a frame on one placement."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from chameleon_cli.compiler.score.interface import IdleScore, PlacedScore
from chameleon_cli.compiler.score.scorer import Scorer
from chameleon_cli.compiler.search.cem import published_search
from chameleon_cli.compiler.search.spaces import SpaceSearch
from chameleon_cli.frames.baselines import BASELINES, baseline_gates
from chameleon_cli.frames.options import Options, clears_margin
from chameleon_cli.frames.placement import Placement
from chameleon_cli.frames.swaps import Space

if TYPE_CHECKING:
    from chameleon_cli.simulation.tuning.cdsc import Selection


class FrameSearch:
    """A placement with its rates, and the frame chosen for it so far.

    Attributes:
        scorer: The code's idle-only scorer, which gives the bound.
        score: What the search lowers.
        rates: Each slot's (px, py, pz) over one idle window, as the code sees them with no frame.
        gates: The frame so far, with shape (slots,).
        selection: How cdsc chose its frame, if it has run.
    """

    def __init__(self, scorer: Scorer, placement: Placement, rates: np.ndarray, options: Options) -> None:
        self.scorer = scorer
        self.placement = placement
        self.rates = rates
        self.options = options
        self.gates = np.zeros(len(rates), int)
        self.margin_kept_binary = False
        # The standard errors that shot noise gives `log_value`, and gave it when its shape was chosen.
        self.error = self.error_of_choice = 0.0
        self._margin = options.margin_for(scorer.code)
        self._searched: list[SpaceSearch] = []
        self.score: PlacedScore = IdleScore(scorer, rates)
        self.selection: Selection | None = None

    @cached_property
    def _whole(self) -> SpaceSearch:
        return SpaceSearch(self.scorer, self.rates, self.options.space, self.options)

    @cached_property
    def _binary(self) -> SpaceSearch | None:
        """The {I, H} space, where the margin makes it a separate contender."""
        if self._margin == 0 or self._whole.choices.gates.max() <= 1:
            return None
        return SpaceSearch(self.scorer, self.rates, Space.BINARY, self.options)

    @property
    def log_bound(self) -> float:
        return self._whole.log_bound

    @property
    def log_value(self) -> float:
        return self.log_value_of(self.gates)

    def log_value_of(self, gates: np.ndarray) -> float:
        return self.options.objective.of_logs(*self.score.log_scores(gates))

    @property
    def binary_log_bound(self) -> float:
        return (self._binary or self._whole).log_bound

    def might_beat(self, log_value: float) -> bool:
        return self._whole.might_beat(log_value)

    def search_roughly(self) -> None:
        """Find a frame that is good enough to compare placements by."""
        if self.options.method in BASELINES:
            self.apply_method()
        else:
            self._rough_search()

    def _rough_search(self) -> None:
        self.anneal()

    def finish(self) -> None:
        """After `search_roughly`, find the frame of the method that was asked for."""
        if self.options.method != "anneal":
            self.apply_method()

    def apply_method(self, start: np.ndarray | None = None) -> None:
        options = self.options
        if options.method in BASELINES:
            self.gates = baseline_gates(options.method, self.scorer.code, self.rates)
        elif options.method == "cem":
            self.gates = published_search(
                self.scorer,
                self.rates,
                objective=options.objective,
                space=options.space,
                margin=self._margin,
                seed=options.seed,
            )
        else:
            self.anneal(start)

    def anneal(self, start: np.ndarray | None = None) -> None:
        whole = self._whole
        binary = self._binary
        if binary is None:
            whole.search(start)
            self._searched = [whole]
        else:
            # Search the likelier winner first: the other's bound often settles the margin.
            whole_first = clears_margin(whole.log_bound, binary.log_bound, self._margin)
            first, second = (whole, binary) if whole_first else (binary, whole)
            first.search(start)
            self._searched = [first]
            contest = (
                (whole.log_value, binary.log_bound) if whole_first else (whole.log_bound, binary.log_value)
            )
            if clears_margin(*contest, self._margin) != whole_first:
                second.search(start)
                self._searched.append(second)
        self._apply_margin()

    def certify(self) -> None:
        """Tighten the bound. Branching can also meet a better frame, which the default method adopts."""
        if self._binary in self._searched and self._binary is not None:
            self._binary.certify()
        self._whole.certify([self.gates], self.options.prove_seconds)
        if self.options.method == "anneal" and self._searched:
            self._apply_margin()

    def _apply_margin(self) -> None:
        whole = self._whole
        binary = self._binary
        self.gates = whole.gates
        self.margin_kept_binary = False
        if (
            binary
            and binary in self._searched
            and not clears_margin(whole.log_value, binary.log_value, self._margin)
        ):
            self.gates = binary.gates
            self.margin_kept_binary = True

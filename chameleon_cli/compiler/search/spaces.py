"""The best frame of one space on one set of qubits."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from chameleon_cli.compiler.score.scorer import TIE, Scorer
from chameleon_cli.compiler.search.anneal import anneal
from chameleon_cli.compiler.search.bound import RelaxedOptimum, certify, solve_relaxation
from chameleon_cli.compiler.search.problem import SwapProblem
from chameleon_cli.frames.baselines import BASELINES, baseline_gates
from chameleon_cli.frames.options import Objective, Options
from chameleon_cli.frames.swaps import Space, SwapChoices, swaps_of

_CERTIFICATE_WORK = 5e7
_MOST_EXTRA_WORK = 1e9
_SCREENING_WORK = 3e5
_ALWAYS_PROVED_QUBITS = 12
_WANTED_GAP = math.log(1.05)
_CLOSABLE_GAP = math.log(1.12)


class SpaceSearch:
    """Holds the best swaps so far and a lower bound on the log objective, and improves either on request."""

    def __init__(self, scorer: Scorer, rates: np.ndarray, space: Space, options: Options) -> None:
        self._scorer = scorer
        self._rates = rates
        self._options = options
        self.choices = SwapChoices.from_rates(rates, space)
        # For one class alone, the best frame simply gives it the lower rate on every qubit.
        self._is_closed_form = options.objective.is_one_class
        self._swaps = np.full(len(rates), options.objective == Objective.Z, np.uint8)
        self.log_bound = self.log_value if self._is_closed_form else self._relaxed.log_bound

    @cached_property
    def _problem(self) -> SwapProblem:
        return SwapProblem(self._scorer, self.choices, self._options.objective)

    @cached_property
    def _relaxed(self) -> RelaxedOptimum:
        return solve_relaxation(self._problem)

    @property
    def gates(self) -> np.ndarray:
        return self.choices.to_gates(self._swaps)

    @property
    def log_value(self) -> float:
        return self._scorer.log_value(self._rates, self.gates, self._options.objective)

    def might_beat(self, log_value: float) -> bool:
        """False if a little branching shows that no frame here is below a value reached elsewhere."""
        if self.log_bound >= log_value - TIE or self._is_closed_form:
            return self.log_bound < log_value - TIE
        problem = self._problem
        rival = math.exp(min(log_value - problem.log_scale, 700))
        return (
            certify(problem, self._relaxed, self._swaps, rival=rival, work=_SCREENING_WORK).log_bound
            < log_value - TIE
        )

    def search(self, start: np.ndarray | None = None, share: float = 1.0) -> None:
        """With a `share` of the effort. It starts from every baseline, so none beats the result."""
        if self._is_closed_form:
            return
        frames = [] if start is None else [start]
        frames += [baseline_gates(name, self._scorer.code, self._rates) for name in BASELINES]
        starts = [swaps_of(self._rates, gates) for gates in frames]
        starts += [1 - swaps for swaps in starts]
        found = anneal(
            self._problem, self._relaxed, starts, effort=share * self._options.effort, seed=self._options.seed
        )
        self._swaps = self._simplest(found)

    def certify(self, known: Sequence[np.ndarray] = (), seconds: float | None = None) -> None:
        """Tighten the bound within a fixed amount of work, and then for `seconds` if they are given."""
        if self._is_closed_form:
            return
        problem = self._problem
        rounded = (self._relaxed.point > 0.5).astype(np.uint8)
        swaps = min(
            [self._swaps, rounded, *(swaps_of(self._rates, gates) for gates in known)], key=problem.value
        )
        work = _CERTIFICATE_WORK * self._options.effort * min(12.0, max(1.0, len(problem.free) / 72) ** 2)
        if len(problem.free) <= _ALWAYS_PROVED_QUBITS:
            work = math.inf
        certificate = certify(problem, self._relaxed, swaps, work=work)
        value = problem.to_log_score(problem.value(certificate.swaps))
        self.log_bound = certificate.log_bound
        if value > self.log_bound + TIE:
            if seconds is not None:
                certificate = certify(problem, self._relaxed, certificate.swaps, seconds=seconds)
            elif (
                _WANTED_GAP < value - self.log_bound < _CLOSABLE_GAP
                and value - self._relaxed.log_bound < 3 * _WANTED_GAP
            ):
                certificate = certify(
                    problem,
                    self._relaxed,
                    certificate.swaps,
                    work=min(5 * work, _MOST_EXTRA_WORK * self._options.effort),
                )
        self._swaps, self.log_bound = (
            self._simplest(certificate.swaps),
            max(self.log_bound, certificate.log_bound),
        )

    def _simplest(self, swaps: np.ndarray) -> np.ndarray:
        """Among exact ties, move to simpler gates: by exchanging the classes, or qubit by qubit."""
        problem = self._problem
        simpler = self.choices.gates.argmin(axis=1).astype(np.uint8)
        limit = problem.value(swaps) * (1 + TIE / 10)
        if (
            self.choices.to_gates(1 - swaps).sum() < self.choices.to_gates(swaps).sum()
            and problem.value(1 - swaps) <= limit
        ):
            swaps = 1 - swaps
        for qubit in np.flatnonzero((problem.neighbour_values(swaps) <= limit) & (swaps != simpler)):
            trial = swaps.copy()
            trial[qubit] ^= 1
            if problem.value(trial) <= limit:
                swaps = trial
        return swaps

"""Choosing and certifying a frame on one placement.

The best frame of one space on one set of qubits.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from chameleon_cli.compiler.score.idle_scorer import TIE, Scorer
from chameleon_cli.compiler.score.interface import IdleScore, PlacedScore, Start
from chameleon_cli.compiler.search.annealer import anneal
from chameleon_cli.compiler.search.bound import RelaxedOptimum, certify, solve_relaxation
from chameleon_cli.compiler.search.cem import published_search
from chameleon_cli.compiler.search.descent import descend_by_gates
from chameleon_cli.compiler.search.problem import SwapProblem
from chameleon_cli.frames.cliffords import GATES
from chameleon_cli.frames.contents import Placement
from chameleon_cli.frames.fixed_patterns import BASELINES, LAST_GATE, RULES, baseline_gates, checkerboard
from chameleon_cli.frames.options import GIVEN, Objective, Options, clears_margin
from chameleon_cli.frames.swaps import Space, SwapChoices, swaps_of
from chameleon_cli.support.errors import ChameleonError

if TYPE_CHECKING:
    from chameleon_cli.simulation.cdsc import Selection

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


_QUICK_STEPS = 4
_MOST_STEPS = 60
_ANNEALING_SHARE = 0.5
"""Of the usual effort, where the idle-only optimum is only the start of a descent."""
_LARGE = 150
"""Past so many slots, more annealing no longer moves a circuit's score, nor branching the idle-only bound."""


class FrameSearch:
    """A placement with its rates, and the frame chosen for it so far.

    The search anneals on the idle-only score, which is cheap and has a bound. It then descends on its own
    score, from wherever that asks.

    Attributes:
        scorer: The code's idle-only scorer.
        rates: Each slot's (px, py, pz) over one idle window, as the code sees them with no frame.
        score: What the search lowers; by default the idle-only score.
        last_gate_frame: Returns the last-gate rule's gates, if the code has a circuit.
        error_of_choice: The standard error that shot noise gave `log_value` when its shape was chosen.
        selection: How cdsc chose its frame, if it has run.
    """

    def __init__(
        self,
        scorer: Scorer,
        placement: Placement,
        rates: np.ndarray,
        options: Options,
        score: PlacedScore | None = None,
        last_gate_frame: Callable[[], np.ndarray] | None = None,
    ) -> None:
        self.scorer = scorer
        self.placement = placement
        self.rates = rates
        self.options = options
        self.score: PlacedScore = score or IdleScore(scorer, rates)
        self.gates = np.zeros(len(rates), int)
        self.last_gate_frame = last_gate_frame
        self.margin_kept_binary = False
        self.error_of_choice = 0.0
        self.selection: Selection | None = None
        self._margin = options.margin_for(scorer.code)
        self._spaces: dict[Space, SpaceSearch] = {}
        self._found: dict[Space, np.ndarray] = {}

    @property
    def gates(self) -> np.ndarray:
        """The frame so far, with a gate for each slot that is scored."""
        return self._gates

    @gates.setter
    def gates(self, gates: np.ndarray) -> None:
        # Gates that were given or follow a rule are kept whole, even where the score does not see them all.
        is_kept_whole = self.options.has_no_search and len(gates) > len(self.score.slot_owners)
        self._gates = gates if is_kept_whole else self.score.spread(gates)

    @property
    def window_gates(self) -> np.ndarray:
        """The frame's first n gates, which are all that the idle-only score sees."""
        return self._gates[: len(self.rates)]

    def _idle_in(self, space: Space) -> SpaceSearch:
        if space not in self._spaces:
            self._spaces[space] = SpaceSearch(self.scorer, self.rates, space, self.options)
        return self._spaces[space]

    @cached_property
    def _is_binary_a_rival(self) -> bool:
        """Whether the margin makes the {I, H} space a separate contender."""
        return self._margin > 0 and SwapChoices.from_rates(self.rates, self.options.space).gates.max() > 1

    @property
    def space(self) -> Space:
        """The gates that the frame has kept to."""
        return Space.BINARY if self.margin_kept_binary else self.options.space

    @property
    def error(self) -> float:
        """The standard error that shot noise gives `log_value`."""
        return self.score.correction.error if self.score.correction else 0.0

    @property
    def log_value(self) -> float:
        return self.log_value_of(self.gates)

    def log_value_of(self, gates: np.ndarray) -> float:
        return self.options.objective.of_logs(*self.score.log_scores(gates))

    def best_fixed_pattern(self, space: Space | None = None) -> tuple[str, np.ndarray]:
        """Return the name and gates of the best frame that needs no search, leaving aside the plain one."""
        names = [name for name in (RULES if self.last_gate_frame else BASELINES) if name != "css"]
        patterns = {name: self.score.spread(self._rule_gates(name)) for name in names}
        allowed = [name for name in patterns if _is_in(patterns[name], space or self.options.space)]
        # Rounding lets the simpler name win a tie.
        best = min(allowed, key=lambda name: round(max(self.log_value_of(patterns[name]), -1e300), 9))
        return best, patterns[best]

    def _rule_gates(self, name: str) -> np.ndarray:
        if name == GIVEN:
            return np.array(self.options.given_gates)
        if name == LAST_GATE and self.last_gate_frame:
            return self.last_gate_frame()
        return baseline_gates(name, self.scorer.code, self.rates)

    def log_bound(self, space: Space | None = None) -> float:
        """No frame's idle-only score is below this."""
        return self._idle_in(space or self.options.space).log_bound

    def _least_in(self, space: Space) -> float:
        """The least that `log_value` could be in a space, as far as is known."""
        if space in self._found:
            return self.log_value_of(self._found[space])
        return self.log_bound(space) if self.score.is_idle_only else -math.inf

    def might_beat(self, log_value: float) -> bool:
        return not self.score.is_idle_only or self._idle_in(self.options.space).might_beat(log_value)

    def search_roughly(self) -> None:
        """Find a frame that is good enough to compare placements by."""
        if self.options.has_no_search:
            self.apply_method()
        elif self.score.is_idle_only:
            self.anneal()
        else:
            if len(self.gates) > len(self.rates):
                # With long waits, the best frame is more than a few steps from the identity.
                self.gates = min(self.gates, self.best_fixed_pattern()[1], key=self.log_value_of)
            self.gates = self._descended(Start(self.gates), self.options.space, _QUICK_STEPS)

    def finish(self) -> None:
        """After `search_roughly`, find the frame of the method that was asked for."""
        if self.options.method != "anneal" or not self._found:
            self.apply_method()

    def apply_method(self, start: np.ndarray | None = None) -> None:
        options = self.options
        if options.has_no_search:
            self.gates = self._rule_gates(options.method)
            if not _is_in(self.gates, options.space):
                raise ChameleonError(f"{options.method} needs gates beyond I and H here; drop --space binary")
        elif options.method == "cem":
            self.gates = published_search(self.scorer, self.rates, replace(options, margin=self._margin))
        else:
            self.anneal(start)

    def anneal(self, start: np.ndarray | None = None) -> None:
        """The default method. `start` is a frame to start from, as well as its own."""
        self._found = {}
        spaces = [self.options.space, Space.BINARY] if self._is_binary_a_rival else [self.options.space]
        # Search the likelier winner first: the other's bound often settles the margin.
        expected = self._winner()
        for space in sorted(spaces, key=lambda space: space != expected):
            if not self._found or self._winner() != expected:
                self._found[space] = self._best_in(space, start)
        self._take_winner()

    def _winner(self) -> Space:
        whole = self.options.space
        if not self._is_binary_a_rival:
            return whole
        is_clear = clears_margin(self._least_in(whole), self._least_in(Space.BINARY), self._margin)
        return whole if is_clear else Space.BINARY

    def _take_winner(self) -> None:
        winner = self._winner()
        self.gates = self._found[winner]
        self.margin_kept_binary = winner != self.options.space

    def _best_in(self, space: Space, start: np.ndarray | None) -> np.ndarray:
        idle = self._idle_in(space)
        slots = len(self.rates)
        start = None if start is None else start[:slots]
        idle.search(start, 1.0 if self.score.is_idle_only else _ANNEALING_SHARE * min(1.0, _LARGE / slots))
        board = checkerboard(self.scorer.code)
        local_rules = map(idle.choices.to_gates, (board, 1 - board) if slots <= _LARGE else ())
        frames = [self._descended(each, space) for each in self.score.starts(idle.gates, local_rules)]
        if frames:
            if self.last_gate_frame and len(self.score.slot_owners) > slots:
                # The annealer knows nothing of the waits between gates, and this rule is a good start there.
                rule = self.score.spread(self.last_gate_frame())
                frames += [self._descended(Start(rule), space)] if _is_in(rule, space) else []
            _, pattern = self.best_fixed_pattern(space)
            if self.log_value_of(pattern) < min(map(self.log_value_of, frames)):
                frames.append(self._descended(Start(pattern), space))
        return min(frames, key=self.log_value_of, default=idle.gates)

    def polish(self) -> None:
        """Improve the frame gate by gate."""
        self.gates = self._descended(Start(self.gates), self.space)

    def _descended(self, start: Start, space: Space, steps: int | None = None) -> np.ndarray:
        """A slot may take its two swaps, or I or H: a gate that spares a pulse can be worth a worse rate."""
        swaps = SwapChoices.from_rates(self.rates, space).gates
        choices = np.sort(np.hstack([swaps, np.tile([0, 1], (len(swaps), 1))]), axis=1)
        if between := len(start.gates) - len(swaps):
            # The swaps suit the basis of the idle window, so a wait between gates tries every gate.
            every = np.arange(len(GATES) if space == Space.FULL else 2)
            choices = np.vstack([_widened(choices), _widened(np.tile(every, (between, 1)))])
        if steps is None:
            steps = min(len(choices), _MOST_STEPS) if self.score.is_complete and np.any(start.is_free) else 0
        choices *= np.reshape(start.is_free, (-1, 1))
        return descend_by_gates(self.score, start.gates, choices, self.options.objective, steps)

    def certify(self) -> None:
        """Tighten the bound. Branching can also meet a better frame, which the default method adopts."""
        options = self.options
        is_idle_only = self.score.is_idle_only
        if not is_idle_only and len(self.rates) > _LARGE and options.prove_seconds is None:
            return
        if self._is_binary_a_rival and Space.BINARY in self._found:
            self._idle_in(Space.BINARY).certify()
        self._idle_in(options.space).certify([self.window_gates], options.prove_seconds)
        if is_idle_only and options.method == "anneal" and self._found:
            self._found = {space: self._idle_in(space).gates for space in self._found}
            self._take_winner()


def _is_in(gates: np.ndarray, space: Space) -> bool:
    return bool(space == Space.FULL or gates.max() <= 1)


def _widened(choices: np.ndarray) -> np.ndarray:
    """Return rows of candidate gates with a column for every gate, by repeating each row's last."""
    return np.pad(choices, ((0, 0), (0, len(GATES) - choices.shape[1])), "edge")

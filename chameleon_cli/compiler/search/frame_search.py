"""Choosing a frame on one placement, and certifying it.

`FrameSearch` runs the method that the options name, on either score. For the default method it uses a
`SpaceSearch`, which anneals and bounds the idle-only score within one *space* of gates: all six, or I and H.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from chameleon_cli.codes.css import CssCode
from chameleon_cli.compiler.score.idle_scorer import TIE, IdleScorer
from chameleon_cli.compiler.score.interface import IdleScore, PlacedScore, Start
from chameleon_cli.compiler.search.annealer import anneal
from chameleon_cli.compiler.search.bound import RelaxedOptimum, certify, solve_relaxation
from chameleon_cli.compiler.search.cem import published_search
from chameleon_cli.compiler.search.descent import descend_by_gates
from chameleon_cli.compiler.search.problem import SwapProblem
from chameleon_cli.frames.cliffords import GATES
from chameleon_cli.frames.contents import Placement
from chameleon_cli.frames.fixed_patterns import (
    CIRCUIT_FREE_PATTERNS,
    FIXED_PATTERNS,
    LAST_GATE,
    checkerboard,
    fixed_pattern_gates,
)
from chameleon_cli.frames.options import GIVEN, Objective, Options, clears_margin
from chameleon_cli.frames.swaps import Space, SwapChoices, swaps_of
from chameleon_cli.support.errors import ChameleonError

if TYPE_CHECKING:
    from chameleon_cli.simulation.cdsc import Selection

_CERTIFICATE_WORK = 5e7
"""The multiply-adds of branch and bound for up to 72 qubits, at --effort 1. More work tightens the bound."""
_WANTED_GAP = math.log(1.05)
_CLOSABLE_GAP = math.log(1.12)
"""The *gap* is the logarithm of the best frame's objective over its bound. If it is between these two, branch
and bound gets a second, longer try. A smaller gap is good enough, and a larger one is taken to be too wide to
close."""
_MAX_EXTRA_WORK = 1e9
"""The ceiling on the multiply-adds of that second try, at --effort 1."""
_SCREENING_WORK = 3e5
"""The multiply-adds spent on trying to rule a placement out, which must cost far less than searching it."""
_MAX_QUBITS_ALWAYS_PROVED = 12
"""With at most this many swaps to choose there are few frames, so branch and bound runs to its end."""
_ROUGH_DESCENT_STEPS = 4
_MAX_DESCENT_STEPS = 60
"""The steps of a descent on the circuit score: to compare placements by, and to find the final frame."""
_ANNEALING_EFFORT_FRACTION = 0.5
"""Annealing gets this fraction of the usual effort when its result is only the start of a descent."""
_MAX_SLOTS_FOR_FULL_EFFORT = 150
"""Past this many slots, more annealing no longer improves a circuit's score, and branching no longer
improves the idle-only bound."""


def gates_without_search(
    method: str,
    code: CssCode,
    rates: np.ndarray,
    options: Options,
    last_gate_frame: Callable[[], np.ndarray] | None,
) -> np.ndarray:
    """Return the gates of a fixed pattern, or the gates that the user gave, in the code's basis.

    Args:
        method: The name of a fixed pattern, or GIVEN for `options.given_gates`.
        rates: Each qubit's (px, py, pz) in the code's basis, with shape (n, 3). The local patterns use them.
        last_gate_frame: Returns the last-gate pattern. It is None if the code has no circuit.
    """
    if method == GIVEN:
        return np.array(options.given_gates)
    if method == LAST_GATE and last_gate_frame:
        return last_gate_frame()
    return fixed_pattern_gates(method, code, rates)


class SpaceSearch:
    """The search for the best idle-only frame within one space of gates, and the lower bound for that space.

    Attributes:
        choices: The two gates that are worth considering on each qubit.
        log_bound: A proved lower bound on the logarithm of the objective. `certify` tightens it.
    """

    def __init__(self, scorer: IdleScorer, rates: np.ndarray, space: Space, options: Options) -> None:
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
        """The best frame so far, with shape (n,)."""
        return self.choices.to_gates(self._swaps)

    @property
    def log_value(self) -> float:
        """The logarithm of that frame's objective."""
        return self._scorer.log_value(self._rates, self.gates, self._options.objective)

    def might_beat(self, log_value: float) -> bool:
        """Return False if a little branching proves that no frame here beats `log_value`."""
        if self.log_bound >= log_value - TIE or self._is_closed_form:
            return self.log_bound < log_value - TIE
        problem = self._problem
        rival = math.exp(min(log_value - problem.log_scale, 700))
        return (
            certify(problem, self._relaxed, self._swaps, rival=rival, work=_SCREENING_WORK).log_bound
            < log_value - TIE
        )

    def search(self, start: np.ndarray | None = None, effort_fraction: float = 1.0) -> None:
        """Anneal, and keep the result.

        The annealer starts from the best of `start` and the fixed patterns that need no circuit. So the
        result is no worse than any of those within this space. `effort_fraction` multiplies `options.effort`.
        """
        if self._is_closed_form:
            return
        frames = [] if start is None else [start]
        frames += [
            fixed_pattern_gates(name, self._scorer.code, self._rates) for name in CIRCUIT_FREE_PATTERNS
        ]
        starts = [swaps_of(self._rates, gates) for gates in frames]
        starts += [1 - swaps for swaps in starts]
        found = anneal(
            self._problem,
            self._relaxed,
            starts,
            effort=effort_fraction * self._options.effort,
            seed=self._options.seed,
        )
        self._swaps = self._simplified(found)

    def certify(self, known: Sequence[np.ndarray] = (), seconds: float | None = None) -> None:
        """Tighten the bound within a fixed amount of work, and then for `seconds` if they are given.

        `known` has other frames that may be better than this search's. The best frame that is seen is kept.
        """
        if self._is_closed_form:
            return
        problem = self._problem
        rounded = (self._relaxed.point > 0.5).astype(np.uint8)
        swaps = min(
            [self._swaps, rounded, *(swaps_of(self._rates, gates) for gates in known)], key=problem.value
        )
        work = _CERTIFICATE_WORK * self._options.effort * min(12.0, max(1.0, len(problem.free) / 72) ** 2)
        if len(problem.free) <= _MAX_QUBITS_ALWAYS_PROVED:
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
                    work=min(5 * work, _MAX_EXTRA_WORK * self._options.effort),
                )
        self._swaps = self._simplified(certificate.swaps)
        self.log_bound = max(self.log_bound, certificate.log_bound)

    def _simplified(self, swaps: np.ndarray) -> np.ndarray:
        """Return swaps of the same value with simpler gates, by flipping all swaps or single ones."""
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


class FrameSearch:
    """The search for a frame on one placement, which holds the best frame so far as `gates`.

    The default method first anneals on the idle-only score, which is cheap and has a bound. If `score` is the
    circuit score, it then descends on that from several starts. All gates are in the code's basis.

    Attributes:
        scorer: The code's idle-only scorer.
        rates: Each qubit's (px, py, pz) over one idle window in the code's basis, with shape (n, 3).
        score: The score that the search lowers; by default the idle-only score.
        last_gate_frame: Returns the last-gate pattern. It is None if the code has no circuit.
        margin_kept_binary: Whether the frame keeps to I and H because other gates did not clear `--margin`.
        error_of_choice: If a short simulation chose this patch's shape, the standard error that `log_value`
            had then; otherwise 0.
        selection: The result of cdsc, if that method has run.
    """

    def __init__(
        self,
        scorer: IdleScorer,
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
        self._best_by_space: dict[Space, np.ndarray] = {}

    @property
    def gates(self) -> np.ndarray:
        """The frame so far, with a gate for each slot that is scored."""
        return self._gates

    @gates.setter
    def gates(self, gates: np.ndarray) -> None:
        # Given gates and fixed patterns keep their gates for long waits, even if the score ignores them.
        is_kept_whole = self.options.has_no_search and len(gates) > len(self.score.window_slot_of)
        self._gates = gates if is_kept_whole else self.score.expand_to_all_slots(gates)

    @property
    def window_gates(self) -> np.ndarray:
        """The frame's n gates for the idle windows, which are all that the idle-only score sees."""
        return self._gates[: len(self.rates)]

    def _idle_search(self, space: Space) -> SpaceSearch:
        """Return the idle-only search of a space, which is created on first use."""
        if space not in self._spaces:
            self._spaces[space] = SpaceSearch(self.scorer, self.rates, space, self.options)
        return self._spaces[space]

    @cached_property
    def _is_binary_a_rival(self) -> bool:
        """Whether there is a margin to clear, so that the best frame of I and H must be found too."""
        return self._margin > 0 and SwapChoices.from_rates(self.rates, self.options.space).gates.max() > 1

    @property
    def space(self) -> Space:
        """The space of gates that the frame was finally chosen from."""
        return Space.BINARY if self.margin_kept_binary else self.options.space

    @property
    def error(self) -> float:
        """The standard error of `log_value` from shot noise; 0 if no simulation has corrected the score."""
        return self.score.correction.error if self.score.correction else 0.0

    @property
    def log_value(self) -> float:
        """The logarithm of the current frame's objective."""
        return self.log_value_of(self.gates)

    def log_value_of(self, gates: np.ndarray) -> float:
        """Return the logarithm of any frame's objective on this search's score."""
        return self.options.objective.of_logs(*self.score.log_scores(gates))

    def best_fixed_pattern(self, space: Space | None = None) -> tuple[str, np.ndarray]:
        """Return the name and gates of the best fixed pattern in a space, other than the identity."""
        names = [
            name
            for name in (FIXED_PATTERNS if self.last_gate_frame else CIRCUIT_FREE_PATTERNS)
            if name != "css"
        ]
        patterns = {name: self.score.expand_to_all_slots(self._fixed_gates(name)) for name in names}
        allowed = [name for name in patterns if _fits_space(patterns[name], space or self.options.space)]
        # Rounding lets the simpler name win a tie.
        best = min(allowed, key=lambda name: round(max(self.log_value_of(patterns[name]), -1e300), 9))
        return best, patterns[best]

    def _fixed_gates(self, method: str) -> np.ndarray:
        return gates_without_search(method, self.scorer.code, self.rates, self.options, self.last_gate_frame)

    def log_bound(self, space: Space | None = None) -> float:
        """Return a lower bound on the logarithm of the idle-only objective of every frame in a space."""
        return self._idle_search(space or self.options.space).log_bound

    def _lowest_possible_in(self, space: Space) -> float:
        """Return the log value of a space's best frame, or a lower bound if it is not yet searched."""
        if space in self._best_by_space:
            return self.log_value_of(self._best_by_space[space])
        return self.log_bound(space) if self.score.is_idle_only else -math.inf

    def might_beat(self, log_value: float) -> bool:
        """Return False if the idle-only score is in use and proves that no frame beats `log_value`."""
        return not self.score.is_idle_only or self._idle_search(self.options.space).might_beat(log_value)

    def search_roughly(self) -> None:
        """Set `gates` to a frame that is good enough to compare placements by."""
        if self.options.has_no_search:
            self.apply_method()
        elif self.score.is_idle_only:
            self.anneal()
        else:
            if len(self.gates) > len(self.rates):
                # With long waits, the best frame is more than a few steps from the identity.
                self.gates = min(self.gates, self.best_fixed_pattern()[1], key=self.log_value_of)
            self.gates = self._descended(Start(self.gates), self.options.space, _ROUGH_DESCENT_STEPS)

    def finish(self) -> None:
        """Set `gates` by `options.method`, unless `search_roughly` has already annealed in full."""
        if self.options.method != "anneal" or not self._best_by_space:
            self.apply_method()

    def apply_method(self, start: np.ndarray | None = None) -> None:
        """Set `gates` by `options.method`. `start` is an extra starting frame for the default method."""
        options = self.options
        if options.has_no_search:
            self.gates = self._fixed_gates(options.method)
            if not _fits_space(self.gates, options.space):
                raise ChameleonError(f"{options.method} needs gates beyond I and H here; drop --space binary")
        elif options.method == "cem":
            self.gates = published_search(self.scorer, self.rates, replace(options, margin=self._margin))
        else:
            self.anneal(start)

    def anneal(self, start: np.ndarray | None = None) -> None:
        """Set `gates` by the default method. `start` is an extra starting frame."""
        self._best_by_space = {}
        spaces = [self.options.space, Space.BINARY] if self._is_binary_a_rival else [self.options.space]
        # Search the likelier winner first. The other space's bound often shows that it need not be searched.
        expected = self._winning_space()
        for space in sorted(spaces, key=lambda space: space != expected):
            if not self._best_by_space or self._winning_space() != expected:
                self._best_by_space[space] = self._best_in(space, start)
        self._adopt_winning_space()

    def _winning_space(self) -> Space:
        """Return the space that wins on what is known so far. The full space must clear the margin."""
        whole = self.options.space
        if not self._is_binary_a_rival:
            return whole
        is_clear = clears_margin(
            self._lowest_possible_in(whole), self._lowest_possible_in(Space.BINARY), self._margin
        )
        return whole if is_clear else Space.BINARY

    def _adopt_winning_space(self) -> None:
        winner = self._winning_space()
        self.gates = self._best_by_space[winner]
        self.margin_kept_binary = winner != self.options.space

    def _best_in(self, space: Space, start: np.ndarray | None) -> np.ndarray:
        """Return the best frame found in a space, by annealing and then any descents."""
        idle = self._idle_search(space)
        slots = len(self.rates)
        start = None if start is None else start[:slots]
        idle.search(
            start,
            1.0
            if self.score.is_idle_only
            else _ANNEALING_EFFORT_FRACTION * min(1.0, _MAX_SLOTS_FOR_FULL_EFFORT / slots),
        )
        board = checkerboard(self.scorer.code)
        local_patterns = map(
            idle.choices.to_gates, (board, 1 - board) if slots <= _MAX_SLOTS_FOR_FULL_EFFORT else ()
        )
        frames = [self._descended(each, space) for each in self.score.starts(idle.gates, local_patterns)]
        if frames:
            if self.last_gate_frame and len(self.score.window_slot_of) > slots:
                # The annealer ignores the long waits, and the last-gate pattern is a good start for them.
                last_gate = self.score.expand_to_all_slots(self.last_gate_frame())
                frames += [self._descended(Start(last_gate), space)] if _fits_space(last_gate, space) else []
            _, pattern = self.best_fixed_pattern(space)
            if self.log_value_of(pattern) < min(map(self.log_value_of, frames)):
                frames.append(self._descended(Start(pattern), space))
        return min(frames, key=self.log_value_of, default=idle.gates)

    def polish(self) -> None:
        """Improve `gates` by a descent from the current frame."""
        self.gates = self._descended(Start(self.gates), self.space)

    def _descended(self, start: Start, space: Space, steps: int | None = None) -> np.ndarray:
        """Return the frame that a descent reaches from `start`, in at most `steps` steps.

        An idle window may take the gate of either swap, or I or H, because a gate that saves a pulse can be
        worth a worse rate.
        """
        swaps = SwapChoices.from_rates(self.rates, space).gates
        choices = np.sort(np.hstack([swaps, np.tile([0, 1], (len(swaps), 1))]), axis=1)
        if long_waits := len(start.gates) - len(swaps):
            # The swaps suit the basis of the idle window, so a long wait tries every gate.
            every = np.arange(len(GATES) if space == Space.FULL else 2)
            choices = np.vstack([_widened(choices), _widened(np.tile(every, (long_waits, 1)))])
        if steps is None:
            steps = (
                min(len(choices), _MAX_DESCENT_STEPS)
                if self.score.is_complete and np.any(start.is_free)
                else 0
            )
        choices *= np.reshape(start.is_free, (-1, 1))
        return descend_by_gates(self.score, start.gates, choices, self.options.objective, steps)

    def certify(self) -> None:
        """Tighten the idle-only bound. If branching finds a better frame, the default method adopts it."""
        options = self.options
        is_idle_only = self.score.is_idle_only
        if (
            not is_idle_only
            and len(self.rates) > _MAX_SLOTS_FOR_FULL_EFFORT
            and options.prove_seconds is None
        ):
            return
        if self._is_binary_a_rival and Space.BINARY in self._best_by_space:
            self._idle_search(Space.BINARY).certify()
        self._idle_search(options.space).certify([self.window_gates], options.prove_seconds)
        if is_idle_only and options.method == "anneal" and self._best_by_space:
            self._best_by_space = {space: self._idle_search(space).gates for space in self._best_by_space}
            self._adopt_winning_space()


def _fits_space(gates: np.ndarray, space: Space) -> bool:
    return bool(space == Space.FULL or gates.max() <= 1)


def _widened(choices: np.ndarray) -> np.ndarray:
    """Return rows of candidate gates padded to six columns, by repeating each row's last entry."""
    return np.pad(choices, ((0, 0), (0, len(GATES) - choices.shape[1])), "edge")

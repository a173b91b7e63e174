"""The distance of a syndrome circuit, worked out from its schedule.

A fault on an ancilla half-way through its check spreads to the data qubits that the ancilla has yet to meet.
That is a *hook error*. It is one fault on several qubits, and so can shorten the distance.
"""

from collections.abc import Iterable, Sequence
from functools import reduce
from operator import xor
from typing import NamedTuple

import numpy as np

from chameleon_cli.codes import gf2
from chameleon_cli.codes.css import CssCode, ErrorClass, code_of_errors
from chameleon_cli.codes.schedule import Layers, orders_of
from chameleon_cli.lut.exact import Enumerator
from chameleon_cli.lut.sampled import sample_operators
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.progress import no_progress

Symptom = frozenset[int]
"""What an error flips. The logical operators are numbered first, and then the checks of each round."""

_MAX_EXACT_STEPS = 20_000_000
_SAMPLING_WORK = 5e7
"""Trials times the square of the number of errors. Both limits keep one distance near a tenth of a second,
because a search works out a hundred or so."""
_TRIAL_RANGE = (3, 100)
_THOROUGH_STEPS = 15
_THOROUGH_TRIALS = 150
"""A distance that is reported gets this many times the steps, or the trials."""


class LightestOperators(NamedTuple):
    """The smallest sets of errors that flip a logical qubit undetected.

    Attributes:
        errors: The numbers of each set's errors, with shape (sets, distance).
        is_exact: Whether these are all such sets. If not, they were sampled, and lighter ones may exist.
    """

    errors: np.ndarray
    is_exact: bool

    @property
    def distance(self) -> int:
        return self.errors.shape[1]

    @property
    def merit(self) -> tuple[int, int]:
        """A sort key that is highest for the best circuit: the most distance, and then the fewest sets."""
        return self.distance, -len(self.errors)


def hooks_of(order: Sequence[int]) -> list[tuple[int, ...]]:
    """Return the hook errors of one check that are worse than an error on one qubit.

    An error on all but one of the check's qubits is, up to the check itself, an error on that one.

    >>> hooks_of([4, 5, 6, 7, 8])
    [(6, 7, 8), (7, 8)]
    """
    return [tuple(order[cut:]) for cut in range(2, len(order) - 1)]


class OperatorFinder:
    """Finds the lightest operators of one class, for each of many schedules of one code."""

    def __init__(self, code: CssCode, kind: ErrorClass) -> None:
        self._code = code
        self._kind = kind
        rows = code.flipped_logicals(kind) + code.detecting_checks(kind)
        self._of_qubits = list(map(frozenset, gf2.transpose(rows, code.n)))
        self._is_too_hard = False

    def with_hooks(self, hooks: Iterable[Sequence[int]]) -> list[Symptom]:
        """Return the errors of a round that has its X checks before its Z checks.

        Error i is on data qubit i, and error n + i is on the qubits of `hooks[i]`. The time of an error makes
        no difference to such a round's distance.
        """
        of_hooks = (reduce(xor, (self._of_qubits[qubit] for qubit in hook)) for hook in hooks)
        return [*self._of_qubits, *of_hooks]

    def in_interleaved_rounds(self, layers: Layers, cycle: int | None = None) -> list[Symptom]:
        """Return the errors of a BB code's round, in blocks that the code's translations permute.

        Args:
            layers: The round, which the translations must leave unchanged.
            cycle: If None, the errors are those of one round, and their distance is an upper bound on the
                memory's. Otherwise they are those of this many rounds, with the last joined to the first.
                A longer memory's operators fold into that cycle without gaining weight, which gives a lower
                bound.
        """
        code = self._code
        cells = len(code.x_checks)
        first_own, first_detecting = (0, cells) if self._kind == ErrorClass.X else (cells, 0)
        time_of = {gate: time for time, layer in enumerate(layers) for gate in layer}

        def after(qubit: int, time: int) -> Symptom:
            """A check that has already met the qubit sees the error only in the next round."""
            return frozenset(
                bit + cells * (bit >= code.k and time_of[first_detecting + bit - code.k, qubit] <= time)
                for bit in self._of_qubits[qubit]
            )

        def delayed(symptom: Symptom, rounds: int) -> Symptom:
            span = cells * (cycle or 2)
            return frozenset(
                bit if bit < code.k else code.k + (bit - code.k + rounds * cells) % span for bit in symptom
            )

        blocks = [
            tuple(after(first + cell, time) for cell in range(cells))
            for first in (0, cells)
            for time in range(-1, len(layers))
        ]
        misreads = tuple(frozenset({code.k + cell, code.k + cells + cell}) for cell in range(cells))
        orders = list(enumerate(orders_of(layers)))[first_own : first_own + cells]
        hooks = [
            tuple(
                reduce(xor, (after(qubit, time_of[check, qubit]) for qubit in order[cut:]))
                for check, order in orders
            )
            for cut in range(1, len(orders[0][1]))
        ]
        every = (
            tuple(delayed(symptom, rounds) for symptom in block)
            for rounds in range(cycle or 1)
            for block in (*blocks, misreads, *hooks)
        )
        return [symptom for block in dict.fromkeys(every) for symptom in block]

    def lightest(
        self, symptoms: Sequence[Symptom], *, is_symmetric: bool = False, is_thorough: bool = False
    ) -> LightestOperators:
        """Return the lightest operators of some errors: all of them if that is quick, and else a sample.

        `is_symmetric` says that the errors come in blocks that the code's translations permute.
        """
        effort = _THOROUGH_STEPS if is_thorough else 1
        if is_thorough or not self._is_too_hard:
            if exact := self.exact(symptoms, is_symmetric=is_symmetric, effort=effort):
                return exact
            self._is_too_hard = True
        errors = self._as_code(symptoms, is_symmetric)
        trials = int(np.clip(_SAMPLING_WORK / errors.n**2, *_TRIAL_RANGE)) * (
            _THOROUGH_TRIALS if is_thorough else 1
        )
        found, distance = sample_operators(
            errors, self._kind, cutoff=None, excess=0, trials=trials, seed=0, progress=no_progress
        )
        return LightestOperators(found[distance], is_exact=False)

    def exact(
        self, symptoms: Sequence[Symptom], *, is_symmetric: bool, effort: int = _THOROUGH_STEPS
    ) -> LightestOperators | None:
        """Return all the lightest operators of some errors, or None if that would take too long."""
        try:
            errors = self._as_code(symptoms, is_symmetric)
            enumerator = Enumerator(errors, self._kind, no_progress, effort * _MAX_EXACT_STEPS)
            distance = enumerator.distance()
            return LightestOperators(enumerator.up_to(distance)[distance], is_exact=True)
        except ChameleonError:
            return None

    def _as_code(self, symptoms: Sequence[Symptom], is_symmetric: bool) -> CssCode:
        return code_of_errors(symptoms, self._code.k, self._code.orders if is_symmetric else None)

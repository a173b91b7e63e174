"""The circuit distance of a schedule, computed without building its circuit.

A fault on an ancilla half-way through its check spreads to the data qubits that the ancilla has yet to meet.
That is a *hook error*. It is one fault on several qubits, and so can lower the distance.

`OperatorFinder` lists the errors of a round with their symptoms. It then looks for the lightest *operators*:
the smallest sets of errors that flip a logical qubit and no check.
"""

from collections.abc import Iterable, Sequence
from functools import reduce
from operator import xor
from typing import NamedTuple

import numpy as np

from chameleon_cli.codes import gf2
from chameleon_cli.codes.css import CssCode, ErrorClass, code_of_errors
from chameleon_cli.codes.schedule import Layers, qubit_orders_of
from chameleon_cli.lut.exact import Enumerator
from chameleon_cli.lut.sampled import sample_operators
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.progress import no_progress

CodeSymptom = frozenset[int]
"""What an error of one class flips: the k logical operators are numbered first, and then the detecting checks
of each round in turn. A circuit's `Symptom` numbers its detectors instead, so the two cannot be mixed."""

_MAX_EXACT_STEPS = 20_000_000
"""The enumeration's budget for one distance. This limit and the next keep one distance near a tenth of a
second, because a search computes about a hundred."""
_SAMPLING_WORK = 5e7
"""The sampler's budget for one distance: its trials times the square of the number of errors."""
_TRIAL_RANGE = (3, 100)
"""The minimum and maximum number of the sampler's trials, whatever the budget gives."""
_THOROUGH_STEPS_FACTOR = 15
_THOROUGH_TRIALS_FACTOR = 150
"""A distance that will be reported gets this many times the enumeration's steps, or the sampler's trials."""


class LightestOperators(NamedTuple):
    """The smallest sets of errors that flip a logical qubit undetected.

    Attributes:
        errors: The indices of each set's errors, with shape (sets, distance).
        is_exact: Whether these are all such sets. If not, they were sampled, and smaller sets may exist.
    """

    errors: np.ndarray
    is_exact: bool

    @property
    def distance(self) -> int:
        return self.errors.shape[1]

    @property
    def merit(self) -> tuple[int, int]:
        """A sort key that is highest for the best circuit: the largest distance, and then the fewest sets."""
        return self.distance, -len(self.errors)


def hooks_of(order: Sequence[int]) -> list[tuple[int, ...]]:
    """Return the hook errors of a check whose ancilla meets its qubits in `order`, each as its qubits.

    Hooks that are no worse than an error on one qubit are left out. That includes an error on all but one of
    the check's qubits, which the check itself turns into an error on the remaining qubit.

    >>> hooks_of([4, 5, 6, 7, 8])
    [(6, 7, 8), (7, 8)]
    """
    return [tuple(order[cut:]) for cut in range(2, len(order) - 1)]


class OperatorFinder:
    """Finds the lightest operators of one class, for each of many schedules of one code.

    List a schedule's errors with `with_hooks` or `in_interleaved_rounds`. Then pass that list to `lightest`,
    which may sample, or to `exact`, which never does.
    """

    def __init__(self, code: CssCode, kind: ErrorClass) -> None:
        self._code = code
        self._kind = kind
        rows = code.flipped_logicals(kind) + code.detecting_checks(kind)
        self._qubit_symptoms = list(map(frozenset, gf2.transpose(rows, code.n)))
        self._exact_was_too_slow = False

    def with_hooks(self, hooks: Iterable[Sequence[int]]) -> list[CodeSymptom]:
        """Return the symptom of each error of a round that measures its X checks before its Z checks.

        Error i is on data qubit i, and error n + i is on the qubits of `hooks[i]`. The time of an error makes
        no difference to such a round's distance.
        """
        hook_symptoms = (reduce(xor, (self._qubit_symptoms[qubit] for qubit in hook)) for hook in hooks)
        return [*self._qubit_symptoms, *hook_symptoms]

    def in_interleaved_rounds(self, layers: Layers, cycle: int | None = None) -> list[CodeSymptom]:
        """Return the symptom of each error of a BB code's round, whose X and Z checks are interleaved.

        The errors are those on data qubits between layers, wrong measurement results, and hooks. They come in
        blocks of one error for each cell, which the code's translations permute.

        Args:
            layers: The round, which the translations must leave unchanged.
            cycle: A number of rounds to list, with the last joined to the first. Such a cycle's distance is a
                lower bound on a memory's, since the memory's operators fold into the cycle without gaining
                weight. If None, list one round, whose distance is an upper bound on a memory's.
        """
        code = self._code
        cells = len(code.x_checks)
        first_own, first_detecting = (0, cells) if self._kind == ErrorClass.X else (cells, 0)
        time_of = {gate: time for time, layer in enumerate(layers) for gate in layer}

        def after(qubit: int, time: int) -> CodeSymptom:
            """Return the symptom of an error on a data qubit just after layer `time`.

            A check that has already met the qubit sees the error only in the next round.
            """
            return frozenset(
                bit + cells * (bit >= code.k and time_of[first_detecting + bit - code.k, qubit] <= time)
                for bit in self._qubit_symptoms[qubit]
            )

        def delayed(symptom: CodeSymptom, rounds: int) -> CodeSymptom:
            """Return the symptom of the same error `rounds` rounds later, wrapped round the cycle."""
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
        orders = list(enumerate(qubit_orders_of(layers)))[first_own : first_own + cells]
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
        self, symptoms: Sequence[CodeSymptom], *, is_symmetric: bool = False, is_thorough: bool = False
    ) -> LightestOperators:
        """Return all the lightest operators of some errors if that is quick, and otherwise a sample of them.

        Once an enumeration has run out of steps, later calls skip it unless `is_thorough` is set.

        Args:
            symptoms: The symptom of each error.
            is_symmetric: Whether the errors come in blocks that the code's translations permute.
            is_thorough: Whether to work much harder, for a distance that will be reported.
        """
        effort = _THOROUGH_STEPS_FACTOR if is_thorough else 1
        if is_thorough or not self._exact_was_too_slow:
            if exact := self.exact(symptoms, is_symmetric=is_symmetric, effort=effort):
                return exact
            self._exact_was_too_slow = True
        errors = self._as_code(symptoms, is_symmetric)
        trials = int(np.clip(_SAMPLING_WORK / errors.n**2, *_TRIAL_RANGE))
        if is_thorough:
            trials *= _THOROUGH_TRIALS_FACTOR
        found, distance = sample_operators(
            errors, self._kind, cutoff=None, excess=0, trials=trials, seed=0, progress=no_progress
        )
        return LightestOperators(found[distance], is_exact=False)

    def exact(
        self, symptoms: Sequence[CodeSymptom], *, is_symmetric: bool, effort: int = _THOROUGH_STEPS_FACTOR
    ) -> LightestOperators | None:
        """Return all the lightest operators of some errors, or None if enumerating them takes too long.

        It may take `effort` times `_MAX_EXACT_STEPS` steps. The other arguments are as in `lightest`.
        """
        try:
            errors = self._as_code(symptoms, is_symmetric)
            enumerator = Enumerator(errors, self._kind, no_progress, effort * _MAX_EXACT_STEPS)
            distance = enumerator.distance()
            return LightestOperators(enumerator.up_to(distance)[distance], is_exact=True)
        except ChameleonError:
            return None

    def _as_code(self, symptoms: Sequence[CodeSymptom], is_symmetric: bool) -> CssCode:
        return code_of_errors(symptoms, self._code.k, self._code.orders if is_symmetric else None)

"""The design of an experiment: which policies it compares, at which lengths, and in which order.

An *arm* is one policy on one patch. A *program* is one arm's memory experiment in one basis and of one
*length*, which is its number of rounds. A *repeat* is one pass through the whole list of programs.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.options import Objective
from chameleon_cli.support.rates import FEWEST_ROUNDS, LogicalRate

USUAL_LENGTH_COUNT = 4
"""The default number of lengths. Two give a slope, and a third is needed to see scatter about the line."""
_LONGEST_HAZARD = 0.3
"""The hazard of the longest default memory, which then fails about 23% of the time. It is still unsaturated
on a chip that is three times worse than its calibration, as real chips can be."""
_MAX_DEFAULT_ROUNDS = 50
"""This keeps the programs of a very good patch short enough to load and to simulate quickly."""


@dataclass(frozen=True, kw_only=True)
class Arm:
    """One policy on one patch. Each arm has one decay curve in each basis.

    Attributes:
        policy: The arm's name, unique at its distance, such as "frame", "css", "css-2" or a file's name.
        base_policy: The name that the same policy has on every patch. Λ is taken between the arms that have
            the same `base_policy` and `family`.
        distance, family, observables: The code's distance, its family, and its number of logical observables.
        rivals: The names of the arms of the same distance that this arm is judged against.
        objective: The class, or combination of classes, in which it is compared with its rivals.
    """

    policy: str
    base_policy: str
    distance: int | None
    family: str
    observables: int = 1
    rivals: tuple[str, ...] = ()
    objective: Objective = Objective.WORST

    @property
    def label(self) -> str:
        """The arm's name with its distance, for messages and plots."""
        return self.policy if self.distance is None else f"{self.policy}, d={self.distance}"


@dataclass(frozen=True, kw_only=True)
class Program:
    """One program of an experiment.

    Attributes:
        name: The stem of its files, such as "01-frame-d3-x-r11". The names sort into the order of running.
        policy, distance: Those of its arm.
        predicted_shots, predicted_errors: The counts from a simulation of the calibration.
    """

    name: str
    policy: str
    distance: int | None
    basis: str
    rounds: int
    predicted_shots: int = 0
    predicted_errors: int = 0


@dataclass(frozen=True, kw_only=True)
class Design:
    """All that is needed to write an experiment's programs, and to decode their results.

    Attributes:
        frames: For each arm, a frame that has the arm's qubits and gates.
        programs: The programs, in the order in which to run them.
        decoder: The name of the decoder that the predicted counts are from.
    """

    frames: Mapping[Arm, Frame]
    programs: tuple[Program, ...]
    decoder: str = ""

    def arm_of(self, program: Program) -> Arm:
        """Return the arm that a program belongs to."""
        return next(a for a in self.frames if (a.policy, a.distance) == (program.policy, program.distance))


def numbered_policy(policy: str, patch: int) -> str:
    """Return a policy's name on patch number `patch` of one distance. The first patch is number 1.

    >>> numbered_policy("css", 1), numbered_policy("css", 2)
    ('css', 'css-2')
    """
    return policy if patch == 1 else f"{policy}-{patch}"


def default_lengths(per_round: LogicalRate, distance: int) -> list[int]:
    """Return up to four evenly spaced lengths, in rounds, for a memory that fails at the rate `per_round`.

    The shortest has about `distance` rounds, since a shorter memory fails mostly in its preparation and its
    readout. The step is even where it can be, because with dropped resets, odd and even lengths lie on
    slightly different lines.
    """
    hazard = per_round.hazard / per_round.unit.observables
    longest = int(_LONGEST_HAZARD / max(hazard, _LONGEST_HAZARD / _MAX_DEFAULT_ROUNDS))
    shortest = max(FEWEST_ROUNDS, min(distance, longest // 3))
    step = max(1, (longest - shortest) // (USUAL_LENGTH_COUNT - 1) // 2 * 2)
    lengths = [shortest + step * number for number in range(USUAL_LENGTH_COUNT)]
    return lengths[:2] + [each for each in lengths[2:] if each <= per_round.max_unsaturated_rounds()]


def ordered_programs(
    lengths: Mapping[Arm, Sequence[int]], bases: Mapping[Arm, Sequence[str]]
) -> list[Program]:
    """Return every program, in an order that keeps a drifting chip from favouring a policy or a length.

    The arms run one after another at each length and basis, and take turns to go first. Four lengths run in
    the order second, fourth, first, third, so that a steady drift does not look like a slope.

    Args:
        lengths: Each arm's lengths in rounds, shortest first.
        bases: Each arm's bases, among "x" and "z".
    """
    indices = range(max(map(len, lengths.values())))
    order: list[tuple[Arm, str, int]] = []
    for turn, index in enumerate([*indices[1::2], *indices[::2]]):
        for shift, basis in enumerate("xz"):
            arms = [arm for arm in lengths if index < len(lengths[arm]) and basis in bases[arm]]
            first = (turn + shift) % max(len(arms), 1)
            order += [(arm, basis, lengths[arm][index]) for arm in arms[first:] + arms[:first]]
    digits = max(2, len(str(len(order))))
    return [
        Program(
            name=f"{number:0{digits}}-{_file_safe(arm)}-{basis}-r{rounds}",
            policy=arm.policy,
            distance=arm.distance,
            basis=basis,
            rounds=rounds,
        )
        for number, (arm, basis, rounds) in enumerate(order, 1)
    ]


def _file_safe(arm: Arm) -> str:
    """Return an arm's name for use in a file name. Dots are replaced, since NAME.2.b8 numbers a repeat."""
    stem = re.sub(r"^.*/|\.(json|csv)$", "", arm.policy)
    return re.sub(r"[^A-Za-z0-9-]+", "_", stem)[:30] + (f"-d{arm.distance}" if arm.distance else "")

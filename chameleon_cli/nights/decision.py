"""Deciding what a night does with the programs that it compiled. Nothing here reads a file or simulates."""

from dataclasses import dataclass
from typing import Literal

Rival = Literal["deployed", "deployed with tonight's options", "css"]
"""What the harm check compares the new frame with. "css" is the undeformed code."""


@dataclass(frozen=True, kw_only=True)
class Situation:
    """The facts that the decision depends on.

    Attributes:
        has_deployment: An earlier night's programs are deployed.
        programs_differ: The new programs have other instructions than the deployed programs.
        qubits_differ: The new frame is on other qubits than the deployed frame.
        only_options_differ: The deployed frame, run with tonight's options, is the same as the new frame.
        is_ruled_out: Tonight's options forbid the deployed frame, as `--qubits` can.
        has_new_dead_part: The deployed programs use a dead part that no rollback has warned of.
        has_dead_part: The deployed programs use a dead part, whether or not a rollback warned of it.
        is_held: A rollback restored the deployed programs, and the calibration and options are unchanged.
        is_repeat: The deployed programs were chosen with exactly tonight's noise parameters and options.
    """

    has_deployment: bool = True
    programs_differ: bool = False
    qubits_differ: bool = False
    only_options_differ: bool = False
    is_ruled_out: bool = False
    has_new_dead_part: bool = False
    has_dead_part: bool = False
    is_held: bool = False
    is_repeat: bool = False


@dataclass(frozen=True)
class Outcome:
    """What a night does, unless the harm check blocks it.

    Attributes:
        action: "first", "kept", "updated" or "moved".
        discards_frame: Whether the new frame is thrown away, and the deployed files are published again.
        rival: What the harm check simulates the new frame against, or None if the programs do not change.
        may_be_blocked: Whether the change is stopped if the harm check finds the new frame worse.
    """

    action: str
    discards_frame: bool = False
    rival: Rival | None = None
    may_be_blocked: bool = False


def decide(situation: Situation) -> Outcome:
    """Return what a night does. The first rule that applies wins."""
    if not situation.has_deployment:
        return Outcome("first", rival="css", may_be_blocked=True)
    if situation.is_held and not situation.has_new_dead_part:
        return Outcome("kept", discards_frame=True)
    if not (situation.programs_differ or situation.qubits_differ):
        return Outcome("kept")
    action = "moved" if situation.qubits_differ else "updated"
    if situation.has_dead_part or situation.is_ruled_out:
        # The deployed programs cannot stay, so the change must not be blocked.
        return Outcome(action, rival="css")
    if situation.is_repeat and situation.qubits_differ:
        # Repeating a night's inputs must not move the patch again.
        return Outcome("kept", discards_frame=True)
    if situation.only_options_differ:
        # The user asked for this change, so its cost is reported but never stops it.
        return Outcome(action, rival="deployed")
    return Outcome(action, rival="deployed with tonight's options", may_be_blocked=True)

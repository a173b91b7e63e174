"""Each rule of a night's decision, in every situation that no earlier rule covers."""

import itertools
from dataclasses import fields

from chameleon_cli.nights.decision import Outcome, Situation, decide

FACTS = [entry.name for entry in fields(Situation)]
DISCARDED = Outcome("kept", discards_frame=True)
MOVE = {"qubits_differ": True, "is_held": False}
UPDATE = {"programs_differ": True, "qubits_differ": False, "is_held": False}
FREE_TO_STAY = {"has_dead_part": False, "is_ruled_out": False}


def outcomes(has_deployment=True, **known):
    """Every outcome that these facts can have, whatever the other facts are."""
    known["has_deployment"] = has_deployment
    others = [name for name in FACTS if name not in known]
    return {
        decide(Situation(**known, **dict(zip(others, values, strict=True))))
        for values in itertools.product((False, True), repeat=len(others))
    }


def test_the_first_frame_must_not_be_worse_than_no_frame():
    assert outcomes(has_deployment=False) == {Outcome("first", rival="css", may_be_blocked=True)}


def test_a_rollback_holds_until_a_new_part_dies():
    assert outcomes(is_held=True, has_new_dead_part=False) == {DISCARDED}
    released = outcomes(is_held=True, has_new_dead_part=True, has_dead_part=True, qubits_differ=True)
    assert released == {Outcome("moved", rival="css")}


def test_the_same_programs_are_kept_with_no_check():
    assert outcomes(is_held=False, programs_differ=False, qubits_differ=False) == {Outcome("kept")}


def test_nothing_blocks_leaving_programs_that_cannot_stay():
    for why in FREE_TO_STAY:
        assert outcomes(**MOVE, **{why: True}) == {Outcome("moved", rival="css")}
        assert outcomes(**UPDATE, **{why: True}) == {Outcome("updated", rival="css")}


def test_the_same_figures_never_move_the_memory_twice():
    assert outcomes(**MOVE, **FREE_TO_STAY, is_repeat=True) == {DISCARDED}


def test_a_change_of_options_is_measured_but_never_blocked():
    asked = FREE_TO_STAY | {"only_options_differ": True}
    assert outcomes(**UPDATE, **asked) == {Outcome("updated", rival="deployed")}
    assert outcomes(**MOVE, **asked, is_repeat=False) == {Outcome("moved", rival="deployed")}


def test_any_other_change_must_not_be_worse_than_the_deployed_frame():
    usual = FREE_TO_STAY | {"only_options_differ": False}
    check = {"rival": "deployed with tonight's options", "may_be_blocked": True}
    assert outcomes(**UPDATE, **usual) == {Outcome("updated", **check)}
    assert outcomes(**MOVE, **usual, is_repeat=False) == {Outcome("moved", **check)}

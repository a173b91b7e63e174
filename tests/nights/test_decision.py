"""What a night decides, as tables."""

import itertools
import math
from dataclasses import fields

import pytest

from chameleon_cli.compiler.deployed_frame import choose_change
from chameleon_cli.nights.decision import Outcome, Situation, decide
from chameleon_cli.nights.record import Night

FAIR = "deployed with tonight's options"


@pytest.mark.parametrize(
    ("facts", "outcome"),
    [
        ("", Outcome("kept")),
        ("is_repeat only_options_differ", Outcome("kept")),
        ("is_ruled_out", Outcome("kept")),
        ("programs_differ", Outcome("updated", rival=FAIR, may_be_blocked=True)),
        ("programs_differ qubits_differ", Outcome("moved", rival=FAIR, may_be_blocked=True)),
        ("programs_differ only_options_differ", Outcome("updated", rival="deployed")),
        ("programs_differ only_options_differ is_repeat", Outcome("updated", rival="deployed")),
        ("programs_differ is_ruled_out", Outcome("updated", rival="css")),
        ("programs_differ qubits_differ is_repeat", Outcome("kept", discards_frame=True)),
        ("programs_differ qubits_differ is_repeat has_dead_part", Outcome("moved", rival="css")),
        ("programs_differ qubits_differ is_held", Outcome("kept", discards_frame=True)),
        ("programs_differ qubits_differ is_held has_dead_part", Outcome("kept", discards_frame=True)),
        (
            "programs_differ qubits_differ is_held has_dead_part has_new_dead_part",
            Outcome("moved", rival="css"),
        ),
    ],
)
def test_the_outcome(facts, outcome):
    assert decide(Situation(**dict.fromkeys(facts.split(), True))) == outcome


def test_the_first_night_is_checked_against_no_frame():
    assert decide(Situation(has_deployment=False)) == Outcome("first", rival="css", may_be_blocked=True)


def test_in_every_situation_a_change_is_checked_and_a_dead_part_is_left():
    names = [entry.name for entry in fields(Situation)]
    for values in itertools.product((False, True), repeat=len(names)):
        situation = Situation(**dict(zip(names, values, strict=True)))
        outcome = decide(situation)
        assert (outcome.action == "kept") == (outcome.rival is None)
        if situation.programs_differ and outcome.action == "kept":
            assert outcome.discards_frame
        if situation.has_deployment and situation.has_dead_part and situation.has_new_dead_part:
            assert not outcome.may_be_blocked and not outcome.discards_frame


@pytest.mark.parametrize(
    ("here", "best", "min_gain", "change"),
    [
        (1.0, 1.0, 0.05, "keep"),
        (0.97, 0.96, 0.05, "keep"),
        (0.9, 0.9, 0.05, "update"),
        (0.9, 0.89, 0.05, "update"),
        (0.9, 0.86, 0.05, "update"),
        (0.9, 0.85, 0.05, "move"),
        (0.96, 0.94, 0.05, "move"),
        (1.0, 1.0, 0.0, "keep"),
        (0.999, 0.999, 0.0, "update"),
        (0.5, 0.2, 0.9, "keep"),
    ],
)
def test_a_move_must_beat_new_gates_on_the_same_qubits(here, best, min_gain, change):
    assert choose_change(0.0, math.log(here), math.log(best), min_gain) == change


@pytest.mark.parametrize(
    ("earlier", "ratio"),
    [
        ({"frame_score": 0.001}, 2),
        ({"frame_score": 0.001, "score": 0.5, "is_rate": False}, 2),
        ({"score": 0.001, "objective": None}, 2),
        ({"frame_score": 0.001, "frame_rounds": 10}, None),
        ({"frame_score": 0.001, "objective": "x"}, None),
        ({"frame_score": 0.001, "code": "surface:5"}, 2),
        ({"frame_score": 0.001, "code": "surface:5", "is_rate": False}, None),
    ],
)
def test_nights_are_compared_only_in_the_same_unit(earlier, ratio):
    usual = {"night": "1", "time": "", "action": "kept", "reason": "", "code": "surface:3"}
    usual |= {"objective": "worst", "is_rate": True}
    tonight = Night(**usual, frame_score=0.002, score=0.003)
    assert tonight.score_over(Night(**usual | earlier)) == pytest.approx(ratio)

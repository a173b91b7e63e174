"""Where the ratio of the classes is in doubt, the score counts only gains that hold at any such ratio."""

from functools import cache

import numpy as np
import pytest

import chameleon_cli as api
from chameleon_cli.compiler.score.circuit_score import CircuitScore
from chameleon_cli.compiler.target import Target
from chameleon_cli.frames.options import Objective
from chameleon_cli.support.rates import RateUnit

DOUBT = 1.3


@cache
def placed_circuit():
    frame = api.compile("willow", code="surface:3", method="css")
    return Target.of_frame(frame).circuit_at(frame.placement)


def claimed_and_sure_changes(score, start):
    """For random frames: the logarithm of the ratio to `start` by the score, and at the least kind ratio."""
    frames = np.random.default_rng(0).integers(0, 6, (30, len(start)))
    plain = score.uncorrected.scores
    truths = np.array([[DOUBT, 1], [1, 1], [1, DOUBT]])
    claimed = [max(score.log_scores(gates)) - max(score.log_scores(start)) for gates in frames]
    sure = [
        max((truths * plain(gates)).max(axis=1) / (truths * plain(start)).max(axis=1)) for gates in frames
    ]
    return np.array(claimed), np.log(sure)


@pytest.mark.parametrize(("is_matchable", "doubt"), [(True, DOUBT), (False, None)])
def test_a_doubtful_shape_or_decoder_makes_the_score_claim_no_more_than_is_sure(
    monkeypatch, is_matchable, doubt
):
    monkeypatch.setattr(placed_circuit().scorer, "is_matchable", is_matchable)
    score = CircuitScore(placed_circuit(), Objective.WORST, unit=RateUnit.of_round(None), doubt=doubt)
    claimed, sure = claimed_and_sure_changes(score, np.zeros(9, int))
    assert (claimed > sure - 1e-9).all()


def test_hedging_around_a_frame_keeps_its_value_and_claims_exactly_what_is_sure():
    score = CircuitScore(placed_circuit(), Objective.WORST, unit=RateUnit.of_round(None))
    start = np.arange(9) % 2
    before = max(score.log_scores(start))
    score.hedge_around(start)
    claimed, sure = claimed_and_sure_changes(score, start)
    assert max(score.log_scores(start)) == pytest.approx(before) and claimed == pytest.approx(sure)

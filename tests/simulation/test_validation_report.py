"""What a validation concludes and shows, for results that are made up."""

import json
from dataclasses import replace

import pytest

from chameleon_cli.circuits.noise.models import Noise
from chameleon_cli.frames.options import Objective
from chameleon_cli.simulation.collection.task import Counts
from chameleon_cli.simulation.splitting import RareRate
from chameleon_cli.simulation.verdicts.validation import Validation
from chameleon_cli.simulation.verdicts.verdict import ClassResult, Comparison, PolicyResult, Verdict
from chameleon_cli.support.rates import RateUnit
from chameleon_cli.support.summary import Line, TextTable

BETTER = Comparison(
    policy="css",
    verdict=Verdict.BETTER,
    **{"gain": 0.2, "low": 0.1, "high": 0.3},
    **{"gain_per_round": 0.21, "gain_per_round_low": 0.11, "gain_per_round_high": 0.31},
    **{"total_gain": 0.05, "total_gain_low": 0.04, "total_gain_high": 0.06},
    **{"total_gain_per_round": 0.08, "total_gain_per_round_low": 0.07, "total_gain_per_round_high": 0.09},
)


def row(errors, type_b=0, undecided=0):
    """A class of 10,000 shots of two rounds."""
    sorted_out = {"type_a": (errors - type_b - undecided,), "undecided": (undecided,)}
    counts = Counts(shots=10_000, errors=(errors,), shared=(0,), shared_type_a=(0,), **sorted_out)
    return ClassResult.from_counts(counts, 0, RateUnit.of_shot(2))


def validation(x=(), z=(), rounds=2, **changes):
    """`x` and `z` have the rows of the frame and then of css."""
    results = [
        PolicyResult(policy=policy, x=x[index] if x else None, z=z[index] if z else None)
        for index, policy in enumerate(("frame", "css")[: len(x or z)])
    ]
    usual = Validation(
        code="surface:3",
        objective=Objective.WORST,
        noise=Noise(model="device", rounds=rounds),
        setting="some noise",
        hypothetical=False,
        decoder="matching",
        seed=0,
        results=results,
        comparisons=[],
    )
    return replace(usual, **changes)


def tables(result):
    """Each table of the summary, as its columns by their headers."""
    return [
        dict(zip(part.headers, map(list, zip(*part.rows, strict=True)), strict=True))
        for part in result.summary()
        if isinstance(part, TextTable)
    ]


def styles(result, phrase):
    """The style of each line of the summary that has a phrase."""
    return [part.style for part in result.summary() if isinstance(part, Line) and phrase in part.text]


@pytest.mark.parametrize(
    ("verdicts", "gain_shown", "harm_shown"),
    [
        ([], False, False),
        (["better", "better"], True, False),
        (["better", "not resolved"], False, False),
        (["better", "same frame"], False, False),
        (["better", "worse"], False, True),
    ],
)
def test_a_gain_must_hold_against_every_rival_and_a_harm_against_one(verdicts, gain_shown, harm_shown):
    result = validation(comparisons=[replace(BETTER, verdict=Verdict(each)) for each in verdicts])
    document = result.to_dict()
    assert (result.gain_shown, result.harm_shown) == (gain_shown, harm_shown)
    assert (document["gain_shown"], document["harm_shown"]) == (gain_shown, harm_shown)


def test_the_document_is_plain_json_without_the_warnings():
    document = validation([row(1800)], comparisons=[BETTER], warnings=("stale",)).to_dict()
    assert json.loads(json.dumps(document)) == document and "warnings" not in document
    assert (document["results"][0]["x"]["errors"], document["comparisons"][0]["gain"]) == (1800, 0.2)


def test_the_title_says_whether_the_noise_is_hypothetical():
    assert validation().title == "surface:3: some noise; matching decoder"
    assert "hypothetical some noise" in validation(hypothetical=True).title
    assert validation().summary()[0] == Line(validation().title, "bold")


def test_the_summary_names_the_estimator():
    direct, split = validation(), validation(estimator="splitting")
    assert styles(direct, "same errors") and not styles(direct, "splitting")
    assert styles(split, "splitting") and not styles(split, "same errors")


def test_each_verdict_has_its_colour_and_the_advice_comes_last():
    others = [
        replace(BETTER, policy=each.name, verdict=each) for each in (Verdict.WORSE, Verdict.NOT_RESOLVED)
    ]
    result = validation(comparisons=[BETTER, *others], advice=("try this",))
    assert [styles(result, str(each)) for each in result.comparisons] == [["green"], ["red"], [None]]
    assert styles(result, "the worse class") == styles(result, "fraction of failures") == ["bold"]
    assert result.summary()[0].text == result.title
    assert result.summary()[-1] == Line("try this", "dim")
    assert not styles(validation(), "the worse class")


def test_each_simulated_class_has_a_table_under_its_name():
    assert styles(validation(z=[row(5)]), "Class z") and not styles(validation(z=[row(5)]), "Class x")
    x, z = tables(validation([row(1800), row(4500)], [row(0), row(5)]))
    assert x == {
        "policy": ["frame", "css"],
        "shots": ["10,000", "10,000"],
        "errors": ["1,800", "4,500"],
        "per shot": ["1.80e-1 [1.7e-1, 1.9e-1]", "4.50e-1 [4.4e-1, 4.6e-1]"],
        "per round": ["1.00e-1 [9.53e-2, 1.05e-1]", "saturated"],
    }
    assert (z["errors"], z["per round"][0]) == (["0", "5"], "< 1.8e-4")


def test_one_round_needs_no_rate_per_round():
    (table,) = tables(validation([row(1800)], rounds=1))
    assert "per round" not in table


def test_a_failure_of_type_b_in_either_class_adds_the_types_to_both_tables():
    x, z = tables(validation([row(0), row(100)], [row(100), row(100, type_b=25)]))
    assert (x["Type B"], z["Type B"]) == (["-", "0%"], ["0%", "25%"])
    assert [cell.split()[0] for cell in z["Type-A rate per shot"]] == ["1.00e-2", "7.50e-3"]


@pytest.mark.parametrize("type_b", [0, 25])
def test_unsorted_failures_are_shown_in_place_of_the_rate_of_type_a(type_b):
    (table,) = tables(validation([row(100, type_b), row(1500, undecided=1200)]))
    assert table["undecided"] == ["0", "1,200"] and "Type-A rate per shot" not in table


def test_failures_that_nobody_asked_to_sort_are_not_called_undecided():
    (table,) = tables(validation([row(100, undecided=100)], type_a="off"))
    assert "undecided" not in table


def test_splitting_shows_decodings_and_runs_in_place_of_shots_and_errors():
    unknown = RareRate(shots=5000, runs=4, scatter=None)
    per_round = {"per_round": 1e-9, "per_round_low": 5e-10, "per_round_high": 2e-9}
    known = replace(unknown, ler=2e-9, low=1e-9, high=4e-9, runs=8, **per_round)
    assert tables(validation([known, unknown], estimator="splitting")) == [
        {
            "policy": ["frame", "css"],
            "decodings": ["5,000", "5,000"],
            "runs": ["8", "4"],
            "per shot": ["2.00e-9 [1.0e-9, 4.0e-9]", "not converged"],
            "per round": ["1.00e-9 [5.0e-10, 2.0e-9]", "-"],
        }
    ]


RIVAL = {"gain against": ["css"]}
PER_ROUND = ["+21.0% [+11.0%, +31.0%]"]
TOTAL_PER_ROUND = {"both classes, per round": ["+8.0% [+7.0%, +9.0%]"]}
TOTAL_PER_SHOT = {"both classes, per shot": ["+5.0% [+4.0%, +6.0%]"]}


@pytest.mark.parametrize(
    ("objective", "rounds", "expected"),
    [
        ("worst", 2, [RIVAL | {"the worse class, per round": PER_ROUND} | TOTAL_PER_ROUND | TOTAL_PER_SHOT]),
        ("worst", 1, [RIVAL | TOTAL_PER_SHOT]),
        ("total", 2, [RIVAL | {"both classes together, per round": PER_ROUND}]),
        ("total", 1, []),
    ],
)
def test_the_other_gains_are_those_that_the_verdict_does_not_give(objective, rounds, expected):
    unmeasured = [Comparison.of_same_frame("twin"), Comparison.of_dead_rival("old", "it is dead")]
    result = validation(rounds=rounds, objective=Objective(objective), comparisons=[BETTER, *unmeasured])
    assert tables(result) == expected


def test_gains_that_nobody_measured_are_left_out():
    one_class = validation(objective=Objective.X, comparisons=[replace(BETTER, total_gain=None)])
    assert tables(one_class) == [RIVAL | {"class x, per round": PER_ROUND}]
    assert tables(validation(comparisons=[replace(BETTER, gain=None)])) == []

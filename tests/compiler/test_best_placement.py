"""The choice of patch: its estimates against brute force, and its search on made-up scores."""

import tempfile
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.loader import load_device
from chameleon_cli.circuits.memory.factory import circuits_of
from chameleon_cli.circuits.noise.parameters import IDLE
from chameleon_cli.compiler.placement import best_placement as module
from chameleon_cli.compiler.placement.best_placement import (
    CandidateGroup,
    best_placement,
    estimate_placements,
)
from chameleon_cli.compiler.placement.candidates import candidate_patches
from chameleon_cli.compiler.score.circuit_scorer import PlacedCircuit
from chameleon_cli.compiler.target import Target
from chameleon_cli.frames.options import Options
from chameleon_cli.frames.swaps import SwapChoices
from tests.helpers import brute_operators, brute_scores, chip_table, objective_of, random_rates, scorer_for


@cache
def chip(side, coin_flips=(), idle_scale=0.003):
    """A target for the distance-3 surface code on a square chip, and all its patches there."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "chip.csv")
        path.write_text(chip_table(side, side, scatter=0.5))
        device = load_device(str(path), Settings(), n=0)
    errors = {str(qubit): replace(device.errors[str(qubit)], readout=0.5) for qubit in coin_flips}
    # T1 and T2 give px = py, under which no gate beyond I and H would matter.
    rates = dict(zip(device.rates, map(tuple, random_rates(side**2, 0, idle_scale).tolist()), strict=True))
    device = replace(device, rates=rates, errors={**device.errors, **errors})
    scorer = scorer_for("surface:3")
    target = Target.of(circuits_of(scorer.code), device, Options(model="device"), idle_scorer=scorer)
    return target, candidate_patches(device, target.circuits)


def with_options(target, progress=None, **options):
    """The same target, whose error model is not built again."""
    changed = replace(
        target, options=replace(target.options, **options), progress=progress or target.progress
    )
    vars(changed)["errors"] = target.error_model
    return changed


def placements(patches):
    return [patches.placement(index) for index in range(len(patches))]


def rows(patches):
    return list(map(tuple, patches.qubits.tolist()))


@cache
def operators():
    return [brute_operators(scorer_for("surface:3").code, kind, 9) for kind in "xz"]


@cache
def best_idle_scores(data, objective):
    """The logarithm of the best score of all {I, H} frames on some data qubits of the small chip."""
    target, _ = chip(6)
    tables = [rows[rows.sum(axis=1) <= target.scorer.max_weight] for rows in operators()]
    return np.log(objective_of(objective, *brute_scores(tables, target.device.rates_of(data), 2)).min())


@pytest.mark.parametrize("objective", ["x", "z"])
def test_the_idle_bound_of_one_class_is_its_best_score_on_both_turns_of_a_patch(objective):
    target, patches = chip(6)
    found, bounds = estimate_placements(
        with_options(target, model="idle", space="binary", objective=objective), patches
    )
    assert rows(found) == rows(patches.with_rotations(2))
    assert bounds == approx([best_idle_scores(each.data, objective) for each in placements(found)])


@pytest.mark.parametrize("objective", ["worst", "total"])
def test_the_idle_bound_of_both_classes_is_a_little_below_the_best_score(objective):
    target, patches = chip(6)
    found, bounds = estimate_placements(
        with_options(target, model="idle", space="binary", objective=objective), patches
    )
    gaps = [best_idle_scores(each.data, objective) for each in placements(found)] - bounds
    assert rows(found) == rows(patches) and gaps.min() > -1e-9 and gaps.max() < 0.25


def test_qubits_that_never_fail_have_a_bound_of_zero():
    target, patches = chip(6, idle_scale=0)
    _, bounds = estimate_placements(with_options(target, model="idle", objective="x"), patches)
    assert set(bounds) == {-np.inf}


def test_a_fixed_rules_idle_estimate_is_its_score():
    target, patches = chip(6)
    target = with_options(target, model="idle", method="local-full", objective="z")
    found, estimates = estimate_placements(target, patches)
    assert rows(found) == rows(patches.with_rotations(2))
    assert estimates == approx([rough_value(target, each) for each in placements(found)])


def rough_value(target, placement):
    search = target.search_at(placement, is_rough=True)
    search.search_roughly()
    return search.log_value


@pytest.mark.parametrize("method", ["xzzx", "local-full"])
def test_a_fixed_rules_circuit_estimate_is_its_score(method):
    target, patches = chip(6)
    target = with_options(target, method=method)
    found, estimates = estimate_placements(target, patches[:1])
    assert rows(found) == rows(patches[:1].with_rotations())
    assert estimates == approx([rough_value(target, each) for each in placements(found)])


@pytest.mark.parametrize(("objective", "space"), [("worst", "full"), ("x", "binary"), ("z", "full")])
def test_a_circuit_estimate_is_the_best_geometric_mix_of_the_two_extreme_frames(objective, space):
    target, patches = chip(6)
    found, estimates = estimate_placements(
        with_options(target, objective=objective, space=space), patches[:1]
    )
    for placement, estimate in zip(placements(found), estimates, strict=True):
        placed = target.circuit_at(placement, is_rough=True)
        extremes = SwapChoices.from_rates(target.device.rates_of(placement.data), space).gates.T
        ends = [np.log(placed.scores_under(placed.link_hazards(gates))) for gates in extremes]
        assert estimate == approx(objective_of(objective, *np.linspace(*ends, 21).T).min())


def cheapest(target, patches, count):
    """The placements whose score is lowest to first order around the median one, in their own order."""
    of_qubits, of_couplers = (each.copy() for each in patches.chip.strengths)
    of_qubits[IDLE] = of_qubits[IDLE].mean(axis=0)
    strengths = np.array(
        [
            np.r_[of_qubits[:, qubits].ravel(), of_couplers[couplers]]
            for qubits, couplers in zip(patches.qubits, patches.couplers, strict=True)
        ]
    )
    typical = np.median(strengths[:: len(patches) // 100 + 1], axis=0)
    costs = strengths @ PlacedCircuit(target.error_model.scorer, typical + 1e-12).gradient(np.zeros(9, int))
    return patches[costs <= np.sort(costs)[count - 1]]


@pytest.mark.parametrize("side", [10, 18])
def test_the_shortlist_has_the_cheapest_turns_of_the_cheapest_patches(side):
    target, patches = chip(side)
    found, _ = estimate_placements(with_options(target, effort=1e-6, method="css"), patches)
    assert rows(found) == rows(cheapest(target, cheapest(target, patches, 24).with_rotations(), 24))


def test_a_chip_with_more_patches_than_one_batch_holds_has_the_same_shortlist():
    target, patches = chip(10)
    worst = next(
        index for index, row in enumerate(rows(patches)) if row not in rows(cheapest(target, patches, 60))
    )
    many = patches[np.r_[np.full(12_000, worst), np.arange(len(patches))]]
    fractions = []
    target = with_options(target, lambda *report: fractions.append(report), effort=1e-6, method="css")
    found, _ = estimate_placements(target, many)
    assert len(found) == 24 and not {frozenset(row) for row in rows(found)} & {frozenset(rows(many)[0])}
    assert all(activity and 0 <= fraction < 1 for activity, fraction in fractions)


def test_more_effort_scores_more_placements():
    target, patches = chip(18)
    counts = [
        len(estimate_placements(with_options(target, effort=each, method="css"), patches)[0])
        for each in (1, 1.25)
    ]
    assert counts == [400, 500]


@pytest.mark.parametrize(("coin_flips", "is_avoided"), [((2,), True), (tuple(range(36)), False)])
def test_a_patch_with_a_qubit_that_reads_at_random_is_left_out_unless_all_have_one(coin_flips, is_avoided):
    target, patches = chip(6, coin_flips)
    found, _ = estimate_placements(with_options(target, method="css"), patches)
    assert patches.has_coin_flip().any()
    assert rows(found) == rows(
        (patches[~patches.has_coin_flip()] if is_avoided else patches).with_rotations()
    )


@pytest.mark.parametrize("model", ["idle", "device"])
def test_progress_is_reported_as_a_fraction_that_grows(model):
    target, patches = chip(18)
    reports = []
    target = with_options(target, lambda *report: reports.append(report), model=model, objective="x")
    estimate_placements(target, patches if model == "idle" else patches[:2])
    activities, fractions = zip(*reports, strict=True)
    assert all(activities) and list(fractions) == sorted(set(fractions)) and 0.5 < fractions[-1] < 1


@dataclass
class Place:
    """The logarithms of a placement's estimate, and of its score with median and with true lengths."""

    estimate: float
    rough: float
    exact: float | None = None
    bound: float = -np.inf
    was_screened: bool = False
    was_searched: bool = False
    was_rescored: bool = False


class MadeUpSearch:
    def __init__(self, placement, *, is_rough=False):
        self.placement, self.gates, self.is_rough = placement, None, is_rough
        placement.was_screened = True
        placement.was_rescored = not is_rough

    def might_beat(self, log_value):
        return self.placement.bound < log_value

    def search_roughly(self):
        self.gates, self.placement.was_searched = "the rough frame", True

    @property
    def log_value(self):
        assert self.gates == "the rough frame"
        place = self.placement
        return place.rough if self.is_rough or place.exact is None else place.exact


@pytest.fixture
def choose(monkeypatch):
    """Return the best of some lists of places. Each list has a target of its own."""

    def given_estimates(target, places):
        assert target.places is places
        return SimpleNamespace(placement=places.__getitem__), np.array([each.estimate for each in places])

    monkeypatch.setattr(module, "estimate_placements", given_estimates)

    def run(*lists, is_idle_only=False, n=9, has_slow_qubits=False, reports=None):
        reports = [] if reports is None else reports
        shared = {
            "options": SimpleNamespace(is_idle_only=is_idle_only),
            "circuits": SimpleNamespace(code=SimpleNamespace(n=n)),
            "device": SimpleNamespace(own_durations={"0": "slow"} if has_slow_qubits else {}),
            "progress": lambda activity, fraction: reports.append((activity, fraction)),
            "search_at": MadeUpSearch,
        }
        found = best_placement(
            [CandidateGroup(SimpleNamespace(places=each, **shared), each) for each in lists]
        )
        assert any(place is found.search.placement for place in found.target.places)
        return found.search.placement

    return run


def count(places, what):
    return sum(getattr(place, what) for place in places)


@pytest.mark.parametrize("is_idle_only", [True, False])
def test_the_best_frame_wins_whichever_way_to_run_the_memory_has_it(choose, is_idle_only):
    kept, dropped = [Place(-9, -5.1), Place(-7, -5.2)], [Place(-8, -5.0), Place(-6, -5.3)]
    assert choose(kept, dropped, is_idle_only=is_idle_only) is dropped[1]
    assert choose(dropped, kept, is_idle_only=is_idle_only) is dropped[1]


def test_a_tie_goes_to_the_first_way_to_run_the_memory(choose):
    first, second = Place(-9, -5), Place(-9, -5)
    assert choose([first], [second]) is first


def test_scores_that_differ_only_by_rounding_leave_the_better_estimate_first(choose):
    places = [Place(-8, -5 - 1e-13), Place(-9, -5)]
    assert choose(places, is_idle_only=True) is places[1]


def test_a_bound_that_reaches_the_best_score_ends_the_search(choose):
    places = [Place(-9, -5), Place(-5.001, -4), Place(-5, -4), Place(-4, -3)]
    assert choose(places, is_idle_only=True) is places[0]
    assert [place.was_screened for place in places] == [True, True, False, False]
    assert not count(places, "was_rescored")


def test_a_tighter_bound_spares_one_search_and_not_the_later_ones(choose):
    places = [Place(-9, -5), Place(-8, -4, bound=-4.5), Place(-7, -6, bound=-6.5)]
    assert choose(places, is_idle_only=True) is places[2]
    assert [place.was_searched for place in places] == [True, False, True]


@pytest.mark.parametrize(("n", "searches"), [(9, 31), (25, 11), (625, 3)])
def test_on_an_even_chip_about_300_qubits_are_searched_and_at_least_three_patches(choose, n, searches):
    # Screening a patch costs a tenth as much as searching it.
    places = [Place(-9, -5) for _ in range(50)]
    choose(places, is_idle_only=True, n=n)
    assert count(places, "was_searched") == searches


def test_screening_alone_also_uses_up_the_patience(choose):
    places = [Place(-9, -5, bound=-5) for _ in range(50)]
    choose(places, is_idle_only=True, n=625)
    assert (count(places, "was_searched"), count(places, "was_screened")) == (1, approx(20, abs=1))


def test_circuit_estimates_prove_nothing_so_the_sixteen_best_are_searched(choose):
    places, reports = [Place(-index, -30 + index) for index in range(20)], []
    assert choose(places, reports=reports) is places[4]
    assert [place.was_searched for place in places] == [False] * 4 + [True] * 16
    assert [fraction for activity, fraction in reports if activity] == [index / 16 for index in range(16)]


@pytest.mark.parametrize(("has_slow_qubits", "finalists"), [(False, 4), (True, 6)])
def test_four_finalists_are_scored_on_their_own_programs_or_all_if_qubits_differ_in_speed(
    choose, has_slow_qubits, finalists
):
    places = [Place(0, -5 + index / 1000, exact=-4 - index / 1000) for index in range(6)]
    assert choose(places, has_slow_qubits=has_slow_qubits) is places[finalists - 1]
    assert count(places, "was_rescored") == finalists


def test_a_finalist_is_within_five_percent_of_the_best_rough_score(choose):
    places = [Place(0, -5, exact=-3), Place(0, -4.96, exact=-3.1), Place(0, -4.94, exact=-3.2)]
    assert choose(places) is places[1]


def test_where_qubits_differ_in_speed_a_finalist_need_only_be_near_the_best_true_score(choose):
    places = [Place(0, -5, exact=-3), Place(0, -4, exact=-3.5), Place(0, -3.46), Place(0, -3.44)]
    assert choose(places, has_slow_qubits=True) is places[1]
    assert [place.was_rescored for place in places] == [True, True, True, False]

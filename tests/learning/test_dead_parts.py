"""Learning from runs that used dead parts, and the factor that untried parts get."""

from functools import cache

import numpy as np
import pytest

import chameleon_cli as api
from chameleon_cli.circuits.memory.factory import circuits_of_frame
from chameleon_cli.learning.chip_fit import untried_factor
from chameleon_cli.learning.fit import family_factor
from chameleon_cli.support.qubits import coupler_name
from tests.learning.made_up_runs import with_dead_parts


@cache
def patch(distance):
    frame = api.compile("willow", code=f"surface:{distance}", rounds=6, reset="drop", workers=1)
    return frame, [api.to_stim(frame, noise="device", basis=basis) for basis in "xz"]


def learned(distance, shots=2000, damage=None, **options):
    frame, circuits = patch(distance)
    results = [with_dead_parts(each, shots, 0, **damage or {}) for each in circuits]
    return api.learn(frame, measurements=results, **options)


def inner_coupler(frame, data_qubit):
    pair = next(pair for pair in circuits_of_frame(frame).couplers if data_qubit in pair)
    return pair, coupler_name(*(frame.placement.qubit_map[end] for end in pair))


@pytest.mark.parametrize("of_coupler", ["idle_gates", "scrambling"])
@pytest.mark.parametrize("of_qubit", ["stuck", "random"])
def test_two_bad_parts_are_both_named_and_the_rest_is_fitted(of_coupler, of_qubit):
    frame, _ = patch(5)
    pair, coupler = inner_coupler(frame, 6)
    ids = frame.placement.qubit_map
    result = learned(5, damage={of_coupler: [pair], of_qubit: [18]})
    assert set(result.to_dict()["dead_parts"]) == {coupler, ids[18]} and ids[18] in result.excluded
    ratios = [sum(result.rates[qubit]) / sum(frame.device.rates[qubit]) for qubit in frame.placement.data[:5]]
    assert np.median(ratios) == pytest.approx(1, abs=0.25)
    assert not any("does not fit" in each for each in result.warnings)


def test_a_healthy_run_names_no_part_and_revives_none(tmp_path):
    frame, _ = patch(3)
    assert learned(3).to_dict()["dead_parts"] == []
    qubit = frame.placement.data[4]
    _, coupler = inner_coupler(frame, 0)
    learned(3, calibration="willow", exclude=[qubit, coupler]).save(tmp_path / "learned.json")
    chip = api.load_calibration(tmp_path / "learned.json")
    assert qubit in chip.excluded and coupler in chip.to_dict()["excluded_couplers"]


@pytest.mark.parametrize(
    ("fitted", "factor"),
    [([2] * 9, 2), ([1] * 8 + [50], 1), ([2] * 7 + [60, 90], 2), ([0.5] * 9, 0.5), ([1, 2, 3] * 3, 2)],
)
def test_an_outlier_does_not_move_its_familys_factor(fitted, factor):
    assert family_factor(np.ones(9), np.array(fitted, float)) == pytest.approx(factor)


@pytest.mark.parametrize(
    ("shown", "is_learned", "factor"), [(2, False, 2), (0.5, False, 1), (2, True, 2), (0.5, True, 0.5)]
)
def test_untried_parts_get_better_only_from_a_learned_prior(shown, is_learned, factor):
    assert untried_factor(shown, is_prior_learned=is_learned) == factor


def test_untried_parts_recover_when_a_learned_chip_turns_out_better():
    frame, _ = patch(3)
    options = {"code": "surface:3", "rounds": 6, "reset": "drop", "min_gain": 0.99, "workers": 1}
    bad_day = api.compile("willow", mean_t2="15us", qubits=frame, previous=frame, **options)
    circuits = [api.to_stim(bad_day, noise="device", basis=basis) for basis in "xz"]
    before = api.learn(frame, measurements=[each.compile_sampler(seed=0).sample(3000) for each in circuits])
    after = learned(3, calibration=before)
    untried = next(qubit for qubit in before.rates if qubit not in frame.placement.qubit_ids)
    assert sum(after.rates[untried]) < 0.7 * sum(before.rates[untried])


def test_a_small_misfit_is_no_warning_however_many_shots_resolve_it():
    frame, circuits = patch(3)
    results = [each.compile_sampler(seed=0).sample(400_000) for each in circuits]
    for each in results:
        # Crosstalk, which the model lacks: two ancillas' results of one round flip together.
        each[:, [16, 20]] ^= np.random.default_rng(0).random((len(each), 1)) < 0.02
    result = api.learn(frame, measurements=results)
    assert max(run.misfit for run in result.runs) > 1.5
    assert not any("correlations" in each for each in result.warnings)


@pytest.mark.parametrize("dead_shots", [600, 1500])
def test_a_qubit_that_dies_during_a_run_is_marked(dead_shots):
    frame, circuits = patch(3)
    results = [
        np.vstack(
            [
                with_dead_parts(each, 3000 - dead_shots, 0),
                with_dead_parts(each, dead_shots, 1, lost=[4], random=[4]),
            ]
        )
        for each in circuits
    ]
    assert api.learn(frame, measurements=results).to_dict()["dead_parts"] == [frame.placement.data[4]]


def test_a_dead_part_does_not_hide_swapped_bases():
    frame, circuits = patch(3)
    results = [with_dead_parts(each, 2000, 0, lost=[4]) for each in circuits]
    with pytest.raises(api.ChameleonError, match="X basis"):
        api.learn(frame, measurements=results[::-1])


def test_a_learned_file_with_dead_parts_opens_with_no_doubt_of_them(tmp_path):
    learned(3, damage={"stuck": [4]}).save(tmp_path / "learned.json")
    assert not any("not obeyed" in each for each in api.load_calibration(tmp_path / "learned.json").warnings)


def test_an_excluded_qubit_with_an_inverted_readout_gets_no_neighbour_blamed():
    frame = api.compile("willow", code="surface:3", rounds=6, reset="keep", workers=1)
    circuits = [api.to_stim(frame, noise="device", basis=basis) for basis in "xz"]
    for ancilla in range(9, 17, 3):
        results = [with_dead_parts(each, 2000, 0, inverted=[ancilla]) for each in circuits]
        name = frame.placement.qubit_map[ancilla]
        result = api.learn(frame, measurements=results, calibration="willow", exclude=[name])
        assert set(result.to_dict()["dead_parts"]) <= {name}

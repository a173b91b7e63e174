"""Schedules, checked against stim: they measure the checks, and have the distances that they state."""

import json
from dataclasses import replace

import numpy as np
import pytest
import stim
from hypothesis import given, settings
from hypothesis import strategies as st

from chameleon_cli.bench.studies.schedules import CODES, enumerated_distance
from chameleon_cli.circuits.ideal.layers import to_text
from chameleon_cli.circuits.memory.factory import circuits_of
from chameleon_cli.codes.bicycle import NAMED_BB_CODES, in_standard_order
from chameleon_cli.codes.css import CLASSES
from chameleon_cli.codes.loader import load_code
from chameleon_cli.codes.schedule import (
    Schedule,
    goes_check_by_check,
    layers_with_x_checks_first,
    qubit_orders_of,
)
from chameleon_cli.schedules import search
from chameleon_cli.schedules.cache import with_schedule
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.folders import cache_folder
from chameleon_cli.support.progress import no_progress
from tests.helpers import product_code, ring


def circuit_of(code, kind, rounds):
    return stim.Circuit(to_text(circuits_of(code).circuit(kind, rounds).layers))


def with_noise(circuit):
    noisy = stim.Circuit()
    for each in circuit:
        noisy.append(each.name, each.targets_copy(), 0.01 if each.name == "M" else each.gate_args_copy())
        if each.name in ("CX", "CZ", "H", "R"):
            noisy.append(f"DEPOLARIZE{1 + each.name.startswith('C')}", each.targets_copy(), 0.01)
    return noisy


def stims_distance(code, kind):
    found = with_noise(circuit_of(code, kind, 2)).search_for_undetectable_logical_errors(
        dont_explore_detection_event_sets_with_size_above=6,
        dont_explore_edges_with_degree_above=8,
        dont_explore_edges_increasing_symptom_degree=False,
    )
    return len(found)


def scheduled_by(code, layers):
    return replace(code, schedule=Schedule(layers=layers, x_distance=1, z_distance=1, is_exact=False))


def measures_the_checks(code, layers):
    """Whether the round, played twice, gives each check the same result both times."""
    lines = [f"RX {code.n + check}" for check in range(len(code.checks))]
    lines += [
        f"{'CX' if check < len(code.x_checks) else 'CZ'} {code.n + check} {qubit}"
        for layer in layers
        for check, qubit in layer
    ]
    lines += [f"MX {code.n + check}" for check in range(len(code.checks))]
    results = stim.Circuit("\n".join(lines * 2)).compile_sampler(seed=0).sample(40)
    return np.array_equal(*np.split(results, 2, axis=1))


@given(st.randoms(), st.sampled_from([None, 1, 2, 5]))
def test_any_orders_are_laid_out_into_a_round_that_measures_the_checks(random, limit):
    code = product_code(ring(random.randint(2, 3)), ring(3))
    orders = tuple(tuple(random.sample(check, len(check))) for check in code.checks)
    layers = layers_with_x_checks_first(orders, len(code.x_checks), limit)
    assert qubit_orders_of(layers) == orders and max(map(len, layers)) <= (limit or code.n)
    assert measures_the_checks(code, layers)
    assert scheduled_by(code, layers).schedule.has_x_checks_first(len(code.x_checks))


@settings(max_examples=300)
@given(st.randoms())
def test_a_schedule_is_refused_exactly_if_stim_finds_its_results_random(random):
    code = replace(CODES["steane"](), x_checks=((0, 2, 4, 6),), z_checks=((0, 2, 4, 6), (1, 2, 5, 6)))
    gates = [(check, qubit) for check, support in enumerate(code.checks) for qubit in support]
    layers = tuple((gate,) for gate in random.sample(gates, len(gates)))
    try:
        is_accepted = bool(scheduled_by(code, layers))
    except ChameleonError:
        is_accepted = False
    assert is_accepted == measures_the_checks(code, layers)


def test_one_gate_at_a_time_finishes_each_check_before_the_next():
    code = with_schedule(CODES["steane"](), 1)
    checks = [check for ((check, _),) in code.schedule.layers]
    assert len(checks) == 24 and np.count_nonzero(np.diff(checks)) == 5


@pytest.mark.parametrize(("limit", "expected"), [(None, False), (1, True), (3, True), (4, False)])
def test_which_limits_take_the_checks_in_turn(limit, expected):
    assert goes_check_by_check(limit, (((0, 0),) * 6, ((0, 0),))) == expected


@pytest.mark.parametrize(
    ("name", "distance", "is_exact"),
    [("bb18", 3, True), ("bb36", 6, True), ("bb72", 6, True), ("bb144", 11, False)],
)
def test_bb_codes_have_at_least_the_published_distances_in_seven_layers(name, distance, is_exact):
    code = with_schedule(load_code(name))
    schedule = code.schedule
    assert (len(schedule.layers), schedule.x_distance, schedule.z_distance) == (7, distance, distance)
    assert schedule.is_exact == is_exact and measures_the_checks(code, schedule.layers)
    assert with_schedule(load_code(name), 1).schedule == schedule


@pytest.mark.parametrize(("name", "distance"), [("bb18", 3), ("bb36", 6)])
def test_stims_error_model_has_a_bb_schedules_distance(name, distance):
    code = with_schedule(load_code(name))
    assert [enumerated_distance(circuit_of(code, kind, 2), kind) for kind in CLASSES] == [distance] * 2


def test_the_shipped_schedules_are_those_that_the_search_finds(monkeypatch):
    code = in_standard_order(load_code("bb18"))
    assert search.search_schedule(code, no_progress) == with_schedule(code).schedule
    monkeypatch.setattr(search, "search_schedule", None)
    assert all(len(with_schedule(load_code(name)).schedule.layers) == 7 for name in NAMED_BB_CODES)


# The last column is the distance of qLDPC 0.4.1's edge colouring, from the `schedules` study.
@pytest.mark.parametrize(
    ("name", "distance", "of_qldpc"),
    [("steane", 2, 2), ("toric", 4, 4), ("surface:5", 5, 3), ("color:5", 4, 3)],
)
def test_a_searched_schedule_has_the_distance_that_stim_finds(name, distance, of_qldpc):
    code = with_schedule(CODES[name]())
    stated = [code.schedule.z_distance, code.schedule.x_distance]
    assert code.schedule.is_exact and min(stated) == distance >= of_qldpc
    assert [enumerated_distance(circuit_of(code, kind, 2), kind) for kind in CLASSES] == stated
    if name == "steane":
        assert [stims_distance(code, kind) for kind in CLASSES] == stated


def test_the_order_of_the_checks_changes_no_gate():
    def gates(code):
        kinds = ["x"] * len(code.x_checks) + ["z"] * len(code.z_checks)
        layers = with_schedule(code).schedule.layers
        return [
            {(kinds[check], frozenset(code.checks[check]), qubit) for check, qubit in each} for each in layers
        ]

    for code in (CODES["steane"](), load_code("bb36")):
        shuffled = replace(
            code, x_checks=code.x_checks[::-1], z_checks=tuple(each[::-1] for each in code.z_checks)
        )
        assert gates(shuffled) == gates(code)


def test_a_schedule_is_searched_for_once_and_a_damaged_copy_is_replaced(monkeypatch):
    code = product_code(ring(2), ring(5))
    before = set(cache_folder().glob("schedules/*"))
    first = with_schedule(code)
    (path,) = set(cache_folder().glob("schedules/*")) - before
    document = json.loads(path.read_text())
    document["schedule"]["x_distance"] += 1
    path.write_text(json.dumps(document))
    assert with_schedule(code) == first
    monkeypatch.setattr(search, "search_schedule", None)
    assert with_schedule(code) == first

"""Syndrome schedules that are small enough to lay out by hand, or to check with stim."""

import itertools
import json
from dataclasses import replace

import pytest
import stim

from chameleon_cli.codes.schedule import (
    Schedule,
    goes_check_by_check,
    layers_with_x_checks_first,
    qubit_orders_of,
)
from chameleon_cli.support.errors import ChameleonError

STEANE = ((0, 2, 4, 6), (1, 2, 5, 6), (3, 4, 5, 6))


def layers(text):
    """Layers from text such as "0a 1b | 0b", in which a digit is a check and a letter a data qubit."""
    return tuple(
        tuple((int(check), ord(qubit) - ord("a")) for check, qubit in layer.split())
        for layer in text.split("|")
    )


def schedule(text):
    return Schedule(layers=layers(text), x_distance=1, z_distance=2, is_exact=True)


@pytest.mark.parametrize("parallel_gates", [None, 2])
def test_a_schedule_survives_its_file(parallel_gates):
    saved = replace(schedule("0a 1b | 0b 1a"), parallel_gates=parallel_gates)
    assert Schedule.from_document(json.loads(json.dumps(saved.to_document()))) == saved


@pytest.mark.parametrize(
    ("damage", "phrase"),
    [
        ({"layers": [[[0, 1, 2]]]}, "compile it again"),
        ({"layers": [[[0, 1]], []]}, "empty layer"),
        ({"x_distance": 0}, "below 1"),
        ({"z_distance": 0}, "below 1"),
        ({"is_exact": "yes"}, "compile it again"),
    ],
)
def test_a_damaged_schedule_is_refused(damage, phrase):
    with pytest.raises(ChameleonError, match=phrase):
        Schedule.from_document(json.loads(json.dumps(schedule("0a").to_document())) | damage)


@pytest.mark.parametrize(
    ("text", "is_so"),
    [("0a | 0b 1a | 1b", True), ("1a | 0a", False), ("0a 1b | 0b 1a", False), ("1a | 0b", True)],
)
def test_x_checks_come_first_if_they_do_on_every_qubit(text, is_so):
    assert schedule(text).has_x_checks_first(1) == is_so


def test_the_orders_list_each_checks_qubits_in_time():
    assert qubit_orders_of(layers("1c | 0b 1a | 0a")) == ((1, 0), (2, 0))


@pytest.mark.parametrize(("limit", "does"), [(None, False), (1, True), (2, True), (3, False)])
def test_checks_take_turns_under_a_limit_of_half_the_widest_layer(limit, does):
    assert goes_check_by_check(limit, layers("0b | 0a 1b 2c 3d")) == does


@pytest.mark.parametrize(
    ("orders", "x_count", "limit", "expected"),
    [
        pytest.param(((0, 1), (2, 3)), 2, None, "0a 1c | 0b 1d", id="disjoint checks run together"),
        pytest.param(((0,), (0, 1, 2)), 2, None, "1a | 0a 1b | 1c", id="the longer check goes first"),
        pytest.param(((0,), (0, 1, 2)), 2, 2, "0a | 1a | 1b | 1c", id="under a limit the earlier one does"),
        pytest.param(((0, 1), (0, 1)), 1, None, "0a | 0b 1a | 1b", id="Z follows X qubit by qubit"),
        pytest.param(((0, 1), (0, 1)), 1, 2, "0a | 0b | 1a | 1b", id="under a limit Z waits for all of them"),
        pytest.param(((0,), (1,), (2,)), 3, 2, "0a 1b | 2c", id="no layer passes the limit"),
        pytest.param(((0,), (0,), (0,)), 1, None, "0a | 1a | 2a", id="Z checks share a qubit"),
    ],
)
def test_layers_laid_out_by_hand(orders, x_count, limit, expected):
    assert layers_with_x_checks_first(orders, x_count, limit) == layers(expected)


@pytest.mark.parametrize("limit", [None, 1, 3])
def test_the_steane_codes_layers_keep_their_orders_and_measure_its_checks(limit):
    orders = STEANE + tuple(check[::-1] for check in STEANE)
    found = replace(schedule("0a"), layers=layers_with_x_checks_first(orders, 3, limit))
    found.require_measures(STEANE, STEANE)
    assert qubit_orders_of(found.layers) == orders and found.has_x_checks_first(3)


def test_going_check_by_check_keeps_the_distances_and_notes_the_limit():
    expected = replace(schedule("0a | 0b | 1a | 1b"), parallel_gates=2)
    assert schedule("0a | 0b 1a | 1b").check_by_check(1, 2) == expected


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("0a | 0b | 1a", "not those of the code"),
        ("0a | 0b | 1a | 1b | 1b", "not those of the code"),
        ("0a 0b | 1a | 1b", "layer 0 .* twice"),
        ("0a | 0b 1b | 1a", "layer 1 .* twice"),
        ("0a 1b | 0b 1a", "checks 0 and 1"),
    ],
)
def test_a_schedule_that_does_not_measure_xx_and_zz_is_refused(text, phrase):
    with pytest.raises(ChameleonError, match=phrase):
        schedule(text).require_measures(((0, 1),), ((0, 1),))


def test_an_order_of_gates_is_accepted_exactly_if_stim_finds_that_it_measures_the_checks():
    for order in itertools.permutations(["0a", "0b", "1a", "1b"]):
        candidate = schedule("|".join(order))
        circuit = stim.Circuit("RX 2\nR 3")
        for ((check, qubit),) in candidate.layers:
            circuit.append("CX", [qubit, 3] if check else [2, qubit])
        circuit += stim.Circuit("MX 2\nM 3")
        if circuit.has_all_flows([stim.Flow("XX__ -> rec[-2]"), stim.Flow("ZZ__ -> rec[-1]")]):
            candidate.require_measures(((0, 1),), ((0, 1),))
        else:
            with pytest.raises(ChameleonError, match="disturb"):
                candidate.require_measures(((0, 1),), ((0, 1),))

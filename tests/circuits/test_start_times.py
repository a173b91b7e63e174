"""Blocks of a few steps, whose waits and pulses are worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest

from chameleon_cli.calibration.chip.settings import Controls
from chameleon_cli.circuits.ideal.layers import Operation
from chameleon_cli.circuits.noise.channels import NO_SLOT
from chameleon_cli.circuits.program.cliffords import NUMBER
from chameleon_cli.circuits.program.machine import Machine
from chameleon_cli.circuits.program.start_times import (
    BlockTimer,
    decoupled_or_bare,
    delays_and_pulses,
    stagger_groups,
    usable_sequences,
)
from chameleon_cli.circuits.program.steps import (
    Decoupled,
    FrameGates,
    Idle,
    OneQubitGates,
    Pause,
    Pulse,
    TwoQubitGates,
)

MACHINE = Machine(pulse_ns=20, gate_ns=50, readout_ns=600, reset_ns=200, is_timed=True)
MEASURE_0 = Operation("M", (0,))


def playing(decoupling):
    return replace(MACHINE, controls=Controls(decoupling=decoupling))


def described(steps):
    """Each wait as its kind and its nanoseconds by qubit, each pulse as its axis, and all else as a dot."""

    def in_short(step):
        if not isinstance(step, Idle | Decoupled):
            return step.axis if isinstance(step, Pulse) else "."
        kind = step.axes if isinstance(step, Decoupled) else "delay" if step.is_delay else "idle"
        return kind, dict(zip(step.qubits.tolist(), step.ns.tolist(), strict=True))

    return list(map(in_short, steps))


def timed(*block, qubits=(0, 1), machine=MACHINE):
    return described(BlockTimer(qubits, machine).timed(list(block)))


def gates(**by_name):
    return OneQubitGates(np.array(list(by_name.values())), np.array([NUMBER[name] for name in by_name]))


def two_qubit(*pairs):
    return TwoQubitGates(np.array(pairs))


def frame_gates(qubit, slot, is_entry):
    return FrameGates(np.array([qubit]), np.array([0]), np.array([slot]), np.array([0]), is_entry)


def pause(qubit, share=1.0, is_bare=False):
    return Pause(np.array([qubit]), share, is_bare)


def test_a_turn_about_z_takes_no_time_and_any_other_gate_one_pulse():
    assert timed(gates(H=0, S=1), gates(H=0)) == [".", ".", ("idle", {1: 40})]


def test_the_frame_always_has_the_time_of_a_pulse():
    assert timed(gates(H=0), frame_gates(0, 0, True)) == [".", ".", ("idle", {1: 40})]


def test_a_two_qubit_gate_starts_when_the_later_of_its_qubits_is_free():
    block = gates(H=0), Operation("R", (3,)), two_qubit((0, 1), (2, 3))
    assert timed(*block, qubits=range(5)) == [
        *"..",
        ("idle", {1: 20, 2: 200}),
        ".",
        ("idle", {0: 180, 1: 180, 4: 250}),
    ]


def test_a_coupler_has_its_own_length_in_either_direction():
    machine = replace(MACHINE, own_gate_ns=(((1, 0), 80),))
    assert timed(two_qubit((0, 1), (2, 3)), qubits=range(4), machine=machine) == [
        ".",
        ("idle", {2: 30, 3: 30}),
    ]


def test_the_block_waits_for_its_slowest_readout():
    machine = replace(MACHINE, own_collapse_ns=(("M", "", 1, 900),))
    assert timed(gates(H=1), Operation("M", (0, 1)), machine=machine) == [".", ".", ("idle", {0: 320})]


@pytest.mark.parametrize(
    ("step", "waits"),
    [
        (MEASURE_0, [("idle", {0: 100, 1: 700})]),
        (Operation("R", (0,)), [("idle", {1: 200})]),
        (gates(H=0), [("idle", {1: 20})]),
        (Operation("DETECTOR", ("rec[-1]",)), []),
    ],
)
def test_spare_time_is_added_only_to_a_block_that_measures(step, waits):
    assert timed(step, machine=replace(MACHINE, spare_ns=100)) == [".", *waits]


@pytest.mark.parametrize(
    ("name", "serial_resets", "waits"),
    [
        ("R", 1, {3: 200}),
        ("R", 2, {0: 200, 2: 200, 3: 400}),
        ("R", 0, {0: 400, 1: 200, 3: 600}),
        ("M", 2, {3: 600}),
    ],
)
def test_resets_take_turns_on_a_probe_line_and_measurements_do_not(name, serial_resets, waits):
    machine = replace(MACHINE, serial_resets=serial_resets)
    assert timed(Operation(name, (0, 1, 2)), qubits=range(4), machine=machine) == [".", ("idle", waits)]


def test_pauses_share_the_time_that_a_qubit_has_left():
    block = pause(1, 0.25), gates(H=1), pause(1, 0.75), MEASURE_0
    assert timed(*block) == [("delay", {1: 145}), ".", ("delay", {1: 435}), "."]


@pytest.mark.parametrize(
    ("is_framed", "is_bare", "kind"), [(True, True, "XX"), (True, False, "delay"), (False, True, "delay")]
)
def test_a_pause_is_decoupled_if_it_holds_the_memory_and_has_no_echo_of_the_users(is_framed, is_bare, kind):
    block = frame_gates(1, 7, is_framed), pause(1, is_bare=is_bare), MEASURE_0
    assert timed(*block, machine=playing("xx")) == [".", (kind, {1: 580}), "."]


def test_a_qubit_waits_in_its_slot_from_the_frames_gate_until_its_inverse():
    scheduler = BlockTimer((0, 1), MACHINE)
    blocks = [], [frame_gates(1, 7, True), pause(1)], [], [frame_gates(1, 7, False)]
    slots = [
        [step.slots.tolist() for step in scheduler.timed([MEASURE_0, *block]) if isinstance(step, Idle)]
        for block in blocks
    ]
    assert slots == [[[NO_SLOT]], [[7]], [[7]], [[NO_SLOT]]]


def test_the_steps_of_a_block_keep_their_order():
    block = [Operation("R", (0, 1)), Operation("M", (0, 1))]
    assert BlockTimer((0, 1), MACHINE).timed(block) == block


@pytest.mark.parametrize(
    ("decoupling", "sequences"),
    [(None, []), ("none", []), ("xx", ["XX"]), ("xy4", ["XYXY", "XX"]), ("xy8", ["XYXYYXYX", "XYXY", "XX"])],
)
def test_a_program_may_play_its_own_sequence_or_a_shorter_one(decoupling, sequences):
    assert usable_sequences(playing(decoupling)) == sequences
    assert usable_sequences(replace(playing(decoupling), is_timed=False)) == []


def test_a_delay_gets_the_longest_sequence_that_leaves_a_pulses_time_free():
    ns = np.array([0, 59, 60, 99, 100, 500, 500])
    idle = Idle(np.arange(7), ns, np.arange(7) + 10, False)
    steps = list(decoupled_or_bare(idle, np.arange(7) < 6, playing("xy4")))
    assert described(steps) == [
        ("XYXY", {4: 100, 5: 500}),
        ("XX", {2: 60, 3: 99}),
        ("delay", {1: 59, 6: 500}),
    ]
    assert all((step.slots == step.qubits + 10).all() for step in steps)


def window(ns, axes, sides):
    qubits = np.arange(len(ns))
    steps = list(delays_and_pulses(Decoupled(qubits, np.array(ns), qubits + 10, axes), MACHINE, sides))
    assert all((step.slots == step.qubits + 10).all() for step in steps)
    return described(steps)


def test_a_lone_qubits_pulses_are_evenly_spaced_and_centred():
    half, whole = ("delay", {0: 50}), ("delay", {0: 100})
    assert window([480], "XYXY", {}) == [half, "X", whole, "Y", whole, "X", whole, "Y", half]


def test_one_of_a_pair_pulses_midway_between_the_pulses_of_the_other():
    # Qubit 1's pulses end at 120 and 240 ns, and qubit 0's at 60 and 180 ns.
    assert window([240, 240], "XX", {0: 0, 1: 1}) == [
        ("delay", {0: 40, 1: 100}),
        "X",
        ("delay", {0: 100, 1: 100}),
        "X",
        ("delay", {0: 60}),
    ]


def test_a_window_too_short_to_stagger_fully_starts_with_its_pulse():
    assert window([41], "XX", {0: 0}) == ["X", ("delay", {0: 0.5}), "X", ("delay", {0: 0.5})]


def test_coupled_qubits_that_both_wait_take_opposite_sides():
    chain, pair, to_a_busy_qubit = [(3, 2), (0, 3), (2, 1)], [(6, 5)], [(4, 9), (9, 2)]
    sides = stagger_groups(range(8), chain + pair + to_a_busy_qubit)
    assert sides == {0: 0, 3: 1, 2: 0, 1: 1, 5: 0, 6: 1}

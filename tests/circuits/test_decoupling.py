"""Decoupling pulses: what they cancel, what they cost, and which T2 goes with them."""

import json
from collections import defaultdict
from dataclasses import replace
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm

import chameleon_cli as api
from tests.circuits import outside
from tests.circuits.examples import repetition
from tests.helpers import SAMPLES, chip_table

X = np.array([[0, 1], [1, 0]])
Z = np.diag([1, -1])
PULSE_NS = 32
ANGLES = {"pi/2": np.pi / 2, "pi": np.pi, "-pi/2": -np.pi / 2}


def first_idle_window(text):
    """Return what each waiting qubit plays during the first readout, as (name, argument) pairs."""
    lengths = {"x": PULSE_NS, "sx": PULSE_NS, "measure": 2400}
    clocks, timed = defaultdict(float), []
    for name, argument, qubits in outside.statements(text):
        start = max(clocks[qubit] for qubit in qubits)
        if name == "cz":
            length = COLOUR.device.gate_ns.get(
                frozenset(map(str, qubits)), COLOUR.device.durations.two_qubit_ns
            )
        else:
            length = float(argument[:-2]) if name == "delay" else lengths.get(name, 0)
        clocks.update(dict.fromkeys(qubits, start + length))
        timed.append((start, start + length, name, argument, qubits[0]))
    first = min(start for start, _, name, _, _ in timed if name == "measure")
    played = defaultdict(list)
    for start, end, name, argument, qubit in timed:
        overlap = min(end, first + 2400) - max(start, first)
        if name == "delay" and overlap > 0:
            played[qubit].append((name, f"{overlap}ns"))
        elif name not in ("delay", "barrier") and first <= start <= end <= first + 2400:
            played[qubit].append((name, argument))
    return {qubit: own for qubit, own in played.items() if all(name != "measure" for name, _ in own)}


def timed_gates(statements, overshoot=0.0):
    """Return each gate as (time of its middle, unitary), and the total time.

    `overshoot` is the fraction by which every pulse rotates too far.
    """
    clock, gates = 0.0, []
    for name, argument in statements:
        if name == "delay":
            clock += float(argument[:-2])
        elif name == "rz":
            gates.append((clock, expm(-0.5j * ANGLES[argument] * Z)))
        else:
            angle = {"x": np.pi, "sx": np.pi / 2}[name] * (1 + overshoot)
            gates.append((clock + PULSE_NS / 2, expm(-0.5j * angle * X)))
            clock += PULSE_NS
    return gates, clock


def evolved(first, second, rates):
    """Return the unitary of two qubits that play these statements, under detunings and a ZZ coupling.

    `rates` has the two detunings and the ZZ rate, in radians per nanosecond.
    """
    hamiltonian = (
        rates[0] * np.kron(Z, np.eye(2)) + rates[1] * np.kron(np.eye(2), Z) + rates[2] * np.kron(Z, Z)
    )
    (ones, end), (twos, _) = timed_gates(first), timed_gates(second)
    gates = [(at, np.kron(gate, np.eye(2))) for at, gate in ones] + [
        (at, np.kron(np.eye(2), gate)) for at, gate in twos
    ]
    unitary, clock = np.eye(4), 0.0
    for at, gate in [*sorted(gates, key=lambda each: each[0]), (end, np.eye(4))]:
        unitary, clock = gate @ expm(-0.5j * hamiltonian * (at - clock)) @ unitary, at
    return unitary


def infidelity(a, b):
    return 1 - abs(np.trace(a.conj().T @ b) / len(a)) ** 2


def on_berlin(decoupling):
    """Return a colour code frame with this decoupling. Some of its data qubits are coupled neighbours."""
    frame = COLOUR
    return replace(frame, gates=np.arange(7) % 6, options=replace(frame.options, decoupling=decoupling))


COLOUR = api.compile("berlin", code="color:3", model="idle")


@pytest.mark.parametrize("decoupling", ["xx", "xy4", "xy8"])
def test_the_pulses_cancel_a_steady_detuning_and_a_steady_zz(decoupling):
    bare, pulsed = (first_idle_window(api.to_qasm(on_berlin(each))) for each in ("none", decoupling))
    pairs = [
        (a, b) for a in bare for b in bare if a < b and frozenset(map(str, (a, b))) in COLOUR.device.couplers
    ]
    assert len(bare) == 7 and pairs
    generator = np.random.default_rng(0)
    for a, b in [*pairs, *((qubit, qubit) for qubit in bare)]:
        rates = generator.uniform(1e-4, 4e-4, 3) * (1, -1, a != b)  # 15 to 65 kHz
        errors = [
            infidelity(evolved(own[a], own[b], rates), evolved(own[a], own[b], 0 * rates))
            for own in (bare, pulsed)
        ]
        assert errors[0] > 0.01 and errors[1] < 1e-3 * errors[0]
        assert timed_gates(pulsed[a])[1] == timed_gates(bare[a])[1] == 2400


def test_xy4_really_rotates_about_two_axes():
    """An x with one rz after it is the same gate as Y, but would not cancel the overshoot of a pulse."""
    errors = {}
    for decoupling in ("xx", "xy4"):
        waits = first_idle_window(api.to_qasm(on_berlin(decoupling))).values()
        played = next(own for own in waits if all(name != "sx" for name, _ in own))
        products = (
            reduce(lambda done, step: step[1] @ done, timed_gates(played, overshoot)[0], np.eye(2))
            for overshoot in (0.03, 0.0)
        )
        errors[decoupling] = infidelity(*products)
    assert errors["xy4"] < 0.01 * errors["xx"]


@pytest.mark.parametrize(("chip", "expected"), [("willow", "xy4"), ("berlin", "xx")])
def test_auto_is_the_vendors_sequence_and_every_pulse_is_charged_once(chip, expected):
    frame = api.compile(chip, code="surface:3")
    bare = api.compile(chip, code="surface:3", decoupling="none", qubits=frame, reset=frame.options.reset)
    charged = [
        sum(
            len(each.targets_copy())
            for each in api.to_stim(own, noise="device")
            if each.name == "DEPOLARIZE1"
        )
        for own in (frame, replace(bare, gates=frame.gates))
    ]
    assert frame.options.decoupling == expected
    assert charged[0] - charged[1] == 9 * 2 * {"xx": 2, "xy4": 4}[expected]
    assert frame.device_score.undeformed_z > bare.device_score.undeformed_z
    assert any("optimistic" in each for each in bare.warnings) and not any(
        "optimistic" in each for each in frame.warnings
    )


def test_a_short_wait_gets_fewer_pulses_and_a_users_echo_gets_none(tmp_path):
    (chip := tmp_path / "chip.csv").write_text(chip_table(5, 5))
    for idle_ns, pulses in ((1000, 8), (200, 4), (100, 2), (60, 0)):
        frame = api.compile(chip, code="surface:3", decoupling="xy8", idle_ns=idle_ns, reset="keep")
        assert {
            [name for name, _ in own].count("x") for own in first_idle_window(api.to_qasm(frame)).values()
        } == {pulses}
    echoed = api.compile("boston", circuit=repetition(echo="X 0 2 4"), decoupling="xy8", method="css")
    assert {
        [name for name, _ in own].count("x") for own in first_idle_window(api.to_qasm(echoed)).values()
    } == {1}


def test_without_pulses_t2_is_ramseys(tmp_path):
    header, *rows = chip_table(5, 5).replace("T2 (us)", "T2 echo (us)").splitlines()
    (chip := tmp_path / "chip.csv").write_text(
        "\n".join([f"{header},T2 Ramsey (us)", *(f"{row},9" for row in rows)])
    )
    ramsey = api.load_calibration(chip, t2="ramsey").rates
    for source in (chip, api.load_calibration(chip)):
        frame = api.compile(source, code="surface:3", decoupling="none")
        assert frame.rates.tolist() == [list(ramsey[qubit]) for qubit in frame.placement.data]
        assert not any("optimistic" in each for each in frame.warnings)
    judged = [
        api.validate(frame, noise="device", calibration=each, max_shots=2000, workers=1)
        for each in (None, chip)
    ]
    assert judged[0].results == judged[1].results
    forced = api.compile(chip, code="surface:3", decoupling="none", t2="echo")
    assert forced.inputs.t2_used == "echo" and any("optimistic" in each for each in forced.warnings)


def test_a_released_frame_keeps_its_program_and_its_successor_passes_the_harm_check(chameleon):
    old = SAMPLES / "frame-v1-willow.json"
    assert "optimistic" in chameleon("export", old, "-o", "m.qasm").err
    assert Path("m.qasm").read_text() == (SAMPLES / "frame-v1-willow.qasm").read_text()
    code = api.read_frame(old).code.name
    night = chameleon.json(
        "compile", "willow", "--code", code, "--previous", old, "--min-gain", 0.9, "-o", "f.json"
    )
    assert night["previous"]["action"] == "updated" and "decoupling" in night["previous"]["reason"]
    gate = chameleon.json(
        "validate", "f.json", "--noise", "device", "--against", old, "--require-no-harm", "--max-shots", 99
    )
    assert gate["comparisons"][0]["verdict"] == "same frame"


@pytest.mark.parametrize("way", ["frame", "bare circuit"])
def test_learned_pulses_are_never_charged_twice(tmp_path, way):
    frame = api.compile("willow", code="surface:3", rounds=10, decoupling="xy8", reset="keep", method="css")
    circuits = [api.to_stim(frame, basis=basis, noise="device") for basis in "xz"]
    bits = [circuit.compile_sampler(seed=1).sample(8000) for circuit in circuits]
    if way == "frame":
        api.learn(frame, measurements=bits, output=tmp_path / "learned.json")
    else:
        bare = replace(frame, options=replace(frame.options, decoupling="none"))
        shown = [api.to_stim(bare, basis=basis, noise="device", noiseless=True) for basis in "xz"]
        api.learn(
            circuit=shown,
            measurements=bits,
            calibration="willow",
            qubits=frame.placement.qubit_ids,
            output=tmp_path / "learned.json",
        )
    learned = json.loads((tmp_path / "learned.json").read_text())
    assert (learned["decoupling"], learned["waits_include_pulses"]) == (
        ("xy8", False) if way == "frame" else (None, True)
    )
    again = api.compile(
        tmp_path / "learned.json", code="surface:3", rounds=10, qubits=frame, reset="keep", method="css"
    )
    fired = [
        each.compile_detector_sampler(seed=2).sample(20_000).mean()
        for each in (circuits[1], api.to_stim(again, noise="device"))
    ]
    assert again.options.controls.pulses and fired[1] == pytest.approx(fired[0], rel=0.02)

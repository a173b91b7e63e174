"""Checks that a program uses the chip's own durations, resets and qubit indices."""

import json
import re
from dataclasses import replace
from pathlib import Path

import pytest
from qiskit.providers.fake_provider import GenericBackendV2

import chameleon_cli as api
from chameleon_cli.calibration.chip.settings import DECOUPLING_SEQUENCES
from tests.circuits.examples import iqm_observations
from tests.circuits.test_program import backend
from tests.helpers import ROOT, chip_table, grid_edges


@pytest.fixture(autouse=True)
def in_a_folder(chameleon):
    pass


def compiled(content, **options):
    """Return a frame for a calibration given as text or JSON, by default with no search or pulses."""
    Path("chip").write_text(content if isinstance(content, str) else json.dumps(content))
    return api.compile("chip", **{"code": "surface:3", "decoupling": "none", "method": "css"} | options)


def window_ns(frame):
    """Return the longest delay of a program with no decoupling, which is its idle window."""
    return max(map(float, re.findall(r"delay\[(.*?)ns\]", api.to_qasm(frame))))


def ibm(resets):
    """Return IBM's properties for a made-up 7 by 7 chip. `resets` has some qubits' own reset lengths."""

    def gate(name, qubits, error, ns):
        values = [{"name": "gate_error", "value": error}, {"name": "gate_length", "unit": "ns", "value": ns}]
        return {"gate": name, "qubits": qubits, "parameters": values[error is None :]}

    def qubit(number):
        values = {"T1": (90, "us"), "T2": (60, "us"), "readout_length": (1900, "ns")}
        values |= {"readout_error": (0.01, ""), "init_error": (1e-4 * (1 + number), "")}
        return [{"name": name, "value": value, "unit": unit} for name, (value, unit) in values.items()]

    gates = [gate("cz", list(pair), 0.003, 68) for pair in grid_edges(7, 7)]
    gates += [gate("sx", [number], 2e-4, 40) for number in range(49)]
    gates += [gate("reset", [number], None, resets.get(number, 420)) for number in range(49)]
    return {"qubits": [qubit(number) for number in range(49)], "gates": gates}


def test_each_qubit_has_its_own_reset_length_and_error():
    usual = compiled(ibm({}), reset="keep")
    slow = usual.placement.ancillas[0]
    frame = compiled(ibm({int(slow): 2100}), reset="keep", qubits=usual)
    assert window_ns(frame) - window_ns(usual) == 2100 - 420
    flips = {}
    for step in api.to_stim(frame, noise="device"):
        for target in step.targets_copy() if step.name == "X_ERROR" else ():
            flips.setdefault(frame.placement.qubit_map[target.value], []).append(step.gate_args_copy()[0])
    for qubit, (start, *resets) in flips.items():
        assert start == pytest.approx(1e-4 * (1 + int(qubit)))
        assert resets == pytest.approx([0.01 if qubit == slow else start] * len(resets))
    assert slow not in compiled(ibm({int(slow): 9000}), reset="keep").placement.ancillas


def test_only_an_old_frame_opens_with_a_reset():
    frame = api.compile("willow", code="surface:3", reset="keep")
    old = replace(frame, options=replace(frame.options, program_version=None))
    openings = [api.to_qasm(each).partition("= measure")[0].count("reset $") for each in (frame, old)]
    assert openings == [0, 17]


@pytest.mark.parametrize(
    "content",
    [
        iqm_observations(durations=False),
        chip_table(5, 5),
        chip_table(5, 5).replace("Readout length", "Other"),
    ],
    ids=["iqm", "readout listed", "nothing listed"],
)
def test_dropping_the_resets_shortens_the_window(content):
    kept, dropped = (window_ns(compiled(content, idle_ns=1600, reset=way)) for way in ("keep", "drop"))
    assert dropped < 1300 < 1500 < kept


def test_time_that_idle_ns_adds_is_part_of_every_window():
    frames = [
        api.compile("berlin", code="surface:3", decoupling="none", method="css", idle_ns=ns)
        for ns in (2400, 3000)
    ]
    assert window_ns(frames[1]) - window_ns(frames[0]) == 600


def test_xy8_is_xy4_and_then_its_mirror_image():
    """Gullion, Baker and Conradi, Journal of Magnetic Resonance 89, 479 (1990)."""
    assert (
        DECOUPLING_SEQUENCES["xy8"] == DECOUPLING_SEQUENCES["xy4"] + DECOUPLING_SEQUENCES["xy4"][::-1]
        and DECOUPLING_SEQUENCES["xy4"] == "XYXY"
    )


def test_iqms_durations_are_read_and_its_resets_run_in_series():
    frames = [compiled(iqm_observations(), reset="keep", set=f"serial-resets={n}") for n in (1, 3)]
    assert vars(frames[0].device.durations) | {
        "one_qubit_ns": 40,
        "two_qubit_ns": 56,
        "readout_ns": 400,
    } == vars(frames[0].device.durations)
    assert window_ns(frames[1]) - window_ns(frames[0]) == pytest.approx(2 * (400 + 40))
    assert "--set serial-resets=" in " ".join(compiled(iqm_observations(), reset="keep").warnings)


def indices_of(circuit):
    return {circuit.find_bit(qubit).index for each in circuit.data for qubit in each.qubits}


def test_an_iqm_chip_from_braket_gets_the_indices_of_iqms_sdk():
    Path("chip").write_text(json.dumps(iqm_observations()))
    document = api.load_calibration("chip").to_dict() | {"vendor": "braket", "pulse_gate": "prx"}
    frame = compiled(json.dumps(document).replace("QB", ""))
    assert indices_of(api.to_qiskit(frame)) == {int(qubit) - 1 for qubit in frame.placement.qubit_ids}
    assert {int(each) for each in re.findall(r"\$(\d+)", api.to_qasm(frame))} == set(
        map(int, frame.placement.qubit_ids)
    )


def test_a_missing_qubit_below_the_patch_is_warned_of():
    messages = []
    api.to_qiskit(compiled(iqm_observations()), on_warning=messages.append)
    assert not any("shift" in each for each in messages)
    api.to_qiskit(compiled(iqm_observations(without=["QB1"])), on_warning=messages.append)
    assert "QB1" in messages[-1] and "backend=" in messages[-1]


def test_a_backend_is_checked_for_every_qubit_coupler_and_gate():
    frame = api.compile("berlin", code="surface:3")
    assert api.to_qiskit(frame, backend=backend("berlin")) == api.to_qiskit(frame)
    gates = ["rz", "sx", "x", "cz"]
    line = [[qubit, qubit + 1] for qubit in range(119)]
    for other, cause in (
        (GenericBackendV2(5, gates), "has no qubit"),
        (GenericBackendV2(120, gates, coupling_map=line), "has no cz on coupler"),
        (GenericBackendV2(120, ["rz", "sx", "x", "ecr"], coupling_map=line), "has no gate cz"),
        ("ibm_berlin", "must be one of Qiskit's backends"),
    ):
        with pytest.raises(api.ChameleonError, match=cause):
            api.to_qiskit(frame, backend=other)


def test_export_warns_of_native_gates_that_we_do_not_write(chameleon):
    document = api.load_calibration(ROOT / "calibrations/example-lab.csv").to_dict()
    compiled(document | {"foreign_gates": ["gpi", "gpi2", "zz"]}, output="f.json")
    assert "native gates are gpi, gpi2, zz" in chameleon("export", "f.json", "-o", "m.qasm", "--quiet").err

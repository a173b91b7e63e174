"""Our programs in IQM's SDK: its fake backends, its validator and its scheduler. See `make test-iqm`."""

import json
from dataclasses import replace

import numpy as np
import pytest

import chameleon_cli as api
from chameleon_cli.api.export import memory_to_run
from chameleon_cli.support.progress import Warnings
from tests.circuits.examples import iqm_observations

pytest.importorskip("iqm.qiskit_iqm")

from exa.common.qcm_data.chip_topology import ChipTopology
from iqm.cpc.compiler.standard_stages import multiplex_readout
from iqm.iqm_client import Circuit
from iqm.iqm_client.validation import validate_circuit_instructions
from iqm.pulse.builder import ScheduleBuilder, build_quantum_ops
from iqm.pulse.locus_mappings import StationProperties
from iqm.pulse.playlist.channel import ChannelProperties, ProbeChannelProperties
from iqm.qiskit_iqm import IQMFakeAphrodite, IQMFakeDeneb
from iqm.qiskit_iqm.iqm_backend import IQMBackendBase
from iqm.qiskit_iqm.qiskit_to_iqm import serialize_instructions
from qiskit.providers import Options

APHRODITE = IQMFakeAphrodite()


class Backend(IQMBackendBase):
    """IQM's own backend class, on the 54-qubit chip, with some qubits' readout not calibrated."""

    def __init__(self, uncalibrated=()):
        architecture = APHRODITE.architecture.model_dump()
        architecture["gates"]["cc_prx"] = architecture["gates"]["prx"]
        for each in architecture["gates"]["measure"]["implementations"].values():
            each["loci"] = tuple(locus for locus in each["loci"] if locus[0] not in uncalibrated)
        super().__init__(type(APHRODITE.architecture)(**architecture), name="made up")

    max_circuits = None

    @classmethod
    def _default_options(cls):
        return Options()

    def run(self, circuits):
        raise NotImplementedError


EDGES = [tuple(locus) for locus in APHRODITE.architecture.gates["cz"].loci]


def compiled(tmp_path, without=(), from_braket=False, **options):
    path = tmp_path / "chip.json"
    path.write_text(json.dumps(iqm_observations(EDGES, without=without)))
    if from_braket:
        document = api.load_calibration(path).to_dict() | {"vendor": "braket", "pulse_gate": "prx"}
        path.write_text(json.dumps(document).replace("QB", ""))
    return api.compile(path, code="surface:3", workers=1, **options)


def submitted(circuit, backend):
    """Return the instructions that IQM's SDK would send, after its validator has passed them."""
    names = {index: backend.index_to_qubit_name(index) for index in range(backend.num_qubits)}
    instructions = serialize_instructions(circuit, names)
    validate_circuit_instructions(
        backend.architecture, [Circuit(name="memory", instructions=tuple(instructions))]
    )
    return instructions


@pytest.mark.parametrize("from_braket", [False, True])
@pytest.mark.parametrize("without", [(), ("QB3",)])
def test_the_program_lands_on_the_qubits_that_were_simulated(tmp_path, without, from_braket):
    frame, backend, said = compiled(tmp_path, without, from_braket, reset="keep"), Backend(without), []
    wanted = {f"QB{qubit.removeprefix('QB')}" for qubit in frame.placement.qubit_ids}
    circuit = api.to_qiskit(frame, backend=backend)
    assert {qubit for each in submitted(circuit, backend) for qubit in each.locus} == wanted
    is_same = api.to_qiskit(frame, on_warning=said.append) == circuit
    assert is_same == (not without) == (not any("shift" in each for each in said))


def test_a_backend_that_cannot_run_it_is_refused(tmp_path):
    frame = compiled(tmp_path, reset="drop")
    assert api.to_qiskit(frame, backend=APHRODITE).num_qubits == 54
    for backend in (Backend(frame.placement.data[:1]), IQMFakeDeneb()):
        with pytest.raises(api.ChameleonError, match="has no qubit"):
            api.to_qiskit(frame, backend=backend)


def builder(lines):
    """Return IQM's scheduler for a station with 8 ns steps and the gate lengths of `iqm_observations`.

    `lines` has the qubits on each probe line.
    """
    qubits = [qubit for line in lines.values() for qubit in line]
    couplers = {f"TC-{a[2:]}-{b[2:]}": (a, b) for a, b in EDGES}
    grid = {"sample_rate": 2e9, "instruction_duration_granularity": 16, "instruction_duration_min": 32}
    wiring = {qubit: {"drive": f"{qubit}__drive.awg"} for qubit in qubits}
    wiring |= {coupler: {"flux": f"{coupler}__flux.awg"} for coupler in couplers}
    channels = {
        name: ChannelProperties(**grid, is_iq="drive" in name)
        for own in wiring.values()
        for name in own.values()
    }
    wiring |= {line: {"readout": f"{line}__readout"} for line in lines}
    channels |= {
        f"{line}__readout": ProbeChannelProperties(**grid, is_iq=True, center_frequency=6e9) for line in lines
    }
    pulse = {
        "duration": 40e-9,
        "amplitude_i": 0.1,
        "amplitude_q": 0.0,
        "full_width": 30e-9,
    }
    readout = {"duration": 400e-9, "frequency": 6.1e9, "phase": 0.0, "amplitude_i": 0.1, "amplitude_q": 0.0}
    readout |= {"integration_length": 320e-9, "integration_threshold": 0.0, "acquisition_delay": 0.0}
    readout |= {"acquisition_type": "threshold", "block_neighbors": False}
    readout |= dict.fromkeys(("integration_weights_I", "integration_weights_Q"), np.array([]))
    flux = {"duration": 56e-9, "coupler": {"amplitude": 0.1, "full_width": 40e-9, "rise_time": 10e-9}}
    calibration = {
        "prx": {"drag_crf": {(qubit,): pulse for qubit in qubits}},
        "measure": {"constant": {(qubit,): readout for qubit in qubits}},
        "cc_prx": {"prx_composite": {(qubit,): {"control_delays": np.array([0.0])} for qubit in qubits}},
        "cz": {"crf": {pair: flux | {"rz": dict.fromkeys(pair, 0.0)} for pair in EDGES}},
    }
    station = StationProperties(
        qpu_topology=ChipTopology(qubits, [], couplers, lines),
        channels=channels,
        component_channels=wiring,
        feedback_sources={qubit: [line] for line, own in lines.items() for qubit in own},
    )
    operations = build_quantum_ops({})
    for name, own in calibration.items():
        operations[name].set_default_implementation(next(iter(own)))
    return ScheduleBuilder(operations, calibration, station)


def scheduled_ns(frame, rounds, lines):
    """Return the length of a frame's whole program according to IQM's scheduler."""
    scheduler = builder(lines)
    box = scheduler.circuit_to_timebox(submitted(api.to_qiskit(frame, rounds=rounds), Backend()))
    (merged,) = multiplex_readout([box], False)
    return scheduler.resolve_timebox(merged, neighborhood=1).duration / 2


def simulated_ns(frame, rounds):
    """Return the total time of the first data qubit's steps in the program that we simulate."""
    program = memory_to_run(frame, "z", rounds, Warnings()).noisy
    lengths = {"one_qubit": 40, "two_qubit": 56, "readout": 400, "idle": program.machine.wait_ns}
    exposures = (step for layer in program.framed(frame.gates) for step in layer if hasattr(step, "kind"))
    return sum(
        lengths.get(each.kind, 0)
        * np.broadcast_to(each.amounts, len(each.qubits))[np.argwhere(each.qubits == 0)[:, 0]].sum()
        for each in exposures
    )


LINES = {f"PL-{line}": [f"QB{n}" for n in range(7 * line + 1, min(7 * line + 8, 55))] for line in range(8)}


ONE_LINE = {"PL-1": [qubit for line in LINES.values() for qubit in line]}


@pytest.mark.parametrize(
    ("lines", "options"),
    [
        (LINES, {"reset": "drop", "decoupling": "none"}),
        (LINES, {"reset": "drop"}),
        (LINES, {"reset": "keep"}),
        (ONE_LINE, {"reset": "keep", "set": "serial-resets=8"}),
    ],
)
def test_a_round_lasts_as_long_in_iqms_scheduler_as_it_was_simulated(tmp_path, lines, options):
    def a_round(frame):
        scheduled = scheduled_ns(frame, 4, lines) - scheduled_ns(frame, 3, lines)
        return scheduled, simulated_ns(frame, 4) - simulated_ns(frame, 3)

    frame = compiled(tmp_path, **options)
    scheduled, simulated = a_round(frame)
    assert scheduled == pytest.approx(simulated, rel=0.03)
    if options["reset"] == "keep":
        scheduled, simulated = a_round(replace(frame, options=replace(frame.options, program_version=None)))
        assert scheduled > 1.1 * simulated


def test_iqm_rounds_no_delay_up(tmp_path):
    scheduler = builder(LINES)
    delays = [
        each for each in submitted(api.to_qiskit(compiled(tmp_path)), Backend()) if each.name == "delay"
    ]
    lengths = [
        scheduler.resolve_timebox(scheduler.circuit_to_timebox([each]), neighborhood=0).duration / 2
        for each in delays
    ]
    assert delays and lengths == pytest.approx([1e9 * each.args["duration"] for each in delays])

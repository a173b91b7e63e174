"""`to_stim`, `to_qasm`, `to_qiskit` and `to_cirq`: a frame's memory experiment in each format.

A *program* is the circuit that a chip runs: on physical qubits, in the chip's own gates, and with timed
waits. `memory_to_run` gives the memory for a program, and `memory_to_export` the one for a stim file.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import stim

from chameleon_cli.api.inputs.calibrations import with_old_release_corrected
from chameleon_cli.api.inputs.memories import experiment_from_options
from chameleon_cli.api.options.declarations import takes, unused_flags
from chameleon_cli.api.options.export import CircuitRequest, ProgramRequest, QiskitRequest
from chameleon_cli.api.options.shared import NoiseOptions
from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.circuits.memory.factory import circuits_of_frame
from chameleon_cli.circuits.memory.frame_experiments import (
    check_playable,
    device_of,
    drops_resets,
    foreign_gate_warnings,
    has_device_noise,
    machine_of,
    missing_decoupling_warnings,
)
from chameleon_cli.circuits.program.timed_program import Program
from chameleon_cli.circuits.writers.native import NativeProgram, native_program
from chameleon_cli.circuits.writers.sdks import (
    cirq_circuit,
    on_backend,
    qasm_text,
    qiskit_circuit,
    qpy_bytes,
    shifted_index_warnings,
    with_qiskit_indices,
)
from chameleon_cli.circuits.writers.stim_text import stim_text
from chameleon_cli.codes.css import ErrorClass
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.reader import as_frame
from chameleon_cli.support.errors import ChameleonError, counted, parse_enum
from chameleon_cli.support.progress import Doubt, Warnings

_CANNOT_RUN_WARNINGS = {
    "braket": (
        "Amazon Braket's devices refuse this program, which measures in mid-circuit; run it through the "
        "chip's own SDK, as IQM's takes Qiskit"
    ),
    "rigetti": "Rigetti's chips list no measurement in mid-circuit, so they may refuse this program",
}


def memory_to_export(
    frame: Frame,
    basis: str | None,
    options: NoiseOptions,
    warn: Callable[..., None],
    *,
    noiseless: bool = False,
) -> MemoryExperiment:
    """Return the memory experiment to write as a stim circuit or as a detector error model.

    Args:
        basis: "x" or "z". None means "z", or the only basis that the frame has.
        options: The noise model and the number of rounds.
        noiseless: Whether the circuit will be written without its noise. If no model is named either, a
            user's circuit keeps its own gates, instead of being translated into the chip's.
    """
    if noiseless:
        warn(*unused_flags(options, ("measure_flip", "gate_error"), "a circuit with noise"))
    if options.noise is None and frame.circuit is None and has_device_noise(frame):
        warn(
            "this is the phenomenological model, and not the chip's program, so the chip's bits would decode "
            "through it to nonsense; add --noise device for the circuit that the chip runs"
        )
    if options.noise == "none" or (noiseless and options.noise is None):
        options = replace(options, noise=circuits_of_frame(frame).usual_noise)
    if options.noise in (None, "auto", "device"):
        frame = with_old_release_corrected(frame, warn if options.noise or frame.circuit else Warnings())
    experiment = experiment_from_options(frame, options, warn)
    if experiment.leakage:
        warn("stim cannot hold hot shots or leakage: a circuit has quiet shots alone, and a .dem the average")
    if noiseless and frame.circuit:
        experiment = replace(experiment, drops_resets=drops_resets(frame))
    wanted = parse_enum("basis", str(basis or "z").lower(), ErrorClass).other
    if wanted in experiment.classes:
        return experiment.for_class(wanted)
    if basis:
        warn(
            f"the frame has one circuit, taken to be {wanted.upper()}-basis, so --basis {basis} has no effect"
        )
    return experiment.for_class(experiment.classes[0])


def memory_to_run(
    frame: Frame, basis: str | None, rounds: int | None, warn: Callable[..., None]
) -> MemoryExperiment:
    """Return the memory experiment that a frame's program runs. None means the default basis or length.

    The frame is refused unless every qubit of its circuit, ancillas included, is a physical qubit.
    """
    circuits = circuits_of_frame(frame)
    lacks_ancillas = any(qubit.startswith("ancilla ") for qubit in frame.placement.ancillas)
    if not circuits.has_every_qubit(frame.placement) or frame.options.resample or lacks_ancillas:
        raise ChameleonError(
            "a program needs a circuit on physical qubits, ancillas included, and this frame has none; "
            "compile it on a chip that has a layout, with room for its ancillas. "
            "With --qubits, name a patch whose ancillas and couplers all work"
        )
    check_playable(device_of(frame))
    memory = memory_to_export(frame, basis, NoiseOptions(noise="circuit", rounds=rounds), warn)
    return replace(memory, machine=machine_of(frame), drops_resets=drops_resets(frame))


def _native_program_of(
    frame: Frame,
    memory: MemoryExperiment,
    warn: Callable[..., None],
    pulse_gate: str | None = None,
    *,
    is_for_iqm_sdk: bool = False,
) -> NativeProgram:
    """Return a memory in the chip's own gates, and warn of anything that may keep it from running well.

    Args:
        memory: A memory from `memory_to_run`.
        pulse_gate: The name of the one-qubit gate to write pulses with, if not the chip's usual one.
        is_for_iqm_sdk: Whether the program will go to IQM's own SDK, which accepts mid-circuit measurements.
    """
    program = memory.noisy
    assert isinstance(program, Program)
    if memory.drops_resets and program.has_resets:
        raise ChameleonError(
            "the chip has no reset, and some of the circuit's resets follow no measurement, so they "
            "cannot be dropped; measure each qubit just before its reset, and compile again"
        )
    if not program.machine.is_timed:
        warn(
            "the calibration gives no durations, so the waits have no delays; "
            "the barriers alone set their length. To time them, compile with --set readout-length=600ns or "
            "the like"
        )
    if memory.drops_resets and frame.options.reset != "drop":
        warn("the chip has no reset, so the program has none; take its detectors from export --noise device")
    device = device_of(frame)
    warn(*missing_decoupling_warnings(device), *map(Doubt, foreign_gate_warnings(device)))
    if (device.vendor in _CANNOT_RUN_WARNINGS or device.pulses == "prx") and not is_for_iqm_sdk:
        warn(
            Doubt(_CANNOT_RUN_WARNINGS[device.vendor if device.vendor in _CANNOT_RUN_WARNINGS else "braket"])
        )
    if frame.circuit and any(re.search(r"MPAD[^#\n]* 1\b", text) for text in frame.circuit.texts):
        warn("a program leaves the bits of MPAD at 0, so take its detectors from export --noise device")
    title = (
        f"{frame.code.name}, deformed; {memory.basis.upper()}-basis memory, "
        f"{counted(memory.noise.rounds, 'round')}"
    )
    return native_program(frame, program, title, pulse_gate)


def program_text(frame: Frame, memory: MemoryExperiment, warn: Callable[..., None]) -> str:
    """Return a memory from `memory_to_run` as OpenQASM 3."""
    if memory.controls.is_fast:
        raise ChameleonError(
            "OpenQASM cannot hold the measure_2 and reset_2 of --readout fast; export -o FILE.qpy, call "
            "to_qiskit, or compile with --readout standard"
        )
    if device_of(frame).vendor == "google":
        warn("Google's chips do not run OpenQASM; to_cirq gives this program as they take it")
    return qasm_text(_native_program_of(frame, memory, warn))


def program_for_qiskit(
    frame: Frame, memory: MemoryExperiment, warn: Callable[..., None], backend: Any = None
) -> Any:
    """Return a memory from `memory_to_run` as a Qiskit circuit.

    The qubits get the indices of `backend`, or the SDK's usual indices if that is None.
    """
    program = _native_program_of(frame, memory, warn, is_for_iqm_sdk=device_of(frame).is_iqm)
    if backend is not None:
        return qiskit_circuit(on_backend(program, device_of(frame), backend))
    warn(*map(Doubt, shifted_index_warnings(program, device_of(frame))))
    return qiskit_circuit(with_qiskit_indices(program, device_of(frame)))


def program_files(
    frame: Frame, basis: str, rounds: int | None, warn: Callable[..., None]
) -> dict[str, bytes]:
    """Return the content of a memory's two files, by file ending.

    The program is under "qasm", or under "qpy" if it has fast readout. Its noisy circuit is under "stim".
    """
    program = memory_to_run(frame, basis, rounds, warn)
    if program.controls.is_fast:
        files = {"qpy": qpy_bytes(program_for_qiskit(frame, program, warn))}
    else:
        files = {"qasm": program_text(frame, program, warn).encode()}
    noise = NoiseOptions(noise="device" if has_device_noise(frame) else "circuit", rounds=rounds)
    memory = replace(memory_to_export(frame, basis, noise, warn), drops_resets=program.drops_resets)
    return files | {"stim": stim_text(frame, memory).encode()}


def _frame_and_memory(request: ProgramRequest) -> tuple[Frame, MemoryExperiment, Warnings]:
    """Return the request's frame, the memory that its program runs, and where its warnings go."""
    frame = as_frame(request.frame)
    warn = Warnings(request.on_warning)
    return frame, memory_to_run(frame, request.basis, request.rounds, warn), warn


@takes(ProgramRequest)
def to_qasm(request: ProgramRequest) -> str:
    """Return a frame's memory experiment as OpenQASM 3, on physical qubits and in the chip's own gates.

    Args:
        (the options)

    Returns:
        The program's text.

    >>> import chameleon_cli as chameleon
    >>> program = chameleon.to_qasm(chameleon.compile("berlin", code="surface:3"))
    >>> program.splitlines()[0], "delay[1168ns]" in program
    ('OPENQASM 3.0;', True)
    """
    return program_text(*_frame_and_memory(request))


@takes(QiskitRequest)
def to_qiskit(request: QiskitRequest) -> Any:
    """Return a frame's memory experiment as a Qiskit circuit that is ready to submit.

    Do not transpile the circuit, since that would move it to other qubits.

    Args:
        (the options)

    Returns:
        A `QuantumCircuit` as wide as the chip, whose register `m` holds the results in stim's order.

    >>> import chameleon_cli as chameleon
    >>> chameleon.to_qiskit(chameleon.compile("berlin", code="surface:3")).num_qubits
    120
    """
    return program_for_qiskit(*_frame_and_memory(request), request.backend)


@takes(ProgramRequest)
def to_cirq(request: ProgramRequest) -> Any:
    """Return a frame's memory experiment as a Cirq circuit that is ready to submit to Google's engine.

    Args:
        (the options)

    Returns:
        A `cirq.Circuit` on the chip's `GridQubit`s. Its measurement keys, once sorted, are in stim's order.

    >>> import chameleon_cli as chameleon
    >>> len(chameleon.to_cirq(chameleon.compile("willow", code="surface:3")).all_qubits())
    17
    """
    frame, memory, warn = _frame_and_memory(request)
    if memory.controls.is_fast or device_of(frame).two_qubit_gate != "cz":
        raise ChameleonError(
            "to_cirq writes CZ and the standard readout, which this frame does not use; call to_qiskit"
        )
    return cirq_circuit(_native_program_of(frame, memory, warn, "r"))


@takes(CircuitRequest)
def to_stim(request: CircuitRequest) -> stim.Circuit:
    """Return a frame's memory experiment as a stim circuit. The keywords are the flags of `export`.

    Args:
        (the options)

    Returns:
        The circuit, with its detectors and observables. For the circuit that the chip runs, pass
        `noise="device"`.

    >>> import chameleon_cli as chameleon
    >>> frame = chameleon.compile("willow", code="surface:3")
    >>> chameleon.to_stim(frame, basis="x", noise="circuit").num_qubits
    17
    """
    frame = as_frame(request.frame)
    noiseless = request.is_noiseless
    memory = memory_to_export(
        frame, request.basis, request, Warnings(request.on_warning), noiseless=noiseless
    )
    return stim.Circuit(stim_text(frame, memory, noiseless=noiseless))

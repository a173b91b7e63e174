"""A frame's memory circuit, as stim's text, as an error model or as a chip's program."""

from collections.abc import Callable
from dataclasses import replace

import stim

from chameleon_cli.api.inputs.calibrations import with_corrected_figures
from chameleon_cli.api.inputs.noise import experiment_from_options
from chameleon_cli.api.options.shared import NoiseOptions, PathLike
from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.circuits.memory.from_frame import drops_resets, has_device_noise, machine_of
from chameleon_cli.circuits.program.timed import Program
from chameleon_cli.circuits.subjects.making import subject_of_frame
from chameleon_cli.circuits.writers.qasm import qasm_text
from chameleon_cli.circuits.writers.stim_text import stim_text
from chameleon_cli.codes.css import ErrorClass
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.reading import as_frame
from chameleon_cli.support.errors import ChameleonError, choose, counted
from chameleon_cli.support.progress import Warnings


def memory_to_export(
    frame: Frame,
    basis: str | None,
    options: NoiseOptions,
    warn: Callable[..., None],
    *,
    noiseless: bool = False,
) -> MemoryExperiment:
    """With no noise and no model named, a user's circuit keeps its own gates and is not lowered."""
    if options.noise is None and frame.circuit is None and has_device_noise(frame):
        warn(
            "this is the phenomenological model, and not the chip's program, so the chip's bits would decode "
            "through it to nonsense; add --noise device for the circuit that the chip runs"
        )
    if options.noise == "none" or (noiseless and options.noise is None):
        options = replace(options, noise="circuit" if frame.circuit else None)
    if options.noise in (None, "auto", "device"):
        frame = with_corrected_figures(frame, warn if options.noise or frame.circuit else Warnings())
    setup = experiment_from_options(frame, options, warn)
    if noiseless and frame.circuit:
        setup = replace(setup, drops_resets=drops_resets(frame))
    wanted = choose("basis", str(basis or "z").lower(), ErrorClass).other
    if wanted in setup.classes:
        return setup.memory(wanted)
    if basis:
        warn(
            f"the frame has one circuit, taken to be {wanted.upper()}-basis, so --basis {basis} has no effect"
        )
    return setup.memory(setup.classes[0])


def memory_to_run(
    frame: Frame, basis: str | None, rounds: int | None, warn: Callable[..., None]
) -> MemoryExperiment:
    """For a program, which needs every qubit of the circuit to be a real one."""
    subject = subject_of_frame(frame)
    lacks_ancillas = any(qubit.startswith("ancilla ") for qubit in frame.placement.ancillas)
    if not subject.is_whole(frame.placement) or frame.options.resample or lacks_ancillas:
        raise ChameleonError(
            "OpenQASM needs a circuit on physical qubits, ancillas included, and this frame has none; "
            "compile a surface, colour or heavy-hex code, or your own --circuit, on a chip's layout"
        )
    memory = memory_to_export(frame, basis, NoiseOptions(noise="circuit", rounds=rounds), warn)
    return replace(memory, machine=machine_of(frame), drops_resets=drops_resets(frame))


def program_text(frame: Frame, memory: MemoryExperiment, warn: Callable[..., None]) -> str:
    program = memory.noisy
    assert isinstance(program, Program)
    if memory.drops_resets and program.has_resets:
        raise ChameleonError(
            "the chip has no reset, and some of the circuit's follow no measurement, so they cannot be "
            "dropped; measure each qubit just before its reset, and compile again"
        )
    if not program.machine.is_timed:
        warn(
            "the calibration gives no durations, so the waits have no delays; "
            "the barriers alone set their length"
        )
    if memory.drops_resets and frame.options.reset != "drop":
        warn("the chip has no reset, so the program has none; take its detectors from export --noise device")
    title = (
        f"{frame.code.name}, deformed; {memory.basis.upper()}-basis memory, "
        f"{counted(memory.noise.rounds, 'round')}"
    )
    return qasm_text(frame, program, title)


def to_qasm(
    frame: Frame | PathLike,
    *,
    basis: str | None = None,
    rounds: int | None = None,
    on_warning: Callable[[str], None] | None = None,
) -> str:
    """The memory experiment as OpenQASM 3, on physical qubits and in the chip's own gates.

    Args:
        frame: A frame, or its file.
        basis, rounds, on_warning: As for `to_stim`.

    Returns:
        The program's text.

    >>> import chameleon_cli as chameleon
    >>> program = chameleon.to_qasm(chameleon.compile("berlin", code="surface:3"))
    >>> program.splitlines()[0], "delay[2400ns]" in program
    ('OPENQASM 3.0;', True)
    """
    frame = as_frame(frame)
    warn = Warnings(on_warning)
    return program_text(frame, memory_to_run(frame, basis, rounds, warn), warn)


def to_stim(
    frame: Frame | PathLike,
    *,
    basis: str | None = None,
    noise: str | None = None,
    noiseless: bool = False,
    rounds: int | None = None,
    measure_flip: float | None = None,
    gate_error: float | None = None,
    on_warning: Callable[[str], None] | None = None,
) -> stim.Circuit:
    """The memory experiment with the frame in it. The keywords are the flags of `chameleon export`.

    Args:
        frame: A frame, or its file.
        basis: "x" or "z" (the default), the basis in which the logical qubit is prepared and measured.
        noise, rounds, measure_flip, gate_error: As for `validate`.
        noiseless: The same circuit without its noise.
        on_warning: Called with each warning.

    Returns:
        The circuit.

    >>> import chameleon_cli as chameleon
    >>> frame = chameleon.compile("willow", code="surface:3")
    >>> chameleon.to_stim(frame, basis="x", noise="circuit").num_qubits
    17
    """
    frame = as_frame(frame)
    warn = Warnings(on_warning)
    noiseless = noiseless or noise == "none"
    options = NoiseOptions(noise=noise, rounds=rounds, measure_flip=measure_flip, gate_error=gate_error)
    memory = memory_to_export(frame, basis, options, warn, noiseless=noiseless)
    return stim.Circuit(stim_text(frame, memory, noiseless=noiseless))
